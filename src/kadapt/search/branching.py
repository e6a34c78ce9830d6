"""Branching on the integer variables of the first stage.

A box of first stages is discarded when a relaxation fails the goal on the critical scenarios. One
relaxation drops integrality and lets every scenario have its own policy. The other keeps both and
lets every policy have its own first stage. Each is tried at a given depth only as often as it saves
more work than it costs.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kadapt.kernels.walk import MAXIMAL
from kadapt.model.arrays import Bools, Floats
from kadapt.model.tolerances import LARGE
from kadapt.policies.interface import Kind
from kadapt.policies.verdicts import Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, Schedule, Search, Share, plans_only
from kadapt.search.set_cover import SetCover

#: The scenarios of the LP relaxation; each adds a copy of the second stage.
_LP_SCENARIOS = 6
#: Before any proof, the hardest of about this many scenarios steer the first dive.
_SURVEYED = 48
#: The part of a subtree's work that is credited to the LP, and to listing, even if they never pay.
_LP_CREDIT, _LISTING_CREDIT = 1 / 150, 1 / 70
#: A leaf that takes more work goes on beside the walk, if fewer than so many already do.
_STUBBORN, _MOST_ASIDE = 200 * MILLISECOND, 100


@dataclass
class _Depth:
    """The mean work below a node of one depth, and what each relaxation may still spend there."""

    subtree: float = 2.0 * MILLISECOND
    lp: float = 1.0
    listing: float = 1.0


def branchable(kind: Kind, box: Floats) -> Bools:
    """Which first-stage variables are open, integer, and of a range worth branching on."""
    return kind.open_first_stage(box) & kind.integer & (box[1] - box[0] <= LARGE)


class Branching:
    """A depth-first search that hands each box without branchable variables to `leaf`."""

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        goal: Goal,
        leaf: Callable[[Floats], Search],
        guide: Guide,
    ) -> None:
        self._kind, self._sample, self._resources, self._meter = (
            kind,
            sample,
            resources,
            resources.meter,
        )
        self._goal, self._leaf, self._guide, self._impact = goal, leaf, guide, kind.impact()
        self._lp_scenarios: list[int] = []
        self._aside = Schedule(resources.meter)
        self._undecided: list[Undecided] = []

    def search(self, root: Floats, aside: Share) -> Search:
        """Yield the plans of the leaves, until no box is left. Stubborn leaves share `aside`."""
        self._resources.paths.add("branching")
        schedule = Schedule(self._meter)
        walk, others = schedule.add(self._walk(root)), None
        while not walk.verdict or self._aside.tasks:
            if self._aside.tasks and (others is None or others.verdict):
                others = schedule.add(self._resume(), aside)
            yield schedule.step()[1]
        floor = min([self._goal.target, *(leaf.floor.target for leaf in self._undecided)])
        if floor < self._goal.target:
            return Undecided(self._undecided[0].reason, Refuted(floor, self._goal.k))
        return self._goal.refuted()

    def _resume(self) -> Search:
        while self._aside.tasks:
            yield self._aside.step()[1]
        return Undecided()

    def _plans(self, box: Floats) -> Search:
        verdict = yield from plans_only(self._leaf(box))
        if isinstance(verdict, Refuted) and not self._goal.is_refuted_by(verdict):
            verdict = Undecided(floor=verdict)
        if isinstance(verdict, Undecided):
            covers = verdict.floor.k >= self._goal.k
            self._undecided.append(verdict if covers else Undecided(verdict.reason))
        return Undecided()

    def _visit(self, box: Floats) -> Search:
        """The walk may find a better first stage, and so make a stubborn leaf easy."""
        until = self._meter.spent + _STUBBORN
        for news in (leaf := self._plans(box)):
            yield news
            if self._meter.spent > until and len(self._aside.tasks) < _MOST_ASIDE:
                self._aside.add(leaf)
                break
        return Undecided()

    def _walk(self, root: Floats) -> Search:
        kind, sample, meter = self._kind, self._sample, self._meter
        if len(sample.critical) < min(_LP_SCENARIOS, len(sample)):
            some = range(0, len(sample), 1 + len(sample) // _SURVEYED)
            losses = np.array([floor.target for floor in sample.relax(some, root)])
            sample.mark_critical(some[i] for i in np.argsort(-losses)[:_LP_SCENARIOS])
        depths: dict[int, _Depth] = defaultdict(_Depth)
        stack: list[tuple[int, Floats | float, Floats | None]] = [(0, root, None)]
        while stack:
            self._resources.clock.check()
            depth, box, hint = stack.pop()
            record = depths[depth]
            if not isinstance(box, np.ndarray):  # The subtree entered at this much work has ended.
                used = meter.spent - box
                record.subtree += (used - record.subtree) / 4
                record.lp += used * _LP_CREDIT
                record.listing += used * _LISTING_CREDIT
                continue
            meter.count(1)
            if not kind.may_hold(box):
                continue
            refuted, before = False, meter.spent
            if record.listing > 0:
                budget = max(min(record.subtree / 2, 6 * record.listing), MILLISECOND)
                refuted = self._listing_refutes(box, budget)
                record.listing += refuted * record.subtree - (meter.spent - before)
            if record.lp > 0 and not refuted:
                before = meter.spent
                refuted, hint = self._lp_refutes(box)
                record.lp += refuted * record.subtree - (meter.spent - before)
            yield None
            if not refuted:
                stack.append((depth, meter.spent, None))
                if (open_ := branchable(kind, box)).any():
                    stack += [(depth + 1, part, hint) for part in self._parts(box, open_, hint)]
                else:
                    yield from self._visit(box)
        return Undecided()

    def _parts(self, box: Floats, open_: Bools, hint: Floats | None) -> list[Floats]:
        """Split the box; the part to try first comes last."""
        score = self._impact if hint is None else self._impact * (1 + np.abs(hint - hint.round()))
        j = int(np.where(open_, score, -1).argmax())
        below, above = box.copy(), box.copy()
        below[1, j] = np.floor((box[0, j] + box[1, j]) / 2)
        above[0, j] = below[1, j] + 1
        guide = hint if (best := self._guide()) is None else best[0]
        upward = guide is not None and guide[j] > below[1, j] + 0.5
        return [below, above] if upward else [above, below]

    def _lp_refutes(self, box: Floats) -> tuple[bool, Floats | None]:
        critical = self._sample.critical[:_LP_SCENARIOS]
        # Changing the scenarios costs the LP its basis, so wait until most are out of date.
        if 2 * len(set(critical) & set(self._lp_scenarios)) <= len(critical):
            self._lp_scenarios = critical
        group = self._sample.group(self._lp_scenarios, range(len(self._lp_scenarios)))
        floor, hint = self._kind.relax(group, box)
        return floor.target >= self._goal.target, hint

    def _listing_refutes(self, box: Floats, budget: float) -> bool:
        lister, sample, goal = self._kind.lister, self._sample, self._goal
        if lister is None or not lister.suits(box):
            return False
        # A refutation of k policies takes about k² scenarios, unless one cannot be served at all.
        scenarios = sample.critical[: min(4 + goal.k * (goal.k + 1), 128)]
        scenarios = scenarios[:8] if goal.k >= len(scenarios) else scenarios
        if new := lister.unpriced(scenarios):
            sample.relax(new, box)
        if (search := lister.listing(sample.group(scenarios), box, goal.target, MAXIMAL)) is None:
            return False
        found = search.step(min(budget, _STUBBORN), np.zeros((0, len(scenarios)), bool))
        if not search.done:
            return False
        table = sample.served(found, scenarios, goal.target)
        if (table.sum(axis=1) != search.sizes).any():
            return False
        if len(bare := np.flatnonzero(~table.any(axis=0))):
            sample.mark_critical([scenarios[bare[0]]])
            return True
        if goal.k >= len(scenarios):
            return False
        cover = SetCover(table, self._resources)
        if cover.quickly(goal.k, budget).lower <= goal.k:
            return False
        sample.mark_critical(scenarios[i] for i in cover.core)
        return True
