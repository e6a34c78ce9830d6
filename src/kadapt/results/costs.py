"""What every policy of a plan costs in every scenario of a table."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.problem import on_table
from kadapt.model.sets import Scenarios
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.choices import problem_over
from kadapt.results.plan import Plan, decisions_of, problem_for
from kadapt.results.recorded import warn_of_missing


class Costs(NamedTuple):
    """`losses` is scenarios × policies: `sign` times the value, or infinite where infeasible."""

    table: Scenarios
    losses: Floats
    sign: float


def costs_of(plan: Plan, scenarios: Any = None) -> Costs:
    """Evaluate each policy in scenarios that are given in any of the forms of `Plan.choose`."""
    if not plan.policies:
        raise InputError("The plan has no policies; give it at least one.")
    if own := getattr(plan, "_costs", None):  # It alone can call the user's cost function.
        return own(scenarios)
    problem = on_table(problem_over(scenarios, plan.problem, plan.table))
    problem = problem_for(replace(plan, around=None), problem)
    if not isinstance(table := problem.uncertainty, Scenarios):
        raise InputError(
            "A rule is learned from scenarios, not from a set. Give a table with one column per "
            "parameter (on the command line: --scenarios TABLE, in place of --unc)."
        )
    warn_of_missing(plan.table, problem)
    decisions = decisions_of(plan, problem)
    arithmetic = (Adaptation if problem.adaptive.any() else Arithmetic)(problem)
    for fault in arithmetic.faults(decisions):
        raise InputError(f"{fault} Correct the plan, or give the model that it was made for.")
    losses = arithmetic.losses(decisions, table.points)
    losses[[i for i, _ in arithmetic.broken_rows(decisions)]] = np.inf
    return Costs(table, losses.T, arithmetic.sign)
