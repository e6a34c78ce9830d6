"""A plan: the first stage and its policies, by variable name."""

from dataclasses import dataclass, field

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.problem import Problem


@dataclass(frozen=True)
class Plan:
    """First-stage values and the policies to choose from. Zeros are left out.

    Attributes:
        first_stage: The values fixed now.
        policies: The second-stage values of each policy.
        model: The fingerprint of the model that the plan was made for.
        problem: The problem it was made for, unless it was loaded from a file.
    """

    first_stage: dict[str, float]
    policies: list[dict[str, float]]
    model: str | None = None
    problem: Problem | None = field(default=None, repr=False, compare=False)


def plan_of(problem: Problem, decisions: Floats) -> Plan:
    """Name the nonzero values of decisions (one row per policy) that share their first stage."""
    model = problem.model

    def named(z: Floats, first: bool) -> dict[str, float]:
        return {
            model.variables[j]: int(z[j]) if model.integer[j] else float(z[j])
            for j in np.flatnonzero((z != 0) & (problem.first_stage == first))
        }

    policies = [named(z, False) for z in decisions]
    return Plan(named(decisions[0], True), policies, model.fingerprint, problem)


def decisions_of(plan: Plan, problem: Problem) -> Floats:
    """Return one row of all variables per policy: the inverse of `plan_of`."""
    index = {name: j for j, name in enumerate(problem.model.variables)}
    decisions = np.zeros((len(plan.policies), len(index)))
    for z, policy in zip(decisions, plan.policies, strict=True):
        for name, value in (plan.first_stage | policy).items():
            z[index[name]] = value
    return decisions
