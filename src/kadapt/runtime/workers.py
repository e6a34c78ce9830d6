"""Independent pieces of work, run on threads or on the user's executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from kadapt.backends.clock import Clock
from kadapt.model.errors import InputError
from kadapt.runtime.run import Run, logger

if TYPE_CHECKING:
    from kadapt.runtime.remote import Remote, Sent

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

_BREAKDOWNS = (BrokenExecutor, CancelledError, OSError)
#: Seconds between looks at how far a job has come.
_POLL = 0.002
#: Threads are made only as they are needed, and no run has nearly this many solves under way.
_MOST_PAUSED = 4096


class Job(NamedTuple):
    """Work that has begun. `answers` waits for it, and on threads `ended` does so for a moment."""

    answers: Callable[[], list[Any]]
    ended: Callable[[], bool] | None = None


def _work_off(function: Callable[..., Any], shared: Any, waiting: Iterator[Any]) -> None:
    """Take items until none is left. So one job keeps to its number of threads."""
    for future, item in waiting:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function(shared, item))
            except BaseException as error:
                future.set_exception(error)


def _executor_of(run: Run) -> Executor | None:
    """Return the executor that the user gave, if any."""
    executor: Any = run.executor
    if hasattr(executor, "get_executor"):  # A Dask client.
        executor = executor.get_executor()
    if executor is not None and not isinstance(executor, Executor):
        raise InputError(
            f"The executor is a {type(executor).__name__}; give a concurrent.futures.Executor."
        )
    return executor


class Workers:
    """Runs `function(shared, item)` for many items and returns the answers in order.

    The function is defined at module level and changes neither argument, so a lost task can be run
    again. `shared` is large and is used for many calls; items and answers are small.

    Attributes:
        count: How many pieces run at once: the `threads` option, or else the executor's size.
        given: Whether the user gave an executor.
        maps: How often a search has wanted all workers at once.
        clock: The run's clock, except that it also stops when the workers are closed.
    """

    def __init__(self, run: Run) -> None:
        executor = _executor_of(run)
        self.count = run.threads
        self.given = executor is not None
        self.maps = 0
        self.clock: Clock = run.clock.part()
        self._run_clock = run.clock
        self._threads_per_job = run.threads
        # Work goes to the user's processes, to the user's threads, or else to threads of our own.
        self._remote: Remote | None = None
        self._given_threads: Executor | None = None
        self._own_threads: ThreadPoolExecutor | None = None
        self._paused_threads: ThreadPoolExecutor | None = None
        size = getattr(executor, "_max_workers", 0)
        if isinstance(executor, ThreadPoolExecutor):
            self._given_threads = executor
        elif executor is not None:
            from kadapt.runtime import remote

            self._remote = remote.Remote(executor, run.clock)
            size = size or self._remote.size
        if size and not run.threads_given:
            self.count = size

    def map(
        self, function: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item]
    ) -> list[Answer]:
        """Return `[function(shared, item) for item in items]`.

        Raises `Stopped` if the clock stops and other processes do not answer soon after.
        """
        if self._given_threads is None and self._remote is None and len(items) <= 1:
            return [function(shared, item) for item in items]
        self.maps += 1
        with self.begun(function, shared, items) as job:
            return job.answers()

    @property
    def parallel(self) -> bool:
        """Whether work that is `begun` goes on while the caller does something else."""
        return self.count > 1 or self.given

    @property
    def remote(self) -> bool:
        """Whether the work goes to other processes."""
        return self._remote is not None

    @contextmanager
    def begun(
        self, function: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item]
    ) -> Iterator[Job]:
        """Begin a `map`. Whatever has not started at the end of the block is cancelled."""
        remote = self._remote
        if remote is not None and self._run_clock.left > 0:
            try:
                sent = remote.send(function, shared, items, self.count)
            except _BREAKDOWNS as error:
                self._go_local(error)
            else:
                try:
                    yield Job(answers=lambda: self._collect(remote, sent, items))
                finally:
                    with suppress(*_BREAKDOWNS):
                        remote.release(sent)
                return
        if self._given_threads is None and self.count == 1:
            yield Job(answers=lambda: [function(shared, item) for item in items])
            return
        futures = self._start_on_threads(function, shared, items)
        try:
            yield Job(
                answers=lambda: [future.result() for future in futures],
                ended=lambda: not wait(futures, _POLL).not_done,
            )
        finally:
            for future in futures:
                future.cancel()

    def apart(self, function: Callable[[], Answer]) -> Future[Answer]:
        """Begin work that is mostly held at a gate, on a thread that is not one of the `count`."""
        if self._paused_threads is None:
            self._paused_threads = ThreadPoolExecutor(_MOST_PAUSED, "kadapt-paused")
        return self._paused_threads.submit(function)

    def _collect(self, remote: "Remote", sent: "Sent", items: Sequence[Any]) -> list[Any]:
        """Return the answers of other processes. If those have broken down, do the work here."""
        if self._remote is remote:
            try:
                return remote.collect(sent)
            except _BREAKDOWNS as error:
                self._go_local(error)
        return self.map(sent.function, sent.shared, items)

    def _start_on_threads(
        self, function: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item]
    ) -> list[Future[Answer]]:
        if self._given_threads is not None:
            return [self._given_threads.submit(function, shared, item) for item in items]
        if self._own_threads is None:
            self._own_threads = ThreadPoolExecutor(self._threads_per_job + 1, "kadapt")
        futures: list[Future[Answer]] = [Future() for _ in items]
        # The threads share one iterator. That of a list hands out each pair once, without a lock.
        waiting = iter(list(zip(futures, items, strict=True)))
        for _ in range(min(self._threads_per_job, len(items))):
            self._own_threads.submit(_work_off, function, shared, waiting)
        return futures

    def _go_local(self, error: BaseException) -> None:
        self._run_clock.check()
        logger.warning("The executor broke down (%r); continuing on this machine.", error)
        assert self._remote is not None
        self._remote.close()
        self._remote = None

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Close the workers after this block.

        Tasks and data in other processes would outlive this one, so SIGTERM waits for that.
        """
        postponement = self._run_clock.postponing_termination() if self.remote else nullcontext()
        with postponement:
            try:
                yield
            finally:
                self.close()

    def close(self) -> None:
        """End the threads and tasks that were started here. The user's executor stays open."""
        self.clock.interrupted = True
        if self._remote is not None:
            self._remote.close()
        for threads in (self._own_threads, self._paused_threads):
            if threads is not None:
                threads.shutdown(cancel_futures=True)
