"""The best planned variables for a group, when the others adapt to each scenario.

The extensive form of a whole group is large, and few of its scenarios matter. So it is solved for a
few *active* scenarios, the answer is evaluated in all, and the worst that it misses become active.
Each extensive form goes to our own tree first, and then to the MILP solver.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from kadapt.backends import NumericalFailure, Solver
from kadapt.backends.bunching import Solved
from kadapt.backends.subproblem import Subproblem
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.form import Form
from kadapt.model.tolerances import LARGE
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.group_search import GroupSearch
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.linear.judge import SolveState, error
from kadapt.oracles.linear.programs import Setup
from kadapt.oracles.linear.remainders import Remainder, Remainders, assignments
from kadapt.oracles.questions import (
    QUICK_NODES,
    AnyGroup,
    Group,
    Limits,
    WeightedGroup,
    positions_by_policy,
)
from kadapt.oracles.verdicts import BADLY_SCALED, Found, Verdict, failure_in, proof_in
from kadapt.runtime.work import MILLISECOND, Meter

#: The scenarios of a policy that the extensive form starts with. Others join when they are missed.
_FIRST = 3
#: The dead ends after which a quick try gives up.
_DEAD_ENDS = 2
#: Our own tree gets the MILP solver's nodes, or else these many, times a factor.
_NODES = 300
#: That factor follows the tree's record, between these limits.
_TREE_FACTORS = (1 / 30, 10)
#: The most work of our own tree for one scenario, where the MILP solver's cuts are at their best.
_LONE_TREE = 300 * MILLISECOND
#: A tree that goes on from a smaller group's gets up to so many nodes before the MILP solver.
_RESUMED = 5000
#: The MILP solver's work on cuts of an extensive form, for each unit that its iterations show.
_UNCOUNTED = 3


class Pairs(NamedTuple):
    """One decision at some points. Above a point's cutoff, a lower bound on its cost will do.

    A point whose cutoff is −∞ gets only the bound that the others' solves give.
    """

    decision: Floats
    points: Floats
    cutoff: Floats | float = np.inf


def _leaders(group: AnyGroup) -> Ints:
    """Return each policy's first scenario, whose copy stands for the policy."""
    return np.unique(group.owner, return_index=True)[1]


def _refuse(form: Form, failure: NumericalFailure) -> None:
    model = form.problem.model
    adaptive = np.flatnonzero(form.adaptive)
    name = model.variables[adaptive[min(failure.column, len(adaptive) - 1)]]
    raise SolverError(f"{BADLY_SCALED} Rescale {name!r} in {model.name}.")


class AdaptiveGroupSolver(GroupSolver):
    """The decisions that it returns hold each adaptive variable at its value nearest zero."""

    def __init__(self, rows: Rows, setup: Setup, meter: Meter) -> None:
        super().__init__(rows, setup, meter)
        self._remainders = Remainders()
        self._planned_integers = np.flatnonzero(self.form.integer & ~self.form.adaptive)

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem(self.form, self.form.adaptive, self._open_solver)

    def _open_solver(self) -> Solver:
        solver = self._setup.open_solver()
        # A method here would make a cycle, which keeps the solver's memory long after its task.
        solver.on_failure = partial(_refuse, self.form)
        return solver

    def costs(self, pairs: Pairs, values: bool = False) -> Solved:
        """Optimise the adaptive variables at each point."""
        subproblem = self._subproblem
        before = subproblem.work
        solved = subproblem.solve(pairs.decision, pairs.points, pairs.cutoff, values=values)
        self._meter.subproblems(np.subtract(subproblem.work, before), subproblem.entries)
        unbounded = pairs.points[solved.exact & (solved.costs == -np.inf)]
        if len(unbounded):
            box = np.where(self.form.adaptive, self.rows.box, pairs.decision)
            raise self.programs.unbounded(Group.of(unbounded[:1]), box)
        return solved

    def completed(self, decision: Floats, point: Floats) -> Floats | None:
        """Return the decision with its best adaptive values at a point, if it has any."""
        solved = self.costs(Pairs(decision, point[None]), values=True)
        solution = decision.copy()
        solution[self.form.adaptive] = solved.values[0]
        return solution if solved.costs[0] < np.inf else None

    def solve(self, group: Group, box: Floats, limits: Limits = Limits()) -> Verdict:
        cutoff = limits.cutoff
        by_policy = positions_by_policy(group)
        left = self._remainder(group, box, cutoff)
        active = self._first_active(group, left)
        best = SolveState()
        bound = -np.inf
        while True:
            if left is not None:
                left.active = frozenset(assignments(group, active))
            part = Group(group.points[active], group.shift[active], group.owner[active])
            missed = self._missed_by_relaxation(group, active, part, box, cutoff)
            if missed:
                active = np.append(active, missed)
                continue

            # The part is a relaxation of the group, so its bound holds for the group too.
            verdict = self._solve_part(
                part, box, limits._replace(cutoff=min(cutoff, best.loss)), left
            )
            bound = max(bound, proof_in(verdict).target)
            failure = failure_in(verdict)
            if not isinstance(verdict, Found):
                break

            # The answer is optimal if the other scenarios do not raise its loss.
            decisions = self.rows.planned(verdict.decisions[_leaders(part)])
            losses = self._losses(group, decisions, by_policy)
            claimed = verdict.loss + 2 * error(self.form, part, verdict.loss)
            loss = float(losses.max())
            if loss <= claimed:  # Only rounding differs.
                loss = min(loss, verdict.loss)
            if loss <= min(cutoff, best.loss) and loss < np.inf:
                best = SolveState(decisions, loss)
            acceptable = max(limits.enough, claimed)
            if best.decisions is not None and best.loss <= acceptable:
                break

            # Each policy's worst missed scenario becomes active.
            losses[active] = -np.inf
            allowed = min(acceptable, cutoff, np.finfo(float).max)
            worst = [own[losses[own].argmax()] for own in by_policy]
            missed = [s for s in worst if losses[s] > allowed]
            if not missed:  # The solver has failed a scenario that it was given.
                failure = failure or self.programs.badly_scaled(part)
                break
            active = np.append(active, missed)

        return best._replace(bound=min(bound, best.loss), failure=failure).verdict(group, cutoff)

    def _remainder(self, group: Group, box: Floats, cutoff: float) -> Remainder | None:
        """Return what is left of a smaller group's tree, if this group is of a sort that grows."""
        policies = group.owner.max() + 1
        if 1 < policies < len(group.numbers) and cutoff < np.inf and self.form.uncertainty.convex:
            return self._remainders.start(group, box, self._planned_integers, cutoff)
        return None

    def _first_active(self, group: Group, left: Remainder | None) -> Ints:
        """Return each policy's newest scenarios, and those that the smaller group needed."""
        if left is None:
            return np.concatenate([own[-_FIRST:] for own in positions_by_policy(group)])
        newest = [own[-1] for own in positions_by_policy(group)]
        needed = np.flatnonzero([pair in left.active for pair in assignments(group)])
        return np.union1d(newest, needed)

    def _missed_by_relaxation(
        self, group: Group, active: Ints, part: Group, box: Floats, cutoff: float
    ) -> list[int]:
        """Return the scenario that the LP's solution for the active ones misses most, if any.

        That takes an LP in place of a MILP. It is tried for groups of one policy.
        """
        if len(active) == len(group.points) or group.owner.any() or cutoff == np.inf:
            return []
        relaxed = self.programs.relax(part, box)
        if relaxed.x is None or relaxed.bound > cutoff:
            return []
        losses = self._losses(group, relaxed.x[:1], positions_by_policy(group))
        losses[active] = -np.inf
        return [int(losses.argmax())] if losses.max() > cutoff else []

    def _losses(self, group: Group, decisions: Floats, by_policy: list[Ints]) -> Floats:
        """Return each scenario's loss under its own policy."""
        losses = np.empty(len(group.points))
        for decision, own in zip(decisions, by_policy, strict=True):
            losses[own] = self.costs(Pairs(decision, group.points[own])).costs - group.shift[own]
        return losses

    def _solve_part(
        self, part: Group, box: Floats, limits: Limits, left: Remainder | None
    ) -> Verdict:
        """Solve an extensive form. `Found` holds a decision for each scenario."""
        search = self._new_search(part, box, limits)
        with self._keeping_incumbent():
            if left is not None:
                self._resume(search, left)
            elif limits.thorough:
                self._branch(search)
            else:
                self._dive(search)
        return search.best.verdict(part, limits.cutoff)

    def solve_weighted(self, group: WeightedGroup, box: Floats, limits: Limits) -> Verdict:
        """Every scenario counts in a sum, so the extensive form holds them all."""
        # Each scenario's costs keep their own size, unless their sum would then be a large number.
        total = float(group.weights.sum())
        fitting = 2 * total * np.abs(self.form.lines[-1].base[:-1]).max() / LARGE
        scale = float(np.clip(fitting, group.weights.max(), total)) or 1.0
        scaled = group._replace(weights=group.weights / scale)
        search = self._new_search(scaled, box, limits.divided_by(scale))
        with self._keeping_incumbent():
            if limits.thorough:
                search.by_milp(limits.nodes)
            elif limits.is_local:
                search.in_neighbourhood(self.experience.pseudo_costs, group.near)
            else:
                self._dive(search)
        best = search.best
        if best.decisions is not None:
            best = best._replace(decisions=self.rows.planned(best.decisions[_leaders(group)]))
        best = best._replace(loss=best.loss * scale, bound=best.bound * scale)
        return best.verdict(group, limits.cutoff)

    def _dive(self, search: GroupSearch) -> None:
        dead_ends = _DEAD_ENDS if search.limits.cutoff < np.inf else 0
        tree = search.tree(self.experience.pseudo_costs)
        search.best = tree.dive(search.limits.enough, dead_ends)

    def _resume(self, search: GroupSearch, left: Remainder) -> None:
        """Search only the boxes that a smaller group has left, and leave those of this one."""
        tree = search.tree(self.experience.pseudo_costs)
        program = self.programs.lp(search.group)
        columns = program.columns[_leaders(search.group)][:, self._planned_integers]
        nodes = search.limits.node_limit or _RESUMED
        tree.resume(left, columns)
        search.best = tree.search(search.limits.enough, min(nodes, _RESUMED), patient=True)
        tree.leave(left, columns)
        used_the_limit = nodes < _RESUMED and tree.nodes >= nodes
        if not (search.done or used_the_limit):
            self._by_milp(search)

    def _branch(self, search: GroupSearch) -> None:
        """Try our own tree, for the longer the better its record is, and then the MILP solver."""
        limits = search.limits
        record = self.experience.hard_groups
        tree = search.tree(self.experience.pseudo_costs)
        if limits.cutoff == np.inf:  # Branching by pseudo-costs needs something to prune by.
            tree.dive(limits.enough, dead_ends=0)
        wins, defeats = record + 1
        factor = np.clip((wins / defeats) ** 2, *_TREE_FACTORS)
        work = _LONE_TREE if len(search.group.points) == 1 else np.inf
        search.best = tree.search(limits.enough, factor * (limits.nodes or _NODES), work=work)
        if search.done:
            record[0] += tree.nodes > QUICK_NODES
        else:
            record[1] += 1
            self._by_milp(search)

    def _by_milp(self, search: GroupSearch) -> None:
        self.programs.milp(search.group)  # Building the program is counted in full already.
        before = self._meter.spent
        search.by_milp(search.limits.node_limit)
        self._meter.charge(_UNCOUNTED * (self._meter.spent - before))
