"""What a plan on a table gets once its search has ended, each within a small share of the run.

None of it can change a proof, so whatever fails or takes too long here is left out.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from typing import Any

import numpy as np

from kadapt.methods.conduct import Engine
from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError, SolverError
from kadapt.model.sets import Scenarios
from kadapt.oracles.verdicts import Refuted
from kadapt.results.outcome import Witness
from kadapt.runtime.work import MILLISECOND
from kadapt.search.incumbent import Incumbent, Smallest
from kadapt.search.objectives.improving import Improving
from kadapt.search.objectives.largest import Largest
from kadapt.search.objectives.mean import Mean
from kadapt.search.objectives.parts import Parts, part_of
from kadapt.search.objectives.scored import Scored
from kadapt.search.portfolio import Portfolio
from kadapt.search.sample import Sample
from kadapt.search.schedule import Schedule

#: Each job gets this part of the search's work, and this much more so that small runs have it done.
_LOWER_MEAN, _COMPARING = (0.06, 120 * MILLISECOND), (0.04, 150 * MILLISECOND)
#: A witness takes a proof of its own.
_WITNESS = (0.1, 250 * MILLISECOND)
#: With a first stage, so little work seldom settles a mean, and a small run gets this part of it.
_IF_STAGED = 0.25
#: Where the proof has not named its scenarios, so many recent ones for each policy are tried first.
_SEED = 4
#: A solve cannot be paused. So a job is also stopped after this part of the search's time, or after
#: these seconds if they are more.
_LONGEST = (0.25, 2.0)
#: A mean is low enough after so many groups without a lower one, for each policy but the first.
_FAILURES = 6


class Finishing:
    """The jobs for one run. On a set they do nothing."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._kind, self._sample = engine, engine.kind, engine.sample
        self._resources = engine.resources._replace(paths=set())
        self._work, self._seconds = self._resources.meter.now, self._resources.clock.seconds
        self._staged = bool(self._kind.open_first_stage(self._kind.box).any())
        self._on_table = isinstance(engine.kind.uncertainty, Scenarios)

    def _run(self, steps: Iterator[Any], budget: tuple[float, float], part: float = 1.0) -> None:
        meter, clock = self._resources.meter, self._resources.clock
        least = budget[1] * (_IF_STAGED if self._staged and budget is not _WITNESS else 1.0)
        limit = meter.now + part * budget[0] * self._work + least * part**0.5
        seconds = max(_LONGEST[0] * self._seconds, _LONGEST[1])
        stop = clock.stopping_at(clock.seconds + seconds)
        with suppress(SolverError, InputError), stop, closing(Schedule(meter)) as schedule:
            schedule.finish((None for _ in steps), lambda: meter.now > limit)

    def lower_mean(
        self, record: Incumbent | Smallest, k: int, caps: Floats | None = None, part: float = 1.0
    ) -> None:
        """Exchange the plan for one of at most k policies that is as good, and has a lower mean.

        No scenario may come to cost more than its entry in `caps`, if that is finite.
        """
        sample, kind, plan = self._sample, self._kind, record.decisions
        if not self._on_table or plan is None or self._engine.criterion.objective == "mean":
            return
        costs = sample.assignment(plan, record.worst)[1]
        kept = None if caps is None else caps < np.inf
        figures = sample.figures(costs, kept)
        allowed = np.minimum(sample.allowed(figures.value), np.inf if caps is None else caps)
        rows = np.flatnonzero(figures.kept)
        table, best = part_of(kind, rows, np.zeros(len(sample))), [plan]

        def offer(decisions: Floats) -> None:
            least = table.cheapest(decisions)[1]
            if (least > limits + kind.tolerances.precisions(least)).any():
                return
            change = table.weights @ (least - table.cheapest(best[0])[1])
            if change < 0 and record.exchange(decisions):
                best[0] = decisions

        def steps() -> Iterator[None]:
            improving = Improving(kind, table, self._resources, k, lambda: best[0], offer, limits)
            for _ in improving.search():
                if improving.failures > _FAILURES * (k - 1):
                    return
                yield None

        limits = np.maximum(allowed, costs)[rows]
        if len(rows) > 1 and kind.oracle.weighted and kind.plans_differ and figures.value < np.inf:
            self._run(steps(), _LOWER_MEAN, part)

    def compare(
        self,
        plan: Incumbent | Smallest,
        unlimited: Incumbent,
        searches: Portfolio | None = None,
        kept: Bools | None = None,
    ) -> None:
        """Find what unlimited policies reach, for the worst case and for the mean.

        The record needs `searches` of its own if it has a sample of its own. With outliers the mean
        is taken over the scenarios that the plan has `kept`, if those are given.
        """
        kind, criterion = self._kind, self._engine.criterion
        if not self._on_table or unlimited.bound == np.inf:
            return
        if not unlimited.closed:
            self._run((searches or self._engine.portfolio).two_stage(unlimited), _COMPARING)
        if criterion.objective != "mean" and (kept is not None or not criterion.outliers):
            rows = None if kept is None or kept.all() else np.flatnonzero(kept)
            mean = Scored(kind, Criterion("mean"), rows=rows)
            if isinstance(self._sample, Scored) and rows is None:
                mean.optima = self._sample.optima
            self._reoptimize("mean", mean, Mean(kind, mean, self._resources), [plan, unlimited])
        if criterion.objective != "worst" and not criterion.outliers:
            worst = Sample(kind)
            self._reoptimize(
                "worst", worst, Portfolio(kind, worst, self._resources), [plan, unlimited]
            )

    def _reoptimize(
        self, name: str, sample: Sample, searches: Portfolio, plans: list[Incumbent | Smallest]
    ) -> None:
        def steps() -> Iterator[Any]:
            for known in plans:
                if known.decisions is not None:
                    worst = known.worst if sample.rows is None else None
                    record.offer(known.decisions, worst and record.judged(worst))
            yield from searches.two_stage(record)

        self._engine.reporter.reoptimized[name] = record = Incumbent(sample)
        self._run(steps(), _COMPARING)

    def witness(self, smallest: Smallest, portfolio: Portfolio, sample: Sample) -> Witness | None:
        """Return few scenarios that need as many policies as are proven to be needed."""
        k, table, found = smallest.lower, self._kind.uncertainty, list[tuple[Any, bool]]()
        if not isinstance(table, Scenarios) or k < 2 or isinstance(portfolio, Mean):
            return None

        def alone(shift: Floats) -> Iterator[None]:
            parts = Parts(self._kind, self._resources, shift, smallest.target, k - 1)
            scenarios, seed = np.arange(len(sample)), np.array(sample.critical[: _SEED * k])
            if smallest.proof.scenarios and not self._staged:
                found.append((scenarios := np.array(smallest.proof.scenarios), False))
                seed = scenarios
            for core in parts.cores(scenarios, smallest.target, seed, least=k):
                if core:
                    found.append((core.scenarios, core.minimal))
                yield None

        def with_outliers(searches: Largest) -> Iterator[None]:
            outliers = searches.outliers
            verdict = yield from outliers.by_cores(smallest.target, k - 1, smallest.guide)
            if isinstance(verdict, Refuted):
                cores = outliers.cores(smallest.target, k - 1)
                found.append((np.concatenate([core.scenarios for core in cores]), False))

        if not isinstance(portfolio, Largest):
            self._run(alone(sample.shift), _WITNESS)
        elif self._engine.criterion.outliers:
            self._run(with_outliers(portfolio), _WITNESS)
        else:
            self._run(alone(portfolio.sample.shifts(smallest.target)), _WITNESS)
        if not found:
            return None
        indices = np.unique(found[-1][0]).tolist()
        return Witness(k, [table.labels[s] for s in indices], indices, found[-1][1])
