"""The least largest score: a regret, or the worst case without outliers.

Once the outliers are fixed, that is a worst case with shifts on part of the table, and the searches
for the worst case solve it. Without any outliers this proves the optimum too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Ints
from kadapt.oracles.verdicts import UNLIMITED, Found, Undecided
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.events import Bound, Candidate, Event, Search, relay, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Fewest, Minimize, Node
from kadapt.search.core.rows import Question
from kadapt.search.core.scenarios import ScenarioSet, subtable
from kadapt.search.objectives.cores import Cores
from kadapt.search.objectives.scored import LargestScoreTable
from kadapt.search.sizes import best_plan

#: A search starts again for a plan's new outliers, or its new relative regret, after this much work
#: the first time, and after twice as much each later time.
_RESTART = 100 * MILLISECOND


def table_of(node: Node) -> LargestScoreTable:
    """Return the node's scenarios, which must be judged by their largest score."""
    assert isinstance(node.scenarios, LargestScoreTable)
    return node.scenarios


def is_provisional(node: Node) -> bool:
    """Whether regrets are still measured from bounds on the own optima."""
    return table_of(node).provisional


def has_outliers(node: Node) -> bool:
    """Whether any scenario may be left out."""
    return table_of(node).may_leave_out


class Provisional(Minimize):
    """The node while the own optima are being solved. Its plans are scored by their bounds."""

    def __init__(self, node: Minimize) -> None:
        super().__init__(node.state, node.goal.k)
        self.last_turns = 0

    @property
    def question(self) -> Question:
        return Question.PROVISIONAL_SCORE


def _no_regret(node: Node) -> Bound:
    """No regret is below zero, and a scenario without a feasible policy must be an outlier."""
    table = table_of(node)
    least_scores = np.where(table.optima.lower < np.inf, table.offset, np.inf)
    return node.bound(table.level(least_scores), UNLIMITED)


def exact_scores(node: Minimize) -> Search:
    """Solve the own optima if a regret needs them, and give the bound and plan that they make."""
    table = table_of(node)
    optima = table.optima
    if table.provisional:
        yield _no_regret(node)
        yield from run(Provisional(node))
    if table.provisional:
        table.rebase()
    if table.provisional:
        return Undecided(optima.failure)
    yield node.bound(table.level(table.scores(optima.lower)), UNLIMITED)
    if optima.done and optima.policies and not node.first_stage_open:
        yield Candidate(np.array(optima.policies)[np.unique(optima.owner)])
    return Undecided()


def solve_optima(node: Provisional) -> Search:
    """Solve the own optima. Each time that their policies have doubled, offer the busiest.

    In a large model their bounds begin far too low. So regrets are measured anew once all
    relaxations are solved, and whenever the work has doubled.
    """
    table, meter = table_of(node), node.meter
    optima = table.optima
    offered = 0
    rebased_at, was_relaxed = meter.now, optima.relaxed
    for _ in optima.steps():
        if table.is_large and (meter.now > 2 * rebased_at or optima.relaxed != was_relaxed):
            rebased_at, was_relaxed = meter.now, optima.relaxed
            table.rebase()
            yield _no_regret(node)
        if len(optima.policies) > 2 * offered and not node.first_stage_open:
            offered = len(optima.policies)
            busiest = np.argsort(-np.bincount(optima.owner))[: node.goal.k]
            yield Candidate(np.array(optima.policies)[busiest])
        yield None
    return Undecided()


class _Fixed(NamedTuple):
    """The scenarios that are kept, and the score from which their shifts are measured."""

    kept: tuple[int, ...]
    level: float


def _fixed_by_incumbent(node: Minimize) -> _Fixed:
    table, worst = table_of(node), node.incumbent.worst
    if worst is None or worst.cheapest is None:
        kept = node.state.shared(Cores).kept([], None)
        assert kept is not None
        return _Fixed(tuple(np.flatnonzero(kept).tolist()), table.offset)
    kept = table.figures(worst.cheapest[1]).kept
    level = worst.cost if table.slope.max() > 1 else table.offset
    return _Fixed(tuple(np.flatnonzero(kept).tolist()), level)


def fixed_outliers(node: Minimize) -> Search:
    """Find the best plan for the outliers that the incumbent has, again while they change.

    A relative regret is lowered in rounds, each of which measures from the costs that the
    incumbent's own regret would allow (Dinkelbach's method).
    """
    meter = node.meter
    patience = _RESTART

    def is_outdated() -> bool:
        return meter.spent > limit and _fixed_by_incumbent(node) != fixed

    while True:
        fixed = _fixed_by_incumbent(node)
        limit = meter.spent + patience
        search = _minimize_kept(node, np.array(fixed.kept), fixed.level)
        verdict = yield from until(search, is_outdated)
        if verdict is None:
            patience *= 2
        elif _fixed_by_incumbent(node) == fixed:
            return verdict


def fixed_outliers_for_ever(node: Minimize) -> Search:
    """As `fixed_outliers`, and again whenever another search finds a plan with other outliers."""
    while True:
        yield from fixed_outliers(node)
        done = _fixed_by_incumbent(node)
        while _fixed_by_incumbent(node) == done:
            yield from node.meter.idle(_RESTART / 10)


def _minimize_kept(node: Minimize, kept: Ints, level: float) -> Search:
    """Minimise the kept scenarios' largest excess over the costs that have this score."""
    table, best, k = table_of(node), node.incumbent, node.goal.k
    equal_slopes = table.slope.max() == 1
    allowed = table.allowed(level)
    # A loss of `lift` stands for no excess. Its size sets the tolerance of the searches.
    lift = level if equal_slopes else max(level, table.room_for(np.abs(allowed[kept]).min()))
    part = subtable(node.oracle, kept, allowed - lift)
    state = node.state.on(part)
    inner = state.incumbent(k)
    if best.decisions is not None:
        state.offer(best.decisions)
    if equal_slopes and not table.provisional and k < UNLIMITED:
        # The kept scenarios are one choice of outliers, so they cannot do better than all choices.
        state.prove(Bound(best.bound, best.proof.k, part.scope))
    # Without outliers, the kept scenarios are all there are, and so their bounds hold.
    proves = not table.may_leave_out and not table.provisional
    reported_plan, reported_bound = inner.decisions, -np.inf

    def news() -> Event:
        nonlocal reported_plan, reported_bound
        if inner.decisions is not None and inner.decisions is not reported_plan:
            reported_plan = inner.decisions
            return Candidate(inner.decisions)
        if proves and inner.bound > reported_bound:
            reported_bound = inner.bound
            excess = inner.bound - lift
            score = inner.bound if equal_slopes else level + min(excess, excess / table.slope.max())
            return node.bound(score, inner.proof.k)
        return None

    search = best_plan(state, k) if k == UNLIMITED else run(Minimize(state, k))
    return (yield from _on_kept(table, part, search, news))


def _on_kept(
    table: LargestScoreTable, part: ScenarioSet, search: Search, news: Callable[[], Event]
) -> Search:
    """Run a search on the kept scenarios, and report what is `news` for the whole table."""
    try:
        verdict = yield from relay(search, lambda _: news())
    finally:
        table.mark_critical(part.critical if part.rows is None else part.rows[part.critical])
    yield news()
    yield news()  # Its last step may have brought both a plan and a bound.
    return Undecided(verdict.reason if isinstance(verdict, Undecided) else None)


def fewest_for_fixed_outliers(node: Fewest) -> Search:
    """Find the fewest policies for the outliers of the present plan. Without any, that is all."""
    table, smallest = table_of(node), node.smallest
    assert smallest.decisions is not None and not table.provisional
    kept = np.flatnonzero(table.figures(table.cheapest(smallest.decisions)[1]).kept)
    part = subtable(node.oracle, kept, table.shifts(smallest.target))
    state = node.state.on(part)
    inner = state.aim_at(smallest.target)
    inner.offer(smallest.decisions)

    def news() -> Event:
        if inner.decisions is not None and inner.k < smallest.k:
            return Found(inner.decisions)
        if not table.may_leave_out and inner.lower > smallest.lower:
            return node.bound(smallest.target, inner.proof.k, inner.proof.witness)
        return None

    return (yield from _on_kept(table, part, run(Fewest(state)), news))
