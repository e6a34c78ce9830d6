"""One run of the enumeration kernel, in steps that can be paused and divided among the workers."""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.bitsets import pack
from kadapt.kernels.enumeration import (
    CHEAPEST,
    GAINFUL,
    Request,
    Scenarios,
    SharedRows,
    Variables,
    enumerate_policies,
)
from kadapt.kernels.narrow import narrow
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.linear.budgets import GRAIN_ERROR, Budgets, Rows
from kadapt.runtime.work import Meter
from kadapt.runtime.workers import Workers

#: The policies that one step may return, which the kernel needs room for.
_MOST = 1024
#: The work of one of the operations that the kernel counts.
OPERATION = 1.6
#: A grain of costs is used if it is this many times the least gain that counts.
_COARSE = 64


class KernelTables(NamedTuple):
    """The kernel's arguments that stay the same from step to step."""

    scenarios: Scenarios
    variables: Variables
    rows: SharedRows


class _Step(NamedTuple):
    """The policies of one call of the kernel, their sizes, the boxes left, and the operations."""

    policies: Floats
    sizes: Ints
    boxes: Floats
    operations: int


def _enumerate(tables: KernelTables, request: Request) -> _Step:
    own = request._replace(member=request.member.copy())  # The kernel writes to it.
    found, sizes, left, begun, operations = enumerate_policies(
        tables.scenarios, tables.variables, tables.rows, own
    )
    return _Step(found.copy(), sizes, np.concatenate([left, request.boxes[begun:]]), operations)


class KernelEnumeration:
    """Searches a box for policies that serve scenarios of total weight `need` or more.

    Without weights a policy must serve every scenario. See also `Enumeration`.

    Attributes:
        usable: False if the box is unbounded or its numbers are too large for exact sums.
        rounding: The error of the kernel's costs, within which it cannot tell which is cheapest.
        boxes: What remains to be searched.
        tables: The kernel's arguments.
    """

    def __init__(
        self,
        rows: Rows,
        meter: Meter,
        budgets: Budgets,
        box: Floats,
        target: float,
        mode: int,
        weight: Ints | None = None,
        workers: Workers | None = None,
        gap: float = 0.0,
    ) -> None:
        """In mode CHEAPEST, each policy beats the last by at least `gap`. In mode GAINFUL that is
        the least gain."""
        self._meter = meter
        self._mode = mode
        self._workers = workers
        self._n = rows.form.n
        self._cut = 0.0
        self.sizes = np.zeros(0, np.int64)
        count = len(budgets.limit)
        every = weight is None
        self.need = count if every else 1
        if weight is None:
            weight = np.ones(count, np.int64)

        # Costs that differ by less than the accuracy count as equal.
        limit = budgets.limit.copy()
        limit[:, :2] += target
        size = np.abs(limit[:, 1]).max() if np.isfinite(target) else 0.0
        accuracy = max(rows.form.tolerances.accuracy(0.0), GRAIN_ERROR * size)
        if np.isfinite(target):
            _lower_to_grain(limit, budgets.grain, accuracy)
        limit[:, 0] += accuracy / 2
        self._cost_limit = limit[:, 1]

        root = rows.extended(box)
        rounding = ROUNDING * (1 + len(budgets.table) / 16)  # Half a last place for each term.
        slack, error = narrow(budgets.table, limit, weight, every, root, rounding)
        meter.count(2, 10 * budgets.table.size)
        self.rounding = max(float(error[:, 1].max()), GRAIN_ERROR * size)
        self.usable = rows.exact_within(root)
        self.boxes = root[None]

        # A better policy for a single scenario is better by a whole grain.
        gain = accuracy
        if count == 1:
            gain = max(accuracy, budgets.grain[0] - accuracy - 2 * self.rounding)
        self._gain = gap if mode == GAINFUL else max(gain, gap - 2 * self.rounding)
        self.tables = _kernel_tables(rows, budgets.table, slack, weight, root)

    @property
    def done(self) -> bool:
        """Whether the whole box has been searched."""
        return len(self.boxes) == 0

    def step(
        self, budget: float, known: Bools | None = None, *, shared: bool = False, most: int = _MOST
    ) -> Floats:
        """See `Enumeration.step`. Each worker returns at `most` so many policies."""
        workers = self._workers if shared else None
        count = 0 if known is None else len(known)
        member = np.zeros((1, 1), np.uint64) if known is None else pack(known.T, count + most)
        request = Request(
            boxes=self.boxes,
            member=member,
            known=count,
            mode=self._mode,
            need=self.need,
            cut=self._cut,
            gain=self._gain,
            most=most,
            budget=int(budget / OPERATION) + 1,
        )
        ways = min(workers.count if workers else 1, len(self.boxes))
        requests = [request._replace(boxes=self.boxes[i::ways].copy()) for i in range(ways)]
        if workers and ways > 1:
            steps = workers.map(_enumerate, self.tables, requests)
        else:
            steps = [_enumerate(self.tables, request) for request in requests]
        self._meter.count(1, OPERATION * max(step.operations for step in steps) + 30 * member.size)

        self.sizes = np.concatenate([step.sizes for step in steps])
        self.boxes = np.concatenate([step.boxes for step in steps])
        if ways > 1:
            # Small boxes go first, which keeps the list short and deals large ones evenly.
            volume = (self.boxes[:, 0] < self.boxes[:, 1]).sum(axis=1)
            self.boxes = self.boxes[np.argsort(volume, kind="stable")]
        policies = np.concatenate([step.policies for step in steps])
        if self._mode == CHEAPEST and len(policies):
            unused = self._cost_limit - policies @ self.tables.scenarios.table[:, :, 1]
            self._cut = unused.min(axis=1).max() + self._gain
        return policies[:, : self._n] + 0.0


def _lower_to_grain(limit: Floats, grain: Floats, accuracy: float) -> None:
    """Lower the limits on the cost, since none lies between them and the grain's last multiple."""
    coarse = grain > _COARSE * accuracy
    if coarse.any():
        unreachable = np.maximum((limit[coarse, 1] + 1e-9) % grain[coarse] - accuracy, 0)
        limit[coarse, :2] -= unreachable[:, None]


def _kernel_tables(
    rows: Rows, table: Floats, slack: Floats, weight: Ints, root: Floats
) -> KernelTables:
    """Variables that cost most to get wrong come first. Their price says which way is cheap."""
    emphasis = weight / np.clip(slack[:, 0], 1e-3, 1e12)
    price = emphasis @ table[:, :, 0].T
    price[np.abs(price) <= 1e-9 * emphasis.sum()] = 0
    impact = emphasis @ np.abs(table[: rows.form.n, :, 0]).T
    order = np.argsort(-impact, kind="stable")
    flat = table.reshape(len(table), -1)
    charges = np.array([flat.max(axis=1) > 0, flat.min(axis=1) < 0])
    scenarios = Scenarios(table, slack, weight, charges)
    return KernelTables(scenarios, Variables(root, order, price), rows.shared)
