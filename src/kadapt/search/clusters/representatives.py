"""Which scenarios are alike, and a few points that stand for many of them.

With adaptive variables, a program needs a copy of them for each scenario. So a cluster is cut into
*strata*, from its cheapest scenarios to its dearest, and each stratum gives one *representative*.
Where the cost is a sum over blocks, such as hours, each block is ranked by itself. The dearest
representative is then made of the dearest hours, whichever days those come from.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats, Ints
from kadapt.search.core.state import SharedState

#: Beside the blocks' costs, the single parameters count this much in the distance of two scenarios.
_SINGLY = 0.5
#: A parameter without any slope counts as this part of the mean parameter.
_LEAST_EFFECT = 0.1
#: The copies may at first add this part to a model's variables, with up to so many representatives.
_COPIES, _MOST_AT_FIRST = 0.5, 12
#: This many representatives are always drawn, since their noise is less than the bias of means.
_ENOUGH_TO_DRAW = 16
#: k-means is started so many times, for so many rounds, on a sample of at most this size.
_STARTS, _ROUNDS, _SAMPLE = 4, 20, 2000


class Representatives:
    """What one set of scenarios looks like."""

    def __init__(self, state: SharedState) -> None:
        self._scenarios = state.scenarios
        self._sensitivity = state.oracle.sensitivity
        self._meter = state.resources.meter

    @cached_property
    def _blocks(self) -> Ints:
        if self._sensitivity is None:
            return np.zeros(self._scenarios.points.shape[1], dtype=int)
        return self._sensitivity.blocks

    @cached_property
    def _block_costs(self) -> Floats:
        """A linear estimate of each block's cost in each scenario."""
        if self._sensitivity is None:
            return np.asarray(self._scenarios.standardized().sum(axis=1, keepdims=True))
        cells = (np.arange(len(self._blocks)), self._blocks)
        shape = (len(self._blocks), self._blocks.max(initial=0) + 1)
        by_block = sparse.csr_array((self._sensitivity.slopes, cells), shape)
        return np.asarray(self._scenarios.points @ by_block)

    @cached_property
    def places(self) -> Floats:
        """A row for each scenario, such that near rows mean scenarios that are alike.

        Each parameter counts by its effect on the cost, so its unit does not matter.
        """
        standardized = self._scenarios.standardized()
        if self._sensitivity is None:
            return standardized
        effects = self._sensitivity.effects * self._scenarios.points.std(axis=0)
        if not effects.any():
            return standardized
        effects = effects + _LEAST_EFFECT * effects.mean()
        is_sum = np.bincount(self._blocks) > 1
        return np.hstack([self._block_costs[:, is_sum], _SINGLY * effects * standardized])

    def affordable(self, least: int) -> int:
        """Return how many representatives to begin with: more where each adds few variables."""
        adaptive = self._scenarios.oracle.adaptive
        if adaptive is None:
            return least
        return int(np.clip(_COPIES / adaptive.variables.mean(), least, _MOST_AT_FIRST))

    def by_cost(self, cluster: Ints) -> Ints:
        """Return the scenarios of a cluster, from the one that looks cheapest to the dearest."""
        return cluster[np.argsort(self._block_costs[cluster].sum(axis=1), kind="stable")]

    def clusters(self, count: int, random: np.random.Generator) -> list[Ints]:
        """Divide the scenarios into at most so many clusters, by k-means with their weights."""
        if count == 1:
            return [np.arange(len(self._scenarios))]
        weights = self._scenarios.weights + self._scenarios.weights.mean() / 100
        sample = random.permutation(len(weights))[:_SAMPLE]
        places = self.places - self.places.mean(axis=0)
        tries = [
            self._k_means(places[sample], weights[sample], count, random) for _ in range(_STARTS)
        ]
        centres = min(tries, key=lambda found: found[0])[1]
        owner = _distances(places, centres).argmin(axis=1)
        return [np.flatnonzero(owner == i) for i in np.unique(owner)]

    def _k_means(
        self, places: Floats, weights: Floats, count: int, random: np.random.Generator
    ) -> tuple[float, Floats]:
        """Return the spread and the centres that Lloyd's rounds reach from a k-means++ start."""
        centres = places[[random.integers(len(places))]]
        while len(centres) < count:
            chances = weights * _distances(places, centres).min(axis=1)
            if not chances.sum() > 0:
                break
            chosen = random.choice(len(places), p=chances / chances.sum())
            centres = np.vstack([centres, places[chosen]])
        for _ in range(_ROUNDS):
            self._meter.count(2, places.size * len(centres) / 2)
            distances = _distances(places, centres)
            owner = distances.argmin(axis=1)
            shares = (np.unique(owner)[:, None] == owner) * weights
            moved = shares @ places / shares.sum(axis=1, keepdims=True)
            if np.array_equal(moved, centres):
                break
            centres = moved
        return float(weights @ distances.min(axis=1)), centres

    def of(
        self, cluster: Ints, weights: Floats, count: int, random: np.random.Generator, drawn: bool
    ) -> tuple[Floats, Floats]:
        """Return so many representatives of scenarios with these weights, and their own weights.

        If they are `drawn`, each is a sample of its stratum, without bias. Otherwise each is its
        stratum's mean, which has no noise. A mean hides the extremes, where costs bend most, so
        those strata are narrower at both ends.
        """
        points = self._scenarios.points[cluster]
        if len(cluster) <= count:
            return points, weights
        self._meter.count(count, 4 * count * points.size)
        order = np.argsort(self._block_costs[cluster], axis=0, kind="stable")
        ranked = np.take_along_axis(points, order[:, self._blocks], axis=0)
        shares = (weights if weights.any() else np.ones(len(cluster)))[order]
        shares = shares / shares.sum(axis=0)
        ends = np.cumsum(shares, axis=0)
        edges = np.linspace(0, 1, count + 1)
        if drawn or count >= _ENOUGH_TO_DRAW or self._sensitivity is None:
            within = random.random((count, order.shape[1]))
            quantiles = edges[:-1, None] + within / count
            ranks = np.array([(ends[:-1] < quantile).sum(axis=0) for quantile in quantiles])
            chosen = np.take_along_axis(ranked, ranks[:, self._blocks], axis=0)
        else:
            edges = (1 - np.cos(np.pi * edges)) / 2
            means = []
            for low, high in pairwise(edges):
                inside = np.clip(ends, low, high) - np.clip(ends - shares, low, high)
                means.append(np.average(ranked, axis=0, weights=inside[:, self._blocks]))
            # Rounding must not move a parameter that is the same in all scenarios.
            chosen = np.clip(means, points.min(axis=0), points.max(axis=0))
        return chosen, weights.sum() * np.diff(edges)

    def envelope(self, cluster: Ints, failed: Ints) -> Floats | None:
        """Return the point where each parameter is as hard as anywhere in the cluster.

        The hard side is that of its slope, or else that on which the `failed` scenarios lie.
        """
        if self._sensitivity is None:
            return None
        points = self._scenarios.points[cluster]
        slopes = self._sensitivity.slopes
        lean = self._scenarios.points[failed].mean(axis=0) - self._scenarios.points.mean(axis=0)
        rises = np.where(slopes != 0, slopes, lean) >= 0
        return np.where(rises, points.max(axis=0), points.min(axis=0))


def _distances(places: Floats, centres: Floats) -> Floats:
    """Return the squared distance of each place from each centre."""
    squares = (places**2).sum(axis=1)[:, None] + (centres**2).sum(axis=1)
    return np.asarray(np.maximum(squares - 2 * places @ centres.T, 0.0))
