"""A table whose plans are judged by their mean, by a regret, or without their outliers."""

from collections.abc import Callable

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import BLUR, FINITE, Tolerances
from kadapt.search.kind import Kind
from kadapt.search.objectives.reoptimizing import Reoptimizing
from kadapt.search.sample import Figures, Sample

_ROUNDING_SHARE = Tolerances.choose(finite=True, tolerance=FINITE).relative


class Scored(Sample):
    """A plan's `worst` is the value of its objective.

    A cost c in scenario s has the *score* `offset + (c - base[s]) / slope[s]`. The objective is the
    mean score, or the largest that is not an outlier's. A regret's `offset` has the size of the
    smallest own optimum, which so sets the tolerance on the objective. The rounding in a larger
    scenario counts only where that scenario sets the value; see `blur`.

    Attributes:
        uses, budget: See `Criterion.outlier_budget`.
        optima: For a regret, each scenario's own optimum.
        provisional: Whether `base` holds only lower bounds on them, so that scores are ceilings.
    """

    def __init__(
        self,
        kind: Kind,
        criterion: Criterion,
        regret: Allowance | None = None,
        rows: Ints | None = None,
    ) -> None:
        """With a `regret`, a score of `offset` stands for any cost within it. Only a mean can be
        taken over some `rows`."""
        super().__init__(kind, rows)
        table = kind.uncertainty
        assert isinstance(table, Scenarios)
        self.criterion, self._regret, self._table = criterion, regret, table
        self.uses, self.budget = criterion.outlier_budget(table)
        if self.uses.sum() <= self.budget:
            raise InputError(
                f"With {criterion.outliers} outliers, all {len(self.uses)} scenarios may be left "
                "out. Allow fewer."
            )
        self.base, self.slope = np.zeros(len(self)), np.ones(len(self))
        self.optima, self.provisional = Reoptimizing(kind, self, kind.box), criterion.is_regret
        self._records: list[Callable[[], None]] = []
        #: The share of its own cost by which a scenario may miss a fixed target.
        self._rounding = 0.0

    @property
    def may_leave_out(self) -> bool:
        """Whether the budget allows any outlier at all."""
        return bool(self.uses.min() <= self.budget)

    def on_rescoring(self, rescore: Callable[[], None]) -> None:
        self._records.append(rescore)

    def rebase(self) -> None:
        """Measure the regrets from what is now known of the optima, and score all plans again."""
        optima, kind = self.optima, self._kind
        self.provisional = bool((optima.lower < optima.upper).any())
        self.base = np.where(np.isfinite(optima.lower), optima.lower, 0.0)
        if self._regret is not None:
            allowed = self._regret.above(self.base, kind.unit)
            self.base = allowed + BLUR * np.abs(allowed)
        sizes, self.unit = np.abs(self.base), abs(kind.unit)
        feasible = optima.lower < np.inf
        least = float(sizes[feasible].min()) if feasible.any() else 0.0
        if self.criterion.objective == "relative-regret":
            zero = sizes <= kind.tolerances.slack(0.0)
            for s in np.flatnonzero(
                zero & (optima.lower == optima.upper) & (optima.upper < np.inf)
            ):
                raise InputError(
                    f"The own optimum of scenario {self._table.labels[s]!r} is 0, so it has no "
                    "relative regret. Use the objective regret, or leave that scenario out."
                )
            least = float(sizes.min(initial=sizes.max() or 1.0, where=~zero))
            self.slope, self.unit = np.where(zero, 1.0, sizes / least), 1 / least
        self.offset = self.room_for(least)
        for rescore in self._records:
            rescore()

    def room_for(self, size: float) -> float:
        """Return a value whose tolerance covers the rounding in a cost of this size."""
        return size * _ROUNDING_SHARE / self.tolerances.relative

    def blur(self, costs: Floats) -> float:
        if not self.criterion.is_regret or (figures := self.figures(costs)).value == np.inf:
            return 0.0
        # The outliers stay as they are, or a huge one would blur the value of those that are kept.
        return figures.value - float(self.scores(_lowered(costs, BLUR))[figures.kept].max())

    def allow_for_rounding(self) -> None:
        self._rounding = BLUR if self.criterion.is_regret else 0.0

    def lenient_value(self, costs: Floats) -> float:
        """Return the value that is compared with a fixed target; see `allow_for_rounding`."""
        if self._rounding == 0:
            return self.figures(costs).value
        return self.level(self._lenient_scores(costs))

    def _lenient_scores(self, costs: Floats) -> Floats:
        """Return the scores that are compared with a fixed target."""
        return self.scores(costs - self._rounding * np.abs(self.base))

    def scores(self, costs: Floats) -> Floats:
        """Return the score of each scenario's cost."""
        if not self.criterion.is_regret:
            return costs
        scores = self.offset + np.maximum(costs - self.base, 0.0) / self.slope
        if self.provisional and self.criterion.objective == "relative-regret":
            # An optimum above its bound may be nearer zero, and so make the share larger.
            lower, upper = self.optima.lower, self.optima.upper
            scores[(lower < upper) & (self.base <= self.tolerances.slack(0.0)) & (costs >= 0)] = (
                np.inf
            )
        return np.asarray(scores)

    def allowed(self, level: float) -> Floats:
        return np.asarray(self.base + (level - self.offset) * self.slope)

    def shifts(self, level: float) -> Floats:
        """Return the shifts at which a loss of `level` is that score."""
        if not np.isfinite(level):
            return np.zeros(len(self))
        return np.asarray(self.allowed(level) + self._rounding * np.abs(self.base) - level)

    def by_row(self, figures: Floats | Bools) -> Floats:
        """Return the largest figure among the copies of each row of the user's table."""
        return np.asarray(figures.reshape(-1, len(self.uses)).max(axis=0))

    def by_copy(self, rows: Bools) -> Bools:
        """Return for each scenario what holds for its row of the user's table."""
        return np.tile(rows, len(self) // len(rows))

    def level(self, scores: Floats) -> float:
        """Return the largest score that is left once the outliers have taken the worst."""
        order = np.argsort(-(rows := self.by_row(scores)), kind="stable")
        return float(rows[order[(np.cumsum(self.uses[order]) > self.budget).argmax()]])

    def mean(self, costs: Floats) -> float:
        """Return the weighted mean; a scenario without weight counts only if it is infeasible."""
        if (costs == np.inf).any():
            return np.inf
        return float(self.weights @ np.where(self.weights > 0, costs, 0.0))

    def figures(self, costs: Floats, kept: Bools | None = None) -> Figures:
        if self.criterion.objective == "mean":
            return super().figures(costs)._replace(value=self.mean(costs))
        scores = self.scores(costs)
        if kept is None:
            lenient = self._lenient_scores(costs)
            kept = self.by_copy(self.by_row(lenient) <= self.level(lenient))
        index = int(np.where(kept, scores, -np.inf).argmax())
        if not self.provisional:
            return Figures(float(scores[index]), index, kept)
        known = np.minimum(self.optima.upper, costs)
        with np.errstate(invalid="ignore"):
            sizes = np.maximum(np.abs(known), np.abs(self.base)) * self.unit
            slope = sizes if self.criterion.objective == "relative-regret" else 1.0
            sure = np.where(costs < np.inf, np.nan_to_num((costs - known) / slope), np.inf)
        return Figures(float(scores[index]), index, kept, self.offset + self.level(sure))

    def judged(self, cheapest: tuple[Ints, Floats]) -> Worst:
        figures = self.figures(cheapest[1])
        return Worst(figures.value, self.points[figures.scenario], cheapest=cheapest)

    def outward(self, value: float) -> float | None:
        return super().outward(max(value, self.offset) if self.criterion.is_regret else value)

    def misses(self, costs: Floats, target: float) -> bool:
        return self.lenient_value(costs) > target + 2 * self.tolerances.tie(target)

    def missed(self, decisions: Floats, target: float, count: int = 1, **_: bool) -> list[int]:
        costs = self.cheapest(decisions)[1]
        value = self.lenient_value(costs)
        return [self.figures(costs).scenario] if value > target or value == np.inf else []


def _lowered(costs: Floats, share: float) -> Floats:
    """Return each finite cost less this share of its size."""
    return np.asarray(costs * (1 - share * np.sign(costs)))
