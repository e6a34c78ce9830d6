"""Known policies, and which of the working scenarios each one serves."""

import numpy as np

from kadapt.kernels.bitsets import CoverTable, maximal
from kadapt.model.arrays import Bools, Floats
from kadapt.runtime.work import Resources
from kadapt.search.sample import Sample
from kadapt.search.set_cover import Swaps

#: Past these, listing is given up to save memory.
_MOST_POLICIES, _MOST_BYTES = 100_000, 120_000_000
#: Dominated policies are dropped once there are this many more than were kept last time.
_UNTIDY = 1000
#: The boxes that the archive remembers; a search returns only to its latest few.
_BOXES = 9


class Archive:
    """What searches have left for later ones: policies and telling scenarios."""

    def __init__(self) -> None:
        self._boxes: dict[bytes, tuple[Floats, list[int]]] = {}

    def recall(self, box: Floats) -> tuple[Floats, list[int]]:
        """Return what was last stored for a box."""
        return self._boxes.get(box.tobytes(), (box[:0], []))

    def store(self, box: Floats, policies: Floats, scenarios: list[int]) -> None:
        """Replace what is stored for a box."""
        self._boxes.pop(key := box.tobytes(), None)
        self._boxes = dict([*self._boxes.items()][1 - _BOXES :]) | {key: (policies, scenarios)}

    def add(self, box: Floats, policies: Floats) -> None:
        """Store more policies for a box."""
        known, scenarios = self.recall(box)
        self.store(box, np.vstack([known, policies]), scenarios)


class Pool:
    """Policies × working scenarios at one target, and at the sure shifts.

    Attributes:
        working: The scenarios that a selection must cover; the rest are checked afterwards.
        listed: Which of them are *listed*: whatever subset of these some policy can serve, a
            policy in the pool serves too.
        whole: Whether it holds every policy of its box, so that all scenarios are listed.
        version: Changes whenever `served` does.
    """

    def __init__(
        self,
        sample: Sample,
        resources: Resources,
        target: float,
        working: list[int],
        policies: Floats,
        whole: bool,
    ) -> None:
        self._sample, self._clock, self._meter = sample, resources.clock, resources.meter
        self.target, self.working, self.whole = target, list(working), whole
        self._revision = sample.revision
        self.policies, self.version, self._tidy = policies[:0], 0, _UNTIDY
        self.coverage = CoverTable(np.zeros((0, len(working)), dtype=bool))
        self.listed = np.full(len(working), whole)
        self.swaps = Swaps(resources)
        self._rows: dict[bytes, int] = {}
        self.add(policies)

    @property
    def served(self) -> Bools:
        """Whether each policy serves each working scenario."""
        return self.coverage.array

    def table(self, policies: Floats, scenarios: list[int]) -> Bools:
        """Return which of these scenarios each of these policies serves."""
        self._clock.check()
        return self._sample.served(policies, scenarios, self.target, sure=True)

    def add(self, policies: Floats) -> list[int]:
        """Add the policies that are new, and return the row of each one given."""
        before = len(self._rows)
        rows = [self._rows.setdefault(z.tobytes(), len(self._rows)) for z in policies]
        if len(self._rows) > before:
            distinct, first = np.unique(rows, return_index=True)
            new = policies[first[distinct >= before]]
            self.coverage = CoverTable(
                np.hstack([self.served.T, self.table(new, self.working).T]).T
            )
            self.policies = np.concatenate([self.policies, new])
            self._meter.count(operations=self.served.size + self.policies.size)
            self.version += 1
        return rows

    def extend(self, scenarios: list[int]) -> None:
        """Add working scenarios."""
        known = set(self.working)
        new = [s for s in scenarios if s not in known]
        self.coverage.append(self.table(self.policies, new))
        self.working += new
        self.listed = np.append(self.listed, np.full(len(new), self.whole))
        self.version += 1

    def is_aimed_at(self, target: float) -> bool:
        """Whether `served` holds for this target and the present shifts."""
        return (self.target, self._revision) == (target, self._sample.revision)

    def aim(self, target: float) -> None:
        """Move to another target, or to the present shifts."""
        self._revision = self._sample.revision
        self.target, self.listed = target, np.full_like(self.listed, self.whole)
        self.coverage = CoverTable(self.table(self.policies, self.working))
        self.version += 1

    def tidy(self) -> bool:
        """Drop dominated policies once there are many. Returns False if too many remain."""
        most = min(_MOST_POLICIES, _MOST_BYTES // (len(self.working) + 8 * self.policies.shape[1]))
        if len(self.policies) > min(self._tidy, most):
            self._meter.count(operations=5 * self.served.size)
            selected = np.flatnonzero(self.swaps.chosen)
            kept = np.union1d(maximal(self.served), selected)
            self.policies, self.coverage = self.policies[kept], CoverTable(self.served[kept])
            self.swaps.chosen = np.isin(kept, selected)
            self._rows = {z.tobytes(): i for i, z in enumerate(self.policies)}
            self._tidy = _UNTIDY + 3 * len(kept) // 2
            self.version += 1
        return len(self.policies) <= 0.9 * most
