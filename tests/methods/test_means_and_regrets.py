"""Tables too long for partitions, on which listing, boxes and cuts must give the proof."""

from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from routes import without_delays
from seeding import seeds

import kadapt
from kadapt.runtime.work import Meter
from kadapt.search.objectives.own_optima import OwnOptima

DELIVERY = Path(__file__).parents[2] / "examples" / "delivery"


def covering(seed, first=0, t=40, n=8):
    """Return a problem with uncertain costs and demands, and a table of costs per first stage."""
    rng = np.random.default_rng(seed)
    sizes, costs = rng.integers(2, 9, n), rng.integers(5, 40, (t, n)) + 0.25 * (seed % 2)
    demand, weights = rng.integers(4, sizes.sum() // 2, t), rng.integers(0, 4, t) + 0.0
    model = kadapt.Model(costs[0], [sizes], row_lower=1, upper=1, integer=True, rows=["need"])
    columns = [*model.variables, "need:rhs"]
    problem = kadapt.Problem.from_table(
        model,
        np.c_[costs, demand],
        columns=columns,
        first_stage=model.variables[:first],
        weights=weights,
    )
    plans = np.array(list(product([0, 1], repeat=n)))
    table = np.where((plans @ sizes)[:, None] >= demand, plans @ costs.T, np.inf)
    return problem, np.split(table, 2**first), weights / weights.sum()


def pairs(table):
    return np.minimum(table[:, None], table).reshape(-1, table.shape[1])


@pytest.mark.parametrize("seed", seeds(6))
def test_the_least_mean_of_two_policies(seed):
    problem, tables, weights = covering(seed, first=seed % 3)
    least = np.vstack([pairs(table) for table in tables])
    result = kadapt.solve(problem, 2, objective="mean", threads=1)
    assert result.status == "optimal"
    assert result.value == pytest.approx((least[np.isfinite(least).all(axis=1)] @ weights).min())


@pytest.mark.parametrize("seed", seeds(4))
def test_the_best_outliers_for_two_policies(seed):
    problem, tables, _ = covering(seed, first=seed % 2, t=25)
    result = kadapt.solve(problem, 2, outliers=3, threads=1)
    best = min(np.sort(pairs(table))[:, -4].min() for table in tables)
    assert (result.status, result.value) == ("optimal", best) and len(result.outliers) <= 3


def picking(constants):
    """Choose one of six options, whose costs are small beside each scenario's constant."""
    costs = np.random.default_rng(0).integers(1, 100, (len(constants), 6))
    model = kadapt.Model([1] * 7, [[1] * 6 + [0]], 1, 1, lower=[0] * 6 + [1], upper=1, integer=True)
    return kadapt.Problem.from_table(model, np.c_[costs, constants], columns=model.variables), costs


def test_a_loose_tolerance_is_of_the_objective_and_not_of_the_costs():
    problem, costs = picking(np.full(30, 1e5))
    result = kadapt.solve(problem, 1, objective="regret", tolerance=0.01)
    assert result.value == (costs - costs.min(axis=1)[:, None]).max(axis=0).min() == 84
    assert not kadapt.verify(replace(result, value=0.0, bound=0.0, two_stage_value=0.0))
    problem, costs = picking(1e5 * (-1.0) ** np.arange(30))
    result = kadapt.solve(problem, objective="mean", tolerance=0.01)
    assert result.value == pytest.approx(costs.min(axis=1).mean(), rel=0.01)


def test_a_mean_of_costs_that_cancel_is_exact_to_their_rounding():
    problem, costs = picking(1e6 * (-1.0) ** np.arange(30))
    result = kadapt.solve(problem, objective="mean")
    assert result.value == pytest.approx(costs.min(axis=1).mean(), abs=1e-10 * 1e6)


def test_regrets_against_unsolved_optima_give_a_plan_and_no_bound(monkeypatch):
    problem, (table,), _ = covering(0)
    solve, solved = OwnOptima.solve_below, []

    meter = Meter()
    monkeypatch.setattr("kadapt.runtime.work.Meter", lambda: meter)

    def stalling(optima, scenarios, cutoffs):
        solved.extend(scenarios)
        while len(solved) > 20:
            yield from meter.idle()
        yield from solve(optima, scenarios, cutoffs)

    monkeypatch.setattr(OwnOptima, "solve_below", stalling)
    without_delays(monkeypatch.setattr)
    frontier = kadapt.frontier(problem, 2, objective="regret", threads=1, time_limit=1)
    for point in frontier.points:
        true = (point.plan.choose(problem).values - table.min(axis=0)).max()
        assert (point.status, point.bound) == ("time_limit", 0)
        assert point.details.get("reached", point.value) <= true <= point.value


def test_equally_good_plans_are_told_apart_by_their_mean():
    problem = kadapt.read(DELIVERY / "model.lp", scenarios=DELIVERY / "history.csv")
    result = kadapt.min_k(problem)
    assert (result.k, result.value) == (5, 2760) and result.mean < 2720
    assert result.reoptimized["mean"].value == pytest.approx(2340.9167)
    spare = kadapt.solve(problem, 8)
    assert spare.value == 2760 and spare.mean < result.mean


@pytest.mark.parametrize("seed", seeds(4))
def test_a_witness_needs_as_many_policies_and_has_no_scenario_to_spare(seed):
    problem, (table,), _ = covering(seed, t=20, n=6)
    result = kadapt.min_k(problem, regret="30%", threads=1)
    served = np.unique(table <= 1.3 * table.min(axis=0) + 1e-9, axis=0)

    def suffice(k, scenarios):
        sets = np.unique(served[:, scenarios], axis=0)
        choices = combinations(sets, min(k, len(sets)))
        return any(np.any(chosen, axis=0).all() for chosen in choices)

    witness = result.witness
    assert witness.k == result.k and not suffice(result.k - 1, witness.indices)
    for s in witness.indices if witness.minimal else ():
        assert suffice(result.k - 1, [other for other in witness.indices if other != s])


def test_few_policies_beside_adaptive_integers():
    rng = np.random.default_rng(3)
    demand, rent, size = rng.integers(5, 60, 30), np.array([9, 14, 22, 5]), [10, 20, 35, 4]
    model = kadapt.Model(
        [*rent, 8], [[*size, 6]], row_lower=1, upper=[1] * 4 + [10], integer=True, rows=["need"]
    )
    problem = kadapt.Problem.from_table(
        model, demand[:, None], columns=["need:rhs"], adaptive=model.variables[4:]
    )
    plans = np.array(list(product([0, 1], repeat=4)))
    table = (plans @ rent)[:, None] + 8 * np.ceil(
        np.maximum(demand - (plans @ size)[:, None], 0) / 6
    )
    mean, regret = (kadapt.solve(problem, 2, objective=name) for name in ("mean", "regret"))
    assert mean.status == regret.status == "optimal"
    assert mean.value == pytest.approx(pairs(table).mean(axis=1).min())
    assert regret.value == (pairs(table) - table.min(axis=0)).max(axis=1).min()
