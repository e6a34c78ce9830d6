"""Every objective, with weights, outliers and margins, against exhaustive search.

    python tests/objectives.py FIRST COUNT [worst|mean|regret|relative-regret]

prints each disagreement, and exits with 1 if there was any or if many answers were slow. The
oracle works on a table of each policy's loss in each scenario, and shares no code with kadapt.
"""

import logging
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib.util import find_spec

import exhaustive
import medium
import mixed
import numpy as np
import pytest
import routes

import kadapt
from kadapt.kernels import compiling

INF = np.inf
OBJECTIVES = ("worst", "mean", "regret", "relative-regret")
TIME_LIMIT = 3.0
#: A run fails if a larger share of its answers ends at that limit.
MOST_SLOW = 0.1
#: All splits of this many scenarios are tried. Longer tables must have few policies.
MOST_SPLIT = 11
#: How a model is solved: what is switched off or forced, and with which options.
WAYS = [
    ([], {}),
    ([], {}),
    ([routes.without_kernel, routes.without_cuts], {}),
    ([], {"threads": 2}),
    ([routes.by_milps_alone, routes.without_cuts, routes.without_tree], {}),
    ([routes.as_if_large, routes.with_slow_milps], {}),
    ([routes.without_kernel], {"solver": "scip"} if find_spec("pyscipopt") else {}),
    ([routes.as_if_slow], {}),
]
NO_PROOF = "no proof"


@dataclass
class Case:
    """A problem, and what its policies lose in the table that the search is to see.

    Attributes:
        tables: For each first stage, policies × scenarios losses; infinite where infeasible.
        losses_of: The same table for the policies of a result.
        room: The tolerance on a loss of a given size.
        copies: 2 where the margin takes each scenario twice.
    """

    problem: object
    tables: list
    losses_of: Callable
    room: Callable
    sign: int
    margin: float | None = None
    copies: int = 1

    @cached_property
    def shares(self):
        table = self.problem.uncertainty
        weights = np.ones(len(table)) if table.weights is None else table.weights
        return np.tile(weights, self.copies) / weights.sum() / self.copies

    @cached_property
    def own(self):
        return np.vstack(self.tables).min(axis=0, initial=INF)

    @property
    def noise(self):
        """The rounding in the oracle's own costs."""
        return 1e-14 * np.abs(self.own[self.own < INF]).max(initial=1)

    def scores(self, losses, objective):
        """What the objective counts in each scenario; less is better."""
        if not objective.endswith("regret"):
            return losses
        own = np.where(self.own < INF, self.own, 1.0)
        return (losses - own) / (np.abs(own) if objective == "relative-regret" else 1)

    def slack(self, objective, value):
        """The tolerance on a value of the objective."""
        own = np.append(self.own[self.own < INF], [1.0] * bool((self.own == INF).all()))
        value = abs(value) if np.isfinite(value) else 0.0
        if objective == "relative-regret":
            return 2 * (1 + value) * float(np.max(self.room(own) / np.abs(own)))
        return 2 * float(self.room(value + (objective != "worst") * np.abs(own).max()))

    def budget(self, outliers):
        """What leaving out each row of the user's table uses up, and how much there is."""
        shares = self.shares.reshape(self.copies, -1).sum(axis=0)
        if isinstance(outliers, str):
            return shares, float(outliers[:-1]) / 100 + 1e-9
        return np.ones(len(shares)), outliers or 0

    def optima(self, tables, outliers=None, mean=False, among=None):
        """The best value for k = 1, 2, …, with unlimited policies last, `among` some scenarios."""
        among = np.arange(len(self.shares)) if among is None else np.array(among, dtype=int)
        uses, budget = self.budget(outliers)
        rows = (among % len(uses))[:, None] == np.arange(len(uses))
        shares = self.shares[among] / (self.shares[among].sum() or 1) if mean else None
        search = _by_splits if len(among) <= MOST_SPLIT else _by_plans
        best = np.full(len(among), INF)
        for table in tables:
            table = np.unique(table[:, among], axis=0)
            best = np.minimum(best, search(table, shares, rows, uses, budget))
        return best


def _weighted(table, shares):
    return np.where(table < INF, np.where(table < INF, table, 0) * shares, INF)


@cache
def _splits(t):
    """Each set of scenarios with each of its subsets, as bit masks."""
    whole, part = np.zeros((2, 1), dtype=int)
    for bit in 1 << np.arange(t):
        whole, part = np.r_[whole, whole | bit, whole | bit], np.r_[part, part, part | bit]
    order = np.argsort(whole, kind="stable")
    return part[order], (whole ^ part)[order], np.searchsorted(whole[order], np.arange(1 << t))


def _by_splits(table, shares, rows, uses, budget):
    """Give each group of scenarios its best policy, and try every split into k groups."""
    t = table.shape[1]
    join, nothing = (np.maximum, -INF) if shares is None else (np.add, 0.0)
    table = table if shares is None else _weighted(table, shares)
    one = np.r_[nothing, np.full((1 << t) - 1, INF)]
    for start in range(0, len(table), 512):
        block = table[start : start + 512].T
        groups = np.full((1, block.shape[1]), nothing)
        for column in block:
            groups = np.vstack([groups, join(groups, column)])
        one = np.minimum(one, groups.min(axis=1))
    left_out = (np.arange(1 << t)[:, None] >> np.arange(t)) & 1 == 0
    allowed = (left_out @ rows) @ uses <= budget
    (part, rest, starts), best, values = _splits(t), one, []
    for _ in range(t):
        values.append(best[allowed].min())
        best = np.minimum.reduceat(join(one[part], best[rest]), starts)
    return np.array(values)


def _by_plans(table, shares, rows, uses, budget):
    """Try every set of policies."""
    t = table.shape[1]
    assert len(table) <= 16
    least, sizes = np.full((1, t), INF), np.zeros(1, dtype=int)
    for losses in table:
        least, sizes = np.vstack([least, np.minimum(least, losses)]), np.r_[sizes, sizes + 1]
    if shares is None:
        by_row = np.column_stack([least[:, row].max(axis=1, initial=-INF) for row in rows.T])
        order = np.argsort(-by_row, axis=1)
        kept = np.cumsum(uses[order], axis=1) > budget
        values = np.where(kept, np.take_along_axis(by_row, order, 1), -INF).max(axis=1)
    else:
        values = _weighted(least, shares).sum(axis=1)
    return np.array([values[sizes <= k].min() for k in range(1, t + 1)])


def _weights(rng, t):
    """None, a few small ones, some of them zero, or very unequal ones."""
    style = rng.integers(4)
    weights = rng.integers(style == 1, 5, t) * (10.0 ** rng.integers(-3, 3, t) if style == 3 else 1)
    weights[rng.integers(t)] += 1
    return 1.0 * weights if style else None


def _moved(table, margin, rise, fall):
    """The rows after a margin, given the columns whose rise and whose fall may hurt."""
    points, weights = table.points, table.weights
    centre = np.average(points, axis=0, weights=weights)
    deviation = np.average((points - centre) ** 2, axis=0, weights=weights) ** 0.5
    step = margin * np.where(deviation > 1e-12, deviation, 0.0)
    moved, either = points + step * (1 * rise - fall), step * (rise & fall)
    moved = np.vstack([moved + either, moved - either]) if either.any() else moved
    moved = np.where((points >= 0).all(axis=0), np.maximum(moved, 0), moved)
    return np.where((points <= 0).all(axis=0), np.minimum(moved, 0), moved)


def general(rng, seed, harm, margin=None):
    """General integers, either sense, constants, and parameters that act anywhere."""
    tiny = exhaustive.draw(seed, first=int(rng.choice([0, 0, 1, 2])))
    points = tiny.points[: MOST_SPLIT // 2 if margin else MOST_SPLIT].copy()
    points[rng.integers(len(points))] *= 1 + 4 * harm
    tiny.numbers[0, -1, -1] += rng.choice([0, 0.25, 40.5, -1000.25])
    table = kadapt.Scenarios(points, weights=_weights(rng, len(points)))
    fitted, names = points, [f"z{j}" for j in range(len(tiny.lower))]
    if margin:
        slopes = np.array([tiny.numbers[1:] @ np.append(z, 1) for z in tiny.grid()])
        up, down = (slopes > 1e-9).any(axis=0), (slopes < -1e-9).any(axis=0)
        has_upper = np.r_[tiny.high < INF, tiny.sign > 0]
        has_lower = np.r_[tiny.low > -INF, tiny.sign < 0]
        rise = (up @ has_upper) | (down @ has_lower)
        fall = (up @ has_lower) | (down @ has_upper)
        fitted = _moved(table, margin, rise, fall)
    tiny = replace(tiny, points=fitted, shape=table)

    def losses_of(result):
        plan = [result.first_stage | policy for policy in result.policies]
        plan = [tuple(z.get(name, 0) for name in names) for z in plan]
        assert set(plan) <= set(tiny.grid())
        return np.array([tiny.losses(z) for z in plan])

    parts = (tiny.problem, tiny.tables, losses_of, _plain_room, tiny.sign)
    return Case(*parts, margin, len(fitted) // len(points))


def _plain_room(value):
    return np.maximum(1e-6, 2e-9 * np.abs(value))


def _of_listed(rng, listed, harm, most=MOST_SPLIT - 1):
    """Keep the first scenarios, make one impossible if there is to be `harm`, and pick a sense."""
    cost, rows, low, high = (
        np.array(part[:most]) for part in (listed.cost, listed.rows, listed.low, listed.high)
    )
    if harm:
        s, i = rng.integers(len(cost)), rng.integers(low.shape[1])
        far = 5000.0 if low[s, i] > -INF else -5000.0
        low[s, i], high[s, i] = low[s, i] + far, high[s, i] + far
    listed = replace(listed, cost=cost, rows=rows, low=low, high=high)
    given, sign = listed.problem, int(rng.choice([1, 1, -1]))
    old, names = given.model, given.uncertainty.names
    model = kadapt.Model(
        *(sign * old.cost, old.matrix, old.row_lower, old.row_upper),
        **{name: getattr(old, name) for name in ("lower", "upper", "integer")},
        maximize=sign < 0,
        offset=sign * old.offset,
    )
    points = given.uncertainty.points * [sign if name[:4] == "obj:" else 1 for name in names]
    table = kadapt.Scenarios(points, names=names, weights=_weights(rng, len(points)))
    marks = {"first_stage": given.first_stage, "adaptive": given.adaptive}

    def losses_of(result):
        plan = [result.first_stage | policy for policy in result.policies]
        z = np.array([[z.get(name, 0.0) for name in old.variables] for z in plan])
        return listed.losses(z * listed.units, room=1e-4)

    problem = kadapt.Problem.from_table(model, table, **marks)
    return Case(problem, listed.tables, losses_of, listed.room, sign)


def harsh(rng, seed, harm):
    """Up to 12 binaries, with big-Ms, penalties, and costs that differ in the sixth digit."""
    return _of_listed(rng, medium.binary(seed, harsh=True), harm)


def staged(rng, seed, harm):
    """Up to 14 binaries, of which up to 6 are first-stage."""
    return _of_listed(rng, medium.staged(seed), harm, most=8)


def fixed_charge(rng, seed, harm):
    """A planned continuous purchase in odd units, which would make up for any harm."""
    return _of_listed(rng, medium.fixed_charge(seed), False)


def adaptive(rng, seed, harm):
    """Adaptive flows and integers, in odd units for every other seed."""
    while True:
        case = _of_listed(rng, mixed.draw(seed, harsh=rng.random() < 0.5), harm, most=8)
        if (case.own > -INF).all():
            return case
        seed += 1_000_003


def long(rng, seed, harm):
    """Up to 60 scenarios, and 12 policies for each first stage: two binaries and a count."""
    first, t = int(rng.choice([0, 2])), int(rng.integers(15, 61))
    values = [np.arange(2)] * (first + 2) + [np.arange(3)]
    n, top = len(values), np.array([v[-1] for v in values], dtype=float)
    cost = np.round(rng.integers(-2000, 9000, n) + 3000 * rng.standard_t(3, (t, n)))
    rows = rng.integers(1, 9, n) + rng.integers(-1, 2, (t, 1, n)) * rng.integers(2)
    low = np.floor(rows @ top * rng.uniform(0, 0.7, (t, 1)))
    high = np.full_like(low, INF)
    arrays = (cost, 1.0 * rows, low, high, values, first, top, np.ones(n), np.ones(1))
    return _of_listed(rng, medium.Listed(*arrays, offset=rng.choice([0, 10**6])), harm, most=t)


def candidates(rng, seed, harm, margin=None):
    """Listed policies whose costs are distances, and which serve only within a radius."""
    t = int(rng.choice([3, 5] if margin else [4, 7, 10, 30]))
    points, sign = rng.integers(-9, 10, (t, 2)) * 1.0, int(rng.choice([1, -1]))
    points[rng.integers(t)] += 90 * harm
    stages, count = int(rng.choice([1, 1, 3])), int(rng.integers(3, 12))
    sites, fees = rng.integers(-9, 10, (stages, count, 2)), rng.uniform(-8, 15, (stages, count))
    reach, unit = rng.choice([12.5, 17.5, 60.5]), rng.choice([1, 1, 1e-3, 1e5])

    def loss(x, y, xi):
        distance = np.abs(sites[x, y] - xi).sum()
        return unit * (fees[x, y] + distance**1.5) if distance < reach else INF

    problem = kadapt.NonlinearProblem(
        kadapt.Scenarios(points, weights=_weights(rng, t)),
        cost=lambda x, y, xi: sign * loss(x, y, xi),
        policies=range(count),
        first_stages=range(stages),
        maximize=sign < 0,
    )
    fitted = _moved(problem.uncertainty, margin, *np.ones((2, 2), dtype=bool)) if margin else points
    tables = [
        np.array([[loss(x, y, xi) for xi in fitted] for y in range(count)]) for x in range(stages)
    ]
    parts = (tables, lambda result: tables[result.plan.x][result.plan.y], _plain_room, sign)
    return Case(problem, *parts, margin, len(fitted) // t)


@dataclass
class StormCase(Case):
    """One scenario is huge. Its size excuses an error only in a value that it may set itself."""

    storm: int = 0

    @property
    def noise(self):
        sizes = np.where(self.own < INF, np.abs(self.own), 1.0)
        return 1e-14 * np.maximum(sizes, np.delete(sizes, self.storm).max(initial=1))

    def slack(self, objective, value):
        value = value if np.isfinite(value) else 0.0
        if not objective.endswith("regret") or self.own[self.storm] == INF:
            return 2 * float(self.room(value))
        others = np.delete(self.own, self.storm)
        others = np.append(others[others < INF], [1.0] * bool((others == INF).all()))
        if objective == "relative-regret":
            return 2 * (1 + abs(value)) * float(np.max(self.room(others) / np.abs(others)))
        blur = 4e-13 * abs(self.own[self.storm])
        regrets = np.vstack(self.tables)[:, self.storm] - self.own[self.storm]
        sets_value = (np.abs(regrets - value) <= blur).any()
        return 2 * float(self.room(abs(value) + np.abs(others).max())) + blur * sets_value


def _before(array, column):
    """Return an array with a further first entry along its last axis."""
    return np.concatenate([np.broadcast_to(column, array.shape[:-1])[..., None], array], axis=-1)


def _with_penalty(listed, storm, penalty):
    """Add a first variable that costs the penalty, and a row that forces it in the storm alone."""
    t, _, n = listed.rows.shape
    forced = np.tile(np.eye(1, n + 1), (t, 1, 1))
    changes = {
        "cost": _before(listed.cost, penalty),
        "rows": np.concatenate([forced, _before(listed.rows, 0.0)], axis=1),
        "low": _before(listed.low, 1.0 * (np.arange(t) == storm)),
        "high": _before(listed.high, INF),
        "values": [np.arange(2), *listed.values],
        "first": 0,
        **{name: _before(getattr(listed, name), 1.0) for name in ("upper", "units", "row_units")},
    }
    if isinstance(listed, mixed.Mixed):
        changes |= {"lower": _before(listed.lower, 0.0), "integer": _before(listed.integer, True)}
    return replace(listed, **changes)


def stormy(rng, seed, harm):
    """An ordinary table, but one scenario pays a huge penalty or has huge prices throughout."""
    draws = (medium.binary, medium.staged, medium.fixed_charge, mixed.draw)
    drawn = draws[seed // 4 % len(draws)]
    while True:
        listed, storm = drawn(seed), int(rng.integers(3))
        if rng.random() < 0.5:
            listed = _with_penalty(listed, storm, 10.0 ** rng.integers(10, 14))
        else:
            factors = np.where(np.arange(len(listed.cost)) == storm, 10.0 ** rng.integers(5, 9), 1)
            listed = replace(listed, cost=listed.cost * factors[:, None])
        case = _of_listed(rng, listed, harm and drawn is not medium.fixed_charge, most=7)
        if (case.own > -INF).all():
            break
        seed += 1_000_003
    table = case.problem.uncertainty
    weights = np.ones(len(table))
    weights[storm] = rng.choice([0, 1e-9, 1])
    table = kadapt.Scenarios(table.points, names=table.names, weights=weights)
    marks = {"first_stage": case.problem.first_stage, "adaptive": case.problem.adaptive}
    problem = kadapt.Problem.from_table(case.problem.model, table, **marks)
    return StormCase(problem, case.tables, case.losses_of, case.room, case.sign, storm=storm)


#: Seeds from here on have one huge scenario.
STORMS = 1_000_000
FAMILIES = (general, harsh, adaptive, candidates, fixed_charge, staged, long, general, adaptive)


def family_of(seed):
    return stormy if seed >= STORMS else FAMILIES[seed % len(FAMILIES)]


def draw(seed, objective=None):
    """Return a case and the options to ask it with. Any 36 seeds in a row pair each family with
    each objective."""
    objective, family = objective or OBJECTIVES[seed % 4], family_of(seed)
    rng = np.random.default_rng([14, seed])
    outliers = [None, None, None, 1, 2, "10%", "25%", "40%"][rng.integers(8)]
    outliers = None if objective == "mean" else outliers
    harm = bool(rng.random() < (0.4 if outliers else 0.03))
    margin = {"margin": 0.3} if family in (general, candidates) and rng.random() < 0.25 else {}
    case = family(rng, seed, harm, **margin)
    if isinstance(outliers, int):
        outliers = min(outliers, len(case.problem.uncertainty) - 1)
    options = {"objective": objective, "outliers": outliers, **margin}
    return case, {name: value for name, value in options.items() if value}


class Oracle:
    """The right answers for one case and its options."""

    def __init__(self, case, objective, outliers=None, margin=None):
        self.case, self.objective, self.outliers = case, objective, outliers
        self.sign = 1 if objective.endswith("regret") else case.sign
        self.tables = [case.scores(table, objective) for table in case.tables]
        self.optima = case.optima(self.tables, outliers, objective == "mean")
        self.two_stage = self.optima[-1]

    def slack(self, value):
        return self.case.slack(self.objective, value)

    def differs(self, stated, true):
        return stated is None or not abs(self.sign * stated - true) <= self.slack(true)

    def value_faults(self, result, k=None):
        """What is wrong with a result of `solve` for at most k policies."""
        best = self.optima[min(k or INF, len(self.optima)) - 1]
        yield from self.common_faults(result, best)
        if (result.status == "infeasible") != (best == INF) and result.status != "time_limit":
            yield f"{result.status}, but the optimum is {self.sign * best}"
        elif result.status == "optimal":
            for name in ("value", "bound"):
                if self.differs(stated := getattr(result, name), best):
                    yield f"optimal with the {name} {stated}, not {self.sign * best}"
        if k and (result.k or 0) > k:
            yield f"{result.k} policies"

    def count_faults(self, result, gap=None, regret=None):
        """What is wrong with a result of `min_k`."""
        case, mean = self.case, self.objective == "mean"
        yield from self.common_faults(result, self.two_stage)
        base = self.two_stage if regret is None else case.own
        base = np.where(base < INF, base, 0.0)
        allowance = str(gap or regret or 0)
        size = np.abs(base) / 100 if allowance.endswith("%") else 1
        target = base + float(allowance.strip("%")) * size
        noise = 1e-14 if self.objective == "relative-regret" else case.noise
        excess = [table - target - noise for table in self.tables]
        enough = case.optima(excess, self.outliers, mean) <= 0
        fewest = 1 + enough.argmax() if enough.any() else INF
        if result.status == "infeasible":
            yield from [f"infeasible, but {fewest} policies do"] * bool(fewest < INF)
            return
        if result.k_lower > fewest:
            yield f"k_lower is {result.k_lower}, but {fewest} policies do"
        stated = result.details.get("target")
        if regret is None and stated is not None and self.differs(stated, target):
            yield f"the target is {self.sign * target}, not {stated}"
        if result.status == "optimal":
            over = case.scores(case.losses_of(result).min(axis=0), self.objective) - target
            over = over - [self.slack(v) for v in np.broadcast_to(target, over.shape)]
            if result.k != result.k_lower or not self.figure(over, self.kept(result), mean) <= 0:
                yield f"optimal with k = {result.k}, which misses the target; {fewest} do"
        if witness := result.witness:
            among = witness.indices
            if mean or not 1 <= witness.k <= result.k_lower or len(set(among)) != len(among):
                yield f"{witness} with k_lower = {result.k_lower}"
            elif witness.scenarios != [result.scenarios[s] for s in among]:
                yield f"{witness} has the wrong labels"
            elif self.suffice(excess, among, witness.k - 1, 0.0):
                yield f"fewer policies serve {witness}"
            elif witness.minimal and not case.margin:
                room = self.slack(np.abs(target).max())
                for s in among:
                    if not self.suffice(excess, [o for o in among if o != s], witness.k - 1, room):
                        yield f"{witness} can do without scenario {s}"

    def suffice(self, excess, among, k, room):
        """Whether k policies meet the target in these scenarios, outliers aside."""
        if k < 1 or not among:
            return k >= 1 or not among
        return self.case.optima(excess, self.outliers, among=among)[:k].min() <= room

    def kept(self, result):
        return ~np.isin(np.arange(len(self.case.own)), result.details.get("left_out", []))

    def figure(self, values, kept, mean):
        shares = self.case.shares[kept]
        if not mean or values[kept].max() == INF:
            return values[kept].max()
        return values[kept] @ shares / shares.sum() if shares.any() else np.nan

    def common_faults(self, result, best):
        """What is wrong with a result whose bound is one on `best`."""
        if result.status == "feasible":
            yield f"{NO_PROOF}: {result.message}"
        if (result.objective, result.details.get("margin")) != (self.objective, self.case.margin):
            yield f"the objective is {result.objective}, with {result.details}"
        if result.bound is not None and self.sign * result.bound > best + self.slack(best):
            yield f"the bound is {result.bound}, but {self.sign * best} is reached"
        if (stated := result.two_stage_value) is not None and self.differs(stated, self.two_stage):
            yield f"v* is {self.sign * self.two_stage}, not {stated}"
        if result.plan:
            faults = [*self.outlier_faults(result)] or [*self.plan_faults(result)]
            yield from faults or self.verify_faults(result)

    def outlier_faults(self, result):
        kept, (uses, budget) = self.kept(result), self.case.budget(self.outliers)
        copies = kept.reshape(self.case.copies, -1)
        if len(result.scenarios) != len(kept):
            yield f"{len(result.scenarios)} scenarios, not {len(kept)}"
        elif (copies != copies[0]).any() or uses @ ~copies[0] > budget:
            yield f"leaves out {np.flatnonzero(~kept)}, beyond its budget or one copy only"
        elif sorted(result.outliers) != sorted(np.array(result.scenarios)[~kept]):
            yield f"names the outliers {result.outliers}, but leaves out {np.flatnonzero(~kept)}"
        elif [i is not None for i in result.assignment] != kept.tolist():
            yield f"assigns {result.assignment}, but leaves out {np.flatnonzero(~kept)}"

    def plan_faults(self, result):
        case, kept = self.case, self.kept(result)
        losses = case.losses_of(result)
        least = losses.min(axis=0)
        for s in np.flatnonzero(kept):
            if not losses[result.assignment[s], s] <= least[s] + 2 * case.room(least[s]) < INF:
                yield f"scenario {s} is not assigned to its best feasible policy"
        value = self.figure(case.scores(least, self.objective), kept, self.objective == "mean")
        only_upper_bound = "reached" in result.details and result.status != "optimal"
        excused = only_upper_bound and result.value > value
        if self.differs(result.value, value) and not excused:
            yield f"the value is {self.sign * value}, not {result.value}"
        if self.objective.endswith("regret") and min(result.value, result.bound or 0) < 0:
            yield f"a negative regret: {result.value}, {result.bound}"
        for name in ("worst", "mean"):
            true, stated = self.figure(least, kept, name == "mean"), getattr(result, name)
            slack = case.slack(name, true)
            if np.isnan(true):  # All that is left has the weight 0.
                continue
            if stated is None or not abs(case.sign * stated - true) <= slack:
                yield f"{name} is {case.sign * true}, not {stated}"
            if known := result.reoptimized.get(name):
                # With outliers, re-optimising leaves out the plan's own, or picks its own.
                right = [case.optima(case.tables, None, name == "mean", np.flatnonzero(kept))[-1]]
                right += [case.optima(case.tables, self.outliers)[-1]] * (name == "worst")
                low = -INF if known.bound is None else case.sign * known.bound
                high = INF if known.value is None else case.sign * known.value
                if not any(low - slack <= figure <= high + slack for figure in right):
                    yield f"the re-optimised {name} is {case.sign * right[0]}, not {known}"

    def verify_faults(self, result):
        shown = result.witness is not None and result.witness.k == result.k_lower
        if not (check := kadapt.verify(result, self.case.problem, optimality=shown)):
            yield f"verify objects ({check.status}): {check.faults or check.notes}"


def questions(seed, objective):
    rng = np.random.default_rng([15, seed])
    targets = [{}, {}, {"gap": "2%"}, {"gap": "20%"}, {"gap": 0.37}]
    targets += [{"regret": r} for r in ("0%", "3%", "20%", 1.37)] * (objective == "worst")
    other = [(kadapt.solve, {}), (kadapt.frontier, {}), (kadapt.frontier, {"max_k": 3})]
    return [
        (kadapt.solve, {"k": int(rng.choice([1, 2, 2, 3, 4]))}),
        (kadapt.min_k, targets[rng.integers(len(targets))]),
        other[rng.integers(len(other))],
    ]


def answer_faults(oracle, question, arguments, answer):
    """What is wrong with the answer to one question."""
    if question is kadapt.min_k:
        yield from oracle.count_faults(answer, **arguments)
    elif question is kadapt.solve:
        yield from oracle.value_faults(answer, **arguments)
    else:
        for k, point in enumerate(answer.points, 1):
            yield from (f"k = {k}: {fault}" for fault in oracle.value_faults(point, k))
        size, best = len(answer.points), oracle.two_stage
        reach = oracle.optima[min(size, len(oracle.optima)) - 1] <= best + oracle.slack(best)
        if answer.status == "optimal" and size != arguments.get("max_k") and not reach:
            yield f"ends at k = {size}, short of v*"


def early_faults(oracle, question, arguments, answers):
    """What is wrong with answers that need not be proven."""
    for answer in answers:
        faults = answer_faults(oracle, question, arguments, answer)
        yield from (f"early: {fault}" for fault in faults if NO_PROOF not in fault)


def disagreements(seed, tally, objective=None, way=None):
    """Yield what is wrong with the answers to three questions about one model.

    Each is also checked as it stood during the run, after a stop, and when continued from there.
    """
    case, options = draw(seed, objective)
    name, rng = family_of(seed).__name__, np.random.default_rng([16, seed])
    zero = options["objective"] == "relative-regret" and (np.abs(case.own) < 1e-9).any()
    oracle = None if zero else Oracle(case, **options)
    changes, way = way or WAYS[seed // 36 % len(WAYS)]

    def faults_of(question, arguments):
        def ask(**more):
            usual = {"threads": 1, "seed": seed, "time_limit": TIME_LIMIT}
            return question(case.problem, **(usual | way | arguments | options | more))

        early = []
        try:
            answer = ask(progress=lambda now: early.append(now.result()) if now.result else None)
        except kadapt.InputError as error:
            tally["refused"] += 1
            return [] if zero else [f"refused: {error}"]
        tally[answer.status] += 1
        tally["witness"] += getattr(answer, "witness", None) is not None
        if oracle is None:
            return ["an optimum of 0 is not refused"] * (answer.status != "infeasible")
        early = [early[i] for i in rng.permutation(len(early))[:2]]
        if rng.random() < 0.3:
            early.append(cut := ask(time_limit=min(answer.seconds, 1.0) * rng.random()))
            if getattr(cut, "plan", None) and answer.seconds < 1:
                early.append(ask(start=cut))
        tally["early"] += len(early)
        faults = answer_faults(oracle, question, arguments, answer)
        return [*faults, *early_faults(oracle, question, arguments, early)]

    with pytest.MonkeyPatch.context() as patch:
        for change in changes:
            change(patch.setattr)
        for question, arguments in questions(seed, options["objective"]):
            asked = f"{name}, {question.__name__} {arguments | options | way}"
            yield from (f"{asked}: {fault}" for fault in faults_of(question, arguments))


def main(first=0, count=100, objective=None):
    compiling.load()  # A run that compiles a kernel may pass its limit by that time.
    logging.disable(logging.WARNING)  # Some models freeze their flows on purpose.
    tally, began, wrong = Counter(), time.monotonic(), 0
    for seed in range(int(first), int(first) + int(count)):
        slow = tally["time_limit"]
        try:
            faults = list(disagreements(seed, tally, objective))
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            faults = [f"{error!r} in {place.filename}:{place.lineno}"]
        for fault in faults + ["slow"] * (tally["time_limit"] > slow):
            print(f"{seed}: {fault}", flush=True)
        wrong += bool(faults)
    print(f"{wrong} of {count} models disagree, {time.monotonic() - began:.0f} s, {dict(tally)}")
    return int(wrong > 0 or tally["time_limit"] > MOST_SLOW * 3 * int(count))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
