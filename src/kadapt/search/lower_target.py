"""opt(k): lowering the target until k policies cannot meet it."""

from collections.abc import Callable
from itertools import cycle

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.policies.interface import QUICK, Kind
from kadapt.policies.verdicts import Found, Refuted, Undecided, proof_in
from kadapt.runtime.work import MILLISECOND, Meter
from kadapt.search.incumbent import Incumbent
from kadapt.search.sample import Sample
from kadapt.search.schedule import (
    Goal,
    Guide,
    News,
    Schedule,
    Search,
    Steps,
    Task,
    follow,
    plans_only,
)

#: Searches a box for plans that meet a goal.
Plans = Callable[[Goal, Floats, Guide], Search]

#: The work of a first probe, and its growth after each that stays undecided.
_PROBE, _GROWTH = 500 * MILLISECOND, 1.4
#: Where in the gap to probe, in turn: the middle, then nearer the plan and nearer the bound.
_PLACES = (0.5, 0.8, 0.2, 0.65, 0.07)
#: A gap of fewer slacks is not worth a probe.
_NARROW = 8
#: One first stage is polished to within this part of the whole gap.
_POLISHED = 1 / 50
#: Larger groups make slow programs.
_LARGEST_SHARE = 100


class LowerTarget:
    """Searches that improve `best`. Others may improve it, and `unlimited`, during the pauses."""

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        meter: Meter,
        plans: Plans,
        best: Incumbent,
        unlimited: Incumbent,
    ) -> None:
        self._kind, self._sample, self._meter, self._plans = kind, sample, meter, plans
        self._best, self._unlimited = best, unlimited

    def until_closed(self, schedule: Schedule, main: Task) -> Search:
        """Run a schedule of the searches below, of which `main` is `better`."""
        best = self._best
        while True:
            best.learn_from(self._unlimited)
            if best.closed or main.verdict:
                return main.verdict or best.proof
            schedule.step()
            yield None

    def _goal(self, target: float) -> Goal:
        return Goal(target, self._best.k, hopeful=self._best.hopeful)

    def _guide(self) -> Floats | None:
        return self._unlimited.guide() if self._best.decisions is None else self._best.guide()

    def _idle(self) -> Steps[None]:
        self._meter.count(operations=MILLISECOND)
        yield None

    def better(self, first: Floats | None = None) -> Search:
        """Ask for any plan that beats the best one. Refuting that is the proof.

        A promising box may be searched `first`, so that the rest meets a hard goal.
        """
        best, goal = self._best, self._goal(self._best.target)

        def react(news: News) -> None:
            best.note(news)
            goal.target = best.target

        if self._kind.speculative and best.k > 1 and best.decisions is None:
            goal.k = 1  # The best single policy is quick, and spares the proofs of many poor plans.
            yield from follow(plans_only(self._plans(goal, self._kind.box, self._guide)), react)
            goal = self._goal(best.target)
        if first is not None:
            yield from follow(plans_only(self._plans(goal, first, self._guide)), react)
        verdict = yield from follow(self._plans(goal, self._kind.box, self._guide), react)
        assert verdict is not None
        best.prove(proof_in(verdict))
        return verdict

    def _probe(
        self, box: Floats, target: float, budget: float
    ) -> Steps[Refuted | Undecided | None]:
        """Try a target below the plan. Returns None once the plan or the bound has passed it."""
        best, until = self._best, self._meter.spent + budget

        def react(news: News) -> bool:
            best.note(news if isinstance(news, Found) else None)
            return passed() or bool(self._meter.spent > until)

        def passed() -> bool:
            return bool(
                best.bound >= target or (best.decisions is not None and best.target <= target)
            )

        verdict = yield from follow(self._plans(self._goal(target), box, self._guide), react)
        return verdict or (None if passed() else Undecided())

    def _between(self, floor: float, place: float) -> float | None:
        """Return a target above `floor` and below the plan, if there is room."""
        cost, slack = self._best.cost, self._kind.tolerances.slack
        if not _NARROW * slack(cost) < cost - floor < np.inf:
            return None
        # The odd factors keep targets away from round costs, where rounding would decide.
        return floor + 1.0027 * place * (cost - floor) + 0.37 * slack(floor)

    def bisect(self) -> Search:
        """Halve the gap; where that is too hard, try nearer the plan or nearer the bound."""
        budget, places = float(_PROBE), cycle(_PLACES)
        place = next(places)
        while True:
            if (target := self._between(self._best.bound, place)) is None:
                yield from self._idle()
                continue
            verdict = yield from self._probe(self._kind.box, target, budget)
            if isinstance(verdict, Refuted):
                self._best.prove(verdict)
            elif verdict:
                place, budget = next(places), _GROWTH * budget
            yield None

    def polish(self) -> Search:
        """Bisect at the first stage of the best plan. This proves nothing of the others."""
        best, box, floor = self._best, np.zeros(0), np.inf
        while True:
            plan = self._guide()
            if plan is not None and not np.array_equal(box, self._kind.fixed_at(plan[0])):
                box, floor = self._kind.fixed_at(plan[0]), -np.inf
            floor = max(floor, best.bound)
            if best.decisions is None and floor < np.inf:
                yield from self._probe(box, np.inf, np.inf)
                floor = np.inf if best.decisions is None else floor
            elif best.cost - floor > _POLISHED * (best.cost - best.bound):
                target = self._between(floor, 0.5)
                if target is not None and (yield from self._probe(box, target, 10 * _PROBE)):
                    floor = target
            yield from self._idle()

    def rebalance(self) -> Search:
        """Give each scenario to its best policy, then make each policy the best for its share."""
        best, sample, seen = self._best, self._sample, None
        while True:
            if best.decisions is None or best.decisions is seen:
                yield from self._idle()
                continue
            seen, plan = best.decisions, best.decisions.copy()
            box, known = self._kind.fixed_at(plan[0]), np.arange(len(sample))
            losses = sample.losses(plan, known)
            for i in np.argsort(-np.where(losses == losses.min(axis=0), losses, -np.inf).max(1)):
                share = np.flatnonzero(losses.argmin(axis=0) == i)
                share = share[np.argsort(-losses[i, share], kind="stable")]
                if 0 < len(share) <= _LARGEST_SHARE:
                    group = sample.group(share.tolist())
                    verdict = self._kind.serve(group, box, losses[i, share[0]], nodes=QUICK)
                    if isinstance(verdict, Found):
                        plan[i] = verdict.decisions[0]
                        losses[i] = sample.losses(verdict.decisions, known)[0]
                yield None
            if losses.min(axis=0).max() < best.target:
                best.offer(plan)
