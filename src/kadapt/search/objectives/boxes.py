"""The least mean at a fixed first stage, where policies are few integers but cannot be enumerated.

The policies are divided into boxes, each with a bound on its cost in every scenario. The best k
boxes bound every plan. Those are split, or evaluated where they hold one policy, until the best
choice is a plan.
"""

from dataclasses import dataclass

import numpy as np

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.interface import Oracle
from kadapt.oracles.verdicts import Undecided
from kadapt.search.core.branching_rules import binary_digits, split
from kadapt.search.core.events import Candidate, Search
from kadapt.search.core.nodes import Minimize, Node
from kadapt.search.objectives.column_pool import MOST_COSTS
from kadapt.search.objectives.mean import choose_rows, optima_of

#: With more binary digits than this in a policy, boxes never come down to single policies.
_MOST_DIGITS = 40


@dataclass(eq=False)
class _Box:
    """Some policies, a bound on their cost in each scenario, and where that bound is exact."""

    bounds: Floats
    costs: Floats
    exact: Bools


def _planned(oracle: Oracle) -> Bools:
    """Return which variables a policy fixes."""
    return np.ones_like(oracle.first) if oracle.adaptive is None else ~oracle.adaptive.variables


def suits(node: Node) -> bool:
    """Whether a policy is a few integers."""
    return binary_digits(node.oracle, node.box, _planned(node.oracle)) <= _MOST_DIGITS


def search(node: Minimize) -> Search:
    """Refine the boxes of each choice that is within the incumbent's target."""
    best, count = node.incumbent, len(node.scenarios)
    impact = np.where(_planned(node.oracle), node.oracle.branching.impact() + 1e-9, 0.0)
    boxes = [_Box(node.box, optima_of(node).lower.copy(), np.zeros(count, dtype=bool))]
    while len(boxes) * count < MOST_COSTS:
        target = best.target
        costs = np.array([box.costs for box in boxes])
        chosen = yield from choose_rows(node, costs)
        if chosen is None:
            return node.bound(target)
        owner = chosen[costs[chosen].argmin(axis=0)]
        used = {boxes[row]: np.flatnonzero(owner == row) for row in np.unique(owner)[::-1]}
        learned = False
        for box, cluster in used.items():
            widths = np.where(impact > 0, box.bounds[1] - box.bounds[0], 0.0) * impact
            if widths.any():
                boxes.remove(box)
                boxes += _halves(node, box, int(widths.argmax()))
                learned = True
            elif not box.exact[cluster].all():
                _evaluate(node, box, cluster[~box.exact[cluster]])
                learned = True
        if learned:
            yield None
            continue
        yield Candidate(np.array([_policy(node, box) for box in used]))
        if best.target == target:
            break
    return Undecided()


def _policy(node: Node, box: _Box) -> Floats:
    return np.where(_planned(node.oracle), box.bounds[0], np.clip(0.0, *box.bounds)) + 0.0


def _halves(node: Node, box: _Box, variable: int) -> list[_Box]:
    feasible = np.flatnonzero(box.costs < np.inf)
    halves = []
    for bounds in split(box.bounds, variable):
        relaxed = [bound.target for bound in node.scenarios.relax(feasible.tolist(), bounds)]
        costs = box.costs.copy()
        costs[feasible] = np.maximum(costs[feasible], relaxed)
        halves.append(_Box(bounds, costs, exact=costs == np.inf))
    return halves


def _evaluate(node: Node, box: _Box, scenarios: Ints) -> None:
    """Make the costs of a box that holds one policy exact in these scenarios."""
    policy = _policy(node, box)
    if node.oracle.checks.admissible(policy):
        box.costs[scenarios] = node.scenarios.costs(policy[None], scenarios)[0]
    else:
        box.costs[:] = np.inf
    box.exact[scenarios] = True
