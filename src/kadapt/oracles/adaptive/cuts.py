"""Benders cuts: the adaptive part's duals, as rows over the other variables in every scenario."""

import numpy as np

from kadapt.backends import Solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.tolerances import ROUNDING, SOLVER
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.oracles.questions import Group

#: A reduced cost this small beside the terms that it sums is the rounding error of a zero.
_ZERO = 1e-12


class Cuts:
    """A cut is the cost less a multiple of each row, or, for feasibility, those multiples alone.

    By weak duality any multipliers will do, so the solver's accuracy does not matter.

    Attributes:
        is_optimality: For each cut, whether it bounds the cost. If not, it is at most zero wherever
            the scenario is feasible.
    """

    def __init__(self, form: Form, solver: Solver, box: Floats, points: Floats) -> None:
        """Adaptive variables must have certain coefficients, and the others a finite box."""
        self._form = form
        self._box = box
        self._held = np.append(~form.adaptive, True)
        self._program = GroupProgram(form, solver, (0,), integer=False)
        self._moved, self._column = np.unique(form.terms.column, return_inverse=True)
        self._largest = np.abs(points).max(axis=0)
        self._levels = np.zeros((0, self._held.sum()))
        self._slopes = np.zeros((0, len(self._moved), form.p))
        self.is_optimality = np.zeros(0, dtype=bool)

    def __len__(self) -> int:
        return len(self.is_optimality)

    def rows(self, points: Floats) -> Floats:
        """Return points × cuts × coefficients of the variables that are not adaptive, and of 1."""
        rows = np.tile(self._levels, (len(points), 1, 1))
        moved = np.cumsum(self._held)[self._moved] - 1
        rows[:, :, moved] += np.tensordot(points, self._slopes, (1, 2))
        return rows

    def add(self, decision: Floats, point: Floats) -> bool:
        """Add the cut that is tight for this decision at this point, if the solver gives one."""
        form, program = self._form, self._program
        program.aim(Group.of(point[None]))
        found = program.relax(program.widen(np.where(form.adaptive, self._box, decision)))
        if found.status == "limit":
            raise Stopped
        feasible = found.x is not None
        if found.duals is None or not (feasible or found.duals.any()):
            return False
        duals = np.zeros(form.m)
        duals[np.append(form.certain, form.uncertain)] = found.duals
        z = np.append(decision, 1.0)
        # For an infeasible LP the duals are a ray, which comes with either sign.
        factors = (1,) if feasible else np.array([1, -1]) / np.abs(duals).max()
        for factor in factors:
            levels, slopes = self._cut(factor * duals, is_optimality=feasible)
            value = levels @ z[self._held] + z[self._moved] @ slopes @ point
            if value > (-np.inf if feasible else 0):
                self._levels = np.vstack([self._levels, levels])
                self._slopes = np.vstack([self._slopes, slopes[None]])
                self.is_optimality = np.append(self.is_optimality, feasible)
                return True
        return False

    def _cut(self, duals: Floats, is_optimality: bool) -> tuple[Floats, Floats]:
        """Return the cut at ξ = 0, and what ξ adds to its moved coefficients."""
        form, terms, held = self._form, self._form.terms, self._held
        # Rows without adaptive variables have a tolerance, and the others only the solver's.
        slack = np.where(abs(form.base[:-1, :-1]) @ form.adaptive > 0, 0.0, form.row_slack)
        sides = np.where(duals > 0, form.row_lower - slack, form.row_upper + slack)
        y = np.where(np.isfinite(sides), duals, 0.0)
        sides = np.where(np.isfinite(sides), sides, 0.0)

        # Add up the rows and the cost. The sizes of the terms measure the rounding error.
        weights = np.append(-y, is_optimality)
        levels = weights @ form.base
        sizes = np.abs(weights) @ abs(form.base)
        moves = weights[terms.row] * terms.coefficient
        slopes = np.zeros(self._slopes.shape[1:])
        np.add.at(slopes, (self._column, terms.parameter), moves)
        np.add.at(sizes, terms.column, np.abs(moves) * self._largest[terms.parameter])

        # Each adaptive variable goes to its cheap end. If it has none, the cut says nothing.
        box = np.hstack([self._box, [[1.0], [1.0]]])
        ends = np.where(levels > 0, box[0], box[1])
        ends = np.where(np.abs(levels) <= _ZERO * sizes, np.clip(0.0, *box), ends)
        if np.isinf(ends[~held]).any():
            return np.append(np.zeros(held.sum() - 1), -np.inf), 0 * slopes
        reach = np.where(held, np.abs(box).max(axis=0), np.abs(ends))
        room = 8 * ROUNDING * (sizes @ reach + np.abs(y) @ np.abs(sides))
        if not is_optimality:
            room += 2 * SOLVER * np.abs(y).sum()
        levels[-1] += levels[~held] @ ends[~held] + y @ sides - room
        return levels[held], slopes
