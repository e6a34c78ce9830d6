"""The figures behind each section of the report, recomputed from the plan."""

from typing import Any

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.model.margin import deviations
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.model.text import number
from kadapt.model.tolerances import NOISE
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.choices import Choices

#: The most rows, and cells, in the table of differences. Nobody scrolls through more.
_ROWS, _CELLS = 200, 5_000
#: With more variables than fit a screen, those that have the same values share a row.
_UNGROUPED = 24
#: The most parameters, hard scenarios, terms of a formula and listed scenarios that are shown.
_PARAMETERS, _HARDEST, _TERMS, _LISTED = 8, 5, 12, 200


def differences(problem: Problem, decisions: Floats) -> dict[str, Any]:
    """Split the nonzero variables into first stage, common to all policies, and differing."""
    names, first = problem.model.variables, problem.first_stage
    low, high = decisions.min(axis=0), decisions.max(axis=0)
    differs = high - low > 1e-9 * np.maximum(1, np.abs(high))
    fixed = ~differs & (decisions[0] != 0)
    groups: dict[object, list[str]] = {}
    leaders = []
    for j in np.flatnonzero(differs):
        key = decisions[:, j].tobytes() if differs.sum() > _UNGROUPED else j
        if key not in groups:
            leaders.append(j)
        groups.setdefault(key, []).append(names[j])
    members, values = list(groups.values()), decisions[:, leaders]
    room = min(_ROWS, max(_UNGROUPED, _CELLS // len(decisions)))
    # If some must go, those in which the fewest policies differ go first.
    unusual = (values != np.median(values, axis=0)).sum(axis=0) * [len(m) for m in members]
    shown = np.sort(np.argsort(-unusual, kind="stable")[:room])
    shades = np.rint(4 * (values - low[leaders]) / (high - low)[leaders]).astype(int)
    return {
        "first": [(names[j], decisions[0, j]) for j in np.flatnonzero(fixed & first)],
        "common": [(names[j], decisions[0, j]) for j in np.flatnonzero(fixed & ~first)],
        "rows": [(members[g], list(zip(values[:, g], shades[:, g], strict=True))) for g in shown],
        "differing": int(differs.sum()),
        "shown": sum(len(members[g]) for g in shown),
    }


def ranking(choices: Choices, aside: list[int]) -> list[int]:
    """The positions of the served scenarios that are not set `aside`, the worst first."""
    values, skipped = choices.values, set(aside)
    served = [s for s, value in enumerate(values) if value is not None and s not in skipped]
    return sorted(served, key=lambda s: values[s] or 0.0, reverse=not choices.maximize)


def service(choices: Choices, ranked: list[int], table: Scenarios, k: int) -> list[dict[str, Any]]:
    """For each policy, the scenarios in which it is the best, and how it does there."""
    groups: list[list[int]] = [[] for _ in range(k)]
    for s in ranked:
        groups[choices.assignment[s] or 0].append(s)
    shares = [float(table.shares[group].sum()) for group in groups]
    return [
        {
            "labels": [choices.scenarios[s] for s in sorted(group)],
            "share": share,
            "bar": share / (max(shares) or 1),
            "worst": choices.values[group[0]] if group else None,
        }
        for group, share in zip(groups, shares, strict=True)
    ]


def hardest(choices: Choices, ranked: list[int]) -> list[tuple[str, int | None, float | None]]:
    """The scenarios with the worst values, each with its policy."""
    first = ranked[:_HARDEST]
    return [(choices.scenarios[s], choices.assignment[s], choices.values[s]) for s in first]


def excerpt(choices: Choices, table: Scenarios, rows: list[int]) -> dict[str, Any] | None:
    """Some scenarios with their policies, values, and most unusual parameters."""
    if not rows:
        return None
    columns = np.sort(_unusual(table, rows)[: _PARAMETERS // 2])
    return {
        "count": len(rows),
        "columns": [table.names[j] for j in columns],
        "medians": _medians(table.select(columns.tolist())),
        "rows": [
            (table.labels[s], choices.assignment[s], choices.values[s], table.points[s, columns])
            for s in rows[:_LISTED]
        ],
    }


def unusual_numbers(table: Scenarios, row: int) -> list[tuple[str, float, float]]:
    """The parameters that lie furthest from their median in a scenario, with the median."""
    columns = _unusual(table, [row])[:_PARAMETERS]
    medians = _medians(table)
    return [(table.names[j], table.points[row, j], float(medians[j])) for j in columns]


def _medians(table: Scenarios) -> Floats:
    """Each column's median, as if each row were listed as often as it weighs."""
    if table.weights is None:
        return np.asarray(np.median(table.points, axis=0))
    medians = np.empty(len(table.names))
    for j, column in enumerate(table.points.T):
        order = np.argsort(column)
        so_far = np.cumsum(table.shares[order])
        # Where the lower rows have just half of the weight, the median lies between two rows.
        middle = np.searchsorted(so_far, [0.5 - NOISE, 0.5 + NOISE])
        medians[j] = column[order[middle]].mean()
    return medians


def _unusual(table: Scenarios, rows: list[int]) -> Ints:
    """The parameters that are off their median in some of the rows, the furthest first."""
    spread = deviations(table.points, table.weights)
    distance = np.abs(table.points[rows] - _medians(table)).max(axis=0)
    distance /= np.where(spread > 0, spread, 1)
    return np.argsort(-distance, kind="stable")[: np.count_nonzero(distance)]


def formulas(problem: Problem, decisions: Floats) -> list[str]:
    """Each policy's objective value as a formula in the parameters."""
    arithmetic, names = Arithmetic(problem), problem.uncertainty.names
    texts = []
    for z in decisions:
        slopes, levels = arithmetic.response(z)
        slope = slopes[[-1]].toarray().ravel()
        used = np.flatnonzero(np.abs(slope) > 1e-12)
        terms = [
            f"{'−' if slope[j] < 0 else '+'} {number(abs(slope[j]), digits=4)}·{names[j]}"
            for j in used[:_TERMS]
        ]
        if len(used) > _TERMS:
            terms.append(f"+ {len(used) - _TERMS} more terms")
        texts.append(" ".join([number(levels[-1]), *terms]))
    return texts
