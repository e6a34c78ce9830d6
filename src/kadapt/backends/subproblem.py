"""The program that is left once some variables and ξ are known, solved for many ξ at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends.bunching import Bounds, Bunching
from kadapt.backends.checked import Solver
from kadapt.backends.clock import Stopped
from kadapt.backends.interface import Program, Solution
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.form import Form
from kadapt.model.terms import Terms
from kadapt.model.tolerances import SOLVER

#: The most numbers that one batch of points may take.
_BATCH_CELLS = 2_000_000
#: Carrying a solution over costs about as much as a solve. A try that settles nothing uses up one
#: unit of credit, of which there is at most this much, and every solve earns this part of one.
_MOST_CREDIT, _EARNED = 16.0, 1 / 8


class Solved(NamedTuple):
    """For each point the least cost, or, where it is not `exact`, a lower bound above the ceiling.

    It is infinite where there is no solution, and minus infinity where there is no least cost.
    `values` has the free variables' values where the cost is exact and finite, if asked for.
    """

    costs: Floats
    exact: Bools
    values: Floats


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
        counts, uneven = np.diff(matrix.indptr), np.isin(np.arange(m), changing.row)
        single = np.flatnonzero((counts == 1) & ~uneven)
        plain, uneven = np.flatnonzero((counts > 1) & ~uneven), np.flatnonzero(uneven)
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
        self._sides = np.where(self._slope > 0, sides, sides[::-1])
        moves = np.flatnonzero(np.isin(rows, self._held.row))
        self._moves = moves[np.argsort(self._variable[moves], kind="stable")]
        self._moving, self._starts = np.unique(self._variable[self._moves], return_index=True)
        self._line = np.full(m + 1, -1)
        self._line[np.append(rows[self._moves], m)] = np.arange(len(moves) + 1)
        self._slopes = None if (self._held.column < n).any() else self._slopes_of(np.ones(n + 1))

        slacks = sparse.eye_array(len(wide), len(wide) + 1)
        self._matrix = sparse.hstack([matrix[wide], -slacks], format="csr")
        self._cost = np.append(form.base[[m]].toarray()[0, self._free], np.zeros(width - size))
        position = np.full(m + 1, len(wide))
        position[wide] = np.arange(len(wide))
        self._changing = changing._replace(
            row=position[changing.row], column=np.searchsorted(self._free, changing.column)
        )
        self._plain = len(plain)
        self._integer = np.append(form.integer[self._free] & integer, np.zeros(width - size, bool))
        # Bounds on a sum of whole numbers may be rounded too.
        self._whole, ragged = self._integer.copy(), matrix[plain]
        ragged.data = 1.0 * ((ragged.data % 1 != 0) | ~self._integer[ragged.indices])
        self._whole[size : size + len(plain)] = ragged.sum(axis=1) == 0
        self._bunching = None if len(changing.row) else Bunching(self._cost, self._matrix)
        self._credit, self.entries = _MOST_CREDIT, self._matrix.nnz + width
        zero = np.zeros(len(wide))
        program = Program(self._cost, self._matrix, zero, zero, *np.zeros((2, width)))
        self._lp, self._milp = open_solver(), open_solver() if self._integer.any() else None
        self._lp.load(program)
        if self._milp:
            self._milp.load(program._replace(integer=self._integer))

    @property
    def work(self) -> tuple[int, int, int, int]:
        """The solves, iterations, MILPs and operations of our own so far."""
        return self._solves, self._iterations, self._milps, self._numbers

    def _slopes_of(self, z: Floats) -> sparse.csr_array:
        """Return how ξ moves the moving rows, and last the cost, given the other variables."""
        row, column, parameter, coefficient = self._held
        shape = (len(self._moves) + 1, self._form.p)
        return sparse.csr_array((coefficient * z[column], (self._line[row], parameter)), shape)

    def solve(
        self,
        z: Floats,
        points: Floats,
        ceiling: Floats | float = np.inf,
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
        common = np.zeros((2, self._width))
        common[0], common[1, :-1] = -np.inf, np.inf
        common[0, -1] = 0
        declared = np.array([form.lower, form.upper]) if box is None else box
        common[:, : len(self._free)] = declared[:, self._free]
        still = ends.copy()
        still[:, self._moves] = [[-np.inf], [np.inf]]
        np.maximum.at(common[0], self._variable, still[0])
        np.minimum.at(common[1], self._variable, still[1])
        ceiling, parts = np.broadcast_to(ceiling, count), []
        step = max(1, _BATCH_CELLS // (len(self._moves) + self._matrix.shape[0] + 8))
        for part in (slice(i, i + step) for i in range(0, max(count, 1), step)):
            shifts = (slopes @ points[part].T).T
            bounds = self._bounds(common, ends[:, self._moves], shifts[:, :-1])
            constant = level[-1] + shifts[:, -1]
            found = self._batch(bounds, points[part], ceiling[part] - constant, values)
            parts.append(found._replace(costs=found.costs + constant))
        return Solved(*map(np.concatenate, zip(*parts, strict=True)))

    def _bounds(self, common: Floats, ends: Floats, shifts: Floats) -> Bounds:
        moving, shifts = self._moving, shifts / self._slope[self._moves]
        low, high = ends[0] - shifts, ends[1] - shifts
        if len(moving) < len(self._moves):
            low = np.maximum.reduceat(low, self._starts, axis=1)
            high = np.minimum.reduceat(high, self._starts, axis=1)
        low, high = np.maximum(low, common[0, moving]), np.minimum(high, common[1, moving])
        box = common.copy()
        if len(low):
            box[:, moving] = low[0], high[0]
        for lower, upper, whole in ((*box, self._whole), (low, high, self._whole[moving])):
            if self._milp:
                lower[..., whole] = np.ceil(lower[..., whole] - SOLVER)
                upper[..., whole] = np.floor(upper[..., whole] + SOLVER)
            np.copyto(upper, lower, where=(upper < lower) & (lower <= upper + SOLVER))
        self._numbers += 8 * low.size
        return Bounds(box, moving, low, high)

    def _batch(self, bounds: Bounds, points: Floats, ceiling: Floats, values: bool) -> Solved:
        count, size = len(points), len(self._free)
        kept = size if values or self._milp else 0
        found = Solved(np.full(count, -np.inf), np.zeros(count, bool), np.zeros((count, kept)))
        crossed = bounds.box[0] > bounds.box[1]
        crossed[bounds.moving] = False
        found.exact[:] = (bounds.low > bounds.high).any(axis=1) | crossed.any()
        found.costs[found.exact] = np.inf
        waiting = np.flatnonzero(~found.exact)
        while len(waiting):
            s, waiting = waiting[0], waiting[1:]
            solution = self._solve(self._lp, box := bounds.of(s), points[s])
            self._note(found, s, solution)
            if len(waiting) and self._bunching and solution.duals is not None:
                self._spread(solution, box, bounds, waiting, found, ceiling)
                waiting = waiting[
                    ~found.exact[waiting] & (found.costs[waiting] <= ceiling[waiting])
                ]
        if self._milp:
            fraction = np.abs(found.values - found.values.round())[:, self._integer[:size]]
            found.exact[(fraction > 0).any(axis=1) | (found.costs == -np.inf)] = False
            for s in np.flatnonzero(~found.exact & (found.costs <= ceiling)):
                self._milps += 1
                self._note(found, s, self._solve(self._milp, bounds.of(s), points[s]))
            found.values[:, self._integer[:size]] = found.values[:, self._integer[:size]].round()
        return found if values else found._replace(values=found.values[:, :0])

    def _solve(self, solver: Solver, box: Floats, point: Floats) -> Solution:
        if len(self._changing.row):
            row, column, parameter, coefficient = self._changing
            shape = (self._matrix.shape[0] + 1, self._width)
            change = sparse.csr_array((coefficient * point[parameter], (row, column)), shape)
            solver.set_cost(self._cost + change[[-1]].toarray().ravel())
            if extra := shape[0] - 1 - self._plain:
                rows = (self._matrix + change[:-1])[self._plain :]
                solver.keep_rows(self._plain)
                solver.add_rows(rows, np.zeros(extra), np.zeros(extra))
        solver.set_bounds(box[0], box[1])
        solution = solver.solve(heuristics=False, precision=self._form.tolerances.precision)
        if solution.status == "limit":
            raise Stopped
        self._solves, self._iterations = self._solves + 1, self._iterations + solution.iterations
        return solution

    @staticmethod
    def _note(found: Solved, s: int, solution: Solution) -> None:
        found.exact[s] = True
        found.costs[s] = -np.inf if solution.status == "unbounded" else solution.objective
        if solution.x is not None:
            found.values[s] = solution.x[: found.values.shape[1]]

    def _spread(
        self,
        solution: Solution,
        box: Floats,
        bounds: Bounds,
        waiting: Ints,
        found: Solved,
        ceiling: Floats,
    ) -> None:
        """Note in `found` what one solve shows about the waiting points."""
        bunching, duals, v = self._bunching, solution.duals, solution.x
        assert bunching is not None and duals is not None
        self._numbers += 4 * len(waiting) * len(bounds.moving)
        if v is None:
            for ray in (duals, -duals):
                excess = bunching.floors(*bunching.reduced(ray, priced=False), bounds, waiting)
                refuted = waiting[excess > 2 * SOLVER * np.abs(ray).sum()]
                found.costs[refuted], found.exact[refuted] = np.inf, True
            return
        reduced, error = bunching.reduced(duals)
        floors, precision = bunching.floors(reduced, error, bounds, waiting), SOLVER
        precision += self._form.tolerances.precision(solution.objective) / 2
        likely = (floors >= found.costs[waiting] - precision) & (floors <= ceiling[waiting])
        found.costs[waiting] = np.maximum(found.costs[waiting], floors)
        self._credit += _EARNED
        if self._credit < 1 or not likely.any():
            return
        members, self._credit = waiting[likely], self._credit - 1
        if (carried := bunching.carried(v, reduced, box, bounds, members)) is None:
            return
        fits, changed, values = carried
        self._numbers += 100_000 + 8 * len(members) * (len(changed) + len(bounds.moving))
        costs = solution.objective + (values - v[changed]) @ self._cost[changed]
        optimal = np.abs(costs - floors[likely][fits]) <= precision
        members, kept = members[fits][optimal], changed < found.values.shape[1]
        found.costs[members], found.exact[members] = costs[optimal], True
        found.values[members] = v[: found.values.shape[1]]
        found.values[np.ix_(members, changed[kept])] = values[optimal][:, kept]
        self._credit = min(self._credit + len(members), _MOST_CREDIT)
