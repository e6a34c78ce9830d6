"""Known policies at one first stage, and which of the working scenarios each one serves."""

from functools import cached_property

import numpy as np
from cachetools import FIFOCache

from kadapt.kernels.bitsets import CoverTable, maximal
from kadapt.model.arrays import Bools, Floats
from kadapt.search.core.events import Bound
from kadapt.search.core.nodes import Node
from kadapt.search.core.rows import Question
from kadapt.search.core.set_cover import Swaps
from kadapt.search.core.state import SharedState

#: Past these sizes, enumeration is given up to save memory.
_MOST_POLICIES = 100_000
_MOST_BYTES = 120_000_000
#: Dominated policies are dropped once there are this many more than were kept last time.
_UNTIDY = 1000
#: The boxes that the archive remembers. A search returns only to its latest few.
_BOXES = 9


class Archive:
    """What searches of a box have left for later ones: policies, and scenarios that mattered."""

    def __init__(self, state: SharedState) -> None:
        self._boxes: FIFOCache[bytes, tuple[Floats, list[int]]] = FIFOCache(_BOXES)

    def recall(self, box: Floats) -> tuple[Floats, list[int]]:
        """Return what was last stored for a box."""
        return self._boxes.get(box.tobytes(), (box[:0], []))

    def store(self, box: Floats, policies: Floats, scenarios: list[int]) -> None:
        """Replace what is stored for a box."""
        self._boxes[box.tobytes()] = (policies, scenarios)


class Pool:
    """A table of policies × working scenarios, at one target and at the strict shifts.

    Attributes:
        working: The scenarios that a selection must cover. The rest are checked afterwards.
        enumerated: For which of them the pool is complete: whatever subset of these some policy
            can serve, a policy in the pool serves too.
        whole: Whether it holds every policy of its box, so that it is complete for all scenarios.
        swaps: The local search for a cover, with the policies that it has selected.
        version: Changes whenever `served` does.
    """

    def __init__(self, node: Node, working: list[int], policies: Floats, whole: bool) -> None:
        self._scenarios = node.scenarios
        self._clock = node.resources.clock
        self._meter = node.meter
        self.target = node.goal.target
        self.working = list(working)
        self.whole = whole
        self.enumerated = np.full(len(working), whole)
        self.policies = policies[:0]
        self.coverage = CoverTable(np.zeros((0, len(working)), dtype=bool))
        self.swaps = Swaps(node.resources)
        self.version = 0
        self._revision = node.scenarios.revision
        self._tidy_above = _UNTIDY
        self._rows: dict[bytes, int] = {}
        self._insert(policies)

    @property
    def served(self) -> Bools:
        """Whether each policy serves each working scenario."""
        return self.coverage.array

    def serving(self, policies: Floats, scenarios: list[int]) -> Bools:
        """Return which of these scenarios each of these policies serves."""
        self._clock.check()
        return self._scenarios.served(policies, scenarios, self.target, strict=True)

    def add(self, policies: Floats) -> list[int]:
        """Add the policies that are new, and return the row of each one given."""
        before = len(self.policies)
        rows = self._insert(policies)
        self._meter.tally.policies += len(self.policies) - before
        return rows

    def _insert(self, policies: Floats) -> list[int]:
        before = len(self._rows)
        rows = [self._rows.setdefault(policy.tobytes(), len(self._rows)) for policy in policies]
        if len(self._rows) > before:
            distinct, first = np.unique(rows, return_index=True)
            new = policies[first[distinct >= before]]
            by_scenario = np.hstack([self.served.T, self.serving(new, self.working).T])
            self.coverage = CoverTable(by_scenario.T)
            self.policies = np.concatenate([self.policies, new])
            self._meter.count(operations=self.served.size + self.policies.size)
            self.version += 1
        return rows

    def select(self, plan: Floats) -> None:
        """Have the local search for a cover go on from this plan."""
        self.swaps.start_from(np.array(self._insert(plan)))

    def extend(self, scenarios: list[int]) -> None:
        """Add working scenarios."""
        known = set(self.working)
        new = [s for s in scenarios if s not in known]
        self.coverage.append(self.serving(self.policies, new))
        self.working += new
        self.enumerated = np.append(self.enumerated, np.full(len(new), self.whole))
        self.version += 1

    def is_aimed_at(self, target: float) -> bool:
        """Whether `served` holds for this target and the present shifts."""
        return self.target == target and self._revision == self._scenarios.revision

    def aim(self, target: float) -> None:
        """Move to another target, or to the present shifts."""
        self.target = target
        self._revision = self._scenarios.revision
        self.enumerated = np.full_like(self.enumerated, self.whole)
        self.coverage = CoverTable(self.serving(self.policies, self.working))
        self.version += 1

    def tidy(self) -> bool:
        """Drop dominated policies once there are many. Returns False if too many remain."""
        bytes_each = len(self.working) + 8 * self.policies.shape[1]
        most = min(_MOST_POLICIES, _MOST_BYTES // bytes_each)
        if len(self.policies) > min(self._tidy_above, most):
            self._meter.count(operations=5 * self.served.size)
            selected = np.flatnonzero(self.swaps.chosen)
            kept = np.union1d(maximal(self.served), selected)
            self.policies = self.policies[kept]
            self.coverage = CoverTable(self.served[kept])
            self.swaps.chosen = np.isin(kept, selected)
            self._rows = {policy.tobytes(): row for row, policy in enumerate(self.policies)}
            self._tidy_above = _UNTIDY + 3 * len(kept) // 2
            self.version += 1
        return len(self.policies) <= 0.9 * most


class PoolNode(Node):
    """A node with a fixed first stage, whose pool has no k policies that cover the scenarios.

    Its searches enlarge the pool, complete it, or decide the goal by themselves.

    Attributes:
        first_k: The goal's k at the start. The shares of the work are chosen for it.
    """

    def __init__(self, parent: Node, pool: Pool) -> None:
        super().__init__(parent.state, parent.goal, parent.box, self._best_plan_in_box)
        self.scope = parent.scope
        self.pool = pool
        self.first_k = parent.goal.k
        self._parent = parent

    def _best_plan_in_box(self) -> Floats | None:
        plan = self._parent.guide()
        return plan if plan is not None and self.holds(plan) else None

    def bound(self, target: float, k: int | None = None, witness: tuple[int, ...] = ()) -> Bound:
        return self._parent.bound(target, k, witness)

    @property
    def question(self) -> Question:
        return Question.POOL

    @cached_property
    def enumerable(self) -> bool:
        """Whether enumeration can complete the pool."""
        enumerator = self.oracle.enumerator
        if enumerator is None or not self.uses("enumeration"):
            return False
        return self.scenarios.shifts_are_final and enumerator.suits(self.box)

    @property
    def has_failed(self) -> bool:
        # Enumeration asks no solver, so it is not touched by a solver's failure.
        return super().has_failed and not self.is_running("enumeration")

    def successes(self) -> object:
        return int(self.pool.enumerated.sum())
