"""v*, the worst case with unlimited policies: scenario generation, and trimming its plan."""

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.oracles.interface import Oracle
from kadapt.oracles.verdicts import Found, Undecided, proof_in
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.groups import patiently
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.recourse import UNREACHED, Recourse
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Schedule, Search, Task, plans_only
from kadapt.search.set_cover import Swaps

#: A policy with less weight in a mixture is tried as one to drop at once.
_LIGHT = 1e-7


def lower_two_stage(best: Incumbent, goal: Goal, schedule: Schedule, main: Task) -> Search:
    """Improve `best` with a schedule's plans, until the `main` task has decided the goal.

    The goal starts at or below the incumbent's target, and follows it down.
    """
    while not main.verdict and not best.refuted:
        if isinstance(news := schedule.step()[1], Found):
            yield from best.offer_in_steps(news.decisions, news.worst)
        else:
            best.note(news)
        yield None
        goal.target = min(best.target, goal.target)
    if main.verdict:
        best.prove(proof_in(main.verdict))
    return main.verdict or best.proof


def generate_scenarios(kind: Kind, sample: Sample, box: Floats, goal: Goal) -> Search:
    """Column-and-constraint generation: a first stage for some scenarios, then its worst one."""
    scenarios = sample.critical[:1]
    while True:
        target = goal.target
        master = yield from patiently(
            kind, sample.group(scenarios, range(len(scenarios))), box, target
        )
        if not isinstance(master, Found):
            sample.mark_critical(scenarios)
            return master
        yield master.bound
        fixed = kind.fixed_at(master.decisions[0])
        recourse = Recourse(kind, sample, fixed, goal, master)
        verdict = yield from plans_only(recourse.search())
        reason = verdict.reason if isinstance(verdict, Undecided) else None
        if reason == UNREACHED or (recourse.hardest in scenarios and goal.target == target):
            return Undecided(reason or master.failure, master.bound)
        if recourse.hardest not in scenarios:
            scenarios = [*scenarios, recourse.hardest]
            sample.mark_critical([recourse.hardest])
        if kind.costly:  # Masters are slow, so let their size double.
            least = sample.least(master.decisions)
            worst = [s for s in np.argsort(-least, kind="stable").tolist() if s not in scenarios]
            worst = [s for s in worst[: len(scenarios) - 1] if least[s] > master.loss]
            floors = sample.relax(worst, fixed) if worst else []
            scenarios += [s for s, f in zip(worst, floors, strict=True) if f.target > master.loss]


def trim(kind: Kind, sample: Sample, resources: Resources, best: Incumbent) -> None:
    """Drop policies that a two-stage plan does not need, where that is quick."""
    decisions, worst = best.decisions, best.worst
    if decisions is None or worst is None or len(decisions) == 1:
        return
    if kind.concave:
        fewer, worst = without_spares(kind.oracle, decisions, worst)
    elif sample.complete:
        table = sample.served(decisions, np.arange(len(sample)), best.cost + 1e-11)
        swaps = Swaps(resources)
        swaps.start_from(np.arange(len(table)))
        chosen = swaps.search(
            table[:, table.any(axis=0)], 1, len(table), MILLISECOND + 20 * table.size
        )
        fewer = decisions if chosen is None else decisions[np.sort(chosen)]
        worst = sample.worst(fewer)
    else:
        return
    if worst.cost <= best.cost + kind.tolerances.margin(best.cost):
        best.decisions, best.worst = fewer, worst


def without_spares(kind: Oracle, decisions: Floats, worst: Worst) -> tuple[Floats, Worst]:
    """Drop policies, the lightest first, while the worst case stays.

    With concave costs of rank r on a convex set, Helly's theorem leaves at most r + 1 (Theorem 2).
    """
    assert kind.separator is not None
    enough = worst.cost + kind.tolerances.margin(worst.cost)
    weights = np.ones(len(decisions)) if worst.weights is None else worst.weights
    kept = np.ones(len(decisions), dtype=bool)
    for dropped in (np.flatnonzero(weights <= _LIGHT), *np.argsort(weights, kind="stable")):
        rest = kept.copy()
        rest[dropped] = False
        if (
            0 < rest.sum() < kept.sum()
            and (trial := kind.separator.worst(decisions[rest])).cost <= enough
        ):
            kept, worst = rest, trial
    return decisions[kept], worst
