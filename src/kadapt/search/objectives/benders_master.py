"""The master of a Benders decomposition: an LP over the first stage whose value bounds the mean.

Its cuts come from each scenario's LP relaxation, so they hold for any number of policies. The
scenarios are dealt into *bundles*, and each bundle has one variable for its mean cost.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.backends import Program
from kadapt.backends.clock import Stopped
from kadapt.model.arrays import Floats
from kadapt.runtime.work import Steps
from kadapt.search.core.state import SharedState
from kadapt.search.objectives.scored import AggregateTable

#: The most bundles, which keeps the master small.
_BUNDLES = 50
#: A cut is added if it is violated by this part of its size.
_VIOLATED = 1e-7
#: A slope this small beside the largest of its cut is folded into the level.
_NEGLIGIBLE = 1e-9
#: The scenarios that are cut between two pauses.
_BATCH = 64
_BATCH_IF_LARGE = 8


class Choice(NamedTuple):
    """A bound on a box, a decision with the master's first stage there, and its bundles' costs."""

    bound: float
    decision: Floats
    costs: Floats


class Master:
    """It is made once the scenarios' relaxations have been solved.

    Attributes:
        centre: Of all first stages that were cut, that with the least mean of the relaxations.
        centre_value: That mean.
    """

    def __init__(self, state: SharedState) -> None:
        assert isinstance(state.scenarios, AggregateTable)
        oracle, weights = state.oracle, state.scenarios.weights
        self._oracle = oracle
        self._points = state.scenarios.points
        self._meter = state.resources.meter
        self._batch = _BATCH_IF_LARGE if state.scenarios.is_large else _BATCH
        self._first = np.flatnonzero(oracle.first)
        self._bundle = np.arange(len(weights)) % _BUNDLES
        self._mass = np.bincount(self._bundle, weights)
        self._part_of_bundle = np.divide(
            weights, self._mass[self._bundle], where=weights > 0, out=np.zeros(len(weights))
        )
        own_bounds = np.where(weights > 0, state.scenarios.optima.lower, 0.0)
        least = np.bincount(self._bundle, self._part_of_bundle * own_bounds)
        # Each bundle's cost is counted from its bound, which keeps the numbers small.
        self._base = np.where(np.isfinite(least), least, 0.0)
        self._lower = np.where(np.isfinite(least), 0.0, -np.inf)
        self._scale = float(self._mass.max())
        cost = np.append(np.zeros(len(self._first)), self._mass / self._scale)
        no_rows = sparse.csr_array((0, len(cost))), np.zeros(0), np.zeros(0)
        self._solver = state.resources.open_solver(
            Program(cost, *no_rows, *self._bounds(oracle.box))
        )
        self._solver.on_failure = lambda _: None  # Only `relax` is used, whose bound is a proof.
        self._rows = 0
        self._cut_at: set[bytes] = set()
        self.centre: Floats | None = None
        self.centre_value = np.inf

    def _bounds(self, box: Floats) -> tuple[Floats, Floats]:
        low, high = box[:, self._first]
        return np.append(low, self._lower), np.append(high, np.full(len(self._lower), np.inf))

    def solve(self, box: Floats) -> Choice:
        """Solve the master within a box."""
        size = len(self._first)
        self._solver.set_bounds(*self._bounds(box))
        found = self._solver.relax()
        self._meter.warm_lp(found.iterations, (self._rows + 1) * (size + 1))
        if found.status == "limit":
            raise Stopped
        decision = np.clip(0.0, *box)
        if found.x is None:
            bound = np.inf if found.status == "infeasible" else -np.inf
            return Choice(bound, decision, np.full(len(self._lower), -np.inf))
        decision[self._first] = np.clip(found.x[:size], *box[:, self._first])
        bound = self._scale * found.bound + float(self._mass @ self._base)
        return Choice(bound - self._oracle.tolerances.precision(bound), decision, found.x[size:])

    def cut(self, decision: Floats, choice: Choice) -> Steps[bool]:
        """Make cuts at a first stage, and add those that the choice violates, if there are any."""
        x = decision[self._first]
        key = np.append(x, choice.costs).tobytes()
        if key in self._cut_at:
            return False
        self._cut_at.add(key)
        optimality, feasibility = yield from self._cuts_at(decision)
        mean = float(self._mass @ (optimality @ np.append(x, 1.0) + self._base))
        if not feasibility and -np.inf < mean < self.centre_value:
            self.centre, self.centre_value = decision, mean
        values = optimality @ np.append(choice.decision[self._first], 1.0)
        violated = values - _VIOLATED * (1 + np.abs(values + self._base)) > choice.costs
        cuts = np.vstack([optimality[violated], *np.unique(feasibility, axis=0)])
        bundles = np.zeros((len(cuts), len(self._mass)))
        bundles[np.arange(violated.sum()), np.flatnonzero(violated)] = 1.0
        if len(cuts):
            self._add(cuts, bundles)
        return len(cuts) > 0

    def _cuts_at(self, decision: Floats) -> Steps[tuple[Floats, list[Floats]]]:
        """Return each bundle's optimality cut, and the feasibility cuts, as slopes and a level."""
        relaxation, box = self._oracle.relaxation, self._oracle.fixed_at(decision)
        optimality = np.zeros((len(self._mass), len(self._first) + 1))
        feasibility = []
        for start in range(0, len(self._points), self._batch):
            points = self._points[start : start + self._batch]
            cuts = relaxation.cuts(points, box) if relaxation else [None] * len(points)
            for scenario, cut in enumerate(cuts, start):
                bundle, part = self._bundle[scenario], self._part_of_bundle[scenario]
                if cut is not None and not cut.is_optimality:
                    size = max(1e-9, *np.abs(cut.slopes))
                    feasibility.append(np.append(cut.slopes, cut.level) / size)
                if part > 0 and cut is not None and cut.is_optimality:
                    optimality[bundle] += part * np.append(cut.slopes, cut.level)
                elif part > 0:  # Without this scenario's cut, its bundle has none.
                    optimality[bundle, -1] = -np.inf
            yield None
        optimality[:, -1] -= self._base
        return optimality, feasibility

    def _add(self, cuts: Floats, bundles: Floats) -> None:
        """Add `slopes @ x + level <= bundle`, or at most 0 for a cut without a bundle."""
        slopes, level = cuts[:, :-1], cuts[:, -1]
        low, high = self._oracle.box[:, self._first]
        sizes = np.abs(slopes)
        tiny = sizes <= _NEGLIGIBLE * np.maximum(sizes.max(axis=1, keepdims=True), 1.0)
        tiny &= np.isfinite(low) & np.isfinite(high)
        # A tiny slope's term is replaced by the least that it can be, which keeps the cut valid.
        least_at = np.where(tiny, np.where(slopes > 0, low, high), 0.0)
        matrix = np.hstack([np.where(tiny, 0.0, slopes), -bundles])
        upper = -level - (slopes * least_at).sum(axis=1)
        self._solver.add_rows(matrix, np.full(len(upper), -np.inf), upper)
        self._rows += len(upper)
