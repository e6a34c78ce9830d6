"""The general search for small k: branch on which policy takes each scenario that the plan misses.

A node of the tree is a partition of some scenarios, and the search only ever asks whether its parts
can be served (Subramanyam, Gounaris and Wiesemann 2020). That needs no big-M and no enumeration.
Every plan gives each scenario to some policy, so it survives in one child of each node.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import Steps
from kadapt.search.core.branching_rules import Partition, assigned, members
from kadapt.search.core.events import Reporting, Search
from kadapt.search.core.nodes import Node
from kadapt.search.exact.groups import Groups

#: For each policy, this many critical scenarios and this many hard ones may join the root's clique.
_CRITICAL = 4
_HARD = 20
#: From this k on, it pays to try several missed scenarios for the one with the fewest children.
_STRONG_BRANCHING_FROM = 4
_MOST_TRIES = 12


def search(node: Node) -> Search:
    """Search the tree depth first. Yield each plan that meets the goal, until there is none."""
    goal = node.goal
    groups = node.shared(Groups)
    node.resources.paths.add("partition")
    if groups.joint or goal.k <= 2:
        clique = node.scenarios.critical[:1]
    else:
        clique = yield from _clique(node, groups)
    stack: list[Partition] = [tuple((scenario,) for scenario in clique)]
    used = set(clique)
    while stack and len(clique) <= goal.k:
        partition = stack.pop()
        plan = (yield from groups.policies(partition)) if len(partition) <= goal.k else None
        yield None
        if plan is None or len(partition) > goal.k:  # The goal may have changed during the pauses.
            continue
        missed = node.missed(plan, _tries(node, groups, partition))
        used.update(missed)
        if not missed:
            stack.append(partition)
            yield Found(plan)
        elif missed[0] in members(partition):  # The target has fallen since its part was solved.
            stack.append(partition)
            yield None
        elif goal.k == 1:  # There is nothing to branch on, so several scenarios can join at once.
            (group,) = partition
            stack.append(((*group, *(s for s in missed if s not in group)),))
        else:
            stack += yield from _children(node, groups, partition, plan, missed)
    return groups.verdict(goal.k, sorted(used))


def _tries(node: Node, groups: Groups, partition: Partition) -> int:
    """Return how many missed scenarios to look at."""
    k = node.goal.k
    if k == 1:
        return 1 + len(partition[0]) // 2
    return 1 if groups.joint or k < _STRONG_BRANCHING_FROM else min(k, _MOST_TRIES)


def _clique(node: Node, groups: Groups) -> Reporting[list[int]]:
    """Greedily collect scenarios that conflict in pairs. Each needs a policy of its own."""
    scenarios, goal = node.scenarios, node.goal
    room = scenarios.shift - scenarios.lower_bounds
    hard = np.argsort(room, kind="stable")[: _HARD * goal.k].tolist()
    clique: list[int] = []
    for candidate in dict.fromkeys([*scenarios.critical[: _CRITICAL * goal.k], *hard]):
        yield None
        for member in reversed(clique):
            if (yield from groups.policy((member, candidate))) is not None:
                break
        else:
            clique.append(candidate)
            if len(clique) > goal.k:
                scenarios.mark_critical(clique)
                break
            yield groups.bound(len(clique) - 1, clique)
    return clique


def _children(
    node: Node, groups: Groups, partition: Partition, plan: Floats, missed: list[int]
) -> Steps[list[Partition]]:
    """Branch on the scenario that the fewest parts can take. The last child is tried first."""
    fewest: list[Partition] | None = None
    chosen = missed[0]
    for scenario in missed:
        children = []
        losses = node.scenarios.losses(plan, [scenario])[:, 0]
        for policy in np.argsort(-losses, kind="stable").tolist():
            child = assigned(partition, policy, scenario)
            if len(missed) == 1 or (yield from groups.policy(child[policy])) is not None:
                children.append(child)
            if fewest is not None and len(children) >= len(fewest):
                break
        else:
            fewest, chosen = children, scenario
            if not children:
                break
    assert fewest is not None
    if len(partition) < node.goal.k:
        fewest.append(assigned(partition, len(partition), chosen))
    return fewest
