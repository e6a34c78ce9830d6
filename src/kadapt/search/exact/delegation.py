"""A hard leaf of the first-stage tree, searched by a worker with an oracle of its own.

Only a verdict and a plan come back, so the worker may be on another machine. On a thread its search
is kept between turns. Elsewhere a leaf that outlasts its work is sent again with more.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from kadapt.backends.clock import Clock
from kadapt.backends.watchdog import watched
from kadapt.model.arrays import Floats
from kadapt.oracles.parts import Blueprint
from kadapt.oracles.verdicts import UNLIMITED, Found, Undecided
from kadapt.runtime.run import Run
from kadapt.runtime.work import MILLISECOND, Meter, Resources
from kadapt.search.core.events import Search
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Goal, Node
from kadapt.search.core.rows import Portfolio
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.state import SharedState

#: The work of a turn on a thread.
_TURN = 250 * MILLISECOND
#: The work of a first try in another process, and its growth at each further try.
_TRY = 2000 * MILLISECOND
_GROWTH = 4
#: The critical scenarios that travel with a leaf.
_CRITICAL = 64


class _Job(NamedTuple):
    """All that a worker needs. On a thread, `kept` holds its search between turns."""

    portfolio: Portfolio
    without: frozenset[str]
    goal: Goal
    box: Floats
    shift: Floats
    critical: list[int]
    solver: str
    seed: int
    clock: Clock
    meter: Meter
    kept: list["_Worker"]
    work: float


class _Answer(NamedTuple):
    """What a turn has brought.

    Attributes:
        plan: The best plan, if it is new.
        lower_bound: What is proven about plans of the goal's size in the leaf.
        ended: Whether the search has ended; `failure` may say why it has no proof.
    """

    plan: Floats | None
    lower_bound: float
    ended: bool
    failure: str | None
    critical: list[int]
    paths: set[str]


class _Worker:
    """The search of one leaf, with a state of its own."""

    def __init__(self, blueprint: Blueprint, job: _Job) -> None:
        options = Run(
            {"threads": 1, "solver": job.solver, "seed": job.seed, "without": job.without}
        )
        options.clock = job.clock
        resources = Resources.of(options)._replace(meter=job.meter)
        scenarios = ScenarioSet(blueprint(options, resources))
        scenarios.shift = scenarios.strict_shift = job.shift
        scenarios.critical = list(job.critical)
        state = SharedState(scenarios, resources, job.portfolio)
        self._best = best = state.incumbent(job.goal.k)
        self._node = Node(state, replace(job.goal), job.box, lambda: best.decisions)
        self._search = run(self._node)

    def turn(self, target: float, work: float) -> _Answer:
        node, best = self._node, self._best
        node.goal.target = min(node.goal.target, target)
        until = node.meter.spent + work
        before = best.decisions
        ended, failure = False, None
        try:
            while node.meter.spent <= until:
                event = next(self._search)
                if isinstance(event, Found):
                    if not node.state.offer(event.decisions):
                        node.state.dispute(event.decisions)
                    node.goal.target = min(node.goal.target, best.target)
        except StopIteration as end:
            ended, failure = True, getattr(end.value, "reason", None)
        plan = None if best.decisions is before else best.decisions
        critical = node.scenarios.critical[:_CRITICAL]
        return _Answer(plan, node.lower_bound, ended, failure, critical, node.resources.paths)


def _turn(blueprint: Blueprint, job: _Job) -> tuple[_Answer, float]:
    before = job.meter.spent
    if not job.kept:
        job.kept.append(_Worker(blueprint, job))
    answer = watched(lambda: job.kept[0].turn(job.goal.target, job.work), job.clock)
    return answer, job.meter.spent - before


def _work_done(job: _Job, counted_before: float, headway_before: float) -> float:
    """Return how far a turn on a thread has come. A running MILP shows only as headway."""
    headway = job.clock.headway - headway_before
    return max(job.meter.now - counted_before, MILLISECOND * headway)


def can_delegate(leaf: Node) -> bool:
    """Whether a worker can search this leaf: for a fixed k, on a whole table with final shifts."""
    scenarios = leaf.scenarios
    if leaf.oracle.batches.blueprint is None or not leaf.resources.workers.parallel:
        return False
    if leaf.goal.enough is not None or leaf.goal.k == UNLIMITED or not leaf.uses("delegation"):
        return False
    return scenarios.rows is None and scenarios.shifts_are_final


def delegated(leaf: Node) -> Search:
    """Search a leaf on a worker, turn by turn."""
    resources, scenarios, goal = leaf.resources, leaf.scenarios, leaf.goal
    job = _Job(
        portfolio=leaf.state.portfolio,
        without=resources.without,
        goal=goal,
        box=leaf.box,
        shift=scenarios.shift,
        critical=scenarios.critical[:_CRITICAL],
        solver=resources.solver,
        seed=resources.seed,
        clock=resources.workers.clock.part(),
        meter=Meter(),
        kept=[],
        work=_TRY if resources.workers.remote else _TURN,
    )
    blueprint = leaf.oracle.batches.blueprint
    try:
        while True:
            job = job._replace(goal=replace(goal))
            done = partial(_work_done, job, job.meter.now, job.clock.headway)
            (answer,), _ = yield from resources.aside(_turn, blueprint, [job], _TURN, done)
            scenarios.mark_critical(answer.critical)
            resources.paths.update(answer.paths)
            plan = answer.plan
            if plan is not None and len(plan) <= goal.k and not leaf.missed(plan):
                yield Found(plan)
            if answer.ended:
                # Rounding may have judged the worker's plan differently here, so its last target
                # need not be the goal's.
                bound = leaf.bound(answer.lower_bound, job.goal.k)
                leaf.take_bound(bound)
                return bound if bound.reaches(goal.target, goal.k) else Undecided(answer.failure)
            if not job.kept:
                job = job._replace(work=job.work * _GROWTH)
    finally:
        job.clock.interrupted = True
