"""Which plan when: a short decision tree that picks a policy."""

from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.fitting import fitted_rows, over
from kadapt.model.problem import Problem, on_table
from kadapt.model.sets import Scenarios
from kadapt.results.costs import costs_of
from kadapt.results.plan import Plan
from kadapt.results.portions import clock_for
from kadapt.results.result import Result
from kadapt.results.rule import Node, Rule
from kadapt.search.decision_tree import Tree, grow

#: The leaves that a person can follow by eye, and the most that may be asked for.
LEAVES = 8
_MOST_LEAVES = 64
#: A text that is rarer than this is a remark on its day, and would not recur. Of the others, a
#: column's most frequent ones count: enough for the days of a month.
_RECURRING = 3
_TEXTS = 31
#: The share of a time limit in which the policies are evaluated. The rest is for the tree.
_EVALUATING = 0.7


def rule(
    plan: Result | Plan,
    scenarios: Any = None,
    *,
    leaves: int = LEAVES,
    columns: Iterable[str] | str | None = None,
    time_limit: float | None = None,
) -> Rule:
    """Return a short decision tree that picks one of a plan's policies from a scenario's columns.

    It aims first at few infeasible picks, and then at a low mean loss against the best policy. The
    search is a heuristic; the rule's figures are exact.

    Args:
        plan: A plan, or a result that has one.
        scenarios: The table to learn from, in any form that `Plan.choose` takes. By default it is
            the plan's own, without the rows that a result has held out.
        leaves: The most cases that the tree may tell apart.
        columns: The names or glob patterns of the columns that it may ask for. By default these are
            all, with the table's `context` such as the weekday.
        time_limit: Seconds after which the best rule so far is returned; see its `cut_short` and
            `unjudged`. If they are too few for a single scenario, a `KadaptError` says so.
    """
    clock = clock_for(time_limit)
    given = plan.plan if isinstance(plan, Result) else plan
    if not isinstance(given, Plan):
        raise InputError(
            "There is no plan to make a rule for; give a Plan, or a Result that has one, such as "
            "one of a frontier's points."
        )
    leaves = checked_leaves(leaves)
    holdout = plan.criterion.holdout if isinstance(plan, Result) else None
    if scenarios is None and holdout:
        scenarios = _fitted_part(given, holdout)
    costs, unjudged = costs_of(given, scenarios, Clock(_EVALUATING * clock.left))
    table = costs.table
    hidden = isinstance(getattr(given, "source", None), DiscoveryProblem)
    seen = [name for name in table.names if not hidden or name in getattr(given, "x")]  # noqa: B009
    allowed = _allowed([*table.context, *seen], columns)
    # Where tests are equally good the first column wins, and a weekday is known earliest.
    days = _days(table)
    texts = {n: _recurring(cells, days) for n, cells in table.context.items() if n in allowed}
    numeric = {name: j for j, name in enumerate(table.names) if name in allowed}
    features = np.column_stack([*_codes(table, texts), table.points[:, list(numeric.values())]])
    names = [*texts, *numeric]

    def named(tree: Tree) -> Node:
        if isinstance(tree, int):
            return {"policy": tree}
        name = names[tree.column]
        test = tree.test
        among = [texts[name][i] for i in sorted(test)] if isinstance(test, frozenset) else None
        asked = {"among": among} if among else {"at_most": test}
        return {"column": name, **asked, "then": named(tree.yes), "else": named(tree.no)}

    categorical = np.arange(len(names)) < len(texts)
    weights = np.ones(len(table)) if table.weights is None else table.weights
    tree, cut_short = grow(features, categorical, costs.losses, weights, leaves, clock)
    return Rule(named(tree), given, costs, cut_short=cut_short, unjudged=unjudged)


def checked_leaves(leaves: object) -> int:
    """Return a number of leaves."""
    if isinstance(leaves, bool) or not (
        isinstance(leaves, Integral) and 1 <= int(leaves) <= _MOST_LEAVES
    ):
        raise InputError(f"leaves is {leaves!r:.40}; give a whole number from 1 to {_MOST_LEAVES}.")
    return int(leaves)


def _fitted_part(plan: Plan, holdout: str) -> Problem | Scenarios | None:
    """Return the plan's own scenarios without those held out, if it knows them."""
    problem = on_table(plan.problem) if plan.problem else getattr(plan, "source", None)
    if problem is None or not isinstance(problem.uncertainty, Scenarios):
        return None
    part = problem.uncertainty.take(np.arange(fitted_rows(problem.uncertainty, holdout)))
    return over(problem, part) if plan.problem else part


def _days(table: Scenarios) -> Floats:
    """Return how many days each row stands for: its weight if all are whole, and at least 1."""
    if table.weights is None or (table.weights % 1).any():
        return np.ones(len(table))
    return np.maximum(table.weights, 1)


def _allowed(names: list[str], patterns: Iterable[str] | str | None) -> set[str]:
    if patterns is None:
        return set(names)
    allowed: set[str] = set()
    for pattern in map(str, [patterns] if isinstance(patterns, str) else patterns):
        # A rule calls a right-hand side by the name of its row.
        found = [name for name in names if pattern in (name, name.removesuffix(":rhs"))]
        found = found or [name for name in names if fnmatchcase(name, pattern)]
        if not found:
            raise InputError(
                f"The rule cannot ask for {pattern!r}: the table has no such column."
                + (did_you_mean(pattern, names) or " Give a header, or a pattern such as 'load_*'.")
            )
        allowed.update(found)
    return allowed


def _recurring(cells: tuple[str, ...], days: Floats) -> list[str]:
    """Return the texts that a test may name, in the order of the table."""
    counts: Counter[str] = Counter()
    for text, times in zip(cells, days.tolist(), strict=True):
        counts[text] += int(times)
    common = {text for text, times in counts.most_common(_TEXTS) if times >= _RECURRING}
    return [text for text in counts if text in common]


def _codes(table: Scenarios, texts: dict[str, list[str]]) -> list[list[int]]:
    numbers = {name: {text: i for i, text in enumerate(own)} for name, own in texts.items()}
    return [[own.get(cell, -1) for cell in table.context[name]] for name, own in numbers.items()]
