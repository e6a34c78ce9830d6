"""The fewest policies that do as well as re-optimising in every scenario."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.conduct import Engine, Method, checked_count, conduct
from kadapt.methods.finishing import Finishing
from kadapt.methods.reporter import NO_PLAN
from kadapt.methods.target import Aiming, Target
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.objectives import WORST_CASE
from kadapt.model.problem import Problem
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.results.claims import withdrawn
from kadapt.results.outcome import Status, Witness
from kadapt.results.result import Result
from kadapt.runtime.run import Options
from kadapt.runtime.work import finish
from kadapt.search.core.events import Bound, Search, until
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Fewest, Goal, Node
from kadapt.search.core.records import Record, Smallest
from kadapt.search.core.state import SharedState
from kadapt.search.greedy import greedy

_EARLY = (
    "The run stopped before its target was known. The plan is feasible, but may not meet the "
    "target."
)
METHODS = ("exact", "greedy", "greedy-milp")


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
    if regret is not None and criterion.judged_by is not WORST_CASE:
        raise InputError(
            f"A regret sets a target for each scenario, so the objective {criterion.objective} has "
            "no part in it. Give a gap instead, or leave the objective out."
        )
    if method != "exact" and (criterion.judged_by is not WORST_CASE or criterion.outliers):
        raise InputError(
            f"The method {method!r} covers every scenario at one target, so it takes no other "
            "objective and no outliers. Use the exact method."
        )
    details = {"method": method, "gap": gap, "regret": regret}
    allowance = Allowance.parse(gap, "gap") if regret is None else Allowance.parse(regret, "regret")
    return conduct(
        problem,
        options,
        lambda engine: _MinK(engine, allowance, details),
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


def _suffice(state: SharedState, k: int, target: float, near: Record) -> bool | None:
    """Say whether k policies meet a target; None if that is undecided."""
    node = Node(state, Goal(target, k), guide=lambda: near.decisions)
    with closing(run(node)) as search:
        if any(isinstance(event, Found) for event in search):
            return True
    return False if node.verdict() else None


class _Equivalent(Method[bool | None]):
    def __init__(self, engine: Engine, k: int) -> None:
        self._state = engine.state
        self._aiming = Aiming(engine)
        self._k = engine.state.scenarios.useful(k)
        self._answer: bool | None = None

    def run(self) -> None:
        state = self._state
        target = self._aiming.within_gap(Allowance())
        if target and len(target.decisions) <= self._k:
            self._answer = True
        elif target:
            self._answer = _suffice(state, self._k, target.loss, state.unlimited)

    def finish(self) -> None:
        """There is no plan to improve."""

    def outcome(self, status: Status) -> Callable[[], bool | None]:
        return lambda: self._aiming.impossible or self._answer


class _MinK(Method[Result]):
    """Finds the target and a first plan that meets it, and then shrinks that plan."""

    def __init__(self, engine: Engine, allowance: Allowance, details: dict[str, Any]) -> None:
        self._engine = engine
        self._allowance = allowance
        self._details = dict(details)
        self._method = details["method"]
        self._by_regret = details["regret"] is not None
        self._refuse_unsupported()
        self._unlimited = engine.state.unlimited
        self._unlimited.changed = self._changed
        self._aiming = Aiming(engine, self._changed)
        self._phase = "searching for fewer policies" if self._method == "exact" else "greedy steps"
        self._witness: Witness | None = None
        self._message: str | None = None
        #: Whether the bound on k may hold only for a stricter target than the user's.
        self._provisional = False

    def _refuse_unsupported(self) -> None:
        oracle = self._engine.state.oracle
        if self._method != "exact" and not (oracle.complete and oracle.enumerator):
            is_linear = oracle.enumerator is not None or oracle.adaptive is not None
            needs = "a finite list of scenarios" if is_linear else "a linear Problem"
            raise InputError(
                f"The method {self._method!r} needs {needs}; use the exact method here."
            )
        if self._by_regret and not oracle.complete:
            raise InputError(
                "Regret is not supported on this uncertainty set: it needs a finite list of "
                "scenarios, each with its own optimum. Use a gap instead, or give a table."
            )

    @property
    def _smallest(self) -> Smallest | None:
        return self._aiming.state.smallest

    @property
    def _lower(self) -> int:
        """The lower bound on k that holds for the user's target."""
        return 1 if self._smallest is None or self._provisional else self._smallest.lower

    def _changed(self, improved: bool, phase: str | None = None) -> None:
        reporter, smallest = self._engine.reporter, self._smallest
        result = self.outcome("feasible") if improved else None
        if smallest is None:
            reporter.progress("finding the two-stage value", self._unlimited, result)
        else:
            k = None if smallest.decisions is None else smallest.k
            reporter.report(phase or self._phase, "k", self._lower, k, result)

    def run(self) -> None:
        aiming = self._aiming
        self._changed(False)
        if self._by_regret:
            target = aiming.within_regret(self._allowance, exactly=self._method == "greedy-milp")
        else:
            target = aiming.within_gap(self._allowance)
        two_stage = aiming.rest_of_two_stage()
        try:
            if target:
                self._begin_with(target)
                self._shrink(target, two_stage)
            if two_stage:
                finish(two_stage)
        finally:
            if two_stage:
                two_stage.close()

    def _begin_with(self, target: Target) -> None:
        """Make the target's plan the smallest, or the user's start if that does better."""
        state, start = self._aiming.state, self._engine.start
        if target.stated is not None:
            self._details["target"] = state.scenarios.outward(target.stated)
        self._message = target.message
        self._provisional = target.loose is not None
        smallest = state.smallest or Smallest(state.scenarios, target.loss)
        smallest.offer(target.decisions, target.worst)
        if start is not None and not state.scenarios.missed(start, target.loss):
            smallest.offer(start)
        state.smallest = smallest
        smallest.changed = self._changed
        self._changed(True)

    def _shrink(self, target: Target, two_stage: Search | None) -> None:
        state, smallest = self._aiming.state, self._smallest
        assert smallest is not None
        if self._method != "exact":
            by_milp = self._method == "greedy-milp"
            self._details |= greedy(state, by_milp, partial(self._changed, False))
            return
        verdict: Bound | Undecided | None = None
        scenarios = state.scenarios
        if not scenarios.shifts_are_final:
            # Enumeration needs final shifts, so the searches start again once they are.
            verdict = finish(
                until(run(Fewest(state, two_stage)), lambda: scenarios.shifts_are_final)
            )
        verdict = verdict or finish(run(Fewest(state, two_stage)))
        if isinstance(verdict, Undecided) and smallest.lower < smallest.k:
            self._message = verdict.reason
        elif target.loose is not None:
            self._provisional = _suffice(state, smallest.k - 1, target.loose, smallest) is not False

    def _kept(self, decisions: Floats | None, worst: Worst | None) -> Bools | None:
        """Return the scenarios that are no outliers, if there may be any."""
        if decisions is None or not self._engine.criterion.outliers:
            return None
        return self._aiming.state.scenarios.kept_by(decisions, worst)

    def _caps(self, smallest: Smallest) -> Floats | None:
        """Return the most that each scenario may cost under a regret; infinite for an outlier."""
        scenarios = smallest.scenarios
        if not self._by_regret:
            return None
        kept = self._kept(smallest.decisions, smallest.worst)
        if kept is None:
            return scenarios.strict_shift
        return np.where(kept, scenarios.allowed(scenarios.offset), np.inf)

    def finish(self) -> None:
        smallest = self._smallest
        if smallest is None or smallest.decisions is None or self._aiming.impossible:
            return
        finishing = Finishing(self._engine)
        if self._method == "exact":  # The paper's algorithm keeps its own policies.
            self._phase = "lowering the mean"
            finishing.lower_mean(smallest, smallest.k, self._caps(smallest))
            if not self._provisional:
                self._witness = finishing.witness(self._aiming.state)
        self._unlimited.changed = lambda improved: None
        finishing.compare(smallest, lambda: self._kept(smallest.decisions, smallest.worst))

    def outcome(self, status: Status) -> Callable[[], Result]:
        reporter, aiming = self._engine.reporter, self._aiming
        scenarios = aiming.state.scenarios
        details = dict(self._details)
        message = aiming.message or self._message
        lower = self._lower
        smallest = self._smallest
        if aiming.impossible or smallest is None or smallest.decisions is None:
            smallest = None
        decisions, worst = self._plan(smallest)
        if smallest is None and not aiming.impossible:
            message = message or (NO_PLAN if decisions is None else _EARLY)
            if lower > 1:  # The plan may miss the target, and so be smaller than the bound.
                assert decisions is not None
                lower = min(lower, len(np.unique(scenarios.assignment(decisions, worst)[0])))
        fields: dict[str, Any] = {
            "bound": reporter.bound(self._unlimited),
            "k_lower": None if aiming.impossible else lower,
            "two_stage_value": reporter.optimum(self._unlimited),
            "message": message,
            "witness": self._witness,
            "kept": self._kept(decisions, worst) if smallest else None,
        }
        ending: Status = "infeasible" if aiming.impossible else status

        def write() -> Result:
            result = reporter.result(ending, "min-k", decisions, worst, details, **fields)
            if smallest is None or decisions is None or result.message != message:
                return result
            if scenarios.complete:
                costs = scenarios.assignment(decisions, worst)[1]
                if scenarios.misses(costs, smallest.target):
                    return withdrawn(result, "The plan missed its target when it was rechecked.")
            # Policies that no scenario uses have been dropped, which may have closed the gap.
            return replace(result, status="optimal") if result.k == result.k_lower else result

        return write

    def _plan(self, smallest: Smallest | None) -> tuple[Floats | None, Worst | None]:
        """Return the plan to report: one that meets the target, or else the best so far."""
        if smallest is not None:
            return smallest.decisions, smallest.worst
        if self._aiming.impossible:
            return None, None
        return self._aiming.draft or (self._unlimited.decisions, self._unlimited.worst)
