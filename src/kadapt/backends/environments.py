"""A solver's environments: one per thread, and none after a call, since each takes a licence.

A thread's solvers all use its environment. A paused search may resume on another thread, so
every use of a model still takes the lock of the environment that it was made in.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from kadapt.backends.watchdog import calling_thread
from kadapt.model.errors import SolverError

_lock = threading.Lock()
_open: list["Environment"] = []
#: The thread of each call that is under way.
_calls: list[threading.Thread] = []
#: What a forked process has inherited. It belongs to the parent, so it is neither used nor freed.
_inherited: list["Environment"] = []


class Environment:
    """A solver's own environment and the models in it. All of these have a method `dispose`."""

    def __init__(self, native: Any) -> None:
        self.native = native
        self.thread = calling_thread()
        self.closed = False
        self._lock = threading.Lock()
        self._users: set[object] = set()
        self._models: dict[object, Any] = {}
        self._left: list[object] = []

    @classmethod
    def joined(cls, user: object, start: Callable[[], Any]) -> "Environment":
        """Return this thread's environment. If there is none to be had, `start` opens one.

        The `user` is a token that stands for one solver, until it is given to `leave`.
        """
        thread = calling_thread()
        with _lock:
            own = [each for each in _open if each.thread is thread]
            orphans = [each for each in _open if not each.thread.is_alive()]
            if own or orphans:
                environment = (own or orphans)[0]
            else:
                environment = cls(start())
                _open.append(environment)
            environment.thread = thread
            environment._users.add(user)
        return environment

    def leave(self, user: object) -> None:
        """Give up a user's model. A destructor may call this on any thread, so it never waits."""
        self._left.append(user)
        self._tidy()

    def hold(self, user: object, model: Any) -> None:
        """Take charge of a user's model, in place of its last one. Call this while `in_use`."""
        if user in self._models:
            self._models[user].dispose()
        self._models[user] = model

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep other threads out. Raises `SolverError` if the environment has been closed."""
        try:
            with self._lock:
                if self.closed:
                    raise SolverError("The solver was closed at the end of an earlier call.")
                yield
        finally:
            self._tidy()

    def _tidy(self) -> None:
        """Dispose of what nobody wants. If a thread is inside the solver, it does so afterwards."""
        if self in _inherited or not self._lock.acquire(blocking=False):
            return
        try:
            while self._left:
                user = self._left.pop()
                self._users.discard(user)
                if user in self._models:
                    self._models.pop(user).dispose()
            self._close_if_idle()
            if self.closed and self.native is not None:
                while self._models:
                    self._models.popitem()[1].dispose()
                self.native.dispose()
                self.native = None
        finally:
            self._lock.release()

    def _close_if_idle(self) -> None:
        """Outside of a call, an environment lasts only as long as its users."""
        if _lock.acquire(blocking=False):
            try:
                if not (self._users or _calls):
                    self._close()
            finally:
                _lock.release()

    def _close(self) -> None:
        self.closed = True
        if self in _open:
            _open.remove(self)


@contextmanager
def closing_solvers() -> Iterator[None]:
    """Keep environments open for this call, and then close those of its threads.

    A `Solver` that outlives the call loads its program again when it is next used.
    """
    thread = calling_thread()
    with _lock:
        _calls.append(thread)
    try:
        yield
    finally:
        with _lock:
            _calls.remove(thread)
            environments = list(_open)
            for environment in environments:
                ours = environment.thread is thread or not environment.thread.is_alive()
                if ours and thread not in _calls:
                    environment._close()
        for environment in environments:
            environment._tidy()


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    _inherited.extend(_open)
    _open.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
