"""Adaptive variables in the engine. `soak.py` compares the methods with enumeration."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from types import SimpleNamespace

import mixed
import numpy as np
import pytest
import soak
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from seeding import seeds

import kadapt
from kadapt import InputError, Model, Problem, families
from kadapt.backends import open_solver
from kadapt.backends.clock import Clock
from kadapt.backends.subproblem import Subproblem
from kadapt.model.form import Form
from kadapt.model.problem import restaged
from kadapt.oracles.adaptive.cuts import Cuts
from kadapt.oracles.adaptive.enumerator import CheckedEnumeration
from kadapt.search.objectives.own_optima import OwnOptima

INF = np.inf


def policies_of(case):
    z = np.array(list(product(*case.values)), dtype=float)
    return np.pad(z, ((0, 0), (0, len(case.units) - z.shape[1]))), np.vstack(case.tables)


@pytest.mark.parametrize("draw", [mixed.general, mixed.dispatch, mixed.network])
def test_carried_solutions_and_bounds_agree_with_one_lp_per_pair(draw):
    solves = pairs = 0
    for seed in seeds(14):
        case = draw(seed)
        form, points = Form(case.problem), case.problem.uncertainty.points
        subproblem = Subproblem(form, form.adaptive, lambda: open_solver("highs", Clock(None)))
        for z, true in list(zip(*policies_of(case), strict=True))[::3]:
            if form.admissible(z, planned=True):
                assert subproblem.solve(z, points).costs * form.unit == pytest.approx(true), seed
                cutoff = np.median(np.nan_to_num(true, posinf=0, neginf=0))
                costs, exact, _ = subproblem.solve(z, points, cutoff / form.unit)
                assert costs[exact] * form.unit == pytest.approx(true[exact]), seed
                assert (cutoff < costs[~exact] * form.unit).all(), seed
                assert (costs[~exact] * form.unit <= true[~exact] + 1e-6).all(), seed
                pairs += 2 * len(points)
        solves += subproblem.work[0]
    assert solves < pairs * (0.3 if draw is mixed.dispatch else 1)


@pytest.mark.parametrize("draw", [mixed.dispatch, mixed.network])
def test_a_cut_is_tight_at_its_own_pair_and_valid_at_all(draw):
    for seed in (1, 2, 3, 6, 7, 9):
        case = draw(seed)
        form, points = Form(case.problem), case.problem.uncertainty.points
        box, (decisions, true) = np.array([form.lower, form.upper]), policies_of(case)
        cuts, held = Cuts(form, open_solver("highs", Clock(None)), box, points), ~form.adaptive
        for i in range(0, len(decisions), 5):
            assert cuts.add(decisions[i], points[s := i % len(points)])
            values = cuts.rows(points)[:, -1] @ np.vstack(
                [decisions[:, held].T, np.ones(len(true))]
            )
            if cuts.is_optimality[-1]:
                assert values[s, i] * form.unit == pytest.approx(true[i, s])
                assert (values.T * form.unit <= true + 1e-7).all()
            else:
                assert values[s, i] > 0 and (true[values.T > 0] == INF).all()


def extensive(model, demands, owners):
    """The best worst case where scenario s uses policy `owners[s]`, for `sized_plant`."""
    t, rows = len(demands), model.matrix.toarray()
    matrix = np.zeros((t, len(rows) + 1, 2 + 4 * t + 3 * t + 1))
    for s, owner in enumerate(owners):
        columns = [0, 1, *(2 + 4 * owner + np.arange(4)), *(2 + 4 * t + 3 * s + np.arange(3))]
        matrix[s][:, columns], matrix[s, -1, -1] = np.vstack([rows, model.cost]), -1
    low, high = (
        np.tile(np.append(side, end), (t, 1))
        for side, end in ((model.row_lower, -INF), (model.row_upper, 0))
    )
    low[:, -2] = high[:, -2] = demands
    origin = [0, 1, *[2, 3, 4, 5] * t, *[6, 7, 8] * t]
    found = milp(
        np.eye(matrix.shape[2])[-1],
        constraints=LinearConstraint(
            sparse.csr_array(np.vstack(matrix)), low.ravel(), high.ravel()
        ),
        integrality=np.append(model.integer[origin], False),
        bounds=Bounds(0, np.append(model.upper[origin], INF)),
        options={"mip_rel_gap": 0},
    )
    return found.fun if found.success else INF


def sized_plant(rng):
    """Two continuous sizes come first. A policy holds two switches and two continuous orders."""
    rows = np.zeros((7, 9))
    for i in (0, 1):
        rows[i, [i, 6 + i]], rows[2 + i, [2 + i, 6 + i]] = (-1, 1), (-60, 1)
        rows[4 + i, [2 + i, 6 + i]] = rng.uniform(5, 20), -1
    rows[6, 4:] = 1, 0.7, 1, 1, 1
    cost = rng.uniform(0.5, 1.5, 9) * [2, 2, 40, 40, 6, 3, 2, 3, 15]
    upper = [INF, INF, 1, 1, 20, 10, INF, INF, 5]
    return Model(cost, rows, [-INF] * 6 + [0], 0, upper=upper, integer=np.isin(range(9), (2, 3)))


@pytest.mark.parametrize("seed", range(8))
def test_continuous_first_stage_and_planned_variables_agree_with_the_extensive_form(seed):
    rng = np.random.default_rng(seed)
    model, demands = sized_plant(rng), rng.uniform(3, 90, 4)
    marks = {"first_stage": ["z0", "z1"], "adaptive": ["z6", "z7", "z8"]}
    problem = Problem.from_table(model, demands[:, None], columns=["r6:rhs"], **marks)
    best = [
        min(extensive(model, demands, (0, *rest)) for rest in product(range(k), repeat=3))
        for k in (1, 2)
    ]
    for k, value in zip((1, 2, None), (*best, extensive(model, demands, range(4))), strict=True):
        result = kadapt.solve(problem, k)
        assert result.status == ("optimal" if value < INF else "infeasible")
        assert value == INF or (result.value == pytest.approx(value) and kadapt.verify(result))
    assert kadapt.k_equivalent(problem, 2) == (best[1] <= value + 1e-6)


def test_a_profit_is_the_mirror_image_of_a_cost():
    costs = families.unit_commitment(4, 20, periods=2)
    model, table = costs.model, costs.uncertainty
    parts = (-model.cost, model.matrix, model.row_lower, model.row_upper)
    names = {"variables": model.variables, "rows": model.rows}
    mirror = Model(*parts, upper=model.upper, integer=model.integer, maximize=True, **names)
    profits = Problem.from_table(mirror, table, adaptive_continuous=True)
    one, other = (kadapt.min_k(problem, regret="2%") for problem in (costs, profits))
    assert (other.status, other.k) == ("optimal", one.k) and one.k > 1
    assert other.two_stage_value == pytest.approx(-one.two_stage_value) and kadapt.verify(other)
    assert other.plan.choose().worst == pytest.approx(other.value)


def test_the_two_stage_value_does_not_depend_on_the_marks():
    problem = families.network_design(5, 6, commodities=2)
    frozen = kadapt.solve(restaged(problem, (), ()))
    nothing_planned = kadapt.min_k(restaged(problem, (), "*"))
    assert kadapt.solve(problem).value == pytest.approx(frozen.value)
    assert nothing_planned.value == pytest.approx(frozen.value)
    assert (frozen.k, nothing_planned.policies) == (6, [{}])
    assert kadapt.solve(problem, 6, start=frozen).value <= frozen.value + 1e-6
    with pytest.raises(InputError, match="not adaptive"):
        kadapt.solve(restaged(problem, (), ()), start=nothing_planned)


def test_an_integer_set_is_its_table():
    model = Model(
        [30, 12, 1, 3],
        [[-9, 0, 1, 0], [0, -5, 0, 1], [0, 0, 1, 1]],
        [-INF, -INF, 1],
        [0, 0, 1],
        upper=[1, 1, INF, INF],
        integer=[True, True, False, False],
    )
    rhs = [[0, 0, 0], [0, 0, 0], [2, 3, 7]]
    budget = kadapt.Polyhedron([[1, 1, 1]], 0, 2, lower=0, upper=1, integer=True)
    table = [point for point in product((0, 1), repeat=3) if sum(point) <= 2]
    results = [
        kadapt.min_k(Problem(model, shape, rhs=rhs, adaptive_continuous=True), regret=0)
        for shape in (budget, table)
    ]
    assert [(r.status, r.k, r.value) for r in results] == [("optimal", 3, pytest.approx(57))] * 2
    assert kadapt.verify(results[0]).value == pytest.approx(57)


@pytest.mark.parametrize("flows", [1, 2])
@pytest.mark.parametrize(
    ("size", "demand"), [(1e9, 2), (1e6, 1.005), (1e4, 1.00005), (1, 1 + 1e-6)]
)
def test_a_row_holds_in_its_own_units(flows, size, demand):
    """The cheap switch carries 1 in all, so a higher demand needs the dear one."""
    shares = np.column_stack([np.tile([-1 / flows, -2], (flows, 1)), size * np.eye(flows)])
    rows, switch = np.vstack([[0, 0] + [size] * flows, shares]), np.arange(2 + flows) < 2
    sides = [0] + [-INF] * flows, [INF] + [0] * flows
    model = Model(
        [1, 10] + [0] * flows, rows, *sides, upper=np.where(switch, 1, INF), integer=switch
    )
    marks = {"rhs": np.eye(flows + 1, 2), "offset": [0, 1], "adaptive_continuous": True}
    result = kadapt.min_k(Problem(model, [[1, 7], [demand, 0]], **marks))
    assert (result.status, result.k, result.value) == ("optimal", 2, 10) and kadapt.verify(result)


def test_rounding_does_not_make_a_full_capacity_too_small():
    model = Model([1, 1], [[0, 0.7]], 0, upper=[1, 1e9], integer=[True, False])
    result = kadapt.solve(Problem(model, [[3e8], [7e8]], rhs=[[1]], adaptive_continuous=True))
    assert (result.status, result.value) == ("optimal", pytest.approx(1e9))


def test_an_enumeration_that_is_out_of_cuts_shows_it_whatever_its_policies_serve():
    first = SimpleNamespace(step=lambda *_, **__: np.ones((1, 2)), sizes=np.array([6]), done=True)
    enumeration = CheckedEnumeration(
        first, lambda: None, lambda z, _: (z, np.array([4])), lambda: 0
    )
    enumeration.need = 6
    enumeration.step(1.0)
    assert not enumeration.done and enumeration.sizes[0] >= enumeration.need


def test_an_unbounded_adaptive_part_is_refused_by_scenario():
    model = Model(
        [1, 1], [[1, 1]], 1, integer=[True, False], upper=[1, INF], variables=["on", "buy"]
    )
    table = kadapt.Scenarios([[2], [-1]], names=["buy"], labels=["dear", "paid"])
    with pytest.raises(InputError, match=r"unbounded in scenario 'paid'.*'buy'"):
        kadapt.solve(Problem.from_table(model, table, adaptive="buy"), 1)
    plan = kadapt.solve(Problem.from_table(model, [[2]], columns=["buy"], adaptive="buy")).plan
    with pytest.raises(InputError, match="unbounded in scenario 'paid'"):
        plan.choose(table)


def test_optima_are_solved_only_where_the_answer_needs_them(monkeypatch):
    solved, ask = set(), OwnOptima.ask
    monkeypatch.setattr(
        OwnOptima, "ask", lambda o, s, *a, **k: solved.update(s) or ask(o, s, *a, **k)
    )
    result = kadapt.min_k(families.network_design(6, 80, commodities=4), regret="20%")
    assert result.status == "optimal" and kadapt.verify(result)
    assert len(solved) < 20


def test_workers_change_no_answer_and_runs_repeat():
    problem = families.network_design(6, 20, commodities=4, seed=2)
    alone = kadapt.min_k(problem, regret="1%", threads=1)
    with ProcessPoolExecutor(2, get_context("spawn")) as executor:
        one, other = (kadapt.min_k(problem, regret="1%", executor=executor) for _ in range(2))
    assert (one.status, one.k, one.policies) == ("optimal", alone.k, other.policies)


@pytest.mark.parametrize("method", ["exact", "greedy"])
@pytest.mark.parametrize("reports", [1, 4, 12, 30])
def test_a_stopped_run_needs_no_solver_to_write_its_plan(monkeypatch, method, reports):
    problem, seen = families.unit_commitment(8, 60, periods=3), []
    monkeypatch.setattr("kadapt.oracles.adaptive.costs._MOST_PAIRS", 2000)
    monkeypatch.setattr(Clock, "left", property(lambda _: 0.0 if len(seen) >= reports else 1e9))
    result = kadapt.min_k(problem, regret="0.1%", method=method, progress=seen.append)
    early = [report.result() for report in seen if report.result]
    monkeypatch.undo()
    assert result.status != "optimal" and result.to_dict()["format"] == 2
    assert (result.plan is not None) == bool(early)
    assert all(kadapt.verify(r) for r in [*early[-1:], result] if r.plan)


@pytest.mark.parametrize(
    ("name", "regret", "k", "value"),
    [
        ("stock", None, 1, 820),
        ("network_r04_1", None, 2, 45114.5),
        ("network_r04_1", "1%", 3, 45114.5),
        ("power_hours", "5%", 12, 52467.99),
    ],
)
def test_reference_instances(data, name, regret, k, value):
    folder = data / "adaptive" / name
    more = {"par": folder / "model.par", "aux": folder / "model.aux"} if name == "stock" else {}
    inputs = {"scenarios": folder / "scenarios.csv", "adaptive_continuous": True, **more}
    result = kadapt.min_k(kadapt.read(folder / "model.lp", **inputs), regret=regret)
    assert (result.status, result.k, result.two_stage_value) == ("optimal", k, pytest.approx(value))
    if name == "stock":
        mild = kadapt.read(folder / "model.lp", scenarios=folder / "mild.csv", par=more["par"])
        assert result.plan.choose(mild).share_served == 1


def test_a_huge_scenario_does_not_blur_the_costs_of_small_ones():
    rows, upper = [[-1e9, 1, 0], [0, 1, 1]], [1, INF, INF]
    model = Model(
        [-149.06, 977.7, 0], rows, [-INF, 0], 0, upper=upper, integer=[1, 0, 0], maximize=True
    )
    problem = Problem(model, [1e8, 0.154, 1.005, 1.491], rhs=[[0], [1]], adaptive_continuous=True)
    for result in (kadapt.solve(problem, 1), kadapt.min_k(problem, regret=0)):
        assert (result.status, result.value) == ("optimal", pytest.approx(1.5058, abs=1e-9))
        assert result.plan.choose().values[1] == pytest.approx(1.5058, abs=1e-9)


def test_arrays_of_any_layout_reach_the_listing_kernel():
    """This model's box is indexed into column order on its way there."""
    assert list(soak.with_adaptive_variables(136, Counter())) == []
