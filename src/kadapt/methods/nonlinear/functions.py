"""The first stages of a `NonlinearProblem`."""

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from kadapt.adversary.concave import Attack, Concave, attack
from kadapt.methods.nonlinear.costs import Cost, Expression
from kadapt.methods.nonlinear.setting import Setting
from kadapt.methods.nonlinear.stage import Stage
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import NonlinearProblem


class ConcaveStage(Stage):
    """Costs that are concave in ξ, on a set that an adversary searches."""

    def __init__(self, setting: Setting, problem: NonlinearProblem, x: Any) -> None:
        super().__init__(setting, x, problem.policies_at(x))
        self._problem, self.groups = problem, problem.oracle is None
        self._costs: dict[int, Cost] = {}
        self._concave: dict[int, Concave] = {}
        self._values: dict[bytes, Floats] = {}
        self._claims: list[tuple[Floats, float]] = []
        if not setting.scaled and not self.settled:
            self._calibrate()

    def _calibrate(self) -> None:
        setting = self.setting
        if not self.complete and (first := self._consult(setting.origin[None])) is not None:
            self.include(first)
        points = [setting.origin, *(setting.corners if setting.points is None else setting.points)]
        some = range(min(len(self.candidates), 8))
        setting.calibrate([self.loss(i, point) for i in some for point in points[:8]])

    def cost(self, policy: int) -> Cost:
        """Return a policy's checked cost function."""
        if policy not in self._costs:
            kind = Cost if self._problem.expression is None else Expression
            self._costs[policy] = kind(self.setting, self._problem, self.x, self.candidates[policy])
        return self._costs[policy]

    def loss(self, policy: int, point: Floats) -> float:
        return self.cost(policy).loss(point)

    def losses(self, points: Floats) -> Floats:
        return np.asarray(np.max([self._at(point) for point in points], axis=0))

    def _at(self, point: Floats) -> Floats:
        known = self._values.get(key := point.tobytes(), np.zeros(0))
        if new := [self.loss(i, point) for i in range(len(known), len(self.candidates))]:
            known = self._values[key] = np.append(known, new)
        return known

    def attack(self, plan: list[int], enough: float = np.inf) -> Attack:
        setting = self.setting
        for i in set(plan) - self._concave.keys():
            cost = self.cost(i)
            self._concave[i] = Concave(
                cost.loss, cost.slope, cost.name, setting.space, setting.center
            )
        functions, clock = [self._concave[i] for i in plan], setting.run.clock
        return attack(functions, setting.space, clock, lambda v: setting.slack(v) / 8, enough)

    def _consult(self, points: Floats) -> Any:
        """The answer is copied, since an oracle may reuse its array."""
        if self._problem.oracle is not None:
            return deepcopy(self._problem.oracle(self.x, points[0].copy()))
        assert self._problem.group_oracle is not None
        return deepcopy(self._problem.group_oracle(self.x, points.copy()))

    def ask(self, points: Floats) -> tuple[int | None, float]:
        answer = self._consult(points)
        policy = None if answer is None else self.include(answer)
        loss = np.inf if policy is None else float(self.losses(points)[policy])
        self._claims.append((points, loss))
        self._audit(self._claims[-1:])
        return policy, loss

    def include(self, policy: Any) -> int:
        known, position = len(self.candidates), super().include(policy)
        if len(self.candidates) > known:
            self._audit(self._claims)
        return position

    def _audit(self, claims: list[tuple[Floats, float]]) -> None:
        """Proofs rest on the oracle, so refuse one that its own answers contradict."""
        for points, claimed in claims if self.candidates else ():
            losses = self.losses(points)
            if losses.min() < claimed - self.setting.slack(claimed) / 4:
                raise InputError(
                    f"The oracle is not exact: at ξ = {points.tolist()} the policy "
                    f"{self.candidates[losses.argmin()]!r} beats its answer. Make it return a best "
                    "policy, or list your candidates as policies=."
                )


class FiniteStage(ConcaveStage):
    """Any costs, on a list of scenarios."""

    def __init__(self, setting: Setting, problem: NonlinearProblem, x: Any) -> None:
        assert setting.points is not None
        self._points = setting.points
        self._rows: dict[int, Floats] = {}
        super().__init__(setting, problem, x)

    def rows(self, plan: list[int]) -> Floats:
        """Return these policies' losses in every scenario."""
        for i in plan:
            if i not in self._rows:
                self._rows[i] = np.array([self.loss(i, point) for point in self._points])
        return np.array([self._rows[i] for i in plan]).reshape(len(plan), len(self._points))

    def table(self) -> Floats:
        return self.rows(list(range(len(self.candidates))))

    def attack(self, plan: list[int], enough: float = np.inf) -> Attack:
        least = self.rows(plan).min(axis=0)
        return Attack(float(least.max()), self._points[[least.argmax()]], np.ones(len(plan)))

    def relax(self) -> Iterator[tuple[list[int], Attack]]:
        done = 0
        for point in self._points[: 1 if self.complete else None]:
            if not self.complete:
                self.bound = max(self.bound, self.serve(point[None])[1])
            for i in range(done, done := len(self.candidates)):
                yield [i], self.attack([i])
        if self.candidates:
            plan = np.unique(self.table().argmin(axis=0)).tolist()
            found = self.attack(plan)
            self.bound = found.cost
            yield plan, found
        self.settled = True
