"""The first stages of a problem, by number."""

from collections.abc import Callable, Iterable
from typing import Any

from kadapt.model.arrays import Floats
from kadapt.oracles.candidates.stage import Stage


class Stages:
    """Opens each first stage when it is first needed.

    Attributes:
        given: The first stages as the user's functions take them. More may be appended.
    """

    def __init__(self, given: Iterable[Any], open_stage: Callable[[Any], Stage]) -> None:
        self.given = list(given)
        self._open_stage = open_stage
        self._opened: dict[int, Stage] = {}

    def __getitem__(self, number: float) -> Stage:
        number = int(number)
        if number not in self._opened:
            self._opened[number] = self._open_stage(self.given[number])
        return self._opened[number]

    def numbers_in(self, box: Floats) -> range:
        """Return the numbers of the first stages in a box."""
        return range(int(box[0, 0]), int(box[1, 0]) + 1)
