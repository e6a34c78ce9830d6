"""`BudgetedBox` and `Product` in every method, against exhaustive search on the same polygon."""

from itertools import combinations

import numpy as np
import pytest
from theory.tiny import SQUARE, Tiny

import kadapt
from kadapt import Box, BudgetedBox, ConvexHull, Ellipsoid, InputError, Polyhedron, Product, theory

#: Each set with its corners, in order.
POLYGONS = {
    "diamond": (BudgetedBox([0, 0], -1, [2, 1], 1), [[-1, 0], [0, -1], [2, 0], [0, 1]]),
    "small": (BudgetedBox([0, 0], 0, [4, 2], 0.5), [[0, 0], [2, 0], [0, 1]]),
    "cut": (BudgetedBox([0, 0], 0, [2, 1], 1.5), [[0, 0], [2, 0], [2, 0.5], [1, 1], [0, 1]]),
    "full": (BudgetedBox([0, 0], -1, [2, 1], 5), SQUARE),
    "line": (BudgetedBox([0, 1], [-1, 1], [2, 1], 1), [[-1, 1], [2, 1]]),
    "round": (Product(Polyhedron([[2]], -2, 4), Ellipsoid([0], 1)), SQUARE),
    "nested": (Product(Product(ConvexHull([-1, 2, 0])), BudgetedBox([0], -2, 2, 0.5)), SQUARE),
    "flat": (
        Product(Polyhedron([[1, -1]], 0, 0, lower=-1, upper=2), Ellipsoid([0], 1)),
        SQUARE[:, [0, 0, 1]],
    ),
}


def tiny_on(name, structure, seed):
    shape, corners = POLYGONS[name]
    tiny = Tiny(structure, "box" if len(shape.names) == 2 else "flat hull", seed)
    tiny.set, tiny.corners = shape, np.array(corners, dtype=float)
    del tiny.lifted
    tiny.low, tiny.high = tiny._sides(np.random.default_rng(seed), structure)
    return tiny


@pytest.mark.parametrize("name", POLYGONS)
def test_methods_and_bounds_agree_with_exhaustive_search(name):
    feasible = 0
    for seed, structure in enumerate(["objective", "fixed", "random", "separate", "fixed"]):
        tiny = tiny_on(name, structure, seed)
        answer = kadapt.bound(tiny.problem, 1)
        assert all(b.value >= len(tiny.opt) for b in answer.bounds if b.applies), seed
        assert tiny.opt[: answer.guarantee.k][-1] <= tiny.opt[-1] + 1 + 1e-7
        assert answer.structure["dimension"] == 2 - (name == "line")
        result = kadapt.solve(tiny.problem, k=2, threads=1)
        if tiny.opt[:2][-1] == np.inf:
            assert result.status == "infeasible"
            continue
        feasible += 1
        assert tiny.sign * result.value == pytest.approx(tiny.opt[:2][-1], rel=1e-3, abs=1e-3)
        assert kadapt.verify(result)
        if not tiny.nx:
            found = theory.regions(tiny.problem)
            assert len(found.plan().policies) <= found.k
            assert tiny.worst(found.plan()) == pytest.approx(tiny.opt[-1], abs=1e-5)
    assert feasible >= 2


def test_a_triangle_times_a_disc_agrees_with_a_grid():
    rng = np.random.default_rng(0)
    triangle = Polyhedron([[1, 1]], row_upper=1, lower=0)
    shape = Product(triangle, Ellipsoid([0, 0], [1, 2]))
    slopes, levels = rng.uniform(-1, 1, (4, 4)), rng.uniform(0, 0.3, 4)
    model = kadapt.Model(levels, [np.ones(4)], 1, 1, upper=1, integer=True)
    problem = kadapt.Problem(model, shape, cost=slopes)
    # The least of two affine functions is highest where some mixture of them is lowest.
    shares = np.linspace(0, 1, 4001)[:, None]

    def worst(i, j):
        a, b = (shares * v[i] + (1 - shares) * v[j] for v in (slopes, levels))
        return (b[:, 0] + a[:, :2].max(axis=1).clip(0) + np.hypot(a[:, 2], 2 * a[:, 3])).min()

    best = min(worst(i, j) for i, j in combinations(range(4), 2))
    result = kadapt.solve(problem, k=2)
    assert result.value == pytest.approx(best, abs=1e-3) and kadapt.verify(result)
    full = theory.regions(problem).plan()
    cut = theory.reduce_plan(full, 2)
    assert best - 1e-3 <= cut.value <= cut.original_value + cut.guarantee + 1e-6

    costs = kadapt.NonlinearProblem(
        shape, policies=range(4), cost=lambda x, y, u: (levels[y] + slopes[y] @ u, slopes[y])
    )
    assert kadapt.solve(costs, k=2).value == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "independent"),
    [
        (Product(Box(0, 1), Ellipsoid([1], 1)), True),
        (Product(Ellipsoid([1, 1], 1)), False),
        (BudgetedBox([0, 0], 0, 1, 2), True),
        (BudgetedBox([0, 0], 0, 1, 1.9), False),
    ],
)
def test_corollary_9_needs_independent_parameters(shape, independent):
    model = kadapt.Model([1, 1], np.eye(2), 0, upper=30, integer=True)
    problem = kadapt.Problem(model, shape, rhs=10 * np.eye(2))
    assert ("Corollary 9" in kadapt.bound(problem).reason) == independent
    assert kadapt.draw_regions(theory.regions(kadapt.Problem(model, shape, rhs=np.eye(2)))).axes


def test_only_a_product_of_polyhedra_is_written(tmp_path):
    model = kadapt.Model([1, 1], np.eye(2), 0, upper=3, integer=True)
    problem = kadapt.Problem(model, Product(Box(0, 1), Box(1, 2)), rhs=np.eye(2))
    again = kadapt.read(**kadapt.write(problem, tmp_path))
    assert again.uncertainty.ranges.tolist() == [[0, 1], [1, 2]]
    for name, kind in (("round", "Product"), ("diamond", "BudgetedBox")):
        with pytest.raises(InputError, match=f"{kind}.*unc="):
            kadapt.write(kadapt.Problem(model, POLYGONS[name][0]), tmp_path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Product(), "Part 1"),
        (lambda: Product(Box(0, 1), kadapt.Budget(2, 1, integer=True)), "Part 2"),
        (lambda: BudgetedBox([2], 0, 1, 1), "not between 0 and 1"),
        (lambda: BudgetedBox([0], 0, 1, -1), "0 or more"),
        (lambda: Product(Ellipsoid([0]), Box(0, np.inf), names="ab"), "'b' from above"),
    ],
)
def test_bad_sets_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        kadapt.solve(kadapt.Problem(kadapt.Model([1], [[1]], 0), make()))
