"""Every scenario's own optimum within a box, between two bounds.

Relaxations give the lower bounds. Each policy that is found lowers the upper bounds of all
scenarios, so most solves have a good cutoff, and many are not needed.
"""

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.tolerances import BLUR, ROUNDING
from kadapt.oracles.questions import Effort, Group, Limits
from kadapt.oracles.verdicts import Found, Unbounded, Verdict, failure_in, proof_in
from kadapt.runtime.work import Steps
from kadapt.search.core.scenarios import ScenarioSet

#: The scenarios of the first step. Steps double up to the most, so that small budgets are kept.
_FIRST = 4
_MOST_RELAXED = 256
#: A round of solves may hold one in this many of those before it.
_ROUNDS = 3


class OwnOptima:
    """Several searches may take turns at its `steps`, or ask about the scenarios that they need.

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

    def mark_optimal(self, chosen: Ints) -> None:
        """Note that no policy of the box beats the upper bounds of these scenarios."""
        self.lower[chosen] = self.upper[chosen]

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
        yield from self.relax()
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
            size, asked = 1, 0
            while len(waiting := waiting[(self.lower < self.upper)[waiting]]):
                chosen, waiting = waiting[:size], waiting[size:]
                if effort is Effort.THOROUGH:
                    yield from self.solve_below(chosen, self.upper[chosen])
                else:
                    yield from self.ask(chosen, Limits(effort=effort))
                # A round waits for its slowest solve, so rounds grow as the run gets longer.
                asked += size
                size = min(2 * size, max(oracle.batches.round_size(), _FIRST, asked // _ROUNDS))
                yield None
        self.done = True

    def bound_roughly(self) -> None:
        """Bound all scenarios from the relaxations of a few."""
        self.lower = np.maximum(self.lower, self._scenarios.rough_bounds())

    def relax(self) -> Steps[None]:
        """Bound every scenario by its relaxation. The scenarios must have no shifts yet."""
        count = len(self.lower)
        start = 0
        most = _MOST_RELAXED
        if self._scenarios.is_large:
            self.bound_roughly()
            most = _FIRST
            yield None
        while not self.relaxed:
            end = min(start + int(np.clip(start, _FIRST, most)), count)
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

    def solve_below(self, chosen: Ints, cutoffs: Floats) -> Steps[list[Verdict]]:
        """Solve scenarios to the end, unless their optima lie above the cutoffs."""
        if self._oracle.tolerances.swamped(self.lower[chosen], cutoffs).any():
            # Measured from so large a cutoff, an optimum would lose its digits.
            verdicts = yield from self.ask(chosen, Limits())
        else:
            verdicts = yield from self.ask(chosen, Limits(0.0), cutoffs)
        for verdict in verdicts:
            self.failure = self.failure or failure_in(verdict)
        self._solved[chosen] = True
        self._close()
        return verdicts

    def ask(
        self, chosen: Ints, limits: Limits, shift: Floats | None = None, gap: float = 0.0
    ) -> Steps[list[Verdict]]:
        """Put each scenario to the oracle, and narrow its bounds by the answer.

        The limits are on a scenario's cost less its entry in `shift`.
        """
        shift = np.zeros(len(chosen)) if shift is None else shift
        group = Group.of(self._scenarios.points[chosen])._replace(shift=shift, gap=gap)
        verdicts = yield from self._oracle.batches.solve_all(group.each(), self.box, limits)
        for failure in map(failure_in, verdicts):
            if isinstance(failure, Unbounded):
                raise InputError(failure)
        proven = shift + [proof_in(verdict).target for verdict in verdicts]
        swamped = self._oracle.tolerances.swamped(np.minimum(proven, shift), shift)
        rounding = np.where(swamped, ROUNDING * np.abs(shift), 0.0)
        self.lower[chosen] = np.maximum(self.lower[chosen], proven - rounding)
        self.add(np.array([v.decisions[0] for v in verdicts if isinstance(v, Found)]))
        self._close()
        return verdicts
