"""Settings of the whole process that let a run's threads share the cores."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

#: Seconds that a thread keeps Python's lock while another waits for it.
_SWITCH = 5e-4
_libraries = cache(ThreadpoolController)


class _Setting:
    """A change that the first of several overlapping calls makes, and the last undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[object]]) -> None:
        self._change = change
        self._lock = threading.Lock()
        self._undo = ExitStack()
        self._calls = 0

    def __enter__(self) -> None:
        with self._lock:
            if self._calls == 0:
                self._undo.enter_context(self._change())
            self._calls += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._calls -= 1
            if self._calls == 0:
                self._undo.close()


@contextmanager
def _switching_often() -> Iterator[None]:
    interval = sys.getswitchinterval()
    if interval <= 2 * _SWITCH:
        yield
        return
    sys.setswitchinterval(_SWITCH)
    try:
        yield
    finally:
        sys.setswitchinterval(interval)


_one_blas_thread = _Setting(lambda: _libraries().limit(limits=1, user_api="blas"))
_short_turns = _Setting(_switching_often)


@contextmanager
def sharing_cores(threads: int) -> Iterator[None]:
    """Keep BLAS to one thread, and with several `threads`, pass Python's lock on often.

    Our products are small, so BLAS threads would only spin against the workers. A solver on a
    worker needs Python's lock for a moment at each node, and must not wait long for it.
    """
    with _one_blas_thread, _short_turns if threads > 1 else nullcontext():
        yield
