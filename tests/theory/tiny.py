"""Seeded tiny models, and their true opt(k) by exhaustive search that shares no code with kadapt.

A convex set here is a polygon or a segment, possibly placed in three dimensions. Cutting it along
every row's boundary and every tie between costs leaves pieces on which nothing changes, so the
worst case of any plan is approached at a corner of some piece.
"""

from functools import cached_property
from itertools import combinations, product

import numpy as np

from kadapt import Box, Budget, ConvexHull, Ellipsoid, Model, Polyhedron, Problem, Scenarios

EPS = 1e-9
SQUARE = np.array([[-1, -1], [2, -1], [2, 1], [-1, 1.0]])
TRIANGLE = np.array([[0, 0], [3, 0], [0, 3.0]])
AXES = np.array([[1.7, 0.3], [0, 1.1]])
CONVEX = ("box", "triangle", "hull", "segment", "simplex", "flat hull", "ellipse")
FINITE = ("scenarios", "grid", "lattice")


def ellipse(corners):
    angles = np.arange(corners) * 2 * np.pi / corners
    return np.c_[np.cos(angles), np.sin(angles)] @ AXES.T + [0.2, 0]


def draw_set(kind, rng):
    """Return a set, and its corners in order or its points."""
    if kind == "box":
        return Box([-1, -1], [2, 1]), SQUARE
    if kind == "triangle":
        return Polyhedron([[1, 1]], row_upper=3, lower=0), TRIANGLE
    if kind == "hull":
        corners = np.array([[-2, 0], [0, -1], [2, 0], [1, 2.0]])
        return ConvexHull([*corners, [0, 0]]), corners
    if kind == "segment":
        flat = Polyhedron([[1, -1], [-2, 2]], row_upper=0, lower=-1, upper=2)
        return flat, np.array([[-1, -1], [2, 2.0]])
    if kind == "simplex":
        return Polyhedron([[1, 1, 1]], 2, 2, lower=0), 2 * np.eye(3)
    if kind == "flat hull":
        corners = SQUARE @ [[1, 0, 1], [0, 1, -1]]
        return ConvexHull(corners), corners
    if kind == "ellipse":
        # A bound for a feasible problem on the ellipse holds on an inscribed polygon too.
        return Ellipsoid([0.2, 0], AXES), ellipse(24)
    if kind == "lattice":
        points = np.array([z for z in product((0, 1.0), repeat=3) if sum(z) <= 2])
        return Budget(3, 2, integer=True), points
    points = rng.integers(-2, 3, (5, 2)) if kind == "scenarios" else SQUARE
    return Scenarios(points), points.astype(float)


def split(polygon, function):
    heights = polygon @ function
    if heights.min() > -EPS or heights.max() < EPS:
        return [polygon]
    halves = [], []
    for i, height in enumerate(heights):
        before = heights[i - 1]
        if min(before, height) < -EPS and max(before, height) > EPS:
            for half in halves:
                half.append((height * polygon[i - 1] - before * polygon[i]) / (height - before))
        for half, sign in zip(halves, (1, -1), strict=True):
            if sign * height >= -EPS:
                half.append(polygon[i])
    return [np.array(half) for half in halves]


def pieces(polygon, functions):
    parts = [polygon]
    for function in functions:
        parts = [half for part in parts for half in split(part, function)]
    return parts


class Tiny:
    """Rows are `low <= (z, 1) @ rows[i] @ (ξ, 1) <= high`; the cost is `(z, 1) @ cost @ (ξ, 1)`.

    `structure` is objective, fixed, random, separate (a parameter per row) or flat (certain costs).
    """

    def __init__(self, structure, kind, seed):
        rng = np.random.default_rng([seed, sum(map(ord, structure + kind))])
        self.set, self.corners = draw_set(kind, rng)
        self.convex, p = kind in CONVEX, self.corners.shape[1]
        self.nx = nx = int(kind != "ellipse" and rng.random() < 0.4)
        ranges = [[(0, 1)] * 3, [(-1, 1), (0, 1)], [(-2, 3)], [(0, 2), (1, 1), (0, 1)]]
        self.ranges = [(0, 1)] * nx + ranges[rng.integers(4)]
        n = len(self.ranges)

        def numbers(*shape):
            whole = rng.integers(-2, 3, shape) * (rng.random(shape) < 0.85)
            return whole * (1.0, 1.0, 0.5, 0.3, np.sqrt(2))[rng.integers(5)]

        self.cost, self.rows = numbers(n + 1, p + 1), numbers(3, n + 1, p + 1)
        self.rows[:, :, -1] = numbers(3, n + 1) + numbers(3, n + 1) * (rng.random() < 0.3)
        self.rows[2, :, :-1] = 0
        if structure == "objective":
            self.rows[0, nx:n], self.rows[1, :, :-1] = 0, 0
        if structure in ("fixed", "separate") or (structure == "flat" and seed % 2):
            self.rows[:, nx:n, :-1] = 0
        if structure == "separate":
            self.rows[0, :, 1:-1] = self.rows[1, :, 0] = 0
        if structure in ("flat", "separate"):
            self.cost[slice(nx, n) if seed % 4 == 0 else slice(None), :-1] = 0
        self.low, self.high = self._sides(rng, structure)
        self.sign = (1, -1)[rng.integers(2)]

    def _sides(self, rng, structure):
        """Sides that some decision meets everywhere, or that different ones meet in turn."""
        at = np.einsum("zj,ijp,cp->izc", self.decisions, self.rows, self.lifted)
        safe = np.argmax(self.decisions @ self.cost @ self.lifted.mean(axis=0))
        low, high = np.floor(at[:, safe].min(axis=1)), np.ceil(at[:, safe].max(axis=1))
        for i in range(3):
            style = rng.integers(2 if structure == "separate" else 5)
            if style == 0:
                high[i] = np.inf
            elif style == 1:
                low[i] = -np.inf
            elif style == 2 and i == 0 and structure != "objective":
                low[i] = np.round(at[i].mean()) - rng.integers(3) / 2
                high[i] = low[i] + rng.integers(7) / 2
            elif i == 2:
                low[i], high[i] = low[i] - 3, high[i] + 3
        return low, high

    @cached_property
    def lifted(self):
        return np.c_[self.corners, np.ones(len(self.corners))]

    @cached_property
    def decisions(self):
        return np.array([(*z, 1.0) for z in product(*(range(a, b + 1) for a, b in self.ranges))])

    @cached_property
    def problem(self):
        rows, cost, (lower, upper) = self.rows, self.sign * self.cost, np.transpose(self.ranges)
        model = Model(
            cost[:-1, -1],
            rows[:, :-1, -1],
            self.low - rows[:, -1, -1],
            self.high - rows[:, -1, -1],
            lower=lower,
            upper=upper,
            integer=True,
            maximize=self.sign < 0,
            offset=cost[-1, -1],
        )
        return Problem(
            model,
            self.set,
            cost=cost[:-1, :-1],
            offset=cost[-1, :-1],
            matrix=list(rows[:, :-1, :-1].transpose(2, 0, 1)),
            rhs=-rows[:, -1, :-1],
            first_stage=["z0"] * self.nx,
        )

    def stage(self, x):
        """The decisions at one first stage that meet the certain rows."""
        mine = self.decisions[self.decisions[:, 0] == x] if self.nx else self.decisions
        certain = ~self.rows[:, :, :-1].any(axis=(1, 2))
        return mine[self.holds(mine, self.lifted[0])[:, certain].all(axis=1)]

    def holds(self, decisions, point):
        at = decisions @ (self.rows @ point).T
        return (at >= self.low - EPS) & (at <= self.high + EPS)

    def cells(self, decisions):
        unit = np.eye(self.lifted.shape[1])[-1]
        sides = [(i, s) for i in range(3) for s in (self.low[i], self.high[i]) if np.isfinite(s)]
        return pieces(
            self.lifted, [z @ self.rows[i] - s * unit for z in decisions for i, s in sides]
        )

    def table(self, decisions):
        """Each decision's cost at each point, or limit of points, that can be a worst case."""
        costs, columns = decisions @ self.cost, []
        for cell in self.cells(decisions) if self.convex else self.lifted[:, None]:
            feasible = self.holds(decisions, cell.mean(axis=0)).all(axis=1)
            ties = [a - b for a, b in combinations(costs[feasible], 2)]
            corners = np.vstack(pieces(cell, ties))
            columns.append(np.where(feasible[:, None], costs @ corners.T, np.inf))
        return np.hstack(columns)

    def worst(self, plan):
        named = [plan.first_stage | policy for policy in plan.policies]
        names = self.problem.model.variables
        decisions = np.array([[*(z.get(name, 0) for name in names), 1.0] for z in named])
        return self.table(decisions).min(axis=0).max()

    @cached_property
    def opt(self):
        """opt(1), opt(2), … of the minimisation, up to the first that is v*."""
        if isinstance(self.set, Ellipsoid):
            rim = np.c_[ellipse(720), np.ones(720)]
            if not self.holds(self.decisions, rim.T).all(axis=2).any(axis=1).all():
                return [np.inf]
        tables = [self.table(mine) for x in range(self.nx + 1) if len(mine := self.stage(x))]
        best = min((table.min(axis=0).max() for table in tables), default=np.inf)
        values = []
        while not values or values[-1] > best + 1e-7:
            plans = (
                table[list(chosen)]
                for table in tables
                for chosen in combinations(range(len(table)), min(len(values) + 1, len(table)))
            )
            values.append(min((plan.min(axis=0).max() for plan in plans), default=np.inf))
        return values
