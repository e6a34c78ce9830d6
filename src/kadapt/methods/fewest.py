"""The state of a search for the fewest policies: its target, plan and lower bound."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.cover import engine
from kadapt.cover.context import Goal
from kadapt.cover.oracle import Answer
from kadapt.cover.work import MILLISECOND, Schedule, Search
from kadapt.methods.incumbent import Incumbent
from kadapt.methods.study import Study
from kadapt.methods.two_stage import UNREACHED, TwoStage
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.result import Result, Status

_EARLY = (
    "The run stopped before its target was known. The plan is feasible, but may not meet the "
    "target."
)
_BETWEEN = (
    "With continuous second-stage variables the two-stage value is known only to an interval, "
    "which starts at the bound. The plan is within the gap of that bound."
)


class Fewest:
    """Finds the target and a first plan that meets it, and keeps the smallest such plan.

    Attributes:
        unlimited: The two-stage plan and its bound.
        target: The loss that every scenario must meet.
        decisions: The smallest plan that meets it, once there is one.
        lower: The proven lower bound on its size.
    """

    def __init__(self, study: Study, details: dict[str, Any]) -> None:
        self.study, self.details = study, details
        self.unlimited = Incumbent(study, self._early)
        self.target, self.lower, self._trusted = np.inf, 1, 1
        self.decisions: Floats | None = None
        self.worst: Worst | None = None
        self.message: str | None = None
        self.impossible = False
        self._loose: float | None = None
        self.phase = "searching for fewer policies"

    def _early(self, improved: bool) -> None:
        now = self.outcome("feasible") if improved else None
        self.study.run.report(
            "finding the two-stage value", "value", *self.unlimited.interval(), now
        )

    def aim(self, gap: Allowance, regret: Allowance | None) -> bool:
        """Compute v* and the target. Returns whether there is a plan that meets it."""
        study, unlimited = self.study, self.unlimited
        if regret is not None and not study.sample.complete:
            raise InputError(
                "Regret is not supported on this uncertainty set: it needs each scenario's own "
                "optimum. Use a gap instead, or give a table of scenarios."
            )
        self._early(False)
        for _ in TwoStage(study, unlimited).search():
            pass
        if not unlimited.closed:
            if regret is None:
                return self._aim_between(gap)
            if unlimited.decisions is None:
                self.message = UNREACHED
                return False
        if unlimited.decisions is None:
            self.impossible = True
            self.message = study.why_infeasible()
            return False
        if regret is None:
            allowed = float(gap.above(unlimited.cost, study.form.unit))
            self.details["target"] = study.form.outward(allowed)
            self.target = allowed + study.slack(allowed) / 2
            self.keep(unlimited.decisions, unlimited.worst)
        elif not self._aim_each(regret):
            self.impossible = True
            self.message = (
                "No single first stage lets every scenario come that close to its own optimum; see "
                f"{', '.join(map(study.describe, study.sample.hot[:3]))}. Allow more regret."
            )
            return False
        start = study.start
        if start is not None and not study.sample.missed(start, self.target):
            self.keep(start)
        return True

    def _aim_between(self, gap: Allowance) -> bool:
        """With v* known only to an interval, plans must meet the target of its lower end."""
        unlimited, unit = self.unlimited, self.study.form.unit
        self.message = UNREACHED
        if unlimited.decisions is None or unlimited.cost > gap.above(unlimited.bound, unit):
            return False
        self.target, loose = gap.above(np.array([unlimited.bound, unlimited.cost]), unit).tolist()
        self._loose = loose + self.study.slack(loose) / 2
        self.message = _BETWEEN
        self.keep(unlimited.decisions, unlimited.worst)
        return True

    def _aim_each(self, regret: Allowance) -> bool:
        """Give each scenario a target of its own, through its shift."""
        study, context, sample = self.study, self.study.context, self.study.sample
        answers: list[Answer] = []
        size = 2
        while len(answers) < len(sample):
            study.run.report(f"solving scenario {len(answers) + 1} of {len(sample)}")
            part = range(len(answers), min(len(answers) + size, len(sample)))
            answers += context.serve_each(part, context.root, np.inf, -np.inf)
            size = 4 * context.round_size()
        study.run.clock.check()  # A solve that was cut short has no optimum.
        for s, answer in enumerate(answers):
            if answer.bound == -np.inf:
                raise context.oracle.unbounded(context.group([s]), context.root)
        sample.floor = np.array([answer.loss for answer in answers])
        allowed = regret.above(sample.floor, study.form.unit)
        self.target = study.slack(0.0) / 2
        sample.shift = allowed + np.array([study.slack(a) / 2 for a in allowed]) - self.target
        if not context.open_first_stage(context.root).any():
            optima = [answer.decisions for answer in answers if answer.decisions is not None]
            self.keep(np.unique(np.vstack(optima), axis=0))
            return True
        plan = Incumbent(study)
        for _ in TwoStage(study, plan, ceiling=self.target).search():
            if plan.decisions is not None and plan.cost <= self.target:
                break
        if plan.decisions is not None and plan.cost <= self.target + study.slack(0.0) / 2:
            self.keep(plan.decisions)
        return self.decisions is not None

    @property
    def k(self) -> int:
        """The size of the smallest plan so far."""
        assert self.decisions is not None
        return len(self.decisions)

    def keep(self, decisions: Floats, worst: Worst | None = None) -> None:
        """Keep a plan that meets the target, if it is smaller."""
        if self.decisions is None or len(decisions) < self.k:
            if not all(map(self.study.form.admissible, decisions)):
                raise SolverError("A plan broke a row when it was rechecked. Rescale the model.")
            if len(decisions) < self._trusted:
                self.study.doubt("A plan beat a bound that the solver had given.")
                self._trusted = 1
            if worst is None and not self.study.sample.complete:
                worst = self.study.worst(decisions)
                if worst.cost > self.target + self.study.slack(self.target):
                    self.study.dispute(worst)
                    return
            self.decisions, self.worst = decisions, worst
            self._report(True)

    def prove(self, lower: int) -> None:
        """Record that no plan with fewer policies meets the target."""
        if lower > self.lower:
            self.lower = lower
            self._trusted = self._trusted if self.study.run.doubts else lower
            self._report(False)

    def _report(self, improved: bool) -> None:
        now = self.outcome("feasible") if improved else None
        self.study.run.report(self.phase, "k", self.proven, self.k, now)

    def guide(self) -> Floats | None:
        """Return the plan as it is now."""
        return self.decisions

    def search(self) -> Search:
        """Shrink the plan and raise the bound until they meet. Yields None after each step."""
        assert self.decisions is not None
        context, schedule = self.study.context, Schedule(self.study.meter)
        box = context.fixed_at(self.decisions[0])
        policies, scenarios = context.shelf(box)
        context.shelve(box, np.vstack([policies, self.decisions]), scenarios)
        schedule.add(self._downward())
        if context.open_first_stage(context.root).any():
            # Here a search bounds k only by ending, so small k are refuted one by one.
            schedule.add(self._upward(), 0.3, 10 * MILLISECOND)
        while self.lower < self.k:
            schedule.step()
            yield None
        if self._loose is not None:  # A proof must hold at the upper end of v*'s interval.
            for plan in engine.search(context, Goal(self._loose, self.k - 1), context.root):
                if plan is not None:
                    return
                yield None
            self._loose = None

    @property
    def proven(self) -> int:
        """The lower bound on k that holds for the user's target."""
        return self._trusted if self._loose is None else 1

    def _downward(self) -> Search:
        context, goal = self.study.context, Goal(self.target, self.k - 1, self.lower)
        for plan in engine.search(context, goal, context.root, self.guide):
            if plan is not None:
                self.keep(plan)
            self.prove(min(goal.lower, self.k))
            yield None
            goal.k, goal.enough = self.k - 1, self.lower
        self.prove(self.k)

    def _upward(self) -> Search:
        context = self.study.context
        while self.lower < self.k - 1:
            goal = Goal(self.target, self.lower)
            for plan in engine.search(context, goal, context.root, self.guide):
                if plan is not None:
                    self.keep(plan)
                yield None
                if not self.lower == goal.k < self.k - 1:
                    break
            else:
                self.prove(goal.k + 1)

    def outcome(self, status: Status) -> Callable[[], Result]:
        """Return a function that writes the result as it stands now."""
        study, unlimited, message = self.study, self.unlimited, self.message
        decisions, worst = self.decisions, self.worst
        impossible = self.impossible and not study.run.doubts
        if impossible:
            status = "infeasible"
        elif decisions is None:
            decisions, worst = unlimited.decisions, unlimited.worst
            none = "No plan that is feasible in every scenario was found in time."
            message = message or (none if decisions is None else _EARLY)
        fields = {
            "bound": unlimited.stated_bound,
            "k_lower": None if impossible else self.proven,
            "two_stage_value": study.form.outward(unlimited.cost) if unlimited.proven else None,
            "message": message,
        }
        details = dict(self.details)
        sure = self.decisions is not None and not study.run.doubts
        if study.run.doubts:
            details.pop("guarantee", None)

        def write() -> Result:
            if sure and study.sample.complete and not self._meets_target(decisions):
                study.doubt("The plan missed its target when it was rechecked.")
                return self.outcome(status)()
            result = study.result(status, "min-k", decisions, worst, details, **fields)
            # Policies that no scenario uses have been dropped, which may have closed the gap.
            proven = sure and result.k == result.k_lower and result.message == message
            return replace(result, status="optimal") if proven else result

        return write

    def _meets_target(self, decisions: Floats | None) -> bool:
        assert decisions is not None
        sample = self.study.sample
        allowed = sample.shift + self.target
        room = np.maximum(self.study.slack(0.0), self.study.form.tolerances.relative * abs(allowed))
        return bool((sample.least(decisions) <= self.target + room).all())
