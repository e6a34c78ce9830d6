"""The oracle of a linear problem whose policies fix all variables."""

from functools import partial

from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.linear.enumerator import LinearEnumerator
from kadapt.oracles.linear.model_oracle import ModelOracle
from kadapt.oracles.linear.moves import LinearMoves
from kadapt.oracles.linear.relaxation import GuidingRelaxation
from kadapt.oracles.linear.separator import LinearSeparator
from kadapt.oracles.linear.strategy import LinearGroupSolver
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class LinearOracle(ModelOracle):
    """A policy's cost in a scenario is plain arithmetic."""

    def __init__(
        self, problem: Problem, run: Run, resources: Resources, known: Rows | None = None
    ) -> None:
        """A worker is given the rows that are `known` from opening the problem before."""
        rows = known or Rows(Form(problem, run.tolerance))
        dispatcher = Dispatcher(LinearGroupSolver, rows, resources)
        relaxation = GuidingRelaxation(dispatcher)
        super().__init__(dispatcher, relaxation, run, resources)
        self._meter = resources.meter
        self.enumerator = LinearEnumerator(dispatcher.solver, relaxation.lagrangians, resources)
        self.moves = LinearMoves(rows, resources)
        if self.space is not None:
            self.separator = LinearSeparator(rows.form, self.space, resources.meter)
        if isinstance(self.uncertainty, Scenarios):
            self.batches.blueprint = partial(type(self), problem, known=rows)
        if known is None:
            self._look_for_freezing()

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        lines = len(self._form.lines)
        pairs = len(decisions) * len(points)
        self._meter.count(lines / 2, pairs * (8 * lines + self._form.p // 8) / 2 + points.size)
        return self._form.costs(decisions, points)
