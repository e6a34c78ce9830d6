"""Random groups of scenarios, for which one policy might do better than the plan does."""

from collections.abc import Iterator

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.search.clusters.groups import PooledPlan
from kadapt.search.clusters.representatives import Representatives

#: A cluster's scenarios lie this near to being infeasible, in spreads, for a trial to drop them.
_TIGHT = 0.25


class TrialGroups:
    """Draws groups around a plan."""

    def __init__(self, plan: PooledPlan) -> None:
        node, pool, chosen, random = plan
        self._node = node
        self._oracle = node.oracle
        self._scenarios = node.scenarios
        self._k = node.goal.k
        self._places = node.state.shared(Representatives).places
        self._pool = pool
        self._chosen = chosen
        self._random = random
        self._costs = pool.bounded_costs()

    def _levels(self) -> Floats:
        """Return how costly each scenario is, as far as that is known."""
        bounds = self._scenarios.lower_bounds
        return bounds if np.isfinite(bounds).all() else np.asarray(self._costs.min(axis=0))

    def divided(self, clusters: list[Ints]) -> list[Ints]:
        """Return the clusters with one of them divided, or if there are k, two divided anew."""
        random = self._random
        clusters = [clusters[i] for i in random.permutation(len(clusters))]
        merged = 2 if len(clusters) >= self._k else 1
        union = np.concatenate(clusters[:merged])
        if self._k == 1 or len(union) == 1:
            return clusters
        distance = ((self._places[union] - self._places[random.choice(union)]) ** 2).sum(axis=1)
        order = np.argsort(self._levels()[union] if random.random() < 0.7 else distance)
        return [*np.split(union[order], [random.integers(1, len(union))]), *clusters[merged:]]

    def draw(self, clusters: list[Ints], weights: Floats) -> Ints:
        """Return scenarios that one policy might serve better than the plan does.

        They lie around a centre, which is likelier to be where the plan loses more to the pool.
        """
        random, costs = self._random, self._costs
        self._node.meter.count(4, 3 * (self._places.size + costs.size))
        loss = weights * (costs[self._chosen].min(axis=0) - costs.min(axis=0))
        chances = weights + (loss / loss.sum() if loss.sum() > 0 else 0.0)
        centre = int(random.choice(len(chances), p=chances / chances.sum()))
        cluster = next(cluster for cluster in clusters if centre in cluster)
        rankings = list(self._rankings(centre, cluster))
        order, size = rankings[random.integers(len(rankings))]
        return np.asarray(order[: max(1, round(size))])

    def _rankings(self, centre: int, cluster: Ints) -> Iterator[tuple[Ints, float]]:
        """Yield ways to rank scenarios, each with how many of the first make a group."""
        random, costs, scenarios = self._random, self._costs, self._scenarios
        distance = ((self._places - self._places[centre]) ** 2).sum(axis=1)
        yield np.argsort(distance), len(cluster) * random.uniform(0.1, 1.5)
        yield cluster[np.argsort(distance[cluster])], len(cluster) * random.uniform(0.2, 1.0)
        yield random.permutation(cluster), len(cluster) * random.uniform(0.3, 1.0)
        levels = self._levels()
        yield np.argsort(np.abs(levels - levels[centre])), len(cluster) * random.uniform(0.1, 1.5)
        own = self._chosen[costs[self._chosen, centre].argmin()]
        relaxation = self._oracle.relaxation
        if relaxation is None or not relaxation.guides or (costs[own] < np.inf).all():
            return
        everything = scenarios.group(range(len(scenarios)))
        strain = scenarios.violation(self._pool.policies[[own]], everything, np.inf, _TIGHT)[0]
        strain = strain * random.uniform(0.3, 1.0, len(scenarios))
        # The cluster without the scenarios that hold its policy back, and that others can serve.
        has_other = (costs[self._chosen][:, cluster] < np.inf).sum(axis=0) > 1
        yield cluster[np.argsort(strain[cluster] * has_other)], len(cluster) - random.geometric(0.2)
        # The cluster with the dearer scenarios that its policy nearly serves.
        dearer = np.flatnonzero(costs[self._chosen].min(axis=0) > costs[own, centre])
        dearer = np.setdiff1d(dearer, cluster)
        nearest_first = dearer[np.argsort(strain[dearer])]
        yield np.append(cluster, nearest_first), len(cluster) + random.geometric(0.2)
