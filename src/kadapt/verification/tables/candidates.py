"""A nonlinear problem on a table, by calling the user's functions."""

import math
from copy import deepcopy
from typing import Any

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import NonlinearProblem, entries
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import Tolerances, scale_of
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.verification.tables.table import Groups, LossTable, Unprovable

#: The plan's losses in up to so many scenarios give the size of the tolerance.
_SAMPLED = 8


class CandidateTable(LossTable):
    """An oracle is taken at its word. The given plan only fixes the size of the tolerance."""

    def __init__(
        self, problem: NonlinearProblem, plan: Plan, tolerance: float | None, run: Run
    ) -> None:
        assert isinstance(problem.uncertainty, Scenarios)
        sign = -1.0 if problem.maximize else 1.0
        super().__init__(problem.uncertainty, sign, len(problem.first_stages) > 1)
        self._problem = problem
        self._clock = run.clock
        self._costs: dict[tuple[int, bytes], Floats] = {}
        self.tolerances = Tolerances.choose(finite=True, tolerance=tolerance)
        stride = math.ceil(len(self.scenarios) / _SAMPLED)
        sizes = np.abs(self.losses(plan, self.scenarios.points[::stride]))
        self._unit = min(1.0, scale_of(sizes[sizes < np.inf]))

    def slack(self, value: float) -> float:
        return self.tolerances.stated_slack(value, self._unit)

    def losses(self, plan: Plan, points: Floats) -> Floats:
        [x] = self._meant([plan.first_stage], [getattr(plan, "x", None)], None)
        policies = self._meant(plan.policies, getattr(plan, "y", []), [x])
        return np.array([[self._loss(x, y, point) for point in points] for y in policies])

    def _meant(
        self, names: list[dict[str, float]], held: list[Any], stage: list[Any] | None
    ) -> list[Any]:
        """Return the decisions that have these names: policies for a `stage`, or first stages.

        Those that the plan has `held` on to count only if they do have them, and are allowed.
        """
        problem = self._problem
        first = stage is None
        listed = problem.first_stages if stage is None else problem.policies_at(*stage)
        allowed = None if listed is None else {frozenset(entries(d)): d for d in listed}
        same_names = [problem.named(d, first) for d in held] == names
        if same_names and (allowed is None or all(frozenset(entries(d)) in allowed for d in held)):
            return held
        named = [(problem.named(d, first), d) for d in (allowed or {}).values()]
        found = []
        for wanted in names:
            fits = [d for name, d in named if name == wanted]
            if len(fits) != 1:
                raise InputError(
                    f"The plan's decision {wanted} fits {len(fits)} listed candidates, not one. "
                    "Give the problem that it was made for, or the decisions themselves, as in "
                    "evaluate(problem, policies, x)."
                )
            found += fits
        return found

    def _loss(self, x: Any, y: Any, point: Floats) -> float:
        self._clock.check()
        if self._problem.cost is not None:
            given = self._problem.cost(x, y, point.copy())
            if isinstance(given, tuple | list) and len(given) == 2:  # It has a supergradient.
                given = given[0]
        else:
            import cvxpy

            assert self._problem.expression is not None
            given = self._problem.expression(x, y, cvxpy.Variable(len(point), value=point))
            given = getattr(given, "value", given)
        try:
            loss = self.sign * float(np.asarray(given, dtype=float).item())
        except (TypeError, ValueError):
            loss = np.nan
        if not loss > -np.inf:
            raise InputError(
                f"The objective of policy {y!r} is {given!r} at ξ = {point.tolist()}; return a "
                f"finite number, or {self.sign * np.inf} where the policy is infeasible."
            )
        return loss

    def _listed(self, stage: int, points: Floats) -> Floats:
        """Return candidates × points losses for one first stage."""
        x = self._problem.first_stages[stage]
        for point in points:
            key = (stage, point.tobytes())
            if key not in self._costs:
                policies = self._problem.policies_at(x) or []
                self._costs[key] = np.array([self._loss(x, y, point) for y in policies])
        return np.column_stack([self._costs[stage, point.tobytes()] for point in points])

    def _best(self, stage: int, group: Floats, limits: Floats, points: Floats) -> Floats:
        """Return the losses, at `group` and then at `points`, of the policy that exceeds the
        group's limits the least."""
        problem = self._problem
        x = problem.first_stages[stage]
        points = np.vstack([group, points])
        if problem.oracle is None and problem.group_oracle is None:
            losses = np.vstack([self._listed(stage, points), np.full(len(points), np.inf)])
            excess = (losses[:, : len(group)] - limits).max(axis=1)
            return np.asarray(losses[excess.argmin()])
        if problem.group_oracle is not None and np.ptp(limits) == 0:
            y = problem.group_oracle(x, group.copy())
        elif problem.oracle is not None and len(group) == 1:
            y = problem.oracle(x, group[0].copy())
        else:
            raise Unprovable("that takes listed policies, or without a regret a group_oracle")
        y = deepcopy(y)
        return np.array([np.inf if y is None else self._loss(x, y, point) for point in points])

    def _solve(self, point: Floats, cutoff: float) -> float:
        stages = range(len(self._problem.first_stages))
        alone = point[None]
        return min(float(self._best(x, alone, np.zeros(1), alone[:0])[0]) for x in stages)

    def serve(self, groups: Groups, limits: Floats, points: Floats) -> Floats | None:
        for stage in range(len(self._problem.first_stages)):
            found = []
            for rows in map(list, groups):
                losses = self._best(stage, self.scenarios.points[rows], limits[rows], points)
                if (losses[: len(rows)] > limits[rows]).any():
                    break
                found.append(losses[len(rows) :])
            else:
                return np.array(found)
        return None
