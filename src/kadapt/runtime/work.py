"""Work is counted and not timed, so that runs repeat exactly. Its unit is about a nanosecond.

The prices only steer how searches share their effort; no proof depends on them.
"""

from collections.abc import Iterable
from typing import NamedTuple

from kadapt.backends import Program, Solver, open_solver
from kadapt.backends.clock import Clock
from kadapt.runtime.run import Run
from kadapt.runtime.workers import Workers

MILLISECOND = 1_000_000
#: A handful of NumPy calls.
STEP = 40_000


class Meter:
    """The work done so far by the running search, those that it started included."""

    spent = 0.0

    def count(self, steps: float = 0.0, operations: float = 0.0) -> None:
        """Add Python's steps, and operations on single numbers inside NumPy or a kernel."""
        self.spent += steps * STEP + operations

    def warm_lp(self, iterations: int, entries: int) -> None:
        """Add an LP that restarts from its last basis."""
        self.count(8, (iterations + 10) * (3000 + 2 * entries))

    def tree_node(self, iterations: int, entries: int) -> None:
        """Add a node of a search over an extensive form, whose bases are large."""
        self.count(12, (iterations + 3) * (5000 + 7 * entries))

    def milp(self, iterations: int, entries: int) -> float:
        """Add a MILP, whose iterations stand for its cuts and nodes too. Returns its work."""
        work = 4 * MILLISECOND + 3000 * entries + 120_000 * iterations
        self.spent += work
        return work

    def subproblems(self, work: Iterable[int], entries: int) -> None:
        """Add one call of a `Subproblem`, given the rise in its `work`."""
        solves, iterations, milps, numbers = work
        self.count(4 + 8 * solves + 60 * milps, numbers + (iterations + 20 * solves) * 4 * entries)

    def cover_lp(self, iterations: int, entries: int) -> None:
        """Add a set cover's LP, which is dense and starts cold."""
        self.spent += MILLISECOND + iterations * (20_000 + entries)

    def cover_milp(self, iterations: int, entries: int) -> None:
        """Add a set cover's MILP."""
        self.spent += 10 * MILLISECOND + iterations * (100_000 + 5 * entries)

    def adversary(self, solves: int, parameters: int, integer: bool) -> None:
        """Add a search for a worst case, by the programs that it solved."""
        self.count(3, solves * (100 * STEP if integer else 6 * STEP + 1000 * parameters))


class Resources(NamedTuple):
    """The time, workers and solver that a run may use, and its record of what it has used.

    Attributes:
        paths: The names of the search paths that have been taken.
    """

    clock: Clock
    workers: Workers
    solver: str
    seed: int
    meter: Meter
    paths: set[str]

    @classmethod
    def of(cls, run: Run) -> "Resources":
        """Return fresh resources. Their workers must be closed once they have been used."""
        return cls(run.clock, Workers(run), run.solver, run.seed, Meter(), set())

    def open_solver(self, program: Program | None = None) -> Solver:
        """Return a new solver."""
        return open_solver(self.solver, self.clock, self.seed, program)
