"""Column-and-constraint generation on a set where each proof of a worst case is a long search.

The best plan that heuristic separation cannot fault is the *unverified incumbent*, and the next
master must beat it. Only one that no master beats has its worst case proven. Bounds are always
valid, since they rest on points of the set, and a plan is reported only at a proven upper bound.

It seeks a single policy if the goal's k is 1, and otherwise a plan of any size.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Refuted, Undecided, Verdict, failure_in, proof_in
from kadapt.runtime.work import Steps
from kadapt.search.core.events import Reporting, Search
from kadapt.search.core.nodes import Node
from kadapt.search.core.scenarios import distinct, serves
from kadapt.search.core.steps import quick, solve_patiently

#: The search does this much other work for each unit that it spends on early upper bounds.
_BETWEEN_OFFERS = 5
#: Where each point gets a policy of its own, a first stage may creep on through many points while
#: the bound rests. So an exact master follows whenever the points have doubled, from this many on.
_POINTS_FOR_BOUND = 4
_STALLED = "The search stalls within rounding. Rescale the model, or loosen the tolerance."


def search(node: Node) -> Search:
    """Yield the plans that meet the goal, and bounds, until there is no better plan."""
    return _Generation(node).search()


class _Generation:
    def __init__(self, node: Node) -> None:
        separator = node.oracle.separator
        assert separator is not None and separator.heuristic is not None
        self._node = node
        self._oracle = node.oracle
        self._separator = separator
        self._heuristic = separator.heuristic
        self._scenarios = node.scenarios
        self._goal = node.goal
        self._tolerances = node.oracle.tolerances
        self._single = node.goal.k == 1
        self._in_master = node.scenarios.critical[:1]
        self._latest_plan = node.box[:0]
        self._next_offer = 0.0
        grows_policies = node.oracle.policies_differ and not self._single
        self._exact_master_at = _POINTS_FOR_BOUND if grows_policies else np.inf

    def search(self) -> Search:
        node, goal = self._node, self._goal
        unverified: Found | None = None
        rough = True  # Rough masters find the first plan, and most of the points that matter.

        def progress() -> object:
            return len(self._in_master), goal.target, unverified and unverified.loss, rough

        while True:
            before = progress()
            if len(self._in_master) >= self._exact_master_at:
                rough = False
                self._exact_master_at = 2 * len(self._in_master)
            cutoff = self._cutoff(unverified)
            master = yield from self._solve_master(cutoff, rough)
            bound = node.bound_from(proof_in(master))
            if bound.reaches(goal.target, goal.k):
                self._scenarios.mark_critical(self._in_master)
                return bound
            yield bound
            if isinstance(master, Found):
                better = yield from self._polish(master, cutoff)
                if better:
                    unverified, rough = better, False
                    yield from self._offer_early(unverified)
            elif rough:
                rough = False
            elif unverified:
                yield from self._verify(unverified)
                unverified = None
            else:
                return bound if isinstance(master, Refuted) else Undecided(master.reason)
            if progress() == before:
                return Undecided(failure_in(master) or _STALLED)

    def _cutoff(self, unverified: Found | None) -> float:
        if unverified is None:
            return self._goal.target
        # A bound this near closes the gap even if the plan turns out to be a little worse.
        near = unverified.loss - 1.5 * self._tolerances.margin(unverified.loss)
        return min(self._goal.target, near)

    def _solve_master(self, cutoff: float, rough: bool) -> Steps[Verdict]:
        box = self._node.box
        if rough:
            return self._oracle.solve(self._group(box), box, quick(cutoff, np.inf))
        return (yield from solve_patiently(self._oracle, self._group(box), box, cutoff))

    def _group(self, box: Floats) -> Group:
        if self._single:
            return self._scenarios.group(self._in_master)
        # At a fixed first stage the scenarios are independent, and the latest is the hardest.
        is_open = self._oracle.open_first_stage(box).any()
        chosen = self._in_master if is_open else self._in_master[-1:]
        return self._scenarios.joint_group([[scenario] for scenario in chosen])

    def _polish(self, master: Found, cutoff: float) -> Steps[Found | None]:
        """Keep the master's integers, and add points until none is found that the plan misses."""
        oracle = self._oracle
        held = oracle.integer if self._single else oracle.integer & oracle.first
        box = np.where(held, master.decisions[0], self._node.box)
        while True:
            level = min(master.loss + self._tolerances.margin(master.loss), cutoff)
            plan = self._with_earlier_policies(master.decisions)
            size = len(self._in_master)
            while len(self._in_master) == size and (points := self._missed_points(plan, level)):
                # The first point is missed by far, and the last is the costliest. Either sort alone
                # may move the master by ever smaller steps, so they alternate.
                point = points[0] if self._single or size % 2 == 0 else points[-1]
                larger = yield from self._answer(plan, point, level)
                if larger is None:
                    return None
                self._latest_plan = plan = larger
            if len(self._in_master) == size:
                return Found(
                    plan, max(master.loss, float(self._scenarios.least_losses(plan).max()))
                )
            if len(self._in_master) >= self._exact_master_at:
                return None
            verdict = yield from solve_patiently(oracle, self._group(box), box, cutoff)
            if not isinstance(verdict, Found):
                return None
            master = verdict

    def _missed_points(self, plan: Floats, level: float) -> list[Floats]:
        points = self._heuristic.missed_points(plan, level)
        if points:
            return points
        # Other searches may know a missed point that the heuristic does not reach.
        losses = self._scenarios.least_losses(plan)
        losses[self._in_master] = -np.inf  # The master has judged these, whatever the rounding.
        return [] if serves(losses.max(), level) else [self._scenarios.points[losses.argmax()]]

    def _with_earlier_policies(self, plan: Floats) -> Floats:
        """Add the latest plan's policies, if they have the same first stage."""
        if self._single:
            return plan
        same = (self._latest_plan == plan[0])[:, self._oracle.first].all(axis=1)
        return distinct(np.vstack([self._latest_plan[same], plan]))

    def _answer(self, plan: Floats, point: Floats, level: float) -> Steps[Floats | None]:
        """Give a missed point its own policy, or else give it to the master.

        Returns the plan as it then is, or None if the master has that point already.
        """
        oracle, scenarios = self._oracle, self._scenarios
        if not self._single and oracle.policies_differ:
            box = oracle.fixed_at(plan[0])
            verdict = yield from solve_patiently(oracle, Group.of(point[None]), box, level)
            if isinstance(verdict, Found):
                larger = distinct(np.vstack([plan, verdict.decisions]))
                if len(larger) > len(plan):
                    return larger
        if (scenarios.points[self._in_master] == point).all(axis=1).any():
            return None
        self._in_master = [*self._in_master, scenarios.add(point)]
        scenarios.mark_critical(self._in_master[-1:])
        return plan

    def _offer_early(self, unverified: Found) -> Reporting[None]:
        """Now and then prove a loose upper bound on a plan, so that a stopped run has a plan."""
        meter, goal = self._node.meter, self._goal
        before = meter.spent
        if before < self._next_offer and goal.target < np.inf:
            return
        for worst in self._separator.upper_bounds(unverified.decisions, exactly=False):
            if worst.cost < np.inf or worst.reached > goal.target:
                break
        self._next_offer = meter.spent + _BETWEEN_OFFERS * (meter.spent - before)
        if serves(worst.cost, goal.target):
            yield Found(unverified.decisions, worst=worst)

    def _verify(self, unverified: Found) -> Reporting[None]:
        """Report the plan at its worst case, unless a point turns up that needs another master."""
        goal = self._goal
        plan: Floats | None = unverified.decisions
        master_size = len(self._in_master)
        plan_size = 0
        while plan is not None and len(plan) > plan_size and len(self._in_master) == master_size:
            level = min(unverified.loss + self._tolerances.tie(unverified.loss), goal.target)
            plan_size = len(plan)
            for worst in self._separator.upper_bounds(plan):
                yield Found(plan, worst=worst) if serves(worst.cost, goal.target) else None
                if not serves(worst.reached, level):
                    plan = yield from self._answer(plan, worst.point, level)
                    break
