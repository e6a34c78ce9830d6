"""Bounds for problems with adaptive variables, against enumeration."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from theory.tiny import CONVEX, FINITE, Tiny

import kadapt
from kadapt.model.problem import restaged


def values(answer):
    return {bound.name: bound.value for bound in answer.bounds if bound.applies}


def optima(tiny, adaptive):
    """opt(1), opt(2), … of an all-integer model. A policy is the group of its completions."""
    best = np.full(len(tiny.decisions), np.inf)
    for x in range(tiny.nx + 1):
        if not len(mine := tiny.stage(x)):
            continue
        planned = mine[:, :-1] * ~adaptive
        table, group = tiny.table(mine), np.unique(planned, axis=0, return_inverse=True)[1]
        rows = np.array([table[group == g].min(axis=0) for g in range(group.max() + 1)])
        for k in range(1, len(rows) + 1):
            value = min(rows[[*s]].min(axis=0).max() for s in combinations(range(len(rows)), k))
            best[k - 1 :] = np.minimum(best[k - 1 :], value)
    return best


@pytest.mark.parametrize("structure", ["objective", "fixed", "random", "separate"])
def test_every_bound_and_guarantee_holds(structure):
    seen = Counter()
    for seed in range(40):
        tiny = Tiny(structure, (CONVEX + FINITE)[seed % 10], seed)
        frozen = tiny.problem
        adaptive = ~frozen.first_stage & (
            np.random.default_rng(seed).random(len(tiny.ranges)) < 0.4
        )
        answer = kadapt.bound(restaged(frozen, frozen.first_stage, adaptive), 1)
        opt = optima(tiny, adaptive)
        for name, k in values(answer).items():
            assert opt[:k][-1] <= opt[-1] + 1e-7, (seed, name)
        assert opt[: answer.guarantee.k][-1] <= opt[-1] + 1 + 1e-7, seed
        seen["several"] += opt[0] > opt[-1] + 1e-7
        seen["tight"] += answer.k > 1 and opt[answer.k - 2] > opt[-1] + 1e-7
    assert structure == "separate" or (seen["several"] and seen["tight"])


def routes(count, uncertainty, **marks):
    """Open one of some routes, and send a unit of flow along it at an uncertain cost."""
    eye, names = np.eye(count), [f"{v}{i}" for v in ("open", "flow") for i in range(count)]
    rows = [[1] * count + [0] * count, *np.hstack([-eye, eye])]
    sides = [1] + [0] * count
    model = kadapt.Model(
        np.zeros(2 * count),
        rows,
        sides,
        sides,
        upper=1,
        integer=np.arange(2 * count) < count,
        variables=names,
    )
    return kadapt.Problem(model, uncertainty, cost=np.vstack([0 * eye, eye]), **marks)


def test_theorem_2_counts_the_costs_of_adaptive_variables():
    problem = routes(3, kadapt.ConvexHull(np.eye(3)), adaptive_continuous=True)
    answer = kadapt.bound(problem)
    assert values(answer)["Theorem 2"] == answer.k == kadapt.min_k(problem).k == 3
    assert answer.structure["adaptive_variables"] == 3 and answer.advice is None


def test_no_planned_variable_needs_one_policy():
    for shape in (kadapt.Budget(3, 1), np.eye(3)):
        answer = kadapt.bound(routes(3, shape, adaptive="*"), 0)
        assert (answer.k, answer.guarantee.k, answer.advice) == (1, 1, None)
        assert "No planned variable" in answer.reason


def test_uncertain_rows_leave_the_count_of_planned_policies():
    """A size costs its distance from ξ, so each of the four is the best somewhere."""

    def sizes(integer):
        model = kadapt.Model([0, 1], [[1, 1], [-1, 1]], 0, upper=[3, 9], integer=[integer, False])
        adaptive = [False, True]
        return kadapt.Problem(model, kadapt.Box(0, 3), rhs=[[1], [-1]], adaptive=adaptive)

    assert values(kadapt.bound(sizes(True))) == {"Number of policies": 4}
    assert kadapt.solve(sizes(True), k=2).value > kadapt.solve(sizes(True), k=4).value + 0.1
    assert kadapt.bound(sizes(False)).k is None


def test_continuous_plans_do_not_mix_across_adaptive_integers():
    """The adaptive integer equals the planned continuous variable, which makes that 0 or 1."""
    model = kadapt.Model([0, 0], [[1, -1]], 0, 0, upper=1, integer=[False, True])
    problem = kadapt.Problem(
        model, kadapt.Box(-1, 1), cost=[[2], [0]], offset=[-1], adaptive=[False, True]
    )
    assert min(values(kadapt.bound(problem)).values()) == 2


def test_the_advice_on_a_table_is_true():
    points = np.random.default_rng(0).random((5, 3))
    few, many = (kadapt.bound(routes(3, p, adaptive_continuous=True)) for p in (points[:2], points))
    assert few.k == 2 and "nothing better than the count of scenarios" in str(few)
    assert many.k == 3 and "nothing better than the count of policies" in many.to_dict()["advice"]
    model = kadapt.Model([1], [[1]], 0, upper=9, integer=True)
    monotone = kadapt.bound(kadapt.Problem(model, [1, 2, 3], rhs=[[1]]))
    assert (monotone.k, monotone.advice) == (1, None) and "Theorem 2" not in str(monotone)
    far = kadapt.NonlinearProblem([1, 2], policies=range(3), cost=lambda x, y, u: abs(u[0] - y))
    assert "min_k finds" in kadapt.bound(far).advice  # The greedy methods need a linear problem.
