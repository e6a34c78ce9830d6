"""The affine hull of an uncertainty set."""

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.model.arrays import Floats
from kadapt.model.sets import (
    BudgetedBox,
    ConvexHull,
    Ellipsoid,
    Polyhedron,
    Scenarios,
    UncertaintySet,
)
from kadapt.runtime.run import Run
from kadapt.theory.rank import ROUNDING, independent_rows, normals_of


def affine_hull(
    uncertainty: UncertaintySet, low: Floats, high: Floats, run: Run
) -> tuple[sparse.csr_array, Floats]:
    """Return independent linear functions that are constant on the set, fewer when in doubt,
    and a point of the relative interior of a convex set."""
    if isinstance(uncertainty, Polyhedron):
        return _flat_part(uncertainty, low, high, run)
    if isinstance(uncertainty, Ellipsoid):
        return sparse.csr_array(normals_of(uncertainty.shape.T)), uncertainty.center
    if isinstance(uncertainty, BudgetedBox):
        # Every move gets a part of the budget, and some is left over.
        inside = uncertainty.center + (low + high - 2 * uncertainty.center) / (2 * len(low) + 1)
        return sparse.eye_array(len(low), format="csr")[np.flatnonzero(low == high)], inside
    assert isinstance(uncertainty, Scenarios | ConvexHull)
    points = uncertainty.points
    return sparse.csr_array(normals_of(points - points[0])), points.mean(axis=0)


def _flat_part(
    polyhedron: Polyhedron, low: Floats, high: Floats, run: Run
) -> tuple[sparse.csr_array, Floats]:
    """An inequality counts as an equation only if multipliers prove it to rounding error, so a
    thin set is not mistaken for a flat one."""
    size = len(low)
    rows = sparse.vstack([polyhedron.matrix, sparse.eye_array(size)]).tocsr()
    lower = np.append(polyhedron.row_lower, polyhedron.lower)
    upper = np.append(polyhedron.row_upper, polyhedron.upper)
    sides, flat = np.append(lower, -upper), np.tile(lower == upper, 2)
    kept = np.flatnonzero(np.isfinite(sides))
    rows, sides, flat = sparse.vstack([rows, -rows]).tocsr()[kept], sides[kept], flat[kept]
    reach = abs(rows) @ (high - low)
    reach = np.where(reach > 1e-6, reach, 1.0)
    center, free = (low + high) / 2, np.full(size, np.inf)
    solver = open_solver(run.solver, run.clock, run.seed)
    for _ in range(size + 1 if polyhedron.matrix.nnz else 0):
        matrix = sparse.hstack([rows, sparse.csr_array((-reach * ~flat)[:, None])]).tocsr()
        bounds = np.append(-free, -1), np.append(free, 1)
        cost = np.append(np.zeros(size), -1.0)
        solver.load(Program(cost, matrix, sides, np.full(len(sides), np.inf), *bounds))
        solution = solver.solve()
        if solution.x is None or solution.duals is None:
            break
        center, weights = solution.x[:-1], solution.duals
        tight = ~flat & (weights * reach > 1e-6)
        weights = np.where(tight | flat, weights, 0)
        proof = sparse.hstack([rows, sparse.csr_array(sides[:, None])]).T
        error = np.abs(proof @ weights) - ROUNDING * (abs(proof) @ np.abs(weights))
        if not tight.any() or (error > 0).any():
            break
        flat |= tight
    return independent_rows(rows[np.flatnonzero(flat)]), center
