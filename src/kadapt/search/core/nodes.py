"""A node is a question that searches work on together: can k policies meet a target in a box?

The goal of a plain `Node` is set by the search that has made it. The goal of a `Minimize` or a
`Fewest` node follows the shared state: each new plan lowers its target or its k, and so refuting
the goal proves the plan optimal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided
from kadapt.runtime.work import Steps
from kadapt.search.core.branching_rules import branchable
from kadapt.search.core.events import Bound, Candidate, Scope, Search
from kadapt.search.core.memory import Memory
from kadapt.search.core.records import Smallest
from kadapt.search.core.rows import Question
from kadapt.search.core.scheduler import Task
from kadapt.search.core.state import SharedState

#: Returns the best plan so far, near which a search looks first.
Guide = Callable[[], Floats | None]
#: A bound counts as a success for its search if it narrows the gap by this part.
_NARROWER = 0.07
#: Once no exact search is left, the helpers stop after this many turns without a success.
_LAST_TURNS = 40


@dataclass
class Goal:
    """Serve every scenario at a loss of at most `target` with at most `k` policies.

    While a search is paused, either number may fall, and neither ever rises. So whatever has been
    refuted stays refuted.

    Attributes:
        enough: Where the fewest policies are sought, the size below which no plan can be.
    """

    target: float
    k: int
    enough: int | None = None


class Node(Memory):
    """A goal and a box, with the bounds that are proven for that box.

    Attributes:
        tasks: The searches that have been started here, by name.
        exact_searches: How many searches that could decide the node are still running.
        switched_off: The names of those that apply but are switched off.
    """

    #: Whether plans go into the shared state. If not, they go to the search that made the node.
    keeps_plans = False
    #: Whether a search's share depends on the work of the others. Then every step changes them all.
    shares_are_linked = False
    last_turns = 0

    def __init__(
        self, state: SharedState, goal: Goal, box: Floats | None = None, guide: Guide = lambda: None
    ) -> None:
        """Without a box, the node is about the whole problem."""
        super().__init__()
        self.state = state
        self.oracle = state.oracle
        self.scenarios = state.scenarios
        self.resources = state.resources
        self.meter = state.resources.meter
        self.goal = goal
        self.box = self.oracle.box if box is None else box
        self.guide = guide
        self.scope = Scope(self.scenarios, self.box)
        self.tasks: dict[str, Task] = {}
        self.exact_searches = 0
        self.switched_off: list[str] = []
        self._bounds: list[Bound] = []
        self._narrowed_to = np.inf
        self._decided: Bound | None = None
        self._failure: str | None = None
        self._gap = np.inf
        self._narrowings = 0

    # What a search asks of its node.

    def bound(self, target: float, k: int | None = None, witness: tuple[int, ...] = ()) -> Bound:
        """Return the claim that in this box no plan of k policies, or of the goal's, is better."""
        size = self.goal.k if k is None else k
        return Bound(float(min(target, self._narrowed_to)), size, self.scope, witness)

    def bound_from(self, refuted: Refuted) -> Bound:
        """Return as a bound what the oracle has proven about this node's box."""
        return self.bound(refuted.target, refuted.k)

    def refutation(self, witness: tuple[int, ...] = ()) -> Bound:
        """Return the verdict of a search that has ruled out every plan for the goal."""
        return self.bound(self.goal.target, witness=witness)

    def missed(self, plan: Floats, count: int = 1) -> list[int]:
        """Return up to `count` scenarios in which a plan fails the goal. None means it meets it."""
        verified = self.state.verifies_plans
        return self.scenarios.missed(plan, self.goal.target, count, verified=verified)

    def within(self, box: Floats) -> "Node":
        """Return the node with the same goal in a part of the box."""
        return Node(self.state, self.goal, box, self.guide)

    def narrow(self, box: Floats) -> None:
        """Search only this part of the box, which holds every plan that meets the present target.

        Plans outside it may be just above that target, so no later bound reaches higher.
        """
        self.box = box
        self._narrowed_to = self.goal.target
        for name in ("first_stage_open", "branchable"):
            vars(self).pop(name, None)

    def holds(self, plan: Floats) -> bool:
        """Whether a plan lies in the box."""
        return bool(((plan >= self.box[0]) & (plan <= self.box[1])).all())

    def uses(self, name: str) -> bool:
        """Whether the search of this name is switched on."""
        return name not in self.resources.without

    def is_running(self, name: str) -> bool:
        """Whether the search of this name has been started here, and has not ended."""
        return name in self.tasks and self.tasks[name].verdict is None

    @cached_property
    def first_stage_open(self) -> bool:
        """Whether the box leaves any of the first stage open."""
        return bool(self.oracle.open_first_stage(self.box).any())

    @cached_property
    def branchable(self) -> Bools:
        """Which first-stage variables can be branched on in the box."""
        return branchable(self.oracle, self.box)

    @property
    def lower_bound(self) -> float:
        """No plan of the goal's size in the box has a lower loss."""
        targets = [bound.target for bound in self._bounds if bound.k >= self.goal.k]
        return max(targets, default=-np.inf)

    @property
    def refuted_size(self) -> int:
        """No plan of this many policies in the box meets the target."""
        sizes = [bound.k for bound in self._bounds if bound.target >= self.goal.target]
        return max(sizes, default=0)

    # What the loop asks of it.

    @property
    def question(self) -> Question:
        """The section of the portfolio that has the searches for this node."""
        return self.scenarios.question(self.goal.k)

    def prepare(self) -> Steps[None]:
        """Do what must come before any search."""
        yield from ()

    def follow(self) -> None:
        """Bring the goal up to date."""

    def verdict(self) -> Bound | None:
        """Bring the goal up to date, and return the bound that decides the node, if any does."""
        self.follow()
        return self._decided or self._answer()

    def _answer(self) -> Bound | None:
        goal = self.goal
        if goal.k < 1:
            return self.refutation()
        return next((bound for bound in self._bounds if bound.reaches(goal.target, goal.k)), None)

    def take_bound(self, bound: Bound) -> bool:
        """Keep a bound if it holds for this node and says something new."""
        if bound.target == -np.inf or bound.k < 1 or not bound.scope.covers(self.scope):
            return False
        if any(known.reaches(bound.target, bound.k) for known in self._bounds):
            return False
        stronger = [known for known in self._bounds if not bound.reaches(known.target, known.k)]
        self._bounds = [*stronger, bound]
        gap = float(self.goal.target) - bound.target
        if bound.k >= self.goal.k and gap < (1 - _NARROWER) * self._gap:
            self._gap = gap
            self._narrowings += 1
        return True

    def take_plan(self, plan: Found | Candidate) -> Steps[bool]:
        """Offer a plan to the shared state, and return whether it was kept."""
        raise NotImplementedError

    def take_verdict(self, verdict: Bound | Undecided) -> None:
        """Note how an exact search has ended."""
        if isinstance(verdict, Undecided):
            self._failure = self._failure or verdict.reason
        elif verdict.scope.covers(self.scope):
            self._decided = verdict

    @property
    def has_failed(self) -> bool:
        """Whether a numerical failure has put the proof out of reach of every search."""
        return self._failure is not None and not self.scenarios.searches_differ

    def why_undecided(self) -> str | None:
        """Return what the user is to be told if the node ends without a verdict."""
        if self._failure is None and self.switched_off:
            names = ", ".join(dict.fromkeys(self.switched_off))
            return f"The searches that could prove more are switched off: {names}."
        return self._failure

    def plans_found(self) -> object:
        """Return something that changes with each better plan."""
        return None

    def successes(self) -> object:
        """Return something that changes whenever a search has earned its full weight back."""
        return self.plans_found(), self._narrowings

    def renew_followers(self) -> None:
        """Restore the weights of the searches that gain from any new plan."""
        for task in self.tasks.values():
            if task.share.follows_plans:
                task.reset_decay()


class Smaller(Node):
    """The target of another node, for plans of fewer policies."""

    def __init__(self, parent: Node, k: int) -> None:
        super().__init__(parent.state, Goal(parent.goal.target, k), guide=parent.guide)
        self._parent = parent

    def follow(self) -> None:
        self.goal.target = self._parent.goal.target


class Minimize(Node):
    """The least objective with at most k policies: the goal is to beat the incumbent.

    Attributes:
        needs_plan: For unlimited policies, whether a first plan is wanted before the best one.
    """

    keeps_plans = True

    def __init__(
        self,
        state: SharedState,
        k: int = UNLIMITED,
        box: Floats | None = None,
        needs_plan: bool = True,
    ) -> None:
        self.incumbent = state.incumbent(k)
        self.needs_plan = needs_plan
        self.last_turns = _LAST_TURNS if k < UNLIMITED else 0
        self._rescorings = state.rescorings
        super().__init__(state, Goal(self.incumbent.target, k), box, self._best_plan)

    def _best_plan(self) -> Floats | None:
        """Return the incumbent, or else a plan of any size."""
        own = self.incumbent.decisions
        return self.state.unlimited.decisions if own is None else own

    @property
    def lower_bound(self) -> float:
        return max(super().lower_bound, self.incumbent.bound)

    def prepare(self) -> Steps[None]:
        if self.question is not Question.K_POLICIES and self.question is not Question.SIZES:
            yield from self.scenarios.refuse_unbounded()

    def follow(self) -> None:
        if self._rescorings != self.state.rescorings:
            # Plans are judged on a new scale, on which the old target and bounds say nothing.
            self._rescorings = self.state.rescorings
            self._bounds = []
            self.goal.target = np.inf
        self.goal.target = min(self.goal.target, self.incumbent.target)

    def _answer(self) -> Bound | None:
        best = self.incumbent
        # Other targets are measured from v* or from a cutoff, so those must be refuted in full.
        may_close = best.k < UNLIMITED and best.cutoff == np.inf
        if best.refuted or (may_close and best.closed):
            return best.proof
        return super()._answer()

    def take_bound(self, bound: Bound) -> bool:
        self.follow()
        self.state.prove(bound)
        return super().take_bound(bound)

    def take_plan(self, plan: Found | Candidate) -> Steps[bool]:
        before = self.incumbent.cost
        kept = yield from self.state.offer_in_steps(plan.decisions, plan.worst)
        # The searches for v* check a plan only at the scenarios known so far.
        claimed = isinstance(plan, Found) and self.question is not Question.TWO_STAGE
        if claimed and self.incumbent.cost == before:
            self.state.dispute(plan.decisions)
        return kept

    def plans_found(self) -> object:
        return self.incumbent.cost


class Sizes(Minimize):
    """What `solve` is asked. Its searches run the nodes for k, for one and for any policies."""

    shares_are_linked = True

    def __init__(self, state: SharedState, k: int) -> None:
        super().__init__(state, k)
        self.last_turns = 0

    @property
    def question(self) -> Question:
        return Question.SIZES


class Fewest(Node):
    """The fewest policies at a fixed target: the goal is to beat the smallest plan.

    Attributes:
        two_stage: A search for v* that is to go on beside this node, and that outlives it.
    """

    keeps_plans = True

    def __init__(self, state: SharedState, two_stage: Search | None = None) -> None:
        assert state.smallest is not None
        self.smallest: Smallest = state.smallest
        self.two_stage = two_stage
        goal = Goal(self.smallest.target, self.smallest.k - 1, self.smallest.lower)
        super().__init__(state, goal, guide=lambda: self.smallest.decisions)

    def follow(self) -> None:
        self.goal.k = self.smallest.k - 1
        self.goal.enough = self.smallest.lower

    def _answer(self) -> Bound | None:
        return self.smallest.proof if self.smallest.lower >= self.smallest.k else None

    def take_bound(self, bound: Bound) -> bool:
        self.state.prove(bound)
        return super().take_bound(bound)

    def take_plan(self, plan: Found | Candidate) -> Steps[bool]:
        yield from ()
        if len(plan.decisions) >= self.smallest.k:
            return False
        if isinstance(plan, Candidate) and self.missed(plan.decisions):
            return False
        return self.smallest.offer(plan.decisions, plan.worst if self.scenarios.complete else None)
