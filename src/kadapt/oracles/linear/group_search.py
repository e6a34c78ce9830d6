"""One solve of one group, and the methods that can advance it."""

import numpy as np

from kadapt.backends import Solution
from kadapt.model.arrays import Floats
from kadapt.oracles.linear.flips import Flips
from kadapt.oracles.linear.group_program import GroupProgram, copies_for
from kadapt.oracles.linear.judge import Judge, SolveState
from kadapt.oracles.linear.programs import LpBound, Programs
from kadapt.oracles.linear.tree import Tree
from kadapt.oracles.questions import QUICK_NODES, WEAK_DIVE, Effort, Limits, WeightedGroup
from kadapt.oracles.verdicts import Unbounded
from kadapt.runtime.work import MILLISECOND

#: A first stage that a group leaves unbounded is offered at this distance.
_FENCE = 1e6
#: A MILP with no more columns than this is quicker without the solver's heuristics.
TINY_MILP = 100
#: An LP's value this near a whole number counts as one.
_WHOLE = 1e-6
#: The dead ends after which a dive in a neighbourhood leaves it to the MILP solver.
_DEAD_ENDS = 4
#: The most work for the flips of one group. The next round goes on from where they end.
_FLIPPING = 4000 * MILLISECOND


class GroupSearch:
    """Minimises the loss of the judge's group in a box. Each method goes on from `best`."""

    def __init__(self, programs: Programs, judge: Judge, box: Floats, limits: Limits) -> None:
        self.programs = programs
        self.judge = judge
        self.group = judge.group
        self.box = box
        self.limits = limits
        self.best = SolveState()

    @property
    def done(self) -> bool:
        """Whether `best` is good enough, or is proven least, or nothing is within the cutoff."""
        best = self.best
        if best.decisions is None:
            return best.bound == np.inf
        if best.loss <= self.limits.enough:
            return True
        return best.loss <= best.bound + self.judge.precision(best.loss) + self.group.gap

    def by_rounding(self) -> LpBound:
        """Begin with the LP's bound and its rounded solution. The group must have one policy."""
        cutoff = self.limits.cutoff
        priced = not isinstance(self.group, WeightedGroup)
        relaxed = self.programs.relax(self.group, self.box, priced=priced)
        if relaxed.bound > cutoff + self.judge.error(cutoff) or relaxed.bound == np.inf:
            self.best = SolveState(bound=np.inf)
            return relaxed
        self.best = SolveState(bound=relaxed.bound)
        if relaxed.x is not None:
            program = self.programs.lp(self.group)
            rounded = program.decisions(np.append(relaxed.x[0], 0.0), program.widen(self.box))
            loss = self.judge.loss(rounded)
            if loss <= cutoff and loss < np.inf:
                self.best = SolveState(rounded, loss, relaxed.bound)
        return relaxed

    def tree(self, pseudo_costs: Floats) -> Tree:
        """Return our own branch-and-bound, which looks only for what beats `best`."""
        program = self.programs.lp(self.group)
        meter = self.programs.meter
        tree = Tree(program, self.box, self.limits.cutoff, self.judge, pseudo_costs, meter)
        tree.begin_from(self.best)
        return tree

    def in_neighbourhood(self, pseudo_costs: Floats, near: Floats | None) -> None:
        """Search only around the LP's solution and the decisions that are `near`, as limits say.

        Only the LP's own bound is kept, since any other would hold in that neighbourhood alone. If
        that holds no solution and no decisions are known, the MILP solver looks in the whole box.
        """
        if self.limits.effort is Effort.FLIP and near is not None:
            self._by_flips(near)
            return
        relaxed = self.programs.relax(self.group, self.box)
        self.best = SolveState(bound=relaxed.bound)
        if relaxed.x is None:
            return
        whole_box = self.box
        try:
            if self.limits.effort is Effort.CROSS and near is not None:
                self.box = self._neighbourhood(near, widened=False)
                self.by_milp(QUICK_NODES)
            else:
                guides = relaxed.x if near is None else np.vstack([relaxed.x, near])
                self.box = self._neighbourhood(guides, widened=True)
                self._by_dive(pseudo_costs)
        finally:
            self.box = whole_box
        self.best = self.best._replace(bound=min(relaxed.bound, self.best.loss))
        if self.best.decisions is None and near is None:
            self.by_milp(QUICK_NODES)

    def _by_flips(self, starts: Floats) -> None:
        """Improve one decision for each policy, unless they are infeasible in this group."""
        program, meter = self.programs.lp(self.group), self.programs.meter
        clock = self.programs.setup.clock
        most_work, most_seconds = meter.spent + _FLIPPING, clock.seconds + self.limits.seconds
        flips = Flips(program, program.widen(self.box), meter)
        start = np.zeros(program.size)
        start[program.columns] = np.clip(starts, *self.box)[
            list(copies_for(program.form, self.group))
        ]
        point = flips.at(start[flips.columns])
        if point.solved is None:
            return
        point = flips.descend(
            point, lambda: meter.spent < most_work and clock.seconds < most_seconds
        )
        assert point.solved is not None and point.solved.x is not None
        bounds = flips.fixed(point.values)
        decisions = program.decisions(point.solved.x, bounds)
        loss = self.judge.loss(decisions)
        if loss == np.inf:  # The LP has relaxed the adaptive integers.
            found = self._milp(self.programs.milp(self.group), bounds, QUICK_NODES, True)
            self.best = found._replace(bound=-np.inf)
        elif loss <= self.limits.cutoff:
            self.best = SolveState(decisions, loss)

    def _by_dive(self, pseudo_costs: Floats) -> None:
        tree = self.tree(pseudo_costs)
        clock, root = self.programs.setup.clock, self.best.bound
        deadline = clock.seconds + self.limits.seconds

        def is_urgent(bound: float) -> bool:
            is_weak = bound - root > WEAK_DIVE * max(abs(root), abs(bound))
            return clock.seconds > deadline or (is_weak and self.limits.enough == np.inf)

        self.best = tree.dive(np.inf, _DEAD_ENDS, is_urgent=is_urgent)
        if self.best.decisions is None:
            self.by_milp(QUICK_NODES)
        elif self.limits.nodes:
            self.best = tree.search(self.limits.enough, self.limits.nodes, patient=True)

    def _neighbourhood(self, decisions: Floats, *, widened: bool) -> Floats:
        """Return the box that fixes each integer where all decisions agree on a whole value.

        If it is `widened`, those stay open that share a row of planned variables with an open one.
        """
        form = self.programs.form
        values = decisions[0].round()
        planned_integers = form.integer & ~form.adaptive
        open_ = planned_integers & (np.abs(decisions - values) > _WHOLE).any(axis=0)
        if widened:
            rows = abs(form.certain_matrix[~form.adapting])
            open_ |= rows.T @ (rows @ open_) > 0
        return np.where(planned_integers & ~open_, np.clip(values, *self.box), self.box)

    def by_milp(self, nodes: int | None, *, heuristics: bool = True) -> None:
        """Hand the group to the MILP solver. Raises `InputError` if it is unbounded for good."""
        program = self.programs.milp(self.group)
        heuristics = heuristics and program.size > TINY_MILP
        self.best = self._milp(program, program.widen(self.box), nodes, heuristics)

    def _milp(
        self, program: GroupProgram, bounds: Floats, nodes: int | None, heuristics: bool
    ) -> SolveState:
        form, judge, limits = self.programs.form, self.judge, self.limits
        program.failures.clear()
        found = program.solve(
            bounds,
            cutoff=min(limits.cutoff, self.best.loss) - program.offset,
            good_enough=limits.enough - program.offset - judge.error(limits.enough),
            node_limit=nodes,
            heuristics=heuristics,
            seconds=np.inf if nodes is None else limits.seconds,
            precision=lambda value: judge.precision(value + program.offset),
        )
        slow_iterations = heuristics and not form.adaptive.any()
        self.programs.meter.milp(found.iterations, program.entries, slow_iterations)
        if found.status != "unbounded":
            return self._checked(program, bounds, found)

        # Other scenarios may yet limit the first stage, so offer one that goes far.
        first = np.flatnonzero(form.first)
        fenced = bounds.copy()
        fenced[:, first] = np.nan_to_num(bounds[:, first], posinf=_FENCE, neginf=-_FENCE)
        far = SolveState()
        if (fenced != bounds).any():
            far = self._milp(program, fenced, nodes, heuristics)
        error = self.programs.unbounded(self.group, bounds[:, : form.n])
        if far.decisions is None:
            raise error
        return far._replace(bound=-np.inf, failure=Unbounded(error))

    def _checked(self, program: GroupProgram, bounds: Floats, found: Solution) -> SolveState:
        """Return `best` as the solver's answer improves it.

        The solver's bound counts only if its solution really has the loss that it claims.
        """
        best = self.best
        known_bound = best.bound
        if found.x is not None:
            decisions = program.decisions(found.x, bounds)
            loss = self.judge.loss(decisions)
            if loss <= min(self.limits.cutoff, best.loss) and loss < np.inf:
                best = SolveState(decisions, loss)
            claimed = found.objective + program.offset
            believable = max(self.limits.enough, claimed + 2 * self.judge.error(claimed))
            if loss == np.inf or loss > believable:
                program.failures.append(program.worst_scaled())
        if program.failures:
            return best._replace(bound=known_bound, failure=program.explain(program.failures[0]))
        bound = best.loss
        if found.status == "limit":
            bound = min(found.bound + program.offset, best.loss)
        if best.decisions is None and bound < np.inf:
            self.programs.setup.clock.check()
        return best._replace(bound=max(bound, known_bound))
