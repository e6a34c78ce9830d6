"""Convex sets that are built around a table of scenarios."""

import math
from typing import Any, NamedTuple

import numpy as np

from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.sets import Box, BudgetedBox, ConvexHull, Scenarios, UncertaintySet
from kadapt.model.text import count

_SHAPES = ("box", "hull", "budget")


class Around(NamedTuple):
    """A table, and the checked rule that makes a set of it."""

    rule: str
    table: Scenarios

    def build(self) -> UncertaintySet:
        """Return the set. A box and a hull hold every scenario, and a budget need not."""
        points, names, (low, high) = self.table.points, self.table.names, self.table.ranges
        if self.rule == "box":
            return Box(low, high, names=names)
        if self.rule == "hull":
            return ConvexHull(np.unique(points, axis=0), names=names)
        # The mean of equal numbers can be rounded to just outside their range.
        center, budget = points.mean(axis=0).clip(low, high), float(self.rule.partition(":")[2])
        return BudgetedBox(center, low, high, budget, names=names)

    def __str__(self) -> str:
        shape, _, budget = self.rule.partition(":")
        shape = f"set with budget {budget}" if budget else shape
        return f"the {shape} around {count(len(self.table), 'scenario')}"


def checked_rule(given: Any, where: str = "--around") -> str:
    """Return `box`, `hull` or `budget:G`, spelled so that equal rules are equal texts."""
    shape, colon, amount = (part.strip() for part in str(given).lower().partition(":"))
    if shape in ("box", "hull") and not colon:
        return shape
    if shape != "budget":
        hint = "" if shape in _SHAPES else did_you_mean(shape, _SHAPES)
        raise InputError(f"{where} is {given!r:.40}; give box, hull or budget:G.{hint}")
    try:
        budget = float(amount)
    except ValueError:
        budget = math.nan
    if not 0 <= budget < math.inf:
        raise InputError(
            f"{where} is {given!r:.40}, but a budget needs a number of 0 or more: how many columns "
            "may be at their extremes at once. Write it as in budget:2 or budget:1.5."
        )
    return f"budget:{budget + 0.0!r}".removesuffix(".0")
