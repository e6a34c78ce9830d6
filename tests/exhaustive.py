"""Random tiny problems, and their answers by exhaustive search on the raw arrays."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog

import kadapt

INF = np.inf


@dataclass
class Tiny:
    """Line i is `numbers[0, i] + Σ ξ_j numbers[1 + j, i]` times (z, 1); the last is the cost."""

    numbers: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    first: int
    maximize: bool
    points: np.ndarray
    shape: object = None

    @property
    def sign(self):
        return -1 if self.maximize else 1

    @cached_property
    def problem(self):
        base, slopes = self.numbers[0], self.numbers[1:]
        model = kadapt.Model(
            base[-1, :-1],
            base[:-1, :-1],
            self.low - base[:-1, -1],
            self.high - base[:-1, -1],
            lower=self.lower,
            upper=self.upper,
            integer=self.integer,
            maximize=self.maximize,
            offset=base[-1, -1],
        )
        return kadapt.Problem(
            model,
            self.shape or kadapt.Scenarios(self.points),
            cost=slopes[:, -1, :-1].T,
            matrix=list(slopes[:, :-1, :-1]),
            rhs=-slopes[:, :-1, -1].T,
            offset=slopes[:, -1, -1],
            first_stage=np.arange(len(self.lower)) < self.first,
        )

    @cached_property
    def lines(self):
        return self.numbers[0] + np.tensordot(self.points, self.numbers[1:], 1)

    def losses(self, z):
        values = self.lines @ np.append(z, 1)
        rows, room = values[:, :-1], 1e-10 if self.shape else 1e-6
        ok = ((rows >= self.low - room) & (rows <= self.high + room)).all(axis=1)
        return np.where(ok, self.sign * values[:, -1], INF)

    def grid(self):
        ranges = zip(self.lower, self.upper, self.integer, strict=True)
        return list(product(*(np.arange(a, b + 1) if whole else [None] for a, b, whole in ranges)))

    @cached_property
    def tables(self):
        """For each first stage, the losses of its policies."""
        tables = {}
        for z in self.grid():
            tables.setdefault(z[: self.first], []).append(self.losses(z))
        return [np.unique(table, axis=0) for table in tables.values()]

    def fewest(self, targets):
        """The fewest policies that meet the targets, over all first stages."""
        sizes = [smallest_cover((t <= targets) & (t < INF)) for t in self.tables]
        return min(sizes)

    @cached_property
    def two_stage(self):
        return min(table.min(axis=0).max() for table in self.tables)

    @cached_property
    def own(self):
        return np.min([table.min(axis=0) for table in self.tables], axis=0)

    def opt(self, k):
        if self.shape:
            plans = (p for t in self.tables for p in combinations(t, min(k, len(t))))
            return min(np.min(plan, axis=0).max() for plan in plans)
        levels = np.unique(np.concatenate([table.ravel() for table in self.tables]))
        return next((v for v in levels[levels >= self.two_stage] if self.fewest(v) <= k), INF)

    def plan_losses(self, result):
        names = self.problem.model.variables
        plan = [[(result.first_stage | y).get(v, 0) for v in names] for y in result.policies]
        assert (self.lower - 1e-9 <= plan).all() and (plan <= self.upper + 1e-9).all()
        assert (np.array(plan)[:, self.integer] % 1 == 0).all()
        return np.min([self.losses(z) for z in plan], axis=0)

    def mixed_opt(self, k):
        """opt(k) with continuous variables: every split of the scenarios, every integer part."""
        best, n, t = INF, len(self.lower), len(self.points)
        splits = [
            s
            for s in product(range(k), repeat=t)
            if all(s[i] <= max(s[:i], default=-1) + 1 for i in range(t))
        ]
        for split in splits:
            copies = max(split) + 1
            for plan in product(self.grid(), repeat=copies):
                if len({z[: self.first] for z in plan}) == 1:
                    best = min(best, self._split_value(split, plan, n))
        return best

    def _split_value(self, split, plan, n):
        rows, sides = [], []
        for lines, copy in zip(self.lines, split, strict=True):
            wide = np.zeros((len(lines), len(plan) * n + 1))
            wide[:, copy * n + self.first : (copy + 1) * n] = lines[:, self.first : n]
            wide[:, : self.first] = lines[:, : self.first]
            wide[-1] *= self.sign
            wide[-1, -1] = -1
            rows += [wide, -wide[:-1]]
            constant = lines[:-1, -1]
            sides += [self.high - constant, [-self.sign * lines[-1, -1]], constant - self.low]
        rows, sides = np.vstack(rows), np.concatenate(sides)
        bounds = [
            (self.lower[j], self.upper[j]) if v is None else (v, v)
            for z in plan
            for j, v in enumerate(z)
        ]
        cost, finite = np.eye(rows.shape[1])[-1], np.isfinite(sides)
        found = linprog(cost, rows[finite], sides[finite], bounds=[*bounds, (None, None)])
        return found.fun if found.status == 0 else INF


def smallest_cover(table):
    """Breadth-first search over the unions of the rows."""
    table = np.unique(table, axis=1)
    sets = {sum(1 << int(i) for i in np.flatnonzero(row)) for row in table}
    reached, full = {0}, (1 << table.shape[1]) - 1
    if not table.any(axis=0).all():
        return INF
    for size in range(1, table.shape[1] + 1):
        reached = {a | b for a in reached for b in sets if b & ~a & (a + 1)}
        if full in reached:
            return size


def draw(seed, first=0, continuous=0, convex=False):
    """General integers, negative bounds, equalities, ranges, both senses, constants, and
    uncertainty anywhere. The first `first` variables are the first stage."""
    rng = np.random.default_rng(seed)
    small = convex or continuous
    n = first + int(rng.integers(2, 4 if small else 6)) - bool(continuous and first)
    m, p = int(rng.integers(1, 4)), 2 if convex else int(rng.integers(2, 6))
    lower = rng.choice([0, 0, 0, -1, 1], n).astype(float)
    upper = lower + rng.choice([1] if small else [1, 1, 1, 2, 3], n)
    integer = np.ones(n, dtype=bool)
    integer[rng.permutation(n)[:continuous]] = False
    numbers = rng.integers(-4, 5, (p + 1, m + 1, n + 1)) * (rng.random((p + 1, m + 1, n + 1)) < 0.7)
    numbers = numbers * (1.0 if convex else rng.choice([1, 1, 0.5, 0.1]))
    style = rng.integers(4)
    numbers[1:, :-1][:, rng.random(m) < (1 if style == 0 else 0.3)] = 0
    numbers[1:, :-1, :-1] *= style != 1
    numbers[1:, -1] *= style != 2
    t = int(rng.integers(2, 4) if continuous else rng.integers(3, 11))
    points = rng.integers(-1, 2, (t, p)).astype(float)
    # Sides near what some decision achieves in each scenario make most draws feasible.
    anchors = rng.integers(lower, upper + 1, (t, n)).astype(float)
    anchors[:, :first] = anchors[0, :first]
    lines = numbers[0] + np.tensordot(points, numbers[1:], 1)
    seen = np.einsum("tij,tj->ti", lines, np.column_stack([anchors, np.ones(t)]))[:, :-1]
    kind = rng.integers(7, size=m)
    low = np.where(kind < 2, -INF, seen.min(axis=0) + (rng.random(m) < 0.2))
    high = np.where((kind >= 2) & (kind < 4), INF, np.maximum(seen.max(axis=0), low))
    equal = (kind == 6) & (~numbers[1:, :-1].any(axis=(0, 2)) | (rng.random(m) < 0.2))
    low[equal] = high[equal] = seen[0, equal]
    tiny = Tiny(numbers, low, high, lower, upper, integer, first, rng.random() < 0.4, points)
    if convex:
        _make_convex(tiny, rng)
    return tiny


def _make_convex(tiny, rng):
    """Replace the scenarios by a polygon, and sample it just inside each corner of each cell on
    which feasibility and the order of the costs are constant."""
    corners = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    edges = np.array([[1.0, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]])
    tiny.shape = kadapt.Box([-1, -1], 1)
    if (kind := rng.integers(3)) > 0:
        edges = np.vstack([edges, [-1, -1, 0]])
        tiny.shape = kadapt.Polyhedron([[1, 1]], row_upper=0, lower=-1, upper=1)
    if kind == 2:
        tiny.shape = kadapt.ConvexHull(corners[[0, 1, 3]])
    functions = np.array([(tiny.numbers @ np.append(z, 1))[[1, 2, 0]].T for z in tiny.grid()])
    walls = [
        f[i] - [0, 0, side[i]]
        for f in functions
        for side in (tiny.low, tiny.high)
        for i in np.flatnonzero(np.isfinite(side))
    ]
    ties = [a[-1] - b[-1] for a, b in combinations(functions, 2)]
    lines = np.array([line for line in (*edges, *walls, *ties) if line[:2].any()])
    lines = np.unique(np.round(lines / np.hypot(*lines[:, :2].T)[:, None], 13), axis=0)
    meets = np.cross(lines[:, None], lines[None]).reshape(-1, 3)
    meets = meets[np.abs(meets[:, 2]) > 1e-9]
    meets = np.unique(np.round(meets / meets[:, 2:], 11), axis=0)
    points = []
    for vertex in meets[(meets @ edges.T > -1e-9).all(axis=1)]:
        through = lines[np.abs(lines @ vertex) < 1e-9]
        angles = np.arctan2(through[:, 0], -through[:, 1]) % np.pi
        angles = np.unique(np.round(np.append(angles, angles + np.pi), 9))
        middle = angles + np.diff(angles, append=angles[0] + 2 * np.pi) / 2
        points += list(vertex[:2] + 1e-7 * np.column_stack([np.cos(middle), np.sin(middle)]))
    points = np.array(points)
    tiny.points = points[(points @ edges[:, :2].T + edges[:, 2] >= 0).all(axis=1)]
