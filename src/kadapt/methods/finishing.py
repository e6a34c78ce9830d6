"""The jobs that a plan on a table gets once its search has ended, each with a little more work.

No proof rests on them, so whatever fails or takes too long here is left out. Only a plan that beats
a proven bound is an error, as it is during the search.
"""

from collections.abc import Callable, Generator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from kadapt.methods.conduct import Engine
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import InputError, SolverError
from kadapt.model.objectives import MEAN, WORST_CASE, Objective
from kadapt.model.sets import Scenarios
from kadapt.oracles.verdicts import Refuted
from kadapt.results.outcome import Witness
from kadapt.runtime.statistics import JobStatistics
from kadapt.runtime.work import MILLISECOND, Resources, Steps, finish
from kadapt.search.clusters.regrouping import Regrouping
from kadapt.search.core.events import Candidate, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Goal, Minimize, Node
from kadapt.search.core.records import Incumbent, Record
from kadapt.search.core.scenarios import ScenarioSet, subtable
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.cores import Cores
from kadapt.search.objectives.scored import AggregateTable, LargestScoreTable, ScoredTable
from kadapt.search.objectives.scoring import Scoring
from kadapt.search.objectives.subtables import Core, Subtables


class _Job(NamedTuple):
    """A job gets a `part` of the search's work, and some more so that small runs have it done."""

    name: str
    part: float
    more: float
    more_with_first_stage: float


#: With a first stage, so little work seldom improves or proves a mean.
_LOWER_MEAN = _Job("lower-mean", 0.06, 120 * MILLISECOND, 30 * MILLISECOND)
_COMPARISON = _Job("comparison", 0.04, 150 * MILLISECOND, 37.5 * MILLISECOND)
#: A witness takes a proof of its own.
_WITNESS = _Job("witness", 0.1, 250 * MILLISECOND, 250 * MILLISECOND)
#: A solve cannot be paused. So a job is also stopped after this part of the search's time, or after
#: these seconds if they are more.
_LONGEST_PART = 0.25
_LONGEST_SECONDS = 2.0
#: Where the proof names no scenarios, this many recent ones for each policy are tried first.
_SEED = 4
#: A mean is low enough after this many groups without a lower one, for each policy but the first.
_FAILURES = 6


class Finishing:
    """The jobs for one run. On a set they do nothing."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._state = engine.state
        self._oracle = engine.state.oracle
        self._search_work = engine.state.resources.meter.now
        self._search_seconds = engine.state.resources.clock.seconds
        self._has_first_stage = bool(self._oracle.open_first_stage(self._oracle.box).any())
        self._on_table = isinstance(self._oracle.uncertainty, Scenarios)

    def _run(
        self, job: _Job, steps: Callable[[Resources], Generator[Any, None, Any]], part: float = 1.0
    ) -> None:
        """Run a job within its limits, or a `part` of them, unless it is switched off."""
        resources = self._state.resources
        if job.name in resources.without:
            return
        meter, clock = resources.meter, resources.clock
        more = job.more_with_first_stage if self._has_first_stage else job.more
        limit = meter.now + part * job.part * self._search_work + more * part**0.5
        seconds = max(_LONGEST_PART * self._search_seconds, _LONGEST_SECONDS)
        tally = resources.statistics.start(job.name)
        own = resources._replace(paths=set(), statistics=JobStatistics(tally))
        with (
            suppress(SolverError, InputError),
            clock.stopping_at(clock.seconds + seconds),
            meter.billing(tally),
        ):
            finish(until(steps(own), lambda: meter.now > limit))
        for record in self._state.incumbents:
            record.raise_if_contradicted()

    def _state_for(self, scenarios: ScenarioSet, resources: Resources) -> SharedState:
        return SharedState(scenarios, resources, self._state.portfolio)

    def lower_mean(
        self, record: Record, k: int, caps: Floats | None = None, part: float = 1.0
    ) -> None:
        """Exchange the plan for one of at most k policies that is as good, and has a lower mean.

        No scenario may come to cost more than its entry in `caps`, if that is finite.
        """
        scenarios, oracle = self._state.scenarios, self._oracle
        if not self._on_table or record.decisions is None or isinstance(scenarios, AggregateTable):
            return
        if oracle.weighted is None or not oracle.policies_differ:
            return
        costs = scenarios.assignment(record.decisions, record.worst)[1]
        figures = scenarios.figures(costs, None if caps is None else caps < np.inf)
        allowed = np.minimum(scenarios.allowed(figures.value), np.inf if caps is None else caps)
        rows = np.flatnonzero(figures.kept)
        if len(rows) <= 1 or figures.value == np.inf:
            return
        limits = np.maximum(allowed, costs)[rows]
        table = subtable(oracle, rows, np.zeros(len(scenarios)))

        def offer(decisions: Floats) -> None:
            assert record.decisions is not None
            new = table.cheapest(decisions)[1]
            if (new > limits + oracle.tolerances.precisions(new)).any():
                return
            change = table.weights @ (new - table.cheapest(record.decisions)[1])
            if change < 0 and record.exchange(decisions):
                self._state.resources.meter.tally.plans += 1

        def steps(resources: Resources) -> Steps[None]:
            state = self._state_for(table, resources)
            node = Node(state, Goal(np.inf, k), guide=lambda: record.decisions)
            regrouping = Regrouping(node, Scoring(state), limits)
            for event in until(
                regrouping.search(), lambda: regrouping.failures > _FAILURES * (k - 1)
            ):
                if isinstance(event, Candidate):
                    offer(event.decisions)
                yield None

        self._run(_LOWER_MEAN, steps, part)
        if isinstance(record, Incumbent):  # The new plan may have a better objective too.
            self._state.offer(record.decisions, record.worst)

    def compare(self, plan: Record, kept_by_plan: Callable[[], Bools | None] | None = None) -> None:
        """Find what unlimited policies reach, for the objective, the worst case and the mean.

        With outliers the mean is taken over the scenarios that the plan keeps, if those are given.
        """
        state, criterion = self._state, self._engine.criterion
        if not self._on_table or state.unlimited.bound == np.inf:
            return
        if not state.unlimited.closed:
            self._run(_COMPARISON, lambda _: run(Minimize(state)))
        kept = kept_by_plan() if kept_by_plan else None  # That search may have improved the plan.
        if criterion.judged_by is not MEAN and (kept is not None or not criterion.outliers):
            rows = None if kept is None or kept.all() else np.flatnonzero(kept)
            table = AggregateTable(self._oracle, MEAN, rows)
            if isinstance(state.scenarios, ScoredTable) and rows is None:
                table.optima = state.scenarios.optima
            self._reoptimize(MEAN, table, plan)
        if criterion.judged_by is not WORST_CASE and not criterion.outliers:
            self._reoptimize(WORST_CASE, ScenarioSet(self._oracle), plan)

    def _reoptimize(self, objective: Objective, scenarios: ScenarioSet, plan: Record) -> None:
        def steps(resources: Resources) -> Generator[Any, None, None]:
            state = self._state_for(scenarios, resources)
            self._engine.reporter.reoptimized[objective] = state.unlimited
            for known in (plan, self._state.unlimited):
                if known.decisions is not None:
                    worst = known.worst if scenarios.rows is None else None
                    state.offer(known.decisions, worst and scenarios.rejudged(worst))
            yield from run(Minimize(state))

        self._run(_COMPARISON, steps)

    def witness(self, state: SharedState) -> Witness | None:
        """Return few scenarios that need as many policies as the state has proven to be needed."""
        smallest, scenarios, table = state.smallest, state.scenarios, self._oracle.uncertainty
        assert smallest is not None
        k, target = smallest.lower, smallest.target
        if not isinstance(table, Scenarios) or k < 2 or isinstance(scenarios, AggregateTable):
            return None
        found: list[Core] = []

        def one_core(resources: Resources) -> Steps[None]:
            shift = scenarios.shift
            if isinstance(scenarios, LargestScoreTable):
                shift = scenarios.shifts(target)
            rows: Ints = np.arange(len(scenarios))
            seed = np.array(scenarios.critical[: _SEED * k])
            if smallest.proof.witness and not self._has_first_stage:
                rows = seed = np.array(smallest.proof.witness)
                found.append(Core(rows, target))
            subtables = Subtables(self._state_for(scenarios, resources), shift, target, k - 1)
            for core in subtables.cores(rows, target, seed, least=k):
                if core:
                    found.append(core)
                yield None

        def all_cores(_: Resources) -> Steps[None]:
            cores = state.shared(Cores)
            verdict = yield from cores.decide(target, k - 1, lambda: smallest.decisions)
            if isinstance(verdict, Refuted):
                union = np.concatenate([core.scenarios for core in cores.valid(target, k - 1)])
                found.append(Core(union, target))

        self._run(_WITNESS, all_cores if self._engine.criterion.outliers else one_core)
        if not found:
            return None
        indices = np.unique(found[-1].scenarios).tolist()
        return Witness(k, [table.labels[s] for s in indices], indices, found[-1].minimal)
