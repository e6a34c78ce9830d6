"""HiGHS, the default solver."""

import weakref
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from kadapt.backends.clock import Clock
from kadapt.backends.interface import Backend, Limits, Program, Solution
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.model.tolerances import SOLVER

_Status = highspy.HighsModelStatus
_LIMITS = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kObjectiveTarget)
_DUAL, _PRIMAL = 1, 4
_HEURISTICS = ("feasibility_jump", "rins", "rens", "root_reduced_cost")
#: Presolve gives wrong optima when integer bounds come near 2**31.
_SAFE_INTEGER_BOUND = 1e8
#: HiGHS asks whether to stop at each node and round of cuts, which counts as a *stride* of work.
#: Its heuristics run in silence, so their work is counted in advance, from the stride squared.
_SILENCE, _LONGEST_SILENCE = 50, 5000
#: LPs with fewer entries end too soon to be worth a callback for Ctrl-C.
_LARGE_LP = 200_000
#: Presolve halves the first solve of an LP with more columns. Later ones start from its basis.
_PRESOLVED_LP = 10_000


class Highs(Backend):
    """The `Backend` interface on highspy."""

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        super().__init__(clock, seed)
        self._highs: Any = highspy.Highs()
        self._options: dict[str, Any] = {}
        self._integer = np.zeros(0, dtype=bool)
        self._mip = self._wide = self._is_cold = False
        self._watched: set[str] = set()
        self._stride = self._size = self._open = 0.0
        self._set(
            output_flag=False,
            threads=1,  # This binds the thread that solves, which the watchdog makes one of ours.
            random_seed=seed,
            mip_rel_gap=0.0,
            mip_abs_gap=10 * SOLVER,
            mip_feasibility_tolerance=SOLVER,
            primal_feasibility_tolerance=SOLVER,
            dual_feasibility_tolerance=SOLVER,
            small_matrix_value=1e-12,
        )

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            if self._options.get(name) != value:
                self._check(self._highs.setOptionValue(name, value), f"setting {name}")
                self._options[name] = value

    def _check(self, status: Any, doing: str) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(
                f"HiGHS failed while {doing}. Check the model for numbers of extreme size, "
                "or try another solver."
            )

    def load(self, program: Program) -> None:
        m, n = program.matrix.shape
        self._integer = program.whole
        self._mip, self._wide = bool(self._integer.any()), False
        self._is_cold = True
        self._columns = np.arange(n, dtype=np.int32)
        matrix = program.matrix
        self._size, self._open = (
            matrix.nnz + 10 * n,
            (program.lower < program.upper).sum() / max(n, 1),
        )
        self._bounds = np.array(self._whole(program.lower, program.upper), dtype=float)
        status = self._highs.passModel(
            *(n, m, matrix.nnz, 2, 1, 0.0),  # row-wise, minimise, no offset
            *(program.cost, *self._bounds),
            *(program.row_lower, program.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            self._integer.astype(np.int32),
        )
        self._check(status, "loading a model")
        if self._mip or matrix.nnz > _LARGE_LP:
            self._watch("cbMipInterrupt" if self._mip else "cbSimplexInterrupt")

    def _watch(self, callback: str) -> None:
        solver: Any = weakref.proxy(self)  # A cycle would hold on to HiGHS's memory.

        def watch(event: Any) -> None:
            solver.clock.headway += solver._stride
            solver.clock.pause()
            event.data_in.user_interrupt = solver.clock.left <= 0

        if callback not in self._watched:
            self._watched.add(callback)
            getattr(self._highs, callback).subscribe(watch)

    def _whole(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        if not self._mip:
            return lower, upper
        integer = self._integer[: len(lower)]
        sizes = np.abs([lower[integer], upper[integer]])
        self._wide |= bool((np.isfinite(sizes) & (sizes > _SAFE_INTEGER_BOUND)).any())
        return (
            np.where(integer, np.ceil(lower - SOLVER), lower),
            np.where(integer, np.floor(upper + SOLVER), upper),
        )

    def set_cost(self, cost: Floats) -> None:
        self._check(self._highs.changeColsCost(len(cost), self._columns, cost), "changing costs")

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        bounds, held = np.array(self._whole(lower, upper)), self._bounds[:, : len(lower)]
        columns = np.flatnonzero((bounds != held).any(axis=0)).astype(np.int32)
        held[:] = bounds
        status = self._highs.changeColsBounds(len(columns), columns, *bounds[:, columns].copy())
        self._check(status, "changing bounds")
        self._open = (lower < upper).sum() / max(len(lower), 1) if self._mip else 1.0

    def add_rows(self, matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> None:
        if isinstance(matrix, np.ndarray):
            rows, columns = np.nonzero(matrix)
            starts, values = np.searchsorted(rows, np.arange(len(lower))), matrix[rows, columns]
        else:
            starts, columns, values = matrix.indptr[:-1], matrix.indices, matrix.data
        pattern = (starts.astype(np.int32), columns.astype(np.int32), values)
        status = self._highs.addRows(len(lower), lower, upper, len(values), *pattern)
        self._check(status, "adding rows")

    def keep_rows(self, count: int) -> None:
        extra = np.arange(count, self._highs.getNumRow(), dtype=np.int32)
        if len(extra):
            self._check(self._highs.deleteRows(len(extra), extra), "deleting rows")

    def solve(self, limits: Limits) -> Solution:
        cutoff, good_enough, node_limit, heuristics, presolve, _, primal, seconds = limits
        highs = self._highs
        if self.clock.left <= 0:
            return Solution("limit")
        if presolve is None:
            presolve = self._mip or (self._is_cold and highs.getNumCol() > _PRESOLVED_LP)
        presolve = presolve and not self._wide
        self._is_cold = False
        self._set(
            presolve="on" if presolve else "off",
            simplex_strategy=_PRIMAL if primal else _DUAL,
            objective_bound=cutoff + 10 * SOLVER * max(1, abs(cutoff)) if self._mip else np.inf,
            objective_target=float(good_enough) if self._mip else -np.inf,
        )
        if self._mip:
            self._stride = (0.4 + self._open * self._size / 10_000) * (1 + heuristics)
            self.clock.headway += heuristics * min(_SILENCE * self._stride**2, _LONGEST_SILENCE)
            self._set(
                mip_max_nodes=2**31 - 1 if node_limit is None else node_limit,
                mip_heuristic_effort=0.05 if heuristics else 0.0,
                **{f"mip_heuristic_run_{name}": heuristics for name in _HEURISTICS},
            )
        status = self._run(seconds)
        # The primal simplex calls a program unbounded where a pivot is merely small.
        clear = (
            _Status.kOptimal,
            _Status.kInfeasible,
            *_LIMITS,
            *[_Status.kUnbounded] * (not primal),
        )
        if status not in clear:
            # Also decides "unbounded or infeasible", which only presolve leaves open.
            highs.clearSolver()
            self._set(presolve="off" if presolve else "on", simplex_strategy=_DUAL)
            status = self._run(seconds)
        return self._read(status, cutoff if self._mip else np.inf)

    def _run(self, seconds: float = np.inf) -> Any:
        # HiGHS counts an LP's time from its first solve, and a MILP's from this one.
        left = self.clock.left
        self._set(time_limit=min(left, seconds) if self._mip else left + self._highs.getRunTime())
        failed = self._highs.run() == highspy.HighsStatus.kError
        return _Status.kSolveError if failed else self._highs.getModelStatus()

    def _read(self, status: Any, cutoff: float) -> Solution:
        highs = self._highs
        work = max(0, highs.getInfoValue("simplex_iteration_count")[1])
        if status == _Status.kInfeasible:
            known = not self._mip and highs.getDualRayExist()[1]
            ray = np.array(highs.getDualRay()[2]) if known else None
            return Solution("infeasible", bound=np.inf, duals=ray, iterations=work)
        if status in (_Status.kUnbounded, _Status.kUnboundedOrInfeasible):
            verdict = self._unbounded_or_infeasible()
            proven = np.inf if verdict == "infeasible" else -np.inf
            return Solution(verdict, bound=proven, iterations=work)
        if status != _Status.kOptimal and status not in _LIMITS:
            self._check(highspy.HighsStatus.kError, f"solving ({status.name[1:]})")
        done = status == _Status.kOptimal
        if not self._mip:
            if not done:
                return Solution("limit", iterations=work)
            found, value = highs.getSolution(), highs.getObjectiveValue()
            x, duals = np.array(found.col_value), np.array(found.row_dual)
            return Solution("optimal", x, value, value, duals, work)
        bound = min(highs.getInfoValue("mip_dual_bound")[1], cutoff)
        value = highs.getObjectiveValue()
        if highs.getInfoValue("primal_solution_status")[1] != 2:
            if done or status == _Status.kObjectiveTarget:
                self._check(highspy.HighsStatus.kError, "solving (no feasible optimum)")
            return Solution("limit", bound=bound, iterations=work)
        if value > self._options["objective_bound"]:
            # With a cutoff, HiGHS calls any solution that it met on the way "optimal".
            status, bound = ("infeasible", np.inf) if done else ("limit", bound)
            return Solution(status, bound=bound, iterations=work)
        x = np.array(highs.getSolution().col_value)
        return Solution("optimal" if done else "limit", x, value, min(bound, value), None, work)

    def _unbounded_or_infeasible(self) -> Any:
        cost = np.array(self._highs.getLp().col_cost_)
        self.set_cost(np.zeros_like(cost))
        self._set(objective_bound=np.inf)
        status = self._run()
        self.set_cost(cost)
        if status in _LIMITS and status != _Status.kObjectiveTarget:
            return "limit"
        return "infeasible" if status == _Status.kInfeasible else "unbounded"
