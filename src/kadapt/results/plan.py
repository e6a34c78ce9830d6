"""A plan: the first stage and its policies, by variable name."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.backends.environments import closing_solvers
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.problem import Problem, around_table, marked, on_table, restaged
from kadapt.model.text import count
from kadapt.results import tables
from kadapt.results.choices import Choices, choose, problem_over
from kadapt.results.portions import clock_for
from kadapt.results.recorded import record, refuse_different, warn_of_missing

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, repr=False)
class Plan:
    """First-stage values and the policies to choose from. Zeros are left out.

    Attributes:
        first_stage: The values fixed now.
        policies: The second-stage values of each policy.
        model: The fingerprint of the model that the plan was made for.
        problem: The problem it was made for, unless it was loaded from a file.
        adaptive: The variables that are chosen anew in each scenario, and that no policy holds.
        first_stage_variables: With adaptive variables, the names of all first-stage ones.
        around: The rule, such as `box`, if the plan was made for a set around a table.
        table: For a plan made on a table, its `columns` and the options with which it was read.
    """

    first_stage: dict[str, float]
    policies: list[dict[str, float]]
    model: str | None = None
    problem: Problem | None = field(default=None, repr=False, compare=False)
    adaptive: list[str] = field(default_factory=list, kw_only=True)
    first_stage_variables: list[str] = field(default_factory=list, kw_only=True)
    around: str | None = field(default=None, kw_only=True)
    table: dict[str, Any] = field(default_factory=dict, kw_only=True, compare=False)

    @closing_solvers()
    def choose(self, scenarios: Any = None, *, time_limit: float | None = None) -> Choices:
        """Pick the best feasible policy in each scenario, and optimise the adaptive variables.

        Args:
            scenarios: A `Problem` over `Scenarios`; a DataFrame or `Scenarios`, matched by column
                name; an array with one column per parameter; or one scenario as a dict or vector.
                By default, the scenarios that the plan, or its set, was made for. A column that the
                plan was fitted on and that is missing keeps the model's number, with a warning.
            time_limit: Seconds after which the remaining scenarios are left `unjudged`.
        """
        return self._choices(scenarios, clock_for(time_limit))

    def _choices(self, scenarios: Any, clock: Clock) -> Choices:
        """Choose until the clock stops, which Ctrl-C may make it do."""
        problem = on_table(problem_over(scenarios, self.problem, self.table))
        check_fit(self, problem)
        problem = _staged_for(self, problem)
        warn_of_missing(self.table, problem)
        return choose(problem, decisions_of(self, problem), clock)

    def to_frame(self) -> "DataFrame":
        """Return a row per variable that is not always zero, and a column per policy."""
        return tables.frame(self._table())

    def _table(self) -> tables.OutputTable:
        names = dict.fromkeys(name for part in (self.first_stage, *self.policies) for name in part)
        full = [self.first_stage | policy for policy in self.policies]
        return tables.OutputTable(
            ["variable", "stage", *map(tables.policy_name, range(len(full)))],
            [
                [name, 1 if name in self.first_stage else 2, *(z.get(name, 0) for z in full)]
                for name in names
            ],
        )

    def _repr_html_(self) -> str:
        return tables.html([], self._table())

    def __repr__(self) -> str:
        first = count(len(self.first_stage), "nonzero first-stage value")
        return f"<Plan: {count(len(self.policies), 'policy')}, {first}>"


def check_fit(plan: Plan, problem: Problem) -> None:
    """Refuse a plan that was made for another model. Without a fingerprint, names decide."""
    model = problem.model
    known = set(model.variables)
    for part in (plan.first_stage, *plan.policies, plan.adaptive):
        for name in sorted(set(part) - known):
            raise InputError(
                f"The plan is for another model: it sets {name!r}, but {model.name} has no such "
                f"variable.{did_you_mean(name, known)} Give the model that the plan was made for."
            )
    if plan.model not in (None, model.fingerprint):
        raise InputError(
            f"The plan is for another model: {model.name} has its variables, but other numbers, "
            "rows or bounds. Give the model that the plan was made for. To try the plan on a "
            'changed model, delete the "model" key from a copy of the plan file.'
        )


def plan_of(problem: Problem, decisions: Floats) -> Plan:
    """Name the nonzero values of decisions (one row per policy) that share their first stage."""
    model = problem.model

    def named(z: Floats, first: bool) -> dict[str, float]:
        return {
            model.variables[j]: int(z[j]) if model.integer[j] else float(z[j])
            for j in np.flatnonzero((z != 0) & (problem.first_stage == first) & ~problem.adaptive)
        }

    policies = [named(z, False) for z in decisions]
    adaptive = marked(problem, problem.adaptive)
    first = marked(problem, problem.first_stage) if adaptive else []
    parts = (named(decisions[0], True), policies, model.fingerprint, problem)
    around = problem._around.rule if problem._around else None
    table = record(problem)
    return Plan(*parts, adaptive=adaptive, first_stage_variables=first, around=around, table=table)


def problem_for(plan: Plan, problem: Problem) -> Problem:
    """Return the problem with the plan's own adaptive variables, and its own set around a table.

    Different marks, rules or options for reading the table are refused.
    """
    check_fit(plan, problem)
    refuse_different(plan.table, record(problem))
    if problem._around and plan.around not in (None, problem._around.rule):
        raise InputError(
            f"The plan was made with --around {plan.around}, not {problem._around.rule}. Leave the "
            "option out, since a plan records it, or solve again with this one."
        )
    return around_table(_staged_for(plan, problem), plan.around)


def _staged_for(plan: Plan, problem: Problem) -> Problem:
    """A plan without a fingerprint, such as one by hand, takes the problem's marks."""
    if plan.first_stage_variables and not problem.first_stage.any():
        first = np.isin(problem.model.variables, plan.first_stage_variables)
        problem = restaged(problem, first, problem.adaptive & ~first)
    given, own = set(marked(problem, problem.adaptive)), set(plan.adaptive)
    if given and (own or plan.model is not None):
        for name in sorted(given ^ own)[:1]:
            what = "adaptive" if name in own else "not adaptive"
            raise InputError(
                f"In the plan {name!r} is {what}, but the options given say otherwise. Leave out "
                "the adaptive options, since a plan records them, or solve again with these."
            )
    for part in (plan.first_stage, *plan.policies):
        for name in sorted(part.keys() & (given | own))[:1]:
            raise InputError(f"The plan sets {name!r}, which is adaptive. Delete that value.")
    return problem if given or not own else restaged(problem, problem.first_stage, plan.adaptive)


def decisions_of(plan: Plan, problem: Problem) -> Floats:
    """Return one row of all variables per policy: the inverse of `plan_of`."""
    index = {name: j for j, name in enumerate(problem.model.variables)}
    decisions = np.zeros((len(plan.policies), len(index)))
    for z, policy in zip(decisions, plan.policies, strict=True):
        for name, value in (plan.first_stage | policy).items():
            z[index[name]] = value
    return decisions
