"""What `verify` returns."""

from dataclasses import dataclass, field
from typing import Any, Literal

from kadapt.model.objectives import WORST_CASE, objective_named
from kadapt.model.text import count
from kadapt.results.figures import amount
from kadapt.results.outcome import Holdout, WorstCase
from kadapt.results.result import FORMAT
from kadapt.results.sentences import UNPROVEN
from kadapt.results.tables import plain

SCOPE = "Optimality is not rechecked: a better or smaller plan may exist."
ONLY_A_BOUND = "The plan states only a limit on its value, and may do better than that."
SOUND = "The plan is feasible, with the value that it states."


@dataclass(frozen=True, repr=False)
class Verification:
    """What `verify` found. It is true only if the plan passed.

    Attributes:
        status: `passed`, `failed`, or why the check did not finish. `unproven` says that
            optimality was asked for, and could be neither proven nor refuted.
        value: The recomputed objective; None if some scenario is unserved or it was not computed.
        stated_value: The value that the result states, if any.
        worst_case: Where the plan does worst, or a place where no policy is feasible.
        faults: What is wrong, a sentence each.
        notes: What was and was not checked.
        objective: What `value` measures.
        outliers: The labels of the scenarios that do not count.
        worst: On a table, the recomputed worst case.
        mean: On a table, the recomputed mean.
        holdout: The recomputed figures of the rows that were held out.
        k_lower: With `optimality`, how many policies were proven again to be needed.
        optimality_checked: Whether that is all of the plan's policies.
        solvers: Those that each gave this proof.
    """

    status: Literal["passed", "failed", "unproven", "time_limit", "interrupted"]
    value: float | None = None
    stated_value: float | None = None
    worst_case: WorstCase | None = None
    faults: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    objective: str = WORST_CASE.name
    outliers: list[str] = field(default_factory=list)
    worst: float | None = None
    mean: float | None = None
    holdout: Holdout | None = None
    k_lower: int | None = None
    optimality_checked: bool = False
    solvers: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        """Whether the plan is feasible everywhere and what it states is true."""
        return self.status == "passed"

    def __bool__(self) -> bool:
        return self.ok

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as strict JSON data."""
        return {"format": FORMAT, "ok": self.ok, **plain(self)}

    def __str__(self) -> str:
        if self.status == "failed":
            return f"Verification failed: {count(len(self.faults), 'fault')}."
        if self.status == "unproven":
            return "Not verified: optimality could not be proven again."
        if not self.ok:
            return f"Not verified: {UNPROVEN[self.status]} before the check ended."
        objective = objective_named(self.objective)
        aside = f"{count(len(self.outliers), 'outlier')} aside, " if self.outliers else ""
        value = amount(self.value, objective)
        if ONLY_A_BOUND in self.notes:
            value += " or better"
        if self.stated_value is not None:
            value += ", as stated"
        text = f"Verified: {aside}the plan is feasible and its {objective.noun} is {value}."
        if self.optimality_checked:
            return f"{text} No smaller plan meets its target."
        if self.k_lower:
            return f"{text} At least {self.k_lower:,} policies are needed."
        return text

    def __repr__(self) -> str:
        return f"<{' '.join([str(self), *self.faults[:1]])}>"
