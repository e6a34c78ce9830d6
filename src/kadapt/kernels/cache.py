"""Compiled kernels on disk, in the folder that Numba chooses.

Numba's own cache looks only at the file of the function that it loads. But a kernel's code also
holds the steps, kernels and constants that it uses, and those may have changed. So each file here
starts with a checksum of its code and of all that it was compiled from. A file that is stale, cut
or damaged fails the checksum, and the kernel is compiled again.

This uses parts of Numba that are not public. Any failure only means that nothing is cached.
"""

import hashlib
import inspect
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

_CONSTANTS = (int, float, str, tuple, np.generic, np.ndarray)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@cache
def sources_in(folder: Path) -> bytes | None:
    """Return a digest of a folder's Python files as they first were, or None if it has none."""
    try:
        texts = [file.read_bytes() for file in sorted(folder.glob("*.py"))]
    except OSError:
        return None
    return hashlib.sha256(b"\0".join(texts)).digest() if texts else None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _constants(function: Any, seen: set[Any]) -> Iterator[str]:
    """Yield the constants that a function and its callees read, wherever they were defined."""
    seen.add(function)
    names = list(_names(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    for module in [value for value in values if isinstance(value, ModuleType)]:
        if module is not np:
            values += [vars(module).get(name) for name in names]
    for value in values:
        if isinstance(value, _CONSTANTS):
            yield repr(value.tolist() if isinstance(value, np.ndarray) else value)
        elif inspect.isfunction(value) and inspect.unwrap(value) not in seen:
            yield from _constants(inspect.unwrap(value), seen)


class KernelCache:
    """Takes the place of a dispatcher's own cache. A kernel has one signature, and one file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        """Raises an exception if there is no folder that can be written."""
        import numba
        from numba.core.caching import CompileResultCacheImpl

        sources = sources_in(Path(inspect.getfile(function)).parent)
        if sources is None:
            raise FileNotFoundError("Without its sources, a kernel's age is unknown.")
        self._numba: Any = CompileResultCacheImpl(function)
        self.cache_path = self._numba.locator.get_cache_path()
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._origin = sources + repr([numba.__version__, *_constants(function, set())]).encode()

    def _file(self, codegen: Any) -> Path:
        """Machines and Pythons that share the folder each have a file of their own."""
        platform = repr((codegen.magic_tuple(), sys.implementation.cache_tag))
        tag = hashlib.sha256(platform.encode()).hexdigest()[:12]
        return Path(self.cache_path, f"{self._name}-{tag}.kernel")

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(self._origin + code).digest()

    def read(self, context: Any) -> Any:
        """Return the compiled kernel, or None if there is none that is current and whole."""
        with suppress(Exception):
            content = self._file(context.codegen()).read_bytes()
            code = content[_CHECKSUM_BYTES:]
            if content[:_CHECKSUM_BYTES] == self._checksum(code):
                return self._numba.rebuild(context, pickle.loads(code))
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba calls this before it compiles."""
        context.refresh()
        return self.read(context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Numba calls this after it has compiled."""
        with suppress(Exception):
            from numba.core.serialize import dumps

            if not self._numba.check_cachable(compiled):
                return
            code = dumps(self._numba.reduce(compiled))
            scratch = Path(self.cache_path, f"{uuid.uuid4().hex[:12]}.tmp")
            try:
                scratch.write_bytes(self._checksum(code) + code)
                scratch.replace(self._file(compiled.codegen))
            finally:
                scratch.unlink(missing_ok=True)
