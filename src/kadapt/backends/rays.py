"""Telling an unbounded program from an infeasible one, which solvers often leave open."""

import numpy as np

from kadapt.backends.interface import Backend, Limits, Solution
from kadapt.model.arrays import Floats


def unbounded_or_infeasible(solver: Backend, cost: Floats) -> Solution:
    """Classify a program that has no optimum: it is unbounded exactly if some point is feasible."""
    if not cost.any():
        return Solution("infeasible", bound=np.inf)
    solver.set_cost(np.zeros_like(cost))
    feasible = solver.solve(Limits())
    solver.set_cost(cost)
    if feasible.status == "infeasible":
        return feasible
    return Solution("limit" if feasible.x is None else "unbounded")
