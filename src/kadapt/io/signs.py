"""A warning for columns whose sign suggests that the model was negated on export."""

import logging

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats, Ints
from kadapt.model.milp import Model
from kadapt.model.problem import Problem

_log = logging.getLogger(__name__)


def warn_of_flipped_signs(problem: Problem) -> None:
    """Warn of columns that replace a number of the model, and only ever have the opposite sign.

    Modelling tools negate rows and objectives on export, and the user's table does not follow.
    """
    model, terms, uncertainty = problem.model, problem._terms, problem.uncertainty
    own = _numbers(model, terms.row, terms.column)
    low, high = uncertainty.ranges[:, terms.parameter]
    negated = (own > 0) & (low < 0) & (high <= 0)
    negated |= (own < 0) & (high > 0) & (low >= 0)
    flipped = np.flatnonzero(negated)
    if not len(flipped):
        return
    first = flipped[0]
    row = terms.row[first]
    _log.warning(
        "The whole column %r has the opposite sign to the number that it replaces, which is %g in "
        "%s.%s Modelling tools may negate a row or the objective when they write a file. Look at "
        "%s there, and negate the column if that happened.",
        uncertainty.names[terms.parameter[first]],
        own[first],
        model.name,
        f" The same holds for {len(flipped) - 1:,} more." if len(flipped) > 1 else "",
        f"row {model.rows[row]!r}" if row < len(model.rows) else "the objective",
    )


def _numbers(model: Model, rows: Ints, columns: Ints) -> Floats:
    """Return the model's numbers in these cells, which are numbered as in `Terms`."""
    sides = np.where(np.isfinite(model.row_lower), model.row_lower, model.row_upper)
    constraints = sparse.hstack([model.matrix, sparse.csr_array(sides[:, None])])
    objective = sparse.csr_array(np.append(model.cost, model.offset)[None, :])
    whole = sparse.csr_array(sparse.vstack([constraints, objective]))
    return np.asarray(whole[rows, columns]).ravel()
