"""Where a plan does worst.

A policy fails at ξ in one of several *modes*: its cost is high, or one side of one row is violated.
The search picks a mode for every policy, branching only on a policy that still serves the current
point. Each node is a linear or conic program over the set, so there is no big-M.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kadapt.adversary.space import Space
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.form import Form
from kadapt.model.tolerances import SOLVER

#: The programs that a search for the worst case solves between two pauses.
_NODES_PER_STEP = 50


class Worst(NamedTuple):
    """The supremum of a plan's cost, infinite if no policy is feasible at `point`.

    If it is not `attained`, it is approached at points arbitrarily near `point`. `weights`,
    where known, is each policy's part in a mixture with the same worst case.
    """

    cost: float
    point: Floats
    attained: bool = True
    weights: Floats | None = None
    #: Where all scenarios are known: each one's cheapest policy, and its cost.
    cheapest: tuple[Ints, Floats] | None = None
    #: The cost at `point`, if `cost` is only a proven upper bound on the supremum.
    least: float | None = None

    @property
    def reached(self) -> float:
        """A lower bound on the supremum."""
        return self.cost if self.least is None else self.least


class _Cell(NamedTuple):
    """A region where the same policies are feasible: their costs, its walls, and their margins."""

    costs: Floats
    walls: Floats
    margins: Floats


class Adversary:
    """Searches a problem's uncertainty set. Decisions hold one row per policy."""

    def __init__(self, form: Form, space: Space) -> None:
        self.form = form
        self.space = space
        self._middle = (self.space.low + self.space.high) / 2
        self._radius = (self.space.high - self.space.low) / 2
        rows = form.uncertain
        sides = np.concatenate([form.row_upper[rows], -form.row_lower[rows]])
        finite = np.isfinite(sides)
        self._line = np.tile(np.arange(len(rows)), 2)[finite]
        self._sign = np.repeat([1.0, -1.0], len(rows))[finite]
        self._margin = np.tile(form.row_slack[rows], 2)[finite] + 5 * SOLVER
        self._limit = sides[finite] + self._margin

    def _modes(self, decisions: Floats) -> tuple[Floats, Floats]:
        """Return each mode as a function of ξ (the cost first), and a bound on its maximum.

        A row's mode is nonnegative where the row is violated beyond its tolerance.
        """
        lines = self.form.affine(decisions)
        modes = np.concatenate([lines[:, -1:], lines[:, self._line] * self._sign[:, None]], axis=1)
        modes[:, 1:, -1] -= self._limit
        slopes = modes[:, :, :-1]
        return modes, slopes @ self._middle + np.abs(slopes) @ self._radius + modes[:, :, -1]

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        """Return a point where no policy is feasible at a cost up to `target`, if there is one.

        The point lies deep inside such a region, so that it refutes similar plans too.
        """
        modes, top = self._modes(decisions)
        possible = np.hstack([top[:, :1] > target, top[:, 1:] > 0])
        if not possible.any(axis=1).all():
            return None
        modes[:, 0, -1] -= target if np.isfinite(target) else 0

        # A mode's *depth* is its value, in units of how far it moves across the set.
        spreads = np.abs(modes[:, :, :-1]) @ self._radius
        spread = np.minimum(spreads.max(axis=0), 100 * (1 + spreads.min(axis=0)))
        modes /= np.maximum(spread, self.form.tolerances.rows)[:, None]

        # Maximise the least depth of the chosen modes. Once there is a point, only a node that
        # promises a far deeper one is searched.
        best = SOLVER / 10
        point = None
        stack = [_forced(possible)]
        while stack:
            chosen = stack.pop()
            policy, mode = np.array(chosen, dtype=int).reshape(-1, 2).T
            peak = self.space.highest(modes[policy, mode] if chosen else _level(self.form.p, 1.0))
            assert peak is not None
            if peak.height <= (best if point is None else 1.5 * best):
                continue
            depths = np.where(possible, modes @ np.append(peak.point, 1.0), -np.inf)
            depth = depths.max(axis=1)
            if depth.min() > best:
                best = float(depth.min())
                point = peak.point
            depth[policy] = np.inf
            weakest = int(depth.argmin())
            if depth[weakest] < peak.height or not chosen:
                order = np.argsort(depths[weakest], kind="stable")
                stack += [[*chosen, (weakest, m)] for m in order if possible[weakest, m]]
        return point

    def worst(self, decisions: Floats) -> Worst:
        """Return the plan's worst case over the whole set."""
        return deque(self.upper_bounds(decisions), maxlen=1)[0]

    def upper_bounds(self, decisions: Floats) -> Iterator[Worst]:
        """Yield the plan's worst case last, and before that how bad a case is known so far.

        The search may take time exponential in the number of policies, so it can be paused.
        """
        modes, top = self._modes(decisions)
        possible = top > 0
        possible[:, 0] = True
        roof = _level(self.form.p, float(top[:, 0].max()) + 1)
        best: Worst | None = None
        cell: _Cell | None = None
        stack = [_forced(possible)]
        nodes = 0
        while stack:
            nodes += 1
            if best and nodes % _NODES_PER_STEP == 0:
                yield Worst(np.inf, best.point, least=best.cost)

            # The chosen rows are violated, and the least of the chosen costs is maximised.
            chosen = stack.pop()
            policy, mode = np.array(chosen, dtype=int).reshape(-1, 2).T
            costs = modes[policy[mode == 0], 0]
            walls = modes[policy, mode][mode > 0]
            peak = self.space.highest(costs if len(costs) else roof, walls)
            if peak is None or (best and peak.height <= best.cost + SOLVER):
                continue
            levels = modes @ np.append(peak.point, 1.0)
            cost = np.where((levels[:, 1:] > 0).any(axis=1), np.inf, levels[:, 0])
            cost[policy[mode > 0]] = np.inf
            if cost.min() == np.inf:
                deep = self.unserved(decisions, np.inf)
                yield Worst(np.inf, peak.point if deep is None else deep)
                return
            found = Worst(float(cost.min()), peak.point)

            # If a policy without a mode is cheaper at the peak, branch on how that one fails.
            cost[policy] = np.inf
            weakest = int(cost.argmin())
            if cost[weakest] < peak.height - SOLVER:
                stack += [[*chosen, (weakest, int(m))] for m in np.flatnonzero(possible[weakest])]
            elif best is None or found.cost > best.cost:
                best = found
                cell = self._cell(modes, levels, policy, mode)
        assert best is not None and cell is not None
        yield self._closed(best, cell)

    def _cell(self, modes: Floats, levels: Floats, policy: Ints, mode: Ints) -> _Cell:
        """Return the cell around a point, given the modes' levels there and those chosen."""
        choice = np.zeros(len(modes), dtype=int)
        if levels.shape[1] > 1:
            choice = np.where(levels[:, 1:].max(axis=1) > 0, levels[:, 1:].argmax(axis=1) + 1, 0)
        choice[policy[mode > 0]] = mode[mode > 0]
        picked = modes[np.arange(len(modes)), choice]
        walled = choice > 0
        return _Cell(picked[~walled], picked[walled], self._margin[choice[walled] - 1])

    def _closed(self, worst: Worst, cell: _Cell) -> Worst:
        """Move from the worst point, which violates rows by their tolerance, to the limit point."""
        if not len(cell.walls):
            return worst
        cell.walls[:, -1] += cell.margins
        limit = self.space.highest(cell.costs, cell.walls)
        noise = 10 * SOLVER * max(1, abs(worst.cost) / 1e3)
        if limit is None or limit.height <= worst.cost + noise:
            return worst
        if (limit.point != worst.point)[getattr(self.form.uncertainty, "integer", [])].any():
            return worst  # Another integer point is no limit of this one.
        # Past this distance the tolerance on rows, not the limit, decides the value.
        near = limit.height - worst.cost <= self.form.tolerances.margin(worst.cost)
        return Worst(limit.height if near else worst.cost, limit.point + 0.0, attained=False)


def _forced(possible: Bools) -> list[tuple[int, int]]:
    """Return the (policy, mode) pairs of the policies that can fail in only one way."""
    return [(int(i), int(possible[i].argmax())) for i in np.flatnonzero(possible.sum(axis=1) == 1)]


def _level(p: int, height: float) -> Floats:
    return np.append(np.zeros(p), height)[None]
