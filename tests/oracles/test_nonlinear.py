"""Nonlinear objectives against exhaustive search."""

import signal
import threading
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from seeding import seeds

import kadapt
from kadapt import Box, InputError, NonlinearProblem

pytestmark = pytest.mark.usefixtures("plan_only")

GRID = np.linspace(0, 1, 20_001)


def optimum(table, k):
    """opt(k) for losses by first stage, policy and scenario."""
    plans = list(combinations(range(table.shape[1]), min(k, table.shape[1])))
    return min(rows[list(plan)].min(axis=0).max() for rows in table for plan in plans)


def fewest(table, target):
    sizes = range(1, table.shape[1] + 1)
    return next((k for k in sizes if optimum(table - target, k) <= 1e-9), None)


def supplied(kind, loss, n):
    def group(x, points):
        worst = [max(loss(x, y, point) for point in points) for y in range(n)]
        return int(np.argmin(worst)) if min(worst) < np.inf else None

    ways = {"policies": range(n), "group_oracle": group, "oracle": lambda x, u: group(x, [u])}
    return {kind: ways[kind]}


def check(problem, table, kind, sign, close):
    best = optimum(table, 99)
    points = kadapt.frontier(problem).points
    for k in (1, 2, 3, None):
        truth, found = optimum(table, k or 99), kadapt.solve(problem, k)
        for result in [found, *(points[k - 1 : k] if k else [])]:
            if kind != "oracle" or result.status != "feasible" or k is None:
                assert result.status == ("optimal" if truth < np.inf else "infeasible")
                assert truth == np.inf or sign * result.value == pytest.approx(truth, abs=close)
            if result.plan:
                own = table[result.plan.x, result.plan.y].min(axis=0).max()
                assert sign * result.value == pytest.approx(own, abs=close)
                assert sign * result.bound <= truth + close
                assert result.k <= (k or 99)
    return best


@pytest.mark.parametrize("kind", ["policies", "oracle", "group_oracle"])
@pytest.mark.parametrize("seed", seeds(12))
def test_finite_sets_agree_with_exhaustive_search(seed, kind):
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    table = rng.integers(-5, 20, (rng.integers(1, 4), 6, 7)).astype(float)
    table[rng.random(table.shape) < seed % 4 / 4] = np.inf

    def loss(x, y, xi):
        return table[x, y, int(xi[0])]

    problem = NonlinearProblem(
        np.arange(7),
        cost=lambda *at: sign * loss(*at),
        first_stages=range(len(table)),
        maximize=sign < 0,
        **supplied(kind, loss, 6),
    )
    best = check(problem, table, kind, sign, 1e-9)
    if best == np.inf:
        assert kadapt.min_k(problem).status == "infeasible"
        return
    own = table.min(axis=(0, 1))
    for asked, target in (({}, best), ({"gap": 3}, best + 3), ({"regret": 6}, own + 6)):
        truth, result = fewest(table, target), kadapt.min_k(problem, **asked)
        if truth is None:
            assert result.status == "infeasible"
            continue
        assert result.k_lower <= truth <= result.k
        assert (table[result.plan.x, result.plan.y].min(axis=0) <= target).all()
        assert (result.status == "optimal") == (result.k_lower == result.k)
        assert result.status == "optimal" or kind != "policies"
    truth = fewest(table, best)
    assert truth <= kadapt.bound(problem).k
    assert kadapt.k_equivalent(problem, 2) in (truth <= 2, *[None] * (kind == "oracle"))


@pytest.mark.parametrize("kind", ["policies", "oracle", "group_oracle"])
@pytest.mark.parametrize("seed", seeds(8))
def test_concave_costs_agree_with_a_fine_grid(seed, kind):
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    level, bend, peak = rng.uniform(0, 1, (3, 2, 5)) * np.reshape([1, 3, 1], (3, 1, 1))

    def loss(x, y, xi):
        return level[x, y] - bend[x, y] * (xi[0] - peak[x, y]) ** 2

    def cost(x, y, xi):
        return sign * loss(x, y, xi), -2 * sign * bend[x, y] * (xi - peak[x, y])

    given = supplied(kind, loss, 5)
    problem = NonlinearProblem(
        Box(0, 1), cost=cost, first_stages=[0, 1], maximize=sign < 0, **given
    )
    table = np.array([[loss(x, y, [GRID]) for y in range(5)] for x in range(2)])
    best = check(problem, table, kind, sign, 3e-4)
    assert kadapt.solve(problem).k <= kadapt.bound(problem).k == 2
    result = kadapt.min_k(problem, gap=0.05)
    assert result.k_lower <= fewest(table, best + 0.05) <= result.k
    assert result.status == "optimal" or kind == "oracle"


def roots(uncertainty, scale=1.0):
    return NonlinearProblem(
        uncertainty, expression=lambda x, y, xi: scale * cp.sqrt(xi) @ y, policies=np.eye(3)
    )


@pytest.mark.parametrize("scale", [1e-7, 1, 1e7])
@pytest.mark.parametrize("shape", [kadapt.Budget(3, 1), kadapt.ConvexHull(np.eye(3))])
def test_roots_with_infinite_slopes_meet_theorem_2(shape, scale):
    found = kadapt.frontier(roots(shape, scale))
    assert found.status == "optimal"
    values = [point.value / scale for point in found.points]
    assert values == pytest.approx([1, 2**-0.5, 3**-0.5], rel=1e-4)


def test_an_ellipsoid_and_an_integer_set():
    ball = kadapt.solve(roots(kadapt.Ellipsoid([2, 2, 2], 1)), 2)
    assert ball.value == pytest.approx((2 + 2**-0.5) ** 0.5, rel=1e-4)
    assert kadapt.min_k(roots(kadapt.Budget(3, 2, integer=True))).k == 3


@pytest.mark.parametrize("seed", range(5))
def test_reduction_keeps_the_value_with_one_more_policy_than_parameters(seed):
    sites = np.random.default_rng(seed).uniform(-2, 2, (12, 2))
    problem = NonlinearProblem(
        Box([-1, -1], 1),
        cost=lambda x, y, xi: (y @ y - (xi - y) @ (xi - y), 2 * (y - xi)),
        policies=sites,
    )
    whole = kadapt.evaluate(problem, sites)
    grid = np.array(list(product(np.linspace(-1, 1, 201), repeat=2)))
    assert whole.value == pytest.approx(
        ((2 * sites @ grid.T).min(0) - (grid**2).sum(1)).max(), abs=0.03
    )
    cut = kadapt.theory.reduce_plan(whole, 3)
    assert len(cut.plan.policies) <= 3
    assert cut.guarantee == 0
    assert cut.value == pytest.approx(whole.value, abs=1e-4)


def test_a_saved_plan_is_evaluated_chosen_from_and_continued(tmp_path):
    problem = roots(kadapt.Budget(3, 1))
    result = kadapt.solve(problem, 2)
    kadapt.save(result, tmp_path / "plan.json")
    loaded = kadapt.load(tmp_path / "plan.json")
    assert kadapt.evaluate(problem, loaded).value == pytest.approx(2**-0.5, rel=1e-4)
    assert kadapt.solve(problem, 3, start=loaded).value == pytest.approx(3**-0.5, rel=1e-4)
    assert result.plan.choose([0.25, 0.25, 0.25]).values == [0.5]


@pytest.mark.parametrize("after", [1, 30, 60, 100, 140])
def test_ctrl_c_leaves_a_true_value_and_bound(after):
    calls = []

    def cost(x, y, xi):
        calls.append(1)
        if len(calls) == after:
            signal.raise_signal(signal.SIGINT)
        return xi[y] - xi[y] ** 2 / 4, np.eye(5)[y] * (1 - xi[y] / 2)

    result = kadapt.solve(NonlinearProblem(kadapt.Budget(5, 1), cost=cost, policies=range(5)), 3)
    assert result.status == "interrupted"
    assert result.bound is None or result.bound <= 11 / 36
    if after >= 100:
        assert result.value == pytest.approx(1 / result.k - 1 / result.k**2 / 4, abs=1e-4)


def test_no_time_gives_no_claim():
    problem = roots(kadapt.Budget(3, 1))
    for method in (kadapt.solve, kadapt.min_k, kadapt.frontier):
        assert method(problem, time_limit=0).status == "time_limit"
    assert kadapt.k_equivalent(problem, 1, time_limit=0) is None


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"expression": lambda x, y, xi: cp.sum_squares(xi)}, "not concave"),
        ({"expression": lambda x, y, xi: -cp.sum(cp.power(xi, 3))}, "not defined"),
        ({"expression": lambda x, y, xi: xi}, "scalar CVXPY"),
        ({"cost": lambda x, y, xi: 1.0}, "supergradient"),
        ({"cost": lambda x, y, xi: (np.nan, xi)}, "finite number"),
        ({"cost": lambda x, y, xi: (1.0, [1, 2, 3])}, "one number for each"),
        ({"cost": lambda x, y, xi: (xi @ xi, 2 * xi)}, "its own tangents"),
        ({}, "exactly one of"),
    ],
)
def test_unfit_costs_are_refused(given, words):
    with pytest.raises(InputError, match=words):
        kadapt.solve(NonlinearProblem(Box([-1, -1], 1), policies=[1], **given))


def test_theorem_2_is_not_claimed_for_a_convex_cost():
    problem = NonlinearProblem(
        Box(0, 1), expression=lambda x, y, u: (u - y) ** 2, policies=range(5)
    )
    assert kadapt.bound(problem).k == 5


def test_an_oracle_that_contradicts_itself_is_refused():
    problem = NonlinearProblem([0, 1], cost=lambda x, y, xi: y, oracle=lambda x, xi: 1 - xi[0])
    with pytest.raises(InputError, match="not exact"):
        kadapt.solve(problem)


def test_decisions_that_differ_only_in_zeros_stay_apart():
    routes = [(1, 2), (1, 2, 0)]
    problem = NonlinearProblem(
        [2, 3],
        cost=lambda x, y, xi: abs(len(y) - xi[0]),
        oracle=lambda x, xi: routes[int(xi[0]) - 2],
    )
    assert kadapt.solve(problem).value == 0


def test_an_infeasible_first_stage_leaves_the_unit_alone():
    def cost(x, y, xi):
        return np.inf if x == xi[0] == 0 else 1e-3 * (1 + x + xi[0])

    problem = NonlinearProblem(
        [0, 1], cost=cost, oracle=lambda x, xi: None if x == xi[0] == 0 else 1, first_stages=[0, 1]
    )
    assert kadapt.min_k(problem, regret=0.0015).value == pytest.approx(0.003)


@pytest.mark.parametrize(
    "atom",
    [
        cp.min,
        cp.geo_mean,
        lambda v: cp.sum(cp.log1p(v)),
        lambda v: cp.sum(cp.entr(v)),
        lambda v: cp.sum(cp.minimum(v, 0.5)),
        lambda v: cp.sum_smallest(v, 2),
        lambda v: -cp.norm(v - 0.5),
        lambda v: -cp.norm1(v - 0.5),
        lambda v: -cp.max(cp.abs(v - 0.5)),
        lambda v: -cp.log_sum_exp(1 - v),
        lambda v: -cp.sum(cp.huber(v - 1, 0.3)),
        lambda v: -cp.quad_form(v - 1, np.eye(3) + 0.5),
    ],
)
def test_atoms_agree_with_a_conic_solver(atom):
    weights, xi = np.random.default_rng(0).uniform(0.2, 2, (3, 3)), cp.Variable(3, nonneg=True)

    def expression(x, y, xi):
        return atom(cp.multiply(y, xi))

    least = cp.minimum(*(expression(None, y, xi) for y in weights))
    truth = cp.Problem(cp.Maximize(least), [xi <= 1, cp.sum(xi) <= 1.5]).solve(cp.CLARABEL)
    problem = NonlinearProblem(kadapt.Budget(3, 1.5), expression=expression, policies=weights)
    assert kadapt.solve(problem).value == pytest.approx(truth, abs=1e-4)


def test_a_users_function_is_called_on_the_callers_thread_only():
    threads = set()

    def cost(x, y, xi):
        threads.add(threading.get_ident())
        return abs(y - xi[0]) + x

    problem = NonlinearProblem(np.arange(40), cost=cost, policies=range(40), first_stages=[0, 1])
    assert kadapt.frontier(problem, 4, threads=2).points[-1].value == 5
    assert threads == {threading.get_ident()}


def test_decisions_that_floats_cannot_tell_apart_are_refused():
    def oracle(x, xi):
        return 2**60 + 1 + int(xi[0])

    problem = NonlinearProblem(
        [0, 1], cost=lambda x, y, xi: 10 * (y != oracle(x, xi)), oracle=oracle
    )
    with pytest.raises(InputError, match="cannot be told apart"):
        kadapt.solve(problem)
