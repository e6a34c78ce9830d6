"""Exact removal of helper variables whose value depends on ξ.

A policy fixes all its variables, so it cannot hold the t of `t >= |a(ξ) @ y|`: that t must follow
ξ. Fourier–Motzkin elimination replaces the rows that hold t by rows without it, which for every ξ
admit exactly the same values of the other variables.
"""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from kadapt.frontends.linked import NONE, Sketch, select
from kadapt.model.errors import InputError
from kadapt.model.terms import Terms
from kadapt.model.tolerances import NOISE

#: The most rows that elimination may add. A sum of n absolute values takes 2^n.
MAX_EXTRA_ROWS = 5_000

_Row = dict[tuple[int, int], float]
_REMEDY = (
    "Give adaptive_continuous=True, and it is computed in each scenario. If one value per policy "
    "is what you mean, write it with a Variable of your own that bounds the expression."
)


def project_out(sketch: Sketch, helpers: Mapping[int, str]) -> None:
    """Eliminate these columns, each given with the expression that it stands for.

    They must be free, have certain coefficients, and lie only in rows of the form `… <= 0`.
    """
    cells = sketch.cells
    inside = np.isin(cells.column, list(helpers))
    for column in cells.column[inside & (cells.row == NONE)][:1]:
        raise InputError(
            f"The objective holds {helpers[column]}, which is not affine in the uncertain data: "
            f"its value follows the scenario, and a policy cannot. {_REMEDY}"
        )
    touched = np.isin(np.arange(len(sketch.rows)), cells.row[inside])
    rows: dict[int, _Row] = defaultdict(dict)
    holding: dict[int, set[int]] = {column: set() for column in helpers}
    mine = select(cells, np.append(touched, False)[cells.row])
    for i, column, parameter, value in zip(*(field.tolist() for field in mine), strict=True):
        rows[i][column, parameter] = value
        if column in holding:
            holding[column].add(i)
    names, allowed = list(sketch.rows), len(rows) + MAX_EXTRA_ROWS
    for column, expression in helpers.items():
        key, found = (column, NONE), sorted(holding.pop(column) & rows.keys())
        above, below = ({i: rows[i] for i in found if sign * rows[i][key] > 0} for sign in (1, -1))
        if len(rows) + len(above) * len(below) - len(found) > allowed:
            raise InputError(
                f"{expression} depends on uncertain data, and writing it out exactly takes over "
                f"{MAX_EXTRA_ROWS:,} extra rows. {_REMEDY}"
            )
        for i in found:
            del rows[i]
        for i, upper in above.items():
            for lower in below.values():
                rows[len(names)] = row = _combine(upper, lower, key)
                for other, _ in row:
                    if other in holding:
                        holding[other].add(len(names))
                names.append(names[i])

    m = len(sketch.rows)
    new = [(m + i, *key, a) for i, row in enumerate(rows.values()) for key, a in row.items()]
    sketch.cells = Terms.join([cells, Terms.of(*np.array(new).reshape(-1, 4).T)])
    sketch.rows += [names[i] for i in rows]
    sketch.row_lower = np.append(sketch.row_lower, np.full(len(rows), -np.inf))
    sketch.row_upper = np.append(sketch.row_upper, np.zeros(len(rows)))
    sketch.keep(
        np.append(~touched, np.ones(len(rows), dtype=bool)),
        ~np.isin(np.arange(len(sketch.variables)), list(helpers)),
    )


def _combine(upper: _Row, lower: _Row, key: tuple[int, int]) -> _Row:
    """Return `upper` plus the positive multiple of `lower` that cancels the cell `key`."""
    factor, row = -upper[key] / lower[key], dict(upper)
    for cell, value in lower.items():
        row[cell] = row.get(cell, 0.0) + factor * value
        if abs(row[cell]) < NOISE * abs(factor * value):
            del row[cell]
    return row
