"""Reading a CVXPY problem into rows and columns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from kadapt.frontends.cvxpy_atoms import Lifting, Rewriter
from kadapt.frontends.cvxpy_cells import cells_of
from kadapt.frontends.cvxpy_leaves import check_parameters, domain, entry_names, stable_names
from kadapt.frontends.cvxpy_values import quote
from kadapt.frontends.linked import NONE, Sketch, distinct
from kadapt.frontends.projection import project_out
from kadapt.frontends.tightening import bound_maxima, fold_bounds
from kadapt.frontends.uncertain import Binding
from kadapt.model.arrays import Bools
from kadapt.model.errors import InputError
from kadapt.model.stages import checked_flag

_EQUALITIES = (kinds.Equality, kinds.Zero)


class Marks(NamedTuple):
    """Each variable's masks by its id, and whether continuous variables are adaptive."""

    first: Mapping[int, Bools]
    adaptive: Mapping[int, Bools]
    continuous: bool


def read_model(problem: Any, parameters: Sequence[Any], binding: Binding, marks: Marks) -> Sketch:
    """Return the problem's sketch: its own variables in order, then any helpers."""
    variables = problem.variables()
    names = stable_names(variables, "var")
    domains = [domain(variable) for variable in variables]
    rows = [(getattr(c, "label", None) or f"c{i}", c) for i, c in enumerate(problem.constraints)]
    for name, (*_, implied) in zip(names, domains, strict=True):
        rows += [(f"{name}.domain", constraint) for constraint in implied]
    stand_ins = {leaf.id: _stand_in(leaf) for leaf in (*variables, *parameters)}
    rewrite = Rewriter(stand_ins)
    objective = rewrite(problem.objective.expr).expression
    sides = [rewrite(_left_side(constraint)).expression for _, constraint in rows]
    for part in (problem.objective, *(constraint for _, constraint in rows)):
        if not part.is_dcp():
            raise InputError(
                f"{quote(part)} breaks CVXPY's convexity rules (DCP), so it has no exact linear "
                "form. Write it with binary variables, or declare the signs of its parameters."
            )
    check_parameters(parameters, binding, signs_matter=bool(rewrite.liftings))

    columns = [stand_ins[variable.id] for variable in variables]
    first, continuous = marks.first, checked_flag(marks.continuous)
    later = {
        variable.id: marks.adaptive[variable.id] | (continuous & ~whole & ~first[variable.id])
        for variable, (_, _, whole, _) in zip(variables, domains, strict=True)
    }
    stages, adapting = list(first.values()), list(later.values())
    following_adapts = continuous or any(mask.any() for mask in adapting)
    defining = [False] * len(rows)
    following: dict[int, str] = {}
    for i, lifting in enumerate(rewrite.liftings):
        name = f"_{type(lifting.atom).__name__}{i}"
        early = all(first[variable.id].all() for variable in lifting.atom.variables())
        adapts = any(later[variable.id].any() for variable in lifting.atom.variables())
        adapts |= lifting.uncertain and following_adapts
        for helper in lifting.helpers:
            following |= {} if adapts else _following(lifting, helper, sum(map(len, stages)))
            columns.append(helper)
            names.append(name)
            domains.append(domain(helper))
            stages.append(np.full(helper.size, early and not adapts))
            adapting.append(np.full(helper.size, adapts))
        rows += [(name, constraint) for constraint in lifting.constraints]
        sides += [_left_side(constraint) for constraint in lifting.constraints]
        defining += [lifting.is_maximum and not lifting.uncertain] * len(lifting.constraints)

    cells = cells_of([objective, *sides], columns, [stand_ins[p.id] for p in parameters])
    rewrite.recheck()
    coordinates, sizes = np.append(binding.coordinates, NONE), [side.size for side in sides]
    equal = np.repeat([isinstance(constraint, _EQUALITIES) for _, constraint in rows], sizes)
    lower, upper, integer = map(np.concatenate, list(zip(*domains, strict=True))[:3])
    sketch = Sketch(
        cells._replace(row=cells.row - 1, parameter=coordinates[cells.parameter]),
        _entries([name for name, _ in rows], sides),
        np.where(equal, 0.0, -np.inf),
        np.zeros(len(equal)),
        distinct(_entries(distinct(names), columns)),
        lower,
        upper,
        integer,
        np.concatenate(stages),
        np.concatenate(adapting),
    )
    spare = fold_bounds(sketch)
    if any(defining):
        declared = sketch.integer.copy()
        bound_maxima(sketch, np.repeat(defining, sizes))
        # Where points cannot be listed, only continuous variables adapt. A maximum is exact as one.
        whole_helpers = sketch.integer & ~declared & np.concatenate(adapting)
        if whole_helpers.any() and not binding.can_be_listed():
            sketch.integer[whole_helpers] = False
    # Elimination needs a helper's bounds as rows.
    needed = sketch.cells.row[np.isin(sketch.cells.column, list(following))]
    spare[needed[needed != NONE]] = False
    free = (sketch.certain()[1][:-1] == -np.inf) & (sketch.row_lower == -np.inf)
    sketch.keep(~spare & ~free)
    if following:
        project_out(sketch, following)
    return sketch


def _stand_in(leaf: Any) -> Any:
    kind = cp.Variable if isinstance(leaf, cp.Variable) else cp.Parameter
    return kind(leaf.shape, name=leaf.name())


def _left_side(constraint: Any) -> Any:
    """Return the expression that the constraint holds at or below zero."""
    if isinstance(constraint, (kinds.Inequality, kinds.NonPos, *_EQUALITIES)):
        return constraint.expr
    if isinstance(constraint, kinds.NonNeg):
        return -constraint.expr
    raise InputError(
        f"{quote(constraint)} is a {type(constraint).__name__} constraint; kadapt takes only ==, "
        "<= and >=. Write it with those, and with integer variables if need be."
    )


def _following(lifting: Lifting, helper: Any, start: int) -> dict[int, str]:
    """Return the helper's columns with the atom's text, if its value follows ξ."""
    if not lifting.uncertain:
        return {}
    return dict.fromkeys(range(start, start + helper.size), quote(lifting.atom))


def _entries(names: Sequence[str], members: Sequence[Any]) -> list[str]:
    pairs = zip(names, members, strict=True)
    return [entry for name, member in pairs for entry in entry_names(name, member.shape)]
