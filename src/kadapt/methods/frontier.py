"""opt(1), opt(2), … up to the two-stage value."""

from collections.abc import Callable
from itertools import pairwise
from typing import Unpack

import numpy as np

from kadapt.methods.conduct import Engine, checked_count, conduct
from kadapt.methods.finishing import Finishing
from kadapt.methods.infeasibility import why_infeasible
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.results.outcome import Status
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Options
from kadapt.search.incumbent import Incumbent
from kadapt.search.portfolio import TURN, TWO_STAGE_TURN
from kadapt.search.schedule import Schedule, Search, Task

#: While v* is open, at most this many points up to `max_k` take part in the first round.
_FIRST_HORIZON = 12
#: Without `max_k` this many do, and each later round adds points until this many are undecided.
_OPEN_POINTS = 6


def frontier(
    problem: Problem | CandidateProblem, max_k: int | None = None, **options: Unpack[Options]
) -> Frontier:
    """Return the best plan for each k, until v* is reached or k is `max_k`.

    The values of k take turns and share scenarios, policies, plans and bounds, so a run that is
    stopped early still gives a monotone frontier.
    """
    max_k = None if max_k is None else checked_count(max_k, "max_k")

    def unstarted(empty: Result) -> Frontier:
        return Frontier(empty.status, [empty], None, empty.seconds)

    return conduct(problem, options, lambda engine: _Frontier(engine, max_k), unstarted)


class _Frontier:
    """One incumbent per k. A plan passes to each larger k, and a bound to each smaller one."""

    def __init__(self, engine: Engine, max_k: int | None) -> None:
        self._engine, self._kind = engine, engine.kind
        self._portfolio, self._reporter, self._start = engine[2:5]
        self._max_k = engine.sample.useful(max_k or UNLIMITED)
        self._unlimited = self._reporter.incumbent()
        #: How many points take turns while v* is open, and so does not say where the frontier ends.
        self._horizon = min(max_k or _OPEN_POINTS, _FIRST_HORIZON)
        self._points: list[Incumbent] = []
        self._searches: dict[Incumbent, tuple[Schedule, Task]] = {}
        self._reasons: dict[Incumbent, str | None] = {}

    def _share(self, size: int = 0) -> None:
        """Extend the points to `size`, and let them learn from each other."""
        points = self._points
        points += [self._reporter.incumbent(k + 1) for k in range(len(points), size)]
        records = [*points, self._unlimited]
        for smaller, larger in reversed(list(pairwise(records))):
            smaller.prove(larger.proof)
        for record in records:
            if record.decisions is not None and len(record.decisions) <= len(points):
                points[len(record.decisions) - 1].learn_from(record)
        for smaller, larger in pairwise(points):
            larger.learn_from(smaller)

    def _size(self) -> int:
        """How many points there are as far as we know: up to the first that reaches v*."""
        unlimited = self._unlimited
        reach = unlimited.cost + self._kind.tolerances.tie(unlimited.cost)
        reached = [point.k for point in self._points if point.cost <= reach < np.inf]
        size = 1 if unlimited.decisions is None else len(unlimited.decisions)
        if unlimited.closed:
            size = min([size, *reached])
        else:
            size = max(size, self._horizon, len(self._points))
        return min(size, self._max_k)

    def _look_further(self) -> None:
        """After a round, pass the best plan on to v*, and add points in place of decided ones."""
        last, unlimited = self._points[-1], self._unlimited
        if last.decisions is not None and last.cost < unlimited.cost:
            unlimited.offer(last.decisions, last.worst)
        if unlimited in self._reasons:  # No search is left that could end the frontier.
            return
        undecided = sum(map(self._open, self._points))
        self._horizon = max(self._horizon, len(self._points) + max(_OPEN_POINTS - undecided, 0))

    def _open(self, record: Incumbent) -> bool:
        return record not in self._reasons and (record is self._unlimited or not record.closed)

    def _turn(self, record: Incumbent, phase: str, search: Search, work: float) -> None:
        """Work on one record. Its first turn starts the search, and later ones resume that."""
        if record not in self._searches:
            schedule = self._portfolio.schedule()
            self._searches[record] = schedule, schedule.add(search)
        (schedule, task), before = self._searches[record], record.cost
        self._reporter.progress(phase, record)
        until = task.spent + work
        while not task.verdict and task.spent < until:
            schedule.step()
        if task.verdict:
            del self._searches[record]
            self._reasons[record] = (
                task.verdict.reason if isinstance(task.verdict, Undecided) else None
            )
        self._share()
        if record.cost < before and record is not self._unlimited:
            self._reporter.progress(phase, record, self.outcome("feasible"))

    def run(self) -> None:
        """Give each open k a turn, in rounds, until all are decided."""
        unlimited, portfolio, scale = self._unlimited, self._portfolio, 1.0
        if (start := self._start) is not None:
            unlimited.offer(start)
        while any(map(self._open, [unlimited, *self._points[: self._size()]])):
            if self._open(unlimited):
                work = np.inf if self._kind.two_stage_first else scale * TWO_STAGE_TURN
                self._turn(
                    unlimited,
                    "finding the two-stage value",
                    portfolio.trimmed_two_stage(unlimited),
                    work,
                )
            self._share(self._size())
            for point in list(self._points):
                if point.k > self._size():
                    break
                if start is not None and len(start) == point.k:
                    point.offer(start)
                if self._open(point):
                    search = portfolio.best_of_size(point, unlimited)
                    self._turn(point, f"searching plans with k = {point.k}", search, scale * TURN)
                if point.closed:
                    self._searches.pop(point, None)
            self._look_further()
            scale *= 2
        if unlimited.bound == np.inf:
            self._reasons[unlimited] = self._reasons[self._points[0]] = why_infeasible(self._engine)

    def finish(self) -> None:
        finishing, points = Finishing(self._engine), self._points[: self._size()]
        for point in points:
            finishing.lower_mean(point, point.k, part=1 / len(points))
        if any(point.decisions is not None for point in points):
            finishing.compare(points[-1], self._unlimited)

    def outcome(self, status: Status) -> Callable[[], Frontier]:
        unlimited, reporter = self._unlimited, self._reporter
        self._share(min(self._size(), len(self._points) + 1))
        points = self._points[: self._size()]
        # What kept a search from its proof no longer matters if another has closed its gap.
        reasons = [
            None if r.closed and r.bound < np.inf else self._reasons.get(r)
            for r in (*points, unlimited)
        ]
        writers = [
            reporter.best_plan(p, unlimited, p.k, status, r)
            for p, r in zip(points, reasons, strict=False)
        ]
        complete, seconds = unlimited.closed and len(points) == self._size(), reporter.clock.seconds

        def write() -> Frontier:
            results = [write() for write in writers]
            unproven = [r for r in results if r.status not in ("optimal", "infeasible")]
            ending = results[-1].status if complete and not unproven else status
            message = reasons[-1] or next(
                (r.message for r in unproven if status == "feasible"), None
            )
            return Frontier(ending, results, results[-1].two_stage_value, seconds, message)

        return write
