"""Recheck a plan by arithmetic that shares no code with the search."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, Unpack

import numpy as np

from kadapt.methods.recheck import worst_over_set
from kadapt.model.arithmetic import Arithmetic
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.plan import Plan, check_fit, decisions_of
from kadapt.model.problem import Problem, linear
from kadapt.model.result import FORMAT, Result, WorstCase
from kadapt.model.run import Options, Run, Stopped
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import CONVEX
from kadapt.model.views import plain, policy_name
from kadapt.model.wording import UNPROVEN, count, number, place, some

_SCOPE = "Optimality is not rechecked: a better or smaller plan may exist."


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true only if the plan passed.

    Attributes:
        status: `passed`, `failed`, or why the check did not finish.
        value: The recomputed worst case; None if some scenario is unserved or it was not computed.
        stated_value: The worst case that the result states, if any.
        worst_case: Where the plan does worst, or a place where no policy is feasible.
        faults: What is wrong, a sentence each.
        notes: What was not checked.
    """

    status: Literal["passed", "failed", "time_limit", "interrupted"]
    value: float | None = None
    stated_value: float | None = None
    worst_case: WorstCase | None = None
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the plan is feasible everywhere and has the value that it states."""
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
        return f"Verified: the plan is feasible and its worst case is {number(self.value)}{stated}."

    def __repr__(self) -> str:
        return f"<{' '.join([str(self), *self.faults[:1]])}>"


def verify(
    plan: Result | Plan, problem: Problem | None = None, **options: Unpack[Options]
) -> Verification:
    """Check that a plan is feasible for every ξ and has the value and assignment that it states.

    Optimality is not rechecked. A plan for another model raises `InputError`.

    Args:
        plan: A result, such as a point of a frontier, or a bare plan.
        problem: By default, the problem that the plan was made for.
        **options: `time_limit`, `solver` and `tolerance` apply.
    """
    result = Result("feasible", "solve", plan) if isinstance(plan, Plan) else plan
    if not isinstance(result, Result) or not result.plan or not result.policies:
        raise InputError("There is no plan to verify; give a Plan, or a Result that has one.")
    problem = problem or result.plan.problem or getattr(result.plan, "source", None)
    if problem is None:
        raise InputError("This plan does not know its problem; call verify(plan, problem).")
    check_fit(result.plan, linear(problem, "verify"))
    run, decisions = Run(options), decisions_of(result.plan, problem)
    notes = [_SCOPE]
    tolerance = run.tolerance
    if tolerance is None and result.tolerance is not None:
        # A loose gap never excuses a wrong value, which is plain arithmetic on a list.
        listed = isinstance(problem.uncertainty, Scenarios)
        tolerance = min(result.tolerance, Arithmetic(problem).tolerances.stated if listed else 1)
    arithmetic = Arithmetic(problem, tolerance)
    if arithmetic.tolerances.stated > CONVEX:
        notes.append(f"Values were compared with the loose tolerance {tolerance:g}.")
    if result.value is None:
        notes.append("The plan states no value to compare with.")
    faults = [*arithmetic.faults(decisions), *(f for _, f in arithmetic.broken_rows(decisions))]
    if faults:
        return Verification("failed", None, result.value, None, faults, notes)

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
        try:
            with run.clock.catching_interrupts():
                loss, mildest, worst = _over_set(result, arithmetic, decisions, run)
        except Stopped:
            return Verification(run.clock.reason, None, result.value, None, [], notes)
        if loss == np.inf:
            faults.append(f"No policy is feasible {place(worst)}.")
    value = arithmetic.sign * loss + 0.0 if loss < np.inf else None
    if value is not None:
        faults += _claim_faults(result, arithmetic, (mildest, loss), worst)
    return Verification("failed" if faults else "passed", value, result.value, worst, faults, notes)


def _over_set(
    result: Result, arithmetic: Arithmetic, decisions: Floats, run: Run
) -> tuple[float, float, WorstCase]:
    """Return the worst loss, the least that the row tolerance lets it be, and its place.

    On a convex set the worst case moves with the violation that a row is allowed. The search works
    inside the promised figure, so any value between the two is honestly stated.
    """
    loss, worst = worst_over_set(arithmetic, decisions, run)
    stated = np.inf if result.value is None else arithmetic.sign * result.value
    agrees = loss < np.inf and loss <= stated + arithmetic.slack(loss)
    if agrees or arithmetic.finite or len(arithmetic.moving) == 0:
        return loss, loss, worst
    wider = min(arithmetic.tolerances.stated, CONVEX) / arithmetic.tolerances.rows
    mildest, where = worst_over_set(arithmetic, decisions, run, wider)
    if mildest <= stated + arithmetic.slack(mildest):
        return min(loss, stated) if stated < np.inf else mildest, mildest, where
    return loss, mildest, worst


def _claim_faults(
    result: Result, arithmetic: Arithmetic, losses: tuple[float, float], worst: WorstCase
) -> Iterator[str]:
    sign, (low, high) = arithmetic.sign, losses
    slack, value = arithmetic.slack(high), number(sign * high, digits=12)
    if result.value is not None and not low - slack <= sign * result.value <= high + slack:
        stated = number(result.value, digits=12)
        yield f"The plan states a worst case of {stated}, but it is {value}, {place(worst)}."
        return
    for name, bound in (("bound", result.bound), ("two-stage value", result.two_stage_value)):
        # Both are proven only to the gap of the run that made them.
        gap = (result.tolerance or 0.0) * abs(high)
        if bound is not None and sign * bound > high + slack + gap:
            yield f"The plan's worst case, {value}, beats its stated {name}, {number(bound)}."
    policies = count(len(result.policies), "policy")
    if "stated_k" in result.details:
        yield f"The plan states k = {result.details['stated_k']}, but has {policies}."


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
