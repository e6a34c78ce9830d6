"""The best policies for given scenarios: by LP, then the kernel, then the MILP solver."""

from typing import NamedTuple

import numpy as np

from kadapt.backends import open_solver
from kadapt.backends.trust import doubt_about
from kadapt.cover.budgets import MOST_CELLS, Rows
from kadapt.cover.listing import CHEAPEST, Listing
from kadapt.cover.stack import Group, Stack
from kadapt.cover.work import MILLISECOND, STEP, Meter
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.run import Clock, Stopped
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import ROUNDING

_FENCE = 1e6
_FAR = 1e9


class Setup(NamedTuple):
    """What a worker needs to open a solver."""

    solver: str
    clock: Clock
    seed: int


class Answer(NamedTuple):
    """One decision per owner with their largest loss, if found, and a bound on the least such."""

    decisions: Floats | None
    loss: float
    bound: float


class Relaxed(NamedTuple):
    """An LP bound on the largest loss, the LP's own first copy, and its Lagrangian budget."""

    bound: float
    x: Floats | None = None
    budget: Floats | None = None


def together(points: Floats, shift: Floats | None = None) -> Group:
    """Return the group in which one policy serves all these scenarios."""
    count = len(points)
    return Group(points, np.zeros(count) if shift is None else shift, np.zeros(count, dtype=int))


class Oracle:
    """Minimises the largest loss of a group of scenarios within a box of variable bounds.

    Whenever an answer's bound is a guess and no proof, the reason is first added to `doubts`.
    """

    def __init__(self, rows: Rows, setup: Setup, meter: Meter, doubts: list[str]) -> None:
        self.rows, self.form, self._setup, self._meter = rows, rows.form, setup, meter
        self._stacks: dict[tuple[int, bool], Stack] = {}
        self.doubts = doubts
        self._milp_work = 8.0 * MILLISECOND
        self._tries, self._wins = 2, 2

    def _stack(self, group: Group, integer: bool) -> Stack:
        key = (int(group.owner.max()) + 1, integer)
        stack = self._stacks.pop(key, None)
        if stack is None:
            stack = Stack(self.form, open_solver(*self._setup), *key)
            stack.report_doubts(self.doubts)
            self._meter.spent += (10 + 3 * key[0]) * STEP
        self._stacks = dict([*self._stacks.items()][-7:]) | {key: stack}
        stack.aim(group)
        return stack

    def _precision(self, group: Group, loss: float) -> float:
        """By how much a bound near this loss may be too high, in every scenario of the group."""
        costs = np.abs(group.shift + (loss if np.isfinite(loss) else 0.0))
        return max(self.form.tolerances.precision(costs.min()), 4 * ROUNDING * costs.max())

    def _loss(self, group: Group, decisions: Floats) -> float:
        if not all(map(self.form.admissible, decisions)):
            return np.inf
        costs = self.form.costs(decisions, group.points)
        return float((costs[group.owner, np.arange(len(group.owner))] - group.shift).max())

    def relax(self, group: Group, box: Floats) -> Relaxed:
        """Solve the LP relaxation. Its Lagrangian is returned where the kernel could use it."""
        stack = self._stack(group, integer=False)
        found = stack.relax(stack.widen(box))
        self._meter.spent += 8 * STEP + (found.iterations + 10) * (3000 + 2 * stack.entries)
        if found.status == "limit":
            raise Stopped
        if found.x is None or found.duals is None:
            return Relaxed(np.inf if found.status == "infeasible" else -np.inf)
        useful = len(stack.columns) == 1 and self.rows.suits(box)
        budget = self.rows.lagrangian(stack, found.duals, found.x) if useful else None
        return Relaxed(found.bound + stack.offset, found.x[: self.form.n], budget)

    def serve(
        self,
        group: Group,
        box: Floats,
        cutoff: float = np.inf,
        enough: float = -np.inf,
        nodes: int | None = None,
    ) -> Answer:
        """Return the best decisions, or the first whose loss is at most `enough`.

        Losses above `cutoff` are of no interest. If there is no other, the answer has no decisions
        and an infinite bound. Only a limit on `nodes` can leave the question open.
        """
        self._setup.clock.check()
        best = Answer(None, np.inf, -np.inf)
        if not group.owner.any():
            relaxed = self.relax(group, box)
            if relaxed.bound > cutoff + self._precision(group, cutoff) or relaxed.bound == np.inf:
                return Answer(None, np.inf, np.inf)
            best = best._replace(bound=relaxed.bound)
            if relaxed.x is not None:
                stack = self._stacks[1, False]
                rounded = stack.decisions(relaxed.x, box)
                if (loss := self._loss(group, rounded)) <= cutoff and loss < np.inf:
                    best = Answer(rounded, loss, relaxed.bound)
            fits = len(group.points) * self.rows.cells <= MOST_CELLS
            if relaxed.budget is not None and fits and not self._settled(group, best, enough):
                best = self._by_kernel(group, box, relaxed.budget, best, cutoff, enough)
            if self._settled(group, best, enough):
                return best
        stack = self._stack(group, integer=True)
        found = self._by_milp(stack, group, stack.widen(box), best, cutoff, enough, nodes)
        return found._replace(bound=max(found.bound, best.bound))

    def _settled(self, group: Group, answer: Answer, enough: float) -> bool:
        if answer.decisions is None:
            return answer.bound == np.inf
        if answer.loss <= enough:
            return True
        return answer.loss <= answer.bound + self._precision(group, answer.loss)

    def _by_kernel(
        self, group: Group, box: Floats, row: Floats, best: Answer, cutoff: float, enough: float
    ) -> Answer:
        """Search below rising levels, since the effort grows fast with the room above the bound."""
        budgets = self.rows.budgets(group.points, group.shift)
        budgets.table[:, :, 0], budgets.limit[:, 0] = row[:-1, None], row[-1]
        if len(group.points) > 1:
            budgets.grain[:] = 0  # The Lagrangian mixes the scenarios.
        prices = np.abs(row[: self.form.n][box[0] < box[1]])
        prices = np.sort(prices[prices > self.form.tolerances.absolute / 4])
        base, room = best.bound, float(prices[len(prices) // 2]) * 2 if len(prices) else 1.0
        until = self._meter.spent + self._milp_work * 2 * self._wins / self._tries
        self._tries += 1
        while self._meter.spent < until and not self._settled(group, best, enough):
            ceiling = min(cutoff, best.loss)
            level = min(ceiling, enough if enough > best.bound else base + room)
            room *= 3
            search = Listing(self.rows, self._meter, budgets, box, level, CHEAPEST)
            if not search.usable or search.rounding > self._precision(group, level):
                return best
            # A group's policy is worth a little polish: it will then serve other scenarios too.
            most, part = 1 if level <= enough and len(group.points) == 1 else 64, MILLISECOND / 2
            while (
                not search.done
                and self._meter.spent < until
                and not self._settled(group, best, enough)
            ):
                self._setup.clock.check()
                found, part = search.step(part, most=most), min(2 * part, 100 * MILLISECOND)
                if len(found):
                    if (loss := self._loss(group, found[-1:])) > level:
                        return best  # A tie within rounding; the solver decides.
                    best = Answer(found[-1:], loss, best.bound)
            if search.done:
                empty = best.decisions is None and level >= ceiling
                best = best._replace(bound=np.inf if empty else min(level, best.loss))
        self._wins += self._settled(group, best, enough)
        return best

    def _by_milp(
        self,
        stack: Stack,
        group: Group,
        bounds: Floats,
        best: Answer,
        cutoff: float,
        enough: float,
        nodes: int | None,
    ) -> Answer:
        found = stack.solve(
            bounds,
            cutoff=min(cutoff, best.loss) - stack.offset,
            good_enough=enough - stack.offset - self._precision(group, enough),
            node_limit=nodes,
            heuristics=stack.size > 100,
            precision=lambda value: self._precision(group, value + stack.offset),
        )
        work = 4 * MILLISECOND + 3000 * stack.entries + found.iterations * 120_000
        self._meter.spent += work
        self._milp_work += (work - self._milp_work) / 4
        if found.status == "unbounded":
            # Other scenarios may yet limit the first stage, so offer one that goes far.
            fenced, first = bounds.copy(), np.flatnonzero(self.form.first)
            fenced[:, first] = np.nan_to_num(bounds[:, first], posinf=_FENCE, neginf=-_FENCE)
            if (fenced != bounds).any():
                far = self._by_milp(stack, group, fenced, best, cutoff, enough, nodes)
                if far.decisions is not None:
                    return far._replace(bound=-np.inf)
            raise self.unbounded(group, bounds[:, : self.form.n])
        bound, done = found.bound + stack.offset, found.status != "limit"
        if found.x is not None:
            decisions = stack.decisions(found.x, bounds)
            loss, claimed = self._loss(group, decisions), found.objective + stack.offset
            if loss <= min(cutoff, best.loss) and loss < np.inf:
                best = Answer(decisions, loss, bound)
            if loss > claimed + 2 * self._precision(group, claimed) and loss > enough:
                self.doubts.append(
                    stack.explain(doubt_about(stack.solver.program.entries_and_costs()))
                )
        best = best._replace(bound=best.loss if done else min(bound, best.loss))
        if not self._settled(group, best, enough) and best.decisions is None:
            self._setup.clock.check()
        return best

    def unbounded(self, group: Group, box: Floats) -> InputError:
        """Return the error for a group whose loss has no lower bound."""
        stack = self._stack(group, integer=False)
        bounds = stack.widen(box)
        model, scenarios = self.form.problem.model, self.form.uncertainty
        where = "at the point " + np.array2string(group.points[0], threshold=8)
        if isinstance(scenarios, Scenarios):
            same = (scenarios.points == group.points[0]).all(axis=1)
            where = f"in scenario {scenarios.labels[int(same.argmax())]!r}"
        fenced = bounds.copy()
        fenced[:, :-1] = np.clip(bounds[:, :-1], -_FAR, _FAR)
        x = stack.relax(fenced).x
        size = np.isinf(bounds[:, :-1]).any(axis=0) * (1 if x is None else 1 + np.abs(x[:-1]))
        name = model.variables[stack.origin[size.argmax()]]
        return InputError(
            f"{model.name} is unbounded {where}: the objective improves without end as {name!r} "
            f"moves. Give {name!r} finite bounds, or check the objective's sense."
        )
