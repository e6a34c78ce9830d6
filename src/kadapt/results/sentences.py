"""Results in words, shared by the terminal, the report and notebooks.

Nothing is called proven here unless the status or a bound says so.
"""

from kadapt.model.text import count, number, settings, some
from kadapt.model.tolerances import CONVEX
from kadapt.results.outcome import Outcome, WorstCase, caveat, is_ceiling

#: Why a result carries no proof.
UNPROVEN = {
    "feasible": "the method ended without a proof",
    "time_limit": "the time limit was reached",
    "interrupted": "the run was interrupted",
}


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
    if regret is not None:
        return f"{'match' if exact else f'come within {text} of'} every scenario's own optimum"
    if exact:
        return "do as well in the worst case as re-optimising every time"
    return f"come within {text} of the worst case of re-optimising every time"


def _value(result: Outcome) -> str:
    return number(result.value) + " or better" * is_ceiling(result)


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
        return f"Infeasible: no plan{f' with {limit}' if limit else ''} serves every scenario."
    policies, proven = count(result.k, "policy"), result.status == "optimal"
    if result.question == "min-k":
        enough = f"{policies} {'is' if result.k == 1 else 'are'} enough to {_goal(result)}"
        if proven:
            return f"{enough}, and no fewer will do (proven)."
        if result.two_stage_value is not None and _meets_target(result):
            least = f"; at least {result.k_lower} needed" if result.k_lower else ""
            return f"{enough}. Not proven to be the fewest ({reason}){least}."
    worst = f"With {policies}, the worst case is {_value(result)}."
    if proven:
        return f"{worst} No plan with {limit or 'any number of policies'} does better (proven)."
    return f"{worst} Not proven to be the best ({reason})."


def _meets_target(result: Outcome) -> bool:
    """Whether the plan reaches its target, which one from a stopped search may not."""
    if result.details.get("regret") is not None:
        return caveat(result) is None  # No single figure tells; a miss always has a message.
    target = result.details.get("target", result.two_stage_value)
    if result.value is None or not isinstance(target, int | float):
        return False
    excess = target - result.value if result.maximize else result.value - target
    return excess <= (result.tolerance or 0.0) * max(1.0, abs(target))


def facts(result: Outcome) -> list[tuple[str, str]]:
    """Return the known figures of a result, each with its name."""
    rows: list[tuple[str, str]] = [("Status", result.status)]
    if result.question == "min-k" and result.k_lower is not None:
        span = f"at least {result.k_lower}" + (f", this plan has {result.k}" if result.k else "")
        rows.append(("Fewest policies", str(result.k) if result.status == "optimal" else span))
    if result.value is not None:
        where = f", {place(result.worst_case)}" if result.worst_case else ""
        rows.append(("Worst case", _value(result) + where))
    if result.bound is not None and (result.question != "min-k" or result.two_stage_value is None):
        side = "at most" if result.maximize else "at least"
        rows.append(("Best possible", f"{side} {number(result.bound)}"))
    if result.two_stage_value is not None:
        rows.append(("Unlimited policies (v*)", number(result.two_stage_value)))
    if result.adaptive:
        names = some(result.adaptive, 3)
        rows.append(("Adaptive", f"{names}, chosen anew in each scenario"))
    if result.tolerance is not None and result.tolerance > CONVEX:
        rows.append(("Tolerance", f"{number(100 * result.tolerance)}%"))
    return rows


def point_value(point: Outcome) -> str:
    """Return a frontier point's value, or why it has none."""
    missing = "infeasible" if point.status == "infeasible" else "no plan found"
    return missing if point.value is None else _value(point)


def distance(value: float | None, best: float | None) -> str:
    """Return how far a value is from v*, in units and in percent."""
    if value is None or best is None:
        return "-"
    gap = abs(value - best)
    if gap <= 1e-9 * abs(best):
        return "0"
    percent = f" ({number(100 * gap / abs(best), digits=3)}%)" if best else ""
    return number(gap, digits=5) + percent


def frontier_headline(status: str, best: float | None) -> str:
    """Say how far a frontier is proven, whose two-stage value is `best`."""
    if status == "infeasible":
        return "Infeasible: none of these numbers of policies serves every scenario."
    ending = "" if best is None else f" With unlimited policies (v*) it is {number(best)}."
    proof = "proven"
    if status != "optimal":
        proof = f"not complete: {UNPROVEN[status]}"
    return f"The worst case by number of policies ({proof}).{ending}"
