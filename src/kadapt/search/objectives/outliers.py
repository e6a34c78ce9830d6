"""Whether k policies meet a target once the outliers are left out.

Each core, a set of scenarios that k policies cannot serve, must hold an outlier. So choose outliers
that meet all known cores, and try the other scenarios: that gives a plan, or a new core.
"""

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.verdicts import Refuted, Verdict
from kadapt.runtime.work import Resources, Steps
from kadapt.search.kind import Kind
from kadapt.search.objectives.parts import Core, Parts
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import Guide

#: A smaller core spares later refutations. For each scenario, it is worth this part of one.
_SHRINKING = 0.25


class Outliers:
    """Keeps its cores, each with the level and the k that it holds for."""

    def __init__(self, kind: Kind, sample: Scored, resources: Resources) -> None:
        self._kind, self._sample, self._resources = kind, sample, resources
        self._cores: list[tuple[int, Core]] = []

    def cores(self, level: float, k: int) -> list[Core]:
        """Return those that hold for this level, within a `tie`, and for k policies."""
        least = level - self._kind.tolerances.tie(level)
        return [core for size, core in self._cores if size >= k and core.target >= least]

    def by_cores(self, level: float, k: int, guide: Guide) -> Steps[Verdict]:
        """Decide whether a plan reaches the level."""
        sample, meter, seed = self._sample, self._resources.meter, np.zeros(0, dtype=int)
        parts = Parts(self._kind, self._resources, sample.shifts(level), level, k)
        while (kept := self.kept(cores := self.cores(level, k), guide())) is not None:
            scenarios, began = np.flatnonzero(kept), meter.spent
            verdict = yield from parts.decide(scenarios, guide())
            if not isinstance(verdict, Refuted):
                return verdict
            core = Core(scenarios, verdict.target)
            if sample.may_leave_out:
                seed = np.array(list(dict.fromkeys([*parts.critical, *seed[: 2 * k]])))
                limit = meter.spent + (meter.spent - began) * len(scenarios) * _SHRINKING
                for smaller in parts.cores(scenarios, core.target, seed):
                    core = smaller or core
                    if meter.spent > limit:
                        break
                    yield None
            self._cores.append((k, core))
            seed = core.scenarios
            yield None
        return Refuted(min(core.target for core in cores), k)

    def kept(self, cores: list[Core], plan: Floats | None) -> Bools | None:
        """Return the scenarios beside outliers that meet every core; None if there are none such.

        The rest of the budget goes to the scenarios that look hardest.
        """
        sample, uses = self._sample, self._sample.uses
        costs = sample.optima.lower if plan is None else sample.cheapest(plan)[1]
        order = np.argsort(-sample.by_row(sample.scores(costs)), kind="stable")
        members = np.zeros((len(cores), len(uses)), dtype=bool)
        for row, core in zip(members, cores, strict=True):
            row[core.scenarios % len(uses)] = True
        members &= uses <= sample.budget
        if (out := self._hitting(members, np.argsort(order))) is None:
            return None
        left = sample.budget - uses @ out
        for row in order[~out[order]]:
            if uses[row] <= left:
                out[row], left = True, left - uses[row]
        return sample.by_copy(~out)

    def _hitting(self, members: Bools, rank: Ints) -> Bools | None:
        uses, budget, count = self._sample.uses, self._sample.budget, members.shape[1]
        out, open_ = np.zeros(count, dtype=bool), members
        if not members.any(axis=1).all():
            return None
        while len(open_):
            out[row := np.lexsort((rank, -open_.sum(axis=0) / (uses + 1e-300)))[0]] = True
            open_ = open_[~open_[:, row]]
        self._resources.meter.count(4 + out.sum(), 4 * members.size)
        if uses @ out <= budget:
            return out
        used, scale = np.flatnonzero(members.any(axis=0)), 1 / uses.mean()
        rows, ones = np.ones(len(members)), np.ones(len(used))
        matrix = sparse.csr_array(members[:, used]).astype(float)
        solver = self._resources.open_solver(
            Program(uses[used] * scale, matrix, rows, rows * np.inf, 0 * ones, ones, ones > 0)
        )
        while True:
            limit = budget * scale + 1e-6
            found = solver.solve(cutoff=limit, good_enough=limit)
            self._resources.clock.check()
            self._resources.meter.cover_milp(found.iterations, matrix.nnz)
            if found.status == "infeasible":
                return None
            if found.x is None:
                raise Stopped
            out[:], out[used] = False, found.x > 0.5
            if uses @ out <= budget:
                return out
            # It is within the solver's tolerance only, and so is any choice that holds it.
            solver.add_rows(out[used][None] * 1.0, np.array([-np.inf]), np.array([out.sum() - 1.0]))
