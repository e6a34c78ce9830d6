"""The worst case of a plan when only the objective moves with ξ.

Each policy's cost is then the least of one affine function per adaptive solution. So the plan acts
as one of many frozen policies, which are generated as the worst point asks for them.
"""

from collections.abc import Callable

import numpy as np
from cachetools import LRUCache

from kadapt.adversary.adaptive.programs import badly_scaled
from kadapt.adversary.concave import highest_of_scaled
from kadapt.adversary.space import Space
from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.model.form import Form

#: The policies whose solutions are remembered.
_KEPT = 256


class ConcaveAdversary:
    """`complete(decision, point)` returns the decision with its best adaptive values, if any."""

    def __init__(
        self, form: Form, space: Space, complete: Callable[[Floats, Floats], Floats | None]
    ) -> None:
        self._form = form
        self._space = space
        self._complete = complete
        self._point = space.maximize(np.ones(form.p))[1]
        self._lines = LRUCache[bytes, Floats](_KEPT)

    def _cut(self, decision: Floats, point: Floats, lines: dict[bytes, Floats]) -> float:
        """Return a policy's cost at a point, and add the function that gives it to its lines."""
        solution = self._complete(decision, point)
        if solution is None:
            return np.inf
        key = decision.tobytes()
        lifted = np.append(point, 1.0)
        line = self._form.affine(solution[None])[0, -1]
        cost = float(line @ lifted)
        if cost < (lines[key] @ lifted).min(initial=np.inf):
            lines[key] = self._lines[key] = np.vstack([lines[key], line])
        return cost

    def worst(self, decisions: Floats) -> Worst:
        """See `Separator.worst`. The cost is that of a point, within the accuracy of the supremum.

        The peak of the known lines is an upper bound. Solving at that peak gives a lower bound and
        new lines, until the two bounds meet.
        """
        keys = [decision.tobytes() for decision in decisions]
        # The plan may have more policies than are remembered, so it holds its own lines.
        lines = {key: self._lines.get(key, np.zeros((0, self._form.p + 1))) for key in keys}
        point = best = self._point
        reached = -np.inf
        seen = set()
        while True:
            cost = min([self._cut(decision, point, lines) for decision in decisions])
            if cost == np.inf:
                return Worst(np.inf, point)
            if cost > reached:
                reached = cost
                best = point
            rows = np.vstack([lines[key] for key in keys])
            peak = highest_of_scaled(self._space, rows)
            assert peak is not None
            state = (len(rows), reached, peak.point.tobytes())
            if state in seen:
                raise badly_scaled()
            seen.add(state)
            if peak.height - reached <= self._form.tolerances.accuracy(reached):
                break
            point = peak.point
        self._point = best
        owners = np.repeat(np.arange(len(keys)), [len(lines[key]) for key in keys])
        weights = np.bincount(owners, peak.weights, len(keys)).astype(float)
        return Worst(reached, best, True, weights)
