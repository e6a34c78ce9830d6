"""A linear problem as tables for the kernel `move_search`."""

import numpy as np
from scipy import sparse

from kadapt.kernels.enumeration import SharedRows
from kadapt.kernels.move_search import Lines, Position, Space, move_search
from kadapt.model.arrays import Floats
from kadapt.oracles.interface import Group, Walker
from kadapt.oracles.linear.budgets import Rows
from kadapt.runtime.work import MILLISECOND, Resources, Steps

#: Less work than this is not worth a worker.
_ASIDE = 30 * MILLISECOND
#: With fewer policies, a search that stops at its first plan mostly stops soon.
_MANY = 10
#: The work of one of the operations that the kernel counts.
_OPERATION = 1.6
#: A plan must beat the last by this part of a typical cost, or the search would creep.
_GAIN = 1e-4


def _search(
    tables: tuple[Lines, Space, SharedRows], task: tuple[Position, float, int, int]
) -> tuple[tuple[Walker, Floats | None], float]:
    at = Position(*(array.copy() for array in task[0]))
    plans, work = move_search(*tables, at, *task[1:])
    return (Walker(at.plan + 0.0, at.weight), at.best + 0.0 if plans else None), _OPERATION * work


class Moves:
    """The tables of one group and box."""

    def __init__(self, rows: Rows, resources: Resources, group: Group, box: Floats) -> None:
        self._rows, self._resources, n = rows, resources, rows.form.n
        table, limit, _ = rows.budgets(group.points, group.shift)
        table, open_ = table[:n, :, 1:], box[0] < box[1]
        sizes = np.abs(table).mean(axis=1) * open_[:, None]
        self._unit = np.array([np.median(s[s > 0]) if s.any() else 1.0 for s in sizes.T])
        self._table = np.ascontiguousarray((table / self._unit).transpose(0, 2, 1))
        self._limit = (limit[:, 1:] / self._unit).T
        variable, line = map(np.ascontiguousarray, np.nonzero(sizes))
        by_line = np.argsort(line, kind="stable")
        lines = Lines(
            np.searchsorted(variable, np.arange(n + 1)),
            line,
            variable,
            self._table[variable, line],
            np.searchsorted(line[by_line], np.arange(len(self._unit) + 1)),
            by_line,
        )
        self._tables = (
            lines,
            Space(box.copy(), rows.form.first.copy(), np.flatnonzero(open_)),
            rows.shared,
        )
        start, index, value = rows.shared.by_row
        self._matrix = sparse.csr_array((value, index, start), (len(start) - 1, rows.width))
        resources.meter.count(10 + len(self._unit), 12 * table.size)

    def search(
        self, walker: Walker, target: float, work: float, seed: int, once: bool
    ) -> Steps[tuple[Walker, Floats | None]]:
        """See `LocalSearch`."""
        rows, (plan, weight), resources = self._rows, walker, self._resources
        excess = np.tensordot(plan, self._table, 1) - self._limit
        # Without a target, any cost that is at hand will do.
        excess[:, 0] -= (
            target / self._unit[0] if target < np.inf else 2 * np.abs(excess[:, 0]).max() + 9
        )
        wide = np.pad(plan, ((0, 0), (0, rows.width - rows.form.n)))
        room = (rows.shared.side - (self._matrix @ wide.T).T)[:, : rows.real]
        slack = rows.form.tolerances.slack(target) / self._unit[0]
        gain = 0.0 if once else max(_GAIN, 2 * slack)
        task = (Position(plan, excess, room, weight, plan), gain, seed, int(work / _OPERATION))
        resources.meter.count(4, len(plan) * self._table.size / 4)
        if work >= _ASIDE and not (once and len(plan) < _MANY):
            return (yield from resources.aside(_search, self._tables, [task], work))[0][0]
        answer, used = _search(self._tables, task)
        resources.meter.count(operations=used)
        return answer
