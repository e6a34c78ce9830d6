"""What a search is, and what it reports.

A search is a generator. After each short step it yields an *event*: a plan, a bound, or None. At
its end it returns a verdict: a bound if it has decided its node, and `Undecided` if it gives up.
"""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.statistics import Tally
from kadapt.runtime.work import Meter

E = TypeVar("E")
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Scope:
    """The plans that a bound is about: those within a box, judged on one set of scenarios."""

    scenarios: object
    box: Floats

    def covers(self, other: "Scope") -> bool:
        """Whether a bound with this scope holds in the other scope too."""
        if self.scenarios is not other.scenarios:
            return False
        if self.box is other.box:
            return True
        return bool((self.box[0] <= other.box[0]).all() and (self.box[1] >= other.box[1]).all())


@dataclass(frozen=True)
class Bound:
    """A proof that within the scope, no plan of at most k policies has a loss below the target.

    An infinite target says that no such plan is feasible. If a `witness` is given, these scenarios
    alone are enough for the proof.
    """

    target: float
    k: int
    scope: Scope
    witness: tuple[int, ...] = field(default=(), compare=False)

    def reaches(self, target: float, k: int) -> bool:
        """Whether it rules out this target for this many policies."""
        return self.target >= target and self.k >= k


@dataclass(frozen=True)
class Candidate:
    """A plan that may or may not be good, with one row of decisions for each policy.

    The shared state evaluates it, unless `worst` gives its evaluation on the node's scenarios.
    A search that has checked its plan against the goal yields `Found` instead.
    """

    decisions: Floats
    worst: Worst | None = None


Event = Found | Candidate | Bound | None
Search = Generator[Event, None, Bound | Undecided]
#: Part of a search: it reports like one, and returns a value.
Reporting = Generator[Event, None, T]


def until(search: Generator[E, None, T], done: Callable[[], bool]) -> Generator[E, None, T | None]:
    """Pass a search on until `done`. Returns its verdict, or None if it was cut short."""
    with closing(search):
        try:
            while not done():
                yield next(search)
        except StopIteration as end:
            verdict: T = end.value
            return verdict
    return None


def for_a_while(
    search: Generator[E, None, T], meter: Meter, work: float
) -> Generator[E, None, T | None]:
    """As `until`, but the search is cut short once it has done this much work."""
    limit = meter.spent + work
    return (yield from until(search, lambda: meter.spent > limit))


def relay(search: Generator[Any, None, T], convert: Callable[[Any], E]) -> Generator[E, None, T]:
    """Run a search, yield what `convert` makes of each event, and return its verdict."""
    with closing(search):
        while True:
            try:
                event = next(search)
            except StopIteration as end:
                verdict: T = end.value
                return verdict
            yield convert(event)


def silently(search: Generator[Any, None, T]) -> Generator[None, None, T]:
    """Run a search and pause when it does, but report nothing."""
    return relay(search, lambda event: None)


def billed(steps: Generator[E, None, T], meter: Meter, tally: Tally) -> Generator[E, None, T]:
    """Run these steps, and enter their work in this tally."""
    with closing(steps):
        while True:
            try:
                with meter.billing(tally):
                    event = next(steps)
            except StopIteration as end:
                value: T = end.value
                return value
            yield event
