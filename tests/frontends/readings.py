"""What a converted problem says at one point, by plain arithmetic."""

import numpy as np

from kadapt.model.problem import additive


def numbers_at(problem, point):
    """Return the cost, its constant, the matrix and the rows' sides at one ξ."""
    model, terms = additive(problem)
    m, n = model.matrix.shape
    added = np.zeros((m + 1, n + 1))
    np.add.at(added, (terms.row, terms.column), terms.coefficient * point[terms.parameter])
    return (
        model.cost + added[m, :n],
        model.offset + added[m, n],
        model.matrix.toarray() + added[:m, :n],
        model.row_lower + added[:m, n],
        model.row_upper + added[:m, n],
    )


def value_at(problem, point, z):
    """Return the objective of a full decision, or None if it is infeasible."""
    cost, constant, matrix, low, high = numbers_at(problem, np.asarray(point, dtype=float))
    model = problem.model
    values = np.append(matrix @ z, z)
    low, high = np.append(low, model.lower), np.append(high, model.upper)
    return cost @ z + constant if ((values >= low - 1e-9) & (values <= high + 1e-9)).all() else None
