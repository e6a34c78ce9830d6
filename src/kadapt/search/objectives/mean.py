"""What the searches for the mean share, and those that serve any objective of all scenarios."""

from collections.abc import Callable

import numpy as np
from cachetools import LRUCache

from kadapt.model.arrays import Floats, Ints
from kadapt.model.objectives import Mean
from kadapt.oracles.verdicts import UNLIMITED, Found, Undecided
from kadapt.search.conditions import few_policies
from kadapt.search.core.events import Bound, Candidate, Event, Reporting, Search, relay, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Goal, Minimize, Node
from kadapt.search.core.rows import Question
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.medians import Medians, choose
from kadapt.search.objectives.own_optima import OwnOptima
from kadapt.search.objectives.scored import AggregateTable

#: The first stages whose scenarios' optima are remembered.
_KEPT_STAGES = 32


class Leaf(Minimize):
    """A box of first stages in which no integer is open. Its bounds hold for that box only."""


class Feasibility(Node):
    """The question whether k policies are feasible at all, which no objective has a part in."""

    def __init__(self, node: Minimize) -> None:
        scenarios = ScenarioSet(node.oracle, node.scenarios.rows)
        super().__init__(node.state.on(scenarios), Goal(np.inf, node.goal.k))

    @property
    def question(self) -> Question:
        return Question.FEASIBILITY


def table_of(node: Node) -> AggregateTable:
    """Return the node's scenarios, which must be judged by an objective of them all."""
    assert isinstance(node.scenarios, AggregateTable)
    return node.scenarios


def is_mean(node: Node) -> bool:
    """Whether the objective is the mean itself, which most proofs here rest on."""
    return isinstance(table_of(node).objective, Mean)


def is_leaf(node: Node) -> bool:
    """Whether the node is a box of the tree over first stages, and not the whole problem."""
    return isinstance(node, Leaf)


class OptimaByBox:
    """The scenarios' own optima in the whole problem, and at the latest first stages."""

    def __init__(self, state: SharedState) -> None:
        assert isinstance(state.scenarios, AggregateTable)
        self._table = state.scenarios
        self._at_stage: LRUCache[bytes, OwnOptima] = LRUCache(_KEPT_STAGES)

    def known(self, box: Floats) -> OwnOptima | None:
        """Return the optima in a box, if work on them has begun."""
        if np.array_equal(box, self._table.oracle.box):
            return self._table.optima
        return self._at_stage.get(box.tobytes())

    def get(self, box: Floats) -> OwnOptima:
        """Return the optima in a box."""
        optima = self.known(box)
        if optima is None:
            optima = self._at_stage[box.tobytes()] = OwnOptima(self._table, box)
        return optima


def optima_of(node: Node) -> OwnOptima:
    """Return the own optima in the node's box. They stay the same for the life of the node."""
    return node.shared(_optima_in_box)


def _optima_in_box(node: Node) -> OwnOptima:
    return node.state.shared(OptimaByBox).get(node.box)


def own_optima(node: Minimize) -> Search:
    """Bound the node by its scenarios' optima. At a fixed first stage their policies are a plan."""
    table, optima, best = table_of(node), optima_of(node), node.incumbent

    def news() -> Reporting[None]:
        if not node.first_stage_open and table.value(optima.upper) < best.cost:
            plan = optima.plan()
            if plan is not None:
                yield Candidate(plan[0], table.judged(plan[1]))
        bound = table.value(optima.lower)
        if bound == np.inf:
            table.mark_critical(np.flatnonzero(optima.lower == np.inf))
        yield node.bound(bound, UNLIMITED)

    yield from news()
    for _ in optima.steps():
        yield from news()
    yield from news()
    if optima.failure or is_mean(node):
        return Undecided(optima.failure)
    return Undecided(
        f"kadapt has no exact search for the {table.objective.noun}, and its heuristics have "
        "stopped improving. A better plan may exist, but more time will not find it. The bound "
        "comes from the scenarios' own optima."
    )


def own_optima_while_ahead(node: Minimize) -> Search:
    """As `own_optima`, until other searches have proven as much as those optima could."""
    table, optima = table_of(node), optima_of(node)
    if (optima.lower == -np.inf).any():  # Only the other scenarios limit this one's first stage.
        return Undecided()
    yield from until(own_optima(node), lambda: table.value(optima.upper) <= node.lower_bound)
    return Undecided()


def reoptimize(node: Minimize, box: Floats) -> Reporting[None]:
    """Offer the plan that gives each scenario its best policy at this fixed first stage.

    It stops early if that plan cannot beat the incumbent.
    """
    for event in own_optima(Leaf(node.state, UNLIMITED, box)):
        if isinstance(event, Bound) and event.target >= node.incumbent.target:
            return
        yield event


def once_policies_are_known(search: Callable[[Minimize], Search]) -> Callable[[Minimize], Search]:
    """Return a search that waits until each scenario has a lower bound and a feasible policy."""

    def waiting(node: Minimize) -> Search:
        optima = optima_of(node)
        while not (optima.done or (optima.relaxed and (optima.upper < np.inf).all())):
            if not node.is_running("own-optima"):  # No other search will solve them.
                next(optima.steps(), None)
            yield from node.meter.idle()
        if (optima.upper == np.inf).any():
            return Undecided()
        return (yield from search(node))

    return waiting


def feasible_plan(node: Minimize) -> Search:
    """Until there is a plan, look for any that is feasible; one policy if k is not limited."""
    feasibility = Feasibility(node)
    if node.goal.k == UNLIMITED:
        feasibility.goal.k = 1

    def translate(event: Event) -> Event:
        if isinstance(event, Bound):  # Infeasibility holds under every objective.
            return node.bound(np.inf, event.k) if event.target == np.inf else None
        return event and Candidate(event.decisions)

    def has_plan() -> bool:
        return node.incumbent.decisions is not None

    try:
        verdict = yield from until(relay(run(feasibility), translate), has_plan)
    finally:
        node.scenarios.mark_critical(feasibility.scenarios.critical)
    return verdict if isinstance(verdict, Undecided) else Undecided()


def feasible_policies(node: Feasibility) -> Search:
    """Look for k policies that are feasible in every scenario between them."""
    return run(node.within(node.box))


def meet_target(node: Node) -> Search:
    """Decide a fixed target: minimise the objective, with the target as the cutoff."""
    table, goal = table_of(node), node.goal
    near = goal.target + table.tolerances.margin(goal.target)

    def is_over() -> bool:
        return best.cost <= near or best.k > goal.k

    while True:
        state = node.state.fork()
        best = state.incumbent(goal.k)
        best.cutoff = goal.target
        known = node.guide()
        if known is not None:
            medians = Medians(table.costs(known), table.weights, goal.k, near, node.meter)
            state.offer(known[medians.swaps()])
        verdict = yield from until(run(Minimize(state, goal.k)), is_over)
        if best.decisions is not None and best.cost <= near:
            yield Found(best.decisions)
        elif verdict:
            return best.proof if best.refuted else Undecided(getattr(verdict, "reason", None))


def choose_rows(node: Minimize, costs: Floats) -> Reporting[Ints | None]:
    """Return k rows of a table whose mean meets the incumbent's target, or None if there are none.

    The table must bound the costs of every plan in the node that is within that target.
    """
    weights = node.scenarios.weights
    choosing = choose(costs, weights, node.goal.k, node.incumbent.target, node.resources)
    return relay(choosing, node.bound)


def best_among(node: Minimize, policies: Floats, costs: Floats) -> Search:
    """Solve the node exactly, given every policy that could be part of a better plan."""
    best = node.incumbent
    while True:
        target = best.target
        chosen = yield from choose_rows(node, costs)
        if chosen is None:
            return node.bound(target)
        yield Candidate(policies[chosen])
        if best.target == target:
            return Undecided()


def all_policies(node: Minimize) -> Search:
    """Evaluate every policy in every scenario, and solve the p-median problem."""
    policies = node.shared(few_policies)
    assert policies is not None
    if node.scenarios.costs_take_solves:
        for policy in policies:
            node.scenarios.costs(policy[None])  # The oracle keeps them, and this can pause.
            yield None
    return (yield from best_among(node, policies, node.scenarios.costs(policies)))
