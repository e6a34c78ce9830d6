"""LPs on SoPlex, the simplex solver inside SCIP, which keeps its basis and gives duals."""

from typing import Any

import numpy as np
import pyscipopt

from kadapt.backends.clock import Clock
from kadapt.backends.interface import Solution
from kadapt.model.arrays import INFINITE, Floats
from kadapt.model.tolerances import SOLVER

#: A row's cells as (column, coefficient), and its two sides.
Row = tuple[list[tuple[int, float]], float, float]

_PARAMETER: Any = pyscipopt.SCIP_LPPARAM
#: SoPlex has no callback, so it returns to look at the clock after this many iterations.
_SLICE = 500
#: SoPlex takes anything smaller for a real bound.
_NO_BOUND = 1e100


class Soplex:
    """The rows of an LP over `size` variables. Costs and bounds are given at each solve."""

    def __init__(self, size: int, seed: int) -> None:
        self._lp: Any = pyscipopt.LP()
        self._lp.setRealParam(_PARAMETER.FEASTOL, SOLVER)
        self._lp.setRealParam(_PARAMETER.DUALFEASTOL, SOLVER)
        self._lp.setIntParam(_PARAMETER.PRESOLVING, 0)
        self._lp.setIntParam(_PARAMETER.RANDOMSEED, seed)
        self._rows: list[Row] = []
        self._cost, self._bounds = np.zeros(size), np.zeros((2, size))
        self._lp.addCols([[]] * size, self._cost.tolist(), *self._bounds.tolist())

    def add_rows(self, rows: list[Row]) -> None:
        """Append rows."""
        self._rows += rows
        if rows:
            cells, lows, highs = zip(*rows, strict=True)
            self._lp.addRows(cells, *np.clip([lows, highs], -_NO_BOUND, _NO_BOUND).tolist())

    def keep_rows(self, count: int) -> None:
        """Delete all rows after the first `count`."""
        if count < len(self._rows):
            self._lp.delRows(count, len(self._rows) - 1)
            del self._rows[count:]

    def solve(self, cost: Floats, bounds: Floats, clock: Clock) -> Solution:
        """Solve from the last basis. `unbounded` means only that there is a falling ray."""
        lp, bounds = self._lp, np.clip(bounds, -_NO_BOUND, _NO_BOUND)
        for j in np.flatnonzero(cost != self._cost):
            lp.chgObj(j, cost[j])
        for j in np.flatnonzero((bounds != self._bounds).any(axis=0)):
            lp.chgBound(j, *bounds[:, j])
        self._cost, self._bounds = cost, bounds
        allowed, work, steps, failures = _SLICE, 0, 0, 0
        while clock.left > 0:
            lp.setIntParam(_PARAMETER.FROMSCRATCH, int(failures > 0 and steps == 0))
            lp.setIntParam(_PARAMETER.LPITLIM, allowed)
            lp.setRealParam(_PARAMETER.LPTILIM, min(clock.left + 0.01, INFINITE))
            try:
                lp.solve(dual=not failures)
            except Exception:  # SoPlex gives up on a few small unbounded LPs.
                steps = 0
            else:
                work += (steps := lp.getNIterations())
                if (found := self._read(work)) is not None:
                    return found
            if steps >= allowed:
                allowed += allowed // 10  # A fixed slice might cycle for ever.
            elif clock.left > 0:
                if self._has_ray(clock):
                    return Solution("unbounded", iterations=work)
                if (failures := failures + 1) > 1:
                    raise RuntimeError("no answer from SoPlex")
                steps = 0
        return Solution("limit", iterations=work)

    def _read(self, work: int) -> Solution | None:
        lp = self._lp
        if lp.isOptimal():
            x = np.array(lp.getPrimal())
            value = float(self._cost @ x)
            return Solution("optimal", x, value, value, np.array(lp.getDual()), work)
        if (ray := lp.getDualRay()) is not None:
            return Solution("infeasible", bound=np.inf, duals=np.array(ray), iterations=work)
        return None if lp.getPrimalRay() is None else Solution("unbounded", iterations=work)

    def _has_ray(self, clock: Clock) -> bool:
        """Whether some direction lowers the cost and never leaves the rows or bounds."""
        directions = np.where(np.abs(self._bounds) < _NO_BOUND, 0.0, np.sign(self._bounds))
        if not directions.any():
            return False
        cone = Soplex(len(self._cost), 0)
        cone.add_rows([(cells, _far(low), _far(high)) for cells, low, high in self._rows])
        found = cone.solve(self._cost, directions, clock)
        return bool(found.objective < -100 * SOLVER * np.abs(self._cost).max())


def _far(side: float) -> float:
    """Return a side as it looks from far away."""
    return side if np.isinf(side) else 0.0
