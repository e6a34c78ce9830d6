"""The general search for large k: cover the scenarios with sets that hold no known conflict.

Every set that a policy serves is free of conflicts, so the smallest such cover bounds k from below.
If each set of the cover can be served, that is a plan. Otherwise there is a new conflict,
which splits the sets that hold it.
"""

import numpy as np

from kadapt.kernels.bitsets import maximal
from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Found, Undecided
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.groups import Groups
from kadapt.search.sample import Sample, serves
from kadapt.search.schedule import Goal, Search
from kadapt.search.set_cover import SetCover, Swaps

#: Past this size of its table the search gives up, to save memory.
_MOST_CELLS = 20_000_000
#: The longest cover search between pauses.
_SLICE = 200 * MILLISECOND


class ConflictCover:
    """Keeps the maximal sets of its scenarios that hold no known conflict."""

    def __init__(self, groups: Groups, sample: Sample, resources: Resources, goal: Goal) -> None:
        self._groups, self._sample, self._resources, self._goal = groups, sample, resources, goal
        self._scenarios: list[int] = []
        self._sets = np.zeros((1, 0), dtype=bool)
        self._swaps = Swaps(resources)
        self._swaps.chosen = np.ones(1, dtype=bool)
        self._lower = 1

    def search(self) -> Search:
        """Yield the plans that meet the goal, and refutations of smaller k."""
        sample, goal = self._sample, self._goal
        missed = sample.critical[:1]
        while self._lower <= goal.k:
            if self._sets.size >= _MOST_CELLS:
                return Undecided()
            for s in missed:
                yield from self._add(s)
            chosen, missed = (yield from self._cover()), []
            yield self._groups.refutation(self._lower - 1, self._scenarios)
            plan = None if chosen is None else (yield from self._realise(chosen))
            if plan is not None and len(plan) <= goal.k:
                missed = sample.missed(plan, goal.target, 2, hopeful=goal.hopeful)
                yield None if missed else Found(plan)
                missed = [s for s in missed if s not in self._scenarios]
        self._resources.paths.add("conflicts")
        sample.mark_critical(self._scenarios)
        return self._groups.verdict(goal.k, self._scenarios)

    def _add(self, scenario: int) -> Steps[None]:
        """Add a scenario with its conflicts in pairs, which are most of those that matter."""
        if (yield from self._groups.policy((scenario,))) is None:
            self._lower = UNLIMITED
        friends = np.array([*(yield from self._groups.compatible(scenario, self._scenarios)), True])
        self._scenarios.append(scenario)
        joined = np.pad(self._sets, ((0, 0), (0, 1)), constant_values=True) & friends
        self._replace(np.pad(self._sets, ((0, 0), (0, 1))), joined, np.arange(len(joined)))

    def _split(self, conflict: list[int]) -> None:
        holders = np.flatnonzero(self._sets[:, conflict].all(axis=1))
        parts = np.tile(self._sets[holders], (len(conflict), 1))
        parts[np.arange(len(parts)), np.repeat(conflict, len(holders))] = False
        old = self._sets.copy()
        old[holders] = False
        self._replace(old, parts, np.tile(holders, len(conflict)))

    def _replace(self, old: np.ndarray, new: np.ndarray, parents: Ints) -> None:
        """Keep the maximal sets; the children of selected sets start out selected."""
        sets = np.vstack([old, new])
        self._resources.meter.count(5, 8 * sets.size)
        kept, chosen = maximal(sets), self._swaps.chosen
        chosen = np.append(chosen, np.zeros(len(old) - len(chosen), dtype=bool))
        self._sets, self._swaps.chosen = sets[kept], np.append(chosen, chosen[parents])[kept]

    def _cover(self) -> Steps[Ints | None]:
        """Return a cover of the least size not yet refuted, or of the goal's size."""
        goal, cover = self._goal, None
        effort = MILLISECOND + 20.0 * self._sets.size
        while self._lower <= goal.k:
            limit = goal.k if goal.enough is None else self._lower
            chosen = self._swaps.search(self._sets, limit, limit, effort / 2)
            if chosen is None:
                cover = cover or SetCover(self._sets, self._resources)
                chosen, lower = cover.quickly(limit, effort, shared=True)
                self._lower = max(self._lower, lower if lower > limit else cover.relax())
            yield None
            if chosen is not None:
                self._swaps.start_from(chosen)
                return chosen
            effort = min(2 * effort, _SLICE)
        return None

    def _realise(self, chosen: Ints) -> Steps[Floats | None]:
        """Find a policy for each set's share of the scenarios, and split on those that fail."""
        sample, scenarios = self._sample, np.array(self._scenarios)
        sets = self._sets[chosen]
        known = [self._groups.known(tuple(scenarios[row].tolist())) for row in sets]
        plan = [policy for policy in known if policy is not None]
        open_ = sets[[policy is not None for policy in known]].sum(axis=0) == 0
        sets, whole = sets[[policy is None for policy in known]], True
        for i, row in enumerate(sets):
            # Later sets take what they can; a smaller share is more likely to be served.
            share = np.flatnonzero(row & open_ & ~sets[i + 1 :].any(axis=0))
            if len(share) == 0:
                continue
            open_[share] = False
            if (policy := (yield from self._serve(share))) is None:
                whole = False
            else:
                plan.append(policy)
                open_ &= ~serves(sample.losses(policy[None], scenarios)[0], self._goal.target)
        return np.array(plan) if whole else None

    def _serve(self, share: Ints) -> Steps[Floats | None]:
        """Grow a group by its worst-served scenario until all are served or it is a conflict."""
        scenarios, group = np.array(self._scenarios), [int(share[-1])]

        def policy(columns: list[int]) -> Steps[Floats | None]:
            return self._groups.policy(tuple(scenarios[columns].tolist()))

        while (found := (yield from policy(group))) is not None:
            losses = self._sample.losses(found[None], scenarios[share])[0]
            # The group's own scenarios have been judged, though rounding may differ here.
            losses[np.isin(share, group)] = -np.inf
            if serves(losses.max(), self._goal.target):
                return found
            group.append(int(share[losses.argmax()]))
        for column in group[:-1]:
            fewer = [other for other in group if other != column]
            if (yield from policy(fewer)) is None:
                group = fewer
        if len(group) == 1:
            self._lower = UNLIMITED
        else:
            self._split(group)
        return None
