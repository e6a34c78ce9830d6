"""Covering all scenarios with k policies at one first stage.

Select k policies from a pool that cover some working scenarios, and add the scenarios that they
miss. When the pool has no such selection, helpers take turns: they enlarge the pool, prove it
complete, or decide the goal by themselves. A complete pool makes the question a set cover.
"""

from collections.abc import Callable, Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import Found, Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.kind import QUICK, Kind
from kadapt.search.pool import Archive, Pool
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, Schedule, Search, Task, plans_only
from kadapt.search.set_cover import SetCover

#: The first working scenarios are the critical ones, this many and as many again per policy.
_WORKING = 8
#: The work of a first and of the longest local search, and the same for an exact cover search.
_FIRST_SWAPS, _MOST_SWAPS = MILLISECOND / 5, 100 * MILLISECOND
_FIRST_EXACT, _MOST_EXACT = 3.0 * MILLISECOND, 200 * MILLISECOND
#: On a set, every so many checks the best reply to the plan's weak spot joins the pool.
_REPLY_EVERY = 8


class Helpers(NamedTuple):
    """The searches that run beside a selection, with the same box and goal.

    Attributes:
        schedule: All of them.
        nearby: The one whose share is restored by each new plan.
        enumeration: The one that can complete the pool, if any.
        ratio: Their work for each unit that the selection spends in vain.
        patience: For a k, the work after which an exact cover goes to the MILP solver.
    """

    schedule: Schedule
    nearby: Task
    enumeration: Task | None
    ratio: float
    patience: Callable[[int], float]


class Selection:
    """One search of a box whose first stage is fixed."""

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        archive: Archive,
        box: Floats,
        goal: Goal,
    ) -> None:
        self._kind, self._sample, self._resources, self._archive = kind, sample, resources, archive
        self._box, self._goal, self._meter = box, goal, resources.meter
        policies, scenarios = archive.recall(box)
        self._core = list(dict.fromkeys([*scenarios, *sample.critical[: _WORKING * (1 + goal.k)]]))
        every = kind.candidates(box)
        policies = every.decisions if every else policies
        # The pool judges by the sure shifts, which are too strict for a refutation until settled.
        whole = every is not None and sample.settled
        self.pool = Pool(sample, resources, goal.target, self._core, policies, whole)
        self._proof, self._checks = Refuted(goal.target, 0), 0
        self._reason: Undecided | None = None
        self._covered: tuple[int, ...] = ()

    def search(self, helpers: Helpers, guide: Guide) -> Search:
        """Yield the plans that meet the goal, and refutations of smaller k."""
        pool, meter, effort, undecided = self.pool, self._meter, 0.0, None
        while not self._refuted() and not undecided:
            before = meter.spent
            effort = min(max(2 * effort, _FIRST_SWAPS + 20 * pool.served.size), _MOST_SWAPS)
            chosen = self._select(effort)
            if chosen is None and pool.listed.all():
                chosen = yield from self._settle(helpers.patience(self._goal.k))
            if chosen is None:
                undecided = yield from self._help(helpers, helpers.ratio * (meter.spent - before))
                continue
            effort = 0.0
            if found := self._check(chosen):
                helpers.nearby.faded = 0
            yield found or self._proof
            self._return_to(guide())
        self._archive.store(self._box, pool.policies, self._core)
        return undecided or replace(self._goal.refuted(), scenarios=self._proof.scenarios)

    def _help(
        self, helpers: Helpers, work: float
    ) -> Generator[Found | Refuted, None, Undecided | None]:
        """Give the helpers their turn. Returns a verdict if none of them can reach a proof."""
        pool, until = self.pool, self._meter.spent + work
        while not self._refuted() and not pool.listed.all() and self._meter.spent <= until:
            listed = pool.listed.sum()
            task, news = helpers.schedule.step()
            if pool.listed.sum() > listed:
                task.faded = 0
                self._bound_by_listed()
            if isinstance(news, Found):
                pool.swaps.start_from(np.array(pool.add(news.decisions)))
                self._archive.store(self._box, pool.policies, self._core)
            elif isinstance(proof := task.verdict or news, Refuted):
                self._prove(proof)
            if isinstance(task.verdict, Undecided) and task.verdict.reason:
                self._reason = task.verdict
            if self._reason and (helpers.enumeration is None or helpers.enumeration.verdict):
                return self._reason
            yield news if isinstance(news, Found) else self._proof
        return None

    def _return_to(self, best: Floats | None) -> None:
        """At every other check, resume from the best plan, since most better plans are near it."""
        self._checks += 1
        if self._checks % 2 or best is None or len(best) > self._goal.k:
            return
        if self._holds(best):
            self.pool.swaps.start_from(np.array(self.pool.add(best)))

    def within(self, guide: Guide) -> Guide:
        """Return a guide that gives the best plan only if it lies in the box."""
        return lambda: best if (best := guide()) is not None and self._holds(best) else None

    def _holds(self, plan: Floats) -> bool:
        return bool(((plan >= self._box[0]) & (plan <= self._box[1])).all())

    def _refuted(self) -> bool:
        """Catch up with the goal, and say whether it is out of reach."""
        self._resources.clock.check()
        if self._proof.k < self._goal.k and not self.pool.is_aimed_at(self._goal.target):
            policies, scenarios = self._archive.recall(self._box)
            self.pool.aim(self._goal.target)
            self.pool.add(policies)
            self.pool.extend(scenarios)
        return self._proof.k >= self._goal.k

    def _prove(self, refuted: Refuted) -> None:
        if refuted.k > self._proof.k and refuted.target >= self._goal.target:
            self._proof = refuted

    def _prove_cover(self, lower: int) -> None:
        """The pool is complete on the listed scenarios, so their cover bounds any plan."""
        self._prove(Refuted(self.pool.target, lower - 1, self._covered))

    def _select(self, effort: float) -> Ints | None:
        pool, goal = self.pool, self._goal
        if not pool.coverage.bits.sets.any(axis=1).all():
            return None
        enough = goal.k if goal.enough is None else max(goal.enough, self._proof.k + 1)
        return pool.swaps.search(pool.coverage, enough, goal.k, effort)

    def _check(self, chosen: Ints) -> Found | None:
        """Return the selection if it serves every scenario. Else work on some that it misses."""
        pool, sample = self.pool, self._sample
        plan, count = pool.policies[chosen], 1 + len(pool.working) // 4
        if missed := sample.missed(plan, pool.target, count, sure=True, hopeful=self._goal.hopeful):
            pool.extend(missed)
            if not sample.complete and not pool.whole and self._checks % _REPLY_EVERY == 0:
                reply = self._kind.serve(
                    sample.group(missed[:1]), self._box, pool.target, nodes=QUICK
                )
                if isinstance(reply, Found):
                    pool.add(reply.decisions)
            return None
        self._core = list(pool.working)
        self._archive.store(self._box, pool.policies, self._core)
        return Found(plan)

    def _cover(self) -> SetCover | None:
        """Return the exact problem over the listed scenarios; None if one cannot be served."""
        pool = self.pool
        table, scenarios = pool.served[:, pool.listed], np.array(pool.working)[pool.listed]
        if len(bare := np.flatnonzero(~table.any(axis=0))):
            self._sample.mark_critical(scenarios[bare[:1]])
            self._prove(Refuted(pool.target))
            return None
        cover = SetCover(table, self._resources)
        self._core = scenarios[cover.core].tolist()
        self._covered = tuple(self._core)
        return cover

    def _bound_by_listed(self) -> None:
        if not self.pool.listed.all() and (cover := self._cover()):
            self._prove_cover(cover.quickly(self._goal.k, MILLISECOND).lower)
            if self._proof.k < self._goal.k:
                self._prove_cover(cover.relax())

    def _settle(self, patience: float) -> Generator[Refuted, None, Ints | None]:
        """With a complete pool, find a selection or prove that there is none."""
        pool, goal, meter = self.pool, self._goal, self._meter
        cover, version, began = self._cover(), pool.version, meter.spent
        effort, nodes = _FIRST_EXACT, 100
        while cover is not None:
            # Refuting the small sizes first costs little, and raises the bound as it goes.
            rising = goal.enough is not None and effort > _FIRST_EXACT
            limit = min(goal.k, max(cover.lower, self._proof.k + 1)) if rising else goal.k
            chosen, lower = cover.quickly(limit, effort, shared=True)
            if chosen is None and lower <= limit and (lower := cover.relax()) <= limit:
                self._prove_cover(lower)
                chosen = self._select(effort / 4)
                if chosen is None and meter.spent - began > patience:
                    chosen, lower = cover.decide(goal.k, nodes)
                    patience, nodes = 3 * (meter.spent - began), min(6 * nodes, 2**30)
            self._prove_cover(lower)
            if chosen is not None:
                pool.swaps.start_from(chosen)
                return chosen
            if lower > goal.k:
                self._sample.mark_critical(self._core)
                break
            yield self._proof
            if self._refuted() or pool.version != version:
                break
            effort = min(2 * effort, _MOST_EXACT)
        return None


def among_answers(
    kind: Kind, sample: Sample, box: Floats, goal: Goal, select: Callable[[], Search]
) -> Search:
    """Where `serve` answers for single scenarios only: select among its answers, and ask about
    the scenarios that defeat the selection until they bring no new policy."""
    known = -1
    while True:
        critical = sample.group(sample.critical[: _WORKING * (1 + goal.k)])
        for verdict in (yield from kind.serve_all(critical.each(), box, goal.target, -np.inf)):
            if isinstance(verdict, Refuted):
                return verdict
        every = kind.candidates(box)
        assert every is not None
        if len(every.decisions) == known:
            return Undecided(every.failure)
        known = len(every.decisions)
        yield from plans_only(select())
