"""PyROS's uncertainty sets as kadapt's."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib import pyros
from pyomo.contrib.pyros.uncertainty_sets import Geometry

from kadapt.frontends.pyomo_model import Reader
from kadapt.frontends.tightening import fold_bounds
from kadapt.model.errors import InputError
from kadapt.model.sets import Ellipsoid, Polyhedron, Product, Scenarios, UncertaintySet


def convert_set(given: Any, names: Sequence[str]) -> UncertaintySet:
    """Return the same set. Any auxiliary variables of PyROS become extra parameters."""
    return _convert(given, names, count())


def _convert(given: Any, names: Sequence[str], numbers: Iterator[int]) -> UncertaintySet:
    kind = type(given).__name__
    if given.dim != len(names):
        raise InputError(
            f"The {kind} has {given.dim} dimensions, but the uncertain Params have {len(names)} "
            "entries; give one dimension for each."
        )
    if given.geometry == Geometry.DISCRETE_SCENARIOS:
        return Scenarios(given.scenarios, names=names)
    if isinstance(given, pyros.AxisAlignedEllipsoidalSet):
        return Ellipsoid(given.center, given.half_lengths, names=names)
    if isinstance(given, pyros.EllipsoidalSet):
        root = np.sqrt(given.scale) * np.linalg.cholesky(given.shape_matrix)
        return Ellipsoid(given.center, root, names=names)
    if given.type == "cartesian_product" and given.geometry != Geometry.LINEAR:
        left, parts = iter(names), given._all_sets
        return Product(*(_convert(part, [*islice(left, part.dim)], numbers) for part in parts))
    block: Any = pyo.ConcreteModel()
    block.point = pyo.Var(range(len(names)))
    reader = Reader()
    for coordinate in block.point.values():
        reader.column(coordinate)
    given.set_as_constraint(uncertain_params=list(block.point.values()), block=block)
    try:
        sketch = reader.read(block)
    except InputError:
        raise InputError(
            f"The {kind} is neither a polyhedron nor a single ellipsoid. Use one of those, a "
            "product of them, or a list of scenarios."
        ) from None
    sketch.keep(~fold_bounds(sketch))
    matrix, constants = sketch.certain()
    extra = [f"_auxiliary[{i}]" for i in islice(numbers, len(sketch.variables) - len(names))]
    return Polyhedron(
        matrix[:-1],
        sketch.row_lower - constants[:-1],
        sketch.row_upper - constants[:-1],
        lower=sketch.lower,
        upper=sketch.upper,
        integer=sketch.integer,
        names=[*names, *extra],
    )
