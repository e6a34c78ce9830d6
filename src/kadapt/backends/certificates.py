"""Checking a solver's answer by arithmetic of our own."""

import numpy as np

from kadapt.backends.interface import Program
from kadapt.model.arrays import Floats
from kadapt.model.tolerances import ROUNDING, SOLVER

#: A reduced cost this small beside the terms that it sums is the rounding error of a zero.
_ZERO = 1e-13


def noise_in(duals: Floats, column_sums: Floats) -> Floats:
    """Return the reduced cost that each column may owe to the rounding in a solver's multipliers.

    A multiplier that should be zero comes out as a few last digits of the largest. That would leave
    a free variable with a reduced cost, and so an LP without any bound. No more is excused than the
    solver's own tolerance, within which it cannot tell a reduced cost from zero either.
    """
    return np.asarray(np.minimum(_ZERO * np.abs(duals).max(initial=0.0) * column_sums, SOLVER))


def is_feasible(program: Program, x: Floats) -> bool:
    """Whether x meets the bounds and rows, up to the solvers' tolerance and rounding."""
    rows, columns, values = program.entries()
    terms, m = values * x[columns], len(program.row_lower)
    activity = np.bincount(rows, terms, m)
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    allowed = 5 * SOLVER + ROUNDING * np.bincount(rows, np.abs(terms), m)
    outside = np.maximum(program.lower - x, x - program.upper)
    return bool((excess <= allowed).all() and (outside <= 0).all())


def _usable(program: Program, duals: Floats) -> tuple[Floats, Floats]:
    """Return the multipliers whose side is finite, and those sides. The others become zero."""
    side = np.where(duals > 0, program.row_lower, program.row_upper)
    used = np.isfinite(side) & (duals != 0)
    return np.where(used, duals, 0.0), np.where(used, side, 0.0)


def reduced_costs(program: Program, duals: Floats) -> tuple[Floats, Floats]:
    """Return the reduced costs that `dual_bound` uses, and the sizes of the terms that they sum."""
    rows, columns, values = program.entries()
    terms, n = _usable(program, duals)[0][rows] * values, len(program.cost)
    size = np.abs(program.cost) + np.bincount(columns, np.abs(terms), n)
    return program.cost - np.bincount(columns, terms, n), size.astype(float)


def dual_bound(program: Program, duals: Floats) -> float:
    """Return a lower bound on the program's LP relaxation, from any multipliers of its rows.

    This is weak duality with the rounding error taken off (Neumaier and Shcherbina 2004), so it
    holds however inaccurate the solver was.
    """
    reduced, size = reduced_costs(program, duals)
    nearest = np.clip(0.0, program.lower, program.upper)
    end = np.where(reduced > 0, program.lower, program.upper)
    end = np.where(np.abs(reduced) <= _ZERO * size, nearest, end)
    if np.isinf(end).any():
        return -np.inf
    paid = np.multiply(*_usable(program, duals))
    error = ROUNDING * (np.abs(paid).sum() + size @ np.abs(end))
    return float(paid.sum() + reduced @ end - error)


def proves_infeasible(program: Program, ray: Floats | None) -> bool:
    """Whether a multiple of the rows contradicts the bounds (Farkas). Either sign may do."""
    if (program.lower > program.upper + SOLVER).any():
        return True
    free = program._replace(cost=np.zeros_like(program.cost))
    return ray is not None and any(dual_bound(free, y) > SOLVER * abs(y).max() for y in (ray, -ray))
