"""The compiled loops. Numba is imported, and the cache read, on the first call of `load`.

Numba types a mix of unsigned and signed integers as a float, which drops the low bits of a mask.
So every constant that meets a mask is written `np.uint64(…)`, and a test checks the inferred types.
"""

import threading
from collections.abc import Callable
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from kadapt.model.run import Run

_declared: dict[str, tuple[Callable[..., Any], str]] = {}
_compiled = SimpleNamespace()
_lock = threading.Lock()
_ready = threading.Event()


def kernel(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare a function to be compiled for the given Numba argument types."""

    def declare(function: Callable[..., Any]) -> Callable[..., Any]:
        _declared[function.__name__] = (function, signature)
        return function

    return declare


def load(run: Run | None = None) -> SimpleNamespace:
    """Return the kernels by name. A first compile is announced, and extends the time limit."""
    if not _ready.is_set():
        with _lock:
            if not _ready.is_set():
                _compile(run or Run())
                _ready.set()
    return _compiled


def _compile(run: Run) -> None:
    import numba
    from numba.core import event

    for module in ("listing", "covering"):
        import_module(f"{__name__}.{module}")

    class Notice(event.Listener):
        since: float | None = None

        def on_start(self, _: Any) -> None:
            if self.since is None:
                self.since = run.clock.seconds
                run.report("compiling the search kernel; this happens once")

        def on_end(self, _: Any) -> None:
            pass

    notice = Notice()
    with event.install_listener("numba:compile", notice):
        for name, (function, signature) in _declared.items():
            if run.clock.interrupted:
                run.clock.check()
            options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
            try:
                compiled = numba.njit(cache=True, **options)(function)
            except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
                compiled = numba.njit(**options)(function)
            compiled.compile(f"({signature},)")
            compiled.disable_compile()
            setattr(_compiled, name, compiled)
    if notice.since is not None:
        run.clock.limit += run.clock.seconds - notice.since
