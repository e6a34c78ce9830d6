"""`from_pyomo` against Pyomo's own evaluation of the model."""

import itertools
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from frontends.readings import value_at

import kadapt
from kadapt import InputError
from kadapt.adversary.space import open_space
from kadapt.results.plan import plan_of
from kadapt.runtime.run import Run

pyo = pytest.importorskip("pyomo.environ")


def build():
    m = pyo.ConcreteModel()
    m.towns = pyo.Set(initialize=["York", "Ely"])
    m.need = pyo.Param(m.towns, mutable=True, initialize={"York": 1, "Ely": 2})
    m.price = pyo.Param(mutable=True)
    m.fee = pyo.Param(mutable=True, initialize=3)
    m.open = pyo.Var(domain=pyo.Binary, bounds=(m.price - 2, m.need["Ely"]))
    m.ship = pyo.Var(
        m.towns, domain=pyo.NonNegativeIntegers, bounds=lambda m, t: (0, m.need[t] + 1)
    )
    m.stock = pyo.Var([1, 2], initialize={1: 2})
    m.stock[1].fix()
    m.total = pyo.Expression(expr=sum(m.ship.values()))
    m.depot = pyo.Block([1, 2])
    m.depot[1].extra = pyo.Var(bounds=(None, 1))
    m.depot[1].room = pyo.Constraint(expr=(m.price - 2, m.total - m.depot[1].extra, 2 + m.price))
    m.depot[2].never = pyo.Constraint(expr=m.total <= -1)
    m.depot[2].deactivate()
    m.meet = pyo.Constraint(m.towns, rule=lambda m, t: m.ship[t] + m.stock[1] * m.open >= m.need[t])
    m.meet["York"].deactivate()
    m.range = pyo.Constraint(expr=(-1, m.price * m.depot[1].extra + m.open, m.fee))
    m.always = pyo.Constraint(rule=lambda m: pyo.Constraint.Feasible)
    m.tie = pyo.Constraint(expr=m.open + m.depot[1].extra == m.need["York"])
    gain = (m.price + 1) * (m.total / 2 - m.fee * m.open) + m.fee**2 * m.need["Ely"]
    m.gain = pyo.Objective(expr=gain + m.stock[1] * m.depot[1].extra, sense=pyo.maximize)
    m.other = pyo.Objective(expr=m.open**2)
    m.other.deactivate()
    return m


def convert(m, **changes):
    arguments = {
        "first_stage_variables": [m.open],
        "uncertain_params": [m.need, m.price],
        "uncertainty_set": [[1, 2, 3]],
    }
    return kadapt.from_pyomo(m, **(arguments | changes))


def test_every_decision_has_pyomos_own_value_and_feasibility():
    m = build()
    before = str(m.gain.expr), str(m.total.expr), len(list(m.component_objects()))
    problem = convert(m)
    assert before == (str(m.gain.expr), str(m.total.expr), len(list(m.component_objects())))
    variables = [m.find_component(name) for name in problem.model.variables]
    assert [v.is_integer() for v in variables] == problem.model.integer.tolist()
    assert (len(variables), problem.model.maximize) == (4, True)
    rows = list(m.component_data_objects(pyo.Constraint, active=True))
    feasible = 0
    for point in np.random.default_rng(0).integers(0, 4, (6, 3)).tolist():
        m.need["York"], m.need["Ely"], m.price = point
        for z in itertools.product(range(3), repeat=4):
            for variable, number in zip(variables, z, strict=True):
                variable.set_value(number, skip_validation=True)
            fits = all(row.slack() >= 0 for row in rows) and all(
                (v.lb is None or v.lb <= v.value) and v.value <= v.ub for v in variables
            )
            assert value_at(problem, point, np.array(z)) == (m.gain() if fits else None)
            feasible += fits
    assert feasible > 10


def test_results_come_back_by_variable():
    m = build()
    problem = convert(m)
    plan = kadapt.Plan({"open": 1}, [{"ship[Ely]": 2}, {"ship[York]": 1, "depot[1].extra": 0.5}])
    assert problem.value(plan, m.open) == 1
    assert problem.value(plan, m.ship) == [{"York": 0, "Ely": 2}, {"York": 1, "Ely": 0}]
    assert problem.value(plan, m.ship["Ely"], policy=0) == 2
    assert problem.value(plan, m.stock) == {1: 2, 2: None}
    problem.load(plan, 1)
    assert (m.open.value, m.total(), m.depot[1].extra.value, m.stock[1].value) == (1, 1, 0.5, 2)
    assert b"pyomo" not in (data := pickle.dumps(problem))
    assert plan_of(pickle.loads(data), np.ones((1, 4))).first_stage == {"open": 1}


def test_slices_and_members_name_the_first_stage():
    m = build()
    problem = convert(m, first_stage_variables=[m.ship[:], [m.depot[1].extra, m.stock]])
    assert np.array(problem.model.variables)[~problem.first_stage].tolist() == ["open"]


def test_forms_of_data():
    m = pyo.ConcreteModel()
    m.c = pyo.Param([1, 2], ["a", "b"], mutable=True)
    m.d = pyo.Var(initialize=9)
    m.d.fix()
    m.y = pyo.Var()
    m.cost = pyo.Objective(expr=sum(10**i * m.c[key] for i, key in enumerate(m.c.index_set())))
    m.cost.expr += m.d * m.y
    frame = pd.DataFrame({(2, "b"): [4], (1, "a"): [1], (2, "a"): [3], (1, "b"): [2]})
    named = pd.DataFrame({"d": [5], "c[2,b]": 4, "c[1,a]": 1, "c[2,a]": 3, "c[1,b]": 2})
    each = pyo.ComponentMap
    for parameters, data in (
        ((), each([(m.c, frame), (m.d, [5])])),
        ((), each([(m.d, pd.Series([5])), (m.c, [[[1, 2], [3, 4]]])])),
        ([m.c, m.d], named),
        ([pyo.Reference(m.c[:, :]), m.d], named),
        ([m.c, m.d], pd.DataFrame([[1, 2, 3, 4, 5]])),
        ([m.d, m.c[2, :], m.c[1, :]], [[5, 3, 4, 1, 2]]),
    ):
        problem = kadapt.from_pyomo(m, uncertain_params=parameters, uncertainty_set=data)
        assert value_at(problem, problem.uncertainty.points[0], np.array([1e4])) == 54321
    with pytest.raises(InputError, match=r"column '2,B'.*Did you mean '2,b'"):
        kadapt.from_pyomo(m, [], None, m.c, frame.rename(columns={"b": "B"}))


def test_the_sets_of_pyros():
    from pyomo.contrib import pyros

    box = pyros.BoxSet([(0, 1), (2, 5)])
    triangle = pyros.PolyhedralSet([[1, 1], [-1, 0], [0, -1]], [4, 0, 0])
    highest_sums = [
        (box, 11),
        (pyros.CardinalitySet(origin=[1, 1], positive_deviation=[4, 1], gamma=1.5), 8),
        (pyros.BudgetSet([[1, 1]], [3], origin=[1, 0]), 7),
        (pyros.FactorModelSet([1, 1], 2, [[1, 0], [0, 1]], 0.5), 5),
        (pyros.IntersectionSet(a=box, b=triangle), 8),
        (pyros.AxisAlignedEllipsoidalSet([1, 0], [3, 2]), 6),
        (pyros.EllipsoidalSet([0, 1], [[1, 1], [1, 5]], scale=4), 12),
    ]
    m = build()
    m.price = 1
    for given, expected in highest_sums:
        found = convert(m, uncertain_params=m.need, uncertainty_set=given).uncertainty
        assert found.names[:2] == ("need[York]", "need[Ely]")
        direction = np.pad([1.0, 2.0], (0, len(found.names) - 2))
        assert open_space(found, Run()).maximize(direction)[0] == pytest.approx(expected, abs=1e-5)
    listed = convert(m, uncertainty_set=pyros.DiscreteScenarioSet([(1, 2, 3), (4, 5, 6)]))
    assert listed.uncertainty.points.tolist() == [[1, 2, 3], [4, 5, 6]]
    some = pyros.IntersectionSet(a=box, b=pyros.DiscreteScenarioSet([(1, 2), (0, 5), (2, 3)]))
    inside = convert(m, uncertain_params=m.need, uncertainty_set=some).uncertainty
    assert sorted(inside.points.tolist()) == [[0, 5], [1, 2]]
    round_box = pyros.IntersectionSet(a=box, b=pyros.AxisAlignedEllipsoidalSet([1, 3], [3, 2]))
    with pytest.raises(InputError, match="IntersectionSet is neither"):
        convert(m, uncertain_params=m.need, uncertainty_set=round_box)
    with pytest.raises(InputError, match="BoxSet has 2 dimensions"):
        convert(m, uncertainty_set=box)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda m: m.open * m.ship["Ely"], r"bad is nonlinear in (open, ship|ship.Ely., open)"),
        (lambda m: m.price * m.need["Ely"] * m.open, "bad is nonlinear in .*price"),
        (lambda m: m.price**2 + m.open, "bad is nonlinear in price"),
        (lambda m: m.open / m.price, "bad is nonlinear in .*price"),
        (lambda m: abs(m.price) * m.open, "bad is nonlinear in .*price"),
        (lambda m: pyo.Expr_if(m.price >= 1, m.open, 0), "bad is nonlinear in .*price"),
    ],
)
def test_nonlinear_rows_are_refused_by_name(body, message):
    m = build()
    m.price = 2
    m.bad = pyo.Constraint(expr=body(m) <= 1)
    with pytest.raises(InputError, match=message):
        convert(m)


def test_other_refusals():
    from pyomo.gdp import Disjunction

    def refusal(m, **changes):
        with pytest.raises(InputError) as caught:
            convert(m, **changes)
        return str(caught.value)

    m = build()
    m.frozen = pyo.Param([1], initialize=1)
    assert "frozen is not mutable" in refusal(m, uncertain_params=m.frozen)
    assert "mutable=True" in refusal(m, uncertain_params=m.frozen[1])
    assert "open is a Var that is not fixed" in refusal(m, uncertain_params=m.open)
    assert "price" in refusal(m, uncertain_params=m.need, uncertainty_set=[[1, 2]])
    other = build()
    assert "another model" in refusal(m, first_stage_variables=other.open)
    m.price, m.idle = 1, pyo.Param(mutable=True)
    assert "not their value()" in refusal(m, uncertain_params=m.idle, uncertainty_set=[1])
    assert "no Pyomo Var" in refusal(m, first_stage_variables="open")
    assert "extra is in neither stage" in refusal(m, second_stage_variables=m.ship)
    assert "open is listed in both" in refusal(m, second_stage_variables=m.open)
    assert "uncertainty_set is missing" in refusal(m, uncertainty_set=None)
    m.open.domain = pyo.Set(initialize=[0, 2, 5])
    assert "open has the domain" in refusal(m)
    m.either = Disjunction(expr=[[m.total <= 1], [m.total >= 3]])
    assert "either is a Disjunction" in refusal(m)
    other.sos = pyo.SOSConstraint(var=other.ship, sos=1)
    assert "sos is a SOSConstraint" in refusal(other)
    other.other.activate()
    assert "it has gain, other" in refusal(other)
    with pytest.raises(InputError, match="create_instance"):
        kadapt.from_pyomo(pyo.AbstractModel())


def test_a_transformed_disjunction_is_read():
    from pyomo.gdp import Disjunction

    m = pyo.ConcreteModel()
    m.p, m.y = pyo.Param(mutable=True), pyo.Var(bounds=(0, 5))
    m.cost = pyo.Objective(expr=m.p * m.y)
    m.either = Disjunction(expr=[[m.y <= 1], [m.y >= 3]])
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    problem = kadapt.from_pyomo(m, uncertain_params=m.p, uncertainty_set=[1])
    choices = list(itertools.product((0, 1), repeat=2))
    reached = {value_at(problem, [1], np.array([y, *z])) for y in range(6) for z in choices}
    assert reached == {None, 0, 1, 3, 4, 5}


def test_missing_pyomo(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyomo.environ", None)
    monkeypatch.delitem(sys.modules, "kadapt.frontends.pyomo", raising=False)
    with pytest.raises(InputError, match=r'pip install "\.\[pyomo\]"'):
        kadapt.from_pyomo(None)
