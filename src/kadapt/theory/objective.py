"""The results that count no regions: Theorem 2, Corollary 9, and the plain caps."""

import numpy as np

from kadapt.model.sets import Scenarios
from kadapt.theory.answer import POLICIES, SCENARIOS, Bound, readable
from kadapt.theory.formulas import objective_bound
from kadapt.theory.structure import Structure, select


def not_convex(s: Structure) -> str | None:
    """Say why the results for convex sets fail, if they do."""
    if s.geometry.convex:
        return None
    if isinstance(s.geometry.set, Scenarios):
        return "The uncertainty set is a list of scenarios, which is not convex."
    return "The uncertainty set has integer parameters, so it is not convex."


def _not_objective(s: Structure) -> str | None:
    if not_convex(s) or len(s.rows) == 0:
        return not_convex(s)
    return f"Row {s.model.rows[s.rows[0]]!r} is uncertain, and only the objective may be."


def theorem_2(s: Structure) -> Bound:
    """r + 1. Helly's theorem needs neither integer nor bounded policies.

    The least cost over adaptive variables is concave in ξ. Their own costs count towards r.
    """
    if why := _not_objective(s):
        return Bound("Theorem 2", why)
    why = (
        f"No second-stage row is uncertain, the set is convex with dimension "
        f"{s.geometry.dimension}, and the policies' costs differ in at most r = {s.rank} "
        "of its directions, so r + 1 are enough."
    )
    return Bound("Theorem 2", why, objective_bound(s.rank), s.p + 1)


def linear_objective(s: Structure) -> Bound:
    """min(n_y, n_ξ) + 1, which the paper quotes from Hanasusanto, Kuhn and Wiesemann.

    The cost is not linear in the planned variables alone, so n_y counts the adaptive ones too.
    """
    if why := _not_objective(s):
        return Bound("Linear objective", why)
    why = f"The objective is linear, with n_y = {len(s.second)} and n_ξ = {s.p}: min(n_y, n_ξ) + 1."
    return Bound("Linear objective", why, objective_bound(s.p, len(s.second)))


def corollary_9(s: Structure) -> Bound:
    """One policy, if one point is the worst for all rows and the objective. Any set will do."""
    if why := _no_common_worst_case(s):
        return Bound("Corollary 9", why)
    why = (
        "The recourse is fixed, the uncertain part of the cost is the same for all policies, and "
        "the rows' parameters vary independently, so one point is the worst for every policy."
    )
    return Bound("Corollary 9", why, 1)


def _no_common_worst_case(s: Structure) -> str | None:
    rows, names = (*s.model.rows, s.model.objective), s.geometry.set.names
    if s.rank:
        return "The costs of second-stage variables are uncertain."
    if why := s.random_recourse:
        return why
    low, high = s.model.row_lower[s.rows], s.model.row_upper[s.rows]
    for i in s.rows[np.isfinite(low) & np.isfinite(high)][:1]:
        return f"Row {rows[i]!r} is uncertain and has two sides, which share their parameters."
    terms = select(s.terms, np.isin(s.terms.row, [*s.rows, s.m]))
    parameter, row = np.divmod(np.unique(terms.parameter * (s.m + 1) + terms.row), s.m + 1)
    for at in np.flatnonzero(np.diff(parameter) == 0)[:1]:
        return (
            f"Rows {rows[row[at]]!r} and {rows[row[at + 1]]!r} share {names[parameter[at]]!r}, "
            "so the uncertainty is not constraint-wise."
        )
    if not s.geometry.is_product([parameter[row == i] for i in np.unique(row)]):
        return "The set ties parameters of different rows together, so it is not constraint-wise."
    return None


def all_policies(s: Structure) -> Bound:
    """max |Y(x)|, over the planned variables.

    Under Theorem 2, minimax merges the policies that share their integer part. That needs a cost
    that is convex in the rest, so there the adaptive integers count too.
    """
    name = POLICIES
    if s.adapts and len(s.planned) == 0:
        return Bound(name, "No planned variable is left to choose, so all policies are alike.", 1)
    if (count := s.planned_count) is not None:
        what = "settings of the planned variables" if s.adapts else "policies"
        return Bound(name, f"No first stage allows more {what} than {readable(count)}.", count)
    if (count := s.policy_count) is not None and not _not_objective(s):
        why = (
            "Policies with the same integer values can be mixed into one at no loss, and no first "
            f"stage allows more such values than {readable(count)}."
        )
        return Bound(name, why, count)
    why = f"Variable {s.unlistable(s.planned)}, so there may be infinitely many policies."
    return Bound(name, f"{why} Adaptive variables would not count.")


def all_scenarios(s: Structure) -> Bound:
    """t: each point of a finite set can have its own policy."""
    name, size = SCENARIOS, s.geometry.size()
    if size is None:
        return Bound(name, "The uncertainty set is not finite.")
    count, exact = size
    why = (
        f"Each distinct scenario can have its own policy, and their number is "
        f"{'' if exact else 'at most '}{readable(count)}."
    )
    return Bound(name, why, count)
