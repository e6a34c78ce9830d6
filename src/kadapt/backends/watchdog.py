"""Solvers run on a thread of ours while the caller's thread watches the clock.

A solver may ignore its time limit and never return. The caller then leaves that thread behind and
goes on with what it has. The same arrangement keeps HiGHS, which fixes its settings per thread,
from changing anything for the caller's own solves.
"""

import atexit
import ctypes
import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

from kadapt.backends.clock import Clock, Stopped

T = TypeVar("T")

#: Seconds that a solver gets, after the clock has stopped, to hand in what it found.
_GRACE = 0.25
#: Seconds between looks at the clock.
_POLL = 0.05
#: Seconds after which a thread without work ends.
_IDLE = 0.1

logger = logging.getLogger("kadapt")
_local = threading.local()
_left_behind: list[threading.Thread] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: vars(_local).clear())


class _Abandoned(BaseException):
    """Ends a thread that nobody waits for. No `except` clause of a search may catch it."""


class _Outcome(NamedTuple):
    value: Any
    error: BaseException | None

    @classmethod
    def of(cls, function: Callable[[], Any]) -> "_Outcome":
        try:
            return cls(function(), None)
        except BaseException as error:
            return cls(None, error)

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value


class _SolverThread(threading.Thread):
    """Takes functions from `inbox`, and puts outcomes and calls for its caller in `outbox`."""

    def __init__(self) -> None:
        super().__init__(name="kadapt-solver", daemon=True)
        self.inbox: SimpleQueue[Any] = SimpleQueue()
        self.outbox: SimpleQueue[Any] = SimpleQueue()
        self.caller = threading.current_thread()
        self.lock = threading.Lock()
        self.solving = self.ending = False

    def run(self) -> None:
        _local.watched = self
        while not self.ending:
            try:
                work = self.inbox.get(timeout=_IDLE)
            except Empty:
                with self.lock:
                    self.ending |= self.inbox.empty()
            else:
                outcome = _Outcome.of(work)
                del work  # It may hold a solver, and so a licence.
                self.outbox.put(outcome)
                del outcome

    def accept(self, work: Callable[[], Any]) -> bool:
        with self.lock:
            if not self.ending:
                self.inbox.put(work)
            return not self.ending

    def wait(self, clock: Clock) -> _Outcome:
        deadline = None
        while True:
            try:
                message = self.outbox.get(timeout=_POLL)
            except Empty:
                clock.tick()
                if not clock.expired:
                    deadline = None  # A first compile extends the limit.
                    continue
                deadline = deadline or time.monotonic() + _GRACE - _POLL
                # Only inside a solver is the search at rest, so that its state can be read.
                with self.lock:
                    stuck = self.solving and time.monotonic() >= deadline
                    self.ending |= stuck
                if stuck:
                    logger.info("A solver did not stop in time, and is left to its thread.")
                    raise Stopped from None
            else:
                if isinstance(message, _Outcome):
                    return message
                self.inbox.put(_Outcome.of(message))


def watched(work: Callable[[], T], clock: Clock) -> T:
    """Return `work()`, computed on a solver thread.

    Raises `Stopped` if the clock has stopped and the work is stuck in `solver_call`. The work then
    never goes on, so whatever it had stored may be read.
    """
    if hasattr(_local, "watched"):
        return work()
    thread = vars(_local).pop("spare", None)
    if thread is None or not thread.accept(work):
        thread = _SolverThread()
        thread.accept(work)
        thread.start()
    try:
        outcome = thread.wait(clock)
    except BaseException as error:
        clock.interrupted |= not isinstance(error, Stopped)
        thread.ending = True
        thread.inbox.put(_Outcome(None, _Abandoned()))
        _left_behind.append(thread)
        raise
    _local.spare = thread
    result: T = outcome.unwrap()
    return result


def solver_call(solve: Callable[[], T], clock: Clock) -> T:
    """Return `solve()`, which enters a solver and may never come back; see `watched`."""
    thread = getattr(_local, "watched", None)
    if thread is None:
        return watched(partial(solver_call, solve, clock), clock)
    thread.solving = True
    try:
        return solve()
    finally:
        with thread.lock:
            thread.solving = False
        if thread.ending:
            raise _Abandoned


def on_calling_thread(function: Callable[..., T], *arguments: Any) -> T:
    """Call a user's function on the thread that is waiting in `watched`."""
    thread = getattr(_local, "watched", None)
    if thread is None:
        return function(*arguments)
    if thread.ending:
        raise _Abandoned
    thread.outbox.put(partial(function, *arguments))
    result: T = thread.inbox.get().unwrap()
    return result


def calling_thread() -> threading.Thread:
    """Return the thread that is waiting in `watched` for this one, or else this one."""
    thread: _SolverThread | None = getattr(_local, "watched", None)
    return threading.current_thread() if thread is None else thread.caller


def solver_is_stuck() -> bool:
    """Whether a thread that was left behind is still running."""
    _left_behind[:] = [thread for thread in _left_behind if thread.is_alive()]
    return bool(_left_behind)


@atexit.register
def _before_exit() -> None:
    """Keep a solver that wakes up while Python shuts down from aborting the process.

    Python ends such a thread by unwinding it, which C++ answers with `std::terminate`. Here that is
    made to put the thread to sleep instead, as Python itself does from 3.14 on.
    """
    if solver_is_stuck():
        with suppress(OSError, AttributeError):
            set_terminate = ctypes.CDLL("libstdc++.so.6")._ZSt13set_terminatePFvvE
            set_terminate(ctypes.CDLL(None).pause)
