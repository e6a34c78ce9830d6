"""Bounds that a modelling language leaves implicit, and that the search needs."""

import numpy as np
from scipy import sparse

from kadapt.frontends.linked import NONE, Sketch
from kadapt.model.arrays import Bools


def fold_bounds(sketch: Sketch) -> Bools:
    """Copy certain rows with one variable into its bounds; return the rows that are now spare."""
    matrix, constants = sketch.certain()
    m = len(sketch.rows)
    certain = ~np.isin(np.arange(m), sketch.cells.row[sketch.cells.parameter != NONE])
    rows = np.flatnonzero(certain & (np.diff(matrix.indptr)[:m] == 1) & np.isfinite(constants[:m]))
    columns, slopes = matrix.indices[matrix.indptr[rows]], matrix.data[matrix.indptr[rows]]
    sides = np.array([sketch.row_lower[rows], sketch.row_upper[rows]])
    ends = (sides - constants[rows]) / slopes + 0.0
    lower, upper = sketch.lower.copy(), sketch.upper.copy()
    np.maximum.at(lower, columns, ends.min(axis=0))
    np.minimum.at(upper, columns, ends.max(axis=0))
    # Rows that contradict each other stay rows: the problem is infeasible, not malformed.
    fits = lower <= upper
    sketch.lower[fits], sketch.upper[fits] = lower[fits], upper[fits]
    return np.isin(np.arange(m), rows[fits[columns]])


def bound_maxima(sketch: Sketch, defining: Bools) -> None:
    """Give each helper t that stands for a maximum the range and integrality of that maximum.

    The defining rows are certain and read `piece - t <= 0`, with t as their last variable. Nothing
    is lost, because t may always equal its largest piece.
    """
    matrix, constants = sketch.certain()
    rows = np.flatnonzero(defining)
    pieces, constants = matrix[rows].sorted_indices(), constants[rows]
    last = pieces.indptr[1:] - 1
    helpers, owner = np.unique(pieces.indices[last], return_inverse=True)
    pieces.data[last] = 0
    rising, falling = _part(pieces, pieces.data > 0), _part(pieces, pieces.data < 0)
    fractional = (abs(pieces - pieces.rint()).sum(axis=1) > 0) | (constants != constants.round())
    settled = False
    while not settled:  # One more level of nested maxima is right after each pass.
        found = np.full((3, len(helpers)), -np.inf)
        with np.errstate(invalid="ignore"):
            np.fmax.at(found[0], owner, rising @ sketch.lower + falling @ sketch.upper + constants)
            np.fmax.at(found[1], owner, rising @ sketch.upper + falling @ sketch.lower + constants)
        np.fmax.at(found[2], owner, fractional | (abs(pieces) @ ~sketch.integer > 0))
        # A helper's upper bound may be one of the user's rows, so it never rises.
        found[1] = np.minimum(found[1], sketch.upper[helpers])
        found[0] = np.minimum(np.maximum(found[0], sketch.lower[helpers]), found[1])
        before = np.array([sketch.lower, sketch.upper, ~sketch.integer])[:, helpers]
        sketch.lower[helpers], sketch.upper[helpers] = found[:2]
        sketch.integer[helpers] = found[2] == 0
        settled = np.array_equal(before, found)


def _part(matrix: sparse.csr_array, kept: Bools) -> sparse.csr_array:
    """Return only these stored entries: a stored zero times an infinite bound would be NaN."""
    part = matrix.copy()
    part.data[~kept] = 0
    part.eliminate_zeros()
    return part
