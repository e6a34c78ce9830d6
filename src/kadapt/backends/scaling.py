"""Scale factors for a program's columns and rows. They are powers of two, so scaling is exact."""

import numpy as np

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tightening import Entries
from kadapt.model.tolerances import LARGE, SOLVER

#: Sweeps over the rows; more change little.
_SWEEPS = 5


def likely_sizes(
    entries: Entries, side: Floats, cost: Floats, box: Floats, integer: Bools
) -> Floats:
    """Estimate how large each variable gets, as its cost and the rows `a @ z <= side` push it.

    Its bounds would not tell: they may stand for "none", and so may a big-M.
    """
    box = np.where(integer, np.clip(box, -LARGE, LARGE), box)
    wanted = np.isfinite(box) & (integer | [cost > 0, cost < 0])
    span, (rows, columns, values) = np.where(wanted, box, np.clip(0.0, *box)), entries
    for _ in range(0 if integer.all() else _SWEEPS):
        most = values * span[(values > 0).astype(int), columns]
        pushed = ((side - np.bincount(rows, most, len(side)))[rows] + most) / values
        np.minimum.at(span[0], columns[values > 0], pushed[values > 0])
        np.maximum.at(span[1], columns[values < 0], pushed[values < 0])
        span = np.clip(span, *box)
    return np.asarray(np.abs(span).max(axis=0))


def column_factors(
    entries: Entries, cost: Floats, low: Floats, high: Floats, integer: Bools
) -> Floats:
    """Give continuous variables the units that even out each row (Curtis and Reid 1972)."""
    m, n = len(low), len(cost)
    if integer.all():
        return np.ones(n)
    # The objective counts as a row, and the sides as a column that cannot be scaled.
    side = np.minimum(np.abs(low), np.abs(high))
    priced, sided = np.flatnonzero(cost), np.flatnonzero((side > SOLVER) & (side < np.inf))
    rows = np.concatenate([entries.row, np.full(len(priced), m), sided])
    columns = np.concatenate([entries.column, priced, np.full(len(sided), n)])
    logs = np.log2(np.abs(np.concatenate([entries.value, cost[priced], side[sided]])))
    in_row = np.maximum(np.bincount(rows, minlength=m + 1), 1)
    in_column = np.maximum(np.bincount(columns, minlength=n + 1), 1)
    free, power = np.append(~integer, False), np.zeros(n + 1)
    for _ in range(_SWEEPS):
        level = np.bincount(rows, logs + power[columns], m + 1) / in_row
        power = free * np.bincount(columns, level[rows] - logs, n + 1) / in_column
    return np.asarray(2.0 ** np.round(power[:n]))


def row_factors(rows: Ints, values: Floats, count: int, top: float) -> Floats:
    """Return factors that bring each row's smallest coefficient to 1, or its largest to the top.

    A row whose numbers all lie between those stays as it is, since scaling down loosens it.
    """
    smallest, largest = np.full(count, np.inf), np.zeros(count)
    np.minimum.at(smallest, rows, np.abs(values))
    np.maximum.at(largest, rows, np.abs(values))
    empty = largest == 0
    smallest[empty] = largest[empty] = 1.0
    return np.minimum(
        np.maximum(power_of_two(1 / smallest, np.ceil), 1), power_of_two(top / largest)
    )


def power_of_two(size: Floats, rounded: np.ufunc = np.floor) -> Floats:
    """Round to a power of two."""
    return np.asarray(2.0 ** rounded(np.log2(np.maximum(size, 1e-300))))
