"""The figures behind each section of the report, recomputed from the plan."""

from typing import Any

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.model.text import number
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.choices import Choices
from kadapt.results.outcome import WorstCase

#: The most variables, and cells, in the table of differences. Browsers crawl beyond that.
_VARIABLES, _CELLS = 400, 40_000
_PARAMETERS, _HARDEST, _TERMS = 8, 5, 12


def differences(problem: Problem, decisions: Floats) -> dict[str, Any]:
    """Split the nonzero variables into first stage, common to all policies, and differing."""
    names, first = problem.model.variables, problem.first_stage
    low, high = decisions.min(axis=0), decisions.max(axis=0)
    differs = high - low > 1e-9 * np.maximum(1, np.abs(high))
    fixed = ~differs & (decisions[0] != 0)
    columns = np.flatnonzero(differs)
    room = min(_VARIABLES, max(20, _CELLS // len(decisions)))
    # If some must go, those in which the fewest policies differ go first.
    unusual = (decisions[:, columns] != np.median(decisions[:, columns], axis=0)).sum(axis=0)
    shown = np.sort(columns[np.argsort(-unusual, kind="stable")[:room]])
    shades = np.rint(4 * (decisions[:, shown] - low[shown]) / (high - low)[shown]).astype(int)
    return {
        "first": [(names[j], decisions[0, j]) for j in np.flatnonzero(fixed & first)],
        "common": [(names[j], decisions[0, j]) for j in np.flatnonzero(fixed & ~first)],
        "rows": [
            (names[j], list(zip(decisions[:, j], shade, strict=True)))
            for j, shade in zip(shown, shades.T, strict=True)
        ],
        "differing": len(columns),
    }


def service(choices: Choices, k: int) -> list[dict[str, Any]]:
    """For each policy, the scenarios in which it is the best, and how it does there."""
    groups: list[list[tuple[str, float]]] = [[] for _ in range(k)]
    for label, i, value in zip(choices.scenarios, choices.assignment, choices.values, strict=True):
        if i is not None and value is not None:
            groups[i].append((label, value))
    most, worst = max(map(len, groups)), min if choices.maximize else max
    return [
        {
            "labels": [label for label, _ in group],
            "share": len(group) / len(choices.scenarios),
            "bar": len(group) / most,
            "worst": worst((value for _, value in group), default=None),
        }
        for group in groups
    ]


def hardest(choices: Choices) -> list[tuple[str, int | None, float | None]]:
    """The scenarios with the worst values, each with its policy."""
    rows = zip(choices.scenarios, choices.assignment, choices.values, strict=True)
    return sorted(rows, key=lambda row: row[2] or 0.0, reverse=not choices.maximize)[:_HARDEST]


def unusual_numbers(scenarios: Scenarios, worst: WorstCase) -> list[tuple[str, float, float]]:
    """The parameters that lie furthest from their median in the worst scenario, with the median."""
    points = scenarios.points
    here, median, spread = points[worst.index], np.median(points, axis=0), points.std(axis=0)
    distance = np.abs(here - median) / np.where(spread > 0, spread, 1)
    order = np.argsort(-distance, kind="stable")[:_PARAMETERS]
    return [(scenarios.names[j], here[j], median[j]) for j in order if distance[j] > 0]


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
