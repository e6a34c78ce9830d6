"""Branching on the integer variables of the first stage.

A box of first stages is discarded when a relaxation fails the goal on the critical scenarios. One
relaxation drops integrality and lets every scenario have its own policy. The other keeps both and
lets every policy have its own first stage. Each is tried at a given depth only as often as it saves
more work than it costs.
"""

from collections import defaultdict
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.tolerances import LARGE
from kadapt.oracles.parts import PRUNER_SCENARIOS as SIFTED
from kadapt.oracles.parts import Pruner as Sifter
from kadapt.oracles.verdicts import UNLIMITED, Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, News, Schedule, Search, Share, plans_only

#: Searches a box that has no variable left to branch on.
Leaf = Callable[[Floats], Search]
#: The scenarios of the LP relaxation; each adds a copy of the second stage.
_LP_SCENARIOS = 6
#: Before any proof, the hardest of about this many scenarios steer the first dive.
_SURVEYED = 48
#: The part of a subtree's work that is credited to the LP, and to listing, even if they never pay.
_LP_CREDIT, _LISTING_CREDIT = 1 / 150, 1 / 70
#: The same for an LP that has been paying at other depths.
_LP_CREDIT_IF_PAYING = 1 / 10
#: A leaf that takes more work goes on beside the walk, if fewer than so many already do.
_STUBBORN, _MOST_ASIDE = 200 * MILLISECOND, 100


#: Where groups are not costly, this is enough for small moves to show whether it is a good one.
_FIRST_VISIT = 50 * MILLISECOND
#: The least work that sifting may spend on one box, and its longest slice between pauses.
_PATIENCE, _SLICE = 2 * MILLISECOND, 60 * MILLISECOND
#: The LP *pays* while it refutes this many boxes for each that it does not; the kernel then gets
#: only single boxes. Without a limit on k, leaves are too cheap for that.
_LP_PAYS, _LP_HEAD_START = 1 / 4, 1.0
#: Without a limit on k, few scenarios refute a box, and each further one slows the kernel.
_SIFTED_IF_UNLIMITED = 12


@dataclass
class _Depth:
    """The mean work below a node of one depth, and what each relaxation may still spend there."""

    subtree: float = 2.0 * MILLISECOND
    lp: float = 1.0
    listing: float = 1.0


class _Node(NamedTuple):
    """A box, a relaxed solution near it, and whether the kernel and the LP have tried it."""

    depth: int
    box: Floats
    hint: Floats | None = None
    stuck: bool = False
    bounded: bool = False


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
        leaf: Leaf,
        guide: Guide,
        elsewhere: Leaf | None = None,
    ) -> None:
        """A stubborn leaf is handed to `elsewhere`, if there is one."""
        self._elsewhere = elsewhere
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
        self._sifter: tuple[object, list[int], Sifter | None] = (None, [], None)
        self._moves_first = kind.relaxes and goal.k < UNLIMITED
        self._visits, self._lp_lead = 0, _LP_HEAD_START if kind.relaxes else -np.inf

    def search(self, root: Floats, aside: Share) -> Search:
        """Yield the plans of the leaves, until no box is left. Stubborn leaves share `aside`."""
        self._resources.paths.add("branching")
        schedule = Schedule(self._meter)
        walk, others = schedule.add(self._walk(root)), None
        with closing(schedule), closing(self._aside):
            while not walk.verdict or self._aside.tasks:
                if self._aside.tasks and (others is None or others.verdict):
                    others = schedule.add(self._resume(), aside)
                if others:
                    full = len(self._aside.tasks) > _MOST_ASIDE / 2
                    schedule.reshare(others, Share() if walk.verdict or full else aside)
                yield schedule.step()[1]
        floor = min([self._goal.target, *(leaf.bound.target for leaf in self._undecided)])
        if floor < self._goal.target:
            return Undecided(self._undecided[0].reason, Refuted(floor, self._goal.k))
        return self._goal.refuted()

    def _resume(self) -> Search:
        while self._aside.tasks:
            yield self._aside.step()[1]
        return Undecided()

    def _plans(self, leaf: Search) -> Search:
        verdict = yield from plans_only(leaf)
        if isinstance(verdict, Refuted) and not self._goal.is_refuted_by(verdict):
            verdict = Undecided(bound=verdict)
        if isinstance(verdict, Undecided):
            covers = verdict.bound.k >= self._goal.k
            self._undecided.append(verdict if covers else Undecided(verdict.reason))
        return Undecided()

    def _visit(self, box: Floats) -> Search:
        """The walk may find a better first stage, and so make a stubborn leaf easy."""
        self._visits += 1
        until = self._meter.spent + (_FIRST_VISIT if self._moves_first else _STUBBORN)
        for news in (leaf := self._plans(self._leaf(box))):
            yield news
            if self._meter.spent > until and len(self._aside.tasks) < _MOST_ASIDE:
                self._aside.add(self._here_or_elsewhere(leaf, box))
                break
        return Undecided()

    @property
    def _lp_pays(self) -> bool:
        return self._lp_lead > 0 and self._goal.k < UNLIMITED

    def _here_or_elsewhere(self, leaf: Search, box: Floats) -> Search:
        until = self._meter.spent + _STUBBORN
        for news in leaf:
            yield news
            if self._elsewhere and self._meter.spent > until:
                leaf.close()
                return (yield from self._plans(self._elsewhere(box)))
        return Undecided()

    def _walk(self, root: Floats) -> Search:
        kind, sample, meter = self._kind, self._sample, self._meter
        if len(sample.critical) < min(_LP_SCENARIOS, len(sample)):
            some = range(0, len(sample), 1 + len(sample) // _SURVEYED)
            losses = np.array([floor.target for floor in sample.relax(some, root)])
            sample.mark_critical(some[i] for i in np.argsort(-losses)[:_LP_SCENARIOS])
            yield Refuted(float(losses.max()))
        depths: dict[int, _Depth] = defaultdict(_Depth)
        stack: list[_Node | tuple[int, float]] = [_Node(0, root)]
        while stack:
            self._resources.clock.check()
            record = depths[(node := stack.pop())[0]]
            if not isinstance(node, _Node):  # The subtree entered at this much work has ended.
                used = meter.spent - node[1]
                record.subtree += (used - record.subtree) / 4
                record.lp += used * (_LP_CREDIT_IF_PAYING if self._lp_pays else _LP_CREDIT)
                record.listing += used * _LISTING_CREDIT
                continue
            meter.count(1)
            depth, box, hint, stuck, bounded = node
            if not kind.may_hold(box):
                continue
            refuted = False
            if record.lp > 0 and not bounded:
                before = meter.spent
                refuted, hint = self._lp_refutes(box)
                charged = self._visits > 0 or not kind.relaxes
                record.lp += refuted * record.subtree - (meter.spent - before) * charged
                self._lp_lead += (1 if refuted else -_LP_PAYS) * (self._visits > 0)
            # The first leaf is reached by the hints alone, which know better where good plans are.
            if record.listing > 0 and self._visits and not (stuck or refuted):
                visits = self._visits
                patience = max(min(record.subtree / 2, 6 * record.listing, _STUBBORN), _PATIENCE)
                node = node._replace(hint=hint, bounded=True)
                rest, wasted = yield from self._sift(root, node, patience)
                record.listing += (not rest and visits == self._visits) * record.subtree - wasted
                stack += rest
                continue
            yield None
            if not refuted:
                stack.append((depth, meter.spent))
                if (open_ := branchable(kind, box)).any():
                    stack += [
                        _Node(depth + 1, part, hint) for part in self._parts(box, open_, hint)
                    ]
                else:
                    yield from self._visit(box)
        return Undecided()

    def _sift(
        self, root: Floats, node: _Node, patience: float
    ) -> Generator[News, None, tuple[list[_Node], float]]:
        """Have the kernel branch for as long as it refutes more than it gets stuck.

        Returns the nodes that are left, and the work that was in vain.
        """
        boxes, stuck, work, done, wasted = [node.box], list[Floats](), patience, 0.0, 0.0
        while boxes and 2 * wasted <= done and (sifter := self._sifter_for(root, node.box)):
            self._resources.clock.check()
            before, patience = self._meter.spent, max(patience, min(done / 8, _STUBBORN))
            sifted = yield from sifter.step(boxes, self._goal.k, patience, work)
            self._sample.mark_critical(np.array(self._sifter[1])[sifted.order])
            boxes, work, done = (
                sifted.open,
                min(2 * work, _SLICE),
                done + self._meter.spent - before,
            )
            stuck, wasted = stuck + sifted.stuck, wasted + patience * len(sifted.stuck)
            yield None
            for box in sifted.passed:
                yield from self._visit(box)
            if boxes and self._lp_pays:  # Its parts are for the LP to see first.
                return [node._replace(stuck=True)], done

        def part(box: Floats, stuck: bool) -> _Node:
            fixed = int(((node.box[0] < node.box[1]) & (box[0] == box[1])).sum())
            return _Node(node.depth + fixed, box, node.hint, stuck, np.array_equal(box, node.box))

        rest = [part(box, not done) for box in boxes] + [part(box, True) for box in stuck]
        return rest, wasted if done else patience

    def _sifter_for(self, root: Floats, box: Floats) -> Sifter | None:
        """Return a sifter for the present target and critical scenarios, if the kind has one."""
        lister, sample, goal = self._kind.lister, self._sample, self._goal
        if lister is None or not lister.suits(root):
            return None
        scenarios = sample.critical[: SIFTED if goal.k < SIFTED else _SIFTED_IF_UNLIMITED]
        state = (goal.target, sample.revision, set(scenarios), self._kind.costly and self._visits)
        if state != self._sifter[0]:
            if new := sample.unpriced(lister, scenarios):
                sample.relax(new, box)
            first = np.flatnonzero(branchable(self._kind, root))
            first = first[np.argsort(-self._impact[first], kind="stable")]
            sifter = lister.pruner(sample.group(scenarios), root, goal.target, first)
            self._sifter = state, scenarios, sifter
        return self._sifter[2]

    def _parts(self, box: Floats, open_: Bools, hint: Floats | None) -> list[Floats]:
        """Split the box; the part to try first comes last."""
        score = self._impact if hint is None else self._impact * (1 + np.abs(hint - hint.round()))
        j = int(np.where(open_, score, -1).argmax())
        below, above = box.copy(), box.copy()
        below[1, j] = np.floor((box[0, j] + box[1, j]) / 2)
        above[0, j] = below[1, j] + 1
        guide = (
            hint
            if (best := self._guide()) is None
            or (self._moves_first and not self._visits and hint is not None)
            else best[0]
        )
        upward = guide is not None and guide[j] > below[1, j] + 0.5
        return [below, above] if upward else [above, below]

    def _lp_refutes(self, box: Floats) -> tuple[bool, Floats | None]:
        critical = self._sample.critical[:_LP_SCENARIOS]
        # Changing the scenarios costs the LP its basis, so wait until most are out of date.
        if 2 * len(set(critical) & set(self._lp_scenarios)) <= len(critical):
            self._lp_scenarios = critical
        group = self._sample.group(self._lp_scenarios, range(len(self._lp_scenarios)))
        floor, hint = self._kind.relax(group, box)
        return floor.target >= self._goal.target, None if hint is None else hint[0]
