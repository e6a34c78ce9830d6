"""What a large model gets: plans from clusters, rough bounds, lazy costs and paused solves.

Small models stand in for large ones here, by `routes.as_if_slow`.
"""

import gc
import threading
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from itertools import combinations, count
from multiprocessing import get_context

import mixed
import numpy as np
import objectives
import pytest
from methods.test_anytime import after
from routes import as_if_slow, searches_in

import kadapt
from kadapt import families
from kadapt.backends.clock import Stopped
from kadapt.backends.highs import Highs
from kadapt.model.problem import with_uncertainty
from kadapt.oracles.questions import Effort, Limits
from kadapt.oracles.registry import oracle_for
from kadapt.results.sentences import headline
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, finish
from kadapt.search.clusters.representatives import Representatives
from kadapt.search.core.rows import Question
from kadapt.search.core.scheduler import Share
from kadapt.search.objectives.column_pool import ColumnPool
from kadapt.search.portfolio import TABLE
from kadapt.search.start import open_state
from kadapt.search.subplans import Subplans

UNITS = families.unit_commitment(8, 60, periods=6)
AGGREGATE = Question.AGGREGATE


@pytest.fixture
def large(monkeypatch):
    as_if_slow(monkeypatch.setattr)


def state_of(problem, **options):
    run = Run({"threads": 1, **options})
    resources = Resources.of(run)
    return open_state(oracle_for(problem)(problem, run, resources), run.criterion, resources)


@pytest.mark.parametrize("seed", [1, 2, 8, 9, 10, 11, 17, 20, 29, 35])
def test_no_claim_disagrees_with_enumeration(monkeypatch, seed):
    monkeypatch.setattr(objectives, "TIME_LIMIT", 60.0)
    way = ([as_if_slow], {"threads": 1 + seed % 2})
    assert list(objectives.disagreements(seed, Counter(), way=way)) == []


@pytest.mark.parametrize("objective", ["worst", "mean", "regret", "relative-regret"])
def test_a_plan_with_all_policies_and_a_bound_come_first(large, objective):
    result = after(0.15, kadapt.solve, UNITS, 3, objective=objective)
    assert result.k == 3 and result.bound is not None and kadapt.verify(result)
    assert "clustering" in searches_in(result)


def test_regrouping_lowers_a_largest_regret(large):
    exact = ["selection", "joint-assignment"]
    result = after(1, kadapt.solve, UNITS, 3, objective="regret", without=exact)
    assert result.details["searches"]["regrouping"]["plans"] > 0 and kadapt.verify(result)


def test_policies_of_mean_days_are_repaired_until_all_days_are_served(large):
    problem = families.network_design(6, 40)
    result = after(0.3, kadapt.solve, problem, 2, objective="mean", without=["feasible-plan"])
    assert result.details["searches"]["clustering"]["plans"] > 0 and kadapt.verify(result)


@pytest.mark.parametrize("seed", range(12))
def test_rough_bounds_hold_in_every_scenario(seed):
    case = mixed.draw(seed, harsh=seed % 2 == 1)
    oracle = state_of(case.problem).oracle
    bounds = oracle.sensitivity.lower_bounds * abs(oracle.unit)
    optima = case.best.min(axis=0)
    for bound, best in zip(bounds, optima, strict=True):
        assert bound <= best + case.room(min(best, 1e300))


def test_free_variables_do_not_spoil_the_rough_bounds():
    """The multipliers of a grid's loops come out as noise, which must count as zero."""
    random = np.random.default_rng(0)
    buses, lines = 12, 30
    ends = np.array([(i % buses, (i + 1 + i // buses) % buses) for i in range(lines)])
    incidence = np.eye(buses)[ends[:, 0]] - np.eye(buses)[ends[:, 1]]
    flows = incidence / random.uniform(0.01, 0.2, (lines, 1))
    rows = np.block([[np.eye(buses), -incidence.T @ flows], [np.zeros((lines, buses)), flows]])
    model = kadapt.Model(
        np.append(random.uniform(10, 90, buses), np.zeros(buses)),
        rows,
        np.append(np.zeros(buses), np.full(lines, -1e3)),
        np.append(np.zeros(buses), np.full(lines, 1e3)),
        lower=np.repeat([0, -np.inf], buses),
        upper=np.repeat([60, np.inf], buses),
    )
    demand = random.uniform(20, 40, (20, buses))
    problem = kadapt.Problem(model, demand, rhs=np.eye(buses + lines, buses))
    oracle = state_of(problem).oracle
    best = kadapt.solve(problem, objective="mean").value
    assert 0.95 * best < oracle.sensitivity.lower_bounds.mean() * oracle.unit <= best


def test_representatives_keep_the_mean_and_rank_each_hour_by_itself():
    state = state_of(UNITS, objective="mean")
    scenarios, blocks = state.scenarios, state.oracle.sensitivity.blocks
    assert len(set(blocks)) == 6
    random = np.random.default_rng(0)
    weights = random.uniform(0, 1, 60)
    representatives = state.shared(Representatives)
    points, shares = representatives.of(np.arange(60), weights, 4, random, drawn=False)
    assert shares @ points == pytest.approx(weights @ scenarios.points)
    for block in set(blocks):
        own = blocks == block
        assert (np.diff(points[:, own] @ state.oracle.sensitivity.slopes[own]) > 0).all()


@pytest.mark.parametrize("most_open", [3, 6])
def test_flips_end_where_no_single_move_helps(most_open):
    """With three depots at most, each must take the place of another."""
    random = np.random.default_rng(most_open)
    sent, received = np.kron(np.eye(6), np.ones(8)), np.tile(np.eye(8), 6)
    rows = np.block(
        [[np.zeros((8, 6)), received], [-500 * np.eye(6), sent], [np.ones(6), np.zeros(48)]]
    )
    is_depot = np.arange(54) < 6
    model = kadapt.Model(
        np.append([900, 900, 900, 60, 60, 60], random.uniform(1, 9, 48)),
        rows,
        np.append(np.zeros(8), np.full(7, -np.inf)),
        np.append(np.zeros(14), most_open),
        upper=np.where(is_depot, 1, np.inf),
        integer=is_depot,
    )
    demand = random.uniform(10, 30, (4, 8))
    problem = kadapt.Problem(model, demand, rhs=np.eye(15, 8), adaptive=~is_depot)
    state = state_of(problem, objective="mean")
    scenarios, oracle = state.scenarios, state.oracle
    start = np.pad([[1.0, 1, 1]], ((0, 0), (0, 51)))
    group = scenarios.weighted_group([range(4)], scenarios.weights)._replace(near=start)
    (found,) = finish(oracle.weighted.solve_all([group], oracle.box, Limits(effort=Effort.FLIP)))
    assert found.bound.target == -np.inf and not found.decisions[0, :3].any()
    assert found.loss == pytest.approx(scenarios.costs(found.decisions).mean())
    moved = np.abs(found.decisions - np.eye(6, 54))
    allowed = moved[moved.sum(axis=1) <= most_open]
    assert scenarios.costs(allowed).mean(axis=1).min() >= found.loss


def test_a_dive_that_is_out_of_time_leaps_to_a_policy():
    random = np.random.default_rng(0)
    able = random.random((60, 300)) < 0.08
    model = kadapt.Model(2 + able.sum(axis=0), able, row_lower=1, upper=1, integer=True)
    problem = kadapt.Problem(model, [[0.0], [1.0]], cost=random.random((300, 1)))

    def work_of_a_dive(seconds):
        state = state_of(problem, objective="mean")
        group = state.scenarios.weighted_group([range(2)], state.scenarios.weights)
        limits = Limits(effort=Effort.NEAR, seconds=seconds)
        (found,) = finish(state.oracle.weighted.solve_all([group], state.oracle.box, limits))
        assert (able @ found.decisions[0] >= 1).all()
        return state.resources.meter.spent

    assert work_of_a_dive(0.0) < work_of_a_dive(np.inf) / 2


def test_with_a_first_stage_the_bound_reaches_the_mean_of_the_own_optima():
    problem = families.facility_location(5, 8, scenarios=6)
    table = problem.uncertainty
    days = [kadapt.Scenarios(point[None], names=table.names) for point in table.points]
    optima = [kadapt.solve(with_uncertainty(problem, day), 1, threads=1).value for day in days]
    others = ["two-stage", "benders", "regrouping", "comparison"]
    result = kadapt.solve(problem, 3, objective="mean", threads=1, without=others)
    assert result.bound == pytest.approx(np.mean(optima))


def test_a_scenario_that_is_unbounded_only_by_itself_does_not_end_the_mean(monkeypatch):
    rows = [r._replace(share=Share(9)) if r.name == "own-optima" else r for r in TABLE[AGGREGATE]]
    monkeypatch.setitem(TABLE, AGGREGATE, rows)
    model = kadapt.Model([0, 1, 1], [[0, 1, 1]], row_lower=1, upper=[np.inf, 1, 1], integer=True)
    days = [[-1, 0, 2], [5, 2, 0], [5, 1, 3]]
    problem = kadapt.Problem(model, days, cost=np.eye(3), first_stage=[True, False, False])
    assert kadapt.solve(problem, 2, objective="mean", threads=1).value == pytest.approx(4 / 3)


def test_a_bound_that_rounds_to_its_cutoff_does_not_pass_for_a_cost():
    """Beside a large fixed cost, the small plant's bound ties with the large plant's true cost."""
    model = kadapt.Model(
        [1000, 1000, 1], [[0, 0, 1], [-10, -5, 1], [1, 1, 0]], [0, -np.inf, 1], [np.inf, 0, 1],
        upper=[1, 1, np.inf], integer=[True, True, False],
    )  # fmt: skip
    demand = np.append(2, np.arange(5.1, 10, 0.1))[:, None]
    problem = kadapt.Problem(model, demand, rhs=[[1], [0], [0]], adaptive=[False, False, True])
    scenarios = state_of(problem, objective="mean").scenarios
    pool = ColumnPool(scenarios)
    large_plant, small_plant = np.eye(3)[:1], np.eye(3)[1:2]
    cutoffs = pool.cheapest(pool.add(large_plant))[1].copy()
    cutoffs[0] = np.inf
    assert (scenarios.costs(small_plant, cutoff=cutoffs)[0, 1:] > cutoffs[1:]).all()
    assert np.isinf(pool.cheapest(pool.add(small_plant, cutoffs))[1][1:]).all()


def test_a_relative_regret_is_not_measured_from_a_negative_bound_once_that_is_outdated():
    """The LP's optimum is -15 and the true one -10, so a cost of 20 has a regret of 300%."""
    model = kadapt.Model([-10, 20], [[2, 0]], row_upper=3, upper=[2, 1], integer=True)
    problem = kadapt.Problem(model, [[0.0], [1e-3]], cost=[[0], [1]])
    table = state_of(problem, objective="relative-regret").scenarios
    finish(table.optima.steps())
    plan = np.array([[0.0, 1.0]])
    assert table.provisional and table.worst(plan).cost == np.inf
    table.rebase()
    assert table.outward(table.worst(plan).cost) == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("objective", ["mean", "worst"])
def test_no_point_of_a_stopped_frontier_is_worse_than_part_of_a_larger_plan(objective):
    problem = families.knapsack(16, 20)
    own_optima = kadapt.solve(problem, objective="mean", threads=1)
    start = kadapt.Plan({}, own_optima.policies[:5] + kadapt.solve(problem, 1).policies)
    points = after(0.02, kadapt.frontier, problem, 6, objective=objective, start=start).points
    assert len(points) == 6 and points[-1].k > 3
    for larger in points:
        for k in range(1, larger.k or 0):
            for policies in combinations(larger.policies, k):
                check = kadapt.verify(kadapt.Plan({}, list(policies)), problem)
                if check:
                    assert points[k - 1].value <= getattr(check, objective) + 1e-6


def test_a_frontier_that_stops_while_it_shares_has_a_plan_for_every_point(large, monkeypatch):
    start = after(0.15, kadapt.solve, UNITS, 3, objective="mean")
    offer_best, calls = Subplans._offer_best, count()

    def only_once(*arguments):
        if next(calls):
            raise Stopped
        return offer_best(*arguments)

    monkeypatch.setattr(Subplans, "_offer_best", only_once)
    points = kadapt.frontier(UNITS, 3, objective="mean", start=start, threads=1).points
    assert [point.k for point in points] == [1, 1, 3]


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_solve_pauses_at_the_same_places_and_loses_nothing(large, threads):
    problem = families.knapsack(30, 8)

    def steps_of_a_solve(most):
        state = state_of(problem, threads=threads)
        group = state.scenarios.joint_group([range(4), range(4, 8)])
        solving = state.oracle.batches.solve_all([group], state.oracle.box)
        with closing(state.resources.workers), closing(solving):
            work = []
            try:
                while len(work) < most:
                    next(solving)
                    work.append(state.resources.meter.spent)
            except StopIteration as end:
                whole = state.oracle.solve(group, state.oracle.box)
                assert end.value[0].loss == pytest.approx(whole.loss)
                assert end.value[0].bound.target == pytest.approx(whole.bound.target)
        return work

    work = steps_of_a_solve(np.inf)
    assert len(work) > 5
    assert steps_of_a_solve(4) == work[:4]
    assert not any(thread.name.startswith("kadapt-paused") for thread in threading.enumerate())


def test_a_workers_solvers_are_freed_without_the_garbage_collector(large):
    state = state_of(UNITS, objective="mean", threads=2)
    policies = np.where(UNITS.adaptive, 0.0, state.oracle.box)

    def solvers():
        return sum(type(thing) is Highs for thing in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        with closing(state.resources.workers):
            before = solvers()
            state.scenarios.costs(policies)
        assert solvers() == before
    finally:
        gc.enable()


def test_other_processes_give_the_same_optimum(large):
    problem = families.unit_commitment(3, 8, periods=2)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        remote = kadapt.solve(problem, 2, objective="mean", executor=pool)
    assert remote.status == "optimal"
    assert remote.value == pytest.approx(kadapt.solve(problem, 2, objective="mean").value)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"value": 104.01, "bound": 100.0}, "4.1% above the best possible, which is at least 100."),
        ({"value": -90.0, "bound": -100.0}, "at most 10% above"),
        (
            {"value": 90.0, "bound": 100.0, "maximize": True},
            "at most 10% below the best",
        ),
        ({"value": 5.0, "bound": -1.5}, "at most 6.5 above"),
        ({"value": 5.0, "bound": 2.0, "objective": "regret"}, "at most 3 above"),
        ({"value": 5.0, "bound": 0.0, "objective": "regret"}, "is 5. Not proven"),
        ({"value": 5.0}, "is 5. Not proven"),
    ],
)
def test_an_unproven_result_says_how_far_it_can_be_from_the_best(fields, words):
    result = kadapt.Result("time_limit", "solve", kadapt.Plan({}, [{"x": 1}]), **fields)
    assert words in headline(result)
