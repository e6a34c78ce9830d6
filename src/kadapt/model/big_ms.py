"""Shrinking a problem's big-Ms once, for all scenarios."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats
from kadapt.model.terms import Terms
from kadapt.model.tightening import BIG, Entries, implied_box, smaller_big_ms
from kadapt.model.tolerances import LARGE


class Rows(NamedTuple):
    """`low <= base @ (z, 1) <= high` at ξ = 0, for z in `box`. The last row is the cost."""

    base: sparse.csr_array
    low: Floats
    high: Floats
    box: Floats


def without_big_ms(
    given: Rows, terms: Terms, ranges: Floats, slack: Floats, integer: Bools
) -> Rows:
    """Return rows that the same decisions meet, to within `slack`, at each ξ within `ranges`."""
    base, low, high, box = given
    m, n = len(low), len(integer)
    cells, least, most = _intervals(base, terms, ranges, m)
    rows, columns = np.divmod(cells, n + 1)
    nearest = np.clip(0.0, least, most)
    if not (np.abs(nearest) > BIG)[np.append(integer, False)[columns]].any():
        return given
    certain = ~np.isin(rows, terms.row) & (nearest != 0)
    shared, sides = Entries(rows, columns, nearest).where(certain).one_sided(low, high)
    implied = implied_box(shared, sides + np.tile(slack, 2), box, integer)
    if (implied[0] > implied[1]).any():
        return given

    sign = np.where(np.isinf(low), 1.0, np.where(np.isinf(high), -1.0, 0.0))
    side = np.where(sign > 0, high, np.where(sign < 0, -low, np.inf))
    # The constant is a variable fixed at 1. An uncertain term counts with its largest value.
    wide = np.hstack([implied, [[1.0], [1.0]]])
    with np.errstate(invalid="ignore"):
        corners = [sign[rows] * a * z for a in (least, most) for z in wide[:, columns]]
    top = np.nan_to_num(corners, nan=0.0, posinf=np.inf, neginf=-np.inf).max(axis=0)
    near = np.append(integer & (np.abs(implied).max(axis=0) <= LARGE), False)
    big, new, side = smaller_big_ms(
        Entries(rows, columns, sign[rows] * nearest), top, side, wide, near
    )
    at = (rows[big], columns[big])
    base = base - sparse.csr_array((nearest[big], at), shape=base.shape)
    base = base + sparse.csr_array((new * sign[rows[big]], at), shape=base.shape)
    low, high = np.where(sign < 0, -side, low), np.where(sign > 0, side, high)
    return Rows(base, low, high, np.where(np.isin(np.arange(n), columns[big]), implied, box))


def _intervals(
    base: sparse.csr_array, terms: Terms, ranges: Floats, m: int
) -> tuple[np.ndarray, Floats, Floats]:
    """Return the cells of the m rows, with the least and the most that each may hold."""
    known, moving = base[:m].tocoo(), terms.row < m
    width = base.shape[1]
    keys = np.append(
        known.row.astype(np.int64) * width + known.col, (terms.row * width + terms.column)[moving]
    )
    cells, position = np.unique(keys, return_inverse=True)
    ends = np.sort(terms.coefficient[moving] * ranges[:, terms.parameter[moving]], axis=0)
    least, most = (np.bincount(position, np.append(known.data, end), len(cells)) for end in ends)
    return cells, least.astype(float), most.astype(float)
