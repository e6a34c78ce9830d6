"""The target of `min_k`, and a first plan that meets it."""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.conduct import Engine
from kadapt.methods.infeasibility import why_infeasible
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.objectives import REGRET
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.work import MILLISECOND, finish
from kadapt.search.core.events import Bound, Search, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.records import Incumbent
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.objectives.first_plan import FirstPlan
from kadapt.search.objectives.regret_targets import RegretTargets
from kadapt.search.objectives.scored import LargestScoreTable

_BETWEEN = (
    "The two-stage value is known only to an interval, which starts at the bound. The plan is "
    "within the gap of that bound."
)
_UNAIMED = "The plan is feasible, but may not meet the target, which is not known."
#: A regret needs no v*. So v* gets this much work first, and the rest beside the search for k.
_BEFORE_REGRET = 500 * MILLISECOND
#: The draft is made anew when the scenarios' policies have grown by this factor.
_REDRAFT = 1.5


class Target(NamedTuple):
    """A loss that every scenario must meet, and a plan that does.

    Attributes:
        stated: The target without its allowance for rounding, if it is one known value.
        loose: Where v* is known only to an interval, the target of its upper end. A proof must
            hold there, and `message` says so.
    """

    loss: float
    decisions: Floats
    worst: Worst | None = None
    stated: float | None = None
    loose: float | None = None
    message: str | None = None


class Aiming:
    """Finds v*, or for a regret at least some plan, and then the target.

    Attributes:
        state: The state in which the target is one loss. A regret has scenarios of its own.
        draft: Until there is a plan for a regret, the policies found so far.
        impossible: Whether it is proven that no plan meets the target.
        message: Why there is no target.
    """

    def __init__(self, engine: Engine, changed: Callable[..., None] = lambda *_: None) -> None:
        """`changed(improved, phase)` is called with news for the user."""
        self._engine = engine
        self._unlimited = engine.state.unlimited
        self._changed = changed
        self._two_stage_postponed = False
        self._two_stage_failure: str | None = None
        self.state = engine.state
        self.draft: tuple[Floats, Worst] | None = None
        self.impossible = False
        self.message: str | None = None

    def within_gap(self, gap: Allowance) -> Target | None:
        """Allow a gap above v*."""
        if not self._find_two_stage(np.inf):
            return None
        return self._concluded(self._make_scores_exact() or self._by_gap(gap))

    def within_regret(self, regret: Allowance, exactly: bool) -> Target | None:
        """Allow each scenario a regret. If that is wanted `exactly`, every optimum is solved."""
        if self._engine.criterion.outliers:
            if not self._find_two_stage(np.inf):
                return None
            return self._concluded(self._by_regret_with_outliers(regret))
        if not self._find_two_stage(_BEFORE_REGRET):
            return None
        return self._concluded(self._by_regret(regret, exactly))

    def rest_of_two_stage(self) -> Search | None:
        """Return the search for v*, if that has been postponed."""
        if not self._two_stage_postponed or self.impossible:
            return None
        if self.draft:  # Its policies spare v* most of the work.
            self._engine.state.offer(*self.draft)
        return run(Minimize(self._engine.state))

    def _find_two_stage(self, work: float) -> bool:
        """Seek v*, but once there is a plan only for this much work. Returns whether there is."""
        state, unlimited = self._engine.state, self._unlimited
        if self._engine.start is not None:
            state.offer(self._engine.start)
        meter = state.resources.meter
        limit = meter.spent + work
        search = run(Minimize(state))
        verdict = finish(until(search, lambda: meter.spent > limit and unlimited.cost < np.inf))
        self._two_stage_postponed = verdict is None
        if isinstance(verdict, Undecided):
            self._two_stage_failure = verdict.reason
        if unlimited.decisions is None:
            self.impossible = unlimited.closed
            self.message = (
                why_infeasible(self._engine) if self.impossible else self._two_stage_failure
            )
        return unlimited.decisions is not None

    def _concluded(self, aim: Target | Bound | Undecided) -> Target | None:
        """Return the target, or else note why there is none."""
        if isinstance(aim, Bound):
            self.impossible = True
            critical = self.state.scenarios.critical[:3]
            places = ", ".join(map(self._engine.reporter.describe, critical))
            self.message = (
                "No single first stage lets every scenario come that close to its own optimum; see "
                f"{places}. Allow more regret."
            )
        elif isinstance(aim, Undecided):
            self.message = f"{aim.reason or self._two_stage_failure or ''} {_UNAIMED}".strip()
        return aim if isinstance(aim, Target) else None

    def _make_scores_exact(self) -> Undecided | None:
        """v* may be proven to be 0 while some own optima are open, since outliers hide them.

        Targets that are measured from their lower bounds would be too strict to refute.
        """
        table = self.state.scenarios
        if not (isinstance(table, LargestScoreTable) and table.provisional):
            return None
        self._solve_optima(table)
        finish(run(Minimize(self.state)))
        return Undecided(table.optima.failure) if table.provisional else None

    def _solve_optima(self, table: LargestScoreTable) -> None:
        resources = self.state.resources
        with resources.meter.billing(resources.statistics.start("preparation")):
            finish(table.optima.steps())
        table.rebase()

    def _by_gap(self, gap: Allowance) -> Target | Undecided:
        """If v* is not proven, the plan must meet the target of its bound."""
        scenarios, best = self.state.scenarios, self._unlimited
        assert best.decisions is not None
        unit, zero = scenarios.unit, scenarios.offset
        allowed = zero + float(gap.above(best.cost - zero, unit))
        loose = allowed + scenarios.tolerances.tie(allowed)
        scenarios.allow_for_rounding()
        if best.closed:
            return Target(loose, best.decisions, best.worst, stated=allowed)
        if best.bound == -np.inf:
            return Undecided()
        optima = [best.bound]
        if gap.relative and gap.amount > 1:
            # Such a target falls with the optimum below zero, and rises with it above.
            optima.append(float(np.clip(zero, best.bound, best.cost)))
        targets = zero + gap.above(np.array(optima) - zero, unit)
        strict = float(targets.min())
        if best.cost > strict:
            return Undecided()
        loose = max(loose, float(targets.max()))
        return Target(strict, best.decisions, best.worst, loose=loose, message=_BETWEEN)

    def _by_regret(self, regret: Allowance, exactly: bool) -> Target | Bound | Undecided:
        """Give each scenario a shift of its own, and then a policy that meets it."""
        unshifted = self._engine.state
        assert self._unlimited.decisions is not None
        scenarios = ScenarioSet(unshifted.oracle)
        scenarios.critical = list(unshifted.scenarios.critical)
        self.state = unshifted.on(scenarios)
        targets = RegretTargets(
            scenarios, regret, unshifted.resources, partial(self._changed, False)
        )
        smallest = self.state.aim_at(targets.target)
        smallest.changed = self._changed
        node = FirstPlan(self.state, targets, self._unlimited.decisions, exactly)
        drafted = 0
        with closing(run(node)) as search:
            for _ in search:
                if len(targets.policies) > _REDRAFT * drafted and not node.first_stage_open:
                    drafted = len(targets.policies)
                    plan = np.vstack([node.known, *targets.policies])
                    self.draft = plan, unshifted.scenarios.worst(plan)
                    self._changed(True)
        if smallest.decisions is not None:
            return Target(targets.target, smallest.decisions, smallest.worst)
        if node.policies is None:
            return Undecided(node.why_undecided())
        return self._with_one_first_stage(targets)

    def _with_one_first_stage(self, targets: RegretTargets) -> Target | Bound | Undecided:
        """Find policies with a common first stage that meet each scenario's own target."""
        scenarios, target = self.state.scenarios, targets.target
        while True:
            revision = scenarios.revision
            plan, verdict = self._reach(target)
            if plan.decisions is None or plan.cost > 2 * target:
                return verdict
            loss = scenarios.least_losses(plan.decisions).max()
            if target < loss <= 2 * target and not scenarios.shifts_are_final:
                # Optima are narrowed only for a plan within the target.
                finish(targets.solve_all())
            if not scenarios.missed(plan.decisions, 2 * target) or scenarios.revision == revision:
                return Target(target, plan.decisions)

    def _by_regret_with_outliers(self, regret: Allowance) -> Target | Bound | Undecided:
        """All scenarios but the outliers must meet the regret. v* has outliers of its own."""
        criterion = self._engine.criterion._replace(objective=REGRET.name)
        table = LargestScoreTable(self.state.oracle, criterion, regret)
        self._solve_optima(table)
        if table.provisional:
            return Undecided(table.optima.failure)
        self.state = self.state.on(table)
        tie = table.tolerances.tie
        target = table.offset + tie(table.offset)
        plan, verdict = self._reach(target)
        if plan.decisions is None or plan.cost > target + tie(target):
            return verdict
        return Target(max(target, plan.cost), plan.decisions, plan.worst)

    def _reach(self, target: float) -> tuple[Incumbent, Bound | Undecided]:
        """Seek a plan of any size that meets a target. The verdict counts only if there is none."""
        state = self.state.fork()
        plan = state.unlimited
        plan.cutoff = target
        verdict = finish(until(run(Minimize(state, needs_plan=False)), lambda: plan.cost <= target))
        return plan, verdict or Undecided()
