"""The fewest policies that do as well as re-optimising in every scenario."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.conduct import Engine, checked_count, conduct
from kadapt.methods.finishing import Finishing
from kadapt.methods.infeasibility import why_infeasible
from kadapt.methods.reporter import NO_PLAN
from kadapt.methods.target import Target, by_gap, by_regret
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided
from kadapt.results.claims import withdrawn
from kadapt.results.outcome import Status, Witness
from kadapt.results.result import Result
from kadapt.runtime.run import Options
from kadapt.runtime.work import Steps, finish
from kadapt.search.incumbent import Incumbent, Smallest
from kadapt.search.objectives.largest import Largest
from kadapt.search.objectives.scored import Scored
from kadapt.search.optima import Doubted, OwnOptima
from kadapt.search.portfolio import BEFORE_REGRET, TWO_STAGE_BESIDE_REGRET, UPWARD_EARLY, Portfolio
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, follow, until

_EARLY = (
    "The run stopped before its target was known. The plan is feasible, but may not meet the "
    "target."
)
_UNAIMED = "The plan is feasible, but may not meet the target, which is not known."
METHODS = ("exact", "greedy", "greedy-milp")
#: A target, or why there is none.
Aim = Target | Refuted | Undecided | None


def min_k(
    problem: Problem | CandidateProblem,
    *,
    method: Literal["exact", "greedy", "greedy-milp"] = "exact",
    gap: float | str | None = None,
    regret: float | str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Return the smallest plan whose worst case reaches the two-stage value v*.

    With a first stage, the minimum is over all first stages that meet the target.

    Args:
        problem: The problem.
        method: `exact` proves the minimum. `greedy` and `greedy-milp` are the paper's Algorithm 1
            on a finite set, by our fastest means and by its MILP (9).
        gap: Accept a worst case this far from v*: a number of units, or a share such as "2%".
        regret: Instead ask the same of every scenario, against its own optimum. Finite sets only.
        **options: See `Options`.

    Returns:
        A plan with `k_lower <= k`, and the status `optimal` if they are equal.
    """
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}; choose one of {', '.join(METHODS)}.")
    if gap is not None and regret is not None:
        raise InputError("A gap and a regret set different targets; give only one of them.")
    criterion = Criterion.of(options)
    if regret is not None and criterion.objective != "worst":
        raise InputError(
            f"A regret sets a target for each scenario, so the objective {criterion.objective} has "
            "no part in it. Give a gap instead, or leave the objective out."
        )
    if method != "exact" and (criterion.objective != "worst" or criterion.outliers):
        raise InputError(
            f"The method {method!r} covers every scenario at one target, so it takes no other "
            "objective and no outliers. Use the exact method."
        )
    details = {"method": method, "gap": gap, "regret": regret}
    allowance = Allowance.parse(gap, "gap") if regret is None else Allowance.parse(regret, "regret")
    return conduct(
        problem,
        options,
        lambda engine: (
            _WithOutliers if regret is not None and engine.criterion.outliers else _MinK
        )(engine, allowance, details),
        lambda empty: replace(empty, question="min-k", k_lower=1, details=details | empty.details),
    )


def k_equivalent(
    problem: Problem | CandidateProblem, k: int, **options: Unpack[Options]
) -> bool | None:
    """Return whether opt(k) equals v* (Definition 19), stopping as soon as that is known.

    The answer is None if the time ran out first, if no finite plan was found to reach v*, or if the
    numbers allow no proof. It is True for a problem without any feasible plan, where both values
    are infinite.
    """
    k = checked_count(k, "k")
    return conduct(problem, options, lambda engine: _Equivalent(engine, k), lambda _: None)


def _one_step(steps: Steps[Floats]) -> Steps[list[Floats]]:
    """Advance by one pause. Returns the value, in a list, if that was the end."""
    try:
        yield next(steps)
    except StopIteration as end:
        return [end.value]
    return []


class _Aimed:
    """Finds v*, the target, and a first plan that meets it."""

    def __init__(self, engine: Engine, regret: bool = False) -> None:
        self._engine = engine
        self._kind, self._sample, self._portfolio, self._reporter = engine[:4]
        # A regret shifts the scenarios, while v* is still sought on them as they are.
        self._unshifted = Sample(self._kind) if regret else self._sample
        self._unlimited = self._reporter.incumbent(sample=self._unshifted)
        self._schedule = self._portfolio.schedule()
        self._postponed: Portfolio | None = None
        self._smallest: Smallest | None = None
        self._message: str | None = None
        self._impossible = False

    def _aim(self, target_for: Callable[[Floats], Aim]) -> Target | None:
        """Find v*, or for a regret at least some plan, and then the target."""
        unlimited, reporter, schedule = self._unlimited, self._reporter, self._schedule
        if self._engine.start is not None:
            unlimited.offer(self._engine.start)
        regret = self._unshifted is not self._sample
        portfolio = self._portfolio.on(self._unshifted) if regret else self._portfolio
        task = schedule.add(portfolio.two_stage(unlimited))
        alarm = schedule.add(schedule.sleep(BEFORE_REGRET)) if regret else None
        while not task.verdict:
            if alarm and alarm.verdict and unlimited.decisions is not None:
                schedule.drop(task)
                self._postponed = portfolio
                break
            schedule.step()
        self._sample.critical = list(self._unshifted.critical)
        reason = task.verdict.reason if isinstance(task.verdict, Undecided) else None
        if unlimited.decisions is None:
            self._impossible = unlimited.closed
            self._message = why_infeasible(self._engine) if unlimited.closed else reason
            return None
        target = target_for(unlimited.decisions)
        if isinstance(target, Refuted):
            self._impossible = True
            places = ", ".join(map(reporter.describe, self._sample.critical[:3]))
            self._message = (
                "No single first stage lets every scenario come that close to its own optimum; see "
                f"{places}. Allow more regret."
            )
        elif not isinstance(target, Target):
            self._message = f"{(target and target.reason) or reason or ''} {_UNAIMED}".strip()
        return target if isinstance(target, Target) else None

    def _by_gap(self, gap: Allowance, _: Floats) -> Aim:
        doubt = finish(self._portfolio.make_scores_exact(self._unlimited))
        return doubt or by_gap(self._engine, self._unlimited, gap)

    def _suffice(self, k: int, target: float) -> bool | None:
        """Say whether k policies meet a target; None if that is undecided."""
        guide = (self._smallest or self._unlimited).guide
        plans = self._portfolio.plans(Goal(target, k), self._kind.box, guide)
        verdict = finish(follow(plans, lambda news: isinstance(news, Found)))
        return None if isinstance(verdict, Undecided) else verdict is None


class _Equivalent(_Aimed):
    def __init__(self, engine: Engine, k: int) -> None:
        super().__init__(engine)
        self._k = engine.sample.useful(k)
        self._answer: bool | None = None

    def run(self) -> None:
        if target := self._aim(partial(self._by_gap, Allowance())):
            self._answer = len(target.decisions) <= self._k or self._suffice(self._k, target.loss)

    def finish(self) -> None:
        """There is no plan to improve."""

    def outcome(self, status: Status) -> Callable[[], bool | None]:
        return lambda: self._impossible or self._answer


class _MinK(_Aimed):
    def __init__(self, engine: Engine, allowance: Allowance, details: dict[str, Any]) -> None:
        super().__init__(engine, details["regret"] is not None and not engine.criterion.outliers)
        self._witness: Witness | None = None
        self._draft: tuple[Floats, Worst] | None = None
        self._allowance, self._details, method = allowance, dict(details), details["method"]
        self._phase = "searching for fewer policies" if method == "exact" else "greedy steps"
        self._provisional = False
        if method != "exact" and not (self._sample.complete and self._kind.lister):
            needs = "a finite list of scenarios" if self._kind.lister else "a linear Problem"
            raise InputError(f"The method {method!r} needs {needs}; use the exact method here.")
        if details["regret"] is not None and not self._sample.complete:
            raise InputError(
                "Regret is not supported on this uncertainty set: it needs a finite list of "
                "scenarios, each with its own optimum. Use a gap instead, or give a table."
            )
        self._unlimited.changed = self._changed

    @property
    def _lower(self) -> int:
        """The lower bound on k that holds for the user's target."""
        return 1 if self._smallest is None or self._provisional else self._smallest.lower

    def _changed(self, improved: bool, phase: str | None = None) -> None:
        now = self.outcome("feasible") if improved else None
        if self._smallest is None:
            self._reporter.progress("finding the two-stage value", self._unlimited, now)
        else:
            k = None if self._smallest.decisions is None else self._smallest.k
            self._reporter.report(phase or self._phase, "k", self._lower, k, now)

    def _by_regret(self, optima: OwnOptima, known: Floats) -> Aim:
        """Until the optima give a plan, keep their policies as a draft, and refute small k."""
        kind, sample, schedule, early = self._kind, self._sample, self._schedule, None
        self._smallest = smallest = Smallest(sample, optima.target)
        smallest.changed, staged = self._changed, kind.open_first_stage(kind.box).any()

        def drafting() -> Steps[Floats]:
            nonlocal early
            cover, drafted = optima.cover(known, self._details["method"] == "greedy-milp"), 0
            while not (policies := (yield from _one_step(cover))):
                if not staged and len(optima.policies) > 1.5 * drafted:
                    drafted, plan = len(optima.policies), np.vstack([known, *optima.policies])
                    self._draft = plan, self._unshifted.worst(plan)
                    self._changed(True)
                if optima.bounded and not (early or staged):
                    early = schedule.add(self._portfolio.refute_small(smallest), UPWARD_EARLY)
            return policies[0]

        try:
            policies = schedule.finish(drafting(), lambda: smallest.decisions is not None)
        except Doubted as doubt:
            return Undecided(str(doubt))
        finally:
            if early:
                schedule.drop(early)
        if policies is None:
            assert smallest.decisions is not None
            return Target(optima.target, smallest.decisions, smallest.worst)
        return schedule.finish(by_regret(self._engine, optima, policies))

    def run(self) -> None:
        self._changed(False)
        regret, method = self._details["regret"] is not None, self._details["method"]
        optima = self._portfolio.own_optima(self._allowance, partial(self._changed, False))
        if regret:
            target = self._aim(partial(self._by_regret, optima))
        else:
            target = self._aim(partial(self._by_gap, self._allowance))
        if self._postponed and not self._impossible:
            if self._draft:  # Its policies spare v* most of the work.
                self._unlimited.offer(*self._draft)
            self._schedule.add(self._postponed.two_stage(self._unlimited), TWO_STAGE_BESIDE_REGRET)
        if target:
            self._shrink(target, optima, method)
        while self._schedule.tasks:  # What is left of the search for v*.
            self._schedule.step()

    def _shrink(self, target: Target, optima: OwnOptima | None, method: str) -> None:
        smallest, start = self._smallest or Smallest(self._sample, target.loss), self._engine.start
        smallest.offer(target.decisions, target.worst)
        if start is not None and not self._sample.missed(start, target.loss):
            smallest.offer(start)
        if target.stated is not None:
            self._details["target"] = self._sample.outward(target.stated)
        self._smallest, self._message, self._provisional = (
            smallest,
            target.message,
            target.loose is not None,
        )
        smallest.changed = self._changed
        self._changed(True)
        if method != "exact":
            self._details |= self._portfolio.greedy(
                smallest, method == "greedy-milp", lambda phase: self._changed(False, phase)
            )
            return
        portfolio = self._portfolio
        search = portfolio.fewest_beside(smallest, optima) if optima else portfolio.fewest(smallest)
        verdict = self._schedule.finish(search)
        if isinstance(verdict, Undecided) and smallest.lower < smallest.k:
            self._message = verdict.reason
        elif target.loose is not None:
            self._provisional = self._suffice(smallest.k - 1, target.loose) is not False

    def _caps(self, smallest: Smallest) -> Floats | None:
        """Return the most that each scenario may cost under a regret; infinite for an outlier."""
        return None if self._details["regret"] is None else self._sample.sure_shift

    def _kept(self, decisions: Floats | None, worst: Worst | None) -> Bools | None:
        """Return the scenarios that are no outliers, if there may be any."""
        if decisions is None or not self._engine.criterion.outliers:
            return None
        return self._sample.figures(self._sample.assignment(decisions, worst)[1]).kept

    def finish(self) -> None:
        finishing, smallest = Finishing(self._engine), self._smallest
        if smallest is None or smallest.decisions is None or self._impossible:
            return
        if self._details["method"] == "exact":  # The paper's algorithm keeps its own policies.
            self._phase = "lowering the mean"
            finishing.lower_mean(smallest, smallest.k, self._caps(smallest))
            if not self._provisional:
                self._witness = finishing.witness(smallest, self._portfolio, self._sample)
        self._unlimited.changed = lambda _: None
        shifted = self._unshifted is not self._engine.sample
        searches = self._portfolio.on(self._unshifted) if shifted else None
        finishing.compare(
            smallest, self._unlimited, searches, self._kept(smallest.decisions, smallest.worst)
        )

    def outcome(self, status: Status) -> Callable[[], Result]:
        reporter, message, details = self._reporter, self._message, dict(self._details)
        smallest = self._smallest if self._smallest and self._smallest.k < UNLIMITED else None
        record, lower = smallest or self._unlimited, self._lower
        decisions, worst = (None, None) if self._impossible else (record.decisions, record.worst)
        if smallest is None and not self._impossible:
            message = message or (NO_PLAN if decisions is None else _EARLY)
            decisions, worst = self._draft or (decisions, worst)
            if lower > 1:  # The plan may miss the target, and so be smaller than the bound.
                assert decisions is not None
                lower = min(lower, len(np.unique(self._sample.assignment(decisions, worst)[0])))
        fields: dict[str, Any] = {
            "bound": reporter.bound(self._unlimited),
            "k_lower": None if self._impossible else lower,
            "two_stage_value": reporter.optimum(self._unlimited),
            "message": message,
            "witness": self._witness,
            "kept": self._kept(decisions, worst) if smallest else None,
        }
        ending: Status = "infeasible" if self._impossible else status

        def write() -> Result:
            result = reporter.result(ending, "min-k", decisions, worst, details, **fields)
            if smallest is None or decisions is None or result.message != message:
                return result
            if self._sample.complete and self._misses(decisions, worst, smallest.target):
                return withdrawn(result, "The plan missed its target when it was rechecked.")
            # Policies that no scenario uses have been dropped, which may have closed the gap.
            return replace(result, status="optimal") if result.k == result.k_lower else result

        return write

    def _misses(self, decisions: Floats, worst: Worst | None, target: float) -> bool:
        return self._sample.misses(self._sample.assignment(decisions, worst)[1], target)


class _WithOutliers(_MinK):
    """A regret that all scenarios but the outliers must meet. v* has outliers of its own."""

    def _within(self, known: Floats) -> Aim:
        kind, resources = self._kind, self._engine.resources
        criterion = self._engine.criterion._replace(objective="regret")
        self._sample = sample = Scored(kind, criterion, self._allowance)
        self._portfolio = Largest(kind, sample, resources)
        finish(sample.optima.steps())
        sample.rebase()
        if sample.provisional:
            return Undecided(sample.optima.doubt)
        plan, target = Incumbent(sample), sample.offset + kind.tolerances.tie(sample.offset)
        search = until(self._portfolio.two_stage(plan, target), lambda: plan.cost <= target)
        verdict: Refuted | Undecided = finish(search)
        self._engine.sample.critical = sample.critical
        if plan.decisions is None or plan.cost > target + kind.tolerances.tie(target):
            return verdict
        return Target(max(target, plan.cost), plan.decisions, plan.worst)

    def run(self) -> None:
        self._changed(False)
        if target := self._aim(self._within):
            self._shrink(target, None, "exact")

    def _caps(self, smallest: Smallest) -> Floats | None:
        kept = self._kept(smallest.decisions, smallest.worst)
        return np.where(np.asarray(kept), self._sample.allowed(self._sample.offset), np.inf)
