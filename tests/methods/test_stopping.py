"""A run that is stopped at any moment returns a checked plan and a valid interval."""

import itertools
import os
import signal

import pytest
from exhaustive import INF, draw

import kadapt
from kadapt import families
from kadapt.backends.clock import Clock


def stopped_runs(monkeypatch, question, *arguments, **options):
    """Run with a clock that expires after 0, 1, 2, 4, 7, … readings, until a run finishes."""
    for allowed in (int(1.5**i) + i - 1 for i in itertools.count()):
        readings = itertools.count()
        left = property(lambda _, r=readings, n=allowed: 1e6 if next(r) < n else 0.0)
        with monkeypatch.context() as patch:
            patch.setattr(Clock, "left", left)
            result = question(*arguments, threads=1, **options)
        yield result
        if result.status != "time_limit":
            return


def check_interval(tiny, result, optimum, room):
    assert result.status != "infeasible" or optimum == INF
    assert result.bound is None or tiny.sign * result.bound <= optimum + room
    if result.plan:
        value = tiny.sign * result.value
        assert tiny.plan_losses(result).max() == pytest.approx(value, abs=room)
        assert result.status != "optimal" or value <= optimum + room


@pytest.mark.parametrize(("first", "convex"), [(0, False), (2, False), (0, True), (1, True)])
def test_solve_and_frontier(monkeypatch, first, convex):
    room, stops = 1e-3 if convex else 1e-6, 0
    for seed in range(6):
        tiny = draw(seed, first, convex=convex)
        for k, optimum in ((None, tiny.two_stage), (2, tiny.opt(2))):
            for result in stopped_runs(monkeypatch, kadapt.solve, tiny.problem, k):
                check_interval(tiny, result, optimum, room)
                stops += result.status == "time_limit" and result.plan is not None
        for frontier in stopped_runs(monkeypatch, kadapt.frontier, tiny.problem, 3):
            for k, point in enumerate(frontier.points, 1):
                check_interval(tiny, point, tiny.opt(k), room)
            values = [INF if p.value is None else tiny.sign * p.value for p in frontier.points]
            assert values == sorted(values, reverse=True)
    assert stops


@pytest.mark.parametrize("method", ["exact", "greedy", "greedy-milp"])
@pytest.mark.parametrize("first", [0, 2])
def test_min_k(monkeypatch, method, first):
    for seed in range(8):
        tiny = draw(seed, first)
        if tiny.two_stage == INF:
            continue
        fewest = tiny.fewest(tiny.two_stage + 1e-8)
        for result in stopped_runs(monkeypatch, kadapt.min_k, tiny.problem, method=method):
            check_interval(tiny, result, tiny.two_stage, 1e-6)
            assert result.k_lower <= fewest
            assert result.status != "optimal" or result.k == fewest


def test_ctrl_c_returns_the_plan_so_far():
    sent = []

    def interrupt(progress):
        if progress.quantity == "k" and not sent:
            sent.append(progress.upper)
            os.kill(os.getpid(), signal.SIGINT)

    result = kadapt.min_k(families.knapsack(30, 100), progress=interrupt)
    assert result.status == "interrupted"
    assert result.k_lower < result.k <= sent[0]
    assert kadapt.verify(result)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_progress_holds_valid_results():
    reports = []
    final = kadapt.min_k(families.knapsack(15, 40), progress=reports.append)
    counts = [report for report in reports if report.quantity == "k"]
    assert all(report.lower <= final.k <= report.upper for report in counts)
    assert counts[-1].lower == counts[-1].upper
    assert all(kadapt.verify(report.result()) for report in reports if report.result)


@pytest.mark.parametrize("threads", [1, 2])
def test_the_same_seed_gives_the_same_plan(threads):
    problem = families.knapsack(36, 60, seed=3)
    one, other = (kadapt.min_k(problem, seed=5, threads=threads) for _ in range(2))
    assert one.status == "optimal"
    assert one.policies == other.policies


def test_a_start_is_kept_and_checked():
    problem = families.knapsack(15, 40)
    best = kadapt.solve(problem, 3)
    assert kadapt.solve(problem, 3, start=best, time_limit=0).value == best.value
    with pytest.raises(kadapt.InputError, match="more than k = 2"):
        kadapt.solve(problem, 2, start=best)
    with pytest.raises(kadapt.InputError, match="Policy 1 of the start"):
        kadapt.solve(problem, start=kadapt.Plan({}, [{"y0": 2}]))
    smallest = kadapt.min_k(problem)
    assert kadapt.min_k(problem, start=smallest).policies == smallest.policies
