"""The scenarios known so far: a whole table, or the points that an adversary has found."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Bools, Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.model.sets import Scenarios
from kadapt.model.tolerances import BLUR, ROUNDING
from kadapt.oracles.parts import Enumerator as Lister
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import UNLIMITED, Refuted
from kadapt.search.kind import Kind

#: The most losses computed at once, to keep memory small.
_BLOCK = 2_000_000
_MOST_CRITICAL = 1024
#: Rounding explains a few plans that fail their recheck, but not this many.
_MOST_DISPUTES = 200


class Figures(NamedTuple):
    """A plan's objective, the scenario that it does worst in, and those that are no outliers.

    If the value is only a ceiling, `reached` is a lower bound.
    """

    value: float
    scenario: int
    kept: Bools
    reached: float | None = None


class Sample:
    """Scenarios by number, and how plans fare in them.

    Attributes:
        points: One row per scenario.
        shift: Zero, unless scenarios have targets of their own. It may fall, which makes every goal
            harder, but never below `sure_shift`. `revision` counts these changes.
        settle: Given a plan's costs, moves the two shifts until it is plain whether they meet the
            target. That is costly, so searches that only find plans keep to what is `sure`.
        sharpen: Raises the sure shifts of some of these scenarios, and returns the policies that it
            met. None if no more of them is worth it.
        floor: A lower bound on each scenario's cost, where one is known.
        critical: Scenarios that took part in recent proofs, the latest first.
        complete: Whether these are all the scenarios there are.
        rows: If they are only part of a table, their positions in it.
        unit, offset: The user's objective is `unit * (value - offset)`.
    """

    def __init__(self, kind: Kind, rows: Ints | None = None) -> None:
        self._kind, self.complete, self.tolerances = kind, kind.complete, kind.tolerances
        self.costly, self.rows, self.unit, self.offset = kind.costly, rows, kind.unit, 0.0
        self.points = self._storage = kind.points if rows is None else kind.points[rows]
        self.shift, self.floor = np.zeros(len(self)), np.full(len(self), -np.inf)
        self.sure_shift, self.revision = self.shift, 0
        self.settle: Callable[[Floats], None] = lambda costs: None
        self.sharpen: Callable[[Ints], list[Floats] | None] = lambda scenarios: None
        self.critical, self._disputes = [0], 0

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def weights(self) -> Floats:
        """The weights of a table's scenarios, which sum to 1."""
        table = self._kind.uncertainty
        assert isinstance(table, Scenarios)
        shares = table.shares if self.rows is None else table.shares[self.rows]
        return shares / shares.sum() if shares.any() else np.full(len(self), 1 / len(self))

    def outward(self, value: float) -> float | None:
        """Return a value of the objective in the user's terms; None if it is infinite."""
        return float((value - self.offset) * self.unit) + 0.0 if np.isfinite(value) else None

    def figures(self, costs: Floats, kept: Bools | None = None) -> Figures:
        """Return what the user is told of a plan with these costs, perhaps for given outliers."""
        return Figures(float(costs.max()), int(costs.argmax()), np.ones(len(costs), dtype=bool))

    def allowed(self, level: float) -> Floats:
        """Return the most that each scenario may cost if the objective is not to exceed a level."""
        return np.full(len(self), level)

    def misses(self, costs: Floats, target: float) -> bool:
        """Whether a plan with these costs plainly fails to meet a target."""
        allowed = self.sure_shift + target
        return bool((costs > allowed + 2 * self.tolerances.ties(allowed)).any())

    def useful(self, k: int) -> int:
        """Return how many of k policies a plan can use: on a table, one for each scenario."""
        return min(k, len(self) if self.complete else UNLIMITED - 1)

    def blur(self, costs: Floats) -> float:
        """Return how much of the value of a plan with these costs may be rounding.

        Only the scenarios that set the value count, so a huge one does not blur the others.
        """
        if (costs == np.inf).any():
            return 0.0
        losses = costs - self.shift
        return float(losses.max() - (losses - BLUR * np.abs(costs)).max())

    def allow_for_rounding(self) -> None:
        """From now on, let each scenario miss a fixed target by its own rounding."""

    def on_rescoring(self, rescore: Callable[[], None]) -> None:
        """Have this called whenever plans come to be judged differently."""

    def _numbers(self, scenarios: Any) -> Any:
        """Return the numbers by which the kind knows these scenarios."""
        return scenarios if self.rows is None else self.rows[scenarios]

    def unpriced(
        self, lister: Lister, scenarios: list[int], box: Floats | None = None
    ) -> list[int]:
        """See `Lister.unpriced`."""
        stale = set(lister.unpriced(numbers := self._numbers(scenarios), box))
        return [s for s, number in zip(scenarios, numbers, strict=True) if number in stale]

    def add(self, point: Floats) -> int:
        """Append a scenario and return its number."""
        size = len(self)
        if size == len(self._storage):
            self._storage = np.vstack([self._storage, np.empty_like(self._storage)])
        self._storage[size] = point
        self.points = self._storage[: size + 1]
        self.shift, self.floor = np.append(self.shift, 0.0), np.append(self.floor, -np.inf)
        self.sure_shift = self.shift
        return size

    def revise(self, shift: Floats, sure_shift: Floats) -> None:
        """Replace the shifts."""
        self.revision += 1
        self.shift, self.sure_shift = shift, sure_shift

    def mark_critical(self, scenarios: Iterable[int]) -> None:
        """Move scenarios to the front of `critical`."""
        self.critical = list(dict.fromkeys([*map(int, scenarios), *self.critical]))[:_MOST_CRITICAL]

    @property
    def settled(self) -> bool:
        """Whether the shifts are final."""
        return np.array_equal(self.shift, self.sure_shift)

    def group(
        self, scenarios: Iterable[int], owner: Sequence[int] | None = None, *, sure: bool = False
    ) -> Group:
        """Return these scenarios as a group, all served by one policy unless `owner` is given."""
        chosen, shift = list(scenarios), self.sure_shift if sure else self.shift
        owners = np.zeros(len(chosen), dtype=int) if owner is None else np.array(owner)
        return Group(self.points[chosen], shift[chosen], owners, self._numbers(chosen))

    def relax(self, scenarios: Sequence[int], box: Floats) -> list[Refuted]:
        """Bound each scenario's loss in the box. Bounds for the whole problem are kept."""
        floors, chosen = self._kind.relax_each(self.group(scenarios), box), list(scenarios)
        if np.array_equal(box, self._kind.box):
            costs = self.shift[chosen] + [floor.target for floor in floors]
            self.floor[chosen] = np.maximum(self.floor[chosen], costs)
        return floors

    def costs(
        self, decisions: Floats, scenarios: Ints | list[int] | None = None, ceiling: Any = np.inf
    ) -> Floats:
        """Return the decisions × scenarios costs; see `Kind.costs_below`."""
        if scenarios is None:
            points, chosen = self.points, np.arange(len(self))
        else:
            points = self.points[chosen := np.asarray(scenarios, dtype=int)]
        return self._kind.costs_below(decisions, points, self._numbers(chosen), ceiling)

    def losses(
        self,
        decisions: Floats,
        scenarios: Ints | list[int],
        ceiling: Any = np.inf,
        sure: bool = False,
    ) -> Floats:
        """Return the costs less the shifts. The ceiling is a loss too."""
        shift = (self.sure_shift if sure else self.shift)[scenarios]
        return self.costs(decisions, scenarios, ceiling + shift + ROUNDING * np.abs(shift)) - shift

    def blocks(self, decisions: Floats, count: int | None = None) -> list[Floats]:
        """Split decisions so that their losses in `count` scenarios, or all, take little memory."""
        rows = max(1, _BLOCK // max(len(self) if count is None else count, self.points.shape[1], 1))
        return [decisions[i : i + rows] for i in range(0, len(decisions), rows)]

    def served(
        self, decisions: Floats, scenarios: Ints | list[int], target: float, *, sure: bool = False
    ) -> Bools:
        """Return which of these scenarios each of these decisions serves."""
        blocks = self.blocks(decisions, len(scenarios))
        parts = [serves(self.losses(block, scenarios, target, sure), target) for block in blocks]
        return np.concatenate([np.zeros((0, len(scenarios)), dtype=bool), *parts])

    def cheapest(self, decisions: Floats, ceiling: Any = np.inf) -> tuple[Ints, Floats]:
        """Return each scenario's cheapest decision, and its cost or else the ceiling."""
        least, owner, done = np.full(len(self), ceiling), np.zeros(len(self), dtype=int), 0
        # Costly policies go one by one, since each lowers the ceiling of the next.
        for block in decisions[:, None] if self.costly else self.blocks(decisions):
            costs = self.costs(block, ceiling=least)
            better = (lowest := costs.min(axis=0)) < least
            owner[better] = done + costs.argmin(axis=0)[better]
            least, done = np.minimum(least, lowest), done + len(block)
        return owner, least

    def least(self, decisions: Floats) -> Floats:
        """Return the least loss in each scenario."""
        return self.cheapest(decisions)[1] - self.shift

    def missed(
        self,
        decisions: Floats,
        target: float,
        count: int = 1,
        *,
        sure: bool = False,
        hopeful: bool = False,
    ) -> list[int]:
        """Return up to `count` scenarios that the plan fails to serve; none proves it serves all.

        The worst comes first, then those with the least room below the target. Elsewhere on a set
        the target has a margin, which lets a search end when policies vary continuously. A
        `hopeful` question gets no proof, only the points of a set that are easy to find.
        """
        costs = self.cheapest(decisions)[1]
        if not sure:
            self.settle(costs)
        loss = costs - (self.sure_shift if sure else self.shift)
        missed = np.flatnonzero(~serves(loss, target))
        if len(missed) == 0:
            loose = target + self.tolerances.margin(target)
            if hopeful:
                return [self.add(point) for point in self._kind.suspects(decisions, loose)[:1]]
            point = None if self.complete else self._kind.unserved(decisions, loose)
            return [] if point is None else [self.add(point)]
        hardness = (self.floor - self.shift)[missed]
        order = missed[np.lexsort((-loss[missed], -hardness))]
        worst = int(order[loss[order].argmax()])
        return list(dict.fromkeys([worst, *order[:count].tolist()]))[:count]

    def worst(self, decisions: Floats) -> Worst:
        """Return a plan's largest loss over the whole set."""
        if not self.complete:
            return self._kind.worst(decisions)
        return self.judged(self.cheapest(decisions))

    def judged(self, cheapest: tuple[Ints, Floats]) -> Worst:
        """As `worst`, given each scenario's cheapest policy and its cost."""
        least = cheapest[1] - self.shift
        return Worst(float(least.max()), self.points[least.argmax()], cheapest=cheapest)

    def ceilings(self, decisions: Floats) -> Iterator[Worst]:
        """As `worst`, after any upper bounds that are quicker to prove."""
        return iter([self.worst(decisions)]) if self.complete else self._kind.ceilings(decisions)

    def assignment(self, decisions: Floats, worst: Worst | None) -> tuple[Ints, Floats]:
        """As `cheapest`, for a plan that was kept. It needs no solver, so it is safe on any thread
        and after the clock has stopped."""
        return worst.cheapest if worst and worst.cheapest else self.cheapest(decisions)

    def recheck(self, decisions: Floats) -> None:
        """Refuse a plan that breaks what must hold in all scenarios alike."""
        if not all(map(self._kind.admissible, decisions)):
            raise SolverError("A plan broke a row when it was rechecked. Rescale the model.")

    def dispute(self, worst: Worst) -> None:
        """Add the worst point of a plan that a search took, within rounding, to be good."""
        self._disputes += 1
        if self.complete or self._disputes > _MOST_DISPUTES:
            raise SolverError(
                "The search keeps finding plans that fail their recheck. Rescale the model, or "
                "loosen the tolerance."
            )
        self.add(worst.point)


def serves(loss: Any, target: float) -> np.ndarray:
    """Whether each loss meets the target. An infinite target asks for feasibility alone."""
    return np.less_equal(loss, target) if np.isfinite(target) else np.less(loss, np.inf)
