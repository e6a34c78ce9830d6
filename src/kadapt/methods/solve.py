"""The best plan with at most k policies, or with as many as it takes."""

from collections.abc import Callable
from numbers import Integral
from typing import Unpack

import numpy as np

from kadapt.cover.sample import serves
from kadapt.cover.setcover import Swaps
from kadapt.cover.work import MILLISECOND, Schedule
from kadapt.methods import minimax
from kadapt.methods.fixed_k import improve
from kadapt.methods.incumbent import Incumbent
from kadapt.methods.nonlinear import solving
from kadapt.methods.study import Study
from kadapt.methods.two_stage import UNREACHED, TwoStage
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.model.result import Result, Status
from kadapt.model.run import Options

#: The work that may go into finding out why a problem is infeasible.
_EXPLAINING = 500 * MILLISECOND


def solve(
    problem: Problem | CandidateProblem, k: int | None = None, **options: Unpack[Options]
) -> Result:
    """Return the plan with the best worst case.

    Args:
        problem: The problem.
        k: The most policies allowed. Without it, the plan reaches the two-stage value v*; under
            objective uncertainty on a convex set it then has at most r + 1 policies (Theorem 2).
        **options: See `Options`.

    Returns:
        An `optimal` plan, `infeasible` if k policies cannot serve every scenario, or after the
        time limit or Ctrl-C the best plan so far with a valid bound.
    """
    k = None if k is None else checked_count(k, "k")
    if isinstance(problem, CandidateProblem):
        return solving.solve(problem, k, options)
    study = Study(problem, options)
    unlimited = Incumbent(study)
    best = unlimited if k is None else Incumbent(study)
    phase = "solving the two-stage problem" if k is None else f"searching plans with k = {k}"

    def changed(improved: bool) -> None:
        now = outcome(study, best, unlimited, k, "feasible") if improved else None
        study.run.report(phase, "value", *best.interval(), now)

    best.changed = changed
    message = None

    def work() -> None:
        nonlocal message
        changed(False)
        schedule = Schedule(study.meter)
        # With a first stage, v* is costly and seldom a close bound for a few policies.
        share = 0.06 if study.form.first.any() else 0.3
        relaxation = schedule.add(TwoStage(study, unlimited).search(), share)
        if k is not None:
            if study.start is not None and len(study.start) > k:
                raise InputError(
                    f"The start has {len(study.start)} policies, more than k = {k}. "
                    "Raise k, or start from a smaller plan."
                )
            if study.start is not None:
                best.offer(study.start)
            schedule.add(improve(study, best, k, unlimited), delay=10 * MILLISECOND)
        while not best.closed and (k is not None or not relaxation.done):
            schedule.step()
        # Whether more policies would help decides how to explain that k cannot do.
        until = 2 * study.meter.spent + _EXPLAINING
        while best.bound == np.inf > unlimited.bound and unlimited.decisions is None:
            if relaxation.done or study.meter.spent > until:
                break
            schedule.step()
        if unlimited.bound == np.inf:
            message = study.why_infeasible()
        elif not best.closed:
            message = UNREACHED
        elif k is None:
            trim(study, best)

    status = study.conduct(work)
    return outcome(study, best, unlimited, k, status, message)()


def checked_count(value: object, name: str) -> int:
    """Return a number of policies."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise InputError(f"{name} is {value!r}; give a whole number of policies, 1 or more.")
    return int(value)


def trim(study: Study, best: Incumbent) -> None:
    """Drop policies that a two-stage plan does not need, where that is quick."""
    decisions, sample = best.decisions, study.sample
    if decisions is None or len(decisions) == 1:
        return
    if sample.complete:
        parts = [
            serves(sample.losses(part), best.cost + 1e-11) for part in sample.blocks(decisions)
        ]
        table, swaps = np.concatenate(parts), Swaps(study.run, study.meter)
        swaps.start_from(np.arange(len(table)))
        chosen = swaps.search(table[:, table.any(axis=0)], 1, len(table), 1e6 + 20 * table.size)
        fewer = decisions if chosen is None else decisions[np.sort(chosen)]
    elif study.form.uncertainty.convex and len(study.form.uncertain) == 0:
        fewer = minimax.basic(study, decisions)
    else:
        return
    worst = study.worst(fewer)
    # Rounding alone may put the smaller plan a hair above.
    if worst.cost <= best.cost + study.slack(best.cost) / 100:
        best.decisions, best.worst = fewer, worst._replace(cost=min(worst.cost, best.cost))


def outcome(
    study: Study,
    best: Incumbent,
    unlimited: Incumbent,
    k: int | None,
    status: Status,
    message: str | None = None,
) -> Callable[[], Result]:
    """Return a function that writes the result as it stands now; `status` holds if it is open."""
    decisions, worst, bound = best.decisions, best.worst, best.stated_bound
    if best.proven:
        status = "infeasible" if decisions is None else "optimal"
    if status == "infeasible" and message is None:
        message = f"No plan with k = {k} is feasible in every scenario. Allow more policies."
        message = message if k else "No plan is feasible in every scenario."
    elif decisions is None and status in ("time_limit", "interrupted"):
        message = "No plan that is feasible in every scenario was found in time."
    exact = study.form.outward(unlimited.cost) if unlimited.proven else None
    return lambda: study.result(
        status,
        "solve",
        decisions,
        worst,
        {"max_k": k},
        bound=bound,
        two_stage_value=exact,
        message=message,
    )
