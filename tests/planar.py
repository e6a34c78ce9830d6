"""Random models with adaptive variables on sets of two or three parameters, and what a fine grid
and the vertices say of them. Each LP is solved by trying all its bases, with no solver."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial import ConvexHull

import kadapt

INF = np.inf
GRID = {2: 41, 3: 13}


def corners(a, b):
    """The vertices of a x <= b."""
    bases = [list(c) for c in combinations(range(len(a)), a.shape[1])]
    x = np.array([np.linalg.solve(a[c], b[c]) for c in bases if abs(np.linalg.det(a[c])) > 1e-9])
    return np.unique(x[(x @ a.T <= b + 1e-9).all(axis=1)].round(12), axis=0)


@dataclass
class Planar:
    """Line i, with the cost last, is `(z, 1) @ lines[i] @ (ξ, 1)`. Rows are at most 0, or equal 0.

    The variables are first-stage up to `first`, planned up to `held`, and then adaptive.
    """

    lines: np.ndarray
    equal: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    first: int
    held: int
    shape: object
    vertices: np.ndarray
    units: np.ndarray
    row_units: np.ndarray
    sign: int

    @cached_property
    def problem(self):
        n, scale = len(self.upper), np.append(self.row_units, self.sign)
        lines = self.lines * scale[:, None, None] * np.append(self.units, 1)[:, None]
        rows, cost, sides = lines[:-1, :n], lines[-1], -lines[:-1, n]
        model = kadapt.Model(
            cost[:n, -1],
            rows[..., -1],
            np.where(self.equal, sides[:, -1], -INF),
            sides[:, -1],
            upper=self.upper / self.units,
            integer=self.integer,
            offset=cost[n, -1],
            maximize=self.sign < 0,
        )
        return kadapt.Problem(
            model,
            self.shape,
            cost=cost[:n, :-1],
            offset=cost[n, :-1],
            rhs=sides[:, :-1],
            matrix=list(rows[..., :-1].transpose(2, 0, 1)),
            first_stage=np.arange(n) < self.first,
            adaptive=np.arange(n) >= self.held,
        )

    @cached_property
    def _facets(self):
        return ConvexHull(self.vertices).equations

    def holds(self, points):
        return (points @ self._facets[:, :-1].T + self._facets[:, -1] <= 1e-7).all(axis=1)

    @cached_property
    def grid(self):
        low, high = self.vertices.min(axis=0), self.vertices.max(axis=0)
        if not self.shape.convex:
            points = np.array(list(product(*map(np.arange, np.ceil(low), high + 1e-9))))
            return points[self.holds(points)]
        points = np.array(list(product(*np.linspace(low, high, GRID[len(low)]).T)))
        edges = [np.linspace(*ends, 9) for ends in combinations(self.vertices, 2)]
        return np.vstack([points[self.holds(points)], *edges])

    def losses(self, z, points, room=1e-7):
        """One policy's loss at each point, if rows may miss by `room`."""
        n, xi = len(self.upper) - self.held, np.column_stack([points, np.ones(len(points))]).T
        fixed = np.concatenate([z, np.zeros(n), [1]]) @ self.lines @ xi
        own = self.lines[:-1, self.held : -1, -1]
        bounded = np.isfinite(top := self.upper[self.held :])
        a = np.vstack([own, -own[self.equal], -np.eye(n), np.eye(n)[bounded]])
        ends = np.outer(np.append(np.zeros(n), top[bounded]), xi[-1])
        b = np.vstack([-fixed[:-1], fixed[:-1][self.equal], ends])
        prices, best = self.lines[-1, self.held : -1] @ xi, np.full(len(points), INF)
        for basis in map(list, combinations(range(len(a)), n)):
            if abs(np.linalg.det(a[basis])) > 1e-9:
                y = np.linalg.inv(a[basis]) @ b[basis]
                feasible = (a @ y <= b + room).all(axis=0)
                best = np.where(feasible, np.minimum(best, (prices * y).sum(axis=0)), best)
        return best + fixed[-1]

    def decisions(self, result):
        full = [result.first_stage | policy for policy in result.policies]
        values = [[z.get(f"z{j}", 0.0) for j in range(self.held)] for z in full]
        return np.array(values) * self.units[: self.held]

    def plan(self, decisions):
        named = [{f"z{j}": x for j, x in enumerate(z / self.units[: self.held])} for z in decisions]
        first = {f"z{j}": named[0][f"z{j}"] for j in range(self.first)}
        policies = [{name: x for name, x in z.items() if name not in first} for z in named]
        return kadapt.Plan(first, policies)

    def least(self, decisions, points, room=1e-7):
        return np.min([self.losses(z, points, room) for z in decisions], axis=0)

    @cached_property
    def stages(self):
        """Every decision, by first stage; None if some are continuous."""
        if not self.integer[: self.held].all():
            return None
        every = np.array(list(product((0.0, 1.0), repeat=self.held)))
        return every.reshape(2**self.first, 2 ** (self.held - self.first), self.held)

    @cached_property
    def table(self):
        return np.array([[self.losses(z, self.grid) for z in stage] for stage in self.stages])

    @cached_property
    def single(self):
        """opt(1) from one MILP over the vertices; None unless a vertex is sure to be worst."""
        if self.lines[-1, self.held : -1, :-1].any() or not self.shape.convex:
            return None
        held, count = self.held, len(self.vertices)
        at = (self.lines @ np.column_stack([self.vertices, np.ones(count)]).T).transpose(2, 0, 1)
        own = np.kron(np.eye(count), at[0, :, held:-1])
        worst = -np.tile(np.arange(len(self.lines)) == len(self.equal), count).astype(float)
        rows = np.column_stack([np.vstack(at[:, :, :held]), own, worst])
        high = -at[:, :, -1].ravel()
        low = np.where(np.tile(np.append(self.equal, False), count), high, -INF)
        upper = np.concatenate([self.upper[:held], np.tile(self.upper[held:], count), [INF]])
        found = milp(
            np.eye(len(upper))[-1],
            constraints=LinearConstraint(rows, low, high),
            integrality=np.pad(self.integer[:held], (0, len(upper) - held)),
            bounds=Bounds(np.append(np.zeros(len(upper) - 1), -INF), upper),
            options={"mip_rel_gap": 0, "presolve": False},
        )
        return INF if found.x is None else found.fun


def _shape(rng, p):
    """A set within [0, 4]^p, and its vertices."""
    box, sides = np.vstack([np.eye(p), -np.eye(p)]), np.repeat([4.0, 0.0], p)
    kind = rng.choice(["box", "budget", "polyhedron", "hull", "around", "product", "integer"])
    if kind == "hull":
        points = rng.uniform(0, 4, (int(rng.integers(p + 2, 12)), p)).round(1)
        return kadapt.ConvexHull(points), points
    if kind == "around":
        center, budget = rng.uniform(1, 3, p).round(1), rng.choice([0.7, 1, 1.5, 2])
        shares = corners(np.vstack([box, np.ones(p)]), np.append(sides / 4, budget))
        ends = [center + shares * (end - center) for end in product((0, 4), repeat=p)]
        points = np.vstack(ends)
        vertices = points[ConvexHull(points).vertices]
        return kadapt.BudgetedBox(center, 0, 4, budget), vertices
    if kind == "product":
        points = np.append(rng.uniform(0, 4, (3, p - 1)).round(1), [[0] * (p - 1)], axis=0)
        shape = kadapt.Product(kadapt.ConvexHull(points), kadapt.Box([1], 3))
        return shape, np.array([[*x, last] for x in points for last in (1, 3)])
    rows, limits = np.zeros((0, p)), np.zeros(0)
    if kind == "budget":
        rows, limits = np.ones((1, p)), rng.choice([4, 5.5, 8 - (p == 2)], 1)
    elif kind != "box":
        rows = rng.integers(-2, 4, (2, p)) + 0.0
        limits = 2 * rows.sum(axis=1) + rng.uniform(1, 4, 2).round(1)
    shape = kadapt.Polyhedron(rows, row_upper=limits, lower=0, upper=4, integer=kind == "integer")
    return shape, corners(np.vstack([box, rows]), np.append(sides, limits))


def _general(rng, p):
    """Any signs, equalities, and uncertainty in all places that are allowed."""
    held, free, m = (int(rng.integers(*ends)) for ends in ((1, 5), (1, 4), (2, 5)))
    n, lines = held + free, np.zeros((m + 1, held + free + 1, p + 1))
    lines[:m, :n, -1] = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.8)
    lines[-1, :n, -1] = rng.integers(-3, 10, n)
    rows_move, prices_move = rng.choice([(1, 0), (1, 0), (1, 0), (0, 1), (1, 1)])
    lines[:m, n, :p] = rng.integers(-2, 3, (m, p)) / 2 * (rng.random((m, p)) < 0.6) * rows_move
    if rng.random() < 0.4:
        moved = rng.integers(-1, 2, (m + 1, held, p)) / 2 * (rng.random((m + 1, held, p)) < 0.3)
        lines[:, :held, :p] = moved * np.append(np.full(m, rows_move), 1)[:, None, None]
    lines[-1, n, :p] = rng.integers(-2, 3, p)
    lines[-1, :n, :p] += rng.integers(-3, 4, (n, p)) * prices_move
    lowest = lines[-1, :n, -1] + 4 * lines[-1, :n, :p].clip(None, 0).sum(axis=1)
    upper = np.where((lowest >= 0) & (rng.random(n) < 0.6), INF, rng.choice([3, 6, 9], n))
    upper[:held], equal = 1, rng.random(m) < 0.2
    inside = np.concatenate([rng.integers(0, 2, held), rng.integers(1, 3, free), [1]])
    lines[:m, n, -1] -= (
        inside @ lines[:m] @ np.append(np.full(p, 2), 1) + rng.integers(0, 4, m) * ~equal
    )
    return lines, equal, upper, held


def _dispatch(rng, p):
    """Units with least and most outputs meet a load, so each pattern serves a slab of the set."""
    lines, units = np.zeros((8, 7, p + 1)), np.arange(3)
    size = rng.integers(8, 30, 3)
    lines[units, units, -1], lines[units, 3 + units, -1] = -size, 1
    lines[3 + units, units, -1], lines[3 + units, 3 + units, -1] = (
        size * rng.uniform(0, 0.6, 3) // 1,
        -1,
    )
    lines[0, 0, 0] = rng.choice([0, 0.5])
    lines[6, 3:6, -1], lines[6, 6] = -1, np.append(rng.integers(1, 4, p), rng.integers(3, 10))
    lines[7, :6, -1] = np.append(rng.integers(5, 60, 3), rng.integers(1, 9, 3))
    lines[7, 6, :p] = lines[6, 6, :p] * rng.choice([0, -4, -7])
    lines[7, 3:6, 1] = rng.integers(-1, 2, 3) * (rng.random() < 0.25)
    return lines, np.arange(7) == 6, np.repeat([1, INF], 3), 3


def _supply(rng, p):
    """One of several stocks is picked, and each shortage is bought dearly. The worst point of
    several policies is then interior."""
    held = 4
    lines, short = np.zeros((p + 2, held + p + 1, p + 1)), np.arange(p)
    lines[short, -1, short], lines[short, held + short, -1] = rng.integers(2, 5, p), -1
    lines[:p, :held, -1] = -rng.integers(0, 12, (p, held))
    lines[p, :held, -1], lines[p, -1, -1] = 1, -rng.integers(1, 3)
    lines[-1, :-1, -1] = np.append(rng.integers(0, 6, held), rng.integers(2, 9, p))
    lines[-1, -1, :p] = -rng.integers(0, 10, p)
    return (
        lines,
        np.zeros(p + 1, bool),
        np.append(np.ones(held), rng.choice([8, INF, INF], p)),
        held,
    )


def draw(seed, harsh=False):
    rng = np.random.default_rng(seed)
    p = int(rng.integers(2, 4))
    lines, equal, upper, held = (_general, _dispatch, _supply)[seed % 3](rng, p)
    integer, first = np.arange(len(upper)) < held, int(rng.choice([0, 0, 0, 1, 1, held]))
    if rng.random() < 0.25:
        integer[: first if rng.random() < 0.7 else first + 1] = False
    units, row_units = np.ones(len(upper)), np.ones(len(equal))
    if harsh:
        units = np.where(integer, 1, 10.0 ** rng.integers(-4, 4, len(upper)))
        row_units = 10.0 ** rng.integers(0, 4, len(equal))
    fields = (lines, equal, 1.0 * upper, integer, first, held, *_shape(rng, p), units, row_units)
    return Planar(*fields, sign=int(rng.choice([1, 1, -1])))


def room(value):
    return 2e-4 * max(1.0, abs(value)) if np.isfinite(value) else 0.0


def is_interior(case, result):
    """Whether the plan does better at every vertex than in its worst case."""
    if not result.plan or not case.shape.convex:
        return False
    value = case.sign * result.value
    return bool(case.least(case.decisions(result), case.vertices).max() < value - 10 * room(value))


def _rival(case, k, target):
    """Look for k policies that beat the target at every point. The grid proposes them; `verify`
    proposes a point against them, which counts only once it has been solved here."""
    table = case.table
    for stage, losses in zip(case.stages, table, strict=True):
        served = losses < target
        while (useful := np.flatnonzero(served.any(axis=1))).size and served.any(axis=0).all():
            plans = map(list, combinations(useful, min(k, len(useful))))
            if (chosen := next((c for c in plans if served[c].any(axis=0).all()), None)) is None:
                break
            place = kadapt.verify(case.plan(stage[chosen]), case.problem).worst_case
            point = np.array([[*place.point.values()]])
            new = np.array([case.losses(z, point, 1e-9) < target for z in stage])
            if new[chosen].any() or not case.holds(point)[0]:
                return stage[chosen]
            served = np.hstack([served, new])
    return None


def plan_faults(case, result):
    """The stated value is reached at the stated point, and exceeded nowhere on the grid."""
    decisions, value = case.decisions(result), case.sign * result.value
    if (seen := case.least(decisions, case.grid, 1e-5).max()) > value + room(value):
        yield f"the worst case is at least {seen!r}, not {value!r}"
    if "reached" not in result.details:
        point = np.array([[*result.worst_case.point.values()]])
        there = case.least(decisions, point, 1e-9)[0]
        if there < value - room(value) or not case.holds(point)[0]:
            yield f"the loss at the worst point is {there!r}, not {value!r}"
    if not (check := kadapt.verify(result)):
        yield f"verify objects: {check.faults}"


def faults(case, result, k=None, gap=None):
    """What is wrong with a result of `solve` for at most k policies, or of `min_k`."""
    if result.plan:
        yield from plan_faults(case, result)
    k, bound = k or 2**case.held, INF if result.status == "infeasible" else result.bound
    if bound is None:
        return
    bound *= case.sign if bound < INF else 1
    if case.stages is not None and (plan := _rival(case, k, bound - room(bound))) is not None:
        yield f"the plan {plan.tolist()} beats the bound {bound!r}"
    if case.single is not None and case.single < bound - room(bound):
        yield f"one policy reaches {case.single!r}, below the bound {bound!r}"
    if result.question == "solve":
        if result.status == "optimal" and case.sign * result.value > bound + room(bound):
            yield "optimal with an open gap"
    elif result.two_stage_value is not None and result.k_lower > 1 and case.stages is not None:
        best = case.sign * result.two_stage_value
        target = best + float((gap or "0%")[:-1]) / 100 * abs(best)
        if _rival(case, result.k_lower - 1, target + room(target) / 100) is not None:
            yield f"fewer than k_lower = {result.k_lower} policies suffice"
        if case.sign * result.value > target + room(target):
            yield "the plan misses its target"
