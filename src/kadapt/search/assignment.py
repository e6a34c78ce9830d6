"""The general search for small k: branch on which policy takes each scenario that the plan misses.

A node is a list of groups of scenarios, one per policy, and only ever asks whether they can be
served (Subramanyam, Gounaris and Wiesemann 2020). That needs no big-M and no listing.
"""

from collections.abc import Generator

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found, Refuted
from kadapt.runtime.work import Steps
from kadapt.search.groups import Groups
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Search

Node = tuple[tuple[int, ...], ...]

#: Per policy, the critical and the hard scenarios that may join the clique.
_CRITICAL, _HARD = 4, 20
#: From this k on, trying up to `_MOST_TRIES` missed scenarios for the fewest children pays.
_CHOOSY, _MOST_TRIES = 4, 12


class Assignment:
    """Every plan assigns each scenario to a policy, so it survives in one child of each node."""

    def __init__(self, groups: Groups, sample: Sample, goal: Goal, paths: set[str]) -> None:
        self._groups, self._sample, self._goal, self._paths = groups, sample, goal, paths

    def search(self) -> Search:
        """Yield each plan that meets the goal, until there is none."""
        groups, sample, goal = self._groups, self._sample, self._goal
        self._paths.add("partition")
        clique = (
            [sample.critical[0]] if groups.joint or goal.k <= 2 else (yield from self._clique())
        )
        stack: list[Node] = [tuple((s,) for s in clique)]
        used = set(clique)
        while stack and len(clique) <= goal.k:
            node = stack.pop()
            plan = (yield from groups.policies(node)) if len(node) <= goal.k else None
            yield None
            if plan is None or len(node) > goal.k:  # The goal may have changed during the pauses.
                continue
            missed = sample.missed(plan, goal.target, self._tries(node), hopeful=goal.hopeful)
            used.update(missed)
            if not missed or any(missed[0] in group for group in node):
                stack.append(node)
                yield None if missed else Found(plan)
            elif goal.k == 1:  # Nothing to branch on, so several scenarios can join at once.
                stack.append(((*node[0], *(s for s in missed if s not in node[0])),))
            else:
                stack += yield from self._children(node, plan, missed)
        return groups.verdict(goal.k, sorted(used))

    def _tries(self, node: Node) -> int:
        if (k := self._goal.k) == 1:
            return 1 + len(node[0]) // 2
        return 1 if self._groups.joint or k < _CHOOSY else min(k, _MOST_TRIES)

    def _clique(self) -> Generator[Refuted | None, None, list[int]]:
        """Greedily collect scenarios that conflict in pairs; each needs a policy of its own."""
        sample, goal = self._sample, self._goal
        hard = np.argsort(sample.shift - sample.floor, kind="stable")[: _HARD * goal.k].tolist()
        clique: list[int] = []
        for s in dict.fromkeys([*sample.critical[: _CRITICAL * goal.k], *hard]):
            yield None
            for other in reversed(clique):
                if (yield from self._groups.policy((other, s))) is not None:
                    break
            else:
                clique.append(s)
                if len(clique) > goal.k:
                    sample.mark_critical(clique)
                    break
                yield self._groups.refutation(len(clique) - 1, clique)
        return clique

    def _children(self, node: Node, plan: Floats, missed: list[int]) -> Steps[list[Node]]:
        """Branch on the scenario that the fewest groups can take. The last child is tried first."""
        best: list[Node] | None = None
        for s in missed:
            children = []
            for i in np.argsort(-self._sample.losses(plan, [s])[:, 0], kind="stable"):
                grown = (*node[i], s)
                if len(missed) == 1 or (yield from self._groups.policy(grown)) is not None:
                    children.append((*node[:i], grown, *node[i + 1 :]))
                if best is not None and len(children) >= len(best):
                    break
            else:
                best, chosen = children, s
                if not children:
                    break
        assert best is not None
        return [*best, (*node, (chosen,))] if len(node) < self._goal.k else best
