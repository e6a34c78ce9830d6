"""What is left of a problem once a policy is fixed: rows over the adaptive variables and u."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.adaptive.coordinates import Coordinates
from kadapt.backends import Program, Solver
from kadapt.backends.clock import Stopped
from kadapt.backends.scaling import column_factors
from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.steep_rows import MovingRows, flattened, size_of
from kadapt.model.tightening import Entries, implied_box, smaller_big_ms
from kadapt.model.tolerances import SOLVER

#: Directions whose furthest feasible points are averaged, where the set's centre is infeasible.
_DIRECTIONS = 4


class Solution(NamedTuple):
    """Adaptive values, the coordinates at which they meet all rows, and their cost there."""

    y: Floats
    u: Floats
    cost: float


class Response:
    """Minimise `(prices + price_slopes @ u) @ y + cost_slopes @ u + cost_level` subject to
    `matrix @ y >= sides + slopes @ u`. The bounds of y are among the rows.

    Variables that the rows force to one value are left out, and the others have like units.

    Attributes:
        cheapest: A solution of low cost anywhere in the set; None if the policy is never feasible.
        central: A solution well inside the part of the set where it is feasible.
    """

    def __init__(self, form: Form, decision: Floats, place: Coordinates, solver: Solver) -> None:
        self._place, self._solver, adaptive = place, solver, np.flatnonzero(form.adaptive)
        rows, sides, costs, prices = _rows_of(form, decision, place)
        n, q = len(adaptive), len(place.center)
        box = np.hstack([[form.lower[adaptive], form.upper[adaptive]], place.box])
        whole = np.append(np.zeros(n, dtype=bool), place.domain.integer)
        implied = implied_box(Entries.of(rows), sides + SOLVER / 1e3, box, whole & False)
        if (implied[0] > implied[1]).any():
            implied = box  # The LP says whether there is no solution, within its tolerance.
        effect = abs(sparse.vstack([rows, sparse.csr_array(np.ones((1, n + q)))])).max(axis=0)
        unnoticed = SOLVER / 10 / effect.toarray().ravel()[:n]
        forced = np.flatnonzero(implied[1, :n] - implied[0, :n] <= unnoticed)
        value, free = np.zeros(n + q), np.setdiff1d(np.arange(n), forced)
        value[forced] = np.clip(implied[:, forced].mean(axis=0), *box[:, forced])
        value[forced] *= np.abs(value[forced]) > unnoticed[forced]
        box[:, forced] = value[forced]
        rows, sides = _binding(rows, sides, box, whole)
        sides, level = sides - rows @ value, costs[-1] + costs[:-1] @ value
        self.cost_level, self.cost_slopes = level, costs[n:-1] + value[:n] @ prices

        matrix, nothing = rows[:, free], np.zeros(len(free), dtype=bool)
        unit = column_factors(Entries.of(matrix), 0 * costs[free], 0 * sides, 0 * sides, nothing)
        self.prices, self.price_slopes = (
            costs[free] * unit,
            sparse.csr_array(prices[free] * unit[:, None]),
        )
        self._box = np.hstack([box[:, free] / unit, place.box])
        self._forced, self._free, self._unit = value[:n], free, unit
        self._rows = sparse.hstack([matrix * unit, rows[:, n:]], format="csr"), sides
        ends = np.append(self._box[0, : len(free)], -self._box[1, : len(free)])
        bounds = sparse.vstack([s * sparse.eye_array(len(free)) for s in (1, -1)], format="csr")
        finite = np.isfinite(ends)
        self.matrix = sparse.vstack([-matrix * unit, bounds[finite]], format="csr")
        self.slopes = sparse.vstack(
            [rows[:, n:], sparse.csr_array((finite.sum(), q))], format="csr"
        )
        self.sides: Floats = np.append(-sides, ends[finite])
        self._bounded = True
        self.cheapest = self._explore()
        self.central = self.cheapest and (self._central() or self.cheapest)
        if self.central is not None and self._flatten(form, self.central):
            self.cheapest = self._explore()
            self.central = self.cheapest and (self._central() or self.cheapest)

    def _flatten(self, form: Form, seen: Solution) -> bool:
        """Shrink the big-Ms that parameters switch, and say whether there were any."""
        place, rows = self._place, MovingRows(self.matrix, self.sides, self.slopes)
        size = size_of(seen.y, self.prices, seen.cost)
        if flat := flattened(rows, place.domain, size, lambda a: place.space.maximize(a)[0], form):
            self.matrix, self.sides, self.slopes = flat
            self._rows = sparse.hstack([-flat.matrix, flat.slopes], format="csr"), -flat.sides
        return flat is not None

    def cost(self, y: Floats, u: Floats) -> float:
        """Return the cost of adaptive values at a point."""
        prices = self.prices + self.price_slopes @ u
        return float(prices @ y + self.cost_slopes @ u + self.cost_level)

    def values(self, solutions: Floats) -> Floats:
        """Return all adaptive variables of some solutions, in the model's units."""
        values = np.tile(self._forced, (len(solutions), 1))
        values[:, self._free] = solutions * self._unit
        return values

    def may_reach(self, target: float) -> bool:
        """Whether the policy may serve some point. Leaving one out can only find more missed."""
        return self.cheapest is not None and (
            self.cheapest.cost <= target or self.price_slopes.nnz > 0 or not self._bounded
        )

    def _explore(self) -> Solution | None:
        (rows, sides), domain, n = self._rows, self._place.domain, len(self.prices)
        within = sparse.hstack([sparse.csr_array((len(domain.row_lower), n)), domain.matrix])
        low = np.append(np.full(len(sides), -np.inf), domain.row_lower)
        matrix, high = (
            sparse.vstack([rows, within], format="csr"),
            np.append(sides, domain.row_upper),
        )
        self._solver.load(Program(np.zeros(matrix.shape[1]), matrix, low, high, *self._box))
        return self._best(self._place.box)

    def _central(self) -> Solution | None:
        center, box = self._place.center, self._place.box
        if (found := self._best(np.array([center, center]))) is not None:
            return found
        ways = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(center)))
        ends = [self._best(box, way) for way in (*ways, *-ways)]
        middle = np.mean([end.u for end in (*ends, self.cheapest) if end is not None], axis=0)
        return self._best(np.array([middle, middle]))

    def _best(self, box: Floats, direction: Floats | None = None) -> Solution | None:
        """Minimise the cost, or else a function of u. Without a least cost any solution will do."""
        solver, n = self._solver, len(self.prices)
        solver.set_bounds(*np.hstack([self._box[:, :n], box]))
        cost = np.append(self.prices + self.price_slopes @ self._place.center, self.cost_slopes)
        for goal in (cost if direction is None else np.append(np.zeros(n), direction), 0 * cost):
            solver.set_cost(goal / max(1.0, np.abs(goal).max() / 1e3))
            if (found := solver.solve()).status == "limit":
                raise Stopped
            if found.status != "unbounded":
                break
            self._bounded = False
        if found.x is None:
            return None
        y, u = np.split(found.x, [n])
        return Solution(y, u, self.cost(y, u))


def _rows_of(
    form: Form, decision: Floats, place: Coordinates
) -> tuple[sparse.csr_array, Floats, Floats, sparse.csr_array]:
    """Return rows `a @ (y, u) <= side`, the cost over (y, u, 1), and what u adds to y's costs."""
    m, (row, column, parameter, coefficient) = form.m, form.terms
    adaptive = np.append(form.adaptive, False)
    z = np.where(adaptive, 0.0, np.append(decision, 1.0))
    slopes = sparse.csr_array((coefficient * z[column], (row, parameter)), (m + 1, form.p))
    priced = adaptive[column]
    cells = ((np.cumsum(adaptive) - 1)[column[priced]], parameter[priced])
    prices = sparse.csr_array((coefficient[priced], cells), (adaptive.sum(), form.p))
    levels = form.base @ z + slopes @ place.origin
    lines = sparse.hstack([form.base[:, np.flatnonzero(adaptive)], slopes @ place.basis], "csr")
    costs = np.append(lines[[m]].toarray(), levels[m])
    costs[: adaptive.sum()] += prices @ place.origin
    # The rows hold as they do where a policy is evaluated: with a tolerance only if nothing adapts.
    adapting = abs(form.base[:m]) @ adaptive > 0
    room = np.where(adapting, 0.0, form.row_slack + 5 * SOLVER)
    sides = np.append(form.row_upper + room - levels[:m], levels[:m] - form.row_lower + room)
    adapting[form.uncertain] = True
    kept = np.flatnonzero(np.isfinite(sides) & np.tile(adapting, 2))
    rows = sparse.vstack([lines[:m], -lines[:m]], format="csr")[kept]
    return rows, sides[kept], costs, sparse.csr_array(prices @ place.basis)


def _binding(
    rows: sparse.csr_array, sides: Floats, box: Floats, whole: np.ndarray
) -> tuple[sparse.csr_array, Floats]:
    """Drop the rows that hold throughout the box, and shrink the big-Ms of integer coordinates."""
    entries = Entries.of(rows)
    most = entries.value * box[(entries.value > 0).astype(int), entries.column]
    big, smaller, sides_now = smaller_big_ms(entries, most, sides, box, whole)
    values = entries.value.copy()
    values[big] = smaller
    kept = np.bincount(entries.row, most, len(sides)) > sides + SOLVER / 10
    return sparse.csr_array((values, (entries.row, entries.column)), rows.shape)[kept], sides_now[
        kept
    ]
