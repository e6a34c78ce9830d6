"""The tuned path: listing, into a pool, every maximal set that a policy serves."""

from collections.abc import Callable

import numpy as np

from kadapt.cover.context import Context
from kadapt.cover.listing import MAXIMAL, Listing
from kadapt.cover.pool import Pool
from kadapt.cover.work import MILLISECOND, Search, Steps
from kadapt.model.arrays import Floats, Ints
from kadapt.model.run import logger

#: About the work of one small LP.
_PRICING = MILLISECOND / 3
_SLICE = 60 * MILLISECOND


def list_all(
    context: Context, box: Floats, pool: Pool, stage: int, staged: Callable[[], None]
) -> Search:
    """List the pool's working scenarios, hard ones first, in doubling stages.

    Calls `staged` after each stage. Ends if listing turns out to be impossible.
    """
    while True:
        waiting = np.flatnonzero(~pool.listed)
        if len(waiting) == 0:
            yield None
            continue
        scenarios = np.array(pool.working)[waiting]
        room = (context.sample.shift - context.sample.floor)[scenarios]
        order = waiting[np.lexsort((pool.served[:, waiting].sum(axis=0), room))]
        size = max(stage, int(pool.listed.sum()))
        new = order if len(order) <= 1.5 * size else order[:size]
        columns, target = np.append(np.flatnonzero(pool.listed), new), pool.target
        if not (yield from _stage(context, box, pool, columns, len(new))):
            return
        if pool.target == target:
            context.paths.add("listing")
            pool.listed[new] = True
            staged()
        yield None


def _stage(context: Context, box: Floats, pool: Pool, columns: Ints, new: int) -> Steps[bool]:
    """List the sets that hold one of the last `new` columns; the others are listed already."""
    scenarios, target = [pool.working[i] for i in columns], pool.target
    weight = (np.arange(len(columns)) >= len(columns) - new).astype(np.int64)
    stale = context.unpriced(scenarios, box)
    search = context.listing(scenarios, box, target, MAXIMAL, weight)
    budget = max(len(stale) * _PRICING / 2, MILLISECOND)
    while search is not None and not search.done and pool.target == target:
        context.run.clock.check()
        if not absorb(search, pool, columns, min(budget, _SLICE), context):
            return False
        if stale and not search.done:  # Fresh duals have become worth their price.
            for i in range(0, len(stale), 256):
                context.relax_each(stale[i : i + 256], box)
            search, stale = context.listing(scenarios, box, target, MAXIMAL, weight), []
        budget *= 2
        if search is not None and not search.done:
            yield None
    return search is not None


def absorb(search: Listing, pool: Pool, columns: Ints, budget: float, context: Context) -> bool:
    """Run one slice into the pool. Returns False if the listing cannot be completed."""
    known = pool.served.T[columns].T
    context.meter.spent += 2 * known.size
    budget = max(budget, 10 * known.size)
    found = search.step(budget, known, context.workers if budget > 5 * MILLISECOND else None)
    rows = pool.add(found)
    if (pool.served[rows][:, columns].sum(axis=1) != search.sizes).any():
        logger.info("A cost ties with the target within rounding; leaving the listing path.")
        return False
    return pool.tidy()
