"""Random models past the tiny sizes and with harsh numbers, and their answers by enumeration.

All data are drawn as whole numbers, so the oracle's sums are exact. kadapt sees them in other
units, with big-Ms and declared bounds that change no answer.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import LinearConstraint, milp

import kadapt

INF = np.inf


@dataclass
class Listed:
    """Minimise `cost[s] @ z / 100` subject to `low[s] <= rows[s] @ z <= high[s]`, over `values`.

    Attributes:
        values: For each variable, the values that the oracle tries. Some best plan uses no other.
        first: The number of leading variables that are first-stage.
        upper: The declared upper bounds.
        units: kadapt's variable j is the oracle's divided by this, and continuous unless it is 1.
        mirror: Variables that kadapt sees as `upper - z`, so that their far bound binds.
    """

    cost: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    values: list
    first: int
    upper: np.ndarray
    units: np.ndarray
    row_units: np.ndarray
    offset: float = 0.0
    mirror: list = field(default_factory=list)

    @cached_property
    def problem(self):
        cost, rows = self.cost / 100 * self.units, self.rows * self.units
        low, high, constant = self.low, self.high, np.full(len(cost), self.offset / 100)
        for j in self.mirror:
            moved = rows[:, :, j] * self.upper[j]
            low, high, constant = low - moved, high - moved, constant + cost[:, j] * self.upper[j]
            cost[:, j], rows[:, :, j] = -cost[:, j], -rows[:, :, j]
        rows, low, high = (
            rows * self.row_units[:, None],
            low * self.row_units,
            high * self.row_units,
        )
        side = np.where(np.isfinite(low), low, high)
        cells = {f"obj:z{j}": column for j, column in enumerate(cost.T)}
        for i in range(rows.shape[1]):
            cells |= {f"r{i}:z{j}": column for j, column in enumerate(rows[:, i].T)}
            cells[f"r{i}:rhs"] = side[:, i]
        varying = {name: c for name, c in cells.items() if np.ptp(c) or name == "obj:z0"}
        model = kadapt.Model(
            *(cost[0], rows[0], low[0], high[0]),
            upper=self.upper / self.units,
            integer=self.units == 1,
            offset=constant[0],
        )
        return kadapt.Problem.from_table(
            model,
            np.array(list(varying.values())).T,
            columns=list(varying),
            first_stage=np.arange(len(self.units)) < self.first,
        )

    def losses(self, z, room=0.0):
        losses = (z @ self.cost.T + self.offset) / 100
        for i in range(self.rows.shape[1]):
            activity = z @ self.rows[:, i].T
            losses[(activity < self.low[:, i] - room) | (activity > self.high[:, i] + room)] = INF
        return losses

    @cached_property
    def tables(self):
        """For each first stage, the losses of its policies."""
        z = np.stack(np.meshgrid(*self.values, indexing="ij"), axis=-1).astype(float)
        stages = z.reshape(int(np.prod(z.shape[: self.first])), -1, z.shape[-1])
        tables = [self.losses(policies) for policies in stages]
        return [table[np.isfinite(table).any(axis=1)] for table in tables]

    @cached_property
    def best(self):
        return np.array([table.min(axis=0, initial=INF) for table in self.tables])

    @property
    def two_stage(self):
        return self.best.max(axis=1).min()

    def room(self, value):
        """The tolerance that the manual states, rounded up."""
        cents = np.abs(self.cost / 100 * self.units)
        unit = max(1.0, cents[cents > 0].min() / 1000)
        constant = abs(self.problem.model.offset)
        return np.maximum(1e-6 * unit, 2e-9 * np.abs(value)) + 1e-13 * constant

    def suffice(self, k, target):
        """Whether k policies meet the target, which may differ by scenario."""
        target = np.minimum(target, 1e300)
        stages = np.flatnonzero((self.best <= target).all(axis=1))
        return k > 0 and any(covers(self.tables[i] <= target, k) for i in stages)

    def plan_losses(self, result):
        z = np.zeros((result.k, len(self.units)))
        for row, policy in zip(z, result.policies, strict=True):
            for name, value in (result.first_stage | policy).items():
                row[int(name[1:])] = value
        z[:, self.mirror] = self.upper[self.mirror] - z[:, self.mirror]
        return self.losses(z * self.units, room=1e-4).min(axis=0)


def covers(table, k):
    """Whether k rows cover the columns, by a MILP over the rows that no other contains."""
    if k >= table.shape[1] or table.all(axis=1).any():
        return True
    if k == 1:
        return False
    rest = np.unique(np.packbits(table[table.any(axis=1)], axis=1), axis=0)
    rest, kept = rest[np.argsort(-np.bitwise_count(rest).sum(axis=1, dtype=int))], []
    while len(rest):
        kept.append(rest[0])
        rest = rest[(rest & ~rest[0]).any(axis=1)]
    sets = np.unpackbits(kept, axis=1, count=table.shape[1]).T
    ones = np.ones(len(kept))
    limits = [LinearConstraint(sets, 1), LinearConstraint(ones, 0, k)]
    return milp(ones, constraints=limits, integrality=ones, options={"mip_rel_gap": 1}).success


def _costs(rng, t, n, harsh):
    style = rng.choice(["large", "mixed", "penalty", "close"]) if harsh else "plain"
    base = {
        "plain": rng.integers(1000, 10_000, n),
        "large": rng.integers(10**10, 10**11, n),
        "mixed": 10 ** rng.uniform(1, 11, n),
        "penalty": np.where(rng.random(n) < 0.2, 10**11, rng.integers(100, 10_000, n)),
        "close": np.full(n, 10**8),
    }[style]
    spread = 3e-6 if style == "close" else rng.choice([0.2, 0.8])
    return np.round(base * (1 + spread * rng.uniform(-1, 1, (t, n))))


def binary(seed, harsh=False):
    """A packing or covering model of 12 to 18 binaries, or fewer with harsh numbers."""
    rng = np.random.default_rng([1, harsh, seed])
    n = int(rng.integers(7, 13) if harsh else rng.integers(12, 19))
    t = int(rng.integers(5, 30) if harsh else rng.integers(30, min(200, 8_000_000 >> n) + 1))
    sign = rng.choice([1, -1])  # Cover at least cost, or pack for most gain.
    rows, low = [], []
    for _ in range(rng.integers(1, 3)):
        weights = rng.integers(5, 40, n) + rng.integers(-4, 5, (t, n)) * rng.integers(2)
        side = np.round(weights.mean(axis=0).sum() * rng.uniform(0.4, 0.55))
        rows.append(sign * weights)
        low.append(sign * (side + rng.integers(-15, 16, t) * rng.integers(2)))
    for _ in range(rng.integers(0, 3) if harsh else 0):  # A row that one binary switches off.
        weights, big = -rng.integers(0, 9, (rng.choice([1, t]), n)), 10 ** int(rng.integers(5, 10))
        side = weights[0].sum() // 4 + rng.integers(-2, 3, rng.choice([1, t]))
        when = rng.integers(2)
        weights[:, rng.integers(n)] = big if when else -big
        rows.append(np.broadcast_to(weights, (t, n)))
        low.append(np.broadcast_to(side - (0 if when else big), t))
    low = np.array(low, float).T
    case = Listed(
        *(sign * _costs(rng, t, n, harsh), np.stack(rows, axis=1).astype(float), low, low + INF),
        values=[np.arange(2)] * n,
        first=int(rng.choice([0, 0, 2, 4])),
        upper=np.ones(n),
        units=np.ones(n),
        row_units=rng.choice([1, 0.1, 0.01] if harsh else [1], len(rows)),
    )
    return _balanced(case, rng)


def staged(seed):
    """Up to 6 first-stage binaries: each is a cheaper twin of a later one, or switches some on.

    One certain row has coefficients in tenths, so that its slack is not a whole number.
    """
    rng = np.random.default_rng([7, seed])
    first, t = int(rng.choice([0, 3, 5, 6])), int(rng.choice([8, 20, 40, 70]))
    n = first + int(rng.integers(6, 9))
    sign, twins = rng.choice([1, -1]), rng.random() < 0.6
    cost = sign * _costs(rng, t, n, False)
    weights = rng.integers(5, 40, n) + rng.integers(-4, 5, (t, n)) * rng.integers(2)
    certain, rows, low = np.tile(rng.integers(1, 99, n), (t, 1)), [], []
    for j in range(first):
        row, later = np.zeros((t, n)), first + j
        if twins:
            row[:, [j, later]] = -1
            if rng.random() < 0.8:
                weights[:, j], certain[:, j] = weights[:, later], certain[:, later]
                cost[:, j] = cost[:, later] - np.abs(cost[:, later]) // 5
        else:
            row[:, first + rng.choice(n - first, 3, replace=False)] = -rng.integers(1, 5, 3)
            row[:, j] = rng.integers(3, 12, t if rng.integers(2) else 1)
        rows.append(row)
        low.append(np.full(t, -1.0 * twins))
    for row, share in ((weights, rng.uniform(0.25, 0.4)), (certain, 0.3 - 0.1 * sign)):
        rows.append(sign * row)
        low.append(np.full(t, sign * np.round(row.mean(axis=0).sum() * share)))
    low, row_units = np.array(low).T, np.append(np.ones(len(rows) - 1), 0.1)
    arrays = (cost, np.stack(rows, axis=1).astype(float), low, low + INF, [np.arange(2)] * n)
    return Listed(*arrays, first, np.ones(n), np.ones(n), row_units)


def _balanced(case, rng):
    """Sometimes add a constant that brings the optimum to zero, where tolerances are tightest."""
    if rng.random() < 0.3 and np.isfinite(value := case.two_stage):
        fields = {name: getattr(case, name) for name in case.__dataclass_fields__}
        return Listed(**fields | {"offset": -np.round(100 * value)})
    return case


def fixed_charge(seed):
    """Binaries, and a continuous purchase in odd units that a big-M ties to a switch."""
    rng = np.random.default_rng([2, seed])
    n, t = int(rng.integers(4, 8)), int(rng.integers(4, 16))
    cost = _costs(rng, t, n + 2, harsh=True)
    cost[:, -1] = np.ceil(np.median(cost) * rng.uniform(0.1, 0.6, rng.choice([1, t])))
    rows = np.zeros((t, 2, n + 2))
    rows[:, 0, :n], rows[:, 0, -1] = rng.integers(1, 6, (rng.choice([1, t]), n)), 1
    rows[:, 1, -2:] = 10 ** int(rng.integers(4, 10)), -1
    low = np.column_stack([rng.integers(2, 3 * n, t), np.zeros(t)])
    case = Listed(
        *(cost, rows, low, low + INF),
        values=[np.arange(2)] * (n + 1) + [np.arange(3 * n)],
        first=int(rng.choice([0, 2])),
        upper=np.append(np.ones(n + 1), rng.choice([INF, 1e6, 1e9])),
        units=np.append(np.ones(n + 1), rng.choice([1e-6, 1e-3, 0.3, 7, 1e3])),
        row_units=np.ones(2),
    )
    return _balanced(case, rng)


def wide_bounds(seed):
    """Four general integers, one of them first-stage, with declared bounds from 1e6 to 1e12."""
    rng = np.random.default_rng([3, seed])
    t, bound = int(rng.integers(2, 5)), float(np.round(10 ** rng.uniform(6, 12)))
    bound = rng.choice([bound, 10 ** np.round(np.log10(bound)), 2**31 - 1])
    cost, rows = (
        rng.integers(5, 11, 4),
        rng.integers(-9, 14, (3, 4)) * rng.choice([1, 10, 100], (3, 1)),
    )
    planted = rng.integers(0, 4, (t, 4))
    planted[:, 0] = planted[0, 0]
    low = planted @ rows.T - rng.integers(0, 30, (t, 3)) * [0, 1, 1]
    # Two-stage plans cost no more than the planted ones, which limits every variable.
    most = (planted @ cost).max() // cost
    return Listed(
        *(np.tile(100.0 * cost, (t, 1)), np.tile(rows, (t, 1, 1)).astype(float)),
        *(low, low + np.array([0, INF, INF])),
        values=[np.arange(top + 1) for top in most],
        first=1,
        upper=np.full(4, bound),
        units=np.ones(4),
        row_units=np.ones(3),
        mirror=[int(rng.integers(4))] if bound <= 2**31 and rng.random() < 0.3 else [],
    )
