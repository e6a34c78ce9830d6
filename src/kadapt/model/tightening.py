"""What rows and bounds imply: tighter bounds, and big-Ms no larger than they need to be.

Every row here reads `a @ z <= side`. A *box* holds the lower and the upper bounds. Rounding errs on
the side that keeps every solution.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import ROUNDING

#: Bounds may creep towards each other for ever, so propagation stops after this many rounds.
_ROUNDS = 20
#: A coefficient is a big-M if it is this many times what would switch its row off. Ordinary
#: models stay as their authors wrote them.
BIG = 256
#: The rounding error of a long sum, relative to the size of its terms.
_SUMMED = 64 * ROUNDING


class Entries(NamedTuple):
    """The nonzero coefficients of some rows."""

    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Entries":
        """Return the entries of a matrix."""
        cells = sparse.coo_array(matrix)
        return cls(cells.row, cells.col, cells.data).where(cells.data != 0)

    def where(self, kept: Bools) -> "Entries":
        """Return some of the entries."""
        return Entries(self.row[kept], self.column[kept], self.value[kept])

    def one_sided(self, low: Floats, high: Floats) -> tuple["Entries", Floats]:
        """Return `low <= a @ z <= high` as upper sides: the m rows, then their negatives."""
        sides = np.concatenate([high, -low])
        both = Entries(
            np.concatenate([self.row, self.row + len(low)]),
            np.tile(self.column, 2),
            np.concatenate([self.value, -self.value]),
        )
        return both.where(np.isfinite(sides[both.row])), sides


def implied_box(entries: Entries, side: Floats, box: Floats, integer: Bools) -> Floats:
    """Return a box within `box` that holds every solution. Bounds cross only if there is none."""
    rows, columns, values = entries
    rising, whole = values > 0, integer[columns]
    for _ in range(_ROUNDS):
        least = values * box[(~rising).astype(int), columns]
        infinite = np.isinf(least)
        least[infinite] = 0
        known = np.bincount(rows, infinite, len(side))[rows] == infinite
        noise = _SUMMED * (np.bincount(rows, np.abs(least), len(side)) + np.abs(side))
        room = (side + noise - np.bincount(rows, least, len(side)))[rows] + least
        ends = room / np.abs(values)
        ends = np.where(whole, np.floor(ends), ends)
        new = box * [[-1], [1]]
        np.minimum.at(new, (rising[known].astype(int), columns[known]), ends[known])
        new[0] *= -1
        # A continuous bound that moves only a little is not worth another round.
        with np.errstate(invalid="ignore"):
            small = ~integer & (np.abs(new - box) < 0.01 * np.abs(new))
        settled, box = ((new == box) | small).all(), new
        if settled or (box[0] > box[1]).any():
            break
    return box + 0.0


def smaller_big_ms(
    entries: Entries, most: Floats, side: Floats, box: Floats, shrinkable: Bools
) -> tuple[Bools, Floats, Floats]:
    """Return which entries are big-Ms, their new values, and the rows' new sides.

    If a row can be violated by at most E within the box, an integer variable with a coefficient
    above E switches the row off as soon as it leaves its worst bound. A coefficient of E does the
    same, so the integer points of the box that meet the row stay the same.

    Args:
        entries: The coefficients; of an uncertain one, its value nearest zero.
        most: The most that each entry adds to its row within the box.
        side: The right-hand sides.
        box: Holds every solution. The caller enforces the bounds of the `shrinkable` variables.
        shrinkable: Integer variables whose coefficients may change.
    """
    rows, columns, values = entries
    end = box[(values > 0).astype(int), columns]
    size = np.bincount(rows, np.abs(most), len(side)) + np.abs(side)
    with np.errstate(invalid="ignore"):
        excess = np.bincount(rows, most, len(side)) - side
        excess = np.maximum(excess + _SUMMED * size, 0.5)  # Not a number in a row without sides.
    enough = 2.0 ** np.ceil(np.log2(2 * excess))[rows]
    big = shrinkable[columns] & (np.abs(values) > BIG * enough)
    new, rows, end = np.copysign(enough, values)[big], rows[big], end[big]
    # The large terms cancel first, which loses no digits.
    side = side - np.bincount(rows, values[big] * end, len(side))
    return big, new, side + np.bincount(rows, new * end, len(side))
