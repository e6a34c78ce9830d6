"""`from_cvxpy` against CVXPY's own evaluation of the user's expressions."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from frontends.readings import best_completion, numbers_at, value_at

import kadapt
from kadapt import InputError, from_cvxpy
from kadapt.results.plan import plan_of

RNG = np.random.default_rng(0)
A = RNG.integers(-3, 4, (2, 3))


def grid(*axes):
    return np.array(list(itertools.product(*axes)), dtype=float)


AFFINE = {
    "product": lambda X, P, q: cp.multiply(P, X) + q * P - 2 * X / q,
    "left": lambda X, P, q: (P + A) @ X.T,
    "right": lambda X, P, q: (X - 1).T @ (q * P),
    "nested": lambda X, P, q: A.T @ cp.multiply(X, P) @ A.T,
    "broadcast": lambda X, P, q: cp.multiply(X, P[:1]) + P[:, 2:] + P[0, 0] * X[1],
    "index": lambda X, P, q: X[[1, 0], [2, 2]] * P[1, 0] + P[::-1, 1] + cp.sum(X[A > 0]),
    "reshape": lambda X, P, q: cp.reshape(X, (3, 2), "C") @ cp.reshape(P, (2, 3), "F"),
    "stack": lambda X, P, q: cp.vstack([X, P, cp.hstack([X[:, :1], P[:, 1:]])]),
    "sum": lambda X, P, q: cp.sum(cp.multiply(X, P), axis=0) + cp.mean(P),
    "cumsum": lambda X, P, q: cp.cumsum(cp.multiply(X, P), 1) + cp.cumsum(P, 0),
    "trace": lambda X, P, q: cp.trace(X @ P.T) + cp.diag(P.T @ X) + cp.diff(X[0])[0],
    "certain atoms": lambda X, P, q: cp.exp(q) * q * cp.multiply(P, X) + cp.sqrt(q),
    "kron": lambda X, P, q: cp.kron(A, X) + cp.kron(P, A),
    "kron of both": lambda X, P, q: cp.kron(P, X),
    "convolve": lambda X, P, q: cp.convolve(P[0], X[0]) + cp.convolve(A[0], X[1]),
    "three axes": lambda X, P, q: cp.multiply(cp.reshape(X, (2, 1, 3), "C"), P).sum(axis=1),
}


@pytest.mark.parametrize("case", AFFINE)
def test_affine_expressions(case):
    X, P, q = cp.Variable((2, 3)), cp.Parameter((2, 3)), cp.Parameter(value=2.5)
    expression = AFFINE[case](X, P, q)
    weights, data = RNG.normal(size=expression.shape), RNG.normal(size=(2, 2, 3))
    objective = cp.Maximize(cp.sum(cp.multiply(weights, expression)) + 3)
    problem = from_cvxpy(cp.Problem(objective, [expression + cp.sum(X) <= 1]), {P: data})
    assert (X.value, P.value, problem.model.maximize) == (None, None, True)
    for P.value, point in zip(data, problem.uncertainty.points, strict=True):
        X.value = RNG.normal(size=(2, 3))
        cost, constant, matrix, _, high = numbers_at(problem, point)
        assert cost @ X.value.ravel() + constant == pytest.approx(objective.value)
        excess = (expression.value + X.value.sum() - 1).ravel()
        assert matrix @ X.value.ravel() - high == pytest.approx(excess)


PIECEWISE = {
    "abs": lambda e: cp.abs(e[0] - e[1]),
    "sum of abs": lambda e: cp.sum(cp.abs(e)),
    "norms": lambda e: cp.norm(e, 1) / 2 + cp.norm(e, "inf"),
    "max": lambda e: cp.max(cp.vstack([e, 1 - e]), axis=0) @ [1, 0.5, 0],
    "min": lambda e: -cp.min(e) - cp.minimum(e[0], e[1], 0.5),
    "nested": lambda e: cp.pos(cp.abs(e[0]) + cp.neg(e[1]) - 1.5) + cp.abs(e[2]),
    "sum_largest": lambda e: cp.sum_largest(e, 2),
    "cummax": lambda e: cp.sum(cp.cummax(e)),
    "dotsort": lambda e: cp.dotsort(e, [1, 0, 0]),
    "variation": lambda e: cp.tv(e),
}


@pytest.mark.parametrize("case", PIECEWISE)
def test_atoms_over_uncertain_data_leave_no_helper_in_a_policy(case):
    y, p = cp.Variable(3, integer=True), cp.Parameter(3)
    expression = PIECEWISE[case](cp.multiply(p, y) + p[::-1] - 1)
    data = np.array([[2, -1, 0], [1, 2, 2], [-2, 1, 1], [0, 0, 1], [1, -2, -1]])
    problem = from_cvxpy(cp.Problem(cp.Minimize(y[0]), [expression <= 2]), data)
    assert len(problem.model.variables) == 3
    verdicts = set()
    for p.value, y.value in itertools.product(data, grid(*[(-1, 0, 1)] * 3)):
        feasible = expression.value <= 2 + 1e-9
        assert (value_at(problem, p.value, y.value) is not None) == feasible
        verdicts.add(bool(feasible))
    assert verdicts == {True, False}
    with pytest.raises(InputError, match=r"The objective holds `.*`, which is not affine"):
        from_cvxpy(cp.Problem(cp.Minimize(expression)), data)


@pytest.mark.parametrize("case", PIECEWISE)
def test_atoms_over_certain_data_are_exact_with_one_value_per_policy(case):
    y, p = cp.Variable(3, integer=True, bounds=[-1, 1]), cp.Parameter(nonneg=True)
    objective = cp.Minimize(p * PIECEWISE[case](cp.multiply([2, -1, 1.5], y) - [0, 1, 0]) + y[0])
    problem = from_cvxpy(cp.Problem(objective), [1, 3])
    for y.value in grid((-1, 1), (-1, 0), (0, 1)):
        expected = [objective.value for p.value in (1, 3)]
        assert best_completion(problem, np.array([[1], [3]]), y.value) == pytest.approx(expected)


@pytest.mark.parametrize("case", PIECEWISE)
def test_a_limit_on_an_atom_holds_even_if_no_point_meets_it(case):
    y, p = cp.Variable(3, integer=True, bounds=[2, 3]), cp.Parameter()
    expression = PIECEWISE[case](cp.multiply([3, -1, 2], y))
    values = [expression.value for y.value in grid(*[(2, 3)] * 3)]
    for limit in (min(values) - 1.5, np.mean(values)):
        problem = from_cvxpy(cp.Problem(cp.Minimize(p), [expression <= limit]), [1])
        for z, value in zip(grid(*[(2, 3)] * 3), values, strict=True):
            assert (best_completion(problem, np.ones((1, 1)), z) is None) == (value > limit + 1e-9)


def test_helpers_get_a_stage_bounds_and_integrality():
    x, y = cp.Variable(integer=True, name="x"), cp.Variable(name="y", bounds=[0, 2])
    p = cp.Parameter()
    objective = cp.Minimize(cp.pos(cp.abs(x) - 1) + cp.maximum(y, x) + p * y)
    problem = from_cvxpy(cp.Problem(objective, [x >= -4, x <= 3]), [1], first_stage=x)
    model = problem.model
    assert model.variables == ("x", "y", "_abs0", "_maximum1", "_maximum2")
    assert problem.first_stage.tolist() == [True, False, True, True, False]
    assert model.integer.tolist() == [True, False, True, True, False]
    assert model.upper.tolist() == [3, 2, 4, 3, 3]
    assert np.isfinite(model.lower).all()


def test_logic():
    y, p = [cp.Variable(boolean=True) for _ in range(3)], cp.Parameter()
    objective = cp.Minimize(p * cp.logic.Xor(*y) + cp.logic.And(y[0], cp.logic.Not(y[1])))
    problem = from_cvxpy(cp.Problem(objective), [2])
    for z in grid(*[(0, 1)] * 3):
        expected = 2 * (sum(z) % 2) + z[0] * (1 - z[1])
        assert best_completion(problem, np.array([[2]]), z) == pytest.approx([expected])


def test_variable_attributes():
    p, inf = cp.Parameter(), np.inf
    cases = [
        (cp.Variable(2, boolean=True), [0, 0], [1, 1], [1, 1]),
        (cp.Variable(boolean=True), [0], [1], [1]),
        (cp.Variable(2, integer=True, nonneg=True), [0, 0], [inf, inf], [1, 1]),
        (cp.Variable(2, nonpos=True), [-inf, -inf], [0, 0], [0, 0]),
        (cp.Variable(2, bounds=[np.array([-inf, 1]), 4]), [-inf, 1], [4, 4], [0, 0]),
        (cp.Variable(bounds=[0, cp.Parameter(value=3)]), [0], [3], [0]),
        (cp.Variable((1, 3), boolean=[(0,), (2,)]), [-inf, -inf, 0], [inf, inf, 1], [0, 0, 1]),
        (cp.Variable((2, 2), integer=[(0,), (1,)]), [-inf] * 4, [inf] * 4, [0, 1, 0, 0]),
        (cp.Variable((2, 2), diag=True, nonneg=True), [0] * 4, [inf, 0, 0, inf], [0] * 4),
        (cp.Variable((2, 2), sparsity=[(0,), (1,)]), [0, -inf, 0, 0], [0, inf, 0, 0], [0] * 4),
    ]
    for variable, *expected in cases:
        model = from_cvxpy(cp.Problem(cp.Minimize(p * cp.sum(variable))), {p: [1]}).model
        assert [model.lower.tolist(), model.upper.tolist(), model.integer.tolist()] == expected
        assert model.rows == ()
    S = cp.Variable((2, 2), symmetric=True, bounds=[0, 2 * p])
    problem = from_cvxpy(cp.Problem(cp.Minimize(S[0, 1])), [1])
    decisions = ([0, 2, 2, 1], [0, 1, 2, 1], [0, 3, 3, 1])
    assert [value_at(problem, [1], np.array(z)) for z in decisions] == [2, None, None]


def test_a_model_built_in_a_long_loop():
    y, p, stock = cp.Variable(), cp.Parameter(), 0
    for _ in range(90):
        stock = 1 * (stock + y) - p
    problem = from_cvxpy(cp.Problem(cp.Minimize(stock)), [1])
    assert value_at(problem, [2], np.array([5])) == 270


def test_rows_of_every_kind():
    y, p = cp.Variable(2), cp.Parameter()
    rows = [cp.NonNeg(y[0] - p), cp.Zero(y[0] + y[1] - 3), p * y <= [np.inf, 1], -2 * y[0] >= -5]
    problem = from_cvxpy(cp.Problem(cp.Minimize(0), rows), [1])
    decisions = ([2, 1], [2.5, 0.5], [2, 0], [1.5, 1.5], [3, 0])
    assert [value_at(problem, [1], np.array(z)) for z in decisions] == [0, 0, None, None, None]
    assert value_at(problem, [2.2], np.array([2.1, 0.9])) is None
    impossible = from_cvxpy(cp.Problem(cp.Minimize(p * y[0]), [y >= 2, y <= 1]), [1])
    assert value_at(impossible, [1], np.array([2, 2])) is None


x, u, v = cp.Variable(2, name="x"), cp.Parameter(2, name="u"), cp.Parameter(name="v", nonneg=True)
REFUSED = [
    (x @ x, [], "`x @ x` multiplies variables"),
    (cp.sum_squares(x), [], "atom quad_over_lin"),
    (v * (u @ x), [], "multiplies uncertain data by uncertain data"),
    (x[0] / v, [], "not affine in `v`"),
    (cp.power(2, v) * x[0], [], "not affine in the uncertain data"),
    (cp.abs(u) @ x, [], r"`abs\(u\)` is not affine in the uncertain data"),
    (cp.Parameter(name="w") * x[0], [], "w has no value"),
    (cp.CallbackParam(lambda: 1.0) * x[0], [], "CallbackParam"),
    (-cp.abs(x[0]), [], "convexity rules"),
    (0, [cp.abs(x - u) >= 1], "convexity rules"),
    (0, [v * cp.abs(x - u) <= 1], "multiplies uncertain data"),
    (0, [cp.norm1(np.ones((14, 2)) @ (x - u)) <= 1], "extra rows"),
    (0, [cp.SOC(x[0], x)], "SOC constraint"),
    (0, [cp.Variable((2, 2), PSD=True, name="S") >= 0], "S is PSD"),
    (0, [cp.Variable(complex=True, name="z") == 0], "z is complex"),
    (cp.transforms.indicator([x >= 0]), [], "indicator"),
    (cp.abs(x[0]) * v, [], "v is declared nonneg, but 'v' reaches -1"),
]


@pytest.mark.parametrize(("cost", "rows", "message"), REFUSED)
def test_what_has_no_exact_form_is_refused_by_name(cost, rows, message):
    model = cp.Problem(cp.Minimize(cost + u @ x + v), rows)
    box = {u: kadapt.Box([0, 0], 1), v: kadapt.Box(-1 if "nonneg" in message else 0, 1)}
    with pytest.raises(InputError, match=message):
        from_cvxpy(model, box)


MODEL = cp.Problem(cp.Minimize(u @ x + v))
FRAME = pd.DataFrame({"u[1]": [2, 5], "v": [3, 6], "u[0]": [1, 4]}, index=["mon", "tue"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"uncertainty": {u: [[1, 2], [4, 5]], v: [3, 6]}},
        {"uncertainty": {v: FRAME["v"], u: FRAME[["u[1]", "u[0]"]]}},
        {"uncertainty": {u: pd.DataFrame({"a": [1, 4], "b": [2, 5]}), v: np.array([[3], [6]])}},
        {"uncertainty": FRAME, "parameters": [u, v]},
        {"uncertainty": FRAME.reset_index(names="scenario"), "parameters": [u, v]},
        {"uncertainty": [[3, 1, 2], [6, 4, 5]], "parameters": [v, u]},
        {"uncertainty": kadapt.ConvexHull([[1, 2, 3], [4, 5, 6]]), "parameters": (u, v)},
    ],
)
def test_forms_of_data(arguments):
    problem = from_cvxpy(MODEL, **arguments)
    values = [value_at(problem, point, np.array([100, 10])) for point in problem.uncertainty.points]
    assert values == [123, 456]


def test_the_product_of_polyhedra():
    sets = {u: kadapt.Budget(2, 1, integer=True), v: kadapt.Box(2, 3)}
    joint = from_cvxpy(MODEL, sets).uncertainty
    assert joint.names == ("u[0]", "u[1]", "v")
    assert joint.matrix.toarray().tolist() == [[1, 1, 0]]
    assert (joint.upper.tolist(), joint.integer.tolist()) == ([1, 1, 3], [True, True, False])
    assert sets[u].names == ("u0", "u1")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"uncertainty": FRAME}, "has 2 Parameters"),
        ({"uncertainty": {}}, "No parameter is declared"),
        ({"uncertainty": {u: [1, 2]}}, r"For u: .* shape \(number of scenarios, 2\)"),
        ({"uncertainty": {u: [[1, np.nan]]}}, r"For u: Scenario 1, column 'u\[1\]' is nan"),
        ({"uncertainty": {u: kadapt.Budget(3, 1)}}, "3 columns or dimensions"),
        ({"uncertainty": {u: [[1, 2]], v: [1, 2]}}, "u has 1 scenarios but v has 2"),
        ({"uncertainty": {u: [[1, 2]], v: kadapt.Box(0, 1)}}, "cannot be combined"),
        ({"uncertainty": {u: FRAME[["u[0]", "u[1]"]], v: FRAME["v"][::-1]}}, "row labels"),
        ({"uncertainty": {u: FRAME[["u[1]", "v"]]}}, "column 'v', which does not fit"),
        ({"uncertainty": {u[0]: [1]}}, "not a Parameter of the problem"),
        ({"uncertainty": [[1, 1]], "parameters": [v, v]}, "twice"),
        ({"uncertainty": {v: [1]}, "first_stage": np.ones(2, bool)}, "not a CVXPY Variable"),
        ({"uncertainty": {v: [1]}, "first_stage": "x"}, "not a CVXPY Variable"),
        ({"uncertainty": {v: [1]}, "first_stage": [cp.Variable()]}, "not part of the problem"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        from_cvxpy(MODEL, **arguments)


def test_a_set_cannot_keep_a_parameter_symmetric():
    S = cp.Parameter((2, 2), symmetric=True, name="S")
    with pytest.raises(InputError, match="S is symmetric"):
        from_cvxpy(cp.Problem(cp.Minimize(cp.sum(S @ x))), kadapt.Budget(4, 1))


def build():
    s, Y, p = cp.Variable(), cp.Variable((2, 3), boolean=True), cp.Parameter()
    model = cp.Problem(cp.Minimize(s + p * cp.sum(Y)))
    return from_cvxpy(model, [1], first_stage=[s, Y[:, 2]]), model, s, Y


def test_results_come_back_by_variable():
    problem, model, s, Y = build()
    plan = plan_of(problem, np.array([[2.5, 1, 0, 1, 0, 0, 0], [2.5, 0, 1, 1, 1, 0, 0]]))
    assert plan.first_stage == {"var0": 2.5, "var1[0,2]": 1}
    assert problem.value(plan, s) == 2.5
    assert problem.value(plan, Y[:, 2]).tolist() == [1, 0]
    assert problem.value(plan, Y).tolist() == [[[1, 0, 1], [0, 0, 0]], [[0, 1, 1], [1, 0, 0]]]
    assert problem.value(plan, Y[1, 0], policy=1) == 1
    problem.load(plan, 1)
    model.parameters()[0].value = 2
    assert (Y.value.tolist(), model.objective.value) == ([[0, 1, 1], [1, 0, 0]], 8.5)
    again, _, _, other = build()  # As in a later run, with a saved plan.
    assert again.value(plan, other, 1).tolist() == Y.value.tolist()
    for call, message in (
        (lambda: problem.load(plan, 2), "from 0 to 1"),
        (lambda: problem.value(plan, other), "not part of this problem"),
        (lambda: problem.load(kadapt.Result("infeasible", "solve")), "holds no plan"),
        (lambda: problem.load(kadapt.Plan({}, [{"z": 1}])), "another model"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_a_pickled_copy_needs_no_cvxpy():
    problem = build()[0]
    assert b"cvxpy" not in (data := pickle.dumps(problem))
    assert value_at(pickle.loads(data), [2], np.ones(7)) == 13
