"""Plain sums and products for the affine atoms that CVXPY's own forms would get wrong."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse


def strict_upper(argument: Any) -> Any:
    """Return `upper_tri` by indexing; the atom's own value lacks the last axis of its shape."""
    positions = np.arange(argument.size).reshape(argument.shape)
    rows, columns = np.triu_indices(argument.shape[-1], 1)
    return cp.vec(argument, "C")[positions[..., rows, columns].ravel()]


def pairwise(left: Any, right: Any, atom: Any) -> Any:
    """Return `kron` or `convolve` through plain products, which alone may hold parameters."""
    a, b = (np.arange(side.size).reshape(side.shape) for side in (left, right))
    i, j = np.kron(a, np.ones_like(b)).ravel(), np.kron(np.ones_like(a), b).ravel()
    products = cp.multiply(cp.vec(left, "C")[i], cp.vec(right, "C")[j])
    if type(atom).__name__ != "kron":
        products = sparse.csr_array((np.ones(len(i)), (i + j, np.arange(len(i))))) @ products
    return cp.reshape(products, atom.shape, "C")


def cumulative(argument: Any, atom: Any) -> Any:
    """Return `cumsum` as a matrix product; CVXPY's own form adds variables that would follow ξ."""
    shape = atom.shape
    flat = atom.axis is None or not shape
    sizes, axis = ((atom.size,), 0) if flat else (shape, atom.axis % len(shape))
    before, after = (sparse.eye_array(int(np.prod(s))) for s in (sizes[:axis], sizes[axis + 1 :]))
    sums = sparse.kron(before, sparse.csr_array(np.tri(sizes[axis], dtype=bool)))
    matrix = sparse.csr_array(sparse.kron(sums, after), dtype=float)
    return cp.reshape(matrix @ cp.reshape(argument, (argument.size,), "C"), shape, "C")
