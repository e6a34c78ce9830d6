"""What is known of each policy's cost in each scenario, so that none is solved twice."""

from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.problem import marked
from kadapt.oracles.adaptive.group_solver import AdaptiveGroupSolver, Pairs
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.parts import Adaptive
from kadapt.runtime.work import Meter

#: Past this many pairs, the policies that were used longest ago are forgotten.
_MOST_PAIRS = 20_000_000


class _Row(NamedTuple):
    """One policy's cost in each scenario. Where it is not `exact`, it is a lower bound."""

    costs: Floats
    exact: Bools


class CostTable(Adaptive):
    """Solves only the pairs that are neither known nor known to be above their cutoff."""

    def __init__(self, dispatcher: Dispatcher[AdaptiveGroupSolver], meter: Meter) -> None:
        form = dispatcher.solver.form
        self.names = marked(form.problem, form.problem.adaptive)
        self.variables = form.adaptive
        self._dispatcher = dispatcher
        self._meter = meter
        self._scenarios = 0
        # The policy itself takes room too. The cache refuses a row that is larger than all of it.
        self._rows = LRUCache[bytes, _Row](
            _MOST_PAIRS, getsizeof=lambda row: min(len(row.costs) + form.n, _MOST_PAIRS)
        )

    def _row(self, decision: Floats) -> _Row:
        """Return a policy's row, with room for all the scenarios met so far."""
        key = decision.tobytes()
        row = self._rows.get(key) or _Row(np.zeros(0), np.zeros(0, dtype=bool))
        more = self._scenarios - len(row.costs)
        if more:
            row = _Row(np.append(row.costs, np.full(more, -np.inf)), np.pad(row.exact, (0, more)))
            self._rows[key] = row
        return row

    def costs_below(
        self, decisions: Floats, points: Floats, numbers: Ints, cutoff: Floats | float
    ) -> Floats:
        self._meter.count(len(decisions) / 4, 10 * len(decisions) * len(numbers))
        cutoffs = np.broadcast_to(cutoff, len(numbers))
        self._scenarios = max(self._scenarios, int(numbers.max(initial=0)) + 1)
        rows = [self._row(decision) for decision in decisions]
        jobs = []
        places = []
        for decision, row in zip(decisions, rows, strict=True):
            open_ = ~row.exact[numbers] & (row.costs[numbers] <= cutoffs)
            if open_.any():
                jobs.append(Pairs(decision, points[open_], cutoffs[open_]))
                places.append((row, numbers[open_]))
        answers = self._dispatcher.map(AdaptiveGroupSolver.costs, jobs, "costs", often=True)
        for (row, asked), solved in zip(places, answers, strict=True):
            new = ~row.exact[asked]  # A policy may have been given twice.
            row.costs[asked[new]] = solved.costs[new]
            row.exact[asked[new]] = solved.exact[new]
        return np.array([row.costs[numbers] for row in rows]).reshape(len(rows), len(numbers))
