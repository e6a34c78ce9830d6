"""Listing a linear problem's policies, with each scenario's latest LP duals to prune by."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from kadapt.kernels.enumeration import GAINFUL, MAXIMAL
from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.interface import Coverage, Group
from kadapt.oracles.linear.budgets import MOST_CELLS, Rows
from kadapt.oracles.linear.enumeration import Listing
from kadapt.oracles.linear.greedy_milp import GreedyMilp
from kadapt.oracles.linear.group_solver import Oracle
from kadapt.oracles.linear.pruning import Sifter, exclusive_pairs
from kadapt.runtime.work import Resources

#: The kernel's weights are whole numbers. These many stand for 1, and they are rounded up.
_WHOLE_WEIGHT = 2.0**40


class LinearLister:
    """See `Lister`."""

    def __init__(self, rows: Rows, oracle: Oracle, resources: Resources) -> None:
        self._rows, self._oracle, self._resources, self.suits = rows, oracle, resources, rows.suits
        self._prices: dict[int, tuple[bytes, Floats]] = {}

    def price(self, scenarios: Sequence[int], box: Floats, budgets: list[Floats | None]) -> None:
        """Keep the scenarios' Lagrangian budgets, while there is room."""
        for s, budget in zip(scenarios, budgets, strict=False):
            if budget is not None and len(self._prices) * self._rows.width < MOST_CELLS:
                self._prices[s] = (box.tobytes(), budget)

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        if box is None:
            return [s for s in scenarios if s not in self._prices]
        key = box.tobytes()
        return [s for s in scenarios if self._prices.get(s, (b"",))[0] != key]

    def gainful(self, group: Group, box: Floats, gain: float) -> Listing | None:
        assert group.weights is not None
        weight = np.ceil(group.weights * _WHOLE_WEIGHT).astype(np.int64)
        return self.listing(group, box, 0.0, GAINFUL, weight, gain * _WHOLE_WEIGHT)

    def listing(
        self,
        group: Group,
        box: Floats,
        target: float,
        mode: int,
        weight: Ints | None = None,
        gain: float = 0.0,
    ) -> Listing | None:
        rows, (_, workers, *_, meter, _) = self._rows, self._resources
        if not rows.suits(box) or len(group.points) * rows.cells > MOST_CELLS:
            return None
        budgets = rows.budgets(group.points, group.shift)
        if mode == GAINFUL:
            budgets.grain[:] = 0  # It would lower the limits, and so hide part of each gain.
        if priced := [i for i, s in enumerate(group.numbers) if s in self._prices]:
            prices = np.array([self._prices[group.numbers[i]][1] for i in priced])
            budgets.table[:, priced, 0] = prices[:, :-1].T
            budgets.limit[priced, 0] = prices[:, -1] + group.shift[priced]
        meter.count(2.5, 5 * budgets.table.size)
        weight = np.ones(len(group.points), np.int64) if weight is None else weight
        search = Listing(rows, meter, budgets, box, target, mode, weight, workers, gain)
        return search if search.usable else None

    @cached_property
    def _pairs(self) -> Ints:
        return exclusive_pairs(self._rows)

    def sifter(self, group: Group, box: Floats, target: float, first: Ints) -> Sifter | None:
        if (listing := self.listing(group, box, target, MAXIMAL)) is None:
            return None
        return Sifter(listing, self._resources, np.arange(box.shape[1]), first, self._pairs)

    def coverage(self, group: Group, box: Floats, target: float) -> Coverage:
        return GreedyMilp(self._oracle, self._resources, group, box, target).step
