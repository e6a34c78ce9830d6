"""The programs of one thread, which are kept so that each LP restarts from its last basis."""

from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from kadapt.backends import Solver, open_solver
from kadapt.backends.clock import Clock, Stopped
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.cut_short import CutShort
from kadapt.oracles.linear.group_program import GroupProgram, copies_for
from kadapt.oracles.questions import AnyGroup
from kadapt.runtime.work import Meter

#: Programs kept warm. A search uses few numbers of copies at a time.
_KEPT = 8
#: Bounds that make an unbounded LP show which variable runs away.
_FAR = 1e9


class Setup(NamedTuple):
    """What a worker needs to open a solver, and where it leaves an incumbent when time is up."""

    solver: str
    clock: Clock
    seed: int
    cut_short: CutShort

    def open_solver(self) -> Solver:
        """Return a new solver."""
        return open_solver(self.solver, self.clock, self.seed)


class LpBound(NamedTuple):
    """A bound on a group's loss, the LP's solution for each copy, and its `Rows.lagrangian`."""

    bound: float
    x: Floats | None = None
    lagrangian: Floats | None = None


class Programs:
    """Holds one program for each shape of group, and aims it at the group that is asked about."""

    def __init__(self, rows: Rows, setup: Setup, meter: Meter) -> None:
        self.rows = rows
        self.form = rows.form
        self.setup = setup
        self.meter = meter
        self._kept = LRUCache[tuple[tuple[int, ...], bool, bool], GroupProgram](_KEPT)

    def lp(self, group: AnyGroup) -> GroupProgram:
        """Return the LP relaxation of a group."""
        return self._aimed(group, integer=False, linked=False)

    def milp(self, group: AnyGroup) -> GroupProgram:
        """Return the MILP of a group."""
        return self._aimed(group, integer=True, linked=False)

    def _aimed(self, group: AnyGroup, *, integer: bool, linked: bool) -> GroupProgram:
        copies = copies_for(self.form, group)
        key = (copies, integer, linked)
        if key not in self._kept:
            links = self.rows.links if linked else None
            solver = self.setup.open_solver()
            self._kept[key] = GroupProgram(
                self.form, solver, copies, integer, self.rows.flows, links
            )
            self.meter.count(10 + 3 * len(copies))
        program = self._kept[key]
        program.aim(group)
        return program

    def relax(
        self, group: AnyGroup, box: Floats, *, priced: bool = False, linked: bool = False
    ) -> LpBound:
        """Solve a group's LP relaxation in a box.

        Args:
            priced: Return the Lagrangian too, where the enumeration kernel could use it.
            linked: Strengthen the LP with `Rows.links`.
        """
        program = self._aimed(group, integer=False, linked=linked)
        found = program.relax(program.widen(box))
        self.meter.warm_lp(found.iterations, program.entries)
        if found.status == "limit":
            raise Stopped
        if found.x is None or found.duals is None:
            return LpBound(np.inf if found.status == "infeasible" else -np.inf)
        lagrangian = None
        if priced and len(program.columns) == 1 and self.rows.suits(box):
            lagrangian = self.rows.lagrangian(program, found.duals, found.x)
        return LpBound(found.bound + program.offset, found.x[program.columns], lagrangian)

    def badly_scaled(self, group: AnyGroup) -> str:
        """Say that the solver's answer for a group is no proof, and what to rescale."""
        program = self.lp(group)
        return program.explain(program.worst_scaled())

    def unbounded(self, group: AnyGroup, box: Floats) -> InputError:
        """Return the error for a group whose loss has no lower bound."""
        model = self.form.problem.model
        scenarios = self.form.uncertainty
        where = "at the point " + np.array2string(group.points[0], threshold=8)
        if isinstance(scenarios, Scenarios):
            same = (scenarios.points == group.points[0]).all(axis=1)
            where = f"in scenario {scenarios.labels[int(same.argmax())]!r}"
        name = model.variables[self._runaway(group, box)]
        return InputError(
            f"{model.name} is unbounded {where}: the objective improves without end as {name!r} "
            f"moves. Give {name!r} finite bounds, or check the objective's sense."
        )

    def _runaway(self, group: AnyGroup, box: Floats) -> int:
        """Return the unbounded variable that goes farthest once all are given distant bounds."""
        program = self.lp(group)
        bounds = program.widen(box)
        fenced = bounds.copy()
        fenced[:, :-1] = np.clip(bounds[:, :-1], -_FAR, _FAR)
        x = program.relax(fenced).x
        distance = 1 if x is None else 1 + np.abs(x[:-1])
        endless = np.isinf(bounds[:, :-1]).any(axis=0)
        return int(program.origin[(endless * distance).argmax()])
