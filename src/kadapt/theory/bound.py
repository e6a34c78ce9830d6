"""How many policies are enough, without solving."""

from contextlib import suppress
from dataclasses import replace
from typing import Unpack

from kadapt.backends.clock import Clock, Stopped
from kadapt.backends.environments import closing_solvers
from kadapt.model.fitting import fitted
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.runtime.run import Options, Run
from kadapt.theory import objective
from kadapt.theory.answer import POLICIES, SCENARIOS, Bound, Bounds, Guarantee, readable
from kadapt.theory.constraints import NAMES, RegionBounds
from kadapt.theory.guarantee import checked_loss, guarantee
from kadapt.theory.nonlinear import candidate_bounds
from kadapt.theory.structure import Structure

#: The enumeration of regions ends at the time limit. All else gets so many seconds more, since the
#: formulas are quick and give most of the answer.
_GRACE = 1.0
_UNTRIED = "The time limit was reached before this was worked out."


@closing_solvers()
def bound(
    problem: Problem | CandidateProblem, loss: float | str | None = None, **options: Unpack[Options]
) -> Bounds:
    """Apply every result of the theory whose assumptions the problem meets.

    With the returned `k` policies, opt(k) equals the two-stage optimum. Whether the problem is
    feasible is not checked. What a time limit leaves untried is said, and `k` is then valid still.

    Making a variable adaptive leaves that optimum as it is, and no plan gets worse. So each bound
    for policies that fix it holds too, and the count of policies falls to that of the planned part.

    Args:
        problem: The problem.
        loss: Also say how many policies come within this many units of the optimum.
        **options: See `Options`. The theory is about the worst case of all scenarios, so another
            `objective` and `outliers` are refused.
    """
    run = Run(options)
    run.criterion.refuse("bound", "margin", "holdout")
    problem = fitted(problem, run.criterion)
    accepted = None if loss is None else checked_loss(loss)
    run.report("reading the structure")
    cutoff = Clock(run.clock.left + _GRACE)
    try:
        if isinstance(problem, CandidateProblem):
            answer = _for_candidates(problem, accepted, run, cutoff)
        else:
            answer = _for_structure(Structure(problem, run, cutoff=cutoff), accepted, cutoff)
    except Stopped:
        reason = (
            "The time limit was reached before the uncertainty set was measured. Allow more time."
        )
        unmet = None if accepted is None else Guarantee(accepted, False, _UNTRIED)
        return Bounds(None, reason, [], unmet, seconds=run.clock.seconds, cut_short=True)
    untried = [b.name for b in answer.bounds if not b.applies and _is_untried(b.why)]
    if answer.guarantee and _is_untried(answer.guarantee.why):
        untried.append("the guarantee for the loss")
    if untried:
        reason = f"{answer.reason} The time limit left untried: {', '.join(untried)}."
        answer = replace(answer, reason=reason, cut_short=True)
    advice = _advice(problem, answer.bounds, answer.k)
    return replace(answer, seconds=run.clock.seconds, advice=advice)


def _is_untried(why: str) -> bool:
    """Whether a result's reason for not applying is the time limit."""
    return "time limit was reached" in why.lower()


def _for_candidates(
    problem: CandidateProblem, loss: float | None, run: Run, cutoff: Clock
) -> Bounds:
    bounds = candidate_bounds(problem, run, cutoff)
    k, reason = best_of(bounds)
    why = f"Δ is not computed for a {type(problem).__name__}; use min_k with a gap."
    return Bounds(k, reason, bounds, None if loss is None else Guarantee(loss, False, why, k))


def _for_structure(structure: Structure, loss: float | None, cutoff: Clock) -> Bounds:
    counted = None
    with suppress(Stopped):
        cutoff.check()
        counted = RegionBounds(structure)
    bounds = all_bounds(structure, counted)
    k, reason = best_of(bounds)
    promise = None if loss is None else Guarantee(loss, False, _UNTRIED, k)
    if loss is not None and counted is not None:
        with suppress(Stopped):
            cutoff.check()
            promise = guarantee(structure, loss, k, counted.regions)
    return Bounds(k, reason, bounds, promise, structure.summary())


def _advice(problem: Problem | CandidateProblem, bounds: list[Bound], k: int | None) -> str | None:
    counts = {b.name: b.value for b in bounds}
    if not isinstance(problem.uncertainty, Scenarios) or k in (None, 1):
        return None
    # Corollary 9 is the only other result for a table, and it gives 1.
    counted = "scenarios" if counts.get(SCENARIOS) == k else "policies"
    way = "'min-k --method greedy' finds a small plan quickly"
    if not isinstance(problem, Problem):
        way = "min_k finds the fewest"
    return (
        f"On this table, theory gives nothing better than the count of {counted}. Far fewer are "
        f"often enough: {way}."
    )


def all_bounds(structure: Structure, counted: RegionBounds | None) -> list[Bound]:
    """Return every result's verdict. Among equal values, the first gives the reason."""
    by_regions = counted.bounds if counted else [Bound(name, _UNTRIED) for name in NAMES]
    bounds = [
        objective.theorem_2(structure),
        objective.linear_objective(structure),
        objective.corollary_9(structure),
        objective.all_scenarios(structure),
        objective.all_policies(structure),
        *(_with_frozen_note(b) if structure.adapts else b for b in by_regions),
    ]
    return [replace(b, paper_value=None) if b.paper_value == b.value else b for b in bounds]


def _with_frozen_note(bound: Bound) -> Bound:
    note = " This counts policies that fix the adaptive variables too; adapting needs no more."
    return replace(bound, why=bound.why + note) if bound.applies else bound


def best_of(bounds: list[Bound]) -> tuple[int | None, str]:
    """Return the least valid bound, and a sentence on where it comes from."""
    k = min((b.value for b in bounds if b.value is not None), default=None)
    if k is None:
        causes = (b.why for b in bounds if b.name in ("Theorem 13", POLICIES))
        return None, " ".join(["No result gives a number of policies that is enough.", *causes])
    best = next(b for b in bounds if b.value == k)
    enough = "1 policy is" if k == 1 else f"{readable(k)} policies are"
    return k, f"{enough} enough ({best.name}). {best.why}"
