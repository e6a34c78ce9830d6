"""`min_k` and `k_equivalent` for problems over candidates."""

from typing import Any

import numpy as np

from kadapt.cover.setcover import SetCover
from kadapt.methods.nonlinear.covering import Found, decides, find, served, shrink
from kadapt.methods.nonlinear.plans import result
from kadapt.methods.nonlinear.search import Search
from kadapt.methods.nonlinear.solving import ORACLE, UNSERVED, conduct, two_stage_value, watch
from kadapt.methods.nonlinear.stage import Stage
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.result import Result, Status
from kadapt.model.run import Options, Run


class _Fewest:
    """The smallest plan so far that meets the target, and a proven bound on its size."""

    def __init__(self, problem: CandidateProblem, options: Options, details: dict[str, Any]):
        self.search, self._details = Search(problem, Run(options)), details
        self.plan: Found | None = None
        self.lower, self.impossible = 1, False
        self._target: float | Floats = np.inf
        self._stages: list[Stage] = []

    def aim(self, gap: Allowance, regret: Allowance | None) -> None:
        """Find v*, the target, the first stages that can meet it, and a plan that does."""
        search, setting = self.search, self.search.setting
        if regret is not None and setting.points is None:
            raise InputError("A regret needs a finite list of scenarios; use a gap on this set.")
        watch(search, "finding the two-stage value", None)
        search.two_stage()
        if (best := search.best(None)) is None:
            self.impossible = True
            return
        if regret is None:
            goal = float(gap.above(best.worst.cost, setting.unit))
            self._details["target"] = setting.outward(goal)
            self._target = goal + setting.slack(goal) / 2
            self._keep(best)
            self._stages = list(search.within(self._target))
        else:
            floors = {s: s.table().min(axis=0) for s in search.within(np.inf) if s.candidates}
            goals = regret.above(np.min(list(floors.values()), axis=0), setting.unit)
            self._target = goals + np.array([setting.slack(goal) for goal in goals]) / 2
            self._stages = [s for s, floor in floors.items() if (floor <= self._target).all()]
            self.impossible = not self._stages
        for stage in self._stages if setting.points is not None else ():
            table = served(stage.table(), self._target)
            own = np.unique(stage.table().argmin(axis=0)).tolist()
            policies = shrink(setting, table, len(own)) or own
            self._keep(Found(stage, policies, stage.attack(policies)))

    def _keep(self, plan: Found) -> None:
        if self.plan is None or len(plan.policies) < len(self.plan.policies):
            self.plan, size = plan, len(plan.policies)
            now = self.outcome("feasible")
            self.search.setting.run.report("covering", "k", self.lower, size, lambda: now)

    def suffice(self, k: int) -> bool | None:
        """Say whether k policies meet the target; None if an oracle leaves that open."""
        if self.plan is not None and len(self.plan.policies) <= k:
            return True
        for stage in self._stages:
            if (plan := find(stage, k, self._target)) is not None:
                self._keep(plan)
                return True
        if not all(decides(stage, self._target) for stage in self._stages):
            return None
        self.lower = max(self.lower, k + 1)
        return False

    def minimise(self) -> None:
        """Prove what is quick to prove, and then improve the plan until that fails."""
        setting = self.search.setting
        if setting.points is not None and all(stage.complete for stage in self._stages):
            tables = (served(stage.table(), self._target) for stage in self._stages)
            self.lower = min(
                SetCover(table, setting.run, setting.meter).relax() for table in tables
            )
        for k in range(self.lower, 3):
            self.suffice(k)
        while self.plan is not None and len(self.plan.policies) > self.lower:
            if not self.suffice(len(self.plan.policies) - 1):
                return

    def outcome(self, status: Status) -> Result:
        """Write the result as it stands; `status` holds if it is open."""
        search, plan, message = self.search, self.plan, None
        if self.impossible:
            status, far = "infeasible", "No first stage is that near every scenario's own optimum."
            message = UNSERVED if search.best(None) is None else f"{far} Allow a larger regret."
        elif plan is None:
            plan, message = search.best(None), "The search stopped before a plan met its target."
        elif len(plan.policies) <= self.lower:
            status = "optimal"
        elif status == "feasible" and not all(decides(s, self._target) for s in self._stages):
            regret = "With a regret, only listed policies give a proof."
            message = ORACLE if np.ndim(self._target) == 0 else regret
        return result(
            search,
            status,
            "min-k",
            plan,
            k_lower=None if self.impossible else self.lower,
            bound=search.setting.outward(min(search.bound(None), search.cost(None))),
            two_stage_value=two_stage_value(search),
            message=message,
            details=dict(self._details),
        )


def min_k(
    problem: CandidateProblem,
    gap: Allowance,
    regret: Allowance | None,
    details: dict[str, Any],
    options: Options,
) -> Result:
    """Return the smallest plan that meets the target."""
    if details["method"] != "exact":
        raise InputError(
            f"The method {details['method']!r} needs a linear Problem; use the exact method on a "
            f"{type(problem).__name__}."
        )
    state = _Fewest(problem, options, details)

    def work() -> None:
        state.aim(gap, regret)
        if not state.impossible:
            state.minimise()

    return state.outcome(conduct(state.search, work))


def k_equivalent(problem: CandidateProblem, k: int, options: Options) -> bool | None:
    """Say whether opt(k) equals v*; None if the time or an oracle leaves that open."""
    state, answers = _Fewest(problem, options, {}), []

    def work() -> None:
        state.aim(Allowance(), None)
        answers.append(state.impossible or state.suffice(k))

    conduct(state.search, work)
    return answers[0] if answers else None
