"""The construction behind Theorem 5: cut a plan to fewer policies within a known loss."""

from dataclasses import dataclass
from typing import Unpack

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.model.errors import InputError
from kadapt.model.form import Form
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem, refuse_adaptive
from kadapt.oracles.candidates.plans import CandidatePlan
from kadapt.oracles.registry import oracle_for
from kadapt.results.plan import Plan, decisions_of, plan_of, problem_for
from kadapt.results.result import Result
from kadapt.runtime.run import Options, Run
from kadapt.runtime.work import Resources
from kadapt.search.trimming import without_spares
from kadapt.theory.formulas import loss_bound, whole
from kadapt.theory.geometry import TooLarge
from kadapt.theory.nonlinear import NOT_CONVEX
from kadapt.theory.objective import not_convex
from kadapt.theory.partition import Partition
from kadapt.theory.spread import widest_gap
from kadapt.theory.structure import Structure


@dataclass(frozen=True)
class Reduction:
    """A plan with fewer policies, and what that cost. Numbers are in the model's own units.

    Attributes:
        plan: The same first stage with some of the policies.
        value: Its worst case, recomputed from those policies.
        original_value: The worst case of the plan that was given.
        guarantee: The most that Theorem 5 allows the two to differ. Infinite where a nonlinear
            plan loses something, since Δ is unknown there.
    """

    plan: Plan
    value: float
    original_value: float
    guarantee: float


def reduce_plan(
    plan: Plan | Result,
    s: int,
    problem: Problem | CandidateProblem | None = None,
    *,
    per_region: bool = False,
    **options: Unpack[Options],
) -> Reduction:
    """Keep the `s` policies that weigh most in the plan's optimal mixture, on a convex set.

    That mixture has k′ ≤ r + 1 parts, and the loss is at most Δ (k′ − s) / k′: nothing for s > r.

    Args:
        plan: A plan, or a result that holds one.
        s: The most policies to keep.
        problem: The problem, if the plan was loaded from a file.
        per_region: Keep `s` in each recourse-stable region of the plan's policies. With uncertain
            rows the guarantee holds only in this form.
        **options: The options that every method takes.
    """
    run, s = Run(options), whole(s, "s", 1)
    run.criterion.refuse("reduce_plan")
    given = plan.plan if isinstance(plan, Result) else plan
    if not isinstance(given, Plan) or not given.policies:
        raise InputError("There is no plan to reduce; give a Plan, or a Result that has policies.")
    own = given.source if isinstance(given, CandidatePlan) else given.problem
    if (problem := problem or own) is None:
        raise InputError("This plan does not know its problem; pass problem=... too.")
    if isinstance(problem, CandidateProblem):
        return _reduce_candidates(problem, run, given, s)
    refuse_adaptive(problem_for(given, problem), "reduce_plan")
    structure = Structure(problem, run)
    if why := not_convex(structure):
        raise InputError(f"{why} Theorem 5 needs a convex set; use solve(problem, k={s}) instead.")
    form, decisions = Form(problem, run.tolerance), decisions_of(given, problem)
    for number, decision in enumerate(decisions, 1):
        if not form.admissible(decision):
            raise InputError(f"Policy {number} breaks a bound or a row; verify(plan) says which.")
    geometry = structure.geometry
    try:
        with geometry.limited():
            before = Partition(form, geometry, decisions, tolerant=True)
            supports = [before.support(region) for region in range(len(before))]
            _check(before, s, per_region)
            kept = np.unique(np.concatenate([support.policies[:s] for support in supports]))
            after = Partition(form, geometry, decisions[kept], tolerant=True)
            value = max(after.support(region).value for region in range(len(after)))
    except TooLarge as error:
        raise InputError(
            f"The plan was not reduced: {error}. Use solve with a smaller k."
        ) from None
    used = {tuple(sorted(policies)) for _, policies in supports if len(policies) > s}
    losses = [loss_bound(s, len(at), widest_gap(geometry, before.costs[[*at]])) for at in used]
    original = max(support.value for support in supports)
    return Reduction(
        plan_of(problem, decisions[kept]),
        value * form.unit + 0.0,
        original * form.unit + 0.0,
        max(losses, default=0.0) * abs(form.unit),
    )


def _reduce_candidates(problem: CandidateProblem, run: Run, plan: Plan, s: int) -> Reduction:
    if not problem.uncertainty.convex:
        raise InputError(f"{NOT_CONVEX} Theorem 5 needs that; use solve(problem, k={s}) instead.")
    try:
        oracle = oracle_for(problem)(problem, run, Resources.of(run))
        assert oracle.separator is not None
        decisions = np.unique(oracle.decisions(plan), axis=0)
        before = oracle.separator.worst(decisions)
        decisions, after = without_spares(oracle, decisions, before)
        if lossy := len(decisions) > s:
            assert after.weights is not None
            decisions = decisions[np.sort(np.argsort(-after.weights, kind="stable")[:s])]
            after = oracle.separator.worst(decisions)
    except Stopped:
        raise InputError("The plan was not reduced: the time ran out. Allow more.") from None
    value, original = (worst.cost * oracle.unit + 0.0 for worst in (after, before))
    return Reduction(oracle.plan(decisions), value, original, np.inf if lossy else 0.0)


def _check(partition: Partition, s: int, per_region: bool) -> None:
    if (partition.masks == 0).any():
        raise InputError("The plan has no feasible policy on part of the set; see verify(plan).")
    if len(partition) > 1 and not per_region:
        raise InputError(
            f"The plan's policies are feasible on different parts of the set, so Theorem 5 does "
            f"not hold. Pass per_region=True to keep {s} in each of its {len(partition):,} "
            f"regions, or use solve(problem, k={s})."
        )
