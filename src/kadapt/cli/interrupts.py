"""Ctrl-C. It ends the process at once, unless there is something to keep.

A KeyboardInterrupt that lands inside an import or a destructor surfaces as some other error or is
swallowed, so it is raised only where a method is there to catch it.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NoReturn

EXIT_CODE = 130


def leave(code: int = EXIT_CODE) -> NoReturn:
    """End the process now. All output is flushed as it is written, so none is lost."""
    os._exit(code)


def _at_once(*_: object) -> None:
    with suppress(OSError):
        os.write(2, b"Interrupted.\n")
    leave()


def take_over() -> None:
    """Make Ctrl-C end the process, unless the parent asked for it to be ignored."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _at_once)


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    previous = signal.getsignal(signal.SIGINT)
    if previous not in (_at_once, _remember):
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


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
    """Restore Python's own handling, which the methods turn into an orderly stop."""
    with _handled_by(signal.default_int_handler):
        if _pending:
            raise KeyboardInterrupt
        yield
