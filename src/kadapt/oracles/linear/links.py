"""Bounds that a first-stage switch puts on second-stage variables, as rows for relaxations.

`Σ demand·assign <= capacity·open` lets an LP open every site a little. It implies `assign <= open`
for each customer, which holds at the same integer points and gives far stronger bounds.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.tightening import Entries, implied_box
from kadapt.model.tolerances import LARGE, SMALL

#: Past this many switches times coefficients, looking for links takes too long.
_MOST_WORK = 5_000_000
#: Past this many links per variable, they slow an LP more than they help.
_MOST_LINKS = 3


class Links(NamedTuple):
    """`matrix @ z <= side` holds for every decision that is feasible in some scenario."""

    matrix: sparse.csr_array
    side: Floats


def _weakest_rows(form: Form) -> tuple[Entries, Floats]:
    """Return rows `a @ (z, 1) <= side` that follow from the model's at any ξ. Those of two
    variables are left out, as the LP has them already."""
    base = form.base[: form.m]
    in_rows = form.terms.row < form.m
    row = form.terms.row[in_rows]
    column = form.terms.column[in_rows]
    ranges = form.uncertainty.ranges[:, form.terms.parameter[in_rows]]
    with np.errstate(invalid="ignore"):
        ends = np.sort(np.nan_to_num(form.terms.coefficient[in_rows] * ranges), axis=0)
    least, most = (base + sparse.csr_array((end, (row, column)), base.shape) for end in ends)
    # The least coefficient gives the least term only if the variable is not negative.
    unsure = (np.append(form.lower, 1.0)[column] < 0) | (np.abs(ends).max(axis=0) > 1e30)
    side = np.concatenate([form.row_upper, -form.row_lower]) + np.tile(form.row_slack, 2)
    side[np.tile(np.bincount(row, unsure, form.m) > 0, 2)] = np.inf
    entries = Entries.of(sparse.vstack([least, -most]))
    count = np.bincount(entries.row, entries.column < form.n, len(side))
    return entries.where((np.isfinite(side) & (count > 2))[entries.row]), side


def links_of(form: Form, box: Floats) -> Links | None:
    """Fix each switch at either value, and join the bounds that follow by a line."""
    switches = np.flatnonzero(form.first & form.integer & (box[1] - box[0] == 1))
    if form.adaptive.any() or not 0 < len(switches) * form.base.nnz <= _MOST_WORK:
        return None
    entries, side = _weakest_rows(form)
    integer = np.append(form.integer, False)
    cells = []
    sides: list[float] = []
    for j in switches:
        # For each value of the switch: the implied lower bounds, negated, and the upper bounds.
        ends = []
        for value in box[:, j]:
            fixed = np.hstack([box, [[1.0], [1.0]]])
            fixed[:, j] = value
            ends.append(implied_box(entries, side, fixed, integer)[:, :-1] * [[-1], [1]])
        if any((end.sum(axis=0) < 0).any() for end in ends):  # One of the values is infeasible.
            continue
        off, on = np.clip(ends, -2 * LARGE, 2 * LARGE)
        usable = ~form.first & (np.maximum(np.abs(off), np.abs(on)) <= LARGE)
        for upper, y in np.argwhere(usable & (np.abs(on - off) > SMALL)):
            slope = on[upper, y] - off[upper, y]
            cells += [(len(sides), y, 2.0 * upper - 1), (len(sides), j, -slope)]
            sides.append(off[upper, y] - slope * box[0, j])
    if not 0 < len(sides) <= _MOST_LINKS * form.n:
        return None
    rows, columns, values = zip(*cells, strict=True)
    return Links(sparse.csr_array((values, (rows, columns)), (len(sides), form.n)), np.array(sides))
