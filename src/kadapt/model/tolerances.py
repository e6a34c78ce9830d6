"""Every tolerance of kadapt. Rows and objective are scaled first (see `scale_of`)."""

from dataclasses import dataclass

import numpy as np

from kadapt.model.arrays import Bools, Floats

FINITE = 1e-6
CONVEX = 1e-4
#: Asked of the solvers, so that their answers pass our own checks with room to spare.
SOLVER = 1e-8
#: Floating-point noise, relative to the size of the numbers summed.
NOISE = 1e-11
#: The share of a scenario's own cost within which its regrets are not told apart.
BLUR = 1e-13
#: The rounding error of a short sum, relative to the size of its terms: eight units of the last
#: place.
ROUNDING = 2.0**-49
#: A program with coefficients or bounds beyond these sizes strains a solver's tolerances.
LARGE, SMALL = 1e5, 1e-4
#: With adaptive variables on a set, a row or the cost holds to a share of how far the set moves it.
#: The share follows from their own tolerances, within these limits.
RANGE_SHARES = (1e-9, 1e-6)


def solver_precision(value: float) -> float:
    """By how much a solver's bound on an optimum of this size may be too high."""
    return max(10 * SOLVER, 5 * NOISE * abs(value)) if np.isfinite(value) else 10 * SOLVER


@dataclass(frozen=True)
class Tolerances:
    """How exactly rows, targets and proofs hold.

    Attributes:
        stated: The figure promised to the user.
        rows: The violation up to which a scaled row counts as satisfied.
        absolute: The part of `slack` in scaled objective units.
        relative: The part of `slack` that grows with the value.
    """

    stated: float
    rows: float
    absolute: float
    relative: float

    @classmethod
    def choose(
        cls, *, finite: bool, tolerance: float | None = None, rounding: float = 0.0
    ) -> "Tolerances":
        """Return the defaults for the kind of set, or those for the user's `tolerance`.

        The search works inside the stated figure. On finite sets the default relative part is
        mere noise, so that a large constant cannot make different integer costs equal. On convex
        sets rows are held tighter, because a row's slack moves the worst case itself. A loose
        tolerance widens the gap only: it never makes an infeasible policy feasible. No values are
        told apart within `rounding`, the error that the objective's constant brings.
        """
        stated = tolerance or (FINITE if finite else CONVEX)
        if finite:
            relative = stated / 2 if stated > FINITE else 100 * NOISE
            rows = min(stated, FINITE)
            return cls(stated, rows, max(rows / 2, rounding), relative)
        rows = max(min(stated, CONVEX) / 50, 10 * SOLVER)
        return cls(stated, rows, max(stated / 4, rounding), stated / 2)

    def precision(self, value: float) -> float:
        """By how much the bound of a single solve may be too high; at most the `margin`."""
        return max(self.margin(0.0), 5 * NOISE * abs(value) if np.isfinite(value) else 0.0)

    def precisions(self, values: Floats) -> Floats:
        """Return the `precision` of each value. Unlike a `tie`, no loose tolerance widens it."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        return np.asarray(np.maximum(self.margin(0.0), 5 * NOISE * sizes))

    def swamped(self, lower: Floats, upper: Floats) -> Bools:
        """Where a cost between these bounds would lose its digits, measured from the upper one.

        That happens where the best known policy is one that was made for a huge scenario.
        """
        return ROUNDING * np.abs(upper) > self.precisions(np.clip(0.0, lower, upper))

    def slack(self, value: float) -> float:
        """The distance within which another objective value counts as equal to `value`."""
        return max(self.absolute, self.relative * abs(value)) if np.isfinite(value) else 0.0

    def tie(self, value: float) -> float:
        """What a target allows beyond its value, so that equal costs meet it despite rounding."""
        return self.slack(value) / 2

    def ties(self, values: Floats) -> Floats:
        """Return the `tie` of each value."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        return np.asarray(np.maximum(self.absolute, self.relative * sizes) / 2)

    def margin(self, value: float) -> float:
        """How much worse than proven a policy or plan may be taken for good. Two make a `tie`."""
        return self.slack(value) / 4

    def accuracy(self, value: float) -> float:
        """How near an iteration must come. Being within `margin`, each answer is progress."""
        return self.slack(value) / 8

    def gap(self, value: float) -> float:
        """The gap that counts as closed. The bound may be that of a plan better by a `tie`."""
        return 1.6 * self.slack(value)

    def stated_slack(self, value: float, unit: float) -> float:
        """The most by which two honest figures differ, in the user's units. It exceeds `gap`."""
        return 2 * abs(unit) * self.slack(value / unit)


def scale_of(sizes: Floats, smallest: float = np.inf) -> float:
    """Return the power of two by which to divide a row with these coefficient sizes.

    A row is scaled up until its median coefficient reaches 1, which tightens its tolerance. It is
    scaled down only while its smallest coefficient (or `smallest`, in any scenario) stays above
    1000, so big-Ms and penalties never loosen it, however many there are.
    """
    sizes = np.sort(sizes[sizes > 0])
    if len(sizes) == 0:
        return 1.0
    median, smallest = sizes[(len(sizes) - 1) // 2], min(smallest, sizes[0])
    scale = max(min(median, 1.0), smallest / 1e3, min(1.0, sizes[-1] * 1e-6))
    return float(2.0 ** np.floor(np.log2(scale)))
