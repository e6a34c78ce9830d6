"""Completing a pool: enumerating every maximal set of scenarios that one policy serves.

This decides nothing by itself. Once the pool is complete, the selection has a set cover to solve.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.parts import Enumeration
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.run import logger
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.core.events import Search
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.steps import rising

#: The scenarios of the first round. When k is sought, smaller rounds pay through their bounds.
_FIRST_ROUND = 64
_FIRST_ROUND_FOR_COUNT = 16
#: LP duals prune the enumeration. It first gets half the work that fresh ones would take, which is
#: this much for each scenario.
_BEFORE_DUALS = MILLISECOND / 6
_DUALS_AT_ONCE = 256
#: The longest slice between pauses, and the shortest that is worth dividing among the workers.
_SLICE = 60 * MILLISECOND
_PARALLEL = 5 * MILLISECOND


def search(node: PoolNode) -> Search:
    """Complete the pool for its working scenarios, the hard ones first, in rounds that double.

    It ends only if enumeration turns out to be impossible.
    """
    pool, scenarios = node.pool, node.scenarios
    first_round = _FIRST_ROUND if node.goal.enough is None else _FIRST_ROUND_FOR_COUNT
    while True:
        waiting = np.flatnonzero(~pool.enumerated)
        if len(waiting):
            room = (scenarios.shift - scenarios.lower_bounds)[np.array(pool.working)[waiting]]
            order = waiting[np.lexsort((pool.served[:, waiting].sum(axis=0), room))]
            size = max(first_round, int(pool.enumerated.sum()))
            new = order if len(order) <= 1.5 * size else order[:size]
            target = pool.target
            if not (yield from _round(node, new)):
                return Undecided()
            if pool.target == target:
                node.resources.paths.add("listing")
                pool.enumerated[new] = True
        yield None


def _round(node: PoolNode, new: Ints) -> Steps[bool]:
    """Enumerate the sets that hold one of the new columns. Returns False if that is impossible."""
    assert node.oracle.enumerator is not None
    pool, scenarios, box = node.pool, node.scenarios, node.box
    target = pool.target
    columns = np.append(np.flatnonzero(pool.enumerated), new)
    is_new = (np.arange(len(columns)) >= len(columns) - len(new)).astype(np.int64)
    stale = scenarios.unpriced(node.oracle.enumerator, [pool.working[i] for i in columns], box)
    enumeration = maximal_sets(node, columns, box, is_new)
    budgets = rising(max(len(stale) * _BEFORE_DUALS, MILLISECOND), 2, _SLICE)
    while enumeration is not None and not enumeration.done and pool.target == target:
        if not absorb(node, enumeration, columns, next(budgets)):
            return False
        if stale and not enumeration.done:
            for start in range(0, len(stale), _DUALS_AT_ONCE):
                scenarios.relax(stale[start : start + _DUALS_AT_ONCE], box)
            stale = []
            enumeration = maximal_sets(node, columns, box, is_new)
        if enumeration is not None and not enumeration.done:
            yield None
    return enumeration is not None


def maximal_sets(
    node: PoolNode, columns: Ints, box: Floats, weight: Ints | None = None
) -> Enumeration | None:
    """Start to enumerate a box, for some of the pool's working scenarios."""
    assert node.oracle.enumerator is not None
    group = node.scenarios.group(node.pool.working[i] for i in columns)
    return node.oracle.enumerator.maximal_sets(group, box, node.pool.target, weight)


def absorb(node: PoolNode, enumeration: Enumeration, columns: Ints, budget: float) -> bool:
    """Run one slice into the pool. Returns False if the enumeration cannot be completed."""
    pool = node.pool
    known = pool.served.T[columns].T
    node.meter.count(operations=2 * known.size)
    budget = max(budget, 10 * known.size)  # Packing the known sets must not take most of it.
    rows = pool.add(enumeration.step(budget, known, shared=budget > _PARALLEL))
    if (pool.served[rows][:, columns].sum(axis=1) != enumeration.sizes).any():
        logger.info("A cost ties with the target within rounding, so enumeration is given up.")
        return False
    return pool.tidy()
