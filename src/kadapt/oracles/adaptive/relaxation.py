"""The LP relaxations of many scenarios at once, by bunching."""

import numpy as np

from kadapt.backends import NumericalFailure, Solver, open_solver
from kadapt.backends.subproblem import Subproblem
from kadapt.model.arrays import Floats
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.linear.relaxation import LpRelaxation
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Refuted
from kadapt.runtime.run import Run


class BunchedRelaxation(LpRelaxation):
    """Solves each scenario's LP by itself only where bunching is weaker, or has failed."""

    def __init__(self, dispatcher: Dispatcher[GroupSolver], run: Run) -> None:
        super().__init__(dispatcher)
        self._run = run
        self._failed = False
        every = np.ones(self._form.n, bool)
        self._lp = Subproblem(self._form, every, self._open_solver, integer=False)

    def _open_solver(self) -> Solver:
        solver = open_solver(self._run.solver, self._run.clock, self._run.seed)
        solver.on_failure = self._note_failure
        return solver

    def _note_failure(self, _: NumericalFailure) -> None:
        self._failed = True

    def bound_each(self, group: Group, box: Floats) -> list[Refuted]:
        # With flows each scenario has big-Ms, and so a matrix, of its own.
        if self._rows.flows is None and not self._failed:
            before = self._lp.work
            costs = self._lp.solve(box[0], group.points, box=box).costs
            self._programs.meter.subproblems(np.subtract(self._lp.work, before), self._lp.entries)
            if not self._failed:
                return self._loss_bounds(costs, group)
        return super().bound_each(group, box)
