"""The fewest policies that do as well as re-optimising in every scenario."""

from typing import Literal, Unpack

from kadapt.cover import engine
from kadapt.cover.context import Goal
from kadapt.methods.fewest import Fewest
from kadapt.methods.greedy import greedy
from kadapt.methods.nonlinear import fewest as nonlinear
from kadapt.methods.solve import checked_count
from kadapt.methods.study import Study
from kadapt.model.allowance import Allowance
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.model.result import Result
from kadapt.model.run import Options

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
    below = Allowance.parse(gap, "gap")
    each = None if regret is None else Allowance.parse(regret, "regret")
    details = {"method": method, "gap": gap, "regret": regret}
    if isinstance(problem, CandidateProblem):
        return nonlinear.min_k(problem, below, each, details, options)
    study = Study(problem, options)
    state = Fewest(study, details)

    def work() -> None:
        if method != "exact" and not study.sample.complete:
            raise InputError(
                f"The method {method!r} needs a finite list of scenarios; use the exact method "
                "on this uncertainty set."
            )
        if state.aim(below, each):
            if method == "exact":
                for _ in state.search():
                    pass
            else:
                greedy(state, milp=method == "greedy-milp")

    return state.outcome(study.conduct(work))()


def k_equivalent(
    problem: Problem | CandidateProblem, k: int, **options: Unpack[Options]
) -> bool | None:
    """Return whether opt(k) equals v* (Definition 19), stopping as soon as that is known.

    The answer is None if the time ran out first, if no finite plan was found to reach v*, or if the
    numbers allow no proof. It is True for a problem without any feasible plan, where both values
    are infinite.
    """
    k = checked_count(k, "k")
    if isinstance(problem, CandidateProblem):
        return nonlinear.k_equivalent(problem, k, options)
    study = Study(problem, options)
    state = Fewest(study, {})
    answers: list[bool] = []

    def work() -> None:
        if state.aim(Allowance(), None):
            context = study.context
            plans = engine.search(context, Goal(state.target, k), context.root, state.guide)
            answers.append(state.k <= k or any(plan is not None for plan in plans))
        elif state.impossible:
            answers.append(True)

    study.conduct(work)
    return answers[0] if answers and not study.run.doubts else None
