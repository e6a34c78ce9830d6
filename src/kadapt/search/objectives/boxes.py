"""The least mean at a fixed first stage, where policies are few integers that cannot be listed.

The policies are divided into boxes, each with a bound on its cost in every scenario. The best k
boxes bound every plan. Those are split, or evaluated where they hold one policy, until the best
choice is a plan.
"""

import numpy as np

from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.oracles.verdicts import Refuted, Undecided
from kadapt.runtime.work import Resources
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.objectives.medians import choice
from kadapt.search.objectives.menu import MOST_COSTS
from kadapt.search.objectives.scored import Scored
from kadapt.search.schedule import Search


def digits(kind: Kind, box: Floats, among: Bools | np.bool) -> float:
    """Return the binary digits that the box leaves open among some numbers of a decision."""
    open_ = (box[0] < box[1]) & among
    count = float(np.log2(1 + box[1, open_] - box[0, open_]).sum())
    return count if kind.integer[open_].all() else np.inf


def halves(box: Floats, j: int) -> tuple[Floats, Floats]:
    """Split a box in the middle of a whole number's range."""
    below, above = box.copy(), box.copy()
    below[1, j] = np.floor(box[:, j].mean())
    above[0, j] = below[1, j] + 1
    return below, above


class Boxes:
    """Improves `best`, whose target must be finite, and yields bounds on the box."""

    def __init__(
        self, kind: Kind, sample: Scored, resources: Resources, box: Floats, floor: Floats
    ) -> None:
        """The `floor` is a finite bound on each scenario's cost in the box."""
        self._kind, self._sample, self._resources = kind, sample, resources
        self._boxes, self._costs = [box], [floor.copy()]
        self._exact = [np.zeros(len(floor), dtype=bool)]
        self._impact = kind.impact() + 1e-9

    def search(self, best: Incumbent) -> Search:
        """Refine the boxes of each choice that is within the target."""
        weights = self._sample.weights
        while len(self._boxes) * len(weights) < MOST_COSTS:
            target, table = best.target, np.array(self._costs).reshape(-1, len(weights))
            chosen = yield from choice(table, weights, best.k, target, self._resources)
            if chosen is None:
                return Refuted(target, best.k)
            owner = chosen[table[chosen].argmin(axis=0)]
            rows = np.unique(owner)[::-1]  # A box that is split leaves the list.
            plan = np.array([self._policy(self._boxes[row]) for row in rows])
            if not any([self._refine(row, np.flatnonzero(owner == row)) for row in rows]):  # noqa: C419
                best.offer(plan)
                if best.target == target:
                    break
            yield None
        return Undecided()

    def _policy(self, box: Floats) -> Floats:
        return np.where(self._kind.adapts, np.clip(0.0, *box), box[0]) + 0.0

    def _refine(self, row: int, scenarios: Ints) -> bool:
        """Learn more of a box in these scenarios. False if its costs there are exact."""
        box, sample = self._boxes[row], self._sample
        if (widths := np.where(self._kind.adapts, 0.0, box[1] - box[0]) * self._impact).any():
            j, floor = int(widths.argmax()), self._costs[row]
            del self._boxes[row], self._costs[row], self._exact[row]
            for part in halves(box, j):
                costs, open_ = floor.copy(), np.flatnonzero(floor < np.inf)
                bounds = [proof.target for proof in sample.relax(open_.tolist(), part)]
                costs[open_] = np.maximum(floor[open_], bounds)
                self._boxes.append(part)
                self._costs.append(costs)
                self._exact.append(costs == np.inf)
            return True
        if not len(open_ := scenarios[~self._exact[row][scenarios]]):
            return False
        if self._kind.admissible(policy := self._policy(box)):
            self._costs[row][open_] = sample.costs(policy[None], open_)[0]
        else:
            self._costs[row][:] = np.inf
        self._exact[row][open_] = True
        return True
