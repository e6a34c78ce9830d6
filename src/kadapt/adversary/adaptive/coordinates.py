"""A polyhedral set in coordinates u that run from 0, and what is known of its vertices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.space import Space, open_space
from kadapt.model.arrays import Bools, Floats
from kadapt.model.images import Image, image_of, lifted, repaired
from kadapt.model.polytopes import Polytope, by_facets
from kadapt.model.sets import Polyhedron, UncertaintySet
from kadapt.model.tightening import Entries, implied_box
from kadapt.model.tolerances import NOISE
from kadapt.runtime.run import Run

#: The rows that are searched for a pattern. With more, nothing special is known of the vertices.
_MOST_ROWS = 500
#: An end of an integer coordinate that is this near a whole number is taken for it.
_NEARLY_WHOLE = 1e-6
#: The centre mixes the deepest point with the furthest ones, both ways along so many directions.
_DIRECTIONS = 4


class Faces(NamedTuple):
    """A search needs only points where at most `spare` of the `flat` coordinates lie strictly
    between 0 and 1, and each of those within its range in `inner`."""

    flat: Bools
    spare: int
    inner: Floats


class Coordinates:
    """ξ is `origin + basis @ u` for u in `domain`. A continuous coordinate lies in [0, 1].

    Attributes:
        space: Linear optimisation over u.
        center: A point well inside the domain, without regard to integrality.
        polytope: The set by its vertices, if they are few. Each coordinate is then one parameter's.
    """

    def __init__(self, shape: UncertaintySet, run: Run) -> None:
        facets = by_facets(shape)
        image = image_of(facets or shape)
        p = len(shape.names)
        if image.basis.shape[1] > 2 * p + 2:  # A hull of many points is better searched in ξ.
            domain = lifted(shape)
            image = Image(np.zeros(p), sparse.eye_array(p, len(domain.names), format="csr"), domain)
        given = image.domain
        low, high = _ranges(given, run)

        # Shift each coordinate to start at 0. Scale a continuous one to end at 1, while an integer
        # one keeps its unit. A coordinate that cannot move gets the unit 0.
        unit = np.where(given.integer, 1.0, high - low)
        unit[high <= low] = 0
        upper = np.where(given.integer, high - low, np.sign(unit))
        self.origin = image.origin + image.basis @ low
        self.basis = sparse.csr_array(image.basis * unit)
        self.shares = np.divide(1, unit, np.zeros(len(unit)), where=unit > 0)
        self.box = np.array([np.zeros(len(upper)), upper])

        matrix, (row_lower, row_upper) = _rescaled_rows(given, low, unit)
        self.domain = Polyhedron(
            matrix, row_lower, row_upper, lower=0, upper=upper, integer=given.integer
        )
        self.space = open_space(self.domain, run)
        self.polytope = None if facets is None else Polytope.of(facets, low, high)
        relaxed = Polyhedron(matrix, row_lower, row_upper, lower=0, upper=upper)
        self.center: Floats = self._center_of(open_space(relaxed, run))

    def _center_of(self, relaxed: Space) -> Floats:
        """Return a point well inside the relaxed domain."""
        upper = self.box[1]
        q = len(upper)
        # The deepest point stays furthest from the ends, in shares of each range. It maximises the
        # least of these functions of (u, 1).
        moving = np.flatnonzero((abs(self.basis).sum(axis=0) > 0) & (upper > 0))
        one = np.eye(1, q + 1, q)
        above_lower = np.eye(q + 1)[moving] / upper[moving, None]
        below_upper = one - above_lower
        deepest = relaxed.highest(np.vstack([above_lower, below_upper, one]))
        assert deepest is not None

        # That point may lie on a facet, so mix in the mean of some points around the boundary.
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, q))
        furthest = []
        for direction in (*directions, *-directions):
            _, point = relaxed.maximize(direction)
            furthest.append(point)
        return 0.8 * deepest.point + 0.2 * np.mean(furthest, axis=0)

    def point(self, u: Floats) -> Floats:
        """Return the ξ of some coordinates."""
        return np.asarray(self.origin + self.basis @ repaired(self.domain, u) + 0.0)

    def coordinates(self, points: Floats) -> Floats:
        """Undo `point`, if there is a `polytope`. A unit of a parameter is `shares` of its own."""
        return np.asarray((points - self.origin) * self.shares)

    def faces(self, curved: Bools, functions: int) -> Faces:
        """Where the least of some functions is highest, if they are convex in all coordinates but
        the `curved` and the integer ones.

        Replace each function by its tangent at the best point. With those other coordinates held,
        that leaves an LP. In a basic optimum, the rows and the functions less one bound the number
        of coordinates that are not at an end.
        """
        domain = self.domain
        flat = ~curved & ~domain.integer & (self.box[1] > 0)
        rows = np.flatnonzero(abs(domain.matrix) @ flat.astype(float) > 0)
        anywhere = np.array([np.zeros(len(flat)), np.ones(len(flat))])
        general = Faces(flat, len(rows) + functions - 1, anywhere)
        if functions > 1 or len(rows) > _MOST_ROWS or not flat.any():
            return general

        # More is known if the rows only add and subtract coordinates, and none that is curved.
        matrix = domain.matrix[rows].toarray()
        nonzero = matrix != 0
        if nonzero[:, curved].any() or (np.abs(np.abs(matrix[nonzero]) - 1) > NOISE).any():
            return general
        sides = np.array([domain.row_lower, domain.row_upper])[:, rows]
        sides = np.where(np.isfinite(sides), sides, 0.0)
        whole = np.abs(sides - sides.round()) <= NOISE
        if whole.all() and _are_nested_sums(matrix):
            return Faces(flat, 0, anywhere)  # Sums over nested sets are totally unimodular.
        if (np.count_nonzero(matrix, axis=0) > 1).any():
            return general

        # No two rows share a coordinate. One between its ends then makes its own row tight, alone,
        # so its value is the fractional part of one of that row's sides.
        row, column = np.nonzero(matrix)
        fractions = (sides[:, row] * np.sign(matrix[row, column])) % 1
        at_lower, at_upper = np.where(whole[:, row], np.nan, fractions)
        inner = np.zeros_like(anywhere)
        inner[0, column] = np.nan_to_num(np.fmin(at_lower, at_upper))
        inner[1, column] = np.nan_to_num(np.fmax(at_lower, at_upper))
        fractional_rows = np.count_nonzero(~whole.all(axis=0))
        return Faces(flat, int(fractional_rows), inner)


def _ranges(domain: Polyhedron, run: Run) -> Floats:
    """Return a box around a domain. Those of its ends that belong to integers are whole."""
    space = open_space(domain, run)
    box = np.array([space.low, space.high])
    # An end that the rows imply may lie just outside the set, so an LP finds the true one.
    rows, sides = Entries.of(domain.matrix).one_sided(domain.row_lower, domain.row_upper)
    loose = implied_box(rows, sides, box, domain.integer) != box
    for side, j in np.argwhere(loose).tolist():
        outwards = np.zeros(box.shape[1])
        outwards[j] = -1 if side == 0 else 1
        _, furthest = space.maximize(outwards)
        box[side, j] = furthest[j]
    low, high = box
    rounded = np.array([np.ceil(low - _NEARLY_WHOLE), np.floor(high + _NEARLY_WHOLE)])
    return np.where(domain.integer, rounded, box)


def _rescaled_rows(
    domain: Polyhedron, low: Floats, unit: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Return a domain's matrix and its two sides over u, where a point is `low + unit * u`.

    Empty rows are dropped, and the largest coefficient of each other row is 1 in size.
    """
    matrix = sparse.csr_array(domain.matrix * unit)
    matrix.eliminate_zeros()
    kept = np.diff(matrix.indptr) > 0
    sizes = abs(matrix).max(axis=1).toarray().ravel()[kept] if kept.any() else np.ones(0)
    sides = np.array([domain.row_lower, domain.row_upper]) - domain.matrix @ low
    return sparse.diags_array(1 / sizes) @ matrix[kept], sides[:, kept] / sizes


def _are_nested_sums(matrix: Floats) -> bool:
    """Whether each row has one sign, and any two rows' coordinates are disjoint or nested."""
    one_sign = (matrix >= 0).all(axis=1) | (matrix <= 0).all(axis=1)
    incidence = np.where(matrix != 0, 1.0, 0.0)
    sizes = incidence.sum(axis=1)
    in_common = incidence @ incidence.T
    nested = (in_common == 0) | (in_common == np.minimum.outer(sizes, sizes))
    return bool(one_sign.all() and nested.all())
