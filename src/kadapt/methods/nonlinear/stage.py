"""One first stage: its candidates, the scenarios met so far, and what is proven about it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from kadapt.adversary.concave import Attack
from kadapt.methods.nonlinear.setting import Setting
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.nonlinear import entries


class Stage(ABC):
    """A policy is a position in `candidates`, and a scenario is as in `Attack`.

    Attributes:
        complete: Whether `candidates` holds every policy.
        groups: Whether `serve` takes several points at once.
        bound: No plan with this first stage has a lower loss, however many policies it has.
        settled: Whether a plan was seen to reach `bound`.
    """

    groups = True

    def __init__(self, setting: Setting, x: Any, candidates: list[Any] | None) -> None:
        self.setting, self.x, self.complete = setting, x, candidates is not None
        self.candidates = candidates or []
        self.scenarios: list[Floats] = []
        self.settled = self.complete and not candidates
        self.bound = np.inf if self.settled else -np.inf
        self._columns: list[Floats] = []
        self._active: list[int] = []
        self._positions: dict[frozenset[tuple[Any, float]], int] = {}

    @abstractmethod
    def losses(self, points: Floats) -> Floats:
        """Return each candidate's largest loss over the points."""

    @abstractmethod
    def attack(self, plan: list[int], enough: float = np.inf) -> Attack:
        """Return a plan's worst case, or else a scenario where its loss is above `enough`."""

    @abstractmethod
    def ask(self, points: Floats) -> tuple[int | None, float]:
        """Do the work of `serve` where the candidates are not all listed."""

    @abstractmethod
    def loss(self, policy: int, point: Floats) -> float:
        """Return a policy's loss once `point` is observed."""

    def serve(self, points: Floats) -> tuple[int | None, float]:
        """Return the policy whose largest loss over the points is least, and that loss."""
        self.setting.run.clock.check()
        if not self.complete:
            return self.ask(points)
        losses = self.losses(points)
        return int(losses.argmin()), float(losses.min())

    def respond(self, scenario: Floats) -> tuple[int | None, float]:
        """Keep a scenario. Return a policy for it, and a bound on the loss of all policies."""
        self.scenarios.append(scenario)
        return self.serve(scenario)

    def include(self, policy: Any) -> int:
        """Return the position of a policy. Unless all are listed, a new one is added."""
        if self.complete and not self._positions:
            self._positions = {frozenset(entries(y)): i for i, y in enumerate(self.candidates)}
        if (key := frozenset(entries(policy))) not in self._positions:
            if self.complete:
                raise InputError(f"The policy {policy!r} is not listed; give one that is.")
            self._positions[key] = len(self.candidates)
            self.candidates.append(policy)
        return self._positions[key]

    def table(self) -> Floats:
        """Return at most the loss of each candidate (row) in each scenario (column)."""
        if self._columns and len(self._columns[0]) < len(self.candidates):
            self._columns = []
        self._columns += [self.losses(points) for points in self.scenarios[len(self._columns) :]]
        return np.array(self._columns).T

    def relax(self) -> Iterator[tuple[list[int], Attack]]:
        """Take one step towards the two-stage value, and yield the plans met.

        The best policy at the worst point of the policies so far gives a bound, and joins them.
        """
        scenario, cost = self.setting.origin[None], np.inf
        if self._active:
            found = self.attack(self._active)
            scenario, cost = found.scenario, found.cost
            yield list(self._active), found
        policy, floor = self.respond(scenario)
        self.bound = max(self.bound, floor)
        self.settled = self.bound >= cost - self.setting.slack(cost) / 2
        if not self.settled:
            if policy is None or policy in self._active:
                raise SolverError("The two-stage search stalls. Rescale the cost and the set.")
            self._active.append(policy)
