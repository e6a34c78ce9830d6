"""The table that a search sees under a margin and a holdout, and judging plans on the rest."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any, Literal, TypeVar, cast

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats
from kadapt.model.criterion import MARGIN_RULE, Criterion, FirstRuleCriterion
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.margin import hurts, with_margin
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem, with_uncertainty
from kadapt.model.sets import Scenarios
from kadapt.model.text import count
from kadapt.model.tolerances import NOISE
from kadapt.results.holdout import holdout_of
from kadapt.results.outcome import Holdout
from kadapt.results.plan import Plan
from kadapt.results.recorded import record
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Run, logger

T = TypeVar("T")
_Known = Problem | CandidateProblem
#: The seconds that are kept back for each held-out row: where it takes a solver or the user's
#: function, and where it takes arithmetic alone.
_SOLVED_ROW_SECONDS = 0.05
_PLAIN_ROW_SECONDS = 1e-4
#: The most of a time limit that is kept back in all.
_KEPT_SHARE = 0.3
#: The seconds that a holdout gets even if none are left, and all that it gets during the search.
_GRACE = 0.3


class Fitting:
    """A run under its margin and holdout. It takes the time for the holdout off the run's clock.

    Attributes:
        seen: The problem for the search.
    """

    def __init__(self, problem: Any, run: Run) -> None:
        self._problem = problem
        self._run = run
        self._details: dict[str, Any] = {}
        self._kept_seconds = 0.0
        self.seen = fitted(problem, run.criterion)
        if self.seen is problem:
            return
        if run.criterion.holdout:
            _refuse_listed_distribution(problem.uncertainty, run.criterion.holdout)
            self._keep_time_back(run.criterion.holdout)
        if run.criterion.margin:
            self._settle_margin_rule()

    def _keep_time_back(self, holdout: str) -> None:
        problem, clock = self._problem, self._run.clock
        rows = len(problem.uncertainty) - fitted_rows(problem.uncertainty, holdout)
        plain = isinstance(problem, Problem) and not problem.adaptive.any()
        wanted = rows * (_PLAIN_ROW_SECONDS if plain else _SOLVED_ROW_SECONDS)
        self._kept_seconds = min(wanted, _KEPT_SHARE * clock.limit)
        clock.limit -= self._kept_seconds

    def _settle_margin_rule(self) -> None:
        """Where the rules differ, name today's in the result, or go on under that of the start."""
        criterion = FirstRuleCriterion(*self._run.criterion)
        first = fitted(self._problem, criterion)
        if np.array_equal(first.uncertainty.points, self.seen.uncertainty.points):
            return
        if not _continues(self._run.start, first, criterion):
            self._details["margin_rule"] = MARGIN_RULE
            return
        self.seen = first
        logger.warning(
            "The start was made with a margin that ignores the weights and does not stop at 0, so "
            "this run does the same. Leave out the start for a margin that heeds both."
        )

    def report(
        self,
        phase: str,
        quantity: Literal["k", "value"] = "value",
        lower: float | None = None,
        upper: float | None = None,
        result: Callable[[], Result | Frontier] | None = None,
    ) -> None:
        """Report progress, with a result that belongs to the user's own problem."""
        so_far = None if result is None else lambda: self._judged(result(), Clock(_GRACE))
        self._run.report(phase, quantity, lower, upper, so_far)

    def judged(self, answer: T) -> T:
        """Return a result or frontier whose plans belong to the user's own problem, with holdouts.

        The time limit or a Ctrl-C leaves a holdout unjudged, and never costs its plan.
        """
        search = self._run.clock
        clock = Clock(max(search.limit + self._kept_seconds - search.seconds, _GRACE))
        with clock.catching_interrupts():
            return self._judged(answer, clock)

    def _judged(self, answer: T, clock: Clock) -> T:
        if self.seen is self._problem or not isinstance(answer, Result | Frontier):
            return answer
        holdout = self._run.criterion.holdout
        own: Any = {"problem" if isinstance(self._problem, Problem) else "source": self._problem}
        later = held_out(self._problem.uncertainty, holdout) if holdout else None
        known: dict[str, Holdout | None] = {}  # The points of a frontier may share a plan.

        def judge(result: Result) -> Result:
            result = replace(result, details=result.details | self._details)
            if result.plan is None:
                return result
            plan = replace(result.plan, **own)
            if later is None:
                return replace(result, plan=plan)
            key = repr((plan.first_stage, plan.policies))
            if key not in known:
                known[key] = _trial(plan, *later, clock)
            if known[key] is None:
                result.details["unjudged"] = len(later[0])
            return replace(result, plan=plan, holdout=known[key])

        if isinstance(answer, Result):
            return cast(T, judge(answer))
        # The last plan comes first, as it is the one that a saved frontier stands for.
        points = [judge(point) for point in reversed(answer.points)]
        return cast(T, replace(answer, points=points[::-1]))


def _trial(plan: Plan, later: Scenarios, weights: Floats | None, clock: Clock) -> Holdout | None:
    """Return a plan's figures in the later rows, unless the clock stops before the last."""
    if clock.expired:
        return None
    choices = plan._choices(later, clock)
    if choices.unjudged:
        return None
    values = np.array(choices.values, dtype=float)
    return holdout_of(later.labels, values, weights, choices.maximize)


def _continues(start: Any, seen: Any, criterion: Criterion) -> bool:
    """Whether a start is a result for the very table that is `seen` under the first rule."""
    if not (isinstance(start, Result) and start.plan and isinstance(seen, Problem)):
        return False
    own = start.criterion
    same_options = (own.margin, own.holdout) == (criterion.margin, criterion.holdout)
    same_table = start.plan.table == record(seen) and is_about(start, seen.uncertainty)
    return isinstance(own, FirstRuleCriterion) and same_options and same_table


def is_about(result: Result, table: Any) -> bool:
    """Whether a table has the labels of a result's scenarios, and the numbers of its worst case."""
    if not isinstance(table, Scenarios) or sorted(result.scenarios or ()) != sorted(table.labels):
        return False
    point = result.worst_case.point if result.worst_case else {}
    known = [j for j, name in enumerate(table.names) if name in point]
    stated = [point[table.names[j]] for j in known]
    return bool(np.isclose(table.points[:, known], stated, rtol=NOISE, atol=0).all(axis=1).any())


def _refuse_listed_distribution(table: Scenarios, holdout: str) -> None:
    """Refuse to hold out rows of a table that lists a stoch file's combinations in order."""
    if table.listed_combinations:
        raise InputError(
            f"--holdout {holdout} takes the last rows for random draws, but the stoch file's "
            f"{len(table):,} combinations are listed in order. Add --samples N to draw N of them, "
            "or leave out the holdout."
        )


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


def held_out(table: Scenarios, holdout: str) -> tuple[Scenarios, Floats | None]:
    """Return the last rows as they are, and apart from them their weights, which may all be 0."""
    kept = fitted_rows(table, holdout)
    later = Scenarios(table.points[kept:], names=table.names, labels=table.labels[kept:])
    return later, None if table.weights is None else table.shares[kept:]
