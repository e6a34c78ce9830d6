"""The proofs that a policy fails to serve a point, as a polytope.

By Farkas' lemma a policy misses its target at u if and only if some multipliers λ >= 0 of its rows
and its cost cancel every adaptive variable and leave a positive *shortfall*. Measured from an
*anchor* solution at u₀, where the rows have the slacks s, that is `g @ (u - u₀) - s @ λ`, with the
*gradient* `g = λ @ slopes`. The multipliers form a cone, so they may be scaled at will.

They are scaled to the *weight* `s @ λ = 1`. An anchor inside the served region then bounds g, and
LPs compute the bounds, so no big-M is guessed. A shortfall of at most ε says that the point is
served once it has moved the share ε of the way to the anchor. If the region is too thin for this,
each row's weight gets a part of the row's range as well, and ε is a share of that range.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.adversary.adaptive.anchor import anchored, opposites
from kadapt.adversary.adaptive.programs import Maximiser, badly_scaled
from kadapt.adversary.adaptive.response import Response
from kadapt.backends import Program
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.tolerances import NOISE
from kadapt.runtime.work import Resources

#: The part of its range that is added to a row's weight for a thin region, and for a tangent.
_THIN, _TANGENT = 0.2, 0.002
#: A gradient that moves the shortfall by more than this across the set marks a region as thin.
_STEEP = 200.0
#: The bound that a smaller weight implies is too far to help the solver.
_LIGHT = 0.1


class Block(NamedTuple):
    """A policy's certificates as rows over its own columns, among which some are products.

    Attributes:
        shortfall: Its coefficients.
        products: Three rows: each product's column, its factor's column and its coordinate.
        in_rows: Which products enter the rows. The others only add to the shortfall.
    """

    program: Program
    shortfall: Floats
    products: Ints
    in_rows: Bools


class Certificates:
    """The columns are λ with the cost's last, then g, then the cost's λ times each coordinate that
    moves a price.

    Attributes:
        row_range: The most that the set moves a row, together with that row's slack.
        cost_range: The same for the cost, at the `target` that these were made for.
    """

    def __init__(self, response: Response, target: float, box: Floats, resources: Resources):
        self._resources = resources
        self._box = box
        self.target = target
        self._rows = rows = anchored(response, target)
        matrix, slopes, slack, norms = rows.matrix, rows.slopes, rows.slack, rows.norms
        reach = abs(slopes) @ box[1]
        ranges = np.abs(slack) + reach
        last = np.arange(len(slack)) == len(slack) - rows.priced  # Marks the cost's row, if any.
        self.row_range = float(ranges.max(where=(reach > 0) & ~last, initial=0))
        self.cost_range = float(ranges[last].sum())
        self._moved = np.flatnonzero(abs(slopes).sum(axis=0) > 0)
        self._curved = np.flatnonzero((abs(response.price_slopes).sum(axis=0) > 0) & rows.priced)
        self._paired, nets = opposites(rows, box)

        # A lone variable's bound without slack or motion only makes its row an inequality.
        plain = (np.diff(matrix.indptr) == 1) & (ranges == 0) & (abs(nets).sum(axis=0) == 0) & ~last
        cells = sparse.coo_array(matrix[plain])
        kept = np.flatnonzero(~plain)
        low, high = np.zeros((2, matrix.shape[1] + len(self._moved)))
        low[cells.col[cells.data > 0]] = -np.inf
        high[cells.col[cells.data < 0]] = np.inf

        # Scale the multipliers and the rows, so that the solver sees numbers near 1.
        moving = (reach > 0) & (norms > 0)
        typical = float(np.median(ranges[moving] / norms[moving])) if moving.any() else 1.0
        size = np.maximum(ranges, typical * norms)
        size[size == 0] = 1
        scaled = sparse.diags_array(1 / size[kept])
        self._count = len(kept)
        self._nets = sparse.csr_array(nets[:, kept] @ scaled * size[self._paired, None])
        self._paired = np.searchsorted(kept, self._paired)
        self._cost_unit = size[last].sum()
        self._slack = (slack / size)[kept]
        self._range = np.where(last, 1.0, np.maximum(reach, -slack) / size)[kept]

        # The cone's first rows cancel the adaptive variables, and the others define the gradient.
        cancel = (scaled @ matrix[kept]).T * typical
        bending = -response.price_slopes[:, self._curved] * (typical / (self._cost_unit or 1))
        if len(self._curved):
            at_anchor = sparse.csr_array((bending @ rows.anchor[self._curved])[:, None])
            cancel = cancel - at_anchor @ sparse.csr_array(1.0 * last[None, kept])
        gradient = (scaled @ slopes[kept][:, self._moved]).T
        g, v = len(self._moved), len(self._curved)
        self._terms = sparse.csr_array(gradient)
        cone = sparse.block_array(
            [[cancel, None, bending], [gradient, -sparse.eye_array(g), None]], format="csr"
        )
        lower = np.repeat([0.0, -np.inf, 0.0], [len(kept), g, v])
        self._cone = Program(
            np.zeros(len(lower)), cone, low, high, lower, np.inf + 0 * (lower == 0)
        )
        self._tangents_at: float | None = None
        resources.meter.count(150, 200 * cone.nnz)

    def _slack_at(self, target: float) -> Floats:
        slack = self._slack.copy()
        if self._rows.priced:
            slack[-1] += (target - self.target) / self._cost_unit
        return slack

    def _weights(self, fraction: float, slack: Floats) -> Floats:
        weights = np.zeros(len(self._cone.cost))
        weights[: self._count] = slack.clip(0) + fraction * self._range
        return weights

    def _restrict(self, program: Maximiser, weights: Floats, box: Floats) -> None:
        """Allow a weight of at most 1, and prices from a box of coordinates."""
        v = len(self._curved)
        held = np.zeros((2, v, len(weights)))
        if v:
            held[:, :, -v:] = np.eye(v)
            held[:, :, self._count - 1] = -box[:, self._curved]
        low = np.repeat([-np.inf, 0, -np.inf], [1, v, v])
        high = np.repeat([1, np.inf, 0], [1, v, v])
        program.solver.keep_rows(len(self._cone.row_lower))
        program.solver.add_rows(np.vstack([weights, *held]), low, high)

    @cached_property
    def _tangents(self) -> Maximiser:
        return Maximiser(self._resources, self._cone)

    def tangent(self, u: Floats, target: float) -> Floats:
        """Return the shortfall of a good certificate at u, as a function of (u, 1). It only steers
        a search. The target may be another than at first, if both are finite."""
        slack = self._slack_at(target)
        anchor = self._rows.anchor
        if self._tangents_at != target or len(self._curved):
            self._restrict(self._tangents, self._weights(_TANGENT, slack), np.array([u, u]))
        self._tangents_at = target
        line = np.zeros(len(u) + 1)
        goal = np.concatenate([-slack.clip(None, 0), (u - anchor)[self._moved], 0.0 * self._curved])
        _, x = self._tangents.maximise(goal, from_feasible=True)
        if x is not None:
            line[self._moved] = x[self._count :][: len(self._moved)]
            line[-1] = -line[:-1] @ anchor - slack @ x[: self._count]
        return line

    @cached_property
    def _bounded(self) -> tuple[float, Floats]:
        """The part of each range that is in the weights, and the columns' bounds."""
        if self._slack.min(initial=0) >= 0 and (box := self._bounds(0.0, _STEEP)) is not None:
            return 0.0, box
        if (box := self._bounds(_THIN, np.finfo(float).max)) is None:
            raise badly_scaled()
        return _THIN, box

    def block(self, target: float) -> Block:
        """Return the certificates of weight 1, with bounds on all factors.

        A higher target than at first only adds weight, so the bounds still hold.
        """
        assert target >= self.target
        fraction, box = self._bounded
        slack = self._slack_at(target)
        cone, count = self._cone, self._count
        g, v = len(self._moved), len(self._curved)
        weights = sparse.csr_array(self._weights(fraction, slack)[None])
        rows = sparse.vstack([cone.matrix, weights], format="csr")
        rows.resize((rows.shape[0], rows.shape[1] + g))
        # No product exceeds what the rows that its coordinate tightens can give.
        mixed = np.flatnonzero((self._terms < 0).sum(axis=1) > 0)
        rising = self._terms.maximum(0) * self._box[1, self._moved, None]
        caps = sparse.hstack([rising, sparse.csr_array((g, g + v)), -sparse.eye_array(g)], "csr")
        rows = sparse.vstack([rows, caps[mixed]], format="csr")
        box = np.hstack([box, np.repeat([[-np.inf], [np.inf]], g, axis=1)])
        more = np.tile([[0.0], [np.inf]], len(mixed))
        sides = np.hstack([[cone.row_lower, cone.row_upper], [[1.0], [1.0]], more])
        parts = [-slack, -self._rows.anchor[self._moved], np.zeros(v), np.ones(g)]
        shortfall = np.concatenate(parts)
        products = [
            np.append(len(cone.cost) + np.arange(g), count + g + np.arange(v)),
            np.append(count + np.arange(g), np.full(v, count - 1)),
            np.append(self._moved, self._curved),
        ]
        program = Program(0 * shortfall, rows, *sides, *box)
        return Block(program, shortfall, np.array(products, dtype=int), np.arange(g + v) >= g)

    def _bounds(self, fraction: float, steepest: float) -> Floats | None:
        """Bound the columns; None if a factor is too steep."""
        weights = self._weights(fraction, self._slack)
        upper = np.where(weights > _LIGHT, 1 / np.maximum(weights, _LIGHT), np.inf)
        box = np.array([self._cone.lower, upper])
        program = Maximiser(self._resources, self._cone._replace(upper=upper))
        self._restrict(program, weights, self._box)

        def highest(goal: Floats) -> float:
            bound = program.maximise(goal, from_feasible=True)[0]
            return max(bound, 0.0) * (1 + NOISE) if bound > -np.inf else np.inf  # Zero is feasible.

        for i, row in enumerate(self._paired):
            net = np.pad(self._nets[[i]].toarray()[0], (0, len(weights) - self._count))
            box[1, row] = min(box[1, row], highest(net))
        program.solver.set_bounds(*box)
        factors = self._count + np.arange(len(self._moved))
        widths = self._box[1, self._moved]
        if len(self._curved):
            factors = np.append(factors, self._count - 1)
            widths = np.append(widths, 1.0)
        # A gradient whose terms have one sign needs no LP for the other.
        signs = np.ones((2, len(factors)), dtype=bool)
        signs[:, : len(self._moved)] = [
            (sign * self._terms).maximum(0).sum(axis=1) > 0 for sign in (-1, 1)
        ]
        for j, width, (falls, rises) in zip(factors, widths, signs.T, strict=True):
            goal = np.eye(1, len(weights), int(j))[0]
            box[0, j] = -highest(-goal) if falls else 0.0
            box[1, j] = highest(goal) if rises else 0.0
            if not np.abs(box[:, j]).max() * width <= steepest:
                return None
        return box
