"""Is there a point at which every policy has a certificate of failure?

The shortfall is bilinear in the certificates and the point. A node relaxes each product by its
McCormick envelope, which is exact once the coordinate is at an end of its range. Branching fixes
coordinates where `Faces` allows, and else splits their ranges. Before that, LPs shrink the bounds
of the factors to what a positive shortfall needs.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.adaptive.certificates import Block
from kadapt.adversary.adaptive.coordinates import Coordinates
from kadapt.adversary.adaptive.programs import Maximiser, badly_scaled
from kadapt.backends import Program
from kadapt.model.arrays import Bools, Floats
from kadapt.model.cardinality import Group, root_groups, split
from kadapt.model.tolerances import NOISE, RANGE_SHARES, SOLVER
from kadapt.runtime.work import Resources

#: Bounds are shrunk again while that leaves at most this part of the node's shortfall.
_GAIN = 0.7
#: A split leaves each side at least this part of the range.
_SLIVER = 0.2
#: A factor this near one of its bounds shows that no LP would move that bound.
_AT_BOUND = 1e-7


class _Node(NamedTuple):
    """Bounds on all columns, and the coordinates that are taken to lie between their ends."""

    box: Floats
    inner: Bools
    groups: tuple[Group, ...]
    depth: int = 0


class Tree:
    """A depth-first search. The columns are u, the least shortfall, and each policy's block.

    Attributes:
        latest: The coordinates of the last relaxation that had a shortfall.
    """

    def __init__(
        self, blocks: list[Block], place: Coordinates, resources: Resources, enough: float
    ) -> None:
        """A shortfall up to `enough` counts as none."""
        self._integer, self._enough, self._meter = place.domain.integer, enough, resources.meter
        self.latest, self._q = place.center, len(place.center)
        q, k, domain = self._q, len(blocks), place.domain
        starts = np.cumsum([q + 1, *(len(block.shortfall) for block in blocks)])
        self._product, self._factor, self._coordinate = np.hstack(
            [block.products + [[at], [at], [0]] for block, at in zip(blocks, starts, strict=False)]  # noqa: RUF005
        )
        self._in_rows = np.concatenate([block.in_rows for block in blocks])
        self._owner = np.repeat(np.arange(k), [len(block.in_rows) for block in blocks])
        programs = [block.program for block in blocks]
        own = sparse.block_diag([sparse.csr_array(block.shortfall[None]) for block in blocks])
        least = sparse.csr_array(np.tile(-np.eye(1, q + 1, q), (k, 1)))
        self._excess = sparse.hstack([least, own], format="csr")
        parts = [domain.matrix, sparse.csr_array((0, 1)), *(p.matrix for p in programs)]
        matrix = sparse.vstack([sparse.block_diag(parts), self._excess], format="csr")
        low = np.concatenate([domain.row_lower, *(p.row_lower for p in programs), np.zeros(k)])
        high = np.concatenate([domain.row_upper, *(p.row_upper for p in programs), [np.inf] * k])
        own_boxes = [np.array([p.lower, p.upper]) for p in programs]
        box = np.hstack([place.box, np.array([[0], [np.inf]]), *own_boxes])
        self._goal, self._fixed_rows = np.eye(1, box.shape[1], q)[0], len(low)
        self._program = Maximiser(resources, Program(self._goal, matrix, low, high, *box))
        self._faces = place.faces(np.isin(np.arange(q), self._coordinate[self._in_rows]), k)
        binary = (self._integer | (self._faces.flat & (self._faces.spare == 0))) & (box[1, :q] == 1)
        root = _Node(box, np.zeros(q, dtype=bool), root_groups(domain, binary))
        self._stack, self._enveloped = [root], np.zeros(0)
        self.nodes = 0

    @property
    def done(self) -> bool:
        """Whether it is proven that there is no such point."""
        return not self._stack

    def step(self, missed: Callable[[Floats], bool]) -> Floats | None:
        """Work on one node. Return a point if one turns up that is indeed `missed`."""
        node, q, before = self._stack.pop(), self._q, np.inf
        box = node.box.copy()
        self.nodes += 1
        while True:
            height, x = self._relax(box)
            if height <= self._enough:
                return None
            if x is None:
                raise badly_scaled()
            u = self.latest = np.clip(x[:q], *box[:, :q])
            ragged, errors = np.abs(u - u.round()) * self._integer, self._errors(x)
            if not errors[~self._in_rows].any() and ragged.max() <= SOLVER:
                if missed(point := np.where(self._integer, u.round(), u) + 0.0):
                    self._stack.append(node)
                    return point
                errors[errors < NOISE] = 0
            open_ = box[0, :q] < box[1, :q]
            score = (
                np.bincount(self._coordinate, errors, q) + ragged * (ragged > SOLVER) / 1e6
            ) * open_
            if not score.any():
                self._stack += self._after_tie(node._replace(box=box), u, height)
                return None
            if ways := split(node.groups, score):
                for groups, zeros in ways:
                    self._stack.append(_Node(box.copy(), node.inner, groups, node.depth + 1))
                    self._stack[-1].box[1, zeros] = 0
                return None
            j = int(score.argmax())
            if not (self._splits(node, j) or node.depth == 0) or height > _GAIN * before:
                self._stack += self._children(node._replace(box=box), j, u[j])
                return None
            before = height
            if not self._shrink(box, x):
                return None

    def _splits(self, node: _Node, j: int) -> bool:
        """Whether branching on a coordinate leaves its products inexact."""
        return bool(node.inner[j] or not (self._faces.flat[j] or self._integer[j]))

    def _after_tie(self, node: _Node, u: Floats, height: float) -> list[_Node]:
        """The relaxation is exact, yet its point was found served. Only rounding explains that."""
        open_ = np.zeros(self._q, dtype=bool)
        open_[self._coordinate] = True
        open_ &= node.box[0, : self._q] < node.box[1, : self._q]
        for j in np.flatnonzero(open_).tolist():
            if not self._splits(node, j):
                return self._children(node, j, u[j])
        if open_.any() and height > RANGE_SHARES[1]:
            raise badly_scaled()
        return []

    def _relax(self, box: Floats) -> tuple[float, Floats | None]:
        """Maximise the least shortfall within the envelopes."""
        a, u, solver = box[:, self._factor], box[:, self._coordinate], self._program.solver
        # The envelope over [0, 1] is exact at both ends, and keeping its rows keeps the basis.
        u = np.where((u[0] == u[1]) & ((u[0] == 0) | (u[0] == 1)), [[0], [1]], u)
        if not np.array_equal(ends := np.hstack([a, u]), self._enveloped):
            self._enveloped, count = ends, len(self._product)
            a, u = a[[1, 0, 0, 1]].ravel(), u[[0, 1, 0, 1]].ravel()
            sign = np.repeat([1.0, -1.0], 2 * count)
            kept = np.concatenate([np.ones(2 * count, dtype=bool), self._in_rows, self._in_rows])
            values = (np.column_stack([a, u, -np.ones(len(a))]) * sign[:, None])[kept]
            columns = np.column_stack([self._coordinate, self._factor, self._product])
            pattern = (np.tile(columns, (4, 1))[kept].ravel(), 3 * np.arange(len(values) + 1))
            rows = sparse.csr_array((values.ravel(), *pattern), (len(values), box.shape[1]))
            rows.eliminate_zeros()
            solver.keep_rows(self._fixed_rows)
            solver.add_rows(rows, (sign * a * u)[kept], np.full(len(values), np.inf))
        solver.set_bounds(*box)
        self._meter.count(5)
        return self._program.maximise(self._goal)

    def _errors(self, x: Floats) -> Floats:
        """Return each product's error, or zero if its policy has a shortfall even without it."""
        errors, k = x[self._product] - x[self._factor] * x[self._coordinate], self._excess.shape[0]
        true = self._excess @ x + x[self._q] - np.bincount(self._owner, errors * ~self._in_rows, k)
        return np.where(
            self._in_rows, np.abs(errors), errors.clip(0) * (true <= self._enough)[self._owner]
        )

    def _shrink(self, box: Floats, x: Floats) -> bool:
        """Shrink the factors' bounds in place. Returns False if no shortfall is possible."""
        wanted = np.zeros(box.shape, dtype=bool)
        wanted[:, self._factor[box[0, self._coordinate] < box[1, self._coordinate]]] = True
        factors = np.flatnonzero(wanted[0]).tolist()
        for side, sign in ((1, 1.0), (0, -1.0)):
            for j in factors:
                wanted &= np.abs(x - box) > _AT_BOUND
                if wanted[side, j]:
                    goal = np.eye(1, box.shape[1], j)[0] * sign
                    bound, found = self._program.maximise(goal, from_feasible=True)
                    if bound == -np.inf:
                        return False
                    box[side, j] = np.clip(sign * (bound + 10 * NOISE), *box[:, j])
                    x = x if found is None else found
        return True

    def _children(self, node: _Node, j: int, value: float) -> list[_Node]:
        """Branch on a coordinate. The child to try first comes last."""
        (low, high), faces = node.box[:, j], self._faces

        def part(low: float, high: float, inner: Bools = node.inner) -> _Node:
            box = node.box.copy()
            box[:, j] = low, high
            return _Node(box, inner, (), node.depth + 1)

        if self._integer[j]:
            middle = min(np.floor(value + SOLVER), high - 1)
            return [part(low, middle), part(middle + 1, high)]
        if self._splits(node, j):
            if high - low < NOISE:
                raise badly_scaled()
            sliver = _SLIVER * (high - low)
            middle = np.clip(value, low + sliver, high - sliver)
            return [part(low, middle), part(middle, high)]
        between = node.inner.sum() < faces.spare and faces.inner[1, j] > 0
        inner = node.inner | (np.arange(self._q) == j)
        inside = part(faces.inner[0, j], faces.inner[1, j], inner)
        return [*[inside] * int(between), part(0, 0), part(1, 1)]
