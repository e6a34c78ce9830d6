"""What `verify` asks of a problem on a table, whether it is linear or not."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import Tolerances
from kadapt.results.plan import Plan

#: Each holds the scenarios, by position, that are to share one policy.
Groups = Sequence[Sequence[int]]


class Unprovable(Exception):
    """The problem gives no means to prove this. The text says why, as a clause."""


class LossTable(ABC):
    """Values are losses in the model's units: `sign * objective`, infinite where infeasible.

    Attributes:
        staged: Whether there is a first stage to choose.
    """

    tolerances: Tolerances

    def __init__(self, scenarios: Scenarios, sign: float, staged: bool) -> None:
        self.scenarios = scenarios
        self.sign = sign
        self.staged = staged
        #: For each point that was solved, the answer and the cutoff that it was solved with.
        self._known: dict[bytes, tuple[float, float]] = {}

    @abstractmethod
    def slack(self, value: float) -> float:
        """The distance within which another loss counts as equal to `value`."""

    @abstractmethod
    def losses(self, plan: Plan, points: Floats) -> Floats:
        """Return the plan's policies × points losses."""

    @abstractmethod
    def serve(self, groups: Groups, limits: Floats, points: Floats) -> Floats | None:
        """Find a first stage and a policy for each group, with each scenario within its limit.

        Returns those policies' losses at `points`, or None if it is proven that there are none.
        """

    @abstractmethod
    def _solve(self, point: Floats, cutoff: float) -> float:
        """Return the least loss at one point. If that is above the cutoff, infinity will do."""

    def optimum(self, s: int, cutoff: float = np.inf) -> float:
        """Return a scenario's own optimum, with the first stage free.

        If that is above the cutoff, infinity may be returned.
        """
        point = self.scenarios.points[s]
        own, tried = self._known.get(point.tobytes(), (np.inf, -np.inf))
        if own == np.inf and cutoff > tried:
            own = self._solve(point, cutoff)
            self._known[point.tobytes()] = own, cutoff
        return own
