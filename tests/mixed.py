"""Random models with adaptive variables, and their answers by enumeration and one LP per pair."""

from dataclasses import dataclass
from functools import cached_property

import highspy
import numpy as np
from medium import Listed
from scipy import sparse

import kadapt

INF = np.inf
_STATUS = highspy.HighsModelStatus


@dataclass
class Mixed(Listed):
    """The variables past those with `values` are adaptive. Costs are in cents, as in `Listed`."""

    lower: np.ndarray = None
    integer: np.ndarray = None

    @cached_property
    def problem(self):
        n = len(self.units)
        cost, rows = self.cost / 100 * self.units, self.rows * self.units
        rows, scale = rows * self.row_units[:, None], self.row_units
        low, high = self.low * scale, self.high * scale
        cells = {f"obj:z{j}": column for j, column in enumerate(cost.T)}
        for i in range(rows.shape[1]):
            cells |= {f"r{i}:z{j}": column for j, column in enumerate(rows[:, i].T)}
            cells[f"r{i}:rhs"] = (low if np.isfinite(low[0, i]) else high)[:, i]
        varying = {name: c for name, c in cells.items() if np.ptp(c)} or {"obj:z0": cost[:, 0]}
        bounds = {"lower": self.lower / self.units, "upper": self.upper / self.units}
        model = kadapt.Model(cost[0], rows[0], low[0], high[0], **bounds, integer=self.integer)
        return kadapt.Problem.from_table(
            model,
            np.array(list(varying.values())).T,
            columns=list(varying),
            first_stage=np.arange(n) < self.first,
            adaptive=np.arange(n) >= len(self.values),
        )

    def losses(self, z, room=0.0):
        """An unbounded adaptive part has the loss minus infinity."""
        held, n = len(self.values), len(self.units)
        losses, columns = np.empty((len(z), len(self.cost))), np.arange(held, dtype=np.int32)
        highs = highspy.Highs()
        highs.silent()
        for option in {"presolve": "off", "mip_rel_gap": 0}.items():
            highs.setOptionValue(*option)
        for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):
            highs.setOptionValue(f"mip_heuristic_run_{name}", False)
        whole = (self.integer & (np.arange(n) >= held)).astype(np.int32)
        for s, cost in enumerate(self.cost / 100):
            rows = sparse.csr_array(1.0 * self.rows[s])
            sizes, sides = (n, rows.shape[0], rows.nnz, 2, 1, 0.0), (self.low[s], self.high[s])
            pattern = (rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data)
            highs.passModel(*sizes, cost, self.lower, self.upper, *sides, *pattern, whole)
            for i, values in enumerate(z):
                highs.changeColsBounds(held, columns, values[:held], values[:held])
                losses[i, s] = self._solve(highs, cost)
        return losses

    @staticmethod
    def _solve(highs, cost):
        highs.run()
        if highs.getModelStatus() == _STATUS.kOptimal:
            return highs.getObjectiveValue()
        if highs.getModelStatus() == _STATUS.kInfeasible:
            return INF
        columns = np.arange(len(cost), dtype=np.int32)
        highs.changeColsCost(len(cost), columns, 0 * cost)
        highs.run()
        feasible = highs.getModelStatus() == _STATUS.kOptimal
        highs.changeColsCost(len(cost), columns, cost)
        return -INF if feasible else INF

    @cached_property
    def tables(self):
        z = np.stack(np.meshgrid(*self.values, indexing="ij"), axis=-1).astype(float)
        losses = self.losses(z.reshape(-1, z.shape[-1]))
        return list(losses.reshape(int(np.prod(z.shape[: self.first])), -1, len(self.cost)))

    @property
    def unbounded(self):
        return bool((self.best == -INF).any())

    def room(self, value):
        return np.maximum(3e-6, 2e-9 * np.abs(value))

    def plan_losses(self, result):
        names = [f"z{j}" for j in range(len(self.values))]
        full = [result.first_stage | policy for policy in result.policies]
        assert all(z.keys() <= set(names) for z in full)
        return self.losses(np.array([[z.get(name, 0.0) for name in names] for z in full])).min(
            axis=0
        )


def _finished(rng, cost, rows, low, high, values, lower, upper, integer, harsh):
    """Choose a first stage, and with `harsh` numbers other units for rows and flows."""
    t, m, n = rows.shape
    units, row_units = np.ones(n), np.ones(m)
    if harsh:
        units = np.where(integer, 1, 10.0 ** rng.integers(-4, 4, n))
        row_units = 10.0 ** rng.integers(0, 4, m)
    first = int(rng.choice([0, 0, 1, 2, len(values)]))
    sides = (np.broadcast_to(1.0 * side, (t, m)) for side in (low, high))
    fields = (values, first, 1.0 * upper, units, row_units)
    return Mixed(cost, rows, *sides, *fields, lower=1.0 * lower, integer=integer)


def general(seed, harsh=False):
    """Any signs, equalities, adaptive integers, and uncertainty anywhere."""
    rng = np.random.default_rng(seed)
    held, free, m, t = (int(rng.integers(*ends)) for ends in ((2, 5), (1, 6), (1, 5), (2, 9)))
    n, values = held + free, [range(2 + (j == 0 and seed % 3 == 0)) for j in range(held)]
    rows = np.tile(rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.7), (t, 1, 1))
    cost = np.tile(100 * rng.integers(-3, 10, n), (t, 1))
    if rng.random() < 0.4:
        cost += rng.integers(-300, 300, (t, n)) * (rng.random(n) < 0.6)
    if rng.random() < 0.4:
        moved = (rng.random((m, n)) < 0.25) & (np.arange(n) < rng.choice([held, n]))
        rows = rows + rng.integers(-1, 2, (t, m, n)) * moved
    integer = (np.arange(n) < held) | (rng.random(n) < 0.5 * (seed % 5 == 0))
    upper = np.append([v[-1] for v in values], rng.choice([2, 3, 6, INF], free))
    lower = np.append(np.zeros(held), rng.choice([0, 0, 0, 0, 0, 1, -2, -INF], free))
    lower, upper = np.where(integer, np.clip([lower, upper], -2, 4), [lower, upper])
    inside = np.clip(rng.integers(0, 3, (t, n)), lower, upper)
    inside[:, :2] = inside[0, :2]
    activity = np.einsum("smn,sn->sm", rows, inside) + rng.integers(-1, 2, (t, m)) * (seed % 4 == 0)
    side, sense = np.where(rng.random(m) < 0.75, activity, activity[0]), rng.integers(-1, 2, m)
    low, high = np.where(sense < 0, -INF, side), np.where(sense > 0, INF, side)
    return _finished(rng, cost, rows, low, high, values, lower, upper, integer, harsh)


def dispatch(seed, harsh=False):
    """Units with least and most outputs, over independent periods, with or without imports."""
    rng = np.random.default_rng(seed)
    periods, t = int(rng.integers(1, 3)), int(rng.integers(5, 25))
    units = int(rng.integers(3, 7)) // periods + (periods > 1)
    size, held = np.tile(rng.integers(20, 90, units), periods), units * periods
    total, nothing = np.kron(np.eye(periods), np.ones(units)), np.zeros((held, periods))
    rows = np.block(
        [
            [-np.diag(size), np.eye(held), nothing],
            [np.diag(size * rng.integers(0, 6, held) // 10), -np.eye(held), nothing],
            [0 * total, total, np.eye(periods)],
        ]
    )
    load = rng.integers(10, size.sum() // periods, (t, periods))
    high = np.hstack([np.zeros((t, 2 * held)), load])
    low = np.where(np.arange(len(rows)) < 2 * held, -INF, high)
    prices = [rng.integers(50, 900, held), rng.integers(10, 60, held), np.full(periods, 150)]
    upper = np.repeat([1, INF, rng.choice([0, 15, INF])], [held, held, periods])
    cost, integer = np.tile(100 * np.concatenate(prices), (t, 1)), np.arange(len(upper)) < held
    parts = (low, high, [range(2)] * held, np.zeros(len(upper)), upper, integer, harsh)
    return _finished(rng, cost, np.tile(rows, (t, 1, 1)), *parts)


def network(seed, harsh=False):
    """Fixed charges with loose big-Ms, on arcs that may have negative costs or least flows."""
    rng = np.random.default_rng(seed)
    nodes, arcs, t = 4, int(rng.integers(5, 8)), int(rng.integers(3, 9))
    ends = [(0, 1), (1, 2), (2, 3), *(rng.choice(nodes, 2, replace=False) for _ in range(arcs - 3))]
    inflow = np.array([np.eye(nodes)[head] - np.eye(nodes)[tail] for tail, head in ends]).T
    inflow[1:, 3:] *= 1 + (rng.random((nodes - 1, arcs - 3)) < 0.1 * (seed % 4 == 1))
    big = rng.choice([12, 40, 100], arcs)
    rows = np.block([[-np.diag(big), np.eye(arcs)], [0 * inflow[1:], inflow[1:]]])
    demand = rng.integers(-1 * (seed % 3 == 0), 6, (t, nodes - 1))
    low = np.hstack([np.full((t, arcs), -INF), demand])
    high = np.hstack([np.zeros((t, arcs)), np.where(rng.random(nodes - 1) < 0.3, INF, demand)])
    prices = np.append(rng.integers(3, 30, arcs), rng.integers(-3 * (seed % 4 == 0), 8, arcs))
    cost = np.tile(100 * prices, (t, 1))
    cost[:, arcs:] += rng.integers(-200, 200, (t, arcs)) * (seed % 5 == 0)
    lower = np.append(np.zeros(arcs), 7 * (rng.random(arcs) < 0.2 * (seed % 4 == 2)))
    upper, integer = np.repeat([1, INF], arcs), np.arange(2 * arcs) < arcs
    parts = (low, high, [range(2)] * arcs, lower, upper, integer, harsh)
    return _finished(rng, cost, np.tile(rows, (t, 1, 1)), *parts)


def draw(seed, harsh=False):
    return (general, dispatch, general, network)[seed % 4](seed // 4 + 1000 * (seed % 4), harsh)
