"""The figures of a result, which its tables and sentences are made from."""

from dataclasses import dataclass, field
from typing import Any, Literal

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
    assignment: list[int] | None = None
    scenarios: list[str] | None = None
    worst_case: WorstCase | None = None
    seconds: float = 0.0
    maximize: bool = False
    tolerance: float | None = None
    message: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    adaptive: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.plan:
            object.__setattr__(self, "adaptive", self.plan.adaptive)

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


def is_ceiling(result: Outcome) -> bool:
    """Whether the value is only a proven limit on the plan's worst case, which may be better."""
    return result.value is not None and bool(result.adaptive) and "reached" in result.details
