"""What the methods return."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from kadapt.model.objectives import WORST_CASE
from kadapt.model.text import some
from kadapt.results import figures, sentences, tables
from kadapt.results.outcome import Outcome, Status
from kadapt.results.plan import Plan

if TYPE_CHECKING:
    from pandas import DataFrame

#: A file has the lowest format whose readers understand it. Those of format 1 would take adaptive
#: variables for zeros, and any value for the worst case of the whole table. Those of format 2 would
#: move the table by the first rule of a margin. An objective states the format that it needs.
FORMAT = 1
_FORMAT_WITH_OPTIONS = 2
NEWER_FORMAT = 3
#: The values that fit the one line of a frontier's repr.
_SHOWN_VALUES = 10


@dataclass(frozen=True, repr=False)
class Result(Outcome):
    """A plan, why the method stopped, and what it proved. Unknown numbers are None.

    Attributes:
        status: `optimal` only with a proof.
        question: `min-k` or `solve`.
        plan: The best plan found, if any.
        value: The plan's `objective`, recomputed from its policies, in the model's own sense. A
            regret is never negative and less is better; a relative one is a fraction.
        bound: The proven bound on the best value: over plans of the allowed size for `solve`, and
            over all plans for `min-k`.
        k_lower: For `min-k`, the proven lower bound on the fewest policies.
        two_stage_value: v*, the best value with unlimited policies, where it was proven.
        assignment: For a list of scenarios, the position in `policies` (from 0) that each uses.
            It is None for an outlier.
        scenarios: The labels of those scenarios.
        worst_case: Where `value` is attained or approached; if several scenarios make it up, as in
            a mean, where `worst` is.
        seconds: Wall time.
        maximize: The model's sense.
        tolerance: The tolerance to which all of this holds.
        message: What else a reader should know, such as why there is no plan.
        details: Facts that depend on the question and method: `method`, `max_k`, `gap`, `regret`,
            `target`, `paths` (the routes to the proof), `searches` (each search's statistics),
            `without` (those that were switched off), `guarantee` (Theorem 22), `steps`, `advice`
            (the part of `message` that is about frozen variables), the options `outliers`,
            `margin` and `holdout`, `left_out` (the outliers' positions in `scenarios`),
            `margin_rule`, `unjudged` (the number of rows held out, if they were not judged),
            `searches` (each search's statistics) and `without` (those that were switched off).
        adaptive: The variables that are chosen anew in each scenario, and that no policy holds.
        objective: The name of what `value` measures, such as `worst` or `mean`.
        outliers: The labels of the scenarios that were left out.
        worst: On a table, the plan's worst case, outliers aside.
        mean: On a table, its weighted mean, outliers aside.
        reoptimized: What is known of the `worst` and the `mean` with unlimited policies.
        witness: For `min-k` on a table, a few scenarios that show why fewer policies fail.
        holdout: How the plan fared in the rows that were held out, unless the time ran out first.
    """

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON data, as `--json` prints it and `save` writes it."""
        first = self.plan.first_stage_variables if self.plan else []
        marks = {"adaptive": self.adaptive, "first_stage_variables": first} if self.adaptive else {}
        around = {"around": self.plan.around} if self.plan and self.plan.around else {}
        table = {"table": self.plan.table} if self.plan and self.plan.table else {}
        return tables.plain(
            {
                "format": self._format(),
                "question": self.question,
                "status": self.status,
                "k": self.k,
                "k_lower": self.k_lower,
                "value": self.value,
                "bound": self.bound,
                "two_stage_value": self.two_stage_value,
                "objective": self.objective,
                "worst": self.worst,
                "mean": self.mean,
                "reoptimized": self.reoptimized,
                "outliers": self.outliers,
                "witness": self.witness,
                "holdout": self.holdout,
                "maximize": self.maximize,
                "tolerance": self.tolerance,
                "seconds": self.seconds,
                "message": self.message,
                "model": self.plan.model if self.plan else None,
                "first_stage": self.first_stage,
                "policies": self.policies,
                "assignment": self.assignment,
                "scenarios": self.scenarios,
                "worst_case": self.worst_case,
                "details": self.details,
                **marks,
                **around,
                **table,
            }
        )

    def _format(self) -> int:
        if self.details.get("margin_rule"):
            return NEWER_FORMAT
        has_options = self.adaptive or self.criterion.asked
        for_options = _FORMAT_WITH_OPTIONS if has_options else FORMAT
        return max(for_options, self.judged_by.file_format)

    def to_frame(self) -> "DataFrame":
        """Return the policies as `Plan.to_frame` does; empty if there is no plan."""
        return (self.plan or Plan({}, [])).to_frame()

    def _repr_html_(self) -> str:
        facts = [f"{name}: {text}" for name, text in sentences.facts(self)]
        lines = [sentences.headline(self), *facts, sentences.remark(self.message)]
        return tables.html(lines, self.plan._table() if self.plan else None)

    def __repr__(self) -> str:
        shown = ("k", "k_lower", "value", "bound", "two_stage_value")
        known = [(name, value) for name in shown if (value := getattr(self, name)) is not None]
        numbers = "".join(f", {name}={value:.10g}" for name, value in known)
        objective = "" if self.judged_by is WORST_CASE else f" ({self.objective})"
        return f"<Result of {self.question}{objective}: {self.status}{numbers}>"


@dataclass(frozen=True, repr=False)
class Frontier:
    """opt(1), opt(2), …: `points[i]` is the result for at most i + 1 policies.

    Values and bounds are monotone in k, also after a time limit. A point is `infeasible` when that
    many policies cannot serve every scenario.
    """

    status: Status
    points: list[Result]
    two_stage_value: float | None = None
    seconds: float = 0.0
    message: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the frontier as strict JSON data: the keys of its last plan, and `points`."""
        points = [p.to_dict() | {"max_k": k} for k, p in enumerate(self.points, 1)]
        empty = Result(self.status, "solve")
        for first in self.points[:1]:
            asked = {k: v for k, v in first.criterion.asked.items() if k != "objective"}
            empty = replace(
                empty, adaptive=first.adaptive, objective=first.objective, details=asked
            )
        last = next((p for p in reversed(self.points) if p.plan), empty)
        own = {
            "question": "frontier",
            "status": self.status,
            "two_stage_value": self.two_stage_value,
            "seconds": self.seconds,
            "message": self.message,
        }
        return last.to_dict() | tables.plain(own) | {"points": points}

    def to_frame(self) -> "DataFrame":
        """Return a row per k, with `value`, `bound` and `status`.

        On a table, `worst` and `mean` follow. With a holdout, so do `share_served`, the ends of its
        interval `served_low` and `served_high`, `holdout_worst` and `holdout_mean`, and with
        weights `weight_served`.
        """
        return tables.frame(self._table())

    def _table(self) -> tables.OutputTable:
        header = ["k", "value", "bound", "status"]
        rows: list[list[Any]] = [
            [k, p.value, p.bound, p.status] for k, p in enumerate(self.points, 1)
        ]
        if any(point.mean is not None for point in self.points):
            header += ["worst", "mean"]
            rows = [[*row, p.worst, p.mean] for row, p in zip(rows, self.points, strict=True)]
        if any(trials := [point.holdout for point in self.points]):
            header += ["share_served", "served_low", "served_high", "holdout_worst", "holdout_mean"]
            for row, t in zip(rows, trials, strict=True):
                row += [t.share_served, *t.interval, t.worst, t.mean] if t else [None] * 5
        if any(trial and trial.weight_served is not None for trial in trials):
            header.append("weight_served")
            for row, trial in zip(rows, trials, strict=True):
                row.append(trial.weight_served if trial else None)
        return tables.OutputTable(header, rows)

    def _repr_html_(self) -> str:
        headline = sentences.frontier_headline(self.status, self.two_stage_value, self.points)
        return tables.html([headline, sentences.remark(self.message)], self._table())

    def __repr__(self) -> str:
        values = some([*map(figures.value, self.points)], _SHOWN_VALUES)
        return f"<Frontier: {self.status}, values by k: {values or 'none'}>"


def point_of(frontier: Frontier, k: int) -> Result:
    """Return the result for k policies, with what the frontier as a whole says of it."""
    point = frontier.points[k - 1]
    best = point.two_stage_value if frontier.two_stage_value is None else frontier.two_stage_value
    return replace(point, two_stage_value=best, details=point.details | {"max_k": k})
