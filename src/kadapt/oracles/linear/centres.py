"""A weighted group of fixed policies, as a program with few scenarios.

Costs and rows are affine in ξ. So a policy's weighted cost is that at the weighted centre of its
scenarios, and whatever is feasible in all of them is feasible there. The scenarios themselves only
add rows, and join when theirs are broken.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form
from kadapt.oracles.interface import Group


class Centres:
    """A relaxation of a weighted group, exact for decisions that miss none of its scenarios."""

    def __init__(self, form: Form, group: Group) -> None:
        assert group.weights is not None
        self._form, self._group = form, group
        self._caps = np.full(len(group.points), np.inf) if group.caps is None else group.caps
        self._shares = [np.flatnonzero(group.owner == i) for i in range(group.owner.max() + 1)]
        self._weights = np.bincount(group.owner, group.weights)
        parts = np.where(self._weights[group.owner] > 0, group.weights, 1.0)
        self._points = np.array(
            [np.average(group.points[s], axis=0, weights=parts[s]) for s in self._shares]
        )
        self.active = np.zeros(len(group.points), dtype=bool)

    def part(self) -> Group:
        """Return the centres with their weights, and the active scenarios without any."""
        group, count, active = self._group, len(self._shares), self.active
        points = np.vstack([self._points, group.points[active]])
        if len(points) == 1 and self._weights[0] > 0:
            return Group.of(points)
        return Group.of(points)._replace(
            owner=np.append(np.arange(count), group.owner[active]),
            weights=np.append(self._weights, np.zeros(active.sum())) / (self.scale or 1.0),
            caps=np.append(np.full(count, np.inf), self._caps[active]),
        )

    @property
    def scale(self) -> float:
        """The group's loss is that of its `part` times this."""
        return float(self._weights.max())

    def missed(self, decisions: Floats) -> Ints:
        """For each side of a row that a policy breaks, return the worst scenario."""
        form, missed = self._form, []
        slack, tolerances = form.row_slack[form.uncertain], form.tolerances
        low = np.append(form.row_lower[form.uncertain] - slack, -np.inf)
        high = np.append(form.row_upper[form.uncertain] + slack, 0.0)
        for lines, share in zip(form.affine(decisions), self._shares, strict=True):
            values = self._group.points[share] @ lines[:, :-1].T + lines[:, -1]
            over, under = values - high, low - values
            over[:, -1] -= self._caps[share] + tolerances.precisions(self._caps[share])
            excess = np.hstack([over, under])
            missed += share[excess.argmax(axis=0)[excess.max(axis=0) > 0]].tolist()
        return np.unique(missed).astype(int)
