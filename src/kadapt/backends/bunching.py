"""One LP under many sets of bounds, with far fewer solves than sets (Wets 1983).

The LP is: minimise `cost @ v` subject to `matrix @ v = 0` and the bounds. Any multipliers bound it
from below under all sets at once. A solution that keeps the same variables at their bounds is
optimal wherever it stays feasible. Both are checked by arithmetic, so neither trusts the solver.

Where the LP falls into independent *blocks*, such as the hours of a day, each is solved on its
own. One solve then takes each block's bounds from another set.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends.certificates import noise_in
from kadapt.backends.interface import Solution
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import NOISE, ROUNDING, SOLVER

#: A reduced cost this small beside the terms that it sums is the rounding error of a zero.
_ZERO = 1e-12
#: A value this near a bound is at it, and one that is out by less is within it.
_NEAR = SOLVER / 10
#: A large value may shrink by this factor and keep enough of its digits.
_SHRINK = 16
#: Solutions are carried over only in LPs of up to this many cells; in larger ones few would fit.
_DENSE_CELLS = 1_000_000
#: In those larger ones, up to this many sets of multipliers are kept to bound what is not solved.
_KEPT_DUALS = 48
#: Further blocks are merged with these.
_MOST_BLOCKS = 48
#: Carrying a solution over costs about as much as a solve. A try that solves nothing uses up one
#: unit of credit, of which there is at most this much, and every solve earns this part of one.
_MOST_CREDIT, _EARNED = 16.0, 1 / 8


class Bounds(NamedTuple):
    """Sets of bounds. Those of the moving variables are in `low` and `high`, a row per set.

    A moving variable's entry in `box` is finite on just the sides on which all its others are.
    """

    box: Floats
    low: Floats
    high: Floats


class Solved(NamedTuple):
    """Each least cost, or, where it is not `exact`, a lower bound that is above the cutoff.

    It is infinite where there is no solution, and minus infinity where there is no least cost.
    `values` has the first variables' values where the cost is exact and finite, if asked for.
    """

    costs: Floats
    exact: Bools
    values: Floats


class Bunching:
    """Draws conclusions for many sets of bounds from the solution under one.

    Attributes:
        operations: The work of its own arithmetic so far.
    """

    def __init__(self, cost: Floats, matrix: sparse.csr_array, moving: Ints) -> None:
        self._cost, self._columns, self._moving = cost, sparse.csr_array(matrix.T), moving
        self._sizes, (m, n) = abs(self._columns), matrix.shape
        self._column_sums = self._sizes.sum(axis=1)
        self._dense = self._columns.toarray() if m * n <= _DENSE_CELLS else None
        graph = sparse.block_array([[None, self._sizes], [sparse.csr_array((m, n)), None]])
        parts = sparse.csgraph.connected_components(graph, directed=False)[1][:n]
        moved = np.unique(parts[moving])  # Parts that nothing moves join the first block.
        self._block = (
            np.where(np.isin(parts, moved), np.searchsorted(moved, parts), 0) % _MOST_BLOCKS
        )
        self._in = 1.0 * (self._block[:, None] == np.arange(self._block.max() + 1))
        self._credit, self.operations = _MOST_CREDIT, 0

    def solve(
        self, bounds: Bounds, cutoff: Floats, found: Solved, solve: Callable[[Floats], Solution]
    ) -> None:
        """Fill in `found` where it is not yet exact, given a function that solves within a box."""
        moving, blocks = self._moving, self._in.shape[1]
        costs = np.full((len(cutoff), blocks), -np.inf)
        parts = Solved(costs, np.zeros(costs.shape, dtype=bool), found.values)
        waiting, mixed = np.flatnonzero(~found.exact & (cutoff > -np.inf)), True
        multipliers = []
        while len(waiting):
            sets = waiting[parts.exact[waiting].argmin(axis=0) * mixed]
            box, own = bounds.box.copy(), (sets[self._block[moving]], np.arange(len(moving)))
            box[0, moving], box[1, moving] = bounds.low[own], bounds.high[own]
            if (solution := solve(box)).x is not None:
                self._note(parts, sets, solution.x)
                if self._dense is None and solution.duals is not None:
                    multipliers.append(solution.duals)
                    if len(multipliers) > _KEPT_DUALS:
                        multipliers = multipliers[::2]
                if len(waiting) > 1 and solution.duals is not None:
                    self._spread(solution, box, bounds, waiting, parts, cutoff)
                found.costs[waiting] = parts.costs[waiting].sum(axis=1)
                found.exact[waiting], mixed = parts.exact[waiting].all(axis=1), True
            else:
                refuted = self._refuted(solution, bounds, waiting)
                found.costs[refuted], found.exact[refuted] = np.inf, True
                if alone := (sets == sets[0]).all():
                    found.costs[sets[0]] = -np.inf if solution.status == "unbounded" else np.inf
                    found.exact[sets[0]] = True
                mixed = bool(alone or len(refuted))
            waiting = waiting[~found.exact[waiting] & (found.costs[waiting] <= cutoff[waiting])]
        self._sharpen(multipliers, bounds, parts, found)

    def _sharpen(
        self, multipliers: list[Floats], bounds: Bounds, parts: Solved, found: Solved
    ) -> None:
        """Give the sets that were left above their cutoff the best bound of all these solves.

        In a large LP that costs little beside a solve, and it spares many later ones.
        """
        left = np.flatnonzero(~found.exact)
        if not multipliers or not len(left):
            return
        best = parts.costs[left]
        for duals in multipliers:
            reduced, error = self._priced(duals, bounds)
            best = np.maximum(best, self._lower_bounds(reduced, error, bounds, left))
        found.costs[left] = np.maximum(found.costs[left], best.sum(axis=1))

    def _note(self, parts: Solved, sets: Ints, v: Floats) -> None:
        blocks, kept = np.arange(len(sets)), np.arange(parts.values.shape[1])
        parts.costs[sets, blocks], parts.exact[sets, blocks] = (self._cost * v) @ self._in, True
        parts.values[sets[self._block[kept]], kept] = v[kept]

    def _refuted(self, solution: Solution, bounds: Bounds, waiting: Ints) -> Ints:
        """Return the sets that a ray shows to be infeasible. It comes with either sign."""
        if solution.duals is None or solution.status != "infeasible":
            return waiting[:0]
        rays = (self._reduced(sign * solution.duals, 0 * self._cost) for sign in (1, -1))
        excess = np.maximum(
            *(self._lower_bounds(*ray, bounds, waiting).sum(axis=1) for ray in rays)
        )
        return waiting[excess > 2 * SOLVER * np.abs(solution.duals).sum()]

    def _reduced(self, duals: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """Return the reduced costs and their rounding errors."""
        size, reduced = np.abs(cost) + self._sizes @ np.abs(duals), cost - self._columns @ duals
        return np.where(np.abs(reduced) <= _ZERO * size, 0.0, reduced), ROUNDING * size

    def _priced(self, duals: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
        """As `_reduced`, for an optimum's multipliers, whose noise must not spoil the bound."""
        reduced, error = self._reduced(duals, self._cost)
        endless = np.isinf(np.where(reduced > 0, *bounds.box))
        is_noise = endless & (np.abs(reduced) <= noise_in(duals, self._column_sums))
        return np.where(is_noise, 0.0, reduced), error

    def _lower_bounds(self, reduced: Floats, error: Floats, bounds: Bounds, sets: Ints) -> Floats:
        """Return a lower bound for each of these sets and each block, by weak duality."""
        moving = self._moving
        ends = np.where(reduced > 0, bounds.box[0], np.where(reduced < 0, bounds.box[1], 0.0))
        if np.isinf(ends).any():
            return np.full((len(sets), self._in.shape[1]), -np.inf)
        own = np.where(reduced[moving] > 0, bounds.low[sets], bounds.high[sets])
        own[:, reduced[moving] == 0], ends[moving] = 0, 0
        self.operations += 6 * own.size
        fixed = (reduced * ends - error * np.abs(ends)) @ self._in
        terms = own * reduced[moving] - np.abs(own) * error[moving]
        return np.asarray(fixed + terms @ self._in[moving])

    def _spread(
        self,
        solution: Solution,
        box: Floats,
        bounds: Bounds,
        waiting: Ints,
        parts: Solved,
        cutoff: Floats,
    ) -> None:
        """Note what one solve shows about the blocks of the waiting sets."""
        v, open_, known = solution.x, ~parts.exact[waiting], parts.costs[waiting]
        assert v is not None and solution.duals is not None
        reduced, error = self._priced(solution.duals, bounds)
        lower_bounds = self._lower_bounds(reduced, error, bounds, waiting)
        sizes = np.abs(np.nan_to_num(lower_bounds.sum(axis=1, keepdims=True), neginf=0))
        room = (2 * SOLVER + 2 * NOISE * sizes) / self._in.shape[1]
        parts.costs[waiting] = np.where(open_, np.maximum(known, lower_bounds), known)
        likely = open_ & (lower_bounds >= known - room) & (lower_bounds > -np.inf)
        chosen = likely.any(axis=1) & (parts.costs[waiting].sum(axis=1) <= cutoff[waiting])
        self._credit += _EARNED
        if self._credit < 1 or not chosen.any():
            return
        sets, self._credit = waiting[chosen], self._credit - 1
        if (carried := self._carried(v, reduced, box, bounds, sets)) is None:
            return
        fits, changed, values = carried
        costs = (self._cost * v) @ self._in
        costs = costs + ((values - v[changed]) * self._cost[changed]) @ self._in[changed]
        blur = ROUNDING * (np.abs(self._cost * v) @ self._in)  # Of large terms that now cancel.
        fits &= likely[chosen] & (np.abs(costs - lower_bounds[chosen]) + blur <= room[chosen])
        parts.costs[sets] = np.where(fits, costs, parts.costs[sets])
        parts.exact[sets] |= fits
        if size := parts.values.shape[1]:
            whole = np.tile(v[:size], (len(sets), 1))
            whole[:, changed[changed < size]] = values[:, changed < size]
            parts.values[sets] = np.where(fits[:, self._block[:size]], whole, parts.values[sets])
        self._credit = min(self._credit + fits.mean(axis=1).sum(), _MOST_CREDIT)

    def _carried(
        self, v: Floats, reduced: Floats, box: Floats, bounds: Bounds, sets: Ints
    ) -> tuple[Bools, Ints, Floats] | None:
        """Carry a solution in `box` over to other sets. Returns in which blocks it stays feasible,
        which variables may change, and their values."""
        if self._dense is None:
            return None
        moving, at = self._moving, np.abs(v - box) <= _NEAR
        at_low, bound = at[0] & ((reduced >= 0) | ~at[1]), at[0] | at[1]
        inner, led, low, high = (
            np.flatnonzero(~bound),
            bound[moving],
            bounds.low[sets],
            bounds.high[sets],
        )
        steps = np.where(at_low[moving], low, high)[:, led] - v[moving[led]]
        basis, pushes = self._dense[inner], self._dense[moving[led]]
        try:
            response = np.linalg.solve(basis @ basis.T, -basis @ pushes.T).T
        except np.linalg.LinAlgError:
            return None
        changing = response.any(axis=0) & ~np.isin(inner, moving)
        changed = np.append(moving, inner[changing])
        values = np.tile(v[changed], (len(sets), 1))
        values[:, : len(moving)][:, led] += steps
        values[:, : len(moving)][:, ~led] += (
            steps @ response[:, np.searchsorted(inner, moving[~led])]
        )
        values[:, len(moving) :] += steps @ response[:, changing]
        self.operations += 100_000 + 16 * values.size
        own, others, ends = (
            values[:, : len(moving)],
            values[:, len(moving) :],
            box[:, inner[changing]],
        )
        excess = [np.maximum(low - own, own - high), np.maximum(ends[0] - others, others - ends[1])]
        blurred = ROUNDING * (np.abs(v[changed]) - _SHRINK * np.abs(values)) > _NEAR
        broken = ((np.hstack(excess) > _NEAR) | blurred) @ self._in[changed]
        residual = response @ basis + pushes
        rows = np.flatnonzero(residual.any(axis=0))
        of_row = self._in[np.abs(self._dense[:, rows]).argmax(axis=0)]
        broken += (np.abs(steps @ residual[:, rows]) > _NEAR) @ of_row
        return broken == 0, changed, values
