"""Solvers behind one small interface."""

from importlib import import_module

from kadapt.backends.checked import Solver
from kadapt.backends.clock import Clock
from kadapt.backends.interface import Program, Solution
from kadapt.backends.trust import NumericalFailure
from kadapt.model.errors import InputError

__all__ = [
    "PAUSABLE",
    "SOLVERS",
    "NumericalFailure",
    "Program",
    "Solution",
    "Solver",
    "open_solver",
]

SOLVERS = {"highs": "Highs", "scip": "Scip", "gurobi": "Gurobi"}
#: The solvers whose back ends call `Clock.pause` during a MILP.
PAUSABLE = ("highs",)


def open_solver(name: str, clock: Clock, seed: int = 0, program: Program | None = None) -> Solver:
    """Return a new solver with this name, holding `program` if one is given."""
    if name not in SOLVERS:
        raise InputError(f"There is no solver {name!r}; choose one of {', '.join(SOLVERS)}.")
    solver = Solver(getattr(import_module(f"kadapt.backends.{name}"), SOLVERS[name]), clock, seed)
    if program is not None:
        solver.load(program)
    return solver
