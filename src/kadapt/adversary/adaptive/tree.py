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
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.cardinality import Group, root_groups, split
from kadapt.model.tolerances import NOISE, RANGE_SHARES, SOLVER
from kadapt.runtime.work import Resources

#: Bounds are shrunk again while that leaves at most this part of the node's shortfall.
_GAIN = 0.7
#: A split leaves each side at least this part of the range.
_SLIVER = 0.2
#: A factor this near one of its bounds shows that no LP would move that bound.
_AT_BOUND = 1e-7
#: One relaxation may fail by chance. When so many have, the model's numbers are the cause.
_MOST_FAILURES = 20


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
        q = len(place.center)
        self.latest = place.center
        self.nodes = 0
        self._failures = 0
        self._q = q
        self._integer = place.domain.integer
        self._enough = enough
        self._meter = resources.meter

        # Product i has the column `_product[i]` and belongs to the policy `_owner[i]`. It stands
        # for the column `_factor[i]` times the coordinate `_coordinate[i]`.
        self._product, self._factor, self._coordinate = _products(blocks, first_column=q + 1)
        self._in_rows = np.concatenate([block.in_rows for block in blocks])
        self._owner = np.repeat(np.arange(len(blocks)), [len(block.in_rows) for block in blocks])

        self._excess = _excess_rows(blocks, q)
        program = _program_without_envelopes(blocks, place, self._excess)
        self._objective = program.cost
        self._fixed_rows = len(program.row_lower)
        self._program = Maximiser(resources, program)
        self._enveloped = np.zeros(0)  # The bounds for which the LP holds envelopes.

        curved = np.isin(np.arange(q), self._coordinate[self._in_rows])
        self._faces = place.faces(curved, len(blocks))
        at_an_end = self._faces.flat & (self._faces.spare == 0)
        binary = (self._integer | at_an_end) & (program.upper[:q] == 1)
        root = _Node(
            box=np.array([program.lower, program.upper]),
            inner=np.zeros(q, dtype=bool),
            groups=root_groups(place.domain, binary),
        )
        self._stack = [root]

    @property
    def done(self) -> bool:
        """Whether it is proven that there is no such point."""
        return not self._stack

    def step(self, missed: Callable[[Floats], bool]) -> Floats | None:
        """Work on one node. Return a point if one turns up that is indeed `missed`."""
        popped = self._stack.pop()
        self.nodes += 1
        box = popped.box.copy()  # It shrinks in place.
        node = popped._replace(box=box)
        previous_shortfall = np.inf
        # Solve the relaxation and shrink the box in turn, until the node is pruned or branched on.
        while True:
            shortfall, x = self._relax(box)
            if shortfall <= self._enough:
                return None
            if x is None:
                self._stack += self._after_failure(node)
                return None
            lower, upper = box[:, : self._q]
            u = np.clip(x[: self._q], lower, upper)
            self.latest = u

            # If the relaxation proves a shortfall at a point of the set, that point is a candidate.
            errors = self._errors(x)
            fractionality = np.where(self._integer, np.abs(u - u.round()), 0.0)
            fractionality[fractionality <= SOLVER] = 0
            if not errors[~self._in_rows].any() and not fractionality.any():
                point = np.where(self._integer, u.round(), u) + 0.0  # Never -0.0.
                if missed(point):
                    self._stack.append(popped)
                    return point
                errors[errors < NOISE] = 0

            # Branch where the products are most wrong. Fractionality breaks ties.
            scores = np.bincount(self._coordinate, errors, self._q) + fractionality / 1e6
            scores = np.where(lower < upper, scores, 0.0)
            if not scores.any():
                self._stack += self._after_tie(node, u, shortfall)
                return None
            children = self._group_children(node, scores)
            if children:
                self._stack += children
                return None
            j = int(scores.argmax())
            needs_tight_bounds = self._splits(node, j) or node.depth == 0
            stalled = shortfall > _GAIN * previous_shortfall
            if stalled or not needs_tight_bounds:
                self._stack += self._children(node, j, u[j])
                return None
            previous_shortfall = shortfall
            if not self._shrink(box, x):
                return None

    def _splits(self, node: _Node, j: int) -> bool:
        """Whether branching on a coordinate leaves its products inexact."""
        return bool(node.inner[j] or not (self._faces.flat[j] or self._integer[j]))

    def _after_failure(self, node: _Node) -> list[_Node]:
        """The relaxation proved nothing. Branch on the widest coordinate, to get other LPs."""
        lower, upper = node.box[:, : self._q]
        in_products = np.isin(np.arange(self._q), self._coordinate)
        widths = np.where(in_products, upper - lower, 0.0)
        self._failures += 1
        if self._failures > _MOST_FAILURES or not widths.any():
            raise badly_scaled()
        j = int(widths.argmax())
        return self._children(node, j, (lower[j] + upper[j]) / 2)

    def _after_tie(self, node: _Node, u: Floats, shortfall: float) -> list[_Node]:
        """The relaxation is exact, yet its point was found served. Only rounding explains that."""
        lower, upper = node.box[:, : self._q]
        in_products = np.isin(np.arange(self._q), self._coordinate)
        unfixed = np.flatnonzero(in_products & (lower < upper)).tolist()
        for j in unfixed:
            if not self._splits(node, j):
                return self._children(node, j, u[j])
        if unfixed and shortfall > RANGE_SHARES[1]:
            raise badly_scaled()
        return []

    def _relax(self, box: Floats) -> tuple[float, Floats | None]:
        """Maximise the least shortfall within the envelopes."""
        factor_box = box[:, self._factor]
        coordinate_box = box[:, self._coordinate]
        # The envelope over [0, 1] is exact at both ends, and keeping its rows keeps the basis.
        low, high = coordinate_box
        fixed_at_an_end = (low == high) & ((low == 0) | (low == 1))
        coordinate_box = np.where(fixed_at_an_end, [[0], [1]], coordinate_box)

        bounds = np.hstack([factor_box, coordinate_box])
        if not np.array_equal(bounds, self._enveloped):
            self._enveloped = bounds
            self._replace_envelopes(factor_box, coordinate_box)
        lower, upper = box
        self._program.solver.set_bounds(lower, upper)
        self._meter.count(5)
        return self._program.maximise(self._objective)

    def _replace_envelopes(self, factor_box: Floats, coordinate_box: Floats) -> None:
        """Give the LP the McCormick rows for these bounds.

        Each corner (a₀, u₀) of the bounds of a product a u gives the plane `a₀ u + u₀ a - a₀ u₀`.
        The two corners that pair a lower with an upper bound give planes above the product, and the
        other two give planes below it. A product that only adds to the shortfall is maximised, so
        it needs only those above.
        """
        count = len(self._product)
        a_low, a_high = factor_box
        u_low, u_high = coordinate_box
        corner_a = np.concatenate([a_high, a_low, a_low, a_high])
        corner_u = np.concatenate([u_low, u_high, u_low, u_high])
        sign = np.repeat([1.0, -1.0], 2 * count)
        needed = np.concatenate([np.ones(2 * count, dtype=bool), self._in_rows, self._in_rows])

        # A row reads `sign * (a₀ u + u₀ a - product) >= sign * a₀ u₀`.
        triples = np.column_stack([self._coordinate, self._factor, self._product])
        columns = np.tile(triples, (4, 1))[needed]
        coefficients = np.column_stack([corner_a, corner_u, -np.ones(4 * count)])
        values = (coefficients * sign[:, None])[needed]
        sides = (sign * corner_a * corner_u)[needed]
        row_starts = 3 * np.arange(len(sides) + 1)
        shape = (len(sides), len(self._objective))
        rows = sparse.csr_array((values.ravel(), columns.ravel(), row_starts), shape)
        rows.eliminate_zeros()
        self._program.solver.keep_rows(self._fixed_rows)
        self._program.solver.add_rows(rows, sides, np.full(len(sides), np.inf))

    def _errors(self, x: Floats) -> Floats:
        """Return each product's error, or zero if its policy has a shortfall even without it."""
        errors = x[self._product] - x[self._factor] * x[self._coordinate]
        relaxed_shortfalls = self._excess @ x + x[self._q]
        in_shortfall = np.where(self._in_rows, 0.0, errors)
        overstated = np.bincount(self._owner, in_shortfall, len(relaxed_shortfalls))
        unproven = relaxed_shortfalls - overstated <= self._enough
        harmful = np.where(unproven[self._owner], errors.clip(0), 0.0)
        return np.where(self._in_rows, np.abs(errors), harmful)

    def _shrink(self, box: Floats, x: Floats) -> bool:
        """Shrink the factors' bounds in place. Returns False if no shortfall is possible."""
        # One LP for each bound of a factor whose coordinate is not fixed, unless a solution on the
        # way has shown that the bound is reached.
        unfixed = box[0, self._coordinate] < box[1, self._coordinate]
        factors = np.unique(self._factor[unfixed]).tolist()
        may_move = np.ones(box.shape, dtype=bool)
        for side, sign in ((1, 1.0), (0, -1.0)):  # The upper bounds, and then the lower.
            for j in factors:
                may_move &= np.abs(x - box) > _AT_BOUND
                if not may_move[side, j]:
                    continue
                outwards = sign * _unit_vector(box.shape[1], j)
                bound, found = self._program.maximise(outwards, from_feasible=True)
                if bound == -np.inf:
                    return False
                box[side, j] = np.clip(sign * (bound + 10 * NOISE), box[0, j], box[1, j])
                if found is not None:
                    x = found
        return True

    def _group_children(self, node: _Node, scores: Floats) -> list[_Node]:
        """Branch on a group of binary coordinates with few ones, if any such group matters."""
        children = []
        for groups, zeros in split(node.groups, scores):
            box = node.box.copy()
            box[1, zeros] = 0
            children.append(_Node(box, node.inner, groups, node.depth + 1))
        return children

    def _children(self, node: _Node, j: int, value: float) -> list[_Node]:
        """Branch on a coordinate. The child to try first comes last."""

        def child(low: float, high: float, inner: Bools = node.inner) -> _Node:
            box = node.box.copy()
            box[:, j] = low, high
            return _Node(box, inner, groups=(), depth=node.depth + 1)

        low, high = node.box[:, j]
        if self._integer[j]:
            middle = min(np.floor(value + SOLVER), high - 1)
            return [child(low, middle), child(middle + 1, high)]
        if self._splits(node, j):
            if high - low < NOISE:
                raise badly_scaled()
            sliver = _SLIVER * (high - low)
            middle = np.clip(value, low + sliver, high - sliver)
            return [child(low, middle), child(middle, high)]

        # A flat coordinate is at an end, or else is one of the few that may lie between them.
        at_ends = [child(0, 0), child(1, 1)]
        inner_low, inner_high = self._faces.inner[:, j]
        if np.count_nonzero(node.inner) < self._faces.spare and inner_high > 0:
            inner = node.inner.copy()
            inner[j] = True
            return [child(inner_low, inner_high, inner), *at_ends]
        return at_ends


def _unit_vector(size: int, j: int) -> Floats:
    return np.eye(1, size, j)[0]


def _products(blocks: list[Block], first_column: int) -> Ints:
    """Return all blocks' `products`, with their columns numbered as in the whole LP."""
    parts = []
    start = first_column
    for block in blocks:
        product, factor, coordinate = block.products
        parts.append(np.array([start + product, start + factor, coordinate]))
        start += len(block.shortfall)
    return np.hstack(parts)


def _excess_rows(blocks: list[Block], q: int) -> sparse.csr_array:
    """Return a row for each policy: its shortfall, less the least shortfall in column q."""
    minus_least = np.zeros((len(blocks), q + 1))
    minus_least[:, q] = -1
    shortfalls = sparse.block_diag([sparse.csr_array(block.shortfall[None]) for block in blocks])
    return sparse.hstack([sparse.csr_array(minus_least), shortfalls], format="csr")


def _program_without_envelopes(
    blocks: list[Block], place: Coordinates, excess: sparse.csr_array
) -> Program:
    """Return the rows of the set, the blocks and the excesses, with the least shortfall as cost."""
    k = len(blocks)
    domain = place.domain
    programs = [block.program for block in blocks]
    least_shortfall = sparse.csr_array((0, 1))  # Its column has no rows of its own.
    diagonal = sparse.block_diag([domain.matrix, least_shortfall, *(p.matrix for p in programs)])
    u_lower, u_upper = place.box
    return Program(
        cost=_unit_vector(excess.shape[1], len(place.center)),
        matrix=sparse.vstack([diagonal, excess], format="csr"),
        row_lower=np.concatenate([domain.row_lower, *(p.row_lower for p in programs), [0.0] * k]),
        row_upper=np.concatenate(
            [domain.row_upper, *(p.row_upper for p in programs), [np.inf] * k]
        ),
        lower=np.concatenate([u_lower, [0.0], *(p.lower for p in programs)]),
        upper=np.concatenate([u_upper, [np.inf], *(p.upper for p in programs)]),
    )
