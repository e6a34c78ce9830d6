"""The best policies for given scenarios: by LP, the kernel, our own tree, or the MILP solver."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from kadapt.backends import open_solver
from kadapt.backends.certificates import dual_bound, reduced_costs
from kadapt.backends.checked import Solver
from kadapt.backends.clock import Clock, Stopped
from kadapt.kernels.enumeration import CHEAPEST
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import ROUNDING, SOLVER
from kadapt.oracles.interface import DIVE, QUICK, Cut, Group
from kadapt.oracles.linear.budgets import MOST_CELLS, Rows
from kadapt.oracles.linear.centres import Centres
from kadapt.oracles.linear.cut_short import CutShort
from kadapt.oracles.linear.enumeration import Listing
from kadapt.oracles.linear.group_program import GroupProgram, copies_for
from kadapt.oracles.linear.tree import Judge, Progress, Tree
from kadapt.oracles.verdicts import Found, Unbounded, Undecided, Verdict
from kadapt.runtime.work import MILLISECOND, Meter

#: A first stage that a group leaves unbounded is offered at this distance.
_FENCE = 1e6
#: Bounds that make an unbounded LP show which variable runs away.
_FAR = 1e9
#: Programs kept warm; a search uses few numbers of copies at a time.
_KEPT = 8
#: The policies that the kernel may improve on per step. A group's policy is worth a little polish,
#: since it will then serve other scenarios too.
_POLISH = 64
#: A MILP with fewer columns is quicker without the solver's heuristics.
_TINY = 100
#: So is one of up to so many columns that takes up to so many nodes, unless any solution will do.
_SMALL, _PLAIN = 1000, 1500
#: The work that a MILP is taken to need before any has been solved.
_FIRST_MILP = 8.0 * MILLISECOND
#: Past this work of a MILP, the kernel no longer gets twice as much.
_SLOW_MILP = 60.0 * MILLISECOND
#: The work of a node in our own tree. It is not begun for fewer than so many.
_NODE, _FEW_NODES = 0.6 * MILLISECOND, 4
#: The most nodes of a dive.
_DIVE = 60
#: What is counted for each class of question, as sums: how often the kernel and the tree were tried
#: and won, and how often and with how much work the tree and the MILP solver took over.
_KERNEL, _TREE, _AFTER_KERNEL, _AFTER_TREE = range(4)
#: Questions are classed by whether they are quick and their box is small, and by having one
#: scenario, several, or several policies.
_CLASSES = 12


def _mean(record: Floats) -> float:
    return float((record[1] + _FIRST_MILP) / (record[0] + 1))


def _costs_at(group: Group, loss: float) -> Floats:
    """Return the size of the cost at which each scenario has this loss."""
    return np.abs(group.shift + (loss if np.isfinite(loss) else 0.0))


class TooLong(Exception):
    """A question is likely to take more work than the oracle's `patience`."""


class Setup(NamedTuple):
    """What a worker needs to open a solver, and where it leaves an incumbent when time is up."""

    solver: str
    clock: Clock
    seed: int
    cut_short: CutShort

    def open_solver(self) -> Solver:
        """Return a new solver."""
        return open_solver(self.solver, self.clock, self.seed)


class _Incumbent(NamedTuple):
    """The best decisions that the running solve has met for a group."""

    group: Group
    decisions: Floats
    loss: float


class Relaxed(NamedTuple):
    """An LP bound on the largest loss, its solution for each copy, and its Lagrangian budget."""

    bound: float
    x: Floats | None = None
    budget: Floats | None = None


class Oracle:
    """Minimises the largest loss of a group of scenarios within a box of variable bounds.

    Attributes:
        experience: Sums that steer later searches. Those of several oracles may be added.
        patience: The work beyond which `serve` would rather raise `TooLong`.
    """

    def __init__(self, rows: Rows, setup: Setup, meter: Meter) -> None:
        self.rows, self.form, self._setup, self._meter = rows, rows.form, setup, meter
        self._programs: dict[tuple[tuple[int, ...], bool, bool], GroupProgram] = {}
        self.patience = np.inf
        self._incumbent: _Incumbent | None = None
        self.experience = np.zeros(4 * self.form.n + 8 * _CLASSES)
        self._pseudo_costs = self.experience[: 4 * self.form.n].reshape(2, 2, -1)
        self._records = self.experience[4 * self.form.n :].reshape(_CLASSES, 4, 2)

    def _program(self, group: Group, integer: bool, linked: bool = False) -> GroupProgram:
        key = (copies_for(self.form, group), integer, linked)
        program = self._programs.pop(key, None)
        if program is None:
            rows, solver = self.rows, self._setup.open_solver()
            links = rows.links if linked else None
            program = GroupProgram(self.form, solver, *key[:2], rows.flows, links)
            self._meter.count(10 + 3 * len(key[0]))
        self._programs = dict([*self._programs.items()][1 - _KEPT :]) | {key: program}
        program.aim(group)
        return program

    def _precision(self, group: Group, loss: float) -> float:
        """The gap at which a loss counts as the least. It suits the group's cheapest scenario."""
        return self.form.tolerances.precision(_costs_at(group, loss).min())

    def _error(self, group: Group, loss: float) -> float:
        """By how much a figure near this loss may be off, with the costliest scenario's rounding.

        It only ever makes the oracle more careful, so that scenario loosens no claim.
        """
        return max(self._precision(group, loss), 4 * ROUNDING * _costs_at(group, loss).max())

    def _loss(self, group: Group, decisions: Floats, copy_of: Ints) -> float:
        """Judge a solution. Every method's solutions pass here, so the best is remembered."""
        loss, known = self._checked_loss(group, decisions, copy_of), self._incumbent
        if loss < (known.loss if known and known.group is group else np.inf):
            self._incumbent = _Incumbent(group, decisions, loss)
        return loss

    def _checked_loss(self, group: Group, decisions: Floats, copy_of: Ints) -> float:
        if not all(map(self.form.admissible, decisions)):
            return np.inf
        costs = self.form.costs(decisions, group.points)[copy_of, np.arange(len(group.owner))]
        if group.weights is None:
            return float((costs - group.shift).max())
        caps = np.inf if group.caps is None else group.caps
        met = (costs < np.inf) & (costs <= caps + self.form.tolerances.precisions(costs))
        return float(group.weights @ costs) if met.all() else np.inf

    def planned(self, decisions: Floats) -> Floats:
        """Return the decisions with each adaptive variable at its value nearest zero."""
        return np.where(self.form.adaptive, np.clip(0.0, *self.rows.box), decisions) + 0.0

    def relax(self, group: Group, box: Floats) -> Relaxed:
        """Solve the LP relaxation. Its Lagrangian is returned where the kernel could use it."""
        return self._relax(self._program(group, integer=False), box, priced=True)

    def bound(self, group: Group, box: Floats) -> Relaxed:
        """As `relax`, with the rows that strengthen it, and without a Lagrangian."""
        linked = (self.form.first & (box[0] < box[1])).any() and self.rows.links is not None
        return self._relax(self._program(group, False, bool(linked)), box, priced=False)

    def cut(self, group: Group, box: Floats) -> Cut | None:
        """See `Kind.cuts`. By weak duality it holds for any multipliers, however inaccurate."""
        program, first = self._program(group, integer=False), np.flatnonzero(self.form.first)
        found = program.relax(program.widen(box))
        self._meter.warm_lp(found.iterations + 40, program.entries)
        if found.status == "limit":
            raise Stopped
        if found.duals is None or not (found.x is not None or found.duals.any()):
            return None
        lp, priced, x = program.solver.program, found.x is not None, box[0, first]
        tries = [found.duals]
        if not priced:  # A ray comes with either sign.
            lp, ray = lp._replace(cost=0 * lp.cost), found.duals / np.abs(found.duals).max()
            tries = [ray, -ray]
        for duals in tries:
            slopes, sizes = (part[first] for part in reduced_costs(lp, duals))
            reach = np.nan_to_num(np.abs(self.rows.box[:, first]), posinf=0.0).max(axis=0)
            level = dual_bound(lp, duals) - 2 * ROUNDING * sizes @ np.maximum(reach, np.abs(x))
            level += program.offset if priced else -2 * SOLVER * np.abs(duals).sum()
            if level > (-np.inf if priced else 0):
                return Cut(float(level - slopes @ x), slopes, priced)
        return None

    def _relax(self, program: GroupProgram, box: Floats, priced: bool) -> Relaxed:
        found = program.relax(program.widen(box))
        self._meter.warm_lp(found.iterations, program.entries)
        if found.status == "limit":
            raise Stopped
        if found.x is None or found.duals is None:
            return Relaxed(np.inf if found.status == "infeasible" else -np.inf)
        useful = priced and len(program.columns) == 1 and self.rows.suits(box)
        budget = self.rows.lagrangian(program, found.duals, found.x) if useful else None
        return Relaxed(found.bound + program.offset, found.x[program.columns], budget)

    def serve(
        self,
        group: Group,
        box: Floats,
        cutoff: float = np.inf,
        enough: float = -np.inf,
        nodes: int | None = None,
    ) -> Verdict:
        """See `Kind.serve`."""
        search = self._search if group.weights is None else self._least_sum
        with self._keeping_incumbent():
            best = search(group, box, cutoff, enough, nodes)
        floor = group.refuted(min(best.bound, cutoff))
        if best.decisions is not None:
            return Found(best.decisions, best.loss, floor, best.doubt)
        return floor if best.bound >= cutoff else Undecided(best.doubt, floor)

    @contextmanager
    def _keeping_incumbent(self) -> Iterator[None]:
        """Hand in the best solution of this block if the clock stops during it."""
        self._incumbent, cut_short = None, self._setup.cut_short
        with cut_short.solving():
            try:
                yield
            finally:
                if self._incumbent and self._setup.clock.left <= 0:
                    cut_short.keep(np.unique(self.planned(self._incumbent.decisions), axis=0))

    def _least_sum(
        self, group: Group, box: Floats, cutoff: float, enough: float, nodes: int | None
    ) -> Progress:
        """Serve a weighted group by its centres, and by the scenarios that they miss."""
        centres, relaxed, bound = Centres(self.form, group), True, -np.inf
        scale = centres.scale or 1.0
        while True:
            part = centres.part()
            self._meter.count(12 + len(part.points) / 2, 4 * group.points.size)
            if relaxed:  # The LP finds most of them, at far less than a MILP for each round.
                least, z, _ = self._relax(self._program(part, integer=False), box, priced=False)
                if least == -np.inf:  # A centre may be unbounded where no scenario is.
                    centres.active[:] = True
                new = np.zeros(0, dtype=int) if z is None else centres.missed(z)
                relaxed = not centres.active[new].all()
                centres.active[new] = True
                continue
            best = self._search(part, box, cutoff / scale, enough / scale, nodes)
            bound = max(bound, best.bound * scale)
            if best.decisions is None or not len(new := centres.missed(best.decisions)):
                return best._replace(loss=best.loss * scale, bound=bound)
            if centres.active[new].all():
                program = self._program(part, integer=False)
                return Progress(bound=bound, doubt=program.explain(program.worst_scaled()))
            centres.active[new] = True

    def _search(
        self, group: Group, box: Floats, cutoff: float, enough: float, nodes: int | None
    ) -> Progress:
        self._setup.clock.check()
        best, count, copies = Progress(), len(group.points), int(group.owner.max()) + 1
        quick = nodes is not None and nodes <= QUICK
        small = 4 * (box[0] < box[1]).sum() < self.form.n
        record = self._records[6 * small + 3 * quick + (count > 1) + (copies > 1)]
        if copies == 1:
            program = self._program(group, integer=False)
            relaxed = self._relax(program, box, priced=group.weights is None)
            if relaxed.bound > cutoff + self._error(group, cutoff) or relaxed.bound == np.inf:
                return Progress(bound=np.inf)
            best = best._replace(bound=relaxed.bound)
            if relaxed.x is not None:
                rounded = program.decisions(np.append(relaxed.x[0], 0.0), program.widen(box))
                loss = self._loss(group, rounded, program.copy_of)
                if loss <= cutoff and loss < np.inf:
                    best = Progress(rounded, loss, relaxed.bound)
            if nodes == DIVE:
                (tree := self._tree(program, group, box, cutoff)).begin_from(best)
                return tree.dive(enough, 1, _DIVE)
            if relaxed.budget is not None and not self._settled(group, best, enough):
                (tries, wins), milp = record[_KERNEL] + 2, _mean(record[_AFTER_KERNEL])
                work = min(2 * milp, _SLOW_MILP + milp * wins / tries) * wins / tries
                limits = (cutoff, enough, min(work, self.patience))
                best = self._by_kernel(group, box, relaxed.budget, best, *limits)
                if (won := self._settled(group, best, enough)) or work <= self.patience:
                    record[_KERNEL] += 1, won
            if self._settled(group, best, enough):
                return best
        began, milp = self._meter.spent, _mean(record[_AFTER_TREE])
        tries, wins = record[_TREE] + 2
        if (allowed := milp / 2 / _NODE * (wins / tries) ** 2) > _FEW_NODES and copies == 1:
            if allowed * _NODE > self.patience:
                raise TooLong
            tree = self._tree(self._program(group, integer=False), group, box, cutoff)
            tree.begin_from(best)
            if min(cutoff, best.loss) == np.inf:  # Pseudo-costs need something to prune by.
                tree.dive(enough, 0, allowed / 2)
            best = tree.search(enough, allowed)
            record[_TREE] += 1, self._settled(group, best, enough)
        if not self._settled(group, best, enough):
            if self._likely_work(record) > self.patience:
                raise TooLong
            program, before = self._program(group, integer=True), self._meter.spent
            bounds, plain = program.widen(box), not quick and enough < np.inf
            if plain and (nodes is None or nodes <= _PLAIN) and _TINY < program.size <= _SMALL:
                limit = nodes or _PLAIN
                best = self._by_milp(program, group, bounds, best, cutoff, enough, limit, False)
                plain = nodes is not None or bool(best.doubt) or best.bound >= cutoff
            else:
                plain = False
            if not (plain or self._settled(group, best, enough)):
                best = self._by_milp(program, group, bounds, best, cutoff, enough, nodes)
            record[_AFTER_TREE] += 1, self._meter.spent - before
        record[_AFTER_KERNEL] += 1, self._meter.spent - began
        return best

    def _likely_work(self, record: Floats) -> float:
        """Guess the work of a MILP: from its class, else from any class, else from the size."""
        known = [r for r in self._records[:, _AFTER_TREE] if r[0]]
        if record[_AFTER_TREE, 0] or known:
            return max(map(_mean, [record[_AFTER_TREE]] if record[_AFTER_TREE, 0] else known))
        return _FIRST_MILP * self.form.n / 12

    def _tree(self, program: GroupProgram, group: Group, box: Floats, cutoff: float) -> Tree:
        loss = partial(self._loss, group, copy_of=program.copy_of)
        precision, error = partial(self._precision, group), partial(self._error, group)
        judge = Judge(loss, precision, error, float(group.shift.mean()), group.gap)
        return Tree(program, box, cutoff, judge, self._pseudo_costs, self._meter)

    def _settled(self, group: Group, answer: Progress, enough: float) -> bool:
        if answer.decisions is None:
            return answer.bound == np.inf
        if answer.loss <= enough:
            return True
        return answer.loss <= answer.bound + self._precision(group, answer.loss) + group.gap

    def _by_kernel(
        self,
        group: Group,
        box: Floats,
        row: Floats,
        best: Progress,
        cutoff: float,
        enough: float,
        work: float,
    ) -> Progress:
        """Search below rising levels, since the effort grows fast with the room above the bound."""
        if len(group.points) * (rows := self.rows).cells > MOST_CELLS:
            return best
        budgets = rows.budgets(group.points, group.shift)
        budgets.table[:, :, 0], budgets.limit[:, 0] = row[:-1, None], row[-1]
        if len(group.points) > 1:
            budgets.grain[:] = 0  # The Lagrangian mixes the scenarios.
        prices = np.abs(row[: self.form.n][box[0] < box[1]])
        prices = np.sort(prices[prices > self.form.tolerances.precision(0.0)])
        base, room = best.bound, float(prices[len(prices) // 2]) * 2 if len(prices) else 1.0
        until = self._meter.spent + work
        while self._meter.spent < until and not self._settled(group, best, enough):
            ceiling = min(cutoff, best.loss - group.gap)
            level = min(ceiling, enough if enough > best.bound else base + room)
            room *= 3
            search = Listing(rows, self._meter, budgets, box, level, CHEAPEST, gap=group.gap)
            if not search.usable or search.rounding > self._precision(group, level):
                return best
            most, part = (
                1 if level <= enough and len(group.points) == 1 else _POLISH,
                MILLISECOND / 2,
            )
            while (
                not search.done
                and self._meter.spent < until
                and not self._settled(group, best, enough)
            ):
                self._setup.clock.check()
                found, part = search.step(part, most=most), min(2 * part, 100 * MILLISECOND)
                if len(found):
                    decisions = found[-1:]
                    if (loss := self._loss(group, decisions, group.owner)) > level:
                        return best  # A tie within rounding; the solver decides.
                    best = Progress(decisions, loss, best.bound)
            if search.done:
                empty = best.decisions is None and level >= ceiling
                best = best._replace(bound=np.inf if empty else min(level, best.loss - group.gap))
        return best

    def _by_milp(
        self,
        program: GroupProgram,
        group: Group,
        bounds: Floats,
        best: Progress,
        cutoff: float,
        enough: float,
        nodes: int | None,
        heuristics: bool = True,
    ) -> Progress:
        program.doubts.clear()
        heuristics &= program.size > _TINY
        found = program.solve(
            bounds,
            cutoff=min(cutoff, best.loss) - program.offset,
            good_enough=enough - program.offset - self._error(group, enough),
            node_limit=nodes,
            heuristics=heuristics,
            precision=lambda value: self._precision(group, value + program.offset),
        )
        self._meter.milp(
            found.iterations, program.entries, heuristics and not self.form.adaptive.any()
        )
        if found.status == "unbounded":
            # Other scenarios may yet limit the first stage, so offer one that goes far.
            fenced, first = bounds.copy(), np.flatnonzero(self.form.first)
            fenced[:, first] = np.nan_to_num(bounds[:, first], posinf=_FENCE, neginf=-_FENCE)
            if (fenced != bounds).any():
                far = self._by_milp(program, group, fenced, best, cutoff, enough, nodes, heuristics)
                if far.decisions is not None:
                    error = self.unbounded(group, bounds[:, : self.form.n])
                    return far._replace(bound=-np.inf, doubt=Unbounded(error))
            raise self.unbounded(group, bounds[:, : self.form.n])
        bound, known = found.bound + program.offset, best.bound
        if found.x is not None:
            decisions = program.decisions(found.x, bounds)
            loss = self._loss(group, decisions, program.copy_of)
            claimed = found.objective + program.offset
            if loss <= min(cutoff, best.loss) and loss < np.inf:
                best = Progress(decisions, loss)
            if loss == np.inf or loss > max(enough, claimed + 2 * self._error(group, claimed)):
                program.doubts.append(program.worst_scaled())
        if program.doubts:
            return best._replace(bound=known, doubt=program.explain(program.doubts[0]))
        bound = min(bound, best.loss) if found.status == "limit" else best.loss
        if best.decisions is None and bound < np.inf:
            self._setup.clock.check()
        return best._replace(bound=max(bound, known))

    def unbounded(self, group: Group, box: Floats) -> InputError:
        """Return the error for a group whose loss has no lower bound."""
        program = self._program(group, integer=False)
        bounds = program.widen(box)
        model, scenarios = self.form.problem.model, self.form.uncertainty
        where = "at the point " + np.array2string(group.points[0], threshold=8)
        if isinstance(scenarios, Scenarios):
            same = (scenarios.points == group.points[0]).all(axis=1)
            where = f"in scenario {scenarios.labels[int(same.argmax())]!r}"
        fenced = bounds.copy()
        fenced[:, :-1] = np.clip(bounds[:, :-1], -_FAR, _FAR)
        x = program.relax(fenced).x
        size = np.isinf(bounds[:, :-1]).any(axis=0) * (1 if x is None else 1 + np.abs(x[:-1]))
        name = model.variables[program.origin[size.argmax()]]
        return InputError(
            f"{model.name} is unbounded {where}: the objective improves without end as {name!r} "
            f"moves. Give {name!r} finite bounds, or check the objective's sense."
        )
