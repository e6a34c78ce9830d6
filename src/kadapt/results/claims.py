"""Whether the figures of a result can all be true. Needs nothing but the result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from kadapt.model.allowance import Allowance
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.text import count, number
from kadapt.results.figures import higher_is_better
from kadapt.results.outcome import caveat
from kadapt.results.result import Result

#: For an objective value, the distance within which another counts as equal.
Slack = Callable[[float], float]


def sign_of(result: Result) -> float:
    """Return the sign with which the value is to be minimised. Less regret is always better."""
    return -1.0 if higher_is_better(result) else 1.0


def beats(result: Result, one: float | None, other: float | None, slack: Slack) -> bool:
    """Whether one value of the result's objective is clearly better. An unknown one is neither."""
    if one is None or other is None:
        return False
    return sign_of(result) * one < sign_of(result) * other - slack(other)


def beaten(result: Result, value: float, name: str, stated: float | None) -> str:
    """Say that a plan's value is better than a figure that no plan is to beat."""
    figure = f"{result.judged_by.noun}, {number(value, digits=12)}"
    return f"The plan's {figure}, beats its stated {name}, {number(stated)}."


def contradictions(result: Result, slack: Slack) -> Iterator[str]:
    """Describe the claims that contradict each other."""
    if result.k is None:
        return
    yield from _count_contradictions(result, result.k)
    if result.value is not None:
        yield from _value_contradictions(result, result.value, slack)


def _count_contradictions(result: Result, k: int) -> Iterator[str]:
    """Compare the plan's number of policies with what is said of that number."""
    k_lower = result.k_lower
    details = result.details
    policies = count(k, "policy")
    optimal = result.status == "optimal"
    if result.status == "infeasible":
        yield "The status is infeasible, but there is a plan."
    if "stated_k" in details:
        yield f"The plan states k = {details['stated_k']}, but has {policies}."
    most = details.get("max_k")
    if isinstance(most, int) and k > most:
        yield f"The plan has {policies}, but at most {most} were allowed."
    if k_lower is not None and k_lower > k and claims_target(result):
        yield f"The plan states that at least {k_lower} are needed, but has {policies}."
    elif k_lower is not None and optimal and result.question == "min-k" and k_lower != k:
        yield f"The plan is called optimal with {policies}, but only {k_lower} are proven needed."
    if result.witness and result.witness.k > k and claims_target(result):
        yield f"The witness is said to need {result.witness.k}, but the plan has {policies}."


def _value_contradictions(result: Result, value: float, slack: Slack) -> Iterator[str]:
    """Compare the plan's value with its bounds and its target."""
    details = result.details
    objective = result.judged_by
    better = partial(beats, result, slack=slack)
    best = result.two_stage_value
    bound = result.bound
    shown = number(value, digits=12)
    for name, stated in (("bound", bound), ("two-stage value", best)):
        if better(value, stated):
            yield beaten(result, value, name, stated)
        if objective.is_regret and better(stated, 0.0):
            yield f"The {name} is {number(stated)}, but a regret is never negative."
    unlimited = result.question == "min-k" or details.get("max_k", 0) is None
    if unlimited and better(best, bound):
        yield f"The two-stage value, {number(best)}, beats its own bound, {number(bound)}."
    if result.status == "optimal" and result.question == "solve" and better(bound, value):
        yield f"The plan is called optimal at {shown}, but its bound is {number(bound)}."
    try:
        target = stated_target(result)
    except InputError as error:
        yield str(error)
        return
    if better(target, value):
        missed = number(target, digits=12)
        yield f"The plan's {objective.noun}, {shown}, misses its target, {missed}."
    stated = details.get("target")
    if isinstance(stated, int | float) and better(target, stated):
        yield f"The target {number(stated)} is looser than the gap allows, {number(target)}."


def adopting(result: Result, criterion: Criterion) -> Result:
    """Let a plan by hand take these options. It has none of its own, and no run's tolerance."""
    if result.tolerance is not None or result.criterion.asked:
        return result
    asked = criterion.asked
    asked.pop("objective", None)
    return replace(result, objective=criterion.objective, details=result.details | asked)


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
    stated = result.details.get("target")
    targets = [stated] if isinstance(stated, int | float) else []
    best = result.two_stage_value
    if best is not None:
        gap = Allowance.parse(result.details.get("gap"), "gap")
        targets.append(sign * float(gap.above(sign * best, 1.0)))
    pick = max if loosest else min
    return pick(targets, key=lambda target: sign * target, default=None)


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
