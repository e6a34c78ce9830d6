"""Which sets that cannot be listed allow adaptive variables, and why the others do not."""

import numpy as np

from kadapt.model.errors import InputError
from kadapt.model.form import Form
from kadapt.model.images import image_of

_FREEZE = "or leave that variable unmarked, so that each policy fixes it"


def refuse_unsolvable(form: Form) -> None:
    """Raise `InputError` unless a plan's worst case over the whole set can be proven."""
    model = form.problem.model
    shape = form.uncertainty
    row, column = form.terms.row, form.terms.column
    where = "a convex set" if shape.convex else "a set that is too large to list"
    adaptive_integers = form.adaptive & form.integer
    if adaptive_integers.any():
        j = adaptive_integers.argmax()
        raise InputError(
            f"{model.variables[j]!r} is an integer, and on {where} only continuous variables can "
            f"be adaptive. Give a table of scenarios, {_FREEZE}."
        )
    adaptive_coefficients = (row < form.m) & np.append(form.adaptive, False)[column]
    if adaptive_coefficients.any():
        t = adaptive_coefficients.argmax()
        raise InputError(
            f"The coefficient of the adaptive variable {model.variables[column[t]]!r} in row "
            f"{model.rows[row[t]]!r} is uncertain, which cannot be solved exactly on {where}. "
            f"Give a table of scenarios, {_FREEZE}."
        )
    if len(form.uncertain) and image_of(shape).balls:
        i = form.uncertain[0]
        raise InputError(
            f"Row {model.rows[i]!r} is uncertain, and with adaptive variables an ellipsoid allows "
            "an uncertain objective only. Give a Box, BudgetedBox or Polyhedron around the "
            "ellipsoid, whose plan is safe for it too, or a table of scenarios."
        )
