"""Improving a plan by turns: give each scenario its best policy, then each policy its best values.

Where that stalls, a scenario that holds the worst policy back is handed to another. Every solve is
quick: on a few scenarios of a share, and in a neighbourhood of the policy. This proves nothing.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import QUICK, Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Search

#: A share is solved on so many of its scenarios at first, and for at most so many rounds.
_FIRST, _ROUNDS = 6, 8
#: The neighbourhood grows or shrinks so that a solve takes about this much work. At first it frees
#: so many variables.
_SOLVE, _FREE = 150 * MILLISECOND, 40
#: After so many hand-overs in vain the next is kept anyway, and the first stage is solved again.
_STALL = 8
#: Above this k, all policies at once make too large a program.
_JOINT = 10


class Alternation:
    """Improves `best`."""

    def __init__(self, kind: Kind, sample: Sample, resources: Resources, best: Incumbent) -> None:
        self._kind, self._sample, self._meter, self._best = kind, sample, resources.meter, best
        self._random = np.random.default_rng(resources.seed)
        #: The part of the variables that a solve may change, without and with the first stage.
        self._free = [min(1.0, _FREE / max(kind.integer.sum(), 1))] * 2
        self._least = min(1.0, _FREE / 8 / max(kind.integer.sum(), 1))

    def search(self) -> Search:
        """Never ends. It goes on from any better plan that others find."""
        best, sample, followed, stalls = self._best, self._sample, None, 0
        while best.decisions is None:
            yield from self._meter.idle()
        while True:
            if best.decisions is not followed:
                plan, followed, stalls = best.decisions, best.decisions, 0
                trial = yield from self._solved(plan, self._owners(plan), np.arange(len(plan)))
            elif stalls % _STALL == _STALL // 2 and self._staged and len(plan) <= _JOINT:
                trial = yield from self._jointly(plan)
            else:
                trial = yield from self._handed_over(plan)
            stalls += 1
            new, old = self._levels(trial), self._levels(plan)
            if new < old or (stalls % _STALL == 0 and new[0] < np.inf):
                plan, stalls = trial, 0 if new < old else stalls
            if new[0] < best.target:
                if not sample.missed(trial, best.target) and best.offer(trial):
                    followed = best.decisions
            elif self._random.random() < 1 / (4 * _STALL):
                plan = best.decisions
            self._meter.count(5)
            yield None

    @property
    def _staged(self) -> bool:
        return bool(self._kind.open_first_stage(self._kind.box).any())

    def _owners(self, plan: Floats) -> Ints:
        return self._sample.cheapest(plan)[0]

    def _levels(self, plan: Floats) -> list[float]:
        """Return the largest loss of each policy in its share, the highest first."""
        owner, costs = self._sample.cheapest(plan)
        levels = np.full(len(plan), -np.inf)
        np.maximum.at(levels, owner, costs - self._sample.shift)
        return sorted(levels[levels > -np.inf].tolist(), reverse=True)

    def _handed_over(self, plan: Floats) -> Steps[Floats]:
        """Take a tight scenario from the worst policy. A spare policy gets its neighbours too."""
        kind, sample, random = self._kind, self._sample, self._random
        owner, costs = sample.cheapest(plan)
        used, owner = np.unique(owner, return_inverse=True)
        plan, losses = plan[used], costs - sample.shift
        giver, level = int(owner[losses.argmax()]), min(losses.max(), self._best.cost)
        share = np.flatnonzero(owner == giver)
        excess = kind.excess(plan, sample.group(share), level, room=0.3)
        excess = np.minimum(excess, 1e9) * random.uniform(0.5, 1, excess.shape)
        at = int(excess[giver].argmax())
        if len(plan) < self._best.k:
            points = sample.points[share] - sample.points[share].mean(axis=0)
            points /= points.std(axis=0) + kind.tolerances.rows
            nearest = np.argsort(-points @ points[at], kind="stable")
            moved = share[np.union1d(nearest[: int(len(share) * random.uniform(0.1, 0.6))], [at])]
            plan, taker = np.vstack([plan, plan[giver]]), len(plan)
        elif len(plan) > 1:
            excess[giver, at] = np.inf
            moved, taker = share[[at]], int(excess[:, at].argmin())
        else:
            moved, taker = share[:0], giver
        owner[moved] = taker
        return (yield from self._solved(plan, owner, np.array([*{taker: 0, giver: 0}])))

    def _solved(self, plan: Floats, owner: Ints, policies: Ints) -> Steps[Floats]:
        """Make some policies, one by one, the best for their shares."""
        plan, box = plan.copy(), self._kind.fixed_at(plan[0])
        for i in policies:
            if len(share := np.flatnonzero(owner == i)):
                plan[i] = (yield from self._served(plan[[i]], [share], box))[0]
        return plan

    def _jointly(self, plan: Floats) -> Steps[Floats]:
        """Make all policies and the first stage together the best for their shares."""
        used, owner = np.unique(self._owners(plan), return_inverse=True)
        shares = [np.flatnonzero(owner == i) for i in range(len(used))]
        return (yield from self._served(plan[used], shares, self._kind.box))

    def _served(self, plan: Floats, shares: list[Ints], box: Floats) -> Steps[Floats]:
        """Return policies with a lower largest loss in their shares, or else those given."""
        kind, sample, joint = self._kind, self._sample, int(box is self._kind.box and self._staged)

        def largest(policies: Floats) -> float:
            return max(
                sample.losses(z[None], s).max() for z, s in zip(policies, shares, strict=True)
            )

        def tightest(policies: Floats, level: float, room: float, count: int) -> list[Ints]:
            excess = [
                kind.excess(z[None], sample.group(share), level, room)[0]
                for z, share in zip(policies, shares, strict=True)
            ]
            # Each policy keeps a scenario, or the group would lose that policy.
            counts = [np.clip((e > 0).sum(), 1, count) for e in excess]
            orders = [
                np.argsort(-e, kind="stable")[:c] for e, c in zip(excess, counts, strict=True)
            ]
            return [share[order] for share, order in zip(shares, orders, strict=True)]

        loss, near = largest(plan), None
        active = tightest(plan, min(loss, self._best.cost), 1e6, _FIRST)
        for _ in range(_ROUNDS):
            owners = [i for i, scenarios in enumerate(active) for _ in scenarios]
            group, before = sample.group(np.concatenate(active).tolist(), owners), self._meter.spent
            if near is None:
                near = self._near(plan, kind.relax(group, box).hint, box, self._free[joint])
            cutoff = loss - kind.tolerances.slack(loss)
            (verdict,) = yield from kind.serve_all([group], near, cutoff, -np.inf, QUICK)
            slow = self._meter.spent - before > _SOLVE
            self._free[joint] = float(
                np.clip(self._free[joint] * (0.6 if slow else 1.25), self._least, 1)
            )
            yield None
            if not isinstance(verdict, Found):
                break
            if (reached := largest(verdict.decisions)) < loss:
                plan, loss = verdict.decisions, reached
            if reached <= verdict.loss + kind.tolerances.tie(verdict.loss):
                break
            missed = tightest(verdict.decisions, verdict.loss, 0.0, max(map(len, active)))
            active = [np.union1d(old, new) for old, new in zip(active, missed, strict=True)]
        return plan

    def _near(self, plan: Floats, hint: Floats | None, box: Floats, free: float) -> Floats:
        """Fix some whole numbers on which the policies and the relaxation agree (as RINS does)."""
        values = plan if hint is None else np.vstack([plan, hint])
        agreed = self._kind.integer & np.isclose(values, plan[0]).all(axis=0)
        agreed &= ~self._kind.adapts & (self._random.random(len(agreed)) > free)
        return np.where(agreed, plan[0], box)
