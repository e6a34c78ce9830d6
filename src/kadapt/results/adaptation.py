"""What decisions cost once their adaptive variables are optimised, in the model's own units.

`Subproblem` proposes the adaptive values, and the plain arithmetic here accepts or rejects them. So
no plan is taken for better than it is. Where a plan does worst, and wherever a proposal fails, a
plain program that shares nothing with the search is solved instead.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends import Program, Solver, open_solver
from kadapt.backends.clock import Clock, Stopped
from kadapt.backends.subproblem import Subproblem
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.form import Form
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import ROUNDING, SOLVER
from kadapt.results.arithmetic import Arithmetic

#: The most numbers that one batch of solutions may take.
_BATCH_CELLS = 2_000_000


class Adaptation(Arithmetic):
    """The adaptive entries of the decisions that it is given do not count.

    Attributes:
        judged: The rows that ξ or an adaptive variable moves.
    """

    def __init__(
        self,
        problem: Problem,
        tolerance: float | None = None,
        solver: str = "highs",
        clock: Clock | None = None,
    ) -> None:
        super().__init__(problem, tolerance)
        self._solver, self._clock = solver, clock or Clock(None)
        self.form = form = Form(problem, tolerance)
        self._unit = abs(form.unit)
        self._subproblem = Subproblem(form, problem.adaptive, self._open_solver)
        self.judged = abs(self.model.matrix) @ problem.adaptive > 0
        self.judged[self.moving] = True

    def _open_solver(self) -> Solver:
        return open_solver(self._solver, self._clock)

    def losses(self, decisions: Floats, points: Floats, widen: float = 1.0) -> Floats:
        losses = np.empty((len(decisions), len(points)))
        for z, row in zip(decisions, losses, strict=True):
            for part, found, _ in self._batches(z, points, np.full(len(points), np.inf)):
                row[part] = found
        confirmed: set[int] = set()
        while (s := int(losses.min(axis=0).argmax())) not in confirmed:
            losses[:, s] = [self.solve(z, points[s])[0] for z in decisions]
            confirmed.add(s)
        return losses

    def cheapest(self, decisions: Floats, points: Floats) -> tuple[Ints, Floats, Floats]:
        adaptive, count = self.problem.adaptive, len(points)
        best, least = np.zeros(count, dtype=int), np.full(count, np.inf)
        values = np.full((count, adaptive.sum()), np.nan)
        for i, z in enumerate(decisions):
            for part, losses, solutions in self._batches(z, points, least):
                better = losses * (1 + 1e3 * ROUNDING * np.sign(losses)) < least[part]
                best[part[better]], least[part[better]] = i, losses[better]
                values[part[better]] = solutions[better][:, adaptive]
        return best, least, values + 0.0

    def _batches(
        self, z: Floats, points: Floats, cutoff: Floats
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield positions, losses and solutions. A loss above its cutoff may be infinite."""
        model, adaptive = self.model, self.problem.adaptive
        size = max(1, _BATCH_CELLS // (len(z) + len(model.rows) + len(self.terms.row)))
        for part in np.array_split(np.arange(len(points)), -(-len(points) // size)):
            solved = self._subproblem.solve(z, points[part], cutoff[part] / self._unit, values=True)
            solutions = np.tile(z, (len(part), 1))
            solutions[:, adaptive] = np.clip(
                solved.values, model.lower[adaptive], model.upper[adaptive]
            )
            proposed = solved.exact & (solved.costs < np.inf)
            losses = np.where(proposed, self.checked(solutions, points[part], self.allowed), np.inf)
            for i in np.flatnonzero(proposed & ((losses == np.inf) | (solved.costs == -np.inf))):
                losses[i], solutions[i] = self.solve(z, points[part[i]])
            yield part, losses, solutions

    def checked(self, solutions: Floats, points: Floats, allowed: Floats) -> Floats:
        """Return the loss of each solution at its own point, infinite where a row misses by more
        than it is `allowed`."""
        model, (row, column, parameter, coefficient) = self.model, self.terms
        m, n = model.matrix.shape
        signed = np.where((row < m) & (column == n), -coefficient, coefficient)
        rows = sparse.csr_array((signed, (row, np.arange(len(row)))), (m + 1, len(row)))
        products = np.vstack([solutions.T, np.ones(len(points))])[column] * points.T[parameter]
        moved = rows @ products
        activity = model.matrix @ solutions.T + moved[:m]
        excess = np.maximum(
            model.row_lower[:, None] - activity, activity - model.row_upper[:, None]
        )
        holds = (excess <= allowed[:, None])[self.judged].all(axis=0)
        whole = solutions[:, model.integer & self.problem.adaptive]
        holds &= (whole == whole.round()).all(axis=1)
        value = solutions @ model.cost + model.offset + moved[m]
        return np.where(holds, self.sign * value, np.inf)

    def solve(self, z: Floats, point: Floats) -> tuple[float, Floats]:
        """Return the least loss at one point, and a solution that has it."""
        model, adaptive, at = self.model, self.problem.adaptive, self.at(point)
        rows, held = np.flatnonzero(self.judged), np.where(adaptive, 0.0, z)
        matrix, level = at.matrix[rows][:, adaptive], (at.matrix @ held)[rows]
        # As in the search, only rows that no continuous variable can use up get their tolerance.
        room = (self.allowed / self.scale[:-1])[rows] * (
            abs(matrix) @ ~model.integer[adaptive] == 0
        )
        ends = np.array([at.row_lower[rows], at.row_upper[rows]])
        rounding = ROUNDING * (np.abs(np.nan_to_num(ends, posinf=0, neginf=0)) + np.abs(level))
        sides = ends - level + [[-1], [1]] * (room + rounding * (rounding > SOLVER))
        bounds: Any = (model.lower[adaptive], model.upper[adaptive], model.integer[adaptive])
        solver = self._open_solver()
        solver.load(Program(at.cost[adaptive], sparse.csr_array(matrix), *sides, *bounds))
        found = solver.solve()
        if found.status == "limit":
            raise Stopped
        if found.status == "unbounded":
            raise self._unbounded(point)
        if found.x is None:
            return np.inf, z
        held[adaptive] = np.where(model.integer[adaptive], found.x.round(), found.x)
        return float((at.cost @ held + at.offset) * self.scale[-1]), held

    def _unbounded(self, point: Floats) -> InputError:
        table, where = (
            self.problem.uncertainty,
            "at the point " + np.array2string(point, threshold=8),
        )
        if isinstance(table, Scenarios):
            where = (
                f"in scenario {table.labels[int((table.points == point).all(axis=1).argmax())]!r}"
            )
        return InputError(
            f"{self.model.name} is unbounded {where}: the adaptive variables improve the objective "
            "without end. Give them finite bounds, or check the objective's sense."
        )
