"""Searches that pause, and how several of them share their effort.

A search is a generator. After each short step it yields None, a plan that meets its goal, or a
refutation of a weaker claim than the goal. It returns its verdict on the goal itself.
"""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found, Refuted, Undecided
from kadapt.runtime.timeline import Alarm
from kadapt.runtime.work import MILLISECOND, Meter, Steps

T = TypeVar("T")
News = Found | Refuted | None
Search = Generator[News, None, Refuted | Undecided]
#: Returns the best plan so far, near which a search looks first.
Guide = Callable[[], Floats | None]
#: A fading share has halved after three times this much work.
_FADING = 1000 * MILLISECOND
#: A stalling share is also allowed this part of the whole run's work, and so many times the work
#: that its last success took.
_PATIENT, _HOPE = 0.03, 2.5


@dataclass
class Goal:
    """Serve every scenario at a loss of at most `target` with at most `k` policies.

    While a search is paused its caller may lower either, and after a plan it must, or else stop.
    So whatever was refuted stays refuted.

    Attributes:
        enough: The size below which a smaller plan is of no use; None if the size is not sought.
        hopeful: Whether a plan will do if no point that it misses is easy to find.
        floor: The bound that is known already. It only steers the shares of the work.
    """

    target: float
    k: int
    enough: int | None = None
    hopeful: bool = False
    floor: float = -np.inf

    def refuted(self) -> Refuted:
        """Return the verdict of a search that has ruled out every plan."""
        return Refuted(self.target, self.k)

    def is_refuted_by(self, proof: Refuted) -> bool:
        """Whether a proof about the same box reaches this far."""
        return proof.target >= self.target and proof.k >= self.k


class Share(NamedTuple):
    """A search gets work in proportion to `weight`, once a search of weight 1 has done `delay`.

    One that `fades` pays early or not at all, so its weight shrinks with use. One that `stalls`
    loses its weight quickly after that much work without success.
    """

    weight: float = 1.0
    delay: float = 0.0
    fades: bool = False
    stalls: float = 0.0

    def burden(self, spent: float, faded: float, now: float) -> float:
        """Return how far a unit of work sets a search back. `faded` came after its last success."""
        if self.stalls:
            return (
                1 + faded / (self.stalls + _PATIENT * now + _HOPE * (spent - faded))
            ) ** 2 / self.weight
        return float((1 + self.fades * faded / _FADING) ** 0.5 / self.weight)


@dataclass(eq=False)
class Task:
    """A running search, with its `verdict` once it has ended. Clearing `faded` renews its share."""

    search: Search
    share: Share
    turn: float
    spent: float
    own: float = 0.0
    faded: float = 0.0
    wake: tuple[Alarm, ...] = ()
    verdict: Refuted | Undecided | None = None


class Schedule:
    """Interleaves searches: of those that do not wait, the furthest behind its share goes next.

    Work on a core that would have been idle does not count against a share.
    """

    def __init__(self, meter: Meter) -> None:
        self._meter, self._now = meter, 0.0
        self.tasks: list[Task] = []

    def add(self, search: Search, share: Share = Share()) -> Task:  # noqa: B008
        """Add a search."""
        self.tasks.append(Task(search, share, self._now + share.delay, self._meter.spent))
        return self.tasks[-1]

    def step(self) -> tuple[Task, News]:
        """Advance one search, and return it with what it yielded."""
        meter = self._meter
        tasks = sorted(self.tasks, key=lambda task: task.turn)
        tasks = [task for task in tasks if task.turn < np.inf] or tasks

        def ready() -> Task | None:
            due = np.inf
            for task in tasks:
                if not task.wake or any(alarm.rung(meter.now) for alarm in task.wake):
                    return task if task.turn <= due or not meter.full else None
                # Its jobs' work is not in its turn yet.
                work = sum((meter.now - job.since) * job.cores / job.lag for job in task.wake)
                if any(job.cores for job in task.wake):
                    due = min(due, task.turn + work / task.share.weight)
            return None

        meter.wait_until(ready)
        task, news = ready(), None
        assert task is not None
        self._now, outer, spare, burden = tasks[0].turn, meter.spent, meter.spare, meter.burden
        own = task.share.burden(task.own, task.faded, meter.now)
        meter.spent, meter.wake, meter.burden = task.spent, (), burden * own
        meter.count(1 / 8)
        try:
            news = next(task.search)
        except StopIteration as end:
            task.verdict = end.value
            self.tasks.remove(task)
        finally:
            used = meter.spent - task.spent
            task.spent += used
            task.own, task.faded = task.own + used, task.faded + used
            task.turn += (used - meter.spare + spare) * own
            meter.spent, meter.burden, task.wake = outer + used, burden, meter.wake
            if meter.wake:
                waits = [t.wake for t in self.tasks if t.turn < np.inf]
                meter.wake = sum(waits, ()) if all(waits) else ()
        return task, news

    def finish(self, steps: Generator[Any, None, T], done: Callable[[], bool] = bool) -> T | None:
        """Run `steps` beside the other searches, and return its value; or None once `done`."""
        values: list[T] = []

        def search() -> Search:
            values.append((yield from steps))
            return Undecided()

        task = self.add(search())
        while not (values or done()):
            self.step()
        self.drop(task)
        return values[0] if values else None

    def sleep(self, work: float) -> Search:
        """Return a search that does nothing, and ends once the others have done this much."""
        yield from self._meter.idle(work)
        return Undecided()

    def reshare(self, task: Task, share: Share) -> None:
        """Change a search's share. With a larger one, it no longer waits for its old turn."""
        if share.weight > task.share.weight:
            task.turn = min(task.turn, self._now + (task.turn - self._now) * task.share.weight)
        task.share = share

    def drop(self, task: Task) -> None:
        """End a search, if it is still running."""
        if task in self.tasks:
            self.tasks.remove(task)
            task.search.close()

    def close(self) -> None:
        """End all searches. Left to the garbage collector, their jobs would end at any time."""
        for task in list(self.tasks):
            self.drop(task)

    def race(self) -> Search:
        """Run searches with one goal until the first has a verdict."""
        with closing(self):
            while True:
                task, news = self.step()
                if task.verdict:
                    return task.verdict
                yield news


def follow(search: Search, react: Callable[[News], object]) -> Steps[Refuted | Undecided | None]:
    """Run a search, calling `react` after each pause. Returns None once that returns True."""
    while True:
        try:
            news = next(search)
        except StopIteration as end:
            verdict: Refuted | Undecided = end.value
            return verdict
        if react(news) is True:
            return None
        yield None
        if react(None) is True:  # Others may have changed things meanwhile.
            return None


def until(search: Generator[T, None, Any], done: Callable[[], bool]) -> Generator[T, None, Any]:
    """Pass a search on while `done` is false. Returns its verdict, or None if it was cut short."""
    try:
        while not done():
            yield next(search)
    except StopIteration as end:
        return end.value
    return None


def plans_only(search: Search) -> Search:
    """Pass on a search of a smaller box, whose refutations on the way say nothing of the rest."""
    try:
        while True:
            yield news if isinstance(news := next(search), Found) else None
    except StopIteration as end:
        verdict: Refuted | Undecided = end.value
        return verdict
