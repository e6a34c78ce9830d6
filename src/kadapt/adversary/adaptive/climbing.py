"""Finding the points that a plan misses without any proof, by alternating LPs."""

import numpy as np

from kadapt.adversary.adaptive.certificates import Certificates
from kadapt.adversary.adaptive.coordinates import Coordinates
from kadapt.adversary.adaptive.evaluation import Evaluation
from kadapt.adversary.space import Peak
from kadapt.model.arrays import Floats
from kadapt.model.tolerances import NOISE, SOLVER
from kadapt.runtime.work import Meter

#: Most climbs end within three steps.
_MOST_STEPS = 12
#: The points of earlier plans that are tried again, and the random points that are added.
_RECENT, _RANDOM = 6, 4


class Climbing:
    """Takes the best certificates at a point, then the best point for those, and so on."""

    def __init__(self, place: Coordinates, meter: Meter, seed: int) -> None:
        self._place = place
        self._meter = meter
        self._random = np.random.default_rng(seed)
        self._recent: list[Floats] = []

    def remember(self, u: Floats) -> None:
        """Start from this point in later searches."""
        others = [known for known in self._recent if known.tobytes() != u.tobytes()]
        self._recent = [u, *others][:_RECENT]

    def starts(self) -> list[Floats]:
        """Return recent points, the centre, and random vertices."""
        place = self._place
        ways = self._random.normal(size=(_RANDOM, len(place.center)))
        vertices = [self._highest(np.append(way, 0.0)[None])[1] for way in ways]
        return [*self._recent, place.center, *vertices]

    def peaks(
        self, policies: list[Certificates], target: float, starts: list[Floats]
    ) -> list[Floats]:
        """Return the points with a shortfall that climbs from these starts reach, highest first."""
        seen = set()
        peaks = []
        for u in starts:
            height = -np.inf
            for _ in range(_MOST_STEPS):
                key = u.round(9).tobytes()
                if key in seen:
                    break
                seen.add(key)
                higher, point = self._highest(np.array([c.tangent(u, target) for c in policies]))
                if higher <= height + NOISE:
                    break
                height, u = higher, point
            if height > NOISE:
                peaks.append((height, u))
        peaks.sort(key=lambda peak: -peak[0])
        return list({u.round(9).tobytes(): u for _, u in peaks}.values())

    def costlier(self, policies: list[Evaluation], u: Floats, edge: float) -> list[Floats]:
        """Return the points that climbing the plan's cost passes. A policy that is infeasible stays
        so, by a shortfall of `edge`.

        Where prices move, tangents are too optimistic, so the earlier ones are kept.
        """
        passed = []
        kept: list[Floats] = []
        height = -np.inf
        for _ in range(_MOST_STEPS):
            # An infeasible policy gives a tangent of its shortfall, and any other one of its cost.
            costs = list(kept)
            walls = []
            for policy in policies:
                found = policy.shortfall(u)
                if found.value > edge / 2:
                    walls.append(np.append(found.gradient, found.value - edge - found.gradient @ u))
                    continue
                found = policy.cost(u, u)
                costs.append(np.append(found.gradient, found.value - found.gradient @ u))
                if policy.moving_prices:
                    kept.append(costs[-1])
            lines = np.array([*costs, *walls])
            if not costs or not np.isfinite(lines).all():
                break
            size = max(float(np.abs(lines[: len(costs), :-1]).max()), NOISE)
            level = np.append(0 * u, (lines[: len(costs)] @ np.append(u, 1.0)).min())
            peak = self._peak((lines[: len(costs)] - level) / size, lines[len(costs) :])
            if peak is None or peak.height <= SOLVER or peak.height == height:
                break
            height = peak.height
            u = peak.point
            passed.append(u)
        return passed

    def _peak(self, lines: Floats, walls: Floats | None = None) -> Peak | None:
        place = self._place
        self._meter.adversary(1, len(place.center), bool(place.domain.integer.any()))
        return place.space.highest(np.where(np.abs(lines) > NOISE, lines, 0.0), walls)

    def _highest(self, lines: Floats) -> tuple[float, Floats]:
        peak = self._peak(lines)
        assert peak is not None
        return peak.height, peak.point
