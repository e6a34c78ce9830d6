"""How the heuristics have a hard group solved: by a dive, or by the MILP solver.

Where the LP is tight, a dive finds as good a policy as the MILP solver does, ten times as soon.
Where it is weak, as with big-Ms, the solver's cuts and heuristics are far better. The first dives
show which kind of model this is.
"""

from statistics import median

import numpy as np

from kadapt.oracles.questions import FEW_NODES, Effort, Limits
from kadapt.oracles.verdicts import Found, Verdict
from kadapt.search.core.state import SharedState

#: Dives are weak if most end more than this part above their LP.
_WEAK = 0.12
#: Under a time limit, a round of MILPs takes at most this part of the time that is left, and one
#: MILP at most this part of the whole limit.
_ROUND, _SOLVE = 0.75, 0.25


class GroupLimits:
    """Remembers how well dives do on this model."""

    def __init__(self, state: SharedState) -> None:
        self._resources = state.resources
        self._is_large = state.scenarios.is_large
        self._gaps: list[float] = []

    def note_dive(self, verdict: Verdict) -> None:
        """Note the answer to a solve at the effort `NEAR`."""
        if isinstance(verdict, Found) and verdict.bound.target > -np.inf:
            size = max(abs(verdict.loss), abs(verdict.bound.target)) or 1.0
            self._gaps.append((verdict.loss - verdict.bound.target) / size)

    @property
    def dives_are_weak(self) -> bool:
        """Whether the MILP solver is likely to do much better."""
        return bool(self._gaps) and median(self._gaps) > _WEAK

    def for_round(self, limits: Limits, groups: int) -> Limits:
        """Return these limits with the time that each MILP of a large model may take."""
        if not self._is_large:
            return limits
        clock = self._resources.clock
        in_a_row = -(-max(groups, 1) // self._resources.workers.count)
        return limits._replace(seconds=min(_ROUND * clock.left / in_a_row, _SOLVE * clock.limit))


DIVE = Limits(effort=Effort.NEAR)
SOLVER = Limits(nodes=FEW_NODES)
