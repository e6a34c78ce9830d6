"""What a result says of its first stage, and of its worst case on a set."""

from collections.abc import Iterator

import numpy as np

from kadapt.backends import Program, open_solver
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.images import lifted
from kadapt.model.sets import Ellipsoid, Polyhedron, Product, UncertaintySet
from kadapt.model.text import number
from kadapt.model.tolerances import CONVEX, NOISE, RANGE_SHARES
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.result import Result
from kadapt.results.sentences import place
from kadapt.results.tables import policy_name
from kadapt.runtime.run import Run


def stage_faults(result: Result, arithmetic: Arithmetic) -> Iterator[str]:
    """Describe the policies that change a value of the first stage, where zeros are left out."""
    problem = arithmetic.problem
    stage = result.first_stage
    names = np.array(problem.model.variables)[problem.first_stage].tolist()
    fixed = (dict.fromkeys(names, 0) if stage else {}) | stage
    for i, policy in enumerate(result.policies):
        for name in sorted(policy.keys() & fixed.keys()):
            if policy[name] != fixed[name]:
                yield (
                    f"{policy_name(i).capitalize()} sets {name!r} to {number(policy[name])}, but "
                    f"the first stage fixes it at {number(fixed[name])}."
                )


def set_place_faults(
    result: Result, arithmetic: Arithmetic, decisions: Floats, loss: float, run: Run
) -> Iterator[str]:
    """Check that the stated worst case lies in the set, and that the plan is that bad there."""
    stated = result.worst_case
    if stated is None or not stated.point:
        return
    point = stated_point(result, arithmetic.problem.uncertainty, run)
    if point is None:
        yield f"The stated worst case, {place(stated)}, is no point of the uncertainty set."
        return
    level = loss - 2 * arithmetic.slack(loss)
    if _does_better(arithmetic, decisions, point, level):
        yield f"The plan states its worst case {place(stated)}, but does better there."


def _does_better(arithmetic: Arithmetic, decisions: Floats, point: Floats, level: float) -> bool:
    """Whether some policy loses less than `level` at a point.

    On a convex set, one that is at the very edge of its rows does not count.
    """
    if arithmetic.finite or len(arithmetic.moving) == 0:
        return bool(arithmetic.losses(decisions, point[None]).min() < level)
    if not isinstance(arithmetic, Adaptation):
        widen = -CONVEX / arithmetic.tolerances.rows
        return bool(arithmetic.losses(decisions, point[None], widen).min() < level)
    # With adaptive variables, a policy must stay feasible a short step along each axis.
    steps = np.diag(RANGE_SHARES[1] * (arithmetic.problem.uncertainty.sizes[1] + np.abs(point)))
    around = np.vstack([point + steps, point - steps])
    better = decisions[arithmetic.losses(decisions, point[None])[:, 0] < level]
    return any(all(_is_feasible(arithmetic, z, near) for near in around) for z in better)


def _is_feasible(arithmetic: Adaptation, z: Floats, point: Floats) -> bool:
    """The point may lie just outside the set, where the model need not be bounded or solvable."""
    try:
        return arithmetic.solve(z, point)[0] < np.inf
    except InputError:  # It is unbounded there.
        return True
    except SolverError:
        return False


def stated_point(result: Result, region: UncertaintySet, run: Run) -> Floats | None:
    """Return the place of the stated worst case, if that is a point of the set."""
    stated = result.worst_case
    if stated is None or stated.point.keys() - set(region.names):
        return None
    point = np.array([stated.point.get(name, 0.0) for name in region.names])
    return point if _contains(region, point, run) else None


def _contains(region: UncertaintySet, point: Floats, run: Run) -> bool:
    room = CONVEX * (region.sizes[1] + np.abs(point)) + NOISE
    if isinstance(region, Polyhedron):
        values = np.append(point, region.matrix @ point)
        room = np.append(room, abs(region.matrix) @ room)
        low = np.append(region.lower, region.row_lower)
        high = np.append(region.upper, region.row_upper)
        whole = np.abs(point - np.round(point))[region.integer] <= CONVEX
        return bool(whole.all() and (np.maximum(low - values, values - high) <= room).all())
    if isinstance(region, Ellipsoid):
        u = np.linalg.lstsq(region.shape, point - region.center)[0]
        reached = np.abs(region.center + region.shape @ u - point) <= room
        return bool(reached.all() and np.linalg.norm(u) <= 1 + CONVEX)
    if isinstance(region, Product):
        own = np.split(point, np.cumsum([len(part.names) for part in region.sets])[:-1])
        return all(_contains(part, x, run) for part, x in zip(region.sets, own, strict=True))
    # Any other set is the projection of a polyhedron, so an LP looks for a point above this one.
    shape = lifted(region)
    box = shape.ranges
    box[:, : len(point)] = point - room, point + room
    program = Program(np.zeros(box.shape[1]), shape.matrix, shape.row_lower, shape.row_upper, *box)
    found = open_solver(run.solver, run.clock, run.seed, program).solve()
    run.clock.check()
    return found.x is not None
