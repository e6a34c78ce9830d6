"""One LP under many sets of bounds, with far fewer solves than sets (Wets 1983).

The LP is: minimise `cost @ v` subject to `matrix @ v = 0` and the bounds. Any multipliers bound it
from below under all sets at once. A solution that keeps the same variables at their bounds is
optimal wherever it stays feasible. Both are checked by arithmetic, so neither trusts the solver.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import ROUNDING, SOLVER

#: A reduced cost this small beside the terms that it sums is the rounding error of a zero.
_ZERO = 1e-12
#: A value this near a bound is at it, and one that is out by less is within it.
_NEAR = SOLVER / 10
#: Solutions are carried over only in LPs of up to this many cells; in larger ones few would fit.
_DENSE_CELLS = 1_000_000


class Bounds(NamedTuple):
    """Sets of bounds. Those of the `moving` variables are in `low` and `high`, a row per set.

    A moving variable's entry in `box` is finite on just the sides on which all its others are.
    """

    box: Floats
    moving: Ints
    low: Floats
    high: Floats

    def of(self, member: int) -> Floats:
        """Return the box of one set."""
        box = self.box.copy()
        box[0, self.moving], box[1, self.moving] = self.low[member], self.high[member]
        return box


class Bunching:
    """Draws conclusions for many sets of bounds from the solution under one."""

    def __init__(self, cost: Floats, matrix: sparse.csr_array) -> None:
        self._cost, self._columns = cost, sparse.csr_array(matrix.T)
        self._sizes = abs(self._columns)
        small = matrix.shape[0] * matrix.shape[1] <= _DENSE_CELLS
        self._dense = self._columns.toarray() if small else None

    def reduced(self, duals: Floats, priced: bool = True) -> tuple[Floats, Floats]:
        """Return the reduced costs and their rounding errors. For a ray, the cost is not `priced`."""
        cost = self._cost * priced
        size = np.abs(cost) + self._sizes @ np.abs(duals)
        reduced = cost - self._columns @ duals
        return np.where(np.abs(reduced) <= _ZERO * size, 0.0, reduced), ROUNDING * size

    def floors(self, reduced: Floats, error: Floats, bounds: Bounds, members: Ints) -> Floats:
        """Return a lower bound under each of these sets, by weak duality."""
        ends = np.where(reduced > 0, bounds.box[0], np.where(reduced < 0, bounds.box[1], 0.0))
        if np.isinf(ends).any():
            return np.full(len(members), -np.inf)
        ends[moving := bounds.moving] = 0
        own = np.where(reduced[moving] > 0, bounds.low[members], bounds.high[members])
        own[:, reduced[moving] == 0] = 0
        fixed = reduced @ ends - error @ np.abs(ends)
        return np.asarray(fixed + own @ reduced[moving] - np.abs(own) @ error[moving])

    def carried(
        self, v: Floats, reduced: Floats, box: Floats, bounds: Bounds, members: Ints
    ) -> tuple[Bools, Ints, Floats] | None:
        """Carry a solution in `box` over to other sets. Returns where it stays feasible, which
        variables change, and their values there."""
        if self._dense is None:
            return None
        moving, at = bounds.moving, np.abs(v - box) <= _NEAR
        at_low = at[0] & ((reduced >= 0) | ~at[1])
        inner = np.flatnonzero(~at.any(axis=0))
        led = at.any(axis=0)[moving]
        leaders = moving[led]
        low, high = bounds.low[members], bounds.high[members]
        steps = np.where(at_low[leaders], low[:, led], high[:, led]) - v[leaders]
        basis, pushes = self._dense[inner], self._dense[leaders]
        try:
            response = np.linalg.solve(basis @ basis.T, -basis @ pushes.T).T
        except np.linalg.LinAlgError:
            return None
        changing = response.any(axis=0)
        changed = np.append(inner[changing], leaders)
        values = v[changed] + np.hstack([steps @ response[:, changing], steps])
        residual = response @ basis + pushes
        fits = np.abs(steps @ residual[:, residual.any(axis=0)]).max(axis=1, initial=0) <= _NEAR
        position = np.full(len(v), -1)
        position[changed] = np.arange(len(changed))
        now = np.tile(v[moving], (len(members), 1))
        now[:, position[moving] >= 0] = values[:, position[moving][position[moving] >= 0]]
        fits &= ((low - _NEAR <= now) & (now <= high + _NEAR)).all(axis=1)
        fixed = bounds.box.copy()
        fixed[:, moving] = [[-np.inf], [np.inf]]
        fits &= ((fixed[0, changed] - _NEAR <= values) & (values <= fixed[1, changed] + _NEAR)).all(
            1
        )
        return fits, changed, values[fits]
