"""How `regrouping` tells a better plan from a worse, and which scenarios it attends to.

It always minimises a weighted sum. For the mean that is the objective itself. A largest loss is
flat, since most changes leave it as it is, so a smooth maximum stands in for it.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.medians import Medians

#: The scenarios above this quantile of the losses span so many powers of e in the smooth maximum.
_TAIL, _POWERS = 0.75, (2.0, 12.0)
#: No power is larger, so that sums stay finite.
_MOST_POWER = 40.0
#: In each round, a scenario's weight keeps this part of what it was.
_MEMORY = 0.7
#: A policy that fails in a scenario raises its weight by at most this power of e.
_MOST_RISE = 1.0


class Scoring:
    """The mean.

    Attributes:
        weights: What each scenario counts for in a group that is to be solved.
    """

    #: Whether the weight lies on so few scenarios that these are solved as they are.
    is_concentrated = False

    def __init__(self, state: SharedState) -> None:
        self._scenarios = state.scenarios
        self._meter = state.resources.meter
        self.weights = state.scenarios.weights

    def _scores(self, costs: Floats) -> Floats:
        return costs

    def _shares(self) -> Floats:
        return self._scenarios.weights

    def value(self, costs: Floats) -> float:
        """Return the value of a plan with these costs."""
        return float(self._shares() @ self._scores(costs)) if (costs < np.inf).all() else np.inf

    def medians(self, costs: Floats, k: int, value: float) -> Medians:
        """Return the problem of choosing k rows of a table that beat this value."""
        return Medians(self._scores(costs), self._shares(), k, value, self._meter)

    def begin_round(self, costs: Floats, random: np.random.Generator) -> None:
        """Take note of the plan's costs. Values from before are no longer comparable."""

    def note_trial(self, scenarios: Ints, costs: Floats) -> None:
        """Take note of a new policy's costs in the scenarios that it was made for."""


class SmoothMaximum(Scoring):
    """The sum of exponentials of the losses.

    The weights follow the multiplicative-weights method: a scenario gains weight whenever the plan
    or a new policy does badly there, so that the weighted optimum tends to the minimax one.
    """

    is_concentrated = True

    def __init__(self, state: SharedState) -> None:
        super().__init__(state)
        self.weights = np.zeros(len(state.scenarios))
        self._level = 0.0
        self._unit = 1.0

    def _powers(self, losses: Floats) -> Floats:
        return np.asarray((losses - self._level) / self._unit)

    def _scores(self, costs: Floats) -> Floats:
        powers = self._powers(costs - self._scenarios.shift)
        return np.where(costs < np.inf, np.exp(np.minimum(powers, _MOST_POWER)), np.inf)

    def _shares(self) -> Floats:
        return np.ones(len(self.weights))

    def begin_round(self, costs: Floats, random: np.random.Generator) -> None:
        losses = costs - self._scenarios.shift
        self._level = float(losses.max())
        span = self._level - float(np.quantile(losses, _TAIL))
        least = self._scenarios.tolerances.slack(self._level)
        self._unit = max(span, least) / random.uniform(*_POWERS)
        self.weights = _MEMORY * self.weights + self._scores(costs)

    def note_trial(self, scenarios: Ints, costs: Floats) -> None:
        powers = self._powers(costs - self._scenarios.shift[scenarios])
        powers = np.minimum(powers, _MOST_POWER)
        self.weights[scenarios] += np.exp(powers - max(powers.max() - _MOST_RISE, 0.0))
