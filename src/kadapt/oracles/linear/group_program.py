"""Programs over several policies that share a first stage, each serving its own scenarios."""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends import NumericalFailure, Program, Solution, Solver
from kadapt.backends.trust import diagnose
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.oracles.interface import Group
from kadapt.oracles.linear.flows import Flows
from kadapt.oracles.linear.links import Links

#: Up to this size, dense rows are quicker to build than sparse ones.
_DENSE_CELLS = 200_000
_LEAST_M = 0.01
#: The fields of a group that a program depends on.
_AIMED = ("points", "shift", "owner", "weights", "caps")


def copies_for(form: Form, group: Group) -> tuple[int, ...]:
    """Return the policy behind each copy of the second stage that a group needs."""
    return tuple(group.owner.tolist() if form.adaptive.any() else range(group.owner.max() + 1))


class GroupProgram:
    """Minimises the largest loss over a group, with a copy of the second stage for each `owner`.

    With adaptive variables each scenario has a copy, and those of one owner share their planned
    variables: this is the extensive form. The columns are the n variables, those that each further
    copy adds, and the largest loss. A lone scenario has its cost as the objective instead, which
    solvers handle better, and a group with weights their sum. A program with `links` is for bounds
    only.
    """

    def __init__(
        self,
        form: Form,
        solver: Solver,
        owners: tuple[int, ...],
        integer: bool,
        flows: Flows | None = None,
        links: Links | None = None,
    ) -> None:
        self.form, self.solver, self._flows = form, solver, flows
        self.doubts: list[NumericalFailure] = []
        solver.on_failure = self.doubts.append
        self.columns = np.tile(np.arange(form.n), (len(owners), 1))
        origin, rows = [self.columns[0]], [np.arange(len(form.certain))]
        for copy, owner in enumerate(owners[1:], 1):
            fresh = ~form.first if (leader := owners.index(owner)) == copy else form.adaptive
            self.columns[copy] = self.columns[leader]
            self.columns[copy, fresh] = sum(map(len, origin)) + np.arange(fresh.sum())
            origin.append(np.flatnonzero(fresh))
            rows.append(np.flatnonzero(abs(form.certain_matrix) @ fresh))
        self.origin = np.concatenate(origin)
        self.size, copies = len(self.origin) + 1, len(owners)
        parts = [self._spread(form.certain_matrix, 0)]
        parts += [self._spread(form.certain_matrix[rows[i]], i) for i in range(1, copies)]
        self.row_origin = form.certain[np.concatenate(rows)]
        self.integer = np.append(form.integer[self.origin] & integer, False)
        self.row_lower, self.row_upper = form.row_lower - form.leeway, form.row_upper + form.leeway
        self.shared = Program(
            np.zeros(self.size),
            sparse.vstack(parts, format="csr") if copies > 1 else parts[0],
            self.row_lower[self.row_origin],
            self.row_upper[self.row_origin],
            np.append(form.lower[self.origin], 0.0),
            np.append(form.upper[self.origin], 0.0),
            self.integer,
        )
        self.transposed = self.shared.matrix.T
        self._ceiling = np.full(self.size, np.inf)
        self._lasting_rows = len(self.row_origin)
        if flows is None:
            solver.load(self.shared)
            if links is not None:
                side = np.tile(links.side, copies)
                spread = [self._spread(links.matrix, copy) for copy in range(copies)]
                solver.add_rows(sparse.vstack(spread, format="csr"), side - np.inf, side)
                self._lasting_rows += len(side)
        else:
            cells, starts = self.shared.entries(), np.cumsum([0, *map(len, rows)])
            keys = cells.row * self.size + cells.column
            order = np.argsort(keys)
            switched = [
                at + np.searchsorted(own, flows.rows) for at, own in zip(starts, rows, strict=False)
            ]
            wanted = np.array(switched) * self.size + self.columns[:, flows.switches]
            self._big_ms = order[np.searchsorted(keys, wanted, sorter=order)]
        self._group: Group | None = None

    def _spread(self, rows: sparse.csr_array, copy: int) -> sparse.csr_array:
        pattern = (rows.data, self.columns[copy][rows.indices], rows.indptr)
        return sparse.csr_array(pattern, shape=(rows.shape[0], self.size))

    def aim(self, group: Group) -> None:
        """Load a group's rows; `cost`, `offset`, `rows`, `low` and `high` then describe them."""
        if self._group is not None and all(
            np.array_equal(getattr(group, name), getattr(self._group, name)) for name in _AIMED
        ):
            return
        self._group, form, count = group, self.form, len(group.points)
        lines, self.lone = len(form.lines), count == 1 and group.weights is None
        self._summed = self.lone or group.weights is not None
        self._line_origin = np.tile(np.append(form.uncertain, form.m), count)
        self.copy_of = np.arange(count) if form.adaptive.any() else group.owner
        if count * lines * self.size <= _DENSE_CELLS:
            numbers = form.coefficients(group.points)
            dense = np.zeros((count, lines, self.size))
            for i, copy in enumerate(self.copy_of):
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
        if group.weights is not None:
            self._weigh(group.weights, np.inf if group.caps is None else group.caps)
        elif self.lone:
            top = rows[-1:] if isinstance(rows, np.ndarray) else rows[-1:].toarray()
            self.cost, self.offset = np.append(top[0, :-1], 0.0), -float(self.high[-1])
            self.rows, self.low, self.high = rows[:-1], self.low[:-1], self.high[:-1]
        elif form.adaptive.any():
            self._move_common_costs(lines)
        self._cells = self.rows.size
        if isinstance(self.rows, np.ndarray) and not form.adaptive.any():
            self._cells = np.count_nonzero(self.rows) + self.rows.size // 16
        if self._flows is None:
            self.solver.keep_rows(self._lasting_rows)
        else:
            self._load_tightened(self._flows, group)
        if len(self.low):
            self.solver.add_rows(self.rows, self.low, self.high)
        self.solver.set_cost(self.cost)

    def _weigh(self, weights: Floats, caps: Floats | float) -> None:
        """Make the objective the weighted sum of the cost rows, and keep those that have a cap."""
        costs = np.flatnonzero(self._line_origin == self.form.m)
        self.cost = np.append((weights @ self.rows[costs])[:-1], 0.0)
        self.offset = -float(weights @ self.high[costs])
        self.high[costs] += caps
        kept = np.flatnonzero((self.low > -np.inf) | (self.high < np.inf))
        self.rows, self.low, self.high = self.rows[kept], self.low[kept], self.high[kept]
        self._line_origin = self._line_origin[kept]

    def _move_common_costs(self, lines: int) -> None:
        """Put the costs that all copies share into the objective, where solvers can use them."""
        line, shared = self.form.lines[-1], (self.columns == self.columns[0]).all(axis=0)
        shared[line.columns[line.columns < self.form.n]] = False
        self.cost[: self.form.n] = line.base[:-1] * shared
        rows = sparse.coo_array(self.rows)
        rows.data[(rows.row % lines == lines - 1) & np.isin(rows.col, np.flatnonzero(shared))] = 0
        rows.eliminate_zeros()
        self.rows = rows.tocsr()

    def _load_tightened(self, flows: Flows, group: Group) -> None:
        carried, enough = zip(*map(flows.limits, group.points), strict=True)
        matrix = self.shared.matrix.copy()
        given = matrix.data[self._big_ms]
        # A tiny M would only make the program badly scaled.
        matrix.data[self._big_ms] = np.sign(given) * np.minimum(
            np.abs(given), np.maximum(enough, _LEAST_M)
        )
        self._ceiling[self.columns[:, flows.arcs]] = carried
        self.solver.load(self.shared._replace(matrix=matrix))

    def _sparse_rows(self, group: Group) -> tuple[sparse.csr_array, Floats]:
        each = [self.form.lines_at(point) for point in group.points]
        height = len(self.form.lines)
        entry = ([-1.0], ([height - 1], [self.size - 1]))
        epigraph = sparse.csr_array(entry, shape=(height, self.size))
        parts = [
            self._spread(lines[:, :-1], copy) + epigraph
            for lines, copy in zip(each, self.copy_of, strict=True)
        ]
        constants = [lines[:, -1:].toarray().ravel() for lines in each]
        return sparse.vstack(parts, format="csr"), np.array(constants)

    def widen(self, box: Floats) -> Floats:
        """Return bounds on all columns, given bounds on the n variables."""
        bounds = np.empty((2, self.size))
        bounds[:, :-1] = box[:, self.origin]
        bounds[:, -1] = 0 if self._summed else (-np.inf, np.inf)
        np.minimum(bounds[1], self._ceiling, out=bounds[1])
        return bounds

    def solve(self, bounds: Floats, **limits: Any) -> Solution:
        """Solve for the current group. Add `offset` to the values that it returns."""
        self.solver.set_bounds(bounds[0], bounds[1])
        return self.solver.solve(**limits)

    def relax(self, bounds: Floats) -> Solution:
        """Solve the LP for its bound alone, to which `offset` is to be added."""
        self.solver.set_bounds(bounds[0], bounds[1])
        return self.solver.relax()

    def worst_scaled(self) -> NumericalFailure:
        """Point to the number that is likeliest to be behind a wrong answer."""
        return diagnose(self.solver.program.entries_and_costs())

    def explain(self, doubt: NumericalFailure) -> str:
        """Say why the last solve is no proof, and what to rescale."""
        form = self.form
        lines = self._line_origin[: len(self.low)]
        row = np.concatenate([self.row_origin, lines, [form.m]])[doubt.row]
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
        linked = self._lasting_rows - len(self.row_origin)
        return int(self.shared.matrix.nnz + self._cells + self.size + 6 * linked)
