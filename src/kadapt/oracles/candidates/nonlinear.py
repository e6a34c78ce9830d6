"""Policies whose costs come from the user's function or CVXPY expression."""

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from kadapt.adversary.concave import Concave, attack
from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import NonlinearProblem, entries
from kadapt.oracles.candidates.costs import Cost, Expression
from kadapt.oracles.candidates.oracle import CandidateOracle
from kadapt.oracles.candidates.plans import CandidatePlan
from kadapt.oracles.candidates.setting import Setting
from kadapt.oracles.candidates.stage import Stage
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources

#: The unit comes from this many policies at this many points.
_TYPICAL = 8


class _Answer(NamedTuple):
    """The policy that the user's oracle gave for some scenarios, and its largest cost in them."""

    policy: int | None
    cost: float


class FunctionStage(Stage):
    """Any costs on a list of scenarios, and concave ones on a set. Each is computed once."""

    def __init__(self, setting: Setting, problem: NonlinearProblem, x: Any) -> None:
        super().__init__(setting, x, problem.policies_at(x))
        self._problem = problem
        self.groups = problem.oracle is None
        self._functions: dict[int, Cost] = {}
        self._concave: dict[int, Concave] = {}
        self._table = np.zeros((0, 0))
        self._columns: dict[int, int] = {}
        self._answers: dict[tuple[int, ...], _Answer] = {}

    def calibrate(self) -> None:
        """Fix the setting's unit from this stage's costs."""
        setting = self.setting
        first = None if self.complete else self._consult(setting.known[:1])
        if first is not None:
            self.include(first)
        points = [setting.known[0], *(setting.known if setting.finite else setting.corners)]
        some = range(min(len(self.candidates), _TYPICAL))
        setting.calibrate([self.cost_at(i, point) for i in some for point in points[:_TYPICAL]])

    def _function(self, policy: int) -> Cost:
        if policy not in self._functions:
            cost_type = Cost if self._problem.expression is None else Expression
            y = self.candidates[policy]
            self._functions[policy] = cost_type(self.setting, self._problem, self.x, y)
        return self._functions[policy]

    def cost_at(self, policy: int, point: Floats) -> float:
        return self._function(policy).loss(point)

    def costs(self, policies: Ints, scenarios: Ints) -> Floats:
        known = self._columns
        columns = np.array([known.setdefault(s, len(known)) for s in scenarios.tolist()], dtype=int)
        self._make_room()
        costs = self._table[policies[:, None], columns]
        self.setting.meter.count(1, 50 * len(columns) + 2 * costs.size)
        for i, j in np.argwhere(np.isnan(costs)).tolist():
            cost = self.cost_at(policies[i], self.setting.known[scenarios[j]])
            costs[i, j] = self._table[policies[i], columns[j]] = cost
        return costs

    def _make_room(self) -> None:
        """Where the table of costs is too small, at least double it. NaN stands for not known."""
        sizes = zip(self._table.shape, (len(self.candidates), len(self._columns)), strict=True)
        room = [(0, 0 if has >= needs else max(has, needs - has)) for has, needs in sizes]
        if np.any(room):
            self._table = np.pad(self._table, room, constant_values=np.nan)

    def attack(self, plan: list[int], enough: float = np.inf) -> Worst:
        setting, space = self.setting, self.setting.space
        for i in set(plan) - self._concave.keys():
            cost = self._function(i)
            self._concave[i] = Concave(cost.loss, cost.slope, cost.name, space, setting.center)
        functions = [self._concave[i] for i in plan]
        before = space.solves
        worst = attack(functions, space, setting.run.clock, setting.tolerances.accuracy, enough)
        setting.meter.adversary(space.solves - before, len(worst.point), integer=False)
        return worst._replace(point=np.array([setting.add(worst.point)], dtype=float))

    def _consult(self, points: Floats) -> Any:
        """The answer is copied, since an oracle may reuse its array."""
        self.setting.meter.count(10)
        if self._problem.oracle is not None:
            return deepcopy(self._problem.oracle(self.x, points[0].copy()))
        assert self._problem.group_oracle is not None
        return deepcopy(self._problem.group_oracle(self.x, points.copy()))

    def ask(self, scenarios: Ints) -> int | None:
        if self.setting.finite and not self._answers:  # Each answer is a candidate, and a check.
            for s in range(len(self.setting.known)):
                self._answer(np.array([s]))
        return self._answer(scenarios)

    def _answer(self, scenarios: Ints) -> int | None:
        key = tuple(scenarios.tolist())
        if key not in self._answers:
            answer = self._consult(self.setting.known[scenarios])
            policy = None if answer is None else self.include(answer)
            cost = np.inf if policy is None else self.costs(np.array([policy]), scenarios).max()
            self._answers[key] = _Answer(policy, cost)
            self._audit(np.arange(len(self.candidates)), [key])
        return self._answers[key].policy

    def include(self, policy: Any) -> int:
        known = len(self.candidates)
        position = super().include(policy)
        if len(self.candidates) > known:
            self._audit(np.array([position]), list(self._answers))
        return position

    def _audit(self, policies: Ints, questions: list[tuple[int, ...]]) -> None:
        """Proofs rest on the user's oracle, so refuse one that its own answers contradict."""
        if not len(policies):
            return
        for key in questions:
            costs = self.costs(policies, np.array(key)).max(axis=1)
            claimed = self._answers[key].cost
            if costs.min() < claimed - self.setting.tolerances.margin(claimed):
                raise InputError(
                    f"The oracle is not exact: at ξ = {self.setting.known[list(key)].tolist()} the "
                    f"policy {self.candidates[policies[costs.argmin()]]!r} beats its answer. Make "
                    "it return a best policy, or list your candidates as policies=."
                )


class NonlinearOracle(CandidateOracle):
    """The user's functions are called on the caller's thread only."""

    problem: NonlinearProblem

    def __init__(self, problem: NonlinearProblem, run: Run, resources: Resources) -> None:
        super().__init__(problem, run, resources)
        # The first stage that has any policy gives the unit.
        for number in self.stages.numbers_in(self.box):
            stage = self.stages[number]
            if isinstance(stage, FunctionStage) and (stage.candidates or not stage.complete):
                stage.calibrate()
                break
        self.unit = self.setting.unit

    def open(self, x: Any) -> Stage:
        return FunctionStage(self.setting, self.problem, x)

    def find(self, x: Any) -> int | None:
        key = set(entries(x))
        return next(
            (i for i, own in enumerate(self.stages.given) if set(entries(own)) == key), None
        )

    def read(self, plan: Plan) -> tuple[Any, list[Any]]:
        if isinstance(plan, CandidatePlan):
            return plan.x, plan.y
        [x] = self._named([plan.first_stage], self.stages.given, first=True)
        return x, self._named(plan.policies, self.problem.policies_at(x) or [], first=False)

    def _named(
        self, wanted: list[dict[str, float]], candidates: list[Any], first: bool
    ) -> list[Any]:
        """Return the candidates that a saved plan means."""
        names = [self.problem.named(decision, first) for decision in candidates]
        found: list[Any] = []
        for named in wanted:
            pairs = zip(candidates, names, strict=True)
            fits = {frozenset(entries(decision)): decision for decision, n in pairs if n == named}
            if len(fits) != 1:
                raise InputError(
                    f"The plan's decision {named} fits {len(fits)} listed candidates, not one. "
                    "Give the decisions as your functions take them, as in "
                    "evaluate(problem, policies, x)."
                )
            found += fits.values()
        return found
