"""Can one policy serve this group of scenarios? The general searches ask nothing else."""

from collections import defaultdict

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.policies.interface import Group, Kind
from kadapt.policies.verdicts import Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import Resources
from kadapt.search.pool import Pool
from kadapt.search.sample import Sample, serves
from kadapt.search.schedule import Goal, Steps

#: Limits on memory and on look-up time: numbers kept, policies tried first, conflicts per scenario.
_REMEMBERED, _RECENT, _CONFLICTS = 20_000_000, 600, 2000
#: The first node limit, which most groups stay within, and its growth after each pause.
_NODES, _GROWTH = 300, 8


def patiently(
    kind: Kind, group: Group, box: Floats, cutoff: float, enough: float = -np.inf
) -> Steps[Verdict]:
    """Call `serve` with rising node limits, pausing in between, until more would not help."""
    nodes = _NODES
    while True:
        verdict = kind.serve(group, box, cutoff, enough, min(nodes, 2**30))
        yield None
        if not isinstance(verdict, Undecided) or verdict.reason:
            return verdict
        nodes *= _GROWTH


class Groups:
    """Remembers policies and *conflicts*: groups that no policy in the box can serve.

    A conflict stays one as the goal's target falls. A group that is undecided counts as a conflict
    too, and spoils the `verdict`. New policies go into the pool, if there is one.
    """

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        resources: Resources,
        box: Floats,
        goal: Goal,
        pool: Pool | None = None,
    ) -> None:
        self._kind, self._sample, self._box, self._goal, self._pool = kind, sample, box, goal, pool
        self._clock, self._meter = resources.clock, resources.meter
        self._witness: dict[frozenset[int], tuple[Floats, float]] = {}
        self._conflicts: dict[int, list[frozenset[int]]] = defaultdict(list)
        self._recent = pool.policies[-_RECENT:] if pool else box[:0]
        self._undecided: Undecided | None = None
        self.joint = goal.k > 1 and bool(kind.open_first_stage(box).any())

    def verdict(self, k: int) -> Refuted | Undecided:
        """Return what it means that the conflicts so far leave no plan of k policies."""
        return self._undecided or Refuted(self._goal.target, k)

    def refutation(self, k: int) -> Refuted | None:
        """Return the `verdict` if it is a proof."""
        return verdict if isinstance(verdict := self.verdict(k), Refuted) else None

    def known(self, scenarios: tuple[int, ...]) -> Floats | None:
        """Return a policy for these scenarios if one is at hand."""
        key, target = frozenset(scenarios), self._goal.target
        self._meter.count(1 / 20)
        if key in self._witness and self._witness[key][1] <= target:
            return self._witness[key][0]
        if self._goal.k == 1 or len(self._recent) == 0:  # A lone policy is worth optimising.
            return None
        losses = self._sample.losses(self._recent, list(scenarios)).max(axis=1)
        if not serves(losses.min(), target):
            return None
        return self._remember(key, self._recent[losses.argmin()], float(losses.min()))

    def policy(self, scenarios: tuple[int, ...]) -> Steps[Floats | None]:
        """Return a policy that serves these scenarios, the last of which is the newest."""
        key, target = frozenset(scenarios), self._goal.target
        self._clock.check()
        if key not in self._witness:
            conflicts = self._conflicts[scenarios[-1]]
            self._meter.count(operations=40 * len(conflicts))
            if any(conflict <= key for conflict in conflicts):
                return None
        if (policy := self.known(scenarios)) is not None:
            return policy
        enough = target if self._goal.k > 1 or target == np.inf else -np.inf
        found = yield from self._serve(self._sample.group(scenarios), enough)
        if found is None:
            self._witness.pop(key, None)
            for s in scenarios:
                self._conflicts[s] = [*self._conflicts[s][-_CONFLICTS:], key]
            if len(scenarios) == 1:
                self._sample.mark_critical(scenarios)
            return None
        self._recent = np.vstack([self._recent[-_RECENT:], found.decisions])
        if self._pool:
            self._pool.add(found.decisions)
        return self._remember(key, found.decisions[0], found.loss)

    def policies(self, groups: tuple[tuple[int, ...], ...]) -> Steps[Floats | None]:
        """Return a policy for each group. While the first stage is open they are solved jointly."""
        if self.joint:
            owner = [i for i, group in enumerate(groups) for _ in group]
            found = yield from self._serve(self._sample.group(sum(groups, ()), owner), -np.inf)
            return None if found is None else found.decisions
        policies = []
        for group in groups:
            if (policy := (yield from self.policy(group))) is None:
                return None
            policies.append(policy)
        return np.array(policies)

    def _serve(self, group: Group, enough: float) -> Steps[Found | None]:
        verdict = yield from patiently(self._kind, group, self._box, self._goal.target, enough)
        if isinstance(verdict, Undecided):
            self._undecided = Undecided(verdict.reason)
        return verdict if isinstance(verdict, Found) else None

    def _remember(self, key: frozenset[int], policy: Floats, loss: float) -> Floats:
        if len(self._witness) * (100 + len(policy)) > _REMEMBERED:
            self._witness.clear()
        self._witness[key] = (policy.copy(), loss)
        return policy
