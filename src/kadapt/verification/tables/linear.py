"""A linear problem on a table, in plain programs without big-Ms."""

from functools import cached_property

import numpy as np
from scipy import sparse

from kadapt.backends import Program, Solver, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import LARGE, ROUNDING, SOLVER
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.plan import Plan, decisions_of
from kadapt.runtime.run import Run
from kadapt.verification.tables.table import Groups, LossTable

#: The share of a row's tolerance that a proof allows. It covers rounding, and stays within what
#: the search allows.
_ROW_SHARE = 0.25
#: The clock is read after about so many values of variables have been tried in a scenario.
_CELLS = 20_000_000


class LinearTable(LossTable):
    """Fixed and adaptive policies alike. Its own programs go to the named solver."""

    def __init__(self, arithmetic: Arithmetic, run: Run, solver: str | None = None) -> None:
        problem = arithmetic.problem
        assert isinstance(problem.uncertainty, Scenarios)
        super().__init__(problem.uncertainty, arithmetic.sign, bool(problem.first_stage.any()))
        self.arithmetic = arithmetic
        self.tolerances = arithmetic.tolerances
        self._run = run
        self._name = solver or run.solver
        self._blocks: dict[int, tuple[sparse.coo_array, Floats, Floats, float]] = {}

    @cached_property
    def _solver(self) -> Solver:
        return open_solver(self._name, self._run.clock, self._run.seed)

    def slack(self, value: float) -> float:
        return self.arithmetic.slack(value)

    def losses(self, plan: Plan, points: Floats) -> Floats:
        decisions = decisions_of(plan, self.arithmetic.problem)
        size = max(1, _CELLS // (len(decisions) * self.arithmetic.model.matrix.shape[1]))
        parts = []
        for start in range(0, len(points), size):
            self._run.clock.check()
            parts.append(self.arithmetic.losses(decisions, points[start : start + size]))
        return np.hstack(parts)

    def _solve(self, point: Floats, cutoff: float) -> float:
        self._run.clock.check()
        model = self.arithmetic.model
        unit = self.arithmetic.scale[-1]
        at = self.arithmetic.at(point)
        scaled_cutoff = cutoff / unit - at.offset
        program = Program(at.cost, at.matrix, at.row_lower, at.row_upper, model.lower, model.upper)
        self._solver.load(program)
        if self._solver.relax().bound >= scaled_cutoff:
            return np.inf
        self._solver.load(program._replace(integer=model.integer))
        found = self._solver.solve(cutoff=scaled_cutoff, heuristics=False)
        if found.status == "limit":
            raise Stopped
        own = -np.inf if found.status == "unbounded" else found.objective
        return float((own + at.offset) * unit)

    def _block(self, s: int) -> tuple[sparse.coo_array, Floats, Floats, float]:
        """Return a scenario's scaled rows with the loss last, their sides, and its constant."""
        if s not in self._blocks:
            arithmetic = self.arithmetic
            at = arithmetic.at(self.scenarios.points[s])
            # A continuous variable would turn a row's tolerance into a better loss.
            whole = abs(at.matrix) @ ~arithmetic.model.integer == 0
            room = _ROW_SHARE * whole * arithmetic.allowed / arithmetic.scale[:-1]
            ends = np.nan_to_num([at.row_lower, at.row_upper], posinf=0, neginf=0)
            rounding = ROUNDING * np.abs(ends).max(axis=0)
            room = np.maximum(room, rounding * (rounding > SOLVER))
            rows = sparse.coo_array(sparse.vstack([at.matrix, sparse.csr_array(at.cost[None])]))
            self._blocks[s] = rows, at.row_lower - room, at.row_upper + room, at.offset
        return self._blocks[s]

    def serve(self, groups: Groups, limits: Floats, points: Floats) -> Floats | None:
        program, policies = self._extensive_form(groups, limits)
        self._solver.load(program)
        found = self._solver.solve(good_enough=0.0, heuristics=False)
        if found.status == "infeasible":
            return None
        if found.x is None:
            raise Stopped
        assert program.integer is not None
        x = np.where(program.integer, found.x.round(), found.x)
        planned = x[policies] * ~self.arithmetic.problem.adaptive
        return self.arithmetic.losses(planned, points)

    def _extensive_form(self, groups: Groups, limits: Floats) -> tuple[Program, Ints]:
        """Return one MILP for all groups, and for each group the columns of its variables.

        It has one copy of the first stage, one of the planned variables for each group, and one of
        the adaptive variables for each scenario. Column 0 is the largest excess of a loss over its
        limit. That may not be positive, so minimising it only steers the solver.
        """
        arithmetic = self.arithmetic
        problem = arithmetic.problem
        model = arithmetic.model
        m, n = model.matrix.shape
        variables = [-1]  # The model's variable in each column; -1 is the excess.
        columns = np.zeros(n, dtype=int)  # The column of each variable's latest copy.

        def copy(mask: Bools) -> None:
            columns[mask] = len(variables) + np.arange(mask.sum())
            variables.extend(np.flatnonzero(mask))

        # A row that is the same in all scenarios of a group is written for the first one only.
        varies = abs(model.matrix) @ problem.adaptive > 0
        varies[arithmetic.moving] = True
        cells = []
        sides = []
        policies = []
        height = 0
        copy(problem.first_stage)
        for group in groups:
            copy(~problem.first_stage & ~problem.adaptive)
            for s in group:
                self._run.clock.check()
                copy(problem.adaptive)
                rows, low, high, constant = self._block(s)
                most = limits[s] / arithmetic.scale[-1] - constant
                needed = np.append(varies | (s == group[0]), True)
                place = height + np.cumsum(needed) - 1
                used = needed[rows.row]
                cells.append((rows.data[used], place[rows.row[used]], columns[rows.col[used]]))
                cells.append((-np.ones(1), place[m:], np.zeros(1, dtype=int)))  # Less the excess.
                sides.append(np.array([np.append(low, -np.inf), np.append(high, most)])[:, needed])
                height += needed.sum()
            policies.append(columns.copy())

        values, row, column = map(np.concatenate, zip(*cells, strict=True))
        matrix = sparse.csr_array((values, (row, column)), (height, len(variables)))
        low, high = np.hstack(sides)
        cost = np.eye(1, len(variables))[0]
        lower = np.append(model.lower, -LARGE / 10)[variables]
        upper = np.append(model.upper, 0)[variables]
        integer = np.append(model.integer, False)[variables]
        return Program(cost, matrix, low, high, lower, upper, integer), np.array(policies)
