"""An uncertainty set that is written as CVXPY constraints on the Parameters."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds
from scipy import linalg, sparse

from kadapt.frontends.cvxpy_atoms import Rewriter
from kadapt.frontends.cvxpy_cells import cells_of
from kadapt.frontends.cvxpy_values import quote
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.sets import Ellipsoid, Polyhedron, Product, UncertaintySet

#: A quadratic form with a unit diagonal counts as singular below this eigenvalue.
_SINGULAR = 1e-12
_FORMS = (
    "Use linear constraints, and bounds on abs, the inf-norm, the 2-norm, sum_squares or quad_form "
    "of an affine expression. For a budget of deviations, give a kadapt.BudgetedBox."
)
_APART = "Give each ellipsoid Parameters of its own, which no other constraint holds."


def is_constraints(data: Any) -> bool:
    """Whether the data are a CVXPY constraint, or a list with some."""
    given = data if isinstance(data, list | tuple) else [data]
    return any(isinstance(entry, cp.Constraint) for entry in given)


def parameters_in(constraints: Sequence[Any]) -> list[Any]:
    """Return the Parameters of some constraints, in order of appearance."""
    for constraint in constraints:
        if not isinstance(constraint, cp.Constraint):
            raise InputError(
                f"The set's constraints include {quote(constraint)}, which is none; delete it."
            )
        for variable in constraint.variables():
            raise InputError(
                f"{quote(constraint)} holds the Variable {variable.name()}, but a set cannot "
                "depend on decisions or helpers. Write it with Parameters only."
            )
    return list({p.id: p for row in constraints for p in row.parameters()}.values())


def read_set(
    constraints: Sequence[Any], parameters: Sequence[Any], names: Sequence[str]
) -> UncertaintySet:
    """Return a polyhedron, an ellipsoid or a product of those, over the entries in order."""
    uncertain = {parameter.id for parameter in parameters}
    for other in parameters_in(constraints):
        if other.id not in uncertain and other.value is None:
            raise InputError(
                f"The set holds the Parameter {other.name()}, which has no value and is not one of "
                "the problem's uncertain Parameters that it describes. Set its value."
            )
    reader, balls = _Reader(parameters, names), {}
    rows, equal = [sparse.csr_array((0, len(names) + 1))], []
    for constraint in constraints:
        if factors := _factors(constraint, uncertain):
            at, ball = reader.ellipsoid(constraint, *factors)
            if at[0] in balls:
                raise InputError(f"{quote(constraint)} cuts another ellipsoid. {_APART}")
            balls[int(at[0])] = constraint, ball
            continue
        rows += (own := [reader.affine(side, constraint) for side in _sides(constraint)])
        equal += [isinstance(constraint, kinds.Equality | kinds.Zero)] * sum(
            part.shape[0] for part in own
        )
    return _product(sparse.vstack(rows, format="csr"), np.array(equal, bool), balls, names)


def _sides(constraint: Any) -> list[Any]:
    """Return expressions that the constraint holds at zero, or at most zero."""
    if isinstance(constraint, kinds.Inequality):
        left, right = constraint.args
        if isinstance(left, cp.abs) or (isinstance(left, cp.norm_inf) and left.size == 1):
            return [left.args[0] - right, -left.args[0] - right]
    if isinstance(constraint, kinds.Inequality | kinds.NonPos | kinds.Equality | kinds.Zero):
        return [constraint.expr]
    if isinstance(constraint, kinds.NonNeg):
        return [-constraint.expr]
    raise InputError(f"The set's {type(constraint).__name__} constraint is not supported. {_FORMS}")


def _factors(constraint: Any, uncertain: set[int]) -> tuple[Any, Any, Any] | None:
    """Return a, b and c if the constraint may be an ellipsoid, in the form `a · b <= c`."""
    if not isinstance(constraint, kinds.Inequality) or constraint.size > 1:
        return None
    atom, limit = constraint.args
    inner: Any = atom.args[0] if atom.args else None
    varying = [any(p.id in uncertain for p in side.parameters()) for side in atom.args]
    if not any(varying):
        return None
    if isinstance(atom, cp.Pnorm) and atom.p == 2:
        return inner, inner, cp.multiply(limit, cp.abs(limit))
    if isinstance(atom, cp.quad_over_lin):
        return inner, inner / atom.args[1], limit
    if type(atom).__name__ == "Sum" and type(inner).__name__.startswith("Power"):
        return (inner.args[0], inner.args[0], limit) if inner.p.value == 2 else None
    # CVXPY turns the quad_form of Parameters into such a product.
    if isinstance(atom, cp.MulExpression) and all(varying):
        return inner, atom.args[1], limit
    return None


class _Reader:
    """Turns expressions into functions of (ξ, 1)."""

    def __init__(self, parameters: Sequence[Any], names: Sequence[str]) -> None:
        self._stand_ins = {p.id: cp.Parameter(p.shape, name=p.name()) for p in parameters}
        self._names = names

    def affine(self, expression: Any, constraint: Any) -> sparse.csr_array:
        """Return a row for each entry of an expression, with the constant last."""
        try:
            rewrite = Rewriter(self._stand_ins)
            copies = [rewrite(expression).expression]
            cells = cells_of(copies, [cp.Variable()], list(self._stand_ins.values()))
            rewrite.recheck()
        except InputError:
            raise InputError(
                f"{quote(constraint)} describes neither a polyhedron nor an ellipsoid. {_FORMS}"
            ) from None
        width = len(self._names) + 1
        entries = (cells.coefficient, (cells.row, cells.parameter % width))
        return sparse.csr_array(entries, (expression.size, width))

    def ellipsoid(self, constraint: Any, *factors: Any) -> tuple[Ints, Ellipsoid]:
        """Return the entries that `a · b <= c` holds, and the ellipsoid in them."""
        a, b, c = (self.affine(factor, constraint).toarray() for factor in factors)
        at = np.flatnonzero(np.vstack([a, b, c])[:, :-1].any(axis=0))
        cross = a.T @ b
        form = (cross + cross.T) / 2
        square = form[np.ix_(at, at)]
        unit = np.sqrt(np.abs(np.diag(square)))
        if c[:, :-1].any() or not len(at) or not unit.all() or not _definite(square, unit):
            raise InputError(
                f"{quote(constraint)} is no bounded ellipsoid in the entries that it holds. Give "
                "it a constant limit and a matrix of full rank, or give a kadapt.Ellipsoid."
            )
        if np.ptp(at) >= len(at):
            raise InputError(f"{quote(constraint)} skips some entries of the Parameters. {_APART}")
        root = linalg.cholesky(square)
        center = linalg.cho_solve((root, False), -form[at, -1])
        # Evaluated from the factors, since the form's own constant is lost to a distant centre.
        least = (a[:, at] @ center + a[:, -1]) @ (b[:, at] @ center + b[:, -1])
        if (room := c[0, -1] - least) < -_SINGULAR * np.abs(form[-1, -1]):
            raise InputError(f"The set is empty: no point meets {quote(constraint)}. Correct it.")
        axes = linalg.solve_triangular(root, np.sqrt(max(room, 0)) * np.eye(len(at)))
        return at, Ellipsoid(center, axes, names=self._names[at[0] : at[-1] + 1])


def _definite(square: Floats, unit: Floats) -> bool:
    return bool(np.linalg.eigvalsh(square / np.outer(unit, unit))[0] > _SINGULAR)


def _product(
    rows: sparse.csr_array,
    equal: Bools,
    balls: dict[int, tuple[Any, Ellipsoid]],
    names: Sequence[str],
) -> UncertaintySet:
    """Put a polyhedron in each gap between the ellipsoids, which are given by their first entry."""
    slopes, sides = rows[:, :-1], -rows[:, [len(names)]].toarray().ravel()
    held = np.diff(slopes.indptr)
    if ((held == 0) & ((sides < 0) | (equal & (sides != 0)))).any():
        raise InputError("The set is empty: a constraint fails at all values. Correct it.")
    ends = [start + len(ball.names) for start, (_, ball) in balls.items()]
    parts: list[UncertaintySet] = []
    for start, end in pairwise(sorted({0, len(names), *balls, *ends})):
        inside = np.diff((own := slopes[:, start:end]).indptr)
        if start in balls:
            constraint, ball = balls[start]
            if inside.any() or end - start < len(ball.names):
                raise InputError(
                    f"Another constraint cuts the ellipsoid {quote(constraint)}, and such an "
                    f"intersection is not supported. {_APART}"
                )
            parts.append(ball)
            continue
        if ((inside > 0) & (inside < held)).any():
            raise InputError(
                f"A constraint ties {names[start]!r} or its neighbours to entries beyond an "
                "ellipsoid. List the ellipsoid's Parameters last in parameters=[...]."
            )
        low = np.where(equal, sides, -np.inf)
        parts.append(_polyhedron(own, np.array([low, sides]), names[start:end]))
    return Product(*parts) if len(parts) > 1 else parts[0]


def _polyhedron(matrix: sparse.csr_array, sides: Floats, names: Sequence[str]) -> Polyhedron:
    """Rows with one entry become bounds, which tell the parameter's size."""
    held = np.diff(matrix.indptr)
    single, kept = matrix[np.flatnonzero(held == 1)], np.flatnonzero(held > 1)
    least, most = np.sort(sides[:, held == 1] / single.data, axis=0)
    lower, upper = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    np.maximum.at(lower, single.indices, least)
    np.minimum.at(upper, single.indices, most)
    return Polyhedron(matrix[kept], *sides[:, kept], lower=lower, upper=upper, names=names)
