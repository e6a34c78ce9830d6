"""Whether k policies meet a target once the outliers are left out, by an implicit hitting set.

A *core* is a set of scenarios that k policies cannot cover, so it must contain an outlier. Choose
outliers that hit all known cores, and try the other scenarios: that gives a plan, or a new core. If
the budget cannot hit them all, the target is infeasible.
"""

from functools import partial

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.verdicts import Refuted, Verdict
from kadapt.runtime.work import Steps
from kadapt.search.core.events import Search
from kadapt.search.core.nodes import Guide, Node
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.levels import following_goal
from kadapt.search.objectives.scored import LargestScoreTable
from kadapt.search.objectives.subtables import Core, Subtables

#: A smaller core spares later refutations. For each scenario, it is worth this part of one.
_SHRINKING = 0.25


def search(node: Node) -> Search:
    """Yield the plans that meet the goal, until there is none."""
    return following_goal(node, partial(node.state.shared(Cores).decide, guide=node.guide))


class Cores:
    """Keeps the cores of one table, each with the level and the k that it holds for."""

    def __init__(self, state: SharedState) -> None:
        assert isinstance(state.scenarios, LargestScoreTable)
        self._state = state
        self._table = state.scenarios
        self._cores: list[tuple[int, Core]] = []

    def valid(self, level: float, k: int) -> list[Core]:
        """Return the cores that hold for this level, within a tie, and for k policies."""
        least = level - self._table.tolerances.tie(level)
        return [core for size, core in self._cores if size >= k and core.target >= least]

    def decide(self, level: float, k: int, guide: Guide) -> Steps[Verdict]:
        """Decide whether a plan of k policies reaches the level."""
        table, meter = self._table, self._state.resources.meter
        assert not table.provisional
        subtables = Subtables(self._state, table.shifts(level), level, k)
        last_core = np.zeros(0, dtype=int)
        while True:
            cores = self.valid(level, k)
            kept = self.kept(cores, guide())
            if kept is None:
                return Refuted(min(core.target for core in cores), k)
            rows = np.flatnonzero(kept)
            began = meter.spent
            verdict = yield from subtables.decide(rows, guide())
            if not isinstance(verdict, Refuted):
                return verdict
            core = Core(rows, verdict.target)
            if table.may_leave_out:
                seed = np.array(list(dict.fromkeys([*subtables.critical, *last_core[: 2 * k]])))
                limit = meter.spent + (meter.spent - began) * len(rows) * _SHRINKING
                for smaller in subtables.cores(rows, core.target, seed):
                    core = smaller or core
                    if meter.spent > limit:
                        break
                    yield None
            self._cores.append((k, core))
            last_core = core.scenarios
            yield None

    def kept(self, cores: list[Core], plan: Floats | None) -> Bools | None:
        """Return the scenarios beside outliers that hit every core; None if there are none such.

        The rest of the budget goes to the scenarios that look hardest.
        """
        table, uses = self._table, self._table.uses
        costs = table.optima.lower if plan is None else table.cheapest(plan)[1]
        hardest_first = np.argsort(-table.by_row(table.scores(costs)), kind="stable")
        members = np.zeros((len(cores), len(uses)), dtype=bool)
        for row, core in zip(members, cores, strict=True):
            row[core.scenarios % len(uses)] = True
        members &= uses <= table.budget
        if not members.any(axis=1).all():
            return None
        outliers: Bools | None = self._hit_greedily(members, rank=np.argsort(hardest_first))
        if outliers is not None and uses @ outliers > table.budget:
            outliers = self._hit_by_milp(members)
        if outliers is None:
            return None
        left = table.budget - uses @ outliers
        for row in hardest_first[~outliers[hardest_first]]:
            if uses[row] <= left:
                outliers[row] = True
                left -= uses[row]
        return table.by_copy(~outliers)

    def _hit_greedily(self, members: Bools, rank: Ints) -> Bools:
        """Take the row that hits the most cores for its use of the budget, until all are hit."""
        outliers = np.zeros(members.shape[1], dtype=bool)
        unhit = members
        while len(unhit):
            row = np.lexsort((rank, -unhit.sum(axis=0) / (self._table.uses + 1e-300)))[0]
            outliers[row] = True
            unhit = unhit[~unhit[:, row]]
        self._state.resources.meter.count(4 + outliers.sum(), 4 * members.size)
        return outliers

    def _hit_by_milp(self, members: Bools) -> Bools | None:
        """Return rows within the budget that hit every core, or None if there are none."""
        resources, uses, budget = self._state.resources, self._table.uses, self._table.budget
        used = np.flatnonzero(members.any(axis=0))
        scale = 1 / uses.mean()
        matrix = sparse.csr_array(members[:, used]).astype(float)
        row_bounds = np.ones(len(members)), np.full(len(members), np.inf)
        column_bounds = np.zeros(len(used)), np.ones(len(used))
        integer = np.ones(len(used), dtype=bool)
        program = Program(uses[used] * scale, matrix, *row_bounds, *column_bounds, integer)
        solver = resources.open_solver(program)
        limit = budget * scale + 1e-6
        while True:
            found = solver.solve(cutoff=limit, good_enough=limit)
            resources.clock.check()
            resources.meter.cover_milp(found.iterations, matrix.nnz)
            if found.status == "infeasible":
                return None
            if found.x is None:
                raise Stopped
            chosen = found.x > 0.5
            outliers = np.zeros(members.shape[1], dtype=bool)
            outliers[used] = chosen
            if uses @ outliers <= budget:
                return outliers
            # It is within the solver's tolerance only, and so is any choice that holds it.
            solver.add_rows(chosen[None] * 1.0, np.array([-np.inf]), np.array([chosen.sum() - 1.0]))
