"""Benders cuts in the first stage, from the LP of one scenario.

By weak duality any multipliers give a valid cut, so the solver's accuracy does not matter.
"""

import numpy as np

from kadapt.backends import Program
from kadapt.backends.certificates import dual_bound, reduced_costs
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.model.tolerances import ROUNDING, SOLVER
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.parts import Cut
from kadapt.oracles.questions import Group


def benders_cut(solver: GroupSolver, scenario: Group, box: Floats) -> Cut | None:
    """Return a cut at the box's fixed first stage; see `Relaxation.cuts`."""
    program = solver.programs.lp(scenario)
    found = program.relax(program.widen(box))
    solver.programs.meter.warm_lp(found.iterations + 40, program.entries)
    if found.status == "limit":
        raise Stopped
    if found.duals is None:
        return None
    lp = program.solver.program
    x = box[0, solver.form.first]
    if found.x is not None:
        value, slopes = _tangent(solver.rows, lp, found.duals, x)
        value += program.offset
        return Cut(float(value - slopes @ x), slopes) if value > -np.inf else None
    if not found.duals.any():
        return None

    # The LP is infeasible, and the duals are a ray, which comes with either sign.
    ray = found.duals / np.abs(found.duals).max()
    without_costs = lp._replace(cost=0 * lp.cost)
    for duals in (ray, -ray):
        value, slopes = _tangent(solver.rows, without_costs, duals, x)
        value -= 2 * SOLVER * np.abs(duals).sum()
        if value > 0:
            return Cut(float(value - slopes @ x), slopes, is_optimality=False)
    return None


def _tangent(rows: Rows, lp: Program, duals: Floats, x: Floats) -> tuple[float, Floats]:
    """Return the dual bound at the first stage x, less its rounding error, and its slopes in x."""
    first = np.flatnonzero(rows.form.first)
    slopes, sizes = reduced_costs(lp, duals)
    reach = np.nan_to_num(np.abs(rows.box[:, first]), posinf=0.0).max(axis=0)
    rounding = 2 * ROUNDING * sizes[first] @ np.maximum(reach, np.abs(x))
    return dual_bound(lp, duals) - rounding, slopes[first]
