"""Declaring and compiling kernels. Numba is imported, and a kernel read from the cache, at the
kernel's first call. If it is not there it is compiled, and so are those that most runs need.

A `kernel` is called from Python, and its annotations are its signature: the array types below,
scalars, and named tuples of those. A `step` is inlined into kernels and allocates nothing, which
spares it Numba's reference counting.

Numba types a mix of unsigned and signed integers as a float, which drops the low bits of a mask.
So every constant that meets a mask is an `np.uint64`, and a test checks the inferred types.
"""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numpy as np

from kadapt.backends.clock import Stopped
from kadapt.kernels.cache import KernelCache, sources_in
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

#: The kernels that most runs need, and the others.
_COMMON = ("narrow", "enumeration", "dominance", "swap_search", "cover_search")
_RARE = ("move_search", "pruning")
KERNELS: list[Callable[..., Any]] = []
STEPS: list[Callable[..., Any]] = []
_INEXACT: set[Callable[..., Any]] = set()
_callers: dict[Callable[..., Any], Callable[..., Any]] = {}
_compiled: dict[Callable[..., Any], Any] = {}
_lock, _linked = threading.Lock(), set[Callable[..., Any]]()
_waiting: list[Run] = []
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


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
    # The files are read now, since an upgrade may replace them while this process runs.
    sources_in(Path(inspect.getfile(function)).parent)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        if function not in _compiled:
            with _lock:
                if function not in _compiled and not _read(function):
                    _compile([function])
        copies: list[tuple[np.ndarray, np.ndarray]] = []
        result = _compiled[function](*[_laid_out(argument, copies) for argument in arguments])
        for given, copy in copies:
            if given.flags.writeable:
                given[...] = copy
        return result

    _callers[function] = call
    return cast(F, call)


def step(function: F) -> F:
    """Declare a part of a kernel."""
    STEPS.append(function)
    return function


def inexact_step(function: F) -> F:
    """Declare a step whose sums may be reordered, so that its loops are vectorised. No proof may
    rest on it."""
    _INEXACT.add(function)
    return step(function)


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


@contextmanager
def spared(run: Run) -> Iterator[None]:
    """Meanwhile, a first compile is announced to this run, and does not count against its limit."""
    _waiting.append(run)
    try:
        yield
    finally:
        _waiting.remove(run)


def load() -> None:
    """Get all kernels ready now."""
    with _lock:
        _compile(KERNELS)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Set NUMBA_DISABLE_JIT aside, which users set to debug their own code.

    Kernels rely on Numba's arithmetic, and on its speed to come back before the time limit.
    """
    from numba.core import config

    settings: Any = config
    settings.reload_config()
    disabled = settings.DISABLE_JIT
    settings.DISABLE_JIT = False
    try:
        yield
    finally:
        settings.DISABLE_JIT = disabled


def _dispatcher(function: Callable[..., Any]) -> Any:
    """Return Numba's wrapper of a kernel, with a cache if there is a place for one."""
    import numba

    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(Exception):
        dispatcher._cache = KernelCache(function)
    return dispatcher


@_jit_enabled()
def _read(function: Callable[..., Any]) -> bool:
    """Take a kernel from the cache, and say whether that worked.

    Numba's own way first imports its whole compiler, which takes as long as all our other imports.
    This shortcut is not public, so any failure leaves the kernel to `_compile`.
    """
    with suppress(Exception):
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        dispatcher = _dispatcher(function)
        with global_compiler_lock:
            rtsys.initialize(dispatcher.targetctx)
            code = dispatcher._cache.read(dispatcher.targetctx)
        if code is None:
            return False
        dispatcher.add_overload(code)
        dispatcher.disable_compile()
        _compiled[function] = dispatcher
    return function in _compiled


def _calling(compiled: Any) -> Callable[..., Any]:
    """Return what lets one kernel call another."""
    return lambda *arguments: lambda *arguments: compiled(*arguments)


@cache
def _declare_steps() -> None:
    import numba
    from numba.extending import lower_builtin, register_jitable, type_callable

    for module in (*_COMMON, *_RARE):
        import_module(f"kadapt.kernels.{module}")
    for function in STEPS:
        loose = {"reassoc", "nsz", "nnan"} if function in _INEXACT else False
        register_jitable(_nrt=False, forceinline=True, fastmath=loose, **_OPTIONS)(function)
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


@_jit_enabled()
def _compile(wanted: list[Callable[..., Any]]) -> None:
    from numba.core import event
    from numba.extending import overload

    _declare_steps()
    runs, pauses = list(_waiting), ExitStack()

    class Notice(event.Listener):
        def on_start(self, _: Any) -> None:
            while runs:
                pauses.enter_context((run := runs.pop()).clock.paused())
                run.announce("compiling search kernels; each is compiled once")

        def on_end(self, _: Any) -> None:
            pass

    with pauses, event.install_listener("numba:compile", Notice()):
        common = [f for f in KERNELS if f.__module__.rpartition(".")[2] in _COMMON]
        for function in [f for f in dict.fromkeys([*common, *wanted]) if f not in _linked]:
            dispatcher = _dispatcher(function)
            if _waiting and all(run.clock.interrupted for run in _waiting):
                raise Stopped
            dispatcher.compile(signature(function))
            dispatcher.disable_compile()
            overload(_callers[function])(_calling(dispatcher))
            _compiled[function] = dispatcher
            _linked.add(function)
