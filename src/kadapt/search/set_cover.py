"""Minimum set cover. A table has one row per set and one column per element."""

from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.kernels.bitsets import CoverTable, Incidence, maximal, pack
from kadapt.kernels.cover_search import Nodes, exhaust
from kadapt.kernels.swap_search import Selection, swap_search
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.runtime.work import MILLISECOND, Resources

#: The longest slices between looks at the clock, and the shortest worth sharing between workers.
_SWAP_SLICE, _BRANCH_SLICE, _SHARED = 200 * MILLISECOND, 50 * MILLISECOND, 10 * MILLISECOND


class Cover(NamedTuple):
    """A cover within the limit, if one was found, and a proven lower bound on all covers."""

    chosen: Ints | None
    lower: int


class Swaps:
    """Local search for a small cover. It remembers its last selection and its weights."""

    def __init__(self, resources: Resources) -> None:
        self._resources, self._meter, self._calls = resources, resources.meter, 0
        self.chosen = np.zeros(0, dtype=bool)
        self._weight = np.zeros(0, dtype=np.int64)

    def search(
        self, table: Bools | CoverTable, enough: int, limit: int, budget: float
    ) -> Ints | None:
        """Return the smallest cover of at most `limit` sets met within the budget.

        The table may have gained rows and columns since the last call. Each column has a set.
        """
        table = table if isinstance(table, CoverTable) else CoverTable(table)
        rows, columns = table.array.shape
        self.chosen = np.append(self.chosen, np.zeros(rows - len(self.chosen), dtype=bool))
        # Old weights fade, or new elements would not count.
        weight = 1 + self._weight * 16 // max(32, self._weight.max(initial=0))
        self._weight = np.append(weight, np.full(columns - len(weight), weight.max(initial=1)))
        bits, best = table.bits, None
        self._meter.count(2, rows * columns / 8)
        while budget >= 1 and (best is None or len(best) > max(enough, 1)):
            self._resources.clock.check()
            self._calls += 1
            seed, part = self._resources.seed + 7919 * self._calls, int(min(budget, _SWAP_SLICE))
            found, work = swap_search(
                bits, Selection(self.chosen, self._weight), enough, min(limit, columns), seed, part
            )
            self._meter.count(operations=work)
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


def _branch(bits: Incidence, task: tuple[Nodes, int]) -> tuple[list[Any], Ints | None, int]:
    """Work on a stack of open nodes. Returns what is left of it, a cover if found, and the work."""
    nodes, budget = task
    stack = Nodes(*(np.pad(rows, ((0, nodes.plans.shape[1] + 1), (0, 0))) for rows in nodes))
    top, found, work = exhaust(bits, stack, len(nodes.plans), budget)
    plan = stack.plans[top - 1]
    return [rows[:top] for rows in stack], plan[1 : plan[0] + 1] if found else None, work


def _program(table: Bools) -> Program:
    p, t = table.shape
    matrix = sparse.csr_array(table.T).astype(float)
    rows, columns = (np.ones(t), np.full(t, np.inf)), (np.zeros(p), np.full(p, np.inf))
    return Program(np.ones(p), matrix, *rows, *columns, np.ones(p, dtype=bool))


def prices(table: Bools, resources: Resources) -> Floats:
    """Return each element's dual in the LP of a table in which every element has a set."""
    program = _program(table)._replace(integer=None)
    found = resources.open_solver(program).solve()
    resources.clock.check()
    resources.meter.cover_lp(found.iterations, program.matrix.nnz)
    assert found.duals is not None
    return np.maximum(found.duals, 0)


class SetCover:
    """Exact answers for one table in which every element has a set.

    Attributes:
        core: The elements that matter; covering them covers the rest.
        lower: The best lower bound proven so far.
    """

    def __init__(self, table: Bools, resources: Resources) -> None:
        self._resources, self._meter = resources, resources.meter
        self._sets, elements = np.arange(len(table)), np.arange(table.shape[1])
        self._forced: list[int] = []
        alone: list[int] = []
        shape = None
        while table.size and table.shape != shape:
            resources.clock.check()
            shape = table.shape
            self._meter.count(4, 12 * table.size)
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
        self._open: Nodes | None = None
        self._reduced: tuple[float, np.ndarray] | None = None

    def quickly(self, limit: int, budget: float, *, shared: bool = False) -> Cover:
        """Try to settle by branch and bound whether `limit` sets suffice.

        A call with the same limit as the last one continues its search.
        """
        if self._table.shape[1] == 0 or self.lower > limit:
            return self._cover(np.zeros(0, dtype=int) if self.lower <= limit else None)
        p, t = self._table.shape
        k = min(limit - len(self._forced), t)
        if self._open is None or self._open.plans.shape[1] != k + 1:
            everything = np.hstack([pack(np.ones((1, size), dtype=bool)) for size in (t, p)])
            weights = 1 / self._table.sum(axis=0, dtype=np.float32)
            self._open = Nodes(everything, weights[None], np.zeros((1, k + 1), np.int64))
        while budget >= 1 and len(self._open.plans):
            self._resources.clock.check()
            part = int(min(budget, _BRANCH_SLICE))
            workers = self._resources.workers
            ways = min(workers.count if shared and part > _SHARED else 1, len(self._open.plans))
            tasks = [(Nodes(*(rows[i::ways] for rows in self._open)), part) for i in range(ways)]
            if ways > 1:
                answers = workers.map(_branch, self._bits, tasks)
            else:
                answers = [_branch(self._bits, task) for task in tasks]
            stacks, covers, work = zip(*answers, strict=True)
            self._meter.count(1, max(work))
            budget -= part
            for cover in covers:
                if cover is not None:
                    self._open = None
                    return self._cover(cover)
            masks, weights, plans = map(np.concatenate, zip(*stacks, strict=True))
            order = np.argsort(plans[:, 0], kind="stable")
            self._open = Nodes(masks[order], weights[order], plans[order])
        if not len(self._open.plans):
            self.lower = limit + 1
        return self._cover(None)

    @cached_property
    def _bits(self) -> Incidence:
        return Incidence(pack(self._table), pack(self._table.T))

    def relax(self) -> int:
        """Raise `lower` to the LP bound, and return it."""
        if self._reduced is None and self._table.shape[1]:
            # Scaling makes the duals feasible, so the bound holds whatever the solver's accuracy.
            duals = prices(self._table, self._resources)
            load = sparse.csr_array(self._table) @ duals
            scale = max(1.0, load.max())
            self._reduced = (duals.sum() / scale, 1 - load / scale)
            self.lower = max(self.lower, len(self._forced) + ceil(self._reduced[0] - 1e-7))
        return self.lower

    def decide(self, limit: int, nodes: int) -> Cover:
        """Settle with the MILP solver, within `nodes` nodes, whether `limit` sets suffice."""
        if self.relax() > limit or self._reduced is None:
            return self.quickly(limit, 0)
        (value, reduced), k = self._reduced, limit - len(self._forced)
        useful = np.flatnonzero(value + reduced <= k + 1e-7)
        program = _program(self._table[useful])._replace(upper=np.ones(len(useful)))
        solver = self._resources.open_solver(program)
        found = solver.solve(cutoff=k + 1e-3, good_enough=k + 1e-3, node_limit=nodes)
        self._meter.cover_milp(found.iterations, program.matrix.nnz)
        proven = k + 1 if found.bound > k + 1e-2 else ceil(max(found.bound, 0) - 1e-2)
        self.lower = max(self.lower, len(self._forced) + proven)
        return self._cover(None if found.x is None else useful[found.x > 0.5])

    def _cover(self, rows: Ints | None) -> Cover:
        chosen = None if rows is None else np.array([*self._forced, *self._sets[rows]], dtype=int)
        return Cover(chosen, self.lower)
