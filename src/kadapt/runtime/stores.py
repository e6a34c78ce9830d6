"""Where large objects are posted, so that each worker fetches its own copy once.

A store is sent with every task, so it holds no data itself.
"""

import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path
from typing import Any


class Store(ABC):
    """Named byte strings. The owner posts and withdraws them; workers fetch them."""

    def connect(self) -> None:  # noqa: B027
        """Get ready for use inside a task."""

    def close(self) -> None:  # noqa: B027
        """Remove the store itself, once all is withdrawn. Nothing may be posted afterwards."""

    @abstractmethod
    def post(self, name: str, data: bytes) -> None:
        """Make the data available."""

    @abstractmethod
    def withdraw(self, name: str) -> None:
        """Remove the data."""

    @abstractmethod
    def fetch(self, name: str) -> bytes | None:
        """Return the data, or None if they are gone or cannot be reached from here."""

    @abstractmethod
    def holds(self, name: str) -> bool:
        """Whether the data are still posted."""


class FolderStore(Store):
    """A private temporary folder, for workers on this machine."""

    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="kadapt-"))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)

    def close(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def post(self, name: str, data: bytes) -> None:
        (self._folder / name).write_bytes(data)

    def withdraw(self, name: str) -> None:
        with suppress(OSError):
            (self._folder / name).unlink()

    def fetch(self, name: str) -> bytes | None:
        try:
            return (self._folder / name).read_bytes()
        except OSError:
            return None

    def holds(self, name: str) -> bool:
        return (self._folder / name).exists()


class DaskStore(Store):
    """Datasets on the scheduler. Unlike scattered data, they outlive every worker."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def __getstate__(self) -> dict[str, Any]:
        """A client cannot travel with a task. The worker finds its own in `connect`."""
        return {"_client": None}

    def connect(self) -> None:
        from distributed import get_client

        self._client = get_client()

    def post(self, name: str, data: bytes) -> None:
        self._client.publish_dataset(data, name=name)

    def withdraw(self, name: str) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.unpublish_dataset(name)

    def fetch(self, name: str) -> bytes | None:
        return self._client.get_dataset(name, default=None)

    def holds(self, name: str) -> bool:
        return name in self._client.list_datasets()


def dask_client(executor: Executor) -> Any:
    """Return the Dask client behind an executor, or None if it is another kind."""
    if not type(executor).__module__.startswith("distributed."):
        return None
    return getattr(executor, "_client", None)
