"""A polyhedral set in coordinates u that run from 0, and what is known of its vertices."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.space import open_space
from kadapt.model.arrays import Bools, Floats
from kadapt.model.images import Image, image_of, lifted, repaired
from kadapt.model.polytopes import Polytope, by_facets
from kadapt.model.sets import Polyhedron, UncertaintySet
from kadapt.model.tightening import Entries, implied_box
from kadapt.model.tolerances import NOISE
from kadapt.runtime.run import Run

#: The rows that are searched for a pattern. With more, nothing special is known of the vertices.
_MOST_ROWS = 500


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
        p, image = len(shape.names), image_of(facets or shape)
        if image.basis.shape[1] > 2 * p + 2:  # A hull of many points is better searched in ξ.
            domain = lifted(shape)
            image = Image(np.zeros(p), sparse.eye_array(p, len(domain.names), format="csr"), domain)
        origin, basis, given, _ = image
        space = open_space(given, run)
        box = np.array([space.low, space.high])
        rows, sides = Entries.of(given.matrix).one_sided(given.row_lower, given.row_upper)
        loose = implied_box(rows, sides, box, given.integer) != box
        for side, j in np.argwhere(loose).tolist():  # An implied end may lie just outside the set.
            box[side, j] = space.maximize(np.eye(1, box.shape[1], j)[0] * (2 * side - 1))[1][j]
        low, high = box
        low, high = np.where(
            given.integer, [np.ceil(low - 1e-6), np.floor(high + 1e-6)], [low, high]
        )
        unit = np.where(given.integer, high > low, np.maximum(high - low, 0))
        self.origin, self.basis = origin + basis @ low, sparse.csr_array(basis * unit)
        matrix = sparse.csr_array(given.matrix * unit)
        matrix.eliminate_zeros()
        kept = np.diff(matrix.indptr) > 0
        size = np.where(kept, abs(matrix).max(axis=1).toarray().ravel(), 1) if len(kept) else kept
        sides = (np.array([given.row_lower, given.row_upper]) - given.matrix @ low)[:, kept]
        described = (sparse.diags_array(1 / size[kept]) @ matrix[kept], *(sides / size[kept]))
        upper = np.where(given.integer, high - low, unit > 0)
        self.domain = Polyhedron(*described, lower=0, upper=upper, integer=given.integer)
        self.box = np.array([0 * upper, upper])
        self.space = open_space(self.domain, run)
        self.shares = np.divide(1, unit, np.zeros(len(unit)), where=unit > 0)
        self.polytope = None if facets is None else Polytope.of(facets, low, high)
        relaxed = open_space(Polyhedron(*described, lower=0, upper=upper), run)
        # The point that stays furthest from the ends, in shares of each range.
        moving = np.flatnonzero((abs(self.basis).sum(axis=0) > 0) & (upper > 0))
        shares = np.eye(len(upper) + 1)[moving] / upper[moving, None]
        deep = relaxed.highest(
            np.vstack(
                [
                    shares,
                    np.eye(1, len(upper) + 1, len(upper)) - shares,
                    np.eye(1, len(upper) + 1, len(upper)),
                ]
            )
        )
        assert deep is not None
        ways = np.random.default_rng(0).normal(size=(4, len(upper)))
        ends = [relaxed.maximize(way)[1] for way in (*ways, *-ways)]
        self.center: Floats = 0.8 * deep.point + 0.2 * np.mean(ends, axis=0)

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
        domain, inner = self.domain, np.repeat([[0.0], [1.0]], len(curved), axis=1)
        flat = ~curved & ~domain.integer & (self.box[1] > 0)
        rows = np.flatnonzero(abs(domain.matrix) @ flat > 0)
        general = Faces(flat, len(rows) + functions - 1, inner)
        if functions > 1 or len(rows) > _MOST_ROWS or not flat.any():
            return general
        matrix = domain.matrix[rows].toarray()
        sides = np.array([domain.row_lower, domain.row_upper])[:, rows]
        sides = np.where(np.isfinite(sides), sides, 0.0)
        held = matrix != 0
        if held[:, curved].any() or (np.abs(np.abs(matrix[held]) - 1) > NOISE).any():
            return general
        shared, counts = 1.0 * held @ held.T, held.sum(axis=1)
        whole = np.abs(sides - sides.round()) <= NOISE
        one_sign = (matrix >= 0).all(axis=1) | (matrix <= 0).all(axis=1)
        nested = (shared == 0) | (shared == np.minimum.outer(counts, counts))
        if whole.all() and one_sign.all() and nested.all():
            return Faces(flat, 0, inner)  # Sums over nested sets are totally unimodular.
        if (held.sum(axis=0) <= 1).all():
            # A coordinate between its ends then makes its own row tight, alone.
            i, j = np.nonzero(held)
            values = np.where(whole[:, i], np.nan, (sides[:, i] * np.sign(matrix[i, j])) % 1)
            inner[:] = 0
            inner[0, j], inner[1, j] = np.nan_to_num([np.fmin(*values), np.fmax(*values)])
            return Faces(flat, int((~whole).any(axis=0).sum()), inner)
        return general
