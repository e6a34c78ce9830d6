"""One first stage and its candidates."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import entries
from kadapt.oracles.candidates.setting import Setting

POINT_ORACLE = (
    "Only the policies that the oracle returned were searched. For a proof, list the policies or "
    "give a group_oracle."
)
_REGRET = "With a regret, only listed policies give a proof."
_MEAN = "For the mean, only listed policies give a proof."


class Best(NamedTuple):
    """The best policy known for a group, its loss, and a lower bound. If they differ, why."""

    policy: int | None
    loss: float
    bound: float
    failure: str | None = None


def decisions_of(x: int, parts: list[Best]) -> Floats:
    """Return these policies as decisions, at the first stage with the number x."""
    return np.array([[x, part.policy] for part in parts], dtype=float)


def first_failure(parts: list[Best]) -> str | None:
    """Return why the first of these that is not proven best is not."""
    return next((part.failure for part in parts if part.failure), None)


class Stage(ABC):
    """A policy is a position in `candidates`, and a scenario a position in `Setting.known`.

    Attributes:
        complete: Whether `candidates` holds every policy.
        groups: Whether `ask` takes several scenarios at once.
    """

    groups = True

    def __init__(self, setting: Setting, x: Any, candidates: list[Any] | None) -> None:
        self.setting = setting
        self.x = x
        self.complete = candidates is not None
        self.candidates = candidates or []
        self._positions: dict[frozenset[tuple[Any, float]], int] = {}

    @abstractmethod
    def costs(self, policies: Ints, scenarios: Ints) -> Floats:
        """Return policies × scenarios costs."""

    @abstractmethod
    def attack(self, plan: list[int], enough: float = np.inf) -> Worst:
        """Return a plan's worst case, or else a scenario where its cost is above `enough`."""

    @abstractmethod
    def ask(self, scenarios: Ints) -> int | None:
        """Return a policy whose largest cost is least, where the candidates are not all listed."""

    @abstractmethod
    def cost_at(self, policy: int, point: Floats) -> float:
        """Return a policy's cost once `point` is observed."""

    def best(self, scenarios: Ints, shift: Floats, cutoff: float) -> Best:
        """Minimise the largest loss over the scenarios. Above the cutoff, a bound will do."""
        self.setting.run.clock.check()
        failure = None
        bound = np.inf
        if not self.complete:
            # If the group cannot be asked about as it is, its last scenario still gives a bound.
            if len(scenarios) > 1 and np.ptp(shift):
                failure = _REGRET
            elif len(scenarios) > 1 and not self.groups:
                failure = POINT_ORACLE
            asked = scenarios[-1:] if failure else scenarios
            policy = self.ask(asked)
            if policy is None:
                return Best(None, np.inf, np.inf)
            bound = float(self.costs(np.array([policy]), asked).max() - shift[-1])
        if not self.candidates:
            return Best(None, np.inf, np.inf)
        losses = (self.costs(np.arange(len(self.candidates)), scenarios) - shift).max(axis=1)
        least = float(losses.min())
        return Best(int(losses.argmin()), least, min(bound, least), failure)

    def least_sum(self, scenarios: Ints, weights: Floats, caps: Floats) -> Best:
        """Minimise the weighted sum of the costs, which must be finite and within their caps."""
        self.setting.run.clock.check()
        failure = None
        bound = np.inf
        if not self.complete:
            # No policy does better than each scenario's own best one.
            alone = [self.best(s, np.zeros(1), np.inf) for s in scenarios[:, None]]
            if any(own.policy is None for own in alone):
                return Best(None, np.inf, np.inf)
            bound = float(weights @ [own.bound for own in alone])
            failure = _MEAN
            if self.groups and len(scenarios) > 1:
                self.ask(scenarios)  # Its answer is one more candidate.
        if not self.candidates:
            return Best(None, np.inf, np.inf)
        costs = self.costs(np.arange(len(self.candidates)), scenarios)
        met = np.asarray(((costs < np.inf) & (costs <= caps)).all(axis=1))
        sums = np.where(met, np.where(met[:, None], costs, 0.0) @ weights, np.inf)
        least = float(sums.min())
        return Best(
            int(sums.argmin()), least, min(bound, least), failure if bound < least else None
        )

    def include(self, policy: Any) -> int:
        """Return the position of a policy. Unless all are listed, a new one is added."""
        if self.complete and not self._positions:
            self._positions = {frozenset(entries(y)): i for i, y in enumerate(self.candidates)}
        key = frozenset(entries(policy))
        if key not in self._positions:
            if self.complete:
                raise InputError(f"The policy {policy!r} is not listed; give one that is.")
            self._positions[key] = len(self.candidates)
            self.candidates.append(policy)
        return self._positions[key]
