"""Improving a plan by the kind's own small moves. This proves nothing."""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.parts import LocalSearch
from kadapt.oracles.parts import MoveState as Walker
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.kind import QUICK, Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, Search

#: The work between pauses starts at the first and doubles up to the second.
_FIRST, _SLICE = 2 * MILLISECOND, 60 * MILLISECOND
#: The scenarios that the moves are judged on. Of more, the hardest for the plan are taken.
_WORKING = 1024
#: After this much work without a plan, and then twice as much, the search returns to the best one.
_RETURN = 400 * MILLISECOND
#: The work after which the scenarios are ranked anew. Moves fail sooner if hard ones come first.
_RERANK = 400 * MILLISECOND


def resized(sample: Sample, plan: Floats, k: int, target: float) -> Floats:
    """Return k policies: the plan's in turn, or those that alone serve the most scenarios."""
    if len(plan) <= k:
        return plan[np.arange(k) % len(plan)]
    table = sample.served(plan, np.arange(len(sample)), target, sure=True)
    times, kept = table.sum(axis=0), np.ones(len(plan), dtype=bool)
    for _ in range(len(plan) - k):
        weakest = np.where(kept, table[:, times == 1].sum(axis=1), np.inf).argmin()
        times, kept[weakest] = times - table[weakest], False
    plan = plan[kept]
    return plan


class Local:
    """Searches a box from the plans in it that `start` gives, or else from any one policy."""

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        box: Floats,
        goal: Goal,
        start: Guide,
    ) -> None:
        self._kind, self._sample, self._box, self._goal = kind, sample, box, goal
        self._start, self._meter, self._clock = start, resources.meter, resources.clock
        self._random = np.random.default_rng(resources.seed)
        self._working, self._weight = np.zeros(0, dtype=int), np.ones(0)
        self._moves: LocalSearch | None = None
        self._revision = -1

    def search(self) -> Search:
        """Yield plans that meet the goal. Ends only if the kind has no such moves."""
        sample, goal, work = self._sample, self._goal, float(_FIRST)
        if (plan := self._start()) is None:
            group = sample.group(sample.critical[:1])
            (seed,) = yield from self._kind.serve_all([group], self._box, np.inf, np.inf, QUICK)
            plan = seed.decisions if isinstance(seed, Found) else None
        while plan is None:
            yield from self._meter.idle(_SLICE)
            plan = self._start()
        followed, patience, since, ranked, fewer = plan, float(_RETURN), 0.0, 0.0, 0
        while goal.k >= 1:
            self._clock.check()
            if (best := self._start()) is not None and (best is not followed or since > patience):
                patience *= 2 if best is followed else 1
                plan, followed, since = best, best, 0.0
            if fewer and since > 2 * work:
                plan, fewer, since = followed, fewer // 4, 0.0
            size = min(max(goal.k - fewer, goal.enough or 1), len(sample))
            plan = resized(sample, plan, size, goal.target)
            if self._revision != sample.revision or (ranked := ranked + work) > _RERANK:
                ranked = 0.0
                self._work_on(plan, [])
            if self._moves is None:
                break
            # On a set the working scenarios say little, so each plan is put to the adversary.
            once = goal.enough is not None or not sample.complete
            walker, number = Walker(plan, self._weight[self._working]), self._random.integers(2**31)
            walker, found = yield from self._moves(walker, goal.target, work, int(number), once)
            plan, self._weight[self._working] = walker
            since, work = since + work, min(2 * work, _SLICE)
            if found is None or len(found) > goal.k or not all(map(self._kind.admissible, found)):
                yield None
            elif missed := sample.missed(found, goal.target, _WORKING // 8, sure=True):
                if not np.isin(missed, self._working).all():
                    self._work_on(found, missed)
                yield None
            else:
                yield Found(found[np.sort(np.unique(found, axis=0, return_index=True)[1])])
                if goal.enough is not None:  # Where that was easy, do without more at once.
                    fewer = min(2 * fewer + 1, goal.k // 16) if since <= work else fewer // 2
                followed, since = found if (best := self._start()) is None else best, 0.0
        return Undecided()

    def _work_on(self, plan: Floats, missed: list[int]) -> None:
        sample, self._revision = self._sample, self._sample.revision
        self._weight = np.append(self._weight, np.ones(len(sample) - len(self._weight)))
        everything = sample.group(range(len(sample)), sure=True)
        near = self._kind.excess(plan, everything, self._goal.target, room=1.0).min(axis=0)
        near[missed] = np.inf
        order = np.argsort(-near - np.log(self._weight), kind="stable")
        self._working = working = order[: _WORKING if sample.complete else _WORKING // 8]
        self._moves = self._kind.local_search(sample.group(working, sure=True), self._box)
