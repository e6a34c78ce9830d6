"""Every set but a table, in one form: the affine image of a polyhedron with some balls in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats, Ints
from kadapt.model.sets import (
    BudgetedBox,
    ConvexHull,
    Ellipsoid,
    Polyhedron,
    Product,
    UncertaintySet,
)
from kadapt.model.tolerances import SOLVER

#: Moving onto one row may leave another, by less each time.
_SWEEPS = 3
#: A longer step is no repair of rounding, and could break other rows by more than it mends.
_FURTHEST = 2 * SOLVER


class Image(NamedTuple):
    """The points `origin + basis @ u` with u in `domain`, and `‖u[ball]‖₂ <= 1` for each ball."""

    origin: Floats
    basis: sparse.csr_array
    domain: Polyhedron
    balls: tuple[Ints, ...] = ()


def image_of(shape: UncertaintySet) -> Image:
    """Return a set in that form."""
    p = len(shape.names)
    if isinstance(shape, Polyhedron):
        return Image(np.zeros(p), sparse.eye_array(p, format="csr"), shape)
    if isinstance(shape, ConvexHull):
        simplex = Polyhedron(np.ones((1, len(shape.points))), 1, 1, lower=0, upper=1)
        return Image(np.zeros(p), sparse.csr_array(shape.points.T), simplex)
    if isinstance(shape, Ellipsoid):
        size = shape.shape.shape[1]
        anywhere = Polyhedron(np.zeros((0, size)))
        return Image(shape.center, sparse.csr_array(shape.shape), anywhere, (np.arange(size),))
    if isinstance(shape, BudgetedBox):
        # A parameter that moves both up and down only wastes its budget.
        moves = [sparse.diags_array(end - shape.center) for end in (shape.upper, shape.lower)]
        shares = Polyhedron(np.ones((1, 2 * p)), row_upper=shape.budget, lower=0, upper=1)
        return Image(shape.center, sparse.hstack(moves, format="csr"), shares)
    assert isinstance(shape, Product)
    origins, bases, domains, balls = zip(*map(image_of, shape.sets), strict=True)
    starts = np.cumsum([0, *(basis.shape[1] for basis in bases)])
    moved = [start + ball for start, own in zip(starts, balls, strict=False) for ball in own]
    basis = sparse.block_diag(bases, format="csr")
    return Image(np.concatenate(origins), basis, side_by_side(domains), tuple(moved))


def side_by_side(parts: Sequence[Polyhedron], names: Sequence[str] | None = None) -> Polyhedron:
    """Return the product of polyhedra."""
    fields = ("row_lower", "row_upper", "lower", "upper", "integer")
    vectors = {field: np.concatenate([getattr(part, field) for part in parts]) for field in fields}
    matrix = sparse.block_diag([part.matrix for part in parts], format="csr")
    return Polyhedron(matrix, names=names, **vectors)


def simplified(shape: UncertaintySet) -> UncertaintySet:
    """Return a product of polyhedra as one polyhedron, and any other set as it is."""
    parts = list(map(simplified, shape.sets)) if isinstance(shape, Product) else []
    flat = [part for part in parts if isinstance(part, Polyhedron)]
    return side_by_side(flat, shape.names) if flat and len(flat) == len(parts) else shape


def lifted(shape: UncertaintySet) -> Polyhedron:
    """Return a polyhedron whose first variables range over a set that has no balls."""
    if isinstance(shape, Polyhedron):
        return shape
    origin, basis, domain, _ = image_of(shape)
    matrix = sparse.block_array([[sparse.eye_array(len(origin)), -basis], [None, domain.matrix]])
    low, high = shape.ranges
    return Polyhedron(
        matrix,
        np.append(origin, domain.row_lower),
        np.append(origin, domain.row_upper),
        lower=np.append(low, domain.lower),
        upper=np.append(high, domain.upper),
    )


def repaired(domain: Polyhedron, u: Floats) -> Floats:
    """Move a solver's point onto the rows that it misses within its tolerance.

    A point just outside a set could refute a plan that exactly fits the set.
    """
    u = np.clip(u, domain.lower, domain.upper)
    for _ in range(_SWEEPS):
        values = domain.matrix @ u
        for i in np.flatnonzero((values > domain.row_upper) | (values < domain.row_lower)):
            row = domain.matrix[[i]].toarray()[0]
            excess = row @ u - np.clip(row @ u, domain.row_lower[i], domain.row_upper[i])
            row *= (domain.lower < u) & (u < domain.upper) & ~domain.integer
            if 0 < abs(excess) <= _FURTHEST * np.linalg.norm(row):
                u = np.clip(u - row * excess / (row @ row), domain.lower, domain.upper)
    return u
