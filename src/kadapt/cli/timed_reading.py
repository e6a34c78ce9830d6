"""Reading a command's input files within its time limit."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import click

from kadapt.cli import terminal

T = TypeVar("T")

#: Seconds that reading always gets, so that small files give a result under any limit.
_LEAST = 1.0
#: Seconds between looks at the clock. On Windows, Ctrl-C does not end a wait.
_POLL = 0.05


class Unread(click.exceptions.Exit):
    """Ends a command whose time ran out while it was reading. The user has been told."""


def read_in_time(read: Callable[[], T], started: float, limit: float | None) -> T:
    """Return `read()`, or end the command with exit code 1 at `limit` seconds after `started`.

    Libraries and pipes cannot be asked to stop, so `read` runs on a thread that may be left behind.
    """
    if limit is None:
        return read()
    deadline = max(started + limit, time.monotonic() + _LEAST)
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(read())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=work, name="kadapt-reader", daemon=True)
    thread.start()
    while thread.is_alive() and time.monotonic() < deadline:
        thread.join(_POLL)
    if outcome.done():
        return outcome.result()
    terminal.note(
        f"The time limit of {limit:g} s ended while the input files were being read, so nothing "
        "was solved, checked or saved. Give a larger --time-limit, or fewer scenarios."
    )
    raise Unread(1)
