"""Listing planned variables with the kernel, whose rows are Benders cuts.

The cuts understate costs, so the kernel may take a policy to serve more than it does. Each policy
that it finds is evaluated. If one falls short, a cut is added and the listing starts again. A
listing that ends has thus met no such policy, and every true served set lies within a listed one.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from kadapt.kernels.enumeration import MAXIMAL
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.form import Form
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.oracles.adaptive.cuts import Cuts
from kadapt.oracles.adaptive.group_solver import AdaptiveOracle
from kadapt.oracles.interface import Coverage, Group
from kadapt.oracles.linear.budgets import MOST_CELLS, Budgets, Rows
from kadapt.oracles.linear.enumeration import Listing
from kadapt.oracles.linear.greedy_milp import GreedyMilp
from kadapt.oracles.linear.pruning import Sifter
from kadapt.runtime.work import Resources

#: A dispatch by merit order needs a cut per price. Networks need thousands, and are left to the
#: general searches once they have taken this many.
_MOST_CUTS = 48
#: Random decisions and scenarios that give the first cuts, or show that there are too many.
_PROBES, _PROBED_SCENARIOS = 24, 32
#: The policies of one step, each of which is evaluated.
_MOST_FOUND = 32
#: Past this many variables the kernel's bounds are too weak.
_MOST_VARIABLES = 200

#: Returns the costs of decisions in numbered scenarios, up to ceilings; see `Kind.costs_below`.
Costs = Callable[[Floats, Ints, Floats], Floats]


class CutLister:
    """See `Lister`."""

    def __init__(
        self, oracle: AdaptiveOracle, points: Floats, costs: Costs, resources: Resources
    ) -> None:
        self._oracle, self._points, self._costs, self._resources = oracle, points, costs, resources
        self._form, self._held = oracle.form, ~oracle.form.adaptive
        self._given_up = False

    @cached_property
    def _rows(self) -> Rows | None:
        """The rows without adaptive variables, if the kernel and few cuts can do the rest."""
        form, held, box = self._form, self._held, self._oracle.rows.box
        if form.integer[~held].any() or not 0 < held.sum() <= _MOST_VARIABLES:
            return None
        moved = np.unique(form.terms.column)
        if np.append(~held, False)[moved].any() or len(moved) * form.p * _MOST_CUTS > MOST_CELLS:
            return None
        if not (np.isfinite(box[:, held]).all() and (box[0] <= box[1]).all()):
            return None
        self._cuts = Cuts(form, self._resources.open_solver(), box, self._points)
        if not self._probe():
            return None
        model = form.problem.model
        rows = form.certain[~form.adapting]
        sides = (model.row_lower[rows], model.row_upper[rows])
        bounds: Any = {"lower": box[0, held], "upper": box[1, held], "integer": form.integer[held]}
        alone = Model(np.zeros(held.sum()), model.matrix[rows][:, held], *sides, **bounds)
        return Rows(Form(Problem(alone, [0.0]), form.tolerances.stated))

    def _probe(self) -> bool:
        random, box = np.random.default_rng(self._resources.seed), self._oracle.rows.box
        low, high = self._oracle.planned(box)
        for density in np.linspace(0, 1, _PROBES + 2)[1:-1]:
            steps = np.round((high - low) * random.random(len(low)) ** (1 / density - 1))
            decision = np.minimum(low + steps, high)
            scenarios = random.permutation(len(self._points))[:_PROBED_SCENARIOS]
            costs = self._costs(decision[None], scenarios, np.array(np.inf))[0]
            short = np.where(np.isfinite(costs), costs, np.finfo(float).max)
            short -= [self._form.tolerances.slack(cost) for cost in costs]
            self._cut_off(decision, scenarios, short)
            if self._given_up:
                return False
        return bool(self._cuts.priced.any())

    def _bounds(self, decision: Floats, scenarios: Ints) -> Floats:
        """Return what the cuts say of a decision's costs."""
        values = self._cuts.rows(self._points[scenarios]) @ np.append(decision[self._held], 1.0)
        values = np.where(self._cuts.priced, values, np.where(values > 0, np.inf, -np.inf))
        return np.asarray(values.max(axis=1, initial=-np.inf))

    def _cut_off(self, decision: Floats, scenarios: Ints, allowed: Floats) -> None:
        """Add cuts until they show the decision to cost more than allowed in these scenarios."""
        tried = np.zeros(len(scenarios), dtype=bool)
        while len(short := np.flatnonzero(self._bounds(decision, scenarios) <= allowed)):
            self._resources.meter.count(40)
            room = len(self._cuts) < _MOST_CUTS and not tried[short[0]]
            if not (room and self._cuts.add(decision, self._points[scenarios[short[0]]])):
                self._given_up = True
                return
            tried[short[0]] = True

    def suits(self, box: Floats) -> bool:
        if not (self._form.integer | (box[0] == box[1]))[self._held].all():
            return False
        return self._rows is not None and not self._given_up

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        return []

    def listing(
        self, group: Group, box: Floats, target: float, mode: int, weight: Ints | None = None
    ) -> "CheckedListing | None":
        weight = np.ones(len(group.points), np.int64) if weight is None else weight
        allowed, scenarios = group.shift + target, np.asarray(group.numbers)

        def start() -> Listing | None:
            return self._listing(group.points, allowed, box, mode, weight)

        def check(found: Floats, sizes: Ints) -> tuple[Floats, Ints]:
            decisions = np.tile(self._oracle.planned(box[0]), (len(found), 1))
            decisions[:, self._held] = found
            costs = self._costs(decisions, scenarios, allowed)
            served = (costs <= allowed) & (costs < np.inf)
            for i in np.flatnonzero(served.sum(axis=1) != sizes):
                finite = np.minimum(allowed[~served[i]], np.finfo(float).max)
                self._cut_off(decisions[i], scenarios[~served[i]], finite)
            return decisions, served.sum(axis=1)

        first = start()
        return (
            None if first is None else CheckedListing(first, start, check, lambda: len(self._cuts))
        )

    def _listing(
        self, points: Floats, allowed: Floats, box: Floats, mode: int, weight: Ints
    ) -> Listing | None:
        if not self.suits(box) or (rows := self._rows) is None:
            return None
        if len(points) * rows.width * (2 + len(self._cuts)) > MOST_CELLS:
            return None
        cuts, priced, box = self._cuts.rows(points), self._cuts.priced, box[:, self._held]
        limit = np.where(priced, allowed[:, None], 0.0) - cuts[:, :, -1]
        # The kernel takes its order of branching from the first budget: the cut that binds most.
        lowest = np.minimum(cuts[:, :, :-1] * box[0], cuts[:, :, :-1] * box[1]).sum(axis=2)
        lead = np.where(priced, lowest + cuts[:, :, -1], -np.inf).argmax(axis=1)
        order = np.column_stack([lead, lead, np.tile(np.arange(len(priced)), (len(points), 1))])
        each = np.arange(len(points))[:, None]
        table = np.zeros((rows.width, *order.shape))
        table[: box.shape[1]] = cuts[each, order, :-1].transpose(2, 0, 1)
        budgets = Budgets(table, limit[each, order], np.zeros(len(points)))
        _, workers, *_, meter, _ = self._resources
        meter.count(5, 20 * table.size)
        search = Listing(rows, meter, budgets, box, 0.0, mode, weight, workers)
        return search if search.usable else None

    def gainful(self, group: Group, box: Floats, gain: float) -> None:
        """The cuts understate costs, so nearly every policy would seem to gain."""

    def sifter(self, group: Group, box: Floats, target: float, first: Ints) -> Sifter | None:
        """The cuts so far only relax the costs, so what they refute is refuted."""
        weight, none = np.ones(len(group.points), np.int64), np.zeros((0, 2), dtype=int)
        listing = self._listing(group.points, group.shift + target, box, MAXIMAL, weight)
        if listing is None:
            return None
        return Sifter(listing, self._resources, np.flatnonzero(self._held), first, none)

    def coverage(self, group: Group, box: Floats, target: float) -> Coverage:
        return GreedyMilp(self._oracle, self._resources, group, box, target).step


class CheckedListing:
    """See `interface.Listing`. If it cannot go on, it reports sizes that its policies do not have,
    and that meet the `need`."""

    def __init__(
        self,
        first: Listing,
        start: Callable[[], Listing | None],
        check: Callable[[Floats, Ints], tuple[Floats, Ints]],
        cuts: Callable[[], int],
    ) -> None:
        self._search, self._start, self._check, self._cuts = first, start, check, cuts
        self.need, self.sizes, self.done, self._used = 1, np.zeros(0, np.int64), False, cuts()

    def step(self, budget: float, known: Bools | None = None, *, shared: bool = False) -> Floats:
        self._search.need = self.need
        found = self._search.step(budget, known, shared=shared, most=_MOST_FOUND)
        decisions, self.sizes = self._check(found, claimed := self._search.sizes)
        if (self.sizes == claimed).all():
            self.done = self._search.done
        elif self._cuts() > self._used and (again := self._start()):
            self._search, self._used = again, self._cuts()
        else:
            self.sizes = np.maximum(claimed, self.sizes + 1)
        return decisions
