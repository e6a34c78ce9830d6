"""The options of one run, and its progress reports."""

import logging
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Literal, TypedDict

from kadapt.backends.clock import Clock
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.results.plan import Plan
from kadapt.results.result import Frontier, Result

logger = logging.getLogger("kadapt")
#: Seconds of silence after which the last report is given again.
_HEARTBEAT = 2.0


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
        progress: Called with a `Progress` at each change, and at least every few seconds.
        executor: Runs the independent work in place of threads.
        start: A plan or result to continue from. It is checked first.
        without: The name of a search to switch off, or several names.
        objective: On a table, the name of what a plan is judged by. The default is `worst`.
        outliers: How many scenarios may be left out, or what share of the weight, as in "5%".
        margin: Move each column by this many standard deviations in the direction that hurts.
        holdout: Fit on the first rows, and judge on this share of the last, as in "25%".
    """

    time_limit: float | None
    threads: int | None
    seed: int
    tolerance: float | None
    solver: str
    progress: Callable[[Progress], None] | None
    executor: Executor | None
    start: Plan | Result | None
    without: str | Iterable[str] | None
    objective: str | None
    outliers: int | str | None
    margin: float | None
    holdout: str | None


def _names(given: object) -> frozenset[str]:
    """Return the names in the option `without`. The portfolio checks that it knows them."""
    if given is None:
        return frozenset()
    if isinstance(given, str):
        given = [given]
    if not isinstance(given, Iterable):
        raise InputError(f"without is {given!r:.40}; give the name of a search, or a list of them.")
    return frozenset(str(name).strip().lower().replace("_", "-") for name in given)


class Run:
    """Checked `Options` with a running clock."""

    def __init__(self, options: Options | None = None) -> None:
        options = options or {}
        unknown = options.keys() - Options.__annotations__.keys()
        if unknown:
            name = min(unknown)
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
        self.without = _names(options.get("without"))
        self.criterion = Criterion.of(options)
        self.progress = options.get("progress")
        self._thread, self._latest = threading.get_ident(), Progress("starting", 0.0)
        self._notices: list[str] = []
        if self.progress:
            self.clock.tick = self._tick

    def announce(self, phase: str) -> None:
        """Report from any thread. The user's callback gets it on the thread that began the run."""
        self._notices.append(phase)
        self.clock.tick()

    def _tick(self) -> None:
        if self.progress is None or threading.get_ident() != self._thread:
            return
        while self._notices:
            self.report(self._notices.pop(0))
        if (seconds := self.clock.seconds) > self._latest.seconds + _HEARTBEAT:
            self._latest = replace(self._latest, seconds=seconds, result=None)
            self.progress(self._latest)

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
            self._latest = Progress(phase, self.clock.seconds, quantity, lower, upper, result)
            self.progress(self._latest)
