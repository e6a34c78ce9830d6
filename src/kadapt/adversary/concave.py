"""The worst case of the least of some concave functions, by cutting planes (Kelley 1960)."""

from collections.abc import Callable, Sequence

import numpy as np

from kadapt.adversary.space import Peak, Space
from kadapt.adversary.worst import Worst
from kadapt.backends.clock import Clock
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.model.tolerances import scale_of

#: Tangents that rise more than this many times the value across the set upset the LP solver.
_STEEP = 1e5


class Concave:
    """A concave function, known through the tangents taken so far.

    Every tangent is checked against every value seen, which exposes most wrong supergradients.
    """

    def __init__(
        self,
        value: Callable[[Floats], float],
        slope: Callable[[Floats], Floats],
        name: Callable[[], str],
        space: Space,
        center: Floats,
    ) -> None:
        self._value = value
        self._slope = slope
        self._name = name
        self._center = center
        self._width = space.high - space.low
        self.tangents = np.zeros((0, len(center) + 1))
        self._points = np.zeros((0, len(center) + 1))
        self._values = np.zeros(0)
        self.cut(center, self.at(center), np.inf)

    def at(self, point: Floats) -> float:
        """Return the value at a point."""
        value = self._value(point)
        self._points = np.vstack([self._points, np.append(point, 1.0)])
        self._values = np.append(self._values, value)
        self._check(self.tangents, self._points[-1:], self._values[-1:])
        return value

    def cut(self, point: Floats, value: float, height: float) -> Floats:
        """Add a tangent that lies, at `point`, at least halfway down from `height` to `value`.

        Where the slope is infinite, as that of a root at zero, a point further inside serves.
        """
        for step in (0, *10.0 ** -np.arange(1, 15)):
            near = point + step * (self._center - point)
            level = self.at(near) if step else value
            slope = self._slope(near)
            if not np.isfinite(slope).all():
                continue
            steep = np.abs(slope) @ self._width > _STEEP * (1 + abs(value))
            if (step or not steep) and level + slope @ (point - near) <= (value + height) / 2:
                tangent = np.append(slope, level - slope @ near)
                self._check(tangent[None], self._points, self._values)
                self.tangents = np.vstack([self.tangents, tangent])
                return tangent
        raise InputError(
            f"{self._name()} has no finite supergradient at or near ξ = {point.tolist()}. "
            "It must be continuous on the whole set; shrink the set or correct the function."
        )

    def _check(self, tangents: Floats, points: Floats, values: Floats) -> None:
        noise = 1e-7 * (1 + np.abs(tangents) @ np.abs(points.T))
        for _, i in np.argwhere(tangents @ points.T + noise < values)[:1]:
            raise InputError(
                f"{self._name()} crosses one of its own tangents at ξ = {points[i, :-1].tolist()}. "
                "A cost must be concave in ξ (a profit convex); check that, and the supergradient."
            )


def highest_of_scaled(space: Space, rows: Floats, walls: Floats | None = None) -> Peak | None:
    """Call `Space.highest` with rows of any size."""
    scale = max(1.0, scale_of(np.abs(rows[:, :-1]).max(axis=1)))
    peak = space.highest(rows / scale, walls)
    return peak and peak._replace(height=peak.height * scale)


def attack(
    functions: Sequence[Concave],
    space: Space,
    clock: Clock,
    accuracy: Callable[[float], float],
    enough: float = np.inf,
) -> Worst:
    """Maximise the least of the functions, erring upwards.

    The peak of the tangents is an upper bound, and the functions' value there a lower bound. Each
    function that is lower there than its tangents say gets a new one, until the two bounds meet.
    The search may stop early, with an infinite cost, at a point well above `enough`.
    """
    rows = [tangent for function in functions for tangent in function.tangents]
    owners = [i for i, function in enumerate(functions) for _ in function.tangents]
    reached = -np.inf
    best = np.zeros(0)
    seen = set()
    while True:
        clock.check()
        peak = highest_of_scaled(space, np.array(rows))
        assert peak is not None
        values = np.array([function.at(peak.point) for function in functions])
        if values.min() > reached:
            reached = float(values.min())
            best = peak.point
        weights = np.bincount(owners, peak.weights, len(functions)).astype(float)
        if peak.height - reached <= accuracy(reached):
            return Worst(max(peak.height, reached), best, True, weights)
        if reached > (enough + peak.height) / 2:
            return Worst(np.inf, best, True, weights)
        state = (peak.height, peak.point.tobytes())
        if state in seen:
            raise SolverError(
                "The search for a worst case stalls. Rescale the cost and the parameters, or "
                "loosen the tolerance."
            )
        seen.add(state)
        for i in np.flatnonzero(values < peak.height - accuracy(reached) / 2).tolist():
            rows.append(functions[i].cut(peak.point, values[i], peak.height))
            owners.append(i)
