"""Whether k policies serve all but the outliers, by what each first stage leaves unserved.

A box of first stages is pruned once its relaxations rule out more scenarios than may be left out.
At a fixed one, the served sets are enumerated, and the best k of them decide.
"""

import numpy as np

from kadapt.kernels.bitsets import maximal
from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.questions import Limits
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided, Verdict
from kadapt.runtime.work import MILLISECOND, Steps
from kadapt.search.conditions import listed_policies
from kadapt.search.core.branching_rules import branchable, split
from kadapt.search.core.events import Search, silently
from kadapt.search.core.nodes import Node
from kadapt.search.core.scenarios import subtable
from kadapt.search.core.steps import rising, solve_group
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


def search(node: Node) -> Search:
    """Yield the plans that meet the goal, until there is none."""
    return following_goal(node, lambda level, k: _Coverage(node, level, k).decide())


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

    def _too_many(self, lost: Bools) -> bool:
        return bool(self._scored.uses @ self._scored.by_row(lost) > self._scored.budget)

    def decide(self) -> Steps[Verdict]:
        """Branch on the first stage depth first, beginning with that of the best plan."""
        oracle = self._oracle
        impact = oracle.branching.impact() + 1e-9
        stack = [(self._node.box, np.zeros(len(self._table), dtype=bool))]
        while stack:
            box, lost = stack.pop()
            if not oracle.branching.may_hold(box):
                continue
            lost = yield from self._lost_in(box, lost)
            if self._too_many(lost):
                continue
            free = branchable(oracle, box)
            if free.any():
                variable = int(np.where(free, impact, 0.0).argmax())
                below, above = split(box, variable)
                plan = self._node.guide()
                above_first = plan is not None and plan[0, variable] >= above[0, variable]
                stack += [
                    (half, lost) for half in ((below, above) if above_first else (above, below))
                ]
                continue
            leaf = self._one_by_one(box, lost) if self._k == UNLIMITED else self._best_sets(box)
            verdict = yield from leaf
            if not isinstance(verdict, Refuted):
                return verdict
        return Refuted(self._level, self._k)

    def _lost_in(self, box: Floats, lost_before: Bools) -> Steps[Bools]:
        """Return the scenarios that relaxations show to be out of reach in the box."""
        lost = lost_before.copy()
        others = np.flatnonzero(~lost)
        for start in range(0, len(others), _BATCH):
            part = others[start : start + _BATCH].tolist()
            bounds = np.array([bound.target for bound in self._table.relax(part, box)])
            lost[part] = (bounds > self._level) | (bounds == np.inf)
            yield None
            if self._too_many(lost):
                break
        return lost

    def _one_by_one(self, box: Floats, lost: Bools) -> Steps[Verdict]:
        """For unlimited policies, give one to each scenario that has none, the hardest first."""
        table, level = self._table, self._level
        policies: list[Floats] = []
        waiting = np.argsort(table.shift - table.lower_bounds, kind="stable")
        waiting = waiting[~lost[waiting]]
        while len(waiting) and not self._too_many(lost):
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
        return Refuted(level) if self._too_many(lost) else Found(np.array(policies))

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
