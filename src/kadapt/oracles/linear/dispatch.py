"""Questions to the oracle, handed to the workers where that pays."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kadapt.backends.watchdog import watched
from kadapt.model.arrays import Floats
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.cut_short import CutShort
from kadapt.oracles.linear.group_solver import Oracle, Setup, TooLong
from kadapt.oracles.verdicts import Found
from kadapt.runtime.work import MILLISECOND, Meter, Resources, Steps, finish

T = TypeVar("T")
#: Work per task that makes sending it to a worker worthwhile.
_TASK = 20 * MILLISECOND
#: Questions with less work than this are mostly Python, which threads do not speed up.
_LIGHT = 3 * MILLISECOND
#: Tasks per worker and round, so that one slow task does not leave the others idle. Long ones are
#: fewer, since no answer is seen before the end of the round.
_TASKS_EACH, _ROUND = 12, 2500 * MILLISECOND
#: A shorter question by itself stays on this thread. Unless a core is spare, a longer one waits
#: until its search has earned it.
_LONG = 100 * MILLISECOND
#: The same where a task may turn out to be needless, for each worker after the first.
_LEAST_TASKS = 5


def _answer(rows: Rows, task: tuple[Any, ...]) -> tuple[tuple[list[Any], Floats], float]:
    setup, meter, kind, experience, method, items, *arguments = task
    oracle = kind(rows, setup, meter)
    oracle.experience += experience
    answers = watched(lambda: [method(oracle, item, *arguments) for item in items], setup.clock)
    return (answers, oracle.experience - experience), meter.spent


class Likeness(NamedTuple):
    """Questions take about the same work if they agree in the limit on nodes, the logarithm of
    their open variables, and whether the first stage is open."""

    nodes: int
    size: int
    staged: bool


class Batches:
    """`oracle` is that of the search's own thread."""

    def __init__(self, kind: type[Oracle], rows: Rows, resources: Resources) -> None:
        self._kind, self._rows, self._resources = kind, rows, resources
        self._workers, self._meter = resources.workers, resources.meter
        self._setup = Setup(resources.solver, resources.clock, resources.seed, CutShort())
        self.oracle = kind(rows, self._setup, self._meter)
        self._work_each: dict[Hashable, float] = {kind.serve: _TASK}

    @property
    def usual_work(self) -> float:
        """See `Kind.usual_work`."""
        return self._work_each[self._kind.serve]

    def cut_short(self) -> list[Floats]:
        """See `Kind.cut_short`."""
        return self._setup.cut_short.take()

    def round_size(self, least: bool) -> int:
        """See `Kind.round_size`."""
        each, count = self._work_each[self._kind.serve], self._workers.count
        if least:
            return 1 + _LEAST_TASKS * (count - 1)
        tasks = 1 if count == 1 else max(1, min(_TASKS_EACH, int(_ROUND / each)))
        return count * max(tasks, int(_TASK / each))

    def map(
        self, method: Callable[..., T], items: list[Any], *arguments: Any, often: bool = False
    ) -> list[T]:
        """Return `method(oracle, item, *arguments)` for each item.

        Little work stays on this thread. With the user's executor, only if it is asked for `often`.
        """
        return finish(self.aside(method, items, *arguments, often=often))

    def aside(
        self,
        method: Callable[..., T],
        items: list[Any],
        *arguments: Any,
        often: bool = False,
        like: Likeness | None = None,
    ) -> Steps[list[T]]:
        """As `map`, while other searches go on. The work is guessed from questions `like` it."""
        key, local = method if like is None else like, often or not self._workers.given
        each = self._work_each.get(key, MILLISECOND / 2 if like is None else self._guess(like))
        size = len(items) if local and each < _LIGHT else max(1, int(_TASK / each))
        # Each task opens its own programs, so with many items the tasks are longer.
        size = max(size, min(int(_LONG / each), len(items) // (2 * self._workers.count)))
        if each > _LONG and (not self._workers.parallel or self._meter.crowded):
            yield from self._meter.earn(each * len(items))
        answers, before = list[T](), self._meter.spent
        if not self._workers.parallel or (local and size >= len(items) and each < _LONG):
            self.oracle.patience = _LONG if self._workers.parallel else np.inf
            try:
                with suppress(TooLong):
                    answers.extend(method(self.oracle, item, *arguments) for item in items)
            finally:
                self.oracle.patience = np.inf
            size = 1
        work = self._meter.spent - before
        if rest := items[len(answers) :]:
            shares = [rest[i : i + size] for i in range(0, len(rest), size)]
            parts, more = yield from self._by_workers(method, shares, arguments, each * len(rest))
            work += more
            self.oracle.experience += sum(learnt for _, learnt in parts)
            answers += [answer for part, _ in parts for answer in part]
            if self._workers.remote and self._setup.clock.left <= 0:
                for answer in answers:  # Other processes cannot hand these in themselves.
                    if isinstance(answer, Found):
                        self._setup.cut_short.keep(answer.decisions)
        work = max(work / len(items), 1.0)
        self._work_each[key] = work if like is None else (work + self._work_each.get(key, work)) / 2
        return answers

    def _by_workers(
        self, method: Callable[..., Any], shares: list[Any], arguments: Any, expected: float
    ) -> Steps[tuple[list[Any], float]]:
        clock, tail = (
            self._workers.clock.part(),
            (self._kind, self.oracle.experience.copy(), method),
        )
        heads = [(self._setup._replace(clock=clock.part()), Meter()) for _ in shares]
        tasks = [
            (*head, *tail, share, *arguments) for head, share in zip(heads, shares, strict=True)
        ]

        def done() -> float:
            return sum(max(meter.now, MILLISECOND * setup.clock.headway) for setup, meter in heads)

        try:
            return (yield from self._resources.aside(_answer, self._rows, tasks, expected, done))
        finally:
            clock.interrupted = True  # A search that is dropped leaves nothing running.

    def _guess(self, like: Likeness) -> float:
        """A new sort of question is taken to be as hard as the hardest that is no larger."""
        whole = like.size >= self._rows.form.n.bit_length() - 1
        return max(
            work if (key.size <= like.size if isinstance(key, Likeness) else whole) else _TASK
            for key, work in self._work_each.items()
        )
