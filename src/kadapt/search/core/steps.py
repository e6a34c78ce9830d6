"""Long questions to the oracle, cut into steps between which other searches take their turns."""

from collections.abc import Iterator

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.interface import Oracle
from kadapt.oracles.questions import Effort, Group, Limits
from kadapt.oracles.verdicts import Undecided, Verdict
from kadapt.runtime.work import Steps

#: The first limit on a MILP's nodes, which most groups stay within, and its growth at each retry.
_NODES = 300
_GROWTH = 8
#: The largest node limit that the solvers take.
MOST_NODES = 2**30


def rising(first: float, factor: float, most: float) -> Iterator[float]:
    """Yield limits that grow by a factor up to the most, so that the earlier tries waste little."""
    limit = first
    while True:
        yield min(limit, most)
        limit = min(limit * factor, most)


def solve_group(oracle: Oracle, group: Group, box: Floats, limits: Limits) -> Steps[Verdict]:
    """Solve one group, on a worker if that pays."""
    (verdict,) = yield from oracle.batches.solve_all([group], box, limits)
    return verdict


def quick(cutoff: float = np.inf, enough: float = -np.inf) -> Limits:
    """Return the limits of a quick try, which may find or prove nothing."""
    return Limits(cutoff, enough, effort=Effort.QUICK)


def solve_patiently(
    oracle: Oracle, group: Group, box: Floats, cutoff: float, enough: float = -np.inf
) -> Steps[Verdict]:
    """Solve a group with rising node limits, pausing in between, until more would not help."""
    node_limits = rising(_NODES, _GROWTH, MOST_NODES)
    while True:
        limits = Limits(cutoff, enough, int(next(node_limits)))
        verdict = yield from solve_group(oracle, group, box, limits)
        yield None
        if not isinstance(verdict, Undecided) or verdict.reason:
            return verdict
