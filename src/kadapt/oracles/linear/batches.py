"""Solving several groups of a linear model at once, plain or weighted, on the workers."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.linear.dispatch import PLAIN_SOLVE, TASK, Dispatcher, Likeness, Sort
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.parts import Batches, WeightedSolver
from kadapt.oracles.questions import FEW_NODES, AnyGroup, Effort, Group, Limits, WeightedGroup
from kadapt.oracles.verdicts import Verdict
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.runtime.workers import Workers

G = TypeVar("G", Group, WeightedGroup)
#: Tasks per worker and round, so that one slow task does not leave the others idle.
_TASKS_EACH = 12
#: Long tasks are fewer, to fit this work, since no answer is seen before the end of the round.
_ROUND = 2500 * MILLISECOND
#: Where a task may turn out to be needless: the tasks for each worker after the first.
_LEAST_TASKS = 5
#: A program with this many columns is paused as those of a large model are.
_LARGE_PROGRAM = 10_000


def _solve(solver: GroupSolver, group: Group, box: Floats, limits: Limits) -> Verdict:
    return solver.solve(group, box, limits)


def _solve_weighted(
    solver: GroupSolver, group: WeightedGroup, box: Floats, limits: Limits
) -> Verdict:
    return solver.solve_weighted(group, box, limits)


def _dispatched(
    dispatcher: Dispatcher[GroupSolver],
    solve: Callable[..., Verdict],
    groups: Sequence[G],
    box: Floats,
    limits: Limits,
) -> Steps[list[Verdict]]:
    """Solve all the groups, whose work is estimated from the first."""
    question = partial(solve, box=box, limits=limits)
    sort = _sort_of(dispatcher, groups, box, limits)
    if dispatcher.is_large() or (groups and _columns(dispatcher, groups[0]) > _LARGE_PROGRAM):
        # A dive is short, and a paused solve would use up its seconds while it waits.
        if limits.effort is not Effort.NEAR and limits.seconds == np.inf:
            return dispatcher.in_slices(question, groups, sort)
        dispatcher.expect(sort, _ROUND)
    return dispatcher.aside(question, groups, sort, often=sort != PLAIN_SOLVE)


def _columns(dispatcher: Dispatcher[GroupSolver], group: AnyGroup) -> int:
    """Return about how many columns the copies of the second stage add to a weighted group."""
    form = dispatcher.solver.form
    if not isinstance(group, WeightedGroup):  # Only a few of its scenarios get a copy.
        return 0
    return int(len(group.points) * form.adaptive.sum() + group.owner.max() * (~form.first).sum())


def _sort_of(
    dispatcher: Dispatcher[GroupSolver], groups: Sequence[G], box: Floats, limits: Limits
) -> Sort:
    nodes = limits.node_limit
    if not groups or nodes is None or (len(groups[0].points) == 1 and nodes <= FEW_NODES):
        return PLAIN_SOLVE
    open_ = box[0] < box[1]
    columns = int(open_.sum() * (1 + groups[0].owner.max()))
    staged = bool((open_ & dispatcher.solver.form.first).any())
    return Likeness(nodes, columns.bit_length(), staged)


class WorkerBatches(Batches):
    """Hands groups to the workers where that pays."""

    def __init__(self, dispatcher: Dispatcher[GroupSolver], workers: Workers) -> None:
        super().__init__(dispatcher.solver.solve)
        self._dispatcher = dispatcher
        self._workers = workers

    def solve_all(
        self, groups: list[Group], box: Floats, limits: Limits = Limits()
    ) -> Steps[list[Verdict]]:
        return _dispatched(self._dispatcher, _solve, groups, box, limits)

    def round_size(self, least: bool = False) -> int:
        workers = self._workers.count
        if least:
            return 1 + _LEAST_TASKS * (workers - 1)
        each = self.usual_work()
        tasks = 1 if workers == 1 else max(1, min(_TASKS_EACH, int(_ROUND / each)))
        return workers * max(tasks, int(TASK / each))

    def usual_work(self) -> float:
        return self._dispatcher.expected_work(PLAIN_SOLVE)

    def cut_short(self) -> list[Floats]:
        return self._dispatcher.cut_short.take()


class WorkerWeightedSolver(WeightedSolver):
    """Hands weighted groups to the workers where that pays."""

    def __init__(self, dispatcher: Dispatcher[GroupSolver]) -> None:
        self._dispatcher = dispatcher

    def solve_all(
        self, groups: list[WeightedGroup], box: Floats, limits: Limits = Limits()
    ) -> Steps[list[Verdict]]:
        return _dispatched(self._dispatcher, _solve_weighted, groups, box, limits)
