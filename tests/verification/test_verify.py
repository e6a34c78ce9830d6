"""verify against exhaustive arithmetic on the raw arrays, and against known worst cases."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import kadapt
from kadapt import Box, Budget, ConvexHull, Ellipsoid, Model, Plan, Polyhedron, Problem, Result


def random_case(seed, uncertainty):
    """Return a problem, a plan, and a function that gives the plan's value at a point."""
    rng = np.random.default_rng(seed)
    n, m, p = 3, 2, len(uncertainty.names)
    maximize = bool(seed % 2)
    cost, slopes = rng.integers(-5, 6, n), rng.integers(-3, 4, (n, p))
    matrix, moves = rng.integers(-2, 3, (m, n)), rng.integers(-1, 2, (p, m, n))
    shifts, drift = rng.choice([-1, 1], (m, p)), rng.integers(-2, 3, p)
    low, high = -rng.integers(1, 7, m), rng.integers(1, 7, m)
    model = Model(cost, matrix, low, high, lower=-1, upper=1, integer=True, maximize=maximize)
    problem = Problem(model, uncertainty, cost=slopes, matrix=moves, rhs=shifts, offset=drift)
    policies = rng.integers(-1, 2, (rng.integers(1, 6), n))

    def loss(point):
        values = [np.inf]
        for y in policies:
            rows = (matrix + np.tensordot(point, moves, 1)) @ y - shifts @ point
            if (low - 1e-9 <= rows).all() and (rows <= high + 1e-9).all():
                values.append(((cost + slopes @ point) @ y + drift @ point) * (-1) ** maximize)
        return min(values)

    plan = Plan({}, [dict(zip(model.variables, y.tolist(), strict=True)) for y in policies])
    return problem, plan, loss


def found_loss(problem, plan):
    check = kadapt.verify(plan, problem)
    assert check.ok == (check.value is not None)
    return np.inf if check.value is None else check.value * (-1) ** problem.model.maximize


@pytest.mark.parametrize("seed", range(40))
def test_lists_and_integer_sets_agree_with_enumeration(seed):
    points = np.array([p for p in itertools.product(range(-1, 2), repeat=3) if sum(p) <= 1])
    implicit = Polyhedron([[1, 1, 1]], row_upper=1, lower=-1, upper=1, integer=True)
    for uncertainty in (kadapt.Scenarios(points), implicit):
        problem, plan, loss = random_case(seed, uncertainty)
        assert found_loss(problem, plan) == pytest.approx(max(map(loss, points)))


GRID = np.array(list(itertools.product(np.linspace(-1, 1, 21), repeat=2)))


@pytest.mark.parametrize(
    ("uncertainty", "inside", "seeds"),
    [
        (Box([-1, -1], 1), lambda p: True, 30),
        (ConvexHull([[-1, -1], [1, -1], [-1, 1]]), lambda p: p.sum() <= 1e-6, 20),
        (Ellipsoid([0, 0], 1), lambda p: p @ p <= 1 + 1e-6, 10),
    ],
    ids=["box", "hull", "ball"],
)
def test_convex_worst_case_is_real_and_no_grid_point_is_worse(uncertainty, inside, seeds):
    for seed in range(seeds):
        problem, plan, loss = random_case(seed, uncertainty)
        check = kadapt.verify(plan, problem)
        found = np.inf if check.value is None else check.value * (-1) ** (seed % 2)
        witness = np.array(list(check.worst_case.point.values()))
        assert inside(witness) and loss(witness) == pytest.approx(found, abs=1e-4)
        assert max(loss(p) for p in GRID if inside(p)) <= found + 1e-4


def test_a_supremum_that_is_only_approached():
    model = Model([2], [[2]], -1, upper=1, integer=True, variables=["y"])
    problem = Problem(model, Box([0], [1]), cost=[[-1]], rhs=[[2]])
    check = kadapt.verify(Result("feasible", "solve", Plan({}, [{}, {"y": 1}]), 1.5), problem)
    assert check.ok and not check.worst_case.attained
    assert check.worst_case.point["u0"] == pytest.approx(0.5, abs=1e-4)
    assert kadapt.verify(Plan({}, [{"y": 1}]), problem).worst_case.attained
    flat = Problem(model, Box([0], [1]), rhs=[[2]])
    assert kadapt.verify(Plan({}, [{}, {"y": 1}]), flat).worst_case.attained


def test_policies_that_meet_at_a_wall_leave_no_gap():
    model = Model([0, 0], np.eye(2), -0.5, 0.5, upper=1, integer=True)
    problem = Problem(model, Box([0, 0], 1), rhs=np.eye(2))
    corners = [{"z0": a, "z1": b} for a in (0, 1) for b in (0, 1)]
    assert kadapt.verify(Plan({}, corners), problem).value == 0
    check = kadapt.verify(Plan({}, corners[:3]), problem)
    assert not check and min(check.worst_case.point.values()) > 0.5


def test_large_coefficients_do_not_break_a_row_that_holds_exactly():
    model = Model([1], [[1]], 0, upper=5000.5, variables=["stock"])
    problem = Problem(model, Budget(4, 2, integer=True), rhs=[[2500.25] * 4])
    assert kadapt.verify(Plan({}, [{"stock": 5000.5}]), problem).value == 5000.5
    assert not kadapt.verify(Plan({}, [{"stock": 5000.4}]), problem)


def test_sets_that_cannot_be_checked_are_refused():
    for uncertainty, word in (
        (Polyhedron([[1]], 2, lower=0, upper=1), "empty"),
        (Polyhedron([[1]], 0), "unbounded"),
    ):
        with pytest.raises(kadapt.InputError, match=word):
            kadapt.verify(Plan({}, [{"z0": 1}]), Problem(Model([1]), uncertainty, cost=[[1]]))


def test_an_unfinished_check_does_not_pass():
    problem = Problem(Model([1]), Box([0], [1]), cost=[[1]])
    check = kadapt.verify(Plan({}, [{"z0": 1}]), problem, time_limit=0)
    assert check.status == "time_limit" and not check


def test_an_honest_result_passes_and_says_what_was_not_checked(shop_result):
    check = kadapt.verify(shop_result)
    assert check and check.value == 16 and check.worst_case.scenario == "tue"
    assert "Optimality is not rechecked" in check.notes[0]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"value": 15.999}, "states a worst case of 15.999, but it is 16"),
        ({"value": 17}, "states a worst case of 17"),
        ({"value": 15, "tolerance": 0.5}, "states a worst case of 15"),
        ({"bound": 17}, "beats its stated bound"),
        ({"assignment": [0, 0, 0]}, "tue is assigned to policy 1, which is infeasible"),
        ({"assignment": [1, 1, 0]}, "mon is assigned to policy 2, whose value there, 22"),
        ({"assignment": [0, 1, -1]}, "does not have"),
        ({"assignment": [0, 1]}, "2 entries for 3 scenarios"),
        ({"details": {"stated_k": 1}}, "states k = 1"),
    ],
)
def test_false_statements_fail(shop_result, change, fault):
    check = kadapt.verify(replace(shop_result, **change))
    assert not check and fault in " ".join(check.faults)


@pytest.mark.parametrize(
    ("first", "policies", "fault"),
    [
        ({"open": 1}, [{"buy": 1}], "No policy is feasible in 1 scenario: tue"),
        ({"open": 1}, [{"buy": 3.5}], "integer variable 'buy'"),
        ({"open": 2}, [{"buy": 3}], "breaks a bound: 'open' is 2 but must be at most 1"),
        ({}, [{"buy": 3}], "breaks a row: 'room' is 3 but must be at most 0"),
        ({}, [{}, {"open": 1, "buy": 3}], "'open' differs between the policies"),
    ],
)
def test_infeasible_plans_fail(shop, first, policies, fault):
    check = kadapt.verify(Plan(first, policies), shop)
    assert not check and fault in " ".join(check.faults)


def test_the_assignment_follows_labels_when_rows_are_reordered(shop_result):
    turned = replace(shop_result, scenarios=["tue", "wed", "mon"], assignment=[1, 0, 0])
    assert kadapt.verify(turned)
    assert not kadapt.verify(replace(turned, assignment=[0, 1, 0]))
