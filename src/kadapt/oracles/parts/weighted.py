"""Minimising a weighted sum of costs, which the mean needs."""

from abc import ABC, abstractmethod
from functools import cached_property

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Limits, WeightedGroup
from kadapt.oracles.verdicts import Verdict
from kadapt.runtime.work import Steps


class WeightedSolver(ABC):
    """Solves groups whose loss is a weighted sum."""

    @cached_property
    def dive_gaps(self) -> list[float]:
        """The part by which each dive has ended above its LP. All searches add to this list."""
        return []

    @abstractmethod
    def solve_all(
        self, groups: list[WeightedGroup], box: Floats, limits: Limits = Limits()
    ) -> Steps[list[Verdict]]:
        """For each group, find the decisions in the box whose weighted sum of costs is least.

        Each scenario must be feasible for its policy, at no more than its cap. The verdicts promise
        what those of `Oracle.solve` do. If workers do the solving, other searches may go on.
        """
