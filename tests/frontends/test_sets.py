"""Sets as CVXPY constraints, and products of sets, against CVXPY's own maxima over them."""

import numpy as np
import pytest

import kadapt
from kadapt import InputError
from kadapt.adversary.space import open_space
from kadapt.runtime.run import Run

cp = pytest.importorskip("cvxpy")

FORM = np.array([[2.0, 1], [1, 3]])
SETS = [
    lambda p, q: [p >= 0, cp.sum(p) <= 2, cp.norm(q - [1, 2]) <= 3],
    lambda p, q: [cp.sum_squares(FORM @ p - 1) <= 4, cp.abs(q - 1) <= [1, 2], q[0] == q[1]],
    lambda p, q: [cp.quad_form(p - 1e4, FORM) <= 2, cp.sum(cp.square(q)) <= 5],
    lambda p, q: [cp.norm(p, "inf") <= 1, -2 * q <= 1, q + p <= 3],
    lambda p, q: [cp.norm(cp.hstack([p, q, q[:1] - 1])) <= 2],
    lambda p, q: [p[0] == 1, cp.norm(cp.hstack([p[1], q[0]])) <= 1, q[1] >= 0, 2 * q[1] <= 1],
]


def model():
    p, q, y = cp.Parameter(2, name="p"), cp.Parameter(2, name="q"), cp.Variable(2, boolean=True)
    return cp.Problem(cp.Minimize((p + 2 * q) @ y), [cp.sum(y) == 1]), p, q


def highest(problem, direction):
    return open_space(problem.uncertainty, Run()).maximize(np.asarray(direction, float))[0]


@pytest.mark.parametrize("constraints", SETS)
def test_constraints_give_the_same_set(constraints):
    given, p, q = model()
    problem = kadapt.from_cvxpy(given, constraints(p, q))
    assert problem.uncertainty.names == ("p[0]", "p[1]", "q[0]", "q[1]")
    a, b = cp.Variable(2), cp.Variable(2)
    for direction in np.random.default_rng(0).normal(size=(3, 4)):
        best = cp.Problem(cp.Maximize(direction @ cp.hstack([a, b])), constraints(a, b))
        assert highest(problem, direction) == pytest.approx(best.solve("CLARABEL"), abs=1e-3)


def test_separate_sets_form_their_product():
    given, p, q = model()
    disc = kadapt.Ellipsoid([1, 2], 3)
    a, b = cp.Variable(2), cp.Variable(2)
    best = cp.Problem(cp.Maximize(cp.min(a + 2 * b)), SETS[0](a, b)).solve("CLARABEL")
    for sets in (
        {p: [p >= 0, cp.sum(p) <= 2], q: disc},
        {q: disc, p: kadapt.ConvexHull(2 * np.eye(3, 2))},
    ):
        assert kadapt.solve(kadapt.from_cvxpy(given, sets), k=2).value == pytest.approx(best, 1e-3)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda p, q: [cp.norm(p) <= 1, p >= 0], "cuts the ellipsoid"),
        (lambda p, q: [cp.norm(p) <= 1, cp.norm(p - 1) <= 1], "cuts another"),
        (lambda p, q: [cp.norm(p) <= 1, cp.norm(cp.hstack([p[1:], q])) <= 1], "cuts the ell"),
        (lambda p, q: [cp.norm(p, 1) <= 1], "BudgetedBox"),
        (lambda p, q: [cp.norm(p) >= 1], "neither a polyhedron"),
        (lambda p, q: [cp.sum_squares(p) <= q[0]], "constant limit"),
        (lambda p, q: [cp.norm(p - q) <= 1], "full rank"),
        (lambda p, q: [p @ q <= 1], "no bounded ellipsoid"),
        (lambda p, q: [cp.norm(p) <= -1], "empty"),
        (lambda p, q: [0 * p >= 1], "empty"),
        (lambda p, q: [cp.norm(cp.hstack([p[0], q[0]])) <= 1], "skips"),
        (lambda p, q: [cp.norm(cp.hstack([p[1], q[0]])) <= 1, p[0] <= q[1]], "beyond an"),
        (lambda p, q: [p <= cp.Variable(name="t")], "Variable t"),
        (lambda p, q: [p <= cp.Parameter(name="cap")], "cap, which has no value"),
        (lambda p, q: [p <= 1, True], "which is none"),
    ],
)
def test_other_constraints_are_refused(constraints, message):
    given, p, q = model()
    with pytest.raises(InputError, match=message):
        kadapt.from_cvxpy(given, constraints(p, q))


def test_products_in_pyomo():
    pyo, pyros = map(pytest.importorskip, ("pyomo.environ", "pyomo.contrib.pyros"))
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Param([0, 1], mutable=True), pyo.Param([0, 1], mutable=True)
    m.y = pyo.Var(bounds=(1, 1))
    m.cost = pyo.Objective(expr=(m.p[0] + 2 * m.p[1] + 3 * m.q[0] + 4 * m.q[1]) * m.y)
    spikes = pyros.CardinalitySet(origin=[0, 0], positive_deviation=[1, 1], gamma=1)
    disc = pyros.AxisAlignedEllipsoidalSet([0, 0], [1, 1])
    each = pyo.ComponentMap([(m.p, kadapt.Budget(2, 1)), (m.q, disc)])
    problems = [kadapt.from_pyomo(m, uncertainty_set=each)]
    if product := getattr(pyros, "CartesianProductSet", None):  # Pyomo 6.10.0 has none.
        problems.append(kadapt.from_pyomo(m, (), None, [m.p, m.q], product(spikes, disc)))
    for problem in problems:
        assert kadapt.solve(problem).value == pytest.approx(2 + 5, rel=1e-4)
    each[m.p] = spikes
    with pytest.raises(InputError, match="CartesianProductSet"):
        kadapt.from_pyomo(m, uncertainty_set=each)


def test_tables_keep_their_weights_and_context():
    pd = pytest.importorskip("pandas")
    given, p, q = model()
    days = pd.DataFrame({"sky": ["grey", "blue"], "a": [1, 2], "b": [3, 4]})
    table = kadapt.from_cvxpy(given, {p: days, q: np.eye(2)}, weights=[1, 3]).uncertainty
    assert (table.weights.tolist(), table.context) == ([1, 3], {"sky": ("grey", "blue")})
    one, other = (kadapt.Scenarios(np.eye(2), weights=[w, 1]) for w in (4, 2))
    assert kadapt.from_cvxpy(given, {p: np.eye(2), q: one}).uncertainty.shares[0] == 0.8
    with pytest.raises(InputError, match="different weights"):
        kadapt.from_cvxpy(given, {p: one, q: other})
