"""An infeasible model is explained by the few rows, bounds and scenarios that clash."""

import numpy as np
import pytest

import kadapt
from kadapt import Box, Model, Problem, Scenarios

INF = np.inf
QUESTIONS = [kadapt.solve, kadapt.min_k, kadapt.frontier, lambda p: kadapt.solve(p, 2)]


def among_others(rows, low, high, names, **more):
    """The given rows on variables a and b, hidden among forty that can all hold."""
    rng = np.random.default_rng(0)
    matrix = np.vstack([np.pad(rows, ((0, 0), (0, 6))), rng.integers(1, 5, (40, 8))])
    sides = np.append(low, np.full(40, 3)), np.append(high, np.full(40, INF))
    names = [*names, *(f"other{i}" for i in range(40))]
    return Model(np.ones(8), matrix, *sides, variables="abcdefgh", rows=names, **more)


def days(model, values, row):
    scenarios = Scenarios(values, labels=["Mon", "Tue", "Wed"])
    return Problem(model, scenarios, rhs=np.eye(len(model.rows))[:, [row]])


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("integer", [True, False])
def test_rows_that_clash_whatever_the_data(question, integer):
    model = among_others([[1, 1], [1, 1]], [5, -INF], [INF, 4], ["need", "limit"], integer=integer)
    result = question(days(model, [1, 2, 3], row=9))
    assert result.status == "infeasible"
    assert "the rows 'need', 'limit' cannot hold together." in result.message
    assert "Mon" not in result.message


def test_bounds_are_named_with_their_rows():
    model = among_others([[1, 2]], [0], [INF], ["need"], upper=[3, 2.5, *[INF] * 6])
    message = kadapt.solve(days(model, [1, 9, 2], row=0)).message
    assert "scenario 'Tue': the row 'need' and the bounds a ≤ 3, b ≤ 2.5 cannot" in message


def test_a_scenario_is_not_blamed_for_what_holds_in_all():
    model = among_others([[1, 1], [1, 1]], [0, -INF], [INF, 4], ["need", "limit"])
    assert (
        "in any scenario: the rows 'need', 'limit'"
        in kadapt.solve(days(model, [5, 6, 7], 0)).message
    )


def test_scenarios_that_clash_through_the_first_stage():
    model = among_others([[1, -1]], [0], [0], ["balance"], upper=[INF, 2, *[INF] * 6])
    scenarios = Scenarios([4, 1, 5], labels=["Mon", "Tue", "Wed"])
    problem = Problem(model, scenarios, rhs=np.eye(41)[:, [0]], first_stage=["a"])
    message = kadapt.solve(problem).message
    assert "'Tue'" in message
    assert ("'Mon'" in message) != ("'Wed'" in message)
    assert "the row 'balance' and the bounds b ≥ 0, b ≤ 2 cannot" in message


def test_a_point_of_a_set_is_named():
    model = Model([1], [[1]], 0, upper=3, integer=True, rows=["need"])
    message = kadapt.solve(Problem(model, Box([0], [4]), rhs=[[1]])).message
    assert "the point (u0 = 4): the row 'need' and the bound z0 ≤ 3" in message


@pytest.mark.parametrize("objective", ["worst", "mean", "regret"])
@pytest.mark.parametrize("question", [kadapt.solve, kadapt.min_k, kadapt.frontier])
def test_every_objective_names_the_scenario_to_blame(objective, question):
    model = kadapt.Model([5, 40], [[1, 10]], 1, np.inf, upper=[50, 2], integer=True, rows=["need"])
    labels = ["mon", "tue", "wed", "thu"]
    table = kadapt.Scenarios([[20], [35], [95], [40]], names=["need:rhs"], labels=labels)
    answer = question(kadapt.Problem.from_table(model, table), objective=objective)
    assert answer.status == "infeasible"
    assert "scenario 'wed': the row 'need'" in answer.message
