"""Does a set have a point that lies outside every policy's served region?

Such a point violates one valid inequality of each. The least of these violations is maximised by a
branch-and-bound, in which each product lies within its McCormick envelope.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.cardinality import Group, root_groups, split
from kadapt.model.errors import SolverError
from kadapt.model.sets import Polyhedron
from kadapt.model.tolerances import NOISE, SMALL, SOLVER
from kadapt.runtime.run import Run
from kadapt.verification.sets.served import ROUNDED, Inequalities, lowest

#: A violation up to this is the solver's noise. It moves a point by that share of the set.
_NOTHING = 10 * SOLVER
#: Objectives and violations are multiplied by this, which puts the solver's tolerance far below
#: `_NOTHING`.
_MAGNIFIED = 1e4
#: Bounds are tightened again while that leaves at most this part of the violation.
_GAIN = 0.7


class _Node(NamedTuple):
    """Bounds, the coordinates that may lie between their ends, and the inequalities whose scale is
    still open. `before` is the violation before the bounds were last tightened."""

    box: Floats
    between: Bools
    unscaled: frozenset[int]
    groups: tuple[Group, ...]
    before: float = np.inf


def _most_between(domain: Polyhedron, convex: Bools, policies: int) -> int:
    """Bound how many of the `convex` coordinates need lie between their ends.

    With the others and the multipliers held, the best point is a basic solution of an LP that has
    the set's rows and a row per policy.
    """
    rows = domain.matrix[abs(domain.matrix) @ convex > 0]
    sides = np.append(domain.row_lower, domain.row_upper)
    sides = sides[np.isfinite(sides)]
    others = ~convex & ~domain.integer
    disjoint = (np.abs(rows.data) == 1).all() and (abs(rows).sum(axis=0) <= 1).all()
    if policies == 1 and disjoint and (sides % 1 == 0).all() and not (abs(rows) @ others).any():
        return 0  # Every vertex is whole.
    return int(rows.shape[0] + policies - 1)


class Gaps:
    """The columns are the coordinates, the least violation, and each policy's own."""

    def __init__(self, parts: list[Inequalities], domain: Polyhedron, curved: Bools, run: Run):
        q = len(curved)
        k = len(parts)
        self._q = q
        self._domain = domain
        self._integer = domain.integer
        programs = [part.program for part in parts]

        # Each policy's columns follow those of the one before, so its positions shift.
        starts = np.cumsum([q + 1, *(len(part.violation) for part in parts)])[:-1]
        placed = list(zip(parts, starts, strict=True))
        self._product, self._factor, self._coordinate = np.hstack(
            [part.products + np.array([[at], [at], [0]]) for part, at in placed]
        )
        self._policy = np.repeat(range(k), [part.products.shape[1] for part in parts])
        self._scales = [[(j + at, value) for j, value in part.scales] for part, at in placed]

        # The rows are the set's, each policy's, and k that keep the least violation below each.
        blocks = [domain.matrix, sparse.csr_array((0, 1)), *(p.matrix for p in programs)]
        violations = sparse.block_diag([part.violation[None] for part in parts])
        least = sparse.hstack([sparse.csr_array((k, q)), -np.ones((k, 1)), violations])
        least = sparse.csr_array(least * _MAGNIFIED)
        least.data[(least.data < 0) & (least.data > -SMALL)] = 0  # This only adds violation.
        least.eliminate_zeros()
        matrix = sparse.vstack([sparse.block_diag(blocks), least], format="csr")
        low = np.concatenate([domain.row_lower, *(p.row_lower for p in programs), [0] * k])
        high = np.concatenate([domain.row_upper, *(p.row_upper for p in programs), [np.inf] * k])
        box = np.hstack([domain.ranges, [[0], [1]], *(np.array(p[4:6]) for p in programs)])
        self._rows, self._size = matrix.shape
        program = Program(np.zeros(self._size), matrix, low, high, *box)
        self._solver = open_solver(run.solver, run.clock, run.seed, program)

        convex = ~curved & ~domain.integer
        self._spare = _most_between(domain, convex, k)
        self._curved = ~convex & ~domain.integer
        for scales in self._scales:
            if len(scales) == 1:
                j, value = scales[0]
                box[:, j] = value
        unscaled = frozenset(i for i, scales in enumerate(self._scales) if len(scales) > 1)
        binary = (domain.integer | (convex & (self._spare == 0))) & (domain.upper == 1)
        self._root = _Node(box, self._curved, unscaled, root_groups(domain, binary))
        self._ends = np.zeros(0)

    def find(self, serving: Callable[[Floats], Bools], blur: float) -> bool:
        """Search until no policy is `serving` some point. False proves that there is none, if
        points may move by the share `blur` of the set."""
        q = self._q
        stack = [self._root]
        while stack:
            node = stack.pop()
            height, x = self._relaxed(node.box)
            if height <= min(_NOTHING, blur):
                continue

            # The culprits are the policies that truly serve the relaxation's point.
            low, high = node.box[:, :q]
            u = (low + high) / 2 if x is None else np.clip(x[:q], low, high)
            ragged = np.abs(u - u.round()) * self._integer > SOLVER
            culprits = np.ones(len(self._scales), dtype=bool)
            if not ragged.any() and (x is not None or self._holds(u)):
                culprits = serving(np.where(self._integer, u.round(), u))
            if not culprits.any():
                return True

            # Score the open coordinates by how far the culprits' products are off.
            scores = np.zeros(q) if x is None else self._errors(x, culprits) + NOISE * ragged
            scores = scores * (low < high)
            if not scores.any():  # Rounding has decided the LP.
                scores = high - low
            if not scores.any():
                continue
            j = int(scores.argmax())

            # Branch on the first that applies: a culprit's scale, a group of binaries with a
            # cardinality row, tighter bounds while they pay, or the coordinate that scores highest.
            unscaled = node.unscaled.intersection(np.flatnonzero(culprits).tolist())
            if unscaled:
                stack += self._by_scale(node, min(unscaled))
            elif ways := split(node.groups, scores):
                stack += [_within(node, zeros, 0, 0)._replace(groups=rest) for rest, zeros in ways]
            elif (node is self._root or node.between[j]) and height < _GAIN * node.before:
                stack += self._tightened(node._replace(before=height))
            else:
                stack += self._by_coordinate(node._replace(groups=(), before=np.inf), j, u[j])
        return False

    def _holds(self, u: Floats) -> bool:
        values = self._domain.matrix @ u
        violations = np.maximum(self._domain.row_lower - values, values - self._domain.row_upper)
        return bool((violations <= SOLVER).all())

    def _errors(self, x: Floats, policies: Bools) -> Floats:
        """Return by how much each coordinate's products are off, in these policies."""
        errors = np.abs(x[self._product] - x[self._factor] * x[self._coordinate])
        return np.bincount(self._coordinate, errors * policies[self._policy], self._q).astype(float)

    def _highest(self, column: int, sign: float = 1.0) -> tuple[float, Floats | None]:
        found = lowest(self._solver, np.eye(1, self._size, column)[0] * -sign * _MAGNIFIED)
        return -found.bound / _MAGNIFIED, found.x

    def _relaxed(self, box: Floats) -> tuple[float, Floats | None]:
        """Return an upper bound on the least violation in a box, and the LP's solution."""
        solver = self._solver
        count = len(self._product)
        a = box[:, self._factor]
        u = box[:, self._coordinate]
        whole = self._root.box[:, self._coordinate]  # Its envelope is exact at both ends.
        u = np.where((u[0] == u[1]) & (u == whole).any(axis=0), whole, u)
        ends = np.vstack([a, u])
        if not np.array_equal(ends, self._ends):  # The McCormick rows need replacing.
            self._ends = ends
            rows = []
            sides = []
            columns = np.concatenate([self._product, self._factor, self._coordinate])
            for i, j in ((0, 0), (1, 1), (0, 1), (1, 0)):  # (factor - a[i]) (coordinate - u[j])
                sign = 1 if i == j else -1
                values = sign * np.concatenate([np.ones(count), -u[j], -a[i]])
                cells = (np.tile(range(count), 3), columns)
                rows.append(sparse.csr_array((values, cells), (count, self._size)))
                sides.append(-sign * a[i] * u[j])
            matrix = sparse.vstack(rows, format="csr")
            matrix.eliminate_zeros()
            solver.keep_rows(self._rows)
            solver.add_rows(matrix, np.concatenate(sides), np.full(4 * count, np.inf))
        solver.set_bounds(*box)
        return self._highest(self._q)

    def _tightened(self, node: _Node) -> list[_Node]:
        """Shrink each factor's range to what a violation needs."""
        box = node.box.copy()
        for j in np.unique(self._factor[box[0, self._coordinate] < box[1, self._coordinate]]):
            for side, sign in ((1, 1.0), (0, -1.0)):
                most = self._highest(int(j), sign)[0]
                if most == -np.inf:
                    return []
                box[side, j] = np.clip(sign * (most + 10 * NOISE), *box[:, j])
        return [node._replace(box=box)]

    def _by_scale(self, node: _Node, policy: int) -> Iterator[_Node]:
        for j, value in self._scales[policy]:
            if node.box[0, j] <= value <= node.box[1, j]:
                yield _within(node, j, value, value)._replace(unscaled=node.unscaled - {policy})

    def _by_coordinate(self, node: _Node, j: int, value: float) -> list[_Node]:
        low, high = node.box[:, j]
        if self._integer[j]:
            cut = min(np.floor(value + SOLVER), high - 1)
            return [_within(node, j, low, cut), _within(node, j, cut + 1, high)]
        if node.between[j]:
            if high - low < NOISE:
                raise SolverError(ROUNDED)
            cut = (2 * value + low + high) / 4
            return [_within(node, j, low, cut), _within(node, j, cut, high)]
        # A convex coordinate lies at one of its ends, unless it is among the few that need not.
        at_ends = [_within(node, j, low, low), _within(node, j, high, high)]
        if (node.between & ~self._curved).sum() >= self._spare:
            return at_ends
        inside = node._replace(between=node.between | (np.arange(self._q) == j))
        return [inside, *at_ends]


def _within(node: _Node, j: int | Ints, low: float, high: float) -> _Node:
    box = node.box.copy()
    box[0, j], box[1, j] = low, high
    return node._replace(box=box)
