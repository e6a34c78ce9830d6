"""Files that contradict themselves, tables with one huge scenario, and awkward honest plans."""

import itertools
import json
from dataclasses import replace

import forgeries
import numpy as np
import pytest

import kadapt
from kadapt import Model, Plan, Problem, Result, Scenarios
from kadapt.backends.clock import Clock
from kadapt.results.outcome import Reoptimized, WorstCase


def ferries(*days):
    """Take the north or the south ferry. A day gives their fares, and a load that costs dearly."""
    model = Model(
        [0, 0, 1e6],
        [[1, 1, 0], [0, 0, 1]],
        [1, 0],
        [1, np.inf],
        upper=[1, 1, np.inf],
        integer=[True, True, False],
        variables=["north", "south", "hired"],
        rows=["one", "load"],
    )
    table = Scenarios(days, names=["north", "south", "load:rhs"], labels=list("abcd")[: len(days)])
    return Problem.from_table(model, table, adaptive="hired")


CALM = ferries([20, 26, 0], [25, 20, 0])
#: The north ferry has the regrets 0, 0.8 and 0.
STORM = ferries([20, 21, 0], [20.8, 20, 0], [20, 20, 8000])


def north(value, status="feasible", question="solve", **fields):
    plan = Plan({}, [{"north": 1}], adaptive=["hired"])
    return Result(status, question, plan, value, tolerance=1e-6, **fields)


def fault(result, problem=None):
    check = kadapt.verify(result, problem)
    assert check.status == "failed"
    return " ".join(check.faults)


@pytest.mark.parametrize(
    ("question", "shape"),
    [
        (kadapt.solve, [[1, 3], [2, 1]]),
        (kadapt.min_k, [[1, 3], [2, 1]]),
        (kadapt.frontier, [[1, 3], [2, 1]]),
        (kadapt.min_k, kadapt.Box([1, 1], 2)),
    ],
)
def test_every_forgery_fails(question, shape, tmp_path):
    model = Model([0, 0], [[1, 1]], 1, 1, upper=1, integer=True)
    problem = Problem(model, shape, cost=np.eye(2))
    data, path = question(problem, threads=1).to_dict(), tmp_path / "plan.json"
    forged = forgeries.of_frontier(data) if "points" in data else forgeries.of_result(data)
    for name, change in [("honest", {}), *forged]:
        path.write_text(json.dumps(data | change))
        assert kadapt.verify(kadapt.load(path, problem)).ok == (name == "honest"), name


def test_a_relabelled_plan_is_given_away_by_its_other_keys():
    fake = north(25, "optimal", "min-k", bound=25, k_lower=1, two_stage_value=25)
    assert kadapt.verify(fake, CALM)
    known = {"worst": Reoptimized(20, 20)}
    assert "20, beats the two-stage value" in fault(replace(fake, reoptimized=known), CALM)
    open_value = replace(fake, two_stage_value=None)
    assert "20, beats the stated bound" in fault(replace(open_value, reoptimized=known), CALM)
    assert "within the gap of its bound" in fault(replace(open_value, bound=20), CALM)
    assert kadapt.verify(replace(open_value, bound=20, details={"gap": "25%"}), CALM)
    crossed = {"worst": Reoptimized(20, 20), "mean": Reoptimized(None, 21)}
    assert "worse than the re-optimised worst" in fault(north(25, reoptimized=crossed), CALM)


def test_a_limit_on_a_regret_does_not_hide_a_beaten_bound():
    loose = north(70, objective="regret", bound=5, details={"reached": 0})
    assert kadapt.verify(loose, CALM)
    assert "regret, 5, beats its stated bound, 70" in fault(replace(loose, bound=70), CALM)
    assert "details.reached" in fault(replace(loose, details={"reached": 6}), CALM)


@pytest.mark.parametrize("moves", [{"cost": [[0], [0], [-1e6]]}, {"rhs": [[0], [-1]]}])
def test_a_limit_on_a_set_does_not_hide_a_beaten_bound(moves):
    """The plan costs 1e6 (2 - u), and the search for its worst case starts where it is best."""
    given = CALM.model
    sides = [1, 1 if "cost" in moves else 2], given.row_upper
    marks = {"upper": given.upper, "integer": given.integer, "variables": given.variables}
    model = Model([0, 0, 2e6 if "cost" in moves else 1e6], given.matrix, *sides, **marks)
    problem = Problem(model, kadapt.Box([0], 1), adaptive="hired", **moves)
    loose = replace(north(9e6, bound=2e6, details={"reached": 0}), tolerance=1e-4)
    assert kadapt.verify(loose, problem)
    assert "beats its stated bound" in fault(replace(loose, bound=2.01e6), problem)


def test_a_plan_for_other_scenarios_must_still_agree_with_itself():
    result = north(25, scenarios=["x", "y"], worst=25, mean=22.5, assignment=[0, 0])
    assert kadapt.verify(result, CALM)
    for change, words in [
        ({"worst": 24}, "but 'worst' is 24"),
        ({"mean": 26}, "worse than the worst case"),
        ({"assignment": [0, 1]}, "not in the plan"),
        ({"assignment": [0, None]}, "is no outlier"),
        ({"worst_case": WorstCase({}, True, "x", 1)}, "not so listed"),
    ]:
        assert words in fault(replace(result, **change), CALM)


def test_a_later_plan_may_not_refute_an_earlier_point():
    later = north(25, bound=20)
    frontier = kadapt.Frontier("feasible", [Result("infeasible", "solve"), later])
    assert "has only 1 policy" in fault(frontier, CALM)
    frontier = kadapt.Frontier("feasible", [later, Result("time_limit", "solve")])
    assert "worse than the plan for k = 1" in fault(frontier, CALM)


@pytest.mark.parametrize(("objective", "true"), [("regret", 0.8), ("relative-regret", 0.04)])
def test_a_storm_lends_its_tolerance_to_no_other_regret(objective, true):
    calm, storm = (WorstCase({}, scenario=day) for day in "bc")
    result = north(true, objective=objective, worst_case=calm)
    assert kadapt.verify(result, STORM).value == pytest.approx(true)
    for place in (calm, storm, None):
        assert "but it is" in fault(replace(result, value=0.0, worst_case=place), STORM)
    assert fault(replace(result, value=2 * true), STORM)
    assert "beats its stated bound" in fault(replace(result, bound=2 * true), STORM)
    for place in (calm, storm):
        fewest = {"question": "min-k", "k_lower": 1, "two_stage_value": 0.0}
        for claim in ({"question": "solve"}, fewest):
            assert fault(
                replace(result, status="optimal", bound=0, worst_case=place, **claim), STORM
            )


def test_a_small_optimum_lends_its_tolerance_to_no_other_relative_regret():
    problem = ferries([1e-4, 1, 0], [20.8, 20, 0])
    result = north(0.04, objective="relative-regret", worst_case=WorstCase({}, scenario="b"))
    assert kadapt.verify(result, problem)
    assert fault(replace(result, value=0.045), problem)


def test_a_storm_does_not_loosen_the_target_of_another_scenario():
    details = {"regret": "1%", "outliers": "1", "left_out": []}
    missed = north(8e9 + 20, "optimal", "min-k", k_lower=1, details=details)
    assert "In scenario b the plan reaches 20.8" in fault(missed, STORM)
    both = replace(missed.plan, policies=[{"north": 1}, {"south": 1}])
    met = replace(missed, plan=both, k_lower=2, assignment=[0, 1, 0])
    assert kadapt.verify(met, STORM)
    assert "In scenario b" in fault(replace(met, assignment=[0, 0, 1]), STORM)


@pytest.mark.parametrize("need", [0, 1])
def test_a_price_of_zero_at_the_edge_of_the_set(need):
    """Just outside the set the price is negative, and the model unbounded."""
    model = Model([0, 0], np.eye(2), [4, 1])
    shape = kadapt.ConvexHull([[2, 0], [1, 1]])
    problem = Problem(model, shape, cost=np.eye(2), rhs=[[0, 0], [0, need]], adaptive=[True] * 2)
    result = kadapt.solve(problem, 1)
    assert kadapt.verify(result).value == pytest.approx(8, rel=1e-4)
    free = replace(result, value=None, bound=None, two_stage_value=None, status="feasible")
    other = replace(free, worst_case=WorstCase({"u0": 1, "u1": 1}))
    assert "does better there" in fault(other)


@pytest.mark.parametrize("size", [1e-3, 1, 1e6, 1e9])
def test_large_and_small_amounts_on_an_ellipsoid(size):
    model = Model([0] * 3, [[1] * 3], size, size, upper=0.6 * size)
    shape = kadapt.Ellipsoid([1000, 1100, 1200], 300)
    problem = Problem(model, shape, cost=np.eye(3), adaptive=[True] * 3)
    check = kadapt.verify(Plan({}, [{}]), problem)
    # At the worst all three prices are equal.
    assert check.value == pytest.approx(size * (1100 + (70_000 / 3) ** 0.5), rel=1e-4)


@pytest.mark.parametrize(
    "shape", [Scenarios([[1.0], [2.0]]), kadapt.Box([1], 2), kadapt.Ellipsoid([2], 1)]
)
def test_the_check_stops_wherever_the_time_runs_out(shape, monkeypatch):
    problem = Problem(Model([0], upper=1), shape, cost=[[1]])
    plan, statuses = Plan({}, [{"z0": 1}]), []
    for allowed in itertools.count():
        readings = itertools.count()
        left = property(lambda _, r=readings, n=allowed: 1e6 if next(r) < n else 0.0)
        monkeypatch.setattr(Clock, "left", left)
        statuses.append(kadapt.verify(plan, problem).status)
        if statuses[-1] != "time_limit":
            break
    assert statuses[-1] == "passed" and len(statuses) > 3
