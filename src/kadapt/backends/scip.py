"""SCIP, an open-source alternative to HiGHS."""

from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends.clock import Clock
from kadapt.backends.interface import Backend, Limits, Program, Solution
from kadapt.backends.rays import unbounded_or_infeasible
from kadapt.model.arrays import INFINITE, Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.tolerances import NOISE, SOLVER

try:
    import pyscipopt

    from kadapt.backends.soplex import Row, Soplex
except ImportError as error:
    raise InputError(
        f"The solver 'scip' needs PySCIPOpt ({error}). "
        'In the kadapt checkout, run: pip install ".[scip]"'
    ) from None

_EVENT: Any = pyscipopt.SCIP_EVENTTYPE
_SETTING: Any = pyscipopt.SCIP_PARAMSETTING
_LIMITS = ("timelimit", "userinterrupt", "totalnodelimit", "primallimit", "sollimit")


class _Watch(pyscipopt.Eventhdlr):
    """Stops SCIP when the clock says so. Running Python here also lets Ctrl-C be seen."""

    clock: Clock

    def eventinit(self) -> None:
        self.model.catchEvent(_EVENT.PRESOLVEROUND | _EVENT.LPEVENT | _EVENT.NODEFOCUSED, self)

    def eventexec(self, event: Any) -> None:
        if self.clock.left <= 0:
            self.model.interruptSolve()


class Scip(Backend):
    """The `Backend` interface on PySCIPOpt. An LP lives in SoPlex; a MILP is built per solve."""

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        super().__init__(clock, seed)
        self._scip: Any = None

    def load(self, program: Program) -> None:
        n = len(program.cost)
        self._integer = program.whole
        self._bounds = np.array([program.lower, program.upper], dtype=float)
        self._rows: list[Row] = []
        self._lp = None if self._integer.any() else Soplex(n, self.seed)
        self.set_cost(program.cost)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_cost(self, cost: Floats) -> None:
        self._cost = np.array(cost, dtype=float)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._bounds[:, : len(lower)] = lower, upper

    def add_rows(self, matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> None:
        if isinstance(matrix, np.ndarray):
            cells = [[(j, a) for j, a in enumerate(row) if a] for row in matrix.tolist()]
        else:
            pairs = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
            spans = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
            cells = [[pair for pair in pairs[start:end] if pair[1]] for start, end in spans]
        rows = list(zip(cells, lower.tolist(), upper.tolist(), strict=True))
        self._rows += rows
        if self._lp:
            self._lp.add_rows(rows)

    def keep_rows(self, count: int) -> None:
        del self._rows[count:]
        if self._lp:
            self._lp.keep_rows(count)

    def solve(self, limits: Limits) -> Solution:
        if self.clock.left <= 0:
            return Solution("limit")
        whole = np.array([np.ceil(self._bounds[0] - SOLVER), np.floor(self._bounds[1] + SOLVER)])
        lower, upper = np.where(self._integer, whole, self._bounds)
        if (lower > upper + SOLVER).any():
            return Solution("infeasible", bound=np.inf)
        bounds = np.array([np.minimum(lower, upper), upper])
        try:
            if self._lp:
                found = self._lp.solve(self._cost, bounds, self.clock)
            else:
                found = self._solve_milp(bounds, limits, strict=limits.presolve is False)
                if found.x is not None and self._breaks_a_row(found.x.tolist()):
                    found = self._solve_milp(bounds, limits, strict=True)
        except Exception as error:  # PySCIPOpt raises nothing more specific.
            raise SolverError(
                f"SCIP failed while solving ({error}). Check the model for numbers of extreme "
                "size, or try another solver."
            ) from error
        return unbounded_or_infeasible(self, self._cost) if found.status == "unbounded" else found

    def _breaks_a_row(self, x: list[float]) -> bool:
        for cells, low, high in self._rows:
            activity = sum(a * x[j] for j, a in cells)
            if max(low - activity, activity - high) > 10 * SOLVER + NOISE * abs(activity):
                return True
        return False

    def _solve_milp(self, bounds: Floats, limits: Limits, strict: bool) -> Solution:
        scip, cutoff = self._empty_model(limits.heuristics, strict), limits.cutoff
        variables = self._build(bounds, strict)
        if np.isfinite(cutoff):  # SCIP keeps only what is clearly better than its limit.
            scip.setObjlimit(cutoff + 1e-3 * max(1, abs(cutoff)))
        if np.isfinite(limits.good_enough):
            scip.setParam("limits/primal", limits.good_enough)
        scip.setParam("limits/solutions", 1 if limits.good_enough == np.inf else -1)
        scip.setParam("limits/totalnodes", -1 if limits.node_limit is None else limits.node_limit)
        scip.setParam("limits/time", min(self.clock.left, limits.seconds, INFINITE))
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
            if (value := float(self._cost @ x)) <= cutoff + 10 * SOLVER * max(1, abs(cutoff)):
                verdict: Any = "optimal" if status == "optimal" else "limit"
                return Solution(verdict, x, value, min(bound, value), None, work)
        if status in _LIMITS:
            return Solution("limit", bound=bound, iterations=work)
        return Solution("infeasible", bound=np.inf, iterations=work)

    def _build(self, box: Floats, strict: bool) -> list[Any]:
        """Give SCIP the program and return its variables.

        SCIP's tolerance grows with a row's sides. If `strict`, they move to the left, onto a
        variable fixed at 1, which makes the tolerance absolute as long as presolve is off.
        """
        scip, bounds = self._scip, np.clip(box, -INFINITE, INFINITE).tolist()
        columns = zip(self._integer.tolist(), *bounds, self._cost.tolist(), strict=True)
        variables = [scip.addVar("", "CI"[whole], *numbers) for whole, *numbers in columns]
        one = scip.addVar("", "C", 1, 1)
        terms = [pyscipopt.scip.Term(variable) for variable in variables]
        for cells, low, high in self._rows:
            row = pyscipopt.Expr({terms[j]: a for j, a in cells})
            if not strict:
                scip.addCons(pyscipopt.ExprCons(row, max(low, -INFINITE), min(high, INFINITE)))
            if strict and low > -np.inf:
                scip.addCons(row - low * one >= 0)
            if strict and high < np.inf:
                scip.addCons(row - high * one <= 0)
        return variables

    def _empty_model(self, heuristics: bool, strict: bool) -> Any:
        """Reuse one SCIP instance, since loading its plug-ins costs more than a tiny solve."""
        if self._scip is None:
            self._scip, self._watch, self._mode = pyscipopt.Model(), _Watch(), (True, False)
            self._scip.hideOutput()
            self._scip.includeEventhdlr(self._watch, "clock", "Stops when time is up")
            self._scip.setParam("misc/catchctrlc", False)
            self._scip.setParam("numerics/feastol", SOLVER)
            self._scip.setParam("randomization/randomseedshift", self.seed)
        scip = self._scip
        scip.freeProb()
        scip.createProbBasic()
        scip.resetParam("limits/primal")
        if self._mode != (heuristics, strict):
            scip.setHeuristics(_SETTING.DEFAULT if heuristics else _SETTING.OFF)
            scip.setPresolve(_SETTING.OFF if strict else _SETTING.DEFAULT)
            self._mode = heuristics, strict
        self._watch.clock = self.clock
        return scip
