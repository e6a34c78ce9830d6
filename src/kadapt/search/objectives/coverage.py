"""Whether k policies serve all but the outliers, by what each first stage leaves unserved.

A box of first stages is dropped once its relaxations rule out more scenarios than may be left out.
At a fixed one, the served sets are listed, and the best k of them decide.
"""

from collections.abc import Generator

import numpy as np

from kadapt.kernels.bitsets import maximal
from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.branching import branchable
from kadapt.search.kind import Kind
from kadapt.search.objectives.boxes import halves
from kadapt.search.objectives.medians import choice
from kadapt.search.objectives.menu import MOST_COSTS
from kadapt.search.objectives.parts import part_of
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import Guide

#: The first and the longest slice of listing.
_SLICE, _LONGEST = MILLISECOND, 50 * MILLISECOND
#: The scenarios that are relaxed between two pauses.
_BATCH = 64


class Coverage:
    """One question: whether a plan of k policies reaches a level."""

    def __init__(
        self, kind: Kind, sample: Scored, resources: Resources, level: float, k: int
    ) -> None:
        self._kind, self._sample, self._resources = kind, sample, resources
        self._level, self._k, self._everything = level, k, np.arange(len(sample))
        self._table = part_of(kind, self._everything, sample.shifts(level))

    def suits(self) -> bool:
        """Whether the first stages can be walked, and decided."""
        kind, sample = self._kind, self._sample
        if (kind.open_first_stage(kind.box) != branchable(kind, kind.box)).any():
            return False
        if self._k == UNLIMITED:
            return True
        if len(sample.uses) < len(sample):  # Copies are left out together, but served apart.
            return False
        if every := kind.candidates(box := kind.fixed_at(kind.box[0])):
            return every.failure is None
        return kind.lister is not None and kind.lister.suits(box)

    def _too_many(self, lost: Bools) -> bool:
        return bool(self._sample.uses @ self._sample.by_row(lost) > self._sample.budget)

    def decide(self, guide: Guide) -> Steps[Verdict]:
        """Walk the first stages, that of the guide first."""
        kind, level, impact = self._kind, self._level, self._kind.impact() + 1e-9
        stack = [(kind.box, np.zeros(len(self._table), dtype=bool))]
        while stack:
            box, lost = stack.pop()
            if not kind.may_hold(box):
                continue
            lost, open_ = lost.copy(), np.flatnonzero(~lost)
            for start in range(0, len(open_), _BATCH):
                floors = self._table.relax(part := open_[start : start + _BATCH].tolist(), box)
                lost[part] = [f.target > level or f.target == np.inf for f in floors]
                yield None
                if self._too_many(lost):
                    break
            if self._too_many(lost):
                continue
            if not (free := branchable(kind, box)).any():
                each = self._k == UNLIMITED
                verdict = yield from (self._each(box, lost) if each else self._best_sets(box))
                if not isinstance(verdict, Refuted):
                    return verdict
                continue
            below, above = halves(box, j := int(np.where(free, impact, 0.0).argmax()))
            upward = (plan := guide()) is not None and plan[0, j] >= above[0, j]
            stack += [(part, lost) for part in ((below, above) if upward else (above, below))]
        return Refuted(level, self._k)

    def _each(self, box: Floats, lost: Bools) -> Steps[Verdict]:
        """Give a policy to each scenario that has none, the hardest first."""
        table, level, policies = self._table, self._level, list[Floats]()
        waiting = np.argsort(table.shift - table.floor, kind="stable")
        waiting = waiting[~lost[waiting]]
        while len(waiting) and not self._too_many(lost):
            (verdict,) = yield from self._kind.serve_all(
                [table.group(waiting[:1])], box, level, level
            )
            if isinstance(verdict, Undecided):
                return verdict
            lost[waiting[0]], waiting = isinstance(verdict, Refuted), waiting[1:]
            if isinstance(verdict, Found):
                policies.append(verdict.decisions[0])
                waiting = waiting[~table.served(verdict.decisions, waiting, level)[0]]
            yield None
        return Refuted(level) if self._too_many(lost) else Found(np.array(policies))

    def _best_sets(self, box: Floats) -> Steps[Verdict]:
        sample, k = self._sample, self._k
        if (listed := (yield from self._served_sets(box))) is None:
            return Undecided()
        policies, served = listed
        unserved = np.where(served, 0.0, 1.0)
        search = choice(unserved, sample.uses, k, sample.budget + 1e-12, self._resources)
        while True:
            try:
                next(search)
            except StopIteration as end:
                return Refuted(self._level, k) if end.value is None else Found(policies[end.value])
            yield None

    def _served_sets(self, box: Floats) -> Generator[None, None, tuple[Floats, Bools] | None]:
        kind, table, level, everything = self._kind, self._table, self._level, self._everything
        if every := kind.candidates(box):
            served = table.served(every.decisions, everything, level)
            rows = maximal(served) if len(served) else everything[:0]
            return None if every.failure else (every.decisions[rows], served[rows])
        search = kind.lister and kind.lister.maximal_sets(table.group(everything), box, level)
        policies, served, budget = box[:0], np.zeros((0, len(table)), dtype=bool), _SLICE
        while search and not search.done and served.size < MOST_COSTS:
            self._resources.clock.check()
            found = search.step(max(budget, 10 * served.size), served, shared=budget >= _LONGEST)
            new, budget = table.served(found, everything, level), min(2 * budget, _LONGEST)
            if (new.sum(axis=1) != search.sizes).any():  # A cost ties within rounding.
                return None
            if len(found):
                policies, served = np.vstack([policies, found]), np.vstack([served, new])
                self._resources.meter.count(2, 10 * served.size)
                policies, served = policies[rows := maximal(served)], served[rows]
            yield None
        if not (search and search.done):
            return None
        self._resources.paths.add("listing")
        return policies, served
