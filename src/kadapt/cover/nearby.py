"""Enlarging a pool with policies that serve what its selection misses."""

import numpy as np

from kadapt.cover.context import Context, Goal
from kadapt.cover.groups import patiently
from kadapt.cover.listing import MAXIMAL
from kadapt.cover.pool import Pool
from kadapt.cover.supply import absorb
from kadapt.cover.work import MILLISECOND, Search, Steps
from kadapt.model.arrays import Floats, Ints

_FAILURES = 12
_MOST_SCENARIOS = 200


class Nearby:
    """Two moves that get equal work: listing between two policies, and growing a group."""

    def __init__(self, context: Context, box: Floats, pool: Pool, goal: Goal) -> None:
        self._context, self._box, self._pool, self._goal = context, box, pool, goal
        self._random = np.random.default_rng(context.run.seed)
        self._free = 12.0

    def search(self) -> Search:
        """Ends only if some scenario cannot be served at all."""
        context, pool, random, lead = self._context, self._pool, self._random, 0.0
        while True:
            if len(bare := np.flatnonzero(~pool.served.any(axis=0))):
                s, target = pool.working[bare[-1]], pool.target
                answer = yield from patiently(
                    context, context.group([s]), self._box, target, target
                )
                if answer.decisions is None:
                    context.sample.heat([s])
                    return
                pool.add(answer.decisions)
                continue
            selected = np.flatnonzero(pool.swaps.chosen)
            if len(selected) == 0:
                selected = random.permutation(len(pool.policies))[: self._goal.k]
            times = pool.served[selected].sum(axis=0)
            pick = int(random.choice(np.flatnonzero(times == times.min())))
            helper = pool.policies[random.choice(np.flatnonzero(pool.served[:, pick]))]
            # Of a few selected policies, take one that is much like a policy for the scenario.
            few = random.permutation(selected)[: 1 + len(selected) // 8]
            taker = few[np.abs(pool.policies[few] - helper).sum(axis=1).argmin()]
            duties = np.flatnonzero(pool.served[taker] & (times == 1))
            duties = np.append(random.permutation(duties[duties != pick])[:_MOST_SCENARIOS], pick)
            before = context.meter.spent
            context.meter.spent += 100_000 + 2 * pool.served.size
            if lead <= 0 and self._list_between(pool.policies[taker], helper, duties):
                lead += context.meter.spent - before
            else:
                yield from self._grow(duties, selected, times)
                lead -= context.meter.spent - before
            yield None

    def _list_between(self, one: Floats, other: Floats, duties: Ints) -> bool:
        """List the box in which only the variables that differ, and a few more, are open."""
        context, pool = self._context, self._pool
        free = one != other
        free[self._random.permutation(len(one))[: int(self._free)]] = True
        columns = np.union1d(duties, self._random.permutation(len(pool.working))[:1000])
        scenarios = [pool.working[i] for i in columns]
        search = context.listing(scenarios, np.where(free, self._box, one), pool.target, MAXIMAL)
        if search is not None:
            absorb(search, pool, columns, 3 * MILLISECOND, context)
            self._free = min(max(self._free * (1.1 if search.done else 0.9), 2), len(one))
        return search is not None

    def _grow(self, duties: Ints, selected: Ints, times: Ints) -> Steps[None]:
        """Serve the duties, or else just the last, and then as many lonely scenarios as possible.

        Scenarios are tried in order of how much their present policy resembles the new one.
        """
        context, pool = self._context, self._pool
        working, target = np.array(pool.working), pool.target
        owners, owner = pool.policies[selected], pool.served[selected].argmax(axis=0)

        def serve(columns: list[int]) -> Floats | None:
            group = context.group(working[columns].tolist())
            return context.oracle.serve(group, self._box, target, target, nodes=20).decisions

        group = duties.tolist()
        if (policy := serve(group)) is None and len(group) > 1:
            policy = serve(group := group[-1:])
        waiting, failures = times <= 1, 0
        while policy is not None:
            served = pool.table(policy, working.tolist())[0]
            group += np.flatnonzero(served & waiting).tolist()
            waiting &= ~served
            if failures == _FAILURES or not waiting.any() or len(group) > _MOST_SCENARIOS:
                pool.add(policy)
                return
            distance = np.abs(owners - policy).sum(axis=1)[owner] * self._random.uniform(
                1, 1.3, len(owner)
            )
            column = int(np.where(waiting, distance, np.inf).argmin())
            waiting[column] = False
            if (larger := serve([*dict.fromkeys(group), column])) is None:
                failures += 1
            else:
                policy, group = larger, [*group, column]
            yield None
