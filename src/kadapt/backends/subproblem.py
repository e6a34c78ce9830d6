"""The program that is left once some variables and ξ are known, solved for many ξ at once."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import sparse

from kadapt.backends.bunching import Bounds, Bunching, Solved
from kadapt.backends.checked import Solver
from kadapt.backends.clock import Stopped
from kadapt.backends.interface import Program, Solution
from kadapt.backends.scaling import power_of_two
from kadapt.model.arrays import Bools, Floats
from kadapt.model.form import Form
from kadapt.model.terms import Terms
from kadapt.model.tolerances import ROUNDING, SOLVER

#: The most numbers that one batch of points may take.
_BATCH_CELLS = 2_000_000
#: A variable whose coefficients all exceed this gets a larger unit, since bounds hold only to an
#: absolute tolerance.
_TINY_UNIT = 100


class Subproblem:
    """Minimises over the `free` variables of a form, subject to the rows that they or ξ move.

    A row with one free variable becomes a bound on it, a row with more gets a slack variable, and
    those with none bound one variable that is fixed at 0. So the other variables, and uncertain
    right-hand sides, change nothing but bounds, and one warm LP serves throughout.
    """

    def __init__(
        self, form: Form, free: Bools, open_solver: Callable[[], Solver], integer: bool = True
    ) -> None:
        self._form, self._free, (m, n) = form, np.flatnonzero(free), (form.m, form.n)
        self._solves = self._iterations = self._milps = self._numbers = 0
        own = np.append(free, False)[form.terms.column]
        self._held = Terms(*(field[~own] for field in form.terms))
        changing = Terms(*(field[own] for field in form.terms))
        matrix = sparse.csr_array(form.base[:m][:, self._free])
        matrix.eliminate_zeros()
        least = np.full(len(self._free), np.inf)
        np.minimum.at(least, matrix.indices, np.abs(matrix.data))
        tiny = (least > _TINY_UNIT) & (least < np.inf) & ~form.integer[self._free]
        self._unit = unit = 1 / power_of_two(np.where(tiny, least, 1.0))
        matrix.data *= unit[matrix.indices]
        counts, uneven = np.diff(matrix.indptr), np.unique(changing.row[changing.row < m])
        single, plain = (np.setdiff1d(np.flatnonzero(c), uneven) for c in (counts == 1, counts > 1))
        checks = np.setdiff1d(form.uncertain[counts[form.uncertain] == 0], uneven)
        wide, size = np.append(plain, uneven), len(self._free)
        self._width = width = size + len(wide) + 1
        self._rows = rows = np.concatenate([single, wide, checks])
        starts = matrix.indptr[single]
        self._variable = np.concatenate(
            [matrix.indices[starts], np.arange(size, width - 1), np.full(len(checks), width - 1)]
        )
        self._slope = np.append(matrix.data[starts], np.ones(len(wide) + len(checks)))
        leeway = form.leeway.copy()
        leeway[checks] = form.row_slack[checks]
        sides = np.array([form.row_lower - leeway, form.row_upper + leeway])[:, rows]
        self._sizes = abs(form.base[rows])
        self._sides = np.where(self._slope > 0, sides, sides[::-1])
        moves = np.flatnonzero(np.isin(rows, self._held.row))
        self._moves = moves[np.argsort(self._variable[moves], kind="stable")]
        self._moving, self._starts = np.unique(self._variable[self._moves], return_index=True)
        self._line = np.full(m + 1, -1)
        self._line[rows[self._moves]], self._line[m] = np.arange(len(moves)), len(moves)
        self._slopes = None if (self._held.column < n).any() else self._slopes_of(np.ones(n + 1))

        slacks = sparse.eye_array(len(wide), len(wide) + 1)
        self._matrix = sparse.hstack([matrix[wide], -slacks], format="csr")
        self._cost = np.pad(form.base[[m]].toarray()[0, self._free] * unit, (0, width - size))
        position = np.full(m + 1, len(wide))
        position[wide] = np.arange(len(wide))
        column = np.searchsorted(self._free, changing.column)
        self._changing = Terms(
            position[changing.row], column, changing.parameter, changing.coefficient * unit[column]
        )
        self._plain = len(plain)
        self._integer = np.append(form.integer[self._free] & integer, np.zeros(width - size, bool))
        # Bounds on a sum of whole numbers may be rounded too.
        self._whole, ragged = self._integer.copy(), matrix[plain]
        ragged.data = 1.0 * ((ragged.data % 1 != 0) | ~self._integer[ragged.indices])
        self._whole[size : size + len(plain)] = ragged.sum(axis=1) == 0
        self._bunching = Bunching(self._cost, self._matrix, self._moving)
        self.entries = self._matrix.nnz + width
        zero = np.zeros(len(wide))
        program = Program(self._cost, self._matrix, zero, zero, *np.zeros((2, width)))
        self._lp, self._milp = open_solver(), open_solver() if self._integer.any() else None
        self._lp.load(program)
        if self._milp:
            self._milp.load(program._replace(integer=self._integer))

    @property
    def work(self) -> tuple[int, int, int, int]:
        """The solves, iterations, MILPs and operations of our own so far."""
        return (
            self._solves,
            self._iterations,
            self._milps,
            self._numbers + self._bunching.operations,
        )

    def _slopes_of(self, z: Floats) -> sparse.csr_array:
        """Return how ξ moves the moving rows, and last the cost, given the other variables."""
        row, column, parameter, coefficient = self._held
        shape = (len(self._moves) + 1, self._form.p)
        return sparse.csr_array((coefficient * z[column], (self._line[row], parameter)), shape)

    def solve(
        self,
        z: Floats,
        points: Floats,
        cutoff: Floats | float = np.inf,
        box: Floats | None = None,
        *,
        values: bool = False,
    ) -> Solved:
        """Solve at each point, with the other variables as in z, and the free ones in their box."""
        form, count = self._form, len(points)
        z = np.append(z, 1.0)
        z[self._free] = 0
        level, slopes = form.base @ z, self._slopes_of(z) if self._slopes is None else self._slopes
        ends = (self._sides - level[self._rows]) / self._slope
        declared = np.array([form.lower, form.upper]) if box is None else box
        common = self._common(declared, ends)

        @cache
        def loosely() -> tuple[Floats, Floats]:
            """The same with each row's tolerance, which is in its own units, and its rounding."""
            room = SOLVER + ROUNDING * (np.abs(self._sides) + (self._sizes @ np.abs(z)))
            wider = ends + np.array([[-1], [1]]) * room / np.abs(self._slope)
            return self._common(declared, wider), wider

        cutoff, parts = np.broadcast_to(cutoff, count), []
        step = max(
            1,
            _BATCH_CELLS
            // (len(self._moves) + self._matrix.shape[0] + 64 + values * len(self._free)),
        )
        for part in (slice(i, i + step) for i in range(0, max(count, 1), step)):
            shifts = (slopes @ points[part].T).T
            bounds = self._bounds(common, ends, shifts[:, :-1])
            if self._milp or (bounds.low > bounds.high).any() or (common[0] > common[1]).any():
                blur = ROUNDING * (abs(slopes) @ np.abs(points[part]).T).T[:, :-1]
                self._reconcile(bounds, self._bounds(*loosely(), shifts[:, :-1], blur))
            constant = level[-1] + shifts[:, -1]
            found = self._batch(bounds, points[part], cutoff[part] - constant, values)
            costs = found.costs + constant
            # A bound must stay above its cutoff after this sum is rounded, or it would pass for
            # the true cost.
            is_bound = ~found.exact & (cutoff[part] > -np.inf)
            above = np.maximum(costs, np.nextafter(cutoff[part], np.inf))
            parts.append(found._replace(costs=np.where(is_bound, above, costs)))
        return Solved(*map(np.concatenate, zip(*parts, strict=True)))

    def _common(self, declared: Floats, ends: Floats) -> Floats:
        """Return the bounds that hold at all points."""
        common = np.zeros((2, self._width))
        common[0], common[1, :-1] = -np.inf, np.inf
        common[0, -1] = 0
        common[:, : len(self._free)] = declared[:, self._free] / self._unit
        still = ends.copy()
        still[:, self._moves] = [[-np.inf], [np.inf]]
        np.maximum.at(common[0], self._variable, still[0])
        np.minimum.at(common[1], self._variable, still[1])
        return common

    def _bounds(
        self, common: Floats, ends: Floats, shifts: Floats, blur: Floats | None = None
    ) -> Bounds:
        moving, slope = self._moving, self._slope[self._moves]
        low, high = ends[:, None, self._moves] - shifts / slope
        if blur is not None:
            low, high = low - blur / np.abs(slope), high + blur / np.abs(slope)
        if len(moving) < len(self._moves):
            low = np.maximum.reduceat(low, self._starts, axis=1)
            high = np.minimum.reduceat(high, self._starts, axis=1)
        low, high = np.maximum(low, common[0, moving]), np.minimum(high, common[1, moving])
        box = common.copy()
        if len(low):
            box[:, moving] = low[0], high[0]
        self._numbers += 8 * low.size
        return Bounds(box, low, high)

    def _reconcile(self, bounds: Bounds, loose: Bounds) -> None:
        """Round the bounds of whole numbers, and join those that cross only within tolerance."""
        for (lower, upper), (least, most), whole in (
            (bounds.box, loose.box, self._whole),
            (bounds[1:], loose[1:], self._whole[self._moving]),
        ):
            least, most = least - ROUNDING * np.abs(least), most + ROUNDING * np.abs(most)
            if self._milp:
                least[..., whole] = lower[..., whole] = np.ceil(least[..., whole])
                most[..., whole] = upper[..., whole] = np.floor(most[..., whole])
            joined = (upper < lower) & (least <= most)
            lower[joined] = upper[joined] = np.minimum(lower, most)[joined]

    def _batch(self, bounds: Bounds, points: Floats, cutoff: Floats, values: bool) -> Solved:
        count, size = len(points), len(self._free)
        kept = size if values or self._milp else 0
        found = Solved(np.full(count, -np.inf), np.zeros(count, bool), np.zeros((count, kept)))
        crossed = bounds.box[0] > bounds.box[1]
        crossed[self._moving] = False
        found.exact[:] = (bounds.low > bounds.high).any(axis=1) | crossed.any()
        found.costs[found.exact] = np.inf
        asked = cutoff > -np.inf
        if len(self._changing.row):
            self._one_by_one(self._lp, bounds, points, asked & ~found.exact, found)
        else:
            self._bunching.solve(bounds, cutoff, found, partial(self._solve, self._lp))
        if self._milp:
            whole = found.values[:, self._integer[:size]]
            ragged = (whole != whole.round()).any(axis=1) & (found.costs < np.inf)
            found.exact[ragged | (found.costs == -np.inf)] = False
            wanted = asked & ~found.exact & (found.costs <= cutoff)
            self._milps += int(wanted.sum())
            self._one_by_one(self._milp, bounds, points, wanted, found)
            found.values[:, self._integer[:size]] = found.values[:, self._integer[:size]].round()
        return found._replace(values=found.values * self._unit if values else found.values[:, :0])

    def _one_by_one(
        self, solver: Solver, bounds: Bounds, points: Floats, wanted: Bools, found: Solved
    ) -> None:
        for s in np.flatnonzero(wanted):
            box = bounds.box.copy()
            box[:, self._moving] = bounds.low[s], bounds.high[s]
            self._move_coefficients(solver, points[s])
            solution, found.exact[s] = self._solve(solver, box), True
            found.costs[s] = -np.inf if solution.status == "unbounded" else solution.objective
            if solution.x is not None:
                found.values[s] = solution.x[: found.values.shape[1]]

    def _move_coefficients(self, solver: Solver, point: Floats) -> None:
        row, column, parameter, coefficient = self._changing
        if len(row):
            shape = (self._matrix.shape[0] + 1, self._width)
            change = sparse.csr_array((coefficient * point[parameter], (row, column)), shape)
            solver.set_cost(self._cost + change[[-1]].toarray().ravel())
            if extra := shape[0] - 1 - self._plain:
                rows = (self._matrix + change[:-1])[self._plain :]
                solver.keep_rows(self._plain)
                solver.add_rows(rows, np.zeros(extra), np.zeros(extra))

    def _solve(self, solver: Solver, box: Floats) -> Solution:
        solver.set_bounds(box[0], box[1])
        solution = solver.solve(heuristics=False, precision=self._form.tolerances.precision)
        if solution.status == "limit":
            raise Stopped
        self._solves, self._iterations = self._solves + 1, self._iterations + solution.iterations
        return solution
