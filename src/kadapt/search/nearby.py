"""Enlarging a pool with policies that serve what its selection misses."""

from collections.abc import Sequence

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.enumeration import Enumeration
from kadapt.search.groups import patiently
from kadapt.search.kind import QUICK, Kind
from kadapt.search.pool import Pool
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Search

#: A group stops growing after this many scenarios that would not fit, or at this size.
_FAILURES, _MOST_SCENARIOS = 12, 200
#: Moves must be quick: the work of a listing, and its further scenarios.
_LISTING, _FURTHER = 3 * MILLISECOND, 1000
#: The variables that a first listing opens at random. The number adapts to what can be finished.
_FREE = 12.0


class Nearby:
    """Two moves that get equal work: listing between two policies, and growing a group."""

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        box: Floats,
        goal: Goal,
        pool: Pool,
        enumeration: Enumeration | None,
    ) -> None:
        self._kind, self._sample, self._meter, self._box = kind, sample, resources.meter, box
        self._goal, self._pool, self._enumeration = goal, pool, enumeration
        self._seed, self._free = resources.seed, _FREE

    def search(self) -> Search:
        """Ends only if some scenario cannot be served at all."""
        self._random = random = np.random.default_rng(self._seed)
        pool, meter, lead = self._pool, self._meter, 0.0
        while True:
            if len(bare := np.flatnonzero(~pool.served.any(axis=0))):
                scenario, target = [pool.working[bare[-1]]], pool.target
                group = self._sample.group(scenario)
                verdict = yield from patiently(self._kind, group, self._box, target, target)
                if not isinstance(verdict, Found):
                    self._sample.mark_critical(scenario)
                    return verdict
                pool.add(verdict.decisions)
                self._settle(verdict.decisions, scenario)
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
            before = meter.spent
            meter.count(2.5, 2 * pool.served.size)
            if lead <= 0 and self._list_between(pool.policies[taker], helper, duties):
                lead += meter.spent - before
            else:
                yield from self._grow(duties, selected, times)
                lead -= meter.spent - before
            yield None

    def _settle(self, decisions: Floats, scenarios: Sequence[int]) -> None:
        """Have it made sure that a policy serves these scenarios, or else that it does not."""
        if not (sample := self._sample).settled:
            costs = np.full(len(sample), -np.inf)
            costs[scenarios] = sample.costs(decisions, list(scenarios))[0]
            sample.settle(costs)
            self._pool.aim(self._pool.target)

    def _list_between(self, one: Floats, other: Floats, duties: Ints) -> bool:
        """List the box in which only the variables that differ, and a few more, are open."""
        if (enumeration := self._enumeration) is None:
            return False
        free = one != other
        free[self._random.permutation(len(one))[: int(self._free)]] = True
        columns = np.union1d(duties, self._random.permutation(len(self._pool.working))[:_FURTHER])
        if (search := enumeration.open(columns, np.where(free, self._box, one))) is not None:
            enumeration.absorb(search, columns, _LISTING)
            self._free = min(max(self._free * (1.1 if search.done else 0.9), 2), len(one))
        return search is not None

    def _grow(self, duties: Ints, selected: Ints, times: Ints) -> Steps[None]:
        """Serve the duties, or else just the last, and then as many lonely scenarios as possible.

        Scenarios are tried in order of how much their present policy resembles the new one.
        """
        pool = self._pool
        working, target = np.array(pool.working), pool.target
        owners, owner = pool.policies[selected], pool.served[selected].argmax(axis=0)

        def serve(columns: list[int]) -> Steps[Floats | None]:
            group = self._sample.group(working[columns].tolist(), sure=True)
            (verdict,) = yield from self._kind.serve_all([group], self._box, target, target, QUICK)
            return verdict.decisions if isinstance(verdict, Found) else None

        group = duties.tolist()
        if (policy := (yield from serve(group))) is None and len(group) > 1:
            policy = yield from serve(group := group[-1:])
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
            if (larger := (yield from serve([*dict.fromkeys(group), column]))) is None:
                failures += 1
            else:
                policy, group = larger, [*group, column]
            yield None
