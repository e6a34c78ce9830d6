"""Enumerating a linear problem's policies, with each scenario's latest LP duals to prune by."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from kadapt.kernels.enumeration import GAINFUL, HEAVIEST, MAXIMAL
from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.linear.enumeration import KernelEnumeration
from kadapt.oracles.linear.greedy_milp import GreedyMilp
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.linear.pruning import KernelPruner, exclusive_pairs
from kadapt.oracles.linear.relaxation import Lagrangian
from kadapt.oracles.parts import CoverageMilp
from kadapt.oracles.questions import Group
from kadapt.runtime.work import Resources

#: The kernel's weights are whole numbers. These many stand for 1, and they are rounded up.
_WHOLE_WEIGHT = 2.0**40


class LinearEnumerator:
    """See `Enumerator`. The relaxation keeps the `lagrangians` up to date."""

    def __init__(
        self, solver: GroupSolver, lagrangians: Mapping[int, Lagrangian], resources: Resources
    ) -> None:
        self._solver = solver
        self._rows = solver.rows
        self._lagrangians = lagrangians
        self._resources = resources

    def suits(self, box: Floats) -> bool:
        return self._rows.suits(box)

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        known = self._lagrangians
        if box is None:
            return [s for s in scenarios if s not in known]
        key = box.tobytes()
        return [s for s in scenarios if s not in known or known[s].box != key]

    def maximal_sets(
        self, group: Group, box: Floats, target: float, weight: Ints | None = None
    ) -> KernelEnumeration | None:
        return self._start(group, box, target, MAXIMAL, weight)

    def largest_set(self, group: Group, box: Floats, target: float) -> KernelEnumeration | None:
        return self._start(group, box, target, HEAVIEST)

    def gainful(
        self, group: Group, weights: Floats, box: Floats, gain: float
    ) -> KernelEnumeration | None:
        weight = np.ceil(weights * _WHOLE_WEIGHT).astype(np.int64)
        return self._start(group, box, 0.0, GAINFUL, weight, gain * _WHOLE_WEIGHT)

    def _start(
        self,
        group: Group,
        box: Floats,
        target: float,
        mode: int,
        weight: Ints | None = None,
        gain: float = 0.0,
    ) -> KernelEnumeration | None:
        rows, meter = self._rows, self._resources.meter
        if not rows.suits(box) or not rows.fits(len(group.points)):
            return None
        budgets = rows.budgets(group.points, group.shift)
        if mode == GAINFUL:
            budgets.grain[:] = 0  # It would lower the limits, and so hide part of each gain.
        priced = [i for i, number in enumerate(group.numbers) if number in self._lagrangians]
        if priced:
            prices = np.array([self._lagrangians[group.numbers[i]].row for i in priced])
            budgets.table[:, priced, 0] = prices[:, :-1].T
            budgets.limit[priced, 0] = prices[:, -1] + group.shift[priced]
        meter.count(2.5, 5 * budgets.table.size)
        if weight is None:
            weight = np.ones(len(group.points), np.int64)
        workers = self._resources.workers
        search = KernelEnumeration(rows, meter, budgets, box, target, mode, weight, workers, gain)
        return search if search.usable else None

    @cached_property
    def _exclusive_pairs(self) -> Ints:
        return exclusive_pairs(self._rows)

    def pruner(self, group: Group, box: Floats, target: float, first: Ints) -> KernelPruner | None:
        enumeration = self.maximal_sets(group, box, target)
        if enumeration is None:
            return None
        every = np.arange(box.shape[1])
        return KernelPruner(enumeration, self._resources, every, first, self._exclusive_pairs)

    def coverage(self, group: Group, box: Floats, target: float) -> CoverageMilp:
        return GreedyMilp(self._solver, self._resources, group, box, target).step
