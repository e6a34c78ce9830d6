"""Adaptive variables from the command line: plans, their files, and the advice without them."""

import csv
import json
from pathlib import Path

import pytest

import kadapt

#: A boiler costs 10 to light and 1 per unit, up to 20; heat can also be bought at 4.
MODEL = """Minimize
 cost: 10 lit + made + 4 bought
Subject To
 most: made - 20 lit <= 0
 heat: made + bought = 5
Bounds
 bought <= 6
Binary
 lit
End
"""
HEAT = "heat.lp --scenarios days.csv"


@pytest.fixture(autouse=True)
def saved(folder, run):
    Path("heat.lp").write_text(MODEL)
    Path("days.csv").write_text("scenario,heat:rhs\nmild,2\ncool,9\ncold,23\n")
    Path("new.csv").write_text("scenario,heat:rhs\n=warm,1\nraw,21.5\narctic,40\n")
    return run(f"min-k {HEAT} --adaptive-continuous --regret 0 -o plan.json --json")


def edit(**changes):
    Path("plan.json").write_text(json.dumps(json.loads(Path("plan.json").read_text()) | changes))


def test_the_plan_holds_planned_variables_and_names_the_adaptive(saved, run):
    assert (saved.json["format"], saved.json["adaptive"]) == (2, ["made", "bought"])
    assert (saved.json["policies"], saved.json["value"]) == ([{"lit": 1}, {}], 42)
    assert "Warning" not in saved.err and saved.json["message"] is None
    assert kadapt.load("plan.json").to_dict() == saved.json
    assert "made, bought, chosen anew" in run(f"solve {HEAT} --adaptive made --adaptive 'b*'").text
    assert run(f"frontier {HEAT} --adaptive-continuous --json").json["format"] == 2


@pytest.mark.parametrize("command", ["verify", "choose", "report -o page.html"])
def test_options_need_not_be_repeated_and_must_not_differ(run, command):
    assert run(f"{command} plan.json {HEAT}").code == 0
    assert run(f"{command} plan.json {HEAT} --adaptive-continuous").code == 0
    other = run(f"{command} plan.json {HEAT} --adaptive made")
    assert other.code == 2 and "'bought' is adaptive" in other.err
    run(f"solve {HEAT} -o frozen.json")
    frozen = run(f"{command} frozen.json {HEAT} --adaptive-continuous")
    assert frozen.code == 2 and "is not adaptive" in frozen.err


@pytest.mark.parametrize(
    ("changes", "code", "words"),
    [
        ({"value": 41}, 1, "but it is 42"),
        ({"assignment": [1, 1, 0]}, 1, "infeasible there"),
        ({"policies": [{}], "k": 1, "assignment": None}, 1, "No policy is feasible in 2"),
        (
            {"policies": [{"lit": 1}], "k": 1, "k_lower": 1, "assignment": None, "witness": None},
            1,
            "own optimum, 8",
        ),
        ({"policies": [{"lit": 1, "made": 3}, {}]}, 2, "which is adaptive"),
        ({"adaptive": ["made", "boght"]}, 2, "Did you mean 'bought'"),
        ({"adaptive": "made"}, 2, "a list of variables"),
        ({"format": 4}, 2, "newer"),
    ],
)
def test_verify_finds_a_changed_file(run, changes, code, words):
    edit(**changes)
    done = run(f"verify plan.json {HEAT}")
    assert done.code == code and words in done.text + done.err


def test_choose_writes_the_dispatch(run):
    done = run("choose plan.json heat.lp --scenarios new.csv --values -o out.csv")
    assert "In scenario raw set made=20, bought=1.5" in done.text
    assert list(csv.reader(Path("out.csv").read_text().splitlines())) == [
        ["scenario", "policy", "value", "made", "bought"],
        ["'=warm", "policy 2", "4.0", "0.0", "1.0"],
        ["raw", "policy 1", "36.0", "20.0", "1.5"],
        ["arctic", "", "", "", ""],
    ]
    data = run("choose plan.json heat.lp --scenarios new.csv --values --json").json
    assert data["adaptive"] == [{"bought": 1}, {"made": 20, "bought": 1.5}, None]


def test_a_plan_by_hand_takes_the_options(run):
    Path("mine.json").write_text('{"policies": [{"lit": 1}]}')
    assert run(f"verify mine.json {HEAT} --adaptive-continuous --json").json["value"] == 42
    assert run(f"report mine.json {HEAT} --adaptive-continuous -o page.html").code == 0
    assert "<bdi>bought</bdi> <b>3</b>" in Path("page.html").read_text()
    assert run(f"verify mine.json {HEAT}").code == 1


def test_a_continuous_first_stage_need_not_be_repeated(run):
    Path("days.csv").write_text("scenario,heat:rhs\ncool,9\ncold,23\n")
    done = run(f"solve {HEAT} --first-stage bought --adaptive-continuous -o plan.json --json")
    assert done.json["first_stage"] == {"bought": 3}
    assert run(f"verify plan.json {HEAT} --adaptive-continuous").code == 0


def test_frozen_flows_are_pointed_out_before_and_after(run):
    done = run(f"min-k {HEAT} -o frozen.json --json")
    assert (done.json["format"], done.json["k"], "adaptive" in done.json) == (1, 3, False)
    for text in (done.err, done.json["message"], run(f"solve {HEAT} -k 2").text):
        assert "equality 'heat'" in text and "every scenario" in text
        assert "--adaptive-continuous" in text
    assert "--adaptive-continuous" in run(f"frontier {HEAT}").text
    assert run(f"verify frozen.json {HEAT}").code == 0
    Path("heat.lp").write_text(MODEL.replace("= 5", ">= 5"))
    harmless = run(f"min-k {HEAT} --json")
    assert "uncertain row 'heat'" in harmless.err and harmless.json["message"] is None


def test_bad_marks_are_refused(run):
    assert "Did you mean 'made'" in run(f"solve {HEAT} --adaptive maid").err
    both = run(f"solve {HEAT} --adaptive made --first-stage 'm*'")
    assert both.code == 2 and "both first-stage and adaptive" in both.err


@pytest.mark.parametrize("first_stage", [(), ["lit"]])
def test_written_files_keep_the_marks(first_stage):
    problem = kadapt.read(
        "heat.lp", scenarios="days.csv", adaptive="bought", first_stage=first_stage
    )
    again = kadapt.read(**kadapt.write(problem, "copy"))
    assert again.adaptive.tolist() == [False, False, True]
    assert again.first_stage.tolist() == problem.first_stage.tolist()
