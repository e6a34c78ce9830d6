"""A first plan of k policies: cluster the scenarios, and give each cluster a policy.

With adaptive variables a cluster is solved on a few representatives, and its policy may then be
infeasible in some of its scenarios. Points without weight are added until it is not: first the
cluster's envelope, and then scenarios that have failed. Nothing here is a proof.
"""

from dataclasses import dataclass, field

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import WeightedGroup, joined
from kadapt.oracles.verdicts import UNLIMITED, Found, Undecided
from kadapt.search.clusters.representatives import Representatives
from kadapt.search.clusters.ways import DIVE, SOLVER, GroupLimits
from kadapt.search.conditions import is_large
from kadapt.search.core.events import Reporting, Search
from kadapt.search.core.nodes import Minimize
from kadapt.search.objectives.column_pool import Pools

#: The representatives of a cluster. A cluster that must be quick has only its mean.
_REPRESENTATIVES = 3
#: The clusters of a first plan for unlimited policies.
_FOR_ANY_SIZE = 4
#: The most solves of a cluster, and the failed scenarios that join it before each.
_TRIES, _FAILED = 6, 2
#: A policy is first evaluated in this many scenarios of its cluster, from the cheap to the dear.
_SCREENED = 8


def is_due(node: Minimize) -> bool:
    """Whether there is no plan, or on a large table only one that leaves policies unused."""
    scenarios, plan, k = node.scenarios, node.incumbent.decisions, node.goal.k
    if k in node.state.shared(_clustered_sizes):
        return False
    is_whole_table = scenarios.rows is None and not scenarios.shift.any()
    return plan is None or (len(plan) < k < UNLIMITED and is_whole_table and is_large(node))


def _clustered_sizes(_: object) -> set[int]:
    return set()


def search(node: Minimize) -> Search:
    """Offer a plan of the goal's size. A single policy, which is quicker, comes before it."""
    k = node.goal.k
    node.state.shared(_clustered_sizes).add(k)
    box, failed = node.box, None
    if node.guide() is None and (k > 1 or is_large(node)):
        single = _Clustering(node, box, 1, representatives=1)
        yield from single.offer_plan(enough=np.inf)
        failed = single.failed
    if is_large(node):
        yield node.bound(node.scenarios.least_value(node.scenarios.rough_bounds()), UNLIMITED)
    count = node.state.shared(Representatives).affordable(_REPRESENTATIVES)
    size = _FOR_ANY_SIZE if k == UNLIMITED else k
    if is_large(node) and node.first_stage_open and k > 1:
        # All clusters in one program would take too long. The first stage of a good single policy
        # is feasible for each of them.
        yield from _Clustering(node, box, 1, 2 * count, failed).offer_plan()
        plan = node.guide()
        box = box if plan is None else node.oracle.fixed_at(plan[0])
    yield from _Clustering(node, box, size, count, failed).offer_plan()
    return Undecided()


@dataclass
class _Cluster:
    """Some scenarios, and how far the search for their policy has come.

    Attributes:
        hard: Points in which the policy must be feasible too.
        is_cautious: Whether a solve has failed, so that only values of real scenarios are used.
    """

    members: Ints
    policy: Floats | None = None
    hard: list[Floats] = field(default_factory=list)
    is_cautious: bool = False


class _Clustering:
    """One plan in the making.

    Attributes:
        failed: The scenarios that first made a cluster need its envelope, if any have.
    """

    def __init__(
        self,
        node: Minimize,
        box: Floats,
        size: int,
        representatives: int,
        failed: Ints | None = None,
    ) -> None:
        """If some scenarios have `failed` before, each cluster begins with its envelope."""
        self.failed = failed
        self._node = node
        self._box = box
        self._scenarios = node.scenarios
        self._limits = node.state.shared(GroupLimits)
        is_hard = is_large(node) or node.scenarios.costs_take_solves
        self._effort = DIVE if is_hard and not self._limits.dives_are_weak else SOLVER
        self._count = representatives if self._effort is DIVE else 1
        self._random = np.random.default_rng(node.resources.seed)
        self._representatives = node.state.shared(Representatives)
        self._clusters = [*map(_Cluster, self._representatives.clusters(size, self._random))]
        if failed is not None:
            self._count = 1
            for cluster in self._clusters:
                self._repair(cluster, failed)

    def offer_plan(self, enough: float = -np.inf) -> Reporting[None]:
        """Solve the clusters that lack a policy, until the plan is feasible.

        A solve may end at any solution whose loss is `enough`.
        """
        for _ in range(_TRIES):
            is_hopeful = yield from self._solve(enough)
            yield None
            if not is_hopeful:
                return
            # Policies for clusters seldom fail where the single policy has not.
            if len(self._clusters) == 1 or self.failed is not None:
                for cluster in self._clusters:
                    self._screen(cluster)
            if any(cluster.policy is None for cluster in self._clusters):
                continue
            plan = np.array([cluster.policy for cluster in self._clusters])
            members = [cluster.members for cluster in self._clusters]
            candidate = self._node.state.shared(Pools).evaluated(plan, members)
            assert candidate.worst is not None and candidate.worst.cheapest is not None
            if candidate.worst.cost < np.inf:
                yield candidate
                return
            costs = candidate.worst.cheapest[1]
            for cluster in self._clusters:
                self._repair(cluster, cluster.members[costs[cluster.members] == np.inf])
            if all(cluster.policy is not None for cluster in self._clusters):
                return

    def _solve(self, enough: float) -> Reporting[bool]:
        """Give the clusters policies. Returns whether another try could mend all that failed."""
        node = self._node
        assert node.oracle.weighted is not None
        if node.oracle.open_first_stage(self._box).any():
            batches = [self._clusters]
        else:
            batches = [[cluster] for cluster in self._clusters if cluster.policy is None]
        groups = [joined([*map(self._group, batch)]) for batch in batches]
        limits = self._limits.for_round(self._effort, len(groups))._replace(enough=enough)
        verdicts = yield from node.oracle.weighted.solve_all(groups, self._box, limits)
        if self._effort is DIVE:
            for verdict in verdicts:
                self._limits.note_dive(verdict)
        for batch, verdict in zip(batches, verdicts, strict=True):
            for place, cluster in enumerate(batch):
                if isinstance(verdict, Found):
                    cluster.policy = verdict.decisions[place]
                elif cluster.is_cautious or not self._scenarios.costs_take_solves:
                    return False
                else:
                    cluster.policy, cluster.hard, cluster.is_cautious = None, [], True
        return True

    def _group(self, cluster: _Cluster) -> WeightedGroup:
        scenarios, members = self._scenarios, cluster.members
        weights = scenarios.weights[members]
        if not scenarios.costs_take_solves:
            return scenarios.weighted_group([members], weights)
        points, weights = self._representatives.of(
            members, weights, self._count, self._random, drawn=cluster.is_cautious
        )
        points = np.vstack([points, *cluster.hard])
        weights = np.pad(weights, (0, len(cluster.hard)))
        return WeightedGroup(points, weights, np.zeros(len(points), dtype=int))

    def _screen(self, cluster: _Cluster) -> None:
        """Drop the cluster's policy if it is infeasible in one of a few scenarios."""
        if cluster.policy is not None:
            ranked = self._representatives.by_cost(cluster.members)
            sample = ranked[np.unique(np.linspace(0, len(ranked) - 1, _SCREENED).astype(int))]
            costs = self._scenarios.costs(cluster.policy[None], sample)[0]
            self._repair(cluster, sample[costs == np.inf])

    def _repair(self, cluster: _Cluster, failed: Ints) -> None:
        """If some scenarios have failed, drop the cluster's policy and make its group harder."""
        if not len(failed):
            return
        cluster.policy = None
        envelope = None
        if not cluster.hard and not cluster.is_cautious:
            envelope = self._representatives.envelope(cluster.members, failed)
            self.failed = failed
        dearest = self._scenarios.points[self._representatives.by_cost(failed)[-_FAILED:]]
        cluster.hard += list(dearest) if envelope is None else [envelope]
