"""The best planned variables for given scenarios: by our own tree, then the MILP solver."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kadapt.backends import NumericalFailure, Solver
from kadapt.backends.bunching import Solved
from kadapt.backends.subproblem import Subproblem
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.tolerances import LARGE
from kadapt.oracles.interface import QUICK, Group
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.linear.group_solver import Oracle, Setup
from kadapt.oracles.linear.remainders import Remainder, Remainders, duties
from kadapt.oracles.linear.tree import Progress
from kadapt.oracles.verdicts import Found, Undecided, Verdict, proof_in
from kadapt.runtime.work import Meter

#: The scenarios of a policy that the extensive form starts with. Others join when they are missed.
_FIRST = 3
#: The dead ends after which a quick try gives up.
_DEAD_ENDS = 2
#: Our own tree gets the MILP solver's nodes, or these many, times a share that follows its record.
_NODES, _SHARES = 300, (1 / 30, 10)
#: A tree that goes on from a smaller group's gets up to so many nodes before the MILP solver.
_RESUMED = 5000
#: The MILP solver's work on cuts of an extensive form, for each unit that its iterations show.
_UNCOUNTED = 3


class Pairs(NamedTuple):
    """One decision at some points. Above a point's ceiling, a bound on its cost will do."""

    decision: Floats
    points: Floats
    ceiling: Floats | float = np.inf


class AdaptiveOracle(Oracle):
    """The decisions that it returns hold each adaptive variable at its value nearest zero."""

    def __init__(self, rows: Rows, setup: Setup, meter: Meter) -> None:
        super().__init__(rows, setup, meter)
        self._remainders, self._fixed = (
            Remainders(),
            np.flatnonzero(self.form.integer & ~self.form.adaptive),
        )
        self._left: Remainder | None = None

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem(self.form, self.form.adaptive, self._open_solver)

    def _open_solver(self) -> Solver:
        solver = self._setup.open_solver()
        solver.on_failure = self._refuse
        return solver

    def _refuse(self, doubt: NumericalFailure) -> None:
        model, adaptive = self.form.problem.model, np.flatnonzero(self.form.adaptive)
        name = model.variables[adaptive[min(doubt.column, len(adaptive) - 1)]]
        raise SolverError(
            "The numbers are too badly scaled for the solver's answers to count as a proof. "
            f"Rescale {name!r} in {model.name}."
        )

    def costs(self, pairs: Pairs, values: bool = False) -> Solved:
        """Optimise the adaptive variables at each point."""
        subproblem = self._subproblem
        before = subproblem.work
        solved = subproblem.solve(*pairs, values=values)
        self._meter.subproblems(np.subtract(subproblem.work, before), subproblem.entries)
        for s in np.flatnonzero(solved.costs == -np.inf)[:1]:
            box = np.where(self.form.adaptive, self.rows.box, pairs.decision)
            raise self.unbounded(Group.of(pairs.points[[s]]), box)
        return solved

    def completed(self, decision: Floats, point: Floats) -> Floats | None:
        """Return the decision with its best adaptive values at a point, if it has any."""
        solved, solution = self.costs(Pairs(decision, point[None]), values=True), decision.copy()
        solution[self.form.adaptive] = solved.values[0]
        return solution if solved.costs[0] < np.inf else None

    def serve(
        self,
        group: Group,
        box: Floats,
        cutoff: float = np.inf,
        enough: float = -np.inf,
        nodes: int | None = None,
    ) -> Verdict:
        """Serve a few of the scenarios, and add the worst of the others until all are served."""
        if group.weights is not None:
            return super().serve(group, box, cutoff, enough, nodes)
        shares = [np.flatnonzero(group.owner == i) for i in range(group.owner.max() + 1)]
        active = np.concatenate([share[-_FIRST:] for share in shares])
        best, floor, doubt, self._left = Progress(), -np.inf, None, None
        if (
            1 < len(shares) < len(group.numbers)
            and cutoff < np.inf
            and self.form.uncertainty.convex
        ):
            self._left = left = self._remainders.start(group, box, self._fixed, cutoff)
            newest = [share[-1] for share in shares]
            active = np.union1d(newest, np.flatnonzero([d in left.active for d in duties(group)]))
        while True:
            if self._left:
                self._left.active = frozenset(duties(group, active))
            part = Group(group.points[active], group.shift[active], group.owner[active])
            if (s := self._missed_by_relaxation(group, active, part, box, cutoff)) is not None:
                active = np.append(active, s)
                continue
            verdict = super().serve(part, box, min(cutoff, best.loss), enough, nodes)
            floor = max(floor, proof_in(verdict).target)
            if not isinstance(verdict, Found):
                doubt = verdict.reason if isinstance(verdict, Undecided) else None
                break
            leaders = np.unique(part.owner, return_index=True)[1]
            decisions, doubt = self.planned(verdict.decisions[leaders]), verdict.doubt
            losses = self._losses(group, decisions, shares)
            claimed = verdict.loss + 2 * self._error(part, verdict.loss)
            loss, reached = float(losses.max()), max(enough, claimed)
            loss = min(loss, verdict.loss) if loss <= claimed else loss  # Only rounding differs.
            if loss <= min(cutoff, best.loss) and loss < np.inf:
                best = Progress(decisions, loss)
            if best.decisions is not None and best.loss <= reached:
                break
            losses[active], allowed = -np.inf, min(reached, cutoff, np.finfo(float).max)
            worst = [share[losses[share].argmax()] for share in shares]
            if not (missed := [s for s in worst if losses[s] > allowed]):
                program = self._program(part, integer=False)
                doubt = doubt or program.explain(program.worst_scaled())
                break
            active = np.append(active, missed)
        proven = group.refuted(min(floor, best.loss))
        if best.decisions is not None:
            return Found(best.decisions, best.loss, proven, doubt)
        return proven if floor >= cutoff else Undecided(doubt, proven)

    def _least_sum(
        self, group: Group, box: Floats, cutoff: float, enough: float, nodes: int | None
    ) -> Progress:
        """Solve the extensive form of a weighted group."""
        assert group.weights is not None
        # Each scenario's costs keep their own size, unless their sum would then be a large number.
        total, self._left = float(group.weights.sum()), None
        fitting = 2 * total * np.abs(self.form.lines[-1].base[:-1]).max() / LARGE
        scale = float(np.clip(fitting, group.weights.max(), total)) or 1.0
        group, limits = (
            group._replace(weights=group.weights / scale),
            (cutoff / scale, enough / scale),
        )
        if nodes is not None and nodes <= QUICK:
            best = self._search(group, box, *limits, nodes)
        else:
            program = self._program(group, integer=True)
            best = self._by_milp(program, group, program.widen(box), Progress(), *limits, nodes)
        if best.decisions is not None:
            leaders = np.unique(group.owner, return_index=True)[1]
            best = best._replace(decisions=self.planned(best.decisions[leaders]))
        return best._replace(loss=best.loss * scale, bound=best.bound * scale)

    def _missed_by_relaxation(
        self, group: Group, active: Ints, part: Group, box: Floats, cutoff: float
    ) -> int | None:
        """Return a scenario that the LP's solution for the active ones misses, at an LP's price."""
        if len(active) == len(group.points) or group.owner.any() or cutoff == np.inf:
            return None
        bound, z, _ = self.relax(part, box)
        if z is None or bound > cutoff:
            return None
        losses = self._losses(group, z[:1], [np.arange(len(group.points))])
        losses[active] = -np.inf
        return int(losses.argmax()) if losses.max() > cutoff else None

    def _losses(self, group: Group, decisions: Floats, shares: list[Ints]) -> Floats:
        losses = np.empty(len(group.points))
        for z, share in zip(decisions, shares, strict=True):
            losses[share] = self.costs(Pairs(z, group.points[share])).costs - group.shift[share]
        return losses

    def _search(
        self, group: Group, box: Floats, cutoff: float, enough: float, nodes: int | None
    ) -> Progress:
        program = self._program(group, integer=False)
        # How often the tree has settled a hard group, and has failed to.
        tree, record = self._tree(program, group, box, cutoff), self._records[0, 0]
        if left := self._left:
            columns = program.columns[np.unique(group.owner, return_index=True)[1]][:, self._fixed]
            tree.resume(left, columns)
            best = tree.search(enough, min(nodes or _RESUMED, _RESUMED), patient=True)
            tree.leave(left, columns)
            if self._settled(group, best, enough) or (nodes or _RESUMED) <= min(
                tree.nodes, _RESUMED - 1
            ):
                return best
        elif nodes is not None and nodes <= QUICK:
            return tree.dive(enough, _DEAD_ENDS * (cutoff < np.inf))
        else:
            if cutoff == np.inf:  # Branching by pseudo-costs needs something to prune by.
                tree.dive(enough, 0)
            wins, losses = record + 1
            best = tree.search(enough, np.clip((wins / losses) ** 2, *_SHARES) * (nodes or _NODES))
            if self._settled(group, best, enough):
                record[0] += tree.nodes > QUICK
                return best
            record[1] += 1
        program = self._program(group, integer=True)
        before = self._meter.spent
        best = self._by_milp(program, group, program.widen(box), best, cutoff, enough, nodes)
        self._meter.charge(_UNCOUNTED * (self._meter.spent - before))
        return best
