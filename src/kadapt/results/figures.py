"""A result's figures as text: its objective, and how it compares with re-optimising."""

from decimal import ROUND_CEILING, Context

from kadapt.model.objectives import TABLE_FIGURES, Objective
from kadapt.model.text import number
from kadapt.results.outcome import Holdout, Outcome, Reoptimized, value_is_bound
from kadapt.results.shares import percent

#: Figures that differ by a smaller share are the same.
ROUNDING = 1e-9


def higher_is_better(result: Outcome) -> bool:
    """Whether that holds of the result's objective. It never does of a regret."""
    return result.maximize and not result.judged_by.is_regret


def amount(
    value: float | None, objective: Objective, unknown: str = "unknown", digits: int = 7
) -> str:
    """Return a value of an objective. A relative regret is a percentage."""
    if objective.is_relative and value is not None:
        return f"{number(100 * value, digits=min(digits, 4))}%"
    return number(value, unknown, digits)


def value(result: Outcome) -> str:
    """Return a result's value, or why it has none."""
    if result.value is None and not result.plan:
        return "infeasible" if result.status == "infeasible" else "no plan found"
    objective = result.judged_by
    text = amount(result.value, objective)
    if not value_is_bound(result):
        return text
    return f"{text} or less" if objective.is_regret else f"{text} or better"


def others(result: Outcome) -> list[Objective]:
    """Return the figures of a plan on a table, other than the result's own objective."""
    return [figure for figure in TABLE_FIGURES if figure is not result.judged_by]


def companion(result: Outcome) -> Objective:
    """Return the one figure to show beside the objective: the mean, or else the worst case."""
    return others(result)[-1]


def own(result: Outcome, figure: Objective) -> float | None:
    """Return the plan's value of its objective, or of one of the `TABLE_FIGURES`."""
    return result.value if figure is result.judged_by else getattr(result, figure.name)


def distance(value: float | None, base: float | None) -> str:
    """Return how far a value is from another, in units and in percent of that."""
    if value is None or base is None:
        return "-"
    gap = abs(value - base)
    if gap <= ROUNDING * abs(base):
        return "0"
    percent = f" ({number(100 * gap / abs(base), digits=3)}%)" if base else ""
    return number(gap, digits=5) + percent


def from_best(result: Outcome) -> str | None:
    """Say how far a plan can be from the best possible, in percent of that where this has a sense.

    The figure is rounded up, so that it holds as it stands.
    """
    plan, bound, objective = result.value, result.bound, result.judged_by
    if plan is None or bound is None or plan == bound or (objective.is_regret and bound <= 0):
        return None
    gap = abs(plan - bound)
    if plan * bound > 0 and not objective.is_regret:
        return f"{number(_rounded_up(100 * gap / abs(bound)))}%"
    if objective.is_relative:
        return f"{number(_rounded_up(100 * gap))} percentage points"
    return number(_rounded_up(gap))


def _rounded_up(size: float) -> float:
    """Round a positive number up to two digits, but not for its own rounding error."""
    return float(Context(2, ROUND_CEILING).create_decimal(f"{size:.10g}"))


def reoptimized(result: Outcome, figure: Objective) -> str | None:
    """Say what re-optimising makes of a figure that is no regret, as far as that is known."""
    known = result.reoptimized.get(figure.name, Reoptimized())
    if figure is result.judged_by and result.two_stage_value is not None:
        known = Reoptimized(result.two_stage_value, result.two_stage_value)
    reached = known.value
    bound = known.bound
    plan = own(result, figure)
    sign = -1 if result.maximize else 1
    slack = result.tolerance or ROUNDING

    def beats(one: float | None, other: float | None) -> bool:
        return one is not None and other is not None and sign * (other - one) > slack * abs(other)

    gain = beats(reached, plan)
    if bound is not None and plan is not None and not beats(bound, plan):
        # With other outliers than the plan's, re-optimising may even come out worse.
        return None if beats(plan, bound) else f"{number(plan)}, the same"
    if reached is not None and bound is not None and not beats(bound, reached):
        advantage = f", better by {distance(reached, plan)}" if gain else ""
        return number(reached) + advantage
    if bound is None:
        return (
            f"{number(reached)} or better, by at least {distance(reached, plan)}" if gain else None
        )
    if gain:
        span = " to ".join(map(number, (bound, reached)[::sign]))
        return f"{span}, better by {distance(reached, plan)} to {distance(bound, plan)}"
    most = "" if plan is None else f", better by at most {distance(bound, plan)}"
    return f"{number(bound)} at best{most}"


def interval(trial: Holdout) -> str:
    """Return the confidence interval of the share served, rounded outwards."""
    low, high = trial.interval
    return f"{int(100 * low)}% to {-int(-100 * high // 1)}%"


def served(trial: Holdout) -> str:
    """Say how many of the later scenarios are served."""
    return f"{trial.served:,} of {trial.count:,} ({percent(trial.share_served)})"


def weight_served(trial: Holdout) -> str:
    """Return the share of the later scenarios' weight that is served, or a dash without weights."""
    return "-" if trial.weight_served is None else percent(trial.weight_served)
