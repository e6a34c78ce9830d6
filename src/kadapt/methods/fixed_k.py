"""opt(k): the lowest target that k policies can cover."""

from itertools import cycle

import numpy as np

from kadapt.cover import engine
from kadapt.cover.context import Goal
from kadapt.cover.work import MILLISECOND, Schedule, Search, Steps
from kadapt.methods.incumbent import Incumbent
from kadapt.methods.study import Study
from kadapt.model.arrays import Floats

_PROBE = 500 * MILLISECOND
#: Larger groups make slow programs.
_LARGEST_SHARE = 100


def improve(study: Study, best: Incumbent, k: int, unlimited: Incumbent) -> Search:
    """Improve `best` until it is optimal for k policies. Yields None after each step.

    One search asks for any better plan, and its failure is the proof. Its helpers move the plan or
    the bound in larger steps. Others may improve `best` and the two-stage result `unlimited`
    during the pauses.
    """
    context, schedule = study.context, Schedule(study.meter)
    searches = _Searches(study, best, k, unlimited)
    schedule.add(searches.better())
    if k > 1:
        schedule.add(searches.rebalance(), 0.3, fades=True)
        if context.open_first_stage(context.root).any():
            # Each probe walks all first stages again, so polishing gives the large steps.
            schedule.add(searches.bisect(), 0.07)
            schedule.add(searches.polish(), 0.2, fades=True)
        else:
            schedule.add(searches.bisect(), 0.5, fades=True)
    while True:
        best.prove(unlimited.bound)
        if unlimited.decisions is not None and len(unlimited.decisions) <= k:
            best.offer(unlimited.decisions, unlimited.worst)
        if best.closed:
            return
        schedule.step()
        yield None


class _Searches:
    def __init__(self, study: Study, best: Incumbent, k: int, unlimited: Incumbent) -> None:
        self._study, self._context = study, study.context
        self._best, self._k, self._unlimited = best, k, unlimited

    def _guide(self) -> Floats | None:
        return self._unlimited.guide() if self._best.decisions is None else self._best.guide()

    def _plans(self, goal: Goal, box: Floats) -> Search:
        for plan in engine.search(self._context, goal, box, self._guide):
            if plan is not None:
                self._best.accept(plan)
            yield None

    def _idle(self) -> Steps[None]:
        self._study.meter.spent += MILLISECOND
        yield None

    def better(self) -> Search:
        """Ask for any plan that beats the best one."""
        goal = Goal(self._best.target, self._k)
        for _ in self._plans(goal, self._context.root):
            yield None
            goal.target = self._best.target
        self._best.prove(goal.target)

    def _wide(self, floor: float) -> bool:
        return bool(8 * self._study.slack(self._best.cost) < self._best.cost - floor < np.inf)

    def _probe(self, box: Floats, floor: float, share: float, budget: float) -> Steps[float | None]:
        """Try a target between `floor` and the plan. Returns the new floor; None if undecided."""
        best, meter = self._best, self._study.meter
        # The odd factors keep targets away from round costs, where rounding would decide.
        target = floor + 1.0027 * share * (best.cost - floor) + 0.37 * self._study.slack(floor)
        until = meter.spent + budget
        for _ in self._plans(Goal(target, self._k), box):
            yield None
            if best.target <= target or best.bound >= target:
                return floor
            if meter.spent > until:
                return None
        return target

    def bisect(self) -> Search:
        """Halve the gap; where that is too hard, try nearer the plan or nearer the bound."""
        best, budget, shares = self._best, float(_PROBE), cycle((0.5, 0.8, 0.2, 0.65, 0.07))
        share = next(shares)
        while True:
            if not self._wide(best.bound):
                yield from self._idle()
                continue
            floor = yield from self._probe(self._context.root, best.bound, share, budget)
            if floor is None:
                share, budget = next(shares), 1.4 * budget
            else:
                best.prove(floor)
            yield None

    def polish(self) -> Search:
        """Bisect at the first stage of the best plan, to within a small part of the open gap."""
        best, box, floor = self._best, np.zeros(0), np.inf
        while True:
            plan = self._guide()
            if plan is not None and not np.array_equal(box, self._context.fixed_at(plan[0])):
                box, floor = self._context.fixed_at(plan[0]), -np.inf
            floor = max(floor, best.bound)
            if best.decisions is None and floor < np.inf:
                for _ in self._plans(Goal(np.inf, self._k), box):
                    yield None
                    if best.decisions is not None:
                        break
                floor = np.inf if best.decisions is None else floor
            elif self._wide(floor) and 50 * (best.cost - floor) > best.cost - best.bound:
                raised = yield from self._probe(box, floor, 0.5, 10 * _PROBE)
                floor = (floor + best.cost) / 2 if raised is None else raised
            yield from self._idle()

    def rebalance(self) -> Search:
        """Give each scenario to its best policy, then make each policy the best for its share."""
        best, context, seen = self._best, self._context, None
        while True:
            if best.decisions is None or best.decisions is seen:
                yield from self._idle()
                continue
            seen, plan = best.decisions, best.decisions.copy()
            box, known = context.fixed_at(plan[0]), np.arange(len(context.sample))
            losses = context.sample.losses(plan, known)
            for i in np.argsort(-np.where(losses == losses.min(axis=0), losses, -np.inf).max(1)):
                share = np.flatnonzero(losses.argmin(axis=0) == i)
                share = share[np.argsort(-losses[i, share], kind="stable")]
                if 0 < len(share) <= _LARGEST_SHARE:
                    group = context.group(share.tolist())
                    answer = context.oracle.serve(group, box, losses[i, share[0]], nodes=20)
                    if answer.decisions is not None:
                        plan[i] = answer.decisions[0]
                        losses[i] = context.sample.losses(answer.decisions, known)[0]
                yield None
            if losses.min(axis=0).max() < best.target:
                best.offer(plan)
