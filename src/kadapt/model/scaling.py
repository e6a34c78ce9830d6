"""The size of each row's numbers, to which tolerances refer."""

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats
from kadapt.model.milp import Model
from kadapt.model.sets import UncertaintySet
from kadapt.model.terms import Terms
from kadapt.model.tolerances import scale_of


def row_sizes(model: Model, terms: Terms, uncertainty: UncertaintySet) -> tuple[Floats, Floats]:
    """Return the scale of each row and last the objective, and the size of each row's sides."""
    m, n = model.matrix.shape
    fixed = sparse.vstack([model.matrix, sparse.csr_array([model.cost])]).tocoo()
    cells = (np.append(fixed.row, terms.row), np.append(fixed.col, terms.column))
    mild, extreme = (
        np.append(abs(fixed.data), np.abs(terms.coefficient) * size[terms.parameter])
        for size in uncertainty.sizes
    )
    smallest, left = np.full(m + 1, np.inf), (cells[1] < n) & (mild > 0)
    np.minimum.at(smallest, cells[0][left], mild[left])
    largest = sparse.csr_array((extreme, cells), shape=(m + 1, n + 1))[:, :n]
    rows = np.split(largest.data, largest.indptr[1:-1])
    scale = np.array([scale_of(*pair) for pair in zip(rows, smallest, strict=True)])
    sides = np.nan_to_num(np.abs([model.row_lower, model.row_upper]), posinf=0).max(axis=0)
    return scale, sides + np.bincount(cells[0], mild * (cells[1] == n), m + 1)[:m]
