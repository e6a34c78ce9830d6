"""Turning what the searches hold into results and progress reports, in the user's terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats, Ints
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import FINITE
from kadapt.policies.interface import Kind
from kadapt.policies.verdicts import UNLIMITED
from kadapt.results.claims import checked, withdrawn
from kadapt.results.outcome import Status, WorstCase
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Run
from kadapt.search.incumbent import Incumbent
from kadapt.search.sample import Sample

NO_PLAN = "No plan that is feasible in every scenario was found in time."
#: The most parameters that a message lists, and the scenarios that an explanation may draw on.
_NAMED, _SUSPECTS = 8, 12


class Reporter:
    """Every result passes through `result`, and is checked there."""

    def __init__(self, kind: Kind, sample: Sample, run: Run, paths: set[str]) -> None:
        self._kind, self._sample, self._paths = kind, sample, paths
        self.report, self.clock = run.report, run.clock
        self._failure: str | None = None
        self._incumbents: list[Incumbent] = []

    def incumbent(self, k: int = UNLIMITED, sample: Sample | None = None) -> Incumbent:
        """Return a new record of the best plan with at most k policies."""
        self._incumbents.append(Incumbent(self._sample if sample is None else sample, k))
        return self._incumbents[-1]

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

    def why_infeasible(self) -> str:
        """Explain a problem that is proven to have no plan."""
        suspects = self._sample.critical[:_SUSPECTS]
        return self._kind.why_infeasible(
            self._sample.points[suspects], [*map(self.describe, suspects)]
        )

    def bound(self, best: Incumbent) -> float | None:
        """Return the bound in the user's units. Within the finest tolerance it is the value."""
        exact = best.closed and self._kind.tolerances.stated <= FINITE
        return self._kind.outward(best.cost if exact else min(best.bound, best.cost))

    def optimum(self, best: Incumbent) -> float | None:
        """Return the value in the user's units, if it is proven optimal."""
        return self._kind.outward(best.cost) if best.closed else None

    def progress(self, phase: str, best: Incumbent, now: Callable[[], Any] | None = None) -> None:
        """Report the interval of a value, and how to write the result if the plan has improved."""
        ends = [self.bound(best), self._kind.outward(best.cost)]
        lower, upper = ends[::-1] if self._kind.unit < 0 else ends
        self.report(phase, "value", lower, upper, now)

    def best_plan(
        self, best: Incumbent, unlimited: Incumbent, status: Status, message: str | None = None
    ) -> Callable[[], Result]:
        """Return a function that writes a result of `solve`; `status` holds if it is open."""
        decisions, worst, k = best.decisions, best.worst, None if best is unlimited else best.k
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
        **fields: Any,
    ) -> Result:
        """Write a result. Where all scenarios are known, the value is computed from the plan.

        Unless the policies are to stay `as_given`, the busiest come first and unused ones go.
        """
        kind, shape = self._kind, self._kind.uncertainty
        if decisions is not None:
            if self._sample.complete:
                decisions, assignment, costs = self._assign(decisions, worst, as_given)
                worst = Worst(float(costs.max()), self._sample.points[index := int(costs.argmax())])
            assert worst is not None
            named = self._named(worst.point)
            place: WorstCase | None = WorstCase(named, worst.attained)
            if worst.reached < worst.cost - kind.tolerances.gap(worst.cost):
                place, details = None, details | {"reached": kind.outward(worst.reached)}
            elif isinstance(shape, Scenarios):
                place = WorstCase(named, True, shape.labels[index], index)
                served = assignment.tolist() if worst.cost < np.inf else None
                fields |= {"assignment": served, "scenarios": list(shape.labels)}
            fields |= {
                "plan": kind.plan(decisions),
                "value": kind.outward(worst.cost),
                "worst_case": place,
            }
        fields |= {"maximize": bool(kind.unit < 0), "tolerance": kind.tolerances.stated}
        fields["adaptive"] = list(kind.adaptive)
        details = details | {"paths": sorted(self._paths)}
        result = Result(status, question, seconds=self.clock.seconds, details=details, **fields)
        if self._failure:
            return withdrawn(result, self._failure)
        return (
            result
            if as_given
            else checked(result, lambda v: kind.tolerances.stated_slack(v, kind.unit))
        )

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
        short = result.value / self._kind.unit > best + slack(best)
        return len({z.tobytes() for z in whole}) < len(whole) or (limited and short)

    def _assign(
        self, decisions: Floats, worst: Worst | None, as_given: bool
    ) -> tuple[Floats, Ints, Floats]:
        """Return the policies, and each scenario's cheapest one with its cost."""
        owner, least = self._sample.assignment(decisions, worst)
        if as_given:
            return decisions, owner, least
        load = np.bincount(owner, minlength=len(decisions))
        order = np.argsort(-load, kind="stable")
        return decisions[order[load[order] > 0]], np.argsort(order)[owner], least
