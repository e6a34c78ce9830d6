"""Using a plan: the best of its policies in each new scenario."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats, numbers
from kadapt.model.columns import Columns
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.problem import Problem, marked, with_uncertainty
from kadapt.model.sets import Scenarios, UncertaintySet
from kadapt.model.tables.frames import Frame
from kadapt.model.tables.roles import Roles, scenarios_of
from kadapt.model.text import count, number
from kadapt.results import tables
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.portions import in_portions
from kadapt.results.recorded import record
from kadapt.results.shares import percent, share_of_weight

if TYPE_CHECKING:
    from pandas import DataFrame

logger = logging.getLogger("kadapt")

#: What a table has in place of a policy, where the time ran out before its row.
NOT_JUDGED = "not judged"
_NEEDS_LIST = (
    "Choosing needs a list of scenarios, not a set. Give the new points as a table with one column "
    "per parameter (on the command line: --scenarios TABLE, in place of --unc)."
)


@dataclass(frozen=True, repr=False)
class Choices:
    """Which policy to use in each scenario, and how well the plan does.

    Attributes:
        scenarios: The scenarios' labels.
        assignment: The position in `policies` (from 0) of each one's best feasible policy, or None
            if no policy is feasible there. Ties go to the earlier policy.
        values: The objective value of that policy, or None.
        maximize: The model's sense.
        adaptive_variables: The names of the variables that are chosen anew in each scenario.
        adaptive_values: Their best values, with a row per scenario; NaN where it is unserved.
        weights: The scenarios' weights, if they have any.
        unjudged: The labels of the last rows, if the time ran out before them. The other fields
            leave them out. While there are any, `share_served` is NaN, and `weight_served`, `worst`
            and `mean` are None.
    """

    scenarios: list[str]
    assignment: list[int | None]
    values: list[float | None]
    maximize: bool = False
    adaptive_variables: list[str] = field(default_factory=list)
    adaptive_values: Floats | None = field(default=None, compare=False)
    _decisions: Floats | None = field(default=None, compare=False)
    weights: Floats | None = field(default=None, compare=False, kw_only=True)
    unjudged: list[str] = field(default_factory=list, kw_only=True)

    @property
    def adaptive(self) -> list[dict[str, float] | None]:
        """For each scenario the adaptive variables' nonzero values, or None if it is unserved."""
        names, table = self.adaptive_variables, self._adaptive_rows()
        return [
            None if i is None else {name: x for name, x in zip(names, row, strict=True) if x}
            for i, row in zip(self.assignment, table, strict=True)
        ]

    def _adaptive_rows(self) -> list[list[Any]]:
        if self.adaptive_values is None:
            return [[] for _ in self.scenarios]
        # Twelve digits hide the solver's rounding.
        rows = self.adaptive_values.tolist()
        return [[float(f"{x:.12g}") if x == x else None for x in row] for row in rows]

    @property
    def unserved(self) -> list[str]:
        """The labels of the scenarios in which no policy is feasible."""
        return [s for s, i in zip(self.scenarios, self.assignment, strict=True) if i is None]

    @property
    def share_served(self) -> float:
        """The share of scenarios, from 0 to 1, in which some policy is feasible."""
        return np.nan if self.unjudged else len(self._served) / len(self.scenarios)

    @property
    def weight_served(self) -> float | None:
        """The share of the weight that those scenarios have; None without weights."""
        served = np.array([i is not None for i in self.assignment])
        return None if self.unjudged else share_of_weight(served, self.weights)

    @property
    def worst(self) -> float | None:
        """The worst value among the served scenarios."""
        if self.unjudged:
            return None
        return (min if self.maximize else max)(self._served, default=None)

    @property
    def mean(self) -> float | None:
        """The mean value of the served scenarios, by their weights."""
        if self.unjudged:
            return None
        if self.weights is None:
            return fmean(self._served) if self._served else None
        weights = self.weights[[value is not None for value in self.values]]
        return fmean(self._served, weights.tolist()) if weights.any() else None

    @property
    def _served(self) -> list[float]:
        return [value for value in self.values if value is not None]

    def to_dict(self, values: bool = False) -> dict[str, Any]:
        """Return the choices as strict JSON data; with `values`, also `adaptive`."""
        keys = ("share_served", "worst", "mean", "unserved", "scenarios", "assignment", "values")
        more = ["maximize", "weight_served", "unjudged"]
        if values:
            more.append("adaptive")
        return tables.plain({key: getattr(self, key) for key in (*keys, *more)})

    def to_frame(self, values: bool = False) -> "DataFrame":
        """Return a row per scenario, with `policy` and `value`; both are missing if unserved.

        With `values`, a column follows for each adaptive variable. The policy of an unjudged
        scenario is "not judged".
        """
        return tables.frame(self._table(values))

    def to_csv(self, values: bool = False) -> str:
        """Return that table as CSV text. A label that looks like a formula gets a leading `'`."""
        return tables.csv_text(self._table(values))

    def _table(self, values: bool = False) -> tables.OutputTable:
        names = [None if i is None else tables.policy_name(i) for i in self.assignment]
        rows = [list(row) for row in zip(self.scenarios, names, self.values, strict=True)]
        header = ["scenario", "policy", "value"]
        if values:
            header += [f"{n} (variable)" if n in header else n for n in self.adaptive_variables]
            rows = [row + more for row, more in zip(rows, self._adaptive_rows(), strict=True)]
        rows += [[label, NOT_JUDGED] + [None] * (len(header) - 2) for label in self.unjudged]
        return tables.OutputTable(header, rows)

    def __str__(self) -> str:
        if self.unjudged:
            judged = len(self.scenarios)
            total = count(judged + len(self.unjudged), "scenario")
            text = f"The time limit left {len(self.unjudged):,} of {total} unjudged."
            if judged:
                text += f" Of the first {judged:,}, the plan serves {len(self._served):,}."
            return text
        text = f"The plan serves {len(self._served):,} of {count(len(self.scenarios), 'scenario')}"
        text += f" ({percent(self.share_served)})"
        if self.weight_served is not None:
            text += f", with {percent(self.weight_served)} of the weight"
        text += "."
        if self._served:
            text += f" Where served: worst {number(self.worst)}, mean {number(self.mean)}."
        return text

    def _repr_html_(self) -> str:
        return tables.html([str(self)], self._table())

    def __repr__(self) -> str:
        return f"<Choices: {self}>"


def arithmetic_for(problem: Problem, decisions: Floats, clock: Clock) -> Arithmetic:
    """Return what evaluates these decisions. Those that break a bound or a stage are refused."""
    adapts = problem.adaptive.any()
    arithmetic = Adaptation(problem, clock=clock) if adapts else Arithmetic(problem)
    for fault in arithmetic.faults(decisions):
        raise InputError(f"{fault} Correct the plan, or give the model that it was made for.")
    return arithmetic


def choose(problem: Problem, decisions: Floats, clock: Clock) -> Choices:
    """Return the best feasible decision for each of the scenarios that time reaches."""
    scenarios = problem.uncertainty
    if not isinstance(scenarios, Scenarios):
        raise InputError(_NEEDS_LIST)
    if len(decisions) == 0:
        raise InputError("The plan has no policies; give it at least one.")
    arithmetic = arithmetic_for(problem, decisions, clock)
    # A row that the new table has no column for keeps the model's numbers, and may rule one out.
    broken = dict(arithmetic.broken_rows(decisions))
    for fault in broken.values():
        logger.warning("%s No scenario changes that row, so the policy is never chosen.", fault)
    usable = np.setdiff1d(np.arange(len(decisions)), list(broken))
    portions = in_portions(partial(arithmetic.cheapest, decisions[usable]), scenarios.points, clock)
    nothing = (np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, problem.adaptive.sum())))
    best, least, values = map(np.concatenate, zip(nothing, *portions, strict=True))
    judged = len(best)
    return Choices(
        list(scenarios.labels[:judged]),
        [int(usable[i]) if loss < np.inf else None for i, loss in zip(best, least, strict=True)],
        [float(arithmetic.sign * loss) + 0.0 if loss < np.inf else None for loss in least],
        problem.model.maximize,
        marked(problem, problem.adaptive),
        values,
        decisions,
        weights=None if scenarios.weights is None else scenarios.weights[:judged],
        unjudged=list(scenarios.labels[judged:]),
    )


def problem_over(
    scenarios: Any, problem: Problem | None, recorded: Mapping[str, Any] | None = None
) -> Problem:
    """Return `problem` with new scenarios, given in any of the forms of `Plan.choose`.

    Their columns have the roles that a plan has `recorded`, or else those in the problem's table.
    """
    if isinstance(scenarios, Problem):
        return scenarios
    if problem is None:
        raise InputError(
            "This plan does not know its problem. Pass a Problem that holds the new scenarios, or "
            "load the plan with kadapt.load(path, problem)."
        )
    if scenarios is None:
        return problem
    names = problem.uncertainty.names
    new = _as_scenarios(scenarios, problem, Roles.of(recorded=recorded or record(problem)))
    if sorted(new.names) == sorted(names):
        position = {name: j for j, name in enumerate(new.names)}
        return with_uncertainty(problem, new.select([position[name] for name in names]))
    if problem._replaces:
        marks: Any = {"first_stage": problem.first_stage, "adaptive": problem.adaptive}
        return Problem.from_table(problem.model, new, **marks)
    for name in sorted(set(new.names) - set(names)):
        hint = did_you_mean(name, names) or " Name the columns after the problem's parameters."
        raise InputError(f"The new scenarios have a column {name!r}, which is no parameter.{hint}")
    missing = min(set(names) - set(new.names))
    raise InputError(f"The new scenarios have no column {missing!r}; give one per parameter.")


def _as_scenarios(given: Any, problem: Problem, roles: Roles) -> Scenarios:
    names, columns = problem.uncertainty.names, Columns(problem.model)
    own = set(names)

    def known(header: str) -> bool:
        return header in own or (problem._replaces and columns.knows(header))

    if isinstance(given, UncertaintySet) and not isinstance(given, Scenarios):
        raise InputError(_NEEDS_LIST)
    if hasattr(given, "to_frame") and not hasattr(given, "columns"):
        given = given.to_frame().T  # One row of a DataFrame.
    if isinstance(given, Mapping):
        table = Frame(list(given), [[cell] for cell in given.values()], None)
        return scenarios_of(table, known, lambda headers, _: headers, roles)
    if hasattr(given, "columns"):
        given = scenarios_of(Frame.of(given), known, lambda headers, _: headers, roles)
    elif not isinstance(given, Scenarios):
        points = numbers(given, "The new scenarios")
        given = Scenarios(np.atleast_2d(points) if len(names) > 1 else np.atleast_1d(points))
    if not given.unnamed or sorted(given.names) == sorted(names):
        return given
    if len(given.names) != len(names):
        raise InputError(
            f"The new scenarios have {count(len(given.names), 'column')}; give one for each of the "
            f"problem's {count(len(names), 'parameter')}."
        )
    return given.renamed(names)
