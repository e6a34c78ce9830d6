"""What the searches for all other objectives have in common. They improve incumbents themselves."""

from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Refuted, Undecided, proof_in
from kadapt.search.incumbent import Incumbent, Smallest
from kadapt.search.lower_count import downward, upward
from kadapt.search.objectives.parts import part_of
from kadapt.search.objectives.scored import Scored
from kadapt.search.objectives.shares import UNLIMITED_BESIDE
from kadapt.search.portfolio import EXPLAINING, QUARTER, Portfolio
from kadapt.search.schedule import News, Search, follow
from kadapt.search.two_stage import trim


def as_search(steps: Iterator[Any]) -> Search:
    for _ in steps:
        yield None
    return Undecided()


class Judged(Portfolio):
    """The portfolio's questions, asked of a `Scored` table."""

    _sample: Scored

    @property
    def sample(self) -> Scored:
        """The table that judges the plans."""
        return self._sample

    def _best(self, best: Incumbent) -> Search:
        """Improve a plan of any size. Refutations that it yields hold for the whole problem."""
        raise NotImplementedError

    def _allowed(self, best: Incumbent, costs: Floats) -> Floats:
        """Return costs up to which the plan is as good, infinite for its outliers."""
        raise NotImplementedError

    def _improve(self, best: Incumbent) -> Search:
        def react(news: News) -> bool:
            if isinstance(news, Refuted):
                best.prove(news)
            return best.refuted

        with closing(self._best(best)) as search:
            verdict = None if best.refuted else (yield from follow(search, react))
        best.prove(proof_in(verdict or best.proof))
        return verdict or best.proof

    def _refuse_unbounded(self) -> Iterator[None]:
        return self._kind.refuse_unbounded(self._sample.group(range(len(self._sample))))

    def two_stage(self, best: Incumbent, ceiling: float = np.inf, any_plan: bool = True) -> Search:
        best.ceiling = ceiling
        return self._improve(best)

    def best_of_size(self, best: Incumbent, unlimited: Incumbent) -> Search:
        return self._improve(best)

    def best_of_any_size(self, best: Incumbent) -> Search:
        return self.trimmed_two_stage(best)

    def trimmed_two_stage(self, best: Incumbent) -> Search:
        verdict = yield from self._improve(best)
        if best.decisions is not None and best.worst is not None and best.worst.cheapest:
            allowed = self._allowed(best, best.worst.cheapest[1])
            part = part_of(self._kind, np.flatnonzero(allowed < np.inf), allowed)
            (fewer := Incumbent(part)).offer(best.decisions)
            trim(self._kind, part, self._resources, fewer)
            if fewer.decisions is not None:
                best.exchange(fewer.decisions)
        return verdict

    def best_beside_two_stage(self, best: Incumbent, unlimited: Incumbent) -> Search:
        meter = self._resources.meter
        with closing(self.schedule()) as schedule:
            share = UNLIMITED_BESIDE if self._staged else QUARTER
            relaxation = schedule.add(self._improve(unlimited), share)
            main = schedule.add(self._improve(best))
            while not main.verdict and not best.closed:
                if best.decisions is not None and best.cost < unlimited.cost:
                    unlimited.offer(best.decisions, best.worst)
                yield schedule.step()[1]
            schedule.drop(main)
            limit = 2 * meter.spent + EXPLAINING
            while best.bound == np.inf and not relaxation.verdict and meter.spent < limit:
                yield schedule.step()[1]
        return main.verdict or best.proof

    def fewest(self, smallest: Smallest) -> Search:
        plans = partial(self.plans, box=self._kind.box, guide=smallest.guide)
        with closing(self.schedule()) as schedule:
            main = schedule.add(downward(plans, smallest))
            schedule.add(upward(plans, smallest), QUARTER)
            while smallest.lower < smallest.k and not main.verdict:
                yield schedule.step()[1]
        return main.verdict or Refuted(smallest.target, smallest.lower - 1)
