"""What a converted problem says at one point, by plain arithmetic."""

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.backends.clock import Clock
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


def best_completion(problem, points, z):
    """The values, at all points, of one policy that extends z by the best helper values."""
    model, sign = problem.model, -1 if problem.model.maximize else 1
    data = [numbers_at(problem, point) for point in points]
    lower, upper = model.lower.copy(), model.upper.copy()
    lower[: len(z)], upper[: len(z)] = (
        np.maximum(lower[: len(z)], z),
        np.minimum(upper[: len(z)], z),
    )
    matrix, low, high = (np.concatenate([d[i] for d in data]) for i in (2, 3, 4))
    cost = sign * sum(d[0] for d in data)
    program = Program(cost, sparse.csr_array(matrix), low, high, lower, upper, model.integer)
    found = open_solver("highs", Clock(), program=program).solve(heuristics=False)
    return None if found.x is None else [d[0] @ found.x + d[1] for d in data]
