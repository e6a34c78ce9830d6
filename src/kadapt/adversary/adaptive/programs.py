"""The adversary's LPs, with their work counted."""

from kadapt.backends import Program, Solution
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.runtime.work import Resources

#: Objectives are multiplied by this, which makes the solver's tolerance on them that much finer.
_MAGNIFIED = 1e3


class Maximiser:
    """One warm LP. Change it through `solver`."""

    def __init__(self, resources: Resources, program: Program) -> None:
        self.solver, self._meter = resources.open_solver(program), resources.meter
        self._entries = program.matrix.nnz + len(program.cost)
        self._meter.count(30)

    def maximise(self, goal: Floats, *, from_feasible: bool = False) -> tuple[float, Floats | None]:
        """Return a proven bound on `goal @ x`, and a maximiser if there is one.

        The bound is minus infinity if there is no solution, and infinity if nothing is proven.
        Say `from_feasible` if the last solution still holds.
        """
        self.solver.set_cost(-_MAGNIFIED * goal)
        found: Solution = self.solver.relax(primal=from_feasible)
        self._meter.warm_lp(found.iterations, 4 * self._entries)
        if found.status == "limit":
            raise Stopped
        return -found.bound / _MAGNIFIED, found.x


def badly_scaled() -> SolverError:
    """Return the error for a search that rounding has defeated."""
    return SolverError(
        "The search for a worst case is defeated by rounding. Rescale the adaptive variables, "
        "their rows and the parameters so that their sizes are alike, and shrink any big-M."
    )
