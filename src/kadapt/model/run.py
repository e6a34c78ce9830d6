"""The options of one run, its clock, and its progress reports."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Literal, TypedDict

from kadapt.model.errors import InputError
from kadapt.model.plan import Plan
from kadapt.model.result import Frontier, Result

logger = logging.getLogger("kadapt")


@dataclass(frozen=True)
class Progress:
    """One report of a running method.

    Attributes:
        phase: What the method is doing, in words.
        seconds: Time since the start.
        quantity: What `lower` and `upper` enclose: `k`, or a `value` in the model's units.
        lower: The lower end of the current interval, if known.
        upper: Its upper end, if known.
        result: When the plan has just improved, a function that returns the result so far.
    """

    phase: str
    seconds: float
    quantity: Literal["k", "value"] = "value"
    lower: float | None = None
    upper: float | None = None
    result: Callable[[], Result | Frontier] | None = field(default=None, repr=False)


class Options(TypedDict, total=False):
    """The keyword arguments that every method takes.

    Attributes:
        time_limit: Seconds after which the best plan so far is returned.
        threads: How many pieces of work run at once; by default the number of cores, up to 8.
        seed: The same seed and threads give the same answer when no limit is hit.
        tolerance: The relative gap that counts as optimal.
        solver: `highs` (the default), `scip` or `gurobi`.
        progress: Called with a `Progress` now and then.
        executor: Runs the independent work in place of threads.
        start: A plan or result to continue from. It is checked first.
    """

    time_limit: float | None
    threads: int | None
    seed: int
    tolerance: float | None
    solver: str
    progress: Callable[[Progress], None] | None
    executor: Executor | None
    start: Plan | Result | None


class Stopped(Exception):
    """Unwinds a search whose time is up. Methods catch it and return their best plan."""


class Clock:
    """Knows when to stop. A copy sent to another process keeps the time that was left."""

    def __init__(self, limit: float | None = None) -> None:
        self.started = time.monotonic()
        self.limit = float("inf") if limit is None else limit
        self.interrupted = False

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Clock, (self.left,)

    @property
    def seconds(self) -> float:
        """Time since the start."""
        return time.monotonic() - self.started

    @property
    def left(self) -> float:
        """Seconds until the limit; 0 after Ctrl-C."""
        return 0.0 if self.interrupted else max(0.0, self.limit - self.seconds)

    @property
    def expired(self) -> bool:
        """Whether it is time to stop."""
        return self.interrupted or self.seconds >= self.limit

    @property
    def reason(self) -> Literal["interrupted", "time_limit"]:
        """The status of a run that this clock stopped."""
        return "interrupted" if self.interrupted else "time_limit"

    def check(self) -> None:
        """Raise `Stopped` if it is time to stop."""
        if self.left <= 0:
            raise Stopped

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into an orderly stop; a second raises KeyboardInterrupt."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class Run:
    """Checked `Options` with a running clock."""

    def __init__(self, options: Options | None = None) -> None:
        options = options or {}
        for name in options.keys() - Options.__annotations__.keys():
            raise TypeError(f"Unknown option {name!r}; use {', '.join(Options.__annotations__)}.")
        for name, kind, low, high, remedy in (
            ("time_limit", Real, 0, float("inf"), "a number of seconds, 0 or more"),
            ("threads", Integral, 1, 4096, "a whole number from 1 to 4096"),
            ("seed", Integral, 0, 2**31 - 1, "a whole number from 0 to 2147483647"),
            ("tolerance", Real, 1e-7, 0.5, "a number from 1e-7 to 0.5"),
        ):
            value = options.get(name)
            if value is not None and not (isinstance(value, kind) and low <= float(value) <= high):
                raise InputError(f"The {name.replace('_', ' ')} is {value!r}; give {remedy}.")
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.clock = Clock(options.get("time_limit"))
        self.threads = int(options.get("threads") or min(cores or 1, 8))
        self.threads_given = options.get("threads") is not None
        self.seed = int(options.get("seed") or 0)
        self.tolerance = options.get("tolerance")
        self.solver = options.get("solver") or "highs"
        self.executor = options.get("executor")
        self.start = options.get("start")
        self.progress = options.get("progress")
        #: Why some solver's answer was no proof. Nothing found after the first is proven.
        self.doubts: list[str] = []

    def report(
        self,
        phase: str,
        quantity: Literal["k", "value"] = "value",
        lower: float | None = None,
        upper: float | None = None,
        result: Callable[[], Result | Frontier] | None = None,
    ) -> None:
        """Log a step and hand it to the user's callback."""
        logger.debug("%s: %s in [%s, %s]", phase, quantity, lower, upper)
        if self.progress:
            self.progress(Progress(phase, self.clock.seconds, quantity, lower, upper, result))
