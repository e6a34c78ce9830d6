"""The scenarios known so far, and how plans fare in them.

They are a whole table, some of its rows, or the points of a set that separation has found. A
policy's *loss* in a scenario is its cost less that scenario's *shift*, and the policy *serves* the
scenario if its loss meets the target. Shifts give each scenario a target of its own.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import BLUR, ROUNDING
from kadapt.oracles.interface import Oracle
from kadapt.oracles.parts import Enumerator, Separator
from kadapt.oracles.questions import Group, WeightedGroup
from kadapt.oracles.verdicts import NOTHING_PROVEN, UNLIMITED, Refuted
from kadapt.runtime.work import Steps
from kadapt.search.core.events import Scope
from kadapt.search.core.rows import Question

#: The most losses computed at once, to keep memory small.
_BLOCK = 2_000_000
_MOST_CRITICAL = 1024
#: Rounding explains a few plans that fail their recheck, but not this many.
_MOST_DISPUTES = 200


class Figures(NamedTuple):
    """A plan's objective, the scenario that it does worst in, and those that are no outliers.

    If the value is only an upper bound, `reached` is a lower bound.
    """

    value: float
    scenario: int
    kept: Bools
    reached: float | None = None


class LazyShifts(Protocol):
    """Knows each shift only between two bounds, and narrows them when that is needed."""

    def refine(self, costs: Floats) -> None:
        """Narrow shifts until it is plain whether a plan with these costs meets the target."""

    def sharpen(self, scenarios: Ints) -> list[Floats] | None:
        """Raise the strict shifts of some of these scenarios, and return the policies met.

        Returns None if no more of them is worth the work.
        """

    def solve_all(self, most_work: float = np.inf) -> Steps[bool]:
        """Make all shifts exact, unless that looks like more work. Returns whether they are."""


class ScenarioSet:
    """Scenarios by number. A plan is judged by its largest loss.

    Attributes:
        points: One row per scenario.
        complete: Whether these are all the scenarios there are.
        rows: If they are only part of a table, their positions in it.
        shift: The upper bound on each shift. It may fall, which makes every goal harder, so proofs
            use it. `revision` counts its changes.
        strict_shift: The lower bound on each shift. A plan that meets its target there surely does.
        lazy_shifts: What narrows the two while they differ.
        lower_bounds: A lower bound on each scenario's cost, where one is known.
        critical: Scenarios that took part in recent proofs, the latest first.
        unit, offset: The user's objective is `unit * (value - offset)`.
    """

    #: Whether the exact searches ask the solver different things, so that one may succeed where
    #: another has met a numerical failure.
    searches_differ = False

    def __init__(self, oracle: Oracle, rows: Ints | None = None) -> None:
        self.oracle = oracle
        self.rows = rows
        self.complete = oracle.complete
        self.tolerances = oracle.tolerances
        self.costs_take_solves = oracle.adaptive is not None
        self.scope = Scope(self, oracle.box)
        self.unit = oracle.unit
        self.offset = 0.0
        self.points = self._storage = oracle.points if rows is None else oracle.points[rows]
        self.shift = self.strict_shift = np.zeros(len(self))
        self.revision = 0
        self.lazy_shifts: LazyShifts | None = None
        self.lower_bounds = np.full(len(self), -np.inf)
        self.critical = [0]
        self._disputes = 0
        self._known_bounded = False

    def __len__(self) -> int:
        return len(self.points)

    def question(self, k: int) -> Question:
        """Return what a node asks that seeks k policies for these scenarios."""
        return Question.K_POLICIES if k < UNLIMITED else Question.TWO_STAGE

    @property
    def is_large(self) -> bool:
        """Whether this is a table whose model is large. See `Sensitivity.is_large`."""
        return self.oracle.sensitivity is not None and self.oracle.sensitivity.is_large

    # The scenarios themselves.

    @cached_property
    def weights(self) -> Floats:
        """The weights of a table's scenarios, which sum to 1."""
        table = self.oracle.uncertainty
        assert isinstance(table, Scenarios)
        weights = table.shares if self.rows is None else table.shares[self.rows]
        return weights / weights.sum() if weights.any() else np.full(len(self), 1 / len(self))

    def standardized(self) -> Floats:
        """Return the scenarios' parameters, each with a mean of 0 and a deviation of 1."""
        parameters = self.oracle.explanations.parameters
        values = np.array([parameters(point) for point in self.points], dtype=float)
        deviation = values.std(axis=0)
        return np.asarray((values - values.mean(axis=0)) / np.where(deviation > 0, deviation, 1.0))

    def useful(self, k: int) -> int:
        """Return how many of k policies a plan can use: on a table, one for each scenario."""
        return min(k, len(self) if self.complete else UNLIMITED - 1)

    def add(self, point: Floats) -> int:
        """Append a scenario and return its number."""
        size = len(self)
        if size == len(self._storage):
            self._storage = np.vstack([self._storage, np.empty_like(self._storage)])
        self._storage[size] = point
        self.points = self._storage[: size + 1]
        self.shift = self.strict_shift = np.append(self.shift, 0.0)
        self.lower_bounds = np.append(self.lower_bounds, -np.inf)
        return size

    def revise(self, shift: Floats, strict_shift: Floats) -> None:
        """Replace the shifts."""
        self.revision += 1
        self.shift = shift
        self.strict_shift = strict_shift

    @property
    def shifts_are_final(self) -> bool:
        """Whether the two bounds on every shift have met."""
        return self.shift is self.strict_shift or np.array_equal(self.shift, self.strict_shift)

    def mark_critical(self, scenarios: Iterable[int]) -> None:
        """Move scenarios to the front of `critical`."""
        self.critical = list(dict.fromkeys([*map(int, scenarios), *self.critical]))[:_MOST_CRITICAL]

    # Questions to the oracle.

    def _numbers(self, scenarios: Any) -> Any:
        """Return the numbers by which the oracle knows these scenarios."""
        return scenarios if self.rows is None else self.rows[scenarios]

    def group(
        self, scenarios: Iterable[int], owner: Sequence[int] | None = None, *, strict: bool = False
    ) -> Group:
        """Return these scenarios as a group, all served by one policy unless `owner` is given."""
        chosen = list(scenarios)
        shift = self.strict_shift if strict else self.shift
        owners = np.zeros(len(chosen), dtype=int) if owner is None else np.array(owner)
        return Group(self.points[chosen], shift[chosen], owners, self._numbers(chosen))

    def joint_group(self, partition: Sequence[Iterable[int]]) -> Group:
        """Return the group in which each set of scenarios has a policy of its own."""
        members = [(int(s), owner) for owner, part in enumerate(partition) for s in part]
        return self.group([s for s, _ in members], [owner for _, owner in members])

    def weighted_group(self, partition: Sequence[Iterable[int]], weights: Floats) -> WeightedGroup:
        """As `joint_group`, for the least weighted sum. The weights are in the sets' order."""
        group = self.joint_group(partition)
        return WeightedGroup(group.points, weights, group.owner, group.numbers)

    def unpriced(
        self, enumerator: Enumerator, scenarios: list[int], box: Floats | None = None
    ) -> list[int]:
        """Return the scenarios for which the enumerator lacks LP duals, from this box if given."""
        numbers = self._numbers(scenarios)
        stale = set(enumerator.unpriced(numbers, box))
        return [s for s, number in zip(scenarios, numbers, strict=True) if number in stale]

    def relax(self, scenarios: Sequence[int], box: Floats) -> list[Refuted]:
        """Bound each scenario's loss in the box. Bounds for the whole problem are kept."""
        if self.oracle.relaxation is None:
            return [NOTHING_PROVEN] * len(scenarios)
        bounds = self.oracle.relaxation.bound_each(self.group(scenarios), box)
        if np.array_equal(box, self.oracle.box):
            chosen = list(scenarios)
            costs = self.shift[chosen] + [bound.target for bound in bounds]
            self.lower_bounds[chosen] = np.maximum(self.lower_bounds[chosen], costs)
        return bounds

    def rough_bounds(self) -> Floats:
        """Return a bound on each scenario's own optimum, from the relaxations of just a few."""
        if self.oracle.sensitivity is None:
            return np.full(len(self), -np.inf)
        return np.asarray(self.oracle.sensitivity.lower_bounds[self._numbers(np.arange(len(self)))])

    def refuse_unbounded(self) -> Steps[None]:
        """Raise `InputError` if some scenario's cost has no lower bound."""
        if not self._known_bounded:
            yield from self.oracle.checks.refuse_unbounded(self.group(range(len(self))))
            self._known_bounded = True

    def violation(
        self, decisions: Floats, group: Group, target: float, room: float = 0.0
    ) -> Floats:
        """Return by how much each decision, perhaps fractional, misses the target in each scenario.

        The unit is the spread over these scenarios. Those within `room` of missing count too.
        """
        relaxation = self.oracle.relaxation
        if relaxation is not None and relaxation.guides:
            return relaxation.violation(decisions, group, target, room)
        losses = self.oracle.costs(decisions, group.points) - group.shift
        finite = losses[np.isfinite(losses)]
        spread = (finite.std() if len(finite) else 0.0) + self.tolerances.slack(0.0)
        over = np.subtract(losses, target, np.full_like(losses, np.inf), where=losses < np.inf)
        return np.asarray(np.maximum(over / spread + room, 0.0))

    # The costs of policies.

    def costs(
        self, decisions: Floats, scenarios: Ints | list[int] | None = None, cutoff: Any = np.inf
    ) -> Floats:
        """Return the decisions × scenarios costs. One above its cutoff may be a lower bound.

        There is one cutoff, or one for each scenario, or one for each pair.
        """
        if scenarios is None:
            chosen, points = np.arange(len(self)), self.points
        else:
            chosen = np.asarray(scenarios, dtype=int)
            points = self.points[chosen]
        if self.oracle.adaptive is None:
            return self.oracle.costs(decisions, points)
        return self.oracle.adaptive.costs_below(decisions, points, self._numbers(chosen), cutoff)

    def known_costs(self, decisions: Floats) -> Floats:
        """Where costs take solves, return those that are known exactly. The others are infinite."""
        assert self.oracle.adaptive is not None
        return self.oracle.adaptive.known_costs(decisions, self._numbers(np.arange(len(self))))

    def losses(
        self,
        decisions: Floats,
        scenarios: Ints | list[int],
        cutoff: Any = np.inf,
        strict: bool = False,
    ) -> Floats:
        """Return the costs less the shifts. The cutoff is a loss too."""
        shift = (self.strict_shift if strict else self.shift)[scenarios]
        return self.costs(decisions, scenarios, cutoff + shift + ROUNDING * np.abs(shift)) - shift

    def blocks(self, decisions: Floats, count: int | None = None) -> list[Floats]:
        """Split decisions so that their losses in `count` scenarios, or all, take little memory."""
        width = max(len(self) if count is None else count, self.points.shape[1], 1)
        rows = max(1, _BLOCK // width)
        return [decisions[i : i + rows] for i in range(0, len(decisions), rows)]

    def served(
        self, decisions: Floats, scenarios: Ints | list[int], target: float, *, strict: bool = False
    ) -> Bools:
        """Return which of these scenarios each of these decisions serves."""
        blocks = self.blocks(decisions, len(scenarios))
        parts = [serves(self.losses(block, scenarios, target, strict), target) for block in blocks]
        return np.concatenate([np.zeros((0, len(scenarios)), dtype=bool), *parts])

    def cheapest(self, decisions: Floats, cutoff: Any = np.inf) -> tuple[Ints, Floats]:
        """Return each scenario's cheapest decision, and its cost or else the cutoff."""
        least = np.full(len(self), cutoff)
        owner = np.zeros(len(self), dtype=int)
        done = 0
        known = np.inf
        if self.costs_take_solves and len(decisions) > 1:
            known = self.known_costs(decisions).min(axis=0)
        # Where costs take solves, policies go one by one, since each lowers the next one's cutoff.
        for block in decisions[:, None] if self.costs_take_solves else self.blocks(decisions):
            costs = self.costs(block, cutoff=np.minimum(least, known))
            lowest = costs.min(axis=0)
            better = lowest < least
            owner[better] = done + costs.argmin(axis=0)[better]
            least = np.minimum(least, lowest)
            done += len(block)
        return owner, least

    def least_losses(self, decisions: Floats) -> Floats:
        """Return the least loss in each scenario."""
        return self.cheapest(decisions)[1] - self.shift

    def assignment(self, decisions: Floats, worst: Worst | None) -> tuple[Ints, Floats]:
        """As `cheapest`, for a plan that a record has kept.

        It needs no solver, so it is safe on any thread and after the clock has stopped.
        """
        return worst.cheapest if worst and worst.cheapest else self.cheapest(decisions)

    # Judging plans.

    @property
    def _separator(self) -> Separator:
        assert self.oracle.separator is not None
        return self.oracle.separator

    def missed(
        self,
        decisions: Floats,
        target: float,
        count: int = 1,
        *,
        strict: bool = False,
        verified: bool = True,
    ) -> list[int]:
        """Return up to `count` scenarios that the plan fails to serve; none proves it serves all.

        The worst comes first, then those with the least room below the target. Narrowing the shifts
        is costly, so searches that only find plans ask for the `strict` ones. Unless the answer is
        to be `verified`, a set is searched by heuristic separation only, and none proves nothing.
        """
        costs = self.cheapest(decisions)[1]
        if self.lazy_shifts is not None and not strict:
            self.lazy_shifts.refine(costs)
        loss = costs - (self.strict_shift if strict else self.shift)
        missed = np.flatnonzero(~serves(loss, target))
        if len(missed) == 0:
            return [] if self.complete else self._separate(decisions, target, verified)
        hardness = (self.lower_bounds - self.shift)[missed]
        order = missed[np.lexsort((-loss[missed], -hardness))]
        worst = int(order[loss[order].argmax()])
        return list(dict.fromkeys([worst, *order[:count].tolist()]))[:count]

    def _separate(self, decisions: Floats, target: float, verified: bool) -> list[int]:
        """Add a point of the set that the plan misses, if there is one, and return its number."""
        # The margin lets a search end where policies vary continuously with the scenario.
        loose = target + self.tolerances.margin(target)
        if verified:
            point = self._separator.unserved(decisions, loose)
            return [] if point is None else [self.add(point)]
        assert self._separator.heuristic is not None
        points = self._separator.heuristic.missed_points(decisions, loose)
        return [self.add(point) for point in points[:1]]

    def worst(self, decisions: Floats) -> Worst:
        """Return a plan's value: its largest loss over the whole set."""
        if not self.complete:
            return self._separator.worst(decisions)
        return self.judged(self.cheapest(decisions))

    def upper_bounds(self, decisions: Floats) -> Iterator[Worst]:
        """As `worst`, after any upper bounds that are quicker to prove."""
        if not self.complete:
            return self._separator.upper_bounds(decisions)
        return iter([self.worst(decisions)])

    def judged(self, cheapest: tuple[Ints, Floats]) -> Worst:
        """As `worst`, given each scenario's cheapest policy and its cost."""
        losses = cheapest[1] - self.shift
        return Worst(float(losses.max()), self.points[losses.argmax()], cheapest=cheapest)

    def value(self, costs: Floats) -> float:
        """Return the value of a plan with these costs. It never falls when a cost rises."""
        return float((costs - self.shift).max())

    def least_value(self, lower_bounds: Floats) -> float:
        """Return a bound on the value of every plan, given one on each scenario's cost."""
        return self.value(lower_bounds)

    def rejudged(self, worst: Worst) -> Worst | None:
        """Return what a plan that was judged otherwise is worth here, if its costs are known."""
        return worst.cheapest and self.judged(worst.cheapest)

    def misses(self, costs: Floats, target: float) -> bool:
        """Whether a plan with these costs plainly fails to meet a target."""
        allowed = self.strict_shift + target
        return bool((costs > allowed + 2 * self.tolerances.ties(allowed)).any())

    def rounding_in(self, costs: Floats) -> float:
        """Return how much of the value of a plan with these costs may be rounding.

        Only the scenarios that set the value count, so a huge one does not blur the others.
        """
        if (costs == np.inf).any():
            return 0.0
        losses = costs - self.shift
        return float(losses.max() - (losses - BLUR * np.abs(costs)).max())

    def recheck(self, decisions: Floats) -> None:
        """Refuse a plan that breaks what must hold in all scenarios alike."""
        if not all(map(self.oracle.checks.admissible, decisions)):
            raise SolverError("A plan broke a row when it was rechecked. Rescale the model.")

    def dispute(self, decisions: Floats, worst: Worst | None = None) -> None:
        """Add the worst point of a plan that a search took, within rounding, to be good."""
        self._disputes += 1
        if self.complete or self._disputes > _MOST_DISPUTES:
            raise SolverError(
                "The search keeps finding plans that fail their recheck. Rescale the model, or "
                "loosen the tolerance."
            )
        self.add((worst or self.worst(decisions)).point)

    def allow_for_rounding(self) -> None:
        """From now on, let each scenario miss a fixed target by its own rounding."""

    def on_rescoring(self, rescore: Callable[[], None]) -> None:
        """Have this called whenever plans come to be judged differently."""

    # What the user is told.

    def outward(self, value: float) -> float | None:
        """Return a value of the objective in the user's terms; None if it is infinite."""
        return float((value - self.offset) * self.unit) + 0.0 if np.isfinite(value) else None

    def figures(self, costs: Floats, kept: Bools | None = None) -> Figures:
        """Return what the user is told of a plan with these costs, perhaps for given outliers."""
        return Figures(float(costs.max()), int(costs.argmax()), np.ones(len(costs), dtype=bool))

    def kept_by(self, decisions: Floats, worst: Worst | None) -> Bools:
        """Return which scenarios are no outliers of a plan that a record has kept."""
        return self.figures(self.assignment(decisions, worst)[1]).kept

    def allowed(self, level: float) -> Floats:
        """Return the most that each scenario may cost if the objective is not to exceed a level."""
        return np.full(len(self), level)

    def caps_for(self, costs: Floats) -> Floats:
        """Return costs up to which a plan is as good as one with these; infinite for outliers."""
        return np.maximum(self.shift + (costs - self.shift).max(), costs)


def subtable(oracle: Oracle, rows: Ints, shift: Floats) -> ScenarioSet:
    """Return some scenarios of a table, in ascending order, given a shift for each of all."""
    scenarios = ScenarioSet(oracle, None if len(rows) == len(shift) else rows)
    scenarios.shift = scenarios.strict_shift = shift[rows]
    return scenarios


def serves(loss: Any, target: float) -> np.ndarray:
    """Whether each loss meets the target. An infinite target asks for feasibility alone."""
    return np.less_equal(loss, target) if np.isfinite(target) else np.less(loss, np.inf)


def distinct(decisions: Floats) -> Floats:
    """Return the decisions without repeats, in their order."""
    first_rows = np.unique(decisions, axis=0, return_index=True)[1]
    return decisions[np.sort(first_rows)]
