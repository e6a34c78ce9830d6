"""The figures of a result, which its tables and sentences are made from."""

from dataclasses import dataclass, field
from typing import Any, Literal

from kadapt.model.criterion import Criterion, FirstRuleCriterion
from kadapt.model.objectives import WORST_CASE, Objective, objective_named
from kadapt.results.plan import Plan

Status = Literal["optimal", "feasible", "time_limit", "interrupted", "infeasible"]


@dataclass(frozen=True)
class WorstCase:
    """Where a plan does worst.

    Attributes:
        point: The parameters' values by name.
        attained: False if the value is only approached near this point.
        scenario: The scenario's label, for a list of scenarios.
        index: Its position in that list, from 0.
    """

    point: dict[str, float]
    attained: bool = True
    scenario: str | None = None
    index: int | None = None


@dataclass(frozen=True)
class Reoptimized:
    """What unlimited policies reach, with the first stage that suits this figure best.

    Attributes:
        value: The best figure that was reached, if any.
        bound: The proven limit on it, if any. It equals `value` once that is proven.
    """

    value: float | None = None
    bound: float | None = None


@dataclass(frozen=True)
class Witness:
    """Scenarios in which, taken alone, no plan of fewer than k policies meets the target.

    Attributes:
        k: The policies that they need.
        scenarios: Their labels.
        indices: Their positions in the result's `scenarios`, from 0.
        minimal: Whether it is proven that each of them is needed for that.
    """

    k: int
    scenarios: list[str]
    indices: list[int]
    minimal: bool = False


@dataclass(frozen=True)
class Holdout:
    """How a plan fared in the last rows of the table, which the search did not see.

    Attributes:
        count: The number of those rows.
        served: In how many of them some policy is feasible.
        share_served: That as a share, from 0 to 1.
        interval: A 95% confidence interval for the share. Like the share, it counts rows.
        worst: The worst value among the served rows.
        mean: Their weighted mean.
        unserved: The labels of the others.
        weight_served: The share of their weight that is served, if they have any weights.
    """

    count: int
    served: int
    share_served: float
    interval: tuple[float, float]
    worst: float | None = None
    mean: float | None = None
    unserved: list[str] = field(default_factory=list)
    weight_served: float | None = None


@dataclass(frozen=True, repr=False)
class Outcome:
    """The fields of a `Result`, which describes them."""

    status: Status
    question: str
    plan: Plan | None = None
    value: float | None = None
    bound: float | None = None
    k_lower: int | None = None
    two_stage_value: float | None = None
    assignment: list[Any] | None = None
    scenarios: list[str] | None = None
    worst_case: WorstCase | None = None
    seconds: float = 0.0
    maximize: bool = False
    tolerance: float | None = None
    message: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    adaptive: list[str] = field(default_factory=list)
    objective: str = WORST_CASE.name
    outliers: list[str] = field(default_factory=list)
    worst: float | None = None
    mean: float | None = None
    reoptimized: dict[str, Reoptimized] = field(default_factory=dict)
    witness: Witness | None = None
    holdout: Holdout | None = None

    def __post_init__(self) -> None:
        objective_named(self.objective)  # This refuses an unknown one.
        if self.plan:
            object.__setattr__(self, "adaptive", self.plan.adaptive)

    @property
    def judged_by(self) -> Objective:
        """The objective that `objective` names."""
        return objective_named(self.objective)

    @property
    def criterion(self) -> Criterion:
        """The objective, outliers, margin and holdout that were asked for."""
        criterion = Criterion.of(self.details | {"objective": self.objective})
        # A run names the rule of its margin, unless the first rule gives the table that it saw.
        by_hand = self.tolerance is None
        if not criterion.margin or by_hand or self.details.get("margin_rule"):
            return criterion
        return FirstRuleCriterion(*criterion)

    @property
    def k(self) -> int | None:
        """The number of policies returned."""
        return len(self.plan.policies) if self.plan else None

    @property
    def first_stage(self) -> dict[str, float]:
        """The plan's nonzero first-stage values."""
        return self.plan.first_stage if self.plan else {}

    @property
    def policies(self) -> list[dict[str, float]]:
        """The plan's policies, each with its nonzero values."""
        return self.plan.policies if self.plan else []


def caveat(result: Outcome) -> str | None:
    """Return a result's message, without any advice on its model."""
    advice = result.details.get("advice")
    return (result.message or "").removesuffix(advice if isinstance(advice, str) else "") or None


def value_is_bound(result: Outcome) -> bool:
    """Whether the value is only a proven bound on the plan's own, which may be better.

    That happens with adaptive variables on a set, and for a regret while optima are unsolved.
    """
    may_be = bool(result.adaptive) or result.judged_by.is_regret
    return result.value is not None and may_be and "reached" in result.details
