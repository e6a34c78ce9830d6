"""The evaluations behind a page, and a record of those that the time limit left undone."""

from typing import Any

from kadapt.backends.clock import Clock
from kadapt.methods.rule import rule
from kadapt.model.problem import Problem
from kadapt.results.choices import Choices
from kadapt.results.costs import OutOfTime
from kadapt.results.plan import Plan
from kadapt.results.rule import Rule


class Evaluations:
    """Gives the parts of one page that take time. A part that is not ready in time is None.

    Args:
        time_limit: The seconds for all of them.
        **shape: The options of the rule.
    """

    def __init__(self, time_limit: float | None = None, **shape: Any) -> None:
        self._clock = Clock(time_limit)
        self._shape = shape
        self._undone: list[str] = []

    def skip(self, part: str) -> None:
        """Note that the page lacks a part for want of time."""
        if part not in self._undone:
            self._undone.append(part)

    @property
    def undone(self) -> str | None:
        """A sentence that names the parts that the page lacks, if there are any."""
        if not self._undone:
            return None
        return f"The time limit was reached, so the page lacks: {'; '.join(self._undone)}."

    def choices(self, plan: Plan, problem: Problem, part: str) -> Choices | None:
        """Return the plan's choices in all scenarios, for this part of the page."""
        choices = None if self._clock.expired else plan._choices(problem, self._clock)
        if choices is None or choices.unjudged:
            self.skip(part)
            return None
        return choices

    def rule(self, plan: Plan, problem: Problem) -> Rule | None:
        """Return a rule for the plan. One that had too little time says so itself."""
        try:
            return rule(plan, problem, time_limit=self._clock.left, **self._shape)
        except OutOfTime:
            self.skip("the rule")
            return None

    def rule_on(self, learned: Rule, later: Problem) -> Rule | None:
        """Return the rule as it fares in the scenarios that were held out."""
        try:
            return learned.on(later, time_limit=self._clock.left)
        except OutOfTime:
            self.skip("the rule's figures in the scenarios held out")
            return None
