"""A linear problem with adaptive variables, on a table or a listed integer set."""

from functools import partial
from typing import Any

import numpy as np

from kadapt.adversary.lattice import listed_points
from kadapt.backends import Solver, open_solver
from kadapt.backends.subproblem import Subproblem
from kadapt.model.arrays import Floats, Ints
from kadapt.model.problem import Problem, marked
from kadapt.model.sets import UncertaintySet
from kadapt.policies.adaptive.lister import CutLister
from kadapt.policies.adaptive.oracle import AdaptiveOracle, Pairs
from kadapt.policies.adaptive.table import CostTable
from kadapt.policies.interface import Group
from kadapt.policies.linear.kind import LinearKind
from kadapt.policies.verdicts import Refuted
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class AdaptiveKind(LinearKind):
    """A policy's cost in a scenario is the optimum over the adaptive variables."""

    costly, oracle_type = True, AdaptiveOracle
    _oracle: AdaptiveOracle

    def __init__(self, problem: Problem, run: Run, resources: Resources) -> None:
        super().__init__(problem, run, resources)
        form, self.adaptive = self._form, marked(problem, problem.adaptive)
        self._table = CostTable(
            self.points, partial(self._batches.map, AdaptiveOracle.costs, often=True)
        )
        self.lister = CutLister(self._oracle, self.points, self._known_costs, resources)
        self._relaxation = Subproblem(form, np.ones(form.n, bool), self._open_solver, integer=False)
        self._doubted = False

    def _open_set(self, shape: UncertaintySet) -> None:
        self.points = listed_points(shape, self._run)

    def _open_solver(self) -> Solver:
        solver = open_solver(self._run.solver, self._run.clock, self._run.seed)
        solver.on_doubt = lambda _: setattr(self, "_doubted", True)
        return solver

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        costs = [self._oracle.costs(Pairs(z, points)).costs for z in decisions]
        return np.array(costs).reshape(len(decisions), len(points))

    def costs_below(self, decisions: Floats, points: Floats, numbers: Ints, ceiling: Any) -> Floats:
        return self._known_costs(decisions, numbers, ceiling)

    def _known_costs(self, decisions: Floats, numbers: Ints, ceiling: Any) -> Floats:
        self._meter.count(len(decisions) / 4, 10 * len(decisions) * len(numbers))
        return self._table.costs(decisions, numbers, np.broadcast_to(ceiling, len(numbers)))

    def relax_each(self, group: Group, box: Floats) -> list[Refuted]:
        if self._oracle.rows.flows or self._doubted:  # Each scenario then has a matrix of its own.
            return super().relax_each(group, box)
        relaxation = self._relaxation
        before, bounds = relaxation.work, relaxation.solve(box[0], group.points, box=box).costs
        self._meter.subproblems(np.subtract(relaxation.work, before), relaxation.entries)
        if self._doubted:
            return super().relax_each(group, box)
        return [Refuted(self._proven(b) - s) for b, s in zip(bounds, group.shift, strict=True)]
