"""What the theorems need to know of an uncertainty set."""

import copy
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from kadapt.adversary.space import Peak, Space, open_space
from kadapt.backends.clock import Clock
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.sets import (
    BudgetedBox,
    ConvexHull,
    Ellipsoid,
    Polyhedron,
    Product,
    Scenarios,
    UncertaintySet,
)
from kadapt.runtime.run import Run
from kadapt.theory.flatness import affine_hull
from kadapt.theory.system import System, activity


class TooLarge(Exception):
    """An enumeration passed its limit. The text says which, as a clause."""


class Geometry:
    """An uncertainty set that is neither empty nor unbounded.

    Attributes:
        run: The options with the `cutoff` as their clock, by default one that never stops. The
            time limit itself holds only inside `limited`.
        low: At most the least value of each parameter.
        high: At least its greatest value.
        fixed: The parameters that the set's own data hold at one value.
        equations: Independent linear functions that are constant on the set.
        center: A point of a convex set's relative interior.
        dimension: The dimension d of the set, or more when in doubt.
    """

    def __init__(self, uncertainty: UncertaintySet, run: Run, cutoff: Clock | None = None) -> None:
        self.set, self.convex = uncertainty, uncertainty.convex
        self.run, self._clock = copy.copy(run), run.clock
        self.run.clock = cutoff or Clock()
        self._budget: float | None = None
        if isinstance(uncertainty, Product):
            self._join([Geometry(part, run, cutoff) for part in uncertainty.sets])
        else:
            self._measure(uncertainty)
        self.dimension = len(self.low) - self.equations.shape[0]

    def _measure(self, uncertainty: UncertaintySet) -> None:
        if isinstance(uncertainty, Scenarios):
            self.low, self.high = uncertainty.points.min(axis=0), uncertainty.points.max(axis=0)
        else:
            space = open_space(uncertainty, self.run)
            self.low, self.high = space.low, space.high
        self.fixed: Bools = self.low == self.high
        if isinstance(uncertainty, Polyhedron):
            rows = (uncertainty.matrix, uncertainty.row_lower, uncertainty.row_upper)
            self._system = System(*rows, self.low, self.high, uncertainty.integer).tightened()
            self.low, self.high = self._system.lower, self._system.upper
            declared = uncertainty.lower == uncertainty.upper
            self.fixed = np.where(uncertainty.integer, self.low == self.high, declared)
        self.equations, self.center = affine_hull(uncertainty, self.low, self.high, self.run)

    def _join(self, parts: list["Geometry"]) -> None:
        ends = np.cumsum([len(part.low) for part in parts])
        self._parts = list(zip(parts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        fields = [(part.low, part.high, part.fixed, part.center) for part in parts]
        self.low, self.high, self.fixed, self.center = map(np.hstack, zip(*fields, strict=True))
        self.equations = sparse.block_diag([part.equations for part in parts], format="csr")

    @cached_property
    def _unit(self) -> tuple[Space, Floats, Floats]:
        scaled, origin, width = self._scaled()
        return open_space(scaled, self.run), origin, width

    def _scaled(self) -> tuple[UncertaintySet, Floats, Floats]:
        """The set as `origin + width * u` over the unit box, where solver tolerances are safe."""
        width = np.where(self.high > self.low, self.high - self.low, 1.0)
        if isinstance(self.set, Product):
            sets, origins, widths = zip(*(part._scaled() for part, _ in self._parts), strict=True)
            return Product(*sets), np.hstack(origins), np.hstack(widths)
        if isinstance(self.set, ConvexHull):
            return ConvexHull((self.set.points - self.low) / width), self.low, width
        if isinstance(self.set, BudgetedBox):
            points = np.array([self.set.center, self.set.lower, self.set.upper])
            center, lower, upper = (points - self.low) / width
            return BudgetedBox(center, lower, upper, self.set.budget), self.low, width
        if not isinstance(self.set, Polyhedron):
            return self.set, np.zeros(len(width)), np.ones(len(width))
        rows, shift = self.set.matrix * width, self.set.matrix @ self.low
        size = abs(rows).sum(axis=1)
        factor = 1 / np.where(size > 0, np.minimum(size, 1), 1)
        sides = ((self.set.row_lower - shift) * factor, (self.set.row_upper - shift) * factor)
        box = Polyhedron(rows * factor[:, None], *sides, lower=0, upper=self.high > self.low)
        return box, self.low, width

    @contextmanager
    def limited(self, programs: float = np.inf) -> Iterator[None]:
        """Make `highest` raise `TooLarge` after so many calls, or at the time limit."""
        self._budget = programs
        try:
            yield
        finally:
            self._budget = None

    def spend(self) -> None:
        """Count one program against the limits."""
        if self._budget is not None:
            self._budget -= 1
            if self._budget < 0:
                raise TooLarge("that takes too many linear programs")
            if self._clock.left <= 0:
                raise TooLarge("the time limit was reached")

    def highest(self, values: Floats, walls: Floats | None = None) -> Peak:
        """As `Space.highest` on a convex set, for walls that are known to leave some room."""
        self.spend()
        self.run.clock.check()
        space, origin, width = self._unit

        def scaled(rows: Floats) -> Floats:
            return np.column_stack([rows[:, :-1] * width, rows[:, :-1] @ origin + rows[:, -1]])

        peak = space.highest(scaled(values), None if walls is None else scaled(walls))
        if peak is None:
            raise SolverError(
                "A region of the uncertainty set was lost to rounding errors. "
                "Check the model and the set for numbers of extreme size."
            )
        return peak._replace(point=origin + width * peak.point)

    def extent(self, rows: Floats | sparse.csr_array, exact: int) -> tuple[Floats, Floats]:
        """Enclose each row's values over a convex set; exactly for up to `exact` rows at least."""
        rows = sparse.csr_array(rows)
        least, most = activity(rows, self.low, self.high)
        mixed = np.flatnonzero(np.diff(rows.indptr) > 1)
        if isinstance(self.set, Product):
            ends = [part.extent(rows[:, own], exact) for part, own in self._parts]
            least, most = np.sum(ends, axis=0)
        elif isinstance(self.set, Polyhedron | BudgetedBox):
            box = isinstance(self.set, Polyhedron) and not self.set.matrix.nnz
            for i in () if box else mixed[:exact]:
                size = most[i] - least[i] or 1.0
                line = np.append(rows[[i]].toarray(), 0)[None] / size
                least[i], most[i] = (s * size * self.highest(s * line).height for s in (-1, 1))
        elif isinstance(self.set, Ellipsoid):
            middle, reach = rows @ self.set.center, np.linalg.norm(rows @ self.set.shape, axis=1)
            least, most = middle - reach, middle + reach
        else:
            assert isinstance(self.set, ConvexHull)
            mixed = mixed[: max(exact, 10**6 // len(self.set.points))]
            values = rows[mixed] @ self.set.points.T
            least[mixed], most[mixed] = values.min(axis=1), values.max(axis=1)
        return least, most

    def is_product(self, groups: list[Ints]) -> bool:
        """Whether disjoint groups of parameters are known to vary independently."""
        if len(groups) < 2:
            return True
        if isinstance(self.set, Product):
            return all(
                part.is_product([at for g in groups if len(at := np.flatnonzero(np.isin(own, g)))])
                for part, own in self._parts
            )
        if isinstance(self.set, BudgetedBox):
            return bool((~self.fixed[np.concatenate(groups)]).sum() <= self.set.budget)
        if isinstance(self.set, Polyhedron):
            moving = abs(self.set.matrix) * ~self.fixed
            graph = sparse.csr_array(sparse.block_array([[None, moving.T], [moving, None]]))
            graph.eliminate_zeros()
            labels = connected_components(graph, directed=False)[1]
            used = np.concatenate([np.unique(labels[group]) for group in groups])
            return len(used) == len(set(used))
        if isinstance(self.set, Scenarios | ConvexHull):
            points = self.set.points
            parts = (*groups, np.concatenate(groups))
            *each, together = (len(np.unique(points[:, part], axis=0)) for part in parts)
            return math.prod(each) == together
        return False

    def size(self) -> tuple[int, bool] | None:
        """Return at least the number of points, and whether it is exact; None if infinite."""
        if isinstance(self.set, Scenarios):
            return len({row.tobytes() for row in self.set.points + 0.0}), True
        if self.fixed.all():
            return 1, True
        if not isinstance(self.set, Polyhedron) or not (self.set.integer | self.fixed).all():
            return None
        points = self._system.points(100_000)
        return (self._system.size(), False) if points is None else (len(points), True)
