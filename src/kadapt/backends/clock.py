"""When to stop: at the time limit, or at Ctrl-C."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal


class Stopped(Exception):
    """Unwinds a search whose time is up. Methods catch it and return their best plan."""


class Clock:
    """Knows when to stop. A copy sent to another process keeps the time that was left."""

    def __init__(self, limit: float | None = None) -> None:
        self.started = time.monotonic()
        self.limit = float("inf") if limit is None else limit
        self.interrupted = False
        self._whole: Clock | None = None
        #: The work of MILPs so far, in about milliseconds, as a back end counts it while it solves.
        self.headway = 0.0
        #: Called often, by whichever thread looks at the clock.
        self.tick: Callable[[], None] = lambda: None

    def part(self) -> "Clock":
        """Return a clock that stops with this one, and can be interrupted alone."""
        part = Clock()
        part._whole = self
        return part

    def __reduce__(self) -> tuple[type, tuple[float]]:
        return Clock, (self.left,)

    @property
    def seconds(self) -> float:
        """Time since the start."""
        return time.monotonic() - self.started

    @property
    def left(self) -> float:
        """Seconds until the limit; 0 after Ctrl-C."""
        if self.interrupted:
            return 0.0
        return self._whole.left if self._whole else max(0.0, self.limit - self.seconds)

    @property
    def expired(self) -> bool:
        """Whether it is time to stop."""
        if self._whole:
            return self.interrupted or self._whole.expired
        return self.interrupted or self.seconds >= self.limit

    @property
    def reason(self) -> Literal["interrupted", "time_limit"]:
        """The status of a run that this clock stopped."""
        return "interrupted" if self.interrupted else "time_limit"

    def check(self) -> None:
        """Raise `Stopped` if it is time to stop."""
        self.tick()
        if self.left <= 0:
            raise Stopped

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Keep the time spent in this block from counting against the limit."""
        limit, since, self.limit = self.limit, self.seconds, float("inf")
        try:
            yield
        finally:
            self.limit = limit + self.seconds - since

    @contextmanager
    def stopping_at(self, seconds: float) -> Iterator[list[bool]]:
        """End this block early, and go on after it. The list is not empty if that happened."""
        limit, stopped = self.limit, list[bool]()
        self.limit = sooner = min(limit, seconds)
        try:
            yield stopped
        except Stopped:
            stopped.append(True)
        finally:  # Pauses within the block have moved the limit.
            self.limit = limit + (self.limit - sooner if sooner < float("inf") else 0.0)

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
