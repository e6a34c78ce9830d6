"""Remarks 14 to 16: how many hyperplanes each uncertain row can have, without listing policies."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats, Ints
from kadapt.model.tolerances import NOISE
from kadapt.theory.rank import ROUNDING, restricted_rank
from kadapt.theory.structure import Structure, select
from kadapt.theory.system import activity, box_count

#: Clears the denominators of decimals with six places, and of thirds, sevenths and halvings.
_DENOMINATOR = 2**10 * 3**2 * 5**6 * 7
#: How many rows get their range over a polyhedron from linear programs, not from its box.
_EXACT_RANGES = 100

Counts = list[int | None]


class Hyperplanes(NamedTuple):
    """Counts that hold at every first stage, one per uncertain row. None stands for no limit.

    Attributes:
        values: From the values that the row's second-stage terms take (Remarks 14 and 16).
        cutting: Those of them that can cut the set (Remark 15).
        rank: At least the rank q of their normals on the set.
        printed: η by the printed Remark 14 or 16, if the data meet its assumptions.
        variables: The second-stage variables in these rows.
    """

    values: Counts
    cutting: Counts
    rank: int
    printed: int | None
    variables: Ints


def count_hyperplanes(structure: Structure) -> Hyperplanes:
    """Count the hyperplanes of every uncertain row."""
    s = structure
    nominal = sparse.csr_array(s.matrix[s.rows][:, s.second])
    nominal.eliminate_zeros()
    owner, column = (
        np.searchsorted(s.rows, s.random.row),
        np.searchsorted(s.second, s.random.column),
    )
    keys, group = np.unique(owner * s.p + s.random.parameter, return_inverse=True)
    slopes = sparse.csr_array((s.random.coefficient, (group, column)), (len(keys), len(s.second)))
    support = abs(nominal) + sparse.csr_array((np.ones(len(owner)), (owner, column)), nominal.shape)
    span, continuous = s.span[s.second], ~s.model.integer[s.second]

    steps = _steps(nominal)
    steps[support @ continuous > 0] = np.nan
    own, moving = _values(nominal, steps, span), _values(slopes, _steps(slopes), span)
    starts = np.searchsorted(keys // s.p, np.arange(len(s.rows) + 1))
    endless = support @ (continuous | np.isinf(span)) > 0
    values: Counts = [None] * len(s.rows)
    for i in np.flatnonzero(~endless):
        count = box_count(span[support.indices[slice(*support.indptr[i : i + 2])]].tolist())
        factors = [own[i], *moving[starts[i] : starts[i + 1]].tolist()]
        if max(factors) < np.inf:
            count = min(count, math.prod(map(int, factors)))
        values[i] = int(s.sides[i]) * min(count, s.policy_count or count)

    within = np.where(np.diff(starts) == 0, _within_reach(s, nominal, steps), np.inf)
    cutting = [
        count if reach == np.inf else int(reach) if count is None else min(count, int(reach))
        for count, reach in zip(values, within.tolist(), strict=True)
    ]
    active = s.rows[np.array([count != 0 for count in cutting], dtype=bool)]
    printed = None if endless.any() else _printed(s, nominal, slopes)
    variables = s.second[np.unique(support.indices)]
    return Hyperplanes(values, cutting, _normal_rank(s, active), printed, variables)


def _per_row(ufunc: np.ufunc, values: np.ndarray, rows: sparse.csr_array, empty: float) -> Floats:
    """Reduce one value per entry to one per row."""
    result, filled = np.full(rows.shape[0], empty), np.flatnonzero(np.diff(rows.indptr))
    with np.errstate(over="ignore"):
        result[filled] = ufunc.reduceat(values, rows.indptr[filled])
    return result


def _steps(rows: sparse.csr_array) -> Floats:
    """The greatest number that divides all coefficients of each row; NaN if none is found."""
    steps = np.full(rows.shape[0], np.nan)
    least, ones = _per_row(np.minimum, np.abs(rows.data), rows, 1.0), np.ones(rows.shape[0])
    for scale in (1 / least, _DENOMINATOR * ones, ones):
        scaled = np.abs(rows.data) * np.repeat(scale, np.diff(rows.indptr))
        fits = (np.abs(scaled - np.round(scaled)) <= ROUNDING / 4 * scaled) & (scaled < 2.0**62)
        divisor = _per_row(np.gcd, np.where(fits, np.round(scaled), 0).astype(np.int64), rows, 1.0)
        steps = np.where(_per_row(np.minimum, fits, rows, 1.0), divisor / scale, steps)
    return steps


def _rounded_up(counts: Floats) -> Floats:
    """Make whole numbers safe where floating point no longer holds them exactly."""
    return np.where(np.isnan(counts), np.inf, counts + np.floor(counts * 1e-13))


def _values(rows: sparse.csr_array, steps: Floats, span: Floats) -> Floats:
    """N(b) of Remark 14 for each row b, or the number of points if that is less."""
    with np.errstate(invalid="ignore", over="ignore"):
        on_lattice = _rounded_up(np.round(abs(rows) @ span / steps) + 1)
        points = _rounded_up(_per_row(np.multiply, span[rows.indices] + 1, rows, 1.0))
    return np.minimum(on_lattice, points)


def _within_reach(s: Structure, nominal: sparse.csr_array, steps: Floats) -> Floats:
    """Remark 15, for the rows with fixed recourse: the lattice levels strictly inside the range."""
    lower, upper = np.append(s.system.lower, 1), np.append(s.system.upper, 1)
    fixed, geometry = lower == upper, s.geometry
    terms = select(s.terms, np.isin(s.terms.row, s.rows) & ~s.is_second[s.terms.column])
    owner, known = np.searchsorted(s.rows, terms.row), fixed[terms.column]
    entries = terms.coefficient[known] * lower[terms.column[known]]
    normals = sparse.csr_array((entries, (owner[known], terms.parameter[known])), (len(steps), s.p))
    least, most = geometry.extent(normals, _EXACT_RANGES)
    # Free first-stage variables widen the range of a row, and shift it by an unknown amount.
    sway = np.maximum(np.abs(lower), np.abs(upper))[terms.column] * np.abs(terms.coefficient)
    constant = s.matrix[s.rows] @ np.where(fixed, lower, 0)
    sides = np.array([s.model.row_lower[s.rows], s.model.row_upper[s.rows]]) - constant
    floating = abs(s.matrix[s.rows]) @ (~fixed & ~s.is_second) > 0
    floating[owner[~known]] = True
    size = np.abs(np.where(np.isfinite(sides), sides, 0)).max(axis=0) + np.abs([least, most]).max(0)
    margin = NOISE * size / steps
    with np.errstate(invalid="ignore"):
        sway = sway * (geometry.high - geometry.low)[terms.parameter]
        width = most - least + np.bincount(owner[~known], sway[~known], len(steps))
        apart = (sides[1] - sides[0]) / steps
        one_lattice = np.abs(apart - np.round(apart)) <= margin
        anywhere = np.ceil(width / steps - margin).clip(0) * np.where(one_lattice, 1, s.sides)
        bottom, top = np.round(activity(nominal, lower[s.second], upper[s.second]) / steps)
        first = np.maximum(np.floor((sides - most) / steps + margin) + 1, bottom)
        last = np.minimum(np.ceil((sides - least) / steps - margin) - 1, top)
        here = np.where(np.isfinite(sides), (last - first + 1).clip(0), 0)
        shift = np.outer([0, 1], np.round(apart))
        shared = ((last - shift).min(axis=0) - (first - shift).max(axis=0) + 1).clip(0)
        here = here.sum(axis=0) - np.where(one_lattice, shared, 0)
    counts = np.where(floating, anywhere, np.minimum(anywhere, here))
    # Where rounding errors are of the order of a step, the levels cannot be told apart.
    return _rounded_up(np.where(margin < 1e-3, counts, np.inf))


def _normal_rank(s: Structure, rows: Ints) -> int:
    """The rank q: normals combine the cells' slopes, and a row has one more than it has random."""
    terms = select(s.terms, np.isin(s.terms.row, rows))
    cells, cell = np.unique(terms.row * (s.n + 1) + terms.column, return_inverse=True)
    slopes = sparse.csr_array((terms.coefficient, (cell, terms.parameter)), (len(cells), s.p))
    random = s.is_second[cells % (s.n + 1)]
    directions = int(random.sum()) + len(np.unique(cells[~random] // (s.n + 1)))
    return min(directions, restricted_rank(slopes, s.geometry.equations))


def _printed(s: Structure, nominal: sparse.csr_array, slopes: sparse.csr_array) -> int | None:
    used = np.union1d(nominal.indices, slopes.indices)
    data, upper = np.append(nominal.data, slopes.data), s.system.upper[s.second]
    if (data != np.round(data)).any() or (s.system.lower[s.second][used] < 0).any():
        return None
    beta, tilde = (int(2 * (abs(rows) @ upper).max(initial=0)) for rows in (nominal, slopes))
    return int(s.sides.sum()) * beta * (tilde**s.p if slopes.nnz else 1)
