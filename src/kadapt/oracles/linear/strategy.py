"""The order of the methods for a group whose policies fix all variables.

A group of one policy gets the LP, then the enumeration kernel, then our own tree, and last the MILP
solver. The kernel and the tree each get work in proportion to how often they have won, and to how
much the methods after them have needed. A group of several policies goes straight to the solver.
"""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.linear.centres import Centres
from kadapt.oracles.linear.cheapest import solve_by_kernel
from kadapt.oracles.linear.experience import TrackRecord
from kadapt.oracles.linear.group_search import TINY_MILP, GroupSearch
from kadapt.oracles.linear.group_solver import GroupSolver, TooLong
from kadapt.oracles.linear.judge import SolveState
from kadapt.oracles.questions import AnyGroup, Effort, Group, Limits, WeightedGroup
from kadapt.oracles.verdicts import Verdict
from kadapt.runtime.work import MILLISECOND

#: A MILP of up to so many columns is first tried for so many nodes without the solver's heuristics,
#: unless any solution will do.
_SMALL_MILP, _PLAIN_NODES = 1000, 1500
#: Past this work of a MILP, the kernel no longer gets twice as much.
_SLOW_MILP = 60.0 * MILLISECOND
#: The work of a node in our own tree.
_NODE = 0.6 * MILLISECOND
#: The tree is begun only if it may have more nodes than this.
_LEAST_NODES = 4
#: The most nodes of a dive.
_DIVE_NODES = 60


class LinearGroupSolver(GroupSolver):
    """Solves the groups of a model without adaptive variables."""

    def solve(self, group: Group, box: Floats, limits: Limits = Limits()) -> Verdict:
        with self._keeping_incumbent():
            best = self._minimise(group, box, limits)
        return best.verdict(group, limits.cutoff)

    def solve_weighted(self, group: WeightedGroup, box: Floats, limits: Limits) -> Verdict:
        with self._keeping_incumbent():
            best = self._least_sum(group, box, limits)
        return best.verdict(group, limits.cutoff)

    def _least_sum(self, group: WeightedGroup, box: Floats, limits: Limits) -> SolveState:
        """Solve a weighted group at its centres, and add the scenarios that the answer misses."""
        centres = Centres(self.form, group)
        scale = centres.scale

        def part() -> AnyGroup:
            relaxed = centres.part()
            self._meter.count(12 + len(relaxed.points) / 2, 4 * group.points.size)
            return relaxed

        # The LP finds most of those scenarios, at far less than a MILP for each round.
        while limits.effort is not Effort.MILP or len(self.form.uncertain):
            lp = self.programs.relax(part(), box)
            if lp.bound == -np.inf:  # A centre may be unbounded where no scenario is.
                centres.activate(np.arange(len(group.points)))
            if lp.x is None or not centres.activate(centres.missed(lp.x)):
                break

        bound = -np.inf
        while True:
            relaxed = part()
            best = self._minimise(relaxed, box, limits.divided_by(scale), group.near)
            bound = max(bound, best.bound * scale)
            missed = None if best.decisions is None else centres.missed(best.decisions)
            if missed is None or not len(missed):
                return best._replace(loss=best.loss * scale, bound=bound)
            if not centres.activate(missed):  # The solver has broken a row that it was given.
                return SolveState(bound=bound, failure=self.programs.badly_scaled(relaxed))

    def _minimise(
        self, group: AnyGroup, box: Floats, limits: Limits, near: Floats | None = None
    ) -> SolveState:
        self._setup.clock.check()
        search = self._new_search(group, box, limits)
        if limits.is_local:
            search.in_neighbourhood(self.experience.pseudo_costs, near)
            return search.best
        if limits.effort is Effort.MILP:
            search.by_milp(limits.nodes)
            return search.best
        policies = int(group.owner.max()) + 1
        record = self.experience.record(
            small_box=4 * (box[0] < box[1]).sum() < self.form.n,
            hasty=not limits.thorough,
            scenarios=len(group.points),
            policies=policies,
        )
        if policies == 1:
            lagrangian = search.by_rounding().lagrangian
            if search.best.bound == np.inf:
                return search.best
            if limits.effort is Effort.DIVE:
                tree = search.tree(self.experience.pseudo_costs)
                return tree.dive(limits.enough, dead_ends=1, nodes=_DIVE_NODES)
            if lagrangian is not None and not search.done:
                self._by_kernel(search, lagrangian, record)
            if search.done:
                return search.best
        began = self._meter.spent
        if policies == 1:
            self._by_tree(search, record)
        if not search.done:
            self._by_milp(search, record)
        record.after_kernel.add(self._meter.spent - began)
        return search.best

    def _by_kernel(self, search: GroupSearch, lagrangian: Floats, record: TrackRecord) -> None:
        rate = record.kernel.success_rate
        saving = record.after_kernel.mean_work
        work = min(2 * saving, _SLOW_MILP + saving * rate) * rate
        solve_by_kernel(search, lagrangian, min(work, self.patience))
        if search.done or work <= self.patience:  # A try that patience cut short is no defeat.
            record.kernel.add(search.done)

    def _by_tree(self, search: GroupSearch, record: TrackRecord) -> None:
        limits = search.limits
        nodes = record.after_tree.mean_work / 2 / _NODE * record.tree.success_rate**2
        if nodes <= _LEAST_NODES:
            return
        if nodes * _NODE > self.patience:
            raise TooLong
        tree = search.tree(self.experience.pseudo_costs)
        if min(limits.cutoff, search.best.loss) == np.inf:
            # Branching by pseudo-costs needs something to prune by.
            tree.dive(limits.enough, dead_ends=0, nodes=nodes / 2)
        search.best = tree.search(limits.enough, nodes)
        record.tree.add(search.done)

    def _by_milp(self, search: GroupSearch, record: TrackRecord) -> None:
        if self.experience.likely_milp_work(record) > self.patience:
            raise TooLong
        columns = self.programs.milp(search.group).size
        began = self._meter.spent
        if not self._without_heuristics(search, columns):
            search.by_milp(search.limits.node_limit)
        record.after_tree.add(self._meter.spent - began)

    def _without_heuristics(self, search: GroupSearch, columns: int) -> bool:
        """Try a small MILP without the solver's heuristics, unless any solution will do.

        Returns whether that leaves nothing for a solve with them to do.
        """
        limits = search.limits
        if not (limits.thorough and limits.enough < np.inf and TINY_MILP < columns <= _SMALL_MILP):
            return False
        if limits.nodes is not None and limits.nodes > _PLAIN_NODES:
            return False
        search.by_milp(limits.nodes or _PLAIN_NODES, heuristics=False)
        out_of_nodes = limits.nodes is not None
        refuted = search.best.bound >= limits.cutoff
        return out_of_nodes or refuted or bool(search.best.failure) or search.done
