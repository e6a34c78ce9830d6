"""Which plan when: a decision tree that picks a policy, and what following it loses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any, NamedTuple

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.sets import Scenarios
from kadapt.model.text import count, number
from kadapt.results import figures, tables
from kadapt.results.choices import NOT_JUDGED
from kadapt.results.costs import Costs, costs_of
from kadapt.results.plan import Plan
from kadapt.results.portions import clock_for
from kadapt.results.shares import percent, share_of_weight

#: A leaf is `{"policy": position}`. Any other node has a `column`, a test on it (`at_most` a
#: number, or `among` some texts), and the nodes `then` and `else`.
Node = dict[str, Any]
#: A rule whose pick is infeasible in more than this share of the weight is not recommended.
_POOR = 0.2


class Line(NamedTuple):
    """One line of a rule in words. One that names a policy counts its scenarios and failures."""

    depth: int
    text: str
    scenarios: int | None = None
    infeasible: int = 0


@dataclass(frozen=True, repr=False)
class Rule:
    """A decision tree that picks a policy, judged on some scenarios. `print` it to read it.

    A loss is what the pick costs over the best policy of the plan. Losses and values are over the
    scenarios where the pick is feasible, and means are weighted.

    Attributes:
        tree: Nested dicts. A leaf is `{"policy": position}`, from 0. Any other node has a `column`,
            `at_most` (a number) or `among` (texts), and the nodes `then` and `else`.
        cut_short: Whether the time limit ended the search for the tree, so a better one may exist.
        unjudged: The labels of the last rows, if the time ran out before them. Its `scenarios` and
            figures leave them out.
    """

    tree: Node
    _plan: Plan = field(compare=False)
    _costs: Costs = field(compare=False)
    cut_short: bool = field(default=False, compare=False)
    unjudged: list[str] = field(default_factory=list, compare=False)

    def pick(self, scenario: Any) -> int:
        """Return the position of the policy for one scenario: a dict, or a row of a DataFrame."""
        node = self.tree
        keys = {str(key): key for key in scenario.keys()}  # noqa: SIM118  A Series yields values.
        while "policy" not in node:
            if node["column"] not in keys:
                raise _missing(node["column"], list(keys))
            node = node["then" if _passes(node, scenario[keys[node["column"]]]) else "else"]
        return int(node["policy"])

    def on(self, scenarios: Any, *, time_limit: float | None = None) -> "Rule":
        """Return the same tree, judged on other scenarios in any form that `Plan.choose` takes."""
        costs, unjudged = costs_of(self._plan, scenarios, clock_for(time_limit))
        other = replace(self, _costs=costs, unjudged=unjudged)
        other.assignment  # noqa: B018  A missing column is refused now.
        return other

    @property
    def scenarios(self) -> list[str]:
        """The labels of the scenarios that it is judged on."""
        return list(self._costs.table.labels)

    @cached_property
    def assignment(self) -> list[int]:
        """The position of the policy that it picks in each."""
        picks = np.empty(len(self._costs.table), dtype=int)
        for policy, rows in _leaves(self.tree, self._costs.table, np.arange(len(picks))):
            picks[rows] = policy
        return list(picks.tolist())

    @cached_property
    def _picked(self) -> Floats:
        return self._costs.losses[np.arange(len(self.assignment)), self.assignment]

    @cached_property
    def _best(self) -> Floats:
        return np.asarray(self._costs.losses.min(axis=1))

    @cached_property
    def _wrong(self) -> Bools:
        return np.isinf(self._picked) & np.isfinite(self._best)

    @property
    def _poor(self) -> bool:
        return bool(self._wrong @ self._costs.table.shares > _POOR)

    @property
    def values(self) -> list[float | None]:
        """The value of each pick, or None where it is infeasible."""
        return [self._costs.sign * x + 0.0 if x < np.inf else None for x in self._picked.tolist()]

    @property
    def infeasible(self) -> list[str]:
        """The scenarios in which the pick is infeasible, though another policy is feasible."""
        return [self._costs.table.labels[s] for s in np.flatnonzero(self._wrong)]

    @property
    def weight_infeasible(self) -> float | None:
        """Their share of the weight that the plan serves; None without weights."""
        weights = self._costs.table.weights
        served = np.isfinite(self._best)
        return share_of_weight(self._wrong, None if weights is None else weights * served)

    @property
    def unserved(self) -> list[str]:
        """The scenarios in which no policy is feasible."""
        return [self._costs.table.labels[s] for s in np.flatnonzero(np.isinf(self._best))]

    @property
    def mean_loss(self) -> float | None:
        """The mean loss."""
        return self._summed(self._excess)[1]

    @property
    def worst_loss(self) -> float | None:
        """The largest loss in one scenario."""
        return self._summed(self._excess)[0]

    @property
    def worst(self) -> float | None:
        """The worst value when following the rule."""
        return self._summed(self._picked, self._costs.sign)[0]

    @property
    def mean(self) -> float | None:
        """The mean value when following the rule."""
        return self._summed(self._picked, self._costs.sign)[1]

    @property
    def _excess(self) -> Floats:
        feasible = np.isfinite(self._picked)
        excess = np.where(feasible, self._picked, 0) - np.where(feasible, self._best, 0)
        return excess * (excess > figures.ROUNDING * np.abs(self._best))

    def _summed(self, losses: Floats, sign: float = 1.0) -> tuple[float | None, float | None]:
        """Return the worst and the mean of some losses, over the feasible picks."""
        feasible = np.isfinite(self._picked)
        own, shares = losses[feasible], self._costs.table.shares[feasible]
        return (
            sign * float(own.max()) + 0.0 if len(own) else None,
            sign * float(np.average(own, weights=shares)) + 0.0 if shares.any() else None,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the tree and its figures as strict JSON data."""
        keys = ("tree", "mean_loss", "worst_loss", "worst", "mean", "infeasible", "unserved")
        more = ("assignment", "values", "weight_infeasible", "unjudged", "cut_short")
        return tables.plain({key: getattr(self, key) for key in (*keys, *more)})

    def _beside(self, choices: tables.OutputTable) -> tables.OutputTable:
        """Return the table of the best choices with two more columns, for the rule's."""
        names = map(tables.policy_name, self.assignment)
        picks = [*zip(names, self.values, strict=True)]
        picks += [(NOT_JUDGED, None)] * (len(choices.rows) - len(picks))
        rows = [[*row, *pick] for row, pick in zip(choices.rows, picks, strict=True)]
        return tables.OutputTable([*choices.header, "rule_policy", "rule_value"], rows)

    def _lines(self, node: Node | None = None, rows: Any = None, lead: str = "") -> Iterator[Line]:
        """The smaller side of a threshold comes first, so that tests chain by "else if"."""
        node, rows = node or self.tree, np.arange(len(self._wrong)) if rows is None else rows
        if "policy" in node:
            text = f"{lead or 'always '}use {tables.policy_name(node['policy'])}"
            yield Line(0, text, len(rows), int(self._wrong[rows].sum()))
            return
        sides = [*zip(("then", "else"), _parts(node, self._costs.table, rows), strict=True)]
        negated = "at_most" in node and _size(node["else"]) <= _size(node["then"])
        (first, own), (second, rest) = sides[::-1] if negated else sides
        text = f"{lead}if {_test(node, negated, self._titles)}"
        if "policy" in node[first]:
            yield from self._lines(node[first], own, f"{text}, ")
        else:
            yield Line(0, f"{text}:")
            yield from (n._replace(depth=n.depth + 1) for n in self._lines(node[first], own))
        yield from self._lines(node[second], rest, "else ")

    @property
    def _titles(self) -> Mapping[str, str]:
        problem = self._plan.problem
        return problem.uncertainty.titles if problem else {}

    def _verdict(self) -> str:
        """Say what following the rule loses, and what the time limit left undone."""
        text = self._loss_in_words()
        if self.unjudged:
            rest = count(len(self.unjudged), "further scenario")
            text += f" The time limit left {rest} unjudged."
        if self.cut_short:
            text += " The time limit cut the search for the rule short, so a better one may exist."
        return text

    def _loss_in_words(self) -> str:
        wrong, served = len(self.infeasible), int(np.isfinite(self._best).sum())
        if not served:
            return "No policy is feasible in any of these scenarios."
        days = count(served, "scenario")
        if self.unserved:
            days += " that the plan serves"
        if not (wrong or self.worst_loss):
            return f"The rule picks a best policy in {served:,} of {days}."
        text = f"The rule's pick is {f'infeasible in {wrong:,} of' if wrong else 'feasible in all'}"
        text += f" {days}"
        if wrong and self.weight_infeasible is not None:
            text += f", with {percent(self.weight_infeasible)} of the weight"
        text += "."
        if self.worst_loss is None:
            return text
        if not self.worst_loss:
            return f"{text} In the rest it is a best policy."
        worst, mean = self._summed(self._best, self._costs.sign)
        text += (
            f" {'In the rest it' if wrong else 'It'} loses {figures.distance(self.mean, mean)} on "
            f"average against the best policy, and {number(self.worst_loss, digits=5)} at most"
        )
        if figures.distance(self.worst, worst) == "0":
            return f"{text}; the worst case stays {number(worst)}."
        return f"{text}; the worst case becomes {number(self.worst)} in place of {number(worst)}."

    def __str__(self) -> str:
        lines = ["    " * line.depth + line.text for line in self._lines()]
        return "\n".join([*lines, self._verdict()])

    def _repr_html_(self) -> str:
        return f'<pre class="tex2jax_ignore mathjax_ignore">{escape(str(self))}</pre>'

    def __repr__(self) -> str:
        cases = sum(line.scenarios is not None for line in self._lines())
        return f"<Rule of {count(cases, 'case')}. {self._verdict()}>"


def _passes(node: Node, cells: Any) -> Any:
    if "among" in node:
        return np.isin(np.asarray(cells, dtype=str), node["among"])
    try:
        return np.asarray(cells, dtype=float) <= node["at_most"]
    except (TypeError, ValueError):
        raise InputError(f"{node['column']!r} is {cells!r:.40}; give a number.") from None


def _missing(column: str, given: list[str]) -> InputError:
    return InputError(
        f"The rule asks for {column!r}, but the scenarios have no such column."
        + (did_you_mean(column, [*map(str, given)]) or " Add it, or make a rule without it.")
    )


def _parts(node: Node, table: Scenarios, rows: Any) -> tuple[Any, Any]:
    name = node["column"]
    if name not in (known := list(table.context if "among" in node else table.names)):
        raise _missing(name, known)
    cells = table.context[name] if "among" in node else table.points[:, known.index(name)]
    passes = _passes(node, cells)[rows]
    return rows[passes], rows[~passes]


def _leaves(node: Node, table: Scenarios, rows: Any) -> Iterator[tuple[int, Any]]:
    if "policy" in node:
        yield node["policy"], rows
        return
    for side, part in zip(("then", "else"), _parts(node, table, rows), strict=True):
        yield from _leaves(node[side], table, part)


def _size(node: Node) -> int:
    return 1 if "policy" in node else _size(node["then"]) + _size(node["else"])


def _test(node: Node, negated: bool, titles: Mapping[str, str]) -> str:
    if "at_most" in node:
        name = titles.get(node["column"], node["column"]).removesuffix(":rhs")
        return f"{name} {'>' if negated else '<='} {node['at_most']:.15g}"
    *others, last = [text or "empty" for text in node["among"]]
    return f"{node['column']} is {', '.join(others)}{' or ' * bool(others)}{last}"
