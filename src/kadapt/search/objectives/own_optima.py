"""Every scenario's own optimum within a box, between two bounds.

Relaxations give the lower bounds. Each policy that is found lowers the upper bounds of all
scenarios, so most solves have a good cutoff, and many are not needed.
"""

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.tolerances import BLUR
from kadapt.oracles.questions import Effort, Group, Limits
from kadapt.oracles.verdicts import Found, Unbounded, failure_in, proof_in
from kadapt.runtime.work import Steps
from kadapt.search.core.scenarios import ScenarioSet

#: The scenarios of the first step. Steps double up to the most, so that small budgets are kept.
_FIRST = 4
_MOST_RELAXED = 256


class OwnOptima:
    """Several searches may take turns at its `steps`.

    Attributes:
        lower: A bound on each scenario's optimum. It equals `upper` once that is solved.
        upper: Each scenario's least cost among the `policies`.
        owner: The policy that has this cost.
        relaxed: Whether all relaxations have been solved.
        done: Whether there is nothing left to do.
        failure: Why some optimum is not proven even then.
    """

    def __init__(self, scenarios: ScenarioSet, box: Floats) -> None:
        self._scenarios = scenarios
        self._oracle = scenarios.oracle
        self.box = box
        self.lower = np.full(len(scenarios), -np.inf)
        self.upper = np.full(len(scenarios), np.inf)
        self.owner = np.zeros(len(scenarios), dtype=int)
        self.policies: list[Floats] = []
        self.relaxed = False
        self.done = False
        self.failure: str | None = None
        self._seen: set[bytes] = set()
        self._solved = np.zeros(len(scenarios), dtype=bool)
        self._work = self._all_steps()

    def steps(self) -> Steps[None]:
        """Go on until done. The work can be resumed after this is closed, or stopped."""
        try:
            for _ in self._work:
                yield None
        except Stopped:
            self._work = self._all_steps()
            raise

    def plan(self) -> tuple[Floats, tuple[Ints, Floats]] | None:
        """Return the policies that are cheapest somewhere, with `ScenarioSet.cheapest` for them."""
        if not self.policies or (self.upper == np.inf).any():
            return None
        used, owner = np.unique(self.owner, return_inverse=True)
        return np.array([self.policies[i] for i in used]), (owner, self.upper.copy())

    def add(self, policies: Floats) -> None:
        """Let policies of the box lower the upper bounds."""
        by_key = {policy.tobytes(): policy for policy in policies}
        new = [policy for key, policy in by_key.items() if key not in self._seen]
        if new:
            owner, least = self._scenarios.cheapest(np.array(new), self.upper)
            self.owner = np.where(least < self.upper, len(self.policies) + owner, self.owner)
            self.upper = least
            self.policies = [*self.policies, *new]
            self._seen.update(by_key)
            self._close()

    def _close(self) -> None:
        """Take an upper bound for the optimum where only rounding parts it from the lower one."""
        tolerances = self._oracle.tolerances
        precision = tolerances.precisions(self.upper)
        rounding = np.maximum(tolerances.precision(0.0), BLUR * np.abs(self.upper))
        # A relaxation's bound has been lowered by its precision already. Another scenario's policy
        # must meet it to the last digits, or a large optimum would only be approached.
        room = precision + np.where(self._solved, precision, np.minimum(rounding, precision))
        met = self.upper <= self.lower + room
        self.lower = np.where(met, self.upper, self.lower)

    def _all_steps(self) -> Steps[None]:
        oracle = self._oracle
        yield from self._relax()
        efforts = [Effort.THOROUGH]
        if self._scenarios.costs_take_solves:
            efforts.insert(0, Effort.QUICK)
            if oracle.candidates is not None and not oracle.open_first_stage(self.box).any():
                every = oracle.candidates.few(self.box)
                if every is not None:
                    yield from self._evaluate(every)
        for effort in efforts:
            # In a random order, the first policies suit all sorts of scenarios.
            waiting = np.random.default_rng(0).permutation(len(self.lower))
            size = 1
            while len(waiting := waiting[(self.lower < self.upper)[waiting]]):
                yield from self._solve(waiting[:size], effort)
                waiting = waiting[size:]
                size = min(2 * size, max(oracle.batches.round_size(), _FIRST))
                yield None
        self.done = True

    def _relax(self) -> Steps[None]:
        count = len(self.lower)
        start = 0
        while not self.relaxed:
            end = min(start + int(np.clip(start, _FIRST, _MOST_RELAXED)), count)
            bounds = [bound.target for bound in self._scenarios.relax(range(start, end), self.box)]
            self.lower[start:end] = np.maximum(self.lower[start:end], bounds)
            start = end
            self.relaxed = end == count
            yield None
        self._close()

    def _evaluate(self, every: Floats) -> Steps[None]:
        """The least costs of all the box's policies are the optima."""
        for policy in every[:-1]:
            self.add(policy[None])
            yield None
        for part in np.array_split(np.arange(len(self.lower)), _FIRST**2):
            last = self._scenarios.costs(every[-1:], part, self.upper[part])
            self.lower[part] = np.minimum(self.upper[part], last.min(axis=0, initial=np.inf))
            yield None
        self.add(every[-1:])

    def _solve(self, chosen: Ints, effort: Effort) -> Steps[None]:
        """Solve some scenarios. A thorough solve is cut off at the upper bound, if that is safe."""
        thorough = effort is Effort.THOROUGH
        swamped = self._oracle.tolerances.swamped(self.lower[chosen], self.upper[chosen]).any()
        cut_off = thorough and not swamped
        shift = self.upper[chosen] if cut_off else np.zeros(len(chosen))
        groups = Group.of(self._scenarios.points[chosen])._replace(shift=shift).each()
        limits = Limits(0.0 if cut_off else np.inf, effort=effort)
        verdicts = yield from self._oracle.batches.solve_all(groups, self.box, limits)
        found = []
        for scenario, base, verdict in zip(chosen, shift, verdicts, strict=True):
            self.lower[scenario] = max(self.lower[scenario], base + proof_in(verdict).target)
            if isinstance(verdict, Found):
                found.append(verdict.decisions[0])
            if thorough:
                failure = failure_in(verdict)
                if isinstance(failure, Unbounded):
                    raise InputError(failure)
                self.failure = self.failure or failure
                self._solved[scenario] = True
        self.add(np.array(found))
        self._close()
