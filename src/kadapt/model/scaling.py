"""The size of each row's numbers, to which tolerances refer, and the range that can be judged."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.sets import Scenarios, UncertaintySet
from kadapt.model.terms import Terms
from kadapt.model.tolerances import ROUNDING, scale_of

#: A coefficient below this is taken for rounding dust, which does not tighten its row.
_DUST = 1e-9
#: A row is scaled up until its smallest coefficient reaches this, so that its tolerance is at most
#: a thousandth of what any one variable adds per unit.
_LEAST = 1e-3
#: But not so far that a continuous variable's coefficient exceeds this; its value has rounding too.
_MOST_CONTINUOUS = 1e2
#: Large numbers that cancel leave a rounding error. It is refused once both of these are passed:
#: their size, and their ratio to the row's smallest coefficient.
_CANCELLING, _RATIO = 1e10, 1e12
#: Sums of whole numbers below this are exact.
_EXACT = 2.0**50
#: A few scenarios count towards a row's size with at most this many times its usual numbers.
_UNUSUAL = 1024
#: Scaling a row up takes none of its numbers past this size.
_MOST_SCALED = 1e15
#: The share of the objective's constant that rounding may blur, with room for long sums.
_CONSTANT_NOISE = 5e-14


class Sizes(NamedTuple):
    """For each row and last the objective: what to divide it by, and its rounding error."""

    scale: Floats
    rounding: Floats


def row_sizes(model: Model, terms: Terms, uncertainty: UncertaintySet) -> Sizes:
    """Return the sizes in the model's units, or refuse a row that rounding leaves undecided.

    They hold for all scenarios, so a few huge ones are kept from setting them.
    """
    m, n = model.matrix.shape
    fixed = sparse.vstack([model.matrix, sparse.csr_array([model.cost])]).tocoo()
    row, column = np.append(fixed.row, terms.row), np.append(fixed.col, terms.column)
    mild, extreme, lowest, usual = (
        np.append(abs(fixed.data), np.abs(terms.coefficient) * size[terms.parameter])
        for size in (*uncertainty.sizes, *_lowest_and_usual(uncertainty))
    )
    smallest, left = np.full(m + 1, np.inf), (column < n) & (mild > 0)
    np.minimum.at(smallest, row[left], mild[left])
    extremes = sparse.csr_array((extreme, (row, column)), shape=(m + 1, n + 1))[:, :n]
    outermost = extremes.tocoo()
    largest = _largest(outermost.row, outermost.data, m + 1)
    cap = _UNUSUAL * _largest(row, usual * (column < n), m + 1)
    cap = np.where(cap > 0, cap, np.inf)
    cells = extremes.copy()
    cells.data = np.minimum(cells.data, cap[outermost.row])
    rows = np.split(cells.data, cells.indptr[1:-1])
    scale = np.array([scale_of(*pair) for pair in zip(rows, smallest, strict=True)])

    entries, least = cells.tocoo(), np.full(m + 1, np.inf)
    np.minimum.at(least, entries.row, np.where(entries.data >= _DUST, entries.data, np.inf))
    continuous = _largest(entries.row, entries.data * ~model.integer[entries.col], m + 1)
    scale[:m] = np.minimum(
        scale, _power(np.maximum(least / _LEAST, continuous / _MOST_CONTINUOUS))
    )[:m]

    scale = np.maximum(scale, _power(np.clip(largest / _MOST_SCALED, np.finfo(float).tiny, 1.0)))
    certain = np.nan_to_num(np.abs([model.row_lower, model.row_upper]), posinf=0).max(axis=0)
    side = np.append(certain, 0) + np.bincount(row, mild * (column == n), m + 1)
    lowest_side = np.append(certain, 0) + np.bincount(row, lowest * (column == n), m + 1)
    second = _largest(outermost.row, outermost.data * _not_first_largest(outermost, largest), m + 1)
    # What the row's largest term may have to cancel: in some scenario, and in the usual one.
    meeting = np.maximum(side, second)
    usually_meeting = np.maximum(lowest_side, np.minimum(second, cap))
    ragged = (model.matrix.tocoo().data % 1 != 0) | ~model.integer[model.matrix.indices]
    sides = np.nan_to_num([model.row_lower, model.row_upper], posinf=0, neginf=0)
    exact = np.append((sides % 1 == 0).all(axis=0), False) & (np.maximum(side, largest) < _EXACT)
    exact[np.append(model.matrix.tocoo().row[ragged], terms.row)] = False
    rounding = ROUNDING * (1 + np.sqrt(np.diff(cells.indptr)) / 8) * usually_meeting * ~exact

    cancelling = np.minimum(meeting, largest) * ~exact
    for i in np.flatnonzero(cancelling[:m] > np.maximum(_CANCELLING, _RATIO * least[:m]))[:1]:
        mine = entries.row == i
        big = model.variables[entries.col[mine & (outermost.data == largest[i])][0]]
        small = model.variables[entries.col[mine & (entries.data == least[i])][0]]
        raise InputError(
            f"{model.name}, row {model.rows[i]!r}: the coefficient {largest[i]:g} of {big!r} is "
            f"over {_RATIO:g} times that of {small!r} ({least[i]:g}), so rounding would hide "
            "whether the row holds. Use a smaller big-M, or larger units for the small term."
        )
    # The objective's constant, with the fixed variables' costs, where it is smallest.
    values = np.append(np.where(model.lower == model.upper, np.abs(model.lower), 0.0), 1.0)
    constant = abs(model.offset) + lowest[row == m] @ values[column[row == m]]
    rounding[m] = _CONSTANT_NOISE * constant
    return Sizes(scale, rounding)


def _lowest_and_usual(uncertainty: UncertaintySet) -> tuple[Floats, Floats]:
    """Return each parameter's least and median size in a table. On a set both are its largest."""
    if not isinstance(uncertainty, Scenarios):
        return uncertainty.sizes[1], uncertainty.sizes[1]
    sizes = np.abs(uncertainty.points)
    return sizes.min(axis=0), np.quantile(sizes, 0.5, axis=0, method="lower")


def _largest(rows: np.ndarray, sizes: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, rows, sizes)
    return largest


def _not_first_largest(entries: sparse.coo_array, largest: Floats) -> np.ndarray:
    """Mark all entries but one largest of each row."""
    tops = np.flatnonzero(entries.data == largest[entries.row])
    others = np.ones(len(entries.data), dtype=bool)
    others[tops[np.unique(entries.row[tops], return_index=True)[1]]] = False
    return others


def _power(size: Floats) -> Floats:
    return np.asarray(2.0 ** np.floor(np.log2(size)))
