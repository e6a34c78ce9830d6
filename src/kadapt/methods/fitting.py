"""The table that a search sees under a margin and a holdout, and judging plans on the rest."""

from copy import copy
from dataclasses import replace
from typing import Any, TypeVar, cast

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
from kadapt.results.holdout import holdout_of
from kadapt.results.outcome import Holdout
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Run

T = TypeVar("T")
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
        table = with_margin(table, criterion.margin, *ways)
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
    for name, value in criterion.asked.items() if isinstance(problem, _Known) else ():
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


def held_out(table: Scenarios, holdout: str) -> tuple[Scenarios, Floats]:
    """Return the last rows as they are, and apart from them their weights, which may all be 0."""
    kept = fitted_rows(table, holdout)
    later = Scenarios(table.points[kept:], names=table.names, labels=table.labels[kept:])
    return later, table.shares[kept:]


def judged(answer: T, problem: Any, run: Run) -> T:
    """Return a result or frontier whose plans belong to the user's own problem, with holdouts.

    The time limit does not apply, and it takes a second Ctrl-C to give up the answer.
    """
    margin, holdout = run.criterion.margin, run.criterion.holdout
    if not (margin or holdout) or not isinstance(answer, Result | Frontier):
        return answer
    known: dict[str, Holdout] = {}  # The points of a frontier may share a plan.

    def judge(result: Result) -> Result:
        if result.plan is None:
            return result
        own: Any = {"problem" if isinstance(problem, Problem) else "source": problem}
        plan = replace(result.plan, **own)
        if holdout is None:
            return replace(result, plan=plan)
        if (key := repr((plan.first_stage, plan.policies))) not in known:
            later, weights = held_out(problem.uncertainty, holdout)
            values = np.array(plan.choose(later).values, dtype=float)
            known[key] = holdout_of(later.labels, values, weights, result.maximize)
        return replace(result, plan=plan, holdout=known[key])

    with run.clock.catching_interrupts():
        if isinstance(answer, Frontier):
            return cast(T, replace(answer, points=[*map(judge, answer.points)]))
        return cast(T, judge(answer))
