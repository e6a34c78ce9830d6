"""Algorithm 1, Theorem 22 and Remark 23."""

import numpy as np
import pytest
from cases import CASES
from exhaustive import INF, draw
from seeding import seeds

import kadapt
from kadapt.families import set_cover_reduction

pytestmark = pytest.mark.usefixtures("plan_only")

METHODS = ["greedy", "greedy-milp"]


def greedy_runs(table, uncovered):
    """The step sizes of every run of the algorithm, under all ways of breaking ties."""
    if not uncovered.any():
        return {()}
    gains = np.unique(table & uncovered, axis=0)
    best = gains[gains.sum(axis=1) == gains.sum(axis=1).max()]
    return {(int(g.sum()), *rest) for g in best for rest in greedy_runs(table, uncovered & ~g)}


@pytest.mark.parametrize("method", METHODS)
def test_steps_are_exact_and_bounds_hold(method):
    for seed in seeds(70):
        tiny = draw(seed)
        result = kadapt.min_k(tiny.problem, method=method, regret=0 if seed % 2 else None)
        if tiny.two_stage == INF:
            assert result.status == "infeasible"
            continue
        targets = (tiny.own if seed % 2 else tiny.two_stage) + 1e-8
        table, fewest = tiny.tables[0] <= targets, tiny.fewest(targets)
        assert tuple(result.details["steps"]) in greedy_runs(table, table.any(axis=0)), seed
        assert result.k_lower <= fewest <= result.k <= result.details["guarantee"] * fewest, seed
        assert (result.status == "optimal") == (result.k == result.k_lower)
        assert (tiny.plan_losses(result) <= targets).all(), seed


@pytest.mark.parametrize("method", METHODS)
def test_bounds_hold_over_all_first_stages(method):
    for seed in seeds(45):
        tiny = draw(seed, first=2)
        if tiny.two_stage < INF:
            result = kadapt.min_k(tiny.problem, method=method)
            assert result.k_lower <= tiny.fewest(tiny.two_stage + 1e-8) <= result.k, seed
            assert result.k <= result.details.get("guarantee", INF) * tiny.fewest(
                tiny.two_stage + 1e-8
            )


@pytest.mark.parametrize("method", METHODS)
def test_continuous_policies_meet_the_target(method):
    for seed in range(30):
        tiny = draw(seed, continuous=2)
        result = kadapt.min_k(tiny.problem, method=method)
        if result.status != "infeasible":
            assert result.value == pytest.approx(result.two_stage_value, abs=1e-6), seed
            assert result.k_lower <= kadapt.min_k(tiny.problem).k <= result.k, seed


@pytest.mark.parametrize("method", METHODS)
def test_greedy_can_miss_the_minimum(method):
    result = kadapt.min_k(CASES["T11"].problem, method=method)
    assert (result.status, result.k_lower, result.k) == ("feasible", 2, 3)


@pytest.mark.parametrize("method", METHODS)
def test_later_steps_raise_the_bound(method):
    result = kadapt.min_k(set_cover_reduction([{1, 2, 3}, {4}, {5}, {6}]), method=method)
    assert (result.k_lower, result.k, result.details["steps"]) == (3, 4, [3, 1, 1, 1])


def test_big_m_is_large_enough():
    costs = np.array([[0, 0, 0, 5], [0, 1, 1, 1], [1, 1, 1, 0]]).T
    model = kadapt.Model([0, 0, 0], [[1, 1, 1]], 1, 1, upper=1, integer=True)
    result = kadapt.min_k(kadapt.Problem(model, costs, cost=np.eye(3)), method="greedy-milp")
    assert (result.status, result.k) == ("optimal", 2)


def test_convex_sets_are_refused_by_name():
    with pytest.raises(kadapt.InputError, match="'greedy' needs a finite list"):
        kadapt.min_k(CASES["T1"].problem, method="greedy")
