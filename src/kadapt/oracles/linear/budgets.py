"""A problem as tables for the enumeration kernel."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.kernels.enumeration import Compressed, SharedRows
from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form
from kadapt.model.tightening import Entries, implied_box
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.linear.flows import useful_flows
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.oracles.linear.links import Links, links_of

#: Past these sizes a MILP solver is the better tool, and the tables would be large.
_MOST_VARIABLES = 3000
MOST_CELLS = 20_000_000
#: The kernel halves ranges, so wider ones make it too deep to pay.
_WIDEST = 1e7
#: Where a row's data are not whole, its slack is counted in such parts of its largest coefficient.
_UNITS = 200
#: Sums of whole numbers below this are exact.
_EXACT = 2.0**52
#: A cost this near a whole number of cents, relative to its size, counts as one.
GRAIN_ERROR = 1e-14


class Budgets(NamedTuple):
    """For each scenario, inequalities `table[:, s, r] @ z <= limit[s, r]`.

    Budget 0 is a Lagrangian relaxation of the cost, budget 1 the cost, and the rest are the sides
    of the uncertain rows. The target is yet to be added to the limits of the first two. Costs in
    scenario s are multiples of `grain[s]`, where that is not zero.
    """

    table: Floats
    limit: Floats
    grain: Floats


class Rows:
    """The rows common to all scenarios, as `matrix @ z <= side`, and how to build budgets.

    An inequality in integer variables gets an extra variable that counts its slack in whole units,
    rounded down. The Lagrangian budget charges for it, which reduced costs alone would miss.

    Attributes:
        box: The variables' bounds, with those of the integers tightened by the rows.
        real: How many of the `shared` rows are the model's.
        width: The number of variables, with the extra ones.
        cells: The size of one scenario's budgets.
    """

    def __init__(self, form: Form) -> None:
        self.form = form
        self.flows = useful_flows(form)
        sides, finite = _finite_sides(form, form.certain)
        both = sparse.vstack([form.certain_matrix, -form.certain_matrix], format="csr")
        matrix = both[finite]
        self.real = len(sides)

        # The kernel needs bounds on its integers, so take those that the rows imply.
        slack = np.tile(form.row_slack[form.certain], 2)[finite]
        declared = np.array([form.lower, form.upper])
        implied = implied_box(Entries.of(matrix), sides + slack, declared, form.integer)
        useful = form.integer & (np.abs(implied) < _WIDEST) & (implied[0] <= implied[1]).all()
        self.box = np.where(useful, implied, declared) + 0.0

        self._add_slack_variables(matrix, sides, slack, finite)
        self._lay_out_budgets()

    def _add_slack_variables(
        self, matrix: sparse.csr_array, sides: Floats, slack: Floats, finite: Ints
    ) -> None:
        """Write the `shared` rows: the model's, and then one to define each slack variable."""
        form, rows = self.form, self.form.certain
        whole = np.tile(form.whole[rows], 2)[finite]
        unit = np.where(whole, 1.0, abs(matrix).max(axis=1).toarray().ravel() / _UNITS + slack)
        reach = np.floor((sides - _least(matrix, self.box)) / unit)
        loose = np.tile((form.discrete & (form.row_lower < form.row_upper))[rows], 2)[finite]
        charged = np.flatnonzero(loose & (reach >= 1) & (reach < 1e6))
        self._charged = finite[charged]
        self._reach = reach[charged]
        self._unit = unit[charged]
        self.width = form.n + len(charged)

        extra = [-matrix[charged], sparse.diags_array(-self._unit)]
        wider = sparse.block_array([[matrix, None], extra], format="csr")
        unseen = np.where(whole, 0.5, 1.01 * unit)  # The slack that the variable need not count.
        all_sides = np.concatenate([sides + slack, (unseen - sides)[charged]])
        self.shared = SharedRows(_arrays(wider), _arrays(wider.tocsc()), all_sides, self.real)
        self._magnitude = abs(matrix)
        self._largest_sum = np.where(whole, _EXACT, 4 * slack / ROUNDING)

    def _lay_out_budgets(self) -> None:
        """Note each budget's line, sign and limit: twice the cost, then the uncertain sides."""
        form, count = self.form, len(self.form.uncertain)
        sides, finite = _finite_sides(form, form.uncertain)
        slack = np.tile(form.row_slack[form.uncertain], 2)[finite]
        self._line = np.concatenate([[count, count], np.tile(np.arange(count), 2)[finite]])
        self._sign = np.concatenate([[1.0, 1.0], np.repeat([1.0, -1.0], count)[finite]])
        self._limit = np.concatenate([[0, 0], sides + slack])
        self.cells = self.width * len(self._line)

    def shared_matrix(self) -> sparse.csr_array:
        """Return the `shared` rows as a matrix."""
        rows = self.shared.by_row
        shape = (len(rows.start) - 1, self.width)
        return sparse.csr_array((rows.value, rows.position, rows.start), shape)

    def planned(self, decisions: Floats) -> Floats:
        """Return the decisions with each adaptive variable at its value nearest zero."""
        return np.where(self.form.adaptive, np.clip(0.0, *self.box), decisions) + 0.0

    @cached_property
    def links(self) -> Links | None:
        """What first-stage switches imply, if anything."""
        return links_of(self.form, self.box)

    def suits(self, box: Floats) -> bool:
        """Whether the kernel can search this box: only integer variables are open in it."""
        small = self.width <= _MOST_VARIABLES and self.real <= 4 * _MOST_VARIABLES
        integer = (self.form.integer | (box[0] == box[1])).all()
        return bool(small and integer and self.fits(50))

    def fits(self, scenarios: int) -> bool:
        """Whether the kernel's tables for this many scenarios take little enough memory."""
        return scenarios * self.cells <= MOST_CELLS

    def extended(self, box: Floats) -> Floats:
        """Return the box with the slack variables appended."""
        return np.hstack([box, [np.zeros(len(self._reach)), self._reach]])

    def exact_within(self, box: Floats) -> bool:
        """Whether the box is finite, and rounding stays well within the shared rows' tolerances."""
        size = np.abs(box).max(axis=0)
        if not size.max() < _WIDEST:
            return False
        return bool((self._magnitude @ size[: self.form.n] < self._largest_sum).all())

    def budgets(self, points: Floats, shift: Floats) -> Budgets:
        """Return the budgets of some scenarios, with the plain cost for a Lagrangian."""
        numbers = self.form.coefficients(points)[:, self._line] * self._sign[:, None]
        table = np.zeros((self.width, len(points), len(self._line)))
        table[: self.form.n] = numbers[:, :, :-1].transpose(2, 0, 1)
        limit = self._limit - numbers[:, :, -1]
        limit[:, :2] += shift[:, None]

        # Whole variables at prices in whole cents cost a multiple of the prices' common divisor.
        grain = np.zeros(len(points))
        cents = numbers[:, 1, :-1] * (100 * abs(self.form.unit))
        whole = (np.abs(cents - np.round(cents)) <= GRAIN_ERROR * np.abs(cents)).all(axis=1)
        if whole.any() and self.form.integer.all() and np.abs(cents).max() < 1e12:
            divisor = np.gcd.reduce(np.round(cents[whole]).astype(np.int64), axis=1)
            grain[whole] = divisor / (100 * abs(self.form.unit))
        return Budgets(table, limit, grain)

    def lagrangian(self, lp: GroupProgram, duals: Floats, x: Floats) -> Floats | None:
        """Return `row` with `row[:-1] @ z - row[-1] <= loss` for each z that serves the group.

        Any multipliers give a valid inequality, so the LP's accuracy does not matter. Its solution
        x only tells how large the rounding errors are. None if the multipliers are of no use.
        """
        form, fixed = self.form, lp.shared
        low = np.concatenate([fixed.row_lower, lp.low])
        high = np.concatenate([fixed.row_upper, lp.high])
        side = np.where(duals > 0, low, high)
        duals = np.where(np.isfinite(side) & (np.abs(duals) > 1e-10), duals, 0.0)

        # Take the multiples of the rows off the cost. Their sides, less tolerances, give the level.
        shared = len(form.certain)
        slack = np.append(form.row_slack[form.uncertain], 0.0)
        exact = np.where(form.whole, 0.0, form.row_slack)[form.certain]
        slack = np.concatenate([exact, np.resize(slack, len(lp.low))])
        reduced = lp.cost - lp.transposed @ duals[:shared] - duals[shared:] @ lp.rows
        paid = duals * np.where(duals != 0, side, 0.0)
        rounding = 8 * ROUNDING * (np.abs(paid).sum() + np.abs(lp.cost) @ np.abs(x))
        level = paid.sum() - np.abs(duals) @ slack + lp.offset - rounding

        # The largest loss has a reduced cost of zero only up to rounding; divide that out.
        mix = 1.0 if lp.lone else 1.0 - reduced[-1]
        # A unit of a row's slack costs that row's multiplier.
        charge = np.maximum(np.concatenate([-duals[:shared], duals[:shared]]), 0)[self._charged]
        charge *= self._unit
        return np.concatenate([reduced[:-1], charge, [-level]]) / mix if mix > 0.5 else None


def _finite_sides(form: Form, rows: Ints) -> tuple[Floats, Ints]:
    """Return these rows' finite sides in the form `≤ side`, and their positions among all the upper
    sides followed by all the lower ones."""
    sides = np.concatenate([form.row_upper[rows], -form.row_lower[rows]])
    finite = np.flatnonzero(np.isfinite(sides))
    return sides[finite], finite


def _arrays(matrix: sparse.csr_array | sparse.csc_array) -> Compressed:
    matrix.eliminate_zeros()
    return Compressed(
        matrix.indptr.astype(np.int64),
        matrix.indices.astype(np.int64),
        matrix.data.astype(float),
    )


def _least(matrix: sparse.csr_array, box: Floats) -> Floats:
    """Return the least value of each row in the box."""
    ends = box[(matrix.data < 0).astype(int), matrix.indices]
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return np.bincount(rows, matrix.data * ends, matrix.shape[0]).astype(float)
