"""How the heuristics have a hard group solved: by a dive, or by the MILP solver.

Where the LP is tight, a dive finds as good a policy as the MILP solver does, ten times as soon.
Where it is weak, as with big-Ms, the solver's cuts and heuristics are far better. The first dives
show which kind of model this is.
"""

from statistics import median
from typing import NamedTuple

import numpy as np

from kadapt.oracles.questions import FEW_NODES, WEAK_DIVE, Effort, Limits
from kadapt.oracles.verdicts import Found, Verdict
from kadapt.search.core.state import SharedState

#: Under a time limit, a round of MILPs takes at most this part of the time that is left, and one
#: MILP at most this part of the whole limit.
_ROUND, _SOLVE = 0.75, 0.25
#: The nodes of a solve that goes on after its dive.
_NODES = 50

DIVE = Limits(effort=Effort.NEAR)
FLIPS = Limits(effort=Effort.FLIP)
SOLVER = Limits(nodes=FEW_NODES)


class Way(NamedTuple):
    """How the groups of a round are chosen and solved.

    Attributes:
        name: That of its switch and its statistics.
        trials: Whether they are random groups, and not the clusters.
        drawn: Whether the representatives are drawn from their strata, and are not their means.
        crossed: Whether the search is near other good policies too, besides the cluster's own.
        joint: Whether all clusters are solved together, with the first stage open.
    """

    name: str
    limits: Limits
    trials: bool = False
    drawn: bool = False
    crossed: bool = False
    joint: bool = False

    @property
    def repeats(self) -> bool:
        """Whether solving the same cluster again may give a new policy."""
        return self.drawn or self.limits is FLIPS


#: Where groups are hard, these ways take turns, each for as long as it gains.
_DIVE_WAYS = (
    Way("dives", DIVE),
    Way("joint-groups", DIVE, joint=True),
    Way("free-dives", Limits(effort=Effort.QUICK)),
    Way("small-trees", Limits(effort=Effort.NEAR, nodes=_NODES), drawn=True, crossed=True),
    Way("trial-groups", DIVE, trials=True),
    Way("flips", FLIPS),
    Way("joint-groups", SOLVER, joint=True),
)
#: These do where dives are weak.
_SOLVER_WAYS = (
    Way("flips", FLIPS),
    Way("cluster-milps", SOLVER),
    Way("crossing", Limits(effort=Effort.CROSS), crossed=True),
    Way("joint-groups", SOLVER, joint=True),
    Way("trial-groups", SOLVER, trials=True),
)
#: This does where groups are easy: in a small model without adaptive variables.
EXACT_WAY = Way("regrouping", Limits(nodes=_NODES))
NAMES = tuple(sorted({way.name for way in (*_DIVE_WAYS, *_SOLVER_WAYS)}))


class GroupLimits:
    """Remembers how well dives do on this model."""

    def __init__(self, state: SharedState) -> None:
        assert state.oracle.weighted is not None
        self._resources = state.resources
        self._is_large = state.scenarios.is_large
        self._has_adaptive = state.scenarios.costs_take_solves
        self._gaps = state.oracle.weighted.dive_gaps

    def note_dive(self, verdict: Verdict) -> None:
        """Note the answer to a solve at the effort `NEAR`."""
        if isinstance(verdict, Found) and verdict.bound.target > -np.inf:
            size = max(abs(verdict.loss), abs(verdict.bound.target)) or 1.0
            self._gaps.append((verdict.loss - verdict.bound.target) / size)

    @property
    def dives_are_weak(self) -> bool:
        """Whether the MILP solver is likely to do much better."""
        return bool(self._gaps) and median(self._gaps) > WEAK_DIVE

    @property
    def flips_suit(self) -> bool:
        """Whether the model is too large for exact solves, and has an LP to judge a move by."""
        return self._is_large and self._has_adaptive and "flips" not in self._resources.without

    def ways(self, first_stage_open: bool) -> list[Way]:
        """Return the ways that suit this model, in the order in which they take turns."""
        ways = _SOLVER_WAYS if self.dives_are_weak else _DIVE_WAYS
        suited = [
            way
            for way in ways
            if way.name not in self._resources.without
            and (first_stage_open or not way.joint)
            and (self.flips_suit or way.limits is not FLIPS)
        ]
        return suited or [EXACT_WAY]

    def for_round(self, limits: Limits, groups: int) -> Limits:
        """Return these limits as a large model needs them, with the time that a solve may take."""
        if not self._is_large:
            return limits
        if limits.thorough:  # Our own kernel and tree seldom win at this size.
            limits = limits._replace(effort=Effort.MILP)
        clock = self._resources.clock
        in_a_row = -(-max(groups, 1) // self._resources.workers.count)
        return limits._replace(seconds=min(_ROUND * clock.left / in_a_row, _SOLVE * clock.limit))
