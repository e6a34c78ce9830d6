"""The worst case of one first stage when every scenario may have its own policy."""

from collections.abc import Callable

import numpy as np

from kadapt.cover.context import Goal
from kadapt.cover.oracle import together
from kadapt.cover.work import Search, Steps
from kadapt.methods.study import Study
from kadapt.model.arrays import Floats

#: Where policies vary continuously with ξ, the search gives up after adding this many.
MOST_POLICIES = 120


class Recourse:
    """Solves scenarios within a box, skipping those that a known policy settles.

    Attributes:
        level: The largest scenario optimum so far. Policies need not do better than this.
        hardest: The scenario that has it.
        abandoned: True if the search ended although no finite plan came close to the level.
    """

    def __init__(
        self,
        study: Study,
        box: Floats,
        goal: Goal,
        prove: Callable[[float], None] = lambda _: None,
        known: Floats | None = None,
    ) -> None:
        self._study, self._box, self._goal, self._prove = study, box, goal, prove
        self._policies: list[Floats] = [] if known is None else list(known)
        self.level, self.hardest, self.abandoned = -np.inf, study.sample.hot[0], False

    @property
    def _refuted(self) -> bool:
        return self.level == np.inf or self.level > self._goal.target

    @property
    def _enough(self) -> float:
        return self.level + self._study.slack(self.level) / 4

    def search(self) -> Search:
        """Yield plans on the way to one that is optimal, unless the goal is refuted first."""
        study, form = self._study, self._study.form
        yield from self._known()
        continuous = (~form.integer & (self._box[0] < self._box[1])).any()
        if continuous and len(form.uncertain) and not study.sample.complete:
            yield from self._spreading()
            return
        shown = len(self._policies)
        while not self._refuted:
            plan = np.array(self._policies)
            if not (missed := study.sample.missed(plan, self._enough)):
                yield plan
                return
            if len(plan) >= 2 * shown:
                shown = len(plan)
                yield plan
            self._solve(missed)
            yield None

    def _raise(self, bound: float, scenario: int) -> None:
        if bound > self.level:
            self.level, self.hardest = bound, scenario
            if self._refuted:
                self._study.sample.heat([scenario])
            self._prove(min(bound, self._goal.target))

    def _solve(self, scenarios: list[int]) -> Floats:
        answers = self._study.context.serve_each(
            scenarios, self._box, self._goal.target, self._enough
        )
        for s, answer in zip(scenarios, answers, strict=True):
            self._raise(answer.bound, s)
        new = [answer.decisions[0] for answer in answers if answer.decisions is not None]
        self._policies += new
        return np.array(new).reshape(-1, self._study.form.n)

    def _known(self) -> Search:
        """Settle the known scenarios: in growing batches, and by LP bound within a batch."""
        context, sample = self._study.context, self._study.sample
        size, batch, shown = len(sample), 64, False
        least = sample.least(np.array(self._policies).reshape(-1, context.form.n))
        rank = np.full(size, size)
        rank[sample.hot] = np.arange(len(sample.hot))
        while not self._refuted and len(waiting := np.flatnonzero(~(least <= self._enough))):
            chosen = waiting[np.lexsort((-least[waiting], rank[waiting]))][:batch]
            bounds = np.zeros(0)
            while len(bounds) < len(chosen) and not self._refuted:
                part = chosen[len(bounds) :][: max(1, min(len(bounds), 256))]
                found = context.relax_each(part.tolist(), self._box) - sample.shift[part]
                bounds = np.append(bounds, found)
                self._raise(
                    found.max() - context.form.tolerances.absolute / 4, part[found.argmax()]
                )
                yield None
            queue, width = chosen[np.argsort(-bounds, kind="stable")], 1
            while not self._refuted and len(queue := queue[~(least[queue] <= self._enough)]):
                width = min(width, context.round_size())
                new = self._solve(queue[:width].tolist())
                open_ = np.flatnonzero(~(least <= self._enough))
                if len(new) and len(open_):
                    least[open_] = np.minimum(least[open_], sample.losses(new, open_).min(axis=0))
                # Its own answer settles a scenario, even if rounding puts it a hair above.
                least[queue[:width]], queue, width = -np.inf, queue[width:], 2 * width
                early = not shown and self._goal.target == np.inf and least.max() < np.inf
                early &= not self._refuted
                shown |= early
                yield np.array(self._policies) if early else None
            batch *= 8

    def _spreading(self) -> Search:
        """With continuous recourse an optimal policy may serve one point only. So approach the
        level in stages, with policies that each serve a whole neighbourhood."""
        study, aim, added = self._study, np.inf, 0
        assert study.adversary is not None
        directions = np.vstack([np.eye(study.form.p), -np.eye(study.form.p)])
        corners = np.unique([study.adversary.space.maximize(d)[1] for d in directions], axis=0)
        self._policies = self._policies[-1:]
        while not self._refuted:
            plan, aim = np.array(self._policies), max(aim, self._enough)
            if missed := study.sample.missed(plan, aim):
                if (added := added + 1) > MOST_POLICIES:
                    self.abandoned = True
                    return
                self._solve(missed)
                if not self._refuted:
                    yield from self._spread(missed[0], corners, max(aim, self._enough))
                continue
            yield plan
            if aim <= self._enough:
                return
            aim = self.level + (min(aim, study.worst(plan).cost) - self.level) / 4

    def _spread(self, scenario: int, corners: Floats, aim: float) -> Steps[None]:
        """Replace the last policy by one that serves a shrunken copy of the set around it."""
        sample = self._study.sample
        center, outline = sample.points[scenario], np.vstack([corners, sample.points[-40:]])
        for shrink in 2.0 ** -np.array([0, 1, 2, 3, 4, 6, 8, 11]):
            group = together(np.vstack([center, center + shrink * (outline - center)]))
            answer = self._study.context.oracle.serve(group, self._box, aim, nodes=1000)
            yield None
            if answer.decisions is not None:
                self._policies[-1] = answer.decisions[0]
                return
