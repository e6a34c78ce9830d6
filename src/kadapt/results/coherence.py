"""Whether the keys of a saved result belong together.

`claims.py` compares a plan's value with its bounds, and every run does that before it answers. The
rules here hold for whatever a run writes, so only a file that was changed can break them.
"""

from collections.abc import Iterator

from kadapt.model.allowance import Allowance
from kadapt.model.errors import InputError
from kadapt.model.objectives import WORST_CASE
from kadapt.model.text import count, number, some
from kadapt.results.claims import Slack, beats, sign_of
from kadapt.results.outcome import Reoptimized
from kadapt.results.result import FORMAT, Frontier, Result


def incoherences(result: Result, slack: Slack) -> Iterator[str]:
    """Describe the keys of a result with a plan that contradict each other."""
    yield from _question_faults(result)
    yield from _missing_proof(result, slack)
    yield from _unlimited_faults(result, slack)
    yield from _stage_faults(result)
    reached = result.details.get("reached")
    if beats(result, result.value, reached, slack):
        yield (
            f"The plan is said to reach {number(reached)} somewhere, which is worse than its "
            f"{result.judged_by.noun}, {number(result.value)}."
        )
    if result.holdout and result.criterion.holdout is None:
        yield "The plan has figures of a holdout, but records no holdout."
    stated_format = result.details.get("stated_format", FORMAT)
    if stated_format != FORMAT:
        yield f"The file states format {stated_format}, which has no {result.judged_by.noun}."
    elif "stated_format" in result.details:
        yield "The file states format 1, which has no adaptive variables and none of its options."


def _question_faults(result: Result) -> Iterator[str]:
    details = result.details
    targets = [key for key in ("gap", "regret", "target") if details.get(key) is not None]
    if result.question == "solve":
        misplaced = targets if result.k_lower is None else [*targets, "k_lower"]
        for key in misplaced:
            yield f"The question is solve, but only min-k has a {key!r}."
    elif result.question != "min-k":
        yield f"The question is {result.question!r}, but a single plan answers min-k or solve."
    if result.k_lower is not None and result.k_lower < 1:
        yield f"The plan states that at least {result.k_lower} are needed, but the least is 1."
    if "regret" in targets and len(targets) > 1:
        yield "The plan states a regret and also a gap or target, but min-k takes only one."
    other_objective = result.judged_by is not WORST_CASE
    if "regret" in targets and other_objective:
        yield f"The plan states a regret as its target, but the objective {result.objective}."
    greedy = details.get("method") in ("greedy", "greedy-milp")
    if greedy and (other_objective or result.criterion.outliers or result.witness):
        yield "The method is greedy, which has no other objective, no outliers and no witness."


def _missing_proof(result: Result, slack: Slack) -> Iterator[str]:
    """Check that a plan that is called optimal states the figures that make it so."""
    if result.status != "optimal":
        return
    if result.question == "min-k" and result.k_lower is None:
        yield "The plan is called optimal, but states no k_lower."
    if result.details.get("regret") is not None and result.two_stage_value is None:
        return  # Its targets come from the scenarios, and the search for v* may have been stopped.
    if result.bound is None:
        yield "The plan is called optimal, but states no bound."
    elif result.question == "min-k" and result.two_stage_value is None:
        try:
            gap = Allowance.parse(result.details.get("gap"), "gap")
        except InputError as error:
            yield str(error)
            return
        sign = sign_of(result)
        if beats(result, sign * float(gap.above(sign * result.bound, 1.0)), result.value, slack):
            yield (
                f"The plan is called optimal without a two-stage value, but {number(result.value)} "
                f"is not within the gap of its bound, {number(result.bound)}."
            )


def _unlimited_faults(result: Result, slack: Slack) -> Iterator[str]:
    """Check the figures of unlimited policies, which up to three keys state."""
    best = result.two_stage_value
    bound = result.bound
    unlimited = result.question == "min-k" or result.details.get("max_k", 0) is None
    if unlimited and beats(result, bound, best, slack):
        yield f"The two-stage value is stated as {number(best)}, but its bound is {number(bound)}."
    known = result.reoptimized.get(result.objective, Reoptimized())
    name = f"re-optimised {result.judged_by.noun}"
    if beats(result, known.value, best, slack):
        yield f"The {name}, {number(known.value)}, beats the two-stage value, {number(best)}."
    elif unlimited and beats(result, known.value, bound, slack):
        yield f"The {name}, {number(known.value)}, beats the stated bound, {number(bound)}."
    if beats(result, best, known.bound, slack):
        yield (
            f"The two-stage value, {number(best)}, beats the bound on the {name}, "
            f"{number(known.bound)}."
        )


def _stage_faults(result: Result) -> Iterator[str]:
    assert result.plan is not None
    named = set(result.plan.first_stage_variables)
    for name in sorted(named.intersection(result.adaptive)):
        yield f"The variable {name!r} is listed as adaptive, and also as first-stage."
    if named and (others := sorted(result.first_stage.keys() - named)):
        yield f"The first stage sets {some(others, 10)}, which first_stage_variables does not list."


def _table_keys(result: Result) -> list[str]:
    """Return the keys that the result states, and that only a plan for a table can have."""
    place = result.worst_case
    stated = {
        "scenarios": result.scenarios is not None,
        "assignment": result.assignment is not None,
        "worst": result.worst is not None,
        "mean": result.mean is not None,
        "reoptimized": bool(result.reoptimized),
        "witness": result.witness is not None,
        "worst_case.scenario": place is not None and place.scenario is not None,
        "worst_case.index": place is not None and place.index is not None,
    }
    return [key for key, present in stated.items() if present]


def set_faults(result: Result) -> Iterator[str]:
    """Describe the keys that contradict the uncertainty's being a set.

    A plan for a table may be tried on a set, and then keeps what it says about its table.
    """
    assert result.plan is not None
    labelled = result.worst_case is None or result.worst_case.scenario is not None
    for_table = result.scenarios is not None and result.plan.around is None and labelled
    keys = [] if for_table else _table_keys(result)
    if result.outliers or result.details.get("left_out"):
        keys.append("outliers")
    if keys:
        yield f"The uncertainty is a set, but only a plan for a table has {some(keys, 10)}."


def frontier_incoherences(frontier: Frontier, slacks: list[Slack]) -> Iterator[str]:
    """Describe what contradicts across a frontier, whose points have these tolerances."""
    points = frontier.points
    for k, point in enumerate(points, 1):
        yield from (f"For k = {k}: {fault}" for fault in _point_faults(point, k))
    for k in range(1, len(points)):
        if _is_worse(points[k], points[k - 1], _wider(slacks[k], slacks[k - 1])):
            yield f"The point for k = {k + 1} is worse than the plan for k = {k}."
    for k, point in enumerate(points, 1):
        if point.k is None or point.k >= k:
            continue
        own = points[point.k - 1]
        slack = _wider(slacks[k - 1], slacks[point.k - 1])
        if own.status == "infeasible" or beats(point, point.value, own.bound, slack):
            yield (
                f"The plan for k = {k} has only {count(point.k, 'policy')}, and does better than "
                f"the point for k = {point.k} says is possible."
            )
    stated = {frontier.two_stage_value, *(point.two_stage_value for point in points)}
    if len(stated - {None}) > 1:
        yield "The frontier and its points state different two-stage values."
    unproven = [point for point in points if point.status not in ("optimal", "infeasible")]
    if frontier.status in ("optimal", "infeasible") and unproven:
        yield f"The frontier is called {frontier.status}, but not all its points are proven."
    if frontier.status == "optimal" and frontier.two_stage_value is None:
        yield "The frontier is called optimal, but states no two-stage value."
    if frontier.status == "infeasible" and any(point.plan for point in points):
        yield "The frontier is called infeasible, but it holds a plan."


def _point_faults(point: Result, k: int) -> Iterator[str]:
    if point.question != "solve":
        yield f"The question is {point.question!r}, but each point answers solve."
    for key in ("max_k", "stated_max_k"):
        if point.details.get(key, k) != k:
            yield f"The point states max_k = {point.details[key]}."
    if point.plan:
        return
    if point.status == "optimal":
        yield "The point is called optimal, but has no plan."
    figures = (point.value, point.worst, point.mean, point.assignment, point.worst_case)
    if "stated_k" in point.details or any(figure is not None for figure in figures):
        yield "The point states figures of a plan, but has no policies."


def _is_worse(more: Result, fewer: Result, slack: Slack) -> bool:
    """Whether a point states less than a plan with fewer policies achieves."""
    if fewer.plan is None:
        return False
    figures = (more.value, more.bound)
    return more.plan is None or any(beats(fewer, fewer.value, f, slack) for f in figures)


def _wider(one: Slack, other: Slack) -> Slack:
    return lambda value: max(one(value), other(value))
