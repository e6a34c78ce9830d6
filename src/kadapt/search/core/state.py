"""The shared state: the best plan and bound for each number of policies.

A plan counts for every k that it fits, so plans pass up. A bound for k policies holds for fewer, so
bounds pass down. A bound counts only if its scope covers the whole problem.
"""

from collections.abc import Iterator

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import UNLIMITED
from kadapt.runtime.work import Resources, Steps, finish
from kadapt.search.core.events import Bound
from kadapt.search.core.memory import Memory
from kadapt.search.core.records import Incumbent, Smallest
from kadapt.search.core.rows import Portfolio
from kadapt.search.core.scenarios import ScenarioSet, distinct


class SharedState(Memory):
    """All that the searches on one set of scenarios know.

    Attributes:
        unlimited: The best plan of any size, whose optimum is v*.
        smallest: Where a target is fixed, the plan of fewest policies that meets it.
        rescorings: How often the scenarios have come to judge plans differently.
    """

    #: Whether a plan's worst case on a set is proven before the plan is kept.
    verifies_plans = True

    def __init__(self, scenarios: ScenarioSet, resources: Resources, portfolio: Portfolio) -> None:
        super().__init__()
        self.scenarios = scenarios
        self.oracle = scenarios.oracle
        self.resources = resources
        self.portfolio = portfolio
        self.smallest: Smallest | None = None
        self.rescorings = 0
        self._incumbents: dict[int, Incumbent] = {}
        self.unlimited = self.incumbent(UNLIMITED)
        scenarios.on_rescoring(self._rescore)

    def on(self, scenarios: ScenarioSet) -> "SharedState":
        """Return an empty state for other scenarios of the same problem."""
        return SharedState(scenarios, self.resources, self.portfolio)

    def fork(self, state_type: "type[SharedState] | None" = None) -> "SharedState":
        """Return a state without plans or bounds, which shares what the searches remember."""
        forked = (state_type or SharedState)(self.scenarios, self.resources, self.portfolio)
        forked._made = self._made
        return forked

    def incumbent(self, k: int) -> Incumbent:
        """Return the record for at most k policies. A new one starts from what the others know."""
        if k not in self._incumbents:
            record = Incumbent(self.scenarios, k, self.verifies_plans)
            record.start_from(self.incumbents)
            self._incumbents[k] = record
        return self._incumbents[k]

    @property
    def incumbents(self) -> list[Incumbent]:
        """The records that have been asked for so far."""
        return list(self._incumbents.values())

    def aim_at(self, target: float) -> Smallest:
        """Fix the target for which the fewest policies are sought, and return their record."""
        self.smallest = Smallest(self.scenarios, target)
        return self.smallest

    def prove(self, bound: Bound) -> None:
        """Give a bound to every record. Each takes it only if it holds there."""
        for record in self._incumbents.values():
            record.prove(bound)
        if self.smallest is not None:
            self.smallest.prove(bound)

    def offer(self, decisions: Floats, worst: Worst | None = None) -> bool:
        """Keep a plan for each k at which it is the best, and return whether there is such a k."""
        return finish(self.offer_in_steps(decisions, worst))

    def offer_in_steps(self, decisions: Floats, worst: Worst | None = None) -> Steps[bool]:
        """As `offer`, with pauses while the plan's worst case on a set is sought."""
        if worst is None:
            decisions = distinct(decisions)
        kept = False
        for known in self._evaluations(decisions) if worst is None else [worst]:
            records = [record for record in self._incumbents.values() if record.k >= len(decisions)]
            cost_to_beat = max(record.cost for record in records)
            if known.reached >= cost_to_beat:
                break
            if known.cost < cost_to_beat:
                self.scenarios.recheck(decisions)
                for record in records:
                    record.take(decisions, known)
                kept = True
            if known.reached < known.cost:
                yield None
        return kept

    def _evaluations(self, decisions: Floats) -> Iterator[Worst]:
        return self.scenarios.upper_bounds(decisions)

    def _offer_plans_of(self, state: "SharedState") -> None:
        for record in state.incumbents:
            if record.decisions is not None:
                self.offer(record.decisions, record.worst)

    def dispute(self, decisions: Floats) -> None:
        """Deal with a plan that a search took to meet its goal, and that has failed the recheck."""
        self.scenarios.dispute(decisions)

    def learn_from(self, other: "SharedState") -> None:
        """Take the plans and bounds of another state on the same scenarios."""
        assert other.scenarios is self.scenarios and other.verifies_plans
        self._offer_plans_of(other)
        for record in other.incumbents:
            self.prove(record.proof)

    def _rescore(self) -> None:
        self.rescorings += 1
        for record in self._incumbents.values():
            record.rescore()
        self._offer_plans_of(self)  # Another plan may now be the best for some k.


class UnverifiedState(SharedState):
    """Takes a plan at the cost that heuristic separation reaches, which may be too low.

    Its plans steer a search, and are never shown to the user. Its bounds are valid.
    """

    verifies_plans = False

    def _evaluations(self, decisions: Floats) -> Iterator[Worst]:
        separator = self.oracle.separator
        assert separator is not None and separator.heuristic is not None
        losses = self.scenarios.least_losses(decisions)
        at_known_points = Worst(float(losses.max()), self.scenarios.points[np.argmax(losses)])
        estimate = separator.heuristic.estimate(decisions)
        yield max(at_known_points, estimate, key=lambda worst: worst.cost)

    def dispute(self, decisions: Floats) -> None:
        self.scenarios.add(next(self._evaluations(decisions)).point)
