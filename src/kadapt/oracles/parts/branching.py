"""What a search that branches on the first stage can learn without a solve."""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group


class BranchingAids:
    """Rules nothing out, and treats the `size` numbers of a decision alike."""

    def __init__(self, size: int) -> None:
        self._size = size

    def may_hold(self, box: Floats) -> bool:
        """Return False only if no first stage in the box is feasible."""
        return True

    def narrowed(self, group: Group, box: Floats, target: float) -> Floats:
        """Return a part of the box that holds every first stage that can meet the target."""
        return box

    def impact(self) -> Floats:
        """Return how much each number of a decision matters, which is the order of branching."""
        return np.ones(self._size)
