"""Limits hold when a solver never returns, and the caller's own HiGHS is left alone."""

import os
import signal
import subprocess
import sys
import threading

import highspy
import pytest

import kadapt
from kadapt import families


@pytest.fixture
def stall(monkeypatch):
    """Returns a function after which HiGHS does not come back until the test is over."""
    armed, over, run = threading.Event(), threading.Event(), highspy.Highs.run
    stuck = threading.Event()

    def stalling(self):
        if armed.is_set():
            stuck.set()
            over.wait()
        return run(self)

    kadapt.min_k(families.knapsack(6, 5))
    monkeypatch.setattr(highspy.Highs, "run", stalling)
    armed.stuck = stuck
    yield armed
    over.set()


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("question", [kadapt.solve, kadapt.min_k, kadapt.frontier])
def test_the_time_limit_returns_the_plan_so_far(stall, question, threads):
    problem = families.facility_location(6, 12, scenarios=30)
    start = kadapt.solve(problem, 1)
    stall.set()
    result = question(problem, start=start, time_limit=0.3, threads=threads)
    assert stall.stuck.is_set()
    assert result.status == "time_limit"
    assert kadapt.verify(result).value <= start.value


@pytest.mark.skipif(os.name != "posix", reason="sends itself a signal")
def test_one_ctrl_c_is_enough(stall):
    def interrupt():
        stall.stuck.wait()
        os.kill(os.getpid(), signal.SIGINT)

    def arm(progress):
        if progress.result:
            stall.set()

    threading.Thread(target=interrupt, daemon=True).start()
    result = kadapt.solve(families.facility_location(6, 12, scenarios=30), 2, progress=arm)
    assert result.status == "interrupted"
    assert kadapt.verify(result)


def test_the_other_functions_return_too(stall):
    problem = families.capital_budgeting(5)
    plan = kadapt.solve(problem, 2)
    curved = kadapt.NonlinearProblem(
        kadapt.Box([0], [1]), cost=lambda x, y, u: (y * u[0], [y]), policies=[1, 2]
    )
    stall.set()
    assert kadapt.verify(plan, time_limit=0.1).status == "time_limit"
    assert kadapt.solve(curved, time_limit=0.1).status == "time_limit"


def test_progress_is_called_on_the_callers_thread():
    seen = set()
    kadapt.min_k(families.knapsack(10, 10), progress=lambda _: seen.add(threading.current_thread()))
    assert seen == {threading.current_thread()}


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        kadapt.min_k(families.knapsack(10, 10), progress=lambda _: 1 / 0)


def python(code, *arguments):
    line = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=200)


@pytest.mark.parametrize("first", ["ours", "theirs"])
def test_the_callers_highs_keeps_its_threads(first):
    code = """
import sys, highspy, kadapt
def theirs():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 2)
    highs.addIntegral(1, 3, 1)
    assert highs.run() == highspy.HighsStatus.kOk
if sys.argv[1] == "theirs":
    theirs()
problem = kadapt.families.capital_budgeting(5)
assert kadapt.verify(kadapt.solve(problem, 2)) and kadapt.bound(problem).k
theirs()
"""
    assert python(code, first).stderr == ""


def test_the_command_line_ends_while_a_solver_runs_on(tmp_path):
    files = kadapt.write(families.knapsack(8, 5), tmp_path)
    code = """
import time, highspy, kadapt.cli
highspy.Highs.run = lambda self: time.sleep(1000)
raise SystemExit(kadapt.cli.main())
"""
    done = python(
        code, "solve", files["model"], "--scenarios", files["scenarios"], "--time-limit", 4
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "time limit" in done.stdout
