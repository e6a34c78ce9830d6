"""The claims of a result that need the problem to check, beside feasibility and value."""

from collections.abc import Iterator

import numpy as np

from kadapt.backends import Program, open_solver
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.images import lifted
from kadapt.model.sets import Ellipsoid, Polyhedron, Product, Scenarios, UncertaintySet
from kadapt.model.text import number
from kadapt.model.tolerances import CONVEX, NOISE
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.claims import claims_target, stated_target
from kadapt.results.result import Result
from kadapt.results.sentences import place
from kadapt.results.tables import policy_name
from kadapt.runtime.run import Run

#: Each regret fault takes a solve, and a few make the point.
_MOST_REGRET_FAULTS = 3


def stage_faults(result: Result, arithmetic: Arithmetic) -> Iterator[str]:
    """Describe the policies that change a value of the first stage, where zeros are left out."""
    problem, stage = arithmetic.problem, result.first_stage
    names = np.array(problem.model.variables)[problem.first_stage].tolist()
    fixed = (dict.fromkeys(names, 0) if stage else {}) | stage
    for i, policy in enumerate(result.policies):
        for name in sorted(policy.keys() & fixed.keys()):
            if policy[name] != fixed[name]:
                yield (
                    f"{policy_name(i).capitalize()} sets {name!r} to {number(policy[name])}, but "
                    f"the first stage fixes it at {number(fixed[name])}."
                )


def table_place_faults(
    result: Result, table: Scenarios, least: Floats, slack: float
) -> Iterator[str]:
    """Check the stated worst case against the plan's `least` loss in each scenario."""
    if (stated := result.worst_case) is None:
        return
    meant, label = np.ones(len(table), dtype=bool), stated.scenario
    if stated.index is not None:
        # The table's rows may have been reordered since.
        orders = (result.scenarios or table.labels, table.labels)
        labels = [order[stated.index] for order in orders if 0 <= stated.index < len(order)]
        if not labels or label not in (None, *labels):
            yield f"The worst case's index, {stated.index}, is not that of its scenario."
            return
        label = labels[0] if label is None else label
    if label is not None:
        meant &= np.array(table.labels) == label
    position = {name: j for j, name in enumerate(table.names)}
    known = [name for name in stated.point if name in position]
    numbers, given = table.points[:, [position[n] for n in known]], [stated.point[n] for n in known]
    meant &= np.isclose(numbers, given, rtol=NOISE, atol=0).all(axis=1)
    if not meant.any() or (stated.point and not known):
        yield f"The stated worst case, {place(stated)}, matches no scenario of the table."
    elif least[meant].max() < least.max() - slack:
        yield f"The plan states its worst case {place(stated)}, but does better there."


def set_place_faults(
    result: Result, arithmetic: Arithmetic, decisions: Floats, loss: float, run: Run
) -> Iterator[str]:
    """Check that the stated worst case lies in the set, and that the plan is that bad there."""
    if (stated := result.worst_case) is None or not stated.point:
        return
    if (point := stated_point(result, arithmetic.problem.uncertainty, run)) is None:
        yield f"The stated worst case, {place(stated)}, is no point of the uncertainty set."
        return
    # At the very edge of its rows a policy may count as feasible or not.
    widen = 1.0 if arithmetic.finite else -CONVEX / arithmetic.tolerances.rows
    if arithmetic.losses(decisions, point[None], widen).min() < loss - 2 * arithmetic.slack(loss):
        yield f"The plan states its worst case {place(stated)}, but does better there."


def stated_point(result: Result, region: UncertaintySet, run: Run) -> Floats | None:
    """Return the place of the stated worst case, if that is a point of the set."""
    if (stated := result.worst_case) is None or stated.point.keys() - set(region.names):
        return None
    point = np.array([stated.point.get(name, 0.0) for name in region.names])
    return point if _contains(region, point, run) else None


def _contains(region: UncertaintySet, point: Floats, run: Run) -> bool:
    room = CONVEX * (region.sizes[1] + np.abs(point)) + NOISE
    if isinstance(region, Polyhedron):
        values = np.append(point, region.matrix @ point)
        room = np.append(room, abs(region.matrix) @ room)
        low, high = (
            np.append(region.lower, region.row_lower),
            np.append(region.upper, region.row_upper),
        )
        whole = np.abs(point - np.round(point))[region.integer] <= CONVEX
        return bool(whole.all() and (np.maximum(low - values, values - high) <= room).all())
    if isinstance(region, Ellipsoid):
        u = np.linalg.lstsq(region.shape, point - region.center)[0]
        reached = np.abs(region.center + region.shape @ u - point) <= room
        return bool(reached.all() and np.linalg.norm(u) <= 1 + CONVEX)
    if isinstance(region, Product):
        own = np.split(point, np.cumsum([len(part.names) for part in region.sets])[:-1])
        return all(_contains(part, x, run) for part, x in zip(region.sets, own, strict=True))
    shape = lifted(region)
    box = shape.ranges
    box[:, : len(point)] = point - room, point + room
    program = Program(np.zeros(box.shape[1]), shape.matrix, shape.row_lower, shape.row_upper, *box)
    found = open_solver(run.solver, run.clock, run.seed, program).solve()
    run.clock.check()
    return found.x is not None


def spare_policy_faults(result: Result, losses: Floats | None, sign: float) -> Iterator[str]:
    """A plan that has a policy to spare disproves that all its policies are needed."""
    if result.k_lower != result.k or result.k == 1 or not claims_target(result):
        return
    spare = [i for i, policy in enumerate(result.policies) if policy in result.policies[:i]]
    if losses is not None and not spare:
        target = stated_target(result)
        served = losses <= (losses.min(axis=0) if target is None else sign * target)
        if served.any(axis=0).all():
            spare = np.flatnonzero(~served[:, served.sum(axis=0) == 1].any(axis=1)).tolist()
    for i in spare[:1]:
        yield f"The plan states that {result.k} are needed, but it can do without {policy_name(i)}."


def regret_faults(
    regret: Allowance, table: Scenarios, least: Floats, arithmetic: Arithmetic, run: Run
) -> Iterator[str]:
    """Solve each scenario far enough to tell whether the plan's loss there is within the regret."""
    model, unit, faults = arithmetic.model, arithmetic.scale[-1], 0
    solver = open_solver(run.solver, run.clock, run.seed)
    for s in np.sort(np.unique(table.points, axis=0, return_index=True)[1]):
        loss, at = float(least[s]) - arithmetic.slack(least[s]), arithmetic.at(table.points[s])
        share = regret.amount * np.sign(loss)
        needed = loss / (1 + share) if share > -1 else loss
        cutoff = (needed if regret.relative else loss - regret.amount) / unit - at.offset
        program = Program(at.cost, at.matrix, at.row_lower, at.row_upper, model.lower, model.upper)
        solver.load(program)
        if solver.relax().bound >= cutoff:
            continue
        solver.load(program._replace(integer=model.integer))
        found = solver.solve(cutoff=cutoff, heuristics=False)
        run.clock.check()
        own = (found.objective + at.offset) * unit
        if found.x is not None and regret.above(own, 1.0) < loss - arithmetic.slack(own):
            value, best = (number(arithmetic.sign * v, digits=12) for v in (least[s], own))
            yield (
                f"In scenario {table.labels[s]} the plan reaches {value}, which is not within the "
                f"stated regret of that scenario's own optimum, {best}."
            )
            if (faults := faults + 1) == _MOST_REGRET_FAULTS:
                return
