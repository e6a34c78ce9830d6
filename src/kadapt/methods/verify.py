"""Recheck a plan by arithmetic that shares no code with the search."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Unpack

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.backends.watchdog import watched
from kadapt.methods import audit
from kadapt.methods.recheck.adaptive import worst_when_adapting
from kadapt.methods.recheck.frozen import worst_over_set
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.problem import Problem, linear
from kadapt.model.sets import Scenarios
from kadapt.model.text import count, number, some
from kadapt.model.tolerances import CONVEX, FINITE
from kadapt.results.adaptation import Adaptation
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.claims import Slack, claims_target, contradictions, frontier_contradictions
from kadapt.results.outcome import WorstCase, is_ceiling
from kadapt.results.plan import Plan, decisions_of, problem_for
from kadapt.results.result import FORMAT, Frontier, Result, point_of
from kadapt.results.sentences import UNPROVEN, place
from kadapt.results.tables import plain, policy_name
from kadapt.runtime.run import Options, Run

_SCOPE = "Optimality is not rechecked: a better or smaller plan may exist."
_CEILING = "The plan states only a limit on its worst case, and may do better than that."


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true only if the plan passed.

    Attributes:
        status: `passed`, `failed`, or why the check did not finish.
        value: The recomputed worst case; None if some scenario is unserved or it was not computed.
        stated_value: The worst case that the result states, if any.
        worst_case: Where the plan does worst, or a place where no policy is feasible.
        faults: What is wrong, a sentence each.
        notes: What was and was not checked.
    """

    status: Literal["passed", "failed", "time_limit", "interrupted"]
    value: float | None = None
    stated_value: float | None = None
    worst_case: WorstCase | None = None
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the plan is feasible everywhere and what it states is true."""
        return self.status == "passed"

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as strict JSON data."""
        return {"format": FORMAT, "ok": self.ok, **plain(self), "optimality_checked": False}

    def __str__(self) -> str:
        if self.status in UNPROVEN:
            return f"Not verified: {UNPROVEN[self.status]} before the check ended."
        if not self.ok:
            return f"Verification failed: {count(len(self.faults), 'fault')}."
        stated = "" if self.stated_value is None else ", as stated"
        worst = number(self.value) + " or better" * (_CEILING in self.notes)
        return f"Verified: the plan is feasible and its worst case is {worst}{stated}."

    def __repr__(self) -> str:
        return f"<{' '.join([str(self), *self.faults[:1]])}>"


def verify(
    plan: Result | Frontier | Plan, problem: Problem | None = None, **options: Unpack[Options]
) -> Verification:
    """Check that a plan is feasible for every ξ, and each claim about it that can be checked.

    Those are its value, worst case and assignment, that it meets its target, and that its status
    and bounds agree with these. The bounds are not proven again. A plan for another model raises
    `InputError`.

    Args:
        plan: A result, a frontier with all its points, or a bare plan.
        problem: By default, the problem that the plan was made for.
        **options: `time_limit`, `solver` and `tolerance` apply.
    """
    run = Run(options)
    run.report("checking the plan")
    given = Result("feasible", "solve", plan) if isinstance(plan, Plan) else plan
    results = given.points if isinstance(given, Frontier) else [given]
    last = next((r for r in reversed(results) if isinstance(r, Result) and r.policies), None)
    if last is None or last.plan is None:
        raise InputError("There is no plan to verify; give a Plan, or a Result that has one.")
    known = problem or last.plan.problem or getattr(last.plan, "source", None)
    if known is None:
        raise InputError("This plan does not know its problem; call verify(plan, problem).")
    tolerance, staged = run.tolerance, problem_for(last.plan, linear(known, "verify"))
    if tolerance is None and last.tolerance is not None:
        # A loose gap never excuses a wrong value, which is plain arithmetic on a list.
        listed = isinstance(staged.uncertainty, Scenarios)
        tolerance = min(last.tolerance, FINITE if listed else 1)
    if staged.adaptive.any():
        arithmetic: Arithmetic = Adaptation(staged, tolerance, run.solver, run.clock)
    else:
        arithmetic = Arithmetic(staged, tolerance)
    check: Any = _of_frontier if isinstance(given, Frontier) else _of_result
    try:
        with run.clock.catching_interrupts():
            return watched(lambda: check(given, arithmetic, run), run.clock)
    except Stopped:
        return Verification(run.clock.reason, None, last.value, None, [], [_SCOPE])


def _of_frontier(frontier: Frontier, arithmetic: Arithmetic, run: Run) -> Verification:
    """Return the findings for the last plan, with the faults of all."""
    faults, last = [], Verification("passed")
    for k, point in enumerate(frontier.points, 1):
        if point.plan:
            last = _of_result(point_of(frontier, k), arithmetic, run)
            faults += [f"For k = {k}: {fault}" for fault in last.faults]
    slack = _proof_slack(frontier.points[-1], arithmetic)
    faults += frontier_contradictions(frontier, slack)
    return replace(last, status="failed" if faults else "passed", faults=faults)


def _proof_slack(result: Result, arithmetic: Arithmetic) -> Slack:
    """Bounds and targets hold only to the gap of the run that made them."""
    loose = result.tolerance or 0.0
    return lambda value: arithmetic.slack(value) + (loose > FINITE) * loose * abs(value)


def _of_result(result: Result, arithmetic: Arithmetic, run: Run) -> Verification:
    assert result.plan is not None
    problem, sign, notes = arithmetic.problem, arithmetic.sign, [_SCOPE]
    problem_for(result.plan, problem)
    decisions = decisions_of(result.plan, problem)
    if (tolerance := arithmetic.tolerances.stated) > CONVEX:
        notes.append(f"Values were compared with the loose tolerance {tolerance:g}.")
    if result.value is None:
        notes.append("The plan states no value to compare with.")
    faults = [*arithmetic.faults(decisions), *(f for _, f in arithmetic.broken_rows(decisions))]
    if faults := faults or list(audit.stage_faults(result, arithmetic)):
        return Verification("failed", None, result.value, None, faults, notes)

    losses = None
    if isinstance(scenarios := problem.uncertainty, Scenarios):
        losses = arithmetic.losses(decisions, scenarios.points)
        best = losses.min(axis=0)
        s = int(best.argmax())
        point = dict(zip(scenarios.names, scenarios.points[s].tolist(), strict=True))
        loss, worst = float(best[s]), WorstCase(point, True, scenarios.labels[s], s)
        mildest = loss
        if unserved := [scenarios.labels[s] for s in np.flatnonzero(best == np.inf)]:
            amount = count(len(unserved), "scenario")
            faults.append(f"No policy is feasible in {amount}: {some(unserved, 10)}.")
        faults += _assignment_faults(result, scenarios, losses, arithmetic, notes)
    else:
        loss, mildest, worst = _over_set(result, arithmetic, decisions, run)
        notes += [_CEILING] * is_ceiling(result)
        if loss == np.inf:
            faults.append(f"No policy is feasible {place(worst)}.")
    if loss == np.inf:
        return Verification("failed", None, result.value, worst, faults, notes)

    value, slack = sign * loss + 0.0, arithmetic.slack(loss)
    if result.value is not None and not mildest - slack <= sign * result.value <= loss + slack:
        stated, true = (number(figure, digits=12) for figure in (result.value, value))
        faults.append(
            f"The plan states a worst case of {stated}, but it is {true}, {place(worst)}."
        )
    else:
        filled = result if result.value is not None else replace(result, value=value)
        faults += contradictions(
            replace(filled, maximize=sign < 0), _proof_slack(result, arithmetic)
        )
    if not faults:
        faults += _other_faults(result, arithmetic, decisions, losses, mildest, run, notes)
    return Verification("failed" if faults else "passed", value, result.value, worst, faults, notes)


def _other_faults(
    result: Result,
    arithmetic: Arithmetic,
    decisions: Floats,
    losses: Floats | None,
    loss: float,
    run: Run,
    notes: list[str],
) -> Iterator[str]:
    """Check the worst case's place, the need for each policy, and the regret."""
    table = arithmetic.problem.uncertainty
    regret = result.details.get("regret") if claims_target(result) else None
    if "differs" in result.details:
        yield f"The file's own {result.details['differs']!r} is not that of its last point."
    if losses is None or not isinstance(table, Scenarios):
        yield from audit.set_place_faults(result, arithmetic, decisions, loss, run)
        yield from audit.spare_policy_faults(result, None, arithmetic.sign)
        notes += ["The regret is rechecked on tables only."] * (regret is not None)
    elif result.scenarios is None or sorted(result.scenarios) == sorted(table.labels):
        least = losses.min(axis=0)
        yield from audit.table_place_faults(result, table, least, arithmetic.slack(loss))
        yield from audit.spare_policy_faults(result, losses, arithmetic.sign)
        if regret is not None:
            slack = np.array(
                [_proof_slack(result, arithmetic)(v) - arithmetic.slack(v) for v in least]
            )
            allowed = Allowance.parse(regret, "regret")
            notes.append("The regret was checked against each scenario's own optimum.")
            yield from audit.regret_faults(allowed, table, least - slack, arithmetic, run)


def _over_set(
    result: Result, arithmetic: Arithmetic, decisions: Floats, run: Run
) -> tuple[float, float, WorstCase]:
    """Return the worst loss, the least that the row tolerance lets it be, and its place.

    On a convex set the worst case moves with the violation that a row is allowed. The search works
    inside the promised figure, so any value between the two is honestly stated.
    """
    stated = np.inf if result.value is None else arithmetic.sign * result.value
    if isinstance(arithmetic, Adaptation):
        hint = audit.stated_point(result, arithmetic.problem.uncertainty, run)
        ceiling = stated if is_ceiling(result) else -np.inf
        loss, worst = worst_when_adapting(arithmetic, decisions, ceiling, hint, run)
        return max(loss, ceiling), max(loss, ceiling), worst
    loss, worst = worst_over_set(arithmetic, decisions, run)
    agrees = loss < np.inf and loss <= stated + arithmetic.slack(loss)
    if agrees or arithmetic.finite or len(arithmetic.moving) == 0:
        return loss, loss, worst
    wider = min(arithmetic.tolerances.stated, CONVEX) / arithmetic.tolerances.rows
    mildest, where = worst_over_set(arithmetic, decisions, run, wider)
    if mildest <= stated + arithmetic.slack(mildest):
        return min(loss, stated) if stated < np.inf else mildest, mildest, where
    return loss, mildest, worst


def _assignment_faults(
    result: Result, scenarios: Scenarios, losses: Floats, arithmetic: Arithmetic, notes: list[str]
) -> Iterator[str]:
    assignment, labels = result.assignment, scenarios.labels
    if assignment is None:
        return
    saved = labels if result.scenarios is None else tuple(result.scenarios)
    if len(assignment) != len(saved):
        yield f"The assignment has {len(assignment)} entries for {count(len(saved), 'scenario')}."
        return
    if saved != labels:
        by_label = dict(zip(saved, assignment, strict=True))
        if sorted(by_label) != sorted(labels):
            notes.append("The plan was made for other scenarios; its assignment is not rechecked.")
            return
        assignment = [by_label[label] for label in labels]
    best = losses.min(axis=0)
    worst = best[best < np.inf].max(initial=-np.inf)
    for s, i in enumerate(assignment):
        given = f"Scenario {labels[s]} is assigned to {policy_name(i)}"
        if not 0 <= i < len(losses):
            yield f"{given}, which the plan does not have."
        elif best[s] < losses[i, s] == np.inf:
            yield f"{given}, which is infeasible there."
        elif best[s] < np.inf and losses[i, s] > worst + arithmetic.slack(worst):
            value = number(arithmetic.sign * losses[i, s], digits=12)
            yield f"{given}, whose value there, {value}, is worse than the plan's worst case."
