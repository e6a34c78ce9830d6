"""Many small questions to the oracle, spread over the workers where that pays."""

from collections.abc import Callable
from typing import Any, TypeVar

from kadapt.model.arrays import Floats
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
#: The same where a task may turn out to be needless, for each worker after the first.
_LEAST_TASKS = 5


def _answer(rows: Rows, task: tuple[Any, ...]) -> tuple[list[Any], float, Floats]:
    (kind, setup, experience, method, items, *arguments), meter = task, Meter()
    oracle = kind(rows, setup, meter)
    oracle.experience += experience
    answers = [method(oracle, item, *arguments) for item in items]
    return answers, meter.spent, oracle.experience - experience


class Batches:
    """`oracle` is that of the search's own thread."""

    def __init__(self, kind: type[Oracle], rows: Rows, resources: Resources) -> None:
        self._kind, self._rows = kind, rows
        self._workers, self._meter = resources.workers, resources.meter
        self._setup = Setup(resources.solver, resources.clock, resources.seed)
        self.oracle = kind(rows, self._setup, self._meter)
        self._work_each: dict[Any, float] = {kind.serve: _TASK}

    def round_size(self, least: bool) -> int:
        """See `Kind.round_size`."""
        each, count = self._work_each[self._kind.serve], self._workers.count
        if least:
            return 1 + _LEAST_TASKS * (count - 1)
        return count * max(1 if count == 1 else _TASKS_EACH, int(_TASK / each))

    def map(
        self, method: Callable[..., T], items: list[Any], *arguments: Any, often: bool = False
    ) -> list[T]:
        """Return `method(oracle, item, *arguments)` for each item.

        Little work stays on this thread. With the user's executor, only if it is asked for `often`.
        """
        each, local = self._work_each.get(method, MILLISECOND / 2), often or not self._workers.given
        size = len(items) if local and each < _LIGHT else max(1, int(_TASK / each))
        if local and size >= len(items):
            before = self._meter.spent
            answers = [method(self.oracle, item, *arguments) for item in items]
            self._work_each[method] = (self._meter.spent - before) / len(items)
            return answers
        head = (self._kind, self._setup, self.oracle.experience.copy(), method)
        tasks = [(*head, items[i : i + size], *arguments) for i in range(0, len(items), size)]
        parts, spent, learnt = zip(*self._workers.map(_answer, self._rows, tasks), strict=True)
        self.oracle.experience += sum(learnt)
        work = sum(spent)
        self._work_each[method] = work / len(items)
        self._meter.count(operations=work / min(len(tasks), self._workers.count))
        return [answer for part in parts for answer in part]
