"""Whether k policies serve part of a table, and if not, a few scenarios that show it."""

from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import Steps
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Goal, Minimize, Node
from kadapt.search.core.scenarios import subtable
from kadapt.search.core.state import SharedState


class Core(NamedTuple):
    """Scenarios in which no k policies beat a target, and whether each is known to be needed."""

    scenarios: Ints
    target: float
    minimal: bool = False


class Subtables:
    """Asks for at most k policies whose losses, at these shifts, are at most the target.

    Attributes:
        critical: The scenarios that the last refutation drew on, the likeliest first.
    """

    def __init__(self, state: SharedState, shift: Floats, target: float, k: int) -> None:
        self._state = state
        self._shift = shift
        self._target = target
        self._k = k
        self._tie = state.oracle.tolerances.tie(target)
        self._whole = subtable(state.oracle, np.arange(len(shift)), shift)
        self.critical = np.zeros(0, dtype=int)

    def decide(self, rows: Ints, guide: Floats | None = None) -> Steps[Verdict]:
        """Decide the question for these rows, over all first stages.

        The target of a refutation, like the loss of a plan, may be off by a tie.
        """
        rows = np.sort(rows)
        table = subtable(self._state.oracle, rows, self._shift)
        table.mark_critical(np.searchsorted(rows, _among(self.critical, rows)))
        state = self._state.on(table)
        best = state.unlimited
        if self._k == UNLIMITED:
            best.cutoff = self._target
            node: Node = Minimize(state, needs_plan=self._target == np.inf)
        else:
            node = Node(state, Goal(self._target, self._k), guide=lambda: guide)
        with closing(run(node)) as search:
            for event in search:
                if isinstance(event, Found):
                    return Found(event.decisions)
                if best.decisions is not None and best.cost <= self._target + self._tie:
                    return Found(best.decisions)
                yield None
        if node.lower_bound < self._target - self._tie:
            return Undecided(node.why_undecided())
        self.critical = rows[table.critical]
        return Refuted(min(node.lower_bound, self._target), self._k)

    def cores(
        self, rows: Ints, proven: float, seed: Ints, least: int = 1
    ) -> Generator[Core | None, None, None]:
        """Yield ever smaller cores within rows that have a `proven` target, and pause with None.

        The first grows from the `seed`, by the scenarios that its plans miss. Scenarios are then
        taken out again while it stays a core. No core is smaller than `least`.
        """
        grown = yield from self._grow(rows, proven, seed)
        if grown is None:
            return
        core, target = grown.scenarios, grown.target
        needed = 0  # This many, at the front, have been tried singly and cannot go.
        minimal = True
        step = max(1, len(core) // 2)
        while needed < len(core) and len(core) > least:
            yield Core(core, target)
            step = min(step, len(core) - max(needed, 1))
            verdict = yield from self.decide(core[:-step])
            if isinstance(verdict, Refuted):
                core = core[:-step]
                target = min(target, verdict.target)
            elif step > 1:
                step //= 2
            else:
                core = np.roll(core, 1)
                needed += 1
                minimal = minimal and isinstance(verdict, Found)
        yield Core(core, target, minimal)

    def _grow(self, rows: Ints, proven: float, seed: Ints) -> Steps[Core | None]:
        core = _among(seed, rows)
        core = core if len(core) else rows[:1]
        while len(core) < len(rows):
            verdict = yield from self.decide(core)
            if not isinstance(verdict, Found):
                return Core(core, verdict.target) if isinstance(verdict, Refuted) else None
            losses = self._whole.least_losses(verdict.decisions)[rows]
            losses[np.isin(rows, core)] = -np.inf
            worst = np.argsort(-losses, kind="stable")[: 1 + len(core) // 4]
            missed = worst[(losses[worst] > self._target) | (losses[worst] == np.inf)]
            if not len(missed):
                return None
            core = np.append(rows[missed], core)
        return Core(core, proven)


def _among(some: Ints, rows: Ints) -> Ints:
    return some[np.isin(some, rows)]
