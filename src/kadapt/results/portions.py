"""Working through the rows of a table until the clock stops."""

from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from kadapt.backends.clock import Clock, Stopped
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError

T = TypeVar("T")

#: Portions double from the first size to the largest. The one that the clock stops in is lost.
_FIRST = 8
_LARGEST = 4096


def clock_for(time_limit: Any) -> Clock:
    """Return a running clock for the argument `time_limit`."""
    if time_limit is not None and not (isinstance(time_limit, Real) and float(time_limit) >= 0):
        raise InputError(
            f"The time limit is {time_limit!r:.40}; give a number of seconds, 0 or more."
        )
    return Clock(None if time_limit is None else float(time_limit))


def in_portions(evaluate: Callable[[Floats], T], points: Floats, clock: Clock) -> list[T]:
    """Return `evaluate` of consecutive portions of the points, as many as end in time."""
    size = _FIRST if clock.left < np.inf else len(points)
    answers: list[T] = []
    start = 0
    with suppress(Stopped):
        while start < len(points):
            clock.check()
            answers.append(evaluate(points[start : start + size]))
            start += size
            size = min(2 * size, _LARGEST)
    return answers
