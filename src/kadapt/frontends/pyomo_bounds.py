"""Uncertain bounds of Pyomo variables that a transformation has turned into numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.gdp import Disjunct

from kadapt.frontends.pyomo_params import UncertainParams, everything
from kadapt.model.errors import InputError
from kadapt.model.tolerances import SOLVER

#: The transformations that overwrite bounds, by the attribute that each leaves on a block.
_OVERWRITING = {
    "_pyomo_gdp_hull_reformulation": "gdp.hull",
    "component_scaling_factor_map": "core.scale_model",
    "_relaxed_integer_vars": "core.relax_integer_vars",
}
_REMEDY = "Write uncertain bounds as Constraints."


def check_bounds(model: Any, uncertain: UncertainParams, idle: Sequence[Any]) -> None:
    """Raise if a bound has lost its uncertain Param; `idle` are those that the model now lacks."""
    blocks = [model, *everything(model, pyo.Block), *everything(model, Disjunct)]
    applied = [name for key, name in _OVERWRITING.items() if any(hasattr(b, key) for b in blocks)]
    for variable in model.component_data_objects(pyo.Var, active=True):
        if variable.fixed:
            _check_fixed(variable, uncertain)
        else:
            _check_declared(variable, uncertain, applied)
    if applied and idle:
        raise InputError(
            f"The uncertain {idle[0].name} is not in the model, and {applied[0]} replaces bounds "
            f"by their present values. {_REMEDY} If it was in none, do not declare it uncertain."
        )


def _check_declared(variable: Any, uncertain: UncertainParams, applied: Sequence[str]) -> None:
    """Compare the bounds with those that the variable was declared with."""
    rule = variable.parent_component()._rule_bounds
    # Calling the user's own function again is a liberty, taken only on suspicion.
    if rule is None or not (applied or rule.constant()):
        return
    try:
        declared = rule(variable.parent_block(), variable.index()) or ()
    except (AttributeError, LookupError):  # What the function reads has been renamed or deleted.
        return
    for before, now in zip(declared, (variable.lower, variable.upper), strict=False):
        if now is None or uncertain.within(now):
            continue
        for parameter in uncertain.within(before):
            # Any other number is the user's own later choice.
            if applied or _present(before) == _present(now):
                raise InputError(
                    f"{applied[0] if applied else 'A transformation'} has replaced a bound of "
                    f"{variable.name} by a number, so it no longer follows the uncertain "
                    f"{parameter.name}. {_REMEDY}"
                )


def _check_fixed(variable: Any, uncertain: UncertainParams) -> None:
    for parameter in uncertain.within(variable.lower, variable.upper):
        if abs(_present(variable.upper) - _present(variable.lower)) <= SOLVER:
            raise InputError(
                f"{variable.name} is fixed where its bounds meet at the present value of the "
                f"uncertain {parameter.name}, as contrib.detect_fixed_vars does. Unfix it, or "
                "remove those bounds."
            )


def _present(side: Any) -> float:
    value = None if side is None else pyo.value(side, exception=False)
    return np.nan if value is None else value
