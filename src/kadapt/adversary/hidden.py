"""Worst cases when only some parameters are observed before the policy is chosen."""

import numpy as np
from scipy import sparse

from kadapt.adversary.concave import highest_of_scaled
from kadapt.adversary.space import Peak, Space, open_space
from kadapt.backends import Program, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.sets import Polyhedron
from kadapt.model.tolerances import FINITE
from kadapt.runtime.run import Run


class Hidden:
    """Each policy meets its own point of the set, and the points agree on what is observed."""

    def __init__(self, shape: Polyhedron, space: Space, run: Run) -> None:
        self._shape = shape
        self._run = run
        self._spaces = {1: space}
        rows = (shape.matrix, shape.row_lower, shape.row_upper)
        program = Program(0 * space.low, *rows, space.low, space.high, shape.integer)
        self._completer = open_solver(run.solver, run.clock, run.seed, program)

    def _copies(self, k: int) -> Space:
        if k not in self._spaces:
            shape, one = self._shape, self._spaces[1]
            product = Polyhedron(
                sparse.block_diag([shape.matrix] * k, format="csr"),
                np.tile(shape.row_lower, k),
                np.tile(shape.row_upper, k),
                lower=np.tile(one.low, k),
                upper=np.tile(one.high, k),
                integer=np.tile(shape.integer, k),
            )
            self._spaces[k] = open_space(product, self._run)
        return self._spaces[k]

    def attack(self, costs: Floats, observed: Ints) -> Peak:
        """Return the worst case of a plan with these affine costs, with a point for each policy."""
        k, p = len(costs), costs.shape[1] - 1
        # Policy i's cost depends on copy i of the set.
        values = np.zeros((k, k * p + 1))
        values[np.arange(k)[:, None], np.arange(k * p).reshape(k, p)] = costs[:, :-1]
        values[:, -1] = costs[:, -1]
        # Each later copy has the observed parameters of the first.
        ties = np.zeros(((k - 1) * len(observed), k * p + 1))
        others = (p * np.arange(1, k)[:, None] + observed).ravel()
        ties[np.arange(len(ties)), others] = 1
        ties[np.arange(len(ties)), others % p] = -1
        peak = highest_of_scaled(self._copies(k), values, np.vstack([ties, -ties]))
        if peak is None:
            raise SolverError("The solver found no worst case in a nonempty set. Rescale the set.")
        return peak._replace(point=peak.point.reshape(k, p))

    def completion(self, cost: Floats, observed: Ints, point: Floats) -> Floats | None:
        """Return the costliest point that agrees with `point` where observed, if there is one."""
        one, solver = self._spaces[1], self._completer
        box = np.array([one.low, one.high])
        seen = np.clip(point, *box)[observed]
        whole = np.abs(seen - seen.round())[self._shape.integer[observed]]
        if np.abs(np.append(seen - point[observed], whole)).max(initial=0) > FINITE:
            return None
        box[:, observed] = seen
        solver.set_bounds(*box)
        solver.set_cost(-cost[:-1])
        found = solver.solve(heuristics=False)
        if found.status == "limit":
            raise Stopped
        return found.x
