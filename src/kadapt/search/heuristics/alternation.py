"""Improving a plan by turns: give each scenario its best policy, then each policy its best values.

A policy's *cluster* is the scenarios in which it is the cheapest. Where the turns stall, a scenario
that holds the worst policy back is handed to another. Every solve is quick: it takes a few
scenarios of a cluster, and a neighbourhood of the policy. This proves nothing.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.core.events import Candidate, Search
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.steps import quick, solve_group

#: A cluster is solved on this many of its scenarios at first, and more join for so many rounds.
_FIRST_SCENARIOS = 6
_ROUNDS = 8
#: The neighbourhood grows or shrinks so that a solve takes about this much work.
_SOLVE = 150 * MILLISECOND
#: At first it frees this many integer variables.
_FREE = 40
#: After this many hand-overs in vain the next is kept anyway. Halfway there, the first stage is
#: solved again.
_STALL = 8
#: Above this k, all policies at once make too large a program.
_JOINT = 10


def search(node: Minimize) -> Search:
    """Yield better plans for ever. It goes on from any better plan that others find."""
    return _Alternation(node).search()


class _Alternation:
    def __init__(self, node: Minimize) -> None:
        self._node = node
        self._oracle = node.oracle
        self._scenarios = node.scenarios
        self._best = node.incumbent
        self._random = np.random.default_rng(node.resources.seed)
        integers = max(node.oracle.integer.sum(), 1)
        #: The part of the variables that a solve may change, by whether the first stage is open.
        self._free = dict.fromkeys((False, True), min(1.0, _FREE / integers))
        self._least_free = min(1.0, _FREE / 8 / integers)

    def search(self) -> Search:
        node, best = self._node, self._best
        while best.decisions is None:
            yield from node.meter.idle()
        followed = None
        stalls = 0
        while True:
            if best.decisions is not followed:
                plan = followed = best.decisions
                stalls = 0
                trial = yield from self._one_by_one(plan, self._owners(plan), range(len(plan)))
            elif stalls % _STALL == _STALL // 2 and node.first_stage_open and len(plan) <= _JOINT:
                trial = yield from self._jointly(plan)
            else:
                trial = yield from self._hand_over(plan)
            stalls += 1
            levels = self._levels(trial)
            if levels < self._levels(plan):
                plan = trial
                stalls = 0
            elif stalls % _STALL == 0 and levels[0] < np.inf:
                plan = trial
            node.meter.count(5)
            if levels[0] < best.target and not node.missed(trial):
                yield Candidate(trial)
                if best.decisions is not followed and best.cost >= levels[0]:
                    followed = best.decisions  # The new incumbent is this search's own.
                continue
            if levels[0] >= best.target and self._random.random() < 1 / (4 * _STALL):
                plan = best.decisions
            yield None

    def _owners(self, plan: Floats) -> Ints:
        return self._scenarios.cheapest(plan)[0]

    def _levels(self, plan: Floats) -> list[float]:
        """Return the largest loss of each policy in its cluster, the highest first."""
        owner, costs = self._scenarios.cheapest(plan)
        levels = np.full(len(plan), -np.inf)
        np.maximum.at(levels, owner, costs - self._scenarios.shift)
        return sorted(levels[levels > -np.inf].tolist(), reverse=True)

    def _hand_over(self, plan: Floats) -> Steps[Floats]:
        """Take a tight scenario from the worst policy. A spare policy gets its neighbours too."""
        scenarios, random = self._scenarios, self._random
        owner, costs = scenarios.cheapest(plan)
        used, owner = np.unique(owner, return_inverse=True)
        plan = plan[used]
        losses = costs - scenarios.shift
        giver = int(owner[losses.argmax()])
        cluster = np.flatnonzero(owner == giver)
        level = min(losses.max(), self._best.cost)
        violation = scenarios.violation(plan, scenarios.group(cluster), level, room=0.3)
        violation = np.minimum(violation, 1e9) * random.uniform(0.5, 1, violation.shape)
        tight = int(violation[giver].argmax())
        if len(plan) < self._best.k:
            taker = len(plan)
            plan = np.vstack([plan, plan[giver]])
            owner[self._alike(cluster, tight)] = taker
        elif len(plan) > 1:
            violation[giver, tight] = np.inf
            taker = int(violation[:, tight].argmin())
            owner[cluster[tight]] = taker
        else:
            taker = giver
        return (yield from self._one_by_one(plan, owner, list(dict.fromkeys([taker, giver]))))

    def _alike(self, cluster: Ints, member: int) -> Ints:
        """Return a member of a cluster, and a random part of those that lie in its direction."""
        points = self._scenarios.points[cluster]
        points = points - points.mean(axis=0)
        points /= points.std(axis=0) + self._oracle.tolerances.rows
        nearest = np.argsort(-points @ points[member], kind="stable")
        count = int(len(cluster) * self._random.uniform(0.1, 0.6))
        return cluster[np.union1d(nearest[:count], [member])]

    def _one_by_one(self, plan: Floats, owner: Ints, policies: range | list[int]) -> Steps[Floats]:
        """Make each of these policies the best for its cluster."""
        plan = plan.copy()
        box = self._oracle.fixed_at(plan[0])
        for i in policies:
            cluster = np.flatnonzero(owner == i)
            if len(cluster):
                plan[i] = (yield from self._improve(plan[[i]], [cluster], box, joint=False))[0]
        return plan

    def _jointly(self, plan: Floats) -> Steps[Floats]:
        """Make all policies and the first stage together the best for their clusters."""
        used, owner = np.unique(self._owners(plan), return_inverse=True)
        clusters = [np.flatnonzero(owner == i) for i in range(len(used))]
        return (yield from self._improve(plan[used], clusters, self._node.box, joint=True))

    def _improve(
        self, plan: Floats, clusters: list[Ints], box: Floats, joint: bool
    ) -> Steps[Floats]:
        """Return policies with a lower largest loss in their clusters, or else those given.

        Only the tightest scenarios are solved, and those that the answer violates join them.
        """
        tolerances, meter = self._oracle.tolerances, self._node.meter
        loss = self._largest_loss(plan, clusters)
        level = min(loss, self._best.cost)
        active = self._tightest(plan, clusters, level, room=1e6, count=_FIRST_SCENARIOS)
        neighbourhood = None
        for _ in range(_ROUNDS):
            before = meter.spent
            group = self._scenarios.joint_group(active)
            if neighbourhood is None:
                neighbourhood = self._neighbourhood(plan, group, box, self._free[joint])
            limits = quick(loss - tolerances.slack(loss))
            verdict = yield from solve_group(self._oracle, group, neighbourhood, limits)
            factor = 0.6 if meter.spent - before > _SOLVE else 1.25
            self._free[joint] = float(np.clip(self._free[joint] * factor, self._least_free, 1))
            yield None
            if not isinstance(verdict, Found):
                break
            reached = self._largest_loss(verdict.decisions, clusters)
            if reached < loss:
                plan, loss = verdict.decisions, reached
            if reached <= verdict.loss + tolerances.tie(verdict.loss):
                break
            count = max(map(len, active))
            missed = self._tightest(verdict.decisions, clusters, verdict.loss, 0.0, count)
            active = [np.union1d(old, new) for old, new in zip(active, missed, strict=True)]
        return plan

    def _largest_loss(self, plan: Floats, clusters: list[Ints]) -> float:
        pairs = zip(plan, clusters, strict=True)
        return max(self._scenarios.losses(policy[None], cluster).max() for policy, cluster in pairs)

    def _tightest(
        self, plan: Floats, clusters: list[Ints], level: float, room: float, count: int
    ) -> list[Ints]:
        """Return for each cluster up to `count` scenarios in which its policy misses the level."""
        tightest = []
        for policy, cluster in zip(plan, clusters, strict=True):
            group = self._scenarios.group(cluster)
            violation = self._scenarios.violation(policy[None], group, level, room)[0]
            # Each policy keeps a scenario, or the group would lose that policy.
            size = np.clip((violation > 0).sum(), 1, count)
            tightest.append(cluster[np.argsort(-violation, kind="stable")[:size]])
        return tightest

    def _neighbourhood(self, plan: Floats, group: Group, box: Floats, free: float) -> Floats:
        """Fix some integers on which the policies and the relaxation agree, as RINS does."""
        oracle = self._oracle
        hint = oracle.relaxation.bound(group, box).hint if oracle.relaxation else None
        values = plan if hint is None else np.vstack([plan, hint])
        fixed = oracle.integer & np.isclose(values, plan[0]).all(axis=0)
        fixed &= self._random.random(len(fixed)) > free
        if oracle.adaptive is not None:
            fixed &= ~oracle.adaptive.variables
        return np.where(fixed, plan[0], box)
