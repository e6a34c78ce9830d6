"""Lowering a plan's mean: new policies for groups of scenarios, and the best k of all so far.

A policy's *cluster* is the scenarios in which it is the cheapest. Each cluster is solved first.
After that, random groups are tried: parts of a cluster, or scenarios that are alike. Every policy
joins a column pool, from which swaps choose k. Nothing here is a proof.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import FEW_NODES, Limits, WeightedGroup
from kadapt.oracles.verdicts import Found
from kadapt.search.core.events import Candidate, Reporting, Search
from kadapt.search.core.nodes import Minimize, Node
from kadapt.search.core.steps import quick
from kadapt.search.objectives.column_pool import ColumnPool
from kadapt.search.objectives.mean import OptimaByBox
from kadapt.search.objectives.medians import Medians

#: The nodes for a group of policies without adaptive variables.
_NODES = 50
#: Where each scenario needs its own copy of the adaptive variables, this many represent a group.
_REPRESENTATIVES = 4
#: A policy is crossed with this many of the best for its cluster, and of those that gain most.
_PARTNERS = 3
#: Most integers are then fixed, so a crossing can take this many representatives.
_CROSSED = 40
#: The policies of other searches that are evaluated in one step, where that takes solves.
_TAKEN = 4
#: With a first stage, this part of the rounds seeks another one.
_JOINT = 0.2
#: A cluster's scenarios lie this near to being infeasible, in spreads, for a trial to drop them.
_TIGHT = 0.25


def search(node: Minimize) -> Search:
    """Improve the incumbent, which must exist, for ever."""
    return Regrouping(node, optima=node.state.shared(OptimaByBox)).search()


class Regrouping:
    """Improves the node's guide, with at most the goal's k policies.

    Attributes:
        failures: The groups that were tried since the last better plan.
    """

    def __init__(
        self, node: Node, caps: Floats | None = None, optima: OptimaByBox | None = None
    ) -> None:
        """No scenario may cost more than its cap. The policies of the `optima` join the pool."""
        assert node.oracle.weighted is not None
        self._node = node
        self._oracle = node.oracle
        self._solver = node.oracle.weighted
        self._scenarios = node.scenarios
        self._weights = node.scenarios.weights
        self._k = node.goal.k
        self._caps = caps
        self._optima = optima
        self._random = np.random.default_rng(node.resources.seed)
        self._places = node.scenarios.standardized()
        self._tried: set[int] = set()
        self.failures = 0
        # All of the following belong to one first stage, and start anew when the guide leaves it.
        self._box = node.box[:0]
        self._pool = ColumnPool(node.scenarios)
        self._chosen = np.zeros(0, dtype=int)
        self._taken = 0
        #: If the first stage has only a few policies, those that are not in the pool yet.
        self._remaining: Floats | None = None

    def search(self) -> Search:
        """Yield plans with a lower mean for ever."""
        slow = self._scenarios.costs_take_solves
        limits = quick() if slow else Limits(nodes=_NODES)
        while True:
            self._follow_guide()
            if self._remaining is not None and len(self._remaining):
                size = _TAKEN if slow else max(_TAKEN**3, len(self._pool))
                self._pool.add(self._remaining[:size])
                self._remaining = self._remaining[size:]
                yield from self._choose()
                continue
            groups, box = self._next_groups()
            verdicts = (yield from self._solver.solve_all(groups, box, limits)) if groups else []
            for verdict in verdicts:
                if isinstance(verdict, Found) and box is self._box:
                    self._add(verdict.decisions)
                elif isinstance(verdict, Found):
                    yield Candidate(verdict.decisions)
            yield from self._choose()
            if slow and box is self._box and self._remaining is None:
                yield from self._cross()

    def _add(self, policies: Floats) -> None:
        size = len(self._pool)
        self._pool.add(policies)
        self._node.meter.tally.policies += len(self._pool) - size

    def _follow_guide(self) -> None:
        """Take in the best plan, and the policies that others have found at its first stage."""
        plan = self._node.guide()
        assert plan is not None
        oracle = self._oracle
        box = oracle.fixed_at(plan[0])
        if not np.array_equal(box, self._box) or (self._pool.full and self._remaining is None):
            caps = np.inf if self._caps is None else self._caps
            self._box = box
            self._pool = ColumnPool(
                self._scenarios, caps + oracle.tolerances.precisions(np.asarray(caps))
            )
            self._chosen = self._pool.add(plan)
            self._taken = 0
            self._remaining = oracle.candidates.few(box) if oracle.candidates else None
        rows = self._pool.add(plan)
        if self._mean(rows) < self._mean(self._chosen):
            self._chosen = rows
        optima = self._optima and self._optima.known(self._box)
        others = (
            optima.policies[self._taken :][: _TAKEN * oracle.batches.round_size()] if optima else []
        )
        if others:
            self._pool.add(np.array(others))
            self._taken += len(others)

    def _mean(self, rows: Ints) -> float:
        least = self._pool.costs[rows].min(axis=0, initial=np.inf)
        return float(self._weights @ least) if (least < np.inf).all() else np.inf

    def _choose(self) -> Reporting[None]:
        """Swap from the plan as it is, and from it without two of its policies. Then pause."""
        pool = self._pool
        mean = self._mean(self._chosen)
        medians = Medians(pool.costs, self._weights, self._k, mean, self._node.meter)
        better = None
        for start in (self._chosen, self._random.permutation(self._chosen)[2:]):
            rows = medians.swaps(start)
            if self._mean(rows) < mean - self._oracle.tolerances.slack(mean):
                mean = self._mean(rows)
                self._chosen = rows
                self.failures = 0
                better = Candidate(pool.policies[rows])
        yield better

    # What to solve next.

    def _clusters(self) -> list[Ints]:
        owner = self._pool.costs[self._chosen].argmin(axis=0)
        return [np.flatnonzero(owner == i) for i in np.unique(owner)]

    def _is_new(self, box: Floats, *clusters: Ints) -> bool:
        """Whether these groups are yet to be tried. From now on they are not."""
        key = hash(
            b"|".join([box.tobytes(), *(np.sort(cluster).tobytes() for cluster in clusters)])
        )
        is_new = key not in self._tried
        self._tried.add(key)
        return is_new

    def _next_groups(self) -> tuple[list[WeightedGroup], Floats]:
        """Return the groups of the next round, and the box in which to solve them."""
        box, whole, clusters = self._box, self._node.box, self._clusters()
        round_size = self._oracle.batches.round_size(least=True)
        count = min(round_size, 2 * self._k)
        pool_is_complete = self._remaining is not None
        new = (c for c in clusters if not pool_is_complete and self._is_new(box, c))
        groups = [self._group([cluster]) for cluster in islice(new, count)]
        if groups:
            return groups, box
        if self._node.first_stage_open:
            if self._is_new(whole, *clusters):
                return [self._group(clusters)], whole
            # A first stage that makes a policy spare is the one to change.
            if self._random.random() < (_JOINT if len(clusters) == self._k else 1 - _JOINT):
                trials = [self._divided(clusters) for _ in range(round_size // 3 + 1)]
                self.failures += len(trials)
                return [self._group(t) for t in trials if self._is_new(whole, *t)], whole
        parts = [self._trial(clusters) for _ in range(count)]
        self.failures += count
        return [
            self._group([p]) for p in parts if not pool_is_complete and self._is_new(box, p)
        ], box

    def _levels(self) -> Floats:
        """Return how costly each scenario is, as far as that is known."""
        bounds = self._scenarios.lower_bounds
        return bounds if np.isfinite(bounds).all() else np.asarray(self._pool.costs.min(axis=0))

    def _divided(self, clusters: list[Ints]) -> list[Ints]:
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

    def _trial(self, clusters: list[Ints]) -> Ints:
        """Return scenarios that one policy might serve better than the plan does.

        They lie around a centre, which is likelier to be where the plan loses more to the pool.
        """
        random, costs = self._random, self._pool.costs
        self._node.meter.count(4, 3 * (self._places.size + costs.size))
        loss = self._weights * (costs[self._chosen].min(axis=0) - costs.min(axis=0))
        chances = self._weights + (loss / loss.sum() if loss.sum() > 0 else 0.0)
        centre = int(random.choice(len(chances), p=chances / chances.sum()))
        cluster = next(cluster for cluster in clusters if centre in cluster)
        rankings = list(self._rankings(centre, cluster))
        order, size = rankings[random.integers(len(rankings))]
        return np.asarray(order[: max(1, round(size))])

    def _rankings(self, centre: int, cluster: Ints) -> Iterator[tuple[Ints, float]]:
        """Yield ways to rank scenarios, each with how many of the first make a group."""
        random, costs, scenarios = self._random, self._pool.costs, self._scenarios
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

    def _cross(self) -> Reporting[None]:
        """Give each cluster the best mix of its policy with a few others that suit parts of it.

        The integers that they agree on stay fixed, so a MILP can take many representatives.
        """
        oracle, pool = self._oracle, self._pool
        assert oracle.adaptive is not None
        for cluster in self._clusters():
            costs, weights = pool.costs[:, cluster], self._weights[cluster]
            own = costs[self._chosen].min(axis=0)
            gains = np.maximum(own - costs, 0.0) @ weights
            losses = np.minimum(costs - own, np.abs(own).max()) @ weights
            gainful = np.argsort(-gains * self._random.uniform(0.3, 1.0, len(gains)))[:_PARTNERS]
            parents = pool.policies[[*np.argsort(losses)[:_PARTNERS], *gainful[gains[gainful] > 0]]]
            agreed = (parents == parents[0]).all(axis=0)
            fixed = agreed & oracle.integer & ~oracle.adaptive.variables
            box = np.where(fixed, parents[0], self._box)
            if agreed.all() or not self._is_new(box, cluster):
                continue
            group = self._group([cluster], _CROSSED)
            (verdict,) = yield from self._solver.solve_all([group], box, Limits(nodes=FEW_NODES))
            if isinstance(verdict, Found):
                self._add(verdict.decisions)
                yield from self._choose()
            else:
                yield None

    def _group(self, clusters: list[Ints], most: int = _REPRESENTATIVES) -> WeightedGroup:
        """Return one weighted group in which each cluster has its policy."""
        parts, weights = zip(*(self._representatives(c, most) for c in clusters), strict=True)
        group = self._scenarios.weighted_group(parts, np.concatenate(weights))
        return (
            group if self._caps is None else group._replace(caps=self._caps[np.concatenate(parts)])
        )

    def _representatives(self, cluster: Ints, most: int) -> tuple[Ints, Floats]:
        """Return a few scenarios, spread over a cluster's range of costs, and their weights.

        Those that are hard to keep feasible come too, without weight.
        """
        weights, random = self._weights[cluster], self._random
        if not self._scenarios.costs_take_solves or len(cluster) <= most:
            return cluster, weights
        costs = self._pool.costs[:, cluster]
        current = costs[self._chosen].min(axis=0)
        order = np.argsort(current, kind="stable")
        quantiles = (random.random(most) + np.arange(most)) / most
        cumulative = np.cumsum(weights[order] + weights.mean() / 100 + np.finfo(float).tiny)
        picked = order[np.searchsorted(cumulative / cumulative[-1], quantiles)]
        if self._caps is not None:
            picked = np.append(picked, (current - self._caps[cluster]).argmax())
        infeasible = (costs == np.inf).sum(axis=0)
        if infeasible.any():
            picked = np.append(
                picked, (infeasible * random.uniform(0.7, 1.0, len(cluster))).argmax()
            )
        mass = np.append(np.full(most, weights.sum() / most), np.zeros(len(picked) - most))
        picked, place = np.unique(picked, return_inverse=True)
        return cluster[picked], np.bincount(place, mass).astype(float)
