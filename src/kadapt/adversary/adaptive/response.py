"""What is left of a problem once a policy is fixed: rows over the adaptive variables and u."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.adaptive.coordinates import Coordinates
from kadapt.backends import Program, Solver
from kadapt.backends.clock import Stopped
from kadapt.backends.scaling import column_factors
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.form import Form
from kadapt.model.steep_rows import MovingRows, flattened, size_of
from kadapt.model.tightening import Entries, implied_box, smaller_big_ms
from kadapt.model.tolerances import SOLVER

#: Directions whose furthest feasible points are averaged, where the set's centre is infeasible.
_DIRECTIONS = 4
#: An LP's objective is scaled down until no coefficient is larger than this.
_LARGEST_COST = 1e3


class Solution(NamedTuple):
    """Adaptive values, the coordinates at which they meet all rows, and their cost there."""

    y: Floats
    u: Floats
    cost: float


class _Recourse(NamedTuple):
    """A policy's program over all adaptive variables y and the coordinates u, in the form's units.

    Its rows are `matrix @ (y, u) <= sides`, and its cost is
    `costs @ (y, u) + y @ price_slopes @ u + constant`.
    """

    matrix: sparse.csr_array
    sides: Floats
    costs: Floats
    price_slopes: sparse.csr_array
    constant: float


class Response:
    """Minimise `(prices + price_slopes @ u) @ y + cost_slopes @ u + cost_level` subject to
    `matrix @ y >= sides + slopes @ u`. The bounds of y are among the rows.

    Variables that the rows force to one value are left out, and the others have like units.

    Attributes:
        cheapest: A solution of low cost anywhere in the set; None if the policy is never feasible.
        central: A solution well inside the part of the set where it is feasible.
    """

    def __init__(self, form: Form, decision: Floats, place: Coordinates, solver: Solver) -> None:
        self._place = place
        self._solver = solver
        recourse = _recourse_of(form, decision, place)
        adaptive = np.flatnonzero(form.adaptive)
        n = len(adaptive)
        q = len(place.center)
        box = np.hstack([[form.lower[adaptive], form.upper[adaptive]], place.box])
        integer = np.append(np.zeros(n, dtype=bool), place.domain.integer)

        # Substitute the forced variables into the rows and the cost.
        forced, forced_values = _forced(recourse, box, n)
        box[:, forced] = forced_values
        fixed = np.zeros(n + q)
        fixed[forced] = forced_values
        rows, sides = _binding(recourse.matrix, recourse.sides, box, integer)
        sides = sides - rows @ fixed
        self.cost_level = recourse.constant + recourse.costs @ fixed
        self.cost_slopes = recourse.costs[n:] + fixed[:n] @ recourse.price_slopes
        self._forced = fixed[:n]

        # Give the free variables like units.
        free = np.setdiff1d(np.arange(n), forced)
        unit = _like_units(rows[:, free])
        over_y = rows[:, free] * unit
        over_u = rows[:, n:]
        self.prices = recourse.costs[free] * unit
        self.price_slopes = sparse.csr_array(recourse.price_slopes[free] * unit[:, None])
        self._free = free
        self._unit = unit

        # The LPs here take `rows @ (y, u) <= sides` and a box.
        y_box = box[:, free] / unit
        self._box = np.hstack([y_box, place.box])
        self._lp_rows = sparse.hstack([over_y, over_u], format="csr")
        self._lp_sides = sides

        # The public rows have the other sense, and take in the finite bounds of y.
        identity = sparse.eye_array(len(free))
        bound_rows = sparse.vstack([identity, -identity], format="csr")
        bound_sides = np.append(y_box[0], -y_box[1])
        finite = np.isfinite(bound_sides)
        bound_slopes = sparse.csr_array((np.count_nonzero(finite), q))
        self.matrix = sparse.vstack([-over_y, bound_rows[finite]], format="csr")
        self.slopes = sparse.vstack([over_u, bound_slopes], format="csr")
        self.sides: Floats = np.append(-sides, bound_sides[finite])

        self._bounded = True
        self.cheapest: Solution | None = None
        self.central: Solution | None = None
        self._explore()
        if self.central is not None and self._flatten(form, self.central):
            self._explore()

    def _flatten(self, form: Form, seen: Solution) -> bool:
        """Shrink the big-Ms that parameters switch, and say whether there were any."""

        def highest(direction: Floats) -> float:
            height, _ = self._place.space.maximize(direction)
            return height

        rows = MovingRows(self.matrix, self.sides, self.slopes)
        size = size_of(seen.y, self.prices, seen.cost)
        flat = flattened(rows, self._place.domain, size, highest, form)
        if flat is None:
            return False
        self.matrix = flat.matrix
        self.sides = flat.sides
        self.slopes = flat.slopes
        self._lp_rows = sparse.hstack([-flat.matrix, flat.slopes], format="csr")
        self._lp_sides = -flat.sides
        return True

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
        if self.cheapest is None:
            return False
        # If prices move or the cost is unbounded, `cheapest` need not have the least cost.
        return self.cheapest.cost <= target or self.price_slopes.nnz > 0 or not self._bounded

    def _explore(self) -> None:
        """Load the LP over y and all u of the domain, and set `cheapest` and `central`."""
        domain = self._place.domain
        without_y = sparse.csr_array((len(domain.row_lower), len(self.prices)))
        domain_rows = sparse.hstack([without_y, domain.matrix])
        matrix = sparse.vstack([self._lp_rows, domain_rows], format="csr")
        row_lower = np.append(np.full(len(self._lp_sides), -np.inf), domain.row_lower)
        row_upper = np.append(self._lp_sides, domain.row_upper)
        lower, upper = self._box
        no_cost = np.zeros(matrix.shape[1])
        self._solver.load(Program(no_cost, matrix, row_lower, row_upper, lower, upper))
        self.cheapest = self._best(self._place.box)
        if self.cheapest is None:
            self.central = None
        else:
            self.central = self._central() or self.cheapest

    def _central(self) -> Solution | None:
        """Solve at the set's centre, or else at the mean of some furthest feasible points."""
        center = self._place.center
        at_center = self._best(np.array([center, center]))
        if at_center is not None:
            return at_center
        directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, len(center)))
        furthest = [self._best(self._place.box, way) for way in (*directions, *-directions)]
        points = [found.u for found in (*furthest, self.cheapest) if found is not None]
        middle = np.mean(points, axis=0)
        return self._best(np.array([middle, middle]))

    def _best(self, u_box: Floats, direction: Floats | None = None) -> Solution | None:
        """Minimise the cost, or else a function of u. Without a least cost any solution will do."""
        n = len(self.prices)
        lower, upper = np.hstack([self._box[:, :n], u_box])
        self._solver.set_bounds(lower, upper)
        if direction is None:
            prices = self.prices + self.price_slopes @ self._place.center
            wanted = np.append(prices, self.cost_slopes)
        else:
            wanted = np.append(np.zeros(n), direction)
        for objective in (wanted, np.zeros(len(wanted))):
            scale = max(1.0, np.abs(objective).max() / _LARGEST_COST)
            self._solver.set_cost(objective / scale)
            found = self._solver.solve()
            if found.status == "limit":
                raise Stopped
            if found.status != "unbounded":
                break
            self._bounded = False
        if found.x is None:
            return None
        y, u = np.split(found.x, [n])
        return Solution(y, u, self.cost(y, u))


def _recourse_of(form: Form, decision: Floats, place: Coordinates) -> _Recourse:
    """Substitute a policy into the form, and the coordinates for the parameters."""
    m = form.m  # Row m is the objective.
    terms = form.terms
    is_adaptive = np.append(form.adaptive, False)  # The last column is the constant.
    adaptive = np.flatnonzero(is_adaptive)
    planned = np.where(is_adaptive, 0.0, np.append(decision, 1.0))

    # Each row, and the objective, becomes `lines @ (y, u) + levels`.
    planned_terms = terms.coefficient * planned[terms.column]
    slopes = sparse.csr_array((planned_terms, (terms.row, terms.parameter)), (m + 1, form.p))
    lines = sparse.hstack([form.base[:, adaptive], slopes @ place.basis], "csr")
    levels = form.base @ planned + slopes @ place.origin

    # An uncertain term of an adaptive variable moves that variable's price.
    moves_price = is_adaptive[terms.column]
    variable = np.searchsorted(adaptive, terms.column[moves_price])
    cells = (variable, terms.parameter[moves_price])
    prices = sparse.csr_array((terms.coefficient[moves_price], cells), (len(adaptive), form.p))
    costs = lines[[m]].toarray().ravel()
    costs[: len(adaptive)] += prices @ place.origin

    # The rows hold as they do where a policy is evaluated: with a tolerance only if nothing adapts.
    adapts = abs(form.base[:m]) @ is_adaptive.astype(float) > 0
    room = np.where(adapts, 0.0, form.row_slack + 5 * SOLVER)
    matrix = sparse.vstack([lines[:m], -lines[:m]], format="csr")
    sides = np.append(form.row_upper + room - levels[:m], levels[:m] - form.row_lower + room)

    # Keep the finite sides of the rows that depend on y or on u.
    varies = adapts.copy()
    varies[form.uncertain] = True
    kept = np.flatnonzero(np.isfinite(sides) & np.tile(varies, 2))
    return _Recourse(
        matrix=matrix[kept],
        sides=sides[kept],
        costs=costs,
        price_slopes=sparse.csr_array(prices @ place.basis),
        constant=levels[m],
    )


def _forced(recourse: _Recourse, box: Floats, n: int) -> tuple[Ints, Floats]:
    """Return those of the n adaptive variables that the rows force to one value, and the values.

    A variable is forced if its implied range is so narrow that no row would notice a move in it.
    """
    columns = box.shape[1]
    sides = recourse.sides + SOLVER / 1e3
    none_integer = np.zeros(columns, dtype=bool)
    implied = implied_box(Entries.of(recourse.matrix), sides, box, none_integer)
    if (implied[0] > implied[1]).any():
        implied = box  # The LP says whether there is no solution, within its tolerance.

    ones = sparse.csr_array(np.ones((1, columns)))  # Every variable has an effect of at least 1.
    effect = abs(sparse.vstack([recourse.matrix, ones])).max(axis=0).toarray().ravel()
    unnoticed = SOLVER / 10 / effect[:n]
    widths = implied[1, :n] - implied[0, :n]
    forced = np.flatnonzero(widths <= unnoticed)
    lower, upper = box[:, forced]
    values = np.clip(implied[:, forced].mean(axis=0), lower, upper)
    values[np.abs(values) <= unnoticed[forced]] = 0
    return forced, values


def _like_units(matrix: sparse.csr_array) -> Floats:
    """Return the units of the columns that even out each row, without regard to costs or sides."""
    rows, columns = matrix.shape
    no_sides = np.zeros(rows)
    none_integer = np.zeros(columns, dtype=bool)
    return column_factors(Entries.of(matrix), np.zeros(columns), no_sides, no_sides, none_integer)


def _binding(
    rows: sparse.csr_array, sides: Floats, box: Floats, integer: Bools
) -> tuple[sparse.csr_array, Floats]:
    """Drop the rows that hold throughout the box, and shrink the big-Ms of integer coordinates."""
    entries = Entries.of(rows)
    lower, upper = box[:, entries.column]
    most = entries.value * np.where(entries.value > 0, upper, lower)
    can_bind = np.bincount(entries.row, most, len(sides)) > sides + SOLVER / 10

    is_big_m, smaller, new_sides = smaller_big_ms(entries, most, sides, box, integer)
    values = entries.value.copy()
    values[is_big_m] = smaller
    new_rows = sparse.csr_array((values, (entries.row, entries.column)), rows.shape)
    return new_rows[can_bind], new_sides[can_bind]
