"""The names and attributes of CVXPY's variables and parameters. Entries are in NumPy's order."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.index import index, special_index

from kadapt.frontends.linked import distinct
from kadapt.frontends.uncertain import Binding
from kadapt.model.arrays import Bools, Floats, Ints, numbers
from kadapt.model.errors import InputError
from kadapt.model.sets import ConvexHull, Scenarios
from kadapt.model.tolerances import SOLVER

_STRUCTURES = ("symmetric", "diag", "sparsity", "PSD", "NSD")


def stable_names(leaves: Sequence[Any], prefix: str) -> list[str]:
    """Name unnamed leaves by position: CVXPY's own numbers change from run to run."""
    return distinct(
        f"{prefix}{i}" if leaf.name() == f"{prefix}{leaf.id}" else leaf.name()
        for i, leaf in enumerate(leaves)
    )


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return `name[i,j]` for every entry, or the bare name for a scalar."""
    return [f"{name}[{','.join(map(str, at))}]" for at in np.ndindex(shape)] if shape else [name]


def entries_of(selection: Any) -> tuple[Any, Ints]:
    """Return the variable behind `x` or `x[...]`, and the positions of the selected entries."""
    if isinstance(selection, cp.Variable):
        return selection, np.arange(selection.size).reshape(selection.shape)
    if not isinstance(selection, index | special_index):
        raise InputError(
            f"{selection} is not a CVXPY Variable; give the Variable itself or a slice of it."
        )
    variable, positions = entries_of(selection.args[0])
    return variable, np.asarray(selection.numeric([positions])).reshape(selection.shape)


def domain(variable: Any) -> tuple[Floats, Floats, Bools, list[Any]]:
    """Return the bounds, the integrality, and the constraints that the attributes stand for."""
    has, shape = variable.attributes, variable.shape or (1,)
    for attribute in ("complex", "imag", "hermitian", "PSD", "NSD"):
        if has[attribute]:
            raise InputError(
                f"The Variable {variable.name()} is {attribute}, which a mixed-integer linear "
                "model cannot express. Use real variables and linear constraints."
            )
    lower = np.full(shape, 0.0 if has["nonneg"] or has["pos"] else -np.inf)
    upper = np.full(shape, 0.0 if has["nonpos"] or has["neg"] else np.inf)
    binary, integer, free = (np.zeros(shape, dtype=bool) for _ in range(3))
    for mask, chosen in ((binary, variable.boolean_idx), (integer, variable.integer_idx)):
        if len(chosen):
            mask[np.unravel_index(np.ravel_multi_index(tuple(chosen), shape), shape)] = True
    lower[binary], upper[binary] = 0, np.minimum(upper[binary], 1)
    constraints = []
    for side, bound in zip((1, -1), variable.bounds or (), strict=False):
        limit = bound if isinstance(bound, cp.Expression) else numbers(bound, "A bound")
        constraints.append(variable >= limit if side > 0 else variable <= limit)
    if has["symmetric"]:
        constraints.append(variable == cp.swapaxes(variable, -1, -2))
    if has["diag"]:
        free |= np.eye(shape[-1], dtype=bool)
    else:
        free[variable.sparse_idx or ...] = True
    lower[~free] = upper[~free] = 0
    return lower.ravel(), upper.ravel(), (binary | integer).ravel(), constraints


def check_parameters(parameters: Sequence[Any], binding: Binding, *, signs_matter: bool) -> None:
    """Refuse a set that contradicts what the model may assume about its parameters."""
    uncertainty = binding.uncertainty
    ends = np.cumsum([parameter.size for parameter in parameters])
    low = high = None
    for parameter, mine in zip(parameters, np.split(binding.coordinates, ends), strict=False):
        for attribute in filter(parameter.attributes.get, _STRUCTURES):
            if not isinstance(uncertainty, Scenarios | ConvexHull):
                raise InputError(
                    f"The Parameter {parameter.name()} is {attribute}, but a set moves its entries "
                    "freely. Give scenarios, or build it from a plain Parameter."
                )
        signed = parameter.is_nonneg() or parameter.is_nonpos()
        if not (signs_matter and signed):
            continue
        if low is None or high is None:
            low, high = binding.ranges()
        sign, reach = (1, low) if parameter.is_nonneg() else (-1, high)
        for j in mine[sign * reach[mine] < -SOLVER][:1]:
            raise InputError(
                f"The Parameter {parameter.name()} is declared {'nonneg' if sign > 0 else 'nonpos'}"
                f", but {uncertainty.names[j]!r} reaches {reach[j]:g}. The model's convexity may "
                "rest on that sign; correct the data or the declaration."
            )
