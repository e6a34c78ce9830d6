"""Whether k policies meet a target once the outliers are left out.

Each core, a set of scenarios that k policies cannot serve, must hold an outlier. So choose outliers
that meet all known cores, and try the other scenarios: that gives a plan, or a new core. Where the
served sets can be listed, the best k of them decide at once.
"""

from collections.abc import Generator

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.kernels.bitsets import maximal
from kadapt.kernels.walk import MAXIMAL
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.policies.interface import Kind
from kadapt.policies.verdicts import Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.objectives.medians import choice
from kadapt.search.objectives.menu import MOST_COSTS
from kadapt.search.objectives.parts import Core, Parts, part_of
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import Guide

#: The first and the longest slice of listing.
_SLICE, _LONGEST = MILLISECOND, 50 * MILLISECOND
#: A smaller core spares later refutations. For each scenario, it is worth this part of one.
_SHRINKING = 0.25


class Outliers:
    """Keeps its cores, each with the level and the k that it holds for."""

    def __init__(self, kind: Kind, sample: Scored, resources: Resources) -> None:
        self._kind, self._sample, self._resources = kind, sample, resources
        self._cores: list[tuple[int, Core]] = []

    def shift(self, level: float) -> Floats:
        """Return the shifts at which a loss of `level` is that score."""
        sample = self._sample
        return sample.allowed(level) - level if np.isfinite(level) else np.zeros(len(sample))

    def cores(self, level: float, k: int) -> list[Core]:
        """Return those that hold for this level, within a `tie`, and for k policies."""
        least = level - self._kind.tolerances.tie(level)
        return [core for size, core in self._cores if size >= k and core.target >= least]

    def by_cores(self, level: float, k: int, guide: Guide) -> Steps[Verdict]:
        """Decide whether a plan reaches the level."""
        sample, meter, seed = self._sample, self._resources.meter, np.zeros(0, dtype=int)
        parts = Parts(self._kind, self._resources, self.shift(level), level, k)
        while (kept := self.kept(cores := self.cores(level, k), guide())) is not None:
            scenarios, began = np.flatnonzero(kept), meter.spent
            verdict = yield from parts.decide(scenarios, guide())
            if not isinstance(verdict, Refuted):
                return verdict
            core = Core(scenarios, verdict.target)
            if sample.uses.min() <= sample.budget:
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
            if found.x is None:
                return None
            out[:], out[used] = False, found.x > 0.5
            if uses @ out <= budget:
                return out
            # It is within the solver's tolerance only, and so is any choice that holds it.
            solver.add_rows(out[used][None] * 1.0, np.array([-np.inf]), np.array([out.sum() - 1.0]))

    def listable(self) -> bool:
        """Whether `by_listing` applies."""
        kind, sample = self._kind, self._sample
        if kind.open_first_stage(kind.box).any() or len(sample.uses) < len(sample):
            return False
        if every := kind.candidates(kind.box):
            return every.doubt is None
        return kind.lister is not None and kind.lister.suits(kind.box)

    def by_listing(self, level: float, k: int) -> Steps[Verdict]:
        """Decide by the k policies that leave the least unserved."""
        sample = self._sample
        if (listed := (yield from self._served_sets(level))) is None:
            return Undecided()
        policies, served = listed
        search = choice(
            np.where(served, 0.0, 1.0), sample.uses, k, sample.budget + 1e-12, self._resources
        )
        while True:
            try:
                next(search)
            except StopIteration as end:
                return Refuted(level, k) if end.value is None else Found(policies[end.value])
            yield None

    def _served_sets(self, level: float) -> Generator[None, None, tuple[Floats, Bools] | None]:
        kind, everything = self._kind, np.arange(len(self._sample))
        table = part_of(kind, everything, self.shift(level))
        if every := kind.candidates(kind.box):
            served = table.served(every.decisions, everything, level)
            return every.decisions[rows := maximal(served)], served[rows]
        assert kind.lister is not None
        if stale := table.unpriced(kind.lister, everything.tolist()):
            table.relax(stale, kind.box)
        search = kind.lister.listing(table.group(everything), kind.box, level, MAXIMAL)
        policies, served, budget = kind.box[:0], np.zeros((0, len(table)), dtype=bool), _SLICE
        while search is not None and not search.done and served.size < MOST_COSTS:
            self._resources.clock.check()
            found = search.step(max(budget, 10 * served.size), served, shared=budget >= _LONGEST)
            new, budget = table.served(found, everything, level), min(2 * budget, _LONGEST)
            if (new.sum(axis=1) != search.sizes).any():  # A cost ties within rounding.
                return None
            if len(found):
                policies, served = np.vstack([policies, found]), np.vstack([served, new])
                self._resources.meter.count(2, 10 * served.size)
                policies, served = policies[rows := maximal(served)], served[rows]
            yield None
        if search is None or not search.done:
            return None
        self._resources.paths.add("listing")
        return policies, served
