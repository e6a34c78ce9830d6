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
#: A bundle method needs more. Only its last points are rechecked, since each is above the others.
_MOST_BUNDLE_STEPS, _LAST_PASSED = 60, 4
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

    def costlier(
        self, policies: list[Evaluation], u: Floats, edge: float, enough: float
    ) -> list[Floats]:
        """Return the points that climbing the plan's cost passes. A policy that is infeasible stays
        so, by a shortfall of `edge`. A rise below `enough` may be left out."""
        if any(policy.moving_prices for policy in policies):
            return self._within_trust_regions(policies, u, edge, enough)
        # Each policy's cost is convex, so a step to the peak of the tangents never goes down.
        passed = []
        rise = -np.inf
        for _ in range(_MOST_STEPS):
            costs, walls = _tangents(policies, u, edge)
            peak = self._step(u, costs, walls)
            if peak is None or peak.height == rise:
                break
            rise, u = peak.height, peak.point
            passed.append(u)
        return passed

    def _within_trust_regions(
        self, policies: list[Evaluation], center: Floats, edge: float, enough: float
    ) -> list[Floats]:
        """Climb by a bundle method, since with moving prices a tangent holds only nearby.

        Each step goes to the peak of the latest tangents within a box around the best point. The
        box grows after a step up, and shrinks after any other. Tangents from both sides of a ridge
        lead along it.
        """
        widths = self._place.box[1]
        costs, walls = _tangents(policies, center, edge)
        bundle = costs[:0]
        radius = 1.0
        passed = []
        for _ in range(_MOST_BUNDLE_STEPS):
            level = _least(costs, center)
            if level == np.inf or not np.isfinite(bundle).all():
                break
            # A tangent that passes below the best point would end the climb, so it is raised.
            errors = bundle @ np.append(center, 1.0) - level
            raised = bundle.copy()
            raised[:, -1] += np.abs(errors) - errors
            region = np.vstack([walls, _box_around(center, radius * widths)])
            peak = self._step(center, np.vstack([costs, raised]), region)
            if peak is None or peak.height <= enough:
                break
            u = peak.point
            costs_there, walls_there = _tangents(policies, u, edge)
            length = float((np.abs(u - center) / np.maximum(widths, 1)).max())
            if _least(costs_there, u) > level:
                passed.append(u)
                bundle = np.vstack([costs, bundle])
                center, costs, walls = u, costs_there, walls_there
                radius = max(radius, 2 * length)
            else:
                bundle = np.vstack([costs_there, bundle])
                radius = length / 2
            bundle = bundle[: (len(center) + 1) * len(policies)]
        return passed[-_LAST_PASSED:]

    def _step(self, u: Floats, costs: Floats, walls: Floats) -> Peak | None:
        """Return the peak of the least of some tangents, with its height above u; None if there is
        no way up."""
        if not len(costs) or not np.isfinite(costs).all() or not np.isfinite(walls).all():
            return None
        size = max(float(np.abs(costs[:, :-1]).max()), NOISE)
        level = np.append(0 * u, _least(costs, u))
        peak = self._peak((costs - level) / size, walls)
        if peak is None or peak.height <= SOLVER:
            return None
        return peak._replace(height=peak.height * size)

    def _peak(self, lines: Floats, walls: Floats | None = None) -> Peak | None:
        place = self._place
        self._meter.adversary(1, len(place.center), bool(place.domain.integer.any()))
        return place.space.highest(np.where(np.abs(lines) > NOISE, lines, 0.0), walls)

    def _highest(self, lines: Floats) -> tuple[float, Floats]:
        peak = self._peak(lines)
        assert peak is not None
        return peak.height, peak.point


def _tangents(policies: list[Evaluation], u: Floats, edge: float) -> tuple[Floats, Floats]:
    """Return functions of (u, 1): for each feasible policy a tangent of its cost, and for any other
    one of its shortfall beyond `edge`."""
    costs, walls = [], []
    for policy in policies:
        found = policy.shortfall(u)
        if found.value > edge / 2:
            walls.append(np.append(found.gradient, found.value - edge - found.gradient @ u))
        else:
            found = policy.cost(u, u)
            costs.append(np.append(found.gradient, found.value - found.gradient @ u))
    return np.reshape(costs, (-1, len(u) + 1)), np.reshape(walls, (-1, len(u) + 1))


def _least(lines: Floats, u: Floats) -> float:
    return float((lines @ np.append(u, 1.0)).min(initial=np.inf))


def _box_around(center: Floats, reach: Floats) -> Floats:
    """Return the functions of (u, 1) that are nonnegative within this reach of the centre."""
    unit = np.eye(len(center))
    return np.block([[unit, (reach - center)[:, None]], [-unit, (reach + center)[:, None]]])
