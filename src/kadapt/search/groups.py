"""Can one policy serve this group of scenarios? The general searches ask nothing else."""

from collections import defaultdict

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import Resources, Steps
from kadapt.search.kind import Kind
from kadapt.search.pool import Pool
from kadapt.search.sample import Sample, serves
from kadapt.search.schedule import Goal, Search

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
        (verdict,) = yield from kind.serve_all([group], box, cutoff, enough, min(nodes, 2**30))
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
        self._witness: dict[frozenset[int], tuple[Floats, float, int]] = {}
        self._conflicts: dict[int, list[frozenset[int]]] = defaultdict(list)
        self._recent = pool.policies[-_RECENT:] if pool else box[:0]
        self._undecided: Undecided | None = None
        self.joint = goal.k > 1 and bool(kind.open_first_stage(box).any())

    @property
    def _optimising(self) -> bool:
        """A lone policy is worth optimising, unless that is costly and only the size is sought."""
        return self._goal.k == 1 and not (self._kind.costly and self._goal.enough is not None)

    def verdict(self, k: int, scenarios: list[int]) -> Refuted | Undecided:
        """Return what it means that these scenarios' conflicts leave no plan of k policies."""
        return self._undecided or Refuted(self._goal.target, k, tuple(scenarios))

    def refutation(self, k: int, scenarios: list[int]) -> Refuted | None:
        """Return the `verdict` if it is a proof."""
        return verdict if isinstance(verdict := self.verdict(k, scenarios), Refuted) else None

    def known(self, scenarios: tuple[int, ...]) -> Floats | None:
        """Return a policy for these scenarios if one is at hand."""
        key, target = frozenset(scenarios), self._goal.target
        self._meter.count(1 / 20)
        if (witness := self._witness.get(key)) and witness[1] <= target:
            if witness[2] == self._sample.revision:
                return witness[0]
            if serves(loss := self._sample.losses(witness[0][None], list(key)).max(), target):
                return self._remember(key, witness[0], float(loss))
        if self._optimising or len(self._recent) == 0:
            return None
        losses = self._sample.losses(self._recent, list(scenarios), target).max(axis=1)
        if not serves(losses.min(), target):
            return None
        return self._remember(key, self._recent[losses.argmin()], float(losses.min()))

    def policy(self, scenarios: tuple[int, ...]) -> Steps[Floats | None]:
        """Return a policy that serves these scenarios, the last of which is the newest."""
        key, target = frozenset(scenarios), self._goal.target
        self._clock.check()
        if key not in self._witness and self._holds_conflict(scenarios):
            return None
        if (policy := self.known(scenarios)) is not None:
            return policy
        enough = -np.inf if self._optimising and target < np.inf else target
        found = yield from self._serve(self._sample.group(scenarios), enough)
        if found is None:
            self._note_conflict(key)
            return None
        self._recent = np.vstack([self._recent[-_RECENT:], found.decisions])
        if self._pool:
            self._pool.add(found.decisions)
        return self._remember(key, found.decisions[0], found.loss)

    def compatible(self, scenario: int, others: list[int]) -> Steps[list[bool]]:
        """Say which others may share a policy with this scenario. False is a conflict.

        Where groups are costly only the relaxation is asked, so True is no promise.
        """
        pairs, answers = [(other, scenario) for other in others], []
        for pair in pairs:
            if not self._kind.costly:
                answers.append((yield from self.policy(pair)) is not None)
                continue
            if not self._holds_conflict(pair) and self.known(pair) is None:
                group = self._sample.group(pair)
                if self._kind.relax(group, self._box).bound.target > self._goal.target:
                    self._note_conflict(frozenset(pair))
                yield None
            answers.append(not self._holds_conflict(pair))
        return answers

    def clique(self, candidates: list[int]) -> Search:
        """Greedily collect scenarios that conflict in pairs, as far as `compatible` can tell."""
        points, clique = self._sample.points, candidates[:1]
        for s in candidates[1:]:
            for i in np.argsort(np.abs(points[clique] - points[s]).sum(axis=1), kind="stable"):
                if (yield from self.compatible(s, [clique[i]]))[0]:
                    break
            else:
                clique.append(s)
                self._sample.mark_critical(clique)
                yield self.refutation(len(clique) - 1, clique)
            yield None
        return Undecided()

    def _holds_conflict(self, scenarios: tuple[int, ...]) -> bool:
        key, conflicts = frozenset(scenarios), self._conflicts[scenarios[-1]]
        self._meter.count(operations=40 * len(conflicts))
        return any(conflict <= key for conflict in conflicts)

    def _note_conflict(self, key: frozenset[int]) -> None:
        self._witness.pop(key, None)
        for s in key:
            self._conflicts[s] = [*self._conflicts[s][-_CONFLICTS:], key]
        if len(key) == 1:
            self._sample.mark_critical(key)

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
        self._witness[key] = (policy.copy(), loss, self._sample.revision)
        return policy
