"""What every policy of a plan costs in every scenario of a table."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, KadaptError
from kadapt.model.problem import on_table
from kadapt.model.sets import Scenarios
from kadapt.results.choices import arithmetic_for, problem_over
from kadapt.results.plan import Plan, decisions_of, problem_for
from kadapt.results.portions import in_portions
from kadapt.results.recorded import warn_of_missing


class OutOfTime(KadaptError):
    """The time limit came before a single scenario was evaluated."""


class Costs(NamedTuple):
    """`losses` is scenarios × policies: `sign` times the value, or infinite where infeasible."""

    table: Scenarios
    losses: Floats
    sign: float


def costs_of(plan: Plan, scenarios: Any, clock: Clock) -> tuple[Costs, list[str]]:
    """Evaluate each policy in scenarios that are given in any of the forms of `Plan.choose`.

    Returns the costs in the rows that the time reaches, and the labels of the rest.
    """
    if not plan.policies:
        raise InputError("The plan has no policies; give it at least one.")
    # A plan over candidates has its own way, since it alone can call the user's cost function.
    own = getattr(plan, "_costs", None)
    table, losses, sign = own(scenarios, clock) if own else _linear_costs(plan, scenarios, clock)
    if len(losses) == 0:
        raise OutOfTime(
            "The time limit was reached before a scenario was evaluated, so there is no rule. "
            "Allow more time."
        )
    unjudged = list(table.labels[len(losses) :])
    judged = table.take(np.arange(len(losses))) if unjudged else table
    return Costs(judged, losses, sign), unjudged


def _linear_costs(plan: Plan, scenarios: Any, clock: Clock) -> Costs:
    """The losses end at the row where the clock stops."""
    problem = on_table(problem_over(scenarios, plan.problem, plan.table))
    problem = problem_for(replace(plan, around=None), problem)
    if not isinstance(table := problem.uncertainty, Scenarios):
        raise InputError(
            "A rule is learned from scenarios, not from a set. Give a table with one column per "
            "parameter (on the command line: --scenarios TABLE, in place of --unc)."
        )
    warn_of_missing(plan.table, problem)
    decisions = decisions_of(plan, problem)
    arithmetic = arithmetic_for(problem, decisions, clock)
    portions = in_portions(partial(arithmetic.losses, decisions), table.points, clock)
    losses = np.hstack([np.empty((len(decisions), 0)), *portions]).T
    losses[:, [i for i, _ in arithmetic.broken_rows(decisions)]] = np.inf
    return Costs(table, losses, arithmetic.sign)
