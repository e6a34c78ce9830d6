"""A problem as the algorithms see it: scaled, with small big-Ms, and always minimised."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.big_ms import Rows, without_big_ms
from kadapt.model.problem import Problem, additive
from kadapt.model.scaling import row_sizes
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import FINITE, ROUNDING, Tolerances

_DENSE_CELLS = 40_000


class Line(NamedTuple):
    """One uncertain row: `base @ (z, 1) + (z, 1)[columns] @ block @ ξ[parameters]`."""

    base: Floats
    columns: Ints
    parameters: Ints
    block: Floats | sparse.csr_array


class Form:
    """The scaled minimisation form of a problem. A cost times `unit` is the model's value.

    A *decision* z holds all n variables, first stage included. Row i < m requires
    `row_lower[i] <= a_i(ξ) @ (z, 1) <= row_upper[i]`, and row m is the cost.

    Attributes:
        base: The (m + 1) × (n + 1) coefficients at ξ = 0.
        terms: What ξ adds to `base`.
        uncertain: The rows i < m that depend on ξ.
        certain: The other rows.
        adapting: Which of those hold an adaptive variable.
        lines: The uncertain rows in that order, then the cost.
        row_slack: The violation that each row is allowed.
        discrete: The rows in integer variables only.
        whole: Those of them that are certain and have integer data.
        leeway: The violation that solvers are allowed, so as to accept what our own check does.
    """

    def __init__(self, problem: Problem, tolerance: float | None = None) -> None:
        model, terms = additive(problem)
        self.problem = problem
        self.uncertainty = problem.uncertainty
        self.m, self.n = m, n = model.matrix.shape
        self.p = len(self.uncertainty.names)
        finite = isinstance(self.uncertainty, Scenarios) or bool(
            np.all(getattr(self.uncertainty, "integer", False))
        )
        self.integer: Bools = model.integer
        self.first: Bools = problem.first_stage
        self.adaptive: Bools = problem.adaptive
        scale, rounding = row_sizes(model, terms, self.uncertainty)
        self.tolerances = Tolerances.choose(
            finite=finite, tolerance=tolerance, rounding=rounding[m] / scale[m]
        )
        self.unit = float(-scale[m] if model.maximize else scale[m])
        factor = 1 / np.append(scale[:m], self.unit)
        self.row_slack: Floats = self.tolerances.rows + rounding[:m] * factor[:m]
        # A right-hand side moves to the left, into the constant's column.
        signed = np.where((terms.row < m) & (terms.column == n), -1, 1) * terms.coefficient
        self.terms = terms._replace(coefficient=signed * factor[terms.row])

        rows = sparse.hstack([model.matrix, sparse.csr_array((m, 1))])
        base = sparse.vstack([rows, sparse.csr_array([[*model.cost, model.offset]])]).tocsr()
        whole = [np.ceil(model.lower - FINITE), np.floor(model.upper + FINITE)]
        scaled = Rows(
            sparse.csr_array(sparse.diags_array(factor) @ base),
            model.row_lower * factor[:m],
            model.row_upper * factor[:m],
            np.where(self.integer, whole, [model.lower, model.upper]),
        )
        self.base, self.row_lower, self.row_upper, (self.lower, self.upper) = without_big_ms(
            scaled, self.terms, self.uncertainty.ranges, self.row_slack, self.integer
        )
        sides = np.abs([self.row_lower, self.row_upper])

        self.uncertain: Ints = np.unique(terms.row[terms.row < m])
        self.certain: Ints = np.setdiff1d(np.arange(m), self.uncertain)
        self.certain_matrix = self.base[self.certain][:, :n]
        self.adapting: Bools = abs(self.certain_matrix) @ self.adaptive > 0
        touched = terms.row[np.append(~self.integer, False)[terms.column]]
        self.discrete: Bools = abs(model.matrix) @ ~self.integer == 0
        self.discrete[touched[touched < m]] = False
        ragged = self.base[:m]
        ragged.data = ragged.data % 1
        self.whole: Bools = self.discrete & (ragged.sum(axis=1) == 0)
        self.whole &= (np.where(np.isfinite(sides), sides, 0) % 1 == 0).all(axis=0)
        self.whole[self.uncertain] = False
        # Continuous variables would use up any leeway, and get ragged values.
        self.leeway: Floats = np.where(self.discrete & ~self.whole, 0.9 * self.row_slack, 0.0)
        self.lines = [self._line(row) for row in (*self.uncertain, m)]
        self._index_cells()

    def _line(self, row: int) -> Line:
        mine = slice(*np.searchsorted(self.terms.row, [row, row + 1]))
        columns, j = np.unique(self.terms.column[mine], return_inverse=True)
        parameters, p = np.unique(self.terms.parameter[mine], return_inverse=True)
        shape = (len(columns), len(parameters))
        block = sparse.csr_array((self.terms.coefficient[mine], (j, p)), shape=shape)
        dense = shape[0] * shape[1] <= _DENSE_CELLS
        base = self.base[[row]].toarray().ravel()
        return Line(base, columns, parameters, block.toarray() if dense else block)

    def _index_cells(self) -> None:
        """Fix one sparsity pattern for all ξ, so that `lines_at` is a single product."""
        base, width = self.base.tocoo(), self.n + 1
        known = base.row.astype(np.int64) * width + base.col
        moving = self.terms.row * width + self.terms.column
        cells = np.union1d(known, moving)
        self._values = np.zeros(len(cells))
        self._values[np.searchsorted(cells, known)] = base.data
        self._slopes = sparse.csr_array(
            (self.terms.coefficient, (np.searchsorted(cells, moving), self.terms.parameter)),
            shape=(len(cells), self.p),
        )
        self._row, self._column = np.divmod(cells, width)

    def at(self, point: Floats) -> sparse.csr_array:
        """Return `base` at one ξ."""
        values = self._values + self._slopes @ point
        return sparse.csr_array((values, (self._row, self._column)), shape=self.base.shape)

    def lines_at(self, point: Floats) -> sparse.csr_array:
        """Return the lines' n + 1 coefficients at one ξ, as a sparse matrix."""
        return self.at(point)[np.append(self.uncertain, self.m)]

    def coefficients(self, points: Floats) -> Floats:
        """Return every line's n + 1 coefficients at every point: points × lines × (n + 1)."""
        base, cells, slopes = self._stacked_lines
        result = np.tile(base.ravel(), (len(points), 1))
        result[:, cells] += (slopes @ points.T).T
        return result.reshape(len(points), *base.shape)

    @cached_property
    def _stacked_lines(self) -> tuple[Floats, Ints, sparse.csr_array]:
        """The lines at ξ = 0, the flat positions that vary, and what ξ adds to each."""
        cells, slopes = [], []
        for i, line in enumerate(self.lines):
            block = sparse.coo_array(line.block)
            entries = (block.data, (block.row, line.parameters[block.col]))
            slopes.append(sparse.csr_array(entries, (len(line.columns), self.p)))
            cells.append(i * (self.n + 1) + line.columns)
        base = np.array([line.base for line in self.lines])
        return base, np.concatenate(cells), sparse.csr_array(sparse.vstack(slopes))

    def affine(self, decisions: Floats) -> Floats:
        """Return each line's value as a function of (ξ, 1): decisions × lines × (p + 1)."""
        z = _with_constant(decisions)
        result = np.zeros((len(z), len(self.lines), self.p + 1))
        for i, line in enumerate(self.lines):
            result[:, i, line.parameters] = z[:, line.columns] @ line.block
            result[:, i, -1] = z @ line.base
        return result

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        """Return decisions × points costs, infinite where an uncertain row fails.

        The decisions must be `admissible`.
        """
        z = _with_constant(decisions)
        if self._few_terms(z, points):
            values, rows = self._values_at_once(z, points), self.uncertain[:, None, None]
            over = np.maximum(
                self.row_lower[rows] - values[:-1], values[:-1] - self.row_upper[rows]
            )
            return np.where((over > self.row_slack[rows]).any(axis=0), np.inf, values[-1])
        result = self._value(self.lines[-1], z, points)
        for row, line in zip(self.uncertain, self.lines, strict=False):
            activity, slack = self._value(line, z, points), self.row_slack[row]
            low, high = self.row_lower[row] - slack, self.row_upper[row] + slack
            result[(activity < low) | (activity > high)] = np.inf
        return result

    def excess(self, decisions: Floats, points: Floats, allowed: Floats, room: float) -> Floats:
        """Sum how far each line exceeds its side less `room`, in its spread over the points."""
        z, total = _with_constant(decisions), np.zeros((len(decisions), len(points)))
        lower = np.append((self.row_lower - self.row_slack)[self.uncertain], -np.inf)
        upper = np.append((self.row_upper + self.row_slack)[self.uncertain], 0.0)
        parts = [np.arange(len(lower))] if self._few_terms(z, points) else np.c_[: len(lower)]
        for part in parts:
            if len(part) > 1:
                values = self._values_at_once(z, points)
            else:
                values = self._value(self.lines[part[0]], z, points)[None]
            if priced := part[-1] == len(lower) - 1 and np.isfinite(allowed).all():
                values[-1] -= allowed
            spread = values[:, 0].std(axis=1) + self.tolerances.rows
            if part[-1] == len(lower) - 1 and not priced:
                values[-1] = -1e30
            over = np.fmax(lower[part, None, None] - values, values - upper[part, None, None])
            total += np.maximum(over / spread[:, None, None] + room, 0.0).sum(axis=0)
        return total

    def _few_terms(self, z: Floats, points: Floats) -> bool:
        """Whether all lines at once are quicker than a loop over them."""
        return 3 < len(self.lines) > len(self.terms.row) * len(z) * len(points) / 3000

    def _value(self, line: Line, z: Floats, points: Floats) -> Floats:
        if len(points) < len(z):
            numbers = np.repeat(line.base[:, None], len(points), axis=1)
            numbers[line.columns] += line.block @ points[:, line.parameters].T
            return z @ numbers
        slopes, level = z[:, line.columns] @ line.block, (z @ line.base)[:, None]
        if 8 * len(line.parameters) < self.p:
            return np.asarray(slopes @ points[:, line.parameters].T + level)
        padded = np.zeros((len(z), self.p))  # Cheaper than copying many points.
        padded[:, line.parameters] = slopes
        return np.asarray(padded @ points.T + level)

    def _values_at_once(self, z: Floats, points: Floats) -> Floats:
        levels, weights = self._stacked
        products = z.T[self.terms.column, :, None] * points.T[self.terms.parameter, None, :]
        shape = (len(self.lines), len(z), len(points))
        values = (weights @ products.reshape(len(products), shape[1] * shape[2])).reshape(shape)
        return np.asarray(values + (levels @ z.T)[:, :, None])

    @cached_property
    def _stacked(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The lines at ξ = 0, and the coefficient of each term in its line."""
        rows, count = np.append(self.uncertain, self.m), len(self.terms.row)
        cells = (np.searchsorted(rows, self.terms.row), np.arange(count))
        return self.base[rows], sparse.csr_array(
            (self.terms.coefficient, cells), (len(rows), count)
        )

    def admissible(self, z: Floats, planned: bool = False) -> bool:
        """Whether z is integral and meets its bounds and the rows that do not depend on ξ.

        If only its `planned` and first-stage values count, rows with adaptive variables do not.
        """
        activity, rows = self.certain_matrix @ z, self.certain
        excess = np.maximum(self.row_lower[rows] - activity, activity - self.row_upper[rows])
        if planned:
            excess[self.adapting] = -np.inf
        if (excess > self.row_slack[rows]).any():
            # Large continuous values bring their own rounding.
            excess -= 2 * ROUNDING * (abs(self.certain_matrix) @ (np.abs(z) * ~self.integer))
        return bool(
            (excess <= self.row_slack[rows]).all()
            and (np.maximum(self.lower - z, z - self.upper) <= self.tolerances.rows).all()
            and (z[self.integer] == np.round(z[self.integer])).all()
        )

    def outward(self, cost: float) -> float | None:
        """Return a cost in the model's own sense and units; None if it is infinite."""
        return float(cost * self.unit) + 0.0 if np.isfinite(cost) else None


def _with_constant(decisions: Floats) -> Floats:
    z = np.ones((len(decisions), decisions.shape[1] + 1))
    z[:, :-1] = decisions
    return z
