"""Completing a pool: listing every maximal set of scenarios that a policy serves."""

from collections.abc import Generator

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.parts import Enumeration as Listing
from kadapt.oracles.parts import Enumerator as Lister
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.run import logger
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.pool import Pool
from kadapt.search.sample import Sample
from kadapt.search.schedule import Search

#: Listing first gets half the work that fresh duals would take, at about one small LP each.
_PRICING = MILLISECOND / 6
_PRICED_AT_ONCE = 256
#: The longest slice between pauses, and the shortest that is worth sharing between workers.
_SLICE, _SHARED = 60 * MILLISECOND, 5 * MILLISECOND


class Enumeration:
    """Lists a box into a pool."""

    def __init__(
        self, lister: Lister, sample: Sample, resources: Resources, box: Floats, pool: Pool
    ) -> None:
        self._lister, self._sample, self._box, self._pool = lister, sample, box, pool
        self._clock, self._meter, self._paths = resources.clock, resources.meter, resources.paths

    def search(self, first: int) -> Search:
        """List the working scenarios, hard ones first, in rounds that double from `first`.

        It decides nothing by itself, and ends only if listing turns out to be impossible.
        """
        pool, sample = self._pool, self._sample
        while True:
            if len(waiting := np.flatnonzero(~pool.listed)):
                room = (sample.shift - sample.floor)[np.array(pool.working)[waiting]]
                order = waiting[np.lexsort((pool.served[:, waiting].sum(axis=0), room))]
                size = max(first, int(pool.listed.sum()))
                new = order if len(order) <= 1.5 * size else order[:size]
                columns, target = np.append(np.flatnonzero(pool.listed), new), pool.target
                if not (yield from self._round(columns, len(new))):
                    return Undecided()
                if pool.target == target:
                    self._paths.add("listing")
                    pool.listed[new] = True
            yield None

    def _round(self, columns: Ints, new: int) -> Generator[None, None, bool]:
        """List the sets that hold one of the last `new` columns; the others are listed already."""
        pool, box, target = self._pool, self._box, self._pool.target
        weight = (np.arange(len(columns)) >= len(columns) - new).astype(np.int64)
        stale = self._sample.unpriced(self._lister, [pool.working[i] for i in columns], box)
        search, budget = self.open(columns, box, weight), max(len(stale) * _PRICING, MILLISECOND)
        while search is not None and not search.done and pool.target == target:
            self._clock.check()
            if not self.absorb(search, columns, min(budget, _SLICE)):
                return False
            if stale and not search.done:
                for i in range(0, len(stale), _PRICED_AT_ONCE):
                    self._sample.relax(stale[i : i + _PRICED_AT_ONCE], box)
                search, stale = self.open(columns, box, weight), []
            budget *= 2
            if search is not None and not search.done:
                yield None
        return search is not None

    def open(self, columns: Ints, box: Floats, weight: Ints | None = None) -> Listing | None:
        """Return a search for the maximal sets among some of the pool's working scenarios."""
        group = self._sample.group(self._pool.working[i] for i in columns)
        return self._lister.maximal_sets(group, box, self._pool.target, weight)

    def absorb(self, search: Listing, columns: Ints, budget: float) -> bool:
        """Run one slice into the pool. Returns False if the listing cannot be completed."""
        pool = self._pool
        known = pool.served.T[columns].T
        self._meter.count(operations=2 * known.size)
        budget = max(budget, 10 * known.size)  # Packing the known sets must not dominate.
        rows = pool.add(search.step(budget, known, shared=budget > _SHARED))
        if (pool.served[rows][:, columns].sum(axis=1) != search.sizes).any():
            logger.info("A cost ties with the target within rounding; leaving the listing path.")
            return False
        return pool.tidy()
