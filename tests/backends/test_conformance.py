"""One suite for every solver, against exhaustive search and LP duality."""

import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse

from kadapt.backends import SOLVERS, Program, open_solver, watchdog
from kadapt.backends.clock import Clock

INF = np.inf


@pytest.fixture(params=SOLVERS)
def name(request):
    pytest.importorskip({"highs": "highspy", "scip": "pyscipopt"}.get(request.param, "gurobipy"))
    return request.param


@pytest.fixture
def solver(name, capfd):
    yield open_solver(name, Clock())
    assert capfd.readouterr() == ("", "")


def program(cost, rows, low, high, lower, upper, integer=False):
    n, m = len(cost), len(rows)
    matrix = sparse.csr_array(np.array(rows, dtype=float).reshape(m, n))
    sides = [np.full(m, side, dtype=float) for side in (low, high)]
    bounds = [np.full(n, bound, dtype=float) for bound in (lower, upper)]
    return Program(np.array(cost, dtype=float), matrix, *sides, *bounds, np.full(n, integer))


def random_rows(rng, m, n):
    """Upper sides, lower sides, ranges, equalities and free rows."""
    rows = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.8)
    low = rng.choice([-INF, -INF, -3, -1, 0], m) + rng.integers(-1, 2, m)
    high = np.where(np.isfinite(low), low, 0) + rng.choice([0, 1, 3, 5, INF], m)
    return rows.astype(float), low, high


def random_program(rng, integer):
    n = rng.integers(1, 5)
    lower = rng.choice([-2, -1, -0.5, 0], n)
    cost = rng.integers(-9, 10, n) * rng.choice([1, 0.37, 1000])
    rows = random_rows(rng, rng.integers(0, 4), n)
    return program(cost, *rows, lower, lower + rng.integers(0, 5, n), integer)


def holds(p, x):
    values = np.hstack([x, x @ p.matrix.toarray().T])
    low, high = np.append(p.lower, p.row_lower), np.append(p.upper, p.row_upper)
    return ((values >= low - 1e-7) & (values <= high + 1e-7)).all(axis=-1)


def exhaustive(p):
    """The least cost over all integer points, or over all vertices of an LP."""
    n = len(p.cost)
    if p.integer.all():
        points = list(itertools.product(range(-2, 5), repeat=n))
    else:
        normals = np.vstack([np.eye(n), p.matrix.toarray()] * 2)
        sides = np.concatenate([p.lower, p.row_lower, p.upper, p.row_upper])
        picks = np.array(list(itertools.combinations(np.flatnonzero(np.isfinite(sides)), n)))
        picks = picks[np.abs(np.linalg.det(normals[picks])) > 1e-9]
        points = np.linalg.solve(normals[picks], sides[picks][..., None])[..., 0]
    points = np.array(points, dtype=float)
    return (points[holds(p, points)] @ p.cost).min(initial=INF)


def check(p, found):
    best = exhaustive(p)
    if best == INF:
        assert (found.status, found.x, found.bound) == ("infeasible", None, INF)
        return
    assert found.status == "optimal"
    assert holds(p, found.x)
    assert [found.objective, found.bound, p.cost @ found.x] == pytest.approx([best] * 3, abs=1e-5)
    if p.integer.any():
        assert found.x == pytest.approx(np.round(found.x), abs=1e-7)
        return
    prices = np.append(found.duals, p.cost - found.duals @ p.matrix)
    sides = np.where(prices > 0, np.append(p.row_lower, p.lower), np.append(p.row_upper, p.upper))
    used = np.abs(prices) > 1e-9
    assert prices[used] @ sides[used] == pytest.approx(best, abs=1e-5)


def market_split(rows=5, n=40):
    """A small MILP that takes any solver hours to close."""
    a = np.random.default_rng(0).integers(0, 100, (rows, n))
    matrix, half = np.hstack([a, np.eye(rows), -np.eye(rows)]), a.sum(axis=1) // 2
    binary = np.arange(n + 2 * rows) < n
    return program(~binary, matrix, half, half, 0, np.where(binary, 1, INF), binary)


def test_lps_and_milps_loaded_in_turn(solver):
    rng = np.random.default_rng(1)
    for turn in range(120):
        p = random_program(rng, integer=turn % 2 == 0)
        solver.load(p)
        check(p, solver.solve(heuristics=turn % 3 == 0))


@pytest.mark.parametrize("integer", [False, True])
def test_changes_between_solves(solver, integer):
    rng = np.random.default_rng(2)
    for _ in range(12):
        p = random_program(rng, integer)
        n = len(p.cost)
        solver.load(p)
        for change in rng.integers(0, 4, 14):
            if change == 0:
                p = p._replace(cost=rng.integers(-5, 6, n).astype(float))
                solver.set_cost(p.cost)
            elif change == 1:
                count = rng.integers(0, n + 1)
                lower = rng.integers(-2, 1, count).astype(float)
                upper = lower + rng.choice([-1, 0, 2, 3, 3, 4, 4], count)
                solver.set_bounds(lower, upper)
                p = p._replace(
                    lower=np.append(lower, p.lower[count:]), upper=np.append(upper, p.upper[count:])
                )
            elif change == 2 and len(p.row_lower) < 4:
                rows, low, high = random_rows(rng, rng.integers(0, 3), n)
                solver.add_rows(rows if rng.random() < 0.5 else sparse.csr_array(rows), low, high)
                p = p._replace(
                    matrix=sparse.csr_array(np.vstack([p.matrix.toarray(), rows])),
                    row_lower=np.append(p.row_lower, low),
                    row_upper=np.append(p.row_upper, high),
                )
            else:
                m = rng.integers(0, len(p.row_lower) + 1)
                solver.keep_rows(m)
                p = p._replace(
                    matrix=p.matrix[:m], row_lower=p.row_lower[:m], row_upper=p.row_upper[:m]
                )
            if rng.random() < 0.7:
                check(p, solver.solve())


def test_a_cutoff_hides_only_what_lies_above_it(solver):
    rng = np.random.default_rng(3)
    for _ in range(40):
        p = random_program(rng, integer=True)
        if (best := exhaustive(p)) == INF:
            continue
        solver.load(p)
        for below in (0.01, 2):
            found = solver.solve(cutoff=best - below, heuristics=False)
            assert (found.status, found.x) == ("infeasible", None)
        for cutoff in (best, best + 0.5, INF):
            check(p, solver.solve(cutoff=cutoff, heuristics=False))


def test_a_cutoff_at_the_optimum_of_a_knapsack(solver):
    rng = np.random.default_rng(4)
    points = np.array(list(itertools.product((0, 1), repeat=12)))
    for scale in (1e-3, 1, 1 / 3, 1e5):
        weights = rng.integers(10, 60, (2, 12))
        p = program(-scale * (weights.sum(axis=0) + 7), weights, -INF, 170, 0, 1, True)
        best = (points[holds(p, points)] @ p.cost).min()
        solver.load(p)
        assert solver.solve(cutoff=best).objective == pytest.approx(best)
        assert solver.solve(cutoff=best - scale / 2).status == "infeasible"


def test_the_row_tolerance_does_not_grow_with_the_side(solver):
    rng = np.random.default_rng(8)
    points = np.array(list(itertools.product((0, 1), repeat=8)))
    for _ in range(6):
        weights = rng.uniform(50, 150, 8)
        loads = np.sort(points @ weights)
        solver.load(p := program(-weights, [weights], -INF, loads[150] - 2e-6, 0, 1, True))
        found = solver.solve()
        assert holds(p, found.x)
        assert found.bound <= -loads[149] + 1e-7


def test_an_lp_ignores_the_options_for_milps(solver):
    solver.load(program([1, 1], [[2, 2]], 3, INF, 0, 5))
    assert solver.solve(cutoff=0, good_enough=9, node_limit=0).objective == pytest.approx(1.5)


def test_mixed_integer(solver):
    solver.load(program([-3, -1], [[2, 1]], -INF, 4.5, 0, INF, [True, False]))
    assert solver.solve().x == pytest.approx([2, 0.5])


@pytest.mark.parametrize("integer", [False, True])
def test_unbounded_is_told_from_infeasible(solver, integer):
    solver.load(program([-1, 0, 0], [[0, 1, 1]], 1, INF, 0, INF, integer))
    assert solver.solve().status == "unbounded"
    solver.add_rows(np.array([[0.0, 1, 1]]), np.array([-INF]), np.array([0.5]))
    found = solver.solve()
    assert (found.status, found.bound) == ("infeasible", INF)
    solver.keep_rows(1)
    assert solver.solve().status == "unbounded"
    solver.set_bounds(np.zeros(1), np.full(1, 7.0))
    assert solver.solve().objective == pytest.approx(-7)


def test_lps_with_free_variables(solver):
    """An LP is unbounded exactly when its optimum keeps falling as a box around it grows."""
    rng = np.random.default_rng(5)
    for _ in range(100):
        p = random_program(rng, integer=False)
        free = rng.random((2, len(p.cost))) < 0.6
        near, far, whole = (
            p._replace(lower=np.where(free[0], -r, p.lower), upper=np.where(free[1], r, p.upper))
            for r in (1e4, 2e4, INF)
        )
        solver.load(whole)
        found = solver.solve()
        if exhaustive(far) < exhaustive(near) - 1e-3:
            assert found.status == "unbounded"
        else:
            check(near, found)


def test_lps_restart_from_their_basis(solver):
    rng = np.random.default_rng(6)
    p = program(-rng.random(80), rng.random((60, 80)) - 0.3, -INF, 1, 0, 1)
    solver.load(p)
    cold = solver.solve()
    solver.add_rows(p.cost[None], np.array([cold.objective + 1e-4]), np.array([INF]))
    warm = solver.solve()
    assert warm.objective == pytest.approx(cold.objective + 1e-4, abs=1e-7)
    assert 0 < warm.iterations < cold.iterations / 3


def test_an_lp_of_many_iterations(solver):
    rng = np.random.default_rng(7)
    p = program(-rng.random(300), rng.random((250, 300)) - 0.48, -INF, 1, 0, 5)
    solver.load(p)
    found = solver.solve()
    assert holds(p, found.x)
    reduced = p.cost - found.duals @ p.matrix
    assert found.duals.sum() + 5 * reduced.clip(max=0).sum() == pytest.approx(found.objective)


def test_limits_keep_a_solution_and_a_valid_bound(solver):
    p = market_split()
    solver.load(p)
    for options in ({"node_limit": 50}, {"good_enough": 500}):
        found = solver.solve(**options)
        assert found.status == "limit"
        assert holds(p, found.x)
        assert found.bound <= 1e-6 < found.objective <= options.get("good_enough", INF)
    found = solver.solve(cutoff=0.5, node_limit=1, heuristics=False)
    assert (found.status, found.x) == ("limit", None)
    assert found.bound <= 1e-6
    solver.load(small := program([-2, -3, -4], [[3, 4, 5]], -INF, 8, 0, 1, True))
    check(small, solver.solve())


@pytest.mark.parametrize("heuristics", [False, True])
def test_any_solution_is_the_first(solver, heuristics):
    solver.clock = Clock(20)  # Only a solver that goes on after its first solution meets this.
    solver.load(p := market_split())
    found = solver.solve(good_enough=INF, heuristics=heuristics)
    assert found.status == "limit" and holds(p, found.x) and not solver.clock.expired
    solver.load(small := program([-2, -3, -4], [[3, 4, 5]], -INF, 8, 0, 1, True))
    check(small, solver.solve())
    solver.load(program([1, 1], [[2, 2]], 3, 3, 0, 4, True))
    assert solver.solve(good_enough=INF).status == "infeasible"


@pytest.mark.parametrize("scale", [1, 1e9])
def test_a_solve_that_the_clock_cuts_short_keeps_its_incumbent(name, scale, monkeypatch):
    monkeypatch.setattr(watchdog, "_GRACE", 60)  # On a busy machine, no solver is left behind.
    p = market_split()
    p = p._replace(cost=scale * p.cost)
    solver = open_solver(name, Clock(), program=p)
    for seconds in (0.2, 1, 5):  # A busy machine may need longer to come to a first solution.
        solver.clock = Clock(seconds)
        found = solver.solve()
        if found.x is not None:
            break
    assert found.status == "limit" and holds(p, found.x)
    assert found.bound <= 1e-6 * scale
    assert found.objective == pytest.approx(p.cost @ found.x)


def test_the_time_limit_stops_a_long_solve(name):
    solver = open_solver(name, Clock(0.05), program=market_split())
    assert solver.solve().status == "limit"
    solver.load(small := program([1], [], [], [], 0, 1))
    solver.clock.limit = 0
    assert solver.solve().status == "limit"
    solver.clock = Clock()
    check(small, solver.solve())


@pytest.mark.skipif(os.name != "posix", reason="sends itself a signal")
@pytest.mark.parametrize("in_thread", [False, True])
def test_ctrl_c_stops_a_long_solve(solver, in_thread):
    # An earlier large LP, under an earlier clock, must not use up the solver's watch.
    solver.load(program(np.ones(500), np.ones((500, 500)), 1, INF, 0, 1))
    solver.clock = clock = Clock(20)
    solver.load(market_split())
    with clock.catching_interrupts(), ThreadPoolExecutor(1) as pool:
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
        found = pool.submit(solver.solve).result() if in_thread else solver.solve()
    assert (found.status, clock.reason) == ("limit", "interrupted")
    assert clock.seconds < clock.limit


def test_threads_with_a_solver_each(name):
    def work(seed):
        rng, solver = np.random.default_rng(seed), open_solver(name, Clock(), seed)
        for turn in range(16):
            solver.load(p := random_program(rng, integer=turn % 2 == 0))
            check(p, solver.solve())

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, [0, 1, 2**31 - 1]))
