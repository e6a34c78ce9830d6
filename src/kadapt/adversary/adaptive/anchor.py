"""A policy's rows, measured from one of its solutions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.adaptive.response import Response
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import NOISE, ROUNDING, SOLVER

#: The anchor lies this far from the cheapest solution towards the central one.
_INWARDS = 0.25


class Anchored(NamedTuple):
    """The rows `matrix @ (y - y₀) >= slopes @ (u - u₀) - slack`, with `u₀` the `anchor`.

    If they are `priced`, the last row is the target, at the prices of the anchor.
    """

    matrix: sparse.csr_array
    slopes: sparse.csr_array
    slack: Floats
    anchor: Floats
    priced: bool

    @property
    def norms(self) -> Floats:
        """The length of each row."""
        return np.asarray(np.sqrt(self.matrix.multiply(self.matrix).sum(axis=1)))


def anchored(response: Response, target: float) -> Anchored:
    """Choose an anchor with room in all directions, if the target allows."""
    cheapest = response.cheapest
    central = response.central
    assert cheapest is not None and central is not None

    # Move inwards from the cheapest solution, but use at most half of the room below the target.
    room = max(target - cheapest.cost, 0)
    rise = central.cost - cheapest.cost
    fraction = min(_INWARDS, room / 2 / rise) if rise > 0 else _INWARDS
    y = cheapest.y + fraction * (central.y - cheapest.y)
    u = cheapest.u + fraction * (central.u - cheapest.u)

    # A row is tight if the solver's tolerance and rounding explain its slack.
    matrix = response.matrix
    slopes = response.slopes
    slack = matrix @ y - slopes @ u - response.sides
    size = abs(matrix) @ np.abs(y) + abs(slopes) @ np.abs(u) + np.abs(response.sides)
    rounding = 16 * ROUNDING * size
    tight = (slack > -2 * SOLVER - rounding) & (slack < SOLVER / 10 + rounding)
    slack[tight] = 0

    priced = bool(target < np.inf)
    if priced:
        prices = response.prices + response.price_slopes @ u
        cost_slopes = response.cost_slopes + y @ response.price_slopes
        matrix = sparse.vstack([matrix, sparse.csr_array(-prices[None])], format="csr")
        slopes = sparse.vstack([slopes, sparse.csr_array(cost_slopes[None])], format="csr")
        slack = np.append(slack, target - response.cost(y, u))
    return Anchored(matrix, slopes, slack, u, priced)


def opposites(rows: Anchored, box: Floats) -> tuple[Ints, sparse.csr_array]:
    """Find the rows that have opposite rows, at a distance that moves but is never negative.

    Equal multipliers on two such rows add nothing to a certificate, so one of the two may be
    taken for zero. Returns the rows, and for each its multiplier less those of its opposites.
    """
    count = len(rows.slack)
    norms = rows.norms
    usable = norms > 0
    if rows.priced:
        usable[-1] = False
    to_unit_length = sparse.diags_array(1 / np.where(usable, norms, 1.0))
    matrix = sparse.csr_array(to_unit_length @ rows.matrix)
    slopes = sparse.csr_array(to_unit_length @ rows.slopes)
    slack = to_unit_length @ rows.slack

    moving = usable & (np.diff(slopes.indptr) > 0)
    row, opposite = _likely_opposites(matrix, moving, usable)
    if len(row) == 0:
        return row, sparse.csr_array((0, count))

    # In the sum of two opposite rows y cancels. What is left is their distance, a function of u.
    cancels = abs(matrix[row] + matrix[opposite]).sum(axis=1) <= ROUNDING
    closing = slopes[row] + slopes[opposite]
    most_down, most_up = box - rows.anchor
    most_closed = closing.maximum(0) @ most_up + closing.minimum(0) @ most_down
    overlap = most_closed - slack[row] - slack[opposite]
    motion = abs(closing) @ box[1]
    kept = cancels & (motion > 0) & (overlap <= NOISE * motion)
    row = row[kept]
    opposite = opposite[kept]

    # Each row that was found gets a line, with 1 for itself and an entry for each opposite.
    found, line_of_pair = np.unique(row, return_inverse=True)
    lines = np.append(np.arange(len(found)), line_of_pair)
    columns = np.append(found, opposite)
    values = np.append(np.ones(len(found)), -norms[opposite] / norms[row])
    return found, sparse.csr_array((values, (lines, columns)), (len(found), count))


def _likely_opposites(matrix: sparse.csr_array, wanted: Bools, usable: Bools) -> tuple[Ints, Ints]:
    """Return pairs of a `wanted` and a `usable` row, among them all that are opposite.

    The rows have length 1, so opposite rows have opposite products with a random vector. Sorting
    by that product finds them without comparing all pairs.
    """
    keys = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    by_key = np.flatnonzero(usable)[np.argsort(keys[usable])]
    rows = np.flatnonzero(wanted)
    starts = np.searchsorted(keys[by_key], -keys[rows] - NOISE)
    stops = np.searchsorted(keys[by_key], -keys[rows] + NOISE)
    if not (stops > starts).any():
        return rows[:0], rows[:0]
    matches = [by_key[start:stop] for start, stop in zip(starts, stops, strict=True)]
    return np.repeat(rows, stops - starts), np.concatenate(matches)
