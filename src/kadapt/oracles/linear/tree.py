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
from kadapt.oracles.linear.remainders import Remainder
from kadapt.runtime.work import Meter

#: A value this near a whole number is not worth a branch, unless rounding it would break a row.
_WHOLE = 1e-6
#: A variable's first guess at its pseudo-costs weighs this much beside each observation.
_PRIOR = 0.5
#: After so many nodes a tree is given up if it looks this many times larger than is allowed.
_TRIAL, _HOPELESS = 60, 100
#: If raising a variable adds this part of the cost, a dive tries lowering it. That must add under
#: half as much, since it often just moves the fraction to a twin.
_NOTABLE = 0.002


class Progress(NamedTuple):
    """The best decisions so far with their loss, a bound on all up to the cutoff, and any doubt."""

    decisions: Floats | None = None
    loss: float = np.inf
    bound: float = -np.inf
    doubt: str | None = None


class Judge(NamedTuple):
    """How a tree judges its solutions and bounds.

    Attributes:
        loss: The loss of decisions.
        precision: The gap at which a loss counts as the least.
        error: By how much a bound near a loss may be too high.
        shift: The mean shift.
        gap: A solution that is better by less is of no interest.
    """

    loss: Callable[[Floats], float]
    precision: Callable[[float], float]
    error: Callable[[float], float]
    shift: float
    gap: float = 0.0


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
        self._program, self._cutoff, self._judge, self._meter = program, cutoff, judge, meter
        self._sums, self._counts = pseudo_costs
        self._whole = np.append(program.form.integer[program.origin], False)
        self._stack, self._floor = [_Node(-np.inf, program.widen(box))], np.inf
        self._rows, self._best, self.nodes = program.solver.program, Progress(), 0
        sizes, (_, columns, values) = np.ones(len(self._whole)), self._rows.entries()
        np.maximum.at(sizes, columns, np.abs(values))
        self._near = np.clip(SOLVER / sizes, NOISE, _WHOLE)
        self._kept_up_to, self._kept = -np.inf, list[_Node]()

    def begin_from(self, best: Progress) -> None:
        """Look only for what beats these decisions."""
        self._best, self._stack = best, [self._stack[0]._replace(bound=best.bound)]

    def resume(self, left: Remainder, columns: Ints) -> None:
        """Search only the boxes that are left, which bound these columns of each policy."""
        root, self._stack = self._stack[0].box, []
        self._kept_up_to = left.cutoff + self._judge.error(left.cutoff)
        for i in np.argsort(-left.bounds, kind="stable"):
            box = root.copy()
            for own, ends in zip(columns, left.boxes[i].swapaxes(0, 1), strict=True):
                box[:, own] = np.maximum(box[0, own], ends[0]), np.minimum(box[1, own], ends[1])
            self._stack.append(_Node(float(left.bounds[i]), box))

    def leave(self, left: Remainder, columns: Ints) -> None:
        """Replace the boxes by those that this search has not ruled out at their own cutoff."""
        nodes = [node for node in (*self._kept, *self._stack) if node.bound <= self._kept_up_to]
        left.bounds = np.array([node.bound for node in nodes])
        left.boxes = np.array([node.box[:, columns] for node in nodes]).reshape(
            len(nodes), 2, *columns.shape
        )

    @property
    def _ceiling(self) -> float:
        """A box whose bound is above this holds nothing of interest."""
        if self._best.decisions is None:
            return min(self._cutoff + self._judge.error(self._cutoff), np.finfo(float).max)
        return self._best.loss - max(self._judge.precision(self._best.loss), self._judge.gap)

    def dive(self, enough: float, dead_ends: int, nodes: float = np.inf) -> Progress:
        """Look for a solution, by raising the variable that is nearest its next value."""
        nodes = min(nodes, 4 * self._program.size)
        while dead_ends >= 0 and self.nodes < nodes and self._open(enough):
            dead_ends -= not self._step(diving=True)
        return self._progress()

    def search(self, enough: float, nodes: float, patient: bool = False) -> Progress:
        """Branch by pseudo-costs until the box is settled, or plainly takes more nodes.

        A `patient` search uses them all.
        """
        limit = self.nodes + nodes
        while self.nodes < limit and self._open(enough):
            self._step(diving=False)
            closed = 1 if patient else 1 - sum(0.5**node.depth for node in self._stack)
            if self.nodes > max(_TRIAL, _HOPELESS * limit * closed):
                break
        return self._progress()

    def _open(self, enough: float) -> bool:
        return bool(self._stack) and (self._best.decisions is None or self._best.loss > enough)

    def _progress(self) -> Progress:
        bounds = [
            self._floor,
            self._best.loss - self._judge.gap,
            *(node.bound for node in self._stack),
        ]
        return self._best._replace(bound=min(bounds))

    def _step(self, diving: bool) -> bool:
        """Work on the last node, and say whether it was split. If not, `_floor` keeps its bound."""
        node = self._stack.pop()
        if node.bound > self._ceiling or (node := self._solved(node)).bound > self._ceiling:
            self._keep(node)
            return False
        assert node.solved is not None
        if (x := node.solved.x) is not None:
            x = np.clip(x, *node.box)
            if len(open_ := np.flatnonzero(self._whole & (np.abs(x - x.round()) > self._near))):
                self._stack += self._children(node, x, open_, diving)
                return True
            loss = self._judge.loss(decisions := self._program.decisions(x, node.box))
            if loss <= self._cutoff and loss < self._best.loss:
                self._best = Progress(decisions, loss)
        self._floor = min(self._floor, node.bound)
        self._keep(node)
        return False

    def _keep(self, node: _Node) -> None:
        if node.bound <= self._kept_up_to > -np.inf:
            self._kept.append(node._replace(solved=None))

    def _solved(self, node: _Node) -> _Node:
        if node.solved is not None:
            return node
        found, self.nodes = self._program.relax(node.box), self.nodes + 1
        self._meter.tree_node(found.iterations, self._program.entries)
        if found.status == "limit":
            raise Stopped
        bound = max(found.bound + self._program.offset, node.bound)
        if (
            node.variable >= 0
            and node.bound > -np.inf
            and (bound < np.inf or self._cutoff < np.inf)
        ):
            gain = min(bound - node.bound, 2 * max(self._cutoff - node.bound, 0))
            self._sums[node.side, node.variable] += gain / node.distance
            self._counts[node.side, node.variable] += 1
        return node._replace(bound=bound, solved=found)

    def _children(self, node: _Node, x: Floats, open_: Ints, diving: bool) -> list[_Node]:
        """Split a box on one variable. The part to try first comes last."""
        variables, up = self._program.origin[open_], 1 - x[open_] % 1
        box = node.box if diving else self._narrowed(node)
        pick = int(up.argmin() if diving else self._scores(variables, up).argmax())
        j, below, above = open_[pick], box.copy(), box.copy()
        below[1, j], above[0, j] = min(np.floor(x[j]), box[1, j]), max(np.ceil(x[j]), box[0, j])
        children = [
            _Node(node.bound, part, node.depth + 1, variables[pick], side, distance)
            for side, (part, distance) in enumerate(((below, 1 - up[pick]), (above, up[pick])))
            if part[0, j] <= part[1, j]
        ]
        if diving and len(children) == 2:
            children[1] = self._solved(children[1])
            gain = children[1].bound - node.bound
            if gain > _NOTABLE * abs(node.bound + self._judge.shift):
                children[0] = self._solved(children[0])
                if children[0].bound - node.bound < gain / 2:
                    children.reverse()
        return children

    def _scores(self, variables: Ints, up: Floats) -> Floats:
        """Estimate the product of both branches' gains. At first a gain goes with the cost."""
        price = np.abs(self._program.form.lines[-1].base[variables])
        mean = (self._sums.sum() + 1) / (self._counts.sum() + 1)
        prior = mean * (price + 1e-9) / (price.mean() + 1e-9)
        rates = (self._sums[:, variables] + _PRIOR * prior) / (self._counts[:, variables] + _PRIOR)
        return np.asarray(np.maximum(rates * [1 - up, up], 1e-9).prod(axis=0))

    def _narrowed(self, node: _Node) -> Floats:
        """Keep each integer so near its cheap end that its reduced cost stays below the ceiling."""
        assert node.solved is not None
        box, ceiling, duals = node.box, max(self._ceiling, self._kept_up_to), node.solved.duals
        if duals is None or (self._cutoff == np.inf and self._best.decisions is None):
            return box
        program = self._rows._replace(lower=box[0], upper=box[1])
        bound = dual_bound(program, duals) + self._program.offset
        if not 0 <= (room := ceiling + self._judge.error(ceiling) - bound) < np.inf:
            return box
        reduced, size = reduced_costs(program, duals)
        priced = np.flatnonzero(self._whole & (np.abs(reduced) > 1e-9 * size))
        steps, box = np.floor(room / np.abs(reduced[priced]) * (1 + _WHOLE)), box.copy()
        low, high = box[:, priced]
        box[0, priced] = np.where(reduced[priced] < 0, np.maximum(low, high - steps), low)
        box[1, priced] = np.where(reduced[priced] > 0, np.minimum(high, low + steps), high)
        return box
