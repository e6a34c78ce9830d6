"""Whether k policies serve part of a table, and if not, a few scenarios that show it."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, Verdict, proof_in
from kadapt.runtime.work import Resources, Steps
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.portfolio import Portfolio
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, follow


class Core(NamedTuple):
    """Scenarios in which no k policies beat a target, and whether each is known to be needed."""

    scenarios: Ints
    target: float
    minimal: bool = False


def part_of(kind: Kind, scenarios: Ints, shift: Floats) -> Sample:
    """Return some scenarios of a table, given a shift for each of all."""
    sample = Sample(kind, None if len(scenarios) == len(shift) else scenarios)
    sample.shift = sample.sure_shift = shift[scenarios]
    return sample


class Parts:
    """Asks for at most k policies whose losses, at these shifts, are at most the target.

    Attributes:
        critical: The scenarios that the last refutation drew on, the likeliest first.
    """

    def __init__(
        self, kind: Kind, resources: Resources, shift: Floats, target: float, k: int
    ) -> None:
        self._kind, self._resources, self._shift = kind, resources, shift
        self._target, self._k = target, k
        self._whole = part_of(kind, np.arange(len(shift)), shift)
        self.critical = np.zeros(0, dtype=int)

    def decide(self, scenarios: Ints, guide: Floats | None = None) -> Steps[Verdict]:
        """The target of a refutation, like the loss of a plan, may be off by a `tie`."""
        kind, target, scenarios = self._kind, self._target, np.sort(scenarios)
        sample = part_of(kind, scenarios, self._shift)
        sample.mark_critical(np.searchsorted(scenarios, self._among(self.critical, scenarios)))
        portfolio, best = Portfolio(kind, sample, self._resources), Incumbent(sample)
        near, found = target + kind.tolerances.tie(target), list[Found]()
        if self._k == UNLIMITED:
            search = portfolio.two_stage(best, target)
        else:
            search = portfolio.plans(Goal(target, self._k), kind.box, lambda: guide)

        def react(news: object) -> bool:
            if isinstance(news, Found) and self._k < UNLIMITED:
                found.append(news)
            elif best.decisions is not None and best.cost <= near:
                found.append(Found(best.decisions))
            return bool(found)

        try:
            verdict = yield from follow(search, react)
        finally:
            search.close()
        if verdict is None or react(None):
            return found[0]
        proof = max(proof_in(verdict), best.proof, key=lambda proof: proof.target)
        if proof.k < self._k or proof.target < target - kind.tolerances.tie(target):
            return Undecided(getattr(verdict, "reason", None))
        self.critical = scenarios[sample.critical]
        return Refuted(min(proof.target, target), self._k)

    @staticmethod
    def _among(some: Ints, scenarios: Ints) -> Ints:
        return some[np.isin(some, scenarios)]

    def cores(
        self, scenarios: Ints, proven: float, seed: Ints, least: int = 1
    ) -> Generator[Core | None, None, None]:
        """Yield ever smaller cores within scenarios with a `proven` target, from a guess.

        No core is smaller than `least`.
        """
        core, target = self._among(seed, scenarios), self._target
        core = core if len(core) else scenarios[:1]
        while len(core) < len(scenarios):
            if not isinstance(verdict := (yield from self.decide(core)), Found):
                break
            losses = self._whole.least(verdict.decisions)[scenarios]
            losses[np.isin(scenarios, core)] = -np.inf
            order = np.argsort(-losses, kind="stable")[: 1 + len(core) // 4]
            missed = order[(losses[order] > target) | (losses[order] == np.inf)]
            if not len(missed):
                return
            core = np.append(scenarios[missed], core)
        else:
            verdict = Refuted(proven)
        if not isinstance(verdict, Refuted):
            return
        # Try without the last few. A single one that is needed is not tried again.
        target, needed, minimal = verdict.target, 0, True
        step = max(1, len(core) // 2)
        while needed < len(core) > least:
            yield Core(core, target)
            step = min(step, len(core) - max(needed, 1))
            verdict = yield from self.decide(core[:-step])
            if isinstance(verdict, Refuted):
                core, target = core[:-step], min(target, verdict.target)
            elif step > 1:
                step //= 2
            else:
                core, needed = np.roll(core, 1), needed + 1
                minimal &= isinstance(verdict, Found)
        yield Core(core, target, minimal)
