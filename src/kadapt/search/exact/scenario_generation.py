"""v* with an open first stage, by column-and-constraint generation (Zeng and Zhao 2013).

The *master* finds the best first stage for a few scenarios, each with a policy of its own, which
bounds v*. The scenario in which that first stage does worst then joins the master.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found, Refuted, Undecided
from kadapt.search.core.events import Search
from kadapt.search.core.nodes import Node
from kadapt.search.core.steps import solve_patiently
from kadapt.search.exact.recourse import UNREACHED, Recourse


def search(node: Node) -> Search:
    """Yield the masters' bounds, and the plans of their first stages."""
    oracle, scenarios, goal = node.oracle, node.scenarios, node.goal
    in_master = scenarios.critical[:1]
    while True:
        target = goal.target
        group = scenarios.joint_group([[scenario] for scenario in in_master])
        master = yield from solve_patiently(oracle, group, node.box, target)
        if not isinstance(master, Found):
            scenarios.mark_critical(in_master)
            if isinstance(master, Refuted):
                return node.bound_from(master)
            yield node.bound_from(master.bound)
            return Undecided(master.reason)
        yield node.bound_from(master.bound)
        fixed = oracle.fixed_at(master.decisions[0])
        recourse = Recourse(node.within(fixed), master)
        verdict = yield from recourse.search()
        reason = verdict.reason if isinstance(verdict, Undecided) else None
        is_new = recourse.hardest not in in_master
        if reason == UNREACHED or (not is_new and goal.target == target):
            return Undecided(reason or master.failure)
        if is_new:
            in_master = [*in_master, recourse.hardest]
            scenarios.mark_critical([recourse.hardest])
        if scenarios.costs_take_solves:
            in_master += _further_scenarios(node, master, fixed, in_master)


def _further_scenarios(node: Node, master: Found, fixed: Floats, in_master: list[int]) -> list[int]:
    """Where masters are slow, return enough violated scenarios to nearly double their size."""
    losses = node.scenarios.least_losses(master.decisions)
    others = [s for s in np.argsort(-losses, kind="stable").tolist() if s not in in_master]
    missed = [s for s in others[: len(in_master) - 1] if losses[s] > master.loss]
    bounds = node.scenarios.relax(missed, fixed) if missed else []
    return [s for s, bound in zip(missed, bounds, strict=True) if bound.target > master.loss]
