"""The first stage with the least mean: branch-and-bound on Benders cuts.

The cuts come from each scenario's LP relaxation, so they hold for any number of policies. A box
without an open integer goes to a search of its own, which is resumed while its bound is the least.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from heapq import heappop, heappush

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Refuted, Undecided, proof_in
from kadapt.runtime.work import Resources, Steps
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.objectives.boxes import digits
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import Search

#: The scenarios' cuts are summed into at most this many, which keeps the master small.
_BUNDLES = 50
#: Cuts at fractional first stages end once they cannot raise the bound by this part of it, or after
#: so many rounds. Each round goes this part of the way to the master's choice.
_TAILING, _ROUNDS, _STEP = 1e-3, 80, 0.4
#: With up to so many binary digits, cutting at every first stage takes fewer rounds.
_FEW_DIGITS = 3
#: At a whole first stage, cuts are made this part of the way to the best fractional one.
_INWARD = 0.02
#: Good first stages are tried for a plan, with up to this part of the work.
_VISITS = 0.2
#: A cut is added if it is violated by this part of its size.
_VIOLATED = 1e-7
_WHOLE = 1e-6
#: A slope this small beside the largest of its cut is folded into the level.
_NEGLIGIBLE = 1e-9
#: The scenarios that are cut between two pauses.
_BATCH = 64
Leaf = Callable[[Floats], Search]


class Master:
    """An LP over the first stage and each bundle's cost, whose value bounds the mean.

    Attributes:
        best: The least mean of the relaxations at any first stage that was cut, and its decision.
    """

    def __init__(self, kind: Kind, sample: Scored, resources: Resources, floor: Floats) -> None:
        """`floor` bounds each scenario's cost."""
        self._kind, self._sample, self.meter = kind, sample, resources.meter
        self._first, self._ends = np.flatnonzero(kind.first), kind.box[:, kind.first]
        weights, size = sample.weights, len(self._first)
        self._bundle = np.arange(len(weights)) % _BUNDLES
        self._mass = np.bincount(self._bundle, weights)
        self._parts = np.divide(
            weights, self._mass[self._bundle], where=weights > 0, out=0 * weights
        )
        least = np.bincount(self._bundle, self._parts * np.where(weights > 0, floor, 0.0))
        # Each cost is counted from its bound, which keeps the numbers small.
        self._base = np.where(np.isfinite(least), least, 0.0)
        self._lower = np.where(np.isfinite(least), 0.0, -np.inf)
        self._scale, width = float(self._mass.max()), size + len(least)
        cost, none = np.append(np.zeros(size), self._mass / self._scale), np.zeros(0)
        lp = Program(cost, sparse.csr_array((0, width)), none, none, *self._bounds(kind.box))
        self._solver, self._rows = resources.open_solver(lp), 0
        self._solver.on_failure = lambda _: None  # Only `relax` is used, whose bound is a proof.
        self._cut_at: set[bytes] = set()
        self.best: tuple[float, Floats | None] = np.inf, None

    def _bounds(self, box: Floats) -> tuple[Floats, Floats]:
        low, high = box[:, self._first]
        return np.append(low, self._lower), np.append(high, np.full(len(self._lower), np.inf))

    def solve(self, box: Floats) -> tuple[float, Floats, Floats]:
        """Return a bound on the box, a decision with the best first stage, and its costs."""
        self._solver.set_bounds(*self._bounds(box))
        found, size = self._solver.relax(), len(self._first)
        self.meter.warm_lp(found.iterations, (self._rows + 1) * (size + 1))
        if found.status == "limit":
            raise Stopped
        decision = np.clip(0.0, *box)
        if found.x is None:
            return (
                np.inf if found.status == "infeasible" else -np.inf,
                decision,
                self._lower - np.inf,
            )
        decision[self._first] = np.clip(found.x[:size], *box[:, self._first])
        bound = self._scale * found.bound + float(self._mass @ self._base)
        return bound - self._kind.tolerances.precision(bound), decision, found.x[size:]

    def cut(self, decision: Floats, choice: Floats, costs: Floats) -> Steps[bool]:
        """Add those cuts at a first stage that the master's choice violates, if there are any."""
        x, points = decision[self._first], self._sample.points
        if (key := np.append(x, costs).tobytes()) in self._cut_at:
            return False
        self._cut_at.add(key)
        box, count = self._kind.fixed_at(decision), len(self._mass)
        sums, walls = np.zeros((count, len(x) + 1)), []
        for start in range(0, len(points), _BATCH):
            for s, cut in enumerate(self._kind.cuts(points[start : start + _BATCH], box), start):
                if cut is not None and not cut.is_optimality:
                    walls.append(np.append(cut.slopes, cut.level) / max(1e-9, *np.abs(cut.slopes)))
                if self._parts[s] > 0 and cut is not None and cut.is_optimality:
                    sums[self._bundle[s]] += self._parts[s] * np.append(cut.slopes, cut.level)
                elif self._parts[s] > 0:
                    sums[self._bundle[s], -1] = -np.inf
            yield None
        sums[:, -1] -= self._base
        mean = float(self._mass @ (sums @ np.append(x, 1.0) + self._base))
        if not walls and -np.inf < mean < self.best[0]:
            self.best = mean, decision
        values = sums @ np.append(choice[self._first], 1.0)
        new = np.flatnonzero(values - _VIOLATED * (1 + np.abs(values + self._base)) > costs)
        rows = np.vstack([sums[new], *np.unique(walls, axis=0)])
        if len(rows):
            self._add(
                rows,
                np.eye(count + 1)[
                    np.append(new, [count] * (len(rows) - len(new))).astype(int), :-1
                ],
            )
        return bool(len(rows))

    def _add(self, cuts: Floats, bundles: Floats) -> None:
        """Add `slopes @ x + level <= bundle`, or at most 0 for a cut without one."""
        slopes, level = cuts[:, :-1], cuts[:, -1]
        sizes = np.abs(slopes)
        tiny = sizes <= _NEGLIGIBLE * np.maximum(sizes.max(axis=1, keepdims=True), 1.0)
        tiny &= np.isfinite(self._ends).all(axis=0)
        ends = np.where(tiny, np.where(slopes > 0, *self._ends), 0.0)
        matrix = np.hstack([np.where(tiny, 0.0, slopes), -bundles])
        high = -level - (slopes * ends).sum(axis=1)
        self._solver.add_rows(matrix, np.full(len(high), -np.inf), high)
        self._rows += len(high)


@dataclass(order=True)
class _Node:
    """Of equal bounds the newest goes first."""

    bound: float
    age: int
    box: Floats = field(compare=False)
    search: Search | None = field(default=None, compare=False)


class FirstStages:
    """Improves `best`, and yields bounds on the whole problem."""

    def __init__(
        self, kind: Kind, master: Master, best: Incumbent, leaf: Leaf, visit: Leaf
    ) -> None:
        """`leaf` decides a box without open integers. `visit` only looks for plans in one."""
        self._kind, self._master, self._best = kind, master, best
        self._leaf, self._visit, self._meter = leaf, visit, master.meter
        self._promise, self._waiting, self._visited = (np.inf, kind.box), False, 0.0
        self._nodes, self._count = [_Node(-np.inf, 0, kind.box)], 0

    def _push(self, bound: float, box: Floats, search: Search | None = None) -> None:
        self._count += 1
        heappush(self._nodes, _Node(bound, -self._count, box, search))

    def search(self) -> Search:
        """Work on the box with the least bound until none is below the target."""
        best, nodes, closed, reason = self._best, self._nodes, np.inf, None
        yield from self.root()
        try:
            while nodes and nodes[0].bound < best.target:
                yield Refuted(min(closed, nodes[0].bound), best.k)
                node = heappop(nodes)
                if node.search is None:
                    yield from self._split(node)
                    continue
                try:
                    news = next(node.search)
                    bound = news.target if isinstance(news, Refuted) else -np.inf
                    self._push(max(bound, node.bound), node.box, node.search)
                except StopIteration as end:
                    closed = min(closed, max(node.bound, proof_in(end.value).target))
                    reason = reason or getattr(end.value, "reason", None)
        finally:
            for node in nodes:
                if node.search:
                    node.search.close()
        floor = Refuted(min([closed, *(node.bound for node in nodes)]), best.k)
        return floor if floor.target >= best.target else Undecided(reason, floor)

    def root(self) -> Search:
        """Cut at fractional first stages, and then round the best of them for a plan.

        The master's own choice jumps between extremes, so cuts are made on the way there from the
        best so far.
        """
        kind, master, best, step = self._kind, self._master, self._best, _STEP
        few = digits(kind, kind.box, kind.first) <= _FEW_DIGITS
        for _ in range(1 if few else _ROUNDS):
            bound, decision, costs = master.solve(kind.box)
            if bound == np.inf:
                return Refuted(bound)
            yield Refuted(min(bound, best.target), best.k)
            value, centre = master.best
            if bound >= best.target or value - bound <= _TAILING * abs(bound) < np.inf:
                break
            if centre is None and best.decisions is not None:
                centre = best.decisions[0]
            point = decision if centre is None else centre + step * (decision - centre)
            useful = yield from master.cut(point, decision, costs)
            if not useful and (step == 1 or centre is None):
                break
            step = _STEP if useful else 1.0
        decision = decision if master.best[1] is None else master.best[1]
        yield from self._try(np.where(kind.integer, np.round(decision), decision))
        return Undecided()

    def _try(self, decision: Floats) -> Steps[None]:
        """Visit the most promising first stage so far, while visits take little of the work."""
        box, meter = self._kind.fixed_at(decision), self._meter
        if self._kind.may_hold(box) and (bound := self._master.solve(box)[0]) < self._promise[0]:
            self._promise, self._waiting = (bound, box), True
        if self._waiting and self._visited <= _VISITS * meter.spent:
            before, self._waiting = meter.spent, False
            for _ in self._visit(self._promise[1]):
                yield None
            self._visited += meter.spent - before

    def _split(self, node: _Node) -> Steps[None]:
        kind, box = self._kind, node.box
        if not kind.may_hold(box):
            return
        bound, decision, costs = self._master.solve(box)
        open_ = np.flatnonzero(kind.open_first_stage(box) & kind.integer)
        distance = np.abs(decision - decision.round())[open_]
        if (bound := max(bound, node.bound)) >= self._best.target:
            self._push(bound, box)
        elif distance.max(initial=0.0) > _WHOLE:
            j, below, above = open_[distance.argmax()], box.copy(), box.copy()
            below[1, j], above[0, j] = np.floor(decision[j]), np.ceil(decision[j])
            self._push(bound, below)
            self._push(bound, above)
        else:
            decision = np.where(kind.integer, decision.round(), decision) + 0.0
            # Of the many cuts that are tight there, this picks one that is high elsewhere too.
            centre = self._master.best[1]
            near = decision if centre is None else decision + _INWARD * (centre - decision)
            if (yield from self._master.cut(near, decision, costs)):
                self._push(bound, box)
                yield from self._try(decision)
                return
            box = box.copy()
            for j in open_:  # Set aside all that differs from this first stage.
                for side, step in ((1, -1), (0, 1)):
                    part = box.copy()
                    part[side, j] = decision[j] + step
                    if part[0, j] <= part[1, j]:
                        self._push(bound, part)
                box[:, j] = decision[j]
            self._push(bound, box, self._leaf(box))
