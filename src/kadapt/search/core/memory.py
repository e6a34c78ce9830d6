"""What several searches build once and use together."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Memory:
    """The base of a node and of the shared state, whose searches have things in common."""

    def __init__(self) -> None:
        self._made: dict[Callable[[Any], Any], Any] = {}

    def shared(self, make: Callable[[Any], T]) -> T:
        """Return `make(self)`, which is made at the first call only."""
        if make not in self._made:
            self._made[make] = make(self)
        made: T = self._made[make]
        return made
