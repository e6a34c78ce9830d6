"""Sets of few parameters by their facets and their vertices, and cutting them in two."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats, Ints
from kadapt.model.images import side_by_side
from kadapt.model.sets import BudgetedBox, ConvexHull, Polyhedron, Product, UncertaintySet
from kadapt.model.tolerances import NOISE

#: A box has 2^p vertices, and the facets of a hull grow faster still.
MOST_PARAMETERS, _MOST_FOR_HULL, _MOST_FACETS, _MOST_VERTICES = 10, 5, 600, 5000


def by_facets(shape: UncertaintySet) -> Polyhedron | None:
    """Return a polytope as rows in its own parameters, unless they would be many."""
    p = len(shape.names)
    if isinstance(shape, Polyhedron):
        return shape if shape.convex and p <= MOST_PARAMETERS else None
    if isinstance(shape, Product):
        parts = [part for part in map(by_facets, shape.sets) if part is not None]
        return by_facets(side_by_side(parts)) if len(parts) == len(shape.sets) else None
    if p > _MOST_FOR_HULL or not isinstance(shape, ConvexHull | BudgetedBox):
        return None
    low, high = shape.ranges
    if isinstance(shape, ConvexHull):
        rows, sides = _hull_facets(shape.points, np.where(high > low, high - low, 1.0))
    else:
        reach = np.array([shape.lower, shape.upper]) - shape.center
        shares = np.divide(1, reach, np.zeros_like(reach), where=reach != 0)
        rows = np.array(list(product(*shares.T)))
        sides = shape.budget + rows @ shape.center
    return Polyhedron(rows, -np.inf, sides, lower=low, upper=high) if len(rows) else None


def _hull_facets(points: Floats, unit: Floats) -> tuple[Floats, Floats]:
    """Return no rows if the facets are many, or too flat to compute."""
    from scipy import spatial

    scaled = (points - points.mean(axis=0)) / unit
    _, sizes, axes = np.linalg.svd(np.vstack([scaled, 0 * np.diag(unit)]), full_matrices=False)
    wide = axes[sizes > NOISE]
    rows = np.vstack([axes[sizes <= NOISE], wide[:1]])
    rows = np.vstack([rows, -rows])
    if len(wide) > 1:
        try:
            rows = np.vstack([rows, spatial.ConvexHull(scaled @ wide.T).equations[:, :-1] @ wide])
        except spatial.QhullError:
            rows = rows[:0]
    rows = rows[np.unique(rows.round(12), axis=0, return_index=True)[1]]
    rows = np.where(np.abs(rows) > NOISE / 100, rows, 0.0)[
        : len(rows) * (len(rows) <= _MOST_FACETS)
    ]
    return rows / unit, (points @ (rows / unit).T).max(axis=0)


class Polytope(NamedTuple):
    """A simple polytope: each vertex lies on as many `facets` as there are parameters, and two
    vertices that share all but one are joined by an edge."""

    vertices: Floats
    facets: Ints

    @classmethod
    def of(cls, shape: Polyhedron, low: Floats, high: Floats) -> "Polytope | None":
        """Return a nonempty set that lies in this box; None if it has too many vertices."""
        ends = np.array(list(product((0, 1), repeat=len(low))))
        cell: Polytope | None = cls(np.where(ends, high, low), 2 * np.arange(len(low)) + ends)
        rows = sparse.vstack([shape.matrix, -shape.matrix]).toarray()
        for row, side in zip(rows, np.append(shape.row_upper, -shape.row_lower), strict=True):
            if cell is None or len(cell.vertices) > _MOST_VERTICES:
                return None
            if side < np.inf:
                size = np.abs(row) @ np.maximum(np.abs(low), np.abs(high))
                cell = cell.split(np.append(row, -side - NOISE / 100 * size))[0]
        return cell

    def split(self, plane: Floats) -> "tuple[Polytope | None, Polytope | None]":
        """Return the parts where a function of (ξ, 1) is negative and positive, if any.

        The plane moves by a rounding error towards the second part, until it holds no vertex.
        """
        vertices, facets = self
        heights = vertices @ plane[:-1] + plane[-1]
        blur = NOISE / 1e4 * (np.abs(vertices) @ np.abs(plane[:-1])).max()
        while (np.abs(heights) < blur).any():
            heights -= 3.7 * blur
        if not (above := heights > 0).any():
            return self, None
        if above.all():
            return None, self
        p = vertices.shape[1]
        edges = np.vstack([np.delete(facets, j, axis=1) for j in range(p)])
        order = np.lexsort([np.zeros(len(edges)), *edges.T])
        one, other = order.reshape(-1, 2).T
        assert (edges[one] == edges[other]).all()
        cut = above[one % len(above)] != above[other % len(above)]
        a, b = one[cut] % len(above), other[cut] % len(above)
        share = (heights[a] / (heights[a] - heights[b]))[:, None]
        new = vertices[a] + share * (vertices[b] - vertices[a])
        labels = np.column_stack([edges[one[cut]], np.full(len(new), facets.max() + 1)])
        lower, upper = (
            Polytope(np.vstack([vertices[side], new]), np.vstack([facets[side], labels]))
            for side in (~above, above)
        )
        return lower, upper
