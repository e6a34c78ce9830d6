"""Bounds on opt(k) from a few scenarios: the tree of assignments, lowest bound first.

A branch of the tree is a partition of some scenarios, and its bound is the loss of the best plan
that keeps to it. Each plan gives a further scenario to one of its policies, so it survives in a
child. The least bound of the branches is thus a bound on opt(k), and it rises with the time.

Relaxations bound a branch and choose its next scenario: the one that they miss by most. A MILP is
solved only where the relaxation misses none.
"""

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
from kadapt.search.core.tree import Branch, Tree

#: Limits on memory: the numbers in the solutions that are remembered, and the open branches.
_REMEMBERED = 5_000_000
_MOST_OPEN = 500_000
#: The first node limit of a MILP, and its growth each time that the MILP stays open.
_NODES = 100
_GROWTH = 6
#: A relaxation that misses a scenario by less, in units of `violation`, gains little from it.
_SLIGHT = 0.02
#: The first scenario is the hardest of about this many.
_SURVEYED = 16
#: MILPs wait for up to so many other branches, so that the workers get several at once.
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


def search(node: Node) -> Search:
    """Yield rising bounds, and each plan that meets the goal, until there is none."""
    scenarios = node.scenarios
    spread = range(0, len(scenarios), 1 + len(scenarios) // _SURVEYED)
    some = [*scenarios.critical[:3], *spread]
    hardest = np.argmax([bound.target for bound in scenarios.relax(some, node.box)])
    return (yield from _Subsets(node, some[hardest]).search())


class _Subsets:
    def __init__(self, node: Node, first_scenario: int) -> None:
        assert node.oracle.relaxation is not None
        self._node = node
        self._relaxation = node.oracle.relaxation
        self._scenarios = node.scenarios
        self._goal = node.goal
        self._tree: Tree[Partition] = Tree(node, ((first_scenario,),))
        self._awaiting_milp: list[Branch[Partition]] = []
        policies = node.goal.k if node.first_stage_open else 1
        room = max(_REMEMBERED // (50 + policies * node.box.shape[1]), 1)
        self._solved: LRUCache[Partition, _Solved] = LRUCache(room)
        self._revision = node.scenarios.revision

    def search(self) -> Search:
        node, tree = self._node, self._tree
        waited = 0
        while tree.lower_bound < node.goal.target and (len(tree) or self._awaiting_milp):
            yield node.bound(tree.lower_bound)
            if len(tree) > _MOST_OPEN:
                return Undecided()
            waited = waited + 1 if self._awaiting_milp else 0
            enough = len(self._awaiting_milp) >= node.oracle.batches.round_size(least=True)
            branch = None if enough or waited > _GATHERED else tree.take()
            yield from self._solve_milps() if branch is None else self._expand(branch)
        if tree.lower_bound >= node.goal.target:
            node.resources.paths.add("partition")
        return (yield from tree.verdict())

    def _programs(self, partition: Partition) -> list[Partition]:
        """At a fixed first stage each part is a program of its own; otherwise all are one."""
        return [partition] if self._node.first_stage_open else [(part,) for part in partition]

    def _recall(self, program: Partition) -> _Solved:
        """Return what is known of a program, after its relaxation if nothing is."""
        if program not in self._solved:
            relaxed = self._relaxation.bound(self._scenarios.joint_group(program), self._node.box)
            self._solved[program] = _Solved(relaxed.bound.target, relaxed.hint)
        return self._solved[program]

    def _expand(self, branch: Branch[Partition]) -> Reporting[None]:
        """Raise a branch's bound, or else split it, or else have it solved in integers."""
        goal, partition = self._goal, branch.part
        if len(partition) > goal.k:
            self._tree.discard(branch)
            return
        self._node.meter.count(1)
        solved = [self._recall(program) for program in self._programs(partition)]
        bound = max(part.bound for part in solved)
        if bound > branch.bound:
            branch.raise_bound(bound)
            self._tree.put_back(branch)
            return
        decisions = [part.decisions for part in solved if part.decisions is not None]
        if len(decisions) < len(solved):
            self._awaiting_milp.append(branch)
            return
        plan = np.vstack(decisions)
        integer = all(serves(part.loss, goal.target) for part in solved)
        milp_is_hard = not integer and any(part.nodes for part in solved)
        scenario = self._missed_by_far(plan, branch, milp_is_hard)
        if scenario is None and not integer:
            scenario = self._separated(plan)
        if scenario is not None:
            self._split(branch, scenario)
        elif integer:
            yield from self._check(branch, plan)
        else:
            self._awaiting_milp.append(branch)

    def _check(self, branch: Branch[Partition], plan: Floats) -> Reporting[None]:
        """Report an integer plan that serves its partition, or split on a scenario it misses."""
        missed = self._node.missed(plan, 2)
        new = [scenario for scenario in missed if scenario not in members(branch.part)]
        if not missed:
            self._tree.put_back(branch)
            yield Found(plan)
        elif new:
            self._split(branch, new[0])
        else:  # Either the shifts have moved since it was solved, or rounding decides.
            for program in self._programs(branch.part):
                self._solved[program] = self._recall(program)._replace(loss=np.inf)
            if self._revision == self._scenarios.revision:
                self._tree.close(branch)
            else:
                self._revision = self._scenarios.revision
                self._awaiting_milp.append(branch)

    def _missed_by_far(
        self, plan: Floats, branch: Branch[Partition], milp_is_hard: bool
    ) -> int | None:
        """Return a known scenario that decisions, perhaps fractional, miss by far.

        One that they miss at the branch's bound but not at the target raises the bound without
        helping the proof. It is taken only if the MILP is hard.
        """
        scenarios, target = self._scenarios, self._goal.target
        everything = Group(scenarios.points, scenarios.shift, np.zeros(len(scenarios), dtype=int))

        def violation(level: float) -> Floats:
            least = scenarios.violation(plan, everything, level).min(axis=0)
            least[members(branch.part)] = 0
            return np.asarray(least)

        at_bound = violation(branch.bound if branch.bound > -np.inf else target)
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

    def _split(self, branch: Branch[Partition], scenario: int) -> None:
        self._tree.split(branch, assignments(branch.part, scenario, self._goal.k))

    def _solve_milps(self) -> Steps[None]:
        """For each waiting branch, solve in integers the program that is likeliest to fail."""
        node, target = self._node, self._goal.target
        node_limits: dict[Partition, int] = {}
        for branch in list(self._awaiting_milp):
            known = {p: self._recall(p) for p in self._programs(branch.part)}
            unsolved = [p for p, solved in known.items() if not serves(solved.loss, target)]
            failures = [known[program].failure for program in unsolved if known[program].failure]
            if failures:
                self._tree.close(branch, failures[0])
                self._awaiting_milp.remove(branch)
            elif unsolved and branch.bound < target:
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
        for branch in waiting:
            self._tree.put_back(branch)

    def _note(self, program: Partition, verdict: Verdict, nodes: int) -> None:
        known = self._recall(program)
        bound = max(known.bound, proof_in(verdict).target)
        if isinstance(verdict, Found):
            self._solved[program] = _Solved(bound, verdict.decisions, verdict.loss, nodes)
        else:
            failure = verdict.reason if isinstance(verdict, Undecided) else None
            self._solved[program] = _Solved(bound, known.decisions, np.inf, nodes, failure)
