"""Problems at the edge: awkward numbers, special sets, and what must be refused."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from cases import CASES, pick_one
from exhaustive import INF, draw

import kadapt
from kadapt import Box, Budget, Ellipsoid, InputError, Model, Polyhedron, Problem, Scenarios

pytestmark = pytest.mark.usefixtures("plan_only")


@pytest.mark.parametrize(
    ("rows", "costs", "constant"), [(1e-7, 1e-8, 0), (1e7, 1e9, 0), (1, 1, 1e6)]
)
def test_units_do_not_matter(rows, costs, constant):
    for seed in range(40):
        tiny = draw(seed, first=seed % 2)
        if tiny.two_stage == INF:
            continue
        numbers = tiny.numbers * np.append(np.full(len(tiny.low), rows), costs)[:, None]
        numbers[0, -1, -1] += constant
        if not (numbers[:, :, :-1].any(axis=(0, 2))).all():
            continue  # A row without variables has no scale.
        scaled = replace(tiny, numbers=numbers, low=tiny.low * rows, high=tiny.high * rows)
        result = kadapt.min_k(scaled.problem)
        assert (result.status, result.k) == ("optimal", tiny.fewest(tiny.two_stage + 1e-8)), seed
        value = (kadapt.solve(scaled.problem, 2).value or INF) - constant
        assert value == INF or tiny.sign * value / costs == pytest.approx(tiny.opt(2), abs=1e-6)


def test_a_big_m_does_not_leak():
    model = Model(
        [100, 0], [[-1e9, 1], [0, 1]], [-INF, 0], [0, INF], upper=[1, INF], integer=[1, 0]
    )
    result = kadapt.solve(Problem(model, [[0.5], [2]], rhs=[[0], [1]], first_stage=["z0"]))
    assert (result.status, result.value, result.first_stage) == ("optimal", 100, {"z0": 1})


@pytest.mark.parametrize("upper", [INF, 2e9])
def test_integers_without_useful_bounds(upper):
    model = Model([3, 5], [[2, 0], [0, 3]], 0, upper=upper, integer=True)
    problem = Problem(model, [[9, 1], [1, 7], [2, 2]], rhs=np.eye(2))
    result = kadapt.min_k(problem)
    assert (result.status, result.k, result.value) == ("optimal", 2, 20)
    assert kadapt.solve(problem, 1).value == 30


def test_rows_hold_to_their_tolerance():
    model = Model([1], [[0.3333333]], 1, upper=3, integer=True)
    assert kadapt.solve(Problem(model, [[0.0]])).policies == [{"z0": 3}]


def test_an_impossible_scenario_is_named():
    model = Model([1], [[1]], 0, upper=3, integer=True)
    problem = Problem(model, Scenarios([1, 9, 2], labels=["Mon", "Tue", "Wed"]), rhs=[[1]])
    for result in (kadapt.min_k(problem), kadapt.solve(problem, 2), kadapt.frontier(problem)):
        assert result.status == "infeasible"
        assert "scenario 'Tue'" in result.message


@pytest.mark.parametrize("integer", [True, False])
def test_an_unbounded_scenario_is_named(integer):
    model = Model([1, 0], upper=[1, INF], integer=integer, variables=["fine", "endless"])
    problem = Problem(model, Scenarios([1, -1], labels=["Mon", "Tue"]), cost=[[0], [1]])
    with pytest.raises(InputError, match=r"unbounded in scenario 'Tue'.*'endless'"):
        kadapt.min_k(problem)


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (Polyhedron([[1, 1]], 3, lower=0, upper=1), "is empty"),
        (Polyhedron([[2, 2]], 1, 1, lower=0, upper=1, integer=True), "is empty"),
        (
            Polyhedron([[1, -1]], 0, lower=[-INF, 0], upper=[INF, 1]),
            "nothing limits 'u0' from above",
        ),
    ],
)
def test_bad_sets_are_refused(shape, words):
    with pytest.raises(InputError, match=words):
        kadapt.solve(Problem(pick_one([0, 0]), shape, cost=np.eye(2)))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"regret": 0}, "Regret is not supported"),
        ({"gap": "two"}, "The gap is 'two'"),
        ({"gap": -1}, "not below zero"),
        ({"gap": 1, "regret": 1}, "only one"),
        ({"method": "best"}, "no method 'best'"),
        ({"threads": 0}, "The threads is 0"),
        ({"solver": "other"}, "no solver 'other'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        kadapt.min_k(CASES["T1"].problem, **options)


def test_an_ellipsoid_with_uncertain_costs():
    angles = np.arange(12) * np.pi / 6
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    problem = Problem(pick_one(np.zeros(12)), Ellipsoid([3, 0], 1), cost=directions)
    circle = np.linspace(0, 2 * np.pi, 20_000)
    costs = directions @ [3 + np.cos(circle), np.sin(circle)]
    for k in (1, 2, 3):
        expected = min(np.min(plan, axis=0).max() for plan in combinations(costs, k))
        assert kadapt.solve(problem, k).value == pytest.approx(expected, rel=2e-4)


def test_an_ellipsoid_with_uncertain_rows():
    model = Model([1, 1], np.eye(2), 0, upper=10, integer=True)
    problem = Problem(model, Ellipsoid([0, 0], 5), rhs=np.eye(2))
    # Points of the disc round up to (5, 3), (4, 4) or (3, 5) at worst; its tangents are exact.
    assert [p.value for p in kadapt.frontier(problem).points] == pytest.approx([10, 9, 8])


@pytest.mark.parametrize("listed", [True, False])
def test_an_integer_set_equals_its_table(monkeypatch, listed):
    if not listed:
        monkeypatch.setattr("kadapt.adversary.lattice._MOST_POINTS", 0)
    for seed in range(12):
        tiny = draw(seed, first=seed % 2)
        p = tiny.points.shape[1]
        points = np.array([row for row in np.ndindex(*[2] * p) if sum(row) <= 2], dtype=float)
        table = replace(tiny, points=points)
        problem = replace(tiny, shape=Budget(p, 2, integer=True)).problem
        for k, expected in ((None, table.two_stage), (2, table.opt(2))):
            value = kadapt.solve(problem, k).value
            assert (INF if value is None else tiny.sign * value) == pytest.approx(expected), seed


def test_continuous_recourse_that_a_finite_plan_solves():
    model = Model([1, 1], np.eye(2), 0, upper=1)
    result = kadapt.solve(Problem(model, Box([0, 0], 1), rhs=np.eye(2)))
    assert (result.status, result.value) == ("optimal", pytest.approx(2))


def test_continuous_recourse_that_no_finite_plan_solves():
    problem = Problem(Model([1, 1], np.eye(2), 0, upper=1), Budget(2, 1), rhs=np.eye(2))
    result = kadapt.solve(problem)
    assert (result.status, result.two_stage_value) == ("feasible", None)
    assert result.bound <= 1 < result.value < 1.1
    assert "no finite plan" in result.message
    assert kadapt.verify(result)
    assert kadapt.solve(problem, 2, tolerance=1e-2).value == pytest.approx(1.5, rel=1e-2)
    # k policies reach 1 + 1 / k.
    assert kadapt.min_k(problem, gap=0.6).k == 2


@pytest.mark.parametrize("penalty", [1e7, 1e10])
def test_penalties_do_not_loosen_the_objective(penalty):
    model = pick_one([10, 12, penalty, penalty, penalty])
    table = Problem.from_table(model, [[10, 12], [12, 10]], columns=["z0", "z1"])
    swings = Problem(model, Box([0], [2]), cost=[[1], [-1], [0], [0], [0]])
    blocked = [[10, 12, penalty], [12, 10, penalty], [penalty, penalty, 1]]
    everywhere = Problem(pick_one([0, 0, 0]), blocked, cost=np.eye(3))
    answers = [kadapt.min_k(problem) for problem in (table, swings, everywhere)]
    assert [(result.k, result.value) for result in answers] == [(2, 10), (2, 11), (3, 10)]


def test_big_ms_do_not_loosen_their_row():
    rows = [[1, -1e10, -1e10], [1, 0, 0]]
    model = Model([0, 5, 6], rows, [-INF, 1], [0, INF], upper=[3, 1, 1], integer=True)
    assert kadapt.solve(Problem.from_table(model, [[5], [7]], columns=["z1"])).value == 6


@pytest.mark.parametrize("shape", [Box([0], [1]), Ellipsoid([0.5], 0.5)])
def test_a_steep_policy_with_a_tiny_weight_is_kept(shape):
    model = pick_one([10, 10 + 5e6, 20, 20, 20])
    result = kadapt.solve(Problem(model, shape, cost=[[1], [-1e7], [0], [0], [0]]))
    assert result.value == pytest.approx(10.5, rel=1e-4)
    assert result.bound <= 10.5 + 1e-6


def test_a_first_stage_that_only_the_worst_case_bounds():
    problem = Problem(Model([0, 1]), [[-1], [2]], cost=[[1], [0]], first_stage=["z0"])
    assert [kadapt.solve(problem, k).value for k in (None, 1, 2)] == [0, 0, 0]
    with pytest.raises(InputError, match="unbounded in scenario '1'"):
        kadapt.min_k(problem, regret=0)
    with pytest.raises(InputError, match="'z0'"):
        kadapt.solve(Problem(Model([0, 1]), [[-1], [-2]], cost=[[1], [0]], first_stage=["z0"]))


def test_a_problem_without_parameters():
    assert kadapt.solve(Problem(pick_one([3, 2]), Box([], []))).value == 2


def test_costs_of_very_different_sizes():
    for seed in range(90):
        tiny = draw(seed)
        huge = np.random.default_rng(seed).random(len(tiny.lower)) < 0.4
        tiny.numbers[0, -1, :-1] += 1e9 * huge * tiny.sign
        if abs(tiny.two_stage) < 1e6:
            result = kadapt.min_k(tiny.problem)
            assert (result.status, result.k) == ("optimal", tiny.fewest(tiny.two_stage + 1e-5)), (
                seed
            )


def test_huge_costs_in_several_scenarios_at_once():
    for seed in (76, 315, *range(30)):
        tiny = draw(seed, first=seed % 3)
        sizes = np.random.default_rng(seed).choice([0, 0, 0, 7, 9], len(tiny.lower))
        tiny.numbers[:, -1, :-1] *= 10.0**sizes
        value = kadapt.solve(tiny.problem, 2).value
        assert (INF if value is None else tiny.sign * value) == pytest.approx(tiny.opt(2)), seed
        assert kadapt.min_k(tiny.problem, regret=0).status in ("optimal", "infeasible")
