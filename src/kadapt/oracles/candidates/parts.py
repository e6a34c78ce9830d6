"""The optional parts of a `CandidateOracle`. Each passes its question on to the first stages."""

from collections.abc import Sequence

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.oracles.candidates.setting import Setting
from kadapt.oracles.candidates.stage import POINT_ORACLE, decisions_of, first_failure
from kadapt.oracles.candidates.stages import Stages
from kadapt.oracles.parts import CandidateList, Candidates, Explanations, Separator, WeightedSolver
from kadapt.oracles.questions import Limits, WeightedGroup, positions_by_policy
from kadapt.oracles.verdicts import Found, Undecided, Verdict
from kadapt.runtime.work import Steps


class StageWeightedSolver(WeightedSolver):
    """Tries each first stage. At a fixed one, each policy of the group can be chosen by itself."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages

    def solve_all(
        self, groups: list[WeightedGroup], box: Floats, limits: Limits = Limits()
    ) -> Steps[list[Verdict]]:
        yield from ()
        return [self._solve(group, box, limits.cutoff) for group in groups]

    def _solve(self, group: WeightedGroup, box: Floats, cutoff: float) -> Verdict:
        scenarios = group.points[:, 0].astype(int)
        caps = group.most_costs
        by_policy = positions_by_policy(group)
        found: Found | None = None
        bound = np.inf
        failure = None
        for x in self._stages.numbers_in(box):
            stage = self._stages[x]
            parts = [
                stage.least_sum(scenarios[own], group.weights[own], caps[own]) for own in by_policy
            ]
            loss = sum(part.loss for part in parts)
            bound = min(bound, sum(part.bound for part in parts))
            failure = first_failure(parts) or failure
            if loss <= cutoff and loss < (found.loss if found else np.inf):
                found = Found(decisions_of(x, parts), loss)
        proven = group.refuted(bound)
        if found:
            return Found(found.decisions, found.loss, proven, failure)
        return proven if bound >= cutoff else Undecided(failure, proven)


class StageSeparator(Separator):
    """On a set, every cost is finite and concave."""

    concave = True

    def __init__(self, stages: Stages) -> None:
        self._stages = stages

    def worst(self, decisions: Floats) -> Worst:
        return self._attack(decisions, np.inf)

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        if target == np.inf:
            return None
        worst = self._attack(decisions, target)
        return None if worst.cost <= target else worst.point

    def _attack(self, decisions: Floats, enough: float) -> Worst:
        policies = decisions[:, 1].astype(int).tolist()
        return self._stages[decisions[0, 0]].attack(policies, enough)


class StageCandidates(Candidates):
    """The listed policies, or those that the user's oracle for single points has given so far."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages

    def at(self, box: Floats) -> CandidateList | None:
        stage = self._stages[box[0, 0]]
        if not stage.complete and stage.groups:
            return None
        policies = np.arange(len(stage.candidates))
        decisions = np.column_stack([np.full(len(policies), box[0, 0]), policies])
        return CandidateList(decisions, None if stage.complete else POINT_ORACLE)


class CandidateExplanations(Explanations):
    """See `Explanations`."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting

    def parameters(self, point: Floats) -> Floats:
        return np.asarray(self._setting.known[int(point[0])])

    def why_infeasible(self, points: Floats, names: Sequence[str]) -> str:
        return f"{super().why_infeasible(points, names)} Add candidates."
