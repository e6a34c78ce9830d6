"""Information discovery against exhaustive search."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog
from seeding import seeds

import kadapt
from kadapt import Budget, DiscoveryProblem, InputError, Model, Problem

pytestmark = pytest.mark.usefixtures("plan_only")

P = 3


def worst(costs, seen, budget):
    """One LP: a shared observation, and for each policy a point that agrees with it."""
    k = len(costs)
    below, ties = np.zeros((2 * k, (k + 1) * P + 1)), np.zeros((k * P, (k + 1) * P + 1))
    for i, cost in enumerate(costs):
        below[i, i * P : (i + 1) * P], below[i, -1] = -cost[:P], 1
        below[k + i, i * P : (i + 1) * P] = 1
        for j in seen:
            ties[i * P + j, [i * P + j, k * P + j]] = 1, -1
    sides, goal = [*costs[:, P], *[budget] * k], -np.eye(below.shape[1])[-1]
    bounds = [(0, 1)] * (k + 1) * P + [(None, None)]
    return -linprog(goal, below, sides, ties, np.zeros(len(ties)), bounds).fun


@pytest.mark.parametrize("seed", seeds(8))
def test_discovery_agrees_with_exhaustive_search(seed):
    rng, sign = np.random.default_rng(seed), (-1) ** seed
    nominal, slopes = rng.uniform(0, 1, 4), rng.uniform(-1, 1, (4, P)) + 4 * np.eye(4, P)
    slopes[3] = rng.uniform(1, 3, P)
    most, budget = 1 + seed // 2 % 2, rng.uniform(0.8, 2)
    prices = rng.uniform(0, 0.15, (P, P + 1)) * (seed % 3 == 0)
    costs, values = np.column_stack([slopes, nominal]), {}
    for size, k in product(range(most + 1), (1, 2, 3, 4)):
        for seen, plan in product(combinations(range(P), size), combinations(range(4), k)):
            values[seen, plan] = worst(costs[[*plan]] + prices[[*seen]].sum(0), seen, budget)
    truth = [min(v for (_, plan), v in values.items() if len(plan) == k) for k in (1, 2, 3, 4)]
    # A continuous variable, fixed at zero, keeps the model's solutions from being listed.
    for way in ("list", "model", "milp"):
        model = Model(
            [*sign * nominal, 0],
            [[1, 1, 1, 1, 0]],
            1,
            1,
            upper=[1, 1, 1, 1, 0],
            integer=[1, 1, 1, 1, way != "milp"],
            maximize=sign < 0,
        )
        problem = DiscoveryProblem(
            Problem(model, Budget(P, budget), cost=[*sign * slopes, np.zeros(P)]),
            most,
            policies=np.eye(4, 5) if way == "list" else None,
            price=prices[:, P],
            uncertain_price=prices[:, :P].T,
        )
        for k in (1, 2, None):
            result = kadapt.solve(problem, k)
            assert result.status == "optimal"
            assert sign * result.value == pytest.approx(truth[(k or 4) - 1], abs=3e-4)
            seen = tuple(int(name[1]) for name in result.plan.x)
            plan = tuple(sorted(int(y.argmax()) for y in result.plan.y))
            assert sign * result.value == pytest.approx(values[seen, plan])
            assert kadapt.evaluate(problem, result).value == pytest.approx(result.value)
        assert result.k <= kadapt.bound(problem).k == most + 1
        assert truth[most] == pytest.approx(truth[-1])
        least = kadapt.min_k(problem)
        assert least.status == "optimal"
        assert least.k == 1 + sum(value > truth[-1] + 1e-4 for value in truth)


def two_roads(uncertainty=None, **more):
    model = Model([1, 1], [[1, 1]], 1, 1, integer=True, variables=["north", "south"])
    return Problem(model, uncertainty or Budget(2, 1, names=["n", "s"]), cost=np.eye(2), **more)


def test_one_probe_tells_about_the_other_road():
    problem, both = DiscoveryProblem(two_roads(), 1), [{"north": 1}, {"south": 1}]
    assert kadapt.evaluate(problem, both).value == pytest.approx(2)
    probed = kadapt.evaluate(problem, both, ["n"])
    assert probed.value == pytest.approx(1.5)
    choice = probed.plan.choose({"n": 0.8})
    assert (choice.assignment, choice.values) == ([1], [pytest.approx(1.2)])
    assert kadapt.solve(DiscoveryProblem(two_roads(), 0)).value == pytest.approx(2)
    assert kadapt.solve(DiscoveryProblem(two_roads(), [["s"]])).first_stage == {"observe_s": 1}
    with pytest.raises(InputError, match="not among"):
        kadapt.evaluate(problem, both, ["n", "s"])


def test_an_integer_set_is_solved_but_gets_no_bound_from_example_3():
    problem = DiscoveryProblem(two_roads(Budget(2, 1, integer=True)), 1)
    assert kadapt.solve(problem).value == pytest.approx(1)
    assert kadapt.bound(problem).k is None


def test_a_model_without_solutions_is_infeasible():
    model = Model([1], [[2]], 1, 1, upper=1, integer=True)
    problem = DiscoveryProblem(Problem(model, Budget(1, 1), cost=[[1]]), 1)
    assert kadapt.solve(problem, 2).status == kadapt.min_k(problem).status == "infeasible"


@pytest.mark.parametrize(
    ("problem", "given", "words"),
    [
        (two_roads(rhs=[[1, 0]]), {}, "is uncertain"),
        (two_roads(first_stage="north"), {}, "first-stage variable"),
        (two_roads(kadapt.Ellipsoid([0, 0])), {}, "needs a Polyhedron"),
        (two_roads(), {"observable": ["w"]}, "no parameter named 'w'"),
        (two_roads(), {"policies": [[1, 1]]}, "no solution"),
    ],
)
def test_unfit_problems_are_refused(problem, given, words):
    with pytest.raises(InputError, match=words):
        DiscoveryProblem(problem, 1, **given)
