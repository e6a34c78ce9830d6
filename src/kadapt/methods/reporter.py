"""Turning what the searches hold into results and progress reports, in the user's terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.criterion import Criterion
from kadapt.model.objectives import TABLE_FIGURES, Objective
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import FINITE
from kadapt.results.claims import checked, withdrawn
from kadapt.results.outcome import Reoptimized, Status, WorstCase
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources
from kadapt.search.core.records import Incumbent
from kadapt.search.core.state import SharedState

NO_PLAN = "No plan that is feasible in every scenario was found in time."
_MOVED = (
    " The margin has moved these numbers, perhaps past what any plan serves; try a smaller one."
)
#: The most parameters that a message lists.
_NAMED = 8
#: The most scenarios that an explanation of infeasibility draws on.
_EXPLAINED = 12


def recorded(criterion: Criterion) -> dict[str, Any]:
    """Return the options that a result keeps among its details."""
    return {name: value for name, value in criterion.asked.items() if name != "objective"}


def searched(resources: Resources) -> dict[str, Any]:
    """Return what a result's details say of the searches: their statistics, and those left out."""
    without = {"without": sorted(resources.without)} if resources.without else {}
    return {"searches": resources.statistics.summary()} | without


class Reporter:
    """Every result passes through `result`, and is checked there.

    Attributes:
        reoptimized: On a table, the records of unlimited policies by their objective.
    """

    def __init__(self, state: SharedState, run: Run) -> None:
        self._state = state
        self._oracle = state.oracle
        self._scenarios = state.scenarios
        self._criterion = run.criterion
        self._failure: str | None = None
        self.report = run.report
        self.clock = run.clock
        self.reoptimized: dict[Objective, Incumbent] = {}
        if run.criterion.judged_by in TABLE_FIGURES:
            self.reoptimized[run.criterion.judged_by] = state.unlimited

    def withdraw(self, reason: str) -> bool:
        """Claim no proof in any result from now on. Returns whether there is a plan to save."""
        self._failure = reason
        return self._state.unlimited.decisions is not None

    def describe(self, scenario: int) -> str:
        """Name a scenario for a message."""
        shape = self._oracle.uncertainty
        if isinstance(shape, Scenarios):
            return f"scenario {shape.labels[scenario]!r}"
        pairs = self._named(self._scenarios.points[scenario]).items()
        named = [f"{name} = {value:g}" for name, value in pairs if value != 0]
        rest = ""
        if len(named) > _NAMED:
            rest = ", …"
        elif len(named) < len(pairs):
            rest = ", others 0"
        return f"the point ({', '.join(named[:_NAMED])}{rest})" if named else "the point 0"

    def _named(self, point: Floats) -> dict[str, float]:
        values = self._oracle.explanations.parameters(point).tolist()
        return dict(zip(self._oracle.uncertainty.names, values, strict=True))

    def why_infeasible(self, critical: list[int]) -> str:
        """Explain a problem that is proven to have no plan, given the scenarios of a proof."""
        chosen = critical[:_EXPLAINED]
        if self._criterion.outliers:
            return "No plan is feasible in all scenarios but the outliers. Allow more outliers."
        names = [*map(self.describe, chosen)]
        why = self._oracle.explanations.why_infeasible(self._scenarios.points[chosen], names)
        return why + _MOVED if self._criterion.margin else why

    def bound(self, best: Incumbent) -> float | None:
        """Return the bound in the user's units. Within the finest tolerance it is the value."""
        return self._scenarios.outward(self._lower_end(best))

    def _lower_end(self, best: Incumbent) -> float:
        exact = best.closed and self._oracle.tolerances.stated <= FINITE
        return best.cost if exact else min(best.bound, best.cost)

    def optimum(self, best: Incumbent) -> float | None:
        """Return the value in the user's units, if it is proven optimal."""
        return self._scenarios.outward(best.cost) if best.closed else None

    def progress(self, phase: str, best: Incumbent, now: Callable[[], Any] | None = None) -> None:
        """Report the interval of a value, and how to write the result if the plan has improved."""
        ends = [self.bound(best), self._scenarios.outward(best.cost)]
        lower, upper = ends[::-1] if self._scenarios.unit < 0 else ends
        self.report(phase, "value", lower, upper, now)

    def best_plan(
        self,
        best: Incumbent,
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
        two_stage_value = self.optimum(self._state.unlimited)
        figures: Any = {"bound": self.bound(best), "two_stage_value": two_stage_value}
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
        oracle, scenarios, shape = self._oracle, self._scenarios, self._oracle.uncertainty
        details = details | recorded(self._criterion)
        rounding = 0.0
        if decisions is not None:
            if scenarios.complete:
                owner, costs = scenarios.assignment(decisions, worst)
                value, index, kept, reached = scenarios.figures(costs, kept)
                worst = Worst(value, scenarios.points[index], least=reached)
                rounding = scenarios.rounding_in(costs)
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
            if worst.reached < worst.cost - oracle.tolerances.gap(worst.cost):
                place, details = None, details | {"reached": scenarios.outward(worst.reached)}
            elif isinstance(shape, Scenarios):
                place = WorstCase(named, True, shape.labels[index], index)
            fields |= {
                "plan": oracle.plan(decisions),
                "value": scenarios.outward(worst.cost),
                "worst_case": place,
            }
        fields |= {"maximize": bool(oracle.unit < 0), "tolerance": oracle.tolerances.stated}
        fields["adaptive"] = [] if oracle.adaptive is None else list(oracle.adaptive.names)
        fields["objective"] = self._criterion.objective
        resources = self._state.resources
        details = details | {"paths": sorted(resources.paths)} | searched(resources)
        result = Result(status, question, seconds=self.clock.seconds, details=details, **fields)
        if self._failure:
            return withdrawn(result, self._failure)
        return result if as_given else checked(result, partial(self._slack, rounding))

    def _slack(self, rounding: float, value: float) -> float:
        scenarios = self._scenarios
        slack = self._oracle.tolerances.stated_slack(
            value + scenarios.offset * scenarios.unit, scenarios.unit
        )
        return max(slack, 4 * rounding * abs(scenarios.unit))

    def _table_fields(
        self, table: Scenarios, owner: Ints, costs: Floats, kept: Bools
    ) -> dict[str, Any]:
        outward = self._oracle.outward
        fields = {"scenarios": list(table.labels)}
        if (costs[kept] == np.inf).any():
            return fields
        weights = table.shares[kept] if table.shares[kept].any() else None
        ends = {
            objective.name: (record.cost, self._lower_end(record))
            for objective, record in self.reoptimized.items()
            if not record.contradicted
        }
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
        freezing = self._oracle.explanations.freezing
        if freezing is None or self._state.unlimited.bound == np.inf:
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
        whole = self._oracle.decisions(result.plan)[:, self._oracle.integer]
        best = self._state.unlimited.bound
        value = result.value / self._scenarios.unit + self._scenarios.offset
        short = value > best + self._oracle.tolerances.gap(best)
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
