"""A solve that the clock cuts short still gives its plan, and a huge k costs nothing."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import kadapt
from kadapt.backends import watchdog
from kadapt.backends.highs import Highs


def market_split(adaptive):
    """Every 0/1 vector is feasible, and no solver proves the least deviation soon."""
    weights = np.random.default_rng(0).integers(0, 100, (5, 40))
    model = kadapt.Model(
        np.r_[np.zeros(40), np.ones(10)],
        np.hstack([weights, np.eye(5), -np.eye(5)]),
        *[weights.sum(axis=1) // 2] * 2,
        upper=np.r_[np.ones(40), np.full(10, np.inf)],
        integer=np.arange(50) < 40,
    )
    prices = np.eye(50)[:, [40, 45]]
    return kadapt.Problem(model, [[0, 1], [1, 0]], cost=prices, adaptive=~model.integer & adaptive)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("objective", ["worst", "mean"])
def test_the_incumbent_of_a_stopped_solve_is_a_plan(monkeypatch, threads, adaptive, objective):
    """The run is interrupted during its first MILP, once that has a solution."""
    solve, clocks = Highs.solve, []

    def interrupted(backend, limits):
        if not backend._mip:
            return solve(backend, limits)
        found = solve(backend, limits._replace(node_limit=1))
        clocks[0].interrupted = True
        return found

    def noting(clock):
        clocks.append(clock)
        return part(clock)

    part = kadapt.backends.clock.Clock.part
    monkeypatch.setattr(kadapt.backends.clock.Clock, "part", noting)
    monkeypatch.setattr(Highs, "solve", interrupted)
    monkeypatch.setattr(watchdog, "_GRACE", 60)  # Nothing here depends on the machine's speed.
    monkeypatch.setattr("kadapt.methods.conduct._SALVAGE", 60)
    monkeypatch.setattr("kadapt.oracles.linear.cut_short._GRACE", 60)
    result = kadapt.solve(market_split(adaptive), threads=threads, objective=objective)
    assert result.status == "interrupted" and result.plan
    monkeypatch.undo()
    assert kadapt.verify(result)


@pytest.mark.parametrize("k", [10**6, 10**30])
@pytest.mark.parametrize("on_set", [False, True])
def test_a_huge_k_is_a_sufficient_one(k, on_set):
    model = kadapt.Model([0, 0, 0], [[1, 1, 1]], 1, 1, upper=1, integer=True)
    days = [[1, 3, 3], [3, 1, 3], [3, 3, 1]]
    uncertainty = kadapt.BudgetedBox([1] * 3, [1] * 3, [3] * 3, 1) if on_set else days
    problem = kadapt.Problem(model, uncertainty, cost=np.eye(3))
    best = kadapt.solve(problem).value
    for objective in ["worst"] if on_set else ["worst", "mean", "regret"]:
        result = kadapt.solve(problem, k, objective=objective)
        assert (result.status, result.details["max_k"]) == ("optimal", k)
        assert result.value == pytest.approx(0 if objective == "regret" else best, abs=1e-3)
        assert len(kadapt.frontier(problem, k, objective=objective).points) == 3
    assert kadapt.k_equivalent(problem, k)


@pytest.mark.parametrize("started", [False, True])
def test_a_frontier_does_not_wait_for_a_costly_two_stage_value(started):
    """Here v* needs eleven policies, whose worst case takes long to find."""
    folder = Path(__file__).parents[2] / "examples" / "delivery"
    problem = kadapt.read(folder / "model.lp", scenarios=folder / "history.csv", around="budget:1")
    start = kadapt.solve(problem, 1) if started else None
    seen = []

    def watch(progress):
        if progress.result and progress.phase.endswith("k = 2"):
            seen.append(progress.result())
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        kadapt.frontier(problem, start=start, progress=watch, threads=1, time_limit=60)
    assert [point.value for point in seen[0].points[:2]] == [3610, 3280]
    assert seen[0].two_stage_value is None
