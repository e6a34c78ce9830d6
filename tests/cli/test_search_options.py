"""`--stats` and `--without`, on results that are made by hand."""

import json

import pytest

import kadapt
from kadapt import Frontier, Plan, Result

KEYS = ("runs", "work", "total_work", "plans", "bounds", "policies")
SEARCHES = {
    "local-search": dict(zip(KEYS, (1200, 1.5, 1.75, 3, 0, 41), strict=True)),
    "conflicts": dict(zip(KEYS, (1, 0.5, 0.5, 0, 2, 0), strict=True)),
}
ROWS = "local-search 1,200 1.500 75.0% 1.750 3 0 41 conflicts 1 0.500 25.0% 0.500 0 2 0"
COMMANDS = ["solve", "min-k", "frontier"]


def answer(policies, value, details):
    plan = Plan({}, policies)
    return Result("optimal", "solve", plan, value, value, two_stage_value=3, details=details)


@pytest.fixture
def searched(monkeypatch):
    """Replace the methods. The dict has the `details` to answer with, and the `options` given."""
    state = {"details": {"searches": SEARCHES}}

    def solve(problem, **options):
        state["options"] = options
        return answer([{"tea": 1}, {"coffee": 1}], 3, state["details"])

    def frontier(problem, **options):
        first = answer([{"tea": 1, "coffee": 1}], 5, {"searches": {}})
        return Frontier("optimal", [first, solve(problem, **options)], 3)

    for name, method in (("solve", solve), ("min_k", solve), ("frontier", frontier)):
        monkeypatch.setattr(kadapt, name, method)
    return state


@pytest.mark.parametrize("command", COMMANDS)
def test_the_table_follows_the_summary(command, run, searched):
    plain = run(f"{command} CAFE").text
    text = run(f"{command} CAFE --stats").text
    assert "local-search" not in plain
    assert text.startswith(plain[:50]) and ROWS in text
    assert "search runs work % of work in all plans bounds policies" in text
    assert run(f"{command} CAFE --stats --json").json["details"]["searches"] == SEARCHES


def test_results_without_statistics_or_without_work(run, searched):
    for details in ({}, {"searches": {}}):
        searched["details"] = details
        assert run("solve CAFE --stats").text.endswith("has no statistics of searches.")
    searched["details"] = {"searches": {"conflicts": SEARCHES["conflicts"] | {"work": 0.0}}}
    assert "conflicts 1 0.000 - 0.500 0 2 0" in run("solve CAFE --stats").text


@pytest.mark.parametrize("command", COMMANDS)
def test_without_is_passed_only_when_given(command, run, searched):
    run(f"{command} CAFE")
    assert "without" not in searched["options"]
    run(f"{command} CAFE --without 'a, b' --without c --without a")
    assert searched["options"]["without"] == ["a", "b", "c"]
    refused = run(f"{command} CAFE --without a,,b")
    assert refused.code == 2 and "a name is empty" in refused.err


@pytest.mark.parametrize("command", ["solve", "frontier"])
def test_a_saved_plan_may_have_both_keys(command, run, searched, folder):
    searched["details"] = details = {"searches": SEARCHES, "without": ["a", "b"]}
    assert "Switched off: a, b" in run(f"{command} CAFE --stats -o new.json").text
    assert json.loads((folder / "new.json").read_text())["format"] == 1
    assert kadapt.load("new.json").to_dict()["details"] == details
    assert run("verify new.json CAFE").code == 0
    assert run("report new.json CAFE --no-frontier -o page.html").code == 0
