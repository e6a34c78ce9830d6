"""Algorithm 1: repeatedly take the policy that serves the most scenarios still uncovered."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil
from typing import Any

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import InputError, SolverError
from kadapt.oracles.parts import CoverageMilp as Coverage
from kadapt.oracles.verdicts import Refuted
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.growth import grow, together
from kadapt.search.incumbent import Smallest
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample

#: The kernel's work and the MILP's nodes in their first turn at a step; each later one has more.
_KERNEL, _NODES, _GROWTH = 8000.0 * MILLISECOND, 200, 4
#: The longest slice between looks at the clock.
_SLICE = 60 * MILLISECOND
#: Where costs take a solve, a policy is grown instead, and the MILP follows only if it has at most
#: so many variables.
_LARGEST_IF_COSTLY = 1000


class Greedy:
    """Steps within one box, by the paper's MILP (9) or else by the kernel with that as a reserve.

    Among equally good policies a step takes the first that it meets.
    """

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        box: Floats,
        smallest: Smallest,
        milp: bool,
    ) -> None:
        assert smallest.decisions is not None and kind.lister is not None
        self._kind, self._lister = kind, kind.lister
        self._sample, self._resources, self._box = sample, resources, box
        self._smallest, self._target, self._known = smallest, smallest.target, smallest.decisions
        self._milp: Coverage | None = self._coverage() if milp else None
        self._only_milp = milp

    def _coverage(self) -> Coverage:
        everything = self._sample.group(range(len(self._sample)), sure=True)
        return self._lister.coverage(everything, self._box, self._target)

    def cover(self, whole: bool, report: Callable[[str], None]) -> dict[str, Any]:
        """Put the algorithm's plan in place of the smallest, and return the details of its steps.

        If the box is the `whole` problem, proven step bounds bound k (Remark 23). And if every step
        was optimal, the plan is within H(m₁) of the fewest (Theorem 22).
        """
        smallest, sample, first_plan = self._smallest, self._sample, self._known
        uncovered, chosen, sizes, exact, most = np.arange(len(sample)), [], [], True, len(sample)
        try:
            while len(uncovered):
                self._resources.clock.check()
                policy, most = self._step(uncovered, most)
                hit = self._served(policy[None], uncovered)[0]
                if not 0 < hit.sum() <= most:
                    raise SolverError("A greedy step failed its recheck. Rescale the model.")
                if whole:
                    self._needs(len(uncovered) / most)
                exact &= int(hit.sum()) == most
                chosen.append(policy)
                sizes.append(int(hit.sum()))
                uncovered = uncovered[~hit]
                report(f"greedy steps, {len(uncovered)} to cover")
                if sample.costly:  # Once the clock has stopped, no plan can be evaluated.
                    self._offer(chosen, first_plan, uncovered)
        except Stopped:
            if not sample.costly:
                self._offer(chosen, first_plan, uncovered)
            raise
        smallest.replace(np.array(chosen))
        if not (whole and exact):
            return {"steps": sizes}
        harmonic = sum(1 / i for i in range(1, sizes[0] + 1))
        self._needs(len(chosen) / harmonic - 1e-9)
        return {"steps": sizes, "guarantee": harmonic}

    def _offer(self, chosen: list[Floats], others: Floats, uncovered: Ints) -> None:
        """Complete the steps so far with other policies."""
        plan, table = list(chosen), self._served(others, uncovered)
        while table.any():
            plan.append(others[best := table.sum(axis=1).argmax()])
            table = table[:, ~table[best]]
        if table.shape[1] == 0 or not self._sample.costly:
            self._smallest.offer(np.array(plan))

    def bound(self) -> None:
        """Bound k by one step, in a box that is the whole problem."""
        count = len(self._sample)
        self._needs(count / self._step(np.arange(count), count)[1])

    def _needs(self, policies: float) -> None:
        self._smallest.prove(Refuted(self._target, ceil(policies) - 1))

    def _step(self, scenarios: Ints, most: int) -> tuple[Floats, int]:
        """Return a policy that serves many of these scenarios, and a bound on how many one can."""
        lister, (clock, *_, meter, paths) = self._lister, self._resources
        most, chosen, search = min(most, len(scenarios)), scenarios.tolist(), None
        policy, count = self._best_of(self._known, scenarios)
        if not self._only_milp and count < most and lister.suits(self._box):
            if stale := self._sample.unpriced(lister, chosen, self._box):
                self._sample.relax(stale, self._box)
            search = lister.largest_set(
                self._sample.group(chosen, sure=True), self._box, self._target
            )
        effort, nodes = _KERNEL, _NODES
        while self._only_milp or count < most:
            until, budget = meter.spent + effort, MILLISECOND
            while search is not None and not search.done and count < most and meter.spent < until:
                if clock.left <= 0:
                    return policy, most
                search.need, budget = count + 1, min(2 * budget, _SLICE)
                if len(found := search.step(budget, shared=True)):
                    self._known = np.vstack([self._known, found])
                    policy, count = self._best_of(np.vstack([policy, found]), scenarios)
                    paths.add("listing")
                    search = search if count >= search.sizes.max() else None
            if search is not None and (search.done or count >= most):
                return policy, count
            if self._kind.costly and not self._only_milp:
                grower = grow(self._sample, self._target, policy, scenarios)
                steps = together(self._kind, self._box, self._target, iter([grower]))
                policy, count = self._best_of(
                    np.array([z for z in steps if z is not None]), scenarios
                )
                if count >= most or len(scenarios) * len(policy) > _LARGEST_IF_COSTLY:
                    break
            with suppress(InputError):  # Without a big-M, the best policy at hand must do.
                self._milp = self._milp or self._coverage()
            if self._milp:
                other, most = self._milp(scenarios, most, None if search is None else nodes)
                if other is not None:
                    policy, count = self._best_of(np.vstack([other, policy]), scenarios)
            effort, nodes = _GROWTH * effort, _GROWTH * nodes
            if search is None:
                break
        return policy, most

    def _served(self, policies: Floats, scenarios: Ints) -> Bools:
        return self._sample.served(policies, scenarios, self._target, sure=True)

    def _best_of(self, policies: Floats, scenarios: Ints) -> tuple[Floats, int]:
        counts = self._served(policies, scenarios).sum(axis=1)
        return policies[counts.argmax()], int(counts.max())
