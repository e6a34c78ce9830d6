"""What a plan on a table is judged by. An objective is a class, and only this file knows the names.

Each scenario gives a plan a *score*: the cost of its cheapest policy there, or that cost's regret.
An objective combines the scores into one value, and the searches minimise it.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, did_you_mean


class Objective(ABC):
    """A way to combine the scenarios' scores.

    Attributes:
        name: What options and plan files call it.
        noun: What sentences call it.
        is_regret: Whether a score is a cost less the scenario's own optimum.
        is_relative: Whether that regret is divided by the size of the own optimum.
        takes_outliers: Whether some scenarios may be left out of it.
    """

    name: ClassVar[str]
    noun: ClassVar[str]
    is_regret: ClassVar[bool] = False
    is_relative: ClassVar[bool] = False
    takes_outliers: ClassVar[bool] = False

    @abstractmethod
    def value(self, scores: Floats, weights: Floats) -> float:
        """Return the value of scores that are below +∞, given weights that sum to 1.

        The value must not fall when a score rises, since bounds on the scores are taken to bound
        it. Multiplying all scores by a positive number must multiply it by that number.
        """


class Largest(Objective):
    """An objective whose value is the largest score."""

    takes_outliers = True

    def value(self, scores: Floats, weights: Floats) -> float:
        return float(scores.max())


class WorstCase(Largest):
    """The largest cost. It is the default, and the only objective on a set."""

    name = "worst"
    noun = "worst case"


class Regret(Largest):
    """The most that a scenario loses against its own optimum."""

    name = "regret"
    noun = "largest regret"
    is_regret = True


class RelativeRegret(Largest):
    """The most that a scenario loses, as a part of its own optimum."""

    name = "relative-regret"
    noun = "largest relative regret"
    is_regret = True
    is_relative = True


class Mean(Objective):
    """The weighted mean of the costs."""

    name = "mean"
    noun = "mean"

    def value(self, scores: Floats, weights: Floats) -> float:
        return float(weights @ np.where(weights > 0, scores, 0.0))


WORST_CASE = WorstCase()
MEAN = Mean()
REGRET = Regret()
RELATIVE_REGRET = RelativeRegret()

#: Every objective that a user may ask for.
OBJECTIVES = {
    objective.name: objective for objective in (WORST_CASE, MEAN, REGRET, RELATIVE_REGRET)
}


def objective_named(given: object) -> Objective:
    """Return the objective of this name, however it is spelled, or raise `InputError`."""
    name = str(given).strip().lower().replace("_", "-")
    if name not in OBJECTIVES:
        raise InputError(
            f"The objective is {given!r:.40}; give one of {', '.join(OBJECTIVES)}."
            + did_you_mean(name, OBJECTIVES)
        )
    return OBJECTIVES[name]
