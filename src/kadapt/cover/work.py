"""Sharing effort between searches without reading the clock, so that runs repeat exactly.

Work is estimated from counts, in units of about a nanosecond. A search is a generator that yields
None after each short step, yields a plan when it finds one, and ends when it has a proof.
"""

from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

from kadapt.model.arrays import Floats

MILLISECOND = 1_000_000
#: A handful of NumPy calls.
STEP = 40_000
_FADING = 1000 * MILLISECOND

Search = Generator[Floats | None, None, Any]
T = TypeVar("T")
#: Part of a search: it pauses like one, and returns a value.
Steps = Generator[None, None, T]


class Meter:
    """The work done so far by the running search, those that it started included."""

    spent = 0.0


@dataclass(eq=False)
class Task:
    """A search that gets work in proportion to its share.

    A search that `fades` is a helper that pays early or not at all: its share shrinks with use.
    """

    search: Search
    share: float
    turn: float
    fades: bool
    spent: float
    worn: float = 0.0
    done: bool = False


class Schedule:
    """Interleaves searches: the one that is furthest behind its share goes next."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._now = 0.0
        self.tasks: list[Task] = []

    def add(
        self, search: Search, share: float = 1.0, delay: float = 0.0, *, fades: bool = False
    ) -> Task:
        """Add a search, to begin when a search of share 1 has done `delay` more work."""
        self.tasks.append(Task(search, share, self._now + delay, fades, self._meter.spent))
        return self.tasks[-1]

    def step(self) -> tuple[Task, Floats | None]:
        """Advance one search. Returns it, marked done if it ended, and the plan that it yielded."""
        task = min(self.tasks, key=lambda task: task.turn)
        self._now, outer, plan = task.turn, self._meter.spent, None
        self._meter.spent = task.spent + STEP / 8
        try:
            plan = next(task.search)
        except StopIteration:
            task.done = True
            self.tasks.remove(task)
        finally:
            used = self._meter.spent - task.spent
            task.spent += used
            task.worn += used * task.fades
            task.turn += used / task.share * (1 + task.worn / _FADING) ** 0.5
            self._meter.spent = outer + used
        return task, plan

    def race(self) -> Search:
        """Run all searches until the first one has a proof."""
        while True:
            task, plan = self.step()
            if task.done:
                return
            yield plan
