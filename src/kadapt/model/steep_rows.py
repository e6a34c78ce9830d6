"""Big-Ms that a parameter switches, as in `flow <= 1e9 * (1 - outage)`.

A proof over a set lets a row miss by a tiny share of how far the set moves it, which in such a row
is not tiny. Bounding the variables lets the M of an integer parameter shrink. The bounds only make
a policy weaker, so whatever it is proven to serve with them, it serves.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.form import Form
from kadapt.model.sets import Polyhedron
from kadapt.model.tightening import Entries, smaller_big_ms
from kadapt.model.tolerances import CONVEX, RANGE_SHARES

#: The bounds lie this many times beyond the values that were seen.
_ROOM = 64


class MovingRows(NamedTuple):
    """The rows `matrix @ y >= sides + slopes @ u`, for coordinates u that run from 0."""

    matrix: sparse.csr_array
    sides: Floats
    slopes: sparse.csr_array


def size_of(y: Floats, prices: Floats, cost: float) -> float:
    """Return how large adaptive values are in a solution, or must be to matter to its cost."""
    dearest = np.abs(prices).max(initial=0.0)
    return float(max(np.abs(y).max(initial=0.0), abs(cost) / dearest if dearest else 0.0))


def flattened(
    rows: MovingRows,
    domain: Polyhedron,
    size: float,
    highest: Callable[[Floats], float],
    form: Form,
) -> MovingRows | None:
    """Return rows without such big-Ms, or None if there are none. Refuses those that stay.

    Args:
        rows: The rows of one policy.
        domain: The coordinates' set.
        size: See `size_of`.
        highest: Maximises a linear function of the coordinates.
        form: The problem, for its names.
    """
    matrix, sides, slopes = rows
    unseen = RANGE_SHARES[0] / CONVEX * domain.upper
    norms = abs(matrix).sum(axis=1)
    scale = np.maximum(norms * size, 1.0)
    switched = (abs(slopes) @ (unseen * domain.integer) > scale) & (norms > 0)
    for i in np.flatnonzero(abs(slopes) @ unseen > scale):
        needed = sides[i] + highest(slopes[[i]].toarray()[0])
        scale[i] = np.inf if norms[i] == 0 and needed <= 0 else max(scale[i], abs(needed))
    if not ((steep := abs(slopes) @ unseen > scale) | switched).any():
        return None
    n, held = matrix.shape[1], np.flatnonzero(abs(matrix[steep | switched]).sum(axis=0))
    far = np.full(n, np.inf)
    far[held] = _ROOM * max(size, (scale / norms.clip(1))[steep].max(initial=1.0))
    box = np.hstack([[-far, far], domain.ranges])
    both = Entries.of(sparse.hstack([-matrix, slopes]))
    both = both.where((steep | switched)[both.row])
    most = both.value * box[(both.value > 0).astype(int), both.column]
    big, smaller, negated = smaller_big_ms(both, most, -sides, box, np.pad(domain.integer, (n, 0)))
    cells, changed = (both.row[big], both.column[big] - n), slopes.tolil()
    changed[cells] = smaller
    slopes = changed.tocsr()
    # An M that rules the policy out need only do so.
    rooms = (
        abs(matrix) @ np.where(far < np.inf, far, 0) + negated - slopes.minimum(0) @ domain.upper
    )
    row = np.repeat(np.arange(len(sides)), np.diff(slopes.indptr))
    clipped = switched[row] & domain.integer[slopes.indices]
    slopes.data[clipped] = np.minimum(slopes.data, 2 * rooms.clip(1)[row])[clipped]
    if ((abs(slopes) @ unseen > scale) & steep).any():
        raise _refusal(form)
    ends = sparse.eye_array(n, format="csr")[held]
    return MovingRows(
        sparse.vstack([matrix, ends, -ends], format="csr"),
        np.concatenate([-negated, -far[held], -far[held]]),
        sparse.vstack([slopes, sparse.csr_array((2 * len(held), len(unseen)))], format="csr"),
    )


def _refusal(form: Form) -> InputError:
    row, _, parameter, coefficient = form.terms
    t = int((np.abs(coefficient) * form.uncertainty.sizes[1][parameter] * (row < form.m)).argmax())
    return InputError(
        f"The parameter {form.uncertainty.names[parameter[t]]!r} moves row "
        f"{form.problem.model.rows[row[t]]!r} so far beyond the size of its adaptive variables "
        "that rounding would decide the worst case. Shrink that big-M, make the parameter an "
        "integer, or give a table of scenarios."
    )
