"""Plans for fewer policies, made of the policies of larger plans. `frontier` shares them so."""

from itertools import combinations
from math import comb

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.search.core.records import Incumbent
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.column_pool import ColumnPool, Pools
from kadapt.search.objectives.scored import AggregateTable
from kadapt.search.objectives.scoring import Scoring

#: All subsets of one size are tried if there are at most this many, as for any size of 12 policies.
_MOST_SUBSETS = 1000
#: Subsets are drawn from up to this many policies more than they hold.
_SPARE = 45


class Subplans:
    """Gives the records of a table the best parts of each other's plans."""

    def __init__(self, state: SharedState) -> None:
        self._state = state
        self._scenarios = state.scenarios
        self._meter = state.resources.meter
        self._passed: dict[Incumbent, Floats] = {}
        state.scenarios.on_rescoring(self.forget)

    def pass_down(self, records: list[Incumbent]) -> None:
        """Offer the subsets of each new plan to the smaller records, which are ordered by k."""
        if not self._scenarios.complete:
            return
        for record in reversed(records):
            plan = record.decisions
            if plan is None or any(plan is passed for passed in self._passed.values()):
                continue
            smaller = [other for other in records if other.k < len(plan) and not other.closed]
            if smaller:
                self._offer_subsets(self._busiest(record, smaller[-1].k + _SPARE), smaller)
            self._passed[record] = plan

    def forget(self) -> None:
        """Take all plans as new, as is needed for further records or other scores."""
        self._passed.clear()

    def _busiest(self, record: Incumbent, count: int) -> Floats:
        """Return so many policies of a plan. One of any size may have thousands."""
        assert record.decisions is not None
        owner = self._scenarios.assignment(record.decisions, record.worst)[0]
        uses = np.bincount(owner, minlength=len(record.decisions))
        return record.decisions[np.argsort(-uses, kind="stable")[:count]]

    def _pool_with(self, plan: Floats) -> tuple[ColumnPool, Ints]:
        pool = self._state.shared(Pools).at(self._state.oracle.fixed_at(plan[0]))
        rows = np.unique(pool.add(plan, -np.inf))
        pool.settle(rows)
        return pool, rows

    def _offer_subsets(self, plan: Floats, records: list[Incumbent]) -> None:
        """Where the subsets are too many, those of the best subset of the next size are tried."""
        pool, rows = self._pool_with(plan)
        if records[0].k == 1 and records[0].decisions is None:
            # Time may run out, and a single policy gives every point a plan.
            self._offer_best(pool, rows[:, None], records[0])
        shrunk = rows
        for record in reversed(records):
            if comb(len(rows), record.k) <= _MOST_SUBSETS:
                subsets = np.array([*combinations(rows, record.k)])
            else:
                while len(shrunk) > record.k + 1:
                    shrunk = self._without_least_used(pool, shrunk)
                subsets = np.array([*combinations(shrunk, record.k)])
            shrunk = self._offer_best(pool, subsets, record)

    def _without_least_used(self, pool: ColumnPool, rows: Ints) -> Ints:
        self._meter.count(1, len(rows) * len(self._scenarios))
        uses = np.bincount(pool.costs[rows].argmin(axis=0), minlength=len(rows))
        return np.delete(rows, uses.argmin())

    def _offer_best(self, pool: ColumnPool, subsets: Ints, record: Incumbent) -> Ints:
        """Return the subset that looks best, after offering it if it beats the record.

        Costs that are only bounded are solved for the subset in the lead, until it stays there.
        """
        scenarios = self._scenarios
        while True:
            self._state.resources.clock.check()
            values = [scenarios.value(pool.costs[subset].min(axis=0)) for subset in subsets]
            self._meter.count(len(subsets) / 2, subsets.size * len(scenarios))
            best: Ints = subsets[np.argmin(values)]
            if not min(values) < record.cost:
                return best
            was_settled = pool.settle(best)
            worst = scenarios.judged(pool.cheapest(best))
            if worst.cost < record.cost:
                self._state.offer(pool.policies[best], worst)
            if was_settled:
                return best

    def choose_from_pool(self, records: list[Incumbent]) -> None:
        """For the mean, swap into each plan the policies that were made for any other k."""
        if not isinstance(self._scenarios, AggregateTable):
            return
        scoring = Scoring(self._state)
        for record in records:
            self._state.resources.clock.check()
            if record.decisions is None or record.closed:
                continue
            pool, rows = self._pool_with(record.decisions)
            value = scoring.value(pool.cheapest(rows)[1])
            better = pool.best_rows(rows, record.k, scoring, value - record.slack)
            if better is not None:
                judged = self._scenarios.judged(pool.cheapest(better))
                self._state.offer(pool.policies[better], judged)
