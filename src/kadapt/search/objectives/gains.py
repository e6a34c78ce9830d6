"""The least mean at a fixed first stage, by enumerating every policy that could be part of it.

With prices as in `medians`, a plan within the target has gains that sum to at least D, the prices'
sum less the target. Once no policy of the box gains more than G, each policy of such a plan gains
at least D - (k - 1) G. The kernel enumerates those, and the best choice among them is optimal.

A scenario's *cap* is its price without its weight.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.core.events import Candidate, Reporting, Search
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.steps import rising
from kadapt.search.objectives.column_pool import ColumnPool
from kadapt.search.objectives.mean import best_among, choose_rows, optima_of
from kadapt.search.objectives.medians import Medians

#: The longest slice of enumeration. It is divided among the workers.
_SLICE = 50 * MILLISECOND
#: Prices are kept once new policies would widen the gap that they leave by less than this part.
_STABLE = 0.1


def search(node: Minimize) -> Search:
    """Improve the incumbent, which must exist, and bound the node."""
    return _Gains(node).search()


class _Gains:
    def __init__(self, node: Minimize) -> None:
        self._node = node
        self._best = node.incumbent
        self._k = node.goal.k
        self._with_weight = np.flatnonzero(node.scenarios.weights > 0)
        self._weights = node.scenarios.weights[self._with_weight]
        self._pool = ColumnPool(node.scenarios)
        self._pool.add(np.array(optima_of(node).policies))
        plan = node.incumbent.decisions
        if plan is not None and (node.oracle.fixed_at(plan[0]) == node.box).all():
            self._pool.add(plan)

    def search(self) -> Search:
        """Price until the largest gain is known, and then enumerate what could be in a plan."""
        node, best, k = self._node, self._best, self._k
        prices = None
        while True:
            medians = yield from self._swap()
            prices = medians.priced(prices).prices
            caps = prices[self._with_weight] / self._weights
            total = float(self._weights @ caps)
            known = max(self._gains(caps).max(), (total - best.target) / k)
            enough = known + _STABLE * max(best.target - total + k * known, 0.0) / k
            complete = yield from self._enumerate(caps, enough, stop_at_new=True)
            if complete is None:
                return Undecided()
            if complete:
                break
        largest = max(enough, self._gains(caps).max())
        yield node.bound(min(total - k * largest, best.target))
        needed = (total - best.target - (k - 1) * largest) * (1 - 1e-9)
        if needed <= 0:
            return (yield from self._within_caps(caps))
        if not (yield from self._enumerate(caps, needed)):
            return Undecided()
        useful = self._gains(caps) >= needed
        return (yield from best_among(node, self._pool.policies[useful], self._pool.costs[useful]))

    def _swap(self) -> Reporting[Medians]:
        """Offer good choices from the pool while they improve, and return the pool's problem."""
        node, pool = self._node, self._pool
        while True:
            target = self._best.target
            medians = Medians(pool.costs, node.scenarios.weights, self._k, target, node.meter)
            chosen = medians.swaps()
            if medians.value(chosen) <= target:
                yield Candidate(pool.policies[chosen])
            if self._best.target == target:
                return medians

    def _gains(self, caps: Floats) -> Floats:
        costs = self._pool.costs[:, self._with_weight]
        self._node.meter.count(2, 4 * costs.size)
        return np.asarray(np.maximum(caps - costs, 0.0) @ self._weights)

    def _enumerate(
        self, caps: Floats, gain: float, stop_at_new: bool = False
    ) -> Steps[bool | None]:
        """Add each policy that gains this much to the pool, and return True.

        Returns False if it stops at new policies, and None if the enumeration cannot be done.
        """
        node, pool = self._node, self._pool
        assert node.oracle.enumerator is not None
        group = node.scenarios.group(self._with_weight)._replace(shift=caps)
        enumeration = node.oracle.enumerator.gainful(group, self._weights, node.box, gain)
        budgets = rising(MILLISECOND, 2, _SLICE)
        size = len(pool)
        while enumeration is not None and not enumeration.done and not pool.full:
            budget = next(budgets)
            pool.add(enumeration.step(budget, shared=budget >= _SLICE))
            yield None
            if stop_at_new and len(pool) > size:
                return False
        if enumeration is None or not enumeration.done:
            return None
        node.resources.paths.add("listing")
        return True

    def _within_caps(self, caps: Floats) -> Search:
        """Decide the node although a plan may hold a policy without any gain.

        Let no scenario cost more than its cap. That is a relaxation in which such policies are
        needless. Then raise the caps that a good choice relies on.
        """
        node, best, pool = self._node, self._best, self._pool
        weights = node.scenarios.weights
        while (yield from self._enumerate(caps, 0.0)):
            all_caps = np.zeros(len(weights))
            all_caps[self._with_weight] = caps
            capped = np.minimum(pool.costs, all_caps)
            while True:
                target = best.target
                chosen = yield from choose_rows(node, capped)
                if chosen is None:
                    return node.bound(target)
                yield Candidate(pool.policies[chosen])
                if best.target == target:
                    break
            true_costs = pool.costs[chosen].min(axis=0)[self._with_weight]
            shortfall = target - weights @ capped[chosen].min(axis=0)
            step = 2 * shortfall + node.scenarios.tolerances.slack(target)
            raised = np.clip(true_costs, caps, caps + step / self._weights)
            if (raised == caps).all():
                break
            caps = raised
        return Undecided()
