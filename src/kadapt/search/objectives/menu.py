"""The policies known at one first stage, with their costs in every scenario."""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.search.sample import Sample

#: The most costs that a search keeps, which limits its memory.
MOST_COSTS = 20_000_000


class Menu:
    """Rows are only added. A cost above its scenario's cap counts as infinite."""

    def __init__(self, sample: Sample, width: int, caps: Floats | float = np.inf) -> None:
        self._sample, self._caps = sample, caps
        self.policies, self.costs = np.zeros((0, width)), np.zeros((0, len(sample)))
        self._rows: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self.policies)

    @property
    def full(self) -> bool:
        """Whether it takes too much memory to grow further."""
        return self.costs.size + self.policies.size > MOST_COSTS

    def add(self, policies: Floats) -> Ints:
        """Return the row of each policy."""
        new = {key: z for z in policies if (key := z.tobytes()) not in self._rows}
        if new:
            blocks = self._sample.blocks(fresh := np.array([*new.values()]))
            costs = np.vstack([self._sample.costs(block, ceiling=self._caps) for block in blocks])
            self._rows |= {key: len(self) + i for i, key in enumerate(new)}
            self.costs = np.vstack([self.costs, np.where(costs <= self._caps, costs, np.inf)])
            self.policies = np.vstack([self.policies, fresh])
        return np.array([self._rows[z.tobytes()] for z in policies], dtype=int)
