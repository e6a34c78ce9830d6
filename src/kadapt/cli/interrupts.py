"""Ctrl-C and other requests to stop. They end the process at once, unless there is work to keep.

A KeyboardInterrupt that lands inside an import or a destructor surfaces as some other error or is
swallowed, so it is raised only where a method is there to catch it.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

EXIT_CODE = 130
#: Ctrl-C, `kill`, a terminal that closes, and Ctrl-Break. No system has them all.
_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
_SIGNALS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


def leave(code: int = EXIT_CODE) -> NoReturn:
    """End the process now. All output is flushed as it is written, so none is lost."""
    os._exit(code)


def _at_once(*_: object) -> None:
    with suppress(OSError):
        os.write(2, b"Interrupted.\n")
    leave()


def take_over() -> None:
    """Make each of the signals end the process, unless the parent asked for it to be ignored."""
    for number in _SIGNALS:
        if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
            signal.signal(number, _at_once)


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    previous = {number: signal.getsignal(number) for number in _SIGNALS}
    ours = [number for number in _SIGNALS if previous[number] in (_at_once, _remember)]
    try:
        for number in ours:
            signal.signal(number, handler)
        yield
    finally:
        for number in ours:
            signal.signal(number, previous[number])


_pending: list[int] = []


def _remember(number: int, _: object) -> None:
    _pending.append(number)
    if len(_pending) > 2:  # The user insists, as when output waits on a full pipe.
        leave()


@contextmanager
def deferred() -> Iterator[None]:
    """Let the block finish, so that files and output are whole; then raise KeyboardInterrupt."""
    with _handled_by(_remember):
        yield
    if _pending:
        raise KeyboardInterrupt


@contextmanager
def raised() -> Iterator[None]:
    """Have the signals raise KeyboardInterrupt, which the methods turn into an orderly stop."""
    with _handled_by(signal.default_int_handler):
        if _pending:
            raise KeyboardInterrupt
        yield
