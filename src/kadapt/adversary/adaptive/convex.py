"""The worst case of a plan whose rows move with ξ.

A policy's cost is convex in the right-hand sides, and the least over several is neither convex nor
concave. Climbing finds the points that a plan misses, and `Cells` or a `Tree` prove that there are
no more.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import count, islice

import numpy as np
from cachetools import LRUCache

from kadapt.adversary.adaptive.cells import Cells
from kadapt.adversary.adaptive.certificates import Certificates
from kadapt.adversary.adaptive.climbing import Climbing
from kadapt.adversary.adaptive.coordinates import Coordinates
from kadapt.adversary.adaptive.evaluation import Evaluation
from kadapt.adversary.adaptive.response import Response
from kadapt.adversary.adaptive.tree import Tree
from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.sets import ConvexHull
from kadapt.model.tolerances import RANGE_SHARES
from kadapt.runtime.run import Run
from kadapt.runtime.work import MILLISECOND, Resources

#: The policies and plans that are remembered.
_KEPT = 64
#: Up to so many parameters, cells alone prove. With more, certificates get half of the work.
_FEW_PARAMETERS = 4
#: A proof climbs from its relaxation at its first node, and then after so many.
_CLIMB_EVERY = 40
#: The work of an exact proof before a loose one goes first, and then for each unit of the loose.
_PATIENCE, _EXACT_WORK = 300 * MILLISECOND, 3
#: Each loose proof allows this part of what the last one did, down to so many slacks.
_CLOSER, _NEAREST = 1 / 5, 8
#: A proof reuses the bounds of a lower target, if that differs by less than this part of the range.
_REUSE = 0.15
#: The first upper bounds are tried for a few nodes each, at these multiples of the range of costs.
_FIRST_BOUNDS, _FEW_NODES = (1, 8, 64, 4096), 20


@dataclass
class _Policy:
    response: Response
    climbers: dict[bool, Certificates] = field(default_factory=dict)
    prover: Certificates | None = None
    evaluation: Evaluation | None = None


@dataclass
class _Plan:
    """The policies that are feasible somewhere, and what is known of their worst case.

    Attributes:
        point: The worst point that is known. Its coordinates are `u`, and its cost is `least`.
        most: A proven upper bound. None if the cost is not even known to be finite.
        climbed: The `u` from which the cost was last climbed.
        search: The proof that is under way.
        lead: The work that the exact proof may do before a loose one has a turn.
    """

    decisions: Floats
    policies: list[_Policy]
    point: Floats
    least: float = -np.inf
    most: float | None = None
    u: Floats | None = None
    climbed: Floats | None = None
    search: Iterator[None] | None = None
    lead: float = 0.0

    @property
    def known(self) -> Worst:
        return Worst(np.inf if self.most is None else self.most, self.point, least=self.least)


class ConvexAdversary:
    """`costs(decisions, points)` has the last word on every point that is returned."""

    def __init__(
        self, form: Form, run: Run, resources: Resources, costs: Callable[[Floats, Floats], Floats]
    ) -> None:
        self._form = form
        self._resources = resources
        self._costs = costs
        self._place = place = Coordinates(form.uncertainty, run)
        self._climbing = Climbing(place, resources.meter, run.seed)
        self._first = place.space.maximize(np.ones(len(place.center)))[1]
        self._policies = LRUCache[bytes, _Policy](_KEPT)
        self._plans = LRUCache[bytes, _Plan](_KEPT)
        priced = np.append(form.adaptive, False)[form.terms.column].any()
        shape = form.uncertainty
        self._corners = shape.points if isinstance(shape, ConvexHull) and not priced else None

    def _plan(self, decisions: Floats) -> _Plan:
        decisions = np.unique(decisions, axis=0)
        key = decisions.tobytes()
        if key not in self._plans:
            self._plans[key] = self._new_plan(decisions)
        return self._plans[key]

    def _new_plan(self, decisions: Floats) -> _Plan:
        plan = _Plan(decisions, [], self._place.point(self._first))
        if self._corners is not None and len(decisions) == 1:  # A vertex is worst.
            costs = self._costs(decisions, self._corners)[0]
            plan.point = self._corners[costs.argmax()]
            plan.least = float(costs.max())
            plan.most = plan.least if plan.least < np.inf else None
            return plan
        plan.policies = [p for p in map(self._policy, decisions) if p.response.cheapest is not None]
        self._note(plan, [self._first])
        return plan

    def _policy(self, decision: Floats) -> _Policy:
        key = decision.tobytes()
        if key not in self._policies:
            self._resources.meter.count(250)
            solver = self._resources.open_solver()
            self._policies[key] = _Policy(Response(self._form, decision, self._place, solver))
        return self._policies[key]

    def cells(self, decisions: Floats, target: float) -> Cells:
        """Return the search of a set that has few vertices."""
        responses = [self._policy(z).response for z in decisions]
        return Cells(responses, self._place, target, self._form.tolerances, self._resources)

    def climbed(self, decisions: Floats, point: Floats) -> Floats:
        """Return the worst point that climbing reaches from one of a set that has few vertices."""
        plan = self._plan(decisions)
        u = self._place.coordinates(point)
        self._note(plan, [u])
        self._ascend(plan, [u])
        return plan.point

    def _note(self, plan: _Plan, found: list[Floats]) -> Floats:
        """Return the plan's costs at some coordinates, and keep the worst."""
        points = np.array([self._place.point(u) for u in found])
        costs = self._costs(plan.decisions, points).min(axis=0)
        worst = int(costs.argmax())
        if costs[worst] > plan.least:
            plan.least = float(costs[worst])
            plan.point = points[worst]
            plan.u = found[worst]
        return costs

    def _climb(self, plan: _Plan, target: float, starts: list[Floats]) -> list[Floats]:
        """Return the coordinates that climbs reach and the plan misses, the deepest first."""
        priced = bool(target < np.inf)
        climbers = []
        for policy in plan.policies:
            if priced not in policy.climbers:
                policy.climbers[priced] = self._certificates(policy, target)
            climbers.append(policy.climbers[priced])
        peaks = self._climbing.peaks(climbers, target, starts) if climbers else []
        if not peaks:
            return []
        costs = self._note(plan, peaks)
        missed = [u for u, cost in zip(peaks, costs, strict=True) if _misses(cost, target)]
        if missed:
            self._climbing.remember(missed[0])
        return missed

    def _certificates(self, policy: _Policy, target: float) -> Certificates:
        return Certificates(policy.response, target, self._place.box, self._resources)

    def missed_points(self, decisions: Floats, target: float) -> list[Floats]:
        """See `HeuristicSeparator.missed_points`."""
        plan = self._plan(decisions)
        if plan.most is not None and plan.most <= target:
            return []
        missed = self._climb(plan, target, self._climbing.starts()) if plan.policies else []
        if len(plan.policies) > 1 and _misses(plan.least, target):
            self._raise_cost(plan)
        points = [self._place.point(u) for u in missed[:1]]
        if _misses(plan.least, target):
            points.append(plan.point)
        return points

    def estimate(self, decisions: Floats) -> Worst:
        """See `HeuristicSeparator.estimate`."""
        plan = self._plan(decisions)
        self._ascend(plan, [plan.u, *self._climbing.starts()])  # type: ignore[list-item]
        return Worst(plan.least, plan.point)

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        """See `Separator.unserved`. It works towards the worst case, which is wanted next."""
        missed = self.missed_points(decisions, target)
        if missed:
            return missed[0]
        for worst in self.upper_bounds(decisions):
            if _misses(worst.reached, target):
                return worst.point
            if not _misses(worst.cost, target):
                break
        return None

    def _exact_target(self, plan: _Plan) -> float:
        return plan.least + self._form.tolerances.margin(plan.least)

    def _proven(self, plan: _Plan) -> bool:
        """Whether the worst known point is proven to be the worst case, within the margin."""
        if plan.least == np.inf:
            return True
        return plan.most is not None and plan.most <= self._exact_target(plan)

    def _ascend(self, plan: _Plan, starts: list[Floats]) -> None:
        """Raise `least` while climbing finds a worse point."""
        while starts and not self._proven(plan):
            self._raise_cost(plan)
            starts = self._climb(plan, self._exact_target(plan), starts)[:2]

    def _raise_cost(self, plan: _Plan) -> None:
        """Move the worst point to where the cost is highest nearby. Shortfalls alone only creep
        towards such a point, since they weigh the policies unevenly."""
        if plan.u is None or plan.u is plan.climbed or plan.least == np.inf:
            return
        tolerances = self._form.tolerances
        policies = []
        for p in plan.policies:
            p.evaluation = p.evaluation or Evaluation(
                p.response, np.inf, tolerances, self._resources
            )
            policies.append(p.evaluation)
        enough = tolerances.accuracy(plan.least) / 4
        passed = self._climbing.costlier(policies, plan.u, tolerances.rows / 2, enough)
        if passed:
            self._note(plan, passed)
        plan.climbed = plan.u

    def upper_bounds(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        """See `Separator.upper_bounds`."""
        plan = self._plan(decisions)
        plan.lead = _PATIENCE if exactly else -np.inf
        plan.search = plan.search or self._narrow(plan)
        if not self._proven(plan) and plan.most is not None:
            yield plan.known
        while not self._proven(plan):
            next(plan.search, None)
            if not self._proven(plan):
                yield plan.known
        plan.search = None
        yield Worst(plan.least, plan.point)

    def _narrow(self, plan: _Plan) -> Iterator[None]:
        """Close in on the worst case from both sides. Pauses after each step.

        The exact proof aims just above the worst known point. It takes turns with loose proofs,
        which give an upper bound sooner. If either finds a worse point, both start again.
        """
        meter = self._resources.meter
        self._ascend(plan, [plan.u, *self._climbing.starts()])  # type: ignore[list-item]
        while not self._proven(plan):
            yield None
            aim = self._exact_target(plan)
            proofs = [self._proof(plan, aim), self._loose_proofs(plan, aim)]
            while plan.least <= aim and not self._proven(plan):
                before = meter.spent
                loose = int(plan.lead < 0 and len(proofs) > 1)
                if not next(proofs[loose], False):
                    del proofs[loose]
                plan.lead += (meter.spent - before) * (_EXACT_WORK if loose else -1)
                yield None
            self._ascend(plan, [plan.u])  # type: ignore[list-item]

    def _loose_proofs(self, plan: _Plan, aim: float) -> Iterator[bool]:
        """Prove any upper bound, as far up as it takes to be quick, and then ever closer ones."""
        least = plan.least
        slack = self._form.tolerances.slack(least)
        lowest = min(policy.response.cheapest.cost for policy in plan.policies)  # type: ignore[union-attr]
        spread = max(least - lowest, _NEAREST * slack)
        for factor in _FIRST_BOUNDS:
            if plan.most is None:
                yield from islice(self._proof(plan, least + factor * spread, aim), _FEW_NODES)
        while plan.least <= aim:
            room = spread if plan.most is None else _CLOSER * (plan.most - least)
            if room < _NEAREST * slack:
                return
            yield from self._proof(plan, least + room, aim)

    def _provers(self, plan: _Plan, target: float, lowest: float) -> list[Certificates]:
        """Return certificates for a target, from those of the `lowest` target that will do."""
        useful = [policy for policy in plan.policies if policy.response.may_reach(target)]
        for policy in useful or plan.policies:
            old = policy.prover
            if old is None or not lowest - _REUSE * old.cost_range <= old.target <= lowest:
                policy.prover = self._certificates(policy, lowest)
        return [policy.prover for policy in useful or plan.policies if policy.prover]

    def _proof(self, plan: _Plan, target: float, lowest: float | None = None) -> Iterator[bool]:
        """Lower `most` to the target, or raise `least` above it. Pauses after each step."""
        meter = self._resources.meter
        few_vertices = self._place.polytope is not None
        ways = [self._by_cells(plan, target)] if few_vertices else []
        if not few_vertices or len(self._first) > _FEW_PARAMETERS:
            ways.append(self._by_certificates(plan, target, target if lowest is None else lowest))
        spent = np.zeros(len(ways))
        while not _misses(plan.least, target):
            i = int(spent.argmin())  # The ways get equal work.
            before = meter.spent
            if next(ways[i]):
                plan.most = target if plan.most is None else min(plan.most, target)
                return
            spent[i] += meter.spent - before
            yield True

    def _step(self, plan: _Plan, target: float, search: Tree | Cells) -> bool:
        """Advance a search, and return whether it has its proof."""
        u = search.step(lambda u: _misses(self._note(plan, [u])[0], target))
        if u is not None:
            self._climb(plan, target, [u])
            self._climbing.remember(plan.u)  # type: ignore[arg-type]
        return search.done

    def _by_cells(self, plan: _Plan, target: float) -> Iterator[bool]:
        cells = self.cells(plan.decisions, target)
        self._resources.paths.add("cells")
        while True:
            yield self._step(plan, target, cells)

    def _by_certificates(self, plan: _Plan, target: float, lowest: float) -> Iterator[bool]:
        tolerances = self._form.tolerances
        provers = self._provers(plan, target, lowest)
        # A shortfall counts as none if, at the widest range, it is within every tolerance.
        rows, cost = np.max([(c.row_range, c.cost_range + target - c.target) for c in provers], 0)
        enough = 1 / max(rows / (5 * tolerances.rows), cost / tolerances.accuracy(target), 1.0)
        blocks = [prover.block(target) for prover in provers]
        tree = Tree(blocks, self._place, self._resources, float(np.clip(enough, *RANGE_SHARES)))
        self._resources.paths.add("certificates")
        for steps in count():
            done = self._step(plan, target, tree)
            if not done and steps % _CLIMB_EVERY == 0:
                self._climb(plan, target, [tree.latest])
            yield done


def _misses(cost: float, target: float) -> bool:
    return bool(cost > target or cost == np.inf)
