"""Declaring and compiling kernels. Numba is imported, and the cache read, on first use.

A `kernel` is called from Python, and its annotations are its signature: the array types below,
scalars, and named tuples of those. A `step` is inlined into kernels and allocates nothing, which
spares it Numba's reference counting.

Numba types a mix of unsigned and signed integers as a float, which drops the low bits of a mask.
So every constant that meets a mask is an `np.uint64`, and a test checks the inferred types.
"""

import threading
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np

from kadapt.runtime.run import Run

F = TypeVar("F", bound=Callable[..., Any])
Vector = Annotated[np.ndarray, "float64", 1]
Matrix = Annotated[np.ndarray, "float64", 2]
Cube = Annotated[np.ndarray, "float64", 3]
SingleMatrix = Annotated[np.ndarray, "float32", 2]
Counts = Annotated[np.ndarray, "int64", 1]
CountMatrix = Annotated[np.ndarray, "int64", 2]
Flags = Annotated[np.ndarray, "boolean", 1]
FlagMatrix = Annotated[np.ndarray, "boolean", 2]
#: One bitset per row.
Bitsets = Annotated[np.ndarray, "uint64", 2]
ZERO, ONE = np.uint64(0), np.uint64(1)

_MODULES = ("narrow", "walk", "dominance", "swap_search", "cover_search")
KERNELS: list[Callable[..., Any]] = []
STEPS: list[Callable[..., Any]] = []
_compiled: dict[Callable[..., Any], Any] = {}
_lock, _ready = threading.Lock(), threading.Event()


def _laid_out(argument: Any, copies: list[tuple[np.ndarray, np.ndarray]]) -> Any:
    """Return an array, or a bundle of them, in the one layout that kernels take. NumPy's indexing
    may give any. A kernel may write to its arrays, so each copy is noted."""
    if isinstance(argument, tuple) and hasattr(argument, "_fields"):
        return type(argument)(*[_laid_out(field, copies) for field in argument])
    if type(argument) is not np.ndarray or argument.flags.c_contiguous:
        return argument
    copies.append((argument, np.ascontiguousarray(argument)))
    return copies[-1][1]


def kernel(function: F) -> F:
    """Declare a function that is compiled before its first call."""
    KERNELS.append(function)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        load()
        copies: list[tuple[np.ndarray, np.ndarray]] = []
        result = _compiled[function](*[_laid_out(argument, copies) for argument in arguments])
        for given, copy in copies:
            if given.flags.writeable:
                given[...] = copy
        return result

    return cast(F, call)


def step(function: F) -> F:
    """Declare a part of a kernel."""
    STEPS.append(function)
    return function


def ones(word: Any) -> int:
    """Return the number of set bits. In a kernel this is one instruction."""
    return int(word).bit_count()


def lowest(word: Any) -> int:
    """Return the position of the lowest set bit. In a kernel this is one instruction."""
    return (int(word) & -int(word)).bit_length() - 1


def signature(function: Callable[..., Any]) -> tuple[Any, ...]:
    """Return the Numba types of a function's arguments, or of a named tuple's fields."""
    from numba import types

    def typed(hint: Any) -> Any:
        if hasattr(hint, "__metadata__"):
            return types.Array(getattr(types, hint.__metadata__[0]), hint.__metadata__[1], "C")
        if issubclass(hint, tuple):
            return types.BaseTuple.from_types(signature(hint), hint)
        return {int: types.int64, float: types.float64, bool: types.boolean}[hint]

    hints = get_type_hints(function, include_extras=True)
    return tuple(typed(hint) for name, hint in hints.items() if name != "return")


def load(run: Run | None = None) -> None:
    """Get all kernels ready. A first compile is announced, and extends the time limit."""
    if not _ready.is_set():
        with _lock:
            if not _ready.is_set():
                _compile(run or Run())
                _ready.set()


def _compile(run: Run) -> None:
    import numba
    from numba.core import event
    from numba.extending import lower_builtin, register_jitable, type_callable

    for module in _MODULES:
        import_module(f"kadapt.kernels.{module}")
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    if not _compiled:
        for function in STEPS:
            register_jitable(_nrt=False, forceinline=True, **options)(function)
        for function, emit in (
            (ones, lambda _, builder, __, words: builder.ctpop(words[0])),
            (
                lowest,
                lambda context, builder, _, words: builder.cttz(
                    words[0], context.get_constant(numba.boolean, False)
                ),
            ),
        ):
            type_callable(function)(lambda _: lambda word: numba.int64)
            lower_builtin(function, numba.uint64)(emit)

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
        for function in KERNELS:
            try:
                _compiled[function] = numba.njit(cache=True, **options)(function)
            except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
                _compiled[function] = numba.njit(**options)(function)
            if run.clock.interrupted:
                run.clock.check()
            _compiled[function].compile(signature(function))
            _compiled[function].disable_compile()
    if notice.since is not None:
        run.clock.limit += run.clock.seconds - notice.since
