"""opt(1), opt(2), … up to the two-stage value."""

from collections.abc import Callable
from typing import Unpack

import numpy as np

from kadapt.cover.work import MILLISECOND, Schedule, Search, Task
from kadapt.methods.fixed_k import improve
from kadapt.methods.incumbent import Incumbent
from kadapt.methods.nonlinear import solving
from kadapt.methods.solve import checked_count, outcome, trim
from kadapt.methods.study import Study
from kadapt.methods.two_stage import UNREACHED, TwoStage
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.model.result import Frontier, Status
from kadapt.model.run import Options

#: The work that each k gets in the first round; each later round doubles it.
_TURN = 150 * MILLISECOND


def frontier(
    problem: Problem | CandidateProblem, max_k: int | None = None, **options: Unpack[Options]
) -> Frontier:
    """Return the best plan for each k, until v* is reached or k is `max_k`.

    The values of k take turns and share scenarios, policies, plans and bounds, so a run that is
    stopped early still gives a monotone frontier.
    """
    max_k = None if max_k is None else checked_count(max_k, "max_k")
    if isinstance(problem, CandidateProblem):
        return solving.frontier(problem, max_k, options)
    study = Study(problem, options)
    points = _Points(study, max_k)
    message = None

    def work() -> None:
        nonlocal message
        points.solve()
        if points.unlimited.bound == np.inf:
            message = study.why_infeasible()
        elif not points.unlimited.closed and points.relaxation.done:
            message = UNREACHED

    status = study.conduct(work)
    return points.outcome(status, message)()


class _Points:
    """One incumbent per k. A plan passes to each larger k, and a bound to each smaller one."""

    def __init__(self, study: Study, max_k: int | None) -> None:
        self._study, self._max_k = study, max_k
        self.unlimited = Incumbent(study)
        self._points: list[Incumbent] = []

    def _extend(self, size: int) -> None:
        while len(self._points) < size:
            self._points.append(Incumbent(self._study))
        self._share()

    def _share(self) -> None:
        points, bound = self._points, self.unlimited.bound
        for point in reversed(points):
            point.prove(bound)
            bound = point.bound
        sources = (*points, self.unlimited)
        plans = [(s.decisions, s.worst) for s in sources if s.decisions is not None]
        plans.sort(key=lambda plan: -len(plan[0]))
        carried = None
        for k, point in enumerate(points, 1):
            while plans and len(plans[-1][0]) <= k:
                point.offer(*plans.pop())
            if carried is not None and carried.decisions is not None:
                point.offer(carried.decisions, carried.worst)
            carried = point

    def _size(self) -> int:
        """How many points there are as far as we know: up to the first that reaches v*."""
        unlimited = self.unlimited
        reach = unlimited.cost + self._study.slack(unlimited.cost) / 2
        reached = [k for k, point in enumerate(self._points, 1) if point.cost <= reach < np.inf]
        size = 1 if unlimited.decisions is None else len(unlimited.decisions)
        if unlimited.closed:
            size = min([size, *reached])
        else:
            size = self._max_k or max(size, len(self._points))
        return min(size, self._max_k or size)

    def _two_stage(self) -> Search:
        yield from TwoStage(self._study, self.unlimited).search()
        trim(self._study, self.unlimited)

    def solve(self) -> None:
        """Give each open k a turn, in rounds, until all are proven."""
        study, turn = self._study, float(_TURN)
        schedule = Schedule(study.meter)
        self.relaxation = schedule.add(self._two_stage())
        searches: dict[int, tuple[Schedule, Task]] = {}
        while True:
            study.run.report("finding the two-stage value", "value", *self.unlimited.interval())
            self._run(schedule, self.relaxation, 4 * turn)
            self._extend(self._size())
            k = 0
            while (k := k + 1) <= min(self._size(), len(self._points)):
                point = self._points[k - 1]
                if study.start is not None and len(study.start) == k:
                    point.offer(study.start)
                if not point.closed:
                    phase = f"searching plans with k = {k}"
                    study.run.report(phase, "value", *point.interval())
                    if k not in searches:
                        own = Schedule(study.meter)
                        searches[k] = own, own.add(improve(study, point, k, self.unlimited))
                    before = point.cost
                    self._run(*searches[k], turn)
                    self._share()
                    if point.cost < before:
                        now = self.outcome("feasible", None)
                        study.run.report(phase, "value", *point.interval(), now)
                if point.closed:
                    searches.pop(k, None)
            size = self._size()
            proven = size <= len(self._points) and all(p.closed for p in self._points[:size])
            if proven and self.relaxation.done:
                return
            turn *= 2

    def _run(self, schedule: Schedule, task: Task, work: float) -> None:
        until = task.spent + work
        while not task.done and task.spent < until:
            schedule.step()

    def outcome(self, status: Status, message: str | None) -> Callable[[], Frontier]:
        """Return a function that writes the frontier as it stands; `status` holds if it is open."""
        study, unlimited = self._study, self.unlimited
        self._extend(min(self._size(), len(self._points) + 1))
        points = self._points[: self._size()]
        writers = [
            outcome(study, point, unlimited, k, status, message if point.bound == np.inf else None)
            for k, point in enumerate(points, 1)
        ]
        complete = unlimited.proven and len(points) == self._size()
        exact = study.form.outward(unlimited.cost) if unlimited.proven else None
        seconds = study.run.clock.seconds

        def write() -> Frontier:
            results, ending, note = [write() for write in writers], status, message
            if complete and all(result.status in ("optimal", "infeasible") for result in results):
                ending = results[-1].status
            elif study.run.doubts:
                note = next((r.message for r in results if r.status == status), note)
            return Frontier(ending, results, exact, seconds, note)

        return write
