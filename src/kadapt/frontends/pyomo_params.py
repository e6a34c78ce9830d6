"""Where the uncertain Params are in a Pyomo expression, and how far they can move it."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.gdp import Disjunct

from kadapt.frontends.uncertain import Binding


class UncertainParams:
    """The members of the Params and fixed Vars that are uncertain, in the binding's order."""

    def __init__(self, members: Sequence[Any], binding: Binding) -> None:
        self.members, self._binding = members, binding
        self._ids = set(map(id, members))

    def within(self, *expressions: Any) -> list[Any]:
        """Return the members that the expressions hold. Numbers and None hold none."""
        found, stack = {}, list(expressions)
        while stack:
            node = stack.pop()
            if id(node) in self._ids:
                found[id(node)] = node
            elif hasattr(node, "is_expression_type") and node.is_expression_type():
                stack += node.args
        return list(found.values())

    def at_zero(self, expression: Any) -> float:
        """Return the value of an expression without variables at ξ = 0."""
        return pyo.value(replace_expressions(expression, dict.fromkeys(self._ids, 0)))

    def reach(self, expression: Any) -> tuple[float, float]:
        """Return an interval that holds the expression in every scenario, within all bounds."""
        substitutes = dict(self._stand_ins)
        for variable in identify_variables(expression, include_fixed=False):
            low, high = self.limits(variable)
            substitutes[id(variable)] = _between(low, high)
        low, high = compute_bounds_on_expr(replace_expressions(expression, substitutes))
        return -np.inf if low is None else low, np.inf if high is None else high

    def limits(self, variable: Any) -> tuple[float, float]:
        """Return an interval that holds the variable's bounds in every scenario."""
        lows, highs = sides_of(variable)
        return (
            max((self.reach(side)[0] for side in lows if side is not None), default=-np.inf),
            min((self.reach(side)[1] for side in highs if side is not None), default=np.inf),
        )

    @cached_property
    def _stand_ins(self) -> dict[int, Any]:
        low, high = self._binding.ranges()
        pairs = zip(self.members, self._binding.coordinates, strict=True)
        return {id(member): _between(low[j], high[j]) for member, j in pairs}


def everything(model: Any, kind: type) -> Iterable[Any]:
    """Return the members of this kind, whether active or not, and also those in Disjuncts."""
    return model.component_data_objects(kind, active=None, descend_into=(pyo.Block, Disjunct))


def sides_of(variable: Any) -> tuple[Sequence[Any], Sequence[Any]]:
    """Return the lower and the upper bounds; Pyomo joins a mutable one to the domain's."""
    low, high = variable.lower, variable.upper
    return (
        low.args if isinstance(low, MaxExpression) else [low],
        high.args if isinstance(high, MinExpression) else [high],
    )


def _between(low: float, high: float) -> Any:
    variable = pyo.Var(bounds=(float(low), float(high)))
    variable.construct()
    return variable
