"""Enlarging a pool with policies near the selected ones, which serve what the selection misses.

Each step picks a least covered scenario, and a selected policy that is to take it on. Two moves get
equal work: enumerating the policies between that one and one that serves the scenario, and growing
a group of scenarios by quick solves.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import Found, Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.core.events import Bound, Search
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.steps import quick, solve_group, solve_patiently
from kadapt.search.exact.enumeration import absorb, maximal_sets

#: A group stops growing after this many scenarios that would not fit, or at this size.
_FAILURES = 12
_MOST_SCENARIOS = 200
#: An enumeration must be quick. It gets this much work, and this many further scenarios.
_ENUMERATION = 3 * MILLISECOND
_FURTHER = 1000
#: The variables that a first enumeration opens at random. The number adapts to what it can finish.
_FREE = 12.0


def search(node: PoolNode) -> Search:
    """Add policies to the pool. It ends only if some scenario cannot be served at all."""
    return _Neighbours(node).search()


class _Neighbours:
    def __init__(self, node: PoolNode) -> None:
        self._node = node
        self._pool = node.pool
        self._random = np.random.default_rng(node.resources.seed)
        self._free = _FREE

    def search(self) -> Search:
        pool, meter, random = self._pool, self._node.meter, self._random
        enumeration_lead = 0.0
        while True:
            unserved = np.flatnonzero(~pool.served.any(axis=0))
            if len(unserved):
                verdict = yield from self._serve_alone(pool.working[unserved[-1]])
                if verdict:
                    return verdict
                continue
            selected = np.flatnonzero(pool.swaps.chosen)
            if len(selected) == 0:
                selected = random.permutation(len(pool.policies))[: self._node.goal.k]
            servers = pool.served[selected].sum(axis=0)
            wanted = int(random.choice(np.flatnonzero(servers == servers.min())))
            model = pool.policies[random.choice(np.flatnonzero(pool.served[:, wanted]))]
            # Of a few selected policies, take one that is much like a policy for that scenario.
            few = random.permutation(selected)[: 1 + len(selected) // 8]
            taker = few[np.abs(pool.policies[few] - model).sum(axis=1).argmin()]
            unique = np.flatnonzero(pool.served[taker] & (servers == 1))
            unique = random.permutation(unique[unique != wanted])[:_MOST_SCENARIOS]
            columns = np.append(unique, wanted)
            before = meter.spent
            meter.count(2.5, 2 * pool.served.size)
            if enumeration_lead <= 0 and self._enumerate(pool.policies[taker], model, columns):
                enumeration_lead += meter.spent - before
            else:
                yield from self._grow(columns, selected, servers)
                enumeration_lead -= meter.spent - before
            yield None

    def _serve_alone(self, scenario: int) -> Steps[Bound | Undecided | None]:
        """Add a policy for a scenario that has none, or return why there is no such policy."""
        node, pool, scenarios = self._node, self._pool, self._node.scenarios
        group = scenarios.group([scenario])
        verdict = yield from solve_patiently(node.oracle, group, node.box, pool.target, pool.target)
        if not isinstance(verdict, Found):
            scenarios.mark_critical([scenario])
            return node.bound_from(verdict) if isinstance(verdict, Refuted) else verdict
        pool.add(verdict.decisions)
        if scenarios.lazy_shifts is not None and not scenarios.shifts_are_final:
            # The pool judges by the strict shift, so make plain whether the policy meets that too.
            costs = np.full(len(scenarios), -np.inf)
            costs[scenario] = scenarios.costs(verdict.decisions, [scenario])[0, 0]
            scenarios.lazy_shifts.refine(costs)
            pool.aim(pool.target)
        return None

    def _enumerate(self, one: Floats, other: Floats, columns: Ints) -> bool:
        """Enumerate the box in which only the variables that differ, and a few more, are open."""
        node = self._node
        if not node.enumerable:
            return False
        free = one != other
        free[self._random.permutation(len(one))[: int(self._free)]] = True
        columns = np.union1d(columns, self._random.permutation(len(self._pool.working))[:_FURTHER])
        enumeration = maximal_sets(node, columns, np.where(free, node.box, one))
        if enumeration is None:
            return False
        absorb(node, enumeration, columns, _ENUMERATION)
        self._free = min(max(self._free * (1.1 if enumeration.done else 0.9), 2), len(one))
        return True

    def _grow(self, columns: Ints, selected: Ints, servers: Ints) -> Steps[None]:
        """Serve these columns, or else just the last, and then as many poorly covered as possible.

        Scenarios are tried in order of how much their present policy resembles the new one.
        """
        pool = self._pool
        working = list(pool.working)
        target = pool.target
        selected_policies = pool.policies[selected]
        owner = pool.served[selected].argmax(axis=0)

        def serve(group: list[int]) -> Steps[Floats | None]:
            node = self._node
            asked = node.scenarios.group([working[column] for column in group], strict=True)
            verdict = yield from solve_group(node.oracle, asked, node.box, quick(target, target))
            return verdict.decisions if isinstance(verdict, Found) else None

        group = columns.tolist()
        policy = yield from serve(group)
        if policy is None and len(group) > 1:
            group = group[-1:]
            policy = yield from serve(group)
        waiting = servers <= 1
        failures = 0
        while policy is not None:
            served = pool.serving(policy, working)[0]
            group += np.flatnonzero(served & waiting).tolist()
            waiting &= ~served
            if failures == _FAILURES or not waiting.any() or len(group) > _MOST_SCENARIOS:
                pool.add(policy)
                return
            distance = np.abs(selected_policies - policy).sum(axis=1)[owner]
            distance = distance * self._random.uniform(1, 1.3, len(owner))
            column = int(np.where(waiting, distance, np.inf).argmin())
            waiting[column] = False
            larger = yield from serve([*dict.fromkeys(group), column])
            if larger is None:
                failures += 1
            else:
                policy = larger
                group.append(column)
            yield None
