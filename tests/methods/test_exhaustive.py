"""Every method against exhaustive search, through every route."""

import numpy as np
import pytest
from exhaustive import INF, draw
from routes import ROUTES, searches_in
from seeding import seeds

import kadapt

pytestmark = pytest.mark.usefixtures("plan_only")


@pytest.fixture
def start(request):
    """Each route gets models of its own."""
    return 1000 * list(ROUTES).index(request.node.callspec.params["route"])


@pytest.fixture
def options(route, monkeypatch):
    return route.force(monkeypatch.setattr)


def draw_for(k, seed, first):
    """Most tiny models need no search for k. So every other one is drawn until it does."""
    while True:
        tiny = draw(seed, first)
        if seed % 2 or k in (None, 1) or INF > tiny.opt(1) > tiny.two_stage:
            return tiny
        seed += 100_000


def check_value(tiny, result, expected, seed, room=1e-6):
    if expected == INF:
        assert (result.status, result.plan) == ("infeasible", None), seed
        return
    assert result.status == "optimal", seed
    assert tiny.sign * result.value == pytest.approx(expected, abs=room, rel=room), seed
    assert tiny.sign * result.bound <= expected + max(1e-5, room / 10), seed
    assert result.bound == pytest.approx(result.value, abs=room, rel=room), seed
    assert tiny.plan_losses(result).max() == pytest.approx(expected, abs=room, rel=room), seed


def check_fewest(tiny, result, targets, seed):
    expected = INF if tiny.two_stage == INF else tiny.fewest(targets)
    if expected == INF:
        assert (result.status, result.plan) == ("infeasible", None), seed
        assert result.message
        return
    assert (result.status, result.k, result.k_lower) == ("optimal", expected, expected), seed
    assert tiny.sign * result.two_stage_value == pytest.approx(tiny.two_stage, abs=1e-4), seed
    losses = tiny.plan_losses(result)
    assert (losses <= targets).all(), seed
    assert tiny.sign * result.value == pytest.approx(losses.max(), abs=1e-4), seed


@pytest.mark.parametrize("first", [0, 2])
def test_min_k(route, options, start, first):
    searches = set()
    for seed in seeds(14, start):
        tiny = draw_for(2, seed, first)
        v, own = np.nan_to_num(tiny.two_stage, posinf=0), np.nan_to_num(tiny.own, posinf=0)
        question, targets = [
            ({}, v),
            ({"regret": 0}, own),
            ({}, v),
            ({"gap": 1}, v + 1),
            ({"regret": "30%"}, own + 0.3 * abs(own)),
            ({"gap": "20%"}, v + 0.2 * abs(v)),
            ({"regret": "3"}, own + 3),
        ][seed % 7]
        result = kadapt.min_k(tiny.problem, **question, **options)
        check_fewest(tiny, result, targets + 1e-8, seed)
        searches |= searches_in(result)
    assert not route.missing_in(searches)


@pytest.mark.parametrize("first", [0, 2])
def test_solve(route, options, start, first):
    searches = set()
    for seed in seeds(10, 10_000 + start):
        k = [None, 1, 2, 2, 3][seed % 5]
        tiny = draw_for(k, seed, first)
        result = kadapt.solve(tiny.problem, k, **options)
        check_value(tiny, result, tiny.two_stage if k is None else tiny.opt(k), seed)
        assert k is None or len(result.policies) <= k
        searches |= searches_in(result)
    assert not route.missing_in(searches)


@pytest.mark.parametrize("first", [0, 1, 3])
def test_frontier(first):
    for seed in seeds(25, 20_000):
        tiny = draw(seed, first)
        frontier = kadapt.frontier(tiny.problem)
        if tiny.two_stage == INF:
            assert frontier.status == "infeasible", seed
            continue
        assert frontier.status == "optimal", seed
        assert len(frontier.points) == tiny.fewest(tiny.two_stage + 1e-8), seed
        for k, point in enumerate(frontier.points, 1):
            check_value(tiny, point, tiny.opt(k), seed)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_continuous_variables(first, solver):
    for seed in seeds(15 if solver == "highs" else 10, 30_000):
        tiny = draw(seed, first, continuous=1 + seed % 2)
        values = [tiny.mixed_opt(k) for k in range(1, len(tiny.points) + 1)]
        check_value(tiny, kadapt.solve(tiny.problem, solver=solver), values[-1], seed)
        for k in (1, 2):
            check_value(tiny, kadapt.solve(tiny.problem, k, solver=solver), values[k - 1], seed)
        if values[-1] < INF:
            result = kadapt.min_k(tiny.problem, solver=solver)
            expected = 1 + sum(value > values[-1] + 1e-7 for value in values)
            assert (result.status, result.k) == ("optimal", expected), seed


@pytest.mark.parametrize("first", [0, 1])
def test_convex_sets(options, start, first):
    for seed in seeds(4, 40_000 + start):
        tiny = draw(seed, first, convex=True)
        check_value(tiny, kadapt.solve(tiny.problem, **options), tiny.two_stage, seed, 1e-4)
        for k in (1, 2, 3):
            check_value(tiny, kadapt.solve(tiny.problem, k, **options), tiny.opt(k), seed, 1e-4)
        gap = seed % 2 / 3
        result = kadapt.min_k(tiny.problem, gap=gap, **options)
        if tiny.two_stage == INF:
            assert result.status == "infeasible", seed
        else:
            level = tiny.two_stage + gap + 1e-5
            expected = next(k for k in range(1, 99) if tiny.opt(k) <= level)
            assert (result.status, result.k) == ("optimal", expected), seed
            assert kadapt.verify(result), seed
