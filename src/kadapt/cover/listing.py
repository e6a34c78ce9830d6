"""One run of the listing kernel, in slices that can be paused and shared between workers."""

from typing import Any, NamedTuple

import numpy as np

from kadapt.backends.workers import Workers
from kadapt.cover import kernels
from kadapt.cover.bitsets import pack
from kadapt.cover.budgets import GRAIN_ERROR, Budgets, Rows
from kadapt.cover.kernels.listing import CHEAPEST, HEAVIEST, MAXIMAL
from kadapt.cover.work import STEP, Meter
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import ROUNDING

__all__ = ["CHEAPEST", "HEAVIEST", "MAXIMAL", "Listing"]

_MOST = 1024
#: The work of one of the operations that the kernel counts.
_OPERATION = 1.6


class _Slice(NamedTuple):
    boxes: Floats
    member: np.ndarray
    known: int
    mode: int
    need: int
    cut: float
    step: float
    most: int
    budget: int


def _walk(tables: tuple[Any, ...], part: _Slice) -> tuple[Floats, Ints, Floats, int]:
    found, sizes, left, begun, work = kernels.load().walk(
        *tables, *part._replace(member=part.member.copy())
    )
    return found.copy(), sizes, np.concatenate([left, part.boxes[begun:]]), work


class Listing:
    """Searches a box for policies that serve scenarios of total weight `need` or more.

    Without weights a policy must serve every scenario.

    Attributes:
        usable: False if the box is unbounded or its numbers are too large for exact sums.
        rounding: The error of the kernel's costs, within which it cannot tell which is cheapest.
        boxes: What remains to be searched.
        need: May be raised between steps.
        sizes: How many scenarios each policy of the last step serves.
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
        need: int = 1,
    ) -> None:
        table, limit, grain = budgets
        self._meter, self._mode, self._n, self._cut = meter, mode, rows.form.n, 0.0
        every, count = weight is None, len(limit)
        weight, self.need = (np.ones(count, np.int64), count) if weight is None else (weight, need)
        limit = limit.copy()
        limit[:, :2] += target
        size = np.abs(limit[:, 1]).max() if np.isfinite(target) else 0.0
        self._step = max(rows.form.tolerances.absolute / 8, GRAIN_ERROR * size)
        if np.isfinite(target) and (coarse := grain > 64 * self._step).any():
            # No cost lies between the last multiple of the grain and the target.
            unreachable = np.maximum((limit[coarse, 1] + 1e-9) % grain[coarse] - self._step, 0)
            limit[coarse, :2] -= unreachable[:, None]
        limit[:, 0] += self._step / 2
        self._limit = limit[:, 1]
        root = rows.extended(box)
        rounding = ROUNDING * (1 + len(table) / 16)  # Half a unit of the last place per term.
        slack, error = kernels.load().narrow(table, limit, weight, every, root, rounding)
        self.rounding = float(error[:, 1].max())
        if count == 1:
            self._step = max(self._step, grain[0] - self._step - 2 * self.rounding)
        meter.spent += 2 * STEP + 10 * table.size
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
        self._tables = (
            *(table, slack, weight, charges, root, order, price),
            *(*rows.by_row, *rows.by_column, rows.side, rows.real),
        )

    @property
    def done(self) -> bool:
        """Whether the whole box has been searched."""
        return len(self.boxes) == 0

    def step(
        self,
        budget: float,
        known: Bools | None = None,
        workers: Workers | None = None,
        most: int = _MOST,
    ) -> Floats:
        """Search for about `budget` work on each worker, and return the policies found.

        In mode MAXIMAL, `known` says which scenarios each known policy serves.
        """
        count = 0 if known is None else len(known)
        member = np.zeros((1, 1), np.uint64) if known is None else pack(known.T, count + most)
        ways = min(workers.count if workers else 1, len(self.boxes))
        operations = int(budget / _OPERATION) + 1
        settings = (count, self._mode, self.need, self._cut, self._step, most, operations)
        parts = [_Slice(self.boxes[i::ways].copy(), member, *settings) for i in range(ways)]
        if workers and ways > 1:
            answers = workers.map(_walk, self._tables, parts)
        else:
            answers = [_walk(self._tables, part) for part in parts]
        found, sizes, left, work = zip(*answers, strict=True)
        self._meter.spent += STEP + _OPERATION * max(work) + member.size * 30
        self.boxes, self.sizes = np.concatenate(left), np.concatenate(sizes)
        if ways > 1:
            # Small boxes go first, which keeps the list short and deals large ones evenly.
            volume = (self.boxes[:, 0] < self.boxes[:, 1]).sum(axis=1)
            self.boxes = self.boxes[np.argsort(volume, kind="stable")]
        policies = np.concatenate(found)
        if self._mode == CHEAPEST and len(policies):
            unused = self._limit - policies @ self._tables[0][:, :, 1]
            self._cut = unused.min(axis=1).max() + self._step
        return policies[:, : self._n] + 0.0
