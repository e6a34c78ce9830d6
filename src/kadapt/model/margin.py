"""Moving a table's columns by a margin, in the direction that hurts."""

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion, FirstRuleCriterion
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
    has_upper = np.append(model.row_upper < np.inf, not model.maximize)[row]
    has_lower = np.append(model.row_lower > -np.inf, model.maximize)[row]
    rise, fall = up & has_upper | down & has_lower, up & has_lower | down & has_upper
    return np.bincount(parameter, rise, size) > 0, np.bincount(parameter, fall, size) > 0


def deviations(points: Floats, weights: Floats | None) -> Floats:
    """Return each column's standard deviation, as if each row were listed as often as it weighs."""
    if weights is not None:
        points = points[weights > 0]
        weights = weights[weights > 0]
    # Rounding would give a constant column a tiny deviation.
    varies = (points != points[0]).any(axis=0)
    if weights is None or (weights == weights[0]).all():
        return np.asarray(points.std(axis=0) * varies)
    mean = np.average(points, axis=0, weights=weights)
    variance = np.average((points - mean) ** 2, axis=0, weights=weights)
    return np.asarray(np.sqrt(variance) * varies)


def with_margin(table: Scenarios, criterion: Criterion, rise: Bools, fall: Bools) -> Scenarios:
    """Move each column by the margin, in its standard deviations, the way that `hurts` gives.

    If a column that varies may hurt both ways, every row is taken twice: first with all such
    columns up, then with all of them down. A column that never changes sign stops at 0. The first
    rule, which saved plans may have been made with, ignores the weights and does not stop.
    """
    first_rule = isinstance(criterion, FirstRuleCriterion)
    step = criterion.margin * deviations(table.points, None if first_rule else table.weights)
    points: Floats = table.points + step * rise * ~fall - step * fall * ~rise
    labels = list(table.labels)
    copies = 1
    either = step * (rise & fall)
    if either.any():
        points = np.vstack([points + either, points - either])
        labels = [f"{label} ({way})" for way in ("up", "down") for label in labels]
        copies = 2
    if not first_rule:
        least, most = table.ranges
        points = points.clip(np.where(least >= 0, 0, -np.inf), np.where(most <= 0, 0, np.inf))
    moved = Scenarios(
        points,
        names=table.names,
        labels=labels,
        weights=None if table.weights is None else np.tile(table.weights, copies),
        context={name: cells * copies for name, cells in table.context.items()},
    )
    moved.origin, moved.copies = table.origin, copies
    return moved
