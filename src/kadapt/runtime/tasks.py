"""What runs in another process: a batch of items, with a clock that obeys the owner."""

import io
import pickle
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from cachetools import LRUCache

from kadapt.backends.clock import Clock, Stopped
from kadapt.backends.environments import closing_solvers
from kadapt.runtime.cores import sharing_cores
from kadapt.runtime.stores import Store

#: How many shared objects a process keeps.
KEPT = 8
#: How often a running task asks whether it is still wanted, in seconds.
_POLL = 0.2


class _Kept(NamedTuple):
    """A shared object, and whether it came from the store and not with a task."""

    shared: Any
    posted: bool


_lock = threading.Lock()
_kept = LRUCache[str, _Kept](KEPT)


class _Packer(pickle.Pickler):
    """Writes each clock as the seconds that it has left."""

    def persistent_id(self, value: Any) -> float | None:
        return value.left if type(value) is Clock else None


class _Unpacker(pickle.Unpickler):
    """Starts a clock for each that was packed, and lists them in `clocks`."""

    def __init__(self, batch: bytes) -> None:
        super().__init__(io.BytesIO(batch))
        self.clocks: list[Clock] = []

    def persistent_load(self, left: float) -> Clock:
        clock = Clock(left)
        self.clocks.append(clock)
        return clock


def pack(function: Callable[..., Any], items: Sequence[Any]) -> bytes:
    """Pickle a batch so that `perform` can find the clocks in it."""
    stream = io.BytesIO()
    _Packer(stream, pickle.HIGHEST_PROTOCOL).dump((function, items))
    return stream.getvalue()


@closing_solvers()
def perform(
    store: Store, name: str, batch: bytes, enclosed: bytes | None
) -> list[Any] | Stopped | None:
    """Return a batch's answers, or None if the shared object is neither posted nor enclosed.

    Withdrawing the shared object from the store stops the batch's clocks. The `Stopped` that
    follows is returned, since a Dask worker would log it as a failure if it were raised.
    """
    kept = _shared_object(store, name, enclosed)
    if kept is None:
        return None
    unpacker = _Unpacker(batch)
    function, items = unpacker.load()
    done = threading.Event()

    def stop_clocks_when_withdrawn() -> None:
        while not done.wait(_POLL):
            with suppress(OSError):  # A lost message is no order to stop.
                if not store.holds(name):
                    break
        for clock in unpacker.clocks:
            clock.interrupted = True

    if kept.posted and unpacker.clocks:
        threading.Thread(target=stop_clocks_when_withdrawn, daemon=True).start()
    try:
        with sharing_cores(threads=1):
            return [function(kept.shared, item) for item in items]
    except Stopped:
        return Stopped()
    finally:
        done.set()


def _shared_object(store: Store, name: str, enclosed: bytes | None) -> _Kept | None:
    """Return this process's copy of a shared object, which is unpickled on first use."""
    with _lock:
        store.connect()
        if name not in _kept:
            data = enclosed or store.fetch(name)
            if data is None:
                return None
            _kept[name] = _Kept(pickle.loads(data), posted=enclosed is None)
        return _kept[name]
