import csv
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from kadapt import Box, InputError, Model, Plan, Problem, Scenarios
from kadapt.results.recorded import record

NEW = pd.DataFrame({"buy": [5, 1, 2], "need:rhs": [0, 2, 4]}, index=["thu", "fri", "sat"])


def test_every_form_of_new_scenarios_gives_the_same_choices(shop, shop_result):
    for scenarios in (
        NEW,
        NEW[["need:rhs", "buy"]],
        NEW.rename(columns={"buy": "obj:buy"}),
        NEW.rename_axis("scenario").reset_index(),
        Scenarios(NEW),
        Scenarios(NEW.to_numpy()),
        NEW.to_numpy(),
        Problem.from_table(shop.model, NEW),
    ):
        choices = shop_result.plan.choose(scenarios)
        assert (choices.assignment, choices.values) == ([0, 1, None], [15, 13, None])


def test_figures_are_over_the_served_scenarios(shop_result):
    choices = shop_result.plan.choose(NEW)
    assert (choices.worst, choices.mean, choices.unserved) == (15, 14, ["sat"])
    assert choices.share_served == pytest.approx(2 / 3)
    assert choices.to_frame().loc["fri"].tolist() == ["policy 2", 13]
    nothing = shop_result.plan.choose(NEW.tail(1))
    assert (nothing.share_served, nothing.worst, nothing.mean) == (0, None, None)


def test_one_scenario_and_the_plans_own(shop_result):
    for today in ([1, 2], {"need:rhs": 2, "buy": 1}, NEW.loc["fri"]):
        assert shop_result.plan.choose(today).assignment == [1]
    assert shop_result.plan.choose().assignment == shop_result.assignment


def test_a_number_without_a_column_keeps_the_models_value(shop_result, caplog):
    choices = shop_result.plan.choose(NEW[["buy"]])
    assert (choices.assignment, choices.values) == ([1, 1, 1], [25, 13, 16])
    assert "Policy 1 breaks a row: 'need' is 1 but must be at least 2" in caplog.text


@pytest.fixture
def on_a_box():
    model = Model([0, 0], maximize=True, upper=1)
    problem = Problem(model, Box(0, 1, names=["a", "b"]), cost=np.eye(2))
    return Plan({}, [{"z0": 1}, {"z1": 1}], problem=problem)


def test_a_maximising_plan_made_on_a_set(on_a_box):
    choices = on_a_box.choose(pd.DataFrame({"b": [0.9, 0.1], "a": [0.2, 0.5]}))
    assert (choices.assignment, choices.worst) == ([1, 0], 0.5)


@pytest.mark.parametrize(
    ("scenarios", "complaint"),
    [
        (None, "list of scenarios"),
        (Box(0, [1, 1]), "list of scenarios"),
        ({"a": 1}, "no column 'b'"),
        ({"a": 1, "b": 1, "c": 1}, "'c', which is no parameter"),
        ([[1, 2, 3]], "3 columns"),
        ([[1, np.nan]], "finite"),
    ],
)
def test_unusable_scenarios_are_refused(on_a_box, scenarios, complaint):
    with pytest.raises(InputError, match=complaint):
        on_a_box.choose(scenarios)


def test_unusable_plans_are_refused(on_a_box):
    with pytest.raises(InputError, match="does not know its problem"):
        replace(on_a_box, problem=None).choose([1, 1])
    with pytest.raises(InputError, match="breaks a bound"):
        replace(on_a_box, policies=[{"z0": 2}]).choose([1, 1])


def test_csv_holds_no_formula_and_keeps_numbers(on_a_box):
    labels = ["=1+1", " +1", "-1", "@SUM(A1)", "\tx", 'a;=1,"b"\nc']
    text = on_a_box.choose(Scenarios([[-2, -3]] * 6, labels=labels)).to_csv()
    rows = list(csv.reader(io.StringIO(text, newline="")))[1:]
    assert [row[0] for row in rows] == [*(f"'{label}" for label in labels[:5]), labels[5]]
    assert {row[2] for row in rows} == {"-2.0"}


def test_new_scenarios_are_read_as_the_plans_own(shop, shop_result, caplog):
    kept = NEW.assign(p=[1, 3, 9], till=7, sky="grey")
    problem = Problem.from_table(shop.model, kept, weights="p", ignore=["till"])
    plan = replace(shop_result.plan, problem=problem, table=record(problem))
    long = kept.reset_index(names="scenario").melt("scenario")
    for scenarios in (None, kept, kept[kept.columns[::-1]], long):
        assert plan.choose(scenarios).mean == 13.5
    for today in ({"sky": "blue", "obj:buy": 1, "need:rhs": 2, "till": 5}, kept.loc["fri"]):
        assert plan.choose(today).values == [13]
    assert not caplog.text
    assert plan.choose(NEW[["need:rhs"]]).weights is None
    assert "fitted on the column 'buy', which the new scenarios lack" in caplog.text
