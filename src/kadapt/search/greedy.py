"""Algorithm 1: repeatedly take the policy that serves the most scenarios still uncovered."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import InputError, SolverError
from kadapt.oracles.parts import CoverageMilp, Enumeration
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.events import Bound, Scope
from kadapt.search.core.state import SharedState
from kadapt.search.core.steps import rising
from kadapt.search.heuristics.growth import grow, side_by_side

#: The work of the enumeration, and the nodes of the MILP, in their first turns at a step.
_ENUMERATION = 8000.0 * MILLISECOND
_NODES = 200
#: Each later turn has this many times more.
_GROWTH = 4
#: The longest slice between looks at the clock.
_SLICE = 60 * MILLISECOND
#: Where costs take a solve, a policy is grown instead. The MILP follows only if it has at most this
#: many variables.
_LARGEST_WITH_SOLVES = 1000


def greedy(state: SharedState, by_milp: bool, report: Callable[[str], None]) -> dict[str, Any]:
    """Run the algorithm at the first stage of the smallest plan, and return its details.

    Its plan takes the place of that one. With a first stage, one more step over all first stages
    gives the bound.
    """
    oracle, smallest = state.oracle, state.smallest
    assert smallest is not None and smallest.decisions is not None
    with state.resources.meter.billing(state.resources.statistics.start("greedy")):
        details = _Greedy(state, oracle.fixed_at(smallest.decisions[0]), by_milp).cover(report)
        if oracle.open_first_stage(oracle.box).any() and state.scenarios.shifts_are_final:
            with suppress(InputError):  # An unbounded first stage has no big-M, and so no bound.
                _Greedy(state, oracle.box, by_milp).bound_by_one_step()
    return details


class _Best(NamedTuple):
    """A policy, and how many of the uncovered scenarios it serves."""

    policy: Floats
    size: int


class _Greedy:
    """Steps within one box, by the paper's MILP (9), or by enumeration with that as a reserve.

    Among equally good policies a step takes the first that it meets.
    """

    def __init__(self, state: SharedState, box: Floats, by_milp: bool) -> None:
        assert state.smallest is not None and state.smallest.decisions is not None
        assert state.oracle.enumerator is not None
        self._state = state
        self._scenarios = state.scenarios
        self._enumerator = state.oracle.enumerator
        self._smallest = state.smallest
        self._target = state.smallest.target
        self._known = state.smallest.decisions
        self._box = box
        self._only_milp = by_milp
        self._milp: CoverageMilp | None = self._open_milp() if by_milp else None
        # The steps keep to the strict shifts, so they prove nothing until those are final.
        self._scope = Scope(state.scenarios, box)
        self._proves = (
            self._scope.covers(state.scenarios.scope) and state.scenarios.shifts_are_final
        )

    def _open_milp(self) -> CoverageMilp:
        everything = self._scenarios.group(range(len(self._scenarios)), strict=True)
        return self._enumerator.coverage(everything, self._box, self._target)

    def cover(self, report: Callable[[str], None]) -> dict[str, Any]:
        """Put the algorithm's plan in place of the smallest, and return the details of its steps.

        If the box is the whole problem, the steps' bounds bound k (Remark 23). And if every step
        was optimal, the plan is within H(m₁) of the fewest (Theorem 22).
        """
        first_plan = self._known
        slow = self._scenarios.costs_take_solves
        uncovered = np.arange(len(self._scenarios))
        most = len(uncovered)
        chosen: list[Floats] = []
        sizes: list[int] = []
        optimal_steps = True
        try:
            while len(uncovered):
                self._state.resources.clock.check()
                policy, most = self._step(uncovered, most)
                served = self._served(policy[None], uncovered)[0]
                if not 0 < served.sum() <= most:
                    raise SolverError("A greedy step failed its recheck. Rescale the model.")
                self._needs(len(uncovered) / most)
                chosen.append(policy)
                sizes.append(int(served.sum()))
                optimal_steps = optimal_steps and sizes[-1] == most
                uncovered = uncovered[~served]
                report(f"greedy steps, {len(uncovered)} to cover")
                if slow:  # Once the clock has stopped, no plan can be evaluated.
                    self._offer(chosen, first_plan, uncovered)
        except Stopped:
            if not slow:
                self._offer(chosen, first_plan, uncovered)
            raise
        self._smallest.replace(np.array(chosen))
        if not (self._proves and optimal_steps):
            return {"steps": sizes}
        harmonic = sum(1 / i for i in range(1, sizes[0] + 1))
        self._needs(len(chosen) / harmonic - 1e-9)
        return {"steps": sizes, "guarantee": harmonic}

    def bound_by_one_step(self) -> None:
        """If no policy serves more than m of t scenarios, t / m are needed."""
        count = len(self._scenarios)
        most = self._step(np.arange(count), count)[1]
        self._needs(count / most)

    def _needs(self, policies: float) -> None:
        if self._proves:
            self._smallest.prove(Bound(self._target, ceil(policies) - 1, self._scope))

    def _offer(self, chosen: list[Floats], others: Floats, uncovered: Ints) -> None:
        """Complete the steps so far with other policies."""
        plan = list(chosen)
        served = self._served(others, uncovered)
        while served.any():
            best = served.sum(axis=1).argmax()
            plan.append(others[best])
            served = served[:, ~served[best]]
        if served.shape[1] == 0 or not self._scenarios.costs_take_solves:
            self._smallest.offer(np.array(plan))

    def _step(self, uncovered: Ints, most: int) -> tuple[Floats, int]:
        """Return a policy that serves many of these scenarios, and a bound on how many one can.

        The enumeration and the MILP take turns until one of them has the proof.
        """
        most = min(most, len(uncovered))
        best = self._best_of(self._known, uncovered)
        enumeration = self._open_enumeration(uncovered) if best.size < most else None
        work, nodes = _ENUMERATION, _NODES
        while self._only_milp or best.size < most:
            if enumeration is not None:
                best, usable = self._enumerate(enumeration, uncovered, best, most, work)
                if usable and (enumeration.done or best.size >= most):
                    return best.policy, best.size
                if self._state.resources.clock.left <= 0:
                    break
                enumeration = enumeration if usable else None
            if self._scenarios.costs_take_solves and not self._only_milp:
                best = self._grown(best, uncovered)
                if best.size >= most or len(uncovered) * len(best.policy) > _LARGEST_WITH_SOLVES:
                    break
            with suppress(InputError):  # Without a big-M, the best policy at hand must do.
                self._milp = self._milp or self._open_milp()
            if self._milp:
                other, most = self._milp(uncovered, most, None if enumeration is None else nodes)
                if other is not None:
                    best = self._best_of(np.vstack([other, best.policy]), uncovered)
            if enumeration is None:
                break
            work *= _GROWTH
            nodes *= _GROWTH
        return best.policy, most

    def _open_enumeration(self, uncovered: Ints) -> Enumeration | None:
        scenarios, box = self._scenarios, self._box
        if self._only_milp or not self._enumerator.suits(box):
            return None
        stale = scenarios.unpriced(self._enumerator, uncovered.tolist(), box)
        if stale:
            scenarios.relax(stale, box)
        group = scenarios.group(uncovered.tolist(), strict=True)
        return self._enumerator.largest_set(group, box, self._target)

    def _enumerate(
        self, enumeration: Enumeration, uncovered: Ints, best: _Best, most: int, work: float
    ) -> tuple[_Best, bool]:
        """Look for a better policy. Also returns whether the kernel's counts held when checked."""
        resources = self._state.resources
        until = resources.meter.spent + work
        budgets = rising(2 * MILLISECOND, 2, _SLICE)
        while not enumeration.done and best.size < most and resources.meter.spent < until:
            if resources.clock.left <= 0:
                break
            enumeration.need = best.size + 1
            found = enumeration.step(next(budgets), shared=True)
            if len(found):
                resources.paths.add("listing")
                self._known = np.vstack([self._known, found])
                best = self._best_of(np.vstack([best.policy, found]), uncovered)
                if best.size < enumeration.sizes.max():
                    return best, False
        return best, True

    def _grown(self, best: _Best, uncovered: Ints) -> _Best:
        grower = grow(self._scenarios, self._target, best.policy, uncovered)
        steps = side_by_side(self._state.oracle, self._box, self._target, iter([grower]))
        return self._best_of(
            np.array([policy for policy in steps if policy is not None]), uncovered
        )

    def _served(self, policies: Floats, scenarios: Ints) -> Bools:
        return self._scenarios.served(policies, scenarios, self._target, strict=True)

    def _best_of(self, policies: Floats, scenarios: Ints) -> _Best:
        counts = self._served(policies, scenarios).sum(axis=1)
        return _Best(policies[counts.argmax()], int(counts.max()))
