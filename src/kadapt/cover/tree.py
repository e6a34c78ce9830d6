"""Branching on the integer first-stage variables.

A box of first stages is discarded when a relaxation fails the goal on the scenarios that recent
proofs rested on. One relaxation drops integrality and lets every scenario have its own policy. The
other keeps both and lets every policy have its own first stage. Each is tried at a given depth
only as often as it saves more work than it costs.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kadapt.cover.context import Context, Goal, Guide
from kadapt.cover.listing import MAXIMAL
from kadapt.cover.sample import serves
from kadapt.cover.setcover import SetCover
from kadapt.cover.work import MILLISECOND, STEP, Schedule, Search
from kadapt.model.arrays import Floats
from kadapt.model.tolerances import LARGE

_LP_SCENARIOS = 6
#: A wider range is a declared bound that stands for "none", and is treated as none.
_WIDEST = LARGE
_STUBBORN = 200 * MILLISECOND
_MOST_ASIDE = 100


@dataclass
class _Depth:
    """The mean work below a node of one depth, and what each relaxation may still spend there."""

    subtree: float = 2.0 * MILLISECOND
    lp: float = 1.0
    listing: float = 1.0


def branchable(context: Context, box: Floats) -> np.ndarray:
    """Which first-stage variables are open, integer, and of a range worth branching on."""
    return context.open_first_stage(box) & context.form.integer & (box[1] - box[0] < _WIDEST)


class Tree:
    """A depth-first search that hands each box without branchable variables to `leaf`."""

    def __init__(
        self,
        context: Context,
        goal: Goal,
        leaf: Callable[[Floats], Search],
        guide: Guide,
    ) -> None:
        self._context, self._goal, self._leaf, self._guide = context, goal, leaf, guide
        form = context.form
        own = np.flatnonzero(abs(form.certain_matrix) @ ~form.first == 0)
        self._rows, own = form.certain_matrix[own][:, form.first].toarray(), form.certain[own]
        self._low = form.row_lower[own] - form.row_slack[own]
        self._high = form.row_upper[own] + form.row_slack[own]
        lines = np.abs(form.lines_at(context.sample.points[0]).toarray()[:, :-1])
        self._impact = (lines / np.maximum(lines.max(axis=1, keepdims=True), 1e-9)).sum(axis=0)
        self._lp_scenarios: list[int] = []
        self._aside = Schedule(context.meter)

    def search(self, root: Floats) -> Search:
        """Yield the plans of the leaves, and end when no box is left."""
        schedule = Schedule(self._context.meter)
        walk, others = schedule.add(self._walk(root)), None
        while not walk.done or self._aside.tasks:
            if self._aside.tasks and (others is None or others.done):
                others = schedule.add(self._resume(), 0.3)
            yield schedule.step()[1]

    def _resume(self) -> Search:
        while self._aside.tasks:
            yield self._aside.step()[1]

    def _visit(self, box: Floats) -> Search:
        """Search a leaf. A stubborn one goes on beside the walk, which may find a better first
        stage and so make it easy."""
        meter, leaf = self._context.meter, self._leaf(box)
        until = meter.spent + _STUBBORN
        for plan in leaf:
            yield plan
            if meter.spent > until and len(self._aside.tasks) < _MOST_ASIDE:
                self._aside.add(leaf)
                return

    def _walk(self, root: Floats) -> Search:
        context, meter = self._context, self._context.meter
        if len(context.sample.hot) < min(_LP_SCENARIOS, len(context.sample)):
            # Before any proof, the scenarios with the highest LP bounds steer the first dive.
            some = list(range(0, len(context.sample), 1 + len(context.sample) // 48))
            losses = context.relax_each(some, root) - context.sample.shift[some]
            context.sample.heat(some[i] for i in np.argsort(-losses)[:_LP_SCENARIOS])
        depths: dict[int, _Depth] = defaultdict(_Depth)
        stack: list[tuple[int, Floats | float, Floats | None]] = [(0, root, None)]
        while stack:
            context.run.clock.check()
            depth, box, hint = stack.pop()
            record = depths[depth]
            if not isinstance(box, np.ndarray):  # The subtree entered at this much work has ended.
                used = meter.spent - box
                record.subtree += (used - record.subtree) / 4
                record.lp, record.listing = record.lp + used / 150, record.listing + used / 70
                continue
            meter.spent += STEP
            if not self._possible(box):
                continue
            open_ = branchable(context, box)
            refuted = False
            if record.listing > 0:
                before = meter.spent
                refuted = self._listing_refutes(
                    box, max(min(record.subtree / 2, 6 * record.listing), MILLISECOND)
                )
                record.listing += refuted * record.subtree - (meter.spent - before)
            if record.lp > 0 and not refuted:
                before = meter.spent
                refuted, hint = self._lp_refutes(box)
                record.lp += refuted * record.subtree - (meter.spent - before)
            yield None
            if refuted:
                continue
            stack.append((depth, meter.spent, None))
            if open_.any():
                stack += [(depth + 1, part, hint) for part in self._parts(box, open_, hint)]
            else:
                yield from self._visit(box)

    def _possible(self, box: Floats) -> bool:
        """Whether the rows in first-stage variables alone can still hold."""
        if not len(self._rows):
            return True
        low, high = np.clip(box[:, self._context.form.first], -1e30, 1e30)
        ends = np.array([self._rows * low, self._rows * high])
        least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        return bool((least <= self._high).all() and (most >= self._low).all())

    def _parts(self, box: Floats, open_: np.ndarray, hint: Floats | None) -> list[Floats]:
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
        context = self._context
        hot = context.sample.hot[:_LP_SCENARIOS]
        # Changing the scenarios costs the LP its basis, so wait until most are out of date.
        if 2 * len(set(hot) & set(self._lp_scenarios)) <= len(hot):
            self._lp_scenarios = hot
        group = context.group(self._lp_scenarios, range(len(self._lp_scenarios)))
        relaxed = context.oracle.relax(group, box)
        margin = context.form.tolerances.absolute / 4
        return relaxed.bound == np.inf or relaxed.bound > self._goal.target + margin, relaxed.x

    def _listing_refutes(self, box: Floats, budget: float) -> bool:
        context, goal = self._context, self._goal
        scenarios = context.sample.hot[: min(4 + goal.k * (goal.k + 1), 128)]
        if goal.k >= len(scenarios):  # Only a scenario that cannot be served at all can refute.
            scenarios = scenarios[:8]
        if not context.rows.suits(box):
            return False
        if new := context.unpriced(scenarios):
            context.relax_each(new, box)
        search = context.listing(scenarios, box, goal.target, MAXIMAL)
        if search is None:
            return False
        found = search.step(min(budget, 200 * MILLISECOND), np.zeros((0, len(scenarios)), bool))
        if not search.done:
            return False
        table = serves(context.sample.losses(found, scenarios), goal.target)
        if (table.sum(axis=1) != search.sizes).any():
            return False
        if len(bare := np.flatnonzero(~table.any(axis=0))):
            context.sample.heat([scenarios[bare[0]]])
            return True
        if goal.k >= len(scenarios):
            return False
        cover = SetCover(table, context.run, context.meter)
        if cover.quickly(goal.k, budget).lower <= goal.k:
            return False
        context.sample.heat(scenarios[i] for i in cover.core)
        return True
