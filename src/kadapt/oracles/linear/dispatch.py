"""Questions to a group solver, which are handed to the workers where that pays."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from kadapt.backends import PAUSABLE
from kadapt.backends.watchdog import watched
from kadapt.model.arrays import Floats
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.cut_short import CutShort
from kadapt.oracles.linear.group_solver import GroupSolver, TooLong
from kadapt.oracles.linear.programs import Setup
from kadapt.oracles.verdicts import Found
from kadapt.runtime.gates import Gate
from kadapt.runtime.work import MILLISECOND, Meter, Resources, Steps, finish

S = TypeVar("S", bound=GroupSolver, covariant=True)
Item = TypeVar("Item")
Answer = TypeVar("Answer")

#: The work per task that makes sending it to a worker worthwhile.
TASK = 20 * MILLISECOND
#: Questions with less work than this are mostly Python, which threads do not speed up.
_LIGHT = 3 * MILLISECOND
#: A shorter question by itself stays on this thread. Unless a core is spare, a longer one waits
#: until its search has earned it.
_LONG = 100 * MILLISECOND
#: The sort of the solves that have no `Likeness`: those without a node limit, and short ones of a
#: single scenario.
PLAIN_SOLVE = "solve"


class Likeness(NamedTuple):
    """Solves take about the same work if they agree in the limit on nodes, the logarithm of their
    open variables, and whether the first stage is open."""

    nodes: int
    size: int
    staged: bool


#: Questions of one sort are expected to take the work that the latest ones took.
Sort = str | Likeness


class _Task(NamedTuple):
    """Some items for one worker, and all that it needs to open a solver of its own."""

    solver_type: type[GroupSolver]
    setup: Setup
    meter: Meter
    experience: Floats
    question: Callable[[Any, Any], Any]
    items: Sequence[Any]

    def done(self) -> float:
        """Return its work so far, as far as another thread of this process can tell."""
        return max(self.meter.now, MILLISECOND * self.setup.clock.headway)


class _Reply(NamedTuple):
    answers: list[Any]
    learnt: Floats


def _answer(rows: Rows, task: _Task) -> tuple[_Reply, float]:
    solver = task.solver_type(rows, task.setup, task.meter)
    solver.experience.sums += task.experience
    answers = watched(
        lambda: [task.question(solver, item) for item in task.items], task.setup.clock
    )
    return _Reply(answers, solver.experience.sums - task.experience), task.meter.spent


class Dispatcher(Generic[S]):
    """Decides where each question is answered.

    Attributes:
        solver: That of the search's own thread. It learns what the workers' solvers have learnt.
        cut_short: Where all these solvers leave their incumbents when the time is up.
        is_large: Tells whether the model is so large that its solves are to be paused.
    """

    def __init__(self, solver_type: type[S], rows: Rows, resources: Resources) -> None:
        self._rows = rows
        self._resources = resources
        self._workers = resources.workers
        self._meter = resources.meter
        self.cut_short = CutShort()
        self.is_large: Callable[[], bool] = lambda: False
        self._setup = Setup(resources.solver, resources.clock, resources.seed, self.cut_short)
        self.solver = solver_type(rows, self._setup, self._meter)
        self._work_each: dict[Sort, float] = {PLAIN_SOLVE: TASK}

    def expected_work(self, sort: Sort) -> float:
        """Return the work that one question of this sort is likely to take."""
        if sort in self._work_each:
            return self._work_each[sort]
        if not isinstance(sort, Likeness):
            return MILLISECOND / 2
        # A new sort of solve is taken to be as hard as the hardest that is no larger. The sorts
        # without a size count as being about the whole model.
        whole = sort.size >= self._rows.form.n.bit_length() - 1
        estimates = []
        for known, work in self._work_each.items():
            no_larger = known.size <= sort.size if isinstance(known, Likeness) else whole
            estimates.append(work if no_larger else TASK)
        return max(estimates)

    def expect(self, sort: Sort, work: float) -> None:
        """Take a question of this sort to need so much work, until one has been answered."""
        self._work_each.setdefault(sort, work)

    def map(
        self,
        question: Callable[[S, Item], Answer],
        items: Sequence[Item],
        sort: Sort,
        *,
        often: bool = False,
    ) -> list[Answer]:
        """Return `question(solver, item)` for each item. The question must be fit to pickle.

        Little work stays on this thread. With the user's executor, it does so only if the question
        is asked `often`.
        """
        return finish(self.aside(question, items, sort, often=often))

    def aside(
        self,
        question: Callable[[S, Item], Answer],
        items: Sequence[Item],
        sort: Sort,
        *,
        often: bool = False,
    ) -> Steps[list[Answer]]:
        """As `map`, while other searches go on."""
        if not items:
            return []
        workers = self._workers
        each = self.expected_work(sort)
        may_stay = often or not workers.given
        task_size = len(items) if may_stay and each < _LIGHT else max(1, int(TASK / each))
        # Each task opens its own programs, so with many items the tasks are longer.
        task_size = max(task_size, min(int(_LONG / each), len(items) // (2 * workers.count)))
        if each > _LONG and (not workers.parallel or self._meter.crowded):
            yield from self._meter.earn(each * len(items))

        answers: list[Answer] = []
        before = self._meter.spent
        one_short_task = task_size >= len(items) and each < _LONG
        if not workers.parallel or (may_stay and one_short_task):
            answers = self._here(question, items)
            task_size = 1  # Whatever is left has turned out to be long.
        work = self._meter.spent - before

        rest = items[len(answers) :]
        if rest:
            parts = [rest[i : i + task_size] for i in range(0, len(rest), task_size)]
            others, their_work = yield from self._by_workers(question, parts, each * len(rest))
            answers += others
            work += their_work
            self._keep_if_stopped(answers)
        self._note_work(sort, max(work / len(items), 1.0))
        return answers

    def _here(self, question: Callable[[S, Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """Answer on this thread, until an item turns out to be long enough for a worker."""
        answers = []
        self.solver.patience = _LONG if self._workers.parallel else np.inf
        try:
            with suppress(TooLong):
                for item in items:
                    answers.append(question(self.solver, item))
        finally:
            self.solver.patience = np.inf
        return answers

    def _by_workers(
        self, question: Callable[[S, Item], Answer], parts: list[Sequence[Item]], expected: float
    ) -> Steps[tuple[list[Answer], float]]:
        """Give each part to a worker, and return all the answers and their work."""
        with self._tasks(question, parts) as tasks:
            replies, work = yield from self._resources.aside(
                _answer, self._rows, tasks, expected, lambda: sum(task.done() for task in tasks)
            )
        self._learn_from(replies)
        return [answer for reply in replies for answer in reply.answers], work

    def in_slices(
        self, question: Callable[[S, Item], Answer], items: Sequence[Item], sort: Sort
    ) -> Steps[list[Answer]]:
        """As `aside`, for questions that may take so long that they must be paused in between.

        The user's own executor cannot be paused, nor can every solver. They get them whole.
        """
        if self._workers.given or not items or self._setup.solver not in PAUSABLE:
            return (yield from self.aside(question, items, sort))
        ways = min(len(items), self._workers.count)
        with self._tasks(question, [items[i::ways] for i in range(ways)]) as tasks:
            gates = [Gate(task.done, task.setup.clock) for task in tasks]
            for task, gate in zip(tasks, gates, strict=True):
                task.setup.clock.pause = gate.pass_through
            functions = [partial(_answer, self._rows, task) for task in tasks]
            replies, work = yield from self._resources.in_slices(functions, gates)
        self._learn_from(replies)
        self._note_work(sort, max(work / len(items), 1.0))
        return [replies[i % ways].answers[i // ways] for i in range(len(items))]

    @contextmanager
    def _tasks(
        self, question: Callable[[S, Item], Answer], parts: list[Sequence[Item]]
    ) -> Iterator[list[_Task]]:
        """Make a task of each part, for the length of this block."""
        clock = self._workers.clock.part()
        experience = self.solver.experience.sums.copy()
        tasks = []
        for part in parts:
            setup = self._setup._replace(clock=clock.part())
            tasks.append(_Task(type(self.solver), setup, Meter(), experience, question, part))
        try:
            yield tasks
        finally:
            clock.interrupted = True  # A search that is dropped leaves nothing running.

    def _learn_from(self, replies: list[_Reply]) -> None:
        self.solver.experience.sums += sum(reply.learnt for reply in replies)

    def _keep_if_stopped(self, answers: list[Any]) -> None:
        """Other processes cannot hand in their incumbents themselves."""
        if self._workers.remote and self._setup.clock.left <= 0:
            for answer in answers:
                if isinstance(answer, Found):
                    self.cut_short.keep(answer.decisions)

    def _note_work(self, sort: Sort, work: float) -> None:
        if isinstance(sort, Likeness):
            work = (work + self._work_each.get(sort, work)) / 2
        self._work_each[sort] = work
