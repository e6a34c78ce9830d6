"""A run under a margin and a holdout: what its search sees, and judging its plans on the rest."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeVar, cast

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats
from kadapt.model.criterion import MARGIN_RULE, Criterion, FirstRuleCriterion
from kadapt.model.errors import InputError
from kadapt.model.fitting import fitted, fitted_rows, held_out
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import NOISE
from kadapt.results.holdout import holdout_of
from kadapt.results.outcome import Holdout
from kadapt.results.plan import Plan
from kadapt.results.recorded import record
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Run, logger

T = TypeVar("T")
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
            self._choose_margin_rule()

    def _keep_time_back(self, holdout: str) -> None:
        problem = self._problem
        clock = self._run.clock
        rows = len(problem.uncertainty) - fitted_rows(problem.uncertainty, holdout)
        plain = isinstance(problem, Problem) and not problem.adaptive.any()
        wanted = rows * (_PLAIN_ROW_SECONDS if plain else _SOLVED_ROW_SECONDS)
        self._kept_seconds = min(wanted, _KEPT_SHARE * clock.limit)
        clock.limit -= self._kept_seconds

    def _choose_margin_rule(self) -> None:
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
