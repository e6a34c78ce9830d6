"""Rewriting CVXPY expressions until they are affine in the variables and in ξ."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.atom import Atom
from cvxpy.expressions.constants import CallbackParam
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS
from scipy import sparse

from kadapt.model.errors import InputError

#: Atoms whose one helper is the largest of some affine pieces.
_MAXIMA = {"abs", "max", "maximum", "min", "minimum", "norm1", "norm_inf"}
_LOGIC = {"Not", "And", "Or", "Xor"}
_PIECEWISE = _MAXIMA | _LOGIC | {"sum_largest", "dotsort", "cummax"}
_PRODUCTS = {"kron", "conv", "convolve"}
_OWN_PARAMETER = "Give that quantity a Parameter of its own, with its own data."


class Piece(NamedTuple):
    """A rewritten expression, and whether it depends on variables and on ξ."""

    expression: Any
    variable: bool = False
    uncertain: bool = False


class Lifting(NamedTuple):
    """The helper variables and rows that replace one atom."""

    atom: Any
    helpers: list[Any]
    constraints: list[Any]
    uncertain: bool

    @property
    def is_maximum(self) -> bool:
        return type(self.atom).__name__ in _MAXIMA


def quote(expression: Any) -> str:
    """Return an expression as one short line."""
    text = " ".join(str(expression).split())
    return f"`{text if len(text) <= 100 else text[:60] + ' … ' + text[-35:]}`"


class Rewriter:
    """Copies expressions onto plain stand-ins for the leaves, so the user's model never changes."""

    def __init__(self, stand_ins: Mapping[int, Any]) -> None:
        self.liftings: list[Lifting] = []
        self._stand_ins = stand_ins
        self._done: dict[int, tuple[Any, Piece]] = {}

    def __call__(self, expression: Any) -> Piece:
        stack = [expression]  # Models built in loops nest too deeply for recursion.
        while stack:
            node = stack[-1]
            arguments = node.args if isinstance(node, Atom) else []
            if waiting := [a for a in reversed(arguments) if id(a) not in self._done]:
                stack += waiting
            elif id(stack.pop()) not in self._done:
                # Holding the node keeps its id from being used again.
                self._done[id(node)] = node, self._rewrite(node)
        return self._done[id(expression)][1]

    def _rewrite(self, node: Any) -> Piece:
        if isinstance(node, cp.Constant | cp.Parameter | cp.Variable):
            return self._leaf(node)
        kind = type(node).__name__
        if not isinstance(node, Atom):
            raise InputError(f"kadapt cannot read CVXPY's {kind}; write it as constraints.")
        pieces = [self._done[id(argument)][1] for argument in node.args]
        arguments = [piece.expression for piece in pieces]
        variable, uncertain = sum(p.variable for p in pieces), sum(p.uncertain for p in pieces)
        if not variable and not uncertain:
            folded = node.copy(arguments)
            # An exponent, for one, is a parameter but not an argument.
            if not any(self._leaf(parameter).uncertain for parameter in folded.parameters()):
                return Piece(cp.Constant(folded.value))
        if isinstance(node, MulExpression) or kind in _PRODUCTS:
            if variable > 1:
                raise InputError(f"{quote(node)} multiplies variables; write it in linear form.")
            if uncertain > 1:
                raise InputError(
                    f"{quote(node)} multiplies uncertain data by uncertain data, which is not "
                    f"affine. {_OWN_PARAMETER}"
                )
        inner = pieces[-1]
        if isinstance(node, DivExpression | cp.dotsort) and (inner.variable or inner.uncertain):
            raise InputError(
                f"{quote(node)} is not affine in {quote(node.args[-1])}. "
                + ("Write it in linear form." if inner.variable else _OWN_PARAMETER)
            )
        if kind == "cumsum":
            rewritten = _cumulative(arguments[0], node)
        elif kind in _PRODUCTS and uncertain:
            rewritten = _pairwise(arguments[0], arguments[1], node)
        elif kind == "real":
            rewritten = arguments[0]
        elif isinstance(node, AffAtom) and kind != "imag":
            rewritten = node.copy(arguments)
        elif not variable:
            raise InputError(f"{quote(node)} is not affine in the uncertain data. {_OWN_PARAMETER}")
        elif kind in _PIECEWISE and not (uncertain and kind in _LOGIC):
            rewritten = self._lift(node, arguments, bool(uncertain))
        else:
            raise InputError(
                f"{quote(node)} uses the atom {kind}, which kadapt cannot write as linear rows. "
                "Use affine and piecewise-linear atoms only."
            )
        return Piece(rewritten, bool(variable), bool(uncertain))

    def _leaf(self, leaf: Any) -> Piece:
        if leaf.is_complex():
            raise InputError(f"{quote(leaf)} is complex; use real numbers.")
        if isinstance(leaf, cp.Constant):
            return Piece(leaf)
        if leaf.id in self._stand_ins:
            variable = isinstance(leaf, cp.Variable)
            return Piece(self._stand_ins[leaf.id], variable, not variable)
        if isinstance(leaf, CallbackParam):
            raise InputError(
                f"The CallbackParam {leaf.name()} may depend on uncertain data in a way that "
                "kadapt cannot see. Write it as an expression, or as a plain Parameter."
            )
        value = leaf.value if leaf.sparse_idx is None else leaf.value_sparse
        if value is None:
            raise InputError(
                f"The Parameter {leaf.name()} has no value; set its value or declare it uncertain."
            )
        return Piece(cp.Constant(value))

    def _lift(self, node: Any, arguments: list[Any], uncertain: bool) -> Any:
        # A logical atom cannot be copied onto stand-ins, which are not boolean.
        atom = node if type(node).__name__ in _LOGIC else node.copy(arguments)
        rewritten, constraints = CANON_METHODS[node.__class__](atom, arguments)
        known = {variable.id for argument in arguments for variable in argument.variables()}
        helpers = {v.id: v for row in constraints for v in row.variables() if v.id not in known}
        self.liftings.append(Lifting(node, list(helpers.values()), constraints, uncertain))
        return rewritten


def _pairwise(left: Any, right: Any, atom: Any) -> Any:
    """Return `kron` or `convolve` through plain products, which alone may hold parameters."""
    a, b = (np.arange(side.size).reshape(side.shape) for side in (left, right))
    i, j = np.kron(a, np.ones_like(b)).ravel(), np.kron(np.ones_like(a), b).ravel()
    products = cp.multiply(cp.vec(left, "C")[i], cp.vec(right, "C")[j])
    if type(atom).__name__ != "kron":
        products = sparse.csr_array((np.ones(len(i)), (i + j, np.arange(len(i))))) @ products
    return cp.reshape(products, atom.shape, "C")


def _cumulative(argument: Any, atom: Any) -> Any:
    """Return `cumsum` as a matrix product; CVXPY's own form adds variables that would follow ξ."""
    shape = atom.shape
    sizes, axis = ((atom.size,), 0) if atom.axis is None else (shape, atom.axis % len(shape))
    before, after = (sparse.eye_array(int(np.prod(s))) for s in (sizes[:axis], sizes[axis + 1 :]))
    sums = sparse.kron(before, sparse.csr_array(np.tri(sizes[axis], dtype=bool)))
    matrix = sparse.csr_array(sparse.kron(sums, after), dtype=float)
    return cp.reshape(matrix @ cp.reshape(argument, (argument.size,), "C"), shape, "C")
