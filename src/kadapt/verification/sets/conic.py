"""The highest point of some affine functions on a set with balls in it, by cone programs."""

import warnings
from functools import partial
from typing import Any

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.backends.watchdog import solver_call
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.model.images import Image, repaired
from kadapt.model.tolerances import SOLVER

#: The share of a function's range to which it is maximised. Its value may be far below its range.
_GAP = 1e-10


class Conic:
    """An affine function is a row of slopes with its constant last.

    An interior-point solver takes large numbers for a sign that its program is unbounded. So it
    sees coordinates that run from -1 to 1, and functions whose slopes have the length 1.
    """

    def __init__(self, image: Image, clock: Clock) -> None:
        self._image = image
        self._clock = clock
        domain = image.domain
        bounded = np.isfinite(domain.lower) & np.isfinite(domain.upper)
        low = np.where(bounded, domain.lower, -1.0)
        high = np.where(bounded, domain.upper, 1.0)
        self._middle = (low + high) / 2
        self._half = (high - low) / 2
        lines = np.vstack([domain.matrix.toarray(), np.eye(len(low))])
        lower_sides = np.column_stack([lines, -np.append(domain.row_lower, domain.lower)])
        upper_sides = np.column_stack([-lines, np.append(domain.row_upper, domain.upper)])
        sides = np.vstack([lower_sides, upper_sides])
        sides = self._centred(sides[np.isfinite(sides[:, -1])])
        self._sides = _normalised(sides[_lengths(sides) > 0])
        in_balls = np.isin(np.arange(len(low)), np.concatenate(image.balls))
        #: Whether each coordinate is known to lie between -1 and 1.
        self._confined = bool((bounded | in_balls).all())

    def peak(self, tops: Floats, walls: Floats) -> Floats | None:
        """Return a point that maximises the least top while all walls are nonnegative, if any."""
        if len(tops) + len(walls) == 0:
            tops = np.zeros((1, tops.shape[1]))
        limits = _normalised(self._in_coordinates(walls))
        if len(walls):
            # Asking how deep the walls' cell is, not whether it is empty, keeps each program
            # feasible, which interior-point solvers need to give a clear answer.
            depth, point = self._highest(limits, limits[:0])
            if (walls @ np.append(point, 1.0)).min() < 0:
                return None
            if len(tops) == 0:
                return point
            limits[:, -1] += max(0.0, 10 * SOLVER - depth)
        return self._highest(self._in_coordinates(tops), limits)[1]

    def _in_coordinates(self, functions: Floats) -> Floats:
        slopes = functions[:, :-1] @ self._image.basis
        constants = functions @ np.append(self._image.origin, 1.0)
        return self._centred(np.column_stack([slopes, constants]))

    def _centred(self, functions: Floats) -> Floats:
        constants = functions @ np.append(self._middle, 1.0)
        return np.column_stack([functions[:, :-1] * self._half, constants])

    def _highest(self, tops: Floats, walls: Floats) -> tuple[float, Floats]:
        """Return the largest value of the least top, and the point of the set that has it."""
        # The level is measured from the top that stays lowest, and in units of its slope.
        lengths = _lengths(tops)
        lowest = int(np.argmin(tops[:, -1] + lengths))
        zero = tops[lowest, -1]
        unit = lengths[lowest] or max(1.0, abs(zero))
        rows = np.column_stack([tops[:, :-1], np.full(len(tops), -unit), tops[:, -1] - zero])
        fixed = np.insert(np.vstack([walls, self._sides]), -1, 0.0, axis=1)
        rows = np.vstack([_normalised(rows), fixed])
        if self._confined:  # A row with a larger constant holds throughout, and still does.
            rows[:, -1] = np.minimum(rows[:, -1], 2 * rows.shape[1])
        self._clock.check()
        found = solver_call(partial(self._solve, rows), self._clock)
        origin, basis, domain, balls = self._image
        u = repaired(domain, self._middle + self._half * found[:-1])
        for ball in balls:
            u[ball] /= max(1.0, float(np.linalg.norm(u[ball])))
        return float(zero + unit * found[-1]), np.asarray(origin + basis @ u)

    def _solve(self, rows: Floats) -> Floats:
        """Maximise the last variable, with all the rows nonnegative."""
        import cvxpy

        x = cvxpy.Variable(rows.shape[1] - 1)
        limits: list[Any] = [cvxpy.norm(x[ball]) <= 1 for ball in self._image.balls]
        limits.append(rows[:, :-1] @ x + rows[:, -1] >= 0)
        program = cvxpy.Problem(cvxpy.Maximize(x[-1]), limits)
        try:
            with warnings.catch_warnings():  # The point's loss is recomputed, however inaccurate.
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                program.solve(solver=cvxpy.CLARABEL, tol_gap_abs=_GAP, tol_gap_rel=_GAP)
        except cvxpy.SolverError as error:
            raise SolverError(f"The conic solver failed ({error}). Rescale the set.") from None
        if x.value is None:
            raise SolverError(f"The conic solver ended as {program.status}. Rescale the set.")
        return np.asarray(x.value)


def _lengths(functions: Floats) -> Floats:
    return np.asarray(np.linalg.norm(functions[:, :-1], axis=1))


def _normalised(functions: Floats) -> Floats:
    """Scale each function to a slope of length 1, or a constant one to at most 1."""
    lengths = _lengths(functions)
    sizes = np.where(lengths > 0, lengths, np.maximum(1.0, np.abs(functions[:, -1])))
    return np.asarray(functions / sizes[:, None])
