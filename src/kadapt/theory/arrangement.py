"""The open cells into which hyperplanes cut a convex set."""

from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.theory.geometry import Geometry, TooLarge

#: A cell needs a point at which every hyperplane's function is farther than this from zero.
THIN = 1e-7
#: A cell keeps its point while the point is at least this far from each new hyperplane.
_CLEAR = 1e-3


class Arrangement(NamedTuple):
    """Cells by hyperplanes.

    Attributes:
        above: For each cell, the hyperplanes whose function is positive on it.
        points: A point of each cell.
        keys: For each cell, `above` on the distinct hyperplanes as the bits of an integer.
        distinct: The hyperplanes that differ on the set from all earlier ones.
    """

    above: Bools
    points: Floats
    keys: list[int]
    distinct: list[int]


def facets(key: int, keys: set[int], distinct: list[int]) -> list[int]:
    """Return the hyperplanes that bound a cell: crossing just one leads to another cell."""
    return [i for i in distinct if key ^ (1 << i) in keys]


def arrange(planes: Floats, geometry: Geometry, limit: int) -> Arrangement:
    """Cut the set by each `planes[i] @ (ξ, 1) = 0` in turn.

    It takes about two linear programs per cell: one finds each new cell, and the multipliers of
    one that fails rule out every cell that lies on the same side of those few hyperplanes.
    """
    cells = Arrangement(np.zeros((1, 0), dtype=bool), geometry.center[None], [0], [])
    for i, plane in enumerate(planes):
        below, above = (_side(cells, planes, sign * plane, geometry) for sign in (-1, 1))
        has_below, has_above = ~np.isnan(below[:, 0]), ~np.isnan(above[:, 0])
        # A cell too thin to lie clearly on either side stays where its point is.
        thin = ~has_below & ~has_above
        leans = cells.points @ plane[:-1] + plane[-1] >= 0
        for points, has, mine in ((below, has_below, ~leans), (above, has_above, leans)):
            points[thin & mine] = cells.points[thin & mine]
            has |= thin & mine
        parents = np.append(np.flatnonzero(has_below), np.flatnonzero(has_above))
        if len(parents) > limit:
            raise TooLarge(f"there are more than {limit:,} regions")
        side, new = np.arange(len(parents)) >= has_below.sum(), len(parents) > len(cells.keys)
        bits = zip(parents.tolist(), (side & new).tolist(), strict=True)
        cells = Arrangement(
            np.column_stack([cells.above[parents], side]),
            np.vstack([below[has_below], above[has_above]]),
            [cells.keys[parent] | (bit << i) for parent, bit in bits],
            cells.distinct + [i] * new,
        )
    return cells


def _side(cells: Arrangement, planes: Floats, plane: Floats, geometry: Geometry) -> Floats:
    """Return for each cell a point of it where `plane` is positive, or NaN if there is none."""
    there = cells.points @ plane[:-1] + plane[-1] > _CLEAR
    points = np.where(there[:, None], cells.points, np.nan)
    keys, waiting = set(cells.keys), np.flatnonzero(~there)
    while len(waiting):
        cell = waiting[0]
        signs = cells.above[cell]
        walls = np.vstack([np.where(signs, 1, -1)[:, None] * planes[: len(signs)], plane])
        for tried in (facets(cells.keys[cell], keys, cells.distinct), cells.distinct):
            peak = geometry.highest(walls[[*tried, -1]])
            depth = (walls[:, :-1] @ peak.point + walls[:, -1]).min()
            if peak.height <= THIN or depth > max(THIN, min(_CLEAR, peak.height / 2)):
                break
        if peak.height > THIN:
            points[cell], waiting = peak.point, waiting[1:]
        else:
            weights, proof = peak.weights[:-1], np.array(tried, dtype=int)
            proof, clear = proof[weights > 0], proof[weights > 1e-6]
            # A conic solver leaves no weight at exactly zero.
            if len(clear) < len(proof) and geometry.highest(walls[[*clear, -1]]).height <= THIN:
                proof = clear
            waiting = waiting[(cells.above[np.ix_(waiting, proof)] != signs[proof]).any(axis=1)]
    return points
