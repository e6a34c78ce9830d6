"""What all first stages of a run have in common: the set, the known scenarios, and the unit."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import Space, open_space
from kadapt.model.arrays import Floats
from kadapt.model.nonlinear import CandidateProblem, NonlinearProblem
from kadapt.model.sets import Polyhedron, Scenarios
from kadapt.model.tolerances import Tolerances, scale_of
from kadapt.runtime.run import Run
from kadapt.runtime.work import Meter


class Setting:
    """A cost is the user's value divided by `unit`.

    Attributes:
        finite: Whether all scenarios are listed.
        known: The ξ of each scenario, by its number.
    """

    def __init__(self, problem: CandidateProblem, run: Run, meter: Meter) -> None:
        self.run = run
        self.meter = meter
        self.unit = -1.0 if problem.maximize else 1.0
        self._shape = shape = problem.uncertainty
        points = shape.points if isinstance(shape, Scenarios) else None
        if (
            isinstance(shape, Polyhedron)
            and shape.integer.all()
            and isinstance(problem, NonlinearProblem)
        ):
            points = integer_points(shape, self.space)
        self.finite = points is not None
        self.tolerances = Tolerances.choose(
            finite=self.finite and not shape.convex, tolerance=run.tolerance
        )
        if points is None:
            points = (self.center if shape.convex else self.corners[0])[None]
        self.known = points
        self._count = len(points)

    def add(self, point: Floats) -> int:
        """Return the number of a new scenario."""
        if self._count == len(self.known):
            self.known = np.vstack([self.known, self.known])
        self.known[self._count] = point
        self._count += 1
        return self._count - 1

    @cached_property
    def space(self) -> Space:
        """The set, unless it is a list of scenarios."""
        return open_space(self._shape, self.run)

    @cached_property
    def corners(self) -> Floats:
        """Points of the set where each parameter is largest and least."""
        axes = np.eye(len(self._shape.names))
        return np.array([self.space.maximize(a)[1] for a in (*axes, *-axes)])

    @cached_property
    def center(self) -> Floats:
        """A point of the set's convex hull, at no end of any parameter that varies."""
        return np.asarray(self.corners.mean(axis=0))

    def calibrate(self, values: Iterable[float]) -> None:
        """Fix the unit from typical values. It never exceeds 1: penalties must not blur costs."""
        sizes = np.abs(np.fromiter(values, float))
        sizes = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
        # The upper half may be penalties, or the costs of one huge scenario.
        median = sizes[(len(sizes) - 1) // 2 :][:1]
        self.unit *= min(1.0, scale_of(np.minimum(sizes, median)))
