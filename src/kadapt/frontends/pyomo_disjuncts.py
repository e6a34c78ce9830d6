"""Whether the rows that replace a Pyomo disjunction hold in every scenario."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.gdp import Disjunct

from kadapt.frontends.pyomo_params import UncertainParams, everything
from kadapt.model.errors import InputError
from kadapt.model.tolerances import NOISE

EXPLICIT_M = (
    "TransformationFactory('gdp.bigm').apply_to(model, bigM=M), with an M that is large enough in "
    "every scenario"
)


def check_disjuncts(model: Any, uncertain: UncertainParams) -> None:
    """Raise if `gdp.bigm`, `gdp.hull` or `gdp.mbigm` has frozen an uncertain Param.

    An M that the user gave is part of their model, and is not questioned.
    """
    for disjunct in everything(model, Disjunct):
        block = disjunct.transformation_block
        if block is None or not _in_force(block):
            continue
        name = block.parent_block().local_name
        for row in disjunct.component_data_objects(pyo.Constraint, active=None):
            if name.startswith("_pyomo_gdp_bigm"):
                _check_big_m(row, uncertain)
            elif name.startswith("_pyomo_gdp_hull"):
                # The sides alone stay expressions.
                _refuse("gdp.hull", row, uncertain.within(row.body, *_bounds(row)))
            elif name.startswith("_pyomo_gdp_mbigm"):
                _refuse("gdp.mbigm", row, uncertain.within(row.expr, *_bounds(row)))


def _in_force(block: Any) -> bool:
    """Tell whether the block is active, or lies in a Disjunct whose own transformation is."""
    while block is not None:
        if block.ctype is Disjunct and block.transformation_block is not None:
            block = block.transformation_block
        if not block.active:
            return False
        block = block.parent_block()
    return True


def _bounds(row: Any) -> Iterator[Any]:
    for variable in identify_variables(row.body):
        yield from (variable.lower, variable.upper)


def _refuse(transformation: str, row: Any, frozen: list[Any]) -> None:
    if frozen:
        raise InputError(
            f"{transformation} has rewritten {row.name} with the present value of the uncertain "
            f"{frozen[0].name}. Transform the original model with {EXPLICIT_M}."
        )


def _check_big_m(row: Any, uncertain: UncertainParams) -> None:
    """Accept a computed M only if it switches the row off in every scenario."""
    if not (held := uncertain.within(row.body, *_bounds(row))):
        return
    try:
        origins = pyo.TransformationFactory("gdp.bigm").get_M_value_src(row)
    except KeyError:  # The user had deactivated the row.
        return
    sides = zip((-1, 1), (row.lower, row.upper), origins, uncertain.reach(row.body), strict=True)
    for sign, side, (big_m, given_in, _), needed in sides:
        if side is None or given_in is not None:
            continue
        # Pyomo's M is the body's extreme value minus the side, which stays an expression.
        extreme = uncertain.at_zero(big_m + side)
        if sign * (needed - extreme) > NOISE * (1 + abs(extreme)):
            raise InputError(
                f"gdp.bigm has computed the M of {row.name} from the present value of the "
                f"uncertain {held[0].name}: it lets the left side reach {extreme:g}, but other "
                f"values may need {needed:g}. Transform the original model with {EXPLICIT_M}."
            )
