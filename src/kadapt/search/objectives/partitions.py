"""The least mean in any box, by trying the ways to divide the scenarios among k policies.

It needs nothing but weighted groups, and so decides every small table. A scenario that has no
policy yet is left one of its own, which gives a bound.
"""

from collections.abc import Callable, Generator

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.oracles.questions import WeightedGroup
from kadapt.oracles.verdicts import (
    Found,
    Refuted,
    Unbounded,
    Undecided,
    Verdict,
    failure_in,
    proof_in,
)
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import QUICK, Kind
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import News, Search

#: A program gets this many times the nodes of its last try, so that the tries before waste little.
_MORE_NODES = 12
Shares = tuple[tuple[int, ...], ...]


def weighted(sample: Scored, shares: Shares) -> WeightedGroup:
    """Return the group in which each share has its policy."""
    scenarios = [s for share in shares for s in share]
    owner = [i for i, share in enumerate(shares) for _ in share]
    group = sample.group(scenarios, owner)
    return WeightedGroup(group.points, sample.weights[scenarios], group.owner, group.numbers)


def settle(
    kind: Kind,
    group: WeightedGroup,
    box: Floats,
    cutoff: Callable[[], float],
    react: Callable[[Verdict], Generator[News, None, object]] | None = None,
) -> Generator[News, None, Verdict]:
    """Serve a group with rising limits on nodes, and `react` to each answer."""
    nodes = QUICK + 1
    while True:
        (verdict,) = yield from kind.serve_all([group], box, cutoff(), -np.inf, nodes)
        if react:
            yield from react(verdict)
        if isinstance(verdict, Refuted) or failure_in(verdict):
            return verdict
        floor = verdict.bound.target
        if isinstance(verdict, Found) and verdict.loss <= floor + kind.tolerances.precision(floor):
            return verdict
        nodes = min(nodes * _MORE_NODES, 2**31 - 1)
        yield None


def outright(
    kind: Kind,
    sample: Scored,
    box: Floats,
    shares: Shares,
    best: Incumbent,
    polish: Callable[[Floats], Generator[News, None, object]] | None = None,
) -> Search:
    """Improve `best` with one program, in which these shares hold every plan of its size."""

    def react(verdict: Verdict) -> Generator[News, None, None]:
        if isinstance(doubt := failure_in(verdict), Unbounded):
            raise InputError(doubt)
        if isinstance(verdict, Found):
            best.offer(verdict.decisions)
        yield Refuted(proof_in(verdict).target, best.k)
        if polish and isinstance(verdict, Found):
            yield from polish(verdict.decisions[0])

    verdict = yield from settle(kind, weighted(sample, shares), box, lambda: best.target, react)
    floor = Refuted(proof_in(verdict).target, best.k)
    return Undecided(doubt, floor) if (doubt := failure_in(verdict)) else floor


class Partitions:
    """Improves `best` by a depth-first search, and yields bounds on the box."""

    def __init__(self, kind: Kind, sample: Scored, box: Floats, best: Incumbent) -> None:
        self._kind, self._sample, self._box, self._best = kind, sample, box, best
        self._staged = bool(kind.open_first_stage(box).any())
        self._known: dict[tuple[int, ...], Verdict] = {}
        self._doubt: str | None = None

    def search(self, floor: Floats) -> Search:
        """`floor` bounds each scenario's cost in the box."""
        best, weights = self._best, self._sample.weights
        floor = np.where(weights > 0, floor, 0.0) * weights
        order = self._order()
        stack: list[tuple[float, Shares]] = [(-np.inf, ())]
        closed = np.inf
        while stack:
            yield Refuted(min(closed, *(bound for bound, _ in stack)), best.k)
            bound, shares = stack.pop()
            rest = order[sum(map(len, shares)) :]
            if bound < best.target and shares:
                own = yield from self._bound(shares, rest, float(floor[rest].sum()))
                bound = max(bound, own)
            if self._doubt:
                return Undecided(self._doubt)
            if bound >= best.target or not rest:
                closed = min(closed, bound)
                continue
            for i in range(len(shares)):
                stack.append((bound, (*shares[:i], (*shares[i], rest[0]), *shares[i + 1 :])))
            if len(shares) < best.k:
                stack.append((bound, (*shares, (rest[0],))))
        return Refuted(closed, best.k)

    def _order(self) -> list[int]:
        """Heavy scenarios that are far from those before raise the bound soonest."""
        points = np.array([*map(self._kind.parameters, self._sample.points)], dtype=float)
        points = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
        weights, order = self._sample.weights + 1e-9, list[int]()
        distance = (points**2).sum(axis=1) + 1.0
        for _ in weights:
            order.append(s := int((distance * weights).argmax()))
            distance = np.minimum(distance, ((points - points[s]) ** 2).sum(axis=1))
            distance[s] = -1.0
        return order

    def _bound(self, shares: Shares, rest: list[int], floor: float) -> Generator[News, None, float]:
        """Bound the plans in which each share has one policy, and offer the best if that is all."""
        kind, best, box, verdicts = self._kind, self._best, self._box, []
        if self._staged:
            group, floor = weighted(self._sample, (*shares, *((s,) for s in rest))), 0.0
            verdicts.append((yield from settle(kind, group, box, lambda: best.target)))
        for share in () if self._staged else shares:
            if share not in self._known:
                group = weighted(self._sample, (share,))
                self._known[share] = yield from settle(kind, group, box, lambda: np.inf)
            verdicts.append(self._known[share])
        found = [verdict.decisions for verdict in verdicts if isinstance(verdict, Found)]
        if len(found) == len(verdicts) and not rest:
            best.offer(np.vstack(found))
        for doubt in map(failure_in, verdicts):
            if isinstance(doubt, Unbounded) and not rest:
                raise InputError(doubt)
            self._doubt = self._doubt or (None if isinstance(doubt, Unbounded) else doubt)
        floors = [proof_in(verdict).target for verdict in verdicts]
        return np.inf if np.inf in floors else floor + sum(floors)
