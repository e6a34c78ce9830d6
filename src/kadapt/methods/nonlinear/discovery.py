"""The first stages of a `DiscoveryProblem`: one per choice of what to observe.

A policy's cost is its worst over the points that agree with the observation (Example 3). Any such
points bound that cost from below for all policies at once, so most policies never need an LP.
"""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.adversary.concave import Attack
from kadapt.adversary.hidden import Hidden
from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import open_space
from kadapt.backends import Program, open_solver
from kadapt.methods.nonlinear.setting import Setting
from kadapt.methods.nonlinear.stage import Stage
from kadapt.model.arrays import Floats
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.run import Stopped
from kadapt.model.sets import Polyhedron

_MOST_CELLS = 1_000_000


class Policies:
    """The model's solutions: listed where they are few, and otherwise found by a MILP."""

    def __init__(self, setting: Setting, problem: DiscoveryProblem) -> None:
        self.setting, self.problem, model = setting, problem, problem.model
        self.hidden = Hidden(problem.uncertainty, setting.space, setting.run)
        reach = np.append(np.maximum(-setting.space.low, setting.space.high), 1.0)
        setting.calibrate(np.abs(problem.objective[:-1]) @ reach)
        self.objective = problem.objective / setting.unit
        program = Program(
            np.append(np.zeros(len(model.cost)), 1.0),
            sparse.hstack([model.matrix, sparse.csr_array((len(model.rows), 1))], format="csr"),
            model.row_lower,
            model.row_upper,
            np.append(model.lower, -np.inf),
            np.append(model.upper, np.inf),
            np.append(model.integer, False),
        )
        self._solver = open_solver(setting.run.solver, setting.run.clock, setting.run.seed, program)
        found = self._list() if problem.policies is None else problem.policies
        self.listed = None if found is None else list(found)
        self.costs = self.affine(self.listed or [])

    def _list(self) -> Floats | None:
        model = self.problem.model
        if not model.integer.all() or len(model.cost) * (len(model.rows) + 1) > _MOST_CELLS:
            return None
        sides = (model.matrix, model.row_lower, model.row_upper)
        shape = Polyhedron(*sides, lower=model.lower, upper=model.upper, integer=True)
        try:
            return integer_points(shape, open_space(shape, self.setting.run))
        except InputError:  # Empty or unbounded; the MILP tells which, and whether it matters.
            return None

    def affine(self, policies: list[Floats]) -> Floats:
        """Return the policies' losses as affine functions of ξ."""
        rows = np.reshape(policies, (len(policies), len(self.objective) - 1))
        return np.asarray(rows @ self.objective[:-1] + self.objective[-1])

    def best(self, points: Floats, price: Floats) -> tuple[Floats | None, float]:
        """Return the solution whose largest loss over the points is least, and a bound on it."""
        lifted, model = np.column_stack([points, np.ones(len(points))]), self.problem.model
        rows = np.column_stack([-lifted @ self.objective[:-1].T, np.ones(len(points))])
        self._solver.keep_rows(len(model.rows))
        sides = lifted @ (self.objective[-1] + price)
        self._solver.add_rows(rows, sides, np.full(len(points), np.inf))
        found = self._solver.solve(heuristics=False)
        if found.status == "limit":
            raise Stopped
        if found.status == "unbounded":
            raise InputError(f"{model.name} is unbounded at some ξ; give its variables bounds.")
        if found.x is None:
            return None, np.inf
        return np.where(model.integer, found.x[:-1].round(), found.x[:-1]) + 0.0, found.bound


class DiscoveryStage(Stage):
    """The policies under one choice of observations."""

    def __init__(self, policies: Policies, names: tuple[str, ...]) -> None:
        super().__init__(policies.setting, names, policies.listed)
        self._policies, self._hidden, self._affine = policies, policies.hidden, policies.costs
        problem = policies.problem
        self._observed = np.flatnonzero(np.isin(problem.uncertainty.names, names))
        self._price = problem.prices[self._observed].sum(axis=0) / abs(self.setting.unit)

    def _own(self) -> Floats:
        if len(self._affine) < len(self.candidates):
            self._affine = self._policies.affine(self.candidates)
        return self._affine

    def _costs(self, which: int | list[int]) -> Floats:
        return np.asarray(self._own()[which] + self._price)

    def include(self, policy: Any) -> int:
        return super().include(self._policies.problem.solution(policy))

    def losses(self, points: Floats) -> Floats:
        lifted = np.column_stack([points, np.ones(len(points))])
        return np.asarray((lifted @ self._own().T + (lifted @ self._price)[:, None]).max(axis=0))

    def loss(self, policy: int, point: Floats) -> float:
        cost = self._costs(policy)
        worst = self._hidden.completion(cost, self._observed, point)
        if worst is None:
            raise InputError(
                f"No point of the set has {', '.join(self.x)} = {point[self._observed].tolist()}. "
                "Correct the observation, or widen the set."
            )
        return float(cost @ np.append(worst, 1.0))

    def attack(self, plan: list[int], enough: float = np.inf) -> Attack:
        self.setting.run.clock.check()
        return self._hidden.attack(self._costs(plan), self._observed)

    def ask(self, points: Floats) -> tuple[int | None, float]:
        solution, bound = self._policies.best(points, self._price)
        return None if solution is None else super().include(solution), bound

    def respond(self, scenario: Floats) -> tuple[int | None, float]:
        """Add to the scenario the worst completion for its best policy, until that policy stays."""
        while True:
            policy, floor = self.serve(scenario)
            if policy is None:
                break
            cost = self._costs(policy)
            worst = self._hidden.completion(cost, self._observed, scenario[0])
            if worst is None or cost @ np.append(worst, 1) <= floor + self.setting.slack(floor) / 8:
                break
            if (scenario == worst).all(axis=1).any():
                break
            scenario = np.vstack([scenario, worst])
        self.scenarios.append(scenario)
        return policy, floor
