"""Moving a table's columns by a margin, in the direction that hurts."""

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.problem import Problem, additive
from kadapt.model.sets import Scenarios


def hurts(problem: Problem) -> tuple[Bools, Bools]:
    """Return for each parameter whether a rise may hurt, and whether a fall may.

    To hurt is to worsen the objective or tighten a row, for some values within the bounds.
    """
    model, (row, column, parameter, coefficient) = additive(problem)
    m, n = model.matrix.shape
    size = len(problem.uncertainty.names)
    # A right-hand side acts on its row as the coefficient of a variable at -1 would.
    box = np.array([np.append(model.lower, 1.0)[column], np.append(model.upper, 1.0)[column]])
    ends = np.sort(box * np.where((column == n) & (row < m), -coefficient, coefficient), axis=0)
    pairs, pair = np.unique(row.astype(np.int64) * size + parameter, return_inverse=True)
    row, parameter = np.divmod(pairs, size)
    # Whether a parameter's rise can move a row down, and whether it can move it up.
    down, up = np.bincount(pair, ends[0]) < 0, np.bincount(pair, ends[1]) > 0
    capped = np.append(model.row_upper < np.inf, not model.maximize)[row]
    floored = np.append(model.row_lower > -np.inf, model.maximize)[row]
    rise, fall = up & capped | down & floored, up & floored | down & capped
    return np.bincount(parameter, rise, size) > 0, np.bincount(parameter, fall, size) > 0


def with_margin(table: Scenarios, margin: float, rise: Bools, fall: Bools) -> Scenarios:
    """Move each column by `margin` of its standard deviations, the way that `hurts` gives.

    If a column that varies may hurt both ways, every row is taken twice: first with all such
    columns up, then with all of them down.
    """
    varies = (table.points != table.points[0]).any(axis=0)
    step = margin * table.points.std(axis=0) * varies
    points: Floats = table.points + step * rise * ~fall - step * fall * ~rise
    labels, copies = list(table.labels), 1
    if (either := step * (rise & fall)).any():
        points, copies = np.vstack([points + either, points - either]), 2
        labels = [f"{label} ({way})" for way in ("up", "down") for label in labels]
    moved = Scenarios(
        points,
        names=table.names,
        labels=labels,
        weights=None if table.weights is None else np.tile(table.weights, copies),
        context={name: cells * copies for name, cells in table.context.items()},
    )
    moved.origin, moved.copies = table.origin, copies
    return moved
