"""Worst cases on a set when continuous variables adapt to each point."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property

from kadapt.adversary.adaptive.concave import ConcaveAdversary
from kadapt.adversary.adaptive.convex import ConvexAdversary
from kadapt.adversary.space import Space
from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.oracles.adaptive.group_solver import AdaptiveGroupSolver
from kadapt.oracles.linear.separator import SpaceSeparator
from kadapt.oracles.parts import HeuristicSeparator
from kadapt.runtime.run import Run
from kadapt.runtime.work import Meter, Resources


class ConcaveSeparator(SpaceSeparator):
    """Only the objective moves with ξ, so each policy's cost is concave in it."""

    def __init__(self, solver: AdaptiveGroupSolver, space: Space, meter: Meter) -> None:
        super().__init__(solver.form, space, meter)
        self._solver = solver

    @cached_property
    def _adversary(self) -> ConcaveAdversary:
        return ConcaveAdversary(self._form, self._space, self._solver.completed)

    def worst(self, decisions: Floats) -> Worst:
        adversary = self._adversary
        with self._metered():
            return adversary.worst(decisions)


class ConvexSeparator(SpaceSeparator, HeuristicSeparator):
    """Rows move with ξ. Bad points are then quick to find, and a worst case is slow to prove."""

    def __init__(
        self,
        form: Form,
        space: Space,
        run: Run,
        resources: Resources,
        costs: Callable[[Floats, Floats], Floats],
    ) -> None:
        super().__init__(form, space, resources.meter)
        self._run = run
        self._resources = resources
        self._costs = costs
        self.heuristic = self

    @cached_property
    def _adversary(self) -> ConvexAdversary:
        return ConvexAdversary(self._form, self._run, self._resources, self._costs)

    def worst(self, decisions: Floats) -> Worst:
        return deque(self.upper_bounds(decisions), maxlen=1)[0]

    def upper_bounds(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        return self._adversary.upper_bounds(decisions, exactly)

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        return self._adversary.unserved(decisions, target)

    def missed_points(self, decisions: Floats, target: float) -> list[Floats]:
        return self._adversary.missed_points(decisions, target)

    def estimate(self, decisions: Floats) -> Worst:
        return self._adversary.estimate(decisions)
