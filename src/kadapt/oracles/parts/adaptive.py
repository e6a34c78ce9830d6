"""Variables that no policy fixes, since each scenario chooses them for itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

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

        Where a cost is above its point's cutoff, any lower bound that is above it too will do. So a
        cutoff of −∞ asks for no solve at all. The cutoffs may differ among the decisions.
        """

    def known_costs(self, decisions: Floats, numbers: Ints) -> Floats:
        """Return the costs that have been solved exactly so far. The others are infinite."""
        return np.full((len(decisions), len(numbers)), np.inf)
