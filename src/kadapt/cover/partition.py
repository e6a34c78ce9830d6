"""The general path: branch on which policy takes each scenario that the plan misses.

A node is a list of groups of scenarios, one per policy, and only ever asks the oracle whether they
can be served. That needs no big-M and no listing, so it suits any model and always ends in a proof.
While the first stage is open the groups are solved jointly. Otherwise each stands alone, and
answers, policies and conflicts are reused throughout the tree.
"""

from collections import defaultdict
from collections.abc import Callable, Generator
from typing import TypeVar

import numpy as np

from kadapt.cover.context import Context, Goal
from kadapt.cover.oracle import Answer
from kadapt.cover.sample import serves
from kadapt.cover.stack import Group
from kadapt.cover.work import STEP, Search
from kadapt.model.arrays import Floats

T = TypeVar("T")
Steps = Generator[None, None, T]
Node = tuple[tuple[int, ...], ...]

_REMEMBERED = 200_000
_RECENT = 300


def patiently(context: Context, group: Group, box: Floats, cutoff: float) -> Steps[Answer]:
    """Call the oracle with rising node limits, pausing in between, until it finds or refutes."""
    nodes = 300
    while True:
        answer = context.oracle.serve(group, box, cutoff, nodes=min(nodes, 2**30))
        yield None
        if answer.decisions is not None or answer.bound == np.inf:
            return answer
        nodes *= 8


class Partition:
    """One search of a box. `keep` receives each policy found for a group that stands alone.

    `lower` is the size of the largest known set of scenarios of which no two share a policy.
    """

    def __init__(
        self,
        context: Context,
        box: Floats,
        goal: Goal,
        keep: Callable[[Floats], object] = lambda _: None,
    ) -> None:
        self._context, self._box, self._goal, self._keep = context, box, goal, keep
        self._joint = goal.k > 1 and bool(context.open_first_stage(box).any())
        self._witness: dict[frozenset[int], tuple[Floats, float]] = {}
        self._conflicts: dict[int, list[frozenset[int]]] = defaultdict(list)
        self._recent = context.shelf(box)[0][-_RECENT:]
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
            if plan is None:
                continue
            # The goal may have changed during the pauses.
            tries = 1 if self._joint or goal.k < 4 else min(goal.k, 12)
            missed = sample.missed(plan, goal.target, tries) if len(node) <= goal.k else [-1]
            if not missed or any(missed[0] in group for group in node):
                stack.append(node)
                yield None if missed else plan
            elif len(node) <= goal.k:
                stack += yield from self._children(node, plan, missed)

    def _clique(self) -> Steps[list[int]]:
        """Greedily collect scenarios that conflict in pairs; each needs a policy of its own."""
        sample, goal = self._context.sample, self._goal
        order = np.argsort(sample.shift - sample.floor, kind="stable")[: 20 * goal.k].tolist()
        clique: list[int] = []
        for s in dict.fromkeys([*sample.hot[: 4 * goal.k], *order]):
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

    def _policy(self, scenarios: tuple[int, ...]) -> Steps[Floats | None]:
        """Return a policy that serves these scenarios, the last of which is the newest."""
        context, key, target = self._context, frozenset(scenarios), self._goal.target
        context.meter.spent += STEP / 20
        if key in self._witness and self._witness[key][1] <= target:
            return self._witness[key][0]
        context.run.clock.check()
        conflicts = self._conflicts[scenarios[-1]]
        context.meter.spent += 40 * len(conflicts)
        if any(conflict <= key for conflict in conflicts):
            return None
        losses = context.sample.losses(self._recent, list(scenarios)).max(axis=1)
        if len(losses) and serves(losses.min(), target) and self._goal.k > 1:
            policy, loss = self._recent[losses.argmin()], float(losses.min())
            yield None
        else:
            answer = yield from patiently(context, context.group(scenarios), self._box, target)
            if answer.decisions is None:
                for s in scenarios:
                    self._conflicts[s] = [*self._conflicts[s][-2000:], key]
                if len(scenarios) == 1:
                    context.sample.heat(scenarios)
                return None
            policy, loss = answer.decisions[0], answer.loss
            self._recent = np.vstack([self._recent[-_RECENT:], policy])
            self._keep(answer.decisions)
        if len(self._witness) * (10 + context.form.n / 20) > 10 * _REMEMBERED:
            self._witness.clear()
        self._witness[key] = (policy.copy(), loss)
        return policy
