"""The first stage with the least mean: branch and bound on Benders cuts, the lowest bound first.

A box without an open integer is a node of its own, which is resumed while its bound is the least.
"""

from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.search.core.branching_rules import binary_digits, split
from kadapt.search.core.events import Reporting, Search
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.tree import Branch, Tree
from kadapt.search.objectives.benders_master import Choice, Master
from kadapt.search.objectives.mean import Leaf, reoptimize, table_of

#: Cuts at fractional first stages end once they cannot raise the bound by this part of it, or after
#: this many rounds.
_TAILING = 1e-3
_ROUNDS = 80
#: Each round goes this part of the way from the centre to the master's choice.
_STEP = 0.4
#: With up to this many binary digits, cutting at every first stage takes fewer rounds.
_FEW_DIGITS = 3
#: At an integer first stage, cuts are made this part of the way to the centre.
_INWARD = 0.02
#: For unlimited policies, good first stages are tried for a plan with up to this part of the work.
_VISITS = 0.2
_INTEGRAL = 1e-6


@dataclass
class _Stages:
    """A box of first stages, with its node and that node's search once it is a leaf."""

    box: Floats
    leaf: Leaf | None = None
    search: Search | None = None


def relax_scenarios(node: Minimize) -> Search:
    """Bound each scenario over all first stages, which the master starts from.

    A large model makes do with rough bounds here, and has them raised beside the other searches.
    """
    table = table_of(node)
    for _ in table.optima.steps() if not table.optima.relaxed else ():
        yield None
        if table.optima.relaxed or table.is_large:
            break
    bound = table.value(table.optima.lower)
    if bound == np.inf:
        table.mark_critical(np.flatnonzero(table.optima.lower == np.inf))
    yield node.bound(bound, UNLIMITED)
    return Undecided()


def search(node: Minimize) -> Search:
    """Improve the incumbent, and yield the least bound of the open boxes."""
    return _Benders(node).search()


def root_only(node: Minimize) -> Search:
    """Give the bound of the root, and the plan of its first stage."""
    yield from _Benders(node).root()
    return Undecided()


class _Benders:
    def __init__(self, node: Minimize) -> None:
        self._node = node
        self._oracle = node.oracle
        self._best = node.incumbent
        self._master = node.state.shared(Master)
        self._tree = Tree(node, _Stages(node.box))
        self._leaf_searches = ExitStack()
        self._promising_bound = np.inf
        self._promising: Floats | None = None
        self._visiting_work = 0.0

    def search(self) -> Search:
        yield from self.root()
        with self._leaf_searches:
            return (yield from self._tree.search(self._expand))

    def root(self) -> Reporting[None]:
        """Cut at fractional first stages, and then round the best of them for a plan.

        The master's own choice jumps between extremes, so cuts are made on the way there from the
        best first stage so far (in-out separation).
        """
        node, oracle, master, best = self._node, self._oracle, self._master, self._best
        few = binary_digits(oracle, node.box, oracle.first) <= _FEW_DIGITS
        step = _STEP
        for _ in range(1 if few else _ROUNDS):
            choice = master.solve(node.box)
            if choice.bound == np.inf:
                yield node.bound(np.inf, UNLIMITED)
                return
            yield node.bound(min(choice.bound, best.target))
            tailing_off = (
                master.centre_value - choice.bound <= _TAILING * abs(choice.bound) < np.inf
            )
            if choice.bound >= best.target or tailing_off:
                break
            centre = master.centre
            if centre is None and best.decisions is not None:
                centre = best.decisions[0]
            point = (
                choice.decision if centre is None else centre + step * (choice.decision - centre)
            )
            useful = yield from master.cut(point, choice)
            if not useful and (step == 1 or centre is None):
                break
            step = _STEP if useful else 1.0
        decision = choice.decision if master.centre is None else master.centre
        yield from self._try(np.where(oracle.integer, np.round(decision), decision))

    def _try(self, decision: Floats) -> Reporting[None]:
        """Visit the most promising first stage so far, while visits take little of the work."""
        node, meter = self._node, self._node.meter
        box = self._oracle.fixed_at(decision)
        if node.goal.k < UNLIMITED:
            return
        if self._oracle.branching.may_hold(box):
            bound = self._master.solve(box).bound
            if bound < self._promising_bound:
                self._promising_bound, self._promising = bound, box
        if self._promising is not None and self._visiting_work <= _VISITS * meter.spent:
            box, self._promising = self._promising, None
            before = meter.spent
            yield from reoptimize(node, box)
            self._visiting_work += meter.spent - before

    def _expand(self, branch: Branch[_Stages]) -> Reporting[None]:
        """Bound a box, and then split it, cut it or make a leaf of it."""
        oracle, tree, box = self._oracle, self._tree, branch.part.box
        if branch.part.leaf is not None:
            self._resume(branch, branch.part.leaf)
            return
        if not oracle.branching.may_hold(box):
            tree.discard(branch)
            return
        choice = self._master.solve(box)
        branch.raise_bound(choice.bound)
        integers = np.flatnonzero(oracle.open_first_stage(box) & oracle.integer)
        fraction = np.abs(choice.decision - choice.decision.round())[integers]
        if branch.bound >= self._node.goal.target:
            tree.close(branch)
        elif fraction.max(initial=0.0) > _INTEGRAL:
            variable = int(integers[fraction.argmax()])
            tree.split(branch, map(_Stages, split(box, variable, at=choice.decision[variable])))
        else:
            yield from self._at_integer(branch, choice, integers)

    def _at_integer(
        self, branch: Branch[_Stages], choice: Choice, integers: Ints
    ) -> Reporting[None]:
        """Cut off an integer choice. If no cut is violated, make it a leaf beside the rest."""
        decision = np.where(self._oracle.integer, choice.decision.round(), choice.decision) + 0.0
        # Of the many cuts that are tight there, this picks one that is high elsewhere too.
        centre = self._master.centre
        near = decision if centre is None else decision + _INWARD * (centre - decision)
        if (yield from self._master.cut(near, choice._replace(decision=decision))):
            self._tree.put_back(branch)
            yield from self._try(decision)
            return
        box = branch.part.box.copy()
        others = []
        for variable in integers.tolist():
            below = split(box, variable, at=decision[variable] - 1)[0]
            above = split(box, variable, at=decision[variable])[1]
            others += [part for part in (below, above) if part[0, variable] <= part[1, variable]]
            box[:, variable] = decision[variable]
        leaf = Leaf(self._node.state, self._node.goal.k, box)
        self._tree.split(branch, [*map(_Stages, others), _Stages(box, leaf)])

    def _resume(self, branch: Branch[_Stages], leaf: Leaf) -> None:
        """Advance the search of a leaf by one step. Its plans go to the shared state."""
        stages = branch.part
        stages.search = stages.search or self._leaf_searches.enter_context(closing(run(leaf)))
        try:
            next(stages.search)
        except StopIteration:
            branch.raise_bound(leaf.lower_bound)
            self._tree.close(branch, leaf.why_undecided())
        else:
            branch.raise_bound(leaf.lower_bound)
            self._tree.put_back(branch)
