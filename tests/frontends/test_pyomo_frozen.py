"""What Pyomo has computed from an uncertain Param's present value is refused, or is harmless."""

import sys

import pytest

import kadapt
from kadapt import InputError

pyo = pytest.importorskip("pyomo.environ")
gdp = pytest.importorskip("pyomo.gdp")

ROWS = {
    "coefficient": lambda m: m.p * m.x <= 8,
    "from below": lambda m: -m.p * m.x >= -8,
    "constant": lambda m: m.x + 2 * m.p <= 10,
    "named": lambda m: m.usage <= 8,
    "side": lambda m: m.x <= 10 - 2 * m.p,
    "certain": lambda m: m.x <= 2,
}


def build(row=None, present=1, fixed_var=False):
    """With p in {1, 4}, each row limits x to 2; the disjunction then makes x + y 22 at best."""
    m = pyo.ConcreteModel()
    m.p = pyo.Var(bounds=(0, 1)) if fixed_var else pyo.Param(mutable=True)
    m.p.fix(present) if fixed_var else m.p.set_value(present)
    m.q = pyo.Param(mutable=True, initialize=0)
    m.x = pyo.Var(domain=pyo.Integers, bounds=(0, 20))
    m.y = pyo.Var(domain=pyo.Integers, bounds=(0, 18))
    m.usage = pyo.Expression(expr=m.p * m.x)
    m.gain = pyo.Objective(expr=m.x + m.y + m.q, sense=pyo.maximize)
    m.slack = pyo.Constraint(expr=m.x + m.y <= 50 + m.p)  # Keeps p in the model.
    if row:
        m.either = gdp.Disjunction(expr=[[ROWS[row](m)], [m.y <= 2]])
    return m


def apply(name, m, **options):
    pyo.TransformationFactory(name).apply_to(m, **options)
    return m


def convert(m):
    return kadapt.from_pyomo(m, uncertain_params=[m.p, m.q], uncertainty_set=[[1, 0], [4, 0]])


def best(m):
    result = kadapt.solve(convert(m), k=1)
    assert result.status == "optimal"
    return result.value


@pytest.mark.parametrize("row", ["coefficient", "from below", "constant", "named"])
@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_a_frozen_disjunction_is_refused(name, row):
    m = pyo.TransformationFactory(name).create_using(build(row))
    with pytest.raises(InputError, match=rf"{name} .*either_disjuncts.* uncertain p\b.*bigM=M"):
        convert(m)


@pytest.mark.parametrize("row", ROWS)
def test_an_m_that_holds_in_every_scenario_is_accepted(row):
    assert best(apply("gdp.bigm", build(row), bigM=100)) == 22
    assert best(apply("gdp.bigm", build(row, present=4))) == 22
    m = build(row)
    m.BigM = pyo.Suffix()
    m.BigM[None] = 100
    assert best(apply("gdp.bigm", m)) == 22


@pytest.mark.parametrize("row", ["side", "certain"])
@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_sides_stay_uncertain(name, row):
    assert best(apply(name, build(row))) == 22


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_fixed_variables_and_nested_disjuncts(name):
    nested = build()
    nested.outer, nested.other = gdp.Disjunct(), gdp.Disjunct()
    nested.outer.inner = gdp.Disjunction(expr=[[nested.usage <= 8], [nested.y <= 2]])
    nested.either = gdp.Disjunction(expr=[nested.outer, nested.other])
    for m in (nested, build("side", fixed_var=True)):
        with pytest.raises(InputError, match=rf"{name} .* uncertain p\b"):
            convert(apply(name, m))


@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_a_disjunction_in_a_deactivated_block_does_not_count(name):
    m = build()
    m.part = pyo.Block()
    m.part.either = gdp.Disjunction(expr=[[m.usage <= 8], [m.y <= 2]])
    apply(name, m).part.deactivate()
    assert best(m) == 38


@pytest.mark.parametrize("how", ["pair", "rule", "later"])
@pytest.mark.parametrize("name", ["gdp.bigm", "gdp.hull"])
def test_an_uncertain_bound_in_a_disjunction(name, how):
    m = build()
    m.z = pyo.Var(bounds={"pair": (0, 5 * m.p), "rule": lambda m: (0, 5 * m.p)}.get(how, (0, 1)))
    if how == "later":
        m.z.setub(5 * m.p)
        del m.slack
    m.either = gdp.Disjunction(expr=[[m.z <= 2], [m.y <= 2]])
    with pytest.raises(InputError, match=rf"{name} .* uncertain p\b|uncertain p .* {name}"):
        convert(apply(name, m))


def test_a_declared_bound_may_be_replaced_but_not_frozen():
    m = build()
    m.z = pyo.Var(bounds=(0, 5 * m.p))
    m.gain.expr += m.z
    m.z.setub(7)
    assert best(m) == 45
    m.z.setub(5 * m.p)
    m.z.bounds = m.z.bounds  # As bound tightening does.
    with pytest.raises(InputError, match=r"a bound of z by a number.* uncertain p\b"):
        convert(m)


def test_the_advice_on_disjunctions_asks_for_an_explicit_m():
    with pytest.raises(InputError, match=r"either is a Disjunction.*bigM=M.*every scenario"):
        convert(build("coefficient"))


def test_other_transformations_of_disjunctions():
    m = build("coefficient")
    apply("gdp.mbigm", m)
    with pytest.raises(InputError, match=r"gdp.mbigm .* uncertain p\b"):
        convert(m)
    m = apply("gdp.bound_pretransformation", build("side"))
    with pytest.raises(InputError, match=r"gdp.bound_pretransformation .* uncertain p\b"):
        convert(apply("gdp.bigm", m, bigM=100))
    m = apply("gdp.bound_pretransformation", build("certain"))
    assert best(apply("gdp.bigm", m)) == 22
    m = build("coefficient")
    apply("gdp.partition_disjuncts", m, variable_partitions=[[m.x], [m.y]])
    with pytest.raises(InputError, match=r"gdp.partition_disjuncts .* uncertain p\b"):
        convert(apply("gdp.bigm", m, bigM=100))


@pytest.mark.parametrize(
    ("name", "row", "message"),
    [
        ("contrib.constraints_to_var_bounds", lambda m: m.usage <= 8, "row is deactivated"),
        ("contrib.constraints_to_var_bounds", lambda m: m.x <= 40 - 9 * m.p, "row is deactivated"),
        (
            "contrib.deactivate_trivial_constraints",
            lambda m: (m.p - 1) * (m.x + m.y) <= 8,
            "row is deactivated",
        ),
        ("contrib.aggregate_vars", lambda m: m.usage - m.y == 0, "aggregate_vars .* in row"),
    ],
)
def test_preprocessed_constraints(name, row, message):
    m = build()
    m.row = pyo.Constraint(expr=row(m))
    with pytest.raises(InputError, match=message):
        convert(apply(name, m))


def test_a_projected_constraint():
    m = build()
    m.z = pyo.Var(bounds=(0, 9))
    m.row = pyo.Constraint(expr=m.usage <= m.z)
    apply("contrib.fourier_motzkin_elimination", m, vars_to_eliminate=m.z)
    with pytest.raises(InputError, match=r"fourier_motzkin_elimination .* uncertain p\b"):
        convert(m)


@pytest.mark.parametrize(
    "name", ["contrib.integer_to_binary", "contrib.detect_fixed_vars", "core.scale_model"]
)
def test_preprocessed_bounds(name):
    m = build()
    m.y.bounds = (0, m.q + (0 if "fixed" in name else 7))
    m.gain.expr = m.x + m.y
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    apply(name, m, **({"rename": False} if "scale" in name else {}))
    with pytest.raises(InputError, match=rf"{name}.* uncertain q\b|uncertain q\b.*{name}"):
        convert(m)


def test_counts_in_logic():
    pytest.importorskip("sympy")

    def counted(statement):
        m = build()
        m.on = pyo.BooleanVar(range(5))
        m.rule = pyo.LogicalConstraint(expr=statement(m))
        apply("core.logical_to_linear", m)
        m.gain.expr -= sum(on.get_associated_binary() for on in m.on.values())
        return m

    assert best(counted(lambda m: pyo.atleast(m.p, m.on))) == 34
    with pytest.raises(InputError, match=r"logical_to_linear .* uncertain p, which is in rule"):
        convert(counted(lambda m: m.on[0].implies(pyo.atleast(m.p, m.on))))


def test_a_param_in_deactivated_constraints_only():
    m = build()
    m.slack.deactivate()
    with pytest.raises(InputError, match=r"p appears only in deactivated constraints.* slack"):
        convert(m)


def test_some_rows_of_a_family_may_be_deactivated():
    m = build()
    m.cap = pyo.Param([0, 1], mutable=True, initialize=3)
    m.capped = pyo.Constraint([0, 1], rule=lambda m, i: (m.x, m.y)[i] <= m.cap[i])
    m.capped[1].deactivate()
    problem = kadapt.from_pyomo(m, uncertain_params=m.cap, uncertainty_set=[[5, 5], [6, 4]])
    assert kadapt.solve(problem, k=1).value == 23


def test_ranges_that_end_at_an_uncertain_param():
    named, anonymous, domain = build(), build(), build()
    named.days = pyo.RangeSet(named.p)
    anonymous.z = pyo.Var(pyo.RangeSet(0, 2 * anonymous.p))
    domain.z = pyo.Var(domain=pyo.RangeSet(0, domain.p))
    for m in (named, anonymous, domain):
        with pytest.raises(InputError, match=r"(days|z) rests on a RangeSet.* uncertain p\b"):
            convert(m)


def test_a_param_whose_value_is_an_expression():
    m = build()
    m.twice = pyo.Param(mutable=True, within=pyo.Any)
    m.twice = 2 * m.p
    m.row = pyo.Constraint(expr=m.twice * m.x <= 16)
    with pytest.raises(InputError, match=r"twice.* uncertain p\b"):
        convert(m)


def test_an_old_pyomo_is_refused(monkeypatch):
    monkeypatch.setattr("pyomo.version.version_info", (6, 9, 5, "final", 0))
    monkeypatch.setattr("pyomo.version.version", "6.9.5")
    monkeypatch.delitem(sys.modules, "kadapt.frontends.pyomo", raising=False)
    with pytest.raises(InputError, match=r"Pyomo 6\.10 or later \(this is Pyomo 6\.9\.5\)"):
        kadapt.from_pyomo(None)
