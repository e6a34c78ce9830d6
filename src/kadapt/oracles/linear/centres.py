"""A weighted group of fixed policies, as a program with few scenarios.

Costs and rows are affine in ξ. So a policy's weighted cost is that at the weighted centre of its
scenarios, and whatever is feasible in all of them is feasible there. The scenarios themselves only
add rows, and become *active* when theirs are broken.
"""

import numpy as np

from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form
from kadapt.oracles.questions import AnyGroup, Group, WeightedGroup, positions_by_policy


class Centres:
    """A relaxation of a weighted group, exact for decisions that miss none of its scenarios.

    Attributes:
        scale: The group's loss is that of its `part` times this.
    """

    def __init__(self, form: Form, group: WeightedGroup) -> None:
        self._form = form
        self._group = group
        self._caps = group.most_costs
        self._members = positions_by_policy(group)
        self._weights = np.bincount(group.owner, group.weights)
        self.scale = float(self._weights.max()) or 1.0
        # A policy whose scenarios all have no weight gets their plain mean.
        pull = np.where(self._weights[group.owner] > 0, group.weights, 1.0)
        self._centres = np.array(
            [np.average(group.points[own], axis=0, weights=pull[own]) for own in self._members]
        )
        self._active = np.zeros(len(group.points), dtype=bool)

    def activate(self, scenarios: Ints) -> bool:
        """Add these scenarios' rows, and return whether any of them is new."""
        new = not self._active[scenarios].all()
        self._active[scenarios] = True
        return new

    def part(self) -> AnyGroup:
        """Return the centres with their weights, and the active scenarios without any."""
        group, active = self._group, self._active
        policies = len(self._members)
        points = np.vstack([self._centres, group.points[active]])
        if len(points) == 1 and self._weights[0] > 0:
            return Group.of(points)
        return WeightedGroup(
            points,
            weights=np.append(self._weights, np.zeros(active.sum())) / self.scale,
            owner=np.append(np.arange(policies), group.owner[active]),
            caps=np.append(np.full(policies, np.inf), self._caps[active]),
        )

    def missed(self, decisions: Floats) -> Ints:
        """For each side of a row and each cap that a policy breaks, return the worst scenario."""
        form = self._form
        slack = form.row_slack[form.uncertain]
        low = np.append(form.row_lower[form.uncertain] - slack, -np.inf)
        high = np.append(form.row_upper[form.uncertain] + slack, 0.0)
        missed = []
        for lines, own in zip(form.affine(decisions), self._members, strict=True):
            values = self._group.points[own] @ lines[:, :-1].T + lines[:, -1]
            over = values - high
            over[:, -1] -= self._caps[own] + form.tolerances.precisions(self._caps[own])
            excess = np.hstack([over, low - values])
            broken = excess.max(axis=0) > 0
            missed += own[excess.argmax(axis=0)[broken]].tolist()
        return np.unique(missed).astype(int)
