"""Branch-and-bound on the warm LP of a group.

The MILP solver starts afresh on every group. This search has no start-up, and keeps what it has
learnt about the variables, so it wins wherever the relaxation is tight.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kadapt.backends import Solution
from kadapt.backends.certificates import dual_bound, reduced_costs
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.tolerances import NOISE, SOLVER
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.oracles.linear.judge import Judge, SolveState
from kadapt.oracles.linear.remainders import Remainder
from kadapt.runtime.work import MILLISECOND, Meter

#: A value this near a whole number is not worth a branch, unless rounding it would break a row.
_WHOLE = 1e-6
#: A variable's first estimate of its pseudo-costs weighs this much beside each observation.
_PRIOR = 0.5
#: After so many nodes a tree is given up if it looks this many times larger than is allowed.
_TRIAL, _TOO_LARGE = 60, 100
#: If raising a variable adds this part of the cost, a dive tries lowering it. That must add under
#: half as much, since it often just moves the fraction to a twin.
_NOTABLE = 0.002
#: After n times this work, a dive raises n² further variables at each step.
_PATIENCE = 1500 * MILLISECOND


class _Node(NamedTuple):
    """A box and a bound on it: its parent's, until its own LP has been solved.

    It came from moving `variable` down (`side` 0) or up (1), by `distance`.
    """

    bound: float
    box: Floats
    depth: int = 0
    variable: int = -1
    side: int = 0
    distance: float = 1.0
    solved: Solution | None = None
    is_leap: bool = False


class Tree:
    """One depth-first search for the least loss up to a cutoff.

    Attributes:
        nodes: The LPs solved.
    """

    def __init__(
        self,
        program: GroupProgram,
        box: Floats,
        cutoff: float,
        judge: Judge,
        pseudo_costs: Floats,
        meter: Meter,
    ) -> None:
        """`pseudo_costs` holds the sums and the counts of gains, down and up, for each variable."""
        self._program = program
        self._lp = program.solver.program
        self._cutoff = cutoff
        self._judge = judge
        self._gap = judge.group.gap
        self._meter = meter
        self._sums, self._counts = pseudo_costs
        self.nodes = 0
        self._best = SolveState()
        self._stack = [_Node(-np.inf, program.widen(box))]
        #: The least bound of the leaves, which are the nodes that had no variable to split on.
        self._leaf_bound = np.inf
        #: Closed nodes with a bound up to this are kept, for a larger group to go on from.
        self._kept_up_to = -np.inf
        self._kept: list[_Node] = []

        # The larger a variable's coefficients, the nearer it must be to count as whole.
        self._whole = np.append(program.form.integer[program.origin], False)
        entries = self._lp.entries()
        sizes = np.ones(len(self._whole))
        np.maximum.at(sizes, entries.column, np.abs(entries.value))
        self._near = np.clip(SOLVER / sizes, NOISE, _WHOLE)

    def begin_from(self, best: SolveState) -> None:
        """Look only for what beats these decisions."""
        self._best = best
        self._stack = [self._stack[0]._replace(bound=best.bound)]

    def resume(self, left: Remainder, columns: Ints) -> None:
        """Search only the boxes that are left, which bound these columns of each policy."""
        root = self._stack[0].box
        self._stack = []
        self._kept_up_to = left.cutoff + self._judge.error(left.cutoff)
        for i in np.argsort(-left.bounds, kind="stable"):
            box = root.copy()
            for own, ends in zip(columns, left.boxes[i].swapaxes(0, 1), strict=True):
                box[0, own] = np.maximum(box[0, own], ends[0])
                box[1, own] = np.minimum(box[1, own], ends[1])
            self._stack.append(_Node(float(left.bounds[i]), box))

    def leave(self, left: Remainder, columns: Ints) -> None:
        """Replace the boxes by those that this search has not ruled out at their own cutoff."""
        nodes = [node for node in (*self._kept, *self._stack) if node.bound <= self._kept_up_to]
        boxes = np.array([node.box[:, columns] for node in nodes])
        left.bounds = np.array([node.bound for node in nodes])
        left.boxes = boxes.reshape(len(nodes), 2, *columns.shape)

    @property
    def _prune_above(self) -> float:
        """A box whose bound is above this holds nothing of interest."""
        if self._best.decisions is None:
            return min(self._cutoff + self._judge.error(self._cutoff), np.finfo(float).max)
        return self._best.loss - max(self._judge.precision(self._best.loss), self._gap)

    def dive(
        self,
        enough: float,
        dead_ends: int,
        nodes: float = np.inf,
        is_urgent: Callable[[float], bool] = lambda _: False,
    ) -> SolveState:
        """Look for a solution, by raising the variable that is nearest its next value.

        A dive that takes long leaps: it rounds ever more variables at once. If it `is_urgent` at
        the bound that it has reached, it rounds as many as it can.
        """
        nodes = min(nodes, 4 * self._program.size)
        began = self._meter.spent
        patience, longest_leap = _PATIENCE, self._program.size
        while dead_ends >= 0 and self.nodes < nodes and self._open(enough):
            node = self._stack[-1]
            leap = 1 + int((self._meter.spent - began) / patience) ** 2
            if is_urgent(node.bound):
                leap = max(leap, longest_leap)
            if not self._step(diving=True, leap=leap):
                if node.is_leap and self._best.decisions is None:
                    patience *= 2
                    longest_leap //= 4
                else:
                    dead_ends -= 1
        return self._progress()

    def search(
        self, enough: float, nodes: float, patient: bool = False, work: float = np.inf
    ) -> SolveState:
        """Branch by pseudo-costs until the box is done, or plainly takes more nodes.

        A `patient` search uses them all. No search takes more than this `work`.
        """
        limit, most_work = self.nodes + nodes, self._meter.spent + work
        while self.nodes < limit and self._meter.spent < most_work and self._open(enough):
            self._step(diving=False)
            # An open node at depth d is taken to hold the part 2⁻ᵈ of the whole tree.
            closed = 1 if patient else 1 - sum(0.5**node.depth for node in self._stack)
            if self.nodes > max(_TRIAL, _TOO_LARGE * limit * closed):
                break
        return self._progress()

    def _open(self, enough: float) -> bool:
        return bool(self._stack) and (self._best.decisions is None or self._best.loss > enough)

    def _progress(self) -> SolveState:
        open_bounds = (node.bound for node in self._stack)
        bound = min(self._leaf_bound, self._best.loss - self._gap, *open_bounds)
        return self._best._replace(bound=bound)

    def _step(self, diving: bool, leap: int = 1) -> bool:
        """Work on the last node, and say whether it was split."""
        node = self._stack.pop()
        if node.bound <= self._prune_above:
            node = self._solved(node)
        if node.bound > self._prune_above:
            self._keep(node)
            return False
        assert node.solved is not None
        if node.solved.x is not None:
            x = np.clip(node.solved.x, *node.box)
            fractional = np.flatnonzero(self._whole & (np.abs(x - x.round()) > self._near))
            if len(fractional):
                self._stack += self._children(node, x, fractional, diving)
                if leap > 1 and len(fractional) > 1:
                    self._leap(x, fractional, leap)
                return True
            decisions = self._program.decisions(x, node.box)
            loss = self._judge.loss(decisions)
            if loss <= self._cutoff and loss < self._best.loss:
                self._best = SolveState(decisions, loss)
        self._leaf_bound = min(self._leaf_bound, node.bound)
        self._keep(node)
        return False

    def _keep(self, node: _Node) -> None:
        if self._kept_up_to > -np.inf and node.bound <= self._kept_up_to:
            self._kept.append(node._replace(solved=None))

    def _solved(self, node: _Node) -> _Node:
        """Solve a node's LP, and note in the pseudo-costs what its branch has gained."""
        if node.solved is not None:
            return node
        found = self._program.relax(node.box)
        self.nodes += 1
        self._meter.tree_node(found.iterations, self._program.entries)
        if found.status == "limit":
            raise Stopped
        bound = max(found.bound + self._program.offset, node.bound)
        # An infeasible branch has no gain to record. The distance to a loose cutoff would stand in
        # for it badly, and mislead every later tree.
        if node.variable >= 0 and node.bound > -np.inf and bound < np.inf:
            gain = min(bound - node.bound, 2 * max(self._cutoff - node.bound, 0))
            self._sums[node.side, node.variable] += gain / node.distance
            self._counts[node.side, node.variable] += 1
        return node._replace(bound=bound, solved=found)

    def _children(self, node: _Node, x: Floats, fractional: Ints, diving: bool) -> list[_Node]:
        """Split a box on one variable. The part to try first comes last."""
        variables = self._program.origin[fractional]
        up = 1 - x[fractional] % 1
        box = node.box if diving else self._narrowed(node)
        pick = int(up.argmin() if diving else self._scores(variables, up).argmax())
        j = fractional[pick]
        below, above = box.copy(), box.copy()
        below[1, j] = min(np.floor(x[j]), box[1, j])
        above[0, j] = max(np.ceil(x[j]), box[0, j])
        both = [
            _Node(node.bound, below, node.depth + 1, variables[pick], 0, 1 - up[pick]),
            _Node(node.bound, above, node.depth + 1, variables[pick], 1, up[pick]),
        ]
        children = [child for child in both if child.box[0, j] <= child.box[1, j]]
        if diving and len(children) == 2:
            return self._in_diving_order(node, *children)
        return children

    def _leap(self, x: Floats, fractional: Ints, count: int) -> None:
        """Try first a part of the next box, in which more variables are raised to a whole value.

        That box stays on the stack, so the search loses nothing.
        """
        node = self._stack[-1]
        box = node.box.copy()
        chosen = fractional[np.argsort(-(x[fractional] % 1), kind="stable")[:count]]
        box[0, chosen] = np.clip(np.ceil(x[chosen]), *box[:, chosen])
        self._stack.append(_Node(node.bound, box, node.depth + 1, is_leap=True))

    def _in_diving_order(self, node: _Node, down: _Node, up: _Node) -> list[_Node]:
        """A dive goes up, unless that costs notably, and going down costs far less."""
        up = self._solved(up)
        gain = up.bound - node.bound
        cost = node.bound + float(self._judge.group.shift.mean())
        if gain > _NOTABLE * abs(cost):
            down = self._solved(down)
            if down.bound - node.bound < gain / 2:
                return [up, down]
        return [down, up]

    def _scores(self, variables: Ints, up: Floats) -> Floats:
        """Estimate the product of both branches' gains. At first a gain goes with the cost."""
        price = np.abs(self._program.form.lines[-1].base[variables])
        mean = (self._sums.sum() + 1) / (self._counts.sum() + 1)
        prior = mean * (price + 1e-9) / (price.mean() + 1e-9)
        rates = (self._sums[:, variables] + _PRIOR * prior) / (self._counts[:, variables] + _PRIOR)
        return np.asarray(np.maximum(rates * [1 - up, up], 1e-9).prod(axis=0))

    def _narrowed(self, node: _Node) -> Floats:
        """Reduced-cost fixing: keep each integer so near its cheap end that the box is of use."""
        assert node.solved is not None
        duals = node.solved.duals
        if duals is None or (self._cutoff == np.inf and self._best.decisions is None):
            return node.box
        lp = self._lp._replace(lower=node.box[0], upper=node.box[1])
        bound = dual_bound(lp, duals) + self._program.offset
        highest = max(self._prune_above, self._kept_up_to)
        room = highest + self._judge.error(highest) - bound
        if not 0 <= room < np.inf:
            return node.box
        reduced, size = reduced_costs(lp, duals)
        priced = np.flatnonzero(self._whole & (np.abs(reduced) > 1e-9 * size))
        steps = np.floor(room / np.abs(reduced[priced]) * (1 + _WHOLE))
        box = node.box.copy()
        low, high = box[:, priced]
        box[0, priced] = np.where(reduced[priced] < 0, np.maximum(low, high - steps), low)
        box[1, priced] = np.where(reduced[priced] > 0, np.minimum(high, low + steps), high)
        return box
