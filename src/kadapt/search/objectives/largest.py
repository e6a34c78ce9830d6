"""Which searches run for a regret, and for outliers."""

from contextlib import closing
from functools import partial

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import Resources, Steps
from kadapt.search.incumbent import Incumbent, Smallest
from kadapt.search.kind import Kind
from kadapt.search.objectives.coverage import Coverage
from kadapt.search.objectives.judged import Judged, as_search
from kadapt.search.objectives.outliers import Outliers
from kadapt.search.objectives.parts import part_of
from kadapt.search.objectives.scored import Scored
from kadapt.search.objectives.shares import (
    BEFORE_OPTIMA,
    CORES_BESIDE,
    HALFWAY,
    RESTART,
    SAME_OUTLIERS,
)
from kadapt.search.portfolio import Portfolio
from kadapt.search.schedule import Goal, Guide, Search, Share, follow, until


class Largest(Judged):
    """The searches for the least largest score: a regret, or any objective with outliers."""

    def __init__(self, kind: Kind, sample: Scored, resources: Resources) -> None:
        super().__init__(kind, sample, resources)
        self.outliers, optima = Outliers(kind, sample, resources), sample.optima
        for _ in self._refuse_unbounded():
            resources.clock.check()
        for _ in optima.steps():  # A regret needs a bound on each optimum before any plan counts.
            if optima.relaxed and not (sample.provisional and (optima.lower == -np.inf).any()):
                break
        if sample.provisional:
            sample.rebase()

    def _allowed(self, best: Incumbent, costs: Floats) -> Floats:
        return np.where(self._sample.figures(costs).kept, self._sample.allowed(best.cost), np.inf)

    def _best(self, best: Incumbent) -> Search:
        sample, optima = self._sample, self._sample.optima
        if sample.provisional:  # Scores are then ceilings, and bound nothing.
            yield Refuted(sample.level(np.where(optima.lower < np.inf, sample.offset, np.inf)))
            yield from self._solve_optima(best)
        if sample.provisional:
            yield from self._same_outliers(best)
            return Undecided(optima.doubt)
        yield Refuted(sample.level(sample.scores(optima.lower)))
        if optima.done and optima.policies and not self._staged:
            best.offer(np.array(optima.policies)[np.unique(optima.owner)])
        if not sample.may_leave_out:
            verdict = yield from self._same_outliers(best)
            return verdict if best.closed else (yield from self._descend(best))
        with closing(self.schedule()) as schedule:
            polish = schedule.add(self._same_outliers(best, waiting=True), SAME_OUTLIERS)
            main = schedule.add(self._descend(best))
            schedule.add(self._halfway(best), HALFWAY)
            while not main.verdict:
                before, news = best.cost, schedule.step()[1]
                polish.faded *= best.cost == before
                yield news
        return main.verdict

    def make_scores_exact(self, unlimited: Incumbent) -> Steps[Undecided | None]:
        """v* may be proven to be 0 while some own optima are open, since outliers hide them.

        Targets that are measured from their lower bounds would be too strict to refute.
        """
        sample = self._sample
        if sample.provisional:
            yield from sample.optima.steps()
            sample.rebase()
            yield from (None for _ in self.two_stage(unlimited))
        return Undecided(sample.optima.doubt) if sample.provisional else None

    def _solve_optima(self, best: Incumbent) -> Steps[None]:
        sample, optima, offered = self._sample, self._sample.optima, 0
        with closing(self.schedule()) as schedule:
            schedule.add(as_search(optima.steps()))
            schedule.add(self._same_outliers(best, waiting=True), BEFORE_OPTIMA)
            while not optima.done:
                schedule.step()
                if len(optima.policies) > 2 * offered and not self._staged:
                    offered, load = len(optima.policies), np.bincount(optima.owner)
                    best.offer(np.array(optima.policies)[np.argsort(-load)[: best.k]])
                yield None
        if sample.provisional:
            sample.rebase()

    def _same_outliers(self, best: Incumbent, waiting: bool = False) -> Search:
        """Find the best plan for the outliers that the present one has, again while they change.

        A relative regret is lowered in rounds, each of which measures from the costs that the
        plan's own would allow (Dinkelbach's method).
        """
        sample, meter, patience, done = self._sample, self._resources.meter, RESTART, None
        verdict: Refuted | Undecided = Undecided()

        def question() -> tuple[bytes, float]:
            if best.worst is None or best.worst.cheapest is None:
                kept = self.outliers.kept([], None)
                return np.asarray(kept).tobytes(), sample.offset
            level = best.cost if sample.slope.max() > 1 else sample.offset
            return sample.figures(best.worst.cheapest[1]).kept.tobytes(), level

        def outdated(asked: tuple[bytes, float], limit: float) -> bool:
            return meter.spent > limit and question() != asked

        while (asked := question()) != done or waiting:
            if asked == done:
                yield from meter.idle(patience / 10)
                continue
            limit, kept = meter.spent + patience, np.frombuffer(asked[0], dtype=bool)
            with closing(self._on_part(best, np.flatnonzero(kept), asked[1])) as search:
                ended = yield from until(search, partial(outdated, asked, limit))
            patience *= 1 if ended else 2
            verdict, done = (ended, asked) if ended else (verdict, None)
        return Undecided(getattr(verdict, "reason", None))

    def _on_part(self, best: Incumbent, kept: Ints, level: float) -> Search:
        """Minimise the kept scenarios' largest excess over the costs that have this score."""
        sample, even = self._sample, self._sample.slope.max() == 1
        allowed = sample.allowed(level)
        lift = level if even else max(level, sample.room_for(np.abs(allowed[kept]).min()))
        part = part_of(self._kind, kept, allowed - lift)
        inner, unlimited = Incumbent(part, best.k), Incumbent(part)
        proves = not sample.may_leave_out and not sample.provisional

        def changed(improved: bool) -> None:
            if improved and inner.decisions is not None:
                best.offer(inner.decisions)
            elif proves:
                excess = inner.bound - lift
                bound = inner.bound if even else level + min(excess, excess / sample.slope.max())
                best.prove(Refuted(bound, inner.proof.k))

        if best.decisions is not None:
            inner.offer(best.decisions)
        inner.changed, portfolio = changed, Portfolio(self._kind, part, self._resources)
        if best.k == UNLIMITED:
            search = portfolio.best_of_any_size(inner)
        else:
            if even and not sample.provisional:
                inner.prove(best.proof)
            search = portfolio.best_of_size(inner, unlimited)
        with closing(search):
            verdict = yield from follow(search, lambda _: None)
        sample.mark_critical(kept[part.critical])
        return verdict or inner.proof

    def decide(self, level: float, k: int, guide: Guide) -> Steps[Verdict]:
        """Whether k policies reach a level."""
        assert not self._sample.provisional
        outliers, answers = self.outliers, list[Verdict]()

        def answer(steps: Steps[Verdict]) -> Search:
            answers.append((yield from steps))
            return Undecided()

        coverage = Coverage(self._kind, self._sample, self._resources, level, k)
        listing = self._sample.may_leave_out and coverage.suits()
        with closing(self.schedule()) as schedule:
            if listing:
                schedule.add(answer(coverage.decide(guide)))
            share = CORES_BESIDE if listing and not self._staged else Share()
            schedule.add(answer(outliers.by_cores(level, k, guide)), share)
            while schedule.tasks and all(isinstance(a, Undecided) for a in answers):
                schedule.step()
                yield None
        return answers[-1]

    def _reach(self, best: Incumbent, level: float) -> Steps[Undecided | None]:
        """Find a plan at the level or raise the bound to it, unless others do so first."""

        def overtaken() -> bool:
            return not best.bound < level <= best.target

        with closing(self.decide(level, best.k, best.guide)) as steps:
            verdict = yield from until(steps, overtaken)
        if isinstance(verdict, Found) and not best.offer(verdict.decisions) and not overtaken():
            return Undecided()
        if isinstance(verdict, Refuted):
            best.prove(verdict)
        return verdict if isinstance(verdict, Undecided) else None

    def _descend(self, best: Incumbent) -> Search:
        while not (best.closed or best.refuted):
            before = best.cost, best.bound
            if undecided := (yield from self._reach(best, best.target)):
                return undecided
            if before == (best.cost, best.bound):  # The proof ends within a tie of the ceiling.
                break
        return best.proof

    def _halfway(self, best: Incumbent) -> Search:
        while True:
            if not 8 * best.slack < best.target - best.bound < np.inf:
                yield from self._resources.meter.idle(RESTART)
            elif undecided := (yield from self._reach(best, (best.bound + best.target) / 2)):
                return undecided

    def plans(self, goal: Goal, box: Floats, guide: Guide = lambda: None) -> Search:
        while (k := goal.k) > 0:
            with closing(self.decide(goal.target, k, guide)) as steps:
                verdict: Verdict | None = yield from until(steps, lambda: goal.k < k)
            if isinstance(verdict, Found):
                yield verdict
            elif verdict:
                return verdict
        return goal.refuted()

    def fewest(self, smallest: Smallest) -> Search:
        """First with the outliers of the present plan. Without any, that is all."""
        assert smallest.decisions is not None and not self._sample.provisional
        sample, exact = self._sample, not self._sample.may_leave_out
        costs = sample.cheapest(smallest.decisions)[1]
        kept = np.flatnonzero(sample.figures(costs).kept)
        part = part_of(self._kind, kept, sample.shifts(smallest.target))
        (inner := Smallest(part, smallest.target)).offer(smallest.decisions)

        def changed(improved: bool) -> None:
            if improved and inner.decisions is not None:
                smallest.offer(inner.decisions)
            elif exact:
                smallest.prove(inner.proof)

        inner.changed = changed
        search = Portfolio(self._kind, part, self._resources).fewest(inner)
        if exact:
            verdict = yield from search
            sample.mark_critical(part.critical)
            return verdict
        with closing(self.schedule()) as schedule:
            schedule.add(search, SAME_OUTLIERS)
            main = schedule.add(super().fewest(smallest), Share(1, RESTART))
            while not main.verdict and smallest.lower < smallest.k:
                schedule.step()
                yield None
        return main.verdict or Refuted(smallest.target, smallest.lower - 1)
