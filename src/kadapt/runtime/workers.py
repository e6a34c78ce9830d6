"""Independent pieces of work, run on threads or on the user's executor."""

import logging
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
from kadapt.runtime.run import Run

if TYPE_CHECKING:
    from kadapt.runtime.remote import Remote

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

logger = logging.getLogger("kadapt")
_BREAKDOWNS = (BrokenExecutor, CancelledError, OSError)
#: Seconds between looks at how far a job has come.
_POLL = 0.002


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
        executor: Any = run.executor
        if hasattr(executor, "get_executor"):  # A Dask client.
            executor = executor.get_executor()
        if executor is not None and not isinstance(executor, Executor):
            raise InputError(
                f"The executor is a {type(executor).__name__}; give a concurrent.futures.Executor."
            )
        self.count = self._local = run.threads
        self._clock, self.given = run.clock, executor is not None
        self.clock: Clock = run.clock.part()
        self.maps = 0
        self._executor: Executor | None = executor
        self._threads: ThreadPoolExecutor | None = None
        self._remote: Remote | None = None
        size = getattr(executor, "_max_workers", 0)
        if executor is not None and not isinstance(executor, ThreadPoolExecutor):
            from kadapt.runtime import remote

            self._executor, self._remote = None, remote.Remote(executor, run.clock)
            size = size or self._remote.size
        if size and not run.threads_given:
            self.count = size

    def map(
        self, function: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item]
    ) -> list[Answer]:
        """Return `[function(shared, item) for item in items]`.

        Raises `Stopped` if the clock stops and other processes do not answer soon after.
        """
        if self._executor is None and self._remote is None and len(items) <= 1:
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
        if (remote := self._remote) is not None and self._clock.left > 0:
            try:
                sent = remote.send(function, shared, items, self.count)
            except _BREAKDOWNS as error:
                self._go_local(error)
            else:

                def collect() -> list[Answer]:
                    try:
                        if self._remote is remote:
                            return remote.collect(sent)
                    except _BREAKDOWNS as error:
                        self._go_local(error)
                    return self.map(function, shared, items)

                try:
                    yield Job(collect)
                finally:
                    with suppress(*_BREAKDOWNS):
                        remote.release(sent)
                return
        if self._executor is None and self.count == 1:
            yield Job(lambda: [function(shared, item) for item in items])
            return
        if self._executor is not None:
            futures = [self._executor.submit(function, shared, item) for item in items]
        else:
            self._threads = self._threads or ThreadPoolExecutor(self._local + 1, "kadapt")
            futures = [Future() for _ in items]
            waiting = iter(list(zip(futures, items, strict=True)))
            for _ in range(min(self._local, len(items))):
                self._threads.submit(_work_off, function, shared, waiting)
        try:
            yield Job(
                lambda: [future.result() for future in futures],
                lambda: not wait(futures, _POLL).not_done,
            )
        finally:
            for future in futures:
                future.cancel()

    def _go_local(self, error: BaseException) -> None:
        self._clock.check()
        logger.warning("The executor broke down (%r); continuing on this machine.", error)
        assert self._remote is not None
        self._remote.close()
        self._remote = None

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Close the workers after this block.

        Tasks and data in other processes would outlive this one, so SIGTERM waits for that.
        """
        with self._clock.postponing_termination() if self.remote else nullcontext():
            try:
                yield
            finally:
                self.close()

    def close(self) -> None:
        """End the threads and tasks that were started here. The user's executor stays open."""
        self.clock.interrupted = True
        if self._remote is not None:
            self._remote.close()
        if self._threads is not None:
            self._threads.shutdown(cancel_futures=True)
