"""The worst case over a set of a plan whose policies fix all variables.

A point is bad at level τ if every policy either breaks a row there or loses at least τ. The search
branches on which of these holds for one policy at a time, so it needs no big-M, and each node is an
LP, a MILP or a cone program over the set. It shares no code with the adversary.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.images import Image, image_of, repaired
from kadapt.model.tolerances import SOLVER
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.outcome import WorstCase
from kadapt.runtime.run import Run
from kadapt.verification.sets.conic import Conic

#: Given `tops` and `walls`, affine functions with one row (slopes, constant) each, returns a point
#: that maximises the least top while all walls are nonnegative; None if there is no such point.
Peak = Callable[[Floats, Floats], Floats | None]


class _Node(NamedTuple):
    """A part of the set.

    Attributes:
        upper_bound: On the plan's loss there.
        priced: The policies that are feasible throughout, so that their losses count.
        undecided: Those that have not been branched on. All others break a row throughout.
        walls: The functions that are nonnegative there.
    """

    upper_bound: float
    priced: list[int]
    undecided: list[int]
    walls: Floats


def worst_over_set(
    arithmetic: Arithmetic, decisions: Floats, run: Run, widen: float = 1.0
) -> tuple[float, WorstCase]:
    """Return the plan's worst loss and its place. Rows may miss by `widen` times the tolerance."""
    loss, place = _search(arithmetic, decisions, run, widen)
    if not place.attained:
        # Where the loss is flat, a point well away from the edge attains it too.
        inner, clear = _search(arithmetic, decisions, run, 100 * widen)
        if inner >= loss - SOLVER * arithmetic.scale[-1]:
            return loss, WorstCase(clear.point)
    return loss, place


def _search(
    arithmetic: Arithmetic, decisions: Floats, run: Run, widen: float
) -> tuple[float, WorstCase]:
    region = arithmetic.problem.uncertainty
    image = image_of(region)
    peak = Conic(image, run.clock).peak if image.balls else _polytope(image, run)
    functions = [_functions(arithmetic, z, widen) for z in decisions]
    losses = np.array([loss for loss, _ in functions])
    nothing = losses[:0]
    if peak(nothing, nothing) is None:
        raise InputError("The uncertainty set is empty; correct its rows and bounds.")
    # Keep only the row sides that break somewhere in the set.
    breaks = []
    for _, rows in functions:
        can_break = [peak(nothing, row[None]) is not None for row in rows]
        breaks.append(rows[np.array(can_break, dtype=bool)])
    fragile = [i for i, rows in enumerate(breaks) if len(rows)]
    always_feasible = [i for i in range(len(losses)) if i not in fragile]

    # A node's bound is the highest that the least loss of its priced policies gets. If an undecided
    # policy is feasible and cheaper at that point, the search branches on it.
    stack = [_Node(np.inf, always_feasible, fragile, nothing)]
    worst = -np.inf
    where = np.zeros(losses.shape[1])
    while stack and worst < np.inf:
        run.clock.check()
        upper_bound, priced, undecided, walls = stack.pop()
        if upper_bound <= worst + arithmetic.tolerances.margin(worst):
            continue
        found = peak(losses[priced], walls)
        if found is None:
            continue
        point = np.append(found, 1.0)
        here = losses @ point
        upper_bound = here[priced].min(initial=np.inf)
        usable = [i for i in undecided if (breaks[i] @ point < 0).all()]
        loss = min(upper_bound, here[usable].min(initial=np.inf))
        if loss > worst:
            worst = loss
            where = point
        if loss < upper_bound:
            i = min(usable, key=here.__getitem__)
            rest = [j for j in undecided if j != i]
            rows = breaks[i]
            # The children are disjoint: no row breaks, or row r is the first that does.
            stack.append(_Node(upper_bound, [*priced, i], rest, np.vstack([walls, -rows])))
            for r in range(len(rows)):
                first_to_break = np.vstack([walls, -rows[:r], rows[r]])
                stack.append(_Node(upper_bound, priced, rest, first_to_break))

    # A policy that only just breaks here, and would do better, makes this point a mere limit.
    edge = 2 * widen * arithmetic.tolerances.rows
    rivals = np.flatnonzero(losses @ where < worst - arithmetic.tolerances.slack(worst))
    attained = arithmetic.finite or worst == np.inf
    attained |= all((breaks[i] @ where > edge).any() for i in rivals)
    named = dict(zip(region.names, (where[:-1] + 0.0).tolist(), strict=True))
    return float(worst * arithmetic.scale[-1]), WorstCase(named, bool(attained))


def _functions(arithmetic: Arithmetic, z: Floats, widen: float) -> tuple[Floats, Floats]:
    """Return z's scaled loss, and one function per row side that is nonnegative where it breaks."""
    slopes, levels = arithmetic.response(z)
    lines = np.column_stack([slopes.toarray(), levels])
    model = arithmetic.model
    rows = arithmetic.moving
    scale = np.tile(arithmetic.scale[rows], 2)
    sides = np.vstack([lines[:-1], -lines[:-1]])
    sides[:, -1] -= np.append(model.row_upper[rows], -model.row_lower[rows])
    sides[:, -1] -= widen * np.tile(arithmetic.allowed[rows], 2)
    sides /= scale[:, None]
    # The solver's own tolerance must not be enough to break a row that holds exactly.
    noise = 2 * SOLVER * np.abs(sides[:, :-1]).sum(axis=1)
    sides[:, -1] -= np.maximum(0, noise - widen * arithmetic.tolerances.rows)
    return arithmetic.sign * lines[-1] / arithmetic.scale[-1], sides[np.isfinite(sides[:, -1])]


def _polytope(image: Image, run: Run) -> Peak:
    """The variables are those of the set's domain, and last the level τ."""
    origin, basis, region, _ = image
    m, p = region.matrix.shape
    integer = region.integer
    program = Program(
        np.append(np.zeros(p), -1.0),
        sparse.csr_array(sparse.hstack([region.matrix, sparse.csr_array((m, 1))])),
        region.row_lower,
        region.row_upper,
        np.append(region.lower, -np.inf),
        np.append(region.upper, np.inf),
        np.append(integer, False),
    )
    solver = open_solver(run.solver, run.clock, run.seed, program)

    def peak(tops: Floats, walls: Floats) -> Floats | None:
        run.clock.check()
        tops = tops if len(tops) else np.zeros((1, tops.shape[1]))
        rows = np.vstack([tops, walls])
        slopes = rows[:, :-1] @ basis
        sides = -rows @ np.append(origin, 1.0)
        level = np.append(-np.ones(len(tops)), np.zeros(len(walls)))
        solver.keep_rows(m)
        solver.add_rows(np.column_stack([slopes, level]), sides, np.full(len(rows), np.inf))
        solution = solver.solve(heuristics=False)
        if solution.status == "limit":
            raise Stopped
        if solution.status == "unbounded":
            raise InputError("The uncertainty set is unbounded; bound every parameter.")
        if solution.x is None:
            return None
        x = np.where(integer, np.round(solution.x[:p]), solution.x[:p])
        return np.asarray(origin + basis @ repaired(region, x))

    return peak
