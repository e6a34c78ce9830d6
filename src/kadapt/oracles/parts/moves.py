"""Local search: improving a plan by small changes to its decisions."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.runtime.work import Steps


class MoveState(NamedTuple):
    """Where a local search stands: its decisions, and the weight of each scenario."""

    decisions: Floats
    weight: Floats


#: Takes a state, a target, the work, a seed, and whether to stop at the first plan. Returns the
#: state as it ends, and the best plan that met the target, if any.
LocalSearch = Callable[[MoveState, float, float, int, bool], Steps[tuple[MoveState, Floats | None]]]


class Moves(Protocol):
    """Starts local searches."""

    def local_search(self, group: Group, box: Floats) -> LocalSearch | None:
        """Return a search among the box's plans for these scenarios, if small moves suit it."""
