"""How far one policy is from serving a point, and what it costs there, with their gradients."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from scipy import sparse

from kadapt.adversary.adaptive.response import Response
from kadapt.backends import Program, Solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.model.tolerances import RANGE_SHARES, Tolerances
from kadapt.runtime.work import Resources

#: The points whose solutions are remembered.
_KEPT = 5000


class Optimum(NamedTuple):
    """A least value, its gradient in u, and the solution; infinite if there is none."""

    value: float
    gradient: Floats
    y: Floats


class Evaluation:
    """The LPs run over (u, t, y). The *shortfall* t is the violation of the rows that move,
    and of the target if prices do not move, in units that make `tolerances.rows` acceptable."""

    def __init__(
        self, response: Response, target: float, tolerances: Tolerances, resources: Resources
    ) -> None:
        self._response = response
        self._resources = resources
        self._allowed = tolerances.rows
        self.moving_prices = response.price_slopes.nnz > 0
        self.curved = bool(target < np.inf and self.moving_prices)
        reach = abs(response.slopes).sum(axis=1)
        units = (reach > 0) * np.maximum(1, RANGE_SHARES[0] * reach / tolerances.rows)
        rows = sparse.hstack([-response.slopes, units[:, None], response.matrix], format="csr")
        sides = response.sides
        self._q = response.slopes.shape[1]
        if target < np.inf and not self.curved:
            unit = tolerances.accuracy(target) / tolerances.rows
            cost = np.concatenate([-response.cost_slopes, [unit], -response.prices])
            rows = sparse.vstack([rows, sparse.csr_array(cost[None])], format="csr")
            sides = np.append(sides, response.cost_level - target)
        free = np.full(rows.shape[1], np.inf)
        goal = np.eye(1, len(free), self._q)[0]
        self._program = Program(goal, rows, sides, np.inf + 0 * sides, -free, free)
        self._moves = sparse.csr_array(rows[:, : self._q].T)
        self._known = LRUCache[bytes, Optimum](_KEPT)
        self._elastic = resources.open_solver(self._program)
        resources.meter.count(40)

    @cached_property
    def _priced(self) -> Solver:
        return self._resources.open_solver(self._program)

    def _solve(self, solver: Solver, u: Floats, most: float) -> Optimum:
        solver.set_bounds(np.append(u, 0.0), np.append(u, most))
        found = solver.solve()
        if found.status == "limit":
            raise Stopped
        self._resources.meter.warm_lp(found.iterations, self._program.matrix.nnz)
        if found.x is None or found.duals is None:
            return Optimum(np.inf, 0 * u, np.zeros(0))
        return Optimum(found.objective, -self._moves @ found.duals, found.x[self._q + 1 :])

    def shortfall(self, u: Floats) -> Optimum:
        """Minimise the shortfall, which is convex in u."""
        key = u.tobytes()
        if key not in self._known:
            self._known[key] = self._solve(self._elastic, u, np.inf)
        return self._known[key]

    def cost(self, u: Floats, priced_at: Floats) -> Optimum:
        """Minimise the cost at some point's prices, with about the least shortfall."""
        response = self._response
        prices = response.prices + response.price_slopes @ priced_at
        self._priced.set_cost(np.append(np.zeros(self._q + 1), prices))
        found = self._solve(self._priced, u, self.shortfall(u).value + self._allowed / 10)
        if found.value == np.inf:
            return found
        rising = response.cost_slopes + found.y @ response.price_slopes
        return Optimum(response.cost(found.y, u), found.gradient + rising, found.y)
