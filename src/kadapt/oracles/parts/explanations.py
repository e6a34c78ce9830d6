"""What the user is told about a problem, besides its plan."""

from collections.abc import Sequence

from kadapt.model.arrays import Floats
from kadapt.model.freezing import Freezing


class Explanations:
    """Says only what holds for any problem.

    Attributes:
        freezing: Why the problem may not be the one that the user means.
    """

    freezing: Freezing | None = None

    def parameters(self, point: Floats) -> Floats:
        """Return the ξ of a point."""
        return point

    def why_infeasible(self, points: Floats, names: Sequence[str]) -> str:
        """Explain a problem without a plan, given the scenarios of the proof and their names."""
        return "Every first stage leaves some scenario without a feasible policy."
