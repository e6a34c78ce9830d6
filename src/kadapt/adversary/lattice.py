"""Enumerating the points of a small integer set, which then behaves as a table of scenarios."""

import numpy as np

from kadapt.adversary.space import Space
from kadapt.model.arrays import Floats
from kadapt.model.sets import Polyhedron, UncertaintySet
from kadapt.model.tolerances import SOLVER

_MOST_POINTS = 20_000
_MOST_NUMBERS = 5_000_000


def integer_points(shape: UncertaintySet, space: Space) -> Floats | None:
    """Return all points of a set, if its parameters are all integer and the points are few."""
    if not (isinstance(shape, Polyhedron) and shape.integer.all()):
        return None
    low, high = np.ceil(space.low - SOLVER), np.floor(space.high + SOLVER)
    matrix = shape.matrix.toarray()
    m, p = matrix.shape
    ends = np.array([matrix * low, matrix * high])
    least, most = ends.min(axis=0), ends.max(axis=0)
    # Give the points one more parameter at a time, and drop those that no later values can mend.
    points = np.zeros((1, 0))
    activity = np.zeros((1, m))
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
