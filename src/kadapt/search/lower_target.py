"""opt(k): lowering the target until k policies cannot meet it."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import cycle

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found, Refuted, Undecided, proof_in
from kadapt.runtime.work import MILLISECOND, Meter, Steps
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, News, Schedule, Search, Task, follow, plans_only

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
        with closing(schedule):
            while True:
                best.learn_from(self._unlimited)
                if best.closed or main.verdict:
                    return main.verdict or best.proof
                before = best.cost
                task, _ = schedule.step()
                task.faded *= best.cost == before  # A search that has paid gets its share back.
                yield None

    def _goal(self, target: float) -> Goal:
        return Goal(target, self._best.k, hopeful=self._best.hopeful)

    def guide(self) -> Floats | None:
        """Return the best plan, or else one of any size."""
        return self._unlimited.guide() if self._best.decisions is None else self._best.guide()

    def better(self, first: Floats | None = None) -> Search:
        """Ask for any plan that beats the best one. Refuting that is the proof.

        A promising box may be searched `first`, so that the rest meets a hard goal.
        """
        best, goal = self._best, self._goal(self._best.target)

        def react(news: News) -> None:
            best.note(news)
            goal.target, goal.floor = best.target, best.bound

        if self._kind.speculative and best.k > 1 and best.decisions is None:
            goal.k = 1  # The best single policy is quick, and spares the proofs of many poor plans.
            yield from follow(plans_only(self._plans(goal, self._kind.box, self.guide)), react)
            goal = self._goal(best.target)
        if first is not None:
            yield from follow(plans_only(self._plans(goal, first, self.guide)), react)
        verdict = yield from follow(self._plans(goal, self._kind.box, self.guide), react)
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

        verdict = yield from follow(self._plans(self._goal(target), box, self.guide), react)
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
                yield from self._meter.idle()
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
            plan = self.guide()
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
            yield from self._meter.idle()

    def _following(self, search: Callable[[Goal], Search], k: int, whole: bool) -> Search:
        """Run a search for plans of up to k policies. Its bounds count if k is the `whole` size."""
        best, goal = self._best, replace(self._goal(self._best.target), k=k)

        def react(news: News) -> None:
            best.note(news if whole or isinstance(news, Found) else None)
            goal.target = best.target

        verdict = yield from follow(search(goal), react)
        assert verdict is not None
        if whole:
            best.prove(proof_in(verdict))
        return verdict

    def single(self) -> Search:
        """Ask for one policy that beats the best plan."""
        return self._following(lambda goal: self._plans(goal, self._kind.box, self.guide), 1, False)

    def beside(self, search: Callable[[Goal], Search]) -> Search:
        """Have another search of the whole problem improve the plan or the bound."""
        return self._following(search, self._best.k, True)
