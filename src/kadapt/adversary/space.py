"""Linear optimisation over an uncertainty set.

An affine function of ξ is a row of p + 1 numbers, the constant last.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program, Solution, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.images import Image, image_of, lifted
from kadapt.model.sets import Ellipsoid, Product, UncertaintySet
from kadapt.model.tolerances import SOLVER
from kadapt.runtime.run import Run


class Peak(NamedTuple):
    """A maximiser of the least of some functions. On a convex set, `weights` mixes the functions
    into one whose maximum is `height` too (the minimax theorem)."""

    height: float
    point: Floats
    weights: Floats


class Space(ABC):
    """A nonempty bounded set that lies within `low` and `high`.

    `solves` counts the programs solved, as a measure of work.
    """

    low: Floats
    high: Floats
    solves = 0

    @abstractmethod
    def highest(self, values: Floats, walls: Floats | None = None) -> Peak | None:
        """Maximise the least of `values` where all `walls` are nonnegative; None if nowhere."""

    def maximize(self, direction: Floats) -> tuple[float, Floats]:
        """Return the maximum of `direction @ ξ`, and a point that attains it."""
        peak = self.highest(np.append(direction, 0.0)[None])
        assert peak is not None
        return peak.height, peak.point


def open_space(uncertainty: UncertaintySet, run: Run) -> Space:
    """Return the space of a set, or raise `InputError` if it is empty or unbounded."""
    if isinstance(uncertainty, Ellipsoid | Product) and (image := image_of(uncertainty)).balls:
        return _ConicSpace(image, _ranges(uncertainty, run), run)
    return _LinearSpace(uncertainty, run)


def _ranges(uncertainty: UncertaintySet, run: Run) -> Floats:
    if isinstance(uncertainty, Product):
        return np.hstack([_ranges(part, run) for part in uncertainty.sets])
    if isinstance(uncertainty, Ellipsoid):
        return uncertainty.ranges
    space = _LinearSpace(uncertainty, run)
    return np.array([space.low, space.high])


class _LinearSpace(Space):
    """The variables are ξ, then any others that describe the set, then the height."""

    def __init__(self, uncertainty: UncertaintySet, run: Run) -> None:
        self._p = p = len(uncertainty.names)
        shape = lifted(uncertainty)
        self._fixed_rows, size = shape.matrix.shape
        self._integer = shape.integer[:p]
        self._goal = np.append(np.zeros(size), -1.0)
        program = Program(
            np.zeros(size + 1),
            sparse.hstack([shape.matrix, sparse.csr_array((self._fixed_rows, 1))], format="csr"),
            shape.row_lower,
            shape.row_upper,
            np.append(shape.lower, -np.inf),
            np.append(shape.upper, np.inf),
            np.append(shape.integer, False),
        )
        self._solver = open_solver(run.solver, run.clock, run.seed, program)
        self._loaded = np.zeros((0, p + 2))
        if self._solve().status == "infeasible":
            raise InputError(
                "The uncertainty set is empty: no point meets all its rows and bounds. "
                "Correct the set."
            )
        self.low, self.high = shape.lower[:p].copy(), shape.upper[:p].copy()
        for ends, sign, side in ((self.low, 1, "below"), (self.high, -1, "above")):
            for j in np.flatnonzero(np.isinf(ends)):
                self._solver.set_cost(sign * np.eye(1, size + 1, int(j))[0])
                if (found := self._solve()).status != "optimal":
                    raise InputError(
                        f"The uncertainty set is unbounded: nothing limits "
                        f"{uncertainty.names[j]!r} from {side}. Give that parameter a bound."
                    )
                ends[j] = sign * found.objective
        self._solver.set_cost(self._goal)

    def _solve(self) -> Solution:
        self.solves += 1
        found = self._solver.solve(heuristics=False)
        if found.status == "limit":
            raise Stopped
        return found

    def highest(self, values: Floats, walls: Floats | None = None) -> Peak | None:
        p = self._p
        extra = 0 if walls is None else len(walls)
        # Each row holds the slopes, the constant, and the coefficient of the height.
        rows = np.zeros((extra + len(values), p + 2))
        rows[extra:, :-1] = values
        rows[extra:, -1] = -1
        if walls is not None:
            rows[:extra, :-1] = walls
        # Successive calls differ in their last rows; keeping the others keeps the basis.
        shared = min(len(rows), len(self._loaded))
        differ = np.flatnonzero((rows[:shared] != self._loaded[:shared]).any(axis=1))
        shared = int(differ[0]) if len(differ) else shared
        self._solver.keep_rows(self._fixed_rows + shared)
        new = rows[shared:]
        if len(new):
            matrix = np.zeros((len(new), len(self._goal)))
            matrix[:, :p] = new[:, :p]
            matrix[:, -1] = new[:, -1]
            self._solver.add_rows(matrix, -new[:, p], np.full(len(new), np.inf))
        self._loaded = rows
        found = self._solve()
        if found.x is None:
            return None
        point = np.clip(found.x[:p], self.low, self.high)
        point[self._integer] = np.round(point[self._integer])
        duals = np.zeros(len(values)) if found.duals is None else found.duals[-len(values) :]
        return Peak(-found.objective, point + 0.0, np.maximum(duals, 0))


class _ConicSpace(Space):
    """Second-order cone programs over the domain that the set is an image of."""

    def __init__(self, image: Image, ranges: Floats, run: Run) -> None:
        self._center = image.origin
        self._shape = image.basis.toarray()
        self._balls = image.balls
        self._clock = run.clock
        self.low, self.high = ranges
        domain = image.domain
        rows = np.vstack([domain.matrix.toarray(), np.eye(len(domain.names))])
        low = np.append(domain.row_lower, domain.lower)
        high = np.append(domain.row_upper, domain.upper)
        sides = np.append(np.where(low == high, np.inf, high), np.where(low == high, np.inf, -low))
        self._equalities = rows[low == high], low[low == high]
        self._inequalities = np.vstack([rows, -rows])[sides < np.inf], sides[sides < np.inf]
        self._round = len(self._balls[0]) == len(domain.names)

    def highest(self, values: Floats, walls: Floats | None = None) -> Peak | None:
        if walls is None or not len(walls):
            return self._solve(values, values[:0])
        # Interior-point methods are unsure about barely infeasible programs, so ask first how
        # far inside the walls a point can get. That program is always feasible.
        if self._solve(walls, walls[:0]).height < SOLVER:
            return None
        return self._solve(values, walls)

    def _solve(self, values: Floats, walls: Floats) -> Peak:
        import clarabel

        self._clock.check()
        self.solves += 5
        size = self._shape.shape[1]
        rows = np.vstack([values, walls])
        slopes = rows[:, :-1] @ self._shape
        levels = rows[:, :-1] @ self._center + rows[:, -1]
        if len(rows) == 1 and self._round:  # One function on one ball has a formula.
            norm = float(np.linalg.norm(slopes))
            point = self._center + self._shape @ slopes[0] / (norm or 1.0)
            return Peak(float(levels[0] + norm), point, np.ones(1))
        blocks = [(-slopes, levels), self._inequalities, self._equalities]
        cones = [
            clarabel.NonnegativeConeT(len(rows) + len(self._inequalities[1])),
            clarabel.ZeroConeT(len(self._equalities[1])),
        ]
        for ball in self._balls:
            lines = np.vstack([np.zeros(size), -np.eye(size)[ball]])
            blocks.append((lines, np.eye(1, len(lines))[0]))
            cones.append(clarabel.SecondOrderConeT(len(lines)))
        matrix = np.pad(np.vstack([lines for lines, _ in blocks]), ((0, 0), (0, 1)))
        matrix[: len(values), size] = 1
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((size + 1, size + 1)),
            np.append(np.zeros(size), -1.0),
            sparse.csc_matrix(matrix),
            np.concatenate([sides for _, sides in blocks]),
            cones,
            settings,
        ).solve()
        if str(found.status) not in ("Solved", "AlmostSolved"):
            raise SolverError(
                f"The conic solver failed on the ellipsoid ({found.status}). "
                "Rescale the parameters so that their sizes are alike."
            )
        u = np.array(found.x[:size])
        for ball in self._balls:
            u[ball] /= max(1.0, float(np.linalg.norm(u[ball])))
        point = np.clip(self._center + self._shape @ u, self.low, self.high)
        return Peak(found.x[size], point, np.maximum(found.z[: len(values)], 0))
