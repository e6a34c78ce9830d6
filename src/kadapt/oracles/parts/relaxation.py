"""Lower bounds that cost less than a solve."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import NOTHING_PROVEN, Refuted


class Relaxed(NamedTuple):
    """A cheap bound on a group's loss, and decisions, perhaps fractional, that reach it."""

    bound: Refuted = NOTHING_PROVEN
    hint: Floats | None = None


class Cut(NamedTuple):
    """A Benders cut for one scenario, in the first stage x.

    An optimality cut says that the scenario costs at least `level + slopes @ x` at every x. A
    feasibility cut says that this sum is at most zero wherever the scenario is feasible.
    """

    level: float
    slopes: Floats
    is_optimality: bool = True


class Relaxation(ABC):
    """Bounds losses from below. Every bound and cut is valid, and proofs rest on them.

    Attributes:
        guides: Whether `bound` gives a bound and a hint at far less than the cost of a solve, so
            that searches do well to steer by it.
    """

    guides: bool = False

    @abstractmethod
    def bound(self, group: Group, box: Floats) -> Relaxed:
        """Bound the least loss of a group in the box."""

    @abstractmethod
    def bound_each(self, group: Group, box: Floats) -> list[Refuted]:
        """Bound each scenario's own least loss in the box."""

    def cuts(self, points: Floats, box: Floats) -> list[Cut | None]:
        """Return for each scenario a cut, or None if none is known.

        The box fixes the first stage, which may be fractional. There the cut is tight for the
        scenario's relaxation.
        """
        return [None] * len(points)

    def violation(
        self, decisions: Floats, group: Group, target: float, room: float = 0.0
    ) -> Floats:
        """Return by how much each decision, perhaps fractional, misses the target in each scenario.

        The unit is the spread over these scenarios, and those within `room` of missing count too.
        It is asked only of a relaxation that `guides`.
        """
        raise NotImplementedError
