"""Adaptive variables on sets. `soak.py` compares the methods with vertices and a fine grid."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import planar
import pytest
from scipy.spatial import ConvexHull

import kadapt
from kadapt import InputError, Model, Problem, families
from kadapt.adversary.adaptive.convex import ConvexAdversary
from kadapt.adversary.adaptive.tree import Tree
from kadapt.backends.clock import Stopped
from kadapt.model.images import repaired
from kadapt.model.polytopes import Polytope, by_facets
from kadapt.model.problem import with_uncertainty
from kadapt.oracles.adaptive.oracle import AdaptiveOracle
from kadapt.oracles.questions import Group, Limits
from kadapt.results.sentences import headline
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources
from kadapt.search.exact.inexact_generation import _Generation

INF = np.inf


@pytest.fixture(params=["cells", "certificates"])
def path(request, monkeypatch):
    if request.param == "certificates":
        monkeypatch.setattr("kadapt.model.polytopes.MOST_PARAMETERS", 0)
    return request.param


def two_stocks(shortage=INF):
    """A policy stocks 4 of one of two goods. Demands ξ and 4 - ξ are topped up at a price of 1."""
    rows = [[4, 0, 1, 0], [0, 4, 0, 1], [1, 1, 0, 0]]
    bounds = {"upper": [1, 1, shortage, shortage], "integer": [True, True, False, False]}
    names = {"variables": ["left", "right", "buy_left", "buy_right"]}
    model = Model([0, 0, 1, 1], rows, [0, 4, 1], [INF, INF, 1], **bounds, **names)
    return Problem(model, kadapt.Box([0], 4), rhs=[[1], [-1], [0]], adaptive="buy*")


def test_the_worst_point_of_two_policies_is_interior(path):
    one, two = kadapt.frontier(two_stocks()).points
    assert (one.status, one.value) == ("optimal", pytest.approx(4))
    assert (two.status, two.value) == ("optimal", pytest.approx(2, rel=1e-4))
    assert two.worst_case.point == {"u0": pytest.approx(2, rel=1e-4)}
    assert path in two.details["paths"] and kadapt.verify(two)
    assert kadapt.min_k(two_stocks()).k == 2 and kadapt.min_k(two_stocks(), gap=2).k == 1
    assert two.plan.choose([[0.5], [3], [5]]).values == pytest.approx([0.5, 1, 1])


@pytest.mark.parametrize(("shortage", "k"), [(4, 1), (2, 2), (1.999, None)])
def test_a_sliver_between_two_served_regions_is_found(path, shortage, k):
    problem = two_stocks(shortage)
    assert kadapt.min_k(problem, gap=10).k == k
    check = kadapt.verify(kadapt.Plan({}, [{"left": 1}, {"right": 1}]), problem)
    assert check.ok == (k is not None)
    assert check.worst_case.point == {"u0": pytest.approx(2, abs=1e-3)}


@pytest.mark.parametrize(("customers", "budget"), [(5, 2), (12, 3), (12, 1.5)])
def test_one_policy_agrees_with_the_table_of_vertices(customers, budget):
    problem, shares = families.location_transport(4, customers, budget=budget), np.eye(customers)
    whole = [shares[list(c)].sum(axis=0) for c in combinations(range(customers), int(budget))]
    corners = np.unique([np.minimum(x + budget % 1 * y, 1) for x in whole for y in shares], axis=0)
    listed = kadapt.solve(with_uncertainty(problem, kadapt.Scenarios(corners)))
    result = kadapt.solve(problem)
    assert (result.status, result.policies) == ("optimal", [{}])
    assert result.value == result.two_stage_value == pytest.approx(listed.value, rel=1e-4)
    assert kadapt.verify(result.plan).value == pytest.approx(result.value, rel=1e-4)

    assert "but it is" in kadapt.verify(replace(result, value=0.999 * result.value)).faults[0]
    name = next(name for name in result.first_stage if name.startswith("size"))
    smaller = result.first_stage | {name: result.first_stage[name] - 0.01}
    assert "No policy is feasible" in kadapt.verify(kadapt.Plan(smaller, [{}]), problem).faults[0]


@pytest.mark.parametrize(("lines", "outages"), [(9, 3), (20, 2)])
def test_a_large_integer_set_agrees_with_its_list(monkeypatch, lines, outages):
    problem = families.line_outages(lines, outages)
    listed, idle = kadapt.solve(problem), kadapt.verify(kadapt.Plan({}, [{}]), problem)
    monkeypatch.setattr("kadapt.adversary.lattice._MOST_POINTS", 0)
    result = kadapt.solve(problem)
    assert "certificates" in result.details["paths"] and kadapt.verify(result)
    assert (result.status, result.value) == ("optimal", pytest.approx(listed.value))
    assert kadapt.verify(kadapt.Plan({}, [{}]), problem).value == pytest.approx(idle.value)
    assert idle.value > listed.value


@pytest.mark.parametrize(
    ("shape", "value"),
    [
        (kadapt.Ellipsoid([3, 3], 2), 3 + np.sqrt(2)),
        (kadapt.Product(kadapt.Box([0], 6), kadapt.Ellipsoid([3], 2)), 5),
        (kadapt.ConvexHull([[1, 5], [5, 1]]), 3),
    ],
)
def test_uncertain_prices_alone_allow_any_convex_set(shape, value):
    """One unit is bought from the cheaper of two sources."""
    problem = Problem(Model([0, 0], [[1, 1]], 1), shape, cost=np.eye(2), adaptive_continuous=True)
    result = kadapt.solve(problem)
    assert (result.status, result.value) == ("optimal", pytest.approx(value, rel=1e-4))
    assert kadapt.verify(result) and not kadapt.verify(replace(result, value=value - 0.01))


def test_a_price_and_a_demand_that_move_together(path):
    """The cost ξ (4 - ξ) is highest in the middle."""
    marks = {"cost": [[1]], "rhs": [[-1]], "adaptive_continuous": True}
    result = kadapt.solve(Problem(Model([0], [[1]], 4), kadapt.Box([0], 4), **marks))
    assert (result.status, result.value) == ("optimal", pytest.approx(4, rel=1e-4))
    assert kadapt.verify(result.plan).value == pytest.approx(4, rel=2e-4)


@pytest.mark.parametrize(("seed", "k"), [(445, 2), (876, 1)])
def test_climbing_follows_a_ridge_where_prices_and_rows_move(monkeypatch, seed, k):
    """Where climbing stalls, each proof is refuted by a point just one tolerance higher."""
    proofs, by_cells = [], ConvexAdversary._by_cells

    def counted(self, plan, target):
        proofs.append(target)
        assert len(proofs) < 60
        return by_cells(self, plan, target)

    monkeypatch.setattr(ConvexAdversary, "_by_cells", counted)
    case = planar.draw(seed, harsh=True)
    result = kadapt.solve(case.problem, k, threads=1, seed=seed)
    assert result.status == "optimal" and proofs
    assert not list(planar.faults(case, result, k))


def test_min_k_tries_one_policy_before_it_verifies_two():
    case = planar.draw(505, harsh=True)
    result = kadapt.min_k(case.problem, gap="10%", threads=1)
    assert (result.status, result.k, result.value) == ("optimal", 1, pytest.approx(67, rel=1e-4))
    assert "joint-assignment" not in result.details["searches"]


def test_a_relaxation_that_the_solver_cannot_decide_is_branched_on(monkeypatch):
    monkeypatch.setattr("kadapt.adversary.lattice._MOST_POINTS", 0)
    case = planar.draw(803, harsh=True)
    result = kadapt.solve(case.problem, 1, threads=1, seed=803)
    assert result.status == "optimal" and not list(planar.faults(case, result, 1))


@pytest.mark.parametrize("failing", [1, 10**6])
def test_only_a_tree_whose_relaxations_keep_failing_is_given_up(monkeypatch, failing):
    monkeypatch.setattr("kadapt.model.polytopes.MOST_PARAMETERS", 0)
    relax = Tree._relax
    monkeypatch.setattr(
        Tree, "_relax", lambda tree, box: (INF, None) if tree.nodes <= failing else relax(tree, box)
    )
    plan = kadapt.Plan({}, [{"left": 1}, {"right": 1}])
    if failing == 1:
        assert kadapt.solve(two_stocks(), 2, start=plan).value == pytest.approx(2, rel=1e-4)
    else:
        with pytest.raises(kadapt.SolverError, match="defeated by rounding"):
            kadapt.solve(two_stocks(), 2, start=plan)


def test_the_bound_on_v_star_rises_while_a_first_stage_creeps(monkeypatch):
    answer = _Generation._answer

    def up_to_six_points(search, *arguments):
        if not search._single and len(search._in_master) > 5:
            raise Stopped
        return answer(search, *arguments)

    monkeypatch.setattr(_Generation, "_answer", up_to_six_points)
    result = kadapt.solve(families.location_transport(8, 12, shifts=8, seed=3))
    assert 0.99 * 288_248 < result.bound <= 288_248  # Two policies reach this value.


def test_a_stopped_run_has_a_plan_with_a_proven_upper_bound(monkeypatch):
    problem, proof = families.location_transport(4, 6), ConvexAdversary._proof

    def only_loose(adversary, plan, target, lowest=None):
        if lowest is None:
            raise Stopped
        yield from proof(adversary, plan, target, lowest)

    with monkeypatch.context() as patch:
        patch.setattr(ConvexAdversary, "_proof", only_loose)
        result = kadapt.solve(problem)
    true, best = kadapt.verify(result.plan).value, kadapt.solve(problem).value
    assert result.bound <= best * (1 + 1e-9) and result.details["reached"] <= true * (1 + 1e-4)
    assert result.status != "optimal" and true < result.value and result.worst_case is None
    assert "or better" in headline(result) and "or better" in str(kadapt.verify(result))
    assert not kadapt.verify(replace(result, value=0.999 * true, bound=None))


def test_an_unverified_plan_that_fails_its_proof_is_not_returned(monkeypatch):
    """Without climbing, every plan looks as good as it is at the known points."""
    monkeypatch.setattr(ConvexAdversary, "missed_points", lambda *_: [])
    monkeypatch.setattr(ConvexAdversary, "_ascend", lambda *_: None)
    for seed in (2, 5, 8, 11):
        case = planar.draw(seed)
        result = kadapt.solve(case.problem, 2, time_limit=60)
        assert result.status in ("optimal", "infeasible"), seed
        assert list(planar.faults(case, result, 2)) == [], seed


@pytest.mark.parametrize(
    ("shape", "changes", "words"),
    [
        (kadapt.Box([1], 2), {"matrix": [[[0, 1]]]}, "coefficient of the adaptive variable 'z1'"),
        (kadapt.Box([1], 2), {"rhs": [[1]], "adaptive": "*"}, "'z0' is an integer"),
        (kadapt.Ellipsoid([1, 1]), {"rhs": [[1, 1]]}, "an ellipsoid allows"),
    ],
)
def test_what_cannot_be_proven_is_refused_with_the_way_out(shape, changes, words):
    model = Model([1, 1], [[1, 1]], 1, upper=[1, 9], integer=[True, False])
    problem = Problem(model, shape, **{"adaptive": "z1"} | changes)
    with pytest.raises(InputError, match=f"{words}.*table of scenarios"):
        kadapt.solve(problem)
    with pytest.raises(InputError, match=words):
        kadapt.verify(kadapt.Plan({}, [{}]), problem)


@pytest.mark.parametrize("seed", range(3))
def test_a_search_that_goes_on_from_a_smaller_group_loses_nothing(seed):
    problem, rng = (
        families.location_transport(4, 5, shifts=4, seed=seed),
        np.random.default_rng(seed),
    )
    oracle, points = (
        AdaptiveOracle(problem, run := Run({}), Resources.of(run)),
        rng.random((9, 5)) ** 3,
    )
    owner, shift = np.array([0, 1, 1, 0, 2, 1, 0, 2, 2]), np.zeros(9)
    cutoff = oracle.solve(Group(points[:7], shift[:7], owner[:7]), oracle.box).loss + 1
    for size in range(3, 10):
        group = Group(points[:size], shift[:size], owner[:size])
        afresh = oracle.solve(group, oracle.box, Limits(cutoff))
        resumed = oracle.solve(group._replace(numbers=range(size)), oracle.box, Limits(cutoff))
        assert type(resumed) is type(afresh)
        assert getattr(resumed, "loss", 0) == pytest.approx(getattr(afresh, "loss", 0), rel=1e-5)
    assert len(oracle._solver._remainders._known) == 7


def outages(big, integer):
    """A failed source is replaced at ten times the price. Two of twelve fail."""
    demand, each = np.arange(1.0, 13), np.eye(12)
    rows, sides = np.block([[each, 0 * each], [each, each]]), np.append([-INF] * 12, demand)
    model = Model(np.repeat([1, 10], 12), rows, sides, np.repeat([big, INF], 12))
    shape = kadapt.Budget(12, 2, integer=integer)
    return Problem(model, shape, rhs=np.vstack([-big * each, 0 * each]), adaptive_continuous=True)


@pytest.mark.parametrize(("big", "integer"), [(1e6, False), (1e6, True), (1e9, True)])
def test_a_big_m_that_a_parameter_switches_hides_nothing(monkeypatch, big, integer):
    monkeypatch.setattr("kadapt.adversary.lattice._MOST_POINTS", 0)
    result = kadapt.solve(outages(big, integer))
    assert (result.status, result.value) == ("optimal", pytest.approx(78 + 9 * 23))
    assert kadapt.verify(result.plan).value == pytest.approx(result.value)


@pytest.mark.parametrize(("cap", "value"), [(1, 20.5), (-1, 100.5)])
def test_a_big_m_that_rules_a_policy_out_gives_it_no_room_elsewhere(monkeypatch, cap, value):
    """Without `x`, the free source `y` has this cap, and the first parameter forbids the policy."""
    monkeypatch.setattr("kadapt.adversary.lattice._MOST_POINTS", 0)
    rows, rhs = [[-2e9, 1, 0, 0], [0, 1, 1, 0], [-100, 0, 0, 1]], np.zeros((3, 12))
    rhs[:, :2], rhs[1, 2:] = [[-1e9, 0], [0, 2], [-99, 0.5]], -0.01
    columns = {"upper": [1, INF, INF, INF], "integer": [1, 0, 0, 0], "variables": list("xysc")}
    model = Model([0, 0, 10, 1], rows, [-INF, 1, 0], [cap, INF, INF], **columns)
    problem = Problem(model, kadapt.Budget(12, 2, integer=True), rhs=rhs, adaptive=list("ysc"))
    assert kadapt.verify(kadapt.Plan({}, [{}, {"x": 1}]), problem).value == pytest.approx(value)
    assert kadapt.solve(problem, 2).value == pytest.approx(value)


def test_a_point_that_another_search_found_reaches_the_master():
    case = planar.draw(520)
    one = kadapt.frontier(case.problem, max_k=2, threads=1, seed=520, tolerance=3e-4).points[0]
    assert (one.status, one.value) == ("optimal", pytest.approx(91.12, rel=1e-3))


def test_two_policies_without_any_integer():
    """Stock is bought now, a policy splits it between two goods, and shortages cost 3."""
    rows = [[-1, 1, 1, 0, 0], [0, 1, 0, 1, 0], [0, 0, 1, 0, 1]]
    model = Model([1, 0, 0, 3, 3], rows, [-INF, 0, 0], [0, INF, INF])
    marks = {"rhs": [[0, 0], [1, 0], [0, 1]], "first_stage": "z0", "adaptive": ["z3", "z4"]}
    result = kadapt.solve(Problem(model, kadapt.Budget(2, 1), **marks), 2, tolerance=0.02)
    assert (result.status, result.value) == ("optimal", pytest.approx(1.5, rel=0.02))


def test_a_point_is_repaired_only_by_a_tiny_step():
    rows = [[0, 1, 1], [1, 1e-8, 0]]
    domain = kadapt.Polyhedron(rows, [1, -INF], [1, 1 + 5e-9], lower=0, upper=1)
    assert repaired(domain, np.array([1, 0.9, 0.1])) == pytest.approx([1, 0.9, 0.1])
    assert repaired(domain, np.array([0, 0.5, 0.5 + 1e-9]))[1:].sum() == pytest.approx(1, abs=1e-15)


def test_such_a_big_m_on_a_continuous_parameter_is_refused():
    for ask in (kadapt.solve, lambda problem: kadapt.verify(kadapt.Plan({}, [{}]), problem)):
        with pytest.raises(InputError, match=r"'u0' moves row 'r0'.*Shrink that big-M"):
            ask(outages(1e9, integer=False))


@pytest.mark.parametrize(("p", "most"), list(product((3, 12), (1e5, 1e9))))
def test_a_capacity_that_just_holds_the_largest_demand_is_enough(p, most):
    shape = kadapt.Polyhedron(np.ones((1, p)), row_upper=most, lower=0, upper=2 * most)
    model = Model([1], [[1]], 0, upper=most)
    result = kadapt.solve(Problem(model, shape, rhs=np.ones((1, p)), adaptive_continuous=True))
    assert (result.status, result.value) == ("optimal", pytest.approx(most))
    assert kadapt.verify(result)


def test_a_large_order_that_leaves_no_shortage_is_no_big_m(path):
    model = Model([1, 10], [[1, 1]], 0, variables=["order", "short"])
    marks = {"first_stage": "order", "adaptive": "short"}
    result = kadapt.solve(Problem(model, kadapt.Budget(3, 2), rhs=[[1e7, 2e7, 3e7]], **marks))
    assert (result.status, result.value) == ("optimal", pytest.approx(5e7, rel=1e-4))
    assert kadapt.verify(result)


@pytest.mark.parametrize("p", [2, 3, 4])
def test_the_parts_of_a_polytope_keep_its_volume(p):
    """Whole numbers make planes pass through vertices, which is the hard case."""
    rng = np.random.default_rng(p)
    points = np.vstack([rng.integers(0, 3, (8, p)), 2 * np.eye(p), np.zeros(p)])
    cells = [Polytope.of(by_facets(kadapt.ConvexHull(points)), np.zeros(p), np.full(p, 2.0))]
    for plane in rng.integers(-2, 3, (6, p + 1)) + 0.0:
        halves = [cell.split(plane) for cell in cells]
        for sign, part in ((s, h[i]) for h, (i, s) in product(halves, enumerate((1, -1))) if h[i]):
            assert (sign * (part.vertices @ plane[:-1] + plane[-1]) < 1e-9).all()
        cells = [part for pair in halves for part in pair if part]
    volume = sum(ConvexHull(cell.vertices, qhull_options="QJ").volume for cell in cells)
    assert len(cells) > 3 and volume == pytest.approx(ConvexHull(points).volume, rel=1e-6)
