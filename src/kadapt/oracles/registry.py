"""Which oracle answers for each type of problem."""

from kadapt.model.errors import InputError
from kadapt.model.problem import Problem
from kadapt.oracles.interface import Oracle
from kadapt.oracles.linear.oracle import LinearOracle

ORACLES: dict[type, type[Oracle]] = {Problem: LinearOracle}


def oracle_for(problem: object) -> type[Oracle]:
    """Return the class that answers for a problem, or raise `InputError`.

    The rarer oracles are imported when they are met, which keeps start-up short.
    """
    if isinstance(problem, Problem) and problem.adaptive.any():
        from kadapt.oracles.adaptive.oracle import AdaptiveOracle

        return AdaptiveOracle
    if not isinstance(problem, Problem):
        from kadapt.model.discovery import DiscoveryProblem
        from kadapt.model.nonlinear import NonlinearProblem
        from kadapt.oracles.candidates.discovery import DiscoveryOracle
        from kadapt.oracles.candidates.nonlinear import NonlinearOracle

        ORACLES.update({NonlinearProblem: NonlinearOracle, DiscoveryProblem: DiscoveryOracle})
    for known in type(problem).__mro__:
        if known in ORACLES:
            return ORACLES[known]
    raise InputError(
        f"Solving needs a kadapt.Problem, not a {type(problem).__name__}. Build one with Problem, "
        "read, from_cvxpy or from_pyomo."
    )
