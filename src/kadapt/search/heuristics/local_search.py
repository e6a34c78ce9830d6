"""Improving a plan by the oracle's own small moves. This proves nothing.

The moves are judged on some working scenarios, whose weights rise while the plan misses them. A
plan that serves those is then checked on all.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.parts import LocalSearch, MoveState
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.core.events import Search
from kadapt.search.core.nodes import Node
from kadapt.search.core.scenarios import distinct
from kadapt.search.core.steps import quick, solve_group

#: The work between pauses starts at the first and doubles up to the second.
_FIRST_SLICE = 2 * MILLISECOND
_SLICE = 60 * MILLISECOND
#: The most working scenarios. Of more, the hardest for the plan are taken.
_WORKING = 1024
#: After this much work without a plan, and then twice as much, the search returns to the best one.
_RETURN = 400 * MILLISECOND
#: The work after which the scenarios are ranked anew. Moves fail sooner if hard ones come first.
_RERANK = 400 * MILLISECOND


def search(node: Node) -> Search:
    """Yield plans that meet the goal. It ends only if the oracle has no moves for the node."""
    return _LocalSearch(node).search()


class _LocalSearch:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._scenarios = node.scenarios
        self._goal = node.goal
        self._random = np.random.default_rng(node.resources.seed)
        self._working = np.zeros(0, dtype=int)
        self._weight = np.ones(0)
        self._moves: LocalSearch | None = None
        self._revision = -1
        self._since_ranking = 0.0

    def search(self) -> Search:
        node, goal = self._node, self._goal
        plan = followed = yield from self._first_plan()
        work = float(_FIRST_SLICE)
        patience = float(_RETURN)
        fruitless = 0.0
        # Where k is sought, the search tries to do with this many policies fewer than the goal's.
        fewer = 0
        while True:
            best = node.guide()
            if best is not None and (best is not followed or fruitless > patience):
                if best is followed:
                    patience *= 2
                plan = followed = best
                fruitless = 0.0
            if fewer and fruitless > 2 * work:
                plan = followed
                fewer //= 4
                fruitless = 0.0
            size = min(max(goal.k - fewer, goal.enough or 1), len(self._scenarios))
            plan = self._resized(plan, size)
            self._since_ranking += work
            if self._revision != self._scenarios.revision or self._since_ranking > _RERANK:
                self._since_ranking = 0.0
                self._choose_working(plan, [])
            if self._moves is None:
                return Undecided()
            plan, found = yield from self._move(self._moves, plan, work)
            fruitless += work
            work = min(2 * work, _SLICE)
            if found is None or not self._serves_all(found):
                yield None
                continue
            yield Found(distinct(found))
            if goal.enough is not None:  # Where that was easy, do without more policies at once.
                fewer = min(2 * fewer + 1, goal.k // 16) if fruitless <= work else fewer // 2
            best = node.guide()
            followed = found if best is None else best
            fruitless = 0.0

    def _first_plan(self) -> Steps[Floats]:
        """Return the best plan, or else any one policy, or else wait for a plan."""
        node = self._node
        plan = node.guide()
        if plan is None:
            group = self._scenarios.group(self._scenarios.critical[:1])
            verdict = yield from solve_group(node.oracle, group, node.box, quick(enough=np.inf))
            plan = verdict.decisions if isinstance(verdict, Found) else None
        while plan is None:
            yield from node.meter.idle(_SLICE)
            plan = node.guide()
        return plan

    def _resized(self, plan: Floats, k: int) -> Floats:
        """Return k policies: the plan's in turn, or those that alone serve the most scenarios."""
        if len(plan) <= k:
            return plan[np.arange(k) % len(plan)]
        everything = np.arange(len(self._scenarios))
        served = self._scenarios.served(plan, everything, self._goal.target, strict=True)
        servers = served.sum(axis=0)
        kept = np.ones(len(plan), dtype=bool)
        for _ in range(len(plan) - k):
            uniquely_covered = served[:, servers == 1].sum(axis=1)
            weakest = np.where(kept, uniquely_covered, np.inf).argmin()
            servers = servers - served[weakest]
            kept[weakest] = False
        return plan[kept]

    def _move(
        self, moves: LocalSearch, plan: Floats, work: float
    ) -> Steps[tuple[Floats, Floats | None]]:
        """Return where the moves end, and the best plan that served the working scenarios."""
        # On a set the working scenarios say little, so each plan is put to the separator.
        stop_at_first = self._goal.enough is not None or not self._scenarios.complete
        state = MoveState(plan, self._weight[self._working])
        seed = int(self._random.integers(2**31))
        state, found = yield from moves(state, self._goal.target, work, seed, stop_at_first)
        self._weight[self._working] = state.weight
        return state.decisions, found

    def _serves_all(self, plan: Floats) -> bool:
        """Check a plan against the goal. Scenarios that it misses become working ones."""
        if len(plan) > self._goal.k or not all(map(self._node.oracle.checks.admissible, plan)):
            return False
        missed = self._scenarios.missed(plan, self._goal.target, _WORKING // 8, strict=True)
        if not np.isin(missed, self._working).all():
            self._choose_working(plan, missed)
        return not missed

    def _choose_working(self, plan: Floats, missed: list[int]) -> None:
        scenarios, moves = self._scenarios, self._node.oracle.moves
        self._revision = scenarios.revision
        self._weight = np.append(self._weight, np.ones(len(scenarios) - len(self._weight)))
        everything = scenarios.group(range(len(scenarios)), strict=True)
        tightness = scenarios.violation(plan, everything, self._goal.target, room=1.0).min(axis=0)
        tightness[missed] = np.inf
        order = np.argsort(-tightness - np.log(self._weight), kind="stable")
        self._working = order[: _WORKING if scenarios.complete else _WORKING // 8]
        group = scenarios.group(self._working, strict=True)
        self._moves = moves.local_search(group, self._node.box) if moves else None
