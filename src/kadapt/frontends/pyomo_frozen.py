"""Uncertain Params that Pyomo has replaced by their present values, before kadapt sees the model.

What is left reads as a valid model, but not the user's. Only the traces can give that away: a
transformation's own blocks, and the constraints that it deactivated.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.logical_expr import AtLeastExpression, AtMostExpression, ExactlyExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from kadapt.frontends.pyomo_bounds import check_bounds
from kadapt.frontends.pyomo_disjuncts import check_disjuncts
from kadapt.frontends.pyomo_params import UncertainParams, everything
from kadapt.model.errors import InputError
from kadapt.model.tolerances import SOLVER

_COUNTS = (AtLeastExpression, AtMostExpression, ExactlyExpression)
#: The transformations that compute with the numbers in bounds and constraints, by the name of the
#: block that each adds, and with a test for the constraints that it reads.
_COMPUTING = {
    "_pyomo_gdp_bound_pretransformation": (
        "gdp.bound_pretransformation",
        lambda row: len(list(identify_variables(row.body, include_fixed=False))) == 1,
    ),
    "_pyomo_gdp_cuttingplane": ("gdp.cuttingplane", lambda row: True),
    "_pyomo_gdp_partition_disjuncts": ("gdp.partition_disjuncts", lambda row: True),
    "_pyomo_contrib_fme": ("contrib.fourier_motzkin_elimination", lambda row: not row.active),
    "_var_aggregator_info": ("contrib.aggregate_vars", lambda row: row.equality),
    "_induced_linearity_info": ("contrib.induced_linearity", lambda row: True),
    "_int_to_binary_reform": ("contrib.integer_to_binary", lambda row: False),
}


def refuse_frozen(model: Any, uncertain: UncertainParams, unread: Sequence[Any]) -> None:
    """Raise if the model shows that some of its numbers hold for the present values only.

    `unread` lists the uncertain Params that are in no row, bound or objective that kadapt read.
    """
    lacking = set(map(id, unread))
    used = {id(p.parent_component()) for p in uncertain.members if id(p) not in lacking}
    # It is common for a model to use only some members of an indexed Param.
    idle = [p for p in unread if id(p.parent_component()) not in used]
    check_disjuncts(model, uncertain)
    _check_ranges(model, uncertain)
    _check_computations(model, uncertain)
    _check_logic(model, uncertain)
    _check_deactivated(model, uncertain, idle)
    check_bounds(model, uncertain, idle)


def refuse_assigned(model: Any, uncertain: UncertainParams) -> None:
    """Raise if another Param holds an uncertain one as its value, which Pyomo takes as certain."""
    for component in model.component_objects(pyo.Param, active=True):
        for member in component.sparse_values() if component.mutable else ():
            for parameter in uncertain.within(getattr(member, "_value", None)):
                raise InputError(
                    f"The Param {member.name} would keep the present value of the uncertain "
                    f"{parameter.name}, which was assigned to it. Make it an Expression."
                )


def _check_ranges(model: Any, uncertain: UncertainParams) -> None:
    """A RangeSet is built once, whether it serves as a domain or as an index."""
    for component in model.component_objects(active=True):
        sets = [component, *(getattr(component, "_anonymous_sets", None) or ())]
        if component.ctype is pyo.Var:
            sets += {id(v.domain): v.domain for v in component.values()}.values()
        for ends in (s._init_data for s in sets if s.ctype is pyo.RangeSet):
            for parameter in uncertain.within(*_flattened(ends)):
                raise InputError(
                    f"{component.name} rests on a RangeSet, which holds the present value of the "
                    f"uncertain {parameter.name}. Use a fixed range, and put {parameter.name} in "
                    "a bound or a constraint."
                )


def _flattened(nested: Any) -> Iterator[Any]:
    if isinstance(nested, tuple | list):
        for part in nested:
            yield from _flattened(part)
    else:
        yield getattr(nested, "val", nested)  # Pyomo wraps each end in an initializer.


def _check_computations(model: Any, uncertain: UncertainParams) -> None:
    names = {block.local_name for block in everything(model, pyo.Block)}
    for prefix, (transformation, reads) in _COMPUTING.items():
        if not any(name.startswith(prefix) for name in names):
            continue
        places = [(row.name, [row.expr]) for row in everything(model, pyo.Constraint) if reads(row)]
        places += [(f"a bound of {v.name}", [v.lower, v.upper]) for v in everything(model, pyo.Var)]
        for place, expressions in places:
            for parameter in uncertain.within(*expressions):
                raise InputError(
                    f"{transformation} computes with the present value of the uncertain "
                    f"{parameter.name}, which is in {place}. Convert the model without that "
                    "transformation."
                )


def _check_logic(model: Any, uncertain: UncertainParams) -> None:
    """`core.logical_to_linear` computes big-M values for all but an outermost count."""
    if not any(b.local_name.startswith("logic_to_linear") for b in everything(model, pyo.Block)):
        return
    for statement in everything(model, pyo.LogicalConstraint):
        root = statement.expr
        for parameter in uncertain.within(
            *(root.args[1:] if isinstance(root, _COUNTS) else [root])
        ):
            raise InputError(
                "core.logical_to_linear computes with the present value of the uncertain "
                f"{parameter.name}, which is in {statement.name}. Write it as linear constraints."
            )


def _check_deactivated(model: Any, uncertain: UncertainParams, idle: Sequence[Any]) -> None:
    active = {id(row) for row in model.component_data_objects(pyo.Constraint, active=True)}
    lacking = set(map(id, idle))
    for row in everything(model, pyo.Constraint):
        for parameter in () if id(row) in active else uncertain.within(row.expr):
            if id(parameter) in lacking:
                raise InputError(
                    f"The uncertain {parameter.name} appears only in deactivated constraints, such "
                    f"as {row.name}; a transformation may have put its present value in their "
                    "place. Activate them, or do not declare it uncertain."
                )
            if not row.active and row.parent_block().active and _looks_presolved(row):
                raise InputError(
                    f"{row.name} is deactivated, and the bounds imply it at the present value of "
                    f"the uncertain {parameter.name}, as after contrib.constraints_to_var_bounds. "
                    "Convert the model without such preprocessing, or delete the constraint."
                )


def _looks_presolved(row: Any) -> bool:
    """Tell whether the row has one variable at most, and that variable's bounds imply it now."""
    try:
        form = generate_standard_repn(row.body)
        if not form.is_linear() or len(form.linear_vars) > 1:
            return False
        low, high = compute_bounds_on_expr(form.to_expression())
        return (row.lb is None or (low is not None and low >= row.lb - SOLVER)) and (
            row.ub is None or (high is not None and high <= row.ub + SOLVER)
        )
    except (ValueError, TypeError, ZeroDivisionError):  # Preprocessing needs values too.
        return False
