"""What is known of each policy's cost in each scenario, so that none is solved twice."""

from collections.abc import Callable

import numpy as np

from kadapt.backends.bunching import Solved
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.adaptive.group_solver import Pairs

#: Past this many pairs, the policies that were used longest ago are forgotten.
_MOST_PAIRS = 20_000_000


class CostTable:
    """Holds for each pair its cost, or else a lower bound on it."""

    def __init__(self, solve: Callable[[list[Pairs]], list[Solved]]) -> None:
        self._solve, self._size = solve, 0
        self._rows: dict[bytes, tuple[Floats, Bools]] = {}

    def _row(self, decision: Floats) -> tuple[Floats, Bools]:
        key, count = decision.tobytes(), self._size
        row = self._rows.pop(key, None) or (np.zeros(0), np.zeros(0, dtype=bool))
        if more := count - len(row[0]):
            row = np.append(row[0], np.full(more, -np.inf)), np.pad(row[1], (0, more))
        self._rows[key] = row
        if len(self._rows) * (count + len(decision)) > _MOST_PAIRS:
            del self._rows[next(iter(self._rows))]
        return row

    def costs(self, decisions: Floats, points: Floats, scenarios: Ints, ceiling: Floats) -> Floats:
        """See `Kind.costs_below`."""
        self._size = max(self._size, int(scenarios.max(initial=0)) + 1)
        rows, asked, jobs = [self._row(z) for z in decisions], [], []
        for z, (costs, exact) in zip(decisions, rows, strict=True):
            if (open_ := ~exact[scenarios] & (costs[scenarios] <= ceiling)).any():
                asked.append((costs, exact, scenarios[open_]))
                jobs.append(Pairs(z, points[open_], ceiling[open_]))
        answers = self._solve(jobs) if jobs else []
        for (costs, exact, numbers), solved in zip(asked, answers, strict=True):
            new = ~exact[numbers]
            costs[numbers[new]], exact[numbers[new]] = solved.costs[new], solved.exact[new]
        return np.array([costs[scenarios] for costs, _ in rows]).reshape(len(rows), len(scenarios))
