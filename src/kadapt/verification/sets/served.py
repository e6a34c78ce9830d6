"""The part of a set that one policy serves, described by the inequalities that are valid for it.

With the policy fixed, its rows and its target read `A y >= b + B u`. Multipliers λ >= 0 with
`λ A = 0` give the inequality `λ (b + B u) <= 0`, and by Farkas' lemma a point that breaks none of
these is served. Their *violation* is linear in λ and in the products of `g = λ B` with u.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.space import Space
from kadapt.backends import Program, Solution, Solver, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.images import Image
from kadapt.model.steep_rows import MovingRows, flattened, size_of
from kadapt.model.tolerances import NOISE, RANGE_SHARES, SMALL
from kadapt.results.adaptation import Adaptation
from kadapt.runtime.run import Run

#: An inequality is scaled until it is 1 short of binding at a served point, or has a slope this
#: steep. Any number is valid; a larger one is quicker for wide regions and slower for thin ones.
_STEEPEST = 100.0
#: The share of the cheapest solution in that served point. The rest moves it off the boundary.
_CHEAP = 0.75
#: A row that the set moves may miss by so many times its tolerance, which is more than the search
#: allows and less than is promised.
_WIDEN = 20
#: The same for the share of its range.
_SHARE = 4 * RANGE_SHARES[0]
ROUNDED = "verify is defeated by rounding. Rescale the adaptive variables, rows and parameters."


class Inequalities(NamedTuple):
    """A program over multipliers, in which some columns stand for products.

    Attributes:
        violation: Its coefficients.
        products: Three rows: each product's column, its factor's column and its coordinate.
        scales: Pairs of a column and a value. Each inequality can be scaled so that one holds.
    """

    program: Program
    violation: Floats
    products: Ints
    scales: list[tuple[int, float]]


def leeway(arithmetic: Adaptation, z: Floats, widths: Floats) -> Floats:
    """Return by how much each row may miss on a set whose parameters have these ranges."""
    slopes = arithmetic.response(np.where(arithmetic.problem.adaptive, 0.0, z))[0]
    reach = abs(slopes[:-1]) @ widths
    moving = arithmetic.moving
    room = arithmetic.allowed.copy()
    room[moving] = np.maximum(_WIDEN * room[moving], _SHARE * reach)
    return room


def lowest(solver: Solver, cost: Floats) -> Solution:
    """Minimise, with a bound that is proven."""
    solver.clock.check()
    solver.set_cost(cost)
    found = solver.relax(primal=True)
    if found.status == "limit":
        raise Stopped
    return found


class Served:
    """One policy on a set whose coordinates run from 0 to their upper bounds."""

    def __init__(
        self, arithmetic: Adaptation, z: Floats, image: Image, space: Space, run: Run
    ) -> None:
        self._domain = image.domain
        self._run = run
        model = arithmetic.model
        terms = arithmetic.terms
        adaptive = arithmetic.problem.adaptive
        m = len(model.rows)
        held = np.where(adaptive, 0.0, z)
        at = arithmetic.at(image.origin)

        # The slopes of all scaled rows, and last of the loss, in the set's coordinates u.
        lines = np.append(arithmetic.moving, m)
        scale = arithmetic.scale.copy()
        scale[m] *= arithmetic.sign
        spread = sparse.csr_array(
            (1 / scale[lines], (lines, range(len(lines)))), (m + 1, len(lines))
        )
        slopes = sparse.csr_array(spread @ arithmetic.response(held)[0] @ image.basis)

        # Each finite side of a row or of an adaptive variable becomes a row of A y >= b + B u.
        room = _WIDEN * arithmetic.allowed / scale[:m] * np.isin(range(m), lines)
        level = at.matrix @ held
        own = at.matrix[:, adaptive]
        unit = sparse.eye_array(adaptive.sum())
        ends = [at.row_lower - room - level, level - at.row_upper - room]
        sides = np.concatenate([*ends, model.lower[adaptive], -model.upper[adaptive]])
        kept = np.isfinite(sides)
        kept[: 2 * m] &= np.tile(arithmetic.judged, 2)
        still = sparse.csr_array((2 * adaptive.sum(), slopes.shape[1]))
        self._a = sparse.vstack([own, -own, unit, -unit], format="csr")[kept]
        self._b = sides[kept]
        self._moves = sparse.vstack([-slopes[:m], slopes[:m], still], format="csr")[kept]

        # The loss is cost + cost_moves u + (prices + price_moves u) y.
        priced = terms.row == m
        shape = (len(z) + 1, len(image.origin))
        cells = (terms.column[priced], terms.parameter[priced])
        prices = sparse.csr_array((terms.coefficient[priced] / scale[m], cells), shape)
        self._price_moves = sparse.csr_array(prices[np.flatnonzero(adaptive)] @ image.basis)
        self._prices = at.cost[adaptive]
        self._cost_moves = slopes[[m]].toarray()[0]
        self._cost = at.cost @ held + at.offset
        #: The coordinates in which the cost need not be convex.
        self.curved = np.asarray(abs(self._price_moves).sum(axis=0) > 0)

        seen = self._solution(np.inf)
        self._feasible = seen is not None
        if seen is not None:  # Rows that are steep for a solution of this size are flattened.
            y, u = seen
            cost = self._cost + self._prices @ y + self._cost_moves @ u
            size = size_of(y, self._prices, cost)
            rows = MovingRows(self._a, self._b, self._moves)
            flat = flattened(
                rows, image.domain, size, lambda a: space.maximize(a)[0], arithmetic.form
            )
            self._a, self._b, self._moves = flat or rows
        reach = abs(self._moves) @ image.domain.upper
        self._b = self._b - _SHARE * reach
        #: The share of the set by which a point may move, without any row's noticing it.
        self.blur = _SHARE + _WIDEN * arithmetic.tolerances.rows / max(reach.max(initial=0.0), 1.0)

    def _solution(self, target: float) -> tuple[Floats, Floats] | None:
        """Return adaptive values and coordinates that meet the rows, and if possible the target,
        with room to move. None if the policy serves no point."""
        domain = self._domain
        n, q = self._price_moves.shape
        matrix = sparse.block_array([[self._a, -self._moves], [None, domain.matrix]], format="csr")
        low = np.append(self._b, domain.row_lower)
        high = np.append(np.full(len(self._b), np.inf), domain.row_upper)
        box = np.append([-np.inf] * n, domain.lower), np.append([np.inf] * n, domain.upper)
        cost = np.append(self._prices + self._price_moves @ domain.upper / 2, self._cost_moves)
        run = self._run
        solver = open_solver(
            run.solver, run.clock, run.seed, Program(cost, matrix, low, high, *box)
        )
        cheapest = lowest(solver, cost)
        if cheapest.status == "unbounded":
            cheapest = lowest(solver, 0 * cost)
        elif not self.curved.any() and self._cost + cheapest.bound > target:
            return None
        if cheapest.x is None:
            return None
        if self._cost + cheapest.objective < target < np.inf:
            solver.add_rows(cost[None], np.array([-np.inf]), np.array([target - self._cost]))
        # Mix the cheapest solution with the mean of the extreme ones along each axis that matters.
        axes = np.eye(q, n + q, n)[abs(self._moves).sum(axis=0) + abs(self._cost_moves) > 0]
        ends = [lowest(solver, axis).x for axis in (*axes, *-axes)]
        middle = np.mean([x for x in (cheapest.x, *ends) if x is not None], axis=0)
        y, u = np.split(_CHEAP * cheapest.x + (1 - _CHEAP) * middle, [n])
        return y, u

    def inequalities(self, target: float) -> Inequalities | None:
        """Return those for a scaled target, or None if the policy serves no point.

        The columns are λ with the target's last, then g, their weight, and the products.
        """
        solution = self._solution(target) if self._feasible else None
        if solution is None:
            return None
        y, u = solution
        priced = target < np.inf
        prices = self._prices + self._price_moves @ u
        curved = np.flatnonzero(self.curved & priced)

        # Measure all rows from that solution. The target, if there is one, is the last row.
        slack = (self._a @ y - self._moves @ u - self._b).clip(0)
        slack = np.append(slack, target - self._cost - self._cost_moves @ u - prices @ y)
        a = sparse.vstack([self._a, sparse.csr_array(-self._prices[None])], format="csr")
        rising = sparse.csr_array((self._cost_moves + y @ self._price_moves)[None])
        moves = sparse.vstack([self._moves, rising], format="csr")
        if not priced:
            a, moves, slack = a[:-1], moves[:-1], slack[:-1]

        # The multipliers and the rows get units in which the solver sees numbers near 1.
        reach = abs(moves) @ self._domain.upper
        norms = abs(a).sum(axis=1)
        steps = (np.abs(slack) + reach)[norms * reach > 0] / norms[norms * reach > 0]
        step = float(np.median(steps)) if len(steps) else 1.0
        size = np.maximum(np.abs(slack) + reach, step * norms)
        size[size == 0] = 1
        slack = slack / size

        # The equations are λ A = 0, g = λ B, and weight = λ · slack.
        moved = np.flatnonzero(abs(moves).sum(axis=0) > 0)
        count = len(slack)
        g = len(moved)
        v = len(curved)
        weights = slack * (slack >= SMALL)
        bending = -self._price_moves[:, curved] * (step / size[-1:].sum() if v else 0)
        rows = sparse.block_array(
            [
                [a.T * (step / size), None, None, sparse.csr_array((len(y), g)), bending],
                [moves[:, moved].T / size, -sparse.eye_array(g), None, None, None],
                [sparse.csr_array(weights[None]), None, -sparse.eye_array(1), None, None],
            ],
            format="csr",
        )

        # Every factor of a product needs finite bounds, which scaling an inequality provides.
        factors = np.append(count + np.arange(g), np.full(v, count - 1))
        box = np.repeat(
            [[0, -_STEEPEST, 0, -np.inf], [np.inf, _STEEPEST, 1, np.inf]], [count, g, 1, g + v], 1
        )
        capped = list(range(count, count + g))
        if priced and (v or slack[-1] < 0):
            capped.append(count - 1)  # The target's multiplier.
        box[1, np.flatnonzero(weights)] = 1 / weights[weights > 0]
        box[1, capped] = np.minimum(box[1, capped], _STEEPEST)
        zero = np.zeros(rows.shape[0])
        program = Program(0 * box[0].clip(0), rows, zero, zero, *box)
        products = [count + g + 1 + np.arange(g + v), factors, np.append(moved, curved)]
        violation = np.concatenate([-slack, -u[moved], [0], np.ones(g), np.zeros(v)])
        scales = [(count + g, 1.0), *self._tighten(program, capped, curved, count - 1)]
        return Inequalities(program, violation, np.array(products, dtype=int), scales)

    def _tighten(
        self, program: Program, capped: list[int], curved: Ints, last: int
    ) -> list[tuple[int, float]]:
        """Shrink the bounds of the capped columns in place, and return the caps that remain."""
        run = self._run
        solver = open_solver(run.solver, run.clock, run.seed, program)
        size = len(program.cost)
        v = len(curved)
        caps = []
        if v:
            within = np.eye(v, size, size - v)
            beyond = within - np.outer(self._domain.upper[curved], np.eye(1, size, last))
            solver.add_rows(np.vstack([within, -beyond]), np.zeros(2 * v), np.full(2 * v, np.inf))
        for j in capped:
            for sign, bounds in ((-1, program.lower), (1, program.upper)):
                found = lowest(solver, -sign * np.eye(1, size, j)[0])
                if found.x is None:
                    raise SolverError(ROUNDED)
                most = -found.bound * (1 + NOISE)
                if most < (1 - 1e-6) * _STEEPEST:
                    bounds[j] = sign * max(most, 0.0)
                else:
                    caps.append((j, sign * _STEEPEST))
        return caps
