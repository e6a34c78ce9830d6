"""Known policies, and which of the working scenarios each one serves."""

import numpy as np

from kadapt.cover.bitsets import Table, maximal
from kadapt.cover.context import Context
from kadapt.cover.sample import serves
from kadapt.cover.setcover import Swaps
from kadapt.model.arrays import Bools, Floats

_MOST_POLICIES = 100_000
_MOST_BYTES = 120_000_000


class Pool:
    """Policies × working scenarios at one target.

    Attributes:
        working: The scenarios that a selection must cover; the rest are checked afterwards.
        listed: Which of them are *listed*: whatever subset of these some policy can serve, a
            policy in the pool serves too.
        version: Changes whenever `served` does.
    """

    def __init__(self, context: Context, target: float, working: list[int]) -> None:
        self._context, self.target = context, target
        self.policies = np.zeros((0, context.form.n))
        self.working = list(working)
        self.coverage = Table(np.zeros((0, len(working)), dtype=bool))
        self.listed = np.zeros(len(working), dtype=bool)
        self.swaps = Swaps(context.run, context.meter)
        self.version = 0
        self._rows: dict[bytes, int] = {}
        self._tidy = 1000

    @property
    def served(self) -> Bools:
        """Whether each policy serves each working scenario."""
        return self.coverage.array

    def table(self, policies: Floats, scenarios: list[int]) -> Bools:
        """Return which of these scenarios each of these policies serves."""
        sample = self._context.sample
        size = max(1, 1_000_000 // max(len(scenarios), sample.points.shape[1]))
        parts = [np.zeros((0, len(scenarios)), dtype=bool)]
        for i in range(0, len(policies), size):
            self._context.run.clock.check()
            parts.append(serves(sample.losses(policies[i : i + size], scenarios), self.target))
        return np.concatenate(parts)

    def add(self, policies: Floats) -> list[int]:
        """Add the policies that are new, and return the row of each one given."""
        before = len(self._rows)
        rows = [self._rows.setdefault(z.tobytes(), len(self._rows)) for z in policies]
        if len(self._rows) > before:
            distinct, first = np.unique(rows, return_index=True)
            new = policies[first[distinct >= before]]
            self.coverage = Table(np.hstack([self.served.T, self.table(new, self.working).T]).T)
            self.policies = np.concatenate([self.policies, new])
            self._context.meter.spent += self.served.size + self.policies.size
            self.version += 1
        return rows

    def extend(self, scenarios: list[int]) -> None:
        """Add working scenarios."""
        known = set(self.working)
        new = [s for s in scenarios if s not in known]
        self.coverage.append(self.table(self.policies, new))
        self.working += new
        self.listed = np.append(self.listed, np.zeros(len(new), dtype=bool))
        self.version += 1

    def aim(self, target: float) -> None:
        """Move to another target."""
        self.target, self.listed = target, np.zeros_like(self.listed)
        self.coverage = Table(self.table(self.policies, self.working))
        self.version += 1

    def tidy(self) -> bool:
        """Drop dominated policies once there are many. Returns False if too many remain."""
        most = min(_MOST_POLICIES, _MOST_BYTES // (len(self.working) + 8 * self.policies.shape[1]))
        if len(self.policies) > min(self._tidy, most):
            self._context.meter.spent += 5 * self.served.size
            selected = np.flatnonzero(self.swaps.chosen)
            kept = np.union1d(maximal(self.served), selected)
            self.policies, self.coverage = self.policies[kept], Table(self.served[kept])
            self.swaps.chosen = np.isin(kept, selected)
            self._rows = {z.tobytes(): i for i, z in enumerate(self.policies)}
            self._tidy = 1000 + 3 * len(kept) // 2
            self.version += 1
        return len(self.policies) <= 0.9 * most
