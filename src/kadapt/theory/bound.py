"""How many policies are enough, without solving."""

from dataclasses import replace
from typing import Unpack

from kadapt.model.nonlinear import CandidateProblem
from kadapt.model.problem import Problem
from kadapt.runtime.run import Options, Run
from kadapt.theory import objective
from kadapt.theory.answer import Bound, Bounds, Guarantee, readable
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

    Args:
        problem: The problem.
        loss: Also say how many policies come within this many units of the optimum.
        **options: The options that every method takes.
    """
    run = Run(options)
    accepted = None if loss is None else checked_loss(loss)
    run.report("reading the structure")
    if isinstance(problem, CandidateProblem):
        bounds = candidate_bounds(problem, run)
        k, reason = best_of(bounds)
        why = f"Δ is not computed for a {type(problem).__name__}; use min_k with a gap."
        unmet = None if accepted is None else Guarantee(accepted, False, why, k)
        return Bounds(k, reason, bounds, unmet, seconds=run.clock.seconds)
    structure = Structure(problem, run)
    counted = RegionBounds(structure)
    bounds = all_bounds(structure, counted)
    k, reason = best_of(bounds)
    promise = None if accepted is None else guarantee(structure, accepted, k, counted.regions)
    return Bounds(k, reason, bounds, promise, structure.summary(), run.clock.seconds)


def all_bounds(structure: Structure, counted: RegionBounds) -> list[Bound]:
    """Return every result's verdict. Among equal values, the first gives the reason."""
    bounds = [
        objective.theorem_2(structure),
        objective.linear_objective(structure),
        objective.corollary_9(structure),
        objective.all_scenarios(structure),
        objective.all_policies(structure),
        *counted.bounds,
    ]
    return [replace(b, paper_value=None) if b.paper_value == b.value else b for b in bounds]


def best_of(bounds: list[Bound]) -> tuple[int | None, str]:
    """Return the least valid bound, and a sentence on where it comes from."""
    k = min((b.value for b in bounds if b.value is not None), default=None)
    if k is None:
        causes = (b.why for b in bounds if b.name in ("Theorem 13", "Number of policies"))
        return None, " ".join(["No result gives a number of policies that is enough.", *causes])
    best = next(b for b in bounds if b.value == k)
    enough = "1 policy is" if k == 1 else f"{readable(k)} policies are"
    return k, f"{enough} enough ({best.name}). {best.why}"
