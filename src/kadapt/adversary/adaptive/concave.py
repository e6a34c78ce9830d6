"""The worst case of a plan when only the objective moves with ξ.

Each policy's cost is then the least of one affine function per adaptive solution. So the plan acts
as one of many frozen policies, which are generated as the worst point asks for them.
"""

from collections.abc import Callable

import numpy as np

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
        self._form, self._space, self._complete = form, space, complete
        self._point = space.maximize(np.ones(form.p))[1]
        self._lines: dict[bytes, Floats] = {}

    def _cut(self, decision: Floats, point: Floats) -> float:
        """Return a policy's cost at a point, and keep the function that gives it."""
        if (solution := self._complete(decision, point)) is None:
            return np.inf
        line, key = self._form.affine(solution[None])[:, -1], decision.tobytes()
        known = self._lines.pop(key, line[:0])
        cost = float(line[0] @ np.append(point, 1.0))
        lower = cost < (known @ np.append(point, 1.0)).min(initial=np.inf)
        self._lines[key] = np.vstack([known, line]) if lower else known
        return cost

    def worst(self, decisions: Floats) -> Worst:
        """See `Separator.worst`."""
        point, best, reached, seen = self._point, self._point, -np.inf, set()
        accuracy, peak = self._form.tolerances.accuracy, None
        self._lines = dict([*self._lines.items()][-_KEPT:])
        while peak is None or peak.height - reached > accuracy(reached):
            if (cost := min([self._cut(z, point) for z in decisions])) == np.inf:
                return Worst(np.inf, point)
            if cost > reached:
                reached, best = cost, point
            own = [self._lines.get(z.tobytes(), np.zeros((0, len(point) + 1))) for z in decisions]
            peak = highest_of_scaled(self._space, lines := np.vstack(own))
            assert peak is not None
            if (state := (len(lines), reached, peak.point.tobytes())) in seen:
                raise badly_scaled()
            seen.add(state)
            point = peak.point
        self._point, owners = best, np.repeat(np.arange(len(own)), [*map(len, own)])
        return Worst(reached, best, True, np.bincount(owners, peak.weights, len(own)).astype(float))
