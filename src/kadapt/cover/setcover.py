"""Minimum set cover. A table has one row per set and one column per element."""

from math import ceil
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.cover import kernels
from kadapt.cover.bitsets import maximal, pack
from kadapt.cover.work import MILLISECOND, STEP, Meter
from kadapt.model.arrays import Bools, Ints
from kadapt.model.run import Run

_SLICE = 200 * MILLISECOND


class Verdict(NamedTuple):
    """A cover within the limit, if one was found, and a proven lower bound on all covers."""

    chosen: Ints | None
    lower: int


class Swaps:
    """Local search for a small cover. It remembers its last selection and its weights."""

    def __init__(self, run: Run, meter: Meter) -> None:
        self._run, self._meter, self._calls = run, meter, 0
        self.chosen = np.zeros(0, dtype=bool)
        self._weight = np.zeros(0, dtype=np.int64)

    def search(self, table: Bools, enough: int, limit: int, budget: float) -> Ints | None:
        """Return the smallest cover of at most `limit` sets met within the budget.

        The table may have gained rows and columns since the last call. Each column has a set.
        """
        rows, columns = table.shape
        self.chosen = np.append(self.chosen, np.zeros(rows - len(self.chosen), dtype=bool))
        # Old weights fade, or new elements would not count.
        weight = 1 + self._weight * 16 // max(32, self._weight.max(initial=0))
        self._weight = np.append(weight, np.full(columns - len(weight), weight.max(initial=1)))
        bits, best = (pack(table), pack(table.T)), None
        self._meter.spent += 2 * STEP + 2 * table.size
        while budget > 0 and (best is None or len(best) > max(enough, 1)):
            self._run.clock.check()
            self._calls += 1
            seed, part = self._run.seed + 7919 * self._calls, int(min(budget, _SLICE))
            found, work = kernels.load().swap_search(
                *bits, self.chosen, self._weight, enough, min(limit, columns), seed, part
            )
            self._meter.spent += work
            budget -= max(work, part)
            if len(found):
                best, limit = found.copy(), len(found) - 1
        if best is not None:
            self.start_from(best)
        return best

    def start_from(self, chosen: Ints) -> None:
        """Make these rows the current selection."""
        self.chosen = np.zeros(max(len(self.chosen), int(chosen.max(initial=-1)) + 1), dtype=bool)
        self.chosen[chosen] = True


class SetCover:
    """Exact answers for one table in which every element has a set.

    Attributes:
        core: The elements that matter; covering them covers the rest.
        lower: The best lower bound proven so far.
    """

    def __init__(self, table: Bools, run: Run, meter: Meter) -> None:
        self._run, self._meter = run, meter
        self._sets, elements = np.arange(len(table)), np.arange(table.shape[1])
        self._forced: list[int] = []
        alone: list[int] = []
        shape = None
        while table.size and table.shape != shape:
            run.clock.check()
            shape = table.shape
            meter.spent += 4 * STEP + 12 * table.size
            rows = maximal(table)
            columns = maximal(~table[rows].T)
            table = table[np.ix_(rows, columns)]
            self._sets, elements = self._sets[rows], elements[columns]
            single = table.sum(axis=0) == 1
            forced = table[:, single].any(axis=1)
            rest = ~table[forced].any(axis=0)
            self._forced += self._sets[forced].tolist()
            alone += elements[single].tolist()
            table, self._sets = table[np.ix_(~forced, rest)], self._sets[~forced]
            elements = elements[rest]
        self._table = table
        self.core = [*alone, *elements.tolist()]
        self.lower = len(self._forced) + (table.shape[1] > 0)
        self._reduced: tuple[float, np.ndarray] | None = None

    def quickly(self, limit: int, budget: float) -> Verdict:
        """Try to settle by exhaustive search whether `limit` sets suffice."""
        if self._table.shape[1] == 0 or self.lower > limit:
            return self._verdict(np.zeros(0, dtype=int) if self.lower <= limit else None)
        k = min(limit - len(self._forced), self._table.shape[1])
        table = self._table[:, np.argsort(self._table.sum(axis=0), kind="stable")]
        found, final, work = kernels.load().exhaust(
            pack(table), pack(table.T), k, int(min(budget, 5 * _SLICE))
        )
        self._meter.spent += STEP + work
        if final and not len(found):
            self.lower = limit + 1
        return self._verdict(found if len(found) else None)

    def relax(self) -> int:
        """Raise `lower` to the LP bound, and return it."""
        if self._reduced is None and self._table.shape[1]:
            program = self._program(self._table)._replace(integer=None)
            found = open_solver(self._run.solver, self._run.clock, self._run.seed, program).solve()
            self._run.clock.check()
            self._meter.spent += MILLISECOND + found.iterations * (20_000 + program.matrix.nnz)
            assert found.duals is not None
            # Scaling makes the duals feasible, so the bound holds whatever the solver's accuracy.
            duals = np.maximum(found.duals, 0)
            load = duals @ program.matrix
            scale = max(1.0, load.max())
            self._reduced = (duals.sum() / scale, 1 - load / scale)
            self.lower = max(self.lower, len(self._forced) + ceil(self._reduced[0] - 1e-7))
        return self.lower

    def decide(self, limit: int, nodes: int) -> Verdict:
        """Settle with the MILP solver, within `nodes` nodes, whether `limit` sets suffice."""
        if self.relax() > limit or self._reduced is None:
            return self.quickly(limit, 0)
        (value, reduced), k = self._reduced, limit - len(self._forced)
        useful = np.flatnonzero(value + reduced <= k + 1e-7)
        program = self._program(self._table[useful])
        solver = open_solver(self._run.solver, self._run.clock, self._run.seed, program)
        found = solver.solve(cutoff=k + 1e-3, good_enough=k + 1e-3, node_limit=nodes)
        self._meter.spent += 10 * MILLISECOND + found.iterations * (40_000 + program.matrix.nnz)
        proven = k + 1 if found.bound > k + 1e-2 else ceil(max(found.bound, 0) - 1e-2)
        self.lower = max(self.lower, len(self._forced) + proven)
        return self._verdict(None if found.x is None else useful[found.x > 0.5])

    def _verdict(self, rows: Ints | None) -> Verdict:
        chosen = None if rows is None else np.array([*self._forced, *self._sets[rows]], dtype=int)
        return Verdict(chosen, self.lower)

    @staticmethod
    def _program(table: Bools) -> Program:
        p, t = table.shape
        matrix = sparse.csr_array(table.T).astype(float)
        rows, columns = (np.ones(t), np.full(t, np.inf)), (np.zeros(p), np.full(p, np.inf))
        return Program(np.ones(p), matrix, *rows, *columns, np.ones(p, dtype=bool))
