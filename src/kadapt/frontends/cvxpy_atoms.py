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

from kadapt.frontends.cvxpy_forms import cumulative, pairwise, strict_upper
from kadapt.frontends.cvxpy_values import agree, blaming, operand, quote, value_of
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

    @property
    def varies(self) -> bool:
        return self.variable or self.uncertain


class Lifting(NamedTuple):
    """The helper variables and rows that replace one atom."""

    atom: Any
    helpers: list[Any]
    constraints: list[Any]
    uncertain: bool

    @property
    def is_maximum(self) -> bool:
        return type(self.atom).__name__ in _MAXIMA


class Rewriter:
    """Copies expressions onto plain stand-ins for the leaves, so the user's model never changes."""

    def __init__(self, stand_ins: Mapping[int, Any]) -> None:
        self.liftings: list[Lifting] = []
        self._stand_ins = stand_ins
        self._done: dict[int, tuple[Any, Piece]] = {}
        self._roots: list[Any] = []

    def __call__(self, expression: Any) -> Piece:
        self._roots.append(expression)
        stack = [expression]  # Models built in loops nest too deeply for recursion.
        while stack:
            node = stack[-1]
            arguments = node.args if isinstance(node, Atom) else []
            if waiting := [a for a in reversed(arguments) if id(a) not in self._done]:
                stack += waiting
            elif id(stack.pop()) not in self._done:
                with blaming(node):
                    # Holding the node keeps its id from being used again.
                    self._done[id(node)] = node, self._rewrite(node)
        return self._done[id(expression)][1]

    def recheck(self) -> None:
        """Refuse a copy that differs from the user's expression at the stand-ins' values.

        A lifted atom has the value of its helpers, so its arguments are compared instead.
        """
        lifted = {id(lifting.atom) for lifting in self.liftings}
        values: dict[int, Any] = {}
        for key, (node, piece) in self._done.items():
            with blaming(node):
                if key in lifted or not (isinstance(node, Atom) and piece.varies):
                    values[key] = piece.expression.value
                else:
                    values[key] = value_of(node, [values[id(a)] for a in node.args])

        def differs(node: Any) -> bool:
            with blaming(node):
                return not agree(self._done[id(node)][1].expression.value, values[id(node)])

        arguments = [argument for lifting in self.liftings for argument in lifting.atom.args]
        if any(map(differs, (*self._roots, *arguments))):
            innermost = next(node for node, _ in self._done.values() if differs(node))
            raise InputError(
                f"{quote(innermost)} does not keep its value when kadapt converts it; write it "
                "with sums and products."
            )

    def _rewrite(self, node: Any) -> Piece:
        if isinstance(node, cp.Constant | cp.Parameter | cp.Variable):
            return self._leaf(node)
        kind = type(node).__name__
        if not isinstance(node, Atom):
            raise InputError(f"kadapt cannot read CVXPY's {kind}; write it as constraints.")
        pieces = [self._done[id(argument)][1] for argument in node.args]
        arguments = [_argument(node, piece) for piece in pieces]
        variable, uncertain = sum(p.variable for p in pieces), sum(p.uncertain for p in pieces)
        # An exponent, for one, is a parameter but not an argument.
        if not (variable or uncertain or any(self._leaf(p).uncertain for p in node.parameters())):
            return Piece(cp.Constant(value_of(node, [argument.value for argument in arguments])))
        if isinstance(node, MulExpression) or kind in _PRODUCTS:
            if variable > 1:
                raise InputError(f"{quote(node)} multiplies variables; write it in linear form.")
            if uncertain > 1:
                raise InputError(
                    f"{quote(node)} multiplies uncertain data by uncertain data, which is not "
                    f"affine. {_OWN_PARAMETER}"
                )
        inner = pieces[-1]
        if isinstance(node, DivExpression | cp.dotsort) and inner.varies:
            raise InputError(
                f"{quote(node)} is not affine in {quote(node.args[-1])}. "
                + ("Write it in linear form." if inner.variable else _OWN_PARAMETER)
            )
        if kind == "cumsum":
            rewritten = cumulative(arguments[0], node)
        elif kind in _PRODUCTS and uncertain:
            rewritten = pairwise(arguments[0], arguments[1], node)
        elif kind == "real":
            rewritten = arguments[0]
        elif kind == "imag":
            return Piece(cp.Constant(np.zeros(node.shape)))
        elif kind == "upper_tri":
            rewritten = strict_upper(arguments[0])
        elif (
            isinstance(node, cp.sum_largest)
            and variable
            and node.k * node.size >= arguments[0].size
        ):
            # CVXPY's rows are unbounded if k exceeds the number of entries.
            rewritten = cp.sum(arguments[0], axis=node.axis)
        elif isinstance(node, AffAtom) and kind != "cumprod":  # Its class is affine in name only.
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
        if rewritten.shape != node.shape:  # The copy of a norm, for one, forgets `keepdims`.
            rewritten = cp.reshape(rewritten, node.shape, "C")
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


def _argument(atom: Any, piece: Piece) -> Any:
    if piece.varies or not sparse.issparse(piece.expression.value):
        return piece.expression
    return cp.Constant(operand(atom, piece.expression.value))
