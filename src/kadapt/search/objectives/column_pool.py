"""The policies known at one first stage, with their costs in every scenario."""

from collections.abc import Sequence

import numpy as np
from cachetools import LRUCache

from kadapt.model.arrays import Floats, Ints
from kadapt.search.core.events import Candidate
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.scoring import Scoring

#: The most costs that a search keeps, which limits its memory.
MOST_COSTS = 20_000_000
#: The first stages whose pools are kept.
_KEPT_STAGES = 4


class ColumnPool:
    """A table of policies × scenarios. A cost above its scenario's cap counts as infinite.

    Attributes:
        costs: Where costs take solves, one that was above its cutoff may be only a lower bound.
    """

    def __init__(self, scenarios: ScenarioSet, caps: Floats | float = np.inf) -> None:
        self._scenarios = scenarios
        self._caps = caps
        self._rows: dict[bytes, int] = {}
        self.policies = scenarios.oracle.box[:0]
        self.costs = np.zeros((0, len(scenarios)))
        self._exact = np.zeros((0, len(scenarios)), dtype=bool)

    def __len__(self) -> int:
        return len(self.policies)

    @property
    def full(self) -> bool:
        """Whether it takes too much memory to grow further."""
        return self.costs.size + self.policies.size > MOST_COSTS

    def add(self, policies: Floats, cutoffs: Floats | float = np.inf) -> Ints:
        """Add the policies that are new, and return the row of each one given.

        The cutoffs are as for `ScenarioSet.costs`. A cost that has no bound yet is −∞.
        """
        keys = [policy.tobytes() for policy in policies]
        new = {key: i for i, key in enumerate(keys) if key not in self._rows}
        if new:
            chosen, first = [*new.values()], len(self)
            cutoffs = np.broadcast_to(cutoffs, (len(policies), len(self._scenarios)))
            costs = self._evaluate(policies[chosen], cutoffs[chosen])
            self._rows |= {key: first + i for i, key in enumerate(new)}
            self.policies = np.vstack([self.policies, policies[chosen]])
            self.costs = np.vstack([self.costs, costs])
            self._exact = np.vstack([self._exact, self._are_exact(policies[chosen], costs)])
        return np.array([self._rows[key] for key in keys], dtype=int)

    def _evaluate(self, policies: Floats, cutoffs: Floats) -> Floats:
        scenarios, cutoffs = self._scenarios, np.minimum(cutoffs, self._caps)
        pairs = zip(scenarios.blocks(policies), scenarios.blocks(cutoffs), strict=True)
        costs = np.vstack([scenarios.costs(block, cutoff=cutoff) for block, cutoff in pairs])
        return np.where(costs <= self._caps, costs, np.inf)

    def _are_exact(self, policies: Floats, costs: Floats) -> np.ndarray:
        if not self._scenarios.costs_take_solves:
            return np.ones(costs.shape, dtype=bool)
        return np.asarray(costs >= self._scenarios.known_costs(policies)) | (costs == np.inf)

    def settle(self, rows: Ints) -> bool:
        """Make the least cost of these rows exact in each scenario. Returns whether it was so."""
        was_settled = True
        for only_lowest in (True, False):
            costs, exact = self.costs[rows], self._exact[rows]
            least = costs.min(axis=0, where=exact, initial=np.inf)
            doubtful = ~exact & (costs < least)
            if only_lowest:  # Its true cost mostly rules the others out.
                doubtful &= np.arange(len(rows))[:, None] == costs.argmin(axis=0)
            if doubtful.any():
                was_settled = False
                policies = self.policies[rows]
                better = self._evaluate(policies, np.where(doubtful, least, -np.inf))
                now_exact = self._are_exact(policies, better) | (doubtful & (better <= least))
                unsure = np.where(now_exact, better, np.maximum(costs, better))
                self.costs[rows] = np.where(exact, costs, unsure)
                self._exact[rows] = exact | now_exact
        return was_settled

    def cheapest(self, rows: Ints) -> tuple[Ints, Floats]:
        """As `ScenarioSet.cheapest`, for the policies of these rows."""
        self.settle(rows)
        costs = np.where(self._exact[rows], self.costs[rows], np.inf)
        return costs.argmin(axis=0), costs.min(axis=0)

    def candidate(self, rows: Ints) -> Candidate:
        """Return the plan of these rows, with its evaluation."""
        return Candidate(self.policies[rows], self._scenarios.judged(self.cheapest(rows)))

    def bounded_costs(self) -> Floats:
        """Return the costs, where one without any bound counts as the least that is exact."""
        if self._exact.all():
            return self.costs
        least = self.costs.min(axis=0, where=self._exact, initial=np.inf)
        return np.where(self.costs == -np.inf, least, self.costs)

    def best_rows(self, start: Ints, k: int, scoring: Scoring, value: float) -> Ints | None:
        """Return k rows that swaps from the start lead to, or None if they do not beat this value.

        Lower bounds may make rows look better than they are. So those that are chosen are settled,
        and the swaps go on until that changes nothing.
        """
        while True:
            medians = scoring.medians(self.bounded_costs(), k, value)
            start = medians.swaps(start)
            if not medians.value(start) < value:
                return None
            if self.settle(start):
                return start


class Pools:
    """The pools of the latest first stages, which the searches for all k share."""

    def __init__(self, state: SharedState) -> None:
        self._scenarios = state.scenarios
        self._by_box: LRUCache[bytes, ColumnPool] = LRUCache(_KEPT_STAGES)

    def at(self, box: Floats) -> ColumnPool:
        """Return the pool of a fixed first stage. One that is full is begun anew."""
        pool = self._by_box.get(box.tobytes())
        if pool is None or pool.full:
            pool = self._by_box[box.tobytes()] = ColumnPool(self._scenarios)
        return pool

    def evaluated(self, plan: Floats, clusters: Sequence[Ints]) -> Candidate:
        """Return a plan with its evaluation. Each policy was made for one of these clusters.

        It is evaluated there first, which leaves little to solve for the other policies.
        """
        cutoffs = np.full((len(plan), len(self._scenarios)), -np.inf)
        for own, cluster in zip(cutoffs, clusters, strict=True):
            own[cluster] = np.inf
        pool = self.at(self._scenarios.oracle.fixed_at(plan[0]))
        return pool.candidate(np.unique(pool.add(plan, cutoffs)))
