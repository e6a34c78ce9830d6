"""What runs in another process: a batch of items, with a clock that obeys the owner."""

import io
import pickle
import threading
from collections import OrderedDict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from kadapt.backends.clock import Clock
from kadapt.backends.environments import closing_solvers
from kadapt.runtime.stores import Store

#: How many shared objects a process keeps.
KEPT = 8
#: How often a running task asks whether it is still wanted, in seconds.
_POLL = 0.2

_lock = threading.Lock()
_kept: OrderedDict[str, tuple[Any, bool]] = OrderedDict()


class _Packer(pickle.Pickler):
    def persistent_id(self, value: Any) -> float | None:
        return value.left if type(value) is Clock else None


class _Unpacker(pickle.Unpickler):
    clocks: list[Clock]

    def persistent_load(self, left: float) -> Clock:
        self.clocks.append(Clock(left))
        return self.clocks[-1]


def pack(function: Callable[..., Any], items: Sequence[Any]) -> bytes:
    """Pickle a batch so that `perform` can find the clocks in it."""
    _Packer(stream := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump((function, items))
    return stream.getvalue()


@closing_solvers()
def perform(store: Store, name: str, batch: bytes, enclosed: bytes | None) -> list[Any] | None:
    """Return a batch's answers, or None if the shared object is neither posted nor enclosed.

    Withdrawing the shared object from the store stops the batch's clocks.
    """
    with _lock:
        store.connect()
        if name not in _kept:
            data = enclosed or store.fetch(name)
            if data is None:
                return None
            _kept[name] = pickle.loads(data), enclosed is None
        _kept.move_to_end(name)
        shared, posted = _kept[name]
        if len(_kept) > KEPT:
            _kept.popitem(last=False)
    unpacker, done = _Unpacker(io.BytesIO(batch)), threading.Event()
    unpacker.clocks = []
    function, items = unpacker.load()

    def watch() -> None:
        while not done.wait(_POLL):
            with suppress(OSError):  # A lost message is no order to stop.
                if not store.holds(name):
                    break
        for clock in unpacker.clocks:
            clock.interrupted = True

    if posted and unpacker.clocks:
        threading.Thread(target=watch, daemon=True).start()
    try:
        return [function(shared, item) for item in items]
    finally:
        done.set()
