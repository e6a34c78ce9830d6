"""What a plan is judged by on a table: its objective, outliers, margin and holdout."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.objectives import WORST_CASE, Objective, objective_named
from kadapt.model.sets import Scenarios

#: Shares of the weight that differ by less are equal, so that 10% of 30 scenarios is 3.
_SHARE_ROUNDING = 1e-9
#: What a result records as its `margin_rule`, where the first rule would give another table.
MARGIN_RULE = 2


class Criterion(NamedTuple):
    """The options as they were checked, spelled so that equal ones compare equal.

    Attributes:
        objective: The name of the objective. Code asks `judged_by`, and never compares this.
        outliers: A count such as "3", or a share of the weight such as "5%".
        margin: In standard deviations of each column.
        holdout: The share of the last rows that the search does not see, such as "25%".
    """

    objective: str = WORST_CASE.name
    outliers: str | None = None
    margin: float = 0.0
    holdout: str | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Criterion":
        """Check the options among `given`. One that is None or missing has its default."""
        criterion = cls(
            _objective(given.get("objective")),
            _outliers(given.get("outliers")),
            _margin(given.get("margin")),
            _holdout(given.get("holdout")),
        )
        if criterion.outliers and not criterion.judged_by.takes_outliers:
            raise InputError(
                f"The {criterion.judged_by.noun} takes no outliers; only the worst case and the "
                "regrets do. Leave out the outliers, or choose one of those objectives."
            )
        return criterion

    @property
    def asked(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {k: v for k, v in self._asdict().items() if v != self._field_defaults[k]}

    @property
    def judged_by(self) -> Objective:
        """The objective itself. An unknown name raises `InputError`."""
        return objective_named(self.objective)

    def outlier_budget(self, table: Scenarios) -> tuple[Floats, float]:
        """Return what leaving out each scenario uses up, and how much there is to use.

        The `copies` of a scenario are left out together, and have one entry.
        """
        count = len(table) // table.copies
        if self.outliers is None or not self.outliers.endswith("%"):
            return np.ones(count), float(self.outliers or 0)
        shares = table.shares.reshape(table.copies, count).sum(axis=0)
        return shares, float(self.outliers[:-1]) / 100 + _SHARE_ROUNDING

    def refuse(self, doing: str, *honoured: str) -> None:
        """Refuse the options that were asked for, other than those that are `honoured`."""
        for name, value in self.asked.items():
            if name not in honoured:
                raise InputError(
                    f"{doing} does not support --{name} {value}. Leave that option out; it works "
                    "with min-k, solve and frontier on a table."
                )

    def refuse_different(self, given: Mapping[str, Any]) -> None:
        """Refuse options that contradict these, which a saved result has recorded."""
        for name, own in self._asdict().items():
            if (value := given.get(name)) is None:
                continue
            if getattr(Criterion.of({name: value}), name) != own:
                made = f"with --{name} {own}" if own else f"without --{name}"
                raise InputError(
                    f"The plan was made {made}, but --{name} {value} is given. Leave the option "
                    "out, since a plan records it, or solve again with this one."
                )


class FirstRuleCriterion(Criterion):
    """The options of a saved plan whose margin ignored the weights, and did not stop at 0."""

    __slots__ = ()


def _objective(given: Any) -> str:
    return (WORST_CASE if given is None else objective_named(given)).name


def _amount(given: Any) -> tuple[float, bool]:
    """Return the number in a text such as "5%", or NaN, and whether it is a percentage."""
    text = str(given).strip()
    try:
        return float(text.removesuffix("%")), text.endswith("%")
    except ValueError:
        return math.nan, False


def _outliers(given: Any) -> str | None:
    amount, percent = _amount(0 if given is None else given)
    is_share = percent and 0 <= amount < 100
    is_count = not percent and amount >= 0 and amount.is_integer()
    if not (is_share or is_count):
        raise InputError(
            f"The outliers are {given!r:.40}; give a whole number of scenarios such as 3, or a "
            "share below 100% such as 5%."
        )
    if not amount:
        return None
    return f"{amount:.12g}%" if percent else f"{amount:.12g}"


def _margin(given: Any) -> float:
    if given is None:
        return 0.0
    if isinstance(given, bool) or not (isinstance(given, Real) and 0 <= float(given) < math.inf):
        raise InputError(
            f"The margin is {given!r:.40}; give a number of standard deviations, 0 or more, such "
            "as 0.25."
        )
    return float(given)


def _holdout(given: Any) -> str | None:
    amount, percent = _amount("0%" if given is None else given)
    if not ((percent and 0 <= amount < 100) or amount == 0):
        raise InputError(
            f"The holdout is {given!r:.40}; give the share of the last rows to keep back, with its "
            "percent sign and below 100%, such as 25%."
        )
    return f"{amount:.12g}%" if amount else None
