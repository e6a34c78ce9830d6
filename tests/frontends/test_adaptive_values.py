"""Adaptive variables of CVXPY and Pyomo models, and reading their values back."""

from itertools import product

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import kadapt
from kadapt import InputError

DEMANDS = [2.0, 9.0, 23.0]


@pytest.fixture
def boiler():
    demand, lit = cp.Parameter(name="demand"), cp.Variable(boolean=True, name="lit")
    made = cp.Variable(nonneg=True, name="made")
    cost = 10 * lit + made + 4 * cp.pos(demand - made)
    return cp.Problem(cp.Minimize(cost), [made <= 20 * lit]), demand, lit, made


def test_a_shortage_cost_converts_only_if_it_may_adapt(boiler):
    model, demand, lit, made = boiler
    with pytest.raises(InputError, match="adaptive_continuous=True"):
        kadapt.from_cvxpy(model, {demand: DEMANDS})
    for marks in ({"adaptive_continuous": True}, {"adaptive": [made]}):
        problem = kadapt.from_cvxpy(model, {demand: DEMANDS}, **marks)
        result = kadapt.min_k(problem, regret=0)
        assert (result.k, result.value, result.policies) == (2, 42, [{"lit": 1}, {}])
        assert problem.value(result, lit).tolist() == [1, 0]
        assert problem.value(result, made) == pytest.approx([0, 9, 20])
        assert problem.value(result, made, policy=0) == pytest.approx([2, 9, 20])
        assert problem.value(result, made, scenario="2") == problem.value(result, made, scenario=1)


def test_loaded_values_give_the_models_own_objective(boiler):
    model, demand, lit, made = boiler
    problem = kadapt.from_cvxpy(model, {demand: DEMANDS}, adaptive_continuous=True)
    result = kadapt.min_k(problem, regret=0)
    choices = result.plan.choose([1.0, 30.0])
    assert problem.value(choices, lit).tolist() == [0, 1]
    for s, demand.value in enumerate([1.0, 30.0]):
        problem.load(choices, scenario=s)
        assert model.objective.value == pytest.approx(choices.values[s])
    problem.load(result)
    assert lit.value == 1 and np.isnan(made.value)
    with pytest.raises(InputError, match="name one"):
        problem.load(choices)
    with pytest.raises(InputError, match="does not name one scenario"):
        problem.value(result, made, scenario=3)


@pytest.mark.parametrize("seed", range(6))
def test_piecewise_costs_of_uncertain_data_are_exact(seed):
    rng = np.random.default_rng(seed)
    need, on = cp.Parameter(2), cp.Variable(3, boolean=True)
    flow, reach = cp.Variable(3, nonneg=True), rng.uniform(0, 1, (2, 3))
    miss = need - reach @ flow
    cost = (
        rng.uniform(1, 6, 3) @ on
        + cp.norm1(flow - 1)
        + 5 * cp.sum(cp.pos(miss))
        + cp.max(cp.abs(miss))
    )
    limits, table = (
        [flow <= 4 * on, cp.abs(need[0] - 3 * cp.sum(on)) <= 7],
        rng.uniform(0, 6, (3, 2)),
    )
    model = cp.Problem(cp.Minimize(cost), limits)
    problem = kadapt.from_cvxpy(model, {need: table}, first_stage=[on[0]], adaptive_continuous=True)
    pattern = cp.Parameter(3)
    fixed, worst = cp.Problem(model.objective, [*limits, on == pattern]), []
    for pattern.value in np.array(list(product((0, 1), repeat=3))):
        worst.append(max(solved(fixed, need, row) for row in table))
    assert kadapt.solve(problem, 1).value == pytest.approx(min(worst), abs=1e-5)


def solved(model, parameter, value):
    parameter.value = value
    return model.solve(solver=cp.HIGHS)


def test_pyomo_state_variables_adapt():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(mutable=True, initialize=5)
    m.lit = pyo.Var(domain=pyo.Binary)
    m.heat = pyo.Var(["made", "bought"], bounds=(0, 20))
    m.most = pyo.Constraint(expr=m.heat["made"] <= 20 * m.lit)
    m.meet = pyo.Constraint(expr=sum(m.heat.values()) == m.demand)
    m.cost = pyo.Objective(expr=10 * m.lit + m.heat["made"] + 4 * m.heat["bought"])
    with pytest.raises(InputError, match="as adaptive="):
        kadapt.from_pyomo(m, [], [m.lit], [m.demand], DEMANDS)
    for marks in ({"adaptive": [m.heat]}, {"adaptive_continuous": True}):
        problem = kadapt.from_pyomo(m, [], [m.lit], [m.demand], DEMANDS, **marks)
        result = kadapt.min_k(problem, regret=0)
        assert problem.value(result, m.lit) == [1, 0]
        assert problem.value(result, m.heat)[2] == {"made": 20, "bought": 3}
    choices = result.plan.choose([21.0, 50.0])
    assert problem.value(choices, m.heat["bought"]) == [1, None]
    problem.load(choices, scenario=0)
    assert pyo.value(m.cost) == choices.values[0] == 34
    with pytest.raises(InputError, match="No policy is feasible"):
        problem.load(choices, scenario=1)
    problem.load(result, policy=1)
    assert (m.lit.value, m.heat["made"].value) == (0, None)


@pytest.mark.parametrize(
    "atom", [cp.norm1, lambda entries: cp.sum(cp.pos(entries) + cp.neg(entries))]
)
def test_one_atom_may_mix_planned_integers_and_adaptive_variables(atom):
    demand = cp.Parameter(name="demand")
    vans, extra = cp.Variable(integer=True, name="vans"), cp.Variable(name="extra")
    cost = atom(cp.hstack([vans, extra]) - 3) + 0.5 * vans
    model = cp.Problem(cp.Minimize(cost), [vans + extra >= demand, vans >= 0, vans <= 9])
    problem = kadapt.from_cvxpy(model, {demand: kadapt.Box(2, 8)}, adaptive=[extra])
    result = kadapt.solve(problem, k=1)
    # Three vans cost 1.5, and the greatest demand takes 5 extra, which is 2 more than 3.
    assert (result.value, result.policies) == (pytest.approx(3.5), [{"vans": 3}])
