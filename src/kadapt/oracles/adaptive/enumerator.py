"""Enumerating planned variables with the kernel, whose rows are Benders cuts.

The cuts understate costs, so the kernel may take a policy to serve more than it does. Each policy
that it finds is evaluated. If one falls short, a cut is added and the enumeration starts again. One
that ends has thus met no such policy, and every true served set lies within an enumerated one.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from kadapt.kernels.enumeration import HEAVIEST, MAXIMAL
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.form import Form
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.oracles.adaptive.cuts import Cuts
from kadapt.oracles.linear.budgets import MOST_CELLS, Budgets, Rows
from kadapt.oracles.linear.enumeration import KernelEnumeration
from kadapt.oracles.linear.greedy_milp import GreedyMilp
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.linear.pruning import KernelPruner
from kadapt.oracles.parts import Adaptive, CoverageMilp
from kadapt.oracles.questions import Group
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


class CutEnumerator:
    """See `Enumerator`. The kernel sees the *held* variables, which are all but the adaptive."""

    def __init__(
        self, solver: GroupSolver, points: Floats, adaptive: Adaptive, resources: Resources
    ) -> None:
        self._solver = solver
        self._form = solver.form
        self._held = ~solver.form.adaptive
        self._points = points
        self._adaptive = adaptive
        self._resources = resources
        self._given_up = False

    def _costs(self, decisions: Floats, scenarios: Ints, cutoff: Floats | float) -> Floats:
        return self._adaptive.costs_below(decisions, self._points[scenarios], scenarios, cutoff)

    @cached_property
    def _rows(self) -> Rows | None:
        """The rows without adaptive variables, if the kernel and few cuts can do the rest."""
        if not self._cuts_apply():
            return None
        form, held, box = self._form, self._held, self._solver.rows.box
        self._cuts = Cuts(form, self._resources.open_solver(), box, self._points)
        if not self._probe():
            return None
        model = form.problem.model
        rows = form.certain[~form.adapting]
        alone = Model(
            np.zeros(held.sum()),
            model.matrix[rows][:, held],
            model.row_lower[rows],
            model.row_upper[rows],
            lower=box[0, held],
            upper=box[1, held],
            integer=form.integer[held],
        )
        return Rows(Form(Problem(alone, [0.0]), form.tolerances.stated))

    def _cuts_apply(self) -> bool:
        """Whether the adaptive part is an LP with certain coefficients, and the rest is small."""
        form, held, box = self._form, self._held, self._solver.rows.box
        if form.integer[form.adaptive].any() or not 0 < held.sum() <= _MOST_VARIABLES:
            return False
        moved = np.unique(form.terms.column)
        if np.append(form.adaptive, False)[moved].any():
            return False
        if len(moved) * form.p * _MOST_CUTS > MOST_CELLS:
            return False
        return bool(np.isfinite(box[:, held]).all() and (box[0] <= box[1]).all())

    def _probe(self) -> bool:
        """Add cuts until they give the costs of random decisions. Returns whether few sufficed."""
        random = np.random.default_rng(self._resources.seed)
        low, high = self._solver.rows.planned(self._solver.rows.box)
        for density in np.linspace(0, 1, _PROBES + 2)[1:-1]:
            steps = np.round((high - low) * random.random(len(low)) ** (1 / density - 1))
            decision = np.minimum(low + steps, high)
            scenarios = random.permutation(len(self._points))[:_PROBED_SCENARIOS]
            costs = self._costs(decision[None], scenarios, np.inf)[0]
            just_below = np.where(np.isfinite(costs), costs, np.finfo(float).max)
            just_below -= [self._form.tolerances.slack(cost) for cost in costs]
            self._cut_off(decision, scenarios, just_below)
            if self._given_up:
                return False
        return bool(self._cuts.is_optimality.any())

    def _bounds(self, decision: Floats, scenarios: Ints) -> Floats:
        """Return what the cuts say of a decision's costs."""
        values = self._cuts.rows(self._points[scenarios]) @ np.append(decision[self._held], 1.0)
        by_feasibility = np.where(values > 0, np.inf, -np.inf)
        bounds = np.where(self._cuts.is_optimality, values, by_feasibility)
        return np.asarray(bounds.max(axis=1, initial=-np.inf))

    def _cut_off(self, decision: Floats, scenarios: Ints, allowed: Floats) -> None:
        """Add cuts until they show the decision to cost more than allowed in these scenarios."""
        tried = np.zeros(len(scenarios), dtype=bool)
        while True:
            short = np.flatnonzero(self._bounds(decision, scenarios) <= allowed)
            if not len(short):
                return
            self._resources.meter.count(40)
            at = short[0]
            may_add = len(self._cuts) < _MOST_CUTS and not tried[at]
            if not (may_add and self._cuts.add(decision, self._points[scenarios[at]])):
                self._given_up = True
                return
            tried[at] = True

    def suits(self, box: Floats) -> bool:
        if not (self._form.integer | (box[0] == box[1]))[self._held].all():
            return False
        return self._rows is not None and not self._given_up

    def unpriced(self, scenarios: Sequence[int], box: Floats | None = None) -> list[int]:
        return []

    def maximal_sets(
        self, group: Group, box: Floats, target: float, weight: Ints | None = None
    ) -> "CheckedEnumeration | None":
        return self._checked(group, box, target, MAXIMAL, weight)

    def largest_set(self, group: Group, box: Floats, target: float) -> "CheckedEnumeration | None":
        return self._checked(group, box, target, HEAVIEST)

    def _checked(
        self, group: Group, box: Floats, target: float, mode: int, weight: Ints | None = None
    ) -> "CheckedEnumeration | None":
        allowed = group.shift + target
        scenarios = np.asarray(group.numbers)

        def start() -> KernelEnumeration | None:
            return self._by_cuts(group.points, allowed, box, mode, weight)

        def check(found: Floats, sizes: Ints) -> tuple[Floats, Ints]:
            """Return whole decisions and their true sizes. Those that fall short are cut off."""
            decisions = np.tile(self._solver.rows.planned(box[0]), (len(found), 1))
            decisions[:, self._held] = found
            costs = self._costs(decisions, scenarios, allowed)
            served = (costs <= allowed) & (costs < np.inf)
            for i in np.flatnonzero(served.sum(axis=1) != sizes):
                finite = np.minimum(allowed[~served[i]], np.finfo(float).max)
                self._cut_off(decisions[i], scenarios[~served[i]], finite)
            return decisions, served.sum(axis=1)

        first = start()
        if first is None:
            return None
        return CheckedEnumeration(first, start, check, lambda: len(self._cuts))

    def _by_cuts(
        self, points: Floats, allowed: Floats, box: Floats, mode: int, weight: Ints | None = None
    ) -> KernelEnumeration | None:
        """Start the kernel on the cuts that there are now."""
        if not self.suits(box):
            return None
        rows = self._rows
        assert rows is not None
        if len(points) * rows.width * (2 + len(self._cuts)) > MOST_CELLS:
            return None
        box = box[:, self._held]
        budgets = self._budgets(points, allowed, box, rows.width)
        meter, workers = self._resources.meter, self._resources.workers
        meter.count(5, 20 * budgets.table.size)
        if weight is None:
            weight = np.ones(len(points), np.int64)
        search = KernelEnumeration(rows, meter, budgets, box, 0.0, mode, weight, workers)
        return search if search.usable else None

    def _budgets(self, points: Floats, allowed: Floats, box: Floats, width: int) -> Budgets:
        """Return one budget for each cut, after two for the cut that binds most.

        The kernel takes those two for the cost, and its order of branching from the first.
        """
        cuts = self._cuts.rows(points)
        slopes, levels = cuts[:, :, :-1], cuts[:, :, -1]
        is_optimality = self._cuts.is_optimality
        limit = np.where(is_optimality, allowed[:, None], 0.0) - levels
        lowest = np.minimum(slopes * box[0], slopes * box[1]).sum(axis=2) + levels
        lead = np.where(is_optimality, lowest, -np.inf).argmax(axis=1)
        every = np.tile(np.arange(len(is_optimality)), (len(points), 1))
        order = np.column_stack([lead, lead, every])
        each = np.arange(len(points))[:, None]
        table = np.zeros((width, *order.shape))
        table[: box.shape[1]] = slopes[each, order].transpose(2, 0, 1)
        return Budgets(table, limit[each, order], np.zeros(len(points)))

    def gainful(self, group: Group, weights: Floats, box: Floats, gain: float) -> None:
        """The cuts understate costs, so nearly every policy would seem to gain."""

    def pruner(self, group: Group, box: Floats, target: float, first: Ints) -> KernelPruner | None:
        """The cuts so far only relax the costs, so what they refute is refuted."""
        enumeration = self._by_cuts(group.points, group.shift + target, box, MAXIMAL)
        if enumeration is None:
            return None
        held = np.flatnonzero(self._held)
        no_pairs = np.zeros((0, 2), dtype=int)
        return KernelPruner(enumeration, self._resources, held, first, no_pairs)

    def coverage(self, group: Group, box: Floats, target: float) -> CoverageMilp:
        return GreedyMilp(self._solver, self._resources, group, box, target).step


class CheckedEnumeration:
    """See `Enumeration`. It starts again whenever its check has added a cut.

    If it cannot go on, it reports sizes that its policies do not have, and that meet the `need`.
    """

    def __init__(
        self,
        first: KernelEnumeration,
        start: Callable[[], KernelEnumeration | None],
        check: Callable[[Floats, Ints], tuple[Floats, Ints]],
        count_cuts: Callable[[], int],
    ) -> None:
        self._search = first
        self._start = start
        self._check = check
        self._count_cuts = count_cuts
        self._cuts_used = count_cuts()
        self.need = 1
        self.sizes = np.zeros(0, np.int64)
        self.done = False

    def step(self, budget: float, known: Bools | None = None, *, shared: bool = False) -> Floats:
        """See `Enumeration.step`."""
        self._search.need = self.need
        found = self._search.step(budget, known, shared=shared, most=_MOST_FOUND)
        claimed = self._search.sizes
        decisions, self.sizes = self._check(found, claimed)
        if (self.sizes == claimed).all():
            self.done = self._search.done
            return decisions
        again = self._start() if self._count_cuts() > self._cuts_used else None
        if again is None:
            self.sizes = np.maximum(claimed, self.sizes + 1)
        else:
            self._search = again
            self._cuts_used = self._count_cuts()
        return decisions
