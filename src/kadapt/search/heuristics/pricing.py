"""Enlarging a pool for a large k, where groups are quick to solve. This proves nothing.

Groups grow from one scenario by those that are most alike. The duals of the cover's LP say which
scenarios are hard to cover, and these are preferred, as in column generation.
"""

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.work import Steps
from kadapt.search import conditions
from kadapt.search.core.events import Search
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.set_cover import prices
from kadapt.search.core.steps import quick, solve_group

#: Past this many scenarios, comparing all pairs takes too long.
_MOST_SCENARIOS = 2000
#: A group stops growing after this many tries in vain.
_FAILURES = 2
#: The part of the scenarios that start a group before the prices are computed again.
_ROUND = 0.4
#: A distance is divided by the sum of this and the price, raised to this power.
_LEAST_PRICE = 0.15
_POWER = 0.7
#: It is then multiplied by a random factor of up to this.
_NOISE = 1.25


def suits(node: PoolNode) -> bool:
    """Whether the scenarios are a table that is small enough."""
    return node.scenarios.complete and len(node.scenarios) <= _MOST_SCENARIOS


def search(node: PoolNode) -> Search:
    """Add policies to the pool, while k is large and each round finds some."""
    return _Pricing(node).search()


class _Pricing:
    def __init__(self, node: PoolNode) -> None:
        self._node = node
        self._pool = node.pool
        self._all = list(range(len(node.scenarios)))
        self._random = np.random.default_rng(node.resources.seed)
        #: For each group that was tried, the scenarios that its policy serves.
        self._tried: dict[frozenset[int], Bools | None] = {}
        self._conflicting = np.eye(len(node.scenarios), dtype=bool)
        self._new_policies: list[Floats] = []
        self._served: list[Bools] = []

    def search(self) -> Search:
        node, pool, scenarios = self._node, self._pool, self._node.scenarios
        target = pool.target
        own = pool.policies[scenarios.cheapest(pool.policies)[0]]
        served_by_own = pool.serving(own, self._all)
        # Two scenarios are far apart if either one's policy misses the other by far.
        everything = scenarios.group(self._all, strict=True)
        blocks = scenarios.blocks(own, 8 * len(scenarios))
        distance = np.vstack([scenarios.violation(block, everything, target) for block in blocks])
        distance = np.maximum(distance, distance.T)
        self._served = list(served_by_own)
        price = np.ones(len(scenarios))
        seeds = len(scenarios)
        while served_by_own.any(axis=0).all():
            known = len(self._served)
            worth = (_LEAST_PRICE + price) ** _POWER
            for seed in np.argsort(-price * self._random.uniform(0.3, 1, len(price)))[:seeds]:
                yield from self._grow(int(seed), served_by_own[seed], distance, worth)
                if node.goal.k <= conditions.MANY_POLICIES or pool.target != target:
                    return Undecided()
            if len(self._served) == known:
                break
            # They join all at once, since the selection starts anew at each change.
            pool.add(np.array(self._new_policies))
            self._new_policies = []
            price = prices(np.array(self._served), node.resources)
            seeds = int(_ROUND * len(scenarios)) + 1
        return Undecided()

    def _grow(self, seed: int, served: Bools, distance: Floats, worth: Floats) -> Steps[None]:
        """Grow a group by the scenario that is nearest to all its members, for its worth."""
        group = [seed]
        untried = ~self._conflicting[seed]
        total_distance = distance[seed].copy()
        failures = 0
        while failures < _FAILURES and untried.any():
            self._node.meter.count(1 / 2)
            score = total_distance / worth * self._random.uniform(1, _NOISE, len(worth))
            scenario = int(np.where(untried, score, np.inf).argmin())
            untried[scenario] = False
            key = frozenset([*group, scenario])
            if not served[scenario] and key not in self._tried:
                self._tried[key] = yield from self._serve([*group, scenario])
                if self._tried[key] is None:
                    failures += 1
            larger = served if served[scenario] else self._tried[key]
            if larger is not None:
                group.append(scenario)
                served = larger
                total_distance += distance[scenario]
                untried &= ~self._conflicting[scenario]
            elif len(group) == 1:
                self._conflicting[seed, scenario] = self._conflicting[scenario, seed] = True
        yield None

    def _serve(self, group: list[int]) -> Steps[Bools | None]:
        """Try to find a policy for a group, and return all the scenarios that it serves."""
        node, target = self._node, self._pool.target
        asked = node.scenarios.group(group, strict=True)
        verdict = yield from solve_group(node.oracle, asked, node.box, quick(target, target))
        if not isinstance(verdict, Found):
            return None
        self._new_policies.append(verdict.decisions[0])
        self._served.append(self._pool.serving(verdict.decisions, self._all)[0])
        return self._served[-1]
