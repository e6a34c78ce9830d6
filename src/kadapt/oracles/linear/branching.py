"""What a linear model's rows say about a box of first stages, without a solve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.form import Form
from kadapt.model.tightening import Entries, implied_box
from kadapt.oracles.parts import BranchingAids
from kadapt.oracles.questions import Group


class _StageRows(NamedTuple):
    """The certain rows in first-stage variables alone, as `low <= matrix @ x <= high`."""

    matrix: Floats
    low: Floats
    high: Floats


class LinearBranchingAids(BranchingAids):
    """Works by interval arithmetic. The impacts are those at one typical point."""

    def __init__(self, form: Form, typical: Floats) -> None:
        super().__init__(form.n)
        self._form = form
        self._typical = typical

    @cached_property
    def _stage_rows(self) -> _StageRows:
        form = self._form
        own = np.flatnonzero(abs(form.certain_matrix) @ ~form.first == 0)
        matrix = form.certain_matrix[own][:, form.first].toarray()
        rows = form.certain[own]
        slack = form.row_slack[rows]
        return _StageRows(matrix, form.row_lower[rows] - slack, form.row_upper[rows] + slack)

    def may_hold(self, box: Floats) -> bool:
        rows = self._stage_rows
        if not len(rows.matrix):
            return True
        ends = rows.matrix * np.clip(box[:, None, self._form.first], -1e30, 1e30)
        least = ends.min(axis=0).sum(axis=1)
        most = ends.max(axis=0).sum(axis=1)
        return bool((least <= rows.high).all() and (most >= rows.low).all())

    def narrowed(self, group: Group, box: Floats, target: float) -> Floats:
        """Tighten the integer first stage by each scenario's rows, with the cost as one more."""
        form = self._form
        low = np.append(form.row_lower - form.row_slack, -np.inf)
        integer = np.append(form.integer, False)
        for point, allowed in zip(group.points, group.shift + target, strict=True):
            most_cost = allowed + form.tolerances.slack(allowed)
            high = np.append(form.row_upper + form.row_slack, most_cost)
            rows, sides = Entries.of(form.at(point)).one_sided(low, high)
            wide = np.hstack([box, [[1.0], [1.0]]])  # The constant is a variable fixed at 1.
            implied = implied_box(rows, sides, wide, integer)[:, :-1]
            if (implied[0] <= implied[1]).all():
                box = np.where(form.first & form.integer, implied, box)
        return box

    def impact(self) -> Floats:
        """Sum a variable's coefficients in the uncertain lines, each beside its line's largest."""
        lines = np.abs(self._form.lines_at(self._typical).toarray()[:, :-1])
        largest = np.maximum(lines.max(axis=1, keepdims=True), 1e-9)
        return np.asarray((lines / largest).sum(axis=0))
