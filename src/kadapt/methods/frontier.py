"""opt(1), opt(2), … up to the two-stage value."""

from collections.abc import Callable
from typing import Unpack

import numpy as np

from kadapt.methods.conduct import Engine, Method, checked_count, conduct
from kadapt.methods.finishing import Finishing
from kadapt.methods.infeasibility import why_infeasible
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.results.outcome import Status
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Options
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.events import Search
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.records import Incumbent
from kadapt.search.sizes import trimmed_two_stage
from kadapt.search.subplans import Subplans

#: While v* is open, at most this many points up to `max_k` take part in the first round.
_FIRST_HORIZON = 12
#: Without `max_k` this many do, and each later round adds points until this many are undecided.
_OPEN_POINTS = 6
#: The work of each k in the first round. Each later round doubles it.
_TURN = 150 * MILLISECOND
#: v* gets more, since it says how many points there are. On a large model it is too far for that.
_TWO_STAGE_TURN = 600 * MILLISECOND
#: The most seconds for passing down the last plans.
_LAST_SHARING = 0.5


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


class _Frontier(Method[Frontier]):
    """Works on one record of the shared state after another, in rounds."""

    def __init__(self, engine: Engine, max_k: int | None) -> None:
        self._engine = engine
        self._state = engine.state
        self._unlimited = engine.state.unlimited
        self._max_k = engine.state.scenarios.useful(max_k or UNLIMITED)
        #: How many points take turns while v* is open, and so does not say where the frontier ends.
        self._horizon = min(max_k or _OPEN_POINTS, _FIRST_HORIZON)
        self._points: list[Incumbent] = []
        self._searches: dict[Incumbent, Search] = {}
        self._subplans = Subplans(engine.state)
        #: For each record whose search has ended, why it may lack a proof.
        self._ended: dict[Incumbent, str | None] = {}

    def _extend(self, size: int) -> None:
        """Have a point for each k up to this size."""
        self._points += map(self._state.incumbent, range(len(self._points) + 1, size + 1))

    def _share(self, *, by_swaps: bool = False) -> None:
        """Give each point the best part of every larger plan, and perhaps of the whole pool."""
        points = self._points[: self._size()]
        with self._state.resources.meter.billing(self._state.resources.statistics.start("sharing")):
            if by_swaps:
                self._subplans.choose_from_pool(points)
            self._subplans.pass_down([*points, self._unlimited])

    def _size(self) -> int:
        """How many points there are as far as we know: up to the first that reaches v*."""
        unlimited = self._unlimited
        size = 1 if unlimited.decisions is None else len(unlimited.decisions)
        if unlimited.closed:
            reach = unlimited.cost + self._state.oracle.tolerances.tie(unlimited.cost)
            size = min([size, *(point.k for point in self._points if point.cost <= reach < np.inf)])
        else:
            size = max(size, self._horizon, len(self._points))
        return min(size, self._max_k)

    def _look_further(self) -> None:
        """After a round, add points in place of those that are decided."""
        if self._unlimited in self._ended:  # No search is left that could end the frontier.
            return
        undecided = sum(map(self._is_open, self._points))
        self._horizon = max(self._horizon, len(self._points) + max(_OPEN_POINTS - undecided, 0))

    def _is_open(self, record: Incumbent) -> bool:
        return record not in self._ended and (record is self._unlimited or not record.closed)

    def _turn(self, record: Incumbent, work: float) -> None:
        """Work on one record. Its first turn starts its search, and later ones resume that."""
        state, reporter = self._state, self._engine.reporter
        if record is self._unlimited:
            phase = "finding the two-stage value"
            search = self._searches.get(record) or trimmed_two_stage(state)
        else:
            phase = f"searching plans with k = {record.k}"
            search = self._searches.get(record) or run(Minimize(state, record.k))
        self._searches[record] = search
        reporter.progress(phase, record)
        before = record.cost
        until = state.resources.meter.spent + work
        try:
            while state.resources.meter.spent < until:
                costs = [point.cost for point in self._points]
                next(search)
                if costs != [point.cost for point in self._points]:
                    self._share()
        except StopIteration as end:
            self._ended[record] = end.value.reason if isinstance(end.value, Undecided) else None
        self._share(by_swaps=True)
        if record.cost < before and record is not self._unlimited:
            reporter.progress(phase, record, self.outcome("feasible"))

    def run(self) -> None:
        """Give each open k a turn, in rounds, until all are decided."""
        state, unlimited, start = self._state, self._unlimited, self._engine.start
        if start is not None:
            state.incumbent(min(len(start), self._max_k))  # This record keeps it for its point.
            state.offer(start)
            self._extend(min(len(start), self._max_k))
            self._share()
        scale = 1.0
        try:
            while any(map(self._is_open, [unlimited, *self._points[: self._size()]])):
                self._round(scale)
                self._look_further()
                scale *= 2
        finally:
            for search in self._searches.values():
                search.close()
        if unlimited.bound == np.inf:
            self._ended[unlimited] = self._ended[self._points[0]] = why_infeasible(self._engine)

    def _round(self, scale: float) -> None:
        if self._is_open(self._unlimited):
            to_the_end = self._state.oracle.two_stage_is_cheap
            turn = _TURN if self._state.scenarios.is_large else _TWO_STAGE_TURN
            self._turn(self._unlimited, np.inf if to_the_end else scale * turn)
        if self._size() > len(self._points):
            self._extend(self._size())
            self._subplans.forget()
            self._share()
        for point in list(self._points):
            if point.k > self._size():
                break
            if self._is_open(point):
                self._turn(point, scale * _TURN)
            if point.closed and point in self._searches:
                self._searches.pop(point).close()

    def finish(self) -> None:
        finishing = Finishing(self._engine)
        points = self._points[: self._size()]
        for point in points:
            finishing.lower_mean(point, point.k, part=1 / len(points))
        if any(point.decisions is not None for point in points):
            finishing.compare(points[-1])

    def conclude(self) -> None:
        """Pass down the plans that came last, even if the time is up."""
        with self._state.resources.clock.overtime(_LAST_SHARING):
            self._share()

    def outcome(self, status: Status) -> Callable[[], Frontier]:
        unlimited, reporter = self._unlimited, self._engine.reporter
        self._extend(min(self._size(), len(self._points) + 1))
        points = self._points[: self._size()]
        writers = [reporter.best_plan(p, p.k, status, self._reason(p)) for p in points]
        is_complete = unlimited.closed and len(points) == self._size()
        reason = self._reason(unlimited)
        seconds = reporter.clock.seconds

        def write() -> Frontier:
            results = [write() for write in writers]
            unproven = [r for r in results if r.status not in ("optimal", "infeasible")]
            ending = results[-1].status if is_complete and not unproven else status
            message = reason
            if message is None and unproven and status == "feasible":
                message = unproven[0].message
            return Frontier(ending, results, results[-1].two_stage_value, seconds, message)

        return write

    def _reason(self, record: Incumbent) -> str | None:
        """What kept a search from its proof no longer matters if another has closed its gap."""
        return None if record.closed and record.bound < np.inf else self._ended.get(record)
