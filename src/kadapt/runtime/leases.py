"""Stopping whole runs on an executor, which cannot cancel a task that has begun."""

import time
import uuid
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress

from kadapt.runtime.run import Progress
from kadapt.runtime.stores import DaskStore, FolderStore, Store, dask_client

#: The least seconds between two looks at the store.
_POLL = 0.2


class Unwanted(Exception):
    """Ends a run whose owner no longer waits for it."""


class Lease:
    """A mark in a store that says that runs are still wanted. It is sent along with each task."""

    def __init__(self, executor: Executor) -> None:
        client = dask_client(executor)
        self._store: Store = DaskStore(client) if client else FolderStore()
        self._name = f"kadapt-{uuid.uuid4().hex}"
        self._store.post(self._name, b"wanted")

    def close(self) -> None:
        """Stop the runs at their next report of progress."""
        self._store.withdraw(self._name)
        self._store.close()

    def watcher(self) -> Callable[[Progress], None] | None:
        """In a task, return a `progress` callback that raises `Unwanted` once the lease is closed.

        There is none for a worker that cannot see the store, such as a folder of another machine.
        """
        self._store.connect()
        if isinstance(self._store, FolderStore) and not self._store.holds(self._name):
            return None
        due = 0.0

        def watch(_: Progress) -> None:
            nonlocal due
            if time.monotonic() < due:
                return
            with suppress(OSError):  # A lost message is no order to stop.
                if not self._store.holds(self._name):
                    raise Unwanted
            due = time.monotonic() + _POLL

        return watch
