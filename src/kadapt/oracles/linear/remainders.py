"""What is left of one group's branch-and-bound, for a larger group to go on from.

With an open first stage, the search for k policies solves a group, adds one scenario and solves it
again. More scenarios only raise the loss, so a box that was above the cutoff stays there, and the
bounds of the other boxes still hold.
"""

from dataclasses import dataclass

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import Group

#: The groups that are remembered. A depth-first search needs only those on its path.
_KEPT = 400
#: Each scenario by number, with the policy that must serve it.
Assignments = frozenset[tuple[int, int]]


@dataclass
class Remainder:
    """Boxes that hold every plan which serves a group with a loss of at most `cutoff`.

    Attributes:
        bounds: A lower bound on the loss in each box.
        boxes: Boxes × 2 × policies × the integer variables that policies fix.
        active: The assignments that the last program held.
    """

    cutoff: float
    bounds: Floats
    boxes: Floats
    active: Assignments = frozenset()


def assignments(group: Group, chosen: Ints | None = None) -> list[tuple[int, int]]:
    """Return those of all the group's scenarios, or of the chosen ones."""
    pairs = list(zip(group.numbers, group.owner.tolist(), strict=True))
    return pairs if chosen is None else [pairs[i] for i in chosen]


class Remainders:
    """The latest remainders, by the box that was searched and the group."""

    def __init__(self) -> None:
        self._known: dict[tuple[bytes, Assignments], Remainder] = {}

    def start(self, group: Group, box: Floats, whole: Ints, cutoff: float) -> Remainder:
        """Return a copy of the remainder of the largest known part of a group, to be updated."""
        own = frozenset(assignments(group))
        place = box.tobytes()
        left = self._largest_part(place, own, cutoff)
        if left is None:
            left = Remainder(cutoff, np.array([-np.inf]), np.zeros((1, 2, 0, len(whole))))

        # The policies that the part did not have are as free as the box lets them be.
        new_policies = group.owner.max() + 1 - left.boxes.shape[2]
        shape = (len(left.bounds), 2, new_policies, len(whole))
        free = np.broadcast_to(box[:, None, whole], shape)
        boxes = np.concatenate([left.boxes, free], axis=2)
        copy = Remainder(cutoff, left.bounds, boxes, left.active)
        self._known[place, own] = copy
        if len(self._known) > _KEPT:
            del self._known[next(iter(self._known))]
        return copy

    def _largest_part(self, place: bytes, own: Assignments, cutoff: float) -> Remainder | None:
        """Return the remainder to go on from, which then counts as the latest."""
        parts = [
            part
            for (its_place, part), left in self._known.items()
            if part <= own and left.cutoff >= cutoff and its_place == place
        ]
        if not parts:
            return None
        key = (place, max(parts, key=len))
        self._known[key] = self._known.pop(key)
        return self._known[key]
