"""The table that a plan is fitted on: the rows before the holdout, moved by the margin."""

from copy import copy
from typing import Any, cast

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.criterion import Criterion
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.margin import hurts, with_margin
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem, with_uncertainty
from kadapt.model.sets import Scenarios
from kadapt.model.text import count

_Known = Problem | CandidateProblem


def fitted(problem: Any, criterion: Criterion) -> Any:
    """Return the problem over the rows that are not held out, moved by the margin."""
    refuse_sets(problem, criterion)
    if not (criterion.margin or criterion.holdout) or not isinstance(problem, _Known):
        return problem
    table = cast(Scenarios, problem.uncertainty)
    if criterion.holdout:
        table = table.take(np.arange(fitted_rows(table, criterion.holdout)))
    if criterion.margin:
        either = np.ones(len(table.names), dtype=bool)
        ways = hurts(problem) if isinstance(problem, Problem) else (either, either)
        table = with_margin(table, criterion, *ways)
    return over(problem, table)


def over(problem: Any, table: Scenarios) -> Any:
    """Return the same problem on another table of its parameters."""
    if isinstance(problem, Problem):
        return with_uncertainty(problem, table)
    other = copy(problem)
    other.uncertainty = table
    return other


def refuse_sets(problem: Any, criterion: Criterion) -> None:
    """Refuse the options that need the rows of a table, unless the problem has them."""
    if not isinstance(problem, _Known):
        return
    for name, value in criterion.asked.items():
        needs = f"--{name} {value} works on the rows of a table"
        if isinstance(problem, DiscoveryProblem):
            raise InputError(f"A DiscoveryProblem takes no {name}. Leave that option out.")
        if isinstance(problem, Problem) and problem._around:
            raise InputError(
                f"{needs}, but --around replaces them with a set. Leave out one of the two."
            )
        if not isinstance(problem.uncertainty, Scenarios):
            raise InputError(
                f"{needs}, but the uncertainty is a set ({type(problem.uncertainty).__name__}). "
                "Give a table of scenarios, or leave the option out."
            )


def fitted_rows(table: Scenarios, holdout: str) -> int:
    """Return how many rows come before the holdout, which is rounded to the nearest row."""
    kept = len(table) - int(len(table) * float(holdout[:-1]) / 100 + 0.5)
    if not 0 < kept < len(table):
        purpose, remedy = ("judge", "larger") if kept else ("fit", "smaller")
        raise InputError(
            f"A holdout of {holdout} of {count(len(table), 'scenario')} leaves none to {purpose} "
            f"on. Give a {remedy} share, or more scenarios."
        )
    if table.weights is not None and not table.weights[:kept].any():
        raise InputError(
            f"With a holdout of {holdout}, all the scenarios to fit on have the weight 0. Give a "
            "smaller share, or other weights."
        )
    return kept


def held_out(table: Scenarios, holdout: str) -> tuple[Scenarios, Floats | None]:
    """Return the last rows as they are, and apart from them their weights, which may all be 0."""
    kept = fitted_rows(table, holdout)
    later = Scenarios(table.points[kept:], names=table.names, labels=table.labels[kept:])
    return later, None if table.weights is None else table.shares[kept:]
