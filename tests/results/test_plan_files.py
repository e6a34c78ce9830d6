import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import kadapt
from kadapt import Frontier, InputError, Model, Problem, Result
from kadapt.io.plans import with_plan
from kadapt.results.outcome import Holdout, Reoptimized, Witness

#: Users hold files like this one. It must load for ever; never edit it.
FORMAT_1 = Path(__file__).with_name("format_1.json")


def test_a_format_1_file_still_loads_and_verifies(shop, shop_result):
    loaded = kadapt.load(FORMAT_1, shop)
    assert loaded == shop_result
    assert kadapt.verify(loaded)


def test_no_key_of_format_1_changes(shop_result):
    assert json.loads(FORMAT_1.read_text()).items() <= shop_result.to_dict().items()


def test_results_frontiers_and_plans_survive_saving(shop_result, tmp_path):
    path = tmp_path / "plan.json"
    frontier = Frontier("optimal", [Result("infeasible", "solve"), shop_result], 16.0, 1.5, "hi")
    for thing in (shop_result, Result("infeasible", "min-k", message="é"), frontier):
        kadapt.save(thing, path)
        assert kadapt.load(path) == thing
    kadapt.save(shop_result.plan, path)
    assert kadapt.load(path).plan == shop_result.plan


def test_objectives_outliers_witness_and_holdout_survive_saving(shop_result, tmp_path):
    result = replace(
        shop_result,
        objective="regret",
        assignment=[0, None, 0],
        outliers=["tue"],
        worst=14.0,
        mean=12.5,
        reoptimized={"mean": Reoptimized(12.0, None)},
        witness=Witness(2, ["mon", "tue"], [0, 1], True),
        holdout=Holdout(2, 1, 0.5, (0.01, 0.99), 14.0, None, ["fri"]),
        details={"outliers": "1", "left_out": [1], "margin": 0.5, "holdout": "40%"},
    )
    kadapt.save(result, tmp_path / "plan.json")
    loaded = kadapt.load(tmp_path / "plan.json")
    assert loaded == result and loaded.criterion == ("regret", "1", 0.5, "40%")
    assert loaded.plan.table["columns"] == ["buy", "need:rhs"]


def test_json_is_strict():
    details = {"steps": np.array([1, np.nan]), "paths": {"b", "a"}, "n": np.int64(3)}
    data = Result("time_limit", "solve", bound=-np.inf, details=details).to_dict()
    assert json.loads(json.dumps(data, allow_nan=False))["details"] == {
        "steps": [1, None],
        "paths": ["a", "b"],
        "n": 3,
    }
    assert (data["bound"], data["k"], data["first_stage"], data["policies"]) == (None, None, {}, [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(encoding, shop_result, tmp_path):
    (tmp_path / "p.json").write_text(FORMAT_1.read_text(), encoding=encoding, newline="\r\n")
    assert kadapt.load(tmp_path / "p.json") == shop_result


def test_a_hand_written_plan_is_checked_by_names(shop, tmp_path):
    path = tmp_path / "plan.json"
    plan = {"value": 22, "first_stage": {"open": 1}, "policies": [{"buy": 3}], "worst_case": "mon"}
    path.write_text(json.dumps(plan))
    result = kadapt.load(path, shop)
    assert result.status == "feasible" and kadapt.verify(result)
    path.write_text(json.dumps(plan | {"policies": [{"buys": 3}]}))
    with pytest.raises(InputError, match=r"another model.*'buys'.*Did you mean 'buy'"):
        kadapt.load(path, shop)


def test_a_model_with_the_same_names_and_other_numbers_is_refused():
    other = Problem(Model([10, 4], variables=["open", "buy"]), [[0.0]])
    with pytest.raises(InputError, match=r"format_1\.json: The plan is for another model"):
        kadapt.load(FORMAT_1, other)
    with pytest.raises(InputError, match="another model"):
        kadapt.verify(kadapt.load(FORMAT_1), other)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "damaged or not JSON"),
        (FORMAT_1.read_text()[:200], "damaged or not JSON"),
        ("[" * 100_000, "damaged or not JSON"),
        ("[1]", "not a plan"),
        ('{"format": 1, "k": 3}', 'no "policies"'),
        ('{"format": 4, "plans": []}', "format 4, which is newer.*Upgrade"),
        ('{"format": "1", "policies": []}', '"format"'),
        ('{"policies": {"a": 1}}', '"policies"'),
        ('{"policies": [{"a": NaN}]}', "policy 1 gives 'a' the value nan"),
        ('{"policies": [{"a": "1"}]}', "policy 1 gives 'a'"),
        ('{"policies": [{"a": 1, "a": 2}]}', "'a' appears twice"),
        ('{"first_stage": {"a": 1}, "policies": [{"a": 2}]}', "changes the first-stage"),
        ('{"policies": [{}], "value": Infinity}', '"value"'),
        ('{"policies": [{}], "status": "best"}', '"status"'),
        ('{"policies": [{}], "assignment": [0.5]}', '"assignment"'),
        ('{"points": [3]}', '"points"'),
        ('{"policies": [{}], "objective": "best"}', '"objective".*one of worst'),
        ('{"policies": [{}], "outliers": 3}', '"outliers".*list of labels'),
        ('{"policies": [{}], "mean": "low"}', '"mean"'),
        ('{"policies": [{}], "details": {"margin": -1}}', '"details": The margin is -1'),
        ('{"policies": [{}], "details": {"left_out": ["a"]}}', '"details": "left_out"'),
        ('{"policies": [{}], "reoptimized": {"mean": 3}}', '"reoptimized": "mean" is 3'),
        ('{"policies": [{}], "witness": {"k": 2}}', '"witness": "scenarios" is missing'),
        ('{"policies": [{}], "holdout": {"count": 0.5}}', '"holdout": "count" is 0.5'),
        ('{"policies": [{}], "table": {"columns": "a"}}', '"table": "columns"'),
    ],
    ids=lambda text: text[:30],
)
def test_damaged_files_are_refused(text, complaint, tmp_path):
    (tmp_path / "p.json").write_text(text)
    with pytest.raises(InputError, match=rf"p\.json: .*{complaint}"):
        kadapt.load(tmp_path / "p.json")


def test_picking_a_plan(shop_result):
    point = replace(shop_result, question="solve", two_stage_value=None)
    frontier = Frontier("optimal", [Result("infeasible", "solve"), point], 16.0)
    assert with_plan(frontier) == with_plan(frontier, 2)
    assert with_plan(frontier).two_stage_value == 16
    for saved, k, complaint in (
        (frontier, 1, "no plan for k = 1"),
        (frontier, 3, "from 2 to 2"),
        (shop_result, 1, "one plan, with k = 2"),
        (frontier.points[0], None, "holds no plan"),
    ):
        with pytest.raises(InputError, match=complaint):
            with_plan(saved, k)
