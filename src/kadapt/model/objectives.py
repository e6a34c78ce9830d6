"""What a plan on a table is judged by. An objective is a class, and only this file knows the names.

Each scenario gives a plan a *score*: the cost of its cheapest policy there, or that cost's regret.
An objective combines the scores into one value, and the searches minimise it.

To add one, subclass `Objective`, enter it in `OBJECTIVES`, and give `verify` its own arithmetic for
it in `verification/objectives.py`. Options, sentences, plan files and reports then follow.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, final

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, did_you_mean


class Objective(ABC):
    """A way to combine the scenarios' scores.

    Attributes:
        name: What options and plan files call it.
        noun: What sentences call it, as in "the plan's worst case".
        is_regret: Whether a score is a cost less the scenario's own optimum.
        is_relative: Whether that regret is divided by the size of the own optimum.
        takes_outliers: Whether some scenarios may be left out of it.
        has_witness: Whether a few scenarios, taken alone, can show that fewer policies fail.
    """

    name: ClassVar[str]
    noun: ClassVar[str]
    is_regret: ClassVar[bool] = False
    is_relative: ClassVar[bool] = False
    takes_outliers: ClassVar[bool] = False
    has_witness: ClassVar[bool] = False

    @abstractmethod
    def value(self, scores: Floats, weights: Floats) -> float:
        """Return the value of scores that are below +∞, given weights that sum to 1.

        The value must not fall when a score rises, since bounds on the scores are taken to bound
        it. Multiplying all scores by a positive number must multiply it by that number.
        """

    @property
    def title(self) -> str:
        """The noun, as it begins a line."""
        return self.noun[0].upper() + self.noun[1:]

    @property
    def column_title(self) -> str:
        """The heading of a narrow column of its values."""
        return self.title

    @property
    def adverb(self) -> str:
        """How a plan does well by this objective, as in "to do as well on average"."""
        return f"in the {self.noun}"

    @property
    def located(self) -> "Objective":
        """The figure whose scenario a result names in `worst_case`.

        A value that several scenarios make up has no one place, so that is the largest cost.
        """
        return WORST_CASE

    @property
    def file_format(self) -> int:
        """The lowest format of plan files whose readers may know this objective."""
        return _EARLY_FORMATS.get(type(self), _LATER_FORMAT)


class Largest(Objective):
    """An objective whose value is the largest score."""

    takes_outliers = True
    has_witness = True

    def value(self, scores: Floats, weights: Floats) -> float:
        return float(scores.max())

    @property
    def located(self) -> Objective:
        return self


@final
class WorstCase(Largest):
    """The largest cost. It is the default, and the only objective on a set."""

    name = "worst"
    noun = "worst case"


@final
class Regret(Largest):
    """The most that a scenario loses against its own optimum."""

    name = "regret"
    noun = "largest regret"
    column_title = "Regret"
    is_regret = True


@final
class RelativeRegret(Largest):
    """The most that a scenario loses, as a part of its own optimum."""

    name = "relative-regret"
    noun = "largest relative regret"
    column_title = "Regret"
    is_regret = True
    is_relative = True


@final
class Mean(Objective):
    """The weighted mean of the costs."""

    name = "mean"
    noun = "mean"
    adverb = "on average"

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
#: The figures that every plan on a table has, whatever it is judged by. Their names are attributes
#: of a result, and the keys of its `reoptimized`.
TABLE_FIGURES = (WORST_CASE, MEAN)

#: The objectives that all readers of formats 1 and 2 know. No other may be entered here.
_EARLY_FORMATS: dict[type[Objective], int] = {WorstCase: 1, Mean: 2, Regret: 2, RelativeRegret: 2}
_LATER_FORMAT = 3


def objective_named(given: object) -> Objective:
    """Return the objective of this name, however it is spelled, or raise `InputError`."""
    name = str(given).strip().lower().replace("_", "-")
    if name not in OBJECTIVES:
        raise InputError(
            f"The objective is {given!r:.40}; give one of {', '.join(OBJECTIVES)}."
            + did_you_mean(name, OBJECTIVES)
        )
    return OBJECTIVES[name]
