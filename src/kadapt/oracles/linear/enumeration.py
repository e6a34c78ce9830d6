"""One run of the listing kernel, in slices that can be paused and shared between workers."""

import numpy as np

from kadapt.kernels.bitsets import pack
from kadapt.kernels.enumeration import (
    CHEAPEST,
    GAINFUL,
    Request,
    Scenarios,
    SharedRows,
    Variables,
    walk,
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


def _walk(
    tables: tuple[Scenarios, Variables, SharedRows], part: Request
) -> tuple[Floats, Ints, Floats, int]:
    found, sizes, left, begun, work = walk(*tables, part._replace(member=part.member.copy()))
    return found.copy(), sizes, np.concatenate([left, part.boxes[begun:]]), work


class Listing:
    """Searches a box for policies that serve scenarios of total weight `need` or more.

    Without weights a policy must serve every scenario.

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
        table, limit, grain = budgets
        self._meter, self._mode, self._n, self._cut = meter, mode, rows.form.n, 0.0
        self._workers, self.sizes = workers, np.zeros(0, np.int64)
        every, count = weight is None, len(limit)
        weight, self.need = (np.ones(count, np.int64), count) if weight is None else (weight, 1)
        limit = limit.copy()
        limit[:, :2] += target
        size = np.abs(limit[:, 1]).max() if np.isfinite(target) else 0.0
        self._step = max(rows.form.tolerances.accuracy(0.0), GRAIN_ERROR * size)
        if np.isfinite(target) and (coarse := grain > _COARSE * self._step).any():
            # No cost lies between the last multiple of the grain and the target.
            unreachable = np.maximum((limit[coarse, 1] + 1e-9) % grain[coarse] - self._step, 0)
            limit[coarse, :2] -= unreachable[:, None]
        limit[:, 0] += self._step / 2
        self._limit = limit[:, 1]
        root = rows.extended(box)
        rounding = ROUNDING * (1 + len(table) / 16)  # Half a unit of the last place per term.
        slack, error = narrow(table, limit, weight, every, root, rounding)
        self.rounding = max(float(error[:, 1].max()), GRAIN_ERROR * size)
        if count == 1:
            self._step = max(self._step, grain[0] - self._step - 2 * self.rounding)
        self._step = gap if mode == GAINFUL else max(self._step, gap - 2 * self.rounding)
        meter.count(2, 10 * table.size)
        self.usable = rows.exact_within(root)
        self.boxes = root[None]

        # Variables that cost most to get wrong come first. Their price says which way is cheap.
        emphasis = weight / np.clip(slack[:, 0], 1e-3, 1e12)
        price = emphasis @ table[:, :, 0].T
        price[np.abs(price) <= 1e-9 * emphasis.sum()] = 0
        impact = emphasis @ np.abs(table[: self._n, :, 0]).T
        order = np.argsort(-impact, kind="stable")
        flat = table.reshape(len(table), -1)
        charges = np.array([flat.max(axis=1) > 0, flat.min(axis=1) < 0])
        self.tables = (
            Scenarios(table, slack, weight, charges),
            Variables(root, order, price),
            rows.shared,
        )

    @property
    def done(self) -> bool:
        """Whether the whole box has been searched."""
        return len(self.boxes) == 0

    def step(
        self, budget: float, known: Bools | None = None, *, shared: bool = False, most: int = _MOST
    ) -> Floats:
        """See `interface.Listing`."""
        workers = self._workers if shared else None
        count = 0 if known is None else len(known)
        member = np.zeros((1, 1), np.uint64) if known is None else pack(known.T, count + most)
        ways = min(workers.count if workers else 1, len(self.boxes))
        operations = int(budget / OPERATION) + 1
        settings = (count, self._mode, self.need, self._cut, self._step, most, operations)
        parts = [Request(self.boxes[i::ways].copy(), member, *settings) for i in range(ways)]
        if workers and ways > 1:
            answers = workers.map(_walk, self.tables, parts)
        else:
            answers = [_walk(self.tables, part) for part in parts]
        found, sizes, left, work = zip(*answers, strict=True)
        self._meter.count(1, OPERATION * max(work) + 30 * member.size)
        self.boxes, self.sizes = np.concatenate(left), np.concatenate(sizes)
        if ways > 1:
            # Small boxes go first, which keeps the list short and deals large ones evenly.
            volume = (self.boxes[:, 0] < self.boxes[:, 1]).sum(axis=1)
            self.boxes = self.boxes[np.argsort(volume, kind="stable")]
        policies = np.concatenate(found)
        if self._mode == CHEAPEST and len(policies):
            unused = self._limit - policies @ self.tables[0].table[:, :, 1]
            self._cut = unused.min(axis=1).max() + self._step
        return policies[:, : self._n] + 0.0
