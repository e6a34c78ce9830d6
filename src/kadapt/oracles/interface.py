"""What the searches need from a kind of policy.

A *decision* is a row of numbers that holds a first stage and one policy, and a *point* a row that
holds a scenario; only the kind knows what they mean. A *box* holds a lower and an upper bound for
each number of a decision. Costs are scaled and minimised, and a *loss* is a cost less its
scenario's *shift*.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from kadapt.adversary.space import Space
from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.freezing import Freezing
from kadapt.model.sets import UncertaintySet
from kadapt.model.tolerances import Tolerances
from kadapt.oracles.verdicts import NOTHING_PROVEN, UNLIMITED, Refuted, Verdict
from kadapt.results.plan import Plan
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, Steps

#: A limit on nodes up to `QUICK` asks for a quick try, and one of `DIVE` for any policy at once.
QUICK, DIVE = 20, 1
#: The scenarios that a `Sifter` takes: the bits of one word.
SIFTED = 64


class Group(NamedTuple):
    """Scenarios, and the number of the policy that must serve each. All share one first stage.

    `numbers` are their positions among the known scenarios, if they have any. Decisions within
    `gap` of the least loss will do, and may then be `Found` with a floor that much lower.

    The loss of a group with `weights` is the weighted sum of its costs. It has no shifts, and each
    of its scenarios must be feasible, at no more than its entry in any `caps`.
    """

    points: Floats
    shift: Floats
    owner: Ints
    numbers: Sequence[int] = ()
    gap: float = 0.0
    weights: Floats | None = None
    caps: Floats | None = None

    @classmethod
    def of(cls, points: Floats) -> "Group":
        """Return the group in which one policy serves all these points."""
        return cls(points, np.zeros(len(points)), np.zeros(len(points), dtype=int))

    def each(self) -> list["Group"]:
        """Return every scenario as a group of its own."""
        alone, count = np.zeros(1, dtype=int), len(self.points)
        return [
            Group(self.points[i : i + 1], self.shift[i : i + 1], alone, (), self.gap)
            for i in range(count)
        ]

    def refuted(self, target: float) -> Refuted:
        """Return what follows for whole plans if this group cannot beat the target."""
        return Refuted(target, UNLIMITED if self.owner.max() + 1 == len(self.owner) else 1)


class Relaxed(NamedTuple):
    """A cheap bound on a group's loss, and decisions, perhaps fractional, that reach it."""

    floor: Refuted = NOTHING_PROVEN
    hint: Floats | None = None


class Cut(NamedTuple):
    """At every first stage x, a scenario costs at least `level + slopes @ x`.

    If it is not `priced`, that sum is at most zero wherever the scenario is feasible.
    """

    level: float
    slopes: Floats
    priced: bool = True


class Listing(Protocol):
    """A search of a box by the kernel `walk`, in steps.

    Attributes:
        need: The weight that a policy must serve. It may be raised between steps.
        sizes: How many scenarios each policy of the last step serves.
    """

    need: int
    sizes: Ints

    @property
    def done(self) -> bool:
        """Whether the whole box has been searched."""

    def step(self, budget: float, known: Bools | None = None, *, shared: bool = False) -> Floats:
        """Return the policies found with this much work, on each worker if `shared`.

        In mode MAXIMAL, `known` says which scenarios each known policy serves.
        """


class Sifted(NamedTuple):
    """What is left of some boxes of first stages.

    Attributes:
        open: Boxes yet to be sifted, the next one last.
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


class Sifter(Protocol):
    """Discards first stages at which k policies cannot serve a few scenarios."""

    def step(self, boxes: list[Floats], k: int, patience: float, work: float) -> Steps[Sifted]:
        """Do this much work on each worker, and at most `patience` on one box."""


#: Given some scenarios, a bound on how many of them one policy serves, and a node limit, returns a
#: policy that serves many, if it found one, and such a bound again.
Coverage = Callable[[Ints, int, int | None], tuple[Floats | None, int]]


class Lister(Protocol):
    """Lists policies by the scenarios that they serve."""

    def suits(self, box: Floats) -> bool:
        """Whether the kernel can search this box."""

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        """The scenarios that list slowly, since `relax_each` has not seen them (in this box)."""

    def listing(
        self, group: Group, box: Floats, target: float, mode: int, weight: Ints | None = None
    ) -> Listing | None:
        """Return a search over the group's scenarios, or None if the kernel cannot do it."""

    def gainful(self, group: Group, box: Floats, gain: float) -> Listing | None:
        """Return a search for every policy whose costs fall below the shifts by this much in all,
        each counted with its weight. None if the kernel cannot do it."""

    def sifter(self, group: Group, box: Floats, target: float, first: Ints) -> Sifter | None:
        """Return one for at most `SIFTED` scenarios, which branches on `first` in that order."""

    def coverage(self, group: Group, box: Floats, target: float) -> Coverage:
        """Return the paper's MILP (9), or raise `InputError` if it has no big-M."""


class Walker(NamedTuple):
    """Where a local search stands: its decisions, and the weight of each scenario."""

    decisions: Floats
    weight: Floats


#: Given a walker, a target, the work, a seed, and whether to stop at the first plan. Returns the
#: walker as it ends, and the best plan that met the target, if any.
LocalSearch = Callable[[Walker, float, float, int, bool], Steps[tuple[Walker, Floats | None]]]


class AffineCosts(NamedTuple):
    """For policies that are feasible all over a convex set: their costs as functions of (ξ, 1)."""

    space: Space
    of: Callable[[Floats], Floats]


class Candidates(NamedTuple):
    """The decisions that a box can offer. If these are not all it holds, the reason."""

    decisions: Floats
    doubt: str | None = None


#: Opens a problem once more, for a worker. It can be pickled.
Blueprint = Callable[[Run, Resources], "Kind"]


class Kind(ABC):
    """One problem, as the answers to three questions. Everything after them is optional.

    Attributes:
        box: The bounds of all decisions.
        first: Which numbers of a decision are its first stage.
        integer: Which are whole.
        adapts: Which are left to each scenario.
        points: The scenarios to begin with.
        complete: Whether they are all there are. If so, the third question is never asked.
        unit: A cost times this is the user's value; it is negative for a profit.
        concave: Whether the set is convex, or acts so, and all costs are finite and concave on it.
        varies: Whether policies may have to follow the scenario continuously.
        freezing: Why the problem may not be the one that the user means.
        adaptive: The names of the variables that no policy fixes.
        thread_safe: Whether the search may run on a thread other than the caller's.
        two_stage_first: Whether v* is so cheap, beside a search for k policies, as to go first.
        costly: Whether each cost takes a solve, and each group a far longer one.
        speculative: Whether proving a worst case takes far longer than finding `suspects`.
        relaxes: Whether `relax` gives a bound and a hint, at far less than the cost of `serve`.
        plans_differ: Whether there can be two policies at one first stage.
    """

    box: Floats
    first: Bools
    integer: Bools
    points: Floats
    uncertainty: UncertaintySet
    tolerances: Tolerances
    complete, unit, concave, varies = True, 1.0, False, False
    lister: Lister | None = None
    affine: AffineCosts | None = None
    blueprint: Blueprint | None = None
    freezing: Freezing | None = None
    adaptive: Sequence[str] = ()
    adapts: Bools | np.bool = np.False_
    thread_safe: ClassVar[bool] = False
    two_stage_first, speculative, plans_differ = False, False, True
    costly: ClassVar[bool] = False
    relaxes: ClassVar[bool] = False

    @abstractmethod
    def __init__(self, problem: Any, run: Run, resources: Resources) -> None: ...

    @abstractmethod
    def costs(self, decisions: Floats, points: Floats) -> Floats:
        """Question 1: return decisions × points costs, infinite where a policy is infeasible.

        On a set, a lower bound will do for any point that `worst` did not give for these policies.
        """

    @abstractmethod
    def serve(
        self,
        group: Group,
        box: Floats,
        cutoff: float = np.inf,
        enough: float = -np.inf,
        nodes: int | None = None,
    ) -> Verdict:
        """Question 2: find the decisions in the box with the least largest loss in the group.

        Any whose loss is at most `enough` will do, and none above `cutoff`. Without a limit on
        `nodes`, `Undecided` has a reason, and a loss above `enough` has its floor or a doubt.
        """

    def worst(self, decisions: Floats) -> Worst:
        """Question 3: return the plan's worst case over the whole set."""
        raise NotImplementedError

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        """Question 3, in a form that may be cheaper: return a point that the plan does not serve.

        None is a proof that there is none.
        """
        worst = self.worst(decisions)
        return None if worst.cost <= target and worst.cost < np.inf else worst.point

    @abstractmethod
    def plan(self, decisions: Floats) -> Plan:
        """Return decisions in the user's terms."""

    @abstractmethod
    def decisions(self, plan: Any) -> Floats:
        """Return the decisions of a plan that the user gave, or raise `InputError`."""

    def costs_below(self, decisions: Floats, points: Floats, numbers: Ints, ceiling: Any) -> Floats:
        """As `costs`, for known scenarios. Above a point's ceiling, any lower bound that is above
        it too will do."""
        return self.costs(decisions, points)

    def suspects(self, decisions: Floats, target: float) -> list[Floats]:
        """Return points of the set that the plan fails to serve, if some are easy to find: first
        one that it misses by far, and last the costliest."""
        return []

    def estimate(self, decisions: Floats) -> Worst:
        """Return the plan's worst case among the points of the set that are easy to find."""
        return self.worst(decisions)

    def ceilings(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        """Yield what becomes known of the plan's worst case on a set, and last that case itself.

        Unless it is wanted `exactly`, loose ceilings get all the work.
        """
        yield self.worst(decisions)

    def parameters(self, point: Floats) -> Floats:
        """Return the ξ of a point."""
        return point

    def admissible(self, decision: Floats) -> bool:
        """Recheck whatever a decision must meet in all scenarios alike."""
        return True

    def why_infeasible(self, points: Floats, names: Sequence[str]) -> str:
        """Explain a problem without a plan, given the scenarios of the proof."""
        return "Every first stage leaves some scenario without a feasible policy."

    def refuse_unbounded(self, group: Group) -> Iterator[None]:
        """Raise `InputError` if some scenario's cost has no lower bound. Pauses now and then."""
        return iter(())

    def candidates(self, box: Floats) -> Candidates | None:
        """Return the decisions at a fixed first stage, if `serve` has no others for a group."""
        return None

    def few_policies(self, box: Floats) -> Floats | None:
        """Return every policy at a fixed first stage, if trying all is quicker than a search."""
        every = self.candidates(box)
        return every.decisions if every and every.doubt is None else None

    def relax(self, group: Group, box: Floats) -> Relaxed:
        """Bound a group's loss at little cost."""
        return Relaxed()

    def relax_each(self, group: Group, box: Floats) -> list[Refuted]:
        """Bound each scenario's own loss at little cost."""
        return [NOTHING_PROVEN] * len(group.points)

    def cuts(self, points: Floats, box: Floats) -> list[Cut | None]:
        """Return for each scenario a cut that is tight, for its relaxation, at the fixed first
        stage of the box. That first stage may be fractional."""
        return [None] * len(points)

    def serve_all(self, groups: list[Group], box: Floats, *limits: Any) -> Steps[list[Verdict]]:
        """Call `serve` on each group. If that is done by workers, other searches may go on."""
        yield from ()
        return [self.serve(group, box, *limits) for group in groups]

    def excess(self, decisions: Floats, group: Group, target: float, room: float = 0.0) -> Floats:
        """Return by how much each decision, perhaps fractional, misses the target in each scenario.

        The unit is the spread over these scenarios. Those within `room` of missing count too.
        """
        losses = self.costs(decisions, group.points) - group.shift
        finite = losses[np.isfinite(losses)]
        spread = (finite.std() if len(finite) else 0.0) + self.tolerances.slack(0.0)
        over = np.subtract(losses, target, np.full_like(losses, np.inf), where=losses < np.inf)
        return np.asarray(np.maximum(over / spread + room, 0.0))

    def local_search(self, group: Group, box: Floats) -> LocalSearch | None:
        """Return a search among the box's plans for these scenarios, if small moves suit it."""
        return None

    def cut_short(self) -> list[Floats]:
        """Return the incumbents of the solves that the clock has just stopped.

        Each is one or more policies with a common first stage.
        """
        return []

    def usual_work(self) -> float:
        """The work that `serve` has lately taken on one scenario, if that is known."""
        return 0.0

    def round_size(self, least: bool = False) -> int:
        """The most groups that `serve_all` needs at once to keep all workers busy.

        If some of them may turn out to be needless, ask for the `least`.
        """
        return 1

    def may_hold(self, box: Floats) -> bool:
        """False if it is plain that no first stage in the box is feasible."""
        return True

    def narrowed(self, group: Group, box: Floats, target: float) -> Floats:
        """Return a part of the box that holds every first stage that can meet the target."""
        return box

    def impact(self) -> Floats:
        """How much each number of a decision matters, which is the order of branching."""
        return np.ones(len(self.first))

    def outline(self) -> Floats:
        """Return points that span the set, if the policies `vary`."""
        raise NotImplementedError

    def open_first_stage(self, box: Floats) -> Bools:
        """Which numbers of the first stage the box leaves open."""
        return self.first & (box[0] < box[1])

    def fixed_at(self, decision: Floats) -> Floats:
        """Return the box with the first stage of `decision`."""
        return np.where(self.first, decision, self.box) + 0.0

    def outward(self, cost: float) -> float | None:
        """Return a cost in the user's sense and units; None if it is infinite."""
        return float(cost * self.unit) + 0.0 if np.isfinite(cost) else None
