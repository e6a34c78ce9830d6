"""From clusters of scenarios to a question for the oracle."""

from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import WeightedGroup, joined
from kadapt.search.clusters.representatives import Representatives
from kadapt.search.clusters.ways import SOLVER, Way
from kadapt.search.core.nodes import Node
from kadapt.search.objectives.column_pool import ColumnPool
from kadapt.search.objectives.scoring import Scoring

#: Clusters that are solved together share their representatives, but each keeps this many.
_LEAST_REPRESENTATIVES = 3
#: The MILP solver's time rises steeply with each copy, so it gets one representative in this many.
_FOR_SOLVER = 4
#: A policy is crossed with this many of the best for its cluster, and of those that gain most.
_PARTNERS = 3

#: The scenarios of each policy in one group.
Partition = list[Ints]


class PooledPlan(NamedTuple):
    """A plan that is being improved, as the rows that are `chosen` from a pool."""

    node: Node
    pool: ColumnPool
    chosen: Ints
    random: np.random.Generator


class Groups:
    """Makes the groups of one round."""

    def __init__(self, plan: PooledPlan, scoring: Scoring, way: Way, caps: Floats | None) -> None:
        """No scenario may cost more than its cap."""
        node, self._pool, self._chosen, self._random = plan
        self._scenarios = node.scenarios
        self._representatives = node.state.shared(Representatives)
        self._scoring = scoring
        self._way = way
        self._caps = caps
        self._least = self._pool.cheapest(self._chosen)[1]

    def of(self, clusters: Partition, representatives: float, *, guided: bool) -> WeightedGroup:
        """Return one weighted group in which each cluster has its policy.

        If it is `guided`, it names the known policies near which its own are to be sought.
        """
        if self._scenarios.costs_take_solves:
            count = max(_LEAST_REPRESENTATIVES, round(representatives / len(clusters)))
            if self._way.limits is SOLVER:
                count = max(1, count // _FOR_SOLVER)
            group = joined([self._represented(cluster, count) for cluster in clusters])
        else:
            members = np.concatenate(clusters)
            group = self._scenarios.weighted_group(clusters, self._scoring.weights[members])
            group = group._replace(caps=None if self._caps is None else self._caps[members])
        if not guided:
            return group
        parents = np.concatenate([self._parents(cluster) for cluster in clusters])
        return group._replace(near=self._pool.policies[parents])

    def _parents(self, cluster: Ints) -> Ints:
        """Return the row that suits these scenarios best, and for a crossing some others too."""
        costs, weights = self._pool.bounded_costs()[:, cluster], self._scoring.weights[cluster]
        own = self._least[cluster]
        losses = np.minimum(costs - own, np.abs(own).max()) @ weights
        if not self._way.crossed:
            return self._chosen[[losses[self._chosen].argmin()]]
        gains = np.maximum(own - costs, 0.0) @ weights
        gainful = np.argsort(-gains * self._random.uniform(0.3, 1.0, len(gains)))[:_PARTNERS]
        return np.append(np.argsort(losses)[:_PARTNERS], gainful[gains[gainful] > 0])

    def _represented(self, cluster: Ints, count: int) -> WeightedGroup:
        """Return a cluster's representatives, beside some scenarios that are taken as they are.

        Those are the heaviest, if the weight is concentrated, and those that are hard to serve.
        """
        random, weights = self._random, self._scoring.weights
        caps = np.full(len(weights), np.inf) if self._caps is None else self._caps
        whole = cluster
        if len(cluster) > count:
            heaviest_first = cluster[np.argsort(-weights[cluster])]
            whole = heaviest_first[: count - 1 if self._scoring.is_concentrated else 0]
        rest = np.setdiff1d(cluster, whole)
        points, shares = self._representatives.of(
            rest, weights[rest], max(count - len(whole), 1), random, self._way.drawn
        )
        hard = self._hard_to_serve(rest, 1 + count // 2)
        real = np.append(whole, hard)
        return WeightedGroup(
            np.vstack([points, self._scenarios.points[real]]),
            np.concatenate([shares, weights[whole], np.zeros(len(hard))]),
            np.zeros(len(points) + len(real), dtype=int),
            caps=np.append(np.full(len(points), np.inf), caps[real]),
        )

    def _hard_to_serve(self, scenarios: Ints, count: int) -> Ints:
        """Return up to so many in which policies often fail, and the one nearest to its cap."""
        failures = (self._pool.costs[:, scenarios] == np.inf).sum(axis=0)
        often_failed = np.argsort(-failures * self._random.uniform(0.7, 1.0, len(scenarios)))
        hard = scenarios[often_failed[: min(count, np.count_nonzero(failures))]]
        if self._caps is None or not len(scenarios):
            return np.asarray(hard)
        nearest = (self._least - self._caps)[scenarios].argmax()
        return np.union1d(hard, scenarios[nearest])
