"""Turning a badly scaled program into one that a solver can handle, and its answer back.

The conditioned program is a relaxation: it keeps every solution whose cost is at most the cutoff.
So its bounds hold for the original, and its solutions must be checked against the original.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends.interface import Program
from kadapt.backends.scaling import column_factors, likely_sizes, power_of_two, row_factors
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tightening import Entries, implied_box, smaller_big_ms
from kadapt.model.tolerances import LARGE, ROUNDING, SOLVER

#: The largest coefficient after scaling. The solvers' tolerance is then 1e-12 of it, which is
#: well above their rounding error.
_TOP = 2.0**13
#: The same for a fine solve, whose tolerance is at the rounding error. It tells near ties apart,
#: but may go wrong altogether.
_FINE_TOP = 2.0**25
#: After scaling, a program is well scaled if no coefficient of a row is below this.
_BOTTOM = 2.0**-4
#: Solvers take a scaled cost below this for zero.
_UNSEEN_COST = 100 * SOLVER
#: And a scaled coefficient of a row below this.
_UNSEEN_ENTRY = 1e-9
#: The largest sum of a row's terms after scaling. Beyond it their rounding error nears the solvers'
#: tolerance, and they discard true solutions.
_LARGEST_SUM = 2.0**20


class Conditioned(NamedTuple):
    """A program in the `columns` that are still open, as `x = origin + column_scale * y`.

    Attributes:
        program: What the solver gets.
        rows: The original row behind each of its rows, which was multiplied by `row_scale`.
        cost_scale: Its objective times this, plus `constant`, is the original objective.
        error: How far, in original units, a solver's bound may be too high by its tolerances.
        well_scaled: Whether one solver's word on it is a proof.
        costs_seen: False if some costs are so small that they add to the error.
        faithful: False if it holds numbers that solvers drop, so that their word is no proof.
        withheld: Whether bounds or sides far from the origin were left out.
        strain: For each original variable, the size of its largest number after scaling.
    """

    program: Program
    columns: Ints
    origin: Floats
    column_scale: Floats
    rows: Ints
    row_scale: Floats
    cost_scale: float
    constant: float
    error: float
    well_scaled: bool
    costs_seen: bool
    faithful: bool
    withheld: bool
    strain: Floats

    def restore(self, y: Floats) -> Floats:
        """Return a solution in the original variables."""
        x = self.origin.copy()
        x[self.columns] += self.column_scale * y
        return x

    def restore_duals(self, duals: Floats, count: int) -> Floats:
        """Return multipliers for the `count` original rows."""
        return np.bincount(self.rows, duals * self.row_scale * self.cost_scale, count).astype(float)

    def inward(self, value: float) -> float:
        """Return an original objective value in the solver's units."""
        return (value - self.constant) / self.cost_scale

    def outward(self, value: float) -> float:
        """Return a solver's objective value in the original units."""
        return value * self.cost_scale + self.constant


def narrowed(program: Program, cutoff: float) -> Floats | None:
    """Return a box that holds every solution up to the cutoff; None if there is no solution."""
    low, high = np.append(program.row_lower, -np.inf), np.append(program.row_upper, cutoff)
    rows, side = program.entries_and_costs().one_sided(low, high)
    box = implied_box(rows, side + SOLVER, np.array([program.lower, program.upper]), program.whole)
    return None if (box[0] > box[1]).any() else box


def condition(
    program: Program,
    implied: Floats | None = None,
    near: Floats | None = None,
    *,
    withhold: bool,
    fine: bool = False,
) -> Conditioned:
    """Remove fixed variables, shrink big-Ms, and scale rows, columns and the objective.

    Args:
        program: The program.
        implied: What `narrowed` returned. Without it, the duals map back too.
        near: A point near the optimum. Variables that are large there are measured from it.
        withhold: Leave out far bounds and sides, on which solvers go wrong or never end.
        fine: Scale down as little as possible.
    """
    integer, box = program.whole, np.array([program.lower, program.upper])
    entries, low, high = program.entries(), program.row_lower, program.row_upper
    if implied is not None:
        box = np.where(integer, implied, box)
        entries, low, high = _without_big_ms(entries, low, high, implied, integer)
    origin = np.clip(0.0 if near is None else np.round(near), *box)
    origin = np.where((box[0] == box[1]) | (np.abs(origin) > LARGE), origin, 0.0)
    terms = entries.value * origin[entries.column]
    moved = np.bincount(entries.row, terms, len(low))
    blur = ROUNDING / 4 * np.bincount(entries.row, np.abs(terms), len(low))
    exact = np.bincount(entries.row, terms % 1, len(low)) == 0
    blur[(blur < SOLVER / 10) | (exact & (blur < 1))] = 0
    low, high, box = low - moved - blur, high - moved + blur, box - origin
    open_ = box[0] < box[1]
    entries, cost = entries.where(open_[entries.column]), np.where(open_, program.cost, 0.0)

    if implied is not None:  # A sum of whole numbers is whole, which solvers do not always see.
        ragged = ~integer[entries.column] | (entries.value % 1 != 0)
        whole = np.bincount(entries.row, ragged, len(low)) == 0
        low = np.where(whole, np.ceil(low - SOLVER), low)
        high = np.where(whole, np.floor(high + SOLVER), high)

    within = box if implied is None else implied - origin
    likely = likely_sizes(*entries.one_sided(low, high), cost, within, integer)
    sums = np.bincount(entries.row, np.abs(entries.value) * likely[entries.column], len(low))
    most = power_of_two(_LARGEST_SUM / np.maximum(np.append(sums, np.abs(cost) @ likely), 1e-30))
    column_scale = column_factors(entries, cost, low, high, integer)
    column_scale = np.maximum(column_scale, ~integer * power_of_two(likely / _TOP))
    entries = entries._replace(value=entries.value * column_scale[entries.column])
    cost, box, prices = cost * column_scale, box / column_scale, (cost * column_scale)[cost != 0]
    rows = np.append(entries.row, np.full(len(prices), len(low)))
    factors = row_factors(
        rows, np.append(entries.value, prices), len(low) + 1, _FINE_TOP if fine else _TOP
    )
    factors = factors if fine else np.minimum(factors, most)
    row_scale, cost_scale = factors[:-1], 1 / float(factors[-1])
    entries = entries._replace(value=entries.value * row_scale[entries.row])
    cost, low, high = cost / cost_scale, low * row_scale, high * row_scale

    reach = np.abs(within / column_scale).max(axis=0)
    effect = np.abs(entries.value) * reach[entries.column]
    negligible = (np.abs(entries.value) < _UNSEEN_COST) & (effect < _UNSEEN_COST)
    room = np.bincount(entries.row[negligible], effect[negligible], len(low))
    entries, low, high = entries.where(~negligible), low - room, high + room
    unseen = (cost != 0) & (np.abs(cost) < _UNSEEN_COST)
    error = cost_scale * (10 * SOLVER + float(np.abs(cost[unseen]) @ reach[unseen]))

    far = [box[0] < -LARGE, box[1] > LARGE, low < -_TOP * LARGE, high > _TOP * LARGE]
    ends = [box[0], box[1], low, high]
    withheld = withhold and any(np.isfinite(e[f]).any() for e, f in zip(ends, far, strict=True))
    if withheld:
        ends = [np.where(f, np.copysign(np.inf, e), e) for e, f in zip(ends, far, strict=True)]
    lower, upper, low, high = ends

    sizes, strain = np.abs(entries.value), np.abs(cost)
    smallest = np.full(len(low), np.inf)
    np.minimum.at(smallest, entries.row, sizes)
    np.maximum.at(strain, entries.column, sizes / smallest[entries.row])
    columns, rows = np.flatnonzero(open_), np.flatnonzero(np.isfinite(low) | np.isfinite(high))
    shape = (len(low), len(cost))
    matrix = sparse.csr_array((entries.value, (entries.row, entries.column)), shape=shape)
    vectors = (low[rows], high[rows], lower[columns], upper[columns], integer[columns])
    least = sizes.min(initial=1.0)
    modest = largest_finite(lower, upper) <= LARGE and largest_finite(low, high) <= _TOP * LARGE
    return Conditioned(
        Program(cost[columns], matrix[rows][:, columns], *vectors),
        *(columns, origin, column_scale[columns], rows, row_scale[rows]),
        *(cost_scale, float(program.cost @ origin), error),
        *(
            bool(modest and least >= _BOTTOM and not fine),
            not unseen.any(),
            bool(least >= _UNSEEN_ENTRY),
        ),
        *(withheld, strain),
    )


def largest_finite(*vectors: Floats) -> float:
    """Return the largest size among the finite numbers."""
    sizes = np.abs(np.concatenate(vectors))
    return float(sizes.max(initial=0.0, where=sizes < np.inf))


def _without_big_ms(
    entries: Entries, low: Floats, high: Floats, implied: Floats, integer: Bools
) -> tuple[Entries, Floats, Floats]:
    """Shrink the big-Ms of the rows that have one side."""
    sign = np.where(np.isinf(low), 1.0, np.where(np.isinf(high), -1.0, 0.0))
    side = np.where(sign > 0, high, np.where(sign < 0, -low, np.inf))
    mine = np.flatnonzero(np.isfinite(side)[entries.row])
    rows, columns, values = entries.where(np.isfinite(side)[entries.row])
    signed = Entries(rows, columns, values * sign[rows])
    near = integer & (np.abs(implied).max(axis=0) <= LARGE)
    most = signed.value * implied[(signed.value > 0).astype(int), columns]
    big, new, side = smaller_big_ms(signed, most, side, implied, near)
    changed = entries.value.copy()
    changed[mine[big]] = new * sign[rows[big]]
    low, high = np.where(sign < 0, -side, low), np.where(sign > 0, side, high)
    return entries._replace(value=changed), low, high
