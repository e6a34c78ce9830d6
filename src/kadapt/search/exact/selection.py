"""Covering all scenarios with k policies at one first stage.

Select k policies from a pool that cover some working scenarios, and add the scenarios that they
miss. When the pool has no such selection, the searches of the pool's node take turns: they enlarge
the pool, complete it, or decide the goal by themselves. A complete pool makes it a set cover.
"""

from contextlib import closing

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.questions import Limits
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided
from kadapt.runtime.work import MILLISECOND
from kadapt.search import shares
from kadapt.search.conditions import listed_policies
from kadapt.search.core.events import Bound, Candidate, Reporting, Search, relay
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Node
from kadapt.search.core.pool import Archive, Pool, PoolNode
from kadapt.search.core.set_cover import SetCover
from kadapt.search.core.steps import MOST_NODES, quick

#: The first working scenarios are the critical ones: this many, and as many again for each policy.
_WORKING = 8
#: The work of the first and of the longest local search for a cover.
_FIRST_SWAPS = MILLISECOND / 5
_MOST_SWAPS = 100 * MILLISECOND
#: The same for branch and bound on a complete pool.
_FIRST_EXACT = 3.0 * MILLISECOND
_MOST_EXACT = 200 * MILLISECOND
#: The MILP solver's cuts pay only on sparse covers, which need more than this many sets. It first
#: takes over from branch and bound after this much work.
_SPARSE = 100
_BEFORE_MILP = 50 * MILLISECOND
#: On a set, every so many checks the best policy for the plan's worst point joins the pool.
_REPLY_EVERY = 8
_EXACT_COVERS = ["cover-branching", "cover-milp"]


def search(node: Node) -> Search:
    """Yield the plans that meet the goal, and bounds on k."""
    return _Selection(node).search()


def among_answers(node: Node) -> Search:
    """Select among the policies of an oracle that answers for single scenarios only.

    Then ask it about the scenarios that defeated the selection, until they bring no new policy.
    """
    oracle, scenarios, goal = node.oracle, node.scenarios, node.goal
    assert oracle.candidates is not None
    known = -1
    while True:
        critical = scenarios.group(scenarios.critical[: _WORKING * (1 + goal.k)])
        limits = Limits(goal.target)
        for verdict in (yield from oracle.batches.solve_all(critical.each(), node.box, limits)):
            if isinstance(verdict, Refuted):
                return node.bound_from(verdict)
        answers = oracle.candidates.at(node.box)
        assert answers is not None
        if len(answers.decisions) == known:
            return Undecided(answers.failure)
        known = len(answers.decisions)
        # The selection takes the answers for all the policies there are, so its bounds are void.
        yield from relay(search(node), lambda event: None if isinstance(event, Bound) else event)


class _Selection:
    def __init__(self, parent: Node) -> None:
        self._archive = parent.state.shared(Archive)
        self._scenarios = parent.scenarios
        self._goal = parent.goal
        self._meter = parent.meter
        policies, archived = self._archive.recall(parent.box)
        critical = self._scenarios.critical[: _WORKING * (1 + parent.goal.k)]
        #: The scenarios that later searches of this box should start from.
        self._core = list(dict.fromkeys([*archived, *critical]))
        self._pool = self._first_pool(parent, policies)
        self._node = PoolNode(parent, self._pool)
        self._checks = 0

    def _first_pool(self, parent: Node, policies: Floats) -> Pool:
        candidates = listed_policies(parent.oracle, parent.box)
        if candidates:
            # The pool judges by the strict shifts, which allow no proof until they are final.
            whole = self._scenarios.shifts_are_final
            return Pool(parent, self._core, candidates.decisions, whole)
        smallest = parent.state.smallest.decisions if parent.state.smallest else None
        if smallest is not None and parent.holds(smallest):
            policies = np.vstack([policies, smallest])
        return Pool(parent, self._core, policies, whole=False)

    def search(self) -> Search:
        node, pool, meter = self._node, self._pool, self._meter
        effort = 0.0
        try:
            with closing(run(node)) as helpers:
                while not self._is_refuted():
                    before = meter.spent
                    effort = min(max(2 * effort, _FIRST_SWAPS + 20 * pool.served.size), _MOST_SWAPS)
                    chosen = self._swap(effort)
                    if chosen is None and pool.enumerated.all():
                        if not any(map(node.uses, _EXACT_COVERS)):
                            node.switched_off += _EXACT_COVERS
                            return Undecided(node.why_undecided())
                        chosen = yield from self._solve_cover()
                    if chosen is not None:
                        effort = 0.0
                        yield self._check(chosen)
                        self._return_to_best_plan()
                        continue
                    work = shares.help_for_selection(node) * (meter.spent - before)
                    undecided = yield from self._help(helpers, work)
                    if undecided:
                        return undecided
        finally:
            self._store()
        proof = node.verdict()
        assert proof is not None
        return proof

    def _store(self) -> None:
        self._archive.store(self._node.box, self._pool.policies, self._core)

    def _is_refuted(self) -> bool:
        """Say whether the goal is out of reach. If not, bring the pool up to date with it."""
        self._node.resources.clock.check()
        if self._node.verdict():
            return True
        if not self._pool.is_aimed_at(self._goal.target):
            policies, scenarios = self._archive.recall(self._node.box)
            self._pool.aim(self._goal.target)
            self._pool.add(policies)
            self._pool.extend(scenarios)
        return False

    def _help(self, helpers: Search, work: float) -> Reporting[Undecided | None]:
        """Give the pool's searches this much work. Returns why, if none can reach a proof."""
        pool = self._pool
        until = self._meter.spent + work
        while not self._is_refuted() and not pool.enumerated.all() and self._meter.spent <= until:
            enumerated = pool.enumerated.sum()
            try:
                event = next(helpers)
            except StopIteration as end:
                return end.value if isinstance(end.value, Undecided) else None
            if isinstance(event, Found | Candidate):
                pool.select(event.decisions)
                self._store()
            yield event
            if pool.enumerated.sum() > enumerated and not pool.enumerated.all():
                yield from self._bound_by_enumerated()
        return None

    def _swap(self, effort: float) -> Ints | None:
        """Look for a cover of the working scenarios by local search."""
        pool, goal = self._pool, self._goal
        if not self._node.uses("cover-swaps") or not pool.coverage.bits.sets.any(axis=1).all():
            return None
        enough = goal.k if goal.enough is None else max(goal.enough, self._node.refuted_size + 1)
        with self._meter.billing(self._node.resources.statistics.start("cover-swaps")):
            return pool.swaps.search(pool.coverage, enough, goal.k, effort)

    def _check(self, chosen: Ints) -> Found | None:
        """Return the selection if it serves every scenario. Else work on some that it misses."""
        node, pool, scenarios = self._node, self._pool, self._scenarios
        plan = pool.policies[chosen]
        count = 1 + len(pool.working) // 4
        verified = node.state.verifies_plans
        missed = scenarios.missed(plan, pool.target, count, strict=True, verified=verified)
        if not missed:
            self._core = list(pool.working)
            self._store()
            node.renew_followers()
            return Found(plan)
        pool.extend(missed)
        if not scenarios.complete and not pool.whole and self._checks % _REPLY_EVERY == 0:
            reply = node.oracle.solve(scenarios.group(missed[:1]), node.box, quick(pool.target))
            if isinstance(reply, Found):
                pool.add(reply.decisions)
        return None

    def _return_to_best_plan(self) -> None:
        """At every other check, resume from the best plan, since most better plans are near it."""
        self._checks += 1
        best = self._node.guide()
        if self._checks % 2 == 0 and best is not None and len(best) <= self._goal.k:
            self._pool.select(best)

    def _bound(self, lower: int, witness: tuple[int, ...]) -> Reporting[None]:
        """Report that the enumerated scenarios need this many policies at the pool's target."""
        bound = self._node.bound(self._pool.target, lower - 1, witness)
        if self._node.take_bound(bound):
            yield bound

    def _cover(self) -> Reporting[SetCover | None]:
        """Return the set cover of the enumerated scenarios; None if one of them has no policy.

        The pool is complete for them, so their cover bounds every plan.
        """
        pool = self._pool
        served = pool.served[:, pool.enumerated]
        scenarios = np.array(pool.working)[pool.enumerated]
        unserved = np.flatnonzero(~served.any(axis=0))
        if len(unserved):
            self._scenarios.mark_critical(scenarios[unserved[:1]])
            yield from self._bound(UNLIMITED + 1, ())
            return None
        cover = SetCover(served, self._node.resources)
        self._core = scenarios[cover.core].tolist()
        return cover

    def _bound_by_enumerated(self) -> Reporting[None]:
        cover = yield from self._cover()
        if cover is not None:
            if cover.branch(self._goal.k, MILLISECOND).lower <= self._goal.k:
                cover.relax()
            yield from self._bound(cover.lower, tuple(self._core))

    def _solve_cover(self) -> Reporting[Ints | None]:
        """With a complete pool, find a selection or prove that there is none."""
        node, pool, goal, meter = self._node, self._pool, self._goal, self._meter
        began, version = meter.spent, pool.version
        cover = yield from self._cover()
        witness = tuple(self._core)
        effort = _FIRST_EXACT
        milp_after = _BEFORE_MILP if goal.k > _SPARSE else np.inf
        milp_nodes = 100
        branches = node.uses("cover-branching")
        while cover is not None:
            limit = goal.k
            if goal.enough is not None and effort > _FIRST_EXACT:
                # Refuting the small sizes first costs little, and raises the bound as it goes.
                limit = min(goal.k, max(cover.lower, node.refuted_size + 1))
            chosen = None
            if branches:
                with meter.billing(node.resources.statistics.start("cover-branching")):
                    chosen = cover.branch(limit, effort, parallel=True).chosen
            if chosen is None and cover.lower <= limit and cover.relax() <= limit:
                chosen = self._swap(effort / 4)
                milp_is_due = meter.spent - began > milp_after or not branches
                if chosen is None and milp_is_due and node.uses("cover-milp"):
                    with meter.billing(node.resources.statistics.start("cover-milp")):
                        chosen = cover.by_milp(goal.k, milp_nodes).chosen
                    milp_after = 3 * (meter.spent - began)
                    milp_nodes = min(6 * milp_nodes, MOST_NODES)
            if chosen is not None:
                pool.swaps.start_from(chosen)
                return chosen
            if cover.lower > goal.k:
                self._scenarios.mark_critical(witness)
            yield from self._bound(cover.lower, witness)
            yield None
            if self._is_refuted() or pool.version != version:
                break
            effort = min(2 * effort, _MOST_EXACT)
        return None
