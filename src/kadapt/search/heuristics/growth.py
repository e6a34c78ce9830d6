"""Growing policies that serve many scenarios, where each group is a slow solve.

A policy takes on the scenarios that it comes nearest to serving, in strides that double while they
succeed. First a greedy cover is grown, and then the selected policies. This proves nothing.
"""

from collections import defaultdict
from collections.abc import Generator, Iterator

import numpy as np

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.interface import Oracle
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Undecided, Verdict
from kadapt.search import conditions
from kadapt.search.core.events import Search
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.steps import quick

#: Asks for groups to be served, and returns its last policy.
Grower = Generator[Group, Verdict, Floats]
#: A policy stops growing after this many tries in vain.
_FAILURES = 3
#: Its first try adds this many scenarios.
_STRIDE = 4
#: A scenario is out of reach if the policy misses its target by more than this part of it.
_REACH = 0.25
#: This part of a selection's policies, those that are needed least, is to be done without.
_WEAK = 0.25


def _excess(scenarios: ScenarioSet, target: float, policies: Floats, among: Ints) -> Floats:
    """Return by what part of each scenario's target the policies miss it."""
    allowed = scenarios.strict_shift[among] + target
    size = np.maximum(np.abs(allowed), scenarios.tolerances.slack(0.0))
    costs = scenarios.costs(policies, among, allowed + _REACH * size)
    return np.asarray((costs - allowed) / size)


def grow(
    scenarios: ScenarioSet, target: float, policy: Floats, among: Ints, stride: int = _STRIDE
) -> Grower:
    """Have a policy take on those of some scenarios that it comes nearest to serving."""
    tried = np.zeros(len(among), dtype=bool)
    failures = 0
    while failures < _FAILURES:
        excess = _excess(scenarios, target, policy[None], among)[0]
        order = np.argsort(excess, kind="stable")
        served = order[excess[order] <= 0]
        added = order[(excess[order] > 0) & ~tried[order]][:stride]
        if not len(added):
            break
        verdict = yield scenarios.group(among[np.append(served, added)], strict=True)
        if isinstance(verdict, Found):
            policy = verdict.decisions[0]
            tried[added] = True
            stride *= 2
        else:
            tried[added[-1]] = True
            stride = (len(added) + 2) // 3
            failures += 1
    return policy


def side_by_side(
    oracle: Oracle, box: Floats, target: float, growers: Iterator[Grower | None]
) -> Iterator[Floats | None]:
    """Run as many growers at once as keep the workers busy, and yield each one's policy.

    None, whether it is given or yielded, is a pause.
    """
    width = oracle.batches.round_size(least=True)
    asking: list[tuple[Grower, Group]] = []

    def advance(grower: Grower, answer: Verdict | None) -> Iterator[Floats]:
        try:
            asking.append((grower, next(grower) if answer is None else grower.send(answer)))
        except StopIteration as end:
            yield end.value

    while True:
        for grower in growers if len(asking) < width else ():
            yield from [None] if grower is None else advance(grower, None)
            if len(asking) >= width:
                break
        if not asking:
            return
        asked = list(asking)
        asking.clear()
        groups = [group for _, group in asked]
        verdicts = yield from oracle.batches.solve_all(groups, box, quick(target, target))
        yield None
        for (grower, _), verdict in zip(asked, verdicts, strict=True):
            yield from advance(grower, verdict)


def search(node: PoolNode) -> Search:
    """Add policies to the pool, while k is large and there is something left to try."""
    return _Growth(node).search()


class _Growth:
    def __init__(self, node: PoolNode) -> None:
        self._node = node
        self._scenarios = node.scenarios
        self._pool = node.pool
        self._random = np.random.default_rng(node.resources.seed)
        self._uncovered = np.ones(len(node.scenarios), dtype=bool)

    def search(self) -> Search:
        node, pool = self._node, self._pool
        target = pool.target
        for growers in (self._greedily(), self._from_selection()):
            for policy in side_by_side(node.oracle, node.box, target, growers):
                if policy is not None:
                    pool.add(policy[None])
                    self._uncovered &= ~self._served(policy[None])[0]
                yield None
                if node.goal.k <= conditions.MANY_POLICIES or pool.target != target:
                    return Undecided()
        return Undecided()

    def _served(self, policies: Floats) -> Bools:
        return self._pool.serving(policies, list(range(len(self._scenarios))))

    def _greedily(self) -> Iterator[Grower]:
        """Start from the policy that serves most of what is uncovered."""
        seeds = self._pool.policies
        served = self._served(seeds)
        claimed = np.zeros(len(self._scenarios), dtype=bool)
        while (counts := served[:, self._uncovered].sum(axis=1)).any():
            # A seed far from those that may still be growing will not end up the same.
            overlap = served[:, claimed & self._uncovered].sum(axis=1)
            seed = int((counts / (1 + overlap) ** 2).argmax())
            claimed |= served[seed]
            served[seed] = False
            uncovered = np.flatnonzero(self._uncovered)
            yield grow(self._scenarios, self._pool.target, seeds[seed], uncovered)

    def _from_selection(self) -> Iterator[Grower | None]:
        """Have a selected policy keep what it alone covers, and take on that of the weak ones."""
        scenarios, pool = self._scenarios, self._pool
        tried: dict[bytes, Bools] = defaultdict(lambda: np.zeros(len(scenarios), dtype=bool))
        while len(plan := pool.policies[np.flatnonzero(pool.swaps.chosen)]):
            served = self._served(plan)
            unique = served & (served.sum(axis=0) == 1)
            wanted = self._without_weak_policies(served, unique)
            if self._sharpen(wanted):
                yield None
                continue
            # The nearer a policy is, and the less it is tied, the likelier it is to succeed.
            ties = 4 + unique.sum(axis=1)
            effort = _excess(scenarios, pool.target, plan, wanted) * ties[:, None]
            done = served | np.array([tried[policy.tobytes()] for policy in plan])
            effort[done[:, wanted]] = np.inf
            if not (effort < np.inf).any():
                return
            i = int(effort.min(axis=1).argmin())
            nearest = wanted[np.argsort(effort[i])[: (effort[i] < np.inf).sum()]]
            tried[plan[i].tobytes()][nearest[:_FAILURES]] = True
            among = np.append(np.flatnonzero(unique[i]), nearest)
            yield grow(scenarios, pool.target, plan[i], among, stride=1)

    def _without_weak_policies(self, served: Bools, unique: Bools) -> Ints:
        """Return the scenarios that would be uncovered without the policies needed least."""
        by_need = np.argsort(unique.sum(axis=1) + self._random.random(len(served)))
        weak = by_need[: 1 + int(_WEAK * len(served))]
        return np.flatnonzero(~served.any(axis=0) | unique[weak].any(axis=0))

    def _sharpen(self, wanted: Ints) -> bool:
        """A scenario may be hard to serve only because its strict shift is far too low."""
        lazy_shifts = self._scenarios.lazy_shifts
        policies = None if lazy_shifts is None else lazy_shifts.sharpen(wanted)
        if policies is not None:
            self._pool.add(np.reshape(policies, (-1, self._node.box.shape[1])))
        return policies is not None
