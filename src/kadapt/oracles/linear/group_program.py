"""Programs over several policies with a common first stage, each serving its own scenarios."""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends import NumericalFailure, Program, Solution, Solver
from kadapt.backends.trust import diagnose
from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form
from kadapt.oracles.linear.flows import Flows
from kadapt.oracles.linear.links import Links
from kadapt.oracles.questions import AnyGroup, WeightedGroup
from kadapt.oracles.verdicts import BADLY_SCALED

#: Up to this size, dense rows are quicker to build than sparse ones.
_DENSE_CELLS = 200_000
#: With adaptive variables, up to this many zeros in dense rows count towards the work of a solve.
_COUNTED_ZEROS = 10_000
#: A big-M is never tightened below this, which would only make the program badly scaled.
_LEAST_M = 0.01


def copies_for(form: Form, group: AnyGroup) -> tuple[int, ...]:
    """Return the policy behind each copy of the second stage that a group needs."""
    return tuple(group.owner.tolist() if form.adaptive.any() else range(group.owner.max() + 1))


def copy_of(form: Form, group: AnyGroup) -> Ints:
    """Return the copy of the second stage that serves each scenario."""
    return np.arange(len(group.points)) if form.adaptive.any() else group.owner


def _same_rows(one: AnyGroup, other: AnyGroup) -> bool:
    """Whether two groups make the same program."""
    if type(one) is not type(other):
        return False
    fields = set(one._fields) - {"numbers", "gap", "near"}
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in fields)


class GroupProgram:
    """Minimises a group's loss, with a copy of the second stage for each of the `owners`.

    With adaptive variables each scenario has a copy, and those of one owner have the same planned
    variables: this is the extensive form. The columns are the n variables, those that each further
    copy adds, and the largest loss. A lone scenario has its cost as the objective instead, which
    solvers handle better, and a weighted group has its sum. A program with `links` is for bounds
    only.

    Attributes:
        columns: For each copy, the column of each variable.
        origin: The variable behind each column, apart from the last.
        shared: The part of the program that is the same for all groups: the certain rows.
        failures: The numerical failures of the solves since this list was cleared.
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
        self.form = form
        self.solver = solver
        self._flows = flows
        self._group: AnyGroup | None = None
        self.failures: list[NumericalFailure] = []
        solver.on_failure = self.failures.append

        rows = self._lay_out(owners)
        parts = [self._spread(form.certain_matrix, 0)]
        parts += [self._spread(form.certain_matrix[rows[i]], i) for i in range(1, len(owners))]
        self.row_origin = form.certain[np.concatenate(rows)]
        self.row_lower = form.row_lower - form.leeway
        self.row_upper = form.row_upper + form.leeway
        self.shared = Program(
            np.zeros(self.size),
            sparse.vstack(parts, format="csr") if len(parts) > 1 else parts[0],
            self.row_lower[self.row_origin],
            self.row_upper[self.row_origin],
            np.append(form.lower[self.origin], 0.0),
            np.append(form.upper[self.origin], 0.0),
            np.append(form.integer[self.origin] & integer, False),
        )
        self.transposed = self.shared.matrix.T
        self._most_flow = np.full(self.size, np.inf)
        self._lasting_rows = len(self.row_origin)
        if flows is not None:  # Each group then loads a matrix of its own.
            self._big_ms = self._find_big_ms(flows, rows)
            return
        solver.load(self.shared)
        if links is not None:
            side = np.tile(links.side, len(owners))
            spread = [self._spread(links.matrix, copy) for copy in range(len(owners))]
            solver.add_rows(sparse.vstack(spread, format="csr"), side - np.inf, side)
            self._lasting_rows += len(side)

    def _lay_out(self, owners: tuple[int, ...]) -> list[Ints]:
        """Give each copy its columns, and return the certain rows that hold its new ones.

        A policy's first copy has a whole second stage of its own. Its later copies differ from that
        one in the adaptive variables alone.
        """
        form = self.form
        self.columns = np.tile(np.arange(form.n), (len(owners), 1))
        origin = [self.columns[0]]
        rows = [np.arange(len(form.certain))]
        for copy in range(1, len(owners)):
            leader = owners.index(owners[copy])
            fresh = ~form.first if leader == copy else form.adaptive
            self.columns[copy] = self.columns[leader]
            self.columns[copy, fresh] = sum(map(len, origin)) + np.arange(fresh.sum())
            origin.append(np.flatnonzero(fresh))
            rows.append(np.flatnonzero(abs(form.certain_matrix) @ fresh))
        self.origin = np.concatenate(origin)
        self.size = len(self.origin) + 1
        return rows

    def _find_big_ms(self, flows: Flows, rows: list[Ints]) -> Ints:
        """Return for each copy and switch where its coefficient lies in the matrix's data."""
        cells = self.shared.entries()
        keys = cells.row * self.size + cells.column
        order = np.argsort(keys)
        starts = np.cumsum([0, *map(len, rows[:-1])])
        switched_rows = [
            start + np.searchsorted(own, flows.rows)
            for start, own in zip(starts, rows, strict=True)
        ]
        wanted = np.array(switched_rows) * self.size + self.columns[:, flows.switches]
        return order[np.searchsorted(keys, wanted, sorter=order)]

    def _spread(self, rows: sparse.csr_array, copy: int) -> sparse.csr_array:
        """Return rows over the n variables as rows over the columns of one copy."""
        pattern = (rows.data, self.columns[copy][rows.indices], rows.indptr)
        return sparse.csr_array(pattern, shape=(rows.shape[0], self.size))

    def aim(self, group: AnyGroup) -> None:
        """Load a group's rows; `cost`, `offset`, `rows`, `low` and `high` then describe them."""
        if self._group is not None and _same_rows(group, self._group):
            return
        self._group = group
        form = self.form
        self._write_lines(group)

        # So far the objective is the largest loss. The other objectives replace it.
        self.lone = len(group.points) == 1 and not isinstance(group, WeightedGroup)
        self._summed = self.lone or isinstance(group, WeightedGroup)
        if isinstance(group, WeightedGroup):
            self._weigh(group.weights, group.most_costs)
        elif self.lone:
            self._make_cost_the_objective()
        elif form.adaptive.any():
            self._move_common_costs(len(form.lines))

        self._cells = self.rows.size
        if isinstance(self.rows, np.ndarray) and not form.adaptive.any():
            self._cells = np.count_nonzero(self.rows) + self.rows.size // 16
        elif isinstance(self.rows, np.ndarray):
            self._cells = min(self._cells, np.count_nonzero(self.rows) + _COUNTED_ZEROS)
        if self._flows is None:
            self.solver.keep_rows(self._lasting_rows)
        else:
            self._load_tightened(self._flows, group)
        if len(self.low):
            self.solver.add_rows(self.rows, self.low, self.high)
        self.solver.set_cost(self.cost)

    def _write_lines(self, group: AnyGroup) -> None:
        """Give each scenario its uncertain rows, and last a row that bounds its loss."""
        form, count = self.form, len(group.points)
        dense = count * len(form.lines) * self.size <= _DENSE_CELLS
        rows, constant = self._dense_rows(group) if dense else self._sparse_rows(group)
        low = np.append(self.row_lower[form.uncertain], -np.inf) - constant
        high = np.append(self.row_upper[form.uncertain], 0.0) - constant
        high[:, -1] += group.shift
        self.rows: Any = rows
        self.low = low.ravel()
        self.high = high.ravel()
        self.cost = np.eye(1, self.size, self.size - 1)[0]
        self.offset = 0.0
        self._line_origin = np.tile(np.append(form.uncertain, form.m), count)

    def _make_cost_the_objective(self) -> None:
        """Turn the only cost row, which is the last, into the objective."""
        top = self.rows[-1:] if isinstance(self.rows, np.ndarray) else self.rows[-1:].toarray()
        self.cost = np.append(top[0, :-1], 0.0)
        self.offset = -float(self.high[-1])
        self._keep_lines(slice(-1))

    def _keep_lines(self, kept: Ints | slice) -> None:
        self.rows = self.rows[kept]
        self.low = self.low[kept]
        self.high = self.high[kept]
        self._line_origin = self._line_origin[kept]

    def _weigh(self, weights: Floats, caps: Floats) -> None:
        """Make the objective the weighted sum of the cost rows, and keep those that have a cap."""
        costs = np.flatnonzero(self._line_origin == self.form.m)
        self.cost = np.append((weights @ self.rows[costs])[:-1], 0.0)
        self.offset = -float(weights @ self.high[costs])
        self.high[costs] += caps
        self._keep_lines(np.flatnonzero((self.low > -np.inf) | (self.high < np.inf)))

    def _move_common_costs(self, lines: int) -> None:
        """Put the costs that all copies have in common into the objective, which helps solvers."""
        line = self.form.lines[-1]
        shared = (self.columns == self.columns[0]).all(axis=0)
        shared[line.columns[line.columns < self.form.n]] = False
        self.cost[: self.form.n] = line.base[:-1] * shared
        rows = sparse.coo_array(self.rows)
        rows.data[(rows.row % lines == lines - 1) & np.isin(rows.col, np.flatnonzero(shared))] = 0
        rows.eliminate_zeros()
        self.rows = rows.tocsr()

    def _load_tightened(self, flows: Flows, group: AnyGroup) -> None:
        """Load the certain rows, with each big-M no larger than its scenario needs."""
        carried, enough = zip(*map(flows.limits, group.points), strict=True)
        matrix = self.shared.matrix.copy()
        given = matrix.data[self._big_ms]
        tightened = np.minimum(np.abs(given), np.maximum(enough, _LEAST_M))
        matrix.data[self._big_ms] = np.sign(given) * tightened
        self._most_flow[self.columns[:, flows.arcs]] = carried
        self.solver.load(self.shared._replace(matrix=matrix))

    def _dense_rows(self, group: AnyGroup) -> tuple[Floats, Floats]:
        """Return the scenarios' lines over the columns, and their constants."""
        numbers = self.form.coefficients(group.points)
        rows = np.zeros((len(group.points), len(self.form.lines), self.size))
        for i, copy in enumerate(copy_of(self.form, group)):
            rows[i][:, self.columns[copy]] = numbers[i, :, :-1]
        rows[:, -1, -1] = -1.0
        return rows.reshape(-1, self.size), numbers[:, :, -1]

    def _sparse_rows(self, group: AnyGroup) -> tuple[sparse.csr_array, Floats]:
        """As `_dense_rows`, for a large program."""
        each = [self.form.lines_at(point) for point in group.points]
        height = len(self.form.lines)
        entry = ([-1.0], ([height - 1], [self.size - 1]))
        epigraph = sparse.csr_array(entry, shape=(height, self.size))
        parts = [
            self._spread(lines[:, :-1], copy) + epigraph
            for lines, copy in zip(each, copy_of(self.form, group), strict=True)
        ]
        constants = [lines[:, -1:].toarray().ravel() for lines in each]
        return sparse.vstack(parts, format="csr"), np.array(constants)

    def widen(self, box: Floats) -> Floats:
        """Return bounds on all columns, given bounds on the n variables."""
        bounds = np.empty((2, self.size))
        bounds[:, :-1] = box[:, self.origin]
        bounds[:, -1] = 0 if self._summed else (-np.inf, np.inf)
        np.minimum(bounds[1], self._most_flow, out=bounds[1])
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

    def explain(self, failure: NumericalFailure) -> str:
        """Say why the last solve is no proof, and what to rescale."""
        form = self.form
        row = np.concatenate([self.row_origin, self._line_origin, [form.m]])[failure.row]
        model = form.problem.model
        name = model.variables[self.origin[min(failure.column, len(self.origin) - 1)]]
        where = "the objective" if row == form.m else f"row {model.rows[row]!r}"
        return f"{BADLY_SCALED} Rescale {name!r} in {where} of {model.name}."

    def decisions(self, x: Floats, bounds: Floats) -> Floats:
        """Return one rounded decision per copy."""
        x = np.where(np.abs(x) < 1e-11, 0.0, x)
        x = np.clip(x, bounds[0], bounds[1])[self.columns]
        return np.where(self.form.integer, np.round(x), x) + 0.0

    @property
    def entries(self) -> int:
        """The size of the current program."""
        linked = self._lasting_rows - len(self.row_origin)
        return int(self.shared.matrix.nnz + self._cells + self.size + 6 * linked)
