"""`solve`, `frontier` and `evaluate` for problems over candidates."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from kadapt.methods.nonlinear.plans import recall, result
from kadapt.methods.nonlinear.search import Search
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.result import Frontier, Result, Status
from kadapt.model.run import Options, Run, Stopped
from kadapt.model.tolerances import FINITE

ORACLE = (
    "Only the policies that the oracle returned were searched. For a proof, list the policies or "
    "give a group_oracle."
)
UNSERVED = "Every first stage leaves some scenario without a feasible policy. Add candidates."


def conduct(search: Search, work: Callable[[], object], k: int | None = None) -> Status:
    """Do the work from the user's start, and return the status that holds without a proof."""
    run = search.setting.run
    try:
        with run.clock.catching_interrupts():
            if run.start is not None:
                start = recall(search, run.start)
                if k is not None and len(start.policies) > k:
                    raise InputError(
                        f"The start has {len(start.policies)} policies, more than k = {k}. "
                        "Raise k, or start from a smaller plan."
                    )
                search.offer(start)
            work()
    except Stopped:
        return run.clock.reason
    return "feasible"


def watch(search: Search, phase: str, k: int | None) -> None:
    """Report the interval for k at each better plan, and otherwise ten times a second."""
    setting, last = search.setting, -np.inf

    def changed(improved: bool) -> None:
        nonlocal last
        if improved or setting.run.clock.seconds > last + 0.1:
            last, cost = setting.run.clock.seconds, search.cost(k)
            ends = [setting.outward(min(search.bound(k), cost)), setting.outward(cost)]
            lower, upper = ends[::-1] if setting.problem.maximize else ends
            now = outcome(search, k, "feasible") if improved and cost < np.inf else None
            setting.run.report(phase, "value", lower, upper, None if now is None else lambda: now)

    search.changed = changed


def two_stage_value(search: Search) -> float | None:
    """Return v*, if it is proven."""
    return search.setting.outward(search.cost(None)) if search.closed(None) else None


def outcome(search: Search, k: int | None, status: Status) -> Result:
    """Write the result for k as it stands; `status` holds if it is open."""
    best, cost, message = search.best(k), search.cost(k), None
    bound = min(search.bound(k), cost)
    if search.closed(k):
        status = "infeasible" if best is None else "optimal"
        bound = cost if search.setting.tolerances.stated <= FINITE else bound
    if status == "infeasible":
        few = f"No plan with k = {k} is feasible in every scenario. Allow more policies."
        message = UNSERVED if search.bound(None) == np.inf else few
    elif status != "optimal" and search.undecided:
        message = ORACLE
    elif best is None:
        message = "No plan that is feasible in every scenario was found in time."
    fields = {"bound": search.setting.outward(bound), "two_stage_value": two_stage_value(search)}
    return result(search, status, "solve", best, message=message, details={"max_k": k}, **fields)


def solve(problem: CandidateProblem, k: int | None, options: Options) -> Result:
    """Return the best plan with at most k policies."""
    search = Search(problem, Run(options))

    def work() -> None:
        watch(search, "solving the two-stage problem", k)
        search.two_stage(k)
        if k is not None:
            watch(search, f"searching plans with k = {k}", k)
            search.improve(k)

    return outcome(search, k, conduct(search, work, k))


def frontier(problem: CandidateProblem, max_k: int | None, options: Options) -> Frontier:
    """Return the best plan for each k, until v* is reached or k is `max_k`."""
    search = Search(problem, Run(options))

    def size() -> int:
        best = search.best(None)
        most = min(len(best.policies), max_k or np.inf) if best else 1
        reach = search.cost(None) + (search.setting.slack(search.cost(None)) / 2 if best else 0)
        return next((k for k in range(1, int(most)) if search.cost(k) <= reach), int(most))

    def work() -> None:
        watch(search, "finding the two-stage value", None)
        search.two_stage()
        k = 0
        while (k := k + 1) <= size():
            watch(search, f"searching plans with k = {k}", k)
            search.improve(k)

    status = conduct(search, work)
    points = [outcome(search, k, status) for k in range(1, size() + 1)]
    if search.closed(None) and all(p.status in ("optimal", "infeasible") for p in points):
        status = points[-1].status
    message = ORACLE if status == "feasible" else points[-1].message
    return Frontier(status, points, two_stage_value(search), points[-1].seconds, message)


def evaluate(
    problem: CandidateProblem, plan: Any, first_stage: Any = None, **options: Unpack[Options]
) -> Result:
    """Return the worst case of a given plan for a `NonlinearProblem` or `DiscoveryProblem`.

    Args:
        problem: The problem.
        plan: A `Plan`, a `Result`, or a list of policies.
        first_stage: With a list, its first stage; in information discovery, the observed names.
        **options: See `Options`.

    Returns:
        A result that is `feasible`, or `infeasible` if no policy is feasible in `worst_case`.
    """
    if not isinstance(problem, CandidateProblem):
        raise InputError(
            f"evaluate takes a NonlinearProblem or DiscoveryProblem, not a "
            f"{type(problem).__name__}. For a Problem, use verify(plan, problem)."
        )
    search, found = Search(problem, Run(options)), []
    status = conduct(search, lambda: found.append(recall(search, plan, first_stage)))
    if not found:
        return result(search, status, "solve", None, message="The evaluation did not finish.")
    if found[0].worst.cost == np.inf:
        message = "No policy of this plan is feasible in its worst case."
        return result(search, "infeasible", "solve", found[0], message=message)
    return result(search, status, "solve", found[0], message="This plan was only evaluated.")
