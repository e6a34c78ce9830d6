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

#: The longest slices of local search, and of branch and bound, between looks at the clock.
_SWAP_SLICE = 200 * MILLISECOND
_BRANCH_SLICE = 50 * MILLISECOND
#: The shortest slice that is worth dividing among the workers.
_PARALLEL = 10 * MILLISECOND


class Cover(NamedTuple):
    """A cover within the limit, if one was found, and a proven lower bound on all covers."""

    chosen: Ints | None
    lower: int


class Swaps:
    """Local search for a small cover. It remembers its last selection and the elements' weights."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._calls = 0
        self._weight = np.zeros(0, dtype=np.int64)
        self.chosen = np.zeros(0, dtype=bool)

    def search(
        self, table: Bools | CoverTable, enough: int, limit: int, budget: float
    ) -> Ints | None:
        """Return the smallest cover of at most `limit` sets met within the budget.

        The table may have gained rows and columns since the last call. Each column has a set.
        """
        resources = self._resources
        table = table if isinstance(table, CoverTable) else CoverTable(table)
        rows, columns = table.array.shape
        self.chosen = np.append(self.chosen, np.zeros(rows - len(self.chosen), dtype=bool))
        # Old weights fade, or new elements would not count.
        weight = 1 + self._weight * 16 // max(32, self._weight.max(initial=0))
        self._weight = np.append(weight, np.full(columns - len(weight), weight.max(initial=1)))
        resources.meter.count(2, rows * columns / 8)
        best = None
        while budget >= 1 and (best is None or len(best) > max(enough, 1)):
            resources.clock.check()
            self._calls += 1
            seed = resources.seed + 7919 * self._calls
            part = int(min(budget, _SWAP_SLICE))
            selection = Selection(self.chosen, self._weight)
            found, work = swap_search(
                table.bits, selection, enough, min(limit, columns), seed, part
            )
            resources.meter.count(operations=work)
            budget -= max(work, part)
            if len(found):
                best = found.copy()
                limit = len(found) - 1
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
    room = nodes.plans.shape[1] + 1
    stack = Nodes(*(np.pad(rows, ((0, room), (0, 0))) for rows in nodes))
    top, found, work = exhaust(bits, stack, len(nodes.plans), budget)
    plan = stack.plans[top - 1]  # Its first entry is its size.
    cover = plan[1 : plan[0] + 1] if found else None
    return [rows[:top] for rows in stack], cover, work


def _program(table: Bools) -> Program:
    sets, elements = table.shape
    matrix = sparse.csr_array(table.T).astype(float)
    row_bounds = np.ones(elements), np.full(elements, np.inf)
    column_bounds = np.zeros(sets), np.full(sets, np.inf)
    return Program(np.ones(sets), matrix, *row_bounds, *column_bounds, np.ones(sets, dtype=bool))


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
        self._resources = resources
        self._meter = resources.meter
        self._table = table
        self._sets = np.arange(len(table))
        self._forced: list[int] = []
        self.core = self._reduce()
        self.lower = len(self._forced) + (1 if self._table.shape[1] else 0)
        self._open: Nodes | None = None
        self._lp_bound = 0.0
        self._reduced_costs: Floats | None = None

    def _reduce(self) -> list[int]:
        """Shrink the table until nothing changes, and return the elements that matter.

        A set within another goes, and so does an element that is covered whenever another is. The
        only set of an element is forced into the cover.
        """
        table = self._table
        elements = np.arange(table.shape[1])
        with_one_set: list[int] = []
        shape = None
        while table.size and table.shape != shape:
            self._resources.clock.check()
            shape = table.shape
            self._meter.count(4, 12 * table.size)
            rows = maximal(table)
            columns = maximal(~table[rows].T)
            table = table[np.ix_(rows, columns)]
            single = table.sum(axis=0) == 1
            forced = table[:, single].any(axis=1)
            uncovered = ~table[forced].any(axis=0)
            self._forced += self._sets[rows][forced].tolist()
            with_one_set += elements[columns][single].tolist()
            table = table[np.ix_(~forced, uncovered)]
            self._sets = self._sets[rows][~forced]
            elements = elements[columns][uncovered]
        self._table = table
        return [*with_one_set, *elements.tolist()]

    def branch(self, limit: int, budget: float, *, parallel: bool = False) -> Cover:
        """Try to decide by branch and bound, within the budget, whether `limit` sets suffice.

        A call with the same limit as the last one continues its search.
        """
        if self.lower > limit:
            return self._cover(None)
        sets, elements = self._table.shape
        if elements == 0:
            return self._cover(np.zeros(0, dtype=int))
        k = min(limit - len(self._forced), elements)
        if self._open is None or self._open.plans.shape[1] != k + 1:
            everything = [pack(np.ones((1, size), dtype=bool)) for size in (elements, sets)]
            weights = 1 / self._table.sum(axis=0, dtype=np.float32)
            self._open = Nodes(np.hstack(everything), weights[None], np.zeros((1, k + 1), np.int64))
        while budget >= 1 and len(self._open.plans):
            self._resources.clock.check()
            part = int(min(budget, _BRANCH_SLICE))
            budget -= part
            self._open, cover = self._slice(self._open, part, parallel and part > _PARALLEL)
            if cover is not None:
                self._open = None
                return self._cover(cover)
        if not len(self._open.plans):
            self.lower = limit + 1
        return self._cover(None)

    def _slice(self, nodes: Nodes, work: int, parallel: bool) -> tuple[Nodes, Ints | None]:
        """Deal the open nodes out to the workers. Returns those left, and a cover if one is met."""
        workers = self._resources.workers
        ways = min(workers.count if parallel else 1, len(nodes.plans))
        tasks = [(Nodes(*(rows[i::ways] for rows in nodes)), work) for i in range(ways)]
        if ways > 1:
            answers = workers.map(_branch, self._bits, tasks)
        else:
            answers = [_branch(self._bits, task) for task in tasks]
        stacks, covers, spent = zip(*answers, strict=True)
        self._meter.count(1, max(spent))
        masks, weights, plans = map(np.concatenate, zip(*stacks, strict=True))
        by_depth = np.argsort(plans[:, 0], kind="stable")
        cover = next((cover for cover in covers if cover is not None), None)
        return Nodes(masks[by_depth], weights[by_depth], plans[by_depth]), cover

    @cached_property
    def _bits(self) -> Incidence:
        return Incidence(pack(self._table), pack(self._table.T))

    def relax(self) -> int:
        """Raise `lower` to the LP bound, and return it."""
        if self._reduced_costs is None and self._table.shape[1]:
            # Scaling makes the duals feasible, so the bound holds whatever the solver's accuracy.
            duals = prices(self._table, self._resources)
            load = sparse.csr_array(self._table) @ duals
            scale = max(1.0, load.max())
            self._lp_bound = duals.sum() / scale
            self._reduced_costs = 1 - load / scale
            self.lower = max(self.lower, len(self._forced) + ceil(self._lp_bound - 1e-7))
        return self.lower

    def by_milp(self, limit: int, nodes: int) -> Cover:
        """Have the MILP solver try, within `nodes` nodes, whether `limit` sets suffice."""
        if self.relax() > limit or self._reduced_costs is None:
            return self.branch(limit, 0)
        k = limit - len(self._forced)
        useful = np.flatnonzero(self._lp_bound + self._reduced_costs <= k + 1e-7)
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
