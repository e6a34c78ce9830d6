"""The answers to the three questions where first stages are listed.

A decision is the number of a first stage and that of one of its candidates, and a point is the
number of a scenario.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem, listed
from kadapt.oracles.candidates.plans import CandidatePlan
from kadapt.oracles.candidates.setting import Setting
from kadapt.oracles.candidates.stage import POINT_ORACLE, Stage
from kadapt.oracles.interface import Candidates, Group, Kind
from kadapt.oracles.verdicts import Found, Undecided, Verdict
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources


class CandidateKind(Kind):
    """A subclass opens the first stages, fixes the unit, and reads plans."""

    two_stage_first = True

    def __init__(self, problem: CandidateProblem, run: Run, resources: Resources) -> None:
        self.problem, self.setting = problem, Setting(problem, run, resources.meter)
        self.first_stages = list(problem.first_stages)
        self._stages: dict[int, Stage] = {}
        self.box = np.array([[0, 0], [len(self.first_stages) - 1, np.inf]])
        self.first, self.integer = np.array([True, False]), np.array([True, True])
        self.uncertainty, self.tolerances = problem.uncertainty, self.setting.tolerances
        self.complete, self.concave = self.setting.finite, not self.setting.finite
        self.points = np.arange(len(self.setting.known), dtype=float)[:, None]

    @abstractmethod
    def open(self, x: Any) -> Stage:
        """Return a new stage."""

    @abstractmethod
    def find(self, x: Any) -> int | None:
        """Return the number of a first stage as the user gave it, if it is allowed."""

    @abstractmethod
    def read(self, plan: Plan) -> tuple[Any, list[Any]]:
        """Return a plan's first stage and policies as the user's functions take them."""

    def stage(self, number: float) -> Stage:
        """Return a first stage by its number."""
        if number not in self._stages:
            self._stages[int(number)] = self.open(self.first_stages[int(number)])
        return self._stages[int(number)]

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        (stages, policies), scenarios = decisions.T.astype(int), points[:, 0].astype(int)
        costs = np.empty((len(decisions), len(points)))
        for x in set(stages.tolist()):
            costs[stages == x] = self.stage(x).costs(policies[stages == x], scenarios)
        return costs

    def serve(
        self,
        group: Group,
        box: Floats,
        cutoff: float = np.inf,
        enough: float = -np.inf,
        nodes: int | None = None,
    ) -> Verdict:
        if group.weights is not None:
            return self._least_sum(group, box, cutoff)
        scenarios, found, bound, doubt = group.points[:, 0].astype(int), None, np.inf, None
        shares = [group.owner == owner for owner in range(group.owner.max() + 1)]
        for x in range(int(box[0, 0]), int(box[1, 0]) + 1):
            if found and found.loss <= enough:
                return found
            ceiling, parts = found.loss if found else cutoff, []
            for share in shares:
                parts.append(self.stage(x).best(scenarios[share], group.shift[share], ceiling))
                if parts[-1].bound > ceiling:
                    break
            loss = max(part.loss for part in parts)
            bound = min(bound, max(part.bound for part in parts))
            doubt = doubt or next((part.doubt for part in parts if part.doubt), None)
            if loss < np.inf and (loss < ceiling or (loss == ceiling and not found)):
                found = Found(np.array([[x, part.policy] for part in parts], dtype=float), loss)
        if found:
            return Found(found.decisions, found.loss, group.refuted(bound), doubt)
        if bound > cutoff or bound == np.inf or doubt is None:
            return group.refuted(max(bound, cutoff))
        return Undecided(doubt, group.refuted(bound))

    def _least_sum(self, group: Group, box: Floats, cutoff: float) -> Verdict:
        assert group.weights is not None
        scenarios, found, doubt = group.points[:, 0].astype(int), None, None
        caps = np.full(len(scenarios), np.inf) if group.caps is None else group.caps
        shares = [group.owner == owner for owner in range(group.owner.max() + 1)]
        bound = np.inf
        for x in range(int(box[0, 0]), int(box[1, 0]) + 1):
            parts = [
                self.stage(x).least_sum(scenarios[share], group.weights[share], caps[share])
                for share in shares
            ]
            loss, doubt = (
                sum(p.loss for p in parts),
                next((p.doubt for p in parts if p.doubt), doubt),
            )
            bound = min(bound, sum(part.bound for part in parts))
            if loss <= cutoff and loss < (found.loss if found else np.inf):
                found = Found(np.array([[x, part.policy] for part in parts], dtype=float), loss)
        if found:
            return Found(found.decisions, found.loss, group.refuted(bound), doubt)
        return group.refuted(bound) if bound >= cutoff else Undecided(doubt, group.refuted(bound))

    def worst(self, decisions: Floats, enough: float = np.inf) -> Worst:
        return self.stage(decisions[0, 0]).attack(decisions[:, 1].astype(int).tolist(), enough)

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        if target == np.inf:  # On a set, every cost is finite.
            return None
        worst = self.worst(decisions, target)
        return None if worst.cost <= target else worst.point

    def candidates(self, box: Floats) -> Candidates | None:
        if not (stage := self.stage(box[0, 0])).complete and stage.groups:
            return None
        policies = np.arange(len(stage.candidates))
        decisions = np.column_stack([np.full(len(policies), box[0, 0]), policies])
        return Candidates(decisions, None if stage.complete else POINT_ORACLE)

    def parameters(self, point: Floats) -> Floats:
        return np.asarray(self.setting.known[int(point[0])])

    def why_infeasible(self, points: Floats, names: Sequence[str]) -> str:
        return f"{super().why_infeasible(points, names)} Add candidates."

    def plan(self, decisions: Floats) -> Plan:
        stage, named = self.stage(decisions[0, 0]), self.problem.named
        ys = [stage.candidates[int(i)] for i in decisions[:, 1]]
        own = {"x": stage.x, "y": ys, "source": self.problem, "kind": type(self)}
        return CandidatePlan(named(stage.x, True), [named(y, False) for y in ys], **own)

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
        if (number := self.find(x)) is None:
            raise InputError(f"The first stage {x!r} is not among the problem's; give one that is.")
        return np.array([[number, self.stage(number).include(y)] for y in given], dtype=float)
