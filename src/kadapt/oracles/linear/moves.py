"""A linear problem as tables for the kernel `move_search`."""

from typing import NamedTuple

import numpy as np

from kadapt.kernels.enumeration import SharedRows
from kadapt.kernels.move_search import Lines, Position, Space, move_search
from kadapt.model.arrays import Floats
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.parts import LocalSearch, MoveState
from kadapt.oracles.questions import Group
from kadapt.runtime.work import MILLISECOND, Resources, Steps

#: Less work than this is not worth a worker.
_ASIDE = 30 * MILLISECOND
#: With fewer policies, a search that stops at its first plan mostly stops soon.
_MANY = 10
#: The work of one of the operations that the kernel counts.
_OPERATION = 1.6
#: A plan must beat the last by this part of a typical cost, or the search would creep.
_GAIN = 1e-4


class LinearMoves:
    """See `Moves`. They suit the boxes that the enumeration kernel suits."""

    def __init__(self, rows: Rows, resources: Resources) -> None:
        self._rows = rows
        self._resources = resources

    def local_search(self, group: Group, box: Floats) -> LocalSearch | None:
        rows = self._rows
        if not rows.suits(box) or not rows.fits(len(group.points)):
            return None
        return _MoveSearch(rows, self._resources, group, box).search


class _Tables(NamedTuple):
    lines: Lines
    space: Space
    rows: SharedRows


class _Task(NamedTuple):
    start: Position
    gain: float
    seed: int
    operations: int


def _search(tables: _Tables, task: _Task) -> tuple[tuple[MoveState, Floats | None], float]:
    at = Position(*(array.copy() for array in task.start))  # The kernel writes to them.
    plans, operations = move_search(
        tables.lines, tables.space, tables.rows, at, task.gain, task.seed, task.operations
    )
    best = at.best + 0.0 if plans else None
    return (MoveState(at.plan + 0.0, at.weight), best), _OPERATION * operations


class _MoveSearch:
    """The tables of one group and box.

    A *line* is the cost, or one side of an uncertain row. Each is measured in its own unit, the
    median size of its open variables' coefficients, so that violations can be added up.
    """

    def __init__(self, rows: Rows, resources: Resources, group: Group, box: Floats) -> None:
        self._rows = rows
        self._resources = resources
        n = rows.form.n
        open_ = box[0] < box[1]
        budgets = rows.budgets(group.points, group.shift)
        table = budgets.table[:n, :, 1:]
        sizes = np.abs(table).mean(axis=1) * open_[:, None]
        self._unit = np.array([np.median(s[s > 0]) if s.any() else 1.0 for s in sizes.T])
        self._table = np.ascontiguousarray((table / self._unit).transpose(0, 2, 1))
        self._limit = (budgets.limit[:, 1:] / self._unit).T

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
        space = Space(box.copy(), rows.form.first.copy(), np.flatnonzero(open_))
        self._tables = _Tables(lines, space, rows.shared)
        self._matrix = rows.shared_matrix()
        resources.meter.count(10 + len(self._unit), 12 * table.size)

    def search(
        self, state: MoveState, target: float, work: float, seed: int, once: bool
    ) -> Steps[tuple[MoveState, Floats | None]]:
        """See `LocalSearch`."""
        resources = self._resources
        policies = len(state.decisions)
        slack = self._rows.form.tolerances.slack(target) / self._unit[0]
        gain = 0.0 if once else max(_GAIN, 2 * slack)
        task = _Task(self._position(state, target), gain, seed, int(work / _OPERATION))
        resources.meter.count(4, policies * self._table.size / 4)
        ends_soon = once and policies < _MANY
        if work >= _ASIDE and not ends_soon:
            answers, _ = yield from resources.aside(_search, self._tables, [task], work)
            return answers[0]
        answer, used = _search(self._tables, task)
        resources.meter.count(operations=used)
        return answer

    def _position(self, state: MoveState, target: float) -> Position:
        """Return by how much a plan exceeds each line, and its room in the shared rows."""
        rows, plan = self._rows, state.decisions
        excess = np.tensordot(plan, self._table, 1) - self._limit
        if target < np.inf:
            excess[:, 0] -= target / self._unit[0]
        else:  # Without a target, any cost that is at hand will do.
            excess[:, 0] -= 2 * np.abs(excess[:, 0]).max() + 9
        wide = np.pad(plan, ((0, 0), (0, rows.width - rows.form.n)))
        room = (rows.shared.side - (self._matrix @ wide.T).T)[:, : rows.real]
        return Position(plan, excess, room, state.weight, plan)
