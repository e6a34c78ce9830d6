"""Arrays, files, CVXPY and Pyomo give the same value and k on random small models."""

import itertools
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import kadapt

pyo = pytest.importorskip("pyomo.environ")
N, P = 5, 2


def draw(seed, kind):
    """Choose some of N items to cover a demand. Item 0 is first-stage, and all of them suffice."""
    rng = np.random.default_rng(seed)
    d = SimpleNamespace(
        sign=int(rng.choice([1, -1])),
        cost=rng.integers(6, 10, N),
        cost_slope=rng.integers(-3, 4, (N, P)),
        offset=rng.integers(-2, 3, P),
        weight=rng.integers(3, 6, N),
        weight_slope=rng.integers(-1, 2, (N, P)) * (kind != "objective"),
        demand=int(rng.integers(4, 8)),
        demand_slope=rng.integers(0, 2, P) * (kind != "objective"),
    )
    d.uncertainty = {
        "scenarios": kadapt.Scenarios(rng.integers(-4, 5, (8, P)) / 4),
        "objective": kadapt.Box([-1, -1], 1),
        "rows": kadapt.Budget(P, 1.5),
    }[kind]
    d.weight[0] += 8
    d.cost[0] += 8
    return d


def from_arrays(d):
    model = kadapt.Model(
        d.sign * d.cost, [d.weight], d.demand, upper=1, integer=True, maximize=d.sign < 0
    )
    return kadapt.Problem(
        model,
        d.uncertainty,
        cost=d.sign * d.cost_slope,
        offset=d.offset,
        matrix=[[slope] for slope in d.weight_slope.T],
        rhs=[d.demand_slope],
        first_stage=["z0"],
    )


def from_cvxpy(d):
    z, xi = cp.Variable(N, boolean=True), cp.Parameter(P)
    cost = d.sign * (d.cost + d.cost_slope @ xi) @ z + d.offset @ xi
    row = (d.weight + d.weight_slope @ xi) @ z >= d.demand + d.demand_slope @ xi
    model = cp.Problem((cp.Minimize if d.sign > 0 else cp.Maximize)(cost), [row])
    return kadapt.from_cvxpy(model, {xi: d.uncertainty}, first_stage=z[0])


def from_pyomo(d):
    m = pyo.ConcreteModel()
    m.z, m.xi = pyo.Var(range(N), domain=pyo.Binary), pyo.Param(range(P), mutable=True)

    def affine(base, slopes):
        return int(base) + sum(int(slope) * m.xi[i] for i, slope in enumerate(slopes))

    cost = sum(affine(d.cost[j], d.cost_slope[j]) * m.z[j] for j in m.z)
    weight = sum(affine(d.weight[j], d.weight_slope[j]) * m.z[j] for j in m.z)
    m.cost = pyo.Objective(expr=d.sign * cost + affine(0, d.offset), sense=d.sign)
    m.cover = pyo.Constraint(expr=weight >= affine(d.demand, d.demand_slope))
    return kadapt.from_pyomo(m, [m.z[0]], None, [m.xi], d.uncertainty)


def exhaustive(d):
    """Return v* and the fewest policies that reach it on a list of scenarios."""
    xi, z = d.uncertainty.points.T, np.array(list(itertools.product((0, 1), repeat=N)))
    losses = z @ (d.cost[:, None] + d.cost_slope @ xi) + d.sign * d.offset @ xi
    losses[z @ (d.weight[:, None] + d.weight_slope @ xi) < d.demand + d.demand_slope @ xi] = np.inf
    stages = np.split(losses, 2)
    best = min(stage.min(axis=0).max() for stage in stages)
    for k, stage in itertools.product(range(1, 9), stages):
        if any(np.min(plan, axis=0).max() <= best for plan in itertools.combinations(stage, k)):
            return d.sign * best, k


@pytest.mark.parametrize("kind", ["scenarios", "objective", "rows"])
def test_the_same_value_and_k(kind, tmp_path):
    sizes = set()
    for seed in range(4, 10):
        d = draw(seed, kind)
        files = kadapt.read(**kadapt.write(from_arrays(d), tmp_path / str(seed)))
        problems = [from_arrays(d), files, from_cvxpy(d), from_pyomo(d)]
        results = [kadapt.min_k(problem, threads=1) for problem in problems]
        value, k = exhaustive(d) if kind == "scenarios" else (results[0].value, results[0].k)
        for result in results:
            assert (result.status, result.k) == ("optimal", k)
            assert result.value == pytest.approx(value, rel=2e-4)
        sizes.add(k)
    assert max(sizes) > 1


@pytest.mark.parametrize(("solver", "package"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_every_solver_gives_the_same_value_and_k(solver, package):
    pytest.importorskip(package)
    for seed, kind in itertools.product(range(4, 9), ["scenarios", "objective", "rows"]):
        d = draw(seed, kind)
        result, default = (kadapt.min_k(from_arrays(d), solver=name) for name in (solver, "highs"))
        value, k = exhaustive(d) if kind == "scenarios" else (default.value, default.k)
        assert (result.status, result.k) == ("optimal", k)
        assert result.value == pytest.approx(value, rel=2e-4)


def test_an_absolute_value_over_uncertain_data_is_not_frozen():
    """One policy serves both scenarios, though the two deviations trade places between them."""
    y, target = cp.Variable(2, integer=True, bounds=[0, 4]), cp.Parameter(2)
    model = cp.Problem(cp.Minimize(cp.sum(y)), [cp.norm1(y - target) <= 2])
    problem = kadapt.from_cvxpy(model, [[2, 0], [0, 2]])
    result = kadapt.min_k(problem)
    assert (result.status, result.value, result.k) == ("optimal", 0, 1)
    assert problem.value(result, y).tolist() == [[0, 0]]
