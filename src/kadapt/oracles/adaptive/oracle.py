"""A linear problem with adaptive variables."""

from collections import deque
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from kadapt.adversary.adaptive.concave import ConcaveAdversary
from kadapt.adversary.adaptive.convex import ConvexAdversary
from kadapt.adversary.worst import Worst
from kadapt.backends import Solver, open_solver
from kadapt.backends.subproblem import Subproblem
from kadapt.model.arrays import Floats, Ints
from kadapt.model.problem import Problem, marked
from kadapt.oracles.adaptive.costs import CostTable
from kadapt.oracles.adaptive.enumerator import CutLister
from kadapt.oracles.adaptive.group_solver import AdaptiveOracle, Pairs
from kadapt.oracles.adaptive.sets import refuse_unsolvable
from kadapt.oracles.interface import Candidates, Group, Kind
from kadapt.oracles.linear.oracle import LinearKind
from kadapt.oracles.verdicts import Refuted, Verdict
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, Steps

#: Up to this many policies may each be tried in every scenario.
_FEW_POLICIES = 64


class AdaptiveKind(LinearKind):
    """A policy's cost in a scenario is the optimum over the adaptive variables."""

    costly, relaxes, oracle_type = True, False, AdaptiveOracle
    excess, local_search = Kind.excess, Kind.local_search
    _oracle: AdaptiveOracle

    def __init__(self, problem: Problem, run: Run, resources: Resources) -> None:
        super().__init__(problem, run, resources)
        form = self._form
        self.adaptive, self.adapts = marked(problem, problem.adaptive), form.adaptive
        self._table = CostTable(partial(self._batches.map, AdaptiveOracle.costs, often=True))
        self._relaxation = Subproblem(form, np.ones(form.n, bool), self._open_solver, integer=False)
        self._doubted = False
        if self.complete:
            self.lister = CutLister(self._oracle, self.points, self._known_costs, resources)
            return
        refuse_unsolvable(form)
        planned = ~form.first & ~form.adaptive & (self.box[0] < self.box[1])
        self.lister, self.affine, self.speculative = None, None, len(form.uncertain) > 0
        self.varies &= bool((planned & ~form.integer).any())
        self.plans_differ = bool(planned.any())
        self.two_stage_first = not self.plans_differ

    @cached_property
    def _convex(self) -> ConvexAdversary:
        return ConvexAdversary(self._form, self._run, self._resources, self.costs)

    @cached_property
    def _concave(self) -> ConcaveAdversary:
        return ConcaveAdversary(self._form, self._adversary.space, self._oracle.completed)

    def worst(self, decisions: Floats) -> Worst:
        return deque(self.ceilings(decisions), maxlen=1)[0]

    def ceilings(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        if self.speculative:
            return self._convex.ceilings(decisions, exactly)
        return iter([self._metered(self._concave.worst, decisions)])

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        if self.speculative:
            return self._convex.unserved(decisions, target)
        return Kind.unserved(self, decisions, target)

    def estimate(self, decisions: Floats) -> Worst:
        return self._convex.estimate(decisions)

    def suspects(self, decisions: Floats, target: float) -> list[Floats]:
        return self._convex.suspects(decisions, target)

    def _open_solver(self) -> Solver:
        solver = open_solver(self._run.solver, self._run.clock, self._run.seed)
        solver.on_failure = lambda _: setattr(self, "_doubted", True)
        return solver

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        costs = [self._oracle.costs(Pairs(z, points)).costs for z in decisions]
        return np.array(costs).reshape(len(decisions), len(points))

    def costs_below(self, decisions: Floats, points: Floats, numbers: Ints, ceiling: Any) -> Floats:
        self._meter.count(len(decisions) / 4, 10 * len(decisions) * len(numbers))
        return self._table.costs(decisions, points, numbers, np.broadcast_to(ceiling, len(numbers)))

    def _known_costs(self, decisions: Floats, numbers: Ints, ceiling: Any) -> Floats:
        return self.costs_below(decisions, self.points[numbers], numbers, ceiling)

    def candidates(self, box: Floats) -> Candidates | None:
        if self.lister is None or (policies := self.few_policies(box)) is None:
            return None
        return None if self.lister.suits(box) else Candidates(policies)

    def few_policies(self, box: Floats) -> Floats | None:
        """A group is a large MILP, while a cost is a small program."""
        low, high = self._oracle.planned(box[0]), self._oracle.planned(box[1])
        open_ = np.flatnonzero(low < high)
        if not (self.complete and self.integer[open_].all()):
            return None
        if np.log2(1 + (high - low)[open_]).sum() > np.log2(_FEW_POLICIES):
            return None
        values = list(product(*(np.arange(low[j], high[j] + 1) for j in open_)))
        decisions = np.tile(low, (len(values), 1))
        decisions[:, open_] = values
        return np.asarray(decisions[[*map(self.admissible, decisions)]] + 0.0)

    def serve_all(self, groups: list[Group], box: Floats, *limits: Any) -> Steps[list[Verdict]]:
        # On a set each group goes on from the tree of the last, which only our own oracle holds.
        own = len(groups) == 1 and not self.complete
        return (Kind.serve_all if own else LinearKind.serve_all)(self, groups, box, *limits)

    def relax_each(self, group: Group, box: Floats) -> list[Refuted]:
        if self._oracle.rows.flows or self._doubted:  # Each scenario then has a matrix of its own.
            return super().relax_each(group, box)
        relaxation = self._relaxation
        before, bounds = relaxation.work, relaxation.solve(box[0], group.points, box=box).costs
        self._meter.subproblems(np.subtract(relaxation.work, before), relaxation.entries)
        if self._doubted:
            return super().relax_each(group, box)
        return [Refuted(self._proven(b) - s) for b, s in zip(bounds, group.shift, strict=True)]
