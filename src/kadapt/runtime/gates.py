"""Pausing work that cannot yield, such as a MILP solve.

The work runs on a thread of its own, and passes its gate often: a back end does so at each node
and round of cuts. The gate holds the thread once the work has used up what it was granted. Both
sides go by counted work, so the thread is held at the same place in every run.
"""

import threading
from collections.abc import Callable

from kadapt.backends.clock import Clock

#: Seconds between looks at the clock.
_POLL = 0.02


class Gate:
    """Lets one thread do a granted amount of work at a time.

    Attributes:
        has_ended: Whether the thread's work is over.
    """

    def __init__(self, done: Callable[[], float], clock: Clock) -> None:
        """`done` tells the work so far. Once the clock has stopped, nothing is held any more."""
        self.done = done
        self.has_ended = False
        self._clock = clock
        self._granted = 0.0
        self._is_held = False
        self._changed = threading.Condition()

    # For the thread that works.

    def pass_through(self) -> None:
        """Wait here for as long as the grant is used up."""
        if self.done() <= self._granted:
            return
        with self._changed:
            while self.done() > self._granted and self._clock.left > 0:
                self._is_held = True
                self._changed.notify_all()
                self._changed.wait(_POLL)
            self._is_held = False

    def end(self, _: object = None) -> None:
        """Say that the work is over."""
        with self._changed:
            self.has_ended = True
            self._changed.notify_all()

    # For its owner.

    def grant(self, work: float) -> None:
        """Allow this much more than has been done. The thread must be at rest."""
        with self._changed:
            self._granted = self.done() + work
            self._is_held = False
            self._changed.notify_all()

    def is_at_rest(self) -> bool:
        """Wait for a moment, and return whether the thread is held or has ended."""
        with self._changed:
            return self._changed.wait_for(lambda: self._is_held or self.has_ended, _POLL)
