"""Making a search of a method that decides one level for one k, and cannot follow a goal."""

from collections.abc import Callable
from dataclasses import replace

from kadapt.oracles.verdicts import Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import Steps
from kadapt.search.core.events import Search, until
from kadapt.search.core.nodes import Node


def following_goal(node: Node, decide: Callable[[float, int], Steps[Verdict]]) -> Search:
    """Call `decide(level, k)` for the goal, and again whenever the goal has become harder."""
    goal = node.goal

    def has_moved() -> bool:
        return (goal.target, goal.k) != (asked.target, asked.k)

    while True:
        asked = replace(goal)
        verdict = yield from until(decide(asked.target, asked.k), has_moved)
        if isinstance(verdict, Refuted):
            return node.bound_from(verdict)
        if isinstance(verdict, Undecided):
            return Undecided(verdict.reason)
        if isinstance(verdict, Found):
            yield verdict
            if not has_moved():  # Rounding has judged the plan differently.
                return Undecided()
