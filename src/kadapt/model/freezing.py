"""Noticing a model whose continuous variables were most likely meant to be adaptive."""

from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.form import Form

_CONTINUOUS = "--adaptive-continuous (in Python, adaptive_continuous=True)"
_NAMED = "--adaptive PATTERN (in Python, adaptive=)"
#: Among integer variables, an equality is worth a word from this many policies on.
_MANY = 10


class Freezing(NamedTuple):
    """What to tell the user, and how many policies one equality forces."""

    advice: str
    forced: int


def freezing(form: Form, points: Floats) -> Freezing | None:
    """Look for uncertain rows in which each policy fixes variables, and none adapts."""
    model, terms, m, n = form.problem.model, form.terms, form.m, form.n
    cells = abs(form.base[:m, :n]).tolil()
    varying = (terms.row < m) & (terms.column < n)
    cells[terms.row[varying], terms.column[varying]] = 1
    rows, planned = cells.tocsr()[form.uncertain], ~form.first & ~form.adaptive
    rigid = (rows @ form.adaptive == 0) & (rows @ planned > 0)
    continuous = rigid & (rows @ (planned & ~form.integer) > 0)
    equality = (form.row_lower == form.row_upper)[form.uncertain]
    forced = np.zeros(len(rigid), dtype=int)
    for i in np.flatnonzero(
        rigid & equality & ~np.isin(form.uncertain, terms.row[varying])
    ).tolist():
        line = form.lines[i]
        sides = np.sort((points[:, line.parameters] @ line.block.T)[:, 0])
        forced[i] = 1 + (np.diff(sides) > 2 * form.row_slack[form.uncertain[i]]).sum()
    forced[~continuous & (forced < max(_MANY, len(points) / 2))] = 0
    if not (continuous.any() or forced.any()):
        return None
    i = int((2 * forced + continuous).argmax())
    row, among = model.rows[form.uncertain[i]], planned & ~(form.integer & continuous[i])
    name = model.variables[int((rows[[i]].toarray()[0] * among > 0).argmax())]
    kind = "continuous variable" if continuous[i] else "variable"
    cause = f"Each policy freezes the {kind} {name!r} in the uncertain row {row!r}."
    if forced[i] > 1:
        each = "every scenario" if forced[i] == len(points) else "each"
        cause = (
            f"Each policy freezes the {kind} {name!r} in the equality {row!r}, whose side takes "
            f"{forced[i]:,} different values, so {each} needs a policy of its own."
        )
    option = _CONTINUOUS if continuous[i] else _NAMED
    return Freezing(
        f"{cause} To choose such variables anew in each scenario, add {option}.", forced[i]
    )
