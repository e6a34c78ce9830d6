"""Variables that no policy fixes, since each scenario chooses them for itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from kadapt.model.arrays import Bools, Floats, Ints


class Adaptive(ABC):
    """With such variables each cost takes a solve, and each group a far longer one.

    Attributes:
        names: The names of the adaptive variables.
        variables: Which numbers of a decision they are.
    """

    names: Sequence[str]
    variables: Bools

    @abstractmethod
    def costs_below(
        self, decisions: Floats, points: Floats, numbers: Ints, cutoff: Floats | float
    ) -> Floats:
        """As `Oracle.costs`, for the known scenarios that have these numbers.

        Where a cost is above its point's cutoff, any lower bound that is above it too will do.
        """
