"""Enumerating policies by the scenarios that they serve, and pruning first stages that way."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.questions import Group
from kadapt.runtime.work import Steps

#: The most scenarios that a `Pruner` takes: the bits of one word.
PRUNER_SCENARIOS = 64


class Enumeration(Protocol):
    """A search of a box for policies, in steps.

    Attributes:
        need: The weight that a policy must serve. It may be raised between steps.
        sizes: How many scenarios each policy of the last step serves, by the enumeration's own
            arithmetic. If a policy turns out to serve another number, `done` proves nothing.
    """

    need: int
    sizes: Ints

    @property
    def done(self) -> bool:
        """Whether the whole box has been searched."""

    def step(self, budget: float, known: Bools | None = None, *, shared: bool = False) -> Floats:
        """Return the policies found with this much work, on each worker if it is `shared`.

        In a search for maximal sets, `known` says which scenarios each known policy serves.
        """


class Pruned(NamedTuple):
    """What is left of some boxes of first stages.

    Attributes:
        open: Boxes yet to be searched, the next one last.
        stuck: Boxes that took too much work.
        passed: Fixed first stages at which k policies serve the scenarios.
        refuted: How many boxes have gone.
        order: The positions of the scenarios, first those that took part in recent refutations.
    """

    open: list[Floats]
    stuck: list[Floats]
    passed: list[Floats]
    refuted: int
    order: Ints


class Pruner(Protocol):
    """Discards first stages at which k policies cannot serve a few scenarios."""

    def step(self, boxes: list[Floats], k: int, patience: float, work: float) -> Steps[Pruned]:
        """Do this much work on each worker, and at most `patience` on one box."""


#: Takes some scenarios, an upper bound on how many of them one policy serves, and a node limit.
#: Returns a policy that serves many, if it found one, and such an upper bound again.
CoverageMilp = Callable[[Ints, int, int | None], tuple[Floats | None, int]]


class Enumerator(Protocol):
    """Starts enumerations. Each method that starts one returns None if it cannot be done."""

    def suits(self, box: Floats) -> bool:
        """Whether the policies of this box can be enumerated."""

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        """Return the scenarios that would slow an enumeration down for lack of LP duals.

        They are those that `Relaxation.bound_each` has not seen, or has not last seen in this box.
        """

    def maximal_sets(
        self, group: Group, box: Floats, target: float, weight: Ints | None = None
    ) -> Enumeration | None:
        """Search for each policy whose set of served scenarios no known policy's set contains.

        Once the search is done, every set that a policy of the box serves, and whose weight meets
        the `need`, lies within that of a known or a found policy. By default each weight is 1.
        """

    def largest_set(self, group: Group, box: Floats, target: float) -> Enumeration | None:
        """Search for policies that each serve more scenarios than the one before.

        Once the search is done, no policy of the box that meets the `need` serves more.
        """

    def gainful(
        self, group: Group, weights: Floats, box: Floats, gain: float
    ) -> Enumeration | None:
        """Search for every policy whose costs fall below the shifts by this much in all, where each
        scenario counts with its weight."""

    def pruner(self, group: Group, box: Floats, target: float, first: Ints) -> Pruner | None:
        """Return one for at most `PRUNER_SCENARIOS`, which branches on `first` in that order."""

    def coverage(self, group: Group, box: Floats, target: float) -> CoverageMilp:
        """Return the paper's MILP (9), or raise `InputError` if it has no big-M."""
