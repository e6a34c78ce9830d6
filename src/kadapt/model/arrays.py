"""Array types, and checked conversion of what users pass for them."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kadapt.model.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

#: Bounds of this size or more mean "no bound", as in MPS files and every solver.
INFINITE = 1e20


def numbers(value: Any, what: str) -> Floats:
    """Copy `value` into a float array."""
    try:
        return np.array(value.toarray() if sparse.issparse(value) else value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a rectangular array of numbers ({error}).") from None


def vector(value: Any, names: Sequence[str], what: str, *, bound: bool = False) -> Floats:
    """Return one read-only number per name. A scalar is repeated; only bounds may be infinite."""
    array = numbers(value, what)
    if array.ndim == 0:
        array = np.full(len(names), array)
    if array.shape != (len(names),):
        raise InputError(f"{what} has shape {array.shape}; give {len(names)} numbers or one.")
    huge = np.abs(array) >= INFINITE
    for i in np.flatnonzero(np.isnan(array) | (huge & (not bound)))[:1]:
        raise InputError(f"{what} of {names[i]!r} is {array[i]}; give a finite number.")
    array[huge] *= np.inf
    array.flags.writeable = False
    return array


def flags(value: Any, names: Sequence[str], what: str) -> Bools:
    """Return one read-only truth value per name."""
    array = vector(value, names, what)
    if not np.isin(array, (0, 1)).all():
        raise InputError(f"{what} must be True or False, once or for each entry.")
    mask = array.astype(bool)
    mask.flags.writeable = False
    return mask


def table(value: Any, shape: tuple[int | None, int], what: str) -> sparse.csr_array:
    """Return a finite sparse matrix of the given shape; None rows means any number."""
    if value is None:
        return sparse.csr_array((shape[0] or 0, shape[1]))
    if not sparse.issparse(value):
        value = numbers(value, what)
        if value.size == 0 and not shape[0]:
            value = value.reshape(0, shape[1])
    if value.ndim != 2 or value.shape[1] != shape[1] or shape[0] not in (None, value.shape[0]):
        rows = "any number of" if shape[0] is None else shape[0]
        raise InputError(f"{what} has shape {value.shape}; give {rows} rows of {shape[1]} numbers.")
    matrix = sparse.csr_array(value, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for i in np.flatnonzero(~(np.abs(matrix.data) < INFINITE))[:1]:
        row = int(np.searchsorted(matrix.indptr, i, side="right")) - 1
        raise InputError(
            f"{what}[{row}, {matrix.indices[i]}] is {matrix.data[i]}; give a finite number."
        )
    return matrix


def labels(given: Sequence[str] | None, count: int, prefix: str, what: str) -> tuple[str, ...]:
    """Return `count` distinct names: those given, or `prefix` with a running index."""
    if given is None:
        return tuple(f"{prefix}{i}" for i in range(count))
    names = tuple(str(name) for name in given)
    if len(names) != count:
        raise InputError(f"There are {count} {what} but {len(names)} names; name each one.")
    for name, times in Counter(names).most_common(1):
        if times > 1:
            raise InputError(f"{times} {what} are named {name!r}; give each its own name.")
    return names
