"""The general path: branch on which policy takes each scenario that the plan misses.

A node is a list of groups of scenarios, one per policy, and only ever asks the oracle whether they
can be served. That needs no big-M and no listing, so it suits any model and always ends in a proof.
While the first stage is open the groups are solved jointly; otherwise each stands alone.
"""

import numpy as np

from kadapt.cover.groups import Groups, patiently
from kadapt.cover.work import Search, Steps
from kadapt.model.arrays import Floats

Node = tuple[tuple[int, ...], ...]


class Partition:
    """`lower` is the size of the largest known set of scenarios of which no two share a policy."""

    def __init__(self, groups: Groups) -> None:
        self._context, self._box, self._goal = groups.context, groups.box, groups.goal
        self._policy = groups.policy
        self._joint = self._goal.k > 1 and bool(self._context.open_first_stage(self._box).any())
        self.lower = 1

    def search(self) -> Search:
        """Yield each plan that meets the goal, and end when there is none."""
        sample, goal = self._context.sample, self._goal
        self._context.paths.add("partition")
        start = [sample.hot[0]]
        if not self._joint and goal.k > 2:
            start = yield from self._clique()
        stack: list[Node] = [tuple((s,) for s in start)]
        while stack and self.lower <= goal.k:
            node = stack.pop()
            plan = (yield from self._plan(node)) if len(node) <= goal.k else None
            yield None
            if plan is None:
                continue
            # The goal may have changed during the pauses.
            tries = 1 if self._joint or goal.k < 4 else min(goal.k, 12)
            tries = 1 + len(node[0]) // 2 if goal.k == 1 else tries
            missed = sample.missed(plan, goal.target, tries) if len(node) <= goal.k else [-1]
            if not missed or any(missed[0] in group for group in node):
                stack.append(node)
                yield None if missed else plan
            elif (
                goal.k == 1 == len(node)
            ):  # Nothing to branch on, so several scenarios can join at once.
                stack.append(((*node[0], *(s for s in missed if s not in node[0])),))
            elif len(node) <= goal.k:
                stack += yield from self._children(node, plan, missed)

    def _clique(self) -> Steps[list[int]]:
        """Greedily collect scenarios that conflict in pairs; each needs a policy of its own."""
        sample, goal = self._context.sample, self._goal
        order = np.argsort(sample.shift - sample.floor, kind="stable")[: 20 * goal.k].tolist()
        clique: list[int] = []
        for s in dict.fromkeys([*sample.hot[: 4 * goal.k], *order]):
            yield None
            for other in reversed(clique):
                if (yield from self._policy((other, s))) is not None:
                    break
            else:
                clique.append(s)
                self.lower = len(clique)
                if self.lower > goal.k:
                    sample.heat(clique)
                    break
        return clique

    def _children(self, node: Node, plan: Floats, missed: list[int]) -> Steps[list[Node]]:
        """Branch on the scenario that the fewest groups can take. The last child is tried first."""
        best: list[Node] | None = None
        for s in missed:
            children = []
            for i in np.argsort(-self._context.sample.losses(plan, [s])[:, 0], kind="stable"):
                grown = (*node[i], s)
                if len(missed) == 1 or (yield from self._policy(grown)) is not None:
                    children.append((*node[:i], grown, *node[i + 1 :]))
                if best is not None and len(children) >= len(best):
                    break
            else:
                best, chosen = children, s
                if not children:
                    break
        assert best is not None
        return [*best, (*node, (chosen,))] if len(node) < self._goal.k else best

    def _plan(self, node: Node) -> Steps[Floats | None]:
        if self._joint:
            owner = [i for i, group in enumerate(node) for _ in group]
            whole = self._context.group([s for group in node for s in group], owner)
            answer = yield from patiently(self._context, whole, self._box, self._goal.target)
            return answer.decisions
        policies = []
        for group in node:
            if (policy := (yield from self._policy(group))) is None:
                return None
            policies.append(policy)
        return np.array(policies)
