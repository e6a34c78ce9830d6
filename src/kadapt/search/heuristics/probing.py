"""Searches that put an easier or a harder question than their node's, as a node of its own.

Whatever plans and bounds come of it are passed on. The scope of each bound says where it holds.
"""

from itertools import cycle

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.events import Bound, Reporting, Search, for_a_while, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Fewest, Goal, Minimize, Node, Smaller

#: The work of a first probe, and its growth after each that stays undecided.
_PROBE = 500 * MILLISECOND
_GROWTH = 1.4
#: Where in the gap to probe, in turn: the middle, then nearer the plan and nearer the bound.
_PLACES = (0.5, 0.8, 0.2, 0.65, 0.07)
#: A gap of fewer slacks is not worth a probe.
_NARROW = 8
#: One first stage is polished to within this part of the whole gap.
_POLISHED = 1 / 50


def single_policy(node: Node) -> Search:
    """Look for one policy that meets the node's target."""
    yield from run(Smaller(node, 1))
    return Undecided()


def single_policy_briefly(node: Fewest) -> Search:
    """Try for a while to decide whether one policy is enough, unless that is known."""
    if node.smallest.lower == 1:
        yield from for_a_while(single_policy(node), node.meter, _PROBE)
    return Undecided()


def feasible_policy(node: Minimize) -> Search:
    """Until there is a plan, look for one policy that is feasible in every scenario."""
    feasible = Node(node.state, Goal(np.inf, 1))
    yield from until(run(feasible), lambda: node.incumbent.decisions is not None)
    return Undecided()


def two_stage_first_stage(node: Minimize) -> Search:
    """Search the first stage of v*, so that the others meet a hard goal."""
    plan = node.state.unlimited.decisions
    assert plan is not None
    yield from run(node.within(node.oracle.fixed_at(plan[0])))
    return Undecided()


def upward(node: Fewest) -> Search:
    """Refute the small k one by one, up to the goal's, where the exact searches are at work."""
    smallest = node.smallest

    def overtaken() -> bool:
        return smallest.lower > k or smallest.k - 1 <= k

    while smallest.lower < smallest.k - 1:
        k = smallest.lower
        probe = Node(node.state, Goal(smallest.target, k), guide=node.guide)
        verdict = yield from until(run(probe), overtaken)
        if verdict and smallest.lower == k:
            break
    return Undecided()


def bisection(node: Minimize) -> Search:
    """Halve the gap. Where that is too hard, try nearer the plan or nearer the bound."""
    budget = float(_PROBE)
    places = cycle(_PLACES)
    place = next(places)
    while True:
        target = _between(node, node.incumbent.bound, place)
        if target is None:
            yield from node.meter.idle()
            continue
        verdict = yield from _probe(node, node.scope.box, target, budget)
        if isinstance(verdict, Undecided):
            place = next(places)
            budget *= _GROWTH
        yield None


def polishing(node: Minimize) -> Search:
    """Bisect at the first stage of the best plan. This proves nothing about the others."""
    best = node.incumbent
    box = node.box[:0]
    lower = np.inf
    while True:
        plan = node.guide()
        if plan is not None and not np.array_equal(box, node.oracle.fixed_at(plan[0])):
            box = node.oracle.fixed_at(plan[0])
            lower = -np.inf
        lower = max(lower, best.bound)
        if len(box) and best.decisions is None and lower < np.inf:
            yield from _probe(node, box, np.inf, np.inf)
            lower = np.inf if best.decisions is None else lower
        elif len(box) and best.cost - lower > _POLISHED * (best.cost - best.bound):
            target = _between(node, lower, 0.5)
            if target is not None and (yield from _probe(node, box, target, 10 * _PROBE)):
                lower = target
        yield from node.meter.idle()


def _between(node: Minimize, lower: float, place: float) -> float | None:
    """Return a target above `lower` and below the plan, if there is room."""
    best = node.incumbent
    if not _NARROW * best.slack < best.cost - lower < np.inf:
        return None
    # The odd factors keep targets away from round costs, where rounding would decide.
    return lower + 1.0027 * place * (best.cost - lower) + 0.37 * node.oracle.tolerances.slack(lower)


def _probe(
    node: Minimize, box: Floats, target: float, budget: float
) -> Reporting[Bound | Undecided | None]:
    """Try a target below the plan. Returns None once the plan or the bound has passed it."""
    best = node.incumbent
    limit = node.meter.spent + budget

    def passed() -> bool:
        return best.bound >= target or (best.decisions is not None and best.target <= target)

    probe = Node(node.state, Goal(target, node.goal.k), box, node.guide)
    verdict = yield from until(run(probe), lambda: passed() or node.meter.spent > limit)
    return verdict or (None if passed() else Undecided())
