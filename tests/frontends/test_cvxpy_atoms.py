"""Every affine and piecewise-linear atom of CVXPY, on constants, parameters and variables."""

import itertools
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.affine import wraps
from frontends.readings import best_completion, value_at
from scipy import sparse

import kadapt
from kadapt import InputError, from_cvxpy
from kadapt.frontends import cvxpy_atoms

W = np.array([[2.0, -1, 0], [0, 3, 1], [1, 4, -2]])
CUBE = np.arange(18.0).reshape(2, 3, 3) % 5 - 2
SCALAR, VECTOR, WIDE, SQUARE, BATCH = (), (3,), (2, 3), (3, 3), (2, 3, 3)
ANY = [SCALAR, VECTOR, WIDE, BATCH]
ARRAYS = ANY[1:]

#: Each use of an atom, with the shapes of the arguments that it is tried on.
AFFINE = {
    "add": (lambda e: 1 - e + W[0], ANY),
    "bmat": (lambda e: cp.bmat([[e, W[:2]], [W, W]]), [WIDE]),
    "broadcast_to": (lambda e: cp.broadcast_to(e, (2, 2, 3)), [SCALAR, VECTOR, WIDE]),
    "concatenate": (lambda e: cp.concatenate([e, 2 * e], axis=e.ndim - 1), ARRAYS),
    "concatenate flat": (lambda e: cp.concatenate([e, 2 * e], axis=None), ARRAYS),
    "conj": (cp.conj, ANY),
    "conv": (lambda e: cp.conv(W[0], e), [SCALAR, VECTOR, (3, 1)]),
    "convolve": (lambda e: cp.convolve(W[0], e), [SCALAR, VECTOR]),
    "cumsum": (cp.cumsum, ANY),
    "cumsum flat": (lambda e: cp.cumsum(e, None), ANY),
    "cumsum last": (lambda e: cp.cumsum(e, -1), ARRAYS),
    "diag": (cp.diag, [VECTOR, (3, 1), (1, 3), SQUARE, (1, 1)]),
    "diag above": (lambda e: cp.diag(e, 1), [VECTOR, SQUARE]),
    "diag below": (lambda e: cp.diag(e, -2), [VECTOR, SQUARE]),
    "diag inside": (lambda e: cp.cumsum(cp.multiply(cp.diag(e) + 1, W), 1), [VECTOR]),
    "diff": (lambda e: cp.diff(e, 2, e.ndim - 1), ARRAYS),
    "divide": (lambda e: e / (W[0] + 3), ANY),
    "einsum": (lambda e: cp.einsum("ij,kj->ki", e, W), [WIDE]),
    "einsum diagonal": (lambda e: cp.einsum("bii->b", e), [BATCH]),
    "hstack": (lambda e: cp.hstack([e, -e]), ANY),
    "imag": (cp.imag, ANY),
    "index": (lambda e: e[..., ::-2], ARRAYS),
    "index list": (lambda e: e[[1, 1, 0]], ARRAYS),
    "index mask": (lambda e: e[W > 0], [SQUARE]),
    "index new axis": (lambda e: e[None, -1], ARRAYS),
    "kron left": (lambda e: cp.kron(e, W[:2]), [WIDE, (3, 1)]),
    "kron right": (lambda e: cp.kron(W[:2], e), [WIDE, (3, 1)]),
    "matmul left": (lambda e: e @ W, ARRAYS),
    "matmul right": (lambda e: W[:2] @ e, [VECTOR, SQUARE, BATCH]),
    "matmul vector": (lambda e: e @ W[0], ARRAYS),
    "matmul vector right": (lambda e: W[0] @ e, [VECTOR, SQUARE, BATCH]),
    "matmul batch": (lambda e: e @ CUBE, ARRAYS),
    "matmul batch right": (lambda e: CUBE @ e, [VECTOR, SQUARE, BATCH]),
    "matmul sparse": (lambda e: sparse.csr_array(W) @ e, [VECTOR, SQUARE]),
    "mean": (lambda e: cp.mean(e, axis=0, keepdims=True), ARRAYS),
    "moveaxis": (lambda e: cp.moveaxis(e, [0], [2]), [BATCH]),
    "multiply": (lambda e: cp.multiply(W[0], e), ANY),
    "multiply sparse": (lambda e: cp.multiply(sparse.csr_array(W), e), [SCALAR, SQUARE]),
    "outer": (lambda e: cp.outer(e, W[0]), [VECTOR]),
    "partial_trace": (lambda e: cp.partial_trace(e, (2, 2), 1), [(4, 4)]),
    "partial_transpose": (lambda e: cp.partial_transpose(e, (2, 2), 1), [(4, 4)]),
    "real": (cp.real, ANY),
    "reshape C": (lambda e: cp.reshape(e, (3, -1), "C"), ARRAYS),
    "reshape F": (lambda e: cp.reshape(e, (3, -1), "F"), ARRAYS),
    "squeeze": (cp.squeeze, [(3, 1), (1, 1), (2, 1, 3)]),
    "stack": (lambda e: cp.stack([e, 2 * e], axis=-1), ANY),
    "sum": (cp.sum, ANY),
    "sum axes": (lambda e: cp.sum(e, (0, 2)), [BATCH]),
    "sum kept": (lambda e: cp.sum(e, -1, keepdims=True), ARRAYS),
    "swapaxes": (lambda e: cp.swapaxes(e, 0, 1), [WIDE, BATCH]),
    "trace": (cp.trace, [SQUARE, BATCH]),
    "transpose": (lambda e: e.T, ANY),
    "upper_tri": (cp.upper_tri, [(2, 2), SQUARE, (4, 4), BATCH]),
    "vdot": (lambda e: cp.vdot(e, W[:2]), [WIDE]),
    "vec": (lambda e: cp.vec(e, "F"), ANY),
    "vec_to_upper_tri": (cp.vec_to_upper_tri, [VECTOR]),
    "vstack": (lambda e: cp.vstack([e, -e]), ANY),
    "wraps": (lambda e: wraps.nonneg_wrap(e) + wraps.nonpos_wrap(e), ANY),
    "wraps square": (lambda e: cp.psd_wrap(e) + wraps.symmetric_wrap(e), [SQUARE]),
}
PIECEWISE = {
    "abs": (cp.abs, ANY),
    "cummax": (cp.cummax, ARRAYS),
    "cummax last": (lambda e: cp.cummax(e, -1), ARRAYS),
    "cvar": (lambda e: cp.cvar(e, 0.5), [VECTOR]),
    "dotsort": (lambda e: cp.dotsort(e, [2, -1]), ARRAYS),
    "max": (cp.max, ANY),
    "max axes": (lambda e: cp.max(e, (0, 2)), [BATCH]),
    "maximum": (lambda e: cp.maximum(e, -e - 1, W[0]), ANY),
    "minimum": (lambda e: cp.minimum(e, W[0]), ANY),
    "mixed_norm": (lambda e: cp.mixed_norm(e, 1, "inf"), [WIDE]),
    "neg": (cp.neg, ANY),
    "norm 1": (lambda e: cp.norm(e, 1), [SCALAR, VECTOR, WIDE]),
    "norm inf": (lambda e: cp.norm(e, "inf"), [SCALAR, VECTOR, WIDE]),
    "pnorm": (lambda e: cp.pnorm(e, 1) + cp.pnorm(e, "inf"), ANY),
    "ptp": (cp.ptp, ARRAYS),
    "scalene": (lambda e: cp.scalene(e, 2, 3), ANY),
    "sum_largest": (lambda e: cp.sum_largest(e, 2), ARRAYS),
    "sum_largest all": (lambda e: cp.sum_largest(e, 4), [SCALAR, VECTOR]),
    "sum_smallest": (lambda e: cp.sum_smallest(e, 1.5), ARRAYS),
    "tv": (cp.tv, [VECTOR]),
    "abs of diag": (lambda e: cp.max(cp.abs(cp.diag(e)), 0), [VECTOR]),
}
for atom, (axis, keep) in itertools.product(
    (cp.max, cp.min, cp.norm1, cp.norm_inf), ((0, False), (1, True), (-1, False), (None, True))
):
    along = partial(atom, axis=axis, keepdims=keep)
    PIECEWISE[f"{atom.__name__} {axis} {keep}"] = along, [SQUARE, BATCH]
for k, keep in ((2, False), (2, True), (4, True)):
    along = partial(cp.sum_largest, k=k, axis=1, keepdims=keep)
    PIECEWISE[f"sum_largest {k} {keep}"] = along, [WIDE, BATCH]


def cases(table):
    return [
        pytest.param(f, s, id=f"{name} {s}") for name, (f, shapes) in table.items() for s in shapes
    ]


def evaluated(use, data):
    """CVXPY's own value of the atom, in the shape that the atom declares."""
    atom = use(cp.Constant(data))
    value = atom.value
    return np.reshape(value.toarray() if sparse.issparse(value) else value, atom.shape)


def draw(shape, count):
    return np.random.default_rng(1).integers(-9, 10, (count, *shape)).astype(float)


def ramp(atom):
    return np.arange(1.0, atom.size + 1).reshape(atom.shape)


@pytest.mark.filterwarnings("ignore:.*conv is deprecated", "ignore:cumsum on 0-dimensional")
@pytest.mark.parametrize(("use", "shape"), cases(AFFINE))
def test_affine_atoms(use, shape):
    a, b = draw(shape, 2)
    X, P = cp.Variable(shape), cp.Parameter(shape)
    arguments = {
        "certain": (cp.Parameter(shape, value=a), a),
        "uncertain": (P + 1, a + 1),
        "variable": (X, b),
        "both": (cp.multiply(P, X) + P, a * b + a),
    }
    if len(shape) == 2:
        arguments["sparse"] = cp.Constant(sparse.csr_array(a * (a > -3))), a * (a > -3)
    for leaf, (argument, data) in arguments.items():
        atom = use(argument)
        factor = ramp(atom) if atom.variables() else cp.Variable(atom.shape)
        model = cp.Problem(cp.Minimize(0 * cp.sum(X + P) + cp.sum(cp.multiply(atom, factor))))
        z = np.append(b, [] if atom.variables() else ramp(atom))
        found = value_at(from_cvxpy(model, {P: [a]}), a.ravel(), z)
        assert found == pytest.approx((evaluated(use, data) * ramp(atom)).sum()), leaf


@pytest.mark.parametrize(("use", "shape"), cases(PIECEWISE))
def test_piecewise_linear_atoms(use, shape):
    (a,) = draw(shape, 1)
    X, p = cp.Variable(shape, integer=True, bounds=[-9, 9]), cp.Parameter()
    weights = ramp(use(X)) * (1 if use(X).is_convex() else -1)
    for argument in (
        X,
        cp.Constant(a),
        *([cp.Constant(sparse.csr_array(a))] if a.ndim == 2 else []),
    ):
        model = cp.Problem(cp.Minimize(p * cp.sum(X) + cp.sum(cp.multiply(weights, use(argument)))))
        found = best_completion(from_cvxpy(model, [0]), np.zeros((1, 1)), a.ravel())
        assert found == pytest.approx([(evaluated(use, a) * weights).sum()]), argument


SIDES = [VECTOR, SQUARE, BATCH]


@pytest.mark.parametrize(("left", "right"), list(itertools.product(SIDES, SIDES)))
@pytest.mark.parametrize("order", [1, -1])
def test_products_of_variables_and_mixed_parameters(left, right, order):
    def product(xi, z):
        slopes = np.arange(2.0 * np.prod(left)).reshape(-1, 2) % 7
        data = (1 + slopes @ xi).reshape(left, order="C")
        first, second = (data, z)[::order]
        return first @ second

    xi, Z, (z,) = cp.Parameter(2), cp.Variable(right), draw(right, 1)
    atom = product(xi, Z)
    problem = from_cvxpy(cp.Problem(cp.Minimize(cp.sum(cp.multiply(atom, ramp(atom))))), [[2, -3]])
    expected = (product(np.array([2, -3]), z) * ramp(atom)).sum()
    assert value_at(problem, [2, -3], z.ravel()) == pytest.approx(expected)


@pytest.mark.parametrize(
    "atom", [cp.cumprod, cp.prod, cp.exp, cp.square, cp.ceil, cp.sign, cp.geo_mean, cp.log_sum_exp]
)
def test_nonlinear_atoms_convert_on_certain_data_only(atom):
    x, p = cp.Variable(3, name="x"), cp.Parameter(3, name="p")
    certain = atom(np.array([1.0, 2, 3]))
    problem = from_cvxpy(cp.Problem(cp.Minimize(cp.sum(certain) + p @ x)), [[0, 0, 0]])
    assert problem.model.offset == pytest.approx(np.sum(certain.value))
    with pytest.raises(InputError, match=r"`\w+\(p.*` is not affine in the uncertain data"):
        from_cvxpy(cp.Problem(cp.Minimize(cp.sum(atom(p)) + p @ x)), [[1, 2, 3]])
    with pytest.raises(InputError, match=r"`\w+\(x.*` uses the atom"):
        from_cvxpy(cp.Problem(cp.Minimize(cp.sum(atom(x)) + p @ x)), [[1, 2, 3]])


def test_the_two_cheapest_entries_of_an_upper_triangle():
    costs = cp.upper_tri(np.array([[0, 1, 5], [0, 0, 9], [0, 0, 0]]))
    y, p = cp.Variable((3, 1), boolean=True), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.sum(cp.multiply(costs, y)) + p), [cp.sum(y) == 2])
    result = kadapt.solve(from_cvxpy(model, [0]), k=1)
    assert (result.status, result.value) == ("optimal", 6)


def test_a_helper_without_bounds_does_not_narrow_the_one_above_it():
    x, p = cp.Variable(integer=True, bounds=[-4, 4]), cp.Parameter()
    model = cp.Problem(cp.Minimize(cp.pos(cp.abs(x) - 1) - p * x))
    result = kadapt.solve(from_cvxpy(model, [3, 4]), k=1)
    assert (result.status, result.value) == ("optimal", -9)


def test_an_atom_that_cvxpy_cannot_compile_is_named():
    class opaque(type(-cp.Variable())):
        def graph_implementation(self, *_):
            raise NotImplementedError

    X, p = cp.Variable((2, 2), name="X"), cp.Parameter()
    for atom, text in ((cp.cummax(X, None), r"cummax\(X"), (opaque(X), "X")):
        with pytest.raises(InputError, match=f"cannot evaluate or compile `.*{text}"):
            from_cvxpy(cp.Problem(cp.Minimize(p), [atom <= 1]), [1])


@pytest.mark.parametrize("outer", [cp.sum, cp.max])
def test_a_wrong_rewriting_is_caught(outer, monkeypatch):
    monkeypatch.setattr(cvxpy_atoms, "cumulative", lambda argument, _: argument)
    x, p = cp.Variable(3, name="x"), cp.Parameter()
    with pytest.raises(InputError, match=r"`cumsum\(x.*` does not keep its value"):
        from_cvxpy(cp.Problem(cp.Minimize(p + outer(cp.cumsum(x)))), [1])
