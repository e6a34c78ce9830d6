"""Work is counted and not timed, so that runs repeat exactly. Its unit is about a nanosecond.

The prices only steer how searches share their effort; no proof depends on them.
"""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from kadapt.backends import Program, Solver, open_solver
from kadapt.backends.clock import Clock
from kadapt.runtime.gates import Gate
from kadapt.runtime.run import Run
from kadapt.runtime.statistics import Statistics, Tally
from kadapt.runtime.timeline import Alarm, Pace
from kadapt.runtime.workers import Workers

T = TypeVar("T")
#: Part of a search: it pauses like one, and returns a value.
Steps = Generator[None, None, T]
MILLISECOND = 1_000_000
#: A handful of NumPy calls.
STEP = 40_000
#: Waits end at multiples of this.
_QUANTUM = 2 * MILLISECOND
_LATELY = 300 * MILLISECOND
#: The work that a paused solve does in one turn.
_SLICE = 300 * MILLISECOND
#: The answer to a search with a small share is awaited for up to this many times its work, and
#: for this much more each time, since looking for it too early holds up the other searches.
_MOST_LAG, _LAG = 3.0, 60 * MILLISECOND


class Meter:
    """Counts work.

    Attributes:
        spent: The work of the running search so far, those that it started included.
        now: The work of all searches on their own thread, and their waits.
        spare: The part of all searches' work that ran on cores which nobody else wanted.
        wake: Before a pause, a search may say here that it has nothing to do until one rings.
        burden: How many times the running search's work counts against it.
        tally: The statistics of the running search.
    """

    def __init__(self) -> None:
        self.spent = self.now = self.spare = 0.0
        self.wake: tuple[Alarm, ...] = ()
        self.burden = 1.0
        self.tally = Tally()
        self._billed = 0.0
        self._open_tallies: list[Tally] = []
        self._crowded = 0.0
        self._cores = 1
        self._jobs: list[Alarm] = []

    def count(self, steps: float = 0.0, operations: float = 0.0) -> None:
        """Add Python's steps, and operations on single numbers inside NumPy or a kernel."""
        work = steps * STEP + operations
        self.spent += work
        self.now += work
        self.bill(work)

    def charge(self, work: float) -> None:
        """Add work to the running search's share only. It is known just after a job has ended, so
        counting it as time would hold the answer back while the others catch up."""
        self.spent += work
        self.bill(work)

    def bill(self, work: float) -> None:
        """Enter work in the statistics only."""
        self.tally.work += work
        self._billed += work

    @contextmanager
    def billing(self, tally: Tally) -> Iterator[None]:
        """Enter the work of this block in another search's statistics. The block must not pause."""
        outer = self.tally
        billed_before = self._billed
        self.tally = tally
        self._open_tallies.append(tally)
        try:
            yield
        finally:
            self.tally = outer
            self._open_tallies.pop()
            if tally not in self._open_tallies:  # A search within itself counts once.
                tally.total_work += self._billed - billed_before

    def idle(self, work: float = MILLISECOND) -> Steps[None]:
        """Pause, and leave this much of the search's share to the others."""
        self.spent += work
        self.wake = (Alarm(self.now, self.now + work),)
        yield None

    @property
    def crowded(self) -> bool:
        """Whether all cores have lately been wanted."""
        return self._crowded > max(self.now - _LATELY, 0.0)

    def earn(self, work: float) -> Steps[None]:
        """Before a long step, pause until the search's share has paid for it."""
        if self.burden > 1:
            self.wake = (Alarm(self.now, self.now + work * (self.burden - 1)),)
            yield None

    def wait_until(self, done: Callable[[], object]) -> None:
        """Let the count run on, while there is nothing to do on this thread."""
        while not done():
            self.now += _QUANTUM

    @property
    def full(self) -> bool:
        """Whether jobs keep every core busy."""
        return self._busy() >= self._cores

    def _busy(self) -> int:
        return sum(job.cores for job in self._jobs if not job.rung(self.now))

    def wait(self, work: float, pace: Pace | None, cores: int, of: int) -> Steps[bool]:
        """Pause for a job on some cores: until its `pace` says so, or else for this much work.

        A solve cannot be paused, so a search whose turn has come may start one more than there are
        cores. Returns whether a core was left for the searches' own thread all the while.
        """
        self._cores = of
        began = self.now
        lag = min(max(self.burden, 1.0), _MOST_LAG)
        first_look = (lag - 1) * _LAG if pace else work * lag
        job = Alarm(began, began + first_look, cores, pace, lag)
        self._jobs.append(job)
        try:
            if self.full:
                self.wait_until(lambda: self._busy() <= of)
                self._crowded = self.now + 1
            self.wake = (job,)
            yield None
            self.wait_until(lambda: job.rung(self.now))
        finally:
            self._jobs.remove(job)
            if job in self.wake:  # A search that is dropped leaves nothing to wait for.
                self.wake = ()
        return self._crowded <= began

    def warm_lp(self, iterations: int, entries: int) -> None:
        """Add an LP that restarts from its last basis."""
        self.count(8, (iterations + 10) * (3000 + 2 * entries))

    def cold_lp(self, iterations: int, rows: int, columns: int) -> None:
        """Add an LP that is built, and solved from scratch."""
        self.count(20, 3000 * columns + 10 * iterations * (rows + columns))

    def tree_node(self, iterations: int, entries: int) -> None:
        """Add a node of a search over an extensive form, whose bases are large."""
        self.count(12, (iterations + 3) * (5000 + 7 * entries))

    def milp(self, iterations: int, entries: int, heuristics: bool = False) -> None:
        """Add a MILP, whose iterations stand for its cuts and nodes too."""
        each = 170_000 if heuristics else 110_000
        self.count(operations=4 * MILLISECOND + 3000 * entries + each * iterations)

    def subproblems(self, work: Iterable[int], entries: int) -> None:
        """Add one call of a `Subproblem`, given the rise in its `work`."""
        solves, iterations, milps, numbers = work
        self.count(4 + 8 * solves + 60 * milps, numbers + (iterations + 20 * solves) * 4 * entries)

    def cover_lp(self, iterations: int, entries: int) -> None:
        """Add a set cover's LP, which is dense and starts cold."""
        self.count(operations=MILLISECOND + iterations * (20_000 + entries))

    def cover_milp(self, iterations: int, entries: int) -> None:
        """Add a set cover's MILP."""
        self.count(operations=10 * MILLISECOND + iterations * (100_000 + 5 * entries))

    def adversary(self, solves: int, parameters: int, integer: bool) -> None:
        """Add a search for a worst case, by the programs that it solved."""
        self.count(3, solves * (100 * STEP if integer else 6 * STEP + 1000 * parameters))


class Resources(NamedTuple):
    """The time, workers and solver that a run may use, and its record of what it has used.

    Attributes:
        paths: The routes to a proof that have been taken, as `details["paths"]` names them.
        without: The names of the searches that are switched off.
    """

    clock: Clock
    workers: Workers
    solver: str
    seed: int
    meter: Meter
    paths: set[str]
    statistics: Statistics
    without: frozenset[str]

    @classmethod
    def of(cls, run: Run) -> "Resources":
        """Return fresh resources. Their workers must be closed once they have been used."""
        workers = Workers(run)
        return cls(
            run.clock, workers, run.solver, run.seed, Meter(), set(), Statistics(), run.without
        )

    def aside(
        self,
        function: Callable[[Any, Any], tuple[T, float]],
        shared: Any,
        items: Sequence[Any],
        expected: float,
        done: Callable[[], float] | None = None,
    ) -> Steps[tuple[list[T], float]]:
        """As `Workers.map`, while other searches go on. Returns the answers and their work.

        The function returns its answer and its work. All items are `expected` to take so much, and
        where they run on threads, `done` may tell how much they have done so far.
        """
        workers, meter = self.workers, self.meter
        cores = min(len(items), workers.count)
        maps_before = workers.maps
        core_was_left = False
        with workers.begun(function, shared, items) as job:

            def pace(work: float) -> float:
                assert done is not None and job.ended is not None
                while done() <= work * cores and not job.ended():
                    self.clock.check()
                return done() / cores

            if workers.parallel:
                paced = pace if done and job.ended else None
                core_was_left = yield from meter.wait(expected / cores, paced, cores, workers.count)
            answers, work = zip(*job.answers(), strict=True)
        self._count_for(sum(work), cores)
        if core_was_left and workers.maps == maps_before:
            meter.spare += sum(work) / cores
        return list(answers), sum(work)

    def in_slices(
        self, functions: Sequence[Callable[[], tuple[T, float]]], gates: Sequence[Gate]
    ) -> Steps[tuple[list[T], float]]:
        """As `aside`, but the work goes on only in slices, each when its search has its turn.

        So a long solve takes no more than its share, even of a single core. Each function passes
        through its own gate, and there are no more of them than workers.
        """
        workers, meter = self.workers, self.meter
        for gate in gates:
            gate.grant(_SLICE)
        futures = [workers.apart(function) for function in functions]
        for future, gate in zip(futures, gates, strict=True):
            future.add_done_callback(gate.end)
        running, counted = list(gates), 0.0
        while True:
            if workers.parallel:
                yield from meter.wait(_SLICE, None, len(running), workers.count)
            for gate in running:
                while not gate.is_at_rest():
                    self.clock.check()
            work = sum(gate.done() for gate in gates) - counted
            counted += work
            self._count_for(work, len(running))
            running = [gate for gate in running if not gate.has_ended]
            if not running:
                break
            yield None
            for gate in running:
                gate.grant(_SLICE)
        answers, work_each = zip(*(future.result() for future in futures), strict=True)
        self._count_for(max(sum(work_each) - counted, 0.0), len(gates))
        return list(answers), max(sum(work_each), counted)

    def _count_for(self, work: float, cores: int) -> None:
        """Count work that other threads have done for the running search."""
        if self.workers.parallel:
            self.meter.bill(work)
            self.meter.spent += work / cores
        else:
            self.meter.count(operations=work)

    def open_solver(self, program: Program | None = None) -> Solver:
        """Return a new solver."""
        return open_solver(self.solver, self.clock, self.seed, program)


def finish(steps: Generator[object, None, T]) -> T:
    """Run to the end without pausing."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            value: T = end.value
            return value
