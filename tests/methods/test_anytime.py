"""What a run has to show early. Time is counted work here, so that no test is timed."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import medium
import numpy as np
import pytest
from routes import ANYTIME_ROUTES, without_delays

import kadapt
from kadapt import families
from kadapt.backends.clock import Stopped
from kadapt.backends.highs import Highs
from kadapt.model.form import Form
from kadapt.oracles.linear.budgets import Rows
from kadapt.results.outcome import caveat
from kadapt.runtime.tasks import pack
from kadapt.search.core.scheduler import Scheduler
from kadapt.search.portfolio import PARTS


def after(seconds, question, *arguments, without=(), **options):
    """Stop a run on one thread once it has done about so many seconds of work."""
    step = Scheduler.step

    def limited(schedule):
        if schedule._meter.now > 1e9 * seconds:
            raise Stopped
        return step(schedule)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Scheduler, "step", limited)
        return question(*arguments, threads=1, without=[*PARTS["finishing"], *without], **options)


def test_more_policies_are_no_worse_than_fewer_in_a_quarter_of_the_time():
    problem = families.knapsack(50, 100)
    one, three, many = (after(0.4, kadapt.solve, problem, k) for k in (1, 3, None))
    later = after(3, kadapt.solve, problem, 3)
    assert later.status == "time_limit"
    assert later.value <= three.value < one.value
    assert after(1.6, kadapt.solve, problem).value <= three.value
    assert later.bound > many.bound * 1.05  # Subsets of scenarios beat v*.
    assert kadapt.verify(later)


def test_frozen_flows_get_a_plan_that_beats_one_policy(data):
    folder = data / "hard" / "facility"
    problem = kadapt.read(
        folder / "model.lp", scenarios=folder / "scenarios.csv", first_stage="open_*"
    )
    assert after(3, kadapt.solve, problem, 3).value < 6241.7


def test_a_start_is_improved_on():
    problem = families.capital_budgeting(30, scenarios=50)
    start = after(0.3, kadapt.solve, problem, 1)
    assert after(0.3, kadapt.solve, problem, 4, start=start).value > 1.1 * start.value


def test_a_regret_has_a_plan_and_a_bound_before_its_optima_are_known(monkeypatch):
    ANYTIME_ROUTES["lazy"].force(monkeypatch.setattr)
    problem, reports = families.knapsack(18, 30), []
    final = kadapt.min_k(problem, regret="3%", threads=1, progress=reports.append)
    results = [report.result() for report in reports if report.result]
    early = [result for result in results if caveat(result)]
    assert any(result.k_lower > 1 for result in early)
    assert all(result.k_lower <= final.k and kadapt.verify(result) for result in results)
    assert final.two_stage_value == kadapt.solve(problem).value


@pytest.mark.parametrize("name", ["workers", "pruning"])
def test_searches_side_by_side_repeat_however_slow_a_worker_is(monkeypatch, name):
    options, problem = ANYTIME_ROUTES[name].force(monkeypatch.setattr), medium.staged(11).problem
    solve, random = Highs.solve, np.random.default_rng()

    def trace():
        reports = []
        result = kadapt.solve(problem, 3, **options, progress=reports.append)
        return result.policies, list(dict.fromkeys((r.lower, r.upper) for r in reports))

    def slowly(*arguments):
        time.sleep(0.004 * random.random() ** 4)
        return solve(*arguments)

    expected = trace()
    monkeypatch.setattr(Highs, "solve", slowly)
    assert len(expected[1]) > 3
    assert trace() == expected


def test_first_stages_are_searched_in_other_processes(monkeypatch):
    problem, sent = families.facility_location(5, 8, scenarios=12), []
    expected = kadapt.solve(problem, 2, threads=1).value
    without = ANYTIME_ROUTES["workers"].force(monkeypatch.setattr)["without"]
    monkeypatch.setattr("kadapt.search.exact.delegation._TRY", 1e6)
    monkeypatch.setattr(
        "kadapt.runtime.remote.pack", lambda f, items: sent.append(f.__module__) or pack(f, items)
    )
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        result = kadapt.solve(problem, 2, executor=pool, without=without)
    assert (result.status, result.value) == ("optimal", pytest.approx(expected))
    assert {"kadapt.search.exact.delegation", "kadapt.oracles.linear.dispatch"} <= set(sent)


def test_links_hold_for_every_policy_and_tighten_the_relaxation():
    found = 0
    for case in map(medium.staged, range(40)):
        if (links := Rows(Form(case.problem)).links) is not None:
            z = np.stack(np.meshgrid(*case.values, indexing="ij"), -1).reshape(-1, len(case.values))
            feasible = np.isfinite(case.losses(z)).any(axis=1)
            broken = (z @ links.matrix.T > links.side).any(axis=1)
            assert not broken[feasible].any()
            found += broken.any()
    assert found > 5


def test_progress_goes_on_inside_a_long_solve(monkeypatch):
    solve, beats, inside = Highs.solve, [], threading.Event()

    def stuck(*arguments):
        inside.set()
        while len(beats) < 3 and arguments[0].clock.left > 0:
            time.sleep(0.01)
        return solve(*arguments)

    def progress(report):
        if inside.is_set():
            beats.append((threading.current_thread(), report.seconds))

    monkeypatch.setattr(Highs, "solve", stuck)
    monkeypatch.setattr("kadapt.runtime.run._HEARTBEAT", 0.01)
    result = kadapt.solve(families.knapsack(8, 5), 2, progress=progress, time_limit=60)
    assert result.status == "optimal"
    assert {thread for thread, _ in beats} == {threading.current_thread()}
    assert beats[0][1] < beats[1][1] < beats[2][1]


def test_a_run_without_kernels_does_not_import_numba():
    code = """
import sys, kadapt
model = kadapt.Model([1, 2], [[1, 1]], row_lower=1, upper=1)
assert kadapt.solve(kadapt.Problem(model, [[0.0], [3.0]], cost=[[1], [0]]), 1).status == "optimal"
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_listed_policies_refute_nothing_at_targets_that_are_only_sure(monkeypatch):
    monkeypatch.setattr("kadapt.search.objectives.regret_targets._AT_ONCE", 3e7)
    without_delays(monkeypatch.setattr)
    problem = kadapt.NonlinearProblem(
        np.linspace(0, 1, 80)[:, None],
        cost=lambda _, y, xi: 10 + abs(y - xi[0]) + 5 * xi[0],
        policies=np.linspace(0, 1, 41).tolist(),
    )
    start, reports = kadapt.solve(problem), []
    result = kadapt.min_k(problem, regret=0.6, start=start, progress=reports.append, time_limit=20)
    assert (result.status, result.k) == ("optimal", 1)
    assert max(report.lower for report in reports if report.quantity == "k") == 1
