"""Two-stage robust optimization with integer recourse: how many policies, and which?

Only the names exported here are public. They load on first use, which keeps start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kadapt.model.problem import Problem as Problem

_EXPORTS = {
    "InputError": "model.errors",
    "KadaptError": "model.errors",
    "SolverError": "model.errors",
    "Model": "model.milp",
    "Problem": "model.problem",
    "Box": "model.sets",
    "Budget": "model.sets",
    "ConvexHull": "model.sets",
    "Ellipsoid": "model.sets",
    "Polyhedron": "model.sets",
    "Scenarios": "model.sets",
    "Plan": "model.plan",
    "Frontier": "model.result",
    "Result": "model.result",
    "Progress": "model.run",
    "min_k": "methods.min_k",
    "k_equivalent": "methods.min_k",
    "solve": "methods.solve",
    "frontier": "methods.frontier",
    "verify": "methods.verify",
    "read": "io",
    "load": "io.plans",
    "save": "io.plans",
    "write": "io",
    "from_cvxpy": "frontends.cvxpy",
    "from_pyomo": "frontends.pyomo",
    "bound": "theory.bound",
}
_NAMESPACES = ("families", "theory")
__all__ = sorted([*_EXPORTS, *_NAMESPACES])


def __getattr__(name: str) -> Any:
    if name in _NAMESPACES:
        return import_module(f"kadapt.{name}")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'kadapt' has no attribute {name!r}")
    return getattr(import_module(f"kadapt.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
