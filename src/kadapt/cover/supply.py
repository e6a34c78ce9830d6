"""Two sources of policies for a pool: listing them all, and searching near the best selection."""

from collections.abc import Callable

import numpy as np

from kadapt.cover.context import Context, Goal
from kadapt.cover.groups import patiently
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
    """The tuned path: list the pool's working scenarios, hard ones first, in doubling stages.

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
        if not _absorb(search, pool, columns, min(budget, _SLICE), context):
            return False
        if stale and not search.done:  # Fresh duals have become worth their price.
            for i in range(0, len(stale), 256):
                context.relax_each(stale[i : i + 256], box)
            search, stale = context.listing(scenarios, box, target, MAXIMAL, weight), []
        budget *= 2
        if search is not None and not search.done:
            yield None
    return search is not None


def _absorb(search: Listing, pool: Pool, columns: Ints, budget: float, context: Context) -> bool:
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


def search_nearby(context: Context, box: Floats, pool: Pool, goal: Goal) -> Search:
    """Add policies that serve what the pool's selection misses.

    Ends if some scenario cannot be served at all.
    """
    random, free = np.random.default_rng(context.run.seed), 12.0
    while True:
        bare = np.flatnonzero(~pool.served.any(axis=0))
        if len(bare):
            s = pool.working[bare[-1]]
            answer = yield from patiently(
                context, context.group([s]), box, pool.target, pool.target
            )
            if answer.decisions is None:
                context.sample.heat([s])
                return
            pool.add(answer.decisions)
            continue
        selected = np.flatnonzero(pool.swaps.chosen)
        times = pool.served[selected].sum(axis=0)
        if len(selected) == 0 or times.all():
            selected = random.choice(len(pool.policies), min(goal.k, len(pool.policies)), False)
            times = pool.served[selected].sum(axis=0)
        pick = int(random.choice(np.flatnonzero(times == times.min())))
        helper = pool.policies[random.choice(np.flatnonzero(pool.served[:, pick]))]
        # Of a few selected policies, take one that is already much like a policy for the scenario.
        few = random.choice(selected, min(len(selected), 1 + len(selected) // 8), False)
        taker = few[np.abs(pool.policies[few] - helper).sum(axis=1).argmin()]
        duties = np.flatnonzero(pool.served[taker] & (times == 1))
        duties = np.append(random.permutation(duties[duties != pick])[:200], pick)
        near = _between(box, pool.policies[taker], helper, int(free), random)
        scenarios = [pool.working[i] for i in duties]
        columns = np.union1d(duties, random.permutation(len(times))[:1000])
        search = None
        if random.random() < 0.7:
            search = context.listing([pool.working[i] for i in columns], near, pool.target, MAXIMAL)
        if search is not None:
            _absorb(search, pool, columns, 3 * MILLISECOND, context)
            free = min(max(free * (1.1 if search.done else 0.9), 2), context.form.n)
        else:
            group, target = context.group(scenarios), pool.target
            answer = context.oracle.serve(group, box, target, target, nodes=50)
            if answer.decisions is not None:
                pool.add(answer.decisions)
        yield None


def _between(
    box: Floats, one: Floats, other: Floats, extra: int, random: np.random.Generator
) -> Floats:
    """Return the box in which only the variables that differ, and a few others, are open."""
    free = one != other
    free[random.permutation(len(one))[:extra]] = True
    return np.where(free, box, one)
