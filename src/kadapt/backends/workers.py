"""Independent pieces of work, run on threads or on the user's executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from kadapt.model.run import Run

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Workers:
    """Runs `function(shared, item)` for many items and returns the answers in order.

    The function is defined at module level and changes neither argument, so a lost task can be run
    again. `shared` is large and is used for many calls; items and answers are small.
    """

    def __init__(self, run: Run) -> None:
        self.count = run.threads
        self._executor: Executor | None = run.executor
        self._threads: ThreadPoolExecutor | None = None

    def map(
        self, function: Callable[[Shared, Item], Answer], shared: Shared, items: Sequence[Item]
    ) -> list[Answer]:
        """Return `[function(shared, item) for item in items]`."""
        if self._executor is None and (self.count == 1 or len(items) <= 1):
            return [function(shared, item) for item in items]
        if self._executor is None and self._threads is None:
            self._threads = ThreadPoolExecutor(self.count, "kadapt")
        executor: Any = self._executor or self._threads
        futures = [executor.submit(function, shared, item) for item in items]
        try:
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()

    def close(self) -> None:
        """End the threads that were started here."""
        if self._threads is not None:
            self._threads.shutdown()
