"""The values of CVXPY's atoms, against which every conversion is checked."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from kadapt.model.errors import InputError

#: Atoms that take sparse matrices. The others fail on them, or treat them as one object.
_SPARSE = {
    *("AddExpression", "DivExpression", "MulExpression", "NegExpression", "Sum"),
    *("abs", "index", "multiply", "transpose"),
}


def quote(expression: Any) -> str:
    """Return an expression as one short line."""
    text = " ".join(str(expression).split())
    return f"`{text if len(text) <= 100 else text[:60] + ' … ' + text[-35:]}`"


@contextmanager
def blaming(expression: Any) -> Iterator[None]:
    """Turn a failure inside CVXPY into a refusal that names the expression."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, AssertionError, NotImplementedError) as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"CVXPY cannot evaluate or compile {quote(expression)} ({cause}); write it with sums "
            "and products."
        ) from None


def operand(atom: Any, value: Any) -> Any:
    """Return the value of an argument in a form that the atom can work on."""
    return value if type(atom).__name__ in _SPARSE and atom.ndim <= 2 else _dense(value)


def value_of(atom: Any, arguments: Sequence[Any]) -> Any:
    """Return the atom's value on these values of its arguments, in the shape that it declares.

    `Expression.value` may have another shape, which then broadcasts into wrong numbers.
    """
    if not atom.size:
        return np.zeros(atom.shape)
    value = atom.numeric([operand(atom, argument) for argument in arguments])
    return value if np.shape(value) == atom.shape else _dense(value).reshape(atom.shape)


def agree(found: Any, expected: Any) -> bool:
    """Tell whether two values have the same entries, up to rounding."""
    found, expected = _dense(found).ravel(), _dense(expected).ravel()
    size = np.abs(expected[np.isfinite(expected)]).max(initial=1)
    return found.size == expected.size and np.allclose(found, expected, 0, 1e-7 * size, True)


def _dense(value: Any) -> Any:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)
