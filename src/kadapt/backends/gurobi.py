"""Gurobi, under the user's own licence."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from kadapt.backends.clock import Clock
from kadapt.backends.environments import Environment
from kadapt.backends.interface import Backend, Limits, Program, Solution
from kadapt.backends.rays import unbounded_or_infeasible
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.tolerances import SOLVER

try:
    import gurobipy
    from gurobipy import GRB
except ImportError as error:
    raise InputError(
        f"The solver 'gurobi' needs gurobipy ({error}). "
        'In the kadapt checkout, run: pip install ".[gurobi]"'
    ) from None

_LIMITS = (GRB.TIME_LIMIT, GRB.INTERRUPTED, GRB.NODE_LIMIT, GRB.USER_OBJ_LIMIT, GRB.SOLUTION_LIMIT)
#: LPs with fewer entries end too soon to be worth a callback for Ctrl-C.
_LARGE_LP = 20_000
_LICENCE = (
    "Install a full licence with `grbgetkey YOUR-KEY`, or name its file with "
    "`export GRB_LICENSE_FILE=/path/to/gurobi.lic`; or use `--solver highs`, which needs none."
)


@contextmanager
def _explained(doing: str) -> Iterator[None]:
    try:
        yield
    except gurobipy.GurobiError as error:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            cause = "This problem is too large for the size-limited licence that gurobipy includes"
            raise InputError(f"{cause}. {_LICENCE}") from None
        if error.errno == GRB.Error.NO_LICENSE or doing == "starting":
            raise InputError(f"Gurobi has no valid licence ({error}). {_LICENCE}") from None
        raise SolverError(
            f"Gurobi failed while {doing} ({error}). Check the model for numbers of extreme size, "
            "or try another solver."
        ) from None


def _start() -> Any:
    """Open an environment, which takes a licence. Its models inherit these options."""
    options = {
        "OutputFlag": 0,
        "Threads": 1,
        "MIPGap": 0.0,
        "MIPGapAbs": 10 * SOLVER,
        "FeasibilityTol": SOLVER,
        "IntFeasTol": SOLVER,
        "OptimalityTol": SOLVER,
    }
    with _explained("starting"):
        return gurobipy.Env(params=options)


class Gurobi(Backend):
    """The `Backend` interface on gurobipy.

    Gurobi's rows have one side, so a range becomes two of them and a free row none.
    """

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        super().__init__(clock, seed)
        self._join()

    def _join(self) -> None:
        self._user = object()
        self._environment = Environment.joined(self._user, _start)
        weakref.finalize(self, self._environment.leave, self._user)

    @contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        with self._environment.in_use(), _explained(what):
            yield

    def load(self, program: Program) -> None:
        n = len(program.cost)
        self._integer = program.whole
        self._mip = bool(self._integer.any())
        self._rows: list[Any] = []
        self._owners = np.zeros(0, dtype=np.int64)
        self._count = self._entries = 0
        if self._environment.closed:
            self._join()
        with self._doing("loading a model"):
            self._model: Any = gurobipy.Model(env=self._environment.native)
            self._environment.hold(self._user, self._model)
            self._model.Params.Seed = self.seed % 2_000_000_000
            self._x = self._model.addMVar(n, vtype=np.where(self._integer, "I", "C"))
            self._variables = self._x.tolist()
        self.set_cost(program.cost)
        self.set_bounds(program.lower, program.upper)
        self.add_rows(program.matrix, program.row_lower, program.row_upper)

    def set_cost(self, cost: Floats) -> None:
        self._cost = np.array(cost, dtype=float)
        with self._doing("changing costs"):
            self._model.setAttr("Obj", self._variables, self._cost.tolist())

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        variables, whole = self._variables[: len(lower)], self._integer[: len(lower)]
        lower = np.where(whole, np.ceil(lower - SOLVER), lower)
        upper = np.where(whole, np.floor(upper + SOLVER), upper)
        with self._doing("changing bounds"):
            self._model.setAttr("LB", variables, lower.tolist())
            self._model.setAttr("UB", variables, upper.tolist())

    def add_rows(self, matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> None:
        equal = lower == upper
        owners, side = np.nonzero(np.array([np.isfinite(lower), np.isfinite(upper) & ~equal]).T)
        if len(owners):
            senses = np.where(equal[owners], "=", np.where(side, "<", ">"))
            sides = np.where(side, upper[owners], lower[owners]).astype(float)
            rows = sparse.csr_array(matrix[owners], dtype=float)
            with self._doing("adding rows"):
                self._rows += self._model.addMConstr(rows, self._x, senses, sides).tolist()
            self._entries += rows.nnz
        self._owners = np.append(self._owners, self._count + owners)
        self._count += len(lower)

    def keep_rows(self, count: int) -> None:
        kept = int(np.searchsorted(self._owners, count))
        with self._doing("deleting rows"):
            self._model.update()
            self._model.remove(self._rows[kept:])
        self._rows, self._owners = self._rows[:kept], self._owners[:kept]
        self._count = min(count, self._count)

    def solve(self, limits: Limits) -> Solution:
        cutoff, good_enough, node_limit, heuristics, presolve, *_ = limits
        if self.clock.left <= 0:
            return Solution("limit")
        model = self._model
        with self._doing("solving"):
            if self._mip:
                model.reset(1)  # Otherwise Gurobi resumes a search made under other limits.
                # Gurobi may prune a solution that lies at the cutoff, within its tolerances.
                model.Params.Cutoff = cutoff + 1e-4 * max(1, abs(cutoff))
                first = good_enough == np.inf
                model.Params.BestObjStop = -np.inf if first else good_enough
                model.Params.SolutionLimit = 1 if first else GRB.MAXINT
                model.Params.NodeLimit = np.inf if node_limit is None else node_limit
                model.Params.Heuristics = 0.05 if heuristics else 0.0
            model.Params.Presolve = 0 if presolve is False else -1
            status = self._run(limits.seconds if self._mip else np.inf)
            if status not in (GRB.UNBOUNDED, GRB.INF_OR_UNBD):
                return self._read(status, cutoff if self._mip else np.inf)
        return unbounded_or_infeasible(self, self._cost)

    def _run(self, seconds: float) -> int:
        clock = self.clock  # The model may keep its callback, which must not keep this back end.

        def watch(model: Any, _: int) -> None:
            if clock.left <= 0:
                model.terminate()

        self._model.Params.TimeLimit = min(clock.left, seconds)
        callback = watch if self._mip or self._entries > _LARGE_LP else None
        self._model.optimize(callback)
        return int(self._model.Status)

    def _read(self, status: int, cutoff: float) -> Solution:
        model = self._model
        work = int(model.IterCount)
        if status in (GRB.INFEASIBLE, GRB.CUTOFF):
            return Solution("infeasible", bound=np.inf, iterations=work)
        if status != GRB.OPTIMAL and status not in _LIMITS:
            raise gurobipy.GurobiError(0, f"status {status}")
        done = status == GRB.OPTIMAL
        if not self._mip:
            if not done:
                return Solution("limit", iterations=work)
            x, duals = np.array(model.getAttr("X", self._variables)), np.zeros(self._count)
            np.add.at(duals, self._owners, model.getAttr("Pi", self._rows))
            return Solution("optimal", x, model.ObjVal, model.ObjVal, duals, work)
        bound = min(getattr(model, "ObjBound", -np.inf), cutoff)
        bound = -np.inf if bound <= -GRB.INFINITY else bound
        if model.SolCount and model.ObjVal <= cutoff + 10 * SOLVER * max(1, abs(cutoff)):
            x, value = np.array(model.getAttr("X", self._variables)), model.ObjVal
            return Solution("optimal" if done else "limit", x, value, min(bound, value), None, work)
        if done:
            return Solution("infeasible", bound=np.inf, iterations=work)
        return Solution("limit", bound=bound, iterations=work)
