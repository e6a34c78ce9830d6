"""How searches that pause share the work.

This is stride scheduling. Each task has a virtual time, its *turn*, which advances by the work of
each step divided by the task's weight. The task with the earliest turn goes next. Work is counted
and not timed, so a run takes the same turns on every machine.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.statistics import Tally
from kadapt.runtime.timeline import Alarm
from kadapt.runtime.work import MILLISECOND, Meter
from kadapt.search.core.events import Bound, Event, Search

#: A weight that decays has halved after three times this much work without success.
_DECAY = 1000 * MILLISECOND
#: A search's patience grows by this part of the whole run's work, and by this many times the work
#: that it took to reach its last success.
_PATIENCE_PER_RUN = 0.03
_PATIENCE_PER_SUCCESS = 2.5


class Share(NamedTuple):
    """How much of a node's work a search gets.

    Attributes:
        weight: Its work relative to that of the others. A node's main search has 1.
        delay: The search starts once a search of weight 1 has done this much work.
        decays: Whether the weight falls slowly while the search has no success.
        patience: If set, the weight falls quickly after about this much work without success.
        follows_plans: Whether a new plan from any search restores the weight, as a success does.
    """

    weight: float = 1.0
    delay: float = 0.0
    decays: bool = False
    patience: float = 0.0
    follows_plans: bool = False


@dataclass(eq=False)
class Task:
    """A search that has been started.

    Attributes:
        turn: Its virtual time.
        spent: What `Meter.spent` shows while it runs, which counts no other task's work.
        work: Its work so far.
        fruitless: The part of that work which came after its last success.
        wake: It has nothing to do until one of these rings.
        verdict: What it returned, once it has ended.
    """

    search: Search
    share: Share
    tally: Tally
    turn: float
    spent: float
    work: float = 0.0
    fruitless: float = 0.0
    wake: tuple[Alarm, ...] = ()
    verdict: Bound | Undecided | None = None

    def reset_decay(self) -> None:
        """Give the task its full weight again."""
        self.fruitless = 0.0

    def stride(self, now: float) -> float:
        """Return how far a unit of work advances the turn, after this much work in the run."""
        share = self.share
        if share.patience:
            fruitful = self.work - self.fruitless
            patience = share.patience + _PATIENCE_PER_RUN * now + _PATIENCE_PER_SUCCESS * fruitful
            return (1 + self.fruitless / patience) ** 2 / share.weight
        if share.decays:
            return float((1 + self.fruitless / _DECAY) ** 0.5 / share.weight)
        return 1 / share.weight


class Scheduler:
    """Interleaves tasks. Work on a core that would have been idle does not advance a turn."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._virtual_time = 0.0
        self.tasks: list[Task] = []

    def add(self, search: Search, share: Share, tally: Tally) -> Task:
        """Add a search, whose work is entered in the tally."""
        task = Task(search, share, tally, self._virtual_time + share.delay, self._meter.spent)
        self.tasks.append(task)
        return task

    def step(self) -> tuple[Task, Event]:
        """Advance the task whose turn it is, and return it with its event."""
        tasks = sorted(self.tasks, key=lambda task: task.turn)
        self._meter.wait_until(lambda: self._ready(tasks))
        task = self._ready(tasks)
        assert task is not None
        self._virtual_time = tasks[0].turn
        return task, self._advance(task)

    def _ready(self, tasks: list[Task]) -> Task | None:
        """Return the first task that does not wait, unless its turn comes after a waiting one's."""
        meter = self._meter
        earliest_waiting = np.inf
        for task in tasks:
            if not task.wake or any(alarm.rung(meter.now) for alarm in task.wake):
                return task if task.turn <= earliest_waiting or not meter.full else None
            if any(job.cores for job in task.wake):
                # What its jobs have done on the workers is not in its turn yet.
                work = sum((meter.now - job.since) * job.cores / job.lag for job in task.wake)
                earliest_waiting = min(earliest_waiting, task.turn + work / task.share.weight)
        return None

    def _advance(self, task: Task) -> Event:
        """Run one step of a task, with the meter set to that task alone."""
        meter = self._meter
        outer_spent = meter.spent
        outer_burden = meter.burden
        spare_before = meter.spare
        stride = task.stride(meter.now)
        meter.spent = task.spent
        meter.burden = outer_burden * stride
        meter.wake = ()
        try:
            with meter.billing(task.tally):
                meter.count(1 / 8)
                return next(task.search)
        except StopIteration as end:
            task.verdict = end.value
            self.tasks.remove(task)
            return None
        finally:
            used = meter.spent - task.spent
            task.spent += used
            task.work += used
            task.fruitless += used
            task.turn += (used - (meter.spare - spare_before)) * stride
            task.wake = meter.wake
            meter.spent = outer_spent + used
            meter.burden = outer_burden
            if task.wake:
                meter.wake = self._common_wait()

    def _common_wait(self) -> tuple[Alarm, ...]:
        """Return the alarms that the scheduler as a whole waits for; none if a task can go on."""
        waits = [task.wake for task in self.tasks]
        return sum(waits, ()) if all(waits) else ()

    def change_share(self, task: Task, share: Share) -> None:
        """Give a task another share. With a larger one, its turn and its answers come sooner."""
        if share.weight > task.share.weight:
            ahead = task.turn - self._virtual_time
            task.turn = min(task.turn, self._virtual_time + ahead * task.share.weight)
            for job in task.wake:
                job.lag = max(job.lag * task.share.weight / share.weight, 1.0)
        task.share = share

    def drop(self, task: Task) -> None:
        """End a task, if it is still running."""
        if task in self.tasks:
            self.tasks.remove(task)
            task.search.close()

    def close(self) -> None:
        """End all tasks. Left to the garbage collector, their jobs would end at any time."""
        for task in list(self.tasks):
            self.drop(task)
