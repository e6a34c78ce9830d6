"""How many policies are enough, without solving."""

from dataclasses import replace
from typing import Unpack

from kadapt.methods.fitting import fitted
from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.runtime.run import Options, Run
from kadapt.theory import objective
from kadapt.theory.answer import POLICIES, SCENARIOS, Bound, Bounds, Guarantee, readable
from kadapt.theory.constraints import RegionBounds
from kadapt.theory.guarantee import checked_loss, guarantee
from kadapt.theory.nonlinear import candidate_bounds
from kadapt.theory.structure import Structure


def bound(
    problem: Problem | CandidateProblem, loss: float | str | None = None, **options: Unpack[Options]
) -> Bounds:
    """Apply every result of the theory whose assumptions the problem meets.

    With the returned `k` policies, opt(k) equals the two-stage optimum. Whether the problem is
    feasible is not checked. A time limit only ends the listing of regions early.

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
    if isinstance(problem, CandidateProblem):
        bounds = candidate_bounds(problem, run)
        k, reason = best_of(bounds)
        why = f"Δ is not computed for a {type(problem).__name__}; use min_k with a gap."
        unmet = None if accepted is None else Guarantee(accepted, False, why, k)
        advice = _advice(problem, bounds, k)
        return Bounds(k, reason, bounds, unmet, seconds=run.clock.seconds, advice=advice)
    structure = Structure(problem, run)
    counted = RegionBounds(structure)
    bounds = all_bounds(structure, counted)
    k, reason = best_of(bounds)
    promise = None if accepted is None else guarantee(structure, accepted, k, counted.regions)
    advice = _advice(problem, bounds, k)
    return Bounds(k, reason, bounds, promise, structure.summary(), run.clock.seconds, advice)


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


def all_bounds(structure: Structure, counted: RegionBounds) -> list[Bound]:
    """Return every result's verdict. Among equal values, the first gives the reason."""
    bounds = [
        objective.theorem_2(structure),
        objective.linear_objective(structure),
        objective.corollary_9(structure),
        objective.all_scenarios(structure),
        objective.all_policies(structure),
        *(_with_frozen_note(b) if structure.adapts else b for b in counted.bounds),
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
