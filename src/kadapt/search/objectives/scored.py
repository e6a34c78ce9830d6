"""Tables that judge a plan by another objective than its worst case, or without its outliers."""

from collections.abc import Callable

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.criterion import Criterion
from kadapt.model.errors import InputError
from kadapt.model.objectives import Objective
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import BLUR, FINITE, Tolerances
from kadapt.oracles.interface import Oracle
from kadapt.search.core.rows import Question
from kadapt.search.core.scenarios import Figures, ScenarioSet
from kadapt.search.objectives.own_optima import OwnOptima

_ROUNDING_PART = Tolerances.choose(finite=True, tolerance=FINITE).relative


class ScoredTable(ScenarioSet):
    """A plan's `worst` is the value of the objective.

    Attributes:
        optima: Each scenario's own optimum, as far as it is known.
    """

    searches_differ = True

    def __init__(self, oracle: Oracle, objective: Objective, rows: Ints | None = None) -> None:
        super().__init__(oracle, rows)
        self.objective = objective
        self.optima = OwnOptima(self, oracle.box)

    def value(self, costs: Floats) -> float:
        """Return the value of a plan with these costs that is compared with a fixed target."""
        raise NotImplementedError

    def judged(self, cheapest: tuple[Ints, Floats]) -> Worst:
        figures = self.figures(cheapest[1])
        return Worst(figures.value, self.points[figures.scenario], cheapest=cheapest)

    def misses(self, costs: Floats, target: float) -> bool:
        return self.value(costs) > target + 2 * self.tolerances.tie(target)

    def missed(self, decisions: Floats, target: float, count: int = 1, **_: bool) -> list[int]:
        costs = self.cheapest(decisions)[1]
        value = self.value(costs)
        return [self.figures(costs).scenario] if value > target or value == np.inf else []

    def dispute(self, decisions: Floats, worst: Worst | None = None) -> None:
        """The searches here meet a target only within a tie, and each notices if it stalls."""


class AggregateTable(ScoredTable):
    """A table whose objective takes in the costs of all scenarios, as the mean does."""

    def question(self, k: int) -> Question:
        return Question.AGGREGATE

    def value(self, costs: Floats) -> float:
        """Given lower bounds on the costs, this is a lower bound on the value."""
        if (costs == np.inf).any():  # Even a scenario without weight must be served.
            return np.inf
        with np.errstate(invalid="ignore"):
            value = self.objective.value(costs, self.weights)
        return -np.inf if np.isnan(value) else value

    def figures(self, costs: Floats, kept: Bools | None = None) -> Figures:
        return super().figures(costs)._replace(value=self.value(costs))

    def rounding_in(self, costs: Floats) -> float:
        return 0.0

    def caps_for(self, costs: Floats) -> Floats:
        return costs


class LargestScoreTable(ScoredTable):
    """A table whose objective is the largest score that is not an outlier's.

    A cost c in scenario s has the score `offset + (c - base[s]) / slope[s]`. A regret's `offset`
    has the size of the smallest own optimum, which so sets the tolerance on the objective. The
    rounding in a larger scenario counts only where that scenario sets the value.

    Attributes:
        uses, budget: See `Criterion.outlier_budget`.
        provisional: Whether `base` holds only lower bounds on the own optima. Scores are then upper
            bounds, and prove nothing.
    """

    def __init__(
        self, oracle: Oracle, criterion: Criterion, regret: Allowance | None = None
    ) -> None:
        """With a `regret`, a score of `offset` stands for any cost within it."""
        super().__init__(oracle, criterion.judged_by)
        assert isinstance(oracle.uncertainty, Scenarios)
        self._labels = oracle.uncertainty.labels
        self.uses, self.budget = criterion.outlier_budget(oracle.uncertainty)
        if self.uses.sum() <= self.budget:
            raise InputError(
                f"With {criterion.outliers} outliers, all {len(self.uses)} scenarios may be left "
                "out. Allow fewer."
            )
        self.base = np.zeros(len(self))
        self.slope = np.ones(len(self))
        self.provisional = self.objective.is_regret
        #: Where `base` is only a bound, even if that optimum has been solved since.
        self._is_bound = np.ones(len(self), dtype=bool)
        self._regret = regret
        self._on_rescoring: list[Callable[[], None]] = []
        #: The part of its own cost by which a scenario may miss a fixed target.
        self._rounding = 0.0

    def question(self, k: int) -> Question:
        return Question.LARGEST_SCORE

    @property
    def may_leave_out(self) -> bool:
        """Whether the budget allows any outlier at all."""
        return bool(self.uses.min() <= self.budget)

    # The own optima that regrets are measured from.

    def bound_optima(self, check_clock: Callable[[], None]) -> None:
        """Bound each own optimum. Before that, no plan has a regret to be judged by."""
        for _ in self.refuse_unbounded():
            check_clock()
        optima = self.optima
        for _ in optima.steps():
            if self._can_judge_plans():
                break
        if self.provisional:
            self.rebase()

    def _can_judge_plans(self) -> bool:
        """Whether the bounds so far will do. A large model cannot wait for all relaxations."""
        lower = self.optima.lower
        if self.provisional and (lower == -np.inf).any():
            return False
        # A bound that is not positive may give a scenario no relative regret at all.
        is_telling = not self.objective.is_relative or (lower > 0).all()
        return self.optima.relaxed or (self.is_large and bool(is_telling))

    def on_rescoring(self, rescore: Callable[[], None]) -> None:
        self._on_rescoring.append(rescore)

    def rebase(self) -> None:
        """Measure the regrets from what is now known of the optima, and score all plans again."""
        optima = self.optima
        self._is_bound = optima.lower < optima.upper
        self.provisional = bool(self._is_bound.any())
        self.base = np.where(np.isfinite(optima.lower), optima.lower, 0.0)
        if self._regret is not None:
            allowed = self._regret.above(self.base, self.oracle.unit)
            self.base = allowed + BLUR * np.abs(allowed)
        sizes = np.abs(self.base)
        if self.objective.is_relative:
            is_zero = sizes <= self.tolerances.slack(0.0)
            self._refuse_zero(is_zero & (optima.lower == optima.upper) & (optima.upper < np.inf))
            least = float(sizes.min(initial=sizes.max() or 1.0, where=~is_zero))
            self.slope = np.where(is_zero, 1.0, sizes / least)
            self.unit = 1 / least
        else:
            feasible = optima.lower < np.inf
            least = float(sizes[feasible].min()) if feasible.any() else 0.0
            self.unit = abs(self.oracle.unit)
        self.offset = self.room_for(least)
        for rescore in self._on_rescoring:
            rescore()

    def _refuse_zero(self, is_zero: Bools) -> None:
        if is_zero.any():
            raise InputError(
                f"The own optimum of scenario {self._labels[is_zero.argmax()]!r} is 0, so it has "
                "no relative regret. Use the objective regret, or leave that scenario out."
            )

    def room_for(self, size: float) -> float:
        """Return a value whose tolerance covers the rounding in a cost of this size."""
        return size * _ROUNDING_PART / self.tolerances.relative

    # Scores.

    def scores(self, costs: Floats) -> Floats:
        """Return the score of each scenario's cost."""
        if not self.objective.is_regret:
            return costs
        scores = self.offset + np.maximum(costs - self.base, 0.0) / self.slope
        if self.provisional and self.objective.is_relative:
            # An optimum above its bound may be nearer zero, and so make the regret a larger part.
            scores[self._is_bound & (self.base <= self.tolerances.slack(0.0)) & (costs >= 0)] = (
                np.inf
            )
        return np.asarray(scores)

    def allow_for_rounding(self) -> None:
        self._rounding = BLUR if self.objective.is_regret else 0.0

    def _lenient_scores(self, costs: Floats) -> Floats:
        """Return the scores that are compared with a fixed target."""
        return self.scores(costs - self._rounding * np.abs(self.base))

    def allowed(self, level: float) -> Floats:
        return np.asarray(self.base + (level - self.offset) * self.slope)

    def shifts(self, level: float) -> Floats:
        """Return the shifts at which a loss of `level` is that score."""
        if not np.isfinite(level):
            return np.zeros(len(self))
        return np.asarray(self.allowed(level) + self._rounding * np.abs(self.base) - level)

    # Outliers. A margin makes several copies of each row of the user's table, which go together.

    def by_row(self, figures: Floats | Bools) -> Floats:
        """Return the largest figure among the copies of each row of the user's table."""
        return np.asarray(figures.reshape(-1, len(self.uses)).max(axis=0))

    def by_copy(self, rows: Bools) -> Bools:
        """Return for each scenario what holds for its row of the user's table."""
        return np.tile(rows, len(self) // len(rows))

    def level(self, scores: Floats) -> float:
        """Return the largest score that is left once the outliers have taken the worst."""
        rows = self.by_row(scores)
        order = np.argsort(-rows, kind="stable")
        first_kept = (np.cumsum(self.uses[order]) > self.budget).argmax()
        return float(rows[order[first_kept]])

    # Judging plans.

    def value(self, costs: Floats) -> float:
        if self._rounding == 0:
            return self.figures(costs).value
        return self.level(self._lenient_scores(costs))

    def figures(self, costs: Floats, kept: Bools | None = None) -> Figures:
        scores = self.scores(costs)
        if kept is None:
            lenient = self._lenient_scores(costs)
            kept = self.by_copy(self.by_row(lenient) <= self.level(lenient))
        worst = int(np.where(kept, scores, -np.inf).argmax())
        reached = self._least_regret(costs) if self.provisional else None
        return Figures(float(scores[worst]), worst, kept, reached)

    def least_value(self, lower_bounds: Floats) -> float:
        # A provisional score is an upper bound, and no regret is below zero.
        return self.offset if self.objective.is_regret else self.level(lower_bounds)

    def _least_regret(self, costs: Floats) -> float:
        """Return a lower bound on a plan's regret, from the upper bounds on the own optima."""
        optima = np.minimum(self.optima.upper, costs)
        with np.errstate(invalid="ignore"):
            sizes = np.maximum(np.abs(optima), np.abs(self.base)) * self.unit
            slope = sizes if self.objective.is_relative else 1.0
            regrets = np.where(costs < np.inf, np.nan_to_num((costs - optima) / slope), np.inf)
        return self.offset + self.level(regrets)

    def rounding_in(self, costs: Floats) -> float:
        if not self.objective.is_regret:
            return 0.0
        figures = self.figures(costs)
        if figures.value == np.inf:
            return 0.0
        # The outliers stay as they are, or a huge one would blur the value of those that are kept.
        lowered = costs * (1 - BLUR * np.sign(costs))
        return figures.value - float(self.scores(lowered)[figures.kept].max())

    def caps_for(self, costs: Floats) -> Floats:
        figures = self.figures(costs)
        return np.where(figures.kept, np.maximum(self.allowed(figures.value), costs), np.inf)

    def outward(self, value: float) -> float | None:
        return super().outward(max(value, self.offset) if self.objective.is_regret else value)
