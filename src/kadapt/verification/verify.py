"""Recheck a plan by arithmetic that shares no code with the search."""

from dataclasses import replace
from typing import Unpack

from kadapt.backends.clock import Stopped
from kadapt.backends.watchdog import watched
from kadapt.model.errors import InputError, SolverError
from kadapt.model.nonlinear import NonlinearProblem
from kadapt.model.problem import Problem
from kadapt.results.claims import adopting
from kadapt.results.plan import Plan
from kadapt.results.result import Frontier, Result
from kadapt.runtime.run import Options, Run
from kadapt.verification.check import Check
from kadapt.verification.findings import SCOPE, SOUND, Verification
from kadapt.verification.objectives import formula_for

__all__ = ["Verification", "verify"]


def verify(
    plan: Result | Frontier | Plan,
    problem: Problem | NonlinearProblem | None = None,
    *,
    optimality: bool = False,
    **options: Unpack[Options],
) -> Verification:
    """Check that a plan is feasible for every ξ, and each claim about it that can be checked.

    Those are its value, worst case, mean, outliers, holdout and assignment, that it meets its
    target, and that its status and bounds agree with these. A plan for another model raises
    `InputError`, and so does an objective that `verify` has no arithmetic for.

    Args:
        plan: A result, a frontier with all its points, or a bare plan.
        problem: By default, the problem that the plan was made for. A `NonlinearProblem` must be
            on a table.
        optimality: Also prove again, from the witness of `min_k`, that no smaller plan meets the
            target; twice if a second solver is installed. Without a proof the check does not pass.
        **options: `time_limit`, `solver` and `tolerance` apply. A result records its `objective`,
            `outliers`, `margin` and `holdout`, and refuses others; a bare plan takes those given.
    """
    run = Run(options)
    run.report("checking the plan")
    given = Result("feasible", "solve", plan) if isinstance(plan, Plan) else plan
    results = given.points if isinstance(given, Frontier) else [given]
    last = next((r for r in reversed(results) if isinstance(r, Result) and r.policies), None)
    if last is None or last.plan is None:
        raise InputError("There is no plan to verify; give a Plan, or a Result that has one.")
    known = problem or last.plan.problem or getattr(last.plan, "source", None)
    if known is None:
        raise InputError("This plan does not know its problem; call verify(plan, problem).")
    if last is given:
        given = last = adopting(last, run.criterion)
    last.criterion.refuse_different(options)
    formula_for(last.judged_by)  # This refuses an objective that has none, before any work.
    found = Verification("failed", None, last.value, notes=[SCOPE], objective=last.objective)

    def work() -> Verification:
        nonlocal found
        run.clock.check()
        check = Check(known, last, run)
        found = check.frontier(given) if isinstance(given, Frontier) else check.result(given)
        if not (optimality and found.ok):
            return found
        found = replace(found, notes=[SOUND, *found.notes])
        return check.proven(last, found)

    try:
        with run.clock.catching_interrupts():
            # The user's functions are called on the caller's thread only.
            return watched(work, run.clock) if isinstance(known, Problem) else work()
    except (Stopped, SolverError) as error:
        # A solve that the clock cuts short can look like one that rounding has defeated.
        if isinstance(error, SolverError) and not run.clock.expired:
            raise
        return replace(found, status=run.clock.reason)
