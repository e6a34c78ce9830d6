"""Whether k policies serve all but the outliers, by what each first stage leaves unserved.

A box of first stages is pruned once its relaxations rule out more scenarios than may be left out.
At a fixed one, the served sets are enumerated, and the best k of them decide.
"""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from kadapt.kernels.bitsets import maximal
from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.questions import Limits
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.conditions import listed_policies
from kadapt.search.core.branching_rules import branchable, split
from kadapt.search.core.events import Reporting, Search, silently
from kadapt.search.core.nodes import Node
from kadapt.search.core.scenarios import subtable
from kadapt.search.core.steps import rising, solve_group
from kadapt.search.core.tree import Branch, Tree
from kadapt.search.objectives.column_pool import MOST_COSTS
from kadapt.search.objectives.levels import following_goal
from kadapt.search.objectives.medians import choose
from kadapt.search.objectives.scored import LargestScoreTable

#: The longest slice of enumeration. It is divided among the workers.
_SLICE = 50 * MILLISECOND
#: The scenarios that are relaxed between two pauses.
_BATCH = 64


def suits(node: Node) -> bool:
    """Whether every first stage can be reached by branching, and then decided."""
    oracle, table = node.oracle, node.scenarios
    assert isinstance(table, LargestScoreTable)
    if (oracle.open_first_stage(node.box) != node.branchable).any():
        return False
    if node.goal.k == UNLIMITED:
        return True
    if len(table.uses) < len(table):  # Copies are left out together, but served apart.
        return False
    box = oracle.fixed_at(node.box[0])
    candidates = listed_policies(oracle, box)
    if candidates:
        return candidates.failure is None
    return oracle.enumerator is not None and oracle.enumerator.suits(box)


class _Stages(NamedTuple):
    """A box of first stages, and the scenarios that none of them can serve at the goal's level."""

    box: Floats
    lost: Bools


def search(node: Node) -> Search:
    """Yield the plans that meet the goal, until there is none."""
    return _Branching(node).search()


class _Branching:
    """Branches on the first stage depth first, beginning with that of the best plan."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._impact = node.oracle.branching.impact() + 1e-9
        root = _Stages(node.box, np.zeros(len(node.scenarios), dtype=bool))
        self._tree = Tree(node, root, depth_first=True)
        self._question = lru_cache(1)(partial(_Coverage, node))

    def search(self) -> Search:
        return self._tree.search(self._expand)

    def _expand(self, branch: Branch[_Stages]) -> Reporting[None]:
        node, tree, box = self._node, self._tree, branch.part.box
        if not node.oracle.branching.may_hold(box):
            tree.discard(branch)
            return
        level = node.goal.target
        question = self._question(level, node.goal.k)
        lost = yield from question.lost_in(box, branch.part.lost)
        if question.too_many(lost):
            branch.raise_bound(level)
            tree.close(branch)
        elif branchable(node.oracle, box).any():
            tree.split(branch, [_Stages(half, lost) for half in self._halves(box)])
        else:
            verdict = yield from following_goal(
                node.within(box), lambda level, k: self._question(level, k).at_leaf(box, lost)
            )
            if isinstance(verdict, Undecided):
                tree.give_up(branch, verdict.reason)
            else:
                branch.raise_bound(verdict.target)
                tree.close(branch)

    def _halves(self, box: Floats) -> tuple[Floats, Floats]:
        """Split a box on its most telling variable. The half with the best plan comes last."""
        variable = int(np.where(branchable(self._node.oracle, box), self._impact, 0.0).argmax())
        below, above = split(box, variable)
        plan = self._node.guide()
        if plan is not None and plan[0, variable] >= above[0, variable]:
            return below, above
        return above, below


class _Coverage:
    """One question: whether a plan of k policies reaches a level."""

    def __init__(self, node: Node, level: float, k: int) -> None:
        assert isinstance(node.scenarios, LargestScoreTable) and not node.scenarios.provisional
        self._node = node
        self._oracle = node.oracle
        self._scored = node.scenarios
        self._level = level
        self._k = k
        self._everything = np.arange(len(node.scenarios))
        self._table = subtable(node.oracle, self._everything, node.scenarios.shifts(level))

    def too_many(self, lost: Bools) -> bool:
        """Whether these scenarios are more than may be left out."""
        return bool(self._scored.uses @ self._scored.by_row(lost) > self._scored.budget)

    def at_leaf(self, box: Floats, lost: Bools) -> Steps[Verdict]:
        """Decide the question at a fixed first stage, where these scenarios are out of reach."""
        return self._one_by_one(box, lost.copy()) if self._k == UNLIMITED else self._best_sets(box)

    def lost_in(self, box: Floats, lost_before: Bools) -> Steps[Bools]:
        """Return the scenarios that relaxations show to be out of reach in the box."""
        lost = lost_before.copy()
        others = np.flatnonzero(~lost)
        for start in range(0, len(others), _BATCH):
            part = others[start : start + _BATCH].tolist()
            bounds = np.array([bound.target for bound in self._table.relax(part, box)])
            lost[part] = (bounds > self._level) | (bounds == np.inf)
            yield None
            if self.too_many(lost):
                break
        return lost

    def _one_by_one(self, box: Floats, lost: Bools) -> Steps[Verdict]:
        """For unlimited policies, give one to each scenario that has none, the hardest first."""
        table, level = self._table, self._level
        policies: list[Floats] = []
        waiting = np.argsort(table.shift - table.lower_bounds, kind="stable")
        waiting = waiting[~lost[waiting]]
        while len(waiting) and not self.too_many(lost):
            scenario, waiting = waiting[0], waiting[1:]
            group = table.group([scenario])
            verdict = yield from solve_group(self._oracle, group, box, Limits(level, level))
            if isinstance(verdict, Undecided):
                return verdict
            if isinstance(verdict, Refuted):
                lost[scenario] = True
            else:
                policies.append(verdict.decisions[0])
                waiting = waiting[~table.served(verdict.decisions, waiting, level)[0]]
            yield None
        return Refuted(level) if self.too_many(lost) else Found(np.array(policies))

    def _best_sets(self, box: Floats) -> Steps[Verdict]:
        """Choose k served sets that leave little enough unserved, which is a p-median problem."""
        sets = yield from self._served_sets(box)
        if sets is None:
            return Undecided()
        policies, served = sets
        unserved = np.where(served, 0.0, 1.0)
        uses, budget = self._scored.uses, self._scored.budget + 1e-12
        chosen = yield from silently(choose(unserved, uses, self._k, budget, self._node.resources))
        return Refuted(self._level, self._k) if chosen is None else Found(policies[chosen])

    def _served_sets(self, box: Floats) -> Steps[tuple[Floats, Bools] | None]:
        """Return a policy for each maximal served set, and those sets; None if that fails."""
        oracle, table, level, everything = self._oracle, self._table, self._level, self._everything
        candidates = listed_policies(oracle, box)
        if candidates:
            served = table.served(candidates.decisions, everything, level)
            rows = maximal(served) if len(served) else everything[:0]
            return None if candidates.failure else (candidates.decisions[rows], served[rows])
        if oracle.enumerator is None:
            return None
        enumeration = oracle.enumerator.maximal_sets(table.group(everything), box, level)
        policies = box[:0]
        served = np.zeros((0, len(table)), dtype=bool)
        budgets = rising(MILLISECOND, 2, _SLICE)
        while enumeration and not enumeration.done and served.size < MOST_COSTS:
            budget = next(budgets)
            found = enumeration.step(max(budget, 10 * served.size), served, shared=budget >= _SLICE)
            new = table.served(found, everything, level)
            if (new.sum(axis=1) != enumeration.sizes).any():  # A cost ties within rounding.
                return None
            if len(found):
                served = np.vstack([served, new])
                self._node.meter.count(2, 10 * served.size)
                rows = maximal(served)
                policies = np.vstack([policies, found])[rows]
                served = served[rows]
            yield None
        if not (enumeration and enumeration.done):
            return None
        self._node.resources.paths.add("listing")
        return policies, served
