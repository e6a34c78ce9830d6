"""A plan, and the proven bound beside it. The shared state holds one such record for each k."""

from collections.abc import Callable

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.oracles.verdicts import UNLIMITED
from kadapt.search.core.events import Bound
from kadapt.search.core.scenarios import ScenarioSet

_CONTRADICTION = "A plan beat a bound that the solver had given. Rescale the model."


class Record:
    """What the two kinds of record have in common.

    Attributes:
        decisions: The plan, with a row for each policy.
        worst: Its evaluation, if that is known.
        proof: The strongest bound so far.
        contradicted: Whether a plan has beaten a bound, so that the solver is not to be trusted.
        changed: Called after each better plan with True, and after each better bound with False.
    """

    def __init__(self, scenarios: ScenarioSet, proof: Bound) -> None:
        self.scenarios = scenarios
        self.decisions: Floats | None = None
        self.worst: Worst | None = None
        self.proof = proof
        self.contradicted = False
        self.changed: Callable[[bool], None] = lambda improved: None
        self._tolerances = scenarios.tolerances
        self._revision = scenarios.revision

    def exchange(self, decisions: Floats, worst: Worst | None = None) -> bool:
        """Take a plan that is better in some other way, if it is as good within rounding."""
        worst = worst or self.scenarios.worst(decisions)
        if not self._is_as_good(worst):
            return False
        self.scenarios.recheck(decisions)
        self._keep(decisions, worst, beats_bound=False)
        return True

    def _is_as_good(self, worst: Worst) -> bool:
        raise NotImplementedError

    def _keep(self, decisions: Floats, worst: Worst | None, beats_bound: bool) -> None:
        self.decisions = decisions
        self.worst = worst
        self._revision = self.scenarios.revision
        self.contradicted = self.contradicted or beats_bound
        self.raise_if_contradicted()
        self.changed(True)

    def raise_if_contradicted(self) -> None:
        """Raise `SolverError` if a plan has beaten a bound."""
        if self.contradicted:
            raise SolverError(_CONTRADICTION)


class Incumbent(Record):
    """The plan of least loss among those of at most k policies.

    Attributes:
        cutoff: Plans above it are kept, but not sought.
    """

    def __init__(self, scenarios: ScenarioSet, k: int = UNLIMITED, verified: bool = True) -> None:
        """Unless plans are `verified`, their costs may be too low, and may lie below a bound."""
        super().__init__(scenarios, Bound(-np.inf, UNLIMITED, scenarios.scope))
        self.k = k
        self.cutoff = np.inf
        self._verified = verified
        self._rounding_of: Worst | None = None
        self._rounding = 0.0

    @property
    def bound(self) -> float:
        """No plan has a lower loss."""
        return self.proof.target

    @property
    def cost(self) -> float:
        """The plan's loss; infinite without a plan."""
        return np.inf if self.worst is None else self.worst.cost

    @property
    def target(self) -> float:
        """What a plan must reach to count as better. Refuting it proves this plan optimal."""
        if self.cost > self.cutoff + self._tolerances.margin(self.cutoff):
            return self.cutoff
        return self.cost - self.slack

    @property
    def slack(self) -> float:
        """The distance within which another value counts as equal to the plan's."""
        return max(self._tolerances.slack(self.cost), self._rounding_in(self.worst))

    @property
    def closed(self) -> bool:
        """Whether the plan is proven optimal, or it is proven that there is none."""
        return self.bound >= self.cost - max(self._tolerances.gap(self.cost), self.slack)

    @property
    def refuted(self) -> bool:
        """Whether `target` itself is refuted, which is a little more than being `closed`."""
        return self.bound >= self.target

    def start_from(self, others: list["Incumbent"]) -> None:
        """Begin with the best plan and the best bound of other records that hold for this k."""
        for other in others:
            fits = other.decisions is not None and len(other.decisions) <= self.k
            if fits and other.cost < self.cost:
                self.decisions, self.worst = other.decisions, other.worst
                self._revision = other._revision
            if other.proof.k >= self.k and other.bound > self.bound:
                self.proof = other.proof

    def take(self, decisions: Floats, worst: Worst) -> None:
        """Keep an evaluated plan if it is small enough and better."""
        if len(decisions) <= self.k and worst.cost < self.cost:
            self._keep(decisions, worst, self._verified and self._beats(worst, self.bound))

    def prove(self, bound: Bound) -> None:
        """Raise the bound, if this one holds for the whole problem and for plans of this size."""
        if bound.k < self.k or bound.target <= self.bound:
            return
        if not bound.scope.covers(self.scenarios.scope):
            return
        # Once the shifts have fallen, the plan's loss is above the one that was recorded.
        comparable = self._verified and self._revision == self.scenarios.revision
        if comparable and self.worst is not None and self._beats(self.worst, bound.target):
            self.contradicted = True
        self.raise_if_contradicted()
        self.proof = bound
        self.changed(False)

    def rescore(self) -> None:
        """Judge the plan again, and forget every bound other than that there is no plan."""
        self.worst = self.worst and self.scenarios.rejudged(self.worst)
        if self.bound < np.inf:
            self.proof = Bound(-np.inf, UNLIMITED, self.scenarios.scope)

    def _is_as_good(self, worst: Worst) -> bool:
        gap = self._tolerances.gap(worst.cost)
        highest = self.cost + self._tolerances.margin(self.cost)
        if self.closed:
            highest = min(highest, self.bound + gap)
        return self.bound - gap <= worst.cost <= highest

    def _beats(self, worst: Worst, bound: float) -> bool:
        """Whether a plan lies below a bound by more than tolerance and rounding explain."""
        return worst.cost < bound - max(self._tolerances.gap(bound), self._rounding_in(worst))

    def _rounding_in(self, worst: Worst | None) -> float:
        """Return the rounding in a plan's value, where that is a difference of larger costs."""
        if worst is None or worst.cheapest is None or not self.scenarios.complete:
            return 0.0
        if self._rounding_of is not worst:
            self._rounding_of = worst
            self._rounding = self.scenarios.rounding_in(worst.cheapest[1])
        return self._rounding


class Smallest(Record):
    """The plan of fewest policies among those that meet a target."""

    def __init__(self, scenarios: ScenarioSet, target: float) -> None:
        super().__init__(scenarios, Bound(target, 0, scenarios.scope))
        self.target = target

    @property
    def k(self) -> int:
        """The size of the plan."""
        return UNLIMITED if self.decisions is None else len(self.decisions)

    @property
    def lower(self) -> int:
        """No plan with fewer policies meets the target."""
        return self.proof.k + 1

    def offer(self, decisions: Floats, worst: Worst | None = None) -> bool:
        """Keep a plan that meets the target if it is smaller, and return whether it was kept."""
        if len(decisions) >= self.k:
            return False
        if worst is None and not self.scenarios.complete:
            worst = self.scenarios.worst(decisions)
            if worst.cost > self.target + self._tolerances.slack(self.target):
                self.scenarios.dispute(decisions, worst)
                return False
        self.replace(decisions, worst)
        return True

    def replace(self, decisions: Floats, worst: Worst | None = None) -> None:
        """Keep a plan that meets the target, whatever its size."""
        if worst is None and self.scenarios.costs_take_solves:
            # Once the clock has stopped, no solver could evaluate it for the result.
            worst = self.scenarios.worst(decisions)
        self.scenarios.recheck(decisions)
        self._keep(decisions, worst, beats_bound=len(decisions) < self.lower)

    def prove(self, bound: Bound) -> None:
        """Raise the bound on k, if this one holds for the whole problem and for this target.

        It rises no further than the plan, which may use a margin that the proof does not.
        """
        size = min(bound.k, self.k - 1)
        if bound.target < self.target or size < self.lower:
            return
        if bound.scope.covers(self.scenarios.scope):
            self.proof = Bound(self.target, size, self.scenarios.scope, bound.witness)
            self.changed(False)

    def _is_as_good(self, worst: Worst) -> bool:
        if worst.cheapest is None:
            return False
        return not self.scenarios.misses(worst.cheapest[1], self.target)
