"""Theorem 2 and Example 3, applied to problems over candidates."""

from collections.abc import Iterable, Sized
from contextlib import suppress

from kadapt.backends.clock import Clock, Stopped
from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem, NonlinearProblem
from kadapt.model.text import count
from kadapt.oracles.candidates.nonlinear import FunctionStage
from kadapt.oracles.candidates.setting import Setting
from kadapt.runtime.run import Run
from kadapt.runtime.work import Meter
from kadapt.theory.answer import POLICIES, SCENARIOS, Bound
from kadapt.theory.formulas import objective_bound
from kadapt.theory.geometry import Geometry

NOT_CONVEX = "The uncertainty set is finite or has integer parameters, so it is not convex."


def candidate_bounds(problem: CandidateProblem, run: Run, cutoff: Clock) -> list[Bound]:
    """Return the verdict of each result that needs no linear structure."""
    p = len(problem.uncertainty.names)
    shape = problem.uncertainty
    dimension = Geometry(shape, run, cutoff).dimension if shape.convex else None
    if isinstance(problem, DiscoveryProblem):
        most = max(map(len, problem.first_stages))
        why = f"The cost is concave in what is observed: at most {count(most, 'parameter')}."
        bounds = [Bound("Example 3", NOT_CONVEX)]
        if dimension is not None:
            k = objective_bound(min(most, dimension))
            bounds = [Bound("Example 3", why, k, None if k == p + 1 else p + 1)]
        return [*bounds, _all_policies([problem.policies])]
    assert isinstance(problem, NonlinearProblem)
    bounds = [Bound("Theorem 2", NOT_CONVEX)]
    if dimension is not None:
        bounds = [_theorem_2(run, problem, dimension)]
    with suppress(Stopped):
        if dimension is None and (setting := Setting(problem, run, Meter())).finite:
            t = len(setting.known)
            bounds.append(Bound(SCENARIOS, f"Each of the {t:,} can have its own.", t))
    return [*bounds, _all_policies(map(problem.policies_at, problem.first_stages))]


def _theorem_2(run: Run, problem: NonlinearProblem, dimension: int) -> Bound:
    checked = problem.expression is not None
    try:
        setting = Setting(problem, run, Meter())
        for x in problem.first_stages:
            stage = FunctionStage(setting, problem, x)
            checked &= stage.complete
            for policy in range(len(stage.candidates)):
                stage.cost_at(policy, setting.center)
    except InputError as error:
        return Bound("Theorem 2", str(error))
    except Stopped:
        return Bound("Theorem 2", "The time limit was reached before every cost was checked.")
    shape = "a profit is convex" if problem.maximize else "a cost is concave"
    basis = "CVXPY confirms that" if checked else "You promise, unchecked, that"
    why = f"{basis} {shape} in ξ for every policy, and the set is convex of dimension {dimension}."
    k, printed = objective_bound(dimension), len(problem.uncertainty.names) + 1
    return Bound("Theorem 2", why, k, None if k == printed else printed)


def _all_policies(lists: Iterable[Sized | None]) -> Bound:
    most = 1
    for policies in lists:
        if policies is None:
            return Bound(POLICIES, "The policies are not listed.")
        most = max(most, len(policies))
    return Bound(POLICIES, f"No first stage has more than {most:,}.", most)
