"""Telling an unbounded program from an infeasible one, which solvers often leave open."""

import numpy as np

from kadapt.backends.interface import Solution, Solver
from kadapt.model.arrays import Floats


def unbounded_or_infeasible(solver: Solver, cost: Floats) -> Solution:
    """Settle a program that has no optimum: it is unbounded exactly if some point is feasible."""
    if not cost.any():
        return Solution("infeasible", bound=np.inf)
    solver.set_cost(np.zeros_like(cost))
    feasible = solver.solve()
    solver.set_cost(cost)
    if feasible.status == "infeasible":
        return feasible
    return Solution("limit" if feasible.x is None else "unbounded")
