"""What is known of each policy's cost in each scenario, so that none is solved twice."""

from collections.abc import Callable

import numpy as np

from kadapt.backends.bunching import Solved
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.policies.adaptive.oracle import Pairs

#: Past this many pairs, the policies that were used longest ago are forgotten.
_MOST_PAIRS = 20_000_000


class CostTable:
    """Holds for each pair its cost, or else a lower bound on it."""

    def __init__(self, points: Floats, solve: Callable[[list[Pairs]], list[Solved]]) -> None:
        self._points, self._solve = points, solve
        self._rows: dict[bytes, tuple[Floats, Bools]] = {}

    def _row(self, decision: Floats) -> tuple[Floats, Bools]:
        key, count = decision.tobytes(), len(self._points)
        row = self._rows.pop(key, None) or (np.full(count, -np.inf), np.zeros(count, dtype=bool))
        self._rows[key] = row
        if len(self._rows) * (count + len(decision)) > _MOST_PAIRS:
            del self._rows[next(iter(self._rows))]
        return row

    def costs(self, decisions: Floats, scenarios: Ints, ceiling: Floats) -> Floats:
        """See `Kind.costs_below`."""
        rows, asked, jobs = [self._row(z) for z in decisions], [], []
        for z, (costs, exact) in zip(decisions, rows, strict=True):
            if (open_ := ~exact[scenarios] & (costs[scenarios] <= ceiling)).any():
                asked.append((costs, exact, scenarios[open_]))
                jobs.append(Pairs(z, self._points[scenarios[open_]], ceiling[open_]))
        answers = self._solve(jobs) if jobs else []
        for (costs, exact, numbers), solved in zip(asked, answers, strict=True):
            new = ~exact[numbers]
            costs[numbers[new]], exact[numbers[new]] = solved.costs[new], solved.exact[new]
        return np.array([costs[scenarios] for costs, _ in rows]).reshape(len(rows), len(scenarios))
