"""Regrets, with each scenario solved only as far as needed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.results.claims import Slack
from kadapt.verification.tables.table import LossTable


class Regret(NamedTuple):
    """A plan's regret in one scenario, and the distance within which another counts as equal."""

    amount: float
    slack: float
    scenario: int
    own: float


class Regrets:
    """The regrets of a plan whose `least` losses are given.

    Each is judged to the tolerance of its own scenario's optimum and loss, and of no other's.
    """

    def __init__(self, table: LossTable, least: Floats, relative: bool, slack: Slack) -> None:
        self._table = table
        self._least = least
        self._relative = relative
        self._slack = slack

    def at(self, s: int) -> Regret:
        """Return the regret in a scenario. A share of an optimum of 0 is infinite, or else 0."""
        loss = float(self._least[s])
        own = min(self._table.optimum(s, loss), loss)
        amount = loss - own
        slack = self._slack(abs(own) + amount)
        if not np.isfinite(amount):
            return Regret(np.inf, 0.0, s, own)
        if not self._relative:
            return Regret(amount, slack, s, own)
        if abs(own) <= self._table.slack(0.0):
            return Regret(np.inf if amount > slack else 0.0, 0.0, s, own)
        share = amount / abs(own)
        return Regret(share, (1 + share) * slack / abs(own), s, own)

    def _needed(self, s: int, regret: float) -> tuple[float, float]:
        """Return the optimum at which a scenario would have this regret, and its tolerance."""
        loss = float(self._least[s])
        factor = 1 + regret * float(np.sign(loss)) if self._relative else 1.0
        if factor <= 0:
            return -np.inf, 0.0
        own = loss / factor if self._relative else loss - regret
        return own, max(self._slack(own), self._slack(abs(own) + abs(loss - own)) / factor)

    def beyond(self, s: int, allowed: float) -> Regret | None:
        """Return the regret in a scenario if it is clearly above what is allowed."""
        # Only an optimum below the needed one is a fault, so the solve can be cut off there.
        needed, room = self._needed(s, allowed)
        own = self._table.optimum(s, needed - room)
        if own >= needed - room:
            return None
        # With a share of over 100%, an optimum far below zero is near enough again.
        loss = float(self._least[s]) - self._slack(self._least[s])
        within = own > -np.inf and Allowance(allowed, self._relative).above(own, 1.0) >= loss
        return None if within else self.at(s)

    def first_beyond(self, scenarios: Iterable[int], allowed: float) -> Regret | None:
        """Return the first regret that is clearly above what is allowed."""
        return next(filter(None, (self.beyond(s, allowed) for s in scenarios)), None)

    def first_reaching(self, scenarios: Iterable[int], level: float) -> Regret | None:
        """Return the first regret that is not clearly below a level."""
        for s in scenarios:
            needed, room = self._needed(s, level)
            if level > 0 and self._table.optimum(s, needed + 2 * room) == np.inf:
                continue
            found = self.at(s)
            if found.amount + found.slack >= level:
                return found
        return None

    def largest(self, scenarios: Iterable[int]) -> Regret:
        """Return the largest regret, which is found soonest if its scenario comes first."""
        first, *rest = scenarios
        largest = self.at(first)
        for s in rest:
            if largest.amount == np.inf:
                break
            if found := self.beyond(s, largest.amount):
                largest = max(largest, found)
        return largest
