"""Bounds on opt(k) from a few scenarios: ways to share them among k policies, lowest bound first.

A node gives some scenarios to the policies, and its bound is the loss of the best plan that keeps
to that. Each plan gives a further scenario to one of its policies, so it survives in a child. The
least bound of the open nodes is thus a bound on opt(k), and it rises with the time.

Relaxations bound a node and choose its next scenario: the one that they miss by most. Whole numbers
are asked for only where the relaxation misses none.
"""

import heapq
from collections.abc import Generator
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Refuted, Undecided, Verdict, proof_in
from kadapt.runtime.work import Resources, Steps
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample, serves
from kadapt.search.schedule import Goal, News, Search

#: The scenarios of each policy.
Shares = tuple[tuple[int, ...], ...]
#: Limits on memory: the numbers of the solutions that are remembered, and the open nodes.
_REMEMBERED, _MOST_NODES = 5_000_000, 500_000
#: The first node limit of a MILP, and its growth each time that it stays open.
_NODES, _GROWTH = 100, 6
#: A relaxation that misses a scenario by less, in units of `Kind.excess`, gains little from it.
_SLIGHT = 0.02
#: The first scenario is the hardest of about this many.
_SURVEYED = 16
#: MILPs wait for up to so many other nodes, so that the workers get several at once.
_GATHERED = 12


class _Solved(NamedTuple):
    """A bound on some shares, and decisions that serve them at `loss` if they are whole.

    `nodes` is the limit of their last MILP, and `doubt` why more would not help.
    """

    bound: float
    decisions: Floats | None
    loss: float = np.inf
    nodes: int = 0
    doubt: str | None = None


@dataclass(order=True)
class _Node:
    bound: float
    order: int
    shares: Shares = field(compare=False)


class Subsets:
    """One search of a box. While its first stage is open, a node's shares are solved jointly."""

    def __init__(
        self, kind: Kind, sample: Sample, resources: Resources, box: Floats, goal: Goal
    ) -> None:
        self._kind, self._sample, self._resources = kind, sample, resources
        self._box, self._goal, self._joint = box, goal, bool(kind.open_first_stage(box).any())
        self._open: list[_Node] = []
        self._waiting: list[_Node] = []
        self._solved: dict[Shares, _Solved] = {}
        self._undecided: tuple[float, str | None] = (np.inf, None)
        self._order = count(0, -1)  # Among equal bounds, the newest node is the deepest.
        self._revision = sample.revision

    def search(self) -> Search:
        """Yield rising bounds, and each plan that meets the goal, until there is none."""
        sample, goal, since = self._sample, self._goal, 0
        some = [*sample.critical[:3], *range(0, len(sample), 1 + len(sample) // _SURVEYED)]
        hardest = np.argmax([floor.target for floor in sample.relax(some, self._box)])
        self._push(-np.inf, ((some[hardest],),))
        while (bound := self._bound()) < goal.target and (self._open or self._waiting):
            if len(self._open) > _MOST_NODES:
                return Undecided(bound=Refuted(bound, goal.k))
            yield Refuted(bound, goal.k)
            self._resources.clock.check()
            since = since + 1 if self._waiting else 0
            full = len(self._waiting) >= self._kind.round_size(least=True)
            if full or since > _GATHERED or not self._open:
                yield from self._solve_waiting()
            else:
                yield from self._expand(heapq.heappop(self._open))
        if bound < goal.target or self._undecided[0] < goal.target:
            return Undecided(self._undecided[1], Refuted(bound, goal.k))
        self._resources.paths.add("partition")
        return goal.refuted()

    def _bound(self) -> float:
        bounds = (node.bound for node in (*self._open[:1], *self._waiting))
        return min([self._goal.target, self._undecided[0], *bounds])

    def _push(self, bound: float, shares: Shares) -> None:
        if bound < self._goal.target:
            heapq.heappush(self._open, _Node(bound, next(self._order), shares))

    def _parts(self, shares: Shares) -> list[Shares]:
        return [shares] if self._joint else [(share,) for share in shares]

    def _group(self, part: Shares) -> Group:
        return self._sample.group(sum(part, ()), [i for i, s in enumerate(part) for _ in s])

    def _recall(self, part: Shares) -> _Solved:
        """Return what is known of a part, after its relaxation if nothing is."""
        if (solved := self._solved.pop(part, None)) is None:
            floor, hint = self._kind.relax(self._group(part), self._box)
            solved = _Solved(floor.target, hint)
        self._solved[part] = solved
        if len(self._solved) * (50 + len(part) * self._box.shape[1]) > _REMEMBERED:
            del self._solved[next(iter(self._solved))]
        return solved

    def _expand(self, node: _Node) -> Generator[News, None, None]:
        """Raise a node's bound, or else split it, or else have it solved in whole numbers."""
        goal, shares = self._goal, node.shares
        if len(shares) > goal.k or node.bound >= goal.target:
            return
        self._resources.meter.count(1)
        solved = [self._recall(part) for part in self._parts(shares)]
        if (bound := max(part.bound for part in solved)) > node.bound:
            return self._push(bound, shares)
        if any(part.decisions is None for part in solved):
            return self._waiting.append(node)
        plan = np.vstack([part.decisions for part in solved if part.decisions is not None])
        whole = all(serves(part.loss, goal.target) for part in solved)
        if (scenario := self._missed(plan, node, whole, max(p.nodes for p in solved))) is not None:
            self._split(node, scenario)
        elif not whole:
            self._waiting.append(node)
        elif not (missed := self._sample.missed(plan, goal.target, 2)):
            self._push(node.bound, shares)
            yield Found(plan)
        elif new := [s for s in missed if not any(s in share for share in shares)]:
            self._split(node, new[0])
        else:  # The scenarios' own targets have moved, or rounding decides.
            for part in self._parts(shares):
                self._solved[part] = self._recall(part)._replace(loss=np.inf)
            if self._revision == self._sample.revision:
                self._undecided = min(self._undecided, (node.bound, None), key=lambda u: u[0])
            else:
                self._revision = self._sample.revision
                self._waiting.append(node)

    def _missed(self, plan: Floats, node: _Node, whole: bool, nodes: int) -> int | None:
        """Return a scenario that decisions, perhaps fractional, miss by far.

        One that they miss at the node's bound but not at the target raises the bound without
        helping the proof. It is taken only if the MILP is hard.
        """
        kind, sample, target = self._kind, self._sample, self._goal.target
        everything = Group(sample.points, sample.shift, np.zeros(len(sample), dtype=int))
        level = node.bound if node.bound > -np.inf else target
        misses = [kind.excess(plan, everything, loss).min(axis=0) for loss in (level, target)]
        for miss in misses:
            miss[list(sum(node.shares, ()))] = 0
        useful = misses[1] > _SLIGHT
        if useful.any() or (nodes and not whole and (useful := misses[0] > _SLIGHT).any()):
            return int(np.where(useful, misses[0], 0).argmax())
        if whole or sample.complete or target == np.inf or not kind.uncertainty.convex:
            return None
        if (point := kind.unserved(plan, target)) is None:
            return None
        group = Group.of(np.vstack([sample.points[-_SURVEYED:], point]))
        far = kind.excess(plan, group, target)[:, -1].min() > _SLIGHT
        return sample.add(point) if far else None

    def _split(self, node: _Node, scenario: int) -> None:
        shares = node.shares
        for i, share in enumerate(shares):
            self._push(node.bound, (*shares[:i], (*share, scenario), *shares[i + 1 :]))
        if len(shares) < self._goal.k:
            self._push(node.bound, (*shares, (scenario,)))

    def _solve_waiting(self) -> Steps[None]:
        """Solve in whole numbers, for each waiting node, the part that is likeliest to fail."""
        target, asked = self._goal.target, dict[Shares, int]()
        for node in list(self._waiting):
            known = {part: self._recall(part) for part in self._parts(node.shares)}
            open_ = [part for part, solved in known.items() if not serves(solved.loss, target)]
            if doubt := next((known[part].doubt for part in open_ if known[part].doubt), None):
                self._undecided = min(self._undecided, (node.bound, doubt), key=lambda u: u[0])
                self._waiting.remove(node)
            elif open_ and node.bound < target:
                part = max(open_, key=lambda part: known[part].bound)
                found = known[part].loss < np.inf
                asked[part] = min(max(_NODES, known[part].nodes * (1 if found else _GROWTH)), 2**30)
        for nodes in sorted(set(asked.values())):
            parts = [part for part in asked if asked[part] == nodes]
            groups = [self._group(part) for part in parts]
            verdicts = yield from self._kind.serve_all(groups, self._box, target, -np.inf, nodes)
            for part, verdict in zip(parts, verdicts, strict=True):
                self._note(part, verdict, nodes)
        waiting, self._waiting = self._waiting, []
        for node in waiting:
            self._push(node.bound, node.shares)

    def _note(self, part: Shares, verdict: Verdict, nodes: int) -> None:
        known = self._recall(part)
        bound = max(known.bound, proof_in(verdict).target)
        if isinstance(verdict, Found):
            self._solved[part] = _Solved(bound, verdict.decisions, verdict.loss, nodes)
        else:
            doubt = verdict.reason if isinstance(verdict, Undecided) else None
            self._solved[part] = _Solved(bound, known.decisions, np.inf, nodes, doubt)
