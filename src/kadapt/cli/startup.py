"""A shorter start for a process that is all ours."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

#: SciPy and Numba import these as they load, and a run does not use them.
_UNUSED = frozenset(["numpy.f2py", "numpy.testing", "numpy.polynomial", "numpy.fft", "yaml"])


class _Deferring:
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def defer_unused() -> None:
    """Have those modules load only when something in them is used."""
    sys.meta_path.insert(0, _Deferring())
