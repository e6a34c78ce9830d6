"""When to stop: at the time limit, or at a signal such as Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal


class Stopped(Exception):
    """Unwinds a search whose time is up. Methods catch it and return their best plan."""


class Clock:
    """Knows when to stop. A copy sent to another process keeps the time that was left."""

    def __init__(self, limit: float | None = None) -> None:
        self.started = time.monotonic()
        self.limit = float("inf") if limit is None else limit
        self.interrupted = False
        self._whole: Clock | None = None
        self._overtime_ends, self._interrupted_before = 0.0, False
        #: The work of MILPs so far, in about milliseconds, as a back end counts it while it solves.
        self.headway = 0.0
        #: Called between the steps of a solve, on the solver's thread. It may hold that thread.
        self.pause: Callable[[], None] = lambda: None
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
    def _in_overtime(self) -> bool:
        return self._overtime_ends > 0 and self.interrupted == self._interrupted_before

    @property
    def left(self) -> float:
        """Seconds until the limit; 0 after Ctrl-C."""
        if self._in_overtime:
            return max(0.0, self._overtime_ends - self.seconds)
        if self.interrupted:
            return 0.0
        return self._whole.left if self._whole else max(0.0, self.limit - self.seconds)

    @property
    def expired(self) -> bool:
        """Whether it is time to stop."""
        if self._in_overtime:
            return self.seconds >= self._overtime_ends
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
    def overtime(self, seconds: float) -> Iterator[None]:
        """Give this block so many seconds, though the clock has stopped, and go on after it.

        A Ctrl-C that comes meanwhile ends it.
        """
        self._interrupted_before = self.interrupted
        self._overtime_ends = self.seconds + seconds
        try:
            with suppress(Stopped):
                yield
        finally:
            self._overtime_ends = 0.0

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into an orderly stop; a second raises KeyboardInterrupt.

        Any other signal that is set to raise KeyboardInterrupt stops the clock too. It may come
        twice, as from `timeout`, and is no more urgent for that.
        """

        def stop(number: int) -> None:
            if self.interrupted and number == signal.SIGINT:
                raise KeyboardInterrupt
            self.interrupted = True

        with _replacing(signal.default_int_handler, stop, signal.valid_signals()):
            yield

    @contextmanager
    def postponing_termination(self) -> Iterator[None]:
        """Where SIGTERM would end the process at once, stop the clock and end it after this block.

        The block can thus clean up, and whoever sent the signal still sees the process end by it.
        """
        received: list[int] = []

        def stop(number: int) -> None:
            received.append(number)
            self.interrupted = True

        try:
            with _replacing(signal.SIG_DFL, stop, [signal.SIGTERM]):
                yield
        finally:
            if received:
                signal.raise_signal(signal.SIGTERM)


@contextmanager
def _replacing(usual: Any, react: Callable[[int], None], among: Iterable[int]) -> Iterator[None]:
    """Meanwhile, `react` to those signals that have the `usual` handler, if this thread may."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = [number for number in among if signal.getsignal(number) is usual]
    process = os.getpid()

    def handle(number: int, _: object) -> None:
        if os.getpid() == process:
            react(number)
        else:  # A forked worker has inherited this handler, and never leaves the block.
            signal.signal(number, usual)
            signal.raise_signal(number)

    try:
        for number in numbers:
            signal.signal(number, handle)
        yield
    finally:
        for number in numbers:
            signal.signal(number, usual)
