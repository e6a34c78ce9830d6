"""v* under objective uncertainty on a convex set: column generation with branching on x.

By the minimax theorem, the worst case at x is the least over mixtures of its policies. Mixing
decisions with different first stages gives a bound (Kämmerling and Kurtz 2020), which branching
on x closes. The deterministic problem prices new columns.
"""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from kadapt.adversary.space import Peak
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.oracles.parts import AffineCosts
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import NOTHING_PROVEN, Found, Refuted, Undecided, proof_in
from kadapt.runtime.work import Resources, Steps
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.schedule import Search

#: A first stage is rounded from the mixture at each of the first so many nodes, and then at every
#: so manyth.
_ROUND_EVERY = 16
#: The columns that join the master at once.
_ENTERING = 6
#: A column with less weight is no part of a mixture.
_LIGHT = 1e-7


class _Node(NamedTuple):
    """A box of first stages with its bound, the point that proved it, and useful columns."""

    floor: Refuted
    point: Floats
    box: Floats
    columns: Ints


class ColumnGeneration:
    """A best-first search whose nodes share one pool of columns."""

    def __init__(
        self, kind: Kind, affine: AffineCosts, resources: Resources, best: Incumbent
    ) -> None:
        self._kind, self._affine, self._best, self._meter = kind, affine, best, resources.meter
        self._first, n = np.flatnonzero(kind.first), len(kind.first)
        self._decisions, self._stages = np.zeros((64, n)), np.zeros((64, len(self._first)))
        self._costs = np.zeros((64, kind.points.shape[1] + 1))
        self._undecided: Undecided | None = None
        resources.paths.add("columns")
        self._size = 0
        self._tried: set[bytes] = set()
        # Per variable and direction: the summed rise of the bound per unit moved, and its count.
        self._gain, self._seen = np.zeros((2, n)), np.zeros((2, n))

    def search(self) -> Search:
        """Yield None after each step, until the incumbent is optimal."""
        kind, best, order = self._kind, self._best, count()
        root = _Node(NOTHING_PROVEN, kind.points[0], kind.box, np.zeros(0, dtype=int))
        heap: list[tuple[float, int, _Node, tuple[int, int, float, float] | None]]
        heap, visit = [(-np.inf, 0, root, None)], -1
        while not self._undecided:
            # Every first stage lies in an open node, or in one that was refuted at some target.
            best.prove(Refuted(min(heap[0][0] if heap else np.inf, best.target)))
            if best.refuted:
                return best.proof
            visit += 1
            _, _, node, origin = heapq.heappop(heap)
            node, mean, height = yield from self._tighten(node, whole=origin is None)
            if origin is not None:
                side, j, moved, before = origin
                self._gain[side, j] += max(min(height, best.cost, 1e12) - before, 0) / moved
                self._seen[side, j] += 1
            if mean is None:
                continue
            if visit < _ROUND_EVERY or visit % _ROUND_EVERY == 0:
                yield from self._round(node, mean)
            j = self._variable(mean, node)
            split = np.clip(np.floor(mean[j]), node.box[0, j], node.box[1, j] - 1)
            for side in (0, 1):
                box = node.box.copy()
                box[1 - side, j] = split + side
                origin = (side, j, max(abs(mean[j] - split - side), 1e-3), height)
                heapq.heappush(
                    heap, (node.floor.target, -next(order), node._replace(box=box), origin)
                )
        return self._undecided

    def _round(self, node: _Node, mean: Floats) -> Steps[None]:
        """Evaluate the first stage of the column nearest the mixture."""
        decisions = self._decisions[node.columns]
        box = self._kind.fixed_at(
            decisions[np.abs(decisions - mean)[:, self._first].sum(1).argmin()]
        )
        if box.tobytes() not in self._tried:
            self._tried.add(box.tobytes())
            yield from self._tighten(node._replace(box=box))

    def _variable(self, mean: Floats, node: _Node) -> int:
        """Pseudocost branching; an untried variable counts as better than average."""
        fraction = mean - np.floor(mean)
        typical = 2 * self._gain.sum() / max(self._seen.sum(), 1) or 1.0
        gain = (self._gain + typical) / (self._seen + 1)
        score = (gain[0] * fraction + 1e-9) * (gain[1] * (1 - fraction) + 1e-9)
        varied = np.ptp(self._decisions[node.columns], axis=0) > 0
        return int(np.where(varied & self._kind.open_first_stage(node.box), score, -1).argmax())

    def _tighten(
        self, node: _Node, whole: bool = False
    ) -> Steps[tuple[_Node, Floats | None, float]]:
        """Price columns until the node is pruned (no mixture is returned) or worth branching."""
        best, tolerances, (floor, center, box, columns) = self._best, self._kind.tolerances, node
        stages = self._stages[: self._size]
        inside = ((stages >= box[0, self._first]) & (stages <= box[1, self._first])).all(axis=1)
        pool, columns = np.flatnonzero(inside), columns[inside[columns]]
        self._meter.count(1, 2 * stages.size)
        smooth = True
        while (bound := floor.target) < best.target:
            point, height = center, np.inf
            if len(pool):
                peak, columns = self._master(pool, columns, center)
                support = columns[peak.weights > _LIGHT]
                height, close = peak.height, tolerances.margin(peak.height)
                agreed = (self._stages[support] == self._stages[support[0]]).all()
                if agreed and height < best.cost - close:
                    # A steep policy can matter at a tiny weight, so keep all that share the x.
                    same = (self._stages[columns] == self._stages[support[0]]).all(axis=1)
                    best.offer(self._decisions[columns[same & (peak.weights > 0)]])
                # A mixture below the target rules out pruning, so more columns would only refine
                # the branching. They are worth that at the root, and elsewhere near the target.
                room = min(best.target - height, (abs(height) + 1) / 10)
                rough = max(close, room / 4 if whole else 4 * room)
                if not agreed and room > -close and height - bound <= rough:
                    weights = peak.weights[peak.weights > _LIGHT]
                    mean = weights @ self._decisions[support] / weights.sum()
                    return _Node(floor, center, box, support), mean, height
                if height - bound <= close:
                    if bound >= best.target:
                        break
                    if np.ptp(self._stages[columns], axis=0).any():
                        mean = self._decisions[columns].mean(axis=0)
                        return _Node(floor, center, box, columns), mean, height
                    if not best.offer(self._decisions[columns]):
                        raise SolverError("A mixture of policies failed its recheck. Rescale.")
                    continue
                # Halfway to the best point so far, prices swing less than at the peak itself.
                point = (peak.point + center) / 2 if smooth else peak.point
            known = (self._costs[columns] @ np.append(point, 1.0)).min(initial=np.inf)
            cutoff = min(best.target, known - tolerances.accuracy(known))
            verdict = self._kind.serve(Group.of(point[None]), box, cutoff)
            proven = proof_in(verdict)
            if proven.target > floor.target:
                floor, center = proven, point
            smooth = False
            if isinstance(verdict, Found):
                new = self._store(verdict.decisions)
                pool, columns = np.append(pool, new), np.append(columns, new)
                smooth = height == np.inf or self._costs[new] @ np.append(peak.point, 1) < height
            elif isinstance(verdict, Undecided):
                self._undecided = Undecided(verdict.reason)
                break
            if whole:
                best.prove(floor)
            yield None
        return node, None, np.inf

    def _master(self, pool: Ints, columns: Ints, start: Floats) -> tuple[Peak, Ints]:
        """Find the worst point for all columns of the pool, loading only those that matter."""
        costs, point, height = self._costs[pool], start, np.inf
        peak = None
        while True:
            if len(columns):
                peak = self._affine.space.highest(self._costs[columns])
                assert peak is not None
                point, height = peak.point, peak.height
            values = costs @ np.append(point, 1.0)
            self._meter.count(8, costs.size + 50 * len(columns) * len(point))
            cheap = np.argpartition(values, min(_ENTERING, len(values) - 1))[:_ENTERING]
            loaded = set(columns.tolist())
            new = [c for c in pool[cheap[values[cheap] < height - 1e-8]] if c not in loaded]
            if peak is not None and len(new) == 0:
                return peak, columns
            columns = np.append(columns, new)

    def _store(self, decisions: Floats) -> int:
        if self._size == len(self._costs):
            tables = (self._decisions, self._stages, self._costs)
            self._decisions, self._stages, self._costs = (np.vstack([a, a]) for a in tables)
        self._decisions[self._size], self._stages[self._size] = (
            decisions[0],
            decisions[0, self._first],
        )
        self._costs[self._size] = self._affine.of(decisions)[0]
        self._size += 1
        return self._size - 1
