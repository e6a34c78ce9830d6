"""Two-stage robust optimization with integer recourse: how many policies, and which?

Only the names exported here are public. They load on first use, which keeps start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kadapt import families as families
    from kadapt import theory as theory
    from kadapt.frontends.cvxpy import from_cvxpy as from_cvxpy
    from kadapt.frontends.pyomo import from_pyomo as from_pyomo
    from kadapt.io import read as read
    from kadapt.io import write as write
    from kadapt.io.plans import load as load
    from kadapt.io.plans import save as save
    from kadapt.methods.evaluate import evaluate as evaluate
    from kadapt.methods.frontier import frontier as frontier
    from kadapt.methods.min_k import k_equivalent as k_equivalent
    from kadapt.methods.min_k import min_k as min_k
    from kadapt.methods.rule import rule as rule
    from kadapt.methods.solve import solve as solve
    from kadapt.model.discovery import DiscoveryProblem as DiscoveryProblem
    from kadapt.model.errors import InputError as InputError
    from kadapt.model.errors import KadaptError as KadaptError
    from kadapt.model.errors import SolverError as SolverError
    from kadapt.model.milp import Model as Model
    from kadapt.model.nonlinear import NonlinearProblem as NonlinearProblem
    from kadapt.model.problem import Problem as Problem
    from kadapt.model.sets import Box as Box
    from kadapt.model.sets import Budget as Budget
    from kadapt.model.sets import BudgetedBox as BudgetedBox
    from kadapt.model.sets import ConvexHull as ConvexHull
    from kadapt.model.sets import Ellipsoid as Ellipsoid
    from kadapt.model.sets import Polyhedron as Polyhedron
    from kadapt.model.sets import Product as Product
    from kadapt.model.sets import Scenarios as Scenarios
    from kadapt.report.regions import draw_regions as draw_regions
    from kadapt.results.plan import Plan as Plan
    from kadapt.results.result import Frontier as Frontier
    from kadapt.results.result import Result as Result
    from kadapt.results.rule import Rule as Rule
    from kadapt.runtime.run import Progress as Progress
    from kadapt.theory.bound import bound as bound
    from kadapt.verification.verify import verify as verify

_EXPORTS = {
    "InputError": "model.errors",
    "KadaptError": "model.errors",
    "SolverError": "model.errors",
    "Model": "model.milp",
    "Problem": "model.problem",
    "NonlinearProblem": "model.nonlinear",
    "DiscoveryProblem": "model.discovery",
    "Box": "model.sets",
    "Budget": "model.sets",
    "BudgetedBox": "model.sets",
    "ConvexHull": "model.sets",
    "Ellipsoid": "model.sets",
    "Polyhedron": "model.sets",
    "Product": "model.sets",
    "Scenarios": "model.sets",
    "Plan": "results.plan",
    "Frontier": "results.result",
    "Result": "results.result",
    "Rule": "results.rule",
    "Progress": "runtime.run",
    "min_k": "methods.min_k",
    "k_equivalent": "methods.min_k",
    "solve": "methods.solve",
    "frontier": "methods.frontier",
    "evaluate": "methods.evaluate",
    "rule": "methods.rule",
    "verify": "verification.verify",
    "read": "io",
    "load": "io.plans",
    "save": "io.plans",
    "write": "io",
    "from_cvxpy": "frontends.cvxpy",
    "from_pyomo": "frontends.pyomo",
    "bound": "theory.bound",
    "draw_regions": "report.regions",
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
