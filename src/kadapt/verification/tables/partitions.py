"""Whether a few policies can serve some scenarios, by trying every way to split them.

Scenarios join groups one at a time. A set that no policy serves is learned as a conflict, and the
scenario with the fewest groups left goes next. Sets of scenarios are bit masks.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Bools, Floats
from kadapt.verification.tables.table import LossTable


class Split(NamedTuple):
    """Groups so far, the scenarios that are still to be placed, and the outlier budget left."""

    groups: tuple[int, ...]
    rest: int
    budget: float


def _members(mask: int) -> list[int]:
    return [i for i in range(mask.bit_length()) if mask >> i & 1]


class Partitions:
    """The scenarios at the positions `among`, each with a limit on its loss.

    Attributes:
        plans: For each first stage met so far, the sets that its known policies serve. They only
            save work, so those of another search over the same question may be given.
    """

    def __init__(
        self,
        table: LossTable,
        among: list[int],
        limits: Floats,
        outliers: tuple[Floats, float],
        clock: Clock,
    ) -> None:
        self._table = table
        self._among = among
        self._limits = limits
        self._clock = clock
        uses, self._budget = outliers
        rows = np.array(among) % len(uses)  # The copies of a scenario are left out together.
        self._uses = uses[rows]
        self._copies = [self._mask(rows == row) for row in rows]
        self._points = table.scenarios.points[among]
        self._all = (1 << len(among)) - 1
        #: Those that the first stage must allow for, whatever is left out.
        self._required = self._mask(self._uses > self._budget) if table.staged else 0
        self._conflicts: list[list[int]] = [[] for _ in among]
        self._failures = [0] * len(among)
        self.plans: list[list[int]] = []

    @staticmethod
    def _mask(flags: Bools) -> int:
        return sum(1 << i for i in np.flatnonzero(flags).tolist())

    def note(self, losses: Floats, served: tuple[int, ...] = ()) -> None:
        """Remember the policies of one plan by their losses, and groups that they are to serve."""
        masks = [*served, *map(self._mask, losses <= self._limits[self._among])]
        if self._table.staged or not self.plans:
            self.plans.append([])
        self.plans[-1] += masks

    def split(self, k: int) -> list[list[int]] | None:
        """Return at most k groups that can be served, or None if it is proven that there are none.

        Scenarios in no group are outliers.
        """
        if k > 1:  # Learn the conflicts of all pairs first, since they steer the branching.
            for i, j in combinations(range(len(self._among)), 2):
                self._fits(1 << i, j)
        stack = [iter([Split((), self._all, self._budget)])]
        while stack:
            self._clock.check()
            split = next(stack[-1], None)
            if split is None:
                stack.pop()
            elif split.rest:
                stack.append(self._branches(split, k))
            elif not split.groups or self._solve(split.groups):
                return [[self._among[i] for i in _members(group)] for group in split.groups]
        return None

    def _branches(self, split: Split, k: int) -> Iterator[Split]:
        """Place the most constrained scenario in each group that it fits, or leave it out."""
        groups, rest, budget = split

        def freedom(i: int) -> float:
            ways = sum(not self._clashes(group, i) for group in groups)
            if len(groups) < k:
                ways += 1  # It may open a new group.
            return ways / (1 + len(self._conflicts[i]) + self._failures[i])

        i = min(_members(rest), key=freedom)
        for j, group in enumerate([*groups, 0][:k]):  # Empty groups are all alike.
            joined = (*groups[:j], group | 1 << i, *groups[j + 1 :])
            if self._fits(group, i) and (not self._table.staged or self._served(joined)):
                yield Split(joined, rest & ~(1 << i), budget)
        if self._uses[i] <= budget:
            yield Split(groups, rest & ~self._copies[i], budget - self._uses[i])
        self._failures[i] += 1

    def _clashes(self, group: int, i: int) -> bool:
        return any(others & ~group == 0 for others in self._conflicts[i])

    def _fits(self, group: int, i: int) -> bool:
        """Whether one policy serves a group and one more scenario. If not, learn why."""
        self._clock.check()
        if self._clashes(group, i):
            return False
        conflict = group | 1 << i
        if self._served((conflict,)):
            return True
        # Shrink the conflict: drop each member without which the rest still cannot be served.
        for j in _members(group):
            if not self._served((conflict & ~(1 << j),)):
                conflict &= ~(1 << j)
        for j in _members(conflict):
            self._conflicts[j].append(conflict & ~(1 << j))
        return False

    def _served(self, groups: tuple[int, ...]) -> bool:
        """Whether one first stage allows for these groups, and for each other required scenario."""
        groups += tuple(1 << i for i in _members(self._required & ~sum(groups)))
        for masks in reversed(self.plans):
            if all(any(group & ~mask == 0 for mask in masks) for group in groups):
                return True
        return self._solve(groups)

    def _solve(self, groups: tuple[int, ...]) -> bool:
        rows = [[self._among[i] for i in _members(group)] for group in groups]
        if any(self._limits[s] == -np.inf for group in rows for s in group):
            return False
        losses = self._table.serve(rows, self._limits, self._points)
        if losses is not None:
            self.note(losses, groups)
        return losses is not None
