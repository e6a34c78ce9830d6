"""Solving a group of one policy with the enumeration kernel.

The kernel's effort grows fast with the room between the LP's bound and the level that it searches
below. So the first level lies just above the bound, and the room triples each time that nothing is
found. A search that ends proves its level, or the loss of its best policy, to be a lower bound.
"""

import numpy as np

from kadapt.kernels.enumeration import CHEAPEST
from kadapt.model.arrays import Floats
from kadapt.oracles.linear.enumeration import KernelEnumeration
from kadapt.oracles.linear.group_search import GroupSearch
from kadapt.oracles.linear.judge import SolveState
from kadapt.runtime.work import MILLISECOND

#: The policies that the kernel may improve on per step. A group's policy is worth a little polish,
#: since it will then serve other scenarios too.
_POLISH = 64
#: The work of a step doubles from the first to the last of these.
_FIRST_STEP, _LONGEST_STEP = MILLISECOND / 2, 100 * MILLISECOND


def solve_by_kernel(search: GroupSearch, lagrangian: Floats, work: float) -> None:
    """Advance a search with this much work, given the Lagrangian of its LP."""
    rows, meter, group = search.programs.rows, search.programs.meter, search.group
    if not rows.fits(len(group.points)):
        return
    budgets = rows.budgets(group.points, group.shift)
    budgets.table[:, :, 0] = lagrangian[:-1, None]
    budgets.limit[:, 0] = lagrangian[-1]
    if len(group.points) > 1:
        budgets.grain[:] = 0  # The Lagrangian mixes the scenarios.
    lp_bound = search.best.bound
    room = _first_room(search, lagrangian)
    enough = search.limits.enough
    until = meter.spent + work
    while meter.spent < until and not search.done:
        cutoff = min(search.limits.cutoff, search.best.loss - group.gap)
        level = min(cutoff, enough if enough > search.best.bound else lp_bound + room)
        room *= 3
        kernel = KernelEnumeration(rows, meter, budgets, search.box, level, CHEAPEST, gap=group.gap)
        if not kernel.usable or kernel.rounding > search.judge.precision(level):
            return
        if not _search_below(search, kernel, level, until):
            return
        if kernel.done:
            best = search.best
            empty = best.decisions is None and level >= cutoff
            bound = np.inf if empty else min(level, best.loss - group.gap)
            search.best = best._replace(bound=bound)


def _first_room(search: GroupSearch, lagrangian: Floats) -> float:
    """Return twice the median reduced cost of the open variables."""
    form, box = search.programs.form, search.box
    prices = np.abs(lagrangian[: form.n][box[0] < box[1]])
    prices = np.sort(prices[prices > form.tolerances.precision(0.0)])
    return 2 * float(prices[len(prices) // 2]) if len(prices) else 1.0


def _search_below(
    search: GroupSearch, kernel: KernelEnumeration, level: float, until: float
) -> bool:
    """Take the kernel's policies, until it is done or the meter reads `until`.

    Returns False if one is above the level after all. That is a tie within rounding, which the
    solver must decide.
    """
    any_will_do = level <= search.limits.enough and len(search.group.points) == 1
    most = 1 if any_will_do else _POLISH
    work = _FIRST_STEP
    while not kernel.done and search.programs.meter.spent < until and not search.done:
        search.programs.setup.clock.check()
        found = kernel.step(work, most=most)
        work = min(2 * work, _LONGEST_STEP)
        if len(found):
            loss = search.judge.loss(found[-1:])
            if loss > level:
                return False
            search.best = SolveState(found[-1:], loss, search.best.bound)
    return True
