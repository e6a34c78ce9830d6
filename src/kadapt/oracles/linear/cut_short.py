"""The incumbents of solves that the clock has cut short.

A search that is stopped never sees the answer of its last solve. The group solvers leave it here,
so that a plan can still be made of it.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from kadapt.model.arrays import Floats

#: Seconds that solves on other threads get to hand in what they have.
_GRACE = 0.15


class CutShort:
    """One serves all the solvers of a process. A copy that is sent to another starts empty."""

    def __init__(self) -> None:
        self._incumbents: list[Floats] = []
        self._running = 0
        self._changed = threading.Condition()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return CutShort, ()

    @contextmanager
    def solving(self) -> Iterator[None]:
        """Have `take` wait for this block."""
        with self._changed:
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    def keep(self, decisions: Floats) -> None:
        """Keep policies with a common first stage."""
        with self._changed:
            self._incumbents.append(decisions)

    def take(self) -> list[Floats]:
        """Return and forget what was kept, once the running solves have ended."""
        with self._changed:
            self._changed.wait_for(lambda: self._running == 0, _GRACE)
            taken = self._incumbents
            self._incumbents = []
        return taken
