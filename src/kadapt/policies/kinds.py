"""Which kind of policy each type of problem has."""

from kadapt.model.discovery import DiscoveryProblem
from kadapt.model.errors import InputError
from kadapt.model.nonlinear import NonlinearProblem
from kadapt.model.problem import Problem
from kadapt.policies.adaptive.kind import AdaptiveKind
from kadapt.policies.candidates.discovery import DiscoveryKind
from kadapt.policies.candidates.nonlinear import NonlinearKind
from kadapt.policies.interface import Kind
from kadapt.policies.linear.kind import LinearKind

KINDS: dict[type, type[Kind]] = {
    Problem: LinearKind,
    NonlinearProblem: NonlinearKind,
    DiscoveryProblem: DiscoveryKind,
}


def kind_of(problem: object) -> type[Kind]:
    """Return the class that answers for a problem."""
    if isinstance(problem, Problem) and problem.adaptive.any():
        return AdaptiveKind
    for known in type(problem).__mro__:
        if known in KINDS:
            return KINDS[known]
    raise InputError(
        f"Solving needs a kadapt.Problem, not a {type(problem).__name__}. Build one with Problem, "
        "read, from_cvxpy or from_pyomo."
    )
