"""The LP/MILP interface that every solver implements. All programs are minimised."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats
from kadapt.model.run import Clock


class Program(NamedTuple):
    """Minimise `cost @ x` within the bounds, subject to `row_lower <= matrix @ x <= row_upper`."""

    cost: Floats
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools | None = None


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
            where the lower side binds, negative where the upper side does.
        iterations: Simplex iterations, a measure of work that does not depend on the clock.
    """

    status: Literal["optimal", "infeasible", "unbounded", "limit"]
    x: Floats | None = None
    objective: float = np.inf
    bound: float = -np.inf
    duals: Floats | None = None
    iterations: int = 0


class Solver(ABC):
    """One program, kept between solves so that LPs restart from their last basis.

    A solver runs on one thread, prints nothing, closes MILPs to a zero gap, holds rows and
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
    def solve(
        self,
        *,
        cutoff: float = np.inf,
        good_enough: float = -np.inf,
        node_limit: int | None = None,
        start: Floats | None = None,
        heuristics: bool = True,
    ) -> Solution:
        """Solve until done or until the clock says stop.

        Args:
            cutoff: For a MILP, solutions above this value are of no interest.
            good_enough: For a MILP, stop at a solution of at most this value.
            node_limit: For a MILP, stop after this many nodes.
            start: For a MILP, a feasible solution to begin with.
            heuristics: False saves time on tiny MILPs.
        """
