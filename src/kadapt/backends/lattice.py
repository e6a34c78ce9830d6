"""Rows that no whole numbers meet, such as 4a − 6b = 1.

Branching never refutes them while the variables are unbounded, so solvers search for ever.
Divisibility does. Each row is scaled to coprime whole coefficients, so that its activity is whole
too. A row with no whole number between its sides is refuted. The rows with exactly one are linear
Diophantine equations, which are decided together by elimination.
"""

import math
from fractions import Fraction

import numpy as np
from scipy import sparse

from kadapt.backends.interface import Program
from kadapt.model.arrays import Floats
from kadapt.model.tolerances import LARGE, ROUNDING, SOLVER

#: A row is passed over unless its coefficients are fractions with at most this denominator.
_DENOMINATOR = 10**6
#: The arithmetic is exact and slow, so only this many rows are looked at.
_MOST_ROWS = 40

#: Whole coefficients by variable, and a whole right-hand side.
_Equation = tuple[dict[int, int], int]


def has_unbounded_equations(program: Program, box: Floats) -> bool:
    """Whether branching may never end, because unbounded integers offset each other in a row."""
    return len(_offsetting_rows(program, box)) > 0


def refuted_by_divisibility(program: Program, box: Floats) -> bool:
    """Whether it is proven that no point of the box meets the rows in whole numbers."""
    equations: list[_Equation] = []
    for row in _offsetting_rows(program, box)[:_MOST_ROWS]:
        if (scaled := _in_whole_numbers(program, box, row)) is None:
            continue
        coefficients, low, high = scaled
        if low > high:
            return True
        if low == high:
            equations.append((coefficients, low))
    return not _solvable(equations)


def _offsetting_rows(program: Program, box: Floats) -> np.ndarray:
    """Return the rows with two finite sides and at least two unbounded integer variables."""
    unbounded = program.whole & (box[1] - box[0] > LARGE)
    counts = sparse.csr_array(program.matrix != 0).astype(int) @ unbounded
    return np.flatnonzero((counts > 1) & np.isfinite(program.row_upper - program.row_lower))


def _in_whole_numbers(
    program: Program, box: Floats, row: int
) -> tuple[dict[int, int], int, int] | None:
    """Return a row's coprime coefficients for the open integers, and the whole sides of their sum.

    The other variables widen the sides by as much as they can contribute.
    """
    cells = slice(*program.matrix.indptr[row : row + 2])
    columns, values = program.matrix.indices[cells], program.matrix.data[cells]
    columns, values = columns[values != 0], values[values != 0]
    counted = (program.whole & (box[0] < box[1]))[columns]
    others = np.sort(values[~counted] * box[:, columns[~counted]], axis=0)
    sides = np.array([program.row_lower[row], program.row_upper[row]])
    room = 2 * SOLVER + 8 * ROUNDING * (np.abs(others).sum() + np.abs(sides).max())
    if not np.isfinite(room):
        return None
    fractions = [Fraction(value).limit_denominator(_DENOMINATOR) for value in values[counted]]
    if [float(fraction) for fraction in fractions] != values[counted].tolist():
        return None
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    factor = Fraction(denominator, math.gcd(*(int(f * denominator) for f in fractions)))
    low = math.ceil(Fraction(sides[0] - others[1].sum() - room) * factor)
    high = math.floor(Fraction(sides[1] - others[0].sum() + room) * factor)
    whole = (int(fraction * factor) for fraction in fractions)
    return dict(zip(columns[counted].tolist(), whole, strict=True)), low, high


def _solvable(equations: list[_Equation]) -> bool:
    """Whether the equations have a common solution in whole numbers.

    Euclid's algorithm on the columns leaves one variable in the first equation. Those column steps
    only rename the whole-numbered points. The variable's value must then be whole, and is put into
    the other equations.
    """
    columns = sorted({j for coefficients, _ in equations for j in coefficients})
    rows = [[coefficients.get(j, 0) for j in columns] for coefficients, _ in equations]
    sides = [side for _, side in equations]
    for i, row in enumerate(rows):
        while len(used := [j for j, value in enumerate(row) if value]) > 1:
            pivot = min(used, key=lambda j: abs(row[j]))
            for j in used:
                times = 0 if j == pivot else row[j] // row[pivot]
                for other in rows[i:]:
                    other[j] -= times * other[pivot]
        if not used:
            if sides[i] != 0:
                return False
            continue
        value, remainder = divmod(sides[i], row[used[0]])
        if remainder:
            return False
        for later in range(i + 1, len(rows)):
            sides[later] -= rows[later][used[0]] * value
            rows[later][used[0]] = 0
    return True
