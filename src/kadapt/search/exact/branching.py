"""Branching on the integer variables of the first stage, depth first.

A box of first stages is pruned when a relaxation fails the goal on the critical scenarios. The *LP*
drops integrality and lets every scenario have its own policy. *First-stage pruning* keeps both, and
lets every policy have its own first stage; a kernel enumerates that, and branches on by itself. At
each depth, each of the two is tried only as often as it saves more work than it costs.

A *leaf* has no variable left to branch on, and is a node of its own. The goal is refuted once every
leaf is.
"""

from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.parts import PRUNER_SCENARIOS, Pruner
from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.branching_rules import branchable, split
from kadapt.search.core.events import Bound, Reporting, Search, billed
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Node
from kadapt.search.core.scheduler import Scheduler, Share
from kadapt.search.exact.delegation import can_delegate, delegated

#: The scenarios of the LP. Each adds a copy of the second stage.
_LP_SCENARIOS = 6
#: Before any proof, the hardest of about this many scenarios steer the first dive.
_SURVEYED = 48
#: The part of a subtree's work that each relaxation may spend even if it never pays.
_LP_CREDIT = 1 / 150
_PRUNING_CREDIT = 1 / 70
#: The same for an LP that has been paying at other depths.
_LP_CREDIT_IF_PAYING = 1 / 10
#: The LP *pays* while it prunes this many boxes for each that it does not. The kernel then gets
#: only single boxes. Without a limit on k, leaves are too cheap for that.
_LP_PAYS = 1 / 4
_LP_HEAD_START = 1.0
#: A leaf that takes more work is *hard*. It goes on beside the tree, if fewer than so many do.
_HARD = 200 * MILLISECOND
_MOST_HARD = 100
#: Where local search runs at a leaf, this is enough to show whether the leaf is a good one.
_FIRST_VISIT = 50 * MILLISECOND
#: The share of the hard leaves. They become easy if the tree finds a better first stage.
_HARD_LEAVES = Share(0.5)
#: The least work that the kernel may spend on one box, and its longest slice between pauses.
_LEAST_PATIENCE = 2 * MILLISECOND
_SLICE = 60 * MILLISECOND
#: Without a limit on k, few scenarios prune a box, and each further one slows the kernel.
_PRUNER_SCENARIOS_IF_UNLIMITED = 12


@dataclass
class _Depth:
    """The mean work below a box of one depth, and what each relaxation may still spend there."""

    subtree: float = 2.0 * MILLISECOND
    lp_credit: float = 1.0
    pruning_credit: float = 1.0


class _Box(NamedTuple):
    """A box, a relaxed solution near it, and whether the kernel and the LP have tried it."""

    depth: int
    box: Floats
    hint: Floats | None = None
    kernel_tried: bool = False
    lp_tried: bool = False


class _SubtreeEnd(NamedTuple):
    """Lies on the stack below the children of a box, to measure the work that they take."""

    depth: int
    began: float


def search(node: Node) -> Search:
    """Yield the plans of the leaves, until no box is left."""
    return _Branching(node).search()


class _Branching:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._oracle = node.oracle
        self._scenarios = node.scenarios
        self._goal = node.goal
        self._meter = node.meter
        self._impact = node.oracle.branching.impact()
        relaxation = node.oracle.relaxation
        self._lp_guides = relaxation is not None and relaxation.guides
        self._leaves_have_moves = self._lp_guides and node.goal.k < UNLIMITED
        self._lp_scenarios: list[int] = []
        self._lp_lead = _LP_HEAD_START if self._lp_guides and node.uses("lp-pruning") else -np.inf
        self._pruner: Pruner | None = None
        self._pruner_made_for: object = None
        self._pruner_scenarios: list[int] = []
        self._visits = 0
        self._hard_leaves = Scheduler(node.meter)
        self._least_open_bound = np.inf
        self._failure: str | None = None

    def search(self) -> Search:
        node, hard = self._node, self._hard_leaves
        node.resources.paths.add("branching")
        with closing(Scheduler(self._meter)) as scheduler, closing(hard):
            tree = scheduler.add(self._walk(), Share(), self._meter.tally)
            beside = None
            while not tree.verdict or hard.tasks:
                if hard.tasks and (beside is None or beside.verdict):
                    beside = scheduler.add(self._resume_hard(), _HARD_LEAVES, self._meter.tally)
                if beside:
                    urgent = tree.verdict or len(hard.tasks) > _MOST_HARD / 2
                    scheduler.change_share(beside, Share() if urgent else _HARD_LEAVES)
                yield scheduler.step()[1]
        if self._least_open_bound < self._goal.target:
            yield node.bound(self._least_open_bound)
            return Undecided(self._failure)
        return node.refutation()

    # The leaves.

    def _resume_hard(self) -> Search:
        while self._hard_leaves.tasks:
            yield self._hard_leaves.step()[1]
        return Undecided()

    def _leaf(self, box: Floats) -> Search:
        """Search a leaf, on a worker if it stays hard, and note what is left open of it."""
        leaf = self._node.within(box)
        search = run(leaf)
        work = (_FIRST_VISIT if self._leaves_have_moves else _HARD) + _HARD
        delegate_at = self._meter.spent + work if can_delegate(leaf) else np.inf
        try:
            while True:
                yield next(search)
                if self._meter.spent > delegate_at:
                    search.close()
                    tally = leaf.resources.statistics.start("delegation")
                    search = billed(delegated(leaf), self._meter, tally)
                    delegate_at = np.inf
        except StopIteration as end:
            verdict: Bound | Undecided = end.value
        finally:
            search.close()
        if isinstance(verdict, Bound):
            leaf.take_bound(verdict)
        if leaf.lower_bound < self._goal.target:
            self._least_open_bound = min(self._least_open_bound, leaf.lower_bound)
            self._failure = self._failure or getattr(verdict, "reason", None)
        return Undecided()

    def _visit(self, box: Floats) -> Reporting[None]:
        """Search a leaf for a while, and then set it aside if it is hard."""
        self._visits += 1
        leaf = self._leaf(box)
        until = self._meter.spent + (_FIRST_VISIT if self._leaves_have_moves else _HARD)
        for event in leaf:
            yield event
            if self._meter.spent > until and len(self._hard_leaves.tasks) < _MOST_HARD:
                self._hard_leaves.add(leaf, Share(), self._meter.tally)
                break

    # The tree.

    def _walk(self) -> Search:
        yield from self._survey()
        depths: dict[int, _Depth] = defaultdict(_Depth)
        stack: list[_Box | _SubtreeEnd] = [_Box(0, self._node.box)]
        while stack:
            self._node.resources.clock.check()
            entry = stack.pop()
            if isinstance(entry, _SubtreeEnd):
                self._credit(depths[entry.depth], self._meter.spent - entry.began)
            else:
                stack += yield from self._explore(entry, depths[entry.depth])
        return Undecided()

    def _survey(self) -> Reporting[None]:
        """If too few scenarios are known to be critical, take the hardest of a sample."""
        scenarios = self._scenarios
        if len(scenarios.critical) < min(_LP_SCENARIOS, len(scenarios)):
            some = range(0, len(scenarios), 1 + len(scenarios) // _SURVEYED)
            losses = np.array([bound.target for bound in scenarios.relax(some, self._node.box)])
            scenarios.mark_critical(some[i] for i in np.argsort(-losses)[:_LP_SCENARIOS])
            yield self._node.bound(losses.max(), UNLIMITED)

    def _credit(self, depth: _Depth, subtree_work: float) -> None:
        depth.subtree += (subtree_work - depth.subtree) / 4
        depth.lp_credit += subtree_work * (_LP_CREDIT_IF_PAYING if self._lp_pays else _LP_CREDIT)
        depth.pruning_credit += subtree_work * _PRUNING_CREDIT

    def _explore(self, entry: _Box, depth: _Depth) -> Reporting[list[_Box | _SubtreeEnd]]:
        """Prune a box, split it or visit it. Returns what goes on the stack."""
        self._meter.count(1)
        if not self._oracle.branching.may_hold(entry.box):
            return []
        if depth.lp_credit > 0 and not entry.lp_tried:
            pruned, hint = self._try_lp(entry.box, depth)
            if pruned:
                yield None
                return []
            entry = entry._replace(hint=hint)
        # The first leaf is reached by the hints alone, which know better where good plans are.
        if depth.pruning_credit > 0 and self._visits and not entry.kernel_tried:
            return [*(yield from self._try_kernel(entry._replace(lp_tried=True), depth))]
        yield None
        end = _SubtreeEnd(entry.depth, self._meter.spent)
        if not branchable(self._oracle, entry.box).any():
            yield from self._visit(entry.box)
            return [end]
        return [end, *(_Box(entry.depth + 1, half, entry.hint) for half in self._halves(entry))]

    def _halves(self, entry: _Box) -> tuple[Floats, Floats]:
        """Split a box on its most telling variable. The half to try first comes last."""
        hint = entry.hint
        score = self._impact if hint is None else self._impact * (1 + np.abs(hint - hint.round()))
        variable = int(np.where(branchable(self._oracle, entry.box), score, -1).argmax())
        below, above = split(entry.box, variable)
        best = self._node.guide()
        first_dive = self._leaves_have_moves and not self._visits and hint is not None
        guide = hint if best is None or first_dive else best[0]
        if guide is not None and guide[variable] > below[1, variable] + 0.5:
            return below, above
        return above, below

    # Pruning by the LP.

    @property
    def _lp_pays(self) -> bool:
        return self._lp_lead > 0 and self._goal.k < UNLIMITED

    def _try_lp(self, box: Floats, depth: _Depth) -> tuple[bool, Floats | None]:
        """Return whether the LP prunes a box, and its solution."""
        relaxation = self._oracle.relaxation
        if relaxation is None or not self._node.uses("lp-pruning"):
            return False, None
        critical = self._scenarios.critical[:_LP_SCENARIOS]
        # Changing the scenarios costs the LP its basis, so wait until most are out of date.
        if 2 * len(set(critical) & set(self._lp_scenarios)) <= len(critical):
            self._lp_scenarios = critical
        group = self._scenarios.joint_group([[scenario] for scenario in self._lp_scenarios])
        before = self._meter.spent
        tally = self._node.resources.statistics.start("lp-pruning")
        with self._meter.billing(tally):
            relaxed = relaxation.bound(group, box)
        pruned = relaxed.bound.target >= self._goal.target
        if pruned:
            tally.bounds += 1
            depth.lp_credit += depth.subtree
        if self._visits or not self._lp_guides:  # On the first dive, it is solved for its hints.
            depth.lp_credit -= self._meter.spent - before
        if self._visits:
            self._lp_lead += 1 if pruned else -_LP_PAYS
        return pruned, None if relaxed.hint is None else relaxed.hint[0]

    # Pruning by the kernel.

    def _try_kernel(self, entry: _Box, depth: _Depth) -> Reporting[list[_Box]]:
        """Have the kernel prune a box, and return the parts of it that are left."""
        visits = self._visits
        patience = max(min(depth.subtree / 2, 6 * depth.pruning_credit, _HARD), _LEAST_PATIENCE)
        rest, wasted = yield from self._prune(entry, patience)
        if not rest and self._visits == visits:
            depth.pruning_credit += depth.subtree
        depth.pruning_credit -= wasted
        return rest

    def _prune(self, entry: _Box, patience: float) -> Reporting[tuple[list[_Box], float]]:
        """Let the kernel branch for as long as it prunes more than it gets stuck.

        Returns the boxes that are left, and the work that was in vain.
        """
        meter = self._meter
        open_boxes = [entry.box]
        stuck_boxes: list[Floats] = []
        work, done, wasted = patience, 0.0, 0.0
        while open_boxes and 2 * wasted <= done and (pruner := self._pruner_for(entry.box)):
            self._node.resources.clock.check()
            before = meter.spent
            patience = max(patience, min(done / 8, _HARD))
            tally = self._node.resources.statistics.start("first-stage-pruning")
            step = pruner.step(open_boxes, self._goal.k, patience, work)
            pruned = yield from billed(step, meter, tally)
            tally.bounds += int(pruned.refuted)
            self._scenarios.mark_critical(np.array(self._pruner_scenarios)[pruned.order])
            open_boxes = pruned.open
            stuck_boxes += pruned.stuck
            work = min(2 * work, _SLICE)
            done += meter.spent - before
            wasted += patience * len(pruned.stuck)
            yield None
            for box in pruned.passed:
                yield from self._visit(box)
            if open_boxes and self._lp_pays:  # The LP is to see the parts of this box first.
                return [entry._replace(kernel_tried=True)], done

        def part(box: Floats, kernel_tried: bool) -> _Box:
            fixed = int(((entry.box[0] < entry.box[1]) & (box[0] == box[1])).sum())
            unchanged = np.array_equal(box, entry.box)
            return _Box(entry.depth + fixed, box, entry.hint, kernel_tried, lp_tried=unchanged)

        rest = [part(box, kernel_tried=not done) for box in open_boxes]
        rest += [part(box, kernel_tried=True) for box in stuck_boxes]
        return rest, wasted if done else patience

    def _pruner_for(self, box: Floats) -> Pruner | None:
        """Return a pruner for the present target and critical scenarios, if the oracle has one."""
        enumerator, scenarios, root = self._oracle.enumerator, self._scenarios, self._node.box
        if enumerator is None or not self._node.uses("first-stage-pruning"):
            return None
        if not enumerator.suits(root):
            return None
        limited = self._goal.k < PRUNER_SCENARIOS
        chosen = scenarios.critical[
            : PRUNER_SCENARIOS if limited else _PRUNER_SCENARIOS_IF_UNLIMITED
        ]
        # Where costs take solves, each visit leaves cuts that make a new pruner stronger.
        visits = self._visits if scenarios.costs_take_solves else 0
        made_for = (self._goal.target, scenarios.revision, set(chosen), visits)
        if made_for != self._pruner_made_for:
            unpriced = scenarios.unpriced(enumerator, chosen)
            if unpriced:
                scenarios.relax(unpriced, box)
            order = np.flatnonzero(self._node.branchable)
            order = order[np.argsort(-self._impact[order], kind="stable")]
            self._pruner = enumerator.pruner(
                scenarios.group(chosen), root, self._goal.target, order
            )
            self._pruner_made_for = made_for
            self._pruner_scenarios = chosen
        return self._pruner
