import json
import os
import runpy
import time
from contextlib import nullcontext

import pytest

import kadapt

DELIVERY = "examples/delivery/model.lp --scenarios examples/delivery/history.csv"


def test_min_k_prints_the_answer_and_saves_the_contract(run, folder):
    done = run("min-k CAFE -o out.json")
    assert done.code == 0
    for words in ("2 policies are enough", "(proven)", "serves 2 scenarios set tea=1 in mon, wed"):
        assert words in done.text
    saved = json.loads((folder / "out.json").read_text())
    expected = {"format": 1, "status": "optimal", "k": 2, "k_lower": 2, "value": 3, "bound": 3}
    assert (expected | {"two_stage_value": 3, "first_stage": {}}).items() <= saved.items()
    assert [saved["policies"][i] for i in saved["assignment"]][:2] == [{"tea": 1}, {"coffee": 1}]
    assert saved["worst_case"]["scenario"] == "tue" and saved["seconds"] > 0
    assert run("verify out.json CAFE").code == 0


@pytest.mark.parametrize(
    ("line", "k", "value"),
    [
        ("min-k CAFE --gap 2", 1, 5),
        ("min-k CAFE --gap 2%", 2, 3),
        ("min-k CAFE --regret 2", 2, 3),
        ("min-k CAFE --method greedy-milp --threads 1 --seed 3", 2, 3),
        ("min-k CAFE --start plan.json", 2, 3),
        ("min-k CAFE --first-stage 'te*'", 1, 5),
        ("solve CAFE -k 1 --tolerance 1e-3 --solver highs", 1, 5),
        ("solve CAFE", 2, 3),
        # By listing all 12**4 rosters and solving the set cover.
        (f"min-k {DELIVERY}", 5, 2760),
        (f"solve {DELIVERY} -k 1", 1, 3610),
    ],
)
def test_options_reach_the_method(run, line, k, value):
    done = run(f"{line} --json --quiet")
    assert (done.code, done.json["k"], done.json["value"], done.err) == (0, k, value, "")


def test_a_frontier_is_a_table_a_picture_and_a_file_of_plans(run, folder):
    done = run("frontier CAFE --plot f.png -o f.json")
    assert done.code == 0 and "1 5 5 2 (66.7%) optimal 5 2 3 3 0 optimal 2.33" in done.text
    assert (folder / "f.png").read_bytes().startswith(b"\x89PNG")
    assert run("verify f.json CAFE -k 1 --json").json["value"] == 5
    assert run("choose f.json CAFE --json").json["worst"] == 3
    assert run("solve CAFE -k 1 --start f.json --json").json["value"] == 5
    assert "f.json: The frontier has no plan for k = 7" in run("verify f.json CAFE -k 7").err


def test_bound(run):
    assert 2 <= run("bound CAFE --json").json["k"] <= 3
    done = run("bound CAFE --loss 1")
    assert done.code == 0 and done.out.startswith("2 policies are enough (Number of scenarios).\n")
    assert "nothing better than the count of scenarios" in done.text
    assert "min-k --method greedy" in done.text and "--all" in done.out
    assert "Theorem 2" not in done.out and "Theorem 2" in run("bound CAFE --all").out
    assert "Theorem 2" in [entry["name"] for entry in run("bound CAFE --json").json["bounds"]]


def test_no_plan_is_exit_code_1(run, folder):
    done = run("min-k CAFE --time-limit 0 --json")
    assert (done.code, done.json["status"], done.json["k"]) == (1, "time_limit", None)
    (folder / "days.csv").write_text("scenario,want_tea:rhs\nmon,1\nrush,2\n")
    for command in ("min-k", "solve", "frontier --plot f.svg"):
        done = run(f"{command} CAFE")
        assert done.code == 1 and "Infeasible" in done.out and "rush" in done.out


def test_reading_counts_against_the_time_limit(run, monkeypatch):
    read, limits = kadapt.read, []

    def slow(*args, **options):
        time.sleep(0.2)
        return read(*args, **options)

    def solve(problem, time_limit, **_):
        limits.append(time_limit)
        return kadapt.Result("time_limit", "solve")

    monkeypatch.setitem(vars(kadapt), "read", slow)
    monkeypatch.setitem(vars(kadapt), "solve", solve)
    assert run("solve CAFE --time-limit 100 --json").json["seconds"] >= 0.2
    assert 0 < limits[0] <= 99.8


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("", "Commands:"),
        ("mink", "No such command"),
        ("min-k model.lp", "--scenarios"),
        ("min-k nothing.lp --scenarios days.csv", "nothing.lp"),
        ("min-k CAFE --gap 1 --regret 1", "not both"),
        ("min-k CAFE --gap lots", "lots"),
        ("min-k CAFE --time-limit nan", "--time-limit"),
        ("min-k CAFE --threads 0", "threads"),
        ("min-k CAFE --solver cplex", "cplex"),
        ("min-k CAFE --encoding nonesuch", "nonesuch"),
        ("min-k CAFE --start days.csv", "not JSON"),
        ("solve CAFE -k 0", "-k"),
        ("frontier CAFE --plot f.doc", ".png"),
        ("frontier CAFE --plot f.png -o f.png", "overwritten"),
        ("generate nonesuch", "knapsack"),
        ("generate knapsack -n 5 -o new", "--t"),
        ("generate knapsack -n 5 -t 5 -o .", "--force"),
    ],
)
def test_bad_input_is_exit_code_2(run, line, complaint):
    done = run(line)
    assert (done.code, done.out) == (2, "") and complaint in done.err


@pytest.mark.parametrize(
    "output", ["model.lp", "./days.csv", "link", "twin", "plan.json", "examples", "no/a.json", "''"]
)
def test_a_bad_output_is_refused_before_reading(run, folder, output, monkeypatch):
    os.symlink("model.lp", "link")
    os.link("days.csv", "twin")
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    monkeypatch.setitem(vars(kadapt), "read", None)
    assert run(f"min-k CAFE --start plan.json -o {output}").code == 2
    assert before == {path: path.read_bytes() for path in folder.glob("*.*")}


def test_names_are_neither_markup_nor_escapes(run, folder):
    name = "[red]:smile:\x1b[2J\u202e[/x]"
    table = f'scenario,want_tea:rhs\n"{name}",1\n'
    (folder / "days.csv").write_text(table, encoding="utf-8")
    for line in ("min-k CAFE -o p.json", "choose p.json CAFE", "verify p.json CAFE"):
        done = run(line)
        assert r"[red]:smile:\x1b[2J\u202e[/x]" in done.out and "\x1b" not in done.out
    assert r"\x1b" in run("min-k '\x1b.lp' --scenarios days.csv").err


@pytest.mark.parametrize("family", kadapt.families.__all__)
def test_every_family_has_a_documented_command(run, family):
    done = run(f"generate {family} --help")
    assert done.code == 0 and "--seed INTEGER The random seed" in done.text


def test_generate_writes_the_family_with_the_given_arguments(run):
    line = "generate capital-budgeting -n 3 --factors 2 --no-uncertain-costs --seed 4 -o out"
    problem = kadapt.read(**run(f"{line} --json").json)
    expected = kadapt.families.capital_budgeting(3, factors=2, uncertain_costs=False, seed=4)
    assert problem.model.fingerprint == expected.model.fingerprint
    suggestion = run(f"{line} --force").out.split("Try: kadapt ")[1]
    value = run(f"{suggestion} --json").json["value"]
    assert value == pytest.approx(kadapt.solve(expected, 2).value, rel=1e-3)


def test_the_examples_are_what_their_script_writes(folder):
    runpy.run_path("examples/generate.py")["main"](folder / "fresh")
    written = sorted((folder / "fresh").glob("*/*"))
    assert len(written) == 7
    for path in written:
        assert path.read_text() == (folder / "examples" / path.parent.name / path.name).read_text()


def test_the_scheduler_supplies_the_executor(run, monkeypatch):
    seen = []

    def connect(address):
        return nullcontext(f"workers at {address}")

    def solve(problem, executor, **_):
        seen.append(executor)
        return kadapt.Result("time_limit", "solve")

    monkeypatch.setattr("kadapt.runtime.cluster.connect", connect)
    monkeypatch.setitem(vars(kadapt), "solve", solve)
    run("solve CAFE --scheduler ADDRESS")
    assert seen == ["workers at ADDRESS"]
