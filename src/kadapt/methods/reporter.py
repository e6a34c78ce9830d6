"""Turning what the searches hold into results and progress reports, in the user's terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.criterion import Criterion
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import FINITE
from kadapt.oracles.verdicts import UNLIMITED
from kadapt.results.claims import checked, withdrawn
from kadapt.results.outcome import Reoptimized, Status, WorstCase
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Run
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample

NO_PLAN = "No plan that is feasible in every scenario was found in time."
_MOVED = (
    " The margin has moved these numbers, perhaps past what any plan serves; try a smaller one."
)
#: The most parameters that a message lists, and the scenarios that an explanation may draw on.
_NAMED, _SUSPECTS = 8, 12


def recorded(criterion: Criterion) -> dict[str, Any]:
    """Return the options that a result keeps among its details."""
    return {name: value for name, value in criterion.asked.items() if name != "objective"}


class Reporter:
    """Every result passes through `result`, and is checked there.

    Attributes:
        reoptimized: On a table, the records of unlimited policies by their objective.
    """

    def __init__(self, kind: Kind, sample: Sample, run: Run, paths: set[str]) -> None:
        self._kind, self._sample, self._paths = kind, sample, paths
        self.report, self.clock = run.report, run.clock
        self._failure: str | None = None
        self._incumbents: list[Incumbent] = []
        self._criterion, self.reoptimized = run.criterion, dict[str, Incumbent]()

    def incumbent(self, k: int = UNLIMITED, sample: Sample | None = None) -> Incumbent:
        """Return a new record of the best plan with at most k policies."""
        sample = self._sample if sample is None else sample
        self._incumbents.append(best := Incumbent(sample, k))
        sample.on_rescoring(best.rescore)
        if k == UNLIMITED and not self._criterion.is_regret:
            self.reoptimized.setdefault(self._criterion.objective, best)
        return best

    @property
    def incumbents(self) -> list[Incumbent]:
        """The records that have been handed out, the first one first."""
        return list(self._incumbents)

    def withdraw(self, reason: str) -> bool:
        """Claim no proof in any result from now on. Returns whether there is a plan to save."""
        self._failure = reason
        return any(best.decisions is not None for best in self._incumbents)

    def describe(self, scenario: int) -> str:
        """Name a scenario for a message."""
        shape = self._kind.uncertainty
        if isinstance(shape, Scenarios):
            return f"scenario {shape.labels[scenario]!r}"
        pairs = self._named(self._sample.points[scenario]).items()
        named = [f"{name} = {value:g}" for name, value in pairs if value != 0]
        rest = ", …" if len(named) > _NAMED else ", others 0" if len(named) < len(pairs) else ""
        return f"the point ({', '.join(named[:_NAMED])}{rest})" if named else "the point 0"

    def _named(self, point: Floats) -> dict[str, float]:
        values = self._kind.parameters(point).tolist()
        return dict(zip(self._kind.uncertainty.names, values, strict=True))

    def why_infeasible(self, critical: list[int]) -> str:
        """Explain a problem that is proven to have no plan, given the scenarios of a proof."""
        suspects = critical[:_SUSPECTS]
        if self._criterion.outliers:
            return "No plan is feasible in all scenarios but the outliers. Allow more outliers."
        names = [*map(self.describe, suspects)]
        why = self._kind.why_infeasible(self._sample.points[suspects], names)
        return why + _MOVED * bool(self._criterion.margin)

    def bound(self, best: Incumbent) -> float | None:
        """Return the bound in the user's units. Within the finest tolerance it is the value."""
        return self._sample.outward(self._lower_end(best))

    def _lower_end(self, best: Incumbent) -> float:
        exact = best.closed and self._kind.tolerances.stated <= FINITE
        return best.cost if exact else min(best.bound, best.cost)

    def optimum(self, best: Incumbent) -> float | None:
        """Return the value in the user's units, if it is proven optimal."""
        return self._sample.outward(best.cost) if best.closed else None

    def progress(self, phase: str, best: Incumbent, now: Callable[[], Any] | None = None) -> None:
        """Report the interval of a value, and how to write the result if the plan has improved."""
        ends = [self.bound(best), self._sample.outward(best.cost)]
        lower, upper = ends[::-1] if self._sample.unit < 0 else ends
        self.report(phase, "value", lower, upper, now)

    def best_plan(
        self,
        best: Incumbent,
        unlimited: Incumbent,
        k: int | None,
        status: Status,
        message: str | None = None,
    ) -> Callable[[], Result]:
        """Return a function that writes a result of `solve`; `status` holds if it is open."""
        decisions, worst = best.decisions, best.worst
        if best.closed:
            status = "infeasible" if decisions is None else "optimal"
        if status == "infeasible" and message is None:
            message = f"No plan with k = {k} is feasible in every scenario. Allow more policies."
            message = message if k else "No plan is feasible in every scenario."
        elif decisions is None and status in ("time_limit", "interrupted"):
            message = NO_PLAN
        figures: Any = {"bound": self.bound(best), "two_stage_value": self.optimum(unlimited)}
        return lambda: self.result(
            status, "solve", decisions, worst, {"max_k": k}, message=message, **figures
        )

    def result(
        self,
        status: Status,
        question: str,
        decisions: Floats | None,
        worst: Worst | None,
        details: dict[str, Any],
        *,
        as_given: bool = False,
        kept: Bools | None = None,
        **fields: Any,
    ) -> Result:
        """Write a result. Where all scenarios are known, the value is computed from the plan.

        Unless the policies are to stay `as_given`, the busiest come first and unused ones go. The
        outliers are those that suit the objective best, unless the others are given as `kept`.
        """
        kind, sample, shape = self._kind, self._sample, self._kind.uncertainty
        details = details | recorded(self._criterion)
        blur = 0.0
        if decisions is not None:
            if sample.complete:
                owner, costs = sample.assignment(decisions, worst)
                value, index, kept, reached = sample.figures(costs, kept)
                worst = Worst(value, sample.points[index], least=reached)
                blur = sample.blur(costs)
                if not as_given:
                    weights = shape.weights if isinstance(shape, Scenarios) else None
                    decisions, owner = _by_load(decisions, owner, kept, weights)
                if isinstance(shape, Scenarios):
                    fields |= self._table_fields(shape, owner, costs, kept)
                    if self._criterion.outliers:
                        details["left_out"] = np.flatnonzero(~kept).tolist()
            assert worst is not None
            named = self._named(worst.point)
            place: WorstCase | None = WorstCase(named, worst.attained)
            if worst.reached < worst.cost - kind.tolerances.gap(worst.cost):
                place, details = None, details | {"reached": sample.outward(worst.reached)}
            elif isinstance(shape, Scenarios):
                place = WorstCase(named, True, shape.labels[index], index)
            fields |= {
                "plan": kind.plan(decisions),
                "value": sample.outward(worst.cost),
                "worst_case": place,
            }
        fields |= {"maximize": bool(kind.unit < 0), "tolerance": kind.tolerances.stated}
        fields |= {"adaptive": list(kind.adaptive), "objective": self._criterion.objective}
        details = details | {"paths": sorted(self._paths)}
        result = Result(status, question, seconds=self.clock.seconds, details=details, **fields)
        if self._failure:
            return withdrawn(result, self._failure)
        return result if as_given else checked(result, partial(self._slack, blur))

    def _slack(self, blur: float, value: float) -> float:
        sample = self._sample
        slack = self._kind.tolerances.stated_slack(value + sample.offset * sample.unit, sample.unit)
        return max(slack, 4 * blur * abs(sample.unit))

    def _table_fields(
        self, table: Scenarios, owner: Ints, costs: Floats, kept: Bools
    ) -> dict[str, Any]:
        outward, fields = self._kind.outward, {"scenarios": list(table.labels)}
        if (costs[kept] == np.inf).any():
            return fields
        weights = table.shares[kept] if table.shares[kept].any() else None
        ends = {name: (r.cost, self._lower_end(r)) for name, r in self.reoptimized.items()}
        return fields | {
            "assignment": [
                i if served else None for i, served in zip(owner.tolist(), kept, strict=True)
            ],
            "outliers": [table.labels[s] for s in np.flatnonzero(~kept)],
            "worst": outward(float(costs[kept].max())),
            "mean": outward(float(np.average(costs[kept], weights=weights))),
            "reoptimized": {
                name: Reoptimized(*map(outward, pair))
                for name, pair in ends.items()
                if np.isfinite(pair).any() and not self._failure
            },
        }

    def advised(self, answer: Any) -> Any:
        """Repeat the advice on frozen variables in a result or frontier that they have spoiled."""
        if (freezing := self._kind.freezing) is None or self._incumbents[0].bound == np.inf:
            return answer
        if not isinstance(answer, Result | Frontier):
            return answer
        results = answer.points if isinstance(answer, Frontier) else [answer]
        if freezing.forced <= 1 and not any(map(self._spoiled, results)):
            return answer
        message = " ".join(filter(None, [answer.message, freezing.advice]))
        if isinstance(answer, Frontier):
            return replace(answer, message=message)
        return replace(
            answer, message=message, details=answer.details | {"advice": freezing.advice}
        )

    def _spoiled(self, result: Result) -> bool:
        """Whether policies differ in continuous values alone, or too few fall short of v*."""
        limited = result.details.get("max_k") is not None
        if result.plan is None or result.value is None:
            return limited
        whole = self._kind.decisions(result.plan)[:, self._kind.integer]
        best, slack = self._incumbents[0].bound, self._kind.tolerances.gap
        short = result.value / self._sample.unit + self._sample.offset > best + slack(best)
        return len({z.tobytes() for z in whole}) < len(whole) or (limited and short)


def _by_load(
    decisions: Floats, owner: Ints, kept: Bools, weights: Floats | None
) -> tuple[Floats, Ints]:
    """Return the policies that are in use, the busiest first, and each scenario's new number.

    The busiest policy serves the most weight, and among equals the most rows.
    """
    rows = np.bincount(owner[kept], minlength=len(decisions))
    load = np.bincount(owner[kept], None if weights is None else weights[kept], len(decisions))
    order = np.lexsort((-rows, -load))
    return decisions[order[rows[order] > 0]], np.argsort(order)[owner]
