"""Searches that put a smaller question than their node's, as a node of its own.

Whatever plans and bounds come of it are passed on. The scope of each bound says where it holds.
"""

import numpy as np

from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.events import Search, for_a_while, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Fewest, Goal, Minimize, Node, Smaller

#: The work of a brief try.
_BRIEFLY = 500 * MILLISECOND


def single_policy(node: Node) -> Search:
    """Look for one policy that meets the node's target."""
    yield from run(Smaller(node, 1))
    return Undecided()


def single_policy_briefly(node: Fewest) -> Search:
    """Try for a while to decide whether one policy is enough, unless that is known."""
    if node.smallest.lower == 1:
        yield from for_a_while(single_policy(node), node.meter, _BRIEFLY)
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
