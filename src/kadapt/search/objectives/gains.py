"""The least mean at a fixed first stage, by listing every policy that could be part of it.

With prices as in `medians`, a plan within the target has gains that sum to at least D, the prices'
sum less the target. Once no policy of the box gains more than G, each policy of such a plan gains
at least D - (k - 1) G. The kernel lists those, and the best choice among them is optimal.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.parts import Enumerator as Lister
from kadapt.oracles.verdicts import Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.incumbent import Incumbent
from kadapt.search.objectives.medians import Medians, among, choice
from kadapt.search.objectives.menu import Menu
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import Search

#: The first and the longest slice of listing.
_SLICE, _LONGEST = MILLISECOND, 50 * MILLISECOND
#: Prices are kept once new policies would widen the gap that they leave by less than this part.
_SETTLED = 0.1


class Gains:
    """Improves `best`, whose target must be finite, and yields bounds on the box."""

    def __init__(
        self,
        lister: Lister,
        sample: Scored,
        resources: Resources,
        box: Floats,
        menu: Menu,
        best: Incumbent,
    ) -> None:
        """The menu holds a feasible policy for each scenario."""
        self._lister, self._sample, self._resources = lister, sample, resources
        self._box, self._menu, self._best, self._k = box, menu, best, best.k
        self._weighty = np.flatnonzero(sample.weights > 0)
        self._weights = sample.weights[self._weighty]

    def search(self) -> Search:
        """Price until the largest gain is known, and then list what could be part of a plan."""
        best, k, prices = self._best, self._k, None
        while True:
            medians = self._swap()
            prices = medians.priced(prices).prices
            caps = prices[self._weighty] / self._weights
            total = float(self._weights @ caps)
            known = max(self._gains(caps).max(), (total - best.target) / k)
            enough = known + _SETTLED * max(best.target - total + k * known, 0.0) / k
            listed = yield from self._list(caps, enough, restart=True)
            if listed is None:
                return Undecided()
            if listed:
                most = max(enough, self._gains(caps).max())
                yield Refuted(min(total - k * most, best.target), k)
                break
        if (needed := total - best.target - (k - 1) * most) > 0:
            if not (yield from self._list(caps, needed * (1 - 1e-9))):
                return Undecided()
            useful = self._gains(caps) >= needed * (1 - 1e-9)
            table = (self._menu.policies[useful], self._menu.costs[useful])
            return (yield from among(*table, self._sample.weights, best, self._resources))
        return (yield from self._within_caps(caps))

    def _swap(self) -> Medians:
        menu, best, weights = self._menu, self._best, self._sample.weights
        while True:
            target = best.target
            medians = Medians(menu.costs, weights, self._k, target, self._resources.meter)
            chosen = medians.swaps(np.zeros(0, dtype=int))
            if medians.value(chosen) > target or not best.offer(menu.policies[chosen]):
                return medians

    def _gains(self, caps: Floats) -> Floats:
        costs = self._menu.costs[:, self._weighty]
        self._resources.meter.count(2, 4 * costs.size)
        return np.asarray(np.maximum(caps - costs, 0.0) @ self._weights)

    def _list(self, caps: Floats, gain: float, restart: bool = False) -> Steps[bool | None]:
        """Add each policy that gains this much to the menu. None if that cannot be done.

        It ends early, with False, for a `restart` once there are new ones.
        """
        group = self._sample.group(self._weighty)._replace(shift=caps)
        search, budget, before = (
            self._lister.gainful(group, self._weights, self._box, gain),
            _SLICE,
            len(self._menu),
        )
        while search is not None and not search.done and not self._menu.full:
            self._resources.clock.check()
            self._menu.add(search.step(budget, shared=budget >= _LONGEST))
            budget = min(2 * budget, _LONGEST)
            yield None
            if restart and len(self._menu) > before:
                return False
        if search is None or not search.done:
            return None
        self._resources.paths.add("listing")
        return True

    def _within_caps(self, caps: Floats) -> Search:
        """A plan may hold a policy without any gain. So let no scenario cost more than its cap,
        which makes such policies needless, and raise the caps that a good choice relies on."""
        best, menu, weights = self._best, self._menu, self._sample.weights
        while (yield from self._list(caps, 0.0)):
            roof, size = np.zeros(len(weights)), len(menu)
            roof[self._weighty] = caps
            while True:
                target, capped = best.target, np.minimum(menu.costs[:size], roof)
                chosen = yield from choice(capped, weights, self._k, target, self._resources)
                if chosen is None:
                    return Refuted(target, self._k)
                if not best.offer(menu.policies[chosen]):
                    break
            least = menu.costs[chosen].min(axis=0)[self._weighty]
            step = 2 * (
                target - weights @ capped[chosen].min(axis=0)
            ) + self._sample.tolerances.slack(target)
            raised = np.clip(least, caps, caps + step / self._weights)
            if (raised == caps).all():
                break
            caps = raised
        return Undecided()
