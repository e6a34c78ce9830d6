"""What an oracle is asked: a group of scenarios to serve, and the limits of the solve.

A *loss* is a cost less its scenario's *shift*. Shifts give each scenario a target of its own.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Refuted

#: The branch-and-bound nodes that a quick try may use.
QUICK_NODES = 20
#: The node limit of a short thorough solve.
FEW_NODES = 21
#: A dive is weak if its LP lies more than this part below its loss.
WEAK_DIVE = 0.12


class Effort(Enum):
    """How hard an oracle is to try. What it claims must be true at any effort."""

    #: Return any policy, at once.
    DIVE = auto()
    #: Make a quick try, mostly to find a good policy.
    QUICK = auto()
    #: Look for a good policy near the relaxation's solution, and near the group's own `near`. With
    #: a limit on nodes, branch and bound then tries to improve it there.
    NEAR = auto()
    #: Have the MILP solver mix the decisions in the group's `near`, and keep what they agree on.
    CROSS = auto()
    #: Move single variables of the decisions in the group's `near`, which has one for each policy.
    FLIP = auto()
    #: Hand the group straight to the MILP solver, up to the limit on nodes.
    MILP = auto()
    #: Solve properly, up to the limit on nodes.
    THOROUGH = auto()


class Limits(NamedTuple):
    """When a solve may end.

    Attributes:
        cutoff: No decisions with a larger loss are wanted.
        enough: Any decisions with at most this loss will do.
        nodes: The branch-and-bound nodes of a thorough solve. None lets it run to the end.
        effort: How hard to try.
        seconds: The most time for a search near a policy, or for a MILP with a limit on nodes. A
            dive is hurried after it. No proof waits for it.
    """

    cutoff: float = np.inf
    enough: float = -np.inf
    nodes: int | None = None
    effort: Effort = Effort.THOROUGH
    seconds: float = np.inf

    @property
    def thorough(self) -> bool:
        """Whether a proper solve is wanted."""
        return self.effort in (Effort.MILP, Effort.THOROUGH)

    @property
    def is_local(self) -> bool:
        """Whether only a neighbourhood is to be searched."""
        return self.effort in (Effort.NEAR, Effort.CROSS, Effort.FLIP)

    @property
    def node_limit(self) -> int | None:
        """The limit to give a MILP solver, at any effort."""
        if self.effort is Effort.DIVE:
            return 1
        return self.nodes if self.thorough else QUICK_NODES

    def divided_by(self, scale: float) -> "Limits":
        """Return the same limits for losses that have been divided by a positive scale."""
        return self._replace(cutoff=self.cutoff / scale, enough=self.enough / scale)


class Group(NamedTuple):
    """Scenarios, each with the policy that must serve it. The group's loss is their largest loss.

    All the policies have the same first stage.

    Attributes:
        points: One row for each scenario.
        shift: What is taken off each scenario's cost to give its loss.
        owner: The policy of each scenario. Policies are numbered from 0, and each has a scenario.
        numbers: The scenarios' positions among the known scenarios, if they have any.
        gap: Decisions within this of the least loss will do. They may then be `Found` with a bound
            that is this much lower.
    """

    points: Floats
    shift: Floats
    owner: Ints
    numbers: Sequence[int] = ()
    gap: float = 0.0

    @classmethod
    def of(cls, points: Floats) -> "Group":
        """Return the group in which one policy serves all these points, without shifts."""
        return cls(points, np.zeros(len(points)), np.zeros(len(points), dtype=int))

    def each(self) -> list["Group"]:
        """Return every scenario as a group of its own."""
        owner = np.zeros(1, dtype=int)
        return [
            Group(self.points[i : i + 1], self.shift[i : i + 1], owner, gap=self.gap)
            for i in range(len(self.points))
        ]

    def refuted(self, target: float) -> Refuted:
        """Return what follows for whole plans if this group cannot beat the target."""
        return _refuted(self.owner, target)


class WeightedGroup(NamedTuple):
    """As `Group`, but the loss is the weighted sum of the scenarios' costs.

    Attributes:
        weights: None is negative. A scenario must be feasible even if its weight is zero.
        caps: The most that each scenario may cost, if there is a limit.
        near: Decisions near which a good policy is likely to lie. They are only a hint.
    """

    points: Floats
    weights: Floats
    owner: Ints
    numbers: Sequence[int] = ()
    caps: Floats | None = None
    near: Floats | None = None

    @property
    def shift(self) -> Floats:
        """Zeros, since the costs count as they are."""
        return np.zeros(len(self.points))

    @property
    def gap(self) -> float:
        """Zero, since the least sum is wanted."""
        return 0.0

    @property
    def most_costs(self) -> Floats:
        """The caps, which are infinite if none were given."""
        return np.full(len(self.points), np.inf) if self.caps is None else self.caps

    def refuted(self, target: float) -> Refuted:
        """Return what follows for whole plans if this group cannot beat the target."""
        return _refuted(self.owner, target)


AnyGroup = Group | WeightedGroup


def joined(groups: Sequence[WeightedGroup]) -> WeightedGroup:
    """Return groups of one policy each as one group, whose policies have the same first stage."""
    if len(groups) == 1:
        return groups[0]
    has_caps = any(group.caps is not None for group in groups)
    return WeightedGroup(
        np.vstack([group.points for group in groups]),
        np.concatenate([group.weights for group in groups]),
        np.repeat(np.arange(len(groups)), [len(group.points) for group in groups]),
        caps=np.concatenate([group.most_costs for group in groups]) if has_caps else None,
    )


def positions_by_policy(group: AnyGroup) -> list[Ints]:
    """Return for each policy the positions of its scenarios in the group."""
    return [np.flatnonzero(group.owner == policy) for policy in range(group.owner.max() + 1)]


def _refuted(owner: Ints, target: float) -> Refuted:
    """If each scenario has its own policy, no number of policies does better. Otherwise all that
    follows is that a single policy does not."""
    each_has_its_own = owner.max() + 1 == len(owner)
    return Refuted(target, UNLIMITED if each_has_its_own else 1)
