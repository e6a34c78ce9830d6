"""The least mean in any box, by trying the ways to divide the scenarios among k policies.

It needs nothing but weighted groups, and so decides every small table. A scenario that has no
policy yet is left one of its own, which gives a bound. For one policy, or for any number, there is
only one way to divide them, and its program is the *extensive form*.
"""

from collections.abc import Callable

import numpy as np

from kadapt.model.errors import InputError
from kadapt.oracles.questions import FEW_NODES, Limits
from kadapt.oracles.verdicts import (
    UNLIMITED,
    Found,
    Refuted,
    Unbounded,
    Undecided,
    Verdict,
    failure_in,
    proof_in,
)
from kadapt.search.core.branching_rules import Partition, assignments, members
from kadapt.search.core.events import Candidate, Reporting, Search
from kadapt.search.core.nodes import Minimize
from kadapt.search.core.steps import MOST_NODES, rising
from kadapt.search.core.tree import Branch, Tree
from kadapt.search.objectives.mean import optima_of, reoptimize, table_of

#: A program gets this many times the nodes of its last try, so that the tries before waste little.
_MORE_NODES = 12


def _solve(
    node: Minimize,
    partition: Partition,
    cut_off: bool,
    react: Callable[[Verdict], Reporting[None]] | None = None,
) -> Reporting[Verdict]:
    """Find the least weighted sum for a partition, with rising limits on the MILP's nodes.

    It may be `cut_off` at the incumbent's target. `react` is given the answer to each try.
    """
    assert node.oracle.weighted is not None
    group = node.scenarios.weighted_group(partition, node.scenarios.weights[members(partition)])
    node_limits = rising(FEW_NODES, _MORE_NODES, MOST_NODES)
    while True:
        limits = Limits(node.incumbent.target if cut_off else np.inf, nodes=int(next(node_limits)))
        (verdict,) = yield from node.oracle.weighted.solve_all([group], node.box, limits)
        if react:
            yield from react(verdict)
        if isinstance(verdict, Refuted) or failure_in(verdict):
            return verdict
        bound = verdict.bound.target
        precision = node.oracle.tolerances.precision(bound)
        if isinstance(verdict, Found) and verdict.loss <= bound + precision:
            return verdict
        yield None


def extensive_form(node: Minimize) -> Search:
    """Solve the node as one program. Its k must be 1 or unlimited."""
    everything = range(len(node.scenarios))
    unlimited = node.goal.k == UNLIMITED

    def react(verdict: Verdict) -> Reporting[None]:
        failure = failure_in(verdict)
        if isinstance(failure, Unbounded):
            raise InputError(failure)
        if isinstance(verdict, Found):
            yield Candidate(verdict.decisions)
        yield node.bound(proof_in(verdict).target)
        if isinstance(verdict, Found) and unlimited:
            yield from reoptimize(node, node.oracle.fixed_at(verdict.decisions[0]))

    partition = tuple((s,) for s in everything) if unlimited else (tuple(everything),)
    verdict = yield from _solve(node, partition, cut_off=True, react=react)
    return Undecided(failure_in(verdict))


def search(node: Minimize) -> Search:
    """Search the partitions depth first, and yield the least bound of those that are open."""
    return (yield from _Partitions(node).search())


class _Partitions:
    def __init__(self, node: Minimize) -> None:
        self._node = node
        self._solved: dict[tuple[int, ...], Verdict] = {}
        weights = node.scenarios.weights
        optima = table_of(node).optima if node.first_stage_open else optima_of(node)
        self._own_bounds = np.where(weights > 0, optima.lower, 0.0) * weights
        self._in_order = self._order()
        self._tree: Tree[Partition] = Tree(node, (), depth_first=True)

    def search(self) -> Search:
        return self._tree.search(self._expand)

    def _expand(self, branch: Branch[Partition]) -> Reporting[None]:
        """Bound a partition, and then try each policy for the next scenario."""
        partition = branch.part
        rest = self._in_order[len(members(partition)) :]
        failure = (yield from self._raise_bound(branch, rest)) if partition else None
        if failure:
            self._tree.give_up(branch, failure)
        elif rest:
            self._tree.split(branch, assignments(partition, rest[0], self._node.goal.k))
        else:
            self._tree.close(branch)

    def _order(self) -> list[int]:
        """Heavy scenarios that are far from those before them raise the bound soonest."""
        points = self._node.scenarios.standardized()
        weights = self._node.scenarios.weights + 1e-9
        distance = (points**2).sum(axis=1) + 1.0
        order: list[int] = []
        for _ in weights:
            scenario = int((distance * weights).argmax())
            order.append(scenario)
            distance = np.minimum(distance, ((points - points[scenario]) ** 2).sum(axis=1))
            distance[scenario] = -1.0
        return order

    def _raise_bound(self, branch: Branch[Partition], rest: list[int]) -> Reporting[str | None]:
        """Bound the plans that keep to a partition, and offer the best if no scenario is left.

        Returns the solver's failure, if there was one.
        """
        node, partition = self._node, branch.part
        if node.first_stage_open:
            joint = (*partition, *((scenario,) for scenario in rest))
            verdicts = [(yield from _solve(node, joint, cut_off=True))]
            bound_on_rest = 0.0
        else:
            for part in partition:
                if part not in self._solved:
                    self._solved[part] = yield from _solve(node, (part,), cut_off=False)
            verdicts = [self._solved[part] for part in partition]
            bound_on_rest = float(self._own_bounds[rest].sum())
        policies = [verdict.decisions for verdict in verdicts if isinstance(verdict, Found)]
        if len(policies) == len(verdicts) and not rest:
            yield Candidate(np.vstack(policies))
        for failure in filter(None, map(failure_in, verdicts)):
            if not isinstance(failure, Unbounded):
                return failure
            if not rest:  # Otherwise the scenarios that are left may yet limit the policy.
                raise InputError(failure)
        bounds = [proof_in(verdict).target for verdict in verdicts]
        branch.raise_bound(np.inf if np.inf in bounds else bound_on_rest + sum(bounds))
        return None
