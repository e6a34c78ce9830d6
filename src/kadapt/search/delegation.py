"""A box of first stages, searched by a worker with an engine of its own.

Only a verdict and a plan come back, so the worker may be on another machine. On a thread the engine
is kept between turns. Elsewhere a box that outlasts its work is sent again with more.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from kadapt.backends.clock import Clock
from kadapt.backends.watchdog import watched
from kadapt.model.arrays import Floats
from kadapt.oracles.parts import Blueprint
from kadapt.oracles.verdicts import Found, Refuted, Undecided
from kadapt.runtime.run import Run
from kadapt.runtime.work import MILLISECOND, Meter, Resources, finish
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, News, Search, follow

#: Opens the searches on a problem, and starts one for a goal in a box.
Plans = Callable[[Kind, Sample, Resources, Goal, Floats, Guide], Search]
#: The work of a turn on a thread, and that of a first try elsewhere with its growth.
_TURN, _TRY, _GROWTH = 250 * MILLISECOND, 2000 * MILLISECOND, 4
#: The critical scenarios that travel with a box.
_CRITICAL = 64


class _Task(NamedTuple):
    plans: Plans
    goal: Goal
    box: Floats
    shift: Floats
    critical: list[int]
    solver: str
    seed: int
    clock: Clock
    meter: Meter
    kept: list["_Engine"]


class _Answer(NamedTuple):
    """The best plan that met the goal, a verdict on doing better, and what the worker learnt."""

    plan: Floats | None
    verdict: Refuted | Undecided | None
    critical: list[int]
    paths: set[str]


class _Engine:
    def __init__(self, blueprint: Blueprint, task: _Task) -> None:
        run = Run({"threads": 1, "solver": task.solver, "seed": task.seed})
        run.clock, self._goal = task.clock, replace(task.goal)
        self._resources = resources = Resources.of(run)._replace(meter=task.meter)
        self._sample = sample = Sample(kind := Kind(blueprint(run, resources)))
        sample.shift = sample.sure_shift = task.shift
        sample.critical, self._best = list(task.critical), Incumbent(sample, task.goal.k)
        self._search = task.plans(kind, sample, resources, self._goal, task.box, self._best.guide)

    def turn(self, target: float, work: float) -> _Answer:
        goal, best, meter = self._goal, self._best, self._resources.meter
        goal.target, until, before = min(goal.target, target), meter.spent + work, best.decisions

        def react(news: News) -> bool:
            if isinstance(news, Found):
                best.note(news)
                goal.target = min(goal.target, best.target)
            return meter.spent > until

        verdict = finish(follow(self._search, react))
        plan = None if best.decisions is before else best.decisions
        return _Answer(plan, verdict, self._sample.critical[:_CRITICAL], self._resources.paths)


def _turn(blueprint: Blueprint, job: tuple[_Task, float]) -> tuple[_Answer, float]:
    (task, work), before = job, job[0].meter.spent
    if not task.kept:
        task.kept.append(_Engine(blueprint, task))
    answer = watched(lambda: task.kept[0].turn(task.goal.target, work), task.clock)
    return answer, task.meter.spent - before


def delegated(
    plans: Plans,
    blueprint: Blueprint,
    sample: Sample,
    resources: Resources,
    goal: Goal,
    box: Floats,
) -> Search:
    """Search a box on a worker. The scenarios must be complete, and their shifts final."""
    clock, meter = resources.workers.clock.part(), Meter()
    known = (box, sample.shift, sample.critical[:_CRITICAL], resources.solver, resources.seed)
    task = _Task(plans, goal, *known, clock, meter, [])
    work = float(_TRY if resources.workers.remote else _TURN)
    try:
        while True:
            job, began = (task._replace(goal=replace(goal)), work), (meter.now, clock.headway)

            def done(began: tuple[float, float] = began) -> float:
                return max(meter.now - began[0], MILLISECOND * (clock.headway - began[1]))

            (answer,), _ = yield from resources.aside(_turn, blueprint, [job], _TURN, done)
            plan, verdict = answer.plan, answer.verdict
            sample.mark_critical(answer.critical)
            resources.paths.update(answer.paths)
            if plan is not None and len(plan) <= goal.k and not sample.missed(plan, goal.target):
                yield Found(plan)
            if isinstance(verdict, Refuted) and not goal.is_refuted_by(verdict):
                return Undecided(bound=verdict)  # Rounding has judged the plan differently here.
            if verdict:
                return verdict
            work *= 1 if task.kept else _GROWTH
    finally:
        clock.interrupted = True
