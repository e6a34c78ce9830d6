"""The search over first stages: the two-stage value, and the best plan for each k."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from kadapt.methods.nonlinear.covering import Found, decides, find, served, shrink
from kadapt.methods.nonlinear.discovery import DiscoveryStage, Policies
from kadapt.methods.nonlinear.functions import ConcaveStage, FiniteStage
from kadapt.methods.nonlinear.setting import Setting
from kadapt.methods.nonlinear.stage import Stage
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.nonlinear import CandidateProblem, NonlinearProblem
from kadapt.model.run import Run


class Search:
    """Keeps the best plan of each size, and bounds for each k and first stage.

    A k of None stands for any number of policies. `changed(improved)` reports each step.
    """

    def __init__(self, problem: CandidateProblem, run: Run) -> None:
        self.setting = Setting(problem, run)
        self.changed: Callable[[bool], None] = lambda _: None
        self.stages: list[Stage] = []
        #: Whether some search failed without a proof, because an oracle hides policies.
        self.undecided = False
        self._plans: dict[int, Found] = {}
        self._refuted: dict[int, dict[Stage, float]] = {}

    @cached_property
    def _policies(self) -> Policies:
        assert isinstance(self.setting.problem, DiscoveryProblem)
        return Policies(self.setting, self.setting.problem)

    def open(self, x: Any) -> Stage:
        """Return a new stage for a first-stage decision."""
        setting, problem = self.setting, self.setting.problem
        if isinstance(problem, NonlinearProblem):
            return (ConcaveStage if setting.points is None else FiniteStage)(setting, problem, x)
        return DiscoveryStage(self._policies, x)

    def best(self, k: int | None) -> Found | None:
        """Return the best plan of at most k policies; of equals, the smallest."""
        fitting = [self._plans[size] for size in sorted(self._plans) if k is None or size <= k]
        return min(fitting, key=lambda plan: plan.worst.cost, default=None)

    def cost(self, k: int | None) -> float:
        """The loss of that plan; infinite without one."""
        return np.inf if (plan := self.best(k)) is None else plan.worst.cost

    def target(self, k: int | None) -> float:
        """What a better plan must reach. Refuting it proves the best plan optimal."""
        return self.cost(k) - self.setting.slack(self.cost(k))

    def bound(self, k: int | None) -> float:
        """Return the proven bound on the loss of any plan of at most k policies."""
        if len(self.stages) < len(self.setting.problem.first_stages):
            return -np.inf
        return min(self._floor(stage, k) for stage in self.stages)

    def closed(self, k: int | None) -> bool:
        """Whether the best plan is proven optimal, or it is proven that there is none."""
        return self.bound(k) >= self.target(k)

    def _floor(self, stage: Stage, k: int | None) -> float:
        larger = [known for size, known in self._refuted.items() if k is not None and size >= k]
        return max([stage.bound, *(known.get(stage, -np.inf) for known in larger)])

    def offer(self, plan: Found) -> None:
        """Keep a plan if none of its size or smaller is as good."""
        if plan.worst.cost < self.cost(len(plan.policies)):
            self._plans[len(plan.policies)] = plan
            self.changed(True)

    def two_stage(self, k: int | None = None) -> None:
        """Prove v*, with a plan of few policies. Good plans of k policies are kept on the way."""
        for x in self.setting.problem.first_stages:
            self.stages.append(stage := self.open(x))
            self._relax(stage, None, steps=1)
        for stage in sorted(self.stages, key=lambda stage: stage.bound):
            self._relax(stage, None)
            best = self.best(None)
            if k is not None and best and best.stage is stage and len(best.policies) > k:
                self.offer(heaviest(best, k))
        if (best := self.best(None)) is not None:
            fewer = trimmed(best)
            # The larger plans are better only by rounding, which the proof has room for.
            if fewer.worst.cost - self.setting.slack(fewer.worst.cost) <= self.bound(None):
                size = len(fewer.policies)
                self._plans = {s: plan for s, plan in self._plans.items() if s <= size}
            self.offer(fewer)

    def _relax(self, stage: Stage, k: int | None, steps: float = np.inf) -> None:
        while steps > 0 and not stage.settled and stage.bound < self.target(k):
            steps -= 1
            for policies, worst in stage.relax():
                self.offer(Found(stage, policies, worst))
            self.changed(False)

    def within(self, target: float) -> Iterator[Stage]:
        """Yield the first stages that may meet a target, the most promising first."""
        for stage in sorted(self.stages, key=lambda stage: stage.bound):
            while not stage.settled and stage.bound <= target:
                list(stage.relax())
            if stage.bound <= target:
                yield stage

    def improve(self, k: int) -> None:
        """Find the best plan of k policies, after `two_stage`, by refuting better targets."""
        refuted = self._refuted.setdefault(k, {})
        for stage in sorted(self.stages, key=lambda stage: stage.bound):
            self._relax(stage, k)
            low, bisect = self._floor(stage, k), False
            while low < (target := self.target(k)):
                if bisect and np.isfinite(low + target):
                    target = (low + target) / 2
                if (plan := find(stage, k, target)) is not None:
                    self.offer(plan)
                else:
                    low = target
                    if decides(stage, target):
                        refuted[stage] = target
                    else:
                        self.undecided = True
                    self.changed(False)
                bisect = plan is not None


def heaviest(plan: Found, k: int) -> Found:
    """Return the k policies that weigh most in a plan's mixture (Theorem 5)."""
    order = np.argsort(-plan.worst.weights, kind="stable")
    kept = sorted(plan.policies[i] for i in order[:k])
    return Found(plan.stage, kept, plan.stage.attack(kept))


def trimmed(plan: Found) -> Found:
    """Drop policies, one after another, while the worst case stays.

    On a convex set of dimension d, Helly's theorem leaves at most d + 1 (Theorem 2).
    """
    stage, setting = plan.stage, plan.stage.setting
    if len(plan.policies) == 1:
        return plan
    if setting.points is not None:
        table = served(stage.table()[plan.policies], plan.worst.cost)
        kept = [plan.policies[i] for i in shrink(setting, table, len(table)) or range(len(table))]
        return Found(stage, kept, stage.attack(kept))
    enough = plan.worst.cost + setting.slack(plan.worst.cost) / 4
    used = heaviest(plan, max(1, int((plan.worst.weights > 1e-7).sum())))
    plan = used if used.worst.cost <= enough else plan
    for policy in [plan.policies[i] for i in np.argsort(plan.worst.weights, kind="stable")]:
        if rest := [other for other in plan.policies if other != policy]:
            worst = stage.attack(rest, enough)
            plan = Found(stage, rest, worst) if worst.cost <= enough else plan
    return plan
