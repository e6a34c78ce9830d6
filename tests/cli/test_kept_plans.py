"""A run that ends without a plan never replaces a file that holds one."""

import json

import pytest

import kadapt
from kadapt.cli.checkpoint import Checkpoint
from kadapt.runtime.run import Progress

IMPOSSIBLE = "scenario,want_tea:rhs\nmon,2\n"


@pytest.mark.parametrize("command", ["min-k", "solve -k 1", "frontier"])
@pytest.mark.parametrize("cause", ["--time-limit 0", ""])
def test_a_search_without_a_plan(run, folder, command, cause):
    if not cause:
        (folder / "days.csv").write_text(IMPOSSIBLE)
    before = (folder / "plan.json").read_text()
    outcome = run(f"{command} CAFE {cause} -o plan.json --json --quiet")
    assert outcome.code == 1 and not outcome.json["policies"]
    assert "plan.json keeps the plan" in outcome.err
    assert (folder / "plan.json").read_text() == before


def test_a_frontier_and_its_picture_are_kept(run, folder):
    frontier = json.dumps({"format": 99, "points": [{"policies": []}, {"policies": [{}]}]})
    (folder / "old.json").write_text(frontier, encoding="utf-16")
    (folder / "old.svg").write_text("picture")
    outcome = run("frontier CAFE --time-limit 0 -o old.json --plot old.svg")
    assert "old.json keeps the plan" in outcome.err and "old.svg was not written" in outcome.err
    assert (folder / "old.json").read_text("utf-16") == frontier
    assert (folder / "old.svg").read_text() == "picture"


def test_other_files_are_replaced(run, folder):
    for text in ("notes", '{"policies": []}'):
        (folder / "out.json").write_text(text)
        assert run("solve CAFE --time-limit 0 -o out.json").code == 1
        assert json.loads((folder / "out.json").read_text())["status"] == "time_limit"
    assert run("solve CAFE -k 1 -o plan.json").code == 0
    assert json.loads((folder / "plan.json").read_text())["k"] == 1


@pytest.mark.parametrize(
    "command", ["bound", "verify plan.json", "choose plan.json", "report plan.json --no-frontier"]
)
def test_commands_that_make_no_plan(run, folder, command, monkeypatch):
    plan = (folder / "plan.json").read_text()
    (folder / "other.json").write_text(plan)
    with monkeypatch.context() as patch:
        patch.setattr(kadapt, "read", lambda *_, **__: pytest.fail("The work has begun."))
        outcome = run(f"{command} CAFE -o other.json")
    assert outcome.code == 2 and "other.json holds a plan" in outcome.err
    assert (folder / "other.json").read_text() == plan
    assert [run(f"{command} CAFE -o own.json").code for _ in range(2)] == [0, 0]


def test_a_checkpoint_without_a_plan(folder):
    before = (folder / "plan.json").read_text()
    checkpoint = Checkpoint("plan.json")
    checkpoint.update(Progress("", 0.0, result=lambda: kadapt.Result("time_limit", "solve")))
    checkpoint.tick()
    assert (folder / "plan.json").read_text() == before
