"""The worst case over a set of a plan whose adaptive variables are chosen anew at each point."""

import numpy as np
from scipy import sparse

from kadapt.adversary.lattice import integer_points
from kadapt.adversary.space import open_space
from kadapt.model.arrays import Bools, Floats
from kadapt.model.errors import SolverError
from kadapt.model.images import Image, image_of, lifted, repaired
from kadapt.model.sets import ConvexHull, Polyhedron, UncertaintySet
from kadapt.oracles.adaptive.sets import refuse_unsolvable
from kadapt.results.adaptation import Adaptation
from kadapt.results.outcome import WorstCase
from kadapt.runtime.run import Run
from kadapt.verification.sets.frozen import worst_over_set
from kadapt.verification.sets.gaps import Gaps
from kadapt.verification.sets.served import ROUNDED, Served
from kadapt.verification.sets.vertices import Exceeds, Losses, by_vertices


def worst_when_adapting(
    arithmetic: Adaptation,
    decisions: Floats,
    hint: Floats | None,
    run: Run,
    *,
    lower_bound: float,
    upper_bound: float,
) -> tuple[float, WorstCase]:
    """Return the plan's worst loss, and its place.

    Between the two bounds a higher loss is not searched for, so a lower one may be returned if the
    `hint` is not a worst point. One below the lower bound proves that the plan stays below it.
    """
    region = arithmetic.problem.uncertainty
    space = open_space(region, run)
    points = integer_points(region, space)
    if points is None:
        refuse_unsolvable(arithmetic.form)
        terms = arithmetic.terms
        uncertain_costs = terms.column[terms.row == len(arithmetic.model.rows)]
        priced = np.append(arithmetic.problem.adaptive, False)[uncertain_costs].any()
        if isinstance(region, ConvexHull) and len(decisions) == 1 and not priced:
            points = region.points  # The loss is convex.
    worst = _Worst(arithmetic, decisions)
    if points is not None:
        worst.note(points)
    else:
        # Start anywhere, and ask for a worse point until it is proven that there is none.
        start = space.maximize(np.ones(len(space.low)))[1] if hint is None else hint
        worst.note(np.array([start]))
        if len(arithmetic.moving) == 0:
            exceeds = _by_solutions(worst, run)
        else:
            exceeds = by_vertices(arithmetic, decisions, run) or _by_inequalities(worst, run)
        while worst.loss < np.inf:
            level = lower_bound if worst.loss < lower_bound else upper_bound
            if not exceeds(worst.allowed(level), worst.note):
                break
    return worst.loss, WorstCase(dict(zip(region.names, (worst.point + 0.0).tolist(), strict=True)))


class _Worst:
    """The worst point so far."""

    def __init__(self, arithmetic: Adaptation, decisions: Floats) -> None:
        self.arithmetic = arithmetic
        self.decisions = decisions
        self.loss = -np.inf
        self.point = np.zeros(0)

    def note(self, points: Floats) -> Floats:
        """Return each policy's loss at the worst of these points."""
        losses = self.arithmetic.losses(self.decisions, points)
        s = int(losses.min(axis=0).argmax())
        if losses[:, s].min() > self.loss:
            self.loss = float(losses[:, s].min())
            self.point = points[s]
        return losses[:, s]

    def allowed(self, stated: float) -> float:
        """The loss that no point may exceed, if the worst is known."""
        most = max(self.loss, stated)
        return most + self.arithmetic.slack(most) / 2


def _by_solutions(worst: _Worst, run: Run) -> Exceeds:
    """With certain rows a solution is feasible everywhere, so frozen ones bound the worst case."""
    arithmetic = worst.arithmetic
    point = worst.point
    solutions: list[Floats] = []
    seen: set[bytes] = set()

    def exceeds(allowed: float, losses: Losses) -> bool:
        nonlocal point
        if point.tobytes() in seen:
            raise SolverError(ROUNDED)
        seen.add(point.tobytes())
        found = [arithmetic.solve(z, point) for z in worst.decisions]
        solutions.append(min(found, key=lambda pair: pair[0])[1])
        upper_bound, place = worst_over_set(arithmetic, np.array(solutions), run)
        point = np.array([*place.point.values()])
        losses(point[None])
        return upper_bound > worst.allowed(allowed - arithmetic.slack(allowed) / 2)

    return exceeds


def _by_inequalities(worst: _Worst, run: Run) -> Exceeds:
    """A point exceeds a loss if it lies outside the region that each policy serves within it."""
    image = _from_zero(worst.arithmetic.problem.uncertainty, run)
    space = open_space(image.domain, run)
    regions = [Served(worst.arithmetic, z, image, space, run) for z in worst.decisions]
    curved = np.any([region.curved for region in regions], axis=0)

    def exceeds(allowed: float, losses: Losses) -> bool:
        parts = [region.inequalities(allowed / worst.arithmetic.scale[-1]) for region in regions]
        useful = np.array([part is not None for part in parts])
        if not useful.any():  # Yet some policy serves the worst point so far.
            raise SolverError(ROUNDED)

        def serving(u: Floats) -> Bools:
            point = image.origin + image.basis @ repaired(image.domain, u)
            return np.asarray(losses(point[None])[useful] <= allowed)

        gaps = Gaps([part for part in parts if part], image.domain, curved, run)
        return gaps.find(serving, min(region.blur for region in regions))

    return exceeds


def _from_zero(region: UncertaintySet, run: Run) -> Image:
    """Return the set in coordinates that run from 0, and to 1 if they are continuous."""
    origin, basis, domain, _ = image_of(region)
    if isinstance(region, ConvexHull):  # It may have far more points than parameters.
        domain = lifted(region)
        basis = sparse.eye_array(len(origin), len(domain.names), format="csr")
    space = open_space(domain, run)
    low, high = np.where(domain.integer, np.round([space.low, space.high]), [space.low, space.high])
    unit = np.where(domain.integer, 1.0, high - low)
    matrix = sparse.csr_array(domain.matrix * unit)
    shift = domain.matrix @ low
    size = abs(matrix).max(axis=1).toarray().ravel() if len(shift) else shift
    size[size == 0] = 1
    sides = (np.array([domain.row_lower, domain.row_upper]) - shift) / size
    upper = np.where(domain.integer, high - low, high > low)
    domain = Polyhedron(
        matrix / size[:, None], *sides, lower=0, upper=upper, integer=domain.integer
    )
    return Image(origin + basis @ low, sparse.csr_array(basis * unit), domain)
