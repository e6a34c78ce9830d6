"""What all first stages of one run share."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import Space, open_space
from kadapt.cover.work import Meter
from kadapt.model.arrays import Floats
from kadapt.model.nonlinear import CandidateProblem, NonlinearProblem
from kadapt.model.run import Run
from kadapt.model.sets import Polyhedron, Scenarios
from kadapt.model.tolerances import Tolerances, scale_of


class Setting:
    """The set, the tolerances and the unit. A loss is the user's value divided by `unit`."""

    def __init__(self, problem: CandidateProblem, run: Run) -> None:
        self.problem, self.run, self.meter = problem, run, Meter()
        self.unit, self.scaled = -1.0 if problem.maximize else 1.0, False

    @cached_property
    def space(self) -> Space:
        """The set, unless it is a list of scenarios."""
        return open_space(self.problem.uncertainty, self.run)

    @cached_property
    def points(self) -> Floats | None:
        """All scenarios, where they are listed."""
        shape = self.problem.uncertainty
        if isinstance(shape, Scenarios):
            return shape.points
        integer = isinstance(shape, Polyhedron) and shape.integer.all()
        if integer and isinstance(self.problem, NonlinearProblem):
            assert isinstance(shape, Polyhedron)
            return integer_points(shape, self.space)
        return None

    @cached_property
    def corners(self) -> Floats:
        """Points of the set where each parameter is largest and least."""
        axes = np.eye(len(self.problem.uncertainty.names))
        return np.array([self.space.maximize(a)[1] for a in (*axes, *-axes)])

    @cached_property
    def center(self) -> Floats:
        """A point of the set's convex hull, at no end of any parameter that varies."""
        return np.asarray(self.corners.mean(axis=0))

    @property
    def origin(self) -> Floats:
        """A point of the set to begin with."""
        if self.points is not None:
            return np.asarray(self.points[0])
        return self.center if self.problem.uncertainty.convex else self.corners[0]

    @cached_property
    def tolerances(self) -> Tolerances:
        """The tolerances for this kind of set."""
        finite = not self.problem.uncertainty.convex and self.points is not None
        return Tolerances.choose(finite=finite, tolerance=self.run.tolerance)

    def slack(self, loss: float) -> float:
        """The distance within which another loss counts as equal."""
        return self.tolerances.slack(loss) if np.isfinite(loss) else 0.0

    def calibrate(self, values: Iterable[float]) -> None:
        """Fix the unit from typical values. It never exceeds 1: penalties must not blur costs."""
        sizes = np.abs(np.fromiter(values, float))
        self.unit *= min(1.0, scale_of(sizes[np.isfinite(sizes)]))
        self.scaled = True

    def outward(self, loss: float) -> float | None:
        """Return a loss in the user's units; None if it is infinite."""
        return float(loss * self.unit) + 0.0 if np.isfinite(loss) else None
