"""What is known of each policy's cost in each scenario, so that none is solved twice."""

from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from kadapt.backends.bunching import Solved
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.problem import marked
from kadapt.oracles.adaptive.group_solver import AdaptiveGroupSolver, Pairs
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.parts import Adaptive
from kadapt.runtime.work import MILLISECOND, Resources

#: Past this many pairs, the policies that were used longest ago are forgotten.
_MOST_PAIRS = 20_000_000
#: With this many adaptive variables, nearly every pair takes a solve of some milliseconds.
_MANY_VARIABLES = 1000
#: A job then needs this many pairs to be worth a worker, which starts with a cold LP.
_LEAST_PAIRS = 24
_SLOW_JOB = 200 * MILLISECOND


class _Row(NamedTuple):
    """One policy's cost in each scenario. Where it is not `exact`, it is a lower bound."""

    costs: Floats
    exact: Bools


class CostTable(Adaptive):
    """Solves only the pairs that are neither known nor known to be above their cutoff."""

    def __init__(self, dispatcher: Dispatcher[AdaptiveGroupSolver], resources: Resources) -> None:
        form = dispatcher.solver.form
        self.names = marked(form.problem, form.problem.adaptive)
        self.variables = form.adaptive
        self._dispatcher = dispatcher
        self._meter = resources.meter
        self._workers = resources.workers.count
        self._is_slow = form.adaptive.sum() >= _MANY_VARIABLES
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
        cutoffs = np.broadcast_to(cutoff, (len(decisions), len(numbers)))
        rows = self._rows_of(decisions, numbers)
        wanted = [
            ~row.exact[numbers] & (row.costs[numbers] <= own) & (own > -np.inf)
            for row, own in zip(rows, cutoffs, strict=True)
        ]
        pairs = int(np.sum(wanted))
        jobs = []
        places = []
        for decision, row, own, asked in zip(decisions, rows, cutoffs, wanted, strict=True):
            if not asked.any():
                continue
            beside = np.flatnonzero(~row.exact[numbers] & (own == -np.inf))
            parts = self._parts(int(asked.sum()), pairs)
            # Neighbouring rows of a table tend to be alike, which keeps each job's LP warm.
            pieces = np.array_split(np.flatnonzero(asked), parts), np.array_split(beside, parts)
            for part in map(np.append, *pieces):
                jobs.append(Pairs(decision, points[part], own[part]))
                places.append((row, numbers[part]))
        if self._is_slow:  # With the longest jobs first, the workers end at about the same time.
            order = np.argsort(
                [-np.count_nonzero(job.cutoff > -np.inf) for job in jobs], kind="stable"
            )
            jobs, places = [jobs[i] for i in order], [places[i] for i in order]
        for (row, asked), solved in zip(places, self._solve(jobs, pairs), strict=True):
            new = ~row.exact[asked]  # A policy may have been given twice.
            costs = np.where(solved.exact, solved.costs, np.maximum(solved.costs, row.costs[asked]))
            row.costs[asked[new]] = costs[new]
            row.exact[asked[new]] = solved.exact[new]
        return np.array([row.costs[numbers] for row in rows]).reshape(len(rows), len(numbers))

    def _parts(self, own: int, pairs: int) -> int:
        """Return into how many jobs one policy's pairs are cut, so that all workers have some."""
        if not self._is_slow:
            return 1
        return max(1, min(own // _LEAST_PAIRS, round(self._workers * own / pairs)))

    def _solve(self, jobs: list[Pairs], pairs: int) -> list[Solved]:
        sort = "costs"
        if self._is_slow and jobs:  # A job's work then goes with the number of its pairs.
            each = pairs // len(jobs)
            sort = f"costs of under {2 ** each.bit_length()} pairs"
            if each >= _LEAST_PAIRS:
                self._dispatcher.expect(sort, _SLOW_JOB)
        return self._dispatcher.map(AdaptiveGroupSolver.costs, jobs, sort, often=True)

    def known_costs(self, decisions: Floats, numbers: Ints) -> Floats:
        rows = self._rows_of(decisions, numbers)
        costs = [np.where(row.exact[numbers], row.costs[numbers], np.inf) for row in rows]
        return np.array(costs).reshape(len(rows), len(numbers))

    def _rows_of(self, decisions: Floats, numbers: Ints) -> list[_Row]:
        self._scenarios = max(self._scenarios, int(numbers.max(initial=0)) + 1)
        return [self._row(decision) for decision in decisions]
