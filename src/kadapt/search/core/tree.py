"""Branch and bound, whatever is being divided: first stages, or the scenarios among the policies.

The tree holds *branches*, which between them contain every plan of its node. So the least of their
bounds is a bound for the node. A branch that has been taken out counts until it is put back, split
or closed. A search that loses one therefore proves less than it could, and never more.
"""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count
from typing import Generic, TypeVar

import numpy as np

from kadapt.oracles.verdicts import Undecided
from kadapt.search.core.events import Reporting, Search
from kadapt.search.core.nodes import Node

T = TypeVar("T")


@dataclass(eq=False)
class Branch(Generic[T]):
    """Some of the plans, described by `part`. None of them has a loss below the bound."""

    part: T
    bound: float = -np.inf

    def raise_bound(self, bound: float) -> None:
        """Take another bound that holds for the branch, if it is higher."""
        self.bound = max(self.bound, bound)


class Tree(Generic[T]):
    """The branches of one node. The one with the lowest bound is next, or else the newest."""

    def __init__(self, node: Node, root: T, depth_first: bool = False) -> None:
        self._node = node
        self._depth_first = depth_first
        self._order = count(0, -1)
        self._open: list[tuple[float, int, Branch[T]]] = []
        self._taken: set[Branch[T]] = set()
        self._least_closed = np.inf
        self._failure: str | None = None  # Of the branch that was closed with the least bound.
        self._add(Branch(root))

    def __len__(self) -> int:
        """Return how many branches wait to be taken."""
        return len(self._open)

    @property
    def lower_bound(self) -> float:
        """No plan of the node has a lower loss. It is never claimed above the goal's target."""
        waiting = self._open if self._depth_first else self._open[:1]
        branches = [*self._taken, *(branch for _, _, branch in waiting)]
        return min(self._node.goal.target, self._least_closed, *(b.bound for b in branches))

    def take(self) -> Branch[T] | None:
        """Return the next branch that might meet the goal, if there is one."""
        while self._open:
            _, _, branch = heapq.heappop(self._open)
            self._taken.add(branch)
            if branch.bound < self._node.goal.target:
                return branch
            self.close(branch)
        return None

    def put_back(self, branch: Branch[T]) -> None:
        """Have a branch wait for its turn again, perhaps with a higher bound."""
        self._taken.remove(branch)
        self._add(branch)

    def split(self, branch: Branch[T], parts: Iterable[T]) -> None:
        """Replace a branch by parts that contain all its plans. The last part is tried first."""
        self._taken.remove(branch)
        for part in parts:
            self._add(Branch(part, branch.bound))

    def discard(self, branch: Branch[T]) -> None:
        """Remove a branch that holds no feasible plan of the goal's size."""
        self._taken.remove(branch)

    def close(self, branch: Branch[T], failure: str | None = None) -> None:
        """Search a branch no further. Its bound limits the tree's from now on.

        If that leaves the node undecided, the user is told of the `failure`.
        """
        self._taken.remove(branch)
        self._note_closed(branch, failure)

    def give_up(self, branch: Branch[T], failure: str | None) -> None:
        """Close this branch and all that wait, where the failure is likely to spoil them too."""
        self.close(branch, failure)
        while self._open:
            self._note_closed(self._open.pop()[-1], failure)

    def _note_closed(self, branch: Branch[T], failure: str | None) -> None:
        if branch.bound < self._least_closed:
            self._least_closed = branch.bound
            self._failure = failure

    def _add(self, branch: Branch[T]) -> None:
        if branch.bound >= self._node.goal.target:
            self._note_closed(branch, None)
        else:
            priority = 0.0 if self._depth_first else branch.bound
            heapq.heappush(self._open, (priority, next(self._order), branch))

    def search(self, expand: Callable[[Branch[T]], Reporting[None]]) -> Search:
        """Have one branch after another expanded, and yield the tree's bound in between."""
        while self._open:
            yield self._node.bound(self.lower_bound)
            branch = self.take()
            if branch is not None:
                yield from expand(branch)
        return (yield from self.verdict())

    def verdict(self) -> Search:
        """End the search with whatever the tree proves."""
        if self.lower_bound >= self._node.goal.target:
            return self._node.refutation()
        yield self._node.bound(self.lower_bound)
        return Undecided(self._failure)
