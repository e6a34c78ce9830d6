"""The front ends read the index of a DataFrame or Series as `Problem.from_table` does."""

import cvxpy as cp
import pandas as pd
import pyomo.environ as pyo
import pytest

import kadapt

FRAME = pd.DataFrame({"price": [3.0, 4, 5], "need": [8.0, 9, 6]})


def by_cvxpy(frame, weights=None, *, apart=False):
    price, need, bought = cp.Parameter(name="price"), cp.Parameter(name="need"), cp.Variable()
    model = cp.Problem(cp.Minimize(price * bought), [bought >= need])
    if apart:
        return kadapt.from_cvxpy(model, {price: frame.price, need: frame.need}, weights=weights)
    return kadapt.from_cvxpy(model, frame, parameters=[price, need], weights=weights)


def by_pyomo(frame, weights=None):
    m = pyo.ConcreteModel()
    m.price, m.need = pyo.Param(mutable=True, default=1), pyo.Param(mutable=True, default=1)
    m.bought = pyo.Var()
    m.cost = pyo.Objective(expr=m.price * m.bought)
    m.enough = pyo.Constraint(expr=m.bought >= m.need)
    return kadapt.from_pyomo(m, [], None, [m.price, m.need], frame, weights=weights)


@pytest.mark.parametrize("convert", [by_cvxpy, by_pyomo, lambda *a: by_cvxpy(*a, apart=True)])
def test_weights_follow_their_rows(convert):
    for frame in (FRAME, FRAME.assign(scenario=["mon", "tue", "wed"])):
        table = convert(frame.iloc[::-1], pd.Series([1, 2, 7])).uncertainty
        assert table.weights.tolist() == [7, 2, 1]


@pytest.mark.parametrize("convert", [by_cvxpy, by_pyomo])
def test_an_index_named_after_a_parameter_is_its_column(convert):
    table = convert(FRAME.set_index("need")).uncertainty
    assert table.points[:, table.names.index("need")].tolist() == [8, 9, 6]


def test_a_rule_names_the_param_of_a_column_that_is_headed_by_an_index():
    m = pyo.ConcreteModel()
    m.need = pyo.Param([11, 12], mutable=True, default=1)
    m.vans = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, 9))
    m.cost = pyo.Objective(expr=m.vans)
    m.enough = pyo.Constraint(expr=10 * m.vans >= m.need[11] + m.need[12])
    history = pd.DataFrame({12: [0, 0], 11: [10, 30]})
    problem = kadapt.from_pyomo(m, [], None, m.need, history)
    rule = kadapt.rule(kadapt.min_k(problem, regret=0))
    assert "if need[11] " in str(rule)
    assert "if need[11] " in str(rule.on(history + 0.0))
    assert [rule.pick(row) for _, row in history.iterrows()] == rule.assignment
