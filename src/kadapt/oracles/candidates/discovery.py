"""Information discovery: a first stage is a choice of what to observe.

A policy's cost is its worst over the points that agree with the observation (Example 3). Any such
points bound that cost from below for all policies at once, so most policies never need an LP.
"""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.adversary.hidden import Hidden
from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import open_space
from kadapt.adversary.worst import Worst
from kadapt.backends import Program, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.sets import Polyhedron
from kadapt.oracles.candidates.oracle import CandidateOracle
from kadapt.oracles.candidates.setting import Setting
from kadapt.oracles.candidates.stage import Best, Stage
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources

#: A larger model is not worth trying to list.
_MOST_CELLS = 1_000_000


class Policies:
    """The model's solutions: listed where they are few, and otherwise found by a MILP."""

    def __init__(self, setting: Setting, problem: DiscoveryProblem) -> None:
        self.setting = setting
        self.problem = problem
        model = problem.model
        self.hidden = Hidden(problem.uncertainty, setting.space, setting.run)
        reach = np.append(np.maximum(-setting.space.low, setting.space.high), 1.0)
        setting.calibrate(np.abs(problem.objective[:-1]) @ reach)
        self.objective = problem.objective / setting.unit
        # The last column is the largest cost over some points, whose rows `best` adds.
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

    def best(self, points: Floats, price: Floats) -> Floats | None:
        """Return the solution whose largest cost over the points is least."""
        model = self.problem.model
        lifted = np.column_stack([points, np.ones(len(points))])
        rows = np.column_stack([-lifted @ self.objective[:-1].T, np.ones(len(points))])
        self._solver.keep_rows(len(model.rows))
        sides = lifted @ (self.objective[-1] + price)
        self._solver.add_rows(rows, sides, np.full(len(points), np.inf))
        found = self._solver.solve(heuristics=False)
        if found.status == "limit":
            raise Stopped
        if found.status == "unbounded":
            raise InputError(f"{model.name} is unbounded at some ξ; give its variables bounds.")
        self.setting.meter.milp(found.iterations, rows.size)
        if found.x is None:
            return None
        x = found.x[:-1]
        return np.where(model.integer, x.round(), x) + 0.0


class DiscoveryStage(Stage):
    """The policies under one choice of observations.

    A scenario that has been worked on here has further points, which agree with it on what is
    observed. For any other scenario its own point is the only one known to.
    """

    def __init__(self, policies: Policies, names: tuple[str, ...]) -> None:
        super().__init__(policies.setting, names, policies.listed)
        self._policies = policies
        self._hidden = policies.hidden
        self._affine = policies.costs
        problem = policies.problem
        self._observed = np.flatnonzero(np.isin(problem.uncertainty.names, names))
        self._price = problem.prices[self._observed].sum(axis=0) / abs(self.setting.unit)
        self._further: dict[int, Floats] = {}
        #: The latest scenario whose costs a search has seen.
        self._judged = -1

    def _functions(self, policies: Any) -> Floats:
        if len(self._affine) < len(self.candidates):
            self._affine = self._policies.affine(self.candidates)
        return np.asarray(self._affine[policies] + self._price)

    def include(self, policy: Any) -> int:
        return super().include(self._policies.problem.solution(policy))

    def costs(self, policies: Ints, scenarios: Ints) -> Floats:
        functions = self._functions(policies)
        slopes = functions[:, :-1]
        self._judged = scenarios.max(initial=self._judged)
        costs = slopes @ self.setting.known[scenarios].T
        # A scenario with further points costs the most that any of them does.
        worked_on = [j for j, s in enumerate(scenarios.tolist()) if s in self._further]
        if worked_on:
            points = [self._further[s] for s in scenarios[worked_on].tolist()]
            starts = np.cumsum([0, *map(len, points[:-1])])
            highest = np.maximum.reduceat(slopes @ np.concatenate(points).T, starts, axis=1)
            costs[:, worked_on] = highest
        self.setting.meter.count(1, costs.size * slopes.shape[1] / 4)
        return np.asarray(costs + functions[:, -1:])

    def cost_at(self, policy: int, point: Floats) -> float:
        cost = self._functions(policy)
        worst = self._hidden.completion(cost, self._observed, point)
        if worst is None:
            raise InputError(
                f"No point of the set has {', '.join(self.x)} = {point[self._observed].tolist()}. "
                "Correct the observation, or widen the set."
            )
        return float(cost @ np.append(worst, 1.0))

    def attack(self, plan: list[int], enough: float = np.inf) -> Worst:
        self.setting.run.clock.check()
        peak = self._hidden.attack(self._functions(plan), self._observed)
        self.setting.meter.adversary(2, peak.point.size, integer=False)
        points = peak.point[np.argsort(-peak.weights, kind="stable")]
        number = self.setting.add(points[0])
        self._further[number] = points
        return Worst(peak.height, np.array([number], dtype=float), True, peak.weights)

    def _points(self, scenarios: Ints) -> Floats:
        known = self.setting.known
        return np.vstack([self._further.get(s, known[s]) for s in scenarios.tolist()])

    def ask(self, scenarios: Ints) -> int | None:
        return self._best_for(self._points(scenarios))

    def _best_for(self, points: Floats) -> int | None:
        solution = self._policies.best(np.unique(points, axis=0), self._price)
        return None if solution is None else super().include(solution)

    def best(self, scenarios: Ints, shift: Floats, cutoff: float) -> Best:
        """For one scenario, add the best policy's worst completion until that policy stays best."""
        if len(scenarios) > 1:
            return super().best(scenarios, shift, cutoff)
        points = self._points(scenarios)
        highest = np.zeros(0)  # Each candidate's largest cost over the points.
        while self.complete or self._best_for(points) is not None:
            self.setting.run.clock.check()
            if len(highest) != len(self.candidates):
                functions = self._functions(slice(None))
                highest = (functions[:, :-1] @ points.T).max(axis=1) + functions[:, -1]
            if not len(highest):
                break
            policy = int(highest.argmin())
            least = float(highest[policy])
            worst = None
            if least - shift[0] <= cutoff:
                self.setting.meter.adversary(1, points.shape[1], integer=False)
                worst = self._hidden.completion(functions[policy], self._observed, points[0])
            if worst is not None:
                points = np.vstack([points, worst])
                if scenarios[0] > self._judged:  # Costs that a search has seen must not change.
                    self._further[int(scenarios[0])] = points
                highest = np.maximum(highest, functions[:, :-1] @ worst + functions[:, -1])
            if highest[policy] <= least + self.setting.tolerances.accuracy(least):
                return Best(policy, float(highest[policy] - shift[0]), float(least - shift[0]))
        return Best(None, np.inf, np.inf)


class DiscoveryOracle(CandidateOracle):
    """A given plan may observe less than the listed first stages do."""

    problem: DiscoveryProblem
    thread_safe = True

    def __init__(self, problem: DiscoveryProblem, run: Run, resources: Resources) -> None:
        super().__init__(problem, run, resources)
        self._policies = Policies(self.setting, problem)
        self.unit = self.setting.unit

    def open(self, x: Any) -> Stage:
        return DiscoveryStage(self._policies, x)

    def find(self, x: Any) -> int | None:
        names = self.problem.observed(() if x is None else x)
        if not self.problem.allows(names):
            return None
        if names not in self.stages.given:
            self.stages.given.append(names)
        return self.stages.given.index(names)

    def read(self, plan: Plan) -> tuple[Any, list[Any]]:
        observed = [name.removeprefix("observe_") for name, on in plan.first_stage.items() if on]
        return observed, plan.policies
