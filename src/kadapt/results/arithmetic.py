"""What given decisions cost and which rows they break, in the model's own units.

Checking and choosing rest on this module. It shares no code with the search, on purpose: a fault
there cannot hide itself here.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kadapt.model.arrays import Floats, Ints
from kadapt.model.problem import Problem, additive
from kadapt.model.scaling import row_sizes
from kadapt.model.sets import Polyhedron, Scenarios
from kadapt.model.text import number
from kadapt.model.tolerances import ROUNDING, Tolerances
from kadapt.results.tables import policy_name


class Numbers(NamedTuple):
    """The model's numbers at one ξ, each row divided by its scale, and the objective a loss."""

    cost: Floats
    offset: float
    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats


class Arithmetic:
    """Evaluates decisions, each a vector of all variables.

    Attributes:
        sign: 1 or -1, so that `sign * objective` is a loss: less is better.
        moving: The rows that depend on ξ.
        scale: The size of each row's numbers, and last the objective's.
        allowed: The violation up to which each row counts as satisfied.
    """

    def __init__(self, problem: Problem, tolerance: float | None = None) -> None:
        self.problem = problem
        self.model, self.terms = model, terms = additive(problem)
        m = len(model.rows)
        region = problem.uncertainty
        self.finite = isinstance(region, Scenarios) or (
            isinstance(region, Polyhedron) and bool(region.integer.all())
        )
        self.sign = -1.0 if model.maximize else 1.0
        self.moving = np.unique(terms.row[terms.row < m])

        self.scale, rounding = row_sizes(model, terms, region)
        self.tolerances = Tolerances.choose(
            finite=self.finite, tolerance=tolerance, rounding=rounding[m] / self.scale[m]
        )
        self.allowed = self.tolerances.rows * self.scale[:m] + rounding[:m]

    def slack(self, value: float) -> float:
        """The distance within which another objective value counts as equal to `value`."""
        return self.tolerances.stated_slack(value, self.scale[-1])

    def response(self, z: Floats) -> tuple[sparse.csr_array, Floats]:
        """Return `slopes, levels`: the moving rows, and last the objective, as functions of ξ.

        At ξ they are `slopes @ ξ + levels`. The rows are to lie between the model's sides.
        """
        model, terms = self.model, self.terms
        m, p = len(model.rows), len(self.problem.uncertainty.names)
        weight = np.append(z, 1.0)[terms.column] * terms.coefficient
        weight[(terms.row < m) & (terms.column == len(z))] *= -1  # A right-hand side moves left.
        line = np.searchsorted(self.moving, terms.row)
        slopes = sparse.csr_array(
            (weight, (line, terms.parameter)), shape=(len(self.moving) + 1, p)
        )
        return slopes, np.append((model.matrix @ z)[self.moving], model.cost @ z + model.offset)

    def at(self, point: Floats) -> Numbers:
        """Return the deterministic model of one scenario."""
        model, terms = self.model, self.terms
        m, n = model.matrix.shape
        values = terms.coefficient * point[terms.parameter]
        moved = sparse.csr_array((values, (terms.row, terms.column)), shape=(m + 1, n + 1))
        right, top = moved[:, [n]].toarray().ravel(), moved[[m]].toarray().ravel()
        scale, unit = self.scale[:m], self.sign * self.scale[m]
        return Numbers(
            (model.cost + top[:n]) / unit,
            (model.offset + top[n]) / unit,
            sparse.csr_array((model.matrix + moved[:m, :n]).multiply(1 / scale[:, None])),
            (model.row_lower + right[:m]) / scale,
            (model.row_upper + right[:m]) / scale,
        )

    def losses(self, decisions: Floats, points: Floats, widen: float = 1.0) -> Floats:
        """Return decisions × points losses, infinite where a moving row is broken.

        A row may miss by `widen` times its tolerance.
        """
        low = (self.model.row_lower - widen * self.allowed)[self.moving, None]
        high = (self.model.row_upper + widen * self.allowed)[self.moving, None]
        columns = np.ascontiguousarray(points.T)
        result = np.empty((len(decisions), len(points)))
        for i, z in enumerate(decisions):
            slopes, levels = self.response(z)
            values = slopes @ columns + levels[:, None]
            holds = ((low <= values[:-1]) & (values[:-1] <= high)).all(axis=0)
            result[i] = np.where(holds, self.sign * values[-1], np.inf)
        return result

    def cheapest(self, decisions: Floats, points: Floats) -> tuple[Ints, Floats, Floats]:
        """Return each point's best decision, with its loss and its adaptive values."""
        losses = np.vstack([self.losses(decisions, points), np.full(len(points), np.inf)])
        return losses.argmin(axis=0), losses.min(axis=0), np.zeros((len(points), 0))

    def faults(self, decisions: Floats) -> Iterator[str]:
        """Describe where a plan's decisions break the stages, bounds or integrality."""
        model, rows = self.model, self.tolerances.rows
        for j in np.flatnonzero(self.problem.first_stage & (decisions != decisions[0]).any(axis=0)):
            yield f"The first-stage variable {model.variables[j]!r} differs between the policies."
        for i, z in enumerate(decisions):
            who = policy_name(i).capitalize()
            within = (model.lower - rows <= z) & (z <= model.upper + rows)
            for j in np.flatnonzero(~within & ~self.problem.adaptive):
                span = _outside(z[j], model.lower[j], model.upper[j])
                yield f"{who} breaks a bound: {model.variables[j]!r} {span}."
            for j in np.flatnonzero(model.integer & (np.abs(z - np.round(z)) > rows)):
                yield f"{who} sets the integer variable {model.variables[j]!r} to {z[j]:.12g}."

    def broken_rows(self, decisions: Floats) -> Iterator[tuple[int, str]]:
        """Describe, with the policy's position, each broken row that neither depends on ξ nor has
        an adaptive variable."""
        model = self.model
        adapting = abs(model.matrix) @ self.problem.adaptive > 0
        for i, z in enumerate(decisions):
            activity = model.matrix @ z
            excess = np.maximum(model.row_lower - activity, activity - model.row_upper)
            excess -= 2 * ROUNDING * (abs(model.matrix) @ (np.abs(z) * ~model.integer))
            for r in np.setdiff1d(
                np.flatnonzero(~(excess <= self.allowed) & ~adapting), self.moving
            ):
                span = _outside(activity[r], model.row_lower[r], model.row_upper[r])
                yield i, f"{policy_name(i).capitalize()} breaks a row: {model.rows[r]!r} {span}."


def _outside(value: float, low: float, high: float) -> str:
    side, limit = ("least", low) if value < low else ("most", high)
    return f"is {number(value, digits=12)} but must be at {side} {number(limit, digits=12)}"
