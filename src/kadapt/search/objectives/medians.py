"""The k rows of a table whose least entries have the least weighted sum: a p-median problem.

For any price on each column, a row's *gain* is the sum of what its entries undercut their prices
by. No k rows do better than the prices' sum less the k largest gains. Subgradient steps find good
prices, and the bound is plain arithmetic whatever they are.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import Refuted, Undecided
from kadapt.runtime.work import Meter, Resources
from kadapt.search.incumbent import Incumbent
from kadapt.search.schedule import News, Search

#: Subgradient steps for fresh prices, and for those of a parent node.
_FRESH, _WARM = 400, 25
#: A step halves after so many without a better bound, and keeps this part of the last direction.
_STALLED, _MOMENTUM = 12, 0.7
#: With fewer entries than this in all pairs of rows, trying them beats any bound.
_PAIRS = 300_000
#: An entry that is cut off breaks the ceiling by at least this part of it, whatever the rounding.
_ABOVE = 1e-9
#: The work of one entry in a pass over the table.
_ENTRY = 3


class Priced(NamedTuple):
    """A bound on all choices, its prices, and each row's gain."""

    bound: float
    prices: Floats
    gains: Floats


class _Node(NamedTuple):
    taken: tuple[int, ...]
    rows: Ints
    prices: Floats | None
    bound: float


class Medians:
    """Looks for choices whose value is at most a finite ceiling.

    Entries are weighted, counted from their column's least, and cut off where one alone would break
    the ceiling. That keeps them finite, and changes no value up to the ceiling.

    Attributes:
        least: Each column's least weighted entry.
        room: The ceiling less their sum.
    """

    def __init__(
        self, table: Floats, weights: Floats, k: int, ceiling: float, meter: Meter
    ) -> None:
        """Each column needs a finite entry."""
        finite, self._k, self._meter = table < np.inf, k, meter
        weighted = np.where(finite, np.where(finite & (weights > 0), table, 0.0) * weights, np.inf)
        self.least = weighted.min(axis=0)
        self._base = float(self.least.sum())
        self.room = ceiling - self._base
        self._top = 2 * abs(self.room) + _ABOVE * (1 + abs(ceiling))
        self._table = np.minimum(weighted - self.least, self._top)
        self._scale = np.maximum(weights, weights.mean() / 10)
        meter.count(3, 5 * _ENTRY * table.size)

    def value(self, chosen: Ints) -> float:
        """Return the value of some rows. Above the ceiling it may be too low, but stays above."""
        return self._base + float(self._table[chosen].min(axis=0).sum())

    def swaps(self, start: Ints) -> Ints:
        """Fill up a choice greedily, and exchange single rows while that helps."""
        table, chosen, roof = self._table, start.tolist(), np.full(len(self.least), self._top)
        while True:
            own = np.vstack([table[chosen], roof, roof])
            first, second = np.partition(own, 1, axis=0)[:2]
            gains = np.maximum(first - table, 0.0).sum(axis=1)
            self._meter.count(3, (2 * _ENTRY + len(chosen) / 16) * table.size)
            if not chosen or (len(chosen) < self._k and gains.max() > 0):
                chosen.append(int(gains.argmax()))
                continue
            shares = own.argmin(axis=0)[:, None] == np.arange(len(chosen))
            change = (np.clip(table, first, second) - first) @ shares - gains[:, None]
            row, place = np.unravel_index(change.argmin(), change.shape)
            if not change[row, place] < -1e-12 * first.sum():  # Also ends on NaN.
                return np.array(chosen)
            chosen[place] = int(row)

    def priced(self, prices: Floats | None = None) -> Priced:
        """Return good prices for all rows. Like those to start from, they are weighted entries."""
        start = None if prices is None else np.clip(prices - self.least, 0.0, self._top)
        bound, prices, gains = self._ascend(self._table, self._k, start, _FRESH)
        return Priced(self._base + bound, self.least + prices, gains)

    def _ascend(self, table: Floats, k: int, prices: Floats | None, steps: int) -> Priced:
        lowest, k = table.min(axis=0), min(k, len(table))
        best = Priced(float(lowest.sum()), lowest, np.zeros(len(table)))
        if prices is None:
            prices = self._table[self.swaps(np.zeros(0, dtype=int))].min(axis=0)
        direction, length, stalled, spare = np.zeros(len(lowest)), 1.0, 0, np.empty_like(table)
        for _ in range(steps):
            prices = np.clip(prices, lowest, self._top)
            np.maximum(np.subtract(prices, table, out=spare), 0.0, out=spare)
            gains = spare.sum(axis=1)
            top = np.argpartition(gains, -k)[-k:]
            bound = float(prices.sum() - gains[top].sum())
            self._meter.count(1, _ENTRY / 2 * table.size)
            if bound > best.bound:
                best, stalled = Priced(bound, prices, gains), 0
            elif (stalled := stalled + 1) >= _STALLED:
                length, stalled = length / 2, 0
            direction = 1.0 - (spare[top] > 0).sum(axis=0) + _MOMENTUM * direction
            size = float(direction**2 @ self._scale)
            if best.bound > self.room or size == 0 or length < 1e-3:
                break
            aim = self.room + 0.02 * max(self.room - best.bound, 1e-4 * self.room)
            prices = prices + length * (aim - bound) / size * direction * self._scale
        return best

    def search(self) -> Generator[float, None, Ints | None]:
        """Return a choice within the ceiling, or None if there is none. Yields bounds on all."""
        if self.room < 0:
            return None
        stack = [_Node((), np.arange(len(self._table)), None, 0.0)]
        while stack:
            yield self._base + min(self.room, *(node.bound for node in stack))
            node = stack.pop()
            cap = self._table[list(node.taken)].min(axis=0, initial=self._top)
            if node.taken and cap.sum() <= self.room:
                return np.array(node.taken)
            table = np.minimum(self._table[node.rows], cap)
            useful = (table < cap).any(axis=1)
            rows, table, left = node.rows[useful], table[useful], self._k - len(node.taken)
            self._meter.count(3, 2 * _ENTRY * table.size)
            if not (len(rows) and left):
                continue
            if (few := self._outright(table, left)) is not None:
                if table[few].min(axis=0).sum() <= self.room:
                    return np.append(node.taken, rows[few]).astype(int)
                continue
            steps = _FRESH if node.prices is None else _WARM
            bound, prices, gains = self._ascend(table, left, node.prices, steps)
            if bound > self.room:
                continue
            order = np.argsort(-gains, kind="stable")
            if table[order[:left]].min(axis=0).sum() <= self.room:
                return np.append(node.taken, rows[order[:left]]).astype(int)
            # A row outside the k best displaces the last of them.
            order = order[bound + gains[order[left - 1]] - gains[order] <= self.room]
            bound, rest = max(bound, node.bound), rows[order[1:]]
            stack.append(_Node(node.taken, rest, prices, bound))
            stack.append(_Node((*node.taken, int(rows[order[0]])), rest, prices, bound))
        return None

    def _outright(self, table: Floats, k: int) -> Ints | None:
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


def choice(
    table: Floats, weights: Floats, k: int, ceiling: float, resources: Resources
) -> Generator[News, None, Ints | None]:
    """Return k rows within a finite ceiling, or None if there are none. Yields bounds on all."""
    if (table.min(axis=0, initial=np.inf) == np.inf).any():
        return None
    medians = Medians(table, weights, k, ceiling, resources.meter)
    if medians.value(chosen := medians.swaps(np.zeros(0, dtype=int))) <= ceiling:
        return chosen
    search = medians.search()
    try:
        while True:
            resources.clock.check()
            yield Refuted(next(search), k)
    except StopIteration as end:
        return None if end.value is None else medians.swaps(end.value)


def among(
    policies: Floats, costs: Floats, weights: Floats, best: Incumbent, resources: Resources
) -> Search:
    """Improve `best`, whose target must be finite, until no k of these policies meet it."""
    while True:
        target = best.target
        if (chosen := (yield from choice(costs, weights, best.k, target, resources))) is None:
            return Refuted(target, best.k)
        best.offer(policies[chosen])
        if best.target == target:
            return Undecided()
        yield None
