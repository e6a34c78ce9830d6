"""The scenarios known so far: a whole table, or the points that an adversary has found."""

from collections.abc import Callable, Iterable

import numpy as np

from kadapt.cover.work import STEP, Meter
from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form

#: Takes a plan's decisions and a target, and returns a point that the plan fails to serve.
Challenge = Callable[[Floats, float], Floats | None]
_BLOCK = 2_000_000


class Sample:
    """Scenarios by index. A policy's *loss* in a scenario is its cost minus the scenario's shift.

    Attributes:
        points: One row per scenario.
        shift: Zero, unless scenarios have targets of their own.
        floor: A lower bound on each scenario's cost, where one is known.
        hot: Scenarios that took part in recent proofs, the latest first.
    """

    def __init__(
        self, form: Form, meter: Meter, points: Floats, challenge: Challenge | None = None
    ) -> None:
        self._form, self._meter, self._challenge = form, meter, challenge
        self.points = self._storage = points
        self.shift = np.zeros(len(points))
        self.floor = np.full(len(points), -np.inf)
        self.hot: list[int] = [0]

    def __len__(self) -> int:
        return len(self.points)

    @property
    def complete(self) -> bool:
        """Whether these are all the scenarios there are."""
        return self._challenge is None

    def add(self, point: Floats) -> int:
        """Append a scenario and return its index."""
        size = len(self)
        if size == len(self._storage):
            self._storage = np.vstack([self._storage, np.empty_like(self._storage)])
        self._storage[size] = point
        self.points = self._storage[: size + 1]
        self.shift, self.floor = np.append(self.shift, 0.0), np.append(self.floor, -np.inf)
        return size

    def heat(self, scenarios: Iterable[int]) -> None:
        """Move scenarios to the front of `hot`."""
        self.hot = list(dict.fromkeys([*map(int, scenarios), *self.hot]))[:1024]

    def losses(self, decisions: Floats, scenarios: Ints | list[int] | None = None) -> Floats:
        """Return the decisions × scenarios losses, infinite where a decision is infeasible."""
        chosen = slice(None) if scenarios is None else scenarios
        points = self.points[chosen]
        size = len(decisions) * len(points) * (8 * len(self._form.lines) + self._form.p // 8)
        self._meter.spent += STEP / 2 * len(self._form.lines) + size / 2 + points.size
        return self._form.costs(decisions, points) - self.shift[chosen]

    def blocks(self, decisions: Floats) -> list[Floats]:
        """Split decisions so that the losses of each part take little memory."""
        rows = max(1, _BLOCK // max(len(self), self._form.p))
        return [decisions[i : i + rows] for i in range(0, len(decisions), rows)]

    def least(self, decisions: Floats) -> Floats:
        """Return the least loss in each scenario."""
        least = np.full(len(self), np.inf)
        for block in self.blocks(decisions):
            least = np.minimum(least, self.losses(block).min(axis=0))
        return least

    def missed(self, decisions: Floats, target: float, count: int = 1) -> list[int]:
        """Return up to `count` scenarios that the plan fails to serve; none proves it serves all.

        The worst comes first, then those with the least room below the target.
        """
        loss = self.least(decisions)
        missed = np.flatnonzero(~serves(loss, target))
        if len(missed) == 0:
            point = self._challenge(decisions, target) if self._challenge else None
            return [] if point is None else [self.add(point)]
        hardness = (self.floor - self.shift)[missed]
        order = missed[np.lexsort((-loss[missed], -hardness))]
        worst = int(order[loss[order].argmax()])
        return list(dict.fromkeys([worst, *order[:count].tolist()]))[:count]


def serves(loss: Floats, target: float) -> np.ndarray:
    """Whether each loss meets the target. An infinite target asks for feasibility alone."""
    return loss <= target if np.isfinite(target) else loss < np.inf
