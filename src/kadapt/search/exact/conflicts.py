"""The general search for large k: cover the scenarios with sets that hold no known conflict.

Every set that a policy serves is free of conflicts, so the smallest such cover bounds k from below.
If each set of the cover can be served, that is a plan. Otherwise there is a new conflict, which
splits the sets that hold it.
"""

import numpy as np

from kadapt.kernels.bitsets import maximal
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Found, Undecided
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.core.events import Search
from kadapt.search.core.nodes import Node
from kadapt.search.core.scenarios import serves
from kadapt.search.core.set_cover import SetCover, Swaps
from kadapt.search.exact.groups import Groups

#: Past this size of its table the search gives up, to save memory.
_MOST_CELLS = 20_000_000
#: The longest cover search between pauses.
_SLICE = 200 * MILLISECOND


def search(node: Node) -> Search:
    """Yield the plans that meet the goal, and bounds on k."""
    return _ConflictCover(node).search()


class _ConflictCover:
    """Keeps the maximal sets of its scenarios that hold no known conflict, one set to a row."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._groups = node.shared(Groups)
        self._columns: list[int] = []
        self._sets = np.zeros((1, 0), dtype=bool)
        self._swaps = Swaps(node.resources)
        self._swaps.chosen = np.ones(1, dtype=bool)
        self._lower = 1

    def search(self) -> Search:
        node, goal = self._node, self._node.goal
        missed = node.scenarios.critical[:1]
        while self._lower <= goal.k:
            if self._sets.size >= _MOST_CELLS:
                return Undecided()
            for scenario in missed:
                yield from self._add(scenario)
            missed = []
            chosen = yield from self._cover()
            if chosen is None:
                break
            yield self._groups.bound(self._lower - 1, self._columns)
            plan = yield from self._realise(chosen)
            if plan is not None and len(plan) <= goal.k:
                missed = node.missed(plan, 2)
                yield None if missed else Found(plan)
                missed = [scenario for scenario in missed if scenario not in self._columns]
        node.resources.paths.add("conflicts")
        node.scenarios.mark_critical(self._columns)
        return self._groups.verdict(goal.k, self._columns)

    def _add(self, scenario: int) -> Steps[None]:
        """Add a scenario with its conflicts in pairs, which are most of those that matter."""
        if (yield from self._groups.policy((scenario,))) is None:
            self._lower = UNLIMITED
        compatible = []
        for other in self._columns:
            compatible.append((yield from self._groups.compatible(other, scenario)))
        self._columns.append(scenario)
        new_column = ((0, 0), (0, 1))
        without = np.pad(self._sets, new_column)
        joined = np.pad(self._sets, new_column, constant_values=True) & [*compatible, True]
        self._replace(without, joined, np.arange(len(joined)))

    def _split(self, conflict: list[int]) -> None:
        """Replace each set that holds a conflict by its subsets that lack one member of it."""
        holders = np.flatnonzero(self._sets[:, conflict].all(axis=1))
        subsets = np.tile(self._sets[holders], (len(conflict), 1))
        subsets[np.arange(len(subsets)), np.repeat(conflict, len(holders))] = False
        others = self._sets.copy()
        others[holders] = False
        self._replace(others, subsets, np.tile(holders, len(conflict)))

    def _replace(self, old: Bools, new: Bools, parents: Ints) -> None:
        """Keep the maximal sets. The children of selected sets start out selected."""
        sets = np.vstack([old, new])
        self._node.meter.count(5, 8 * sets.size)
        kept = maximal(sets)
        chosen = np.pad(self._swaps.chosen, (0, len(old) - len(self._swaps.chosen)))
        self._sets = sets[kept]
        self._swaps.chosen = np.append(chosen, chosen[parents])[kept]

    def _cover(self) -> Steps[Ints | None]:
        """Return a cover of the goal's size, or of the least size not yet refuted if k is sought.

        Returns None once no cover of the goal's size is left.
        """
        goal = self._node.goal
        cover = None
        effort = MILLISECOND + 20.0 * self._sets.size
        while self._lower <= goal.k:
            limit = goal.k if goal.enough is None else self._lower
            chosen = self._swaps.search(self._sets, limit, limit, effort / 2)
            if chosen is None:
                cover = cover or SetCover(self._sets, self._node.resources)
                chosen, lower = cover.branch(limit, effort, parallel=True)
                self._lower = max(self._lower, lower if lower > limit else cover.relax())
            yield None
            if chosen is not None:
                self._swaps.start_from(chosen)
                return chosen
            effort = min(2 * effort, _SLICE)
        return None

    def _realise(self, chosen: Ints) -> Steps[Floats | None]:
        """Find a policy for each set of a cover, and split the sets on any new conflict."""
        node, columns = self._node, np.array(self._columns)
        sets = self._sets[chosen]
        known = [self._groups.known(tuple(columns[row].tolist())) for row in sets]
        has_policy = np.array([policy is not None for policy in known], dtype=bool)
        plan = [policy for policy in known if policy is not None]
        unserved = ~sets[has_policy].any(axis=0)
        sets = sets[~has_policy]
        succeeded = True
        for i, row in enumerate(sets):
            # Later sets take what they can, since a smaller group is likelier to be served.
            group = np.flatnonzero(row & unserved & ~sets[i + 1 :].any(axis=0))
            if len(group) == 0:
                continue
            unserved[group] = False
            policy = yield from self._serve(group)
            if policy is None:
                succeeded = False
            else:
                plan.append(policy)
                losses = node.scenarios.losses(policy[None], columns)[0]
                unserved &= ~serves(losses, node.goal.target)
        return np.array(plan) if succeeded else None

    def _serve(self, wanted: Ints) -> Steps[Floats | None]:
        """Return a policy for these columns, or else find a minimal conflict among them.

        The group that is solved starts small, and grows by the column that its policy serves worst.
        """
        columns = np.array(self._columns)

        def policy_for(group: list[int]) -> Steps[Floats | None]:
            return self._groups.policy(tuple(columns[group].tolist()))

        group = [int(wanted[-1])]
        while (policy := (yield from policy_for(group))) is not None:
            losses = self._node.scenarios.losses(policy[None], columns[wanted])[0]
            # The group's own scenarios have been judged, though rounding may differ here.
            losses[np.isin(wanted, group)] = -np.inf
            if serves(losses.max(), self._node.goal.target):
                return policy
            group.append(int(wanted[losses.argmax()]))
        for column in group[:-1]:
            fewer = [other for other in group if other != column]
            if (yield from policy_for(fewer)) is None:
                group = fewer
        if len(group) == 1:
            self._lower = UNLIMITED
        else:
            self._split(group)
        return None
