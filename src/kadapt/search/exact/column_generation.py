"""v* under objective uncertainty on a convex set: column generation, with branching on x.

By the minimax theorem, the worst case at a first stage x is the least over mixtures of its
policies. Mixing decisions with different first stages gives a bound (Kämmerling and Kurtz 2020),
which branching on x closes. The deterministic problem prices new columns.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kadapt.adversary.space import Peak
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.oracles.questions import Group, Limits
from kadapt.oracles.verdicts import Found, Undecided, proof_in
from kadapt.search.core.branching_rules import split
from kadapt.search.core.events import Candidate, Reporting, Search
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.tree import Branch, Tree

#: A first stage is rounded from the mixture at each of the first so many nodes, and then at every
#: so manyth.
_ROUND_EVERY = 16
#: The columns that join the master at once.
_ENTERING = 6
#: A column with less weight is no part of a mixture.
_LIGHT = 1e-7


class _Origin(NamedTuple):
    """The branching that made a node: how far it moved the mixture, whose worst case was this."""

    side: int
    variable: int
    distance: float
    height: float


@dataclass
class _Stages:
    """A box of first stages, with the point that proved its bound, and useful columns."""

    box: Floats
    point: Floats
    columns: Ints
    origin: _Origin | None = None


class _Mixture(NamedTuple):
    """The mean of some decisions with different first stages, and its worst case."""

    mean: Floats
    height: float


def search(node: Minimize) -> Search:
    """Search the boxes of first stages, the lowest bound first, with one pool of columns."""
    return _BranchAndPrice(node).search()


class _BranchAndPrice:
    def __init__(self, node: Minimize) -> None:
        oracle = node.oracle
        assert oracle.separator is not None and oracle.separator.affine is not None
        self._node = node
        self._oracle = oracle
        self._affine = oracle.separator.affine
        self._best = node.incumbent
        self._first = np.flatnonzero(oracle.first)
        variables = len(oracle.first)
        # The pool of columns. Its arrays have spare rows after the first `_size`.
        self._size = 0
        self._decisions = np.zeros((64, variables))
        self._stages = np.zeros((64, len(self._first)))
        self._costs = np.zeros((64, oracle.points.shape[1] + 1))
        # Pseudocosts, by direction and variable: the summed rise per unit moved, and its count.
        self._gain = np.zeros((2, variables))
        self._seen = np.zeros((2, variables))
        self._rounded: set[bytes] = set()
        self._visits = 0
        self._tree = Tree(node, _Stages(node.box, oracle.points[0], np.zeros(0, dtype=int)))

    def search(self) -> Search:
        self._node.resources.paths.add("columns")
        return (yield from self._tree.search(self._expand))

    def _expand(self, branch: Branch[_Stages]) -> Reporting[None]:
        """Bound a box by pricing, and split it unless that prunes it."""
        stages = branch.part
        outcome = yield from self._price(branch, is_root=self._visits == 0)
        if isinstance(outcome, _Mixture):
            self._learn(stages.origin, outcome.height)
            if self._visits < _ROUND_EVERY or self._visits % _ROUND_EVERY == 0:
                yield from self._round(branch, outcome.mean)
            self._tree.split(branch, self._halves(stages, outcome))
        elif isinstance(outcome, Undecided):
            self._tree.give_up(branch, outcome.reason)
        else:
            self._learn(stages.origin, np.inf)
            self._tree.close(branch)
        self._visits += 1

    def _learn(self, origin: _Origin | None, height: float) -> None:
        """Update the pseudocosts with the worst case of a box's mixture."""
        if origin is not None:
            height = min(height, self._best.cost, 1e12)
            rise = max(height - origin.height, 0)
            self._gain[origin.side, origin.variable] += rise / origin.distance
            self._seen[origin.side, origin.variable] += 1

    def _halves(self, stages: _Stages, mixture: _Mixture) -> list[_Stages]:
        """Split on the variable with the best pseudocosts. An untried one counts as a good one."""
        box, mean = stages.box, mixture.mean
        fraction = mean - np.floor(mean)
        typical = 2 * self._gain.sum() / max(self._seen.sum(), 1) or 1.0
        down, up = (self._gain + typical) / (self._seen + 1)
        score = (down * fraction + 1e-9) * (up * (1 - fraction) + 1e-9)
        varied = np.ptp(self._decisions[stages.columns], axis=0) > 0
        variable = int(np.where(varied & self._oracle.open_first_stage(box), score, -1).argmax())
        at = np.clip(np.floor(mean[variable]), box[0, variable], box[1, variable] - 1)
        children = []
        for side, half in enumerate(split(box, variable, at)):
            distance = max(abs(mean[variable] - at - side), 1e-3)
            origin = _Origin(side, variable, distance, mixture.height)
            children.append(replace(stages, box=half, origin=origin))
        return children

    def _round(self, branch: Branch[_Stages], mean: Floats) -> Reporting[None]:
        """Evaluate the first stage of the column that is nearest the mixture."""
        decisions = self._decisions[branch.part.columns]
        distance = np.abs(decisions - mean)[:, self._first].sum(axis=1)
        box = self._oracle.fixed_at(decisions[distance.argmin()])
        if box.tobytes() not in self._rounded:
            self._rounded.add(box.tobytes())
            yield from self._price(Branch(replace(branch.part, box=box), branch.bound))

    def _price(
        self, branch: Branch[_Stages], is_root: bool = False
    ) -> Reporting[_Mixture | Undecided | None]:
        """Generate columns until a box is pruned, or else return a mixture to branch on.

        The branch's bound, point and columns are brought up to date.
        """
        best, tolerances, stages = self._best, self._oracle.tolerances, branch.part
        box = stages.box
        known_stages = self._stages[: self._size]
        lower, upper = box[:, self._first]
        inside = ((known_stages >= lower) & (known_stages <= upper)).all(axis=1)
        pool = np.flatnonzero(inside)
        stages.columns = stages.columns[inside[stages.columns]]
        self._node.meter.count(1, 2 * known_stages.size)
        smooth = True
        while branch.bound < best.target:
            peak = None
            point = stages.point
            if len(pool):
                peak = self._master(pool, stages)
                mixture = yield from self._use_mixture(branch, peak, is_root)
                if mixture is not None:
                    return mixture
                if peak.height - branch.bound <= tolerances.margin(peak.height):
                    continue  # The mixture has become the incumbent, which prunes the box.
                # Halfway to the best point so far, prices swing less than at the peak itself.
                point = (peak.point + stages.point) / 2 if smooth else peak.point
            known = (self._costs[stages.columns] @ np.append(point, 1.0)).min(initial=np.inf)
            cutoff = min(best.target, known - tolerances.accuracy(known))
            verdict = self._oracle.solve(Group.of(point[None]), box, Limits(cutoff))
            if proof_in(verdict).target > branch.bound:
                branch.bound = proof_in(verdict).target
                stages.point = point
            if isinstance(verdict, Undecided):
                return verdict
            smooth = False
            if isinstance(verdict, Found):
                new = self._store(verdict.decisions)
                pool = np.append(pool, new)
                stages.columns = np.append(stages.columns, new)
                smooth = peak is None or self._costs[new] @ np.append(peak.point, 1) < peak.height
            yield self._node.bound(branch.bound) if is_root else None
        return None

    def _use_mixture(
        self, branch: Branch[_Stages], peak: Peak, is_root: bool
    ) -> Reporting[_Mixture | None]:
        """Report the master's mixture if it is a plan. Return it if it is time to branch on it."""
        best, columns, height = self._best, branch.part.columns, peak.height
        close = self._oracle.tolerances.margin(height)
        gap = height - branch.bound
        support = columns[peak.weights > _LIGHT]
        same_stage = (self._stages[columns] == self._stages[support[0]]).all(axis=1)
        is_plan = same_stage[peak.weights > _LIGHT].all()
        if is_plan and height < best.cost - close:
            # A steep policy can matter at a tiny weight, so keep all that share the first stage.
            yield Candidate(self._decisions[columns[same_stage & (peak.weights > 0)]])
        # A mixture below the target rules out pruning, so more columns would only refine the
        # branching. They are worth that at the root, and elsewhere near the target.
        room = min(best.target - height, (abs(height) + 1) / 10)
        gap_to_branch_at = max(close, room / 4 if is_root else 4 * room)
        if not is_plan and room > -close and gap <= gap_to_branch_at:
            weights = peak.weights[peak.weights > _LIGHT]
            branch.part.columns = support
            return _Mixture(weights @ self._decisions[support] / weights.sum(), height)
        if gap <= close and branch.bound < best.target:
            if not same_stage.all():
                return _Mixture(self._decisions[columns].mean(axis=0), height)
            before = best.cost
            yield Candidate(self._decisions[columns])
            if best.cost == before:
                raise SolverError("A mixture of policies failed its recheck. Rescale the model.")
        return None

    def _master(self, pool: Ints, stages: _Stages) -> Peak:
        """Find the worst point for all columns of the pool, loading only those that matter."""
        costs = self._costs[pool]
        peak = None
        while True:
            columns = stages.columns
            if len(columns):
                peak = self._affine.space.highest(self._costs[columns])
                assert peak is not None
            point, height = (stages.point, np.inf) if peak is None else (peak.point, peak.height)
            values = costs @ np.append(point, 1.0)
            self._node.meter.count(8, costs.size + 50 * len(columns) * len(point))
            cheap = np.argpartition(values, min(_ENTERING, len(values) - 1))[:_ENTERING]
            loaded = set(columns.tolist())
            entering = [c for c in pool[cheap[values[cheap] < height - 1e-8]] if c not in loaded]
            if peak is not None and not entering:
                return peak
            stages.columns = np.append(columns, entering)

    def _store(self, decisions: Floats) -> int:
        """Add a column to the pool, and return its number."""
        if self._size == len(self._costs):
            self._decisions = np.vstack([self._decisions, self._decisions])
            self._stages = np.vstack([self._stages, self._stages])
            self._costs = np.vstack([self._costs, self._costs])
        self._decisions[self._size] = decisions[0]
        self._stages[self._size] = decisions[0, self._first]
        self._costs[self._size] = self._affine.of(decisions)[0]
        self._size += 1
        return self._size - 1
