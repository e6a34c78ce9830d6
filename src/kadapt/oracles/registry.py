"""Which kind of policy each type of problem has."""

from kadapt.model.errors import InputError
from kadapt.model.problem import Problem
from kadapt.oracles.interface import Kind
from kadapt.oracles.linear.oracle import LinearKind

KINDS: dict[type, type[Kind]] = {Problem: LinearKind}


def kind_of(problem: object) -> type[Kind]:
    """Return the class that answers for a problem. The rarer ones are imported when they are met,
    which keeps start-up short."""
    if isinstance(problem, Problem) and problem.adaptive.any():
        from kadapt.oracles.adaptive.oracle import AdaptiveKind

        return AdaptiveKind
    if not isinstance(problem, Problem):
        from kadapt.model.discovery import DiscoveryProblem
        from kadapt.model.nonlinear import NonlinearProblem
        from kadapt.oracles.candidates.discovery import DiscoveryKind
        from kadapt.oracles.candidates.nonlinear import NonlinearKind

        KINDS.update({NonlinearProblem: NonlinearKind, DiscoveryProblem: DiscoveryKind})
    for known in type(problem).__mro__:
        if known in KINDS:
            return KINDS[known]
    raise InputError(
        f"Solving needs a kadapt.Problem, not a {type(problem).__name__}. Build one with Problem, "
        "read, from_cvxpy or from_pyomo."
    )
