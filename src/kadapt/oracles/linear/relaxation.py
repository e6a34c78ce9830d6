"""The LP relaxation of a linear model."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from kadapt.model.arrays import Floats
from kadapt.oracles.linear.benders import benders_cut
from kadapt.oracles.linear.budgets import MOST_CELLS
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.linear.programs import LpBound
from kadapt.oracles.parts import Cut, Relaxation, Relaxed
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Refuted


class Lagrangian(NamedTuple):
    """A scenario's `Rows.lagrangian`. It is valid in every box, and tightest in the one given."""

    row: Floats
    box: bytes


def _priced_lp(solver: GroupSolver, scenario: Group, box: Floats) -> LpBound:
    return solver.programs.relax(scenario, box, priced=True)


class LpRelaxation(Relaxation):
    """Bounds and cuts from the LPs of groups.

    Attributes:
        lagrangians: The latest of each scenario, by its number, for the enumeration to prune by.
    """

    def __init__(self, dispatcher: Dispatcher[GroupSolver]) -> None:
        self._dispatcher = dispatcher
        self._programs = dispatcher.solver.programs
        self._rows = dispatcher.solver.rows
        self._form = dispatcher.solver.form
        self.lagrangians: dict[int, Lagrangian] = {}

    def bound(self, group: Group, box: Floats) -> Relaxed:
        staged = (self._form.first & (box[0] < box[1])).any()
        linked = bool(staged and self._rows.links is not None)
        found = self._programs.relax(group, box, linked=linked)
        return Relaxed(group.refuted(self._proven(found.bound)), found.x)

    def bound_each(self, group: Group, box: Floats) -> list[Refuted]:
        scenarios = Group.of(group.points).each()
        lps = self._dispatcher.map(partial(_priced_lp, box=box), scenarios, "lp")
        for number, lp in zip(group.numbers, lps, strict=False):
            has_room = len(self.lagrangians) * self._rows.width < MOST_CELLS
            if lp.lagrangian is not None and has_room:
                self.lagrangians[number] = Lagrangian(lp.lagrangian, box.tobytes())
        return self._loss_bounds([lp.bound for lp in lps], group)

    def cuts(self, points: Floats, box: Floats) -> list[Cut | None]:
        return self._dispatcher.map(partial(benders_cut, box=box), Group.of(points).each(), "cut")

    def _loss_bounds(self, costs: Sequence[float] | Floats, group: Group) -> list[Refuted]:
        """Return what the LP optima of the scenarios prove about their losses."""
        pairs = zip(costs, group.shift, strict=True)
        return [Refuted(self._proven(cost) - shift) for cost, shift in pairs]

    def _proven(self, bound: float) -> float:
        return bound - self._form.tolerances.precision(bound)


class GuidingRelaxation(LpRelaxation):
    """Without adaptive variables an LP is small, and its solution is a policy but for fractions."""

    guides = True

    def violation(
        self, decisions: Floats, group: Group, target: float, room: float = 0.0
    ) -> Floats:
        lines = len(self._form.lines)
        pairs = len(decisions) * len(group.points)
        self._programs.meter.count(lines, 20 * pairs * lines + 2 * group.points.size)
        return self._form.excess(decisions, group.points, group.shift + target, room)
