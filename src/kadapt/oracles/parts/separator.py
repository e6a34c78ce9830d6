"""Finding the scenarios that matter, where the uncertainty set is not a list of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kadapt.adversary.space import Space
from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats


class AffineCosts(NamedTuple):
    """For policies that are feasible all over a convex set: their costs as functions of (ξ, 1)."""

    space: Space
    of: Callable[[Floats], Floats]


class HeuristicSeparator(ABC):
    """Searches the set for bad points quickly, and proves nothing when it finds none."""

    @abstractmethod
    def missed_points(self, decisions: Floats, target: float) -> list[Floats]:
        """Return points of the set that the plan fails to serve, if some are easy to find.

        The first is one that it misses by far, and the last is the costliest.
        """

    @abstractmethod
    def estimate(self, decisions: Floats) -> Worst:
        """Return the plan's worst case among the points of the set that are easy to find."""


class Separator(ABC):
    """Says where in the set a plan does worst. Only `worst` is required.

    Attributes:
        concave: Whether the set is convex, or acts so, and all costs are finite and concave on it.
        varies: Whether policies may have to follow the scenario continuously.
        affine: The costs as affine functions, if they are concave because they are affine.
        heuristic: Is there if proving a worst case takes far longer than finding bad points.
    """

    concave: bool = False
    varies: bool = False
    affine: AffineCosts | None = None
    heuristic: HeuristicSeparator | None = None

    @abstractmethod
    def worst(self, decisions: Floats) -> Worst:
        """Return the plan's worst case over the whole set."""

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        """Return a point that the plan does not serve. None is a proof that there is none.

        This may be cheaper than `worst`.
        """
        worst = self.worst(decisions)
        served = worst.cost <= target and worst.cost < np.inf
        return None if served else worst.point

    def upper_bounds(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        """Yield what becomes known of the plan's worst case, and last that case itself.

        Unless the worst case is wanted `exactly`, loose upper bounds get all the work.
        """
        yield self.worst(decisions)

    def outline(self) -> Floats:
        """Return points that span the set. It is asked only of a separator that `varies`."""
        raise NotImplementedError
