"""A policy's rows, measured from one of its solutions."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.adaptive.response import Response
from kadapt.model.arrays import Floats, Ints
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
    cheapest, central = response.cheapest, response.central
    assert cheapest is not None and central is not None
    room, rise = target - cheapest.cost, central.cost - cheapest.cost
    fraction = min(_INWARDS, max(room, 0) / 2 / rise) if rise > 0 else _INWARDS
    y = cheapest.y + fraction * (central.y - cheapest.y)
    u = cheapest.u + fraction * (central.u - cheapest.u)
    matrix, slopes = response.matrix, response.slopes
    slack = matrix @ y - slopes @ u - response.sides
    size = abs(matrix) @ np.abs(y) + abs(slopes) @ np.abs(u) + np.abs(response.sides)
    rounding = 16 * ROUNDING * size
    slack[(slack > -2 * SOLVER - rounding) & (slack < SOLVER / 10 + rounding)] = 0
    if priced := bool(target < np.inf):
        prices = response.prices + response.price_slopes @ u
        rising = response.cost_slopes + y @ response.price_slopes
        matrix = sparse.vstack([matrix, sparse.csr_array(-prices[None])], format="csr")
        slopes = sparse.vstack([slopes, sparse.csr_array(rising[None])], format="csr")
        slack = np.append(slack, target - response.cost(y, u))
    return Anchored(matrix, slopes, slack, u, priced)


def opposites(rows: Anchored, box: Floats) -> tuple[Ints, sparse.csr_array]:
    """Find the rows that have opposite rows, at a distance that moves but is never negative.

    Equal multipliers on two such rows add nothing to a certificate, so one of the two may be
    taken for zero. Returns the rows, and for each its multiplier less those of its opposites.
    """
    norms, count = rows.norms, len(rows.slack)
    usable = (norms > 0) & (np.arange(count) < count - rows.priced)
    unit = sparse.diags_array(1 / np.where(usable, norms, 1.0))
    matrix, slopes = sparse.csr_array(unit @ rows.matrix), sparse.csr_array(unit @ rows.slopes)
    keys = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    order = np.flatnonzero(usable)[np.argsort(keys[usable])]
    own = np.flatnonzero(usable & (np.diff(slopes.indptr) > 0))
    first, last = (np.searchsorted(keys[order], side - keys[own]) for side in (-NOISE, NOISE))
    if not (last > first).any():
        return own[:0], sparse.csr_array((0, count))
    i, j = np.repeat(own, last - first), order[np.concatenate([*map(np.arange, first, last)])]
    both, slack, moves = slopes[i] + slopes[j], unit @ rows.slack, box - rows.anchor
    crossing = both.maximum(0) @ moves[1] + both.minimum(0) @ moves[0] - slack[i] - slack[j]
    size = abs(both) @ box[1]
    kept = (abs(matrix[i] + matrix[j]).sum(axis=1) <= ROUNDING) & (crossing <= NOISE * size)
    i, j = i[kept & (size > 0)], j[kept & (size > 0)]
    found, position = np.unique(i, return_inverse=True)
    cells = (np.append(np.arange(len(found)), position), np.append(found, j))
    values = np.append(np.ones(len(found)), -norms[j] / norms[i])
    return found, sparse.csr_array((values, cells), (len(found), count))
