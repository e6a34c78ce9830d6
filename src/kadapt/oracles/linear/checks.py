"""Checking decisions against a linear model, and the model for unbounded scenarios."""

from collections.abc import Iterator

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.parts import Checks, Relaxation
from kadapt.oracles.questions import Group

#: The scenarios that are looked at between two pauses.
_BATCH = 256


class LinearChecks(Checks):
    """See `Checks`."""

    def __init__(self, solver: GroupSolver, relaxation: Relaxation) -> None:
        self._solver = solver
        self._relaxation = relaxation
        self._form = solver.form
        self._box = solver.rows.box

    def admissible(self, decision: Floats) -> bool:
        return self._form.admissible(decision, planned=True)

    def refuse_unbounded(self, group: Group) -> Iterator[None]:
        """A search would skip such a scenario once another's policy serves it.

        Only the scenarios whose costs reward an unbounded variable get an LP. If that has no bound
        either, solving the scenario raises the error.
        """
        if np.isfinite(self._box).all():
            return
        for start in range(0, len(group.points), _BATCH):
            points = group.points[start : start + _BATCH]
            risky = self._reward_an_open_end(points)
            if not risky.any():
                continue
            scenarios = Group.of(points[risky])
            bounds = self._relaxation.bound_each(scenarios, self._box)
            for scenario, bound in zip(scenarios.each(), bounds, strict=True):
                if bound.target == -np.inf:
                    self._solver.solve(scenario, self._box)
            yield None

    def _reward_an_open_end(self, points: Floats) -> Bools:
        """Return at which points the cost falls as some variable moves where it has no bound."""
        line = self._form.lines[-1]
        costs = np.tile(line.base, (len(points), 1))
        costs[:, line.columns] += points[:, line.parameters] @ line.block.T
        no_lower, no_upper = np.isinf(self._box)
        return np.asarray(((costs[:, :-1] > 0) @ no_lower) | ((costs[:, :-1] < 0) @ no_upper))
