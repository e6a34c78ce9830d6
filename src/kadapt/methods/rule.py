"""Which plan when: a short decision tree that picks a policy."""

from collections import Counter
from collections.abc import Iterable
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any, NamedTuple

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


class _Columns(NamedTuple):
    """The columns that a rule may ask for: first those of text, and then those of numbers.

    Attributes:
        texts: For each column of text, the texts that a test may name.
        features: A row per scenario. A text is given by its position in `texts`, or else by -1.
    """

    names: list[str]
    texts: dict[str, list[str]]
    features: Floats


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
    allowed = _columns(table, _allowed(_observable(given, table), columns))
    categorical = np.arange(len(allowed.names)) < len(allowed.texts)
    weights = np.ones(len(table)) if table.weights is None else table.weights
    grown = grow(allowed.features, categorical, costs.losses, weights, leaves, clock)
    root = _named(grown.tree, allowed)
    return Rule(root, given, costs, cut_short=grown.cut_short, unjudged=unjudged)


def checked_leaves(leaves: object) -> int:
    """Return a number of leaves."""
    if (
        isinstance(leaves, bool)
        or not isinstance(leaves, Integral)
        or not 1 <= int(leaves) <= _MOST_LEAVES
    ):
        raise InputError(f"leaves is {leaves!r:.40}; give a whole number from 1 to {_MOST_LEAVES}.")
    return int(leaves)


def _observable(plan: Plan, table: Scenarios) -> list[str]:
    """Return the columns whose values are known by the time that a policy is picked."""
    parameters = list(table.names)
    if isinstance(getattr(plan, "source", None), DiscoveryProblem):
        observed = getattr(plan, "x")  # noqa: B009
        parameters = [name for name in parameters if name in observed]
    return [*table.context, *parameters]


def _columns(table: Scenarios, allowed: set[str]) -> _Columns:
    """Return the allowed columns as numbers.

    Texts come first: where tests are equally good the first column wins, and a weekday is known
    earliest.
    """
    days = _days(table)
    texts = {
        name: _recurring(cells, days) for name, cells in table.context.items() if name in allowed
    }
    codes = [_codes(table.context[name], recurring) for name, recurring in texts.items()]
    positions = {name: j for j, name in enumerate(table.names) if name in allowed}
    numbers = table.points[:, list(positions.values())]
    return _Columns([*texts, *positions], texts, np.column_stack([*codes, numbers]))


def _named(tree: Tree, columns: _Columns) -> Node:
    """Return a tree with the names of its columns and the texts of its categories."""
    if isinstance(tree, int):
        return {"policy": tree}
    name = columns.names[tree.column]
    node: Node = {"column": name}
    if isinstance(tree.test, frozenset):
        node["among"] = [columns.texts[name][code] for code in sorted(tree.test)]
    else:
        node["at_most"] = tree.test
    node["then"] = _named(tree.yes, columns)
    node["else"] = _named(tree.no, columns)
    return node


def _fitted_part(plan: Plan, holdout: str) -> Problem | Scenarios | None:
    """Return the plan's own scenarios without those held out, if it knows them."""
    problem = on_table(plan.problem) if plan.problem else getattr(plan, "source", None)
    if problem is None or not isinstance(problem.uncertainty, Scenarios):
        return None
    table = problem.uncertainty
    part = table.take(np.arange(fitted_rows(table, holdout)))
    return over(problem, part) if plan.problem else part


def _days(table: Scenarios) -> Floats:
    """Return how many days each row stands for: its weight if all are whole, and at least 1."""
    if table.weights is None or (table.weights % 1).any():
        return np.ones(len(table))
    return np.maximum(table.weights, 1)


def _allowed(names: list[str], patterns: Iterable[str] | str | None) -> set[str]:
    """Return the names that the patterns match. An exact name is not read as a glob."""
    if patterns is None:
        return set(names)
    if isinstance(patterns, str):
        patterns = [patterns]
    allowed: set[str] = set()
    for pattern in map(str, patterns):
        # A rule calls a right-hand side by the name of its row.
        found = [name for name in names if pattern in (name, name.removesuffix(":rhs"))]
        if not found:
            found = [name for name in names if fnmatchcase(name, pattern)]
        if not found:
            hint = did_you_mean(pattern, names) or " Give a header, or a pattern such as 'load_*'."
            raise InputError(
                f"The rule cannot ask for {pattern!r}: the table has no such column.{hint}"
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


def _codes(cells: tuple[str, ...], texts: list[str]) -> list[int]:
    """Return each cell's position in `texts`, or -1 if it is not there."""
    positions = {text: position for position, text in enumerate(texts)}
    return [positions.get(cell, -1) for cell in cells]
