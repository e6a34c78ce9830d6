import inspect
from itertools import combinations, product

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import kadapt
from kadapt import InputError, families
from kadapt.model.problem import additive


def numbers_at(problem, point):
    """Return the costs and the matrix at one point of the set."""
    model, terms = additive(problem)
    cells = np.vstack([model.matrix.toarray(), model.cost])
    np.add.at(
        cells, (terms.row, terms.column), terms.coefficient * np.array(point)[terms.parameter]
    )
    return cells[-1], cells[:-1]


def feasible(problem, point, decisions):
    model, activity = problem.model, decisions @ numbers_at(problem, point)[1].T
    return ((activity >= model.row_lower) & (activity <= model.row_upper)).all(axis=1)


def assignments(sites, customers):
    """Every assignment of customers to sites, with just the used sites open."""
    chosen = np.eye(sites)[list(product(range(sites), repeat=customers))].transpose(0, 2, 1)
    return np.hstack([chosen.max(axis=2), chosen.reshape(len(chosen), -1)])


def small(name, **options):
    sizes = (8,) if name in ("capital_budgeting", "shortest_path") else (8, 5)
    return getattr(families, name)(*sizes, **options)


@pytest.mark.parametrize("name", families.__all__)
def test_the_seed_decides_the_instance(name, tmp_path):
    def files(seed):
        return [
            path.read_text() for path in kadapt.write(small(name, seed=seed), tmp_path).values()
        ]

    assert files(1) == files(1) != files(2)


@pytest.mark.parametrize("name", families.__all__)
def test_bad_sizes_are_refused_by_name(name):
    family = getattr(families, name)
    parameters = inspect.signature(family).parameters.values()
    sizes = [p.name for p in parameters if p.default is p.empty]
    for size, bad in product(sizes, (0, 2.5)):
        with pytest.raises(InputError, match=f"{size} is {bad}"):
            family(**dict.fromkeys(sizes, 5) | {size: bad})
    with pytest.raises(InputError, match="the limit"):
        family(*[10**9] * len(sizes))
    with pytest.raises(InputError, match="seed is -1"):
        small(name, seed=-1)


@pytest.mark.parametrize("shared", [False, True])
def test_knapsack_follows_the_paper(shared):
    problem = families.knapsack(14, 30, shared=shared)
    cost, weight = problem.model.cost, problem.model.matrix.toarray()[0]
    assert weight.min() >= 40 and weight.max() <= 60 and abs(cost - weight).max() <= 5
    assert problem.model.row_lower[0] == pytest.approx(0.2 * weight.sum())
    dearer, heavier = np.split(problem.uncertainty.points / np.append(cost, weight), 2, axis=1)
    assert (np.sort([dearer, heavier]) == [1] * 11 + [1.5] * 3).all()
    assert np.array_equal(dearer, heavier) == shared


def test_knapsack_gives_the_reference_instance(data):
    folder = data / "knapsack" / "n20_t50"
    reference = kadapt.read(folder / "model.lp", scenarios=folder / "scenarios.csv").uncertainty
    assert np.array_equal(families.knapsack(20, 50).uncertainty.points, reference.points)


def test_capital_budgeting_gives_the_reference_instance(data):
    files = {"model": "model.lp", "par": "model.par", "unc": "set.lp", "aux": "model.aux"}
    folder = data / "capital_budgeting" / "n10_s1"
    reference = kadapt.read(**{key: folder / name for key, name in files.items()})
    problem = families.capital_budgeting(10, seed=1)
    assert problem.model.fingerprint == reference.model.fingerprint
    assert np.array_equal(problem.first_stage, reference.first_stage)
    assert np.allclose(additive(problem)[1], additive(reference)[1], atol=1e-6)


@pytest.mark.parametrize("uncertain_costs", [False, True])
def test_capital_budgeting_moves_numbers_by_half(uncertain_costs):
    problem = families.capital_budgeting(6, factors=3, uncertain_costs=uncertain_costs, scenarios=9)
    (profit, matrix), model = numbers_at(problem, [1, 1, 1]), problem.model
    assert profit == pytest.approx(1.5 * model.cost, rel=1e-3)
    assert profit[6:] == pytest.approx(0.8 * profit[:6])
    growth = 1.5 if uncertain_costs else 1
    assert matrix[0] == pytest.approx(growth * model.matrix.toarray()[0], rel=1e-3)
    assert problem.uncertainty.points.shape == (9, 3)


@pytest.mark.parametrize("seed", range(10))
def test_facility_capacities_matter_but_one_policy_is_feasible(seed):
    problem, decisions = families.facility_location(4, 6, seed=seed), assignments(4, 6)
    served = np.array([feasible(problem, p, decisions) for p in product((-1, 1), repeat=3)])
    assert 0 < served.all(axis=0).sum() < served.any(axis=0).sum()
    assert decisions[served.any(axis=0), :4].sum(axis=1).max() == 2


@pytest.mark.parametrize("seed", range(10))
def test_site_failures_are_survivable_and_capacities_bind(seed):
    problem, decisions = families.site_failures(6, 5, seed=seed), assignments(6, 5)
    scenarios = zip(problem.uncertainty.points, combinations(range(6), 2), strict=True)
    for point, failed in scenarios:
        served, avoids = feasible(problem, point, decisions), ~decisions[:, failed].any(axis=1)
        assert 0 < served.sum() < avoids.sum()
        assert avoids[served].all()


def best_route(model, cost):
    matrix = model.matrix.toarray()
    graph = sparse.csr_array((cost, (matrix.argmax(axis=0), matrix.argmin(axis=0))))
    before = dijkstra(graph, indices=model.row_lower.argmax(), return_predecessors=True)[1]
    route = [model.row_lower.argmin()]
    while before[route[-1]] >= 0:
        route.append(before[route[-1]])
    assert route[-1] == model.row_lower.argmax()
    return tuple(route)


@pytest.mark.parametrize("nodes", [2, 3, 7, 20, 50])
def test_shortest_path_is_connected_and_delays_add_half(nodes):
    problem = families.shortest_path(nodes, budget=2.5, seed=nodes)
    model = problem.model
    assert len(best_route(model, model.cost)) >= 2
    assert numbers_at(problem, np.ones(len(model.cost)))[0] == pytest.approx(1.5 * model.cost)
    assert problem.uncertainty.row_upper.tolist() == [2.5]


@pytest.mark.parametrize("seed", range(3))
def test_city_grid_has_dozens_of_best_routes(seed):
    problem = families.city_grid(8, 500, seed=seed)
    minutes = problem.uncertainty.points
    assert minutes.shape == (500, 224)
    assert 24 <= len({best_route(problem.model, day) for day in minutes}) <= 150
    assert np.corrcoef(minutes.T).mean() > 0.1


def test_the_reduction_marks_who_covers_what():
    problem = families.set_cover_reduction([{"a", "b"}, "bc", []])
    assert problem.uncertainty.labels == ("a", "b", "c")
    assert problem.uncertainty.points.tolist() == [[-1, 0, 0], [-1, -1, 0], [0, -1, 0]]
    with pytest.raises(InputError, match="No set holds 'z'"):
        families.set_cover_reduction(["ab"], universe="az")


@pytest.mark.parametrize("seed", range(8))
def test_the_fewest_policies_are_a_smallest_cover(seed):
    problem = families.set_cover(9, 7, density=0.3, seed=seed)
    holds = problem.uncertainty.points < 0
    covers = [s for k in range(1, 8) for s in combinations(range(7), k) if holds[:, s].any(1).all()]
    result = kadapt.min_k(problem)
    assert (result.k, result.value) == (len(covers[0]), -1)
