"""Solving several groups at a time."""

from collections.abc import Callable
from typing import Any

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group, Limits
from kadapt.oracles.verdicts import Verdict
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, Steps

#: Opens a problem once more, for a worker, and returns its `Oracle`. It can be pickled.
Blueprint = Callable[[Run, Resources], Any]


class Batches:
    """Solves one group after the other. A subclass may hand them to the workers instead.

    Attributes:
        blueprint: Is there if a worker can open the problem for a whole search of its own.
    """

    blueprint: Blueprint | None = None

    def __init__(self, solve: Callable[[Group, Floats, Limits], Verdict]) -> None:
        self._solve = solve

    def solve_all(
        self, groups: list[Group], box: Floats, limits: Limits = Limits()
    ) -> Steps[list[Verdict]]:
        """Answer as `Oracle.solve` for each group. If workers do it, other searches may go on."""
        yield from ()
        return [self._solve(group, box, limits) for group in groups]

    def round_size(self, least: bool = False) -> int:
        """Return the most groups that `solve_all` needs at once to keep all workers busy.

        If some of them may turn out to be needless, ask for the `least`.
        """
        return 1

    def usual_work(self) -> float:
        """Return the work that a solve has lately taken on one scenario, or zero if not known."""
        return 0.0

    def cut_short(self) -> list[Floats]:
        """Return the incumbents of the solves that the clock has just stopped.

        Each is one or more policies with a common first stage.
        """
        return []
