"""The policies known at one first stage, with their costs in every scenario."""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.search.core.scenarios import ScenarioSet

#: The most costs that a search keeps, which limits its memory.
MOST_COSTS = 20_000_000


class ColumnPool:
    """A table of policies × scenarios. A cost above its scenario's cap counts as infinite."""

    def __init__(self, scenarios: ScenarioSet, caps: Floats | float = np.inf) -> None:
        self._scenarios = scenarios
        self._caps = caps
        self._rows: dict[bytes, int] = {}
        self.policies = scenarios.oracle.box[:0]
        self.costs = np.zeros((0, len(scenarios)))

    def __len__(self) -> int:
        return len(self.policies)

    @property
    def full(self) -> bool:
        """Whether it takes too much memory to grow further."""
        return self.costs.size + self.policies.size > MOST_COSTS

    def add(self, policies: Floats) -> Ints:
        """Add the policies that are new, and return the row of each one given."""
        keys = [policy.tobytes() for policy in policies]
        new = {key: z for key, z in zip(keys, policies, strict=True) if key not in self._rows}
        if new:
            added = np.array([*new.values()])
            blocks = self._scenarios.blocks(added)
            costs = np.vstack([self._scenarios.costs(block, cutoff=self._caps) for block in blocks])
            self._rows |= {key: len(self) + i for i, key in enumerate(new)}
            self.costs = np.vstack([self.costs, np.where(costs <= self._caps, costs, np.inf)])
            self.policies = np.vstack([self.policies, added])
        return np.array([self._rows[key] for key in keys], dtype=int)
