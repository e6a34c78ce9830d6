"""The oracle of a problem whose first stages are listed.

A decision is the number of a first stage and that of one of its candidates, and a point is the
number of a scenario.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem, listed
from kadapt.oracles.candidates.parts import (
    CandidateExplanations,
    StageCandidates,
    StageSeparator,
    StageWeightedSolver,
)
from kadapt.oracles.candidates.plans import CandidatePlan
from kadapt.oracles.candidates.setting import Setting
from kadapt.oracles.candidates.stage import Best, Stage, decisions_of, first_failure
from kadapt.oracles.candidates.stages import Stages
from kadapt.oracles.interface import Oracle
from kadapt.oracles.questions import Group, Limits, positions_by_policy
from kadapt.oracles.verdicts import Found, Undecided, Verdict
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class CandidateOracle(Oracle):
    """A subclass opens the first stages, fixes the unit, and reads plans."""

    two_stage_is_cheap = True

    def __init__(self, problem: CandidateProblem, run: Run, resources: Resources) -> None:
        self.problem = problem
        self.setting = Setting(problem, run, resources.meter)
        self.stages = Stages(problem.first_stages, self.open)
        self.box = np.array([[0, 0], [len(self.stages.given) - 1, np.inf]])
        self.first = np.array([True, False])
        self.integer = np.array([True, True])
        self.points = np.arange(len(self.setting.known), dtype=float)[:, None]
        self.uncertainty = problem.uncertainty
        self.tolerances = self.setting.tolerances
        self.complete = self.setting.finite

        self.weighted = StageWeightedSolver(self.stages)
        self.candidates = StageCandidates(self.stages)
        self.explanations = CandidateExplanations(self.setting)
        if not self.complete:
            self.separator = StageSeparator(self.stages)

    @abstractmethod
    def open(self, x: Any) -> Stage:
        """Return a new stage."""

    @abstractmethod
    def find(self, x: Any) -> int | None:
        """Return the number of a first stage as the user gave it, if it is allowed."""

    @abstractmethod
    def read(self, plan: Plan) -> tuple[Any, list[Any]]:
        """Return a plan's first stage and policies as the user's functions take them."""

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        stages, policies = decisions.T.astype(int)
        scenarios = points[:, 0].astype(int)
        costs = np.empty((len(decisions), len(points)))
        for x in set(stages.tolist()):
            costs[stages == x] = self.stages[x].costs(policies[stages == x], scenarios)
        return costs

    def solve(self, group: Group, box: Floats, limits: Limits = Limits()) -> Verdict:
        """Try each first stage. At a fixed one, each policy of the group is chosen by itself."""
        found: Found | None = None
        bound = np.inf
        failure = None
        for x in self.stages.numbers_in(box):
            if found and found.loss <= limits.enough:
                return found
            cutoff = found.loss if found else limits.cutoff
            parts = self._best_policies(self.stages[x], group, cutoff)
            loss = max(part.loss for part in parts)
            bound = min(bound, max(part.bound for part in parts))
            failure = failure or first_failure(parts)
            wanted = loss < cutoff if found else loss <= cutoff
            if wanted and loss < np.inf:
                found = Found(decisions_of(x, parts), loss)
        if found:
            return Found(found.decisions, found.loss, group.refuted(bound), failure)
        if bound > limits.cutoff or bound == np.inf or failure is None:
            return group.refuted(max(bound, limits.cutoff))
        return Undecided(failure, group.refuted(bound))

    def _best_policies(self, stage: Stage, group: Group, cutoff: float) -> list[Best]:
        """Return the best for each policy of the group, up to the first that misses the cutoff."""
        scenarios = group.points[:, 0].astype(int)
        parts = []
        for own in positions_by_policy(group):
            parts.append(stage.best(scenarios[own], group.shift[own], cutoff))
            if parts[-1].bound > cutoff:
                break
        return parts

    def plan(self, decisions: Floats) -> Plan:
        stage = self.stages[decisions[0, 0]]
        policies = [stage.candidates[int(i)] for i in decisions[:, 1]]
        return CandidatePlan(
            self.problem.named(stage.x, True),
            [self.problem.named(y, False) for y in policies],
            x=stage.x,
            y=policies,
            source=self.problem,
            oracle_type=type(self),
        )

    def decisions(self, plan: Any, x: Any = None) -> Floats:
        """A list of policies may stand for the plan, with its first stage in `x`."""
        if not isinstance(plan, Plan):
            given = [] if plan is None else listed(plan, "The plan")
        elif x is not None:
            raise InputError("A plan holds its own first stage; omit first_stage.")
        else:
            x, given = self.read(plan)
        if not given:
            raise InputError(
                "There is no plan; give at least one policy, or a Result that has one."
            )
        number = self.find(x)
        if number is None:
            raise InputError(f"The first stage {x!r} is not among the problem's; give one that is.")
        return np.array([[number, self.stages[number].include(y)] for y in given], dtype=float)
