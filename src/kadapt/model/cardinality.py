"""Splitting a set in which only a few of many 0/1 coordinates can be 1, by groups of them.

With three outages among a hundred lines, fixing one line at a time visits most triples. But a plan
that survives the loss of three whole groups survives all triples in them, and one LP shows that.
"""

from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.sets import Polyhedron
from kadapt.model.tolerances import SOLVER

#: With more ones, or fewer coordinates for each, the envelopes are tight enough without groups.
_MOST_ONES, _FEWEST_EACH = 4, 8


class Group(NamedTuple):
    """At most `ones` of these coordinates are 1."""

    members: Ints
    ones: int


def root_groups(domain: Polyhedron, binary: Bools) -> tuple[Group, ...]:
    """Return disjoint groups that the rows imply among the coordinates that are 0 or 1."""
    groups, free = [], binary.copy()
    for sign, sides in ((1, domain.row_upper), (-1, -domain.row_lower)):
        for i in np.flatnonzero(np.isfinite(sides)):
            row = sign * domain.matrix[[i]].toarray()[0]
            members = np.flatnonzero(free & (row > 0))
            room = sides[i] - row.clip(None, 0) @ domain.upper
            ones = int((np.cumsum(np.sort(row[members])) <= room + SOLVER).sum())
            if 0 < ones <= _MOST_ONES and len(members) >= _FEWEST_EACH * ones:
                groups.append(Group(members, ones))
                free[members] = False
    return tuple(groups)


def split(groups: tuple[Group, ...], scores: Floats) -> list[tuple[tuple[Group, ...], Ints]]:
    """Halve the group with the highest score, and share out its ones in every way.

    Returns each way's groups and the coordinates that it sets to 0; nothing if no group matters.
    """
    totals = [scores[group.members].sum() * (len(group.members) > group.ones) for group in groups]
    if not any(totals):
        return []
    chosen = groups[i := int(np.argmax(totals))]
    order = chosen.members[np.argsort(-scores[chosen.members], kind="stable")]
    halves, ways = (order[::2], order[1::2]), []
    for first in range(max(0, chosen.ones - len(halves[1])), min(chosen.ones, len(halves[0])) + 1):
        parts = [Group(*pair) for pair in zip(halves, (first, chosen.ones - first), strict=True)]
        zeros = np.concatenate([order[:0], *(part.members for part in parts if not part.ones)])
        ways.append(
            ((*groups[:i], *(part for part in parts if part.ones), *groups[i + 1 :]), zeros)
        )
    return ways
