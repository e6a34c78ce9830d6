"""SCIP for MILPs, and its simplex solver SoPlex for LPs."""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends.interface import Program, Solution, Solver
from kadapt.model.arrays import INFINITE, Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.run import Clock
from kadapt.model.tolerances import SOLVER

try:
    import pyscipopt
except ImportError as error:
    raise InputError(
        f"The solver 'scip' needs PySCIPOpt ({error}). "
        'In the kadapt checkout, run: pip install ".[scip]"'
    ) from None

_LP: Any = pyscipopt.SCIP_LPPARAM
_EVENT: Any = pyscipopt.SCIP_EVENTTYPE
#: SoPlex has no callback, so it returns to look at the clock after this many iterations.
_SLICE = 500
#: SoPlex takes anything smaller for a real bound.
_NO_BOUND = 1e100
_LIMITS = ("timelimit", "userinterrupt", "nodelimit", "totalnodelimit", "primallimit")


class _Watch(pyscipopt.Eventhdlr):
    """Stops SCIP when the clock says so. Running Python here also lets Ctrl-C be seen."""

    clock: Clock

    def eventinit(self) -> None:
        self.model.catchEvent(_EVENT.PRESOLVEROUND | _EVENT.LPEVENT | _EVENT.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        if self.clock.left <= 0:
            self.model.interruptSolve()


class ScipSolver(Solver):
    """The `Solver` interface on PySCIPOpt. An LP lives in SoPlex; a MILP is built at each solve."""

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        super().__init__(clock, seed)
        self._lp: Any = None
        self._scip: Any = None

    def load(self, program: Program) -> None:
        n = len(program.cost)
        self._cost, self._lower, self._upper = (
            np.array(values, dtype=float) for values in (program.cost, program.lower, program.upper)
        )
        self._integer = np.zeros(n, dtype=bool) if program.integer is None else program.integer
        self._rows: list[tuple[list[tuple[int, float]], float, float]] = []
        self._lp = None
        if not self._integer.any():
            self._lp = pyscipopt.LP()
            self._lp.setRealParam(_LP.FEASTOL, SOLVER)
            self._lp.setRealParam(_LP.DUALFEASTOL, SOLVER)
            self._lp.setIntParam(_LP.PRESOLVING, 0)
            self._lp.setIntParam(_LP.RANDOMSEED, self.seed)
            # `_solve_lp` sets the bounds, which SoPlex must never see crossed.
            self._sent = np.zeros((2, n))
            self._lp.addCols([[]] * n, self._cost.tolist(), *self._sent.tolist())
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_cost(self, cost: Floats) -> None:
        if self._lp:
            for j in np.flatnonzero(cost != self._cost):
                self._lp.chgObj(j, cost[j])
        self._cost = np.array(cost, dtype=float)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._lower[: len(lower)], self._upper[: len(upper)] = lower, upper

    def add_rows(self, matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> None:
        if isinstance(matrix, np.ndarray):
            rows = [[(j, a) for j, a in enumerate(row) if a] for row in matrix.tolist()]
        else:
            cells = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
            spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
            rows = [[cell for cell in cells[start:end] if cell[1]] for start, end in spans]
        low, high = _finite(lower).tolist(), _finite(upper).tolist()
        self._rows += zip(rows, low, high, strict=True)
        if self._lp and rows:
            self._lp.addRows(rows, low, high)

    def keep_rows(self, count: int) -> None:
        if self._lp and count < len(self._rows):
            self._lp.delRows(count, len(self._rows) - 1)
        del self._rows[count:]

    def solve(
        self,
        *,
        cutoff: float = np.inf,
        good_enough: float = -np.inf,
        node_limit: int | None = None,
        start: Floats | None = None,
        heuristics: bool = True,
    ) -> Solution:
        if self.clock.left <= 0:
            return Solution("limit")
        lower = np.where(self._integer, np.ceil(self._lower - SOLVER), self._lower)
        upper = np.where(self._integer, np.floor(self._upper + SOLVER), self._upper)
        if (lower > upper + SOLVER).any():
            return Solution("infeasible", bound=np.inf)
        bounds = _finite(np.array([np.minimum(lower, upper), upper]))
        try:
            if self._lp:
                found = self._solve_lp(bounds)
            else:
                found = self._solve_milp(bounds, cutoff, good_enough, node_limit, start, heuristics)
        except Exception as error:  # PySCIPOpt raises nothing more specific.
            raise SolverError(
                f"SCIP failed while solving ({error}). Check the model for numbers of extreme "
                "size, or try another solver."
            ) from error
        return self._settle(found)

    def _solve_lp(self, bounds: Floats) -> Solution:
        lp, work = self._lp, 0
        for j in np.flatnonzero((bounds != self._sent).any(axis=0)):
            lp.chgBound(j, *bounds[:, j])
        self._sent = bounds
        allowed, afresh = _SLICE, False
        while self.clock.left > 0:
            lp.setIntParam(_LP.LPITLIM, allowed)
            lp.setRealParam(_LP.LPTILIM, min(self.clock.left + 0.01, INFINITE))
            try:
                lp.solve(dual=not afresh)
            except Exception:  # SoPlex gives up on about one small unbounded LP in 300.
                if self._has_ray():
                    return Solution("unbounded", iterations=work)
                if afresh:
                    raise
                afresh = True
                lp.setIntParam(_LP.FROMSCRATCH, 1)
                continue
            lp.setIntParam(_LP.FROMSCRATCH, 0)
            work += (steps := lp.getNIterations())
            if lp.isOptimal():
                x = np.array(lp.getPrimal())
                value = float(self._cost @ x)
                return Solution("optimal", x, value, value, np.array(lp.getDual()), work)
            if lp.getDualRay() is not None:
                return Solution("infeasible", bound=np.inf, iterations=work)
            if lp.getPrimalRay() is not None:
                return Solution("unbounded", iterations=work)
            if steps >= allowed:
                allowed += allowed // 10  # A fixed slice might cycle for ever.
            elif not afresh:
                afresh = True
                lp.setIntParam(_LP.FROMSCRATCH, 1)
            elif self.clock.left > 0:
                raise RuntimeError("no answer from SoPlex")
        return Solution("limit", iterations=work)

    def _has_ray(self) -> bool:
        """Whether some direction lowers the cost and never leaves the rows or bounds."""
        if np.isfinite([self._lower, self._upper]).all():
            return False
        sides = np.array([row[1:] for row in self._rows]).reshape(-1, 2).T
        low, high = np.where(np.abs(sides) < _NO_BOUND, 0.0, sides)
        bounds = np.array([self._lower, self._upper])
        lower, upper = np.where(np.isfinite(bounds), 0.0, np.sign(bounds))
        matrix = sparse.lil_array((len(low), len(lower)))
        for i, (cells, _, _) in enumerate(self._rows):
            for j, a in cells:
                matrix[i, j] += a
        cone = ScipSolver(self.clock, self.seed)
        cone.load(Program(self._cost, matrix.tocsr(), low, high, lower, upper))
        return cone.solve().objective < -100 * SOLVER * np.abs(self._cost).max()

    def _solve_milp(
        self,
        bounds: Floats,
        cutoff: float,
        good_enough: float,
        node_limit: int | None,
        start: Floats | None,
        heuristics: bool,
    ) -> Solution:
        scip = self._empty_model(heuristics)
        columns = zip(self._integer.tolist(), *bounds.tolist(), self._cost.tolist(), strict=True)
        variables = [scip.addVar("", "CI"[whole], *numbers) for whole, *numbers in columns]
        terms = [pyscipopt.scip.Term(variable) for variable in variables]
        for cells, low, high in self._rows:
            row = pyscipopt.Expr({terms[j]: a for j, a in cells})
            scip.addCons(pyscipopt.ExprCons(row, low, high))
        if start is not None:
            given = scip.createSol()
            for variable, value in zip(variables, start.tolist(), strict=True):
                scip.setSolVal(given, variable, value)
            scip.addSol(given)
        # SCIP keeps only what is strictly better than its limit, by its own tolerances.
        ceiling = cutoff + 10 * SOLVER * max(1, abs(cutoff))
        if np.isfinite(cutoff):
            scip.setObjlimit(cutoff + 1e-3 * max(1, abs(cutoff)))
        scip.setParam("limits/time", min(self.clock.left, INFINITE))
        scip.setParam("limits/totalnodes", -1 if node_limit is None else node_limit)
        if np.isfinite(good_enough):
            scip.setParam("limits/primal", good_enough)
        scip.optimizeNogil()

        status = scip.getStatus()
        work = scip.getNLPIterations() if scip.getStage() >= pyscipopt.SCIP_STAGE.SOLVING else 0
        if status in ("unbounded", "inforunbd"):
            return Solution("unbounded", iterations=work)
        if status not in ("optimal", "infeasible", *_LIMITS):
            raise RuntimeError(status)
        bound = scip.getDualbound()
        bound = -np.inf if bound <= -INFINITE else min(bound, cutoff)
        if scip.getNSols():
            best = scip.getBestSol()
            x = np.array([scip.getSolVal(best, variable) for variable in variables])
            if (value := float(self._cost @ x)) <= ceiling:
                done: Any = "optimal" if status == "optimal" else "limit"
                return Solution(done, x, value, min(bound, value), None, work)
        if status in _LIMITS:
            return Solution("limit", bound=bound, iterations=work)
        return Solution("infeasible", bound=np.inf, iterations=work)

    def _empty_model(self, heuristics: bool) -> Any:
        """Reuse one SCIP instance, since loading its plug-ins costs more than a tiny solve."""
        if self._scip is None:
            self._scip, self._watch = pyscipopt.Model(), _Watch()
            self._scip.hideOutput()
            self._scip.includeEventhdlr(self._watch, "clock", "Stops when time is up")
            self._scip.setParam("misc/catchctrlc", False)
            self._scip.setParam("numerics/feastol", SOLVER)
            self._scip.setParam("randomization/randomseedshift", self.seed)
            self._heuristics = True
        scip = self._scip
        scip.freeProb()
        scip.createProbBasic()
        scip.resetParam("limits/primal")
        if heuristics != self._heuristics:
            setting = pyscipopt.SCIP_PARAMSETTING
            scip.setHeuristics(setting.DEFAULT if heuristics else setting.OFF)
            self._heuristics = heuristics
        self._watch.clock = self.clock
        return scip

    def _settle(self, found: Solution) -> Solution:
        """A ray proves unboundedness only if some point is feasible."""
        if found.status != "unbounded":
            return found
        cost = self._cost
        self.set_cost(np.zeros_like(cost))
        feasible = self.solve()
        self.set_cost(cost)
        if feasible.status == "limit":
            return Solution("limit")
        return found if feasible.status == "optimal" else feasible


def _finite(values: Floats) -> Floats:
    return np.clip(values, -_NO_BOUND, _NO_BOUND)
