"""Improving a plan: new policies for groups of scenarios, and the best k of all so far.

A policy's *cluster* is the scenarios in which it is the cheapest. Each cluster is solved first.
After that, random groups are tried. Every policy joins a column pool, from which swaps choose k.
Where groups are hard, several ways of solving them take turns, and with adaptive variables a group
has only a few representatives, which become more as the gains fall. Nothing here is a proof.
"""

from itertools import islice

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import Found, Verdict
from kadapt.runtime.work import MILLISECOND
from kadapt.search.clusters.groups import Groups, Partition, PooledPlan
from kadapt.search.clusters.representatives import Representatives
from kadapt.search.clusters.trial_groups import TrialGroups
from kadapt.search.clusters.ways import EXACT_WAY, GroupLimits
from kadapt.search.core.events import Candidate, Reporting, Search
from kadapt.search.core.nodes import Minimize, Node
from kadapt.search.objectives.column_pool import ColumnPool, Pools
from kadapt.search.objectives.mean import OptimaByBox
from kadapt.search.objectives.scoring import Scoring, SmoothMaximum

#: A cluster has at first this many representatives. They grow by a factor, up to the most.
_REPRESENTATIVES, _GROWTH, _MOST_REPRESENTATIVES = 4, 1.5, 64
#: They grow after each round while a solve is cheap. They also grow once all ways have stalled,
#: unless a solve takes the most work already.
_CHEAP_SOLVE, _MOST_SOLVE = 400 * MILLISECOND, 20_000 * MILLISECOND
#: A way of solving is kept while each round lowers the plan's value by this part.
_GAIN = 1e-3
#: The policies of other searches that are evaluated in one step, where that takes solves.
_TAKEN = 4
#: With a first stage, this part of the rounds seeks another one.
_JOINT = 0.2
#: Where the weight is concentrated, a cluster is solved only if it has this part of the heaviest's.
_HEAVY = 0.1


def search(node: Minimize) -> Search:
    """Lower the mean of the incumbent, which must exist, for ever."""
    return Regrouping(node, Scoring(node.state), optima=node.state.shared(OptimaByBox)).search()


def for_largest_loss(node: Minimize) -> Search:
    """Lower the largest loss of the incumbent, which must exist, for ever."""
    return Regrouping(node, SmoothMaximum(node.state)).search()


class Regrouping:
    """Improves the node's guide, with at most the goal's k policies.

    Attributes:
        failures: The groups that were tried since the last better plan.
    """

    def __init__(
        self,
        node: Node,
        scoring: Scoring,
        caps: Floats | None = None,
        optima: OptimaByBox | None = None,
    ) -> None:
        """No scenario may cost more than its cap. The policies of the `optima` join the pool."""
        assert node.oracle.weighted is not None
        self._node = node
        self._oracle = node.oracle
        self._solver = node.oracle.weighted
        self._scenarios = node.scenarios
        self._scoring = scoring
        self._k = node.goal.k
        self._caps = caps
        self._optima = optima
        self._random = np.random.default_rng(node.resources.seed)
        self._tried: set[int] = set()
        self._groups_are_hard = node.scenarios.costs_take_solves or node.scenarios.is_large
        self._limits = node.state.shared(GroupLimits)
        self._ways = self._limits.ways(node.first_stage_open)
        self._way = self._ways[0] if self._groups_are_hard else EXACT_WAY
        self._count = float(node.state.shared(Representatives).affordable(_REPRESENTATIVES))
        self.failures = 0
        # All of the following belong to one first stage, and start anew when the guide leaves it.
        self._box = node.box[:0]
        self._pool = ColumnPool(node.scenarios)
        self._chosen = np.zeros(0, dtype=int)
        self._taken = 0
        #: If the first stage has only a few policies, those that are not in the pool yet.
        self._remaining: Floats | None = None

    def search(self) -> Search:
        """Yield better plans for ever."""
        while True:
            self._follow_guide()
            if self._remaining is not None and len(self._remaining):
                slow = self._scenarios.costs_take_solves
                size = _TAKEN if slow else max(_TAKEN**3, len(self._pool))
                self._pool.add(self._remaining[:size])
                self._remaining = self._remaining[size:]
                yield from self._choose()
            else:
                yield from self._round()

    def _round(self) -> Reporting[None]:
        """Solve some groups, and choose the best plan of the pool."""
        tally = self._node.meter.tally
        value, work_before = self._true_value(), tally.work
        solves = yield from self._solve_next_groups()
        yield from self._choose()
        if self._groups_are_hard:
            work, gain = tally.work - work_before, value - self._true_value()
            record = self._node.resources.statistics.start(self._way.name)
            record.total_work += work
            record.plans += gain > 0
            self._change_way(gain > _GAIN * abs(value), work / max(solves, 1))

    def _solve_next_groups(self) -> Reporting[int]:
        """Return how many there were."""
        partitions, box = self._next_partitions()
        maker = Groups(self._plan(), self._scoring, self._way, self._caps)
        groups = [maker.of(part, self._count, guided=self._groups_are_hard) for part in partitions]
        limits = self._limits.for_round(self._way.limits, len(groups))
        verdicts = yield from self._solver.solve_all(groups, box, limits)
        if box is self._box:
            self._add(verdicts, partitions)
        else:
            for verdict, partition in zip(verdicts, partitions, strict=True):
                if isinstance(verdict, Found):
                    yield self._with_new_first_stage(verdict.decisions, partition)
            self._follow_guide()
        return len(partitions)

    def _change_way(self, has_gained: bool, work: float) -> None:
        """Go on to the next way if this one has stalled, given the work of each of its solves."""
        is_last = self._way is self._ways[-1]
        if not has_gained:
            self._way = self._ways[0 if is_last else self._ways.index(self._way) + 1]
        if 0 < work < (_MOST_SOLVE if is_last and not has_gained else _CHEAP_SOLVE):
            self._count = min(self._count * _GROWTH, _MOST_REPRESENTATIVES)

    # The pool, and the plan that is chosen from it.

    def _follow_guide(self) -> None:
        """Take in the best plan, and the policies that others have found at its first stage."""
        plan = self._node.guide()
        assert plan is not None
        oracle = self._oracle
        box = oracle.fixed_at(plan[0])
        if not np.array_equal(box, self._box) or (self._pool.full and self._remaining is None):
            self._box = box
            self._pool = self._open_pool()
            self._chosen = self._pool.add(plan, -np.inf)
            self._taken = 0
            self._remaining = oracle.candidates.few(box) if oracle.candidates else None
        self._scoring.begin_round(self._least(self._chosen), self._random)
        rows = self._pool.add(plan, -np.inf)
        if self._value(rows) < self._value(self._chosen):
            self._chosen = rows
        optima = self._optima and self._optima.known(self._box)
        room = 1 if self._scenarios.is_large else _TAKEN * oracle.batches.round_size()
        others = optima.policies[self._taken :][:room] if optima else []
        if others:
            self._pool.add(np.array(others), self._cutoffs(len(others)))
            self._taken += len(others)

    def _open_pool(self) -> ColumnPool:
        if self._caps is None:
            return self._node.state.shared(Pools).at(self._box)
        caps = self._caps + self._oracle.tolerances.precisions(self._caps)
        return ColumnPool(self._scenarios, caps)

    def _cutoffs(self, policies: int) -> Floats:
        """Return the costs above which new policies need only bounds, one row for each."""
        least = self._least(self._chosen) if self._scenarios.is_large else np.inf
        return np.full((policies, len(self._scenarios)), least)

    def _add(self, verdicts: list[Verdict], partitions: list[Partition]) -> None:
        """Add the policies that were found. Each is evaluated exactly in its own group."""
        pairs = zip(verdicts, partitions, strict=True)
        found = [(v.decisions, group) for v, (group,) in pairs if isinstance(v, Found)]
        if not found:
            return
        policies, groups = zip(*found, strict=True)
        cutoffs = self._cutoffs(len(found))
        for own, group in zip(cutoffs, groups, strict=True):
            own[group] = np.inf
        size = len(self._pool)
        rows = self._pool.add(np.vstack(policies), cutoffs)
        self._node.meter.tally.policies += len(self._pool) - size
        costs = self._pool.bounded_costs()
        for row, group in zip(rows, groups, strict=True):
            self._scoring.note_trial(group, costs[row, group])

    def _with_new_first_stage(self, plan: Floats, partition: Partition) -> Candidate:
        if self._caps is not None:
            return Candidate(plan)
        return self._node.state.shared(Pools).evaluated(plan, partition)

    def _plan(self) -> PooledPlan:
        return PooledPlan(self._node, self._pool, self._chosen, self._random)

    def _least(self, rows: Ints) -> Floats:
        return self._pool.cheapest(rows)[1]

    def _value(self, rows: Ints) -> float:
        return self._scoring.value(self._least(rows))

    def _true_value(self) -> float:
        """Return what the chosen plan is worth by the node's own objective."""
        return self._scenarios.judged(self._pool.cheapest(self._chosen)).cost

    def _choose(self) -> Reporting[None]:
        """Swap from the plan as it is, and from it without two of its policies. Then pause."""
        pool = self._pool
        value = self._value(self._chosen)
        better = None
        for start in (self._chosen, self._random.permutation(self._chosen)[2:]):
            cutoff = value - self._oracle.tolerances.slack(value)
            rows = pool.best_rows(start, self._k, self._scoring, cutoff)
            if rows is not None and self._value(rows) < cutoff:
                value = self._value(rows)
                self._chosen = rows
                self.failures = 0
                better = pool.candidate(rows)
        yield better

    # What to solve next.

    def _clusters(self) -> Partition:
        owner = self._pool.cheapest(self._chosen)[0]
        return [np.flatnonzero(owner == i) for i in np.unique(owner)]

    def _is_new(self, box: Floats, *clusters: Ints) -> bool:
        """Whether these groups are yet to be tried in this way. From now on they are not."""
        numbers = b"|".join(np.sort(cluster).tobytes() for cluster in clusters)
        key = hash((box.tobytes(), numbers, self._way, round(self._count)))
        is_new = key not in self._tried
        self._tried.add(key)
        return is_new

    def _due(self, clusters: Partition, count: int) -> Partition:
        """Return up to so many clusters that a solve in the present way may yet improve."""
        if self._scoring.is_concentrated:  # The weights are new in every round.
            masses = np.array([self._scoring.weights[cluster].sum() for cluster in clusters])
            is_heavy = masses >= _HEAVY * masses.max()
            return [cluster for cluster, heavy in zip(clusters, is_heavy, strict=True) if heavy]
        new = (c for c in clusters if self._way.repeats or self._is_new(self._box, c))
        return list(islice(new, count))

    def _next_partitions(self) -> tuple[list[Partition], Floats]:
        """Return the groups of the next round, and the box in which to solve them."""
        box, clusters = self._box, self._clusters()
        round_size = self._oracle.batches.round_size(least=True)
        count = min(round_size, 2 * self._k)
        if self._groups_are_hard:  # A way is judged by a round in which every cluster has a turn.
            count = max(count, self._k)
        pool_is_complete = self._remaining is not None
        if not pool_is_complete and not (self._way.trials or self._way.joint):
            due = self._due(clusters, count)
            if due or self._groups_are_hard:
                return [[cluster] for cluster in due], box
        joint = self._joint_partitions(clusters, round_size)
        if joint is not None:
            return joint, self._node.box
        trials = TrialGroups(self._plan())
        parts = [trials.draw(clusters, self._scoring.weights) for _ in range(count)]
        self.failures += count
        return [[part] for part in parts if not pool_is_complete and self._is_new(box, part)], box

    def _joint_partitions(self, clusters: Partition, round_size: int) -> list[Partition] | None:
        """Return those to solve with the first stage open, or None if this round keeps it fixed."""
        whole, is_due = self._node.box, self._way.joint
        if not self._node.first_stage_open or (self._groups_are_hard and not is_due):
            return None
        is_new = self._is_new(whole, *clusters)
        if not is_due:
            # Easy groups have one way, so these rounds come after each change, and by chance.
            if is_new:
                return [clusters]
            # A first stage that makes a policy spare is the one to change.
            chance = _JOINT if len(clusters) == self._k else 1 - _JOINT
            if self._random.random() >= chance:
                return None
        trials = TrialGroups(self._plan())
        divided = [trials.divided(clusters) for _ in range(round_size // 5 + 1 - is_new)]
        self.failures += len(divided)
        new = [trial for trial in divided if self._is_new(whole, *trial)]
        return [clusters, *new] if is_new else new
