"""The coefficients of affine CVXPY expressions, from CVXPY's own compiler."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cvxpy import settings
from cvxpy.cvxcore.python.canonInterface import get_problem_matrix
from cvxpy.lin_ops.lin_op import CONSTANT_ID

from kadapt.frontends.cvxpy_values import blaming, quote
from kadapt.frontends.linked import NONE
from kadapt.model.arrays import Floats, Ints, numbers
from kadapt.model.errors import InputError
from kadapt.model.terms import Terms


def cells_of(
    expressions: Sequence[Any], variables: Sequence[Any], parameters: Sequence[Any]
) -> Terms:
    """Return the cells of the expressions' entries, with everything numbered in NumPy's order.

    The leaves must be stand-ins: they get values, to check the cells against the expressions.
    """
    rows, columns, entries = (_order(group) for group in (expressions, variables, parameters))
    try:
        tensor = _compile(expressions, variables, parameters)
    except Exception:
        for expression in expressions:  # One at a time is slow, but finds the culprit.
            with blaming(expression):
                _compile([expression], variables, parameters)
        raise
    tensor.sum_duplicates()
    tensor.eliminate_zeros()
    tensor = tensor.tocoo()
    column, row = np.divmod(tensor.row.astype(np.int64), len(rows))
    columns, entries = np.append(columns, NONE), np.append(entries, NONE)
    cells = Terms.of(rows[row], columns[column], entries[tensor.col], tensor.data)
    _recheck(cells, expressions, _randomise(variables, 0), _randomise(parameters, 1))
    return cells


def _compile(
    expressions: Sequence[Any], variables: Sequence[Any], parameters: Sequence[Any]
) -> Any:
    return get_problem_matrix(
        [expression.canonical_form[0] for expression in expressions],
        sum(variable.size for variable in variables),
        _starts(variables),
        {CONSTANT_ID: 1} | {parameter.id: parameter.size for parameter in parameters},
        {CONSTANT_ID: sum(parameter.size for parameter in parameters)} | _starts(parameters),
        sum(expression.size for expression in expressions),
        settings.COO_CANON_BACKEND,
    ).tocsc()


def _starts(leaves: Sequence[Any]) -> dict[int, int]:
    ends = np.cumsum([leaf.size for leaf in leaves]).tolist()
    return {leaf.id: end - leaf.size for leaf, end in zip(leaves, ends, strict=True)}


def _order(group: Sequence[Any]) -> Ints:
    """Return the position in NumPy's row-major order of each entry in CVXPY's column-major one."""
    parts, start = [], 0
    for member in group:
        parts.append(np.arange(start, start + member.size).reshape(member.shape).ravel("F"))
        start += member.size
    return np.concatenate(parts)


def _randomise(leaves: Sequence[Any], seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    for leaf in leaves:
        leaf.save_value(np.asarray(rng.uniform(1, 2, leaf.shape)))
    return np.concatenate([*(leaf.value.ravel() for leaf in leaves), [1.0]])


def _value(expression: Any) -> Floats:
    with blaming(expression):
        return numbers(expression.value, "A value").ravel()


def _recheck(cells: Terms, expressions: Sequence[Any], z: Floats, point: Floats) -> None:
    """CVXPY compiles some uses of parameters wrongly without complaint, so compare at one point."""
    with np.errstate(invalid="ignore"):
        values = [_value(expression) for expression in expressions]
        expected = np.concatenate(values)
        terms = cells.coefficient * z[cells.column] * point[cells.parameter]
        found, size = (np.bincount(cells.row, t, len(expected)) for t in (terms, np.abs(terms)))
        wrong = np.abs(found - expected) > 1e-7 * (1 + size)
    ends = np.cumsum([len(value) for value in values])
    for faults, cause in (
        (np.isnan(found), "holds NaN, or infinity in a product; give finite numbers"),
        (wrong, "does not compile to its own value in CVXPY; write it with sums and products"),
    ):
        for i in np.flatnonzero(faults)[:1]:
            raise InputError(f"{quote(expressions[np.searchsorted(ends, i, 'right')])} {cause}.")
