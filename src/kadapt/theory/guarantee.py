"""Corollary 6, and its version for uncertain rows, applied to a problem."""

import math
from fractions import Fraction
from typing import Any

from kadapt.model.errors import InputError
from kadapt.theory.answer import Guarantee, readable
from kadapt.theory.formulas import exact, policies_for_loss
from kadapt.theory.objective import not_convex
from kadapt.theory.spread import spread_of
from kadapt.theory.structure import Structure


def checked_loss(loss: Any) -> float:
    """Return the accepted loss as a number of the objective's units."""
    if isinstance(loss, str) and loss.strip().endswith("%"):
        raise InputError(
            f"The loss is {loss!r}, but a share of the optimum is unknown without solving. "
            "Give it in the objective's units, or use min-k with a gap."
        )
    return float(min(exact(loss, "The loss"), Fraction(10**300)))


def guarantee(s: Structure, loss: float, enough: int | None, regions: int | None) -> Guarantee:
    """Return the policies that lose at most `loss`, given that `enough` lose nothing."""
    why = not_convex(s)
    if not why and len(s.rows) and regions is None:
        why = "Rows are uncertain, and no result limits the number of regions."
    if why:
        return Guarantee(loss, False, why, enough)
    assert enough is not None
    delta, lipschitz, diameter = spread = spread_of(s)
    known = [number if math.isfinite(number) else None for number in spread]
    if math.isinf(delta):
        j = next(j for j in s.second if math.isinf(s.span[j]))
        why = f"Δ has no known limit, as variables such as {s.model.variables[j]!r} are unbounded."
        return Guarantee(loss, False, why, enough, None, *known)

    full = s.rank + 1 if len(s.rows) else min(enough, s.rank + 1)
    kept = policies_for_loss(loss, full - 1, delta)
    lead = f"Two policies differ in cost by at most Δ = {delta:.6g}, so keeping {kept} of {full}"
    tail = f"loses at most {delta * (full - kept) / full:.6g}"
    if len(s.rows):
        assert regions is not None
        why = f"{lead} in each of R ≤ {readable(regions)} regions {tail}."
        if enough < kept * regions:
            why += f" That is no fewer than the {readable(enough)} that lose nothing."
        return Guarantee(loss, True, why, min(enough, kept * regions), None, *known)
    printed = None
    if math.isfinite(product := lipschitz * diameter):
        printed = policies_for_loss(loss, s.p, product, paper=True)
    why = f"{lead} {tail} (Corollary 6)."
    return Guarantee(loss, True, why, kept, None if printed == kept else printed, *known)
