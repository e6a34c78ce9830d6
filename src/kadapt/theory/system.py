"""The integer points of a linear system: their bounds, their number and their list."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tightening import Entries, implied_box
from kadapt.model.tolerances import CONVEX, FINITE, NOISE

#: Listing stops at this many variables, or this many numbers held at once.
_LISTED_VARIABLES = 1000
_LISTED_CELLS = 4_000_000


class Choice(NamedTuple):
    """Binary variables of which between `least` and `most` are 1."""

    columns: Ints
    least: int
    most: int


class System(NamedTuple):
    """The points with `row_lower <= matrix @ z <= row_upper` and `lower <= z <= upper`.

    Rows are widened by the most that a method would tolerate, so no point is ever missed.
    """

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Bools

    def sides(self) -> tuple[Floats, Floats]:
        """Return the widened sides."""
        largest = np.zeros(self.matrix.shape[0])
        np.maximum.at(largest, self.matrix.tocoo().row, np.abs(self.matrix.data))
        slack = CONVEX / 50 * np.minimum(largest, np.maximum(1, largest / 1e3))
        low, high = self.row_lower, self.row_upper
        return low - slack - NOISE * np.abs(low), high + slack + NOISE * np.abs(high)

    def tightened(self) -> "System":
        """Return the system with the bounds that its rows imply, one at a time."""
        lower = np.where(self.integer, np.ceil(self.lower - FINITE), self.lower)
        upper = np.where(self.integer, np.floor(self.upper + FINITE), self.upper)
        rows, sides = Entries.of(self.matrix).one_sided(*self.sides())
        box = implied_box(rows, sides, np.array([lower, upper]), self.integer)
        # Crossed bounds mean that there is no point, and then any box holds them all.
        lower, upper = (lower, upper) if (box[0] > box[1]).any() else box
        return self._replace(lower=lower, upper=np.maximum(lower, upper))

    def only(self, columns: Ints) -> "System":
        """Return a system that holds the projection on some columns: the others act as slack."""
        others = np.setdiff1d(np.arange(len(self.lower)), columns)
        least, most = activity(self.matrix[:, others], self.lower[others], self.upper[others])
        low, high = self.sides()
        bounds = (self.lower[columns], self.upper[columns], self.integer[columns])
        return System(self.matrix[:, columns], low - most, high - least, *bounds)

    def choices(self) -> list[Choice]:
        """Return disjoint groups of binary variables whose sum a row limits, tightest first."""
        binary = self.integer & (self.lower == 0) & (self.upper == 1)
        low, high = self.sides()
        found = []
        for i in np.flatnonzero(np.diff(self.matrix.indptr) > 1):
            span = slice(*self.matrix.indptr[i : i + 2])
            columns, a = self.matrix.indices[span], self.matrix.data[span]
            if (a == a[0]).all() and binary[columns].all():
                least, most = sorted((low[i] / a[0], high[i] / a[0]))
                least, most = max(np.ceil(least), 0), min(np.floor(most), len(a))
                if least <= most and most - least < len(a):
                    found.append(Choice(columns, int(least), int(most)))
        taken, disjoint = np.zeros(len(binary), dtype=bool), []
        for choice in sorted(found, key=lambda c: (c.most - c.least + 1) / len(c.columns)):
            if not taken[choice.columns].any():
                taken[choice.columns] = True
                disjoint.append(choice)
        return disjoint

    def size(self) -> int:
        """Return at least the number of points. All variables must be bounded integers."""
        alone, total = np.ones(len(self.lower), dtype=bool), 1
        for columns, least, most in self.choices():
            alone[columns] = False
            ways = term = math.comb(len(columns), least)
            for ones in range(least, most):
                term = term * (len(columns) - ones) // (ones + 1)
                ways += term
            total *= ways
        return total * box_count((self.upper - self.lower)[alone].tolist())

    def points(self, limit: int) -> Floats | None:
        """List the points, one per row; None if the list passes `limit` on the way.

        Every variable must be fixed or a bounded integer.
        """
        free = np.flatnonzero(self.lower < self.upper)
        if len(free) > _LISTED_VARIABLES:
            return None
        low, high = self.sides()
        least, most = activity(self.matrix, self.lower, self.upper)
        if (least > high).any() or (most < low).any():
            return np.zeros((0, len(self.lower)))
        binding = np.flatnonzero((least < low) | (most > high))
        limit = min(limit, _LISTED_CELLS // max(len(binding), len(self.lower), 1))
        columns = sparse.csc_array(self.matrix[binding])
        # What the variables set so far may still add to each row's least and greatest value.
        above, below = (high - least)[None, binding], (most - low)[None, binding]
        steps: list[tuple[Ints, Ints]] = []
        for j in free:
            span = self.upper[j] - self.lower[j]
            if (span + 1) * len(above) > 4 * limit:
                return None
            mine = slice(*columns.indptr[j : j + 2])
            rows, a = columns.indices[mine], columns.data[mine]
            moved = np.arange(span + 1)[:, None] * a
            rise, fall = moved - np.minimum(a * span, 0), np.maximum(a * span, 0) - moved
            fits = (rise <= above[:, None, rows]) & (fall <= below[:, None, rows])
            parent, value = np.nonzero(fits.all(axis=2))
            if len(parent) > limit:
                return None
            above, below = above[parent], below[parent]
            above[:, rows] -= rise[value]
            below[:, rows] -= fall[value]
            steps.append((parent, value))
        points, at = np.tile(self.lower, (len(above), 1)), np.arange(len(above))
        for j, (parent, value) in zip(free[::-1], steps[::-1], strict=True):
            points[:, j] += value[at]
            at = parent[at]
        return points


def activity(matrix: sparse.csr_array, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Return the least and greatest value of each row over a box, which may be unbounded."""
    plus, minus = matrix.maximum(0), matrix.minimum(0)
    plus.eliminate_zeros()
    minus.eliminate_zeros()
    return plus @ lower + minus @ upper, plus @ upper + minus @ lower


def box_count(spans: Iterable[float]) -> int:
    """Return the number of integer points in a box with these side lengths."""
    return math.prod((int(span) + 1) ** times for span, times in Counter(spans).items())
