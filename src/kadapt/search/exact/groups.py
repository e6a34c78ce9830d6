"""Can one policy serve this group of scenarios? The general searches ask nothing else."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.work import Steps
from kadapt.search.core.branching_rules import Partition
from kadapt.search.core.events import Bound
from kadapt.search.core.nodes import Node
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.scenarios import serves
from kadapt.search.core.steps import solve_patiently

#: The most numbers that are kept for the policies of solved groups.
_REMEMBERED = 20_000_000
#: The latest policies, which are tried before a group is solved.
_RECENT = 600
#: The most conflicts kept for each scenario, which limits the time to look one up.
_CONFLICTS = 2000


class _Served(NamedTuple):
    """A policy for a group, and its largest loss there at one revision of the shifts."""

    policy: Floats
    loss: float
    revision: int


class Groups:
    """Remembers policies and *conflicts*: groups that no policy in the node's box can serve.

    A conflict stays one as the goal's target falls. A group that the solver fails on counts as a
    conflict too, and from then on nothing is proven. New policies go into the node's pool, if any.

    Attributes:
        joint: Whether the first stage is open, so that all policies must be solved together.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._scenarios = node.scenarios
        self._goal = node.goal
        self._pool = node.pool if isinstance(node, PoolNode) else None
        self._recent = self._pool.policies[-_RECENT:] if self._pool else node.box[:0]
        self._served: dict[frozenset[int], _Served] = {}
        self._conflicts: dict[int, list[frozenset[int]]] = defaultdict(list)
        self._failure: Undecided | None = None
        self.joint = node.goal.k > 1 and node.first_stage_open

    @property
    def _optimising(self) -> bool:
        """A lone policy is worth optimising, unless that is slow and only the size is sought."""
        only_size = self._goal.enough is not None
        return self._goal.k == 1 and not (only_size and self._scenarios.costs_take_solves)

    def verdict(self, k: int, witness: list[int]) -> Bound | Undecided:
        """Return what it means that these scenarios' conflicts leave no plan of k policies."""
        return self._failure or self._node.bound(self._goal.target, k, tuple(witness))

    def bound(self, k: int, witness: list[int]) -> Bound | None:
        """Return the `verdict` if it is a proof."""
        verdict = self.verdict(k, witness)
        return verdict if isinstance(verdict, Bound) else None

    def known(self, group: tuple[int, ...]) -> Floats | None:
        """Return a policy for these scenarios if one is at hand."""
        key = frozenset(group)
        target = self._goal.target
        self._node.meter.count(1 / 20)
        served = self._served.get(key)
        if served and served.loss <= target:
            if served.revision == self._scenarios.revision:
                return served.policy
            loss = self._scenarios.losses(served.policy[None], list(key)).max()
            if serves(loss, target):
                return self._remember(key, served.policy, float(loss))
        if self._optimising or len(self._recent) == 0:
            return None
        losses = self._scenarios.losses(self._recent, list(group), target).max(axis=1)
        if not serves(losses.min(), target):
            return None
        return self._remember(key, self._recent[losses.argmin()], float(losses.min()))

    def policy(self, group: tuple[int, ...]) -> Steps[Floats | None]:
        """Return a policy that serves these scenarios, the last of which is the newest."""
        key = frozenset(group)
        target = self._goal.target
        self._node.resources.clock.check()
        if key not in self._served and self._holds_conflict(group):
            return None
        policy = self.known(group)
        if policy is not None:
            return policy
        enough = -np.inf if self._optimising and target < np.inf else target
        found = yield from self._solve(self._scenarios.group(group), enough)
        if found is None:
            self._note_conflict(key)
            return None
        self._recent = np.vstack([self._recent[-_RECENT:], found.decisions])
        if self._pool:
            self._pool.add(found.decisions)
        return self._remember(key, found.decisions[0], found.loss)

    def policies(self, partition: Partition) -> Steps[Floats | None]:
        """Return a policy for each part, all with one first stage."""
        if self.joint:
            found = yield from self._solve(self._scenarios.joint_group(partition), -np.inf)
            return None if found is None else found.decisions
        policies = []
        for group in partition:
            policy = yield from self.policy(group)
            if policy is None:
                return None
            policies.append(policy)
        return np.array(policies)

    def compatible(self, other: int, scenario: int) -> Steps[bool]:
        """Say whether two scenarios may share a policy. False is a conflict.

        Where costs take solves, only the relaxation is asked, so True is no promise.
        """
        pair = (other, scenario)
        if not self._scenarios.costs_take_solves:
            return (yield from self.policy(pair)) is not None
        relaxation = self._node.oracle.relaxation
        if relaxation and not self._holds_conflict(pair) and self.known(pair) is None:
            relaxed = relaxation.bound(self._scenarios.group(pair), self._node.box)
            if relaxed.bound.target > self._goal.target:
                self._note_conflict(frozenset(pair))
            yield None
        return not self._holds_conflict(pair)

    def _holds_conflict(self, group: tuple[int, ...]) -> bool:
        key = frozenset(group)
        conflicts = self._conflicts[group[-1]]
        self._node.meter.count(operations=40 * len(conflicts))
        return any(conflict <= key for conflict in conflicts)

    def _note_conflict(self, key: frozenset[int]) -> None:
        self._served.pop(key, None)
        for scenario in key:
            self._conflicts[scenario] = [*self._conflicts[scenario][-_CONFLICTS:], key]
        if len(key) == 1:
            self._scenarios.mark_critical(key)

    def _solve(self, group: Group, enough: float) -> Steps[Found | None]:
        node = self._node
        verdict = yield from solve_patiently(node.oracle, group, node.box, node.goal.target, enough)
        if isinstance(verdict, Undecided):
            self._failure = Undecided(verdict.reason)
        return verdict if isinstance(verdict, Found) else None

    def _remember(self, key: frozenset[int], policy: Floats, loss: float) -> Floats:
        if len(self._served) * (100 + len(policy)) > _REMEMBERED:
            self._served.clear()
        self._served[key] = _Served(policy.copy(), loss, self._scenarios.revision)
        return policy
