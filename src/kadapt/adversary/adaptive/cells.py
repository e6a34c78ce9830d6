"""With few parameters, cut the set into cells that one policy serves throughout.

A mixture of solutions at a cell's vertices is a solution at the same mixture of those points. So a
policy that serves the vertices serves the cell, and one that misses a vertex yields a facet of its
served region to cut along. Where prices move too, the mixture's cost is quadratic: it is at most
the largest mean of two vertices' solutions at each other's prices.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kadapt.adversary.adaptive.coordinates import Coordinates
from kadapt.adversary.adaptive.evaluation import Evaluation
from kadapt.adversary.adaptive.programs import badly_scaled
from kadapt.adversary.adaptive.response import Response
from kadapt.model.arrays import Floats
from kadapt.model.polytopes import Polytope
from kadapt.model.tolerances import NOISE, Tolerances
from kadapt.runtime.work import Resources

#: With moving prices, every so many cuts halve a cell, so that all cells shrink.
_HALVE_EVERY = 3
#: A vertex takes its prices from this far towards the centre, which breaks ties the right way.
_INWARDS = 1e-5


class Cell(NamedTuple):
    """A part of the set, with the policies that are known to miss all of it."""

    polytope: Polytope
    excluded: frozenset[int] = frozenset()
    depth: int = 0


class Served(NamedTuple):
    """A policy that serves a cell, with its adaptive values at each vertex."""

    policy: int
    values: Floats


class Cut(NamedTuple):
    """A function of (ξ, 1), and the policies that miss all points where it is positive."""

    plane: Floats
    excluded: frozenset[int] = frozenset()

    def parts(self, cell: Cell) -> list[Cell]:
        """Return the parts of a cell, the negative one last."""
        negative, positive = cell.polytope.split(self.plane)
        sides = [(positive, cell.excluded | self.excluded), (negative, cell.excluded)]
        return [Cell(part, excluded, cell.depth + 1) for part, excluded in sides if part]


class Cells:
    """A depth-first search for one target, with the same steps as a `Tree`."""

    def __init__(
        self,
        responses: list[Response],
        place: Coordinates,
        target: float,
        tolerances: Tolerances,
        resources: Resources,
    ) -> None:
        self._responses = responses
        self._place = place
        self._meter = resources.meter
        self._target = target
        self._tolerances = tolerances
        self._evaluation = cache(lambda i: Evaluation(responses[i], target, tolerances, resources))
        self._order = [i for i, response in enumerate(responses) if response.may_reach(target)]
        assert place.polytope is not None
        self._stack = [Cell(place.polytope)]

    @property
    def done(self) -> bool:
        """Whether it is proven that the plan misses no point."""
        return not self._stack

    def step(self, missed: Callable[[Floats], bool]) -> Floats | None:
        """Work on one cell. Return coordinates if they turn up that are indeed `missed`."""
        cell = self._stack.pop()
        advice = self.advise(cell)
        self._meter.count(3, 400 * cell.polytope.vertices.size)
        if isinstance(advice, Cut):
            self._stack += advice.parts(cell)
        elif not isinstance(advice, Served):
            self._stack.append(cell)
            u = self._place.coordinates(advice)
            if not missed(u):
                raise badly_scaled()
            return u
        return None

    def _cut(self, gradient: Floats, u: Floats, height: float, *excluded: int) -> Cut:
        """Return the function that has this gradient, and this height at u."""
        slopes = gradient * self._place.shares
        level = height - gradient @ u - slopes @ self._place.origin
        return Cut(np.append(slopes, level), frozenset(excluded))

    def advise(self, cell: Cell) -> Served | Cut | Floats:
        """Say who serves a cell, or where to cut it, or return a point that no policy serves."""
        corners = self._place.coordinates(cell.polytope.vertices)
        allowed = self._tolerances.rows
        i = self._policy_at(corners.mean(axis=0), cell.excluded)
        if i is None:
            return np.asarray(cell.polytope.vertices.mean(axis=0))
        evaluation = self._evaluation(i)
        solutions = []
        for u in corners:
            found = evaluation.shortfall(u)
            if found.value == np.inf:
                raise badly_scaled()
            if found.value > allowed:
                return self._cut(found.gradient, u, found.value - allowed / 2, i)
            solutions.append(found.y)
        if evaluation.curved:
            return self._advise_on_prices(i, cell, corners)
        return Served(i, self._responses[i].values(np.array(solutions)))

    def _policy_at(self, u: Floats, excluded: frozenset[int]) -> int | None:
        """Return a policy that serves a point: the latest that did, or with moving prices the
        cheapest."""
        best, least = None, self._target
        for i in [i for i in self._order if i not in excluded]:
            evaluation = self._evaluation(i)
            if evaluation.shortfall(u).value > self._tolerances.rows:
                continue
            if not evaluation.curved:
                self._order.insert(0, self._order.pop(self._order.index(i)))
                return i
            cost = evaluation.cost(u, u).value
            if cost <= least:
                best, least = i, cost
        return best

    def _advise_on_prices(self, i: int, cell: Cell, corners: Floats) -> Served | Cut | Floats:
        """As `advise`, for a policy that is feasible all over the cell, where prices move."""
        response = self._responses[i]
        center = corners.mean(axis=0)
        room = self._tolerances.accuracy(self._target)
        found = [self._evaluation(i).cost(u, u + _INWARDS * (center - u)) for u in corners]
        for point, optimum in zip(cell.polytope.vertices, found, strict=True):
            if optimum.value == np.inf:  # It has no least cost, which evaluating it reports.
                return np.asarray(point)

        # `costs[v, w]` is the cost of vertex v's solution at vertex w's prices.
        y = np.array([optimum.y for optimum in found])
        slopes = y @ response.price_slopes + response.cost_slopes
        costs = slopes @ corners.T + (y @ response.prices + response.cost_level)[:, None]
        means = (costs + costs.T) / 2
        if means.max() <= self._target + room:
            return Served(i, response.values(y))
        v = int(costs.diagonal().argmax())
        excess = costs[v, v] - self._target
        if excess > room:
            cut = self._cut(found[v].gradient, corners[v], excess - room / 2)
        else:  # Cut where the prices make two solutions equally good.
            v, w = map(int, np.unravel_index(means.argmax(), means.shape))
            cut = self._cut(slopes[v] - slopes[w], corners[v], costs[v, v] - costs[w, v])
        heights = cell.polytope.vertices @ cut.plane[:-1] + cut.plane[-1]
        if (cell.depth + 1) % _HALVE_EVERY and min(heights.max(), -heights.min()) > room / 4:
            return cut

        # Halve the cell, across the way from its centre to its farthest vertex.
        way = corners[np.square(corners - center).sum(axis=1).argmax()] - center
        if np.abs(way).max() < NOISE:
            raise badly_scaled()
        along = (corners - center) @ way
        return self._cut(way, center, -(along.max() + along.min()) / 2)
