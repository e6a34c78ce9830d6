"""Which searches run for the mean."""

from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, proof_in
from kadapt.runtime.work import Resources
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.objectives import boxes
from kadapt.search.objectives.first_stages import FirstStages, Master
from kadapt.search.objectives.gains import Gains
from kadapt.search.objectives.improving import Improving
from kadapt.search.objectives.judged import Judged, as_search
from kadapt.search.objectives.medians import Medians, among
from kadapt.search.objectives.menu import Menu
from kadapt.search.objectives.partitions import Partitions, outright
from kadapt.search.objectives.reoptimizing import Reoptimizing
from kadapt.search.objectives.scored import Scored
from kadapt.search.objectives.shares import (
    BOXES_DIGITS,
    EXTENSIVE,
    EXTENSIVE_IF_FEW,
    FEW_DIGITS,
    GIVING_UP,
    IMPROVING,
    IMPROVING_IF_FEW,
    IMPROVING_IF_SLOW,
    KEPT_STAGES,
    OWN_OPTIMA,
    PARTITIONS,
    PARTITIONS_BESIDE,
    PROOF,
    SLOW_GROUP,
    SMALL_TABLE,
)
from kadapt.search.portfolio import ANY_PLAN, QUARTER, Portfolio
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, News, Search, Share, plans_only, until


class Mean(Judged):
    """The searches for the least mean."""

    def __init__(self, kind: Kind, sample: Scored, resources: Resources) -> None:
        super().__init__(kind, sample, resources)
        self._stages: dict[bytes, Reoptimizing] = {}
        self._master: Master | None = None

    def _allowed(self, best: Incumbent, costs: Floats) -> Floats:
        return costs

    def _optima(self, box: Floats) -> Reoptimizing:
        if np.array_equal(box, self._kind.box):
            return self._sample.optima
        own = self._stages.pop(box.tobytes(), None) or Reoptimizing(self._kind, self._sample, box)
        self._stages = dict([*self._stages.items()][1 - KEPT_STAGES :]) | {box.tobytes(): own}
        return own

    def _known(self, box: Floats) -> list[Floats]:
        own = self._stages.get(box.tobytes()) if self._staged else self._sample.optima
        return own.policies if own else []

    def plans(self, goal: Goal, box: Floats, guide: Guide = lambda: None) -> Search:
        sample, meter = self._sample, self._resources.meter
        near = goal.target + self._kind.tolerances.margin(goal.target)
        while goal.k > 0:
            best = Incumbent(sample, goal.k, goal.target)
            if (known := guide()) is not None:
                medians = Medians(sample.costs(known), sample.weights, goal.k, near, meter)
                best.offer(known[medians.swaps(np.zeros(0, dtype=int))])
            with closing(self._improve(best)) as search:
                verdict = yield from until(search, lambda: best.cost <= near or best.k > goal.k)  # noqa: B023
            if best.decisions is not None and best.cost <= near:
                yield Found(best.decisions)
            elif verdict:
                return best.proof if best.refuted else Undecided(getattr(verdict, "reason", None))
        return goal.refuted()

    def _best(self, best: Incumbent) -> Search:
        yield from self._refuse_unbounded()
        if best.k == UNLIMITED:
            return (yield from self._unlimited(best))
        if isinstance(verdict := (yield from self._any_plan(best)), Refuted | Undecided):
            return verdict

        def guide() -> Floats:
            assert best.decisions is not None
            return best.decisions

        few = self._kind.few_policies(self._kind.fixed_at(guide()[0])) is not None
        improving = Improving(*self._shared, best.k, guide, best.offer)
        with closing(self.schedule()) as schedule:
            better = schedule.add(as_search(improving.search(self._known)), IMPROVING)
            proof = schedule.add(self._by_first_stage(best) if self._staged else self._at(best))
            while not (proof.verdict and improving.failures > GIVING_UP):
                before, (task, news) = best.cost, schedule.step()
                better.faded *= best.cost == before
                slow = self._kind.costly and self._kind.usual_work() > SLOW_GROUP
                better.share = IMPROVING_IF_FEW if few else IMPROVING_IF_SLOW if slow else IMPROVING
                yield proof_in(proof.verdict) if task is proof and proof.verdict else news
        return proof.verdict

    def _any_plan(self, best: Incumbent) -> Generator[News, None, Refuted | Undecided | None]:
        """Find a feasible plan, or else return why not."""
        plain = Sample(self._kind, self._sample.rows)
        plans = partial(Portfolio(self._kind, plain, self._resources).plans, box=self._kind.box)
        with closing(self.schedule()) as schedule:
            main = schedule.add(plans(Goal(np.inf, best.k)), QUARTER)
            if best.k > 1:
                schedule.add(plans(Goal(np.inf, 1)))
            while best.decisions is None and not main.verdict:
                if isinstance(news := schedule.step()[1], Found):
                    best.note(news)
                yield None
        self._sample.mark_critical(plain.critical)
        return main.verdict if best.decisions is None else None

    def _unlimited(self, best: Incumbent) -> Search:
        kind, own = self._kind, self._sample.optima
        searches = [(self._by_first_stage(best) if self._staged else self._own(own, best), Share())]
        if kind.costly or self._staged:
            first = as_search(self._any_plan(single := Incumbent(self._sample, 1)))
            single.changed = lambda _: best.learn_from(single)
            early = until(first, lambda: best.decisions is not None)
            searches.append((as_search(early), ANY_PLAN))
        verdict = yield from self._first_proof(best, searches)
        if proof_in(verdict).target == np.inf:
            self._sample.mark_critical(np.flatnonzero(own.lower == np.inf))
        return verdict

    def _first_proof(self, best: Incumbent, searches: list[tuple[Search, Share]]) -> Search:
        """Run searches of one box until one refutes the target, or none is left."""
        floor, reason = Refuted(-np.inf, best.k), None
        with closing(self.schedule()) as schedule:
            for search, share in searches:
                schedule.add(search, share)
            while schedule.tasks and floor.target < best.target:
                task, news = schedule.step()
                news = proof_in(task.verdict) if task.verdict else news
                reason = reason or getattr(task.verdict, "reason", None)
                floor = news if isinstance(news, Refuted) and news.target > floor.target else floor
                yield floor
        return floor if floor.target >= best.target else Undecided(reason, floor)

    def _by_first_stage(self, best: Incumbent) -> Search:
        kind, sample = self._kind, self._sample
        for _ in until(as_search(sample.optima.steps()), lambda: sample.optima.relaxed):
            yield None
        if (floor := Refuted(sample.mean(sample.optima.lower))).target == np.inf:
            return floor
        yield floor
        self._master = self._master or Master(kind, sample, self._resources, sample.optima.lower)

        def visit(box: Floats) -> Search:
            if best.k == UNLIMITED:
                yield from plans_only(self._own(self._optima(box), best))
            return Undecided()

        walk = FirstStages(kind, self._master, best, partial(self._at, best), visit)
        whole = kind.integer[kind.open_first_stage(kind.box)].all()
        if 1 < best.k < UNLIMITED:
            return (yield from walk.search())
        shares = self._shares_for(best.k)
        joint = outright(kind, sample, kind.box, shares, best, lambda z: visit(kind.fixed_at(z)))
        copies = len(sample) if kind.costly or best.k > 1 else 0
        few = boxes.digits(kind, kind.box, kind.first) <= FEW_DIGITS
        delay = (EXTENSIVE_IF_FEW if few else EXTENSIVE) * copies * len(kind.first)
        first = walk.search() if whole else walk.root()
        return (yield from self._first_proof(best, [(first, Share()), (joint, Share(1, delay))]))

    def _shares_for(self, k: int) -> tuple[tuple[int, ...], ...]:
        """Return the only way to share the scenarios among one policy, or among any number."""
        everything = range(len(self._sample))
        return (tuple(everything),) if k == 1 else tuple((s,) for s in everything)

    def _own(self, own: Reoptimizing, best: Incumbent) -> Search:
        """Bound a fixed first stage by its scenarios' optima, and offer their policies."""
        sample, steps, more = self._sample, own.steps(), True
        while more and (bound := sample.mean(own.lower)) < best.target:
            yield Refuted(bound)
            more = next(steps, True) is None
            if sample.mean(own.upper) < best.cost and (plan := own.plan()):
                best.offer(plan[0], sample.judged(plan[1]))
        floor = Refuted(sample.mean(own.lower))
        return floor if floor.target >= best.target else Undecided(own.doubt, floor)

    def _at(self, best: Incumbent, box: Floats | None = None) -> Search:
        """Decide a box whose integer first stage is fixed."""
        kind, sample = self._kind, self._sample
        box = kind.box if box is None else box
        if kind.open_first_stage(box).any():
            return (yield from Partitions(kind, sample, box, best).search(sample.optima.lower))
        own = self._optima(box)
        if best.k == UNLIMITED:
            return (yield from self._own(own, best))

        def when_ready(search: Callable[[], Search]) -> Search:
            while not own.done and not (own.relaxed and (own.upper < np.inf).all()):
                yield from self._resources.meter.idle()
            return (yield from search()) if (own.upper < np.inf).all() else Undecided()

        proof, searches = self._proof_at(box, own, best), [(self._own(own, best), OWN_OPTIMA)]
        small = len(sample) <= SMALL_TABLE
        searches += [(when_ready(proof), PROOF)] if proof else []
        if best.k == 1:
            share = PARTITIONS_BESIDE if proof and kind.costly else Share()
            searches.append((outright(kind, sample, box, self._shares_for(1), best), share))
        else:
            share = PARTITIONS_BESIDE if proof else Share() if small else PARTITIONS
            partitions = Partitions(kind, sample, box, best)
            searches.append((when_ready(lambda: partitions.search(own.lower)), share))
        return (yield from self._first_proof(best, searches))

    def _proof_at(
        self, box: Floats, own: Reoptimizing, best: Incumbent
    ) -> Callable[[], Search] | None:
        """Return the search that is likeliest to decide a fixed first stage, if one suits it."""
        kind, sample, resources = self._kind, self._sample, self._resources

        def listing() -> Search:
            assert kind.lister is not None
            (menu := Menu(sample, box.shape[1])).add(np.array(own.policies))
            if (plan := best.decisions) is not None and (kind.fixed_at(plan[0]) == box).all():
                menu.add(plan)
            return Gains(kind.lister, sample, resources, box, menu, best).search()

        def choosing(policies: Floats) -> Search:
            for policy in policies if kind.costly else ():
                sample.costs(policy[None])  # The kind keeps them, and this can pause.
                yield None
            return (
                yield from among(policies, sample.costs(policies), sample.weights, best, resources)
            )

        if (every := kind.few_policies(box)) is not None:
            return partial(choosing, every)
        if kind.lister and not kind.costly and kind.lister.suits(box):
            return listing if best.k > 1 else None
        if boxes.digits(kind, box, ~kind.adapts) <= BOXES_DIGITS:
            return lambda: boxes.Boxes(kind, sample, resources, box, own.lower).search(best)
        return None
