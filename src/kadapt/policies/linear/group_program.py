"""Programs over several policies that share a first stage, each serving its own scenarios."""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends import Doubt, Program, Solution, Solver
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.policies.interface import Group

#: Up to this size, dense rows are quicker to build than sparse ones.
_DENSE_CELLS = 200_000


class GroupProgram:
    """Minimises the largest loss over a group, with `copies` copies of the second stage.

    The columns are the n variables, the second stage of each further copy, and the largest loss.
    A lone scenario has its cost as the objective instead, which solvers handle better.
    """

    def __init__(self, form: Form, solver: Solver, copies: int, integer: bool) -> None:
        self.form, self.solver = form, solver
        self.doubts: list[Doubt] = []
        solver.on_doubt = self.doubts.append
        second = np.flatnonzero(~form.first)
        self.size = form.n + (copies - 1) * len(second) + 1
        self.columns = np.tile(np.arange(form.n), (copies, 1))
        self.columns[1:, second] = np.arange(form.n, self.size - 1).reshape(copies - 1, len(second))
        self.origin = np.concatenate([np.arange(form.n), np.tile(second, copies - 1)])
        repeated = np.flatnonzero(abs(form.certain_matrix) @ ~form.first)
        parts = [self._spread(form.certain_matrix, 0)]
        parts += [self._spread(form.certain_matrix[repeated], copy) for copy in range(1, copies)]
        self._row_origin = rows = np.concatenate(
            [form.certain, np.tile(form.certain[repeated], copies - 1)]
        )
        self.integer = np.append(form.integer[self.origin] & integer, False)
        # The solver should accept what our own check accepts. Continuous variables would use up
        # such leeway and give ragged values, so only rows in integer variables get it.
        leeway = np.where(form.discrete & ~form.whole, 0.9 * form.row_slack, 0.0)
        self.row_lower, self.row_upper = form.row_lower - leeway, form.row_upper + leeway
        self.shared = Program(
            np.zeros(self.size),
            sparse.vstack(parts, format="csr") if copies > 1 else parts[0],
            self.row_lower[rows],
            self.row_upper[rows],
            np.append(form.lower[self.origin], 0.0),
            np.append(form.upper[self.origin], 0.0),
            self.integer,
        )
        self.transposed = self.shared.matrix.T
        solver.load(self.shared)
        self._group: Group | None = None

    def _spread(self, rows: sparse.csr_array, copy: int) -> sparse.csr_array:
        pattern = (rows.data, self.columns[copy][rows.indices], rows.indptr)
        return sparse.csr_array(pattern, shape=(rows.shape[0], self.size))

    def aim(self, group: Group) -> None:
        """Load a group's rows; `cost`, `offset`, `rows`, `low` and `high` then describe them."""
        if self._group is not None and all(
            np.array_equal(group[i], self._group[i]) for i in range(3)
        ):
            return
        self._group, form, count = group, self.form, len(group.points)
        lines, self.lone = len(form.lines), count == 1
        if count * lines * self.size <= _DENSE_CELLS:
            numbers = form.coefficients(group.points)
            dense = np.zeros((count, lines, self.size))
            for i, copy in enumerate(group.owner):
                dense[i][:, self.columns[copy]] = numbers[i, :, :-1]
            dense[:, -1, -1] = -1.0
            rows: Any = dense.reshape(-1, self.size)
            constant = numbers[:, :, -1]
        else:
            rows, constant = self._sparse_rows(group)
        self.low = (np.append(self.row_lower[form.uncertain], -np.inf) - constant).ravel()
        high = np.append(self.row_upper[form.uncertain], 0.0) - constant
        high[:, -1] += group.shift
        self.rows, self.high = rows, high.ravel()
        self.cost, self.offset = np.eye(1, self.size, self.size - 1)[0], 0.0
        if self.lone:
            top = rows[-1:] if isinstance(rows, np.ndarray) else rows[-1:].toarray()
            self.cost, self.offset = np.append(top[0, :-1], 0.0), -float(self.high[-1])
            self.rows, self.low, self.high = rows[:-1], self.low[:-1], self.high[:-1]
        self.solver.keep_rows(len(self.shared.row_lower))
        if len(self.low):
            self.solver.add_rows(self.rows, self.low, self.high)
        self.solver.set_cost(self.cost)

    def _sparse_rows(self, group: Group) -> tuple[sparse.csr_array, Floats]:
        each = [self.form.lines_at(point) for point in group.points]
        height = len(self.form.lines)
        entry = ([-1.0], ([height - 1], [self.size - 1]))
        epigraph = sparse.csr_array(entry, shape=(height, self.size))
        parts = [
            self._spread(lines[:, :-1], copy) + epigraph
            for lines, copy in zip(each, group.owner, strict=True)
        ]
        constants = [lines[:, -1:].toarray().ravel() for lines in each]
        return sparse.vstack(parts, format="csr"), np.array(constants)

    def widen(self, box: Floats) -> Floats:
        """Return bounds on all columns, given bounds on the n variables."""
        bounds = np.empty((2, self.size))
        bounds[:, :-1], bounds[:, -1] = box[:, self.origin], 0 if self.lone else (-np.inf, np.inf)
        return bounds

    def solve(self, bounds: Floats, **limits: Any) -> Solution:
        """Solve for the current group. Add `offset` to the values that it returns."""
        self.solver.set_bounds(bounds[0], bounds[1])
        return self.solver.solve(**limits)

    def relax(self, bounds: Floats) -> Solution:
        """Solve the LP for its bound alone, to which `offset` is to be added."""
        self.solver.set_bounds(bounds[0], bounds[1])
        return self.solver.relax()

    def explain(self, doubt: Doubt) -> str:
        """Say why the last solve is no proof, and what to rescale."""
        form = self.form
        lines = np.resize(np.append(form.uncertain, form.m), len(self.low))
        row = np.concatenate([self._row_origin, lines, [form.m]])[doubt.row]
        model = form.problem.model
        name = model.variables[self.origin[min(doubt.column, len(self.origin) - 1)]]
        where = "the objective" if row == form.m else f"row {model.rows[row]!r}"
        return (
            "The numbers are too badly scaled for the solver's answers to count as a proof. "
            f"Rescale {name!r} in {where} of {model.name}."
        )

    def decisions(self, x: Floats, bounds: Floats) -> Floats:
        """Return one rounded decision per copy."""
        x = np.clip(np.where(np.abs(x) < 1e-11, 0.0, x), bounds[0], bounds[1])[self.columns]
        return np.where(self.form.integer, np.round(x), x) + 0.0

    @property
    def entries(self) -> int:
        """The size of the current program."""
        return int(self.shared.matrix.nnz + self.rows.size + self.size)
