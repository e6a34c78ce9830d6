"""Regrets, with each scenario solved only as far as needed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kadapt.methods.recheck.table import Table
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.results.claims import Slack


class Regret(NamedTuple):
    """A plan's regret in one scenario, and the distance within which another counts as equal."""

    amount: float
    slack: float
    scenario: int
    own: float


class Regrets:
    """The regrets of a plan whose `least` losses are given."""

    def __init__(self, table: Table, least: Floats, relative: bool, slack: Slack) -> None:
        self._table, self._least, self._relative, self._slack = table, least, relative, slack

    def at(self, s: int) -> Regret:
        """Return the regret in a scenario. A share of an optimum of 0 is infinite, or else 0."""
        loss = float(self._least[s])
        own = min(self._table.optimum(s, loss), loss)
        amount, slack = loss - own, max(self._slack(loss), self._slack(own))
        if not np.isfinite(amount):
            return Regret(np.inf, 0.0, s, own)
        if not self._relative:
            return Regret(amount, slack, s, own)
        if abs(own) <= self._table.slack(0.0):
            return Regret(np.inf if amount > slack else 0.0, 0.0, s, own)
        return Regret(amount / abs(own), (1 + amount / abs(own)) * slack / abs(own), s, own)

    def beyond(self, s: int, allowed: float) -> Regret | None:
        """Return the regret in a scenario if it is clearly above what is allowed."""
        loss = float(self._least[s]) - self._slack(self._least[s])
        share = allowed * np.sign(loss)
        # Any optimum from this one up is near enough.
        needed = (
            (loss / (1 + share) if share > -1 else -np.inf) if self._relative else loss - allowed
        )
        if (own := self._table.optimum(s, needed)) >= needed:
            return None
        within = own > -np.inf and Allowance(allowed, self._relative).above(own, 1.0) >= loss
        return None if within else self.at(s)

    def largest(self, scenarios: Iterable[int], floor: float = 0.0) -> Regret:
        """Return the largest regret, which is found soonest if its scenario comes first.

        One up to `floor` is not searched for, so that a smaller one may be returned.
        """
        first, *rest = scenarios
        largest = self.at(first)
        for s in rest:
            if largest.amount < np.inf and (found := self.beyond(s, max(largest.amount, floor))):
                largest = max(largest, found)
        return largest
