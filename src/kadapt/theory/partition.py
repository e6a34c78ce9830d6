"""The recourse-stable regions of some policies, and the policies that each region needs."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from kadapt.backends import Program, open_solver
from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form
from kadapt.model.images import image_of
from kadapt.model.tolerances import NOISE
from kadapt.theory.arrangement import THIN, arrange, facets
from kadapt.theory.geometry import Geometry, TooLarge

#: The stated limits on hyperplanes, on regions, and on policies × rows × parameters.
HYPERPLANES = 2_000
REGIONS = 50_000
NUMBERS = 20_000_000


class Support(NamedTuple):
    """A region's worst case, and at most r + 1 policies that reach it, heaviest first."""

    value: float
    policies: Ints


class Partition:
    """The regions of a convex set on which the same of some decisions are feasible.

    A region so thin that all of it is within rounding error of a hyperplane is left out; with
    `tolerant`, one within the rows' tolerance too, as the methods' plans may leave such gaps.

    Attributes:
        planes: Functions of (ξ, 1) that change sign on the set.
        rows: The row of the model that each comes from.
        cells: Their arrangement.
        masks: For each region, its feasible decisions as the bits of an integer.
        costs: Each decision's cost as a function of (ξ, 1).
    """

    def __init__(
        self,
        form: Form,
        geometry: Geometry,
        decisions: Floats,
        limit: int = REGIONS,
        *,
        tolerant: bool = False,
    ) -> None:
        if len(decisions) * len(form.lines) * (form.p + 1) > NUMBERS:
            raise TooLarge(f"policies × uncertain rows × parameters is more than {NUMBERS:,}")
        self.geometry = geometry
        lines = form.affine(decisions)
        self.costs = lines[:, -1]
        sides = np.array([form.row_lower, form.row_upper])[:, form.uncertain]
        side, line = np.nonzero(np.isfinite(sides))
        # Each function is nonnegative where its side of its row holds, and scaled to THIN.
        needs = lines[:, line]
        needs[:, :, -1] -= sides[side, line]
        row = form.uncertain[line]
        slack = form.row_slack[row] if tolerant else THIN + NOISE * np.abs(sides[side, line])
        needs *= ((1 - 2 * side) * THIN / slack)[:, None]
        needs = needs.reshape(-1, form.p + 1)

        unique, first, index = np.unique(
            needs + 0.0, return_index=True, return_inverse=True, axis=0
        )
        least, most = (end + unique[:, -1] for end in geometry.extent(unique[:, :-1], 0))
        doubtful = np.flatnonzero((least < -THIN) & (most > THIN))
        if len(doubtful) > HYPERPLANES:
            raise TooLarge(f"more than {HYPERPLANES:,} hyperplanes come near the set")
        ends = geometry.extent(unique[doubtful, :-1], len(doubtful))
        least[doubtful], most[doubtful] = (end + unique[doubtful, -1] for end in ends)
        cutting = np.flatnonzero((least < -THIN) & (most > THIN))
        cutting = cutting[np.argsort(first[cutting])]
        self.planes = unique[cutting]
        self.rows = np.tile(row, len(decisions))[first[cutting]]
        self.cells = arrange(self.planes, geometry, limit)
        self._keys = set(self.cells.keys)

        index = index.reshape(len(decisions), len(line))
        never = (least < -THIN) & (most <= THIN)
        self.masks: Any = np.array([_bits(~never[index].any(axis=1))] * len(self), dtype=object)
        for plane, above in zip(cutting, self.cells.above.T, strict=True):
            self.masks[~above] &= np.array(~_bits((index == plane).any(axis=1)), dtype=object)

    def __len__(self) -> int:
        return len(self.cells.keys)

    def feasible(self, region: int) -> Ints:
        """Return the decisions that are feasible throughout a region."""
        data = self.masks[region].to_bytes(len(self.costs) // 8 + 1, "little")
        return np.flatnonzero(np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little"))

    def walls(self, region: int) -> tuple[list[int], Floats]:
        """Return the hyperplanes that bound a region, and their functions, positive inside it."""
        near = facets(self.cells.keys[region], self._keys, self.cells.distinct)
        return near, self._signed(region)[near]

    def _signed(self, region: int) -> Floats:
        return np.where(self.cells.above[region], 1, -1)[:, None] * self.planes

    def point(self, region: int) -> Floats:
        """Return a point of a region's relative interior."""
        point, center, walls = self.cells.points[region], self.geometry.center, self._signed(region)
        here, there = (walls[:, :-1] @ end + walls[:, -1] for end in (point, center))
        falling = there < np.minimum(here, 0)
        share = (here[falling] / (here - there)[falling]).min(initial=1.0)
        return point + max(share, 0) / 2 * (center - point)

    def enough(self, rank: int) -> int:
        """Theorem 7: each region needs r + 1 of its policies at most, and none is needed twice."""
        needed = sum(min(rank + 1, mask.bit_count()) for mask in self.masks)
        return max(1, min(needed, np.bitwise_or.reduce(self.masks).bit_count()))

    def support(self, region: int) -> Support:
        """Return the worst case over a region's closure; infinite if it has no policy."""
        feasible = self.feasible(region)
        if len(feasible) == 0:
            return Support(np.inf, feasible)
        costs = self.costs[feasible]
        if not costs[:, :-1].any():
            return Support(float(costs[:, -1].min()), feasible[[costs[:, -1].argmin()]])
        peak = self.geometry.highest(costs, self._signed(region)[self.cells.distinct])
        weights = self._basic(costs, peak.weights)
        order = np.argsort(-weights, kind="stable")[: (weights > 1e-12).sum()]
        return Support(peak.height, feasible[order])

    def _basic(self, costs: Floats, weights: Floats) -> Floats:
        """Carathéodory: a mixture with the same slopes, no higher cost and at most r + 1 parts.

        The simplex method's weights are such already; those of a conic solver are not.
        """
        geometry, run = self.geometry, self.geometry.run
        if len(weights) == 1 or self._directions is None:
            return weights
        slopes, ones = costs[:, :-1] @ self._directions, np.ones(len(weights))
        matrix = np.vstack([slopes.T, ones])
        sides = matrix @ weights / weights.sum()
        levels = costs[:, :-1] @ geometry.center + costs[:, -1]
        program = Program(levels, sparse.csr_array(matrix), sides, sides, 0 * ones, np.inf * ones)
        basic = open_solver(run.solver, run.clock, run.seed, program).solve().x
        return weights if basic is None else basic

    @cached_property
    def _directions(self) -> Floats | None:
        """Columns that span the set's directions, if it takes a conic solver."""
        geometry = self.geometry
        if not image_of(geometry.set).balls:
            return None
        width = geometry.high - geometry.low
        equations = np.vstack([geometry.equations.toarray() * width, 0 * width])
        return np.asarray(width[:, None] * linalg.null_space(equations))


def _bits(flags: Any) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
