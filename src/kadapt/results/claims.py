"""Whether the figures of a result can all be true. Needs nothing but the result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

from kadapt.model.allowance import Allowance
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.text import count, number
from kadapt.results.figures import NAMES
from kadapt.results.outcome import caveat
from kadapt.results.result import Frontier, Result

#: For an objective value, the distance within which another counts as equal.
Slack = Callable[[float], float]


def sign_of(result: Result) -> float:
    """Return the sign with which the value is to be minimised. Less regret is always better."""
    return -1.0 if result.maximize and not result.objective.endswith("regret") else 1.0


def contradictions(result: Result, slack: Slack) -> Iterator[str]:
    """Describe the claims that contradict each other."""
    k, k_lower, value, details = result.k, result.k_lower, result.value, result.details
    if k is None:
        return
    policies, optimal = count(k, "policy"), result.status == "optimal"
    if result.status == "infeasible":
        yield "The status is infeasible, but there is a plan."
    if "stated_k" in details:
        yield f"The plan states k = {details['stated_k']}, but has {policies}."
    if isinstance(most := details.get("max_k"), int) and k > most:
        yield f"The plan has {policies}, but at most {most} were allowed."
    if k_lower is not None and k_lower > k and claims_target(result):
        yield f"The plan states that at least {k_lower} are needed, but has {policies}."
    elif k_lower is not None and optimal and result.question == "min-k" and k_lower != k:
        yield f"The plan is called optimal with {policies}, but only {k_lower} are proven needed."
    if result.witness and result.witness.k > k and claims_target(result):
        yield f"The witness is said to need {result.witness.k}, but the plan has {policies}."
    if value is None:
        return
    sign, figure = sign_of(result), NAMES[result.objective]

    def beats(one: float, other: float) -> bool:
        return sign * one < sign * other - slack(other)

    best, bound, worst = result.two_stage_value, result.bound, number(value, digits=12)
    for name, stated in (("bound", bound), ("two-stage value", best)):
        if stated is not None and beats(value, stated):
            yield f"The plan's {figure}, {worst}, beats its stated {name}, {number(stated)}."
        if stated is not None and result.objective.endswith("regret") and beats(stated, 0.0):
            yield f"The {name} is {number(stated)}, but a regret is never negative."
    unlimited = result.question == "min-k" or details.get("max_k", 0) is None
    if unlimited and bound is not None and best is not None and beats(best, bound):
        yield f"The two-stage value, {number(best)}, beats its own bound, {number(bound)}."
    if optimal and result.question == "solve" and bound is not None and beats(bound, value):
        yield f"The plan is called optimal at {worst}, but its bound is {number(bound)}."
    try:
        target = stated_target(result)
    except InputError as error:
        yield str(error)
        return
    if target is not None and beats(target, value):
        yield f"The plan's {figure}, {worst}, misses its target, {number(target, digits=12)}."
    stated = details.get("target")
    if target is not None and isinstance(stated, int | float) and beats(target, stated):
        yield f"The target {number(stated)} is looser than the gap allows, {number(target)}."


def adopting(result: Result, criterion: Criterion) -> Result:
    """Let a plan by hand take these options. It has none of its own, and no run's tolerance."""
    if result.tolerance is not None or result.criterion.asked:
        return result
    asked = criterion.asked
    objective = asked.pop("objective", "worst")
    return replace(result, objective=objective, details=result.details | asked)


def claims_target(result: Result) -> bool:
    """Whether a plan is said to meet the target of `min-k`. One that may not has a message."""
    sure = result.status == "optimal" or caveat(result) is None or "target" in result.details
    return sure and result.question == "min-k"


def stated_target(result: Result, *, loosest: bool = False) -> float | None:
    """Return the value that a result of `min-k` says its plan reaches.

    It says so with `target`, and with the gap. If the two differ, the stricter is returned.
    """
    if not claims_target(result) or result.details.get("regret") is not None:
        return None
    sign = sign_of(result)
    targets = [t for t in [result.details.get("target")] if isinstance(t, int | float)]
    if (best := result.two_stage_value) is not None:
        gap = Allowance.parse(result.details.get("gap"), "gap")
        targets.append(sign * float(gap.above(sign * best, 1.0)))
    return (max if loosest else min)(targets, key=lambda target: sign * target, default=None)


def frontier_contradictions(frontier: Frontier, slack: Slack) -> Iterator[str]:
    """Describe the claims that contradict each other across the points of a frontier."""
    for k, (fewer, more) in enumerate(pairwise(frontier.points), 2):
        if fewer.value is None:
            continue
        sign = sign_of(fewer)
        worse = sign * fewer.value + slack(fewer.value)
        if more.status == "infeasible" or any(
            figure is not None and sign * figure > worse for figure in (more.value, more.bound)
        ):
            yield f"The point for k = {k} is worse than the plan for k = {k - 1}."
    unproven = [p for p in frontier.points if p.status not in ("optimal", "infeasible")]
    if frontier.status in ("optimal", "infeasible") and unproven:
        yield f"The frontier is called {frontier.status}, but not all its points are proven."
    if frontier.status == "infeasible" and any(point.plan for point in frontier.points):
        yield "The frontier is called infeasible, but it holds a plan."


def checked(result: Result, slack: Slack) -> Result:
    """Return the result, or its plan without any claim of proof if its figures contradict."""
    for fault in contradictions(result, slack):
        return withdrawn(result, f"The result failed its own check. {fault}")
    return result


def withdrawn(result: Result, reason: str) -> Result:
    """Return the result without any claim of proof."""
    return replace(
        result,
        status="feasible" if result.status in ("optimal", "infeasible") else result.status,
        bound=None,
        k_lower=result.k_lower and 1,
        two_stage_value=None,
        reoptimized={},
        witness=None,
        message=f"No proof is claimed, and the plan may not meet its target. {reason}",
        details={k: v for k, v in result.details.items() if k not in ("target", "guarantee")},
    )
