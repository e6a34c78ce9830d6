"""The worst case of one first stage when every scenario may have its own policy.

It is the largest of the scenarios' optima. So a scenario need not be solved if a known policy costs
no more there than the largest optimum so far.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.parts import Separator
from kadapt.oracles.questions import Effort, Group, Limits
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided
from kadapt.runtime.work import Steps
from kadapt.search.core.events import Bound, Candidate, Reporting, Search, silently
from kadapt.search.core.nodes import Node
from kadapt.search.core.state import SharedState

#: Where policies vary continuously with ξ, the search gives up after adding this many.
MOST_POLICIES = 120
UNREACHED = (
    f"With continuous second-stage variables, no plan of up to {MOST_POLICIES} policies reached "
    "the two-stage value, and it may be that no finite plan does. That value lies between the "
    "bound and the plan's value. Ask for a fixed number of policies, or loosen the tolerance."
)
#: Scenarios are ranked by their relaxation in batches that start at this size and grow by this
#: factor, since the first policies spare most of the others their solve.
_BATCH = 64
_GROWTH = 8
_RELAXED_AT_ONCE = 256
#: The sizes, as parts of the set, of the neighbourhoods that a policy is asked to serve.
_NEIGHBOURHOODS = 2.0 ** -np.array([0, 1, 2, 3, 4, 6, 8, 11])
#: The latest points, which shape such a neighbourhood too, and the node limit of its solve.
_LATEST_POINTS = 40
_NODES = 1000


class Evaluated:
    """Where v* is cheap, the search of each first stage, kept for the searches of k policies."""

    def __init__(self, state: SharedState) -> None:
        self.by_box: dict[bytes, Recourse] = {}


def search(node: Node) -> Search:
    """Yield plans on the way to one that is optimal, unless the goal is refuted first."""
    oracle, plan = node.oracle, node.guide()
    recourse = Recourse(node, None if plan is None else Found(plan))
    concave = oracle.separator is not None and oracle.separator.concave
    if oracle.two_stage_is_cheap and concave and oracle.open_first_stage(oracle.box).any():
        node.state.shared(Evaluated).by_box[node.box.tobytes()] = recourse
    return recourse.search()


def was_evaluated(node: Node) -> bool:
    """Whether the search for v* has left its work on this node's first stage."""
    return node.box.tobytes() in node.state.shared(Evaluated).by_box


def resume(node: Node) -> Search:
    """Go on with the search that v* left at this first stage. It refutes most of them for any k."""
    recourse = node.state.shared(Evaluated).by_box[node.box.tobytes()]
    yield from recourse.resume(node)
    if recourse.lower_bound >= node.goal.target:
        return node.bound(node.goal.target, UNLIMITED)
    node.scenarios.mark_critical(recourse.solved)
    return Undecided()


class Recourse:
    """Solves the scenarios in a node whose first stage is fixed.

    Attributes:
        hardest: The scenario with the largest optimum so far. Policies need not do better.
        lower_bound: What is proven about the node's box, however many policies a plan has.
        solved: The scenarios that have been solved.
    """

    def __init__(self, node: Node, known: Found | None = None) -> None:
        """The `known` policies are kept if they lie in the box. None need beat their loss."""
        self._node = node
        self._oracle = node.oracle
        self._scenarios = node.scenarios
        self.hardest = node.scenarios.critical[0]
        self.lower_bound = -np.inf
        self.solved: list[int] = []
        #: The largest optimum so far, whether or not it is proven.
        self._level = -np.inf
        self._policies: list[Floats] = []
        self._finished = False
        self._failure: str | None = None
        if known and node.holds(known.decisions[0]):
            self._policies = list(known.decisions)
            self._level = known.loss if known.loss < np.inf else -np.inf

    @property
    def _hopeless(self) -> bool:
        return self._level >= self._node.goal.target

    @property
    def _enough(self) -> float:
        return self._level + self._oracle.tolerances.margin(self._level)

    def _bound(self) -> Bound:
        return self._node.bound(self.lower_bound, UNLIMITED)

    def _plan(self) -> Floats:
        return np.array(self._policies).reshape(-1, self._node.box.shape[1])

    def search(self) -> Search:
        """See the function `search`."""
        separator, box = self._oracle.separator, self._node.box
        if separator is not None and separator.concave:
            yield from self._by_worst_cases()
        else:
            if self._scenarios.costs_take_solves:
                # Rough policies show which few scenarios need an exact one.
                yield from self._known_scenarios(Effort.QUICK)
            yield from self._known_scenarios(Effort.THOROUGH)
            continuous = (~self._oracle.integer & (box[0] < box[1])).any()
            if separator is not None and separator.varies and continuous:
                yield from self._by_neighbourhoods(separator)
            else:
                yield from self._by_points()
        if self.lower_bound >= self._node.goal.target:
            return self._bound()
        yield self._bound()
        return Undecided(self._failure)

    def resume(self, node: Node) -> Steps[None]:
        """Go on for another node with the same box. This raises `lower_bound` and gives no plan."""
        self._node = node
        if not (self._hopeless or self._finished):
            yield from silently(self.search())

    def _raise(self, level: float, proven: float, scenario: int) -> None:
        """Note a scenario's optimum, and as much of it as is proven."""
        self.lower_bound = max(self.lower_bound, proven)
        if level > self._level:
            self._level = level
            self.hardest = scenario
            if self._hopeless:
                self._scenarios.mark_critical([scenario])

    def _solve(self, scenarios: list[int], effort: Effort = Effort.THOROUGH) -> Steps[Floats]:
        """Solve each of these scenarios, and return their policies."""
        node = self._node
        self.solved += scenarios
        groups = self._scenarios.group(scenarios).each()
        limits = Limits(node.goal.target, self._enough, effort=effort)
        verdicts = yield from self._oracle.batches.solve_all(groups, node.box, limits)
        rough = effort is not Effort.THOROUGH
        new = []
        for scenario, verdict in zip(scenarios, verdicts, strict=True):
            if isinstance(verdict, Refuted):
                self._raise(verdict.target, verdict.target, scenario)
                continue
            level = proven = verdict.bound.target
            if isinstance(verdict, Found):
                new.append(verdict.decisions[0])
                self._failure = self._failure or verdict.failure
                if verdict.failure and verdict.loss > self._enough and not rough:
                    level = verdict.loss
            elif not rough:  # Without a policy for this scenario, there is no plan to find.
                self._failure = self._failure or verdict.reason
                level = node.goal.target
            self._raise(level, proven, scenario)
        self._policies += new
        return np.array(new).reshape(-1, node.box.shape[1])

    def _known_scenarios(self, effort: Effort) -> Reporting[None]:
        """Give each known scenario a policy, in growing batches that are ranked by relaxations."""
        scenarios, goal = self._scenarios, self._node.goal
        least = scenarios.least_losses(self._plan())
        rank = np.full(len(least), len(least))
        rank[scenarios.critical] = np.arange(len(scenarios.critical))
        batch = _BATCH
        plan_is_due = True

        def unserved(among: Ints) -> Ints:
            return among[~(least[among] <= self._enough)]

        while not self._hopeless and len(waiting := unserved(np.arange(len(least)))):
            chosen = waiting[np.lexsort((-least[waiting], rank[waiting]))][:batch]
            queue = yield from self._hardest_first(chosen)
            width = 1
            while not self._hopeless and len(queue := unserved(queue)):
                width = min(width, self._oracle.batches.round_size())
                asked, queue = queue[:width], queue[width:]
                new = yield from self._solve(asked.tolist(), effort)
                still_open = unserved(np.arange(len(least)))
                if len(new) and len(still_open):
                    losses = scenarios.losses(new, still_open, least[still_open])
                    least[still_open] = np.minimum(least[still_open], losses.min(axis=0))
                if effort is not Effort.THOROUGH and (least[asked] == np.inf).any():
                    plan_is_due = False
                # Its own policy will do for a scenario, even if rounding puts it a hair above.
                least[asked] = -np.inf
                width *= 2
                yield self._bound()
                first_feasible = goal.target == np.inf and least.max() < np.inf
                if plan_is_due and first_feasible and not self._hopeless:
                    plan_is_due = False
                    yield Candidate(self._plan())
            batch *= _GROWTH
        if effort is not Effort.THOROUGH and self._policies and not self._hopeless:
            yield Candidate(self._plan())

    def _hardest_first(self, chosen: Ints) -> Reporting[Ints]:
        """Order scenarios by their relaxations, which raise the bound on the way."""
        bounds: list[float] = []
        while len(bounds) < len(chosen) and not self._hopeless:
            size = max(1, min(len(bounds), _RELAXED_AT_ONCE))
            part = chosen[len(bounds) :][:size].tolist()
            relaxed = self._scenarios.relax(part, self._node.box)
            for scenario, bound in zip(part, relaxed, strict=True):
                bounds.append(bound.target)
                self._raise(bound.target, bound.target, scenario)
            yield self._bound()
        return chosen[np.argsort(np.negative(bounds), kind="stable")]

    def _by_worst_cases(self) -> Reporting[None]:
        """Give the plan's worst case its best policy, again and again.

        With concave costs that case is cheap to find, and it says more than the scenarios of other
        first stages would.
        """
        scenario = self.solved[-1] if self.solved else self.hardest
        while True:
            yield from self._solve([scenario])
            yield self._bound()
            if self._hopeless:
                return
            plan = self._plan()
            worst = self._scenarios.worst(plan)
            if worst.cost <= self._node.goal.target:
                yield Candidate(plan)
            if worst.cost <= self._level + self._oracle.tolerances.tie(self._level):
                self._finished = True
                return
            scenario = self._scenarios.add(worst.point)

    def _by_points(self) -> Reporting[None]:
        """Give each point that the plan misses its best policy. Offer the plan as it doubles."""
        offered = len(self._policies)
        answered: set[tuple[int, int]] = set()
        while not self._hopeless:
            plan = self._plan()
            missed = self._scenarios.missed(plan, self._enough)
            if not missed or len(plan) >= 2 * offered:
                offered = len(plan)
                yield Candidate(plan)
            if not missed:
                return
            question = (missed[0], self._scenarios.revision)
            if question in answered:  # Rounding keeps its own best policy above the level.
                self._raise(self._scenarios.least_losses(plan)[missed[0]], -np.inf, missed[0])
                continue
            answered.add(question)
            yield from self._solve(missed)
            yield self._bound()

    def _by_neighbourhoods(self, separator: Separator) -> Reporting[None]:
        """Approach the level in stages, with policies that each serve a whole neighbourhood.

        With continuous recourse, an optimal policy may serve its own point only.
        """
        outline = separator.outline()
        aim = np.inf
        added = 0
        self._policies = self._policies[-1:]
        while not self._hopeless:
            plan = self._plan()
            aim = max(aim, self._enough)
            missed = self._scenarios.missed(plan, aim)
            if not missed:
                yield Candidate(plan)
                if aim <= self._enough:
                    return
                reached = min(aim, self._scenarios.worst(plan).cost)
                aim = self._level + (reached - self._level) / 4
                continue
            added += 1
            if added > MOST_POLICIES:
                self._failure = UNREACHED
                return
            yield from self._solve(missed)
            yield self._bound()
            if not self._hopeless:
                yield from self._widen(missed[0], outline, max(aim, self._enough))

    def _widen(self, scenario: int, outline: Floats, aim: float) -> Steps[None]:
        """Replace the last policy by one that serves a shrunken copy of the set around it."""
        points = self._scenarios.points
        centre = points[scenario]
        outline = np.vstack([outline, points[-_LATEST_POINTS:]])
        for size in _NEIGHBOURHOODS:
            group = Group.of(np.vstack([centre, centre + size * (outline - centre)]))
            verdict = self._oracle.solve(group, self._node.box, Limits(aim, nodes=_NODES))
            yield None
            if isinstance(verdict, Found):
                self._policies[-1] = verdict.decisions[0]
                return
