"""Ranks of floating-point matrices, erring on the side that keeps a bound valid."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import structural_rank

from kadapt.model.arrays import Floats

#: Singular values below this share of the largest are rounding errors of the data themselves.
ROUNDING = 2e-15
#: Rows count as independent for certain only above this share.
_CLEAR = 1e-7
#: The most rows × columns × min(rows, columns) worth a dense decomposition.
_WORK = 3e8


def _affordable(shape: tuple[int, ...]) -> bool:
    return shape[0] * shape[1] * min(shape) <= _WORK and shape[0] * shape[1] <= 1e7


def _trimmed(matrix: Floats | sparse.sparray) -> sparse.csr_array:
    """The matrix without its zero rows and columns."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    return matrix[np.flatnonzero(np.diff(matrix.indptr))][:, np.unique(matrix.indices)]


def _balanced(matrix: Floats) -> Floats:
    """Scale rows and columns by powers of two, so that no unit of measure hides a direction."""
    for axis in (1, 0, 1):
        matrix = np.ldexp(matrix, -np.frexp(np.abs(matrix).max(axis=axis, keepdims=True))[1])
    return matrix


def rank_at_most(matrix: Floats | sparse.sparray) -> int:
    """Return the rank, or more when in doubt."""
    kept = _trimmed(matrix)
    if kept.nnz == 0:
        return 0
    if not _affordable(kept.shape):
        pattern = (kept.data, kept.indices.astype(np.int32), kept.indptr.astype(np.int32))
        return int(structural_rank(sparse.csr_array(pattern, shape=kept.shape)))
    values = linalg.svdvals(_balanced(kept.toarray()))
    return int((values > ROUNDING * values[0]).sum())


def independent_rows(matrix: Floats | sparse.sparray) -> sparse.csr_array:
    """Return rows that are independent beyond doubt; fewer when in doubt."""
    rows = sparse.csr_array(matrix)
    rows = rows[np.flatnonzero(abs(rows).sum(axis=1))]
    kept = _trimmed(rows)
    if kept.nnz == 0 or not _affordable(kept.shape):
        return rows[:0]
    triangle, order = linalg.qr(_balanced(kept.toarray()).T, mode="r", pivoting=True)
    pivots = np.abs(np.diag(triangle))
    return rows[order[: int((pivots > _CLEAR * pivots[0]).sum())]]


def restricted_rank(
    matrix: sparse.csr_array, right: sparse.csr_array, left: sparse.csr_array | None = None
) -> int:
    """Bound the rank of `u @ matrix @ v` over `right @ v = 0` and `left @ u = 0`.

    The rows of `right`, and those of `left`, must be independent. Bordering the matrix with them
    needs no basis of a null space, whose rounding errors would pass for rank.
    """
    rank = min(rank_at_most(matrix), matrix.shape[1] - right.shape[0])
    if rank and right.shape[0]:
        rank = min(rank, rank_at_most(sparse.vstack([matrix, right])) - right.shape[0])
    if rank and left is not None and left.shape[0]:
        bordered = sparse.block_array([[matrix, left.T], [right, None]])
        rank = min(rank, rank_at_most(bordered) - right.shape[0] - left.shape[0])
    return max(rank, 0)


def normals_of(directions: Floats) -> Floats:
    """Return independent rows orthogonal to all the given rows; fewer when in doubt."""
    size = np.abs(directions).max(axis=0, initial=0)
    moving = np.flatnonzero(size)
    normals = np.eye(len(size))[size == 0]
    if len(moving) == 0 or not _affordable((len(directions), len(moving))):
        return normals
    scaled = directions[:, moving] / size[moving]
    _, values, basis = linalg.svd(scaled, full_matrices=len(scaled) < len(moving))
    null = basis[int((values > ROUNDING * values[0]).sum()) :]
    more = np.zeros((len(null), len(size)))
    more[:, moving] = np.where(np.abs(null) > ROUNDING, null, 0) / size[moving]
    return np.vstack([normals, more])
