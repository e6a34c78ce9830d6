"""The solver that everything else uses: a back end's answers, as far as they are proofs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends.certificates import dual_bound, is_feasible
from kadapt.backends.clock import Clock, Stopped
from kadapt.backends.conditioning import largest_finite
from kadapt.backends.interface import Backend, Limits, Program, Solution
from kadapt.backends.trust import Careful, NumericalFailure, certified, diagnose
from kadapt.backends.watchdog import solver_call
from kadapt.model.arrays import Bools, Floats
from kadapt.model.errors import SolverError
from kadapt.model.tolerances import LARGE, SMALL, SOLVER

#: A small coefficient does no harm on a variable whose values stay below this.
_NARROW = 16
#: Sides and values sum many terms, so they may be this large in a well-scaled program.
_LARGE_SUM = 10 * LARGE
#: In an equality, terms beyond this size round by more than a solver's tolerance.
_LARGE_TERM = 1e7
#: The largest ratio within a row of a well-scaled MILP.
_UNEVEN = 1e6


class _Rows(NamedTuple):
    """Rows that were added together, with what `_sizes` says of them, their largest side, and in a
    MILP the largest coefficient of an equality."""

    matrix: Any
    low: Floats
    high: Floats
    large: bool
    small: Bools | None
    side: float
    balance: float


def _sizes(matrix: Any) -> tuple[bool, Bools | None]:
    """Return whether some coefficient is large, and the columns with small ones, if any."""
    dense = isinstance(matrix, np.ndarray)
    sizes = np.abs(matrix if dense else matrix.data)
    large, small = bool(sizes.max(initial=0.0) > LARGE), (sizes < SMALL) & (sizes > 0)
    if not small.any():
        return large, None
    if dense:
        return large, small.any(axis=0)
    return large, np.bincount(matrix.indices, small, matrix.shape[1]) > 0


def _uneven(matrix: Any) -> bool:
    """Whether some row's coefficients lie so far apart that presolve and cuts may go wrong."""
    sizes = np.abs(matrix if isinstance(matrix, np.ndarray) else matrix.data)
    if not sizes.max(initial=0.0) > _UNEVEN * sizes.min(initial=np.inf, where=sizes > 0):
        return False
    cells = sparse.coo_array(matrix)
    largest, sizes = np.zeros(matrix.shape[0]), np.abs(cells.data)
    np.maximum.at(largest, cells.row, sizes)
    return bool(((largest[cells.row] > _UNEVEN * sizes) & (sizes > 0)).any())


def _refuse(failure: NumericalFailure) -> None:
    raise SolverError(
        "The solver's answers could not be confirmed, because the numbers differ by too many "
        "orders of magnitude. Rescale the model and the parameters so that their sizes are alike."
    )


class Solver:
    """One program, kept between solves so that LPs restart from their last basis.

    Its bounds and its "infeasible" are proofs by the rules of `trust`. Where they cannot be, it
    calls `on_failure` and returns its best unproven answer; by default that call raises
    `SolverError`. It returns soon after the clock stops, whatever the back end does.
    """

    def __init__(
        self,
        backend_type: type[Backend],
        clock: Clock,
        seed: int = 0,
        on_failure: Callable[[NumericalFailure], None] = _refuse,
    ) -> None:
        self._backend_type = backend_type
        self.clock = clock
        self._seed = seed
        self.on_failure = on_failure
        self._backend: Backend | None = backend_type(clock, seed)
        self._fresh: dict[int, Backend] = {}

    def load(self, program: Program) -> None:
        """Replace the program."""
        self._integer = program.whole
        self._rows: list[_Rows] = []
        self._mip = bool(self._integer.any())
        self._box = np.array([program.lower, program.upper], dtype=float)
        self._note_rows(*program[1:4])
        self._note_cost(program.cost)
        self._note_box()
        self._tell("load", program._replace(lower=self._given[0], upper=self._given[1]))

    def set_cost(self, cost: Floats) -> None:
        """Replace all objective coefficients."""
        self._note_cost(cost)
        self._tell("set_cost", cost)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the first `len(lower)` variables."""
        count = len(lower)
        if (self._box[0, :count] != lower).any() or (self._box[1, :count] != upper).any():
            self._box = self._box.copy()
            self._box[0, :count], self._box[1, :count] = lower, upper
            self._note_box()
            self._tell("set_bounds", *self._given)

    def add_rows(self, matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Append rows, given densely or sparsely. The caller does not change them afterwards."""
        self._note_rows(matrix, lower, upper)
        self._tell("add_rows", matrix, lower, upper)

    def keep_rows(self, count: int) -> None:
        """Delete all rows after the first `count`."""
        extra = sum(len(rows.low) for rows in self._rows) - count
        while extra > 0:
            matrix, low, high, *_ = self._rows.pop()
            if (extra := extra - len(low)) < 0 or not self._rows:
                self._note_rows(matrix[:-extra], low[:-extra], high[:-extra])
        self._tell("keep_rows", count)

    def _note_rows(self, matrix: Any, low: Floats, high: Floats) -> None:
        (large, small), side, balance = _sizes(matrix), largest_finite(low, high), 0.0
        large = large or side > _LARGE_SUM or (self._mip and _uneven(matrix))
        if self._mip and (equal := low == high).any():
            balance = float(abs(matrix[equal]).max())
        self._rows.append(_Rows(matrix, low, high, large, small, side, balance))

    def _note_cost(self, cost: Floats) -> None:
        self._cost = np.array(cost, dtype=float)
        self._cost_sizes = _sizes(self._cost[None])

    def _note_box(self) -> None:
        """Far bounds are withheld from the back end; its answer is checked against them."""
        sizes = np.abs(self._box)
        self._far = bool(sizes.max(initial=0.0, where=sizes < np.inf) > LARGE)
        # Solvers may search for ever among unbounded integers that the objective would limit.
        self._endless = self._mip and bool(sizes[:, self._integer].max() > LARGE)
        self._given = self._box
        if self._far:
            outward = self._box * [[-1], [1]]
            self._given = np.where(outward > LARGE, np.inf, outward) * [[-1], [1]]

    def _tell(self, change: str, *arguments: Any) -> None:
        try:
            if self._backend is not None:
                getattr(self._backend, change)(*arguments)
        except SolverError:  # It refuses numbers of extreme size, and gets them conditioned.
            self._backend = None

    @property
    def program(self) -> Program:
        """The program as it stands."""
        parts = [sparse.csr_array(rows.matrix, dtype=float) for rows in self._rows]
        starts = np.cumsum(np.concatenate([[0], *(np.diff(part.indptr) for part in parts)]))
        values = np.concatenate([part.data for part in parts])
        columns = np.concatenate([part.indices for part in parts])
        matrix = sparse.csr_array((values, columns, starts), (len(starts) - 1, len(self._cost)))
        matrix.eliminate_zeros()
        low, high = (np.concatenate([rows[i] for rows in self._rows]) for i in (1, 2))
        box = self._box
        if self._mip:
            box = np.where(
                self._integer, [np.ceil(box[0] - SOLVER), np.floor(box[1] + SOLVER)], box
            )
        return Program(self._cost, matrix, low, high, box[0], box[1], self._integer)

    def _well_scaled(self) -> bool:
        """No number is large, and small ones belong to variables that cannot grow large."""
        if self._endless or (self._far and largest_finite(*self._given) > LARGE):
            return False
        for large, small in (self._cost_sizes, *(rows[3:5] for rows in self._rows)):
            if large or (small is not None and np.abs(self._box[:, small]).max() > _NARROW):
                return False
        balance = max(rows.balance for rows in self._rows)
        return balance == 0 or balance * max(rows.side for rows in self._rows) <= _LARGE_TERM

    def _plausible(self, found: Solution) -> bool:
        """Whether the answer to a well-scaled program stayed within modest values."""
        if self._far and found.status == "unbounded":
            return False
        largest = LARGE if self._far else _LARGE_SUM
        return found.x is None or bool(np.abs(found.x).max() <= largest)

    def _rounds(self, found: Solution, limits: Limits) -> bool:
        """Whether a solution keeps its rows and value when it is made whole and put in bounds."""
        if found.x is None:
            return True
        x = np.where(self._integer, np.round(found.x), found.x) if self._mip else found.x
        x = np.minimum(np.maximum(x, self._box[0]), self._box[1])
        if np.abs(x - found.x).max() * LARGE <= SOLVER:
            return True
        near = self._cost @ x <= found.objective + limits.precision(found.objective) / 2
        return bool(near) and is_feasible(self.program, x)

    def solve(self, **options: Any) -> Solution:
        """Solve until done or until the clock says stop. The options are those of `Limits`."""
        limits, well_scaled = Limits(**options), self._well_scaled()
        found = self._warm(limits) if well_scaled or not self._mip else None
        if well_scaled and found and self._plausible(found) and self._rounds(found, limits):
            return found
        program, careful = self.program, Careful(self._cold, self.clock, limits)
        if self._mip:
            found = careful.milp(program)
        else:
            found = certified(program, found, limits) or careful.lp(program)
        if self.clock.left <= 0:  # Some solve behind this answer may have been cut short.
            kept = (found.x, found.objective) if self._mip else ()
            return Solution("limit", *kept)
        if careful.failed:
            self.on_failure(diagnose(program.entries_and_costs()))
        return found

    def relax(self, primal: bool = False) -> Solution:
        """Solve an LP that only saves work: `bound` is a proof, and may fall short of the rest."""
        found = self._warm(Limits(primal=primal))
        if found and self._well_scaled() and self._plausible(found):
            return found
        if found is not None and found.x is not None and found.duals is not None:
            bound = dual_bound(self.program, found.duals)
            if bound > -np.inf:
                return replace(found, bound=bound)
        program, careful = self.program, Careful(self._cold, self.clock, Limits())
        found = certified(program, found, Limits()) or careful.lp(program)
        return Solution("unbounded") if careful.failed else found

    def _warm(self, limits: Limits) -> Solution | None:
        if self._backend is None:
            self._backend = self._backend_type(self.clock, self._seed)
            self._tell("load", self.program._replace(lower=self._given[0], upper=self._given[1]))
        backend, self._backend = self._backend, None
        found = None if backend is None else self._call(backend, limits)
        if found is not None and found is not _STUCK:
            self._backend = backend
        return found

    def _cold(self, program: Program, limits: Limits, setting: int) -> Solution | None:
        seed = (self._seed + setting) % 2**31
        backend = self._fresh.pop(setting, None) or self._backend_type(self.clock, seed)
        try:
            backend.load(program)
        except SolverError:
            return None
        found = self._call(backend, limits)
        if found is not None and found is not _STUCK:
            self._fresh[setting] = backend
        return found

    def _call(self, backend: Backend, limits: Limits) -> Solution | None:
        backend.clock = self.clock
        self.clock.pause()
        try:
            found = solver_call(partial(backend.solve, limits), self.clock)
        except SolverError:
            return None
        except Stopped:
            return _STUCK
        no_reason = found.x is None and limits.node_limit is None and self.clock.left > 0
        return None if found.status == "limit" and no_reason else found


#: The answer of a back end that was left behind, and must not be touched again.
_STUCK = Solution("limit")
