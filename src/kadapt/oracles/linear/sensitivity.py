"""What the duals of a few LPs say about all scenarios of a linear model."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends.certificates import noise_in
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats, Ints
from kadapt.model.form import Form
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.linear.dispatch import Dispatcher
from kadapt.oracles.linear.group_program import GroupProgram
from kadapt.oracles.linear.group_solver import GroupSolver
from kadapt.oracles.parts import Sensitivity
from kadapt.oracles.questions import Group

#: Besides the mean scenario, the LP is solved at the means of this many ranges of cost.
_RANGES = 4
#: Those LPs are left out if they would take more than this part of the time that is left.
_PROBING = 0.2
#: A model with fewer coefficients is not large, and its LP need not be solved to see that.
_FEW_ENTRIES = 2000
#: A reduced cost this small beside the terms that it sums is the rounding error of a zero.
_ZERO = 1e-12
#: The most reduced costs that are held at once.
_MOST_CELLS = 1_000_000


class _Probe(NamedTuple):
    """An LP's multiplier for each row of the form, its slopes and effects, and what it took."""

    multipliers: Floats
    slopes: Floats
    effects: Floats
    work: float
    seconds: float


def _probe(solver: GroupSolver, point: Floats) -> _Probe:
    """Solve the LP at a point. If it has no optimum, the multipliers and slopes are zero.

    It is a new LP, with the big-Ms that hold for all scenarios.
    """
    form, meter = solver.form, solver.programs.meter
    clock = solver.programs.setup.clock
    work, seconds = meter.spent, clock.seconds
    lp = GroupProgram(form, solver.programs.setup.open_solver(), (0,), integer=False)
    lp.aim(Group.of(point[None]))
    found = lp.relax(lp.widen(solver.rows.box))
    meter.cold_lp(found.iterations, form.m, form.n)
    if found.status == "limit":
        raise Stopped
    multipliers, (slopes, squares) = np.zeros(form.m), np.zeros((2, form.p))
    if found.x is not None and found.duals is not None:
        multipliers[np.append(form.certain, form.uncertain)] = found.duals
        row, column, parameter, coefficient = form.terms
        values = np.append(found.x[: form.n], 1.0)
        terms = np.append(-multipliers, 1.0)[row] * coefficient * values[column]
        slopes += np.bincount(parameter, terms, form.p)
        squares += np.bincount(parameter, terms**2, form.p)
    return _Probe(
        multipliers, slopes, np.sqrt(squares), meter.spent - work, clock.seconds - seconds
    )


class LinearSensitivity(Sensitivity):
    """See `Sensitivity`."""

    def __init__(self, dispatcher: Dispatcher[GroupSolver], points: Floats) -> None:
        self._dispatcher = dispatcher
        self._form = dispatcher.solver.form
        self._box = dispatcher.solver.rows.box
        self._points = points

    @cached_property
    def _at_mean(self) -> _Probe:
        return _probe(self._dispatcher.solver, self._points.mean(axis=0))

    @cached_property
    def _probes(self) -> list[_Probe]:
        clock = self._dispatcher.solver.programs.setup.clock
        if self.is_large and _RANGES * self._at_mean.seconds > _PROBING * clock.left:
            return [self._at_mean]
        by_cost = np.argsort(self._points @ self._at_mean.slopes, kind="stable")
        ranges = np.array_split(by_cost, min(_RANGES, len(by_cost)))
        means = [self._points[part].mean(axis=0) for part in ranges]
        self._dispatcher.expect("probe", self._at_mean.work)
        return [self._at_mean, *self._dispatcher.map(_probe, means, "probe", often=True)]

    @property
    def work(self) -> float:
        return self._at_mean.work if self._form.base.nnz >= _FEW_ENTRIES else 0.0

    @cached_property
    def blocks(self) -> Ints:
        # Rows, adaptive variables and parameters are the vertices of one graph, in this order.
        form, terms = self._form, self._form.terms
        m, n = form.m, form.n
        adaptive = np.append(form.adaptive, False)
        cells = form.base[:m].tocoo()
        in_row, on_adaptive = terms.row < m, adaptive[terms.column]
        parameters = m + n + terms.parameter
        edges = np.hstack(
            [
                np.array([cells.row, m + cells.col])[:, adaptive[cells.col]],
                np.array([terms.row, parameters])[:, in_row],
                np.array([m + terms.column, parameters])[:, on_adaptive],
            ]
        )
        size = m + n + form.p
        graph = sparse.coo_array((np.ones(edges.shape[1]), edges), shape=(size, size))
        component = sparse.csgraph.connected_components(graph, directed=False)[1]
        return np.unique(component[m + n :], return_inverse=True)[1]

    @cached_property
    def slopes(self) -> Floats:
        return np.asarray(np.mean([probe.slopes for probe in self._probes], axis=0))

    @cached_property
    def effects(self) -> Floats:
        return np.asarray(np.mean([probe.effects for probe in self._probes], axis=0))

    @cached_property
    def lower_bounds(self) -> Floats:
        form, points = self._form, self._points
        step = max(1, _MOST_CELLS // (1 + len(np.unique(form.terms.column))))
        bounds = np.full(len(points), -np.inf)
        for multipliers in (np.zeros(form.m), *(probe.multipliers for probe in self._probes)):
            for start in range(0, len(points), step):
                part = slice(start, start + step)
                proven = lagrangian_bounds(form, self._box, multipliers, points[part])
                bounds[part] = np.maximum(bounds[part], proven)
            self._dispatcher.solver.programs.meter.count(10, 4 * len(points) * len(form.terms.row))
        return bounds - form.tolerances.precisions(bounds)


def lagrangian_bounds(form: Form, box: Floats, multipliers: Floats, points: Floats) -> Floats:
    """Bound the cost of every decision in the box that is feasible at a point, for each point.

    This is weak duality, so any multipliers will do. Their multiples of the rows are taken off the
    cost, and what is left is minimised over the box. The rows' tolerances and the rounding are
    taken off too.
    """
    sides = np.where(
        multipliers > 0, form.row_lower - form.row_slack, form.row_upper + form.row_slack
    )
    used = np.isfinite(sides) & (multipliers != 0)
    multipliers = np.where(used, multipliers, 0.0)
    paid = multipliers * np.where(used, sides, 0.0)
    factors = np.append(-multipliers, 1.0)
    reduced, sizes = factors @ form.base, np.abs(factors) @ abs(form.base)
    noise = noise_in(multipliers, abs(form.base[: form.m]).sum(axis=0))
    box = np.hstack([box, np.ones((2, 1))])  # The last column holds the constants.

    # Only the columns that have a parameter in them differ among the points.
    row, column, parameter, coefficient = form.terms
    moving, place = np.unique(column, return_inverse=True)
    effects, shape = factors[row] * coefficient, (form.p, len(moving))
    changes = points @ sparse.csr_array((effects, (parameter, place)), shape)
    change_sizes = np.abs(points) @ sparse.csr_array((np.abs(effects), (parameter, place)), shape)
    still = np.setdiff1d(np.arange(form.n + 1), moving)
    common = paid.sum() - ROUNDING * np.abs(paid).sum()
    common += _least_in_box(reduced[still], sizes[still], noise[still], box[:, still])
    reduced, sizes = reduced[moving] + changes, sizes[moving] + change_sizes
    return np.asarray(common + _least_in_box(reduced, sizes, noise[moving], box[:, moving]))


def _least_in_box(reduced: Floats, sizes: Floats, noise: Floats, box: Floats) -> Floats:
    """Return the least of `reduced @ z` in the box, less its rounding, along the last axis."""
    ends = np.where(reduced > 0, box[0], box[1])
    is_zero = np.isinf(ends) & (np.abs(reduced) <= np.maximum(_ZERO * sizes, noise))
    ends = np.where(is_zero, np.clip(0.0, *box), ends)
    endless = np.isinf(ends)
    ends = np.where(endless, 0.0, ends)
    least = (reduced * ends - ROUNDING * sizes * np.abs(ends)).sum(axis=-1)
    return np.asarray(np.where(endless.any(axis=-1), -np.inf, least))
