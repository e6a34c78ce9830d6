"""Independent pieces of work, run on threads or on the user's executor."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar

from kadapt.model.errors import InputError
from kadapt.runtime.run import Run

if TYPE_CHECKING:
    from kadapt.runtime.remote import Remote

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")

logger = logging.getLogger("kadapt")


class Workers:
    """Runs `function(shared, item)` for many items and returns the answers in order.

    The function is defined at module level and changes neither argument, so a lost task can be run
    again. `shared` is large and is used for many calls; items and answers are small.

    Attributes:
        count: How many pieces run at once: the `threads` option, or else the executor's size.
        given: Whether the user gave an executor.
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
        if self._remote is not None and self._clock.left > 0:
            try:
                return self._remote.map(function, shared, items, self.count)
            except (BrokenExecutor, CancelledError, OSError) as error:
                self._clock.check()
                logger.warning("The executor broke down (%r); continuing on this machine.", error)
                self._remote.close()
                self._remote = None
        if self._executor is None and (self.count == 1 or len(items) <= 1):
            return [function(shared, item) for item in items]
        if self._executor is None and self._threads is None:
            self._threads = ThreadPoolExecutor(self._local, "kadapt")
        executor: Any = self._executor or self._threads
        futures = [executor.submit(function, shared, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def close(self) -> None:
        """End the threads and tasks that were started here. The user's executor stays open."""
        if self._remote is not None:
            self._remote.close()
        if self._threads is not None:
            self._threads.shutdown()
