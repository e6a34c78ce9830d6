"""The oracle of a linear problem with adaptive variables."""

import numpy as np

from kadapt.adversary.space import Space
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.problem import Problem
from kadapt.oracles.adaptive.batches import ResumingBatches
from kadapt.oracles.adaptive.candidates import FewPolicies
from kadapt.oracles.adaptive.costs import CostTable
from kadapt.oracles.adaptive.enumerator import CutEnumerator
from kadapt.oracles.adaptive.group_solver import AdaptiveGroupSolver, Pairs
from kadapt.oracles.adaptive.relaxation import BunchedRelaxation
from kadapt.oracles.adaptive.separator import ConcaveSeparator, ConvexSeparator
from kadapt.oracles.adaptive.sets import refuse_unsolvable
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.linear.model_oracle import ModelOracle
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class AdaptiveOracle(ModelOracle):
    """A policy's cost in a scenario is the optimum over the adaptive variables."""

    _solver: AdaptiveGroupSolver

    def __init__(self, problem: Problem, run: Run, resources: Resources) -> None:
        rows = Rows(Form(problem, run.tolerance))
        dispatcher = Dispatcher(AdaptiveGroupSolver, rows, resources)
        super().__init__(dispatcher, BunchedRelaxation(dispatcher, run), run, resources)
        self._look_for_freezing()
        self.adaptive = table = CostTable(dispatcher, resources)
        if self.space is None:
            self.enumerator = CutEnumerator(self._solver, self.points, table, resources)
            self.candidates = FewPolicies(rows, self.enumerator)
        else:
            self.batches = ResumingBatches(dispatcher, resources.workers)
            self._open_set(self.space, run, resources)

    def _open_set(self, space: Space, run: Run, resources: Resources) -> None:
        form = self._form
        refuse_unsolvable(form)
        planned = ~form.first & ~form.adaptive & (self.box[0] < self.box[1])
        self.policies_differ = bool(planned.any())
        self.two_stage_is_cheap = not self.policies_differ
        if len(form.uncertain):
            self.separator = ConvexSeparator(form, space, run, resources, self.costs)
            # The adaptive variables follow the scenario by themselves, and whole ones cannot.
            self.separator.varies = bool((planned & ~form.integer).any())
        else:
            self.separator = ConcaveSeparator(self._solver, space, resources.meter)

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        costs = [self._solver.costs(Pairs(decision, points)).costs for decision in decisions]
        return np.array(costs).reshape(len(decisions), len(points))
