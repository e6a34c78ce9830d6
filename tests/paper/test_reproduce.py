import csv
import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from exhaustive import smallest_cover

import kadapt
from kadapt.cli import main
from kadapt.paper import figures, reproduce, runs
from kadapt.paper.sweep import Sweep
from kadapt.runtime.run import Run


def table(folder, name):
    with open(folder / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def untimed(folder, name):
    return [{k: v for k, v in row.items() if "seconds" not in k} for row in table(folder, name)]


def saved(folder):
    return {path.name: path.stat().st_ino for path in folder.glob("kadapt-runs/*.json")}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new" / "out"
    assert main(["reproduce", str(folder), "--quick", "--quiet", "--time-limit", "600"]) == 0
    return folder


@pytest.fixture
def copy(done, tmp_path):
    return shutil.copytree(done, tmp_path / "copy")


def test_figures_1_and_2_hold_the_papers_numbers(done):
    for number in "1234":
        assert (done / f"figure{number}.png").read_bytes().startswith(b"\x89PNG")
    for row in table(done, "figure1"):
        c, k = int(row["C"]), int(row["k"])
        assert float(row["alpha_paper"]) == pytest.approx(c * (1001 - k) / (k + 1))
        assert float(row["alpha_sharp"]) == pytest.approx(c * (1001 - k) / 1001)
    planes = table(done, "figure2")
    cutting = {(row["xi1"], row["xi2"], row["rhs"]) for row in planes if row["cuts_U"] == "True"}
    assert len(planes) == 8 and cutting == {("1", "-1", "0"), ("0", "1", "1")}
    regions = {}
    for row in table(done, "figure2_regions"):
        regions.setdefault(row["region"], set()).add(row["y1"] + row["y2"])
    assert sorted(regions.values(), key=len) == [{"11"}, {"01", "11"}, {"10", "01", "11"}]


def test_the_sweeps_agree_with_exhaustive_search(done):
    rows = table(done, "figure3") + table(done, "figure4")
    assert len(rows) == 12 and {row["reading"] for row in rows} == {"independent", "shared"}
    for row in rows:
        n, t = int(row["n"]), int(row["t"])
        problem = kadapt.families.knapsack(n, t, shared=row["reading"] == "shared")
        costs, weights = np.hsplit(problem.uncertainty.points, 2)
        y = np.array(list(product((0, 1), repeat=n)))
        cost = np.where(y @ weights.T >= problem.model.row_lower[0], y @ costs.T, np.inf)
        serves = cost <= cost.min(axis=0).max()
        assert int(row["k_opt"]) == smallest_cover(serves[serves.any(axis=1)])
        assert int(row["k_lb"]) == -(-t // serves.sum(axis=1).max())
        chain = [int(row[key]) for key in ("k_lb", "k_lb_improved", "k_opt", "k_ub")]
        assert chain == sorted(chain)


@pytest.mark.parametrize("number", [3, 4, 10, 17, 18])
def test_examples_need_no_more_policies_than_promised(done, number):
    rows = table(done, f"example{number}")
    found = {row["quantity"]: float(row["value"]) for row in rows}
    assert 1 < found["k_opt"] <= min(int(r["value"]) for r in rows if r["status"] == "bound")
    values = [found[name] for name in ("opt(1)", "opt(2)", "opt(3)", "v*")]
    for k, value in enumerate(values[:3], 1):
        assert (value == pytest.approx(found["v*"], rel=2e-4)) == (k >= found["k_opt"])
    if number == 10:
        assert values == pytest.approx([4, 3.5, 2.5, 2.5])


def test_a_killed_command_resumes(done, copy, capsys):
    for path in [*copy.glob("*.*"), *copy.glob("kadapt-runs/n12*")]:
        path.unlink()
    script = (
        "import os, sys; from kadapt.paper import reproduce\n"
        "reproduce(sys.argv[1], quick=True, progress=lambda p: 't20' in p.phase and os._exit(9))"
    )
    assert subprocess.run([sys.executable, "-c", script, copy]).returncode == 9
    before = saved(copy)
    assert len(saved(done)) - 12 < len(before) < len(saved(done))
    damaged = "n8_t20_shared_seed0_exact.json"
    (copy / "kadapt-runs" / damaged).write_text('{"rows": [')
    assert main(["reproduce", str(copy), "--quick", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["files"]) == len(list(done.glob("*.*")))
    assert [name for name in before if saved(copy)[name] != before[name]] == [damaged]
    for name in ("figure3", "figure4"):
        assert untimed(copy, name) == untimed(done, name)


def test_open_points_are_intervals_until_an_executor_gets_more_time(done, tmp_path, capsys):
    assert main(["reproduce", str(tmp_path), "--quick", "--time-limit", "0"]) == 0
    assert "proven for 0 of 6" in capsys.readouterr().out
    for row, truth in zip(table(tmp_path, "figure3"), table(done, "figure3"), strict=True):
        assert row["k_opt"] == row["k_ub"] == ""
        assert int(row["k_opt_lower"]) <= int(truth["k_opt"]) <= int(row["k_opt_upper"])
    submitted = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            submitted.append(arguments)
            return super().submit(*arguments)

    with Counting(2) as executor:
        reproduce(tmp_path, quick=True, executor=executor, time_limit=600)
    assert len(submitted) == len(saved(done))
    assert untimed(tmp_path, "figure3") == untimed(done, "figure3")


def test_an_open_point_is_drawn_as_its_interval():
    sweep = Sweep("t", (12,), (10,), range(1))
    answer = {"status": "time_limit", "seconds": 1.0, "k": 7, "k_lower": 4, "steps": None}
    rows = sweep.rows({task.name: [answer] for task in sweep.tasks()})
    axes = figures.experiment(sweep, rows).axes[0]
    assert axes.collections[0].get_segments()[0].tolist() == [[10, 4], [10, 7]]
    proven = next(line for line in axes.lines if "proven" in line.get_label())
    assert np.isnan(proven.get_ydata()).all()


def test_an_interrupted_run_is_not_saved(copy, monkeypatch):
    (lost := copy / "kadapt-runs" / "n8_t20_shared_seed0_exact.json").unlink()
    stopped = kadapt.Result("interrupted", "min-k")
    monkeypatch.setattr("kadapt.paper.sweep.min_k", lambda *_, **__: stopped)
    assert main(["reproduce", str(copy), "--quick"]) == 130
    assert not lost.exists()


def test_ctrl_c_stops_the_runs_that_have_begun(tmp_path, monkeypatch):
    begun, left, ended = threading.Event(), threading.Event(), []

    def work(options):
        begun.set()
        left.wait(30)
        ended.append(kadapt.solve(kadapt.families.knapsack(3, 2), 1, **options))

    def interrupted(futures, timeout, _):
        assert timeout and begun.wait(30)
        raise KeyboardInterrupt

    monkeypatch.setattr(runs, "wait", interrupted)
    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyboardInterrupt):
            runs.answers(
                [runs.Task("a", work)], tmp_path, {"time_limit": 9}, Run({"executor": pool})
            )
        left.set()
    assert not ended


def test_a_broken_executor_is_explained(tmp_path):
    class Broken(ThreadPoolExecutor):
        def submit(self, *_):
            raise BrokenExecutor

    with pytest.raises(kadapt.SolverError, match="start again to resume"):
        reproduce(tmp_path, quick=True, executor=Broken())


def test_bad_input_changes_nothing(tmp_path, capsys):
    (mine := tmp_path / "figure1.png").write_text("mine")
    for arguments, message in [
        ([tmp_path], "could be overwritten"),
        ([mine], "Cannot make the folder"),
        ([""], "name is empty"),
        ([tmp_path / "new", "--solver", "none"], "none"),
        ([tmp_path / "new", "--threads", "0"], "threads"),
    ]:
        assert main(["reproduce", "--quick", *map(str, arguments)]) == 2
        assert message in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "mine"
