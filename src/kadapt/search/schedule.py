"""Searches that pause, and how several of them share their effort.

A search is a generator. After each short step it yields None, a plan that meets its goal, or a
refutation of a weaker claim than the goal. It returns its verdict on the goal itself.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from kadapt.model.arrays import Floats
from kadapt.policies.verdicts import Found, Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, STEP, Meter

T = TypeVar("T")
#: Part of a search: it pauses like one, and returns a value.
Steps = Generator[None, None, T]
News = Found | Refuted | None
Search = Generator[News, None, Refuted | Undecided]
#: Returns the best plan so far, near which a search looks first.
Guide = Callable[[], Floats | None]
#: A fading share has halved after three times this much work.
_FADING = 1000 * MILLISECOND


@dataclass
class Goal:
    """Serve every scenario at a loss of at most `target` with at most `k` policies.

    While a search is paused its caller may lower either, and after a plan it must, or else stop.
    So whatever was refuted stays refuted.

    Attributes:
        enough: The size below which a smaller plan is of no use; None if the size is not sought.
        hopeful: Whether a plan will do if no point that it misses is easy to find.
    """

    target: float
    k: int
    enough: int | None = None
    hopeful: bool = False

    def refuted(self) -> Refuted:
        """Return the verdict of a search that has ruled out every plan."""
        return Refuted(self.target, self.k)

    def is_refuted_by(self, proof: Refuted) -> bool:
        """Whether a proof about the same box reaches this far."""
        return proof.target >= self.target and proof.k >= self.k


class Share(NamedTuple):
    """A search gets work in proportion to `weight`, once a search of weight 1 has done `delay`.

    One that `fades` pays early or not at all, so its weight shrinks with use.
    """

    weight: float = 1.0
    delay: float = 0.0
    fades: bool = False


@dataclass(eq=False)
class Task:
    """A running search, with its `verdict` once it has ended. Clearing `faded` renews its share."""

    search: Search
    share: Share
    turn: float
    spent: float
    faded: float = 0.0
    verdict: Refuted | Undecided | None = None


class Schedule:
    """Interleaves searches: the one that is furthest behind its share goes next."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._now = meter, 0.0
        self.tasks: list[Task] = []

    def add(self, search: Search, share: Share = Share()) -> Task:  # noqa: B008
        """Add a search."""
        self.tasks.append(Task(search, share, self._now + share.delay, self._meter.spent))
        return self.tasks[-1]

    def step(self) -> tuple[Task, News]:
        """Advance one search, and return it with what it yielded."""
        task = min(self.tasks, key=lambda task: task.turn)
        self._now, outer, news = task.turn, self._meter.spent, None
        self._meter.spent = task.spent + STEP / 8
        try:
            news = next(task.search)
        except StopIteration as end:
            task.verdict = end.value
            self.tasks.remove(task)
        finally:
            used = self._meter.spent - task.spent
            task.spent += used
            task.faded += used * task.share.fades
            task.turn += used / task.share.weight * (1 + task.faded / _FADING) ** 0.5
            self._meter.spent = outer + used
        return task, news

    def race(self) -> Search:
        """Run searches with one goal until the first has a verdict."""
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


def finish(steps: Generator[object, None, T]) -> T:
    """Run to the end without pausing."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            value: T = end.value
            return value


def until(search: Search, done: Callable[[], bool]) -> Generator[News, None, Any]:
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
