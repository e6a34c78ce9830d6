"""A linear problem's answers to the three questions. A decision holds all the model's variables."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.worst import Adversary, Worst
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.form import Form
from kadapt.model.freezing import freezing
from kadapt.model.images import image_of
from kadapt.model.problem import Problem, marked
from kadapt.model.sets import Scenarios, UncertaintySet
from kadapt.model.tightening import Entries, implied_box
from kadapt.oracles.interface import QUICK, AffineCosts, Cut, Group, Kind, LocalSearch, Relaxed
from kadapt.oracles.linear.budgets import MOST_CELLS, Rows
from kadapt.oracles.linear.dispatch import Batches, Likeness
from kadapt.oracles.linear.enumerator import LinearLister
from kadapt.oracles.linear.group_solver import Oracle
from kadapt.oracles.linear.infeasibility import why_infeasible
from kadapt.oracles.linear.moves import Moves
from kadapt.oracles.verdicts import Refuted, Verdict
from kadapt.results.plan import Plan, check_fit, decisions_of, plan_of
from kadapt.runtime.run import Run
from kadapt.runtime.work import Resources, Steps

T = TypeVar("T")
#: Scenarios looked at between two pauses.
_BATCH = 256


class LinearKind(Kind):
    """An integer set of few points is listed, and is then a table like any other."""

    thread_safe, relaxes, oracle_type = True, True, Oracle

    def __init__(
        self, problem: Problem, run: Run, resources: Resources, known: Rows | None = None
    ) -> None:
        rows = known or Rows(Form(problem, run.tolerance))
        self._form = form = rows.form
        self._run, self._meter = run, resources.meter
        self._resources = resources
        self._batches = Batches(self.oracle_type, rows, resources)
        self._oracle = self._batches.oracle
        self.lister = self._lister = LinearLister(rows, self._oracle, resources)
        self.box, self.first, self.integer = rows.box, form.first, form.integer
        self.uncertainty, self.tolerances, self.unit = form.uncertainty, form.tolerances, form.unit
        if isinstance(shape := form.uncertainty, Scenarios):
            self.points = shape.points
            if self.relaxes:
                self.blueprint = partial(type(self), problem, known=rows)
        else:
            self._open_set(shape)
        may_adapt = self.complete or not image_of(shape).balls
        self.freezing = freezing(form, self.points) if may_adapt and not known else None

    def _open_set(self, shape: UncertaintySet) -> None:
        form, run = self._form, self._run
        self._adversary = Adversary(form, run)
        listed = integer_points(shape, space := self._adversary.space)
        self.points = space.maximize(np.ones(form.p))[1][None] if listed is None else listed
        self.complete = listed is not None
        self.concave = shape.convex and not self.complete and len(form.uncertain) == 0
        self.varies = not self.complete and len(form.uncertain) > 0
        self.affine = AffineCosts(space, lambda z: form.affine(z)[:, -1]) if self.concave else None

    def costs(self, decisions: Floats, points: Floats) -> Floats:
        lines, pairs = len(self._form.lines), len(decisions) * len(points)
        self._meter.count(lines / 2, pairs * (8 * lines + self._form.p // 8) / 2 + points.size)
        return self._form.costs(decisions, points)

    def serve(self, group: Group, box: Floats, *limits: Any, **named: Any) -> Verdict:
        return self._oracle.serve(group, box, *limits, **named)

    def worst(self, decisions: Floats) -> Worst:
        return self._metered(self._adversary.worst, decisions)

    def ceilings(self, decisions: Floats, exactly: bool = True) -> Iterator[Worst]:
        search = self._adversary.ceilings(decisions)
        while known := self._metered(next, search, None):
            yield known

    def unserved(self, decisions: Floats, target: float) -> Floats | None:
        return self._metered(self._adversary.unserved, decisions, target)

    def _metered(self, search: Callable[..., T], *arguments: Any) -> T:
        space = self._adversary.space
        before, found = space.solves, search(*arguments)
        self._meter.adversary(space.solves - before, self._form.p, not self.uncertainty.convex)
        return found

    def plan(self, decisions: Floats) -> Plan:
        return plan_of(self._form.problem, decisions)

    def decisions(self, plan: Any) -> Floats:
        problem = self._form.problem
        if not isinstance(plan, Plan) or not plan.policies:
            raise InputError("The start holds no plan; give a Plan, or a Result that has one.")
        check_fit(plan, problem)
        for name in sorted(set(plan.adaptive) - set(marked(problem, problem.adaptive)))[:1]:
            raise InputError(
                f"The start leaves {name!r} to each scenario, but here it is not adaptive. Give "
                "the adaptive options that the start was made with, or omit it."
            )
        decisions = self._oracle.planned(decisions_of(plan, problem))
        for i, z in enumerate(decisions):
            if not self.admissible(z) or (z != decisions[0])[self.first].any():
                raise InputError(
                    f"Policy {i + 1} of the start breaks a bound, a row or the stages of "
                    f"{problem.model.name}. Run verify on it to see which, or omit the start."
                )
        return decisions

    def admissible(self, decision: Floats) -> bool:
        return self._form.admissible(decision, planned=True)

    def why_infeasible(self, points: Floats, names: Sequence[str]) -> str:
        return why_infeasible(self._form.problem, points, names, self._run)

    def refuse_unbounded(self, group: Group) -> Iterator[None]:
        """A search would skip such a scenario once another's policy settles it."""
        endless, line = np.isinf(self.box), self._form.lines[-1]
        for start in range(0, len(group.points) * endless.any(), _BATCH):
            points = group.points[start : start + _BATCH]
            costs = np.tile(line.base, (len(points), 1))
            costs[:, line.columns] += points[:, line.parameters] @ line.block.T
            risky = (costs[:, :-1] > 0) @ endless[0] | (costs[:, :-1] < 0) @ endless[1]
            if risky.any():
                suspects = Group.of(points[risky])
                floors = self.relax_each(suspects, self.box)
                for alone, floor in zip(suspects.each(), floors, strict=True):
                    if floor.target == -np.inf:
                        self._oracle.serve(alone, self.box)
                yield None

    def relax(self, group: Group, box: Floats) -> Relaxed:
        found = self._oracle.bound(group, box)
        return Relaxed(group.refuted(self._proven(found.bound)), found.x)

    def relax_each(self, group: Group, box: Floats) -> list[Refuted]:
        found = self._batches.map(Oracle.relax, Group.of(group.points).each(), box)
        self._lister.price(group.numbers, box, [relaxed.budget for relaxed in found])
        return [Refuted(self._proven(r.bound) - s) for r, s in zip(found, group.shift, strict=True)]

    def cuts(self, points: Floats, box: Floats) -> list[Cut | None]:
        return self._batches.map(Oracle.cut, Group.of(points).each(), box)

    def _proven(self, bound: float) -> float:
        return bound - self.tolerances.precision(bound)

    def serve_all(self, groups: list[Group], box: Floats, *limits: Any) -> Steps[list[Verdict]]:
        nodes, first = limits[2] if len(limits) > 2 else None, groups[0]
        like = None
        if nodes is not None and (len(first.points) > 1 or nodes > QUICK + 1):
            size = int((box[0] < box[1]).sum() * (1 + first.owner.max())).bit_length()
            like = Likeness(nodes, size, bool(self.open_first_stage(box).any()))
        serve = self.oracle_type.serve
        return self._batches.aside(serve, groups, box, *limits, often=like is not None, like=like)

    def excess(self, decisions: Floats, group: Group, target: float, room: float = 0.0) -> Floats:
        lines, pairs = len(self._form.lines), len(decisions) * len(group.points)
        self._meter.count(lines, 20 * pairs * lines + 2 * group.points.size)
        return self._form.excess(decisions, group.points, group.shift + target, room)

    def local_search(self, group: Group, box: Floats) -> LocalSearch | None:
        rows = self._oracle.rows
        if not rows.suits(box) or len(group.points) * rows.cells > MOST_CELLS:
            return None
        return Moves(rows, self._resources, group, box).search

    def cut_short(self) -> list[Floats]:
        return self._batches.cut_short()

    def usual_work(self) -> float:
        return self._batches.usual_work

    def round_size(self, least: bool = False) -> int:
        return self._batches.round_size(least)

    @cached_property
    def _first_stage_rows(self) -> tuple[Floats, Floats, Floats]:
        form = self._form
        own = np.flatnonzero(abs(form.certain_matrix) @ ~form.first == 0)
        matrix, rows = form.certain_matrix[own][:, form.first].toarray(), form.certain[own]
        slack = form.row_slack[rows]
        return matrix, form.row_lower[rows] - slack, form.row_upper[rows] + slack

    def may_hold(self, box: Floats) -> bool:
        matrix, low, high = self._first_stage_rows
        if not len(matrix):
            return True
        ends = matrix * np.clip(box[:, None, self.first], -1e30, 1e30)
        least, most = ends.min(axis=0).sum(axis=1), ends.max(axis=0).sum(axis=1)
        return bool((least <= high).all() and (most >= low).all())

    def narrowed(self, group: Group, box: Floats, target: float) -> Floats:
        form = self._form
        low = np.append(form.row_lower - form.row_slack, -np.inf)
        for point, allowed in zip(group.points, group.shift + target, strict=True):
            high = np.append(
                form.row_upper + form.row_slack, allowed + self.tolerances.slack(allowed)
            )
            rows, sides = Entries.of(form.at(point)).one_sided(low, high)
            wide = np.hstack([box, [[1.0], [1.0]]])  # The constant is a variable fixed at 1.
            implied = implied_box(rows, sides, wide, np.append(self.integer, False))[:, :-1]
            if (implied[0] <= implied[1]).all():
                box = np.where(self.first & self.integer, implied, box)
        return box

    def impact(self) -> Floats:
        lines = np.abs(self._form.lines_at(self.points[0]).toarray()[:, :-1])
        return np.asarray((lines / np.maximum(lines.max(axis=1, keepdims=True), 1e-9)).sum(axis=0))

    def outline(self) -> Floats:
        axes = np.eye(self._form.p)
        return np.unique([self._adversary.space.maximize(a)[1] for a in (*axes, *-axes)], axis=0)
