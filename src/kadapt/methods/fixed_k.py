"""opt(k): the lowest target that k policies can cover."""

import numpy as np

from kadapt.cover import engine
from kadapt.cover.context import Goal, Guide
from kadapt.cover.work import MILLISECOND, Schedule, Search
from kadapt.methods.incumbent import Incumbent
from kadapt.methods.session import Session
from kadapt.model.arrays import Floats


def improve(session: Session, best: Incumbent, k: int, unlimited: Incumbent) -> Search:
    """Improve `best` until it is optimal for k policies. Yields None after each step.

    One search asks for any better plan, and its failure is the proof. Beside it a bisection moves
    the plan or the bound in large steps, and a third search polishes the plan at its own first
    stage. Others may improve `best` and the two-stage result `unlimited` during the pauses.
    """
    context, schedule = session.context, Schedule(session.meter)

    def guide() -> Floats | None:
        return unlimited.guide() if best.decisions is None else best.guide()

    schedule.add(_better(session, best, k, guide))
    if k > 1:
        schedule.add(_bisect(session, best, k, guide), 0.5, fades=True)
        if context.open_first_stage(context.root).any():
            schedule.add(_polish(session, best, k, guide), 0.5, fades=True)
    while True:
        best.prove(unlimited.bound)
        if unlimited.decisions is not None and len(unlimited.decisions) <= k:
            best.offer(unlimited.decisions, unlimited.worst)
        if best.closed:
            return
        schedule.step()
        yield None


def _better(session: Session, best: Incumbent, k: int, guide: Guide) -> Search:
    goal = Goal(best.target, k)
    for plan in engine.search(session.context, goal, session.context.root, guide):
        if plan is not None:
            best.accept(plan)
        yield None
        goal.target = best.target
    best.prove(goal.target)


def _probe(
    session: Session, best: Incumbent, k: int, box: Floats, floor: float, guide: Guide
) -> Search:
    """Try a target halfway between `floor` and the plan. Returns the new floor."""
    # The odd shares keep targets away from round costs, where rounding would decide.
    goal = Goal(0.4987 * floor + 0.5013 * best.cost + 0.37 * session.slack(best.cost), k)
    for plan in engine.search(session.context, goal, box, guide):
        if plan is not None:
            best.accept(plan)
        yield None
        if best.target <= goal.target or best.bound >= goal.target:
            return floor
    return goal.target


def _wide(session: Session, best: Incumbent, floor: float) -> bool:
    return bool(8 * session.slack(best.cost) < best.cost - floor < np.inf)


def _bisect(session: Session, best: Incumbent, k: int, guide: Guide) -> Search:
    root = session.context.root
    while True:
        if _wide(session, best, best.bound):
            best.prove((yield from _probe(session, best, k, root, best.bound, guide)))
        else:
            session.meter.spent += MILLISECOND
        yield None


def _polish(session: Session, best: Incumbent, k: int, guide: Guide) -> Search:
    """Bisect at the first stage of the best plan, to within a small part of the open gap."""
    box, floor = np.zeros(0), -np.inf
    while True:
        plan = guide()
        decision = None if plan is None else plan[0]
        if decision is not None and not np.array_equal(box, session.context.fixed_at(decision)):
            box, floor = session.context.fixed_at(decision), -np.inf
        floor = max(floor, best.bound)
        if box.size and best.decisions is None and floor < np.inf:
            plans = engine.search(session.context, Goal(np.inf, k), box)
            for plan in plans:
                if plan is not None:
                    best.offer(plan)
                yield None
                if best.decisions is not None:
                    break
            floor = np.inf if best.decisions is None else floor
        elif box.size and _wide(session, best, floor):
            floor = yield from _probe(session, best, k, box, floor, guide)
            if best.cost - floor < (best.cost - best.bound) / 50:
                floor = np.inf
        else:
            session.meter.spent += MILLISECOND
        yield None
