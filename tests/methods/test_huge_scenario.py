"""One scenario's size loosens no claim about another."""

import numpy as np
import pytest

import kadapt

STORMS = [5e3, 1e7]


def two_routes(shortage, adaptive, weights=None, in_storm=(10, 10)):
    """Each route is better by 0.9 on two days. In the storm a shortage costs 1e6 a unit."""
    model = kadapt.Model(
        [10, 10, 1e6],
        [[1, 1, 0], [0, 0, 1]],
        [1, 0],
        [1, np.inf],
        upper=[1, 1, np.inf],
        integer=[True, True, False],
        variables=["a", "b", "short"],
        rows=["pick", "demand"],
    )
    days = [[10, 10.9, 0], [10.9, 10, 0]] * 2 + [[*in_storm, shortage]]
    table = kadapt.Scenarios(days, names=["a", "b", "demand:rhs"], weights=weights)
    return kadapt.Problem.from_table(model, table, adaptive=["short"] * adaptive)


def proven(result):
    assert result.status == "optimal", result.message
    assert (check := kadapt.verify(result)), check.faults
    return result


@pytest.mark.parametrize("shortage", STORMS)
@pytest.mark.parametrize("outliers", [0, 1])
def test_a_regret_is_exact_beside_a_storm(shortage, outliers):
    problem, options = two_routes(shortage, adaptive=True), {"outliers": outliers, "threads": 1}
    assert proven(kadapt.min_k(problem, regret="1%", **options)).k == 2
    assert proven(kadapt.min_k(problem, regret=0.5, **options)).k == 2
    for objective, alone in (("regret", 0.9), ("relative-regret", 0.09)):
        options["objective"] = objective
        assert proven(kadapt.solve(problem, 1, **options)).value == pytest.approx(alone, abs=1e-6)
        assert proven(kadapt.solve(problem, 2, **options)).value == pytest.approx(0, abs=1e-6)
        assert proven(kadapt.min_k(problem, **options)).k == 2


@pytest.mark.parametrize("in_storm", [(10, 12), (12, 10)])
def test_a_storm_that_sets_the_regret_does_not_hide_a_better_plan(in_storm):
    problem = two_routes(5e3, adaptive=True, in_storm=in_storm)
    result = proven(kadapt.solve(problem, 1, objective="regret", threads=1))
    assert result.value == pytest.approx(0.9, abs=1e-6)


@pytest.mark.parametrize("shortage", STORMS)
def test_a_storm_without_weight_leaves_the_mean_exact(shortage):
    problem = two_routes(shortage, adaptive=True, weights=[1, 1, 1, 1, 0])
    assert proven(kadapt.solve(problem, 2, objective="mean")).value == pytest.approx(10, abs=1e-6)
    assert proven(kadapt.min_k(problem, objective="mean")).k == 2


def test_a_huge_constant_in_one_scenario_widens_no_gap():
    model = kadapt.Model([10, 10, 0], [[1, 1, 0]], 1, 1, lower=[0, 0, 1], upper=1, integer=True)
    days = [[10, 10.01, 0], [10.01, 10, 0]] * 2 + [[10, 10, 1e13]]
    problem = kadapt.Problem(model, days, cost=np.eye(3))
    assert proven(kadapt.min_k(problem, outliers=1)).k == 2


def test_a_storm_does_not_set_the_unit_of_tiny_costs():
    model = kadapt.Model([0, 0], [[1, 1]], 1, 1, upper=1, integer=True)
    days = [[1e-8, 2e-8], [2e-8, 1e-8]] * 2 + [[1e6, 1e6]]
    assert proven(kadapt.min_k(kadapt.Problem(model, days, cost=np.eye(2)), outliers=1)).k == 2


def test_a_huge_side_in_one_scenario_loosens_no_row():
    """Buying the second item overruns a budget of 0 by 0.0005."""
    model = kadapt.Model([0, -1], [[-1, 1.0005]], -np.inf, 0, upper=1, integer=True)
    problem = kadapt.Problem.from_table(model, [[0], [0], [1e12]], columns=["r0:rhs"])
    assert proven(kadapt.solve(problem)).value == 0


def routes(costs, first_stage=()):
    """Choose one of three routes. The table also prices a switch x, and a variable fixed at 1."""
    model = kadapt.Model(
        [10, 10, 10, 0, 0],
        [[1, 1, 1, 0, 0]],
        1,
        1,
        lower=[0, 0, 0, 0, 1],
        upper=1,
        integer=True,
        variables=[*"abcx", "one"],
    )
    return kadapt.Problem(model, costs, cost=np.eye(5), first_stage=first_stage)


def test_a_storm_that_sets_the_two_stage_regret_loosens_no_target():
    days = [[0, 2.9, 9, 500, 0], [2.9, 0, 9, 500, 0], [0, 0, 0, -2, 1e13]]
    problem = routes(days, first_stage=["x"])
    assert proven(kadapt.min_k(problem, objective="regret")).k == 2
    values = [point.value for point in kadapt.frontier(problem, objective="regret").points]
    assert values == pytest.approx([2.9, 2])


def test_a_storm_that_is_left_out_blurs_no_regret():
    days = [[0, 0.75, 0.5, 0, 0], [0, 0, 0, 0, 0], [1.5, 1.5, 0, 0, 0], [0, 0.25, 0.75, 0, 1e13]]
    assert proven(kadapt.solve(routes(days), 1, objective="regret", outliers=1)).value == 0


@pytest.mark.parametrize("objective", ["regret", "relative-regret"])
def test_an_open_own_optimum_refutes_no_target(objective):
    """The last day's relaxation is loose. Leaving it out proves v* = 0 before it is solved."""
    rows = [[1, 1, 1, 0, 0], [0, 0, 0, 2, 2]]
    model = kadapt.Model([10, 10, 10, 0, 0], rows, [1, 1], [1, np.inf], upper=1, integer=True)
    days = [[0, 1, 1, 0, 0], [1, 0, 1, 0, 0], [1, 1, 0, 0, 0], [0, 1, 1, 4, 5]]
    problem = kadapt.Problem(model, days, cost=np.eye(5))
    options = {"objective": objective, "outliers": 1, "threads": 1}
    assert proven(result := kadapt.min_k(problem, **options)).k == 2
    assert kadapt.verify(result, optimality=True)
    assert kadapt.k_equivalent(problem, 2, **options)


def test_the_policy_of_a_storm_blurs_no_own_optimum():
    """The storm's policy pays 1e11 on any day, and is the first upper bound that each day has."""
    rows = [[0, 0, 1], [2, 2, 0]]
    model = kadapt.Model([0, 0, 1e11], rows, [0, 1], np.inf, upper=1, integer=True)
    costs = np.random.default_rng(0).integers(100, 9000, (7, 2)) / 100
    for storm in range(len(costs)):
        table = np.column_stack([costs, np.arange(len(costs)) == storm])
        problem = kadapt.Problem.from_table(model, table, columns=["z0", "z1", "r0:rhs"])
        result = proven(kadapt.solve(problem, 3, objective="relative-regret", threads=1))
        assert result.value == pytest.approx(0, abs=1e-9)
