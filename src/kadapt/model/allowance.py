"""How far from an optimum a plan may fall: `--gap` and `--regret`."""

import math
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError


class Allowance(NamedTuple):
    """A number of the model's units, or a share of the optimum's size."""

    amount: float = 0.0
    relative: bool = False

    @classmethod
    def parse(cls, given: float | str | None, name: str) -> "Allowance":
        """Read a number, or a text such as "2" or "2%"."""
        if given is None:
            return cls()
        text = str(given).strip()
        try:
            amount = float(text.removesuffix("%"))
        except ValueError:
            amount = math.nan
        if not 0 <= amount < math.inf:
            raise InputError(
                f"The {name} is {given!r}; give a number of units such as 2, or a share such as "
                "2%, and not below zero."
            )
        return cls(amount / 100, True) if text.endswith("%") else cls(amount)

    def above(self, optimum: Floats | float, unit: float) -> Floats:
        """Return the highest scaled cost allowed, given the scaled optimum."""
        room = self.amount * np.abs(optimum) if self.relative else self.amount / abs(unit)
        return np.asarray(optimum + room)
