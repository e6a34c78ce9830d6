"""Bounds on opt(k) from a few scenarios: the tree of assignments, lowest bound first.

A node of the tree is a partition of some scenarios, and its bound is the loss of the best plan that
keeps to it. Each plan gives a further scenario to one of its policies, so it survives in a child.
The least bound of the open nodes is thus a bound on opt(k), and it rises with the time.

Relaxations bound a node and choose its next scenario: the one that they miss by most. A MILP is
solved only where the relaxation misses none.
"""

import heapq
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group, Limits
from kadapt.oracles.verdicts import Found, Undecided, Verdict, proof_in
from kadapt.runtime.work import Steps
from kadapt.search.core.branching_rules import Partition, assignments, members
from kadapt.search.core.events import Reporting, Search
from kadapt.search.core.nodes import Node
from kadapt.search.core.scenarios import serves
from kadapt.search.core.steps import MOST_NODES

#: Limits on memory: the numbers in the solutions that are remembered, and the open nodes.
_REMEMBERED = 5_000_000
_MOST_OPEN = 500_000
#: The first node limit of a MILP, and its growth each time that the MILP stays open.
_NODES = 100
_GROWTH = 6
#: A relaxation that misses a scenario by less, in units of `violation`, gains little from it.
_SLIGHT = 0.02
#: The first scenario is the hardest of about this many.
_SURVEYED = 16
#: MILPs wait for up to so many other nodes, so that the workers get several at once.
_GATHERED = 12


class _Solved(NamedTuple):
    """A bound on one program, and its decisions, which reach `loss` if they are integer.

    Attributes:
        nodes: The node limit of its last MILP.
        failure: Why a higher limit would not help.
    """

    bound: float
    decisions: Floats | None
    loss: float = np.inf
    nodes: int = 0
    failure: str | None = None


@dataclass(order=True)
class _TreeNode:
    bound: float
    order: int
    partition: Partition = field(compare=False)


def search(node: Node) -> Search:
    """Yield rising bounds, and each plan that meets the goal, until there is none."""
    return _Tree(node).search()


class _Tree:
    def __init__(self, node: Node) -> None:
        assert node.oracle.relaxation is not None
        self._node = node
        self._relaxation = node.oracle.relaxation
        self._scenarios = node.scenarios
        self._goal = node.goal
        self._open: list[_TreeNode] = []
        self._awaiting_milp: list[_TreeNode] = []
        policies = node.goal.k if node.first_stage_open else 1
        room = max(_REMEMBERED // (50 + policies * node.box.shape[1]), 1)
        self._solved: LRUCache[Partition, _Solved] = LRUCache(room)
        self._failed_bound = np.inf
        self._failure: str | None = None
        self._order = count(0, -1)  # Among equal bounds, the newest node is the deepest.
        self._revision = node.scenarios.revision

    def search(self) -> Search:
        node, scenarios = self._node, self._scenarios
        spread = range(0, len(scenarios), 1 + len(scenarios) // _SURVEYED)
        some = [*scenarios.critical[:3], *spread]
        hardest = np.argmax([bound.target for bound in scenarios.relax(some, node.box)])
        self._push(-np.inf, ((some[hardest],),))
        waited = 0
        while self._least_bound() < node.goal.target and (self._open or self._awaiting_milp):
            yield node.bound(self._least_bound())
            if len(self._open) > _MOST_OPEN:
                return Undecided()
            waited = waited + 1 if self._awaiting_milp else 0
            enough = len(self._awaiting_milp) >= node.oracle.batches.round_size(least=True)
            if enough or waited > _GATHERED or not self._open:
                yield from self._solve_milps()
            else:
                yield from self._expand(heapq.heappop(self._open))
        if self._least_bound() < node.goal.target:
            yield node.bound(self._least_bound())
            return Undecided(self._failure)
        node.resources.paths.add("partition")
        return node.refutation()

    def _least_bound(self) -> float:
        bounds = (tree_node.bound for tree_node in (*self._open[:1], *self._awaiting_milp))
        return min([self._goal.target, self._failed_bound, *bounds])

    def _push(self, bound: float, partition: Partition) -> None:
        if bound < self._goal.target:
            heapq.heappush(self._open, _TreeNode(bound, next(self._order), partition))

    def _give_up(self, tree_node: _TreeNode, failure: str | None) -> None:
        """Leave a node undecided. Its bound then limits that of the whole tree."""
        if tree_node.bound < self._failed_bound:
            self._failed_bound = tree_node.bound
            self._failure = failure

    def _programs(self, partition: Partition) -> list[Partition]:
        """At a fixed first stage each part is a program of its own; otherwise all are one."""
        return [partition] if self._node.first_stage_open else [(part,) for part in partition]

    def _recall(self, program: Partition) -> _Solved:
        """Return what is known of a program, after its relaxation if nothing is."""
        if program not in self._solved:
            relaxed = self._relaxation.bound(self._scenarios.joint_group(program), self._node.box)
            self._solved[program] = _Solved(relaxed.bound.target, relaxed.hint)
        return self._solved[program]

    def _expand(self, tree_node: _TreeNode) -> Reporting[None]:
        """Raise a node's bound, or else split it, or else have it solved in integers."""
        goal, partition = self._goal, tree_node.partition
        if len(partition) > goal.k or tree_node.bound >= goal.target:
            return
        self._node.meter.count(1)
        solved = [self._recall(program) for program in self._programs(partition)]
        bound = max(part.bound for part in solved)
        if bound > tree_node.bound:
            self._push(bound, partition)
            return
        decisions = [part.decisions for part in solved if part.decisions is not None]
        if len(decisions) < len(solved):
            self._awaiting_milp.append(tree_node)
            return
        plan = np.vstack(decisions)
        integer = all(serves(part.loss, goal.target) for part in solved)
        milp_is_hard = not integer and any(part.nodes for part in solved)
        scenario = self._missed_by_far(plan, tree_node, milp_is_hard)
        if scenario is None and not integer:
            scenario = self._separated(plan)
        if scenario is not None:
            self._split(tree_node, scenario)
        elif integer:
            yield from self._check(tree_node, plan)
        else:
            self._awaiting_milp.append(tree_node)

    def _check(self, tree_node: _TreeNode, plan: Floats) -> Reporting[None]:
        """Report an integer plan that serves its partition, or split on a scenario it misses."""
        missed = self._node.missed(plan, 2)
        new = [scenario for scenario in missed if scenario not in members(tree_node.partition)]
        if not missed:
            self._push(tree_node.bound, tree_node.partition)
            yield Found(plan)
        elif new:
            self._split(tree_node, new[0])
        else:  # Either the shifts have moved since it was solved, or rounding decides.
            for program in self._programs(tree_node.partition):
                self._solved[program] = self._recall(program)._replace(loss=np.inf)
            if self._revision == self._scenarios.revision:
                self._give_up(tree_node, None)
            else:
                self._revision = self._scenarios.revision
                self._awaiting_milp.append(tree_node)

    def _missed_by_far(self, plan: Floats, tree_node: _TreeNode, milp_is_hard: bool) -> int | None:
        """Return a known scenario that decisions, perhaps fractional, miss by far.

        One that they miss at the node's bound but not at the target raises the bound without
        helping the proof. It is taken only if the MILP is hard.
        """
        scenarios, target = self._scenarios, self._goal.target
        everything = Group(scenarios.points, scenarios.shift, np.zeros(len(scenarios), dtype=int))

        def violation(level: float) -> Floats:
            least = scenarios.violation(plan, everything, level).min(axis=0)
            least[members(tree_node.partition)] = 0
            return np.asarray(least)

        at_bound = violation(tree_node.bound if tree_node.bound > -np.inf else target)
        useful = violation(target) > _SLIGHT
        if not useful.any() and milp_is_hard:
            useful = at_bound > _SLIGHT
        return int(np.where(useful, at_bound, 0).argmax()) if useful.any() else None

    def _separated(self, plan: Floats) -> int | None:
        """On a convex set, add a point that fractional decisions miss by far, if there is one."""
        oracle, scenarios, target = self._node.oracle, self._scenarios, self._goal.target
        if oracle.separator is None or target == np.inf or not oracle.uncertainty.convex:
            return None
        point = oracle.separator.unserved(plan, target)
        if point is None:
            return None
        group = Group.of(np.vstack([scenarios.points[-_SURVEYED:], point]))
        is_far = scenarios.violation(plan, group, target)[:, -1].min() > _SLIGHT
        return scenarios.add(point) if is_far else None

    def _split(self, tree_node: _TreeNode, scenario: int) -> None:
        for child in assignments(tree_node.partition, scenario, self._goal.k):
            self._push(tree_node.bound, child)

    def _solve_milps(self) -> Steps[None]:
        """For each waiting node, solve in integers the program that is likeliest to fail."""
        node, target = self._node, self._goal.target
        node_limits: dict[Partition, int] = {}
        for tree_node in list(self._awaiting_milp):
            known = {p: self._recall(p) for p in self._programs(tree_node.partition)}
            unsolved = [p for p, solved in known.items() if not serves(solved.loss, target)]
            failures = [known[program].failure for program in unsolved if known[program].failure]
            if failures:
                self._give_up(tree_node, failures[0])
                self._awaiting_milp.remove(tree_node)
            elif unsolved and tree_node.bound < target:
                program = max(unsolved, key=lambda program: known[program].bound)
                growth = 1 if known[program].loss < np.inf else _GROWTH
                node_limits[program] = min(max(_NODES, known[program].nodes * growth), MOST_NODES)
        for nodes in sorted(set(node_limits.values())):
            programs = [program for program, limit in node_limits.items() if limit == nodes]
            groups = [self._scenarios.joint_group(program) for program in programs]
            limits = Limits(target, nodes=nodes)
            verdicts = yield from node.oracle.batches.solve_all(groups, node.box, limits)
            for program, verdict in zip(programs, verdicts, strict=True):
                self._note(program, verdict, nodes)
        waiting, self._awaiting_milp = self._awaiting_milp, []
        for tree_node in waiting:
            self._push(tree_node.bound, tree_node.partition)

    def _note(self, program: Partition, verdict: Verdict, nodes: int) -> None:
        known = self._recall(program)
        bound = max(known.bound, proof_in(verdict).target)
        if isinstance(verdict, Found):
            self._solved[program] = _Solved(bound, verdict.decisions, verdict.loss, nodes)
        else:
            failure = verdict.reason if isinstance(verdict, Undecided) else None
            self._solved[program] = _Solved(bound, known.decisions, np.inf, nodes, failure)
