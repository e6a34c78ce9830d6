"""Checking a plan on a set of few parameters, at the vertices of cells.

The search proposes where to cut, and adaptive values at each vertex. None of that is believed: the
set is cut here, and the values go through plain arithmetic. Their mixtures meet the rows throughout
a cell, at a loss of at most the largest mean of two of them at each other's vertex.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from kadapt.adversary.adaptive.cells import Cell, Cells, Cut, Served
from kadapt.adversary.adaptive.convex import ConvexAdversary
from kadapt.adversary.space import open_space
from kadapt.backends.watchdog import solver_call
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.model.polytopes import Polytope, by_facets
from kadapt.results.adaptation import Adaptation
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources
from kadapt.verification.sets.served import ROUNDED, leeway

#: Solves a plan at some points, and returns each policy's loss at the worst.
Losses = Callable[[Floats], Floats]
#: Says whether some point may have more than a given loss, after passing such a point to `Losses`.
Exceeds = Callable[[float, Losses], bool]
#: With more parameters than this, one policy is quicker to check by its inequalities.
_MOST_FOR_ONE = 6


def by_vertices(arithmetic: Adaptation, decisions: Floats, run: Run) -> Exceeds | None:
    """Return the check, unless the set has too many vertices."""
    region = arithmetic.problem.uncertainty
    unit = arithmetic.scale[-1]
    facets = solver_call(partial(by_facets, region), run.clock)
    if facets is None or (len(decisions) == 1 and len(region.names) > _MOST_FOR_ONE):
        return None
    space = open_space(region, run)
    whole = solver_call(partial(Polytope.of, facets, space.low, space.high), run.clock)
    if whole is None:
        return None

    def costs(policies: Floats, points: Floats) -> Floats:
        return arithmetic.losses(policies, points) / unit

    search = ConvexAdversary(arithmetic.form, run, Resources.of(run), costs)
    rooms = [leeway(arithmetic, z, space.high - space.low) for z in decisions]

    def exceeds(allowed: float, losses: Losses) -> bool:
        target = (allowed - arithmetic.slack(allowed) / 8) / unit
        adviser: Cells = search.cells(decisions, target)
        stack = [Cell(whole)]
        while stack:
            run.clock.check()
            cell = stack.pop()
            # The advice is a cut, a policy that serves the whole cell, or a point that none serves.
            advice = adviser.advise(cell)
            if isinstance(advice, Cut):
                stack += advice.parts(cell)
            elif isinstance(advice, Served):
                z = decisions[advice.policy]
                room = rooms[advice.policy]
                most = _most(arithmetic, z, advice.values, cell.polytope.vertices, room)
                if not most <= allowed:
                    raise SolverError(ROUNDED)
            elif losses(advice[None]).min() <= allowed - arithmetic.slack(allowed) / 4:
                raise SolverError(ROUNDED)
            else:
                losses(search.climbed(decisions, advice)[None])
                return True
        return False

    return exceeds


def _most(arithmetic: Adaptation, z: Floats, values: Floats, points: Floats, room: Floats) -> float:
    """Bound a policy's loss between some points, given its adaptive values at each."""
    model = arithmetic.model
    adaptive = arithmetic.problem.adaptive
    solutions = np.tile(z, (len(points), 1))
    solutions[:, adaptive] = np.clip(values, model.lower[adaptive], model.upper[adaptive])
    if (arithmetic.checked(solutions, points, room) == np.inf).any():
        return np.inf
    # Entry (i, j) of the losses is that of the solution for point i, at point j.
    row, column, parameter, coefficient = arithmetic.terms
    priced = row == len(model.rows)
    weights = np.column_stack([solutions, np.ones(len(points))])[:, column[priced]]
    values = (weights * coefficient[priced]) @ points[:, parameter[priced]].T
    losses = arithmetic.sign * (values + (solutions @ model.cost + model.offset)[:, None])
    return float((losses + losses.T).max() / 2)
