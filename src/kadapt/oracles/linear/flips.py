"""Local search over the planned integers of a group, with one warm LP for each move.

Where big-Ms make the relaxation weak, branching learns little from it. But once all planned
integers are fixed, the LP gives their true cost. That cost is convex in them, so the reduced costs
bound what any move can gain, and most moves need no LP. Nothing here is a proof.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from kadapt.backends import Solution
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.tolerances import SOLVER
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.runtime.work import Meter

#: A move that fails by itself is tried together with this many others, one after the other.
_PARTNERS = 2


class Point(NamedTuple):
    """Values of the planned integers, with their cost and its slope in each of them."""

    values: Floats
    cost: float
    slopes: Floats
    solved: Solution | None = None


class Flips:
    """Moves one planned integer at a time by 1, or two where one takes the other's place."""

    def __init__(self, program: GroupProgram, bounds: Floats, meter: Meter) -> None:
        """The program is an LP, and the bounds are on all its columns."""
        form, lp = program.form, program.solver.program
        is_planned = np.append((form.integer & ~form.adaptive)[program.origin], False)
        self.columns = np.flatnonzero(is_planned)
        self._program = program
        self._bounds = bounds
        self._lower, self._upper = bounds[:, self.columns]
        self._meter = meter
        self._costs = lp.cost[self.columns]
        self._transposed = lp.matrix[:, self.columns].T.tocsr()
        # The rows that hold nothing else are checked without the LP.
        own = np.flatnonzero(abs(lp.matrix) @ ~is_planned == 0)
        self._rows = lp.matrix[own][:, self.columns]
        self._sides = lp.row_lower[own] - SOLVER, lp.row_upper[own] + SOLVER

    def fixed(self, values: Floats) -> Floats:
        """Return the bounds that hold the planned integers at these values."""
        bounds = self._bounds.copy()
        bounds[:, self.columns] = values
        return bounds

    def at(self, values: Floats) -> Point:
        """Evaluate these values. Their cost is infinite if they are infeasible."""
        if not self._excess(values).any():
            found = self._program.relax(self.fixed(values))
            self._meter.tree_node(found.iterations, self._program.entries)
            if found.status == "limit":
                raise Stopped
            if found.x is not None and found.duals is not None:
                slopes = self._costs - self._transposed @ found.duals
                return Point(values, found.objective, slopes, found)
        return Point(values, np.inf, np.zeros(len(values)))

    def _excess(self, values: Floats) -> Floats:
        """Return how far each row of planned integers lies above its range, or below it."""
        self._meter.count(0.5, 2 * self._rows.nnz)
        activity = self._rows @ values
        return np.asarray(activity - np.clip(activity, *self._sides))

    def descend(self, point: Point, goes_on: Callable[[], bool]) -> Point:
        """Improve a feasible point until no move does, or for as long as the caller allows."""
        random = np.random.default_rng(np.frombuffer(np.float64(point.cost).tobytes(), np.uint32))
        tolerances = self._program.form.tolerances
        while True:
            before = point
            # Lowering comes first. A big-M makes every raise look far better than it is.
            is_lowest = point.values <= self._lower
            for variable in np.argsort(is_lowest + random.random(len(is_lowest))):
                if not goes_on():
                    return point
                target = point.cost - tolerances.slack(point.cost + self._program.offset)
                trials = self._trials(point, variable, target)
                point = next((trial for trial in trials if trial.cost < target), point)
            if point is before:
                return point

    def _trials(self, point: Point, variable: int, target: float) -> Iterator[Point]:
        """Yield the point with this variable moved, and then with a partner moved too."""
        value, slope = point.values[variable], point.slopes[variable]
        rises = value < self._upper[variable] and point.cost + slope < target
        if not rises and value <= self._lower[variable]:
            return
        step = 1 if rises else -1
        values = point.values.copy()
        values[variable] += step
        excess = self._excess(values)
        if excess.any():
            # The partner must mend the first broken row, and the old slopes say which is best.
            row = np.flatnonzero(excess)[0]
            moved = Point(values, point.cost + step * slope, point.slopes)
            steps = -np.sign(excess[row] * self._rows[[row]].toarray()[0])
            scores = -steps * moved.slopes
        else:
            moved = self.at(values)
            yield moved
            if rises or moved.cost == np.inf:
                return
            # The partner is the one that has become more useful by this move.
            steps = -np.sign(moved.slopes)
            scores = np.abs(moved.slopes) - np.maximum(-steps * point.slopes, 0.0)
        for partner in self._partners(moved, steps, scores, variable, target):
            values = moved.values.copy()
            values[partner] += steps[partner]
            yield self.at(values)

    def _partners(
        self, moved: Point, steps: Floats, scores: Floats, variable: int, target: float
    ) -> Ints:
        """Return the other variables with the best scores, whose steps could meet the target."""
        after = moved.values + steps
        is_open = (steps != 0) & (self._lower <= after) & (after <= self._upper)
        is_open[variable] = False
        hopeful = np.flatnonzero(is_open & (moved.cost + steps * moved.slopes < target))
        return hopeful[np.argsort(-scores[hopeful], kind="stable")[:_PARTNERS]]
