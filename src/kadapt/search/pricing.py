"""Enlarging a pool for a large k, where groups are quick to solve. This proves nothing.

Groups grow from one scenario by those that are most alike. The duals of the cover's LP say which
scenarios are hard to cover, and these are preferred, as in column generation.
"""

from collections.abc import Callable

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.work import Resources, Steps
from kadapt.search.kind import QUICK, Kind
from kadapt.search.pool import Pool
from kadapt.search.sample import Sample
from kadapt.search.schedule import Search
from kadapt.search.set_cover import prices

#: Past this many scenarios, comparing all pairs takes too long.
MOST_SCENARIOS = 2000
#: A group stops growing after so many tries in vain.
_FAILURES = 2
#: The part of the scenarios that start a group before the prices are computed again.
_ROUND = 0.4
#: Distances are divided by (this + the price) to that power, and blurred by up to this factor.
_LEAST_PRICE, _POWER, _BLUR = 0.15, 0.7, 1.25


class Pricing:
    """The pool must hold a policy for each scenario."""

    def __init__(
        self, kind: Kind, sample: Sample, resources: Resources, box: Floats, pool: Pool
    ) -> None:
        self._kind, self._sample, self._resources = kind, sample, resources
        self._box, self._pool, self._all = box, pool, list(range(len(sample)))
        self._random = np.random.default_rng(resources.seed)
        self._tried: dict[frozenset[int], Bools | None] = {}
        self._clash = np.eye(len(sample), dtype=bool)
        self._new: list[Floats] = []
        self._served: list[Bools] = []

    def search(self, wanted: Callable[[], bool]) -> Search:
        """Ends when it is no longer wanted, or a round has found nothing."""
        sample, pool, target = self._sample, self._pool, self._pool.target
        own = pool.policies[sample.cheapest(pool.policies)[0]]
        everything = sample.group(self._all, sure=True)
        blocks = sample.blocks(own, 8 * len(sample))
        distance = np.vstack([self._kind.excess(block, everything, target) for block in blocks])
        distance, alone = np.maximum(distance, distance.T), pool.table(own, self._all)
        self._served, price, size = list(alone), np.ones(len(sample)), len(sample)
        while alone.any(axis=0).all():
            known = len(self._served)
            for s in np.argsort(-price * self._random.uniform(0.3, 1, len(price)))[:size]:
                yield from self._grow(int(s), alone[s], distance, (_LEAST_PRICE + price) ** _POWER)
                if not wanted() or pool.target != target:
                    return Undecided()
            if len(self._served) == known:
                break
            pool.add(np.array(self._new))  # The selection starts anew at each change.
            price, size = prices(np.array(self._served), self._resources), int(_ROUND * size) + 1
            self._new, size = [], max(size, int(_ROUND * len(sample)))
        return Undecided()

    def _grow(self, seed: int, served: Bools, distance: Floats, worth: Floats) -> Steps[None]:
        group, failures, target = [seed], 0, self._pool.target
        open_, total = ~self._clash[seed], distance[seed].copy()
        while failures < _FAILURES and open_.any():
            score = total / worth * self._random.uniform(1, _BLUR, len(total))
            s = int(np.where(open_, score, np.inf).argmin())
            open_[s], key = False, frozenset([*group, s])
            self._resources.meter.count(1 / 2)
            if not served[s] and key not in self._tried:
                asked = [self._sample.group([*group, s], sure=True)]
                (verdict,) = yield from self._kind.serve_all(
                    asked, self._box, target, target, QUICK
                )
                self._tried[key] = self._note(verdict) if isinstance(verdict, Found) else None
                failures += self._tried[key] is None
            if (larger := served if served[s] else self._tried[key]) is not None:
                group, served, total = [*group, s], larger, total + distance[s]
                open_ &= ~self._clash[s]
            elif len(group) == 1:
                self._clash[seed, s] = self._clash[s, seed] = True
        yield None

    def _note(self, found: Found) -> Bools:
        self._new.append(found.decisions[0])
        self._served.append(self._pool.table(found.decisions, self._all)[0])
        return self._served[-1]
