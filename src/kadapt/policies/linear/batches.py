"""Many small questions to the oracle, spread over the workers where that pays."""

from collections.abc import Callable
from typing import Any, TypeVar

from kadapt.policies.interface import Group
from kadapt.policies.linear.budgets import Rows
from kadapt.policies.linear.oracle import Oracle, Setup
from kadapt.runtime.work import MILLISECOND, Meter, Resources

T = TypeVar("T")
#: Work per task that makes sending it to a worker worthwhile.
_TASK = 20 * MILLISECOND
#: Questions with less work than this are mostly Python, which threads do not speed up.
_LIGHT = 3 * MILLISECOND
#: Tasks per worker and round, so that one slow task does not leave the others idle.
_TASKS_EACH = 8


def _answer(rows: Rows, task: tuple[Any, ...]) -> tuple[list[Any], float]:
    (setup, method, groups, *arguments), meter = task, Meter()
    oracle = Oracle(rows, setup, meter)
    return [method(oracle, group, *arguments) for group in groups], meter.spent


class Batches:
    """`oracle` is that of the search's own thread."""

    def __init__(self, rows: Rows, resources: Resources) -> None:
        self._rows, self._workers, self._meter = rows, resources.workers, resources.meter
        self._setup = Setup(resources.solver, resources.clock, resources.seed)
        self.oracle = Oracle(rows, self._setup, self._meter)
        self._work_each: dict[Any, float] = {Oracle.relax: MILLISECOND / 2, Oracle.serve: _TASK}

    def round_size(self) -> int:
        """The most groups that `Oracle.serve` needs at once to keep all workers busy."""
        each, count = self._work_each[Oracle.serve], self._workers.count
        return count * max(1 if count == 1 else _TASKS_EACH, int(_TASK / each))

    def map(self, method: Callable[..., T], groups: list[Group], *arguments: Any) -> list[T]:
        """Return `method(oracle, group, *arguments)` for each group."""
        each, local = self._work_each[method], not self._workers.given
        size = len(groups) if local and each < _LIGHT else max(1, int(_TASK / each))
        if local and size >= len(groups):
            before = self._meter.spent
            answers = [method(self.oracle, group, *arguments) for group in groups]
            self._work_each[method] = (self._meter.spent - before) / len(groups)
            return answers
        starts = range(0, len(groups), size)
        tasks = [(self._setup, method, groups[i : i + size], *arguments) for i in starts]
        parts = self._workers.map(_answer, self._rows, tasks)
        work = sum(spent for _, spent in parts)
        self._work_each[method] = work / len(groups)
        self._meter.count(operations=work / min(len(tasks), self._workers.count))
        return [answer for part, _ in parts for answer in part]
