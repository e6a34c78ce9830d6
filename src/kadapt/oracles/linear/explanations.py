"""What the user is told about a linear problem."""

from collections.abc import Sequence

from kadapt.model.arrays import Floats
from kadapt.model.problem import Problem
from kadapt.oracles.linear.infeasibility import why_infeasible
from kadapt.oracles.parts import Explanations
from kadapt.runtime.run import Run


class LinearExplanations(Explanations):
    """Names the rows and bounds that clash."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._problem = problem
        self._run = run

    def why_infeasible(self, points: Floats, names: Sequence[str]) -> str:
        return why_infeasible(self._problem, points, names, self._run)
