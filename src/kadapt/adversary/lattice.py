"""Listing the points of a small integer set, which then behaves as a table of scenarios."""

from typing import cast

import numpy as np

from kadapt.adversary.space import Space, open_space
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.sets import Polyhedron, UncertaintySet
from kadapt.model.tolerances import SOLVER
from kadapt.runtime.run import Run

_MOST_POINTS = 20_000
_MOST_NUMBERS = 5_000_000


def listed_points(shape: UncertaintySet, run: Run) -> Floats:
    """Return all points of a set, which adaptive variables need, or else refuse it."""
    whole = isinstance(shape, Polyhedron) and shape.integer.all()
    if (
        whole
        and (points := integer_points(cast(Polyhedron, shape), open_space(shape, run))) is not None
    ):
        return points
    raise InputError(
        f"Adaptive variables need a table of scenarios, or an integer set of up to "
        f"{_MOST_POINTS:,} points. Give a table of points from this set, or leave the variables "
        "unmarked, so that each policy fixes them."
    )


def integer_points(shape: Polyhedron, space: Space) -> Floats | None:
    """Return all points of a set whose parameters are all integer, or None if they are many."""
    low, high = np.ceil(space.low - SOLVER), np.floor(space.high + SOLVER)
    (m, p), matrix = shape.matrix.shape, shape.matrix.toarray()
    ends = np.array([matrix * low, matrix * high])
    least, most = ends.min(axis=0), ends.max(axis=0)
    points, activity = np.zeros((1, 0)), np.zeros((1, m))
    for j in range(p):
        if len(points) * (high[j] - low[j] + 1) * (p + m) > _MOST_NUMBERS:
            return None
        values = np.arange(low[j], high[j] + 1)
        column = np.tile(values, len(points))[:, None]
        points = np.hstack([np.repeat(points, len(values), axis=0), column])
        activity = np.repeat(activity, len(values), axis=0) + column * matrix[:, j]
        fits = activity + least[:, j + 1 :].sum(axis=1) <= shape.row_upper + SOLVER
        fits &= activity + most[:, j + 1 :].sum(axis=1) >= shape.row_lower - SOLVER
        points, activity = points[fits.all(axis=1)], activity[fits.all(axis=1)]
    return points + 0.0 if len(points) <= _MOST_POINTS else None
