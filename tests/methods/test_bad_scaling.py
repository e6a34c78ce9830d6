"""Big-Ms, mixed units and huge bounds give the answers of their tame twins."""

from itertools import combinations, permutations

import numpy as np
import pytest
from routes import by_milps_alone

import kadapt
from kadapt import InputError, Model, Plan, Problem, SolverError
from kadapt.backends import trust
from kadapt.backends.highs import Highs
from kadapt.backends.interface import INFEASIBLE

INF = np.inf


def table(model, first=(), **columns):
    names = [name.replace("_", ":") for name in columns]
    points = np.array(list(columns.values()), dtype=float).T
    return Problem.from_table(model, points, columns=names, first_stage=first)


def proven(result):
    assert result.status == "optimal", result.message
    assert kadapt.verify(result)
    return result.value


@pytest.mark.parametrize("big", [1e3, 1e7, 1e8, 1e9])
def test_rows_that_a_binary_switches_off(big):
    rows = [
        [6, 2, 0, 8, 7, -big, 5],
        [0, 0.4, 0.5, big / 10, 0.4, 0.3, 0.1],
        [9, 9, 8, 11, 9, 12, 4],
    ]
    sides = [-INF, -INF, 35], [3, big / 10 + 0.4, INF]
    model = Model([59, 13, 62, 33, 5, 113, 26], rows, *sides, upper=1, integer=True)
    assert proven(kadapt.solve(table(model, obj_z1=[13, 178], r2_rhs=[35, 20]), 1)) == 231


@pytest.mark.parametrize("unit", [1, 1e-3, 1e-6, 1e-9])
def test_a_continuous_variable_in_small_units(unit):
    cost, rows = [472.07, 2.93, 350766090, 128 * unit], [[4, 2, 1000, 0], [2, 3, 0, unit]]
    model = Model(cost, rows, [0, 4], upper=[1, 1, INF, 1e6 / unit], integer=[1, 1, 0, 0])
    problem = table(model, ["z3"], r0_rhs=[-4, 4], r1_rhs=[4, 3])
    assert proven(kadapt.solve(problem, 1)) == pytest.approx(475)


@pytest.mark.parametrize("solver", ["highs", "scip"])
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("size", [1e3, 1e9, 1e11])
def test_a_tiny_cost_on_a_large_amount(solver, whole, size):
    rows = [[1, 1, 1, 0, 0], [0, 0, 0, -1, 1]]
    upper, integer = [1, 1, 1, INF, size], [1, 1, 1, whole, whole]
    model = Model([1, 2, 3, -1 / size, 0], rows, [1, 0], upper=upper, integer=integer)
    result = kadapt.solve(table(model, r0_rhs=[1, 2]), 1, solver=solver)
    assert proven(result) == pytest.approx(2)


@pytest.mark.parametrize("big", [1e3, 1e7, 1e9])
def test_a_schedule_without_a_horizon(big):
    """Four jobs on one machine. Smith's rule does not apply, so all orders are tried."""
    weights, release = np.array([4, 4, 3, 2]), np.array([2, 6, 3, 0])
    lengths = np.array([[10, 6, 9, 4], [1, 3, 11, 11], [8, 3, 6, 1]])
    rows, low, rhs = np.zeros((12, 10)), np.zeros(12), np.zeros((12, 4))
    for pair, (i, j) in enumerate(combinations(range(4), 2)):
        rows[2 * pair, [i, j, 4 + pair]], low[2 * pair] = (-1, 1, -big), -big
        rows[2 * pair + 1, [i, j, 4 + pair]] = 1, -1, big
        rhs[2 * pair, i] = rhs[2 * pair + 1, j] = 1
    bounds = {"lower": [*release, *[0] * 6], "upper": [INF] * 4 + [1] * 6}
    model = Model([*weights, *[0] * 6], rows, low, **bounds, integer=np.arange(10) >= 4)

    def cost(order, length):
        now, total = 0, 0
        for job in order:
            now = max(now, release[job])
            now, total = now + length[job], total + weights[job] * now
        return total

    best = max(min(cost(order, row) for order in permutations(range(4))) for row in lengths)
    assert proven(kadapt.solve(Problem(model, lengths, rhs=rhs))) == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("upper", [50, 1e7, 2**31 - 1, 1e12, INF])
def test_declared_bounds_that_do_not_bind(upper):
    rows = [[-3, 13, -5, -8], [110, -20, -40, 110], [20, -40, 130, 90]]
    model = Model([10, 5, 8, 6], rows, 0, [0, INF, INF], upper=upper, integer=True)
    sides = {"r0_rhs": [15, -14, -11], "r1_rhs": [138, 330, 180], "r2_rhs": [88, 128, 166]}
    assert proven(kadapt.solve(table(model, ["z0"], **sides))) == 38


@pytest.mark.parametrize("upper", [10**6, 2**31 - 1, 10**12])
def test_a_declared_bound_that_binds(upper):
    model = Model([0, 1], [[3, -7]], 0, 0, upper=[upper, INF], integer=True, maximize=True)
    result = kadapt.solve(table(model, r0_rhs=[0]))
    assert proven(result) == pytest.approx(upper // 7 * 3, rel=2e-9)


def test_an_unrelated_bound_does_not_hide_that_no_multiple_fits():
    bounds = {"lower": [-INF, -INF, -INF, 0], "upper": [INF, INF, INF, 2**31 - 1]}
    model = Model([0, 0, 0, 1], [[0, 6, -1, 0], [12, 0, 1, 0]], 0, 0, **bounds, integer=True)
    result = kadapt.solve(table(model, r1_rhs=[-18, -23]), time_limit=60)
    assert result.status == "infeasible"
    assert "scenario '2': the rows 'r0', 'r1' cannot hold together in whole" in result.message


@pytest.mark.parametrize(
    ("small", "big"), [(73.21, 1e13), (0.01, 1e9), (1e-3, 1e9), (1, 1e14), (1e-7, 1e3), (2e-8, 5e6)]
)
def test_a_big_m_never_excuses_a_broken_row(small, big):
    rows = [[small, big], [small, -big]]
    model = Model([1, 0], rows, row_upper=[big, 0], upper=1, integer=True, maximize=True)
    problem = table(model, obj_z0=[1, 2])
    assert proven(kadapt.solve(problem)) == 0
    for policy in ({"z0": 1}, {"z0": 1, "z1": 1}):
        assert "breaks a row" in kadapt.verify(Plan({}, [policy]), problem).faults[0]


def test_a_row_that_rounding_would_decide_is_refused():
    model = Model([1, 0], [[0.5, 1e16]], row_upper=1e16, upper=1, integer=True, rows=["up"])
    with pytest.raises(InputError, match=r"row 'up'.*1e\+16 of 'z1'.*'z0'.*smaller big-M"):
        kadapt.solve(table(model, obj_z0=[1, 2]))


def test_greedy_steps_with_costs_of_all_sizes():
    cost = [218636.12, 29.27, 200.57, 650968.7, 8.41, 27.53, 71.92, 279.8, 212778.57]
    rows = [[0.3, 0.1, 0.6, 0.7, 0.1, -1000, 0.4, 0.6, 0.3], [16, 41, 52, 53, 33, 52, 24, 49, 80]]
    model = Model(cost, rows, [-INF, 273], [1, INF], upper=1, integer=True)
    problem = table(model, obj_z8=[212778.57, 127727.7], r1_rhs=[273, 311.5])
    result = kadapt.min_k(problem, method="greedy-milp", gap="5%", seed=33)
    assert (result.k, result.k_lower) == (1, 1)


def test_greedy_needs_no_big_m():
    model = Model([5, 2, 9e7], [[3, 1e-3, 0], [1, 0, 1]], [3, 1], integer=[1, 0, 0])
    result = kadapt.min_k(table(model, ["z2"], r0_rhs=[3, 4, 7]), method="greedy", regret=0)
    assert result.k == 3
    assert kadapt.verify(result)


def loose_big_m():
    """Nothing bounds the flows, so no conditioning makes this well scaled."""
    rows = [[1, -1, 0, 0], [1, 0, -1e9, 0], [0.3, 0, 0, 1e-4], [0.7, 1.1, 0, 3e8]]
    upper, integer = [INF, INF, 1, 1], [0, 0, 1, 1]
    model = Model(
        [0, 0, 5, 3], rows, [0, -INF, 1, 1], [0, 0, INF, INF], upper=upper, integer=integer
    )
    return table(model, r2_rhs=[1, 2], obj_z2=[5, 6])


def lie(monkeypatch, when):
    """Make HiGHS call a MILP infeasible, as it may on bad numbers."""
    solve, lies = Highs.solve, []

    def lying(self, limits):
        if self._mip and when(limits):
            lies.append(limits)
            return INFEASIBLE
        return solve(self, limits)

    monkeypatch.setattr(Highs, "solve", lying)
    return lies


def test_a_wrong_refutation_is_caught_by_the_second_solve(monkeypatch):
    by_milps_alone(monkeypatch.setattr)
    lies = lie(monkeypatch, lambda limits: limits.presolve)
    rows = [[1e8, 0.5, -1e8, 0.75], [0, 2, 0, 2]]
    model = Model([1, 2, 1, 2.5], rows, [1.25, 3], [1.25, INF], upper=4, integer=True)
    assert proven(kadapt.solve(table(model, obj_z1=[2, 3]))) == 5.5
    assert lies


@pytest.mark.parametrize("question", [kadapt.solve, kadapt.min_k, kadapt.frontier])
def test_without_a_proof_the_plan_is_feasible_and_the_row_is_named(monkeypatch, question):
    milp = trust.Careful.milp

    def unconfirmed(self, program):
        self.failed = True
        return milp(self, program)

    by_milps_alone(monkeypatch.setattr)
    monkeypatch.setattr(trust.Careful, "milp", unconfirmed)
    result = question(loose_big_m())
    assert result.status == "feasible"
    assert "Rescale 'z2' in row 'r1'" in result.message
    assert result.two_stage_value is None
    assert kadapt.verify(result)
    assert kadapt.k_equivalent(loose_big_m(), 1) is None


def test_a_solver_that_fails_once_loses_nothing(monkeypatch):
    solve, calls = Highs.solve, []

    def failing(self, limits):
        calls.append(limits)
        if len(calls) % 3 == 1:
            raise SolverError("HiGHS failed.")
        return solve(self, limits)

    monkeypatch.setattr(Highs, "solve", failing)
    assert proven(kadapt.solve(loose_big_m(), 1)) == 6


@pytest.mark.parametrize("demand", [1e4, 1e6, 1e8, 1e9, 1e10])
def test_large_flows_through_a_balance(demand):
    """x meets a demand, and y follows from an equality; buying outside costs half as much again."""
    for seed in range(8):
        a, b, c = np.random.default_rng(seed).uniform(0.5, 3, 3).round(2)
        needs = demand * np.array([1.0, 1.13])
        best = needs[1] + (a * needs[1] + 2 * c) / b + 10
        rows, whole = [[a, -b, c, 0], [1, 0, 0, 2 * demand]], [0, 0, 1, 1]
        bounds = {"lower": [0, 0, 2, 0], "upper": [INF, INF, 10, 1], "integer": whole}
        model = Model([1, 1, 5, 1.5 * best], rows, 0, [0, INF], **bounds)
        for k in (None, 1):
            result = kadapt.solve(table(model, ["z3"], r1_rhs=needs), k, time_limit=60)
            assert proven(result) == pytest.approx(best, rel=2e-9), seed
