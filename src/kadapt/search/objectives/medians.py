"""The k rows of a table whose least entries have the least weighted sum: a p-median problem.

For any price on each column, a row's *gain* is the sum of what its entries undercut their prices
by. No k rows do better than the prices' sum less the k largest gains. Subgradient steps find good
prices, and the bound is plain arithmetic whatever they are.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.runtime.work import Meter, Resources

#: The subgradient steps for fresh prices, and for those of a parent node.
_FRESH = 400
_WARM = 25
#: A step halves after this many without a better bound.
_STALLED = 12
#: Each direction keeps this part of the last one.
_MOMENTUM = 0.7
#: With fewer entries than this in all pairs of rows, trying them beats any bound.
_PAIRS = 300_000
#: An entry that is capped breaks the cutoff by at least this part of it, whatever the rounding.
_ABOVE = 1e-9
#: The work of one entry in a pass over the table.
_ENTRY = 3
_NO_ROWS = np.zeros(0, dtype=int)


class Priced(NamedTuple):
    """A bound on all choices, its prices, and each row's gain."""

    bound: float
    prices: Floats
    gains: Floats


class _Node(NamedTuple):
    """The rows that are taken, those that are still free, and the parent's prices and bound."""

    taken: tuple[int, ...]
    rows: Ints
    prices: Floats | None
    bound: float


class Medians:
    """Looks for choices whose value is at most a finite cutoff.

    Entries are weighted, counted from their column's least, and capped where one alone would break
    the cutoff. That keeps them finite, and changes no value up to the cutoff.
    """

    def __init__(self, table: Floats, weights: Floats, k: int, cutoff: float, meter: Meter) -> None:
        """Each column needs a finite entry."""
        self._k = k
        self._meter = meter
        finite = table < np.inf
        weighted = np.where(finite, np.where(finite & (weights > 0), table, 0.0) * weights, np.inf)
        self._least = weighted.min(axis=0)
        self._base = float(self._least.sum())
        self._room = cutoff - self._base
        self._cap = 2 * abs(self._room) + _ABOVE * (1 + abs(cutoff))
        self._table = np.minimum(weighted - self._least, self._cap)
        self._scale = np.maximum(weights, weights.mean() / 10)
        meter.count(3, 5 * _ENTRY * table.size)

    def value(self, chosen: Ints) -> float:
        """Return the value of some rows. Above the cutoff it may be too low, but stays above."""
        return self._base + float(self._table[chosen].min(axis=0).sum())

    def swaps(self, start: Ints = _NO_ROWS) -> Ints:
        """Fill up a choice greedily, and exchange single rows while that helps."""
        table = self._table
        chosen = start.tolist()
        unserved = np.full(len(self._least), self._cap)
        while True:
            own = np.vstack([table[chosen], unserved, unserved])
            first, second = np.partition(own, 1, axis=0)[:2]
            gains = np.maximum(first - table, 0.0).sum(axis=1)
            self._meter.count(3, (2 * _ENTRY + len(chosen) / 16) * table.size)
            if not chosen or (len(chosen) < self._k and gains.max() > 0):
                chosen.append(int(gains.argmax()))
                continue
            # When a row leaves, its columns fall back on their second row or on the new one.
            columns_of = own.argmin(axis=0)[:, None] == np.arange(len(chosen))
            change = (np.clip(table, first, second) - first) @ columns_of - gains[:, None]
            row, place = np.unravel_index(change.argmin(), change.shape)
            if not change[row, place] < -1e-12 * first.sum():  # Also ends on NaN.
                return np.array(chosen)
            chosen[place] = int(row)

    def priced(self, prices: Floats | None = None) -> Priced:
        """Return good prices for all rows. Like those to start from, they are weighted entries."""
        start = None if prices is None else np.clip(prices - self._least, 0.0, self._cap)
        best = self._ascend(self._table, self._k, start, _FRESH)
        return Priced(self._base + best.bound, self._least + best.prices, best.gains)

    def _ascend(self, table: Floats, k: int, prices: Floats | None, steps: int) -> Priced:
        """Raise the bound by subgradient steps, each aimed a little above the cutoff."""
        k = min(k, len(table))
        lowest = table.min(axis=0)
        best = Priced(float(lowest.sum()), lowest, np.zeros(len(table)))
        if prices is None:
            prices = self._table[self.swaps()].min(axis=0)
        direction = np.zeros(len(lowest))
        length = 1.0
        stalled = 0
        undercut = np.empty_like(table)
        for _ in range(steps):
            prices = np.clip(prices, lowest, self._cap)
            np.maximum(np.subtract(prices, table, out=undercut), 0.0, out=undercut)
            gains = undercut.sum(axis=1)
            top = np.argpartition(gains, -k)[-k:]
            bound = float(prices.sum() - gains[top].sum())
            self._meter.count(1, _ENTRY / 2 * table.size)
            stalled += 1
            if bound > best.bound:
                best = Priced(bound, prices, gains)
                stalled = 0
            elif stalled >= _STALLED:
                length /= 2
                stalled = 0
            direction = 1.0 - (undercut[top] > 0).sum(axis=0) + _MOMENTUM * direction
            size = float(direction**2 @ self._scale)
            if best.bound > self._room or size == 0 or length < 1e-3:
                break
            aim = self._room + 0.02 * max(self._room - best.bound, 1e-4 * self._room)
            prices = prices + length * (aim - bound) / size * direction * self._scale
        return best

    def search(self) -> Generator[float, None, Ints | None]:
        """Return a choice within the cutoff, or None if there is none. Yields bounds on all.

        It branches depth first on whether to take the row with the largest gain.
        """
        if self._room < 0:
            return None
        stack = [_Node((), np.arange(len(self._table)), None, 0.0)]
        while stack:
            yield self._base + min(self._room, *(node.bound for node in stack))
            node = stack.pop()
            so_far = self._table[list(node.taken)].min(axis=0, initial=self._cap)
            if node.taken and so_far.sum() <= self._room:
                return np.array(node.taken)
            table = np.minimum(self._table[node.rows], so_far)
            useful = (table < so_far).any(axis=1)
            rows, table = node.rows[useful], table[useful]
            left = self._k - len(node.taken)
            self._meter.count(3, 2 * _ENTRY * table.size)
            if not (len(rows) and left):
                continue
            few = self._by_trying_all(table, left)
            if few is not None:
                if table[few].min(axis=0).sum() <= self._room:
                    return np.append(node.taken, rows[few]).astype(int)
                continue
            steps = _FRESH if node.prices is None else _WARM
            bound, prices, gains = self._ascend(table, left, node.prices, steps)
            if bound > self._room:
                continue
            order = np.argsort(-gains, kind="stable")
            if table[order[:left]].min(axis=0).sum() <= self._room:
                return np.append(node.taken, rows[order[:left]]).astype(int)
            # A row outside the best few displaces the last of them, which raises the bound.
            order = order[bound + gains[order[left - 1]] - gains[order] <= self._room]
            bound = max(bound, node.bound)
            rest = rows[order[1:]]
            stack.append(_Node(node.taken, rest, prices, bound))
            stack.append(_Node((*node.taken, int(rows[order[0]])), rest, prices, bound))
        return None

    def _by_trying_all(self, table: Floats, k: int) -> Ints | None:
        """Return the best k rows, if trying all choices is quick."""
        if k >= len(table):
            return np.arange(len(table))
        if k == 1:
            return np.array([table.sum(axis=1).argmin()])
        if k > 2 or len(table) * table.size > _PAIRS:
            return None
        self._meter.count(1, len(table) * table.size)
        sums = np.minimum(table[:, None], table).sum(axis=2)
        return np.array(np.unravel_index(sums.argmin(), sums.shape))


def choose(
    table: Floats, weights: Floats, k: int, cutoff: float, resources: Resources
) -> Generator[float, None, Ints | None]:
    """Return k rows within a finite cutoff, or None if there are none. Yields bounds on all."""
    if (table.min(axis=0, initial=np.inf) == np.inf).any():
        return None
    medians = Medians(table, weights, k, cutoff, resources.meter)
    chosen = medians.swaps()
    if medians.value(chosen) <= cutoff:
        return chosen
    found = yield from medians.search()
    return None if found is None else medians.swaps(found)
