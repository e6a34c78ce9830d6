"""How the heuristics have a hard group solved: by a dive, or by the MILP solver.

Where the LP is tight, a dive finds as good a policy as the MILP solver does, ten times as soon.
Where it is weak, as with big-Ms, the solver's cuts and heuristics are far better. The first dives
show which kind of model this is.
"""

from statistics import median
from typing import NamedTuple

import numpy as np

from kadapt.oracles.questions import FEW_NODES, Effort, Limits
from kadapt.oracles.verdicts import Found, Verdict
from kadapt.search.core.state import SharedState

#: Dives are weak if most end more than this part above their LP.
_WEAK = 0.12
#: Under a time limit, a round of MILPs takes at most this part of the time that is left, and one
#: MILP at most this part of the whole limit.
_ROUND, _SOLVE = 0.75, 0.25
#: The nodes of a solve that goes on after its dive.
_NODES = 50

DIVE = Limits(effort=Effort.NEAR)
SOLVER = Limits(nodes=FEW_NODES)


class Way(NamedTuple):
    """How the groups of a round are chosen and solved.

    Attributes:
        trials: Whether they are random groups, and not the clusters.
        drawn: Whether the representatives are drawn from their strata, and are not their means.
        crossed: Whether the search is near other good policies too, besides the cluster's own.
        joint: Whether all clusters are solved together, with the first stage open.
        borrowed: Whether one group is solved with the first stage open, and then all the clusters
            are solved at its first stage. That takes far less than solving them together.
    """

    limits: Limits
    trials: bool = False
    drawn: bool = False
    crossed: bool = False
    joint: bool = False
    borrowed: bool = False


#: Where groups are hard, these ways take turns, each for as long as it gains.
_DIVE_WAYS = (
    Way(DIVE),
    Way(DIVE, borrowed=True),
    Way(DIVE, joint=True),
    Way(Limits(effort=Effort.QUICK)),
    Way(Limits(effort=Effort.NEAR, nodes=_NODES), drawn=True, crossed=True),
    Way(DIVE, trials=True),
    Way(Limits(effort=Effort.CROSS), crossed=True),
    Way(SOLVER, joint=True),
)
#: These do where dives are weak.
_SOLVER_WAYS = (
    Way(SOLVER),
    Way(SOLVER, borrowed=True),
    Way(Limits(effort=Effort.CROSS), crossed=True),
    Way(SOLVER, joint=True),
    Way(SOLVER, trials=True),
)
#: This does where groups are easy: in a small model without adaptive variables.
EXACT_WAY = Way(Limits(nodes=_NODES))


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

    def ways(self, first_stage_open: bool) -> list[Way]:
        """Return the ways that suit this model, in the order in which they take turns."""
        ways = _SOLVER_WAYS if self.dives_are_weak else _DIVE_WAYS
        return [way for way in ways if first_stage_open or not (way.joint or way.borrowed)]

    def for_round(self, limits: Limits, groups: int) -> Limits:
        """Return these limits with the time that each MILP of a large model may take."""
        if not self._is_large:
            return limits
        clock = self._resources.clock
        in_a_row = -(-max(groups, 1) // self._resources.workers.count)
        return limits._replace(seconds=min(_ROUND * clock.left / in_a_row, _SOLVE * clock.limit))
