"""Reading a Pyomo model into rows and columns."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr.numvalue import native_numeric_types
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from kadapt.frontends.linked import NONE, Sketch
from kadapt.frontends.pyomo_disjuncts import EXPLICIT_M
from kadapt.frontends.pyomo_params import sides_of
from kadapt.model.errors import InputError
from kadapt.model.terms import Terms

_UNDERSTOOD = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_Cells = list[tuple[int, int, float]]


class Reader:
    """Collects the rows of a model, which it never changes.

    Attributes:
        columns: The column of each variable that is used and not fixed.
    """

    def __init__(self, uncertain: Sequence[Any] = (), coordinates: Iterable[int] = ()) -> None:
        self.columns: Any = ComponentMap()
        # With variables standing in for ξ, Pyomo's quadratic form gives every coefficient.
        self._scratch: Any = pyo.ConcreteModel()
        self._scratch.xi = pyo.Var(range(len(uncertain)))
        stand_ins = list(self._scratch.xi.values())
        self._substitutes = {id(p): xi for p, xi in zip(uncertain, stand_ins, strict=True)}
        self._coordinates = {id(xi): int(j) for xi, j in zip(stand_ins, coordinates, strict=True)}
        self._originals = {id(xi): p for p, xi in zip(uncertain, stand_ins, strict=True)}
        self._order: list[Any] = []
        self._cells: list[tuple[int, int, int, float]] = []
        self._rows: list[tuple[str, float, float]] = []

    def read(self, model: Any, objective: Any = 0) -> Sketch:
        """Return the sketch of the objective and the active constraints, all second-stage."""
        _refuse_other_components(model)
        self._cells += [(NONE, *cell) for cell in self._expand(objective, "The objective")]
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            self._add_row(constraint.name, *constraint.to_bounded_expression())
        bounds = [self._bounds(variable) for variable in self._order]
        lower, upper = np.array(bounds, dtype=float).reshape(-1, 2).T
        row_lower, row_upper = np.array([row[1:] for row in self._rows]).reshape(-1, 2).T
        return Sketch(
            Terms.of(*np.array(self._cells).reshape(-1, 4).T),
            *([row[0] for row in self._rows], row_lower, row_upper),
            *([variable.name for variable in self._order], lower, upper),
            np.array([variable.is_integer() for variable in self._order], dtype=bool),
            np.zeros(len(self._order), dtype=bool),
        )

    def column(self, variable: Any) -> int:
        """Return the variable's column, which is new if it has not been met yet."""
        if variable not in self.columns:
            self.columns[variable] = len(self._order)
            self._order.append(variable)
        return int(self.columns[variable])

    def _bounds(self, variable: Any) -> tuple[float, float]:
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(
                f"The variable {variable.name} has the domain {variable.domain}, which is no "
                "interval of reals or integers. Express it with binary variables."
            )
        own = [(self.column(variable), NONE, 1.0)]
        (lows, highs), name = sides_of(variable), f"{variable.name}.bound"
        return (
            max(self._sides(name, own, side, None)[0] for side in lows),
            min(self._sides(name, own, None, side)[1] for side in highs),
        )

    def _add_row(self, name: str, low: Any, body: Any, high: Any) -> None:
        cells = self._expand(body, f"The constraint {name}")
        if low is high and low is not None:
            side = self._expand(low, f"The constraint {name}")
            self._append(name, cells + _negated(side), 0.0, 0.0)
            return
        sides = self._sides(name, cells, low, high)
        if sides != (-np.inf, np.inf):
            self._append(name, cells, *sides)

    def _sides(self, name: str, cells: _Cells, low: Any, high: Any) -> tuple[float, float]:
        """Return the sides that are plain numbers. Each of the others becomes a row."""
        sides = [-np.inf, np.inf]
        for i, side in enumerate((low, high)):
            if side is None:
                continue
            found = self._expand(side, f"A side of {name}")
            if all(cell[:2] == (NONE, NONE) for cell in found):
                sides[i] = sum(cell[2] for cell in found)
            else:
                self._append(name, cells + _negated(found), *((0.0, np.inf), (-np.inf, 0.0))[i])
        return sides[0], sides[1]

    def _append(self, name: str, cells: _Cells, low: float, high: float) -> None:
        self._cells += [(len(self._rows), *cell) for cell in cells]
        self._rows.append((name, low, high))

    def _expand(self, expression: Any, place: str) -> _Cells:
        """Return (column, parameter, coefficient) for each term."""
        if type(expression) in native_numeric_types:
            return [(NONE, NONE, float(expression))]
        try:
            form = generate_standard_repn(replace_expressions(expression, self._substitutes))
        except (ValueError, TypeError, ZeroDivisionError) as error:
            raise InputError(
                f"{place} cannot be evaluated ({' '.join(str(error).split())}). Give a value to "
                "every fixed variable and every Param that is not uncertain."
            ) from None
        if form.nonlinear_expr is not None:
            raise self._not_affine(place, form.nonlinear_vars)
        cells = [(NONE, NONE, float(form.constant))]
        factors = [(variable,) for variable in form.linear_vars] + list(form.quadratic_vars)
        for group, value in zip(factors, (*form.linear_coefs, *form.quadratic_coefs), strict=True):
            parameters = [self._coordinates[id(v)] for v in group if id(v) in self._coordinates]
            columns = [self.column(v) for v in group if id(v) not in self._coordinates]
            if len(parameters) > 1 or len(columns) > 1:
                raise self._not_affine(place, group)
            cells.append(([*columns, NONE][0], [*parameters, NONE][0], float(value)))
        return cells

    def _not_affine(self, place: str, culprits: Sequence[Any]) -> InputError:
        names = dict.fromkeys(self._originals.get(id(v), v).name for v in culprits[:6])
        return InputError(
            f"{place} is nonlinear in {', '.join(names)}. A term may hold one variable and one "
            "uncertain Param at most. Write it in linear form, or give a function of uncertain "
            "data a Param of its own."
        )


def _negated(cells: _Cells) -> _Cells:
    return [(column, parameter, -value) for column, parameter, value in cells]


def _refuse_other_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in _UNDERSTOOD:
            if component.is_indexed() and not any(part.active for part in component.values()):
                continue
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, which kadapt cannot read. "
                f"Turn it into linear constraints first. For disjunctions, use {EXPLICIT_M}."
            )
