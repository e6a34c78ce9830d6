"""Results in words, shared by the terminal, the report and notebooks.

Nothing is called proven here unless the status or a bound says so.
"""

import re
from collections.abc import Sequence

from kadapt.model.text import count, number, settings, some
from kadapt.model.tolerances import CONVEX
from kadapt.results import figures
from kadapt.results.outcome import Outcome, WorstCase, caveat

#: Why a result carries no proof.
UNPROVEN = {
    "feasible": "the method ended without a proof",
    "time_limit": "the time limit was reached",
    "interrupted": "the run was interrupted",
}
#: What is said of a holdout that has no figures.
UNJUDGED = "not judged before the run stopped; verify judges them"
#: How a message begins that says only what the headline does.
_SAID = re.compile(
    r"^(No plan (that |with k = \d+ )?is feasible in (every|all) |The run stopped before its)"
    r"[a-z ]*\. ?"
)
#: The most labels that a line lists.
_LABELS = 8


def place(worst: WorstCase) -> str:
    """Say where a worst case is."""
    if worst.scenario is not None:
        return f"in scenario {worst.scenario}"
    nonzero = {name: round(x, 9) for name, x in worst.point.items() if abs(x) > 1e-9}
    rest = " (other parameters 0)" if len(nonzero) < len(worst.point) else ""
    point = settings(nonzero, 12) + rest if nonzero else "the point where all parameters are 0"
    return f"at {point}" if worst.attained else f"approached, but not attained, near {point}"


def _goal(result: Outcome) -> str:
    gap, regret = (result.details.get(key) for key in ("gap", "regret"))
    amount = gap if regret is None else regret
    text = number(amount) if isinstance(amount, int | float) else str(amount).strip()
    exact = amount is None or not text.strip("0.% ")
    verb = "match" if exact else f"come within {text} of"
    objective = result.judged_by
    if regret is not None:
        goal = f"{verb} every scenario's own optimum"
    elif objective.is_regret:
        goal = f"{verb} the {objective.noun} of unlimited policies"
    elif exact:
        goal = f"do as well {objective.adverb} as re-optimising every time"
    else:
        goal = f"{verb} the {objective.noun} of re-optimising every time"
    return goal + _aside(result)


def left_out(result: Outcome) -> int:
    """Count the outliers. A margin may take a scenario twice, up and down, but it counts once."""
    twice = result.details.get("margin")
    return sum(not (twice and label.endswith(" (down)")) for label in result.outliers)


def _aside(result: Outcome) -> str:
    """Mention the outliers: those of the plan, or without one those that were allowed."""
    if result.plan:
        return f", {count(left_out(result), 'outlier')} aside" if result.outliers else ""
    return ", even with the outliers left out" if result.details.get("outliers") else ""


def headline(result: Outcome) -> str:
    """Return the answer, and how far it is proven, in a sentence or two."""
    allowed = result.details.get("max_k", result.k)
    limit = f"at most {count(allowed, 'policy')}" if isinstance(allowed, int) else None
    reason = UNPROVEN.get(result.status, UNPROVEN["feasible"])
    if result.k is None:
        if result.status != "infeasible":
            return f"No plan was found: {reason}."
        if result.details.get("regret") is not None:
            return f"Infeasible: no plan can {_goal(result)}."
        # A message that names a cause is about every number of policies.
        more_may_do = limit and (not result.message or _SAID.match(result.message))
        plan = f"plan with {limit}" if more_may_do else "plan"
        return f"Infeasible: no {plan} serves every scenario{_aside(result)}."
    if result.status == "infeasible":
        return "Infeasible: this plan does not serve every scenario."
    why = "" if result.status == "feasible" else f" ({reason})"
    policies = count(result.k, "policy")
    proven = result.status == "optimal"
    name = result.judged_by.noun
    reached = f"With {policies}, the {name} is {figures.value(result)}{_aside(result)}."
    if not proven:
        reached += _from_best(result)
    if result.question == "min-k":
        enough = f"{policies} {'is' if result.k == 1 else 'are'} enough to {_goal(result)}"
        if proven:
            return f"{enough}, and no fewer will do (proven)."
        if _meets_target(result):
            return f"{enough}. Not proven to be the fewest{why}."
        return f"{reached} The fewest that reach the target are not known{why}."
    if proven:
        return f"{reached} No plan with {limit or 'any number of policies'} does better (proven)."
    return f"{reached} Not proven to be the best{why}."


def _from_best(result: Outcome) -> str:
    """Say what the bound leaves open, in a sentence to follow the plan's value."""
    distance = figures.from_best(result)
    if distance is None:
        return ""
    side, end = ("below", "most") if figures.higher_is_better(result) else ("above", "least")
    bound = figures.amount(result.bound, result.judged_by)
    return f" That is at most {distance} {side} the best possible, which is at {end} {bound}."


def _meets_target(result: Outcome) -> bool:
    """Whether the plan reaches its target, which one from a stopped search may not."""
    if result.details.get("regret") is not None:
        return caveat(result) is None  # No single figure tells; a miss always has a message.
    target = result.details.get("target", result.two_stage_value)
    if result.value is None or result.two_stage_value is None:
        return False
    if not isinstance(target, int | float):
        return False
    excess = target - result.value if figures.higher_is_better(result) else result.value - target
    return excess <= (result.tolerance or 0.0) * max(1.0, abs(target))


def remark(message: str | None) -> str:
    """Return what a message adds to the headline."""
    return _SAID.sub("", message or "")


def facts(result: Outcome) -> list[tuple[str, str]]:
    """Return the known figures of a result, each with its name."""
    rows: list[tuple[str, str]] = [("Status", result.status)]
    if result.question == "min-k" and result.status == "optimal":
        rows.append(("Fewest policies", str(result.k)))
    elif result.question == "min-k" and (result.k_lower or 0) > 1:
        most = f" to {result.k}" if result.k and _meets_target(result) else " or more"
        rows.append(("Fewest policies", f"{result.k_lower}{most}"))
    rows += _values(result)
    if result.outliers:
        rows.append(("Outliers left out", some(result.outliers, _LABELS)))
    rows += _margin(result)
    rows += _held_out(result)
    witness = result.witness
    if witness and witness.k > 1:
        alone = f"{count(len(witness.scenarios), 'scenario')} alone need {witness.k} policies"
        rows.append(("Why not fewer", f"{alone}: {some(witness.scenarios, _LABELS)}"))
    if result.adaptive and result.plan:
        rows.append(("Adaptive", f"{some(result.adaptive, 3)}, chosen anew in each scenario"))
    if result.tolerance is not None and result.tolerance > CONVEX:
        rows.append(("Tolerance", f"{number(100 * result.tolerance)}%"))
    return rows


def _held_out(result: Outcome) -> list[tuple[str, str]]:
    trial = result.holdout
    if trial is None:
        return [("Held out", UNJUDGED)] if result.details.get("unjudged") else []
    text = f"{figures.served(trial)} served; {figures.interval(trial)} with 95% confidence"
    rows = [("Held out", text)]
    if trial.weight_served is not None:
        rows.append(("By weight", f"{figures.weight_served(trial)} of the held-out weight served"))
    if trial.served:
        rows.append(("Where served", f"worst {number(trial.worst)}, mean {number(trial.mean)}"))
    if trial.unserved:
        rows.append(("Not served", some(trial.unserved, _LABELS)))
    return rows


def _values(result: Outcome) -> list[tuple[str, str]]:
    """The objective, the worst case and the mean, and what could be had of each."""
    objective = result.judged_by
    best = result.two_stage_value
    texts = {objective: figures.value(result)} if result.value is not None else {}
    for figure in figures.others(result):
        value = figures.own(result, figure)
        if value is not None:
            texts[figure] = number(value)
    if result.worst_case and objective.located in texts:
        texts[objective.located] += f", {place(result.worst_case)}"
    rows = [(figure.title, text) for figure, text in texts.items()]

    unproven = best is None if result.question == "min-k" else result.status != "optimal"
    if unproven and result.bound not in (None, best):
        side = "at most" if figures.higher_is_better(result) else "at least"
        rows.append(("Best possible", f"{side} {figures.amount(result.bound, objective)}"))
    on_table = result.mean is not None
    if best is not None and (objective.is_regret or not on_table):
        rows.append(("Unlimited policies (v*)", figures.amount(best, objective)))

    compared = [figure for figure in texts if on_table and not figure.is_regret]
    said = {figure: figures.reoptimized(result, figure) for figure in compared}
    if any(said.values()):
        rows += [(f"Re-optimised {f.noun}", text or "not known") for f, text in said.items()]
    return rows


def _margin(result: Outcome) -> list[tuple[str, str]]:
    margin = result.details.get("margin") if result.plan else None
    text = f"{number(margin)} standard deviations, on the scenarios that were fitted"
    return [("Margin", text)] if margin else []


def frontier_facts(points: Sequence[Outcome]) -> list[tuple[str, str]]:
    """Return what holds for all plans of a frontier, and how the last compares."""
    k, last = [(k, point) for k, point in enumerate(points, 1) if point.plan][-1]
    rows = []
    for figure in figures.others(last):
        if text := figures.reoptimized(last, figure):
            rows.append((f"Re-optimised {figure.noun}, against k = {k}", text))
    if last.outliers:
        rows.append((f"Outliers for k = {k}", some(last.outliers, _LABELS)))
    unjudged = [str(k) for k, point in enumerate(points, 1) if point.details.get("unjudged")]
    if unjudged:
        rows.append((f"Held out, for k = {some(unjudged, 3)}", UNJUDGED))
    return rows + _margin(last)


def frontier_headline(status: str, best: float | None, points: Sequence[Outcome]) -> str:
    """Say how far a frontier is proven, whose two-stage value is `best`."""
    if status == "infeasible" and points:
        return headline(points[-1])
    if not any(point.plan for point in points):
        return f"No plan was found: {UNPROVEN.get(status, UNPROVEN['feasible'])}."
    objective = points[0].judged_by
    proof = "proven" if status == "optimal" else f"not complete: {UNPROVEN[status]}"
    text = f"The {objective.noun} by number of policies ({proof})."
    if best is not None:
        text += f" With unlimited policies (v*) it is {figures.amount(best, objective)}."
    return text
