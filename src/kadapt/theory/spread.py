"""Δ, L and diam(Y) of Theorem 5, or numbers above them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program, open_solver
from kadapt.model.arrays import Floats
from kadapt.theory.geometry import Geometry
from kadapt.theory.structure import Structure

#: The most policies whose pairs are compared, and the most ranges that cost linear programs.
_PAIRED, _EXACT = 200, 100
#: The most rows and entries for which the linear relaxation is solved.
_ROWS, _ENTRIES = 1_000, 100_000


class Spread(NamedTuple):
    """Upper bounds, in the objective's own units; infinite where none is known."""

    delta: float
    lipschitz: float
    diameter: float


def spread_of(s: Structure) -> Spread:
    """Bound how far the costs of two policies can lie apart at one point of a convex set."""
    cost, span = s.cost[s.second], s.span[s.second]
    least, most = (end + cost for end in s.geometry.extent(s.costs, _EXACT))
    size = np.maximum(np.abs(least), np.abs(most))
    priced = size > 0
    ranges, squares = size * np.where(priced, span, 0), span**2
    for choice in s.system.only(s.second).choices():
        at = choice.columns
        if choice.most <= 1:
            none = [0.0] * (choice.least == 0)
            total = max([*most[at], *none]) - min([*least[at], *none])
            ranges[at] = min(ranges[at].sum(), total) / len(at)
        squares[at] = min(2 * choice.most, len(at)) / len(at)
    delta, diameter = min(ranges.sum(), _relaxed(s, least, most)), np.sqrt(squares.sum())

    system = s.system.only(s.second)
    listed = None if s.unlistable(s.second) else system.points(_PAIRED)
    if listed is not None and len(listed) and len(listed) ** 2 * s.p < 1e7:
        costs = np.column_stack([listed @ s.costs, listed @ cost])
        delta = min(delta, widest_gap(s.geometry, costs))
        diameter = max(np.linalg.norm(listed - policy, axis=1).max() for policy in listed)
    lipschitz = float(np.linalg.norm(size))
    if lipschitz:
        delta = min(delta, lipschitz * diameter)
    return Spread(float(delta), lipschitz, float(diameter))


def widest_gap(geometry: Geometry, costs: Floats) -> float:
    """Bound the largest difference between two of some functions of (ξ, 1) at one point."""
    costs = np.unique(costs, axis=0)
    first, second = np.triu_indices(len(costs), 1)
    gaps = costs[first] - costs[second]

    def sizes(exact: int) -> Floats:
        return np.abs(geometry.extent(gaps[:, :-1], exact) + gaps[:, -1]).max(axis=0)

    gaps = gaps[np.argsort(-sizes(0))]
    return float(sizes(_EXACT).max(initial=0))


def _relaxed(s: Structure, least: Floats, most: Floats) -> float:
    """The dearest policy at each cost's top minus the cheapest at its bottom, by two programs."""
    system, run = s.system, s.geometry.run
    origin = system.lower[s.second]
    large = system.matrix.shape[0] > _ROWS or system.matrix.nnz > _ENTRIES
    if large or np.isinf(origin).any():
        return np.inf
    rows = (sparse.csr_array(system.matrix), system.row_lower, system.row_upper)
    solver = open_solver(run.solver, run.clock, run.seed)
    total, scale = 0.0, np.abs([least, most]).max(initial=0) or 1.0
    for ends in (-most, least):
        cost = np.zeros(s.n)
        cost[s.second] = ends / scale
        solver.load(Program(cost, *rows, system.lower, system.upper))
        found = solver.solve()
        if found.duals is None:
            return np.inf
        # Weak duality holds for any multipliers, whatever the solver's tolerances let pass.
        duals = found.duals
        reduced = cost - duals @ system.matrix
        with np.errstate(invalid="ignore"):
            parts = np.append(
                duals * np.where(duals > 0, system.row_lower, system.row_upper),
                reduced * np.where(reduced > 0, system.lower, system.upper),
            )
        total += ends @ origin - scale * parts[~np.isnan(parts)].sum()
    return max(float(total), 0.0)
