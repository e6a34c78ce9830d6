"""The LP/MILP interface that every back end implements. All programs are minimised."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends.clock import Clock
from kadapt.model.arrays import Bools, Floats
from kadapt.model.tightening import Entries
from kadapt.model.tolerances import solver_precision


class Program(NamedTuple):
    """Minimise `cost @ x` within the bounds, subject to `row_lower <= matrix @ x <= row_upper`."""

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools | None = None

    @property
    def whole(self) -> Bools:
        """Which variables are integer."""
        return np.zeros(len(self.cost), dtype=bool) if self.integer is None else self.integer

    def entries(self) -> Entries:
        """Return the matrix's coefficients."""
        matrix = self.matrix
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return Entries(rows, matrix.indices, matrix.data)

    def entries_and_costs(self) -> Entries:
        """Return the coefficients with the objective as one more row."""
        priced = np.flatnonzero(self.cost)
        rows, columns, values = self.entries()
        rows = np.append(rows, np.full(len(priced), len(self.row_lower)))
        return Entries(rows, np.append(columns, priced), np.append(values, self.cost[priced]))


class Limits(NamedTuple):
    """How far to solve. An LP heeds only `presolve`, `precision` and `primal`.

    Attributes:
        cutoff: Solutions above this value are of no interest.
        good_enough: Stop at a solution of at most this value.
        node_limit: Stop after this many nodes.
        heuristics: False saves time on tiny MILPs.
        presolve: None leaves it to the back end.
        precision: For an objective value, by how much a bound may be too high.
        primal: A hint that only the objective has changed since the last solve.
        seconds: Stop after this time. It is given only together with a node limit.
    """

    cutoff: float = np.inf
    good_enough: float = -np.inf
    node_limit: int | None = None
    heuristics: bool = True
    presolve: bool | None = None
    precision: Callable[[float], float] = solver_precision
    primal: bool = False
    seconds: float = np.inf


@dataclass(frozen=True)
class Solution:
    """Why a solve stopped, what it found and what it proved: three separate facts.

    Attributes:
        status: `infeasible` also when nothing is at most the cutoff. `limit` after the clock, the
            node limit or a solution that is `good_enough`.
        x: The best solution, if there is one.
        objective: Its value.
        bound: A proven lower bound on the optimum; infinite if infeasible.
        duals: For an optimal LP, multipliers y with reduced costs `cost - y @ matrix`: positive
            where the lower side binds, negative where the upper side does. For an infeasible LP,
            multipliers that show it, up to their sign, if the back end has them.
        iterations: Simplex iterations, a measure of work that does not depend on the clock.
    """

    status: Literal["optimal", "infeasible", "unbounded", "limit"]
    x: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    duals: Floats | None = None
    iterations: int = 0


INFEASIBLE = Solution("infeasible", bound=np.inf)


class Backend(ABC):
    """One program in one solver, whose answers only `checked.Solver` may see.

    A back end runs on one thread, prints nothing, closes MILPs to a zero gap, holds rows and
    integrality to `tolerances.SOLVER`, and raises `SolverError` on any failure.
    """

    def __init__(self, clock: Clock, seed: int = 0) -> None:
        self.clock = clock
        self.seed = seed

    @abstractmethod
    def load(self, program: Program) -> None:
        """Replace the program."""

    @abstractmethod
    def set_cost(self, cost: Floats) -> None:
        """Replace all objective coefficients."""

    @abstractmethod
    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        """Replace the bounds of the first `len(lower)` variables."""

    @abstractmethod
    def add_rows(self, matrix: Floats | sparse.csr_array, lower: Floats, upper: Floats) -> None:
        """Append rows, given densely or sparsely."""

    @abstractmethod
    def keep_rows(self, count: int) -> None:
        """Delete all rows after the first `count`."""

    @abstractmethod
    def solve(self, limits: Limits) -> Solution:
        """Solve until done or until the clock says stop."""
