"""The worst case of one first stage when every scenario may have its own policy."""

from collections.abc import Generator

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import NOTHING_PROVEN, Found, Refuted, Undecided
from kadapt.runtime.work import Steps
from kadapt.search.kind import QUICK, Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, News, Search

#: Where policies vary continuously with ξ, the search gives up after adding this many.
MOST_POLICIES = 120
UNREACHED = (
    f"With continuous second-stage variables, no plan of up to {MOST_POLICIES} policies reached "
    "the two-stage value, and it may be that no finite plan does. That value lies between the "
    "bound and the plan's value. Ask for a fixed number of policies, or loosen the tolerance."
)
#: Scenarios are ranked by their relaxation in batches that start at this size and grow, since the
#: first policies settle most of the rest unseen.
_BATCH, _GROWTH, _RELAXED_AT_ONCE = 64, 8, 256
#: The sizes, as parts of the set, of the neighbourhoods that a policy is asked to serve.
_SHRINKS = 2.0 ** -np.array([0, 1, 2, 3, 4, 6, 8, 11])
_LATEST_POINTS, _NODES = 40, 1000


class Recourse:
    """Solves scenarios within a box, skipping those that a known policy settles.

    Attributes:
        hardest: The scenario with the largest optimum so far. Policies need not do better.
        floor: What is proven about the box, however many policies it has.
        solved: The scenarios that have been solved.
    """

    def __init__(
        self, kind: Kind, sample: Sample, box: Floats, goal: Goal, known: Found | None = None
    ) -> None:
        """The `known` policies are kept if they lie in the box. None need beat their loss."""
        self._kind, self._sample, self._box, self._goal = kind, sample, box, goal
        self.solved: list[int] = []
        self._settled = False
        self._policies: list[Floats] = []
        self._level, self.floor, self.hardest = -np.inf, NOTHING_PROVEN, sample.critical[0]
        self._doubt: str | None = None
        if known and ((box[0] <= known.decisions[0]) & (known.decisions[0] <= box[1])).all():
            self._policies = list(known.decisions)
            self._level = known.loss if known.loss < np.inf else -np.inf

    @property
    def _hopeless(self) -> bool:
        return self._level >= self._goal.target

    @property
    def _enough(self) -> float:
        return self._level + self._kind.tolerances.margin(self._level)

    def search(self) -> Search:
        """Yield plans on the way to one that is optimal, unless the goal is refuted first."""
        kind, box = self._kind, self._box
        if kind.concave:
            yield from self._by_worst_cases()
        else:
            if kind.costly:  # Rough policies show which few scenarios need an exact one.
                yield from self._known(QUICK)
            yield from self._known(None)
            continuous = kind.varies and (~kind.integer & (box[0] < box[1])).any()
            yield from self._by_neighbourhoods() if continuous else self._by_points()
        if self.floor.target >= self._goal.target:
            return self.floor
        return Undecided(self._doubt, self.floor)

    def resume(self, goal: Goal) -> Steps[Refuted]:
        """Go on with another goal, at the same shifts. This raises `floor` and offers no plan."""
        self._goal = goal
        if not (self._hopeless or self._settled):
            yield from (None for _ in self.search())
        return self.floor

    def _raise(self, level: float, floor: Refuted, scenario: int) -> None:
        """Note a scenario's optimum, and as much of it as is proven."""
        self.floor = floor if floor.target > self.floor.target else self.floor
        if level > self._level:
            self._level, self.hardest = level, scenario
            if self._hopeless:
                self._sample.mark_critical([scenario])

    def _solve(self, scenarios: list[int], nodes: int | None = None) -> Steps[Floats]:
        group, new = self._sample.group(scenarios), []
        self.solved += scenarios
        limits = (self._goal.target, self._enough, nodes)
        verdicts = yield from self._kind.serve_all(group.each(), self._box, *limits)
        for s, verdict in zip(scenarios, verdicts, strict=True):
            if isinstance(verdict, Refuted):
                self._raise(verdict.target, verdict, s)
            elif isinstance(verdict, Found):
                new.append(verdict.decisions[0])
                self._doubt = self._doubt or verdict.failure
                sure = verdict.failure is None or verdict.loss <= self._enough or nodes is not None
                self._raise(verdict.bound.target if sure else verdict.loss, verdict.bound, s)
            elif nodes is not None:
                self._raise(verdict.bound.target, verdict.bound, s)
            else:
                self._doubt = self._doubt or verdict.reason
                self._raise(self._goal.target, verdict.bound, s)
        self._policies += new
        return np.array(new).reshape(-1, self._box.shape[1])

    def _known(self, nodes: int | None) -> Generator[News, None, None]:
        """Settle the known scenarios: in growing batches, each ranked by its relaxations."""
        sample, batch, shown, whole = self._sample, _BATCH, False, True
        least = sample.least(np.array(self._policies).reshape(-1, self._box.shape[1]))
        rank = np.full(len(least), len(least))
        rank[sample.critical] = np.arange(len(sample.critical))
        while not self._hopeless and len(waiting := np.flatnonzero(~(least <= self._enough))):
            chosen = waiting[np.lexsort((-least[waiting], rank[waiting]))][:batch]
            bounds: list[float] = []
            while len(bounds) < len(chosen) and not self._hopeless:
                part = chosen[len(bounds) :][: max(1, min(len(bounds), _RELAXED_AT_ONCE))].tolist()
                for s, floor in zip(part, sample.relax(part, self._box), strict=True):
                    bounds.append(floor.target)
                    self._raise(floor.target, floor, s)
                yield self.floor
            queue, width = chosen[np.argsort(np.negative(bounds), kind="stable")], 1
            while not self._hopeless and len(queue := queue[~(least[queue] <= self._enough)]):
                width = min(width, self._kind.round_size())
                new = yield from self._solve(queue[:width].tolist(), nodes)
                open_ = np.flatnonzero(~(least <= self._enough))
                if len(new) and len(open_):
                    losses = sample.losses(new, open_, least[open_])
                    least[open_] = np.minimum(least[open_], losses.min(axis=0))
                # Its own answer settles a scenario, even if rounding puts it a hair above.
                whole &= nodes is None or bool((least[queue[:width]] < np.inf).all())
                least[queue[:width]], queue, width = -np.inf, queue[width:], 2 * width
                yield self.floor
                if (
                    whole
                    and not (shown or self._hopeless)
                    and self._goal.target == np.inf > least.max()
                ):
                    shown = True
                    yield Found(np.array(self._policies))
            batch *= _GROWTH
        rough = nodes is not None and self._policies and not self._hopeless
        if rough and sample.worst(plan := np.array(self._policies)).cost < self._goal.target:
            yield Found(plan)

    def _by_worst_cases(self) -> Generator[News, None, None]:
        """Give the plan's worst case its best policy. With concave costs that case is cheap to
        find, and says more than the scenarios of other first stages would."""
        sample, tie, scenario = self._sample, self._kind.tolerances.tie, self.hardest
        scenario = self.solved[-1] if self.solved else scenario
        while True:
            yield from self._solve([scenario])
            yield self.floor
            if self._hopeless:
                return
            worst = sample.worst(plan := np.array(self._policies))
            if worst.cost <= self._goal.target:
                yield Found(plan)
            if worst.cost <= self._level + tie(self._level):
                self._settled = True
                return
            scenario = sample.add(worst.point)

    def _by_points(self) -> Generator[News, None, None]:
        """Give each point that the plan misses its best policy. Show the plan as it doubles."""
        shown, answered = len(self._policies), set[tuple[int, int]]()
        while not self._hopeless:
            plan = np.array(self._policies)
            missed = self._sample.missed(plan, self._enough)
            if not missed or len(plan) >= 2 * shown:
                shown = len(plan)
                yield Found(plan)
            if not missed:
                return
            question = (missed[0], self._sample.revision)
            if question in answered:  # Rounding keeps its own best policy above the level.
                self._raise(self._sample.least(plan)[missed[0]], NOTHING_PROVEN, missed[0])
                continue
            answered.add(question)
            yield from self._solve(missed)
            yield self.floor

    def _by_neighbourhoods(self) -> Generator[News, None, None]:
        """With continuous recourse an optimal policy may serve one point only. So approach the
        level in stages, with policies that each serve a whole neighbourhood."""
        sample, outline, aim, added = self._sample, self._kind.outline(), np.inf, 0
        self._policies = self._policies[-1:]
        while not self._hopeless:
            plan, aim = np.array(self._policies), max(aim, self._enough)
            if missed := sample.missed(plan, aim):
                if (added := added + 1) > MOST_POLICIES:
                    self._doubt = UNREACHED
                    return
                yield from self._solve(missed)
                yield self.floor
                if not self._hopeless:
                    yield from self._widen(missed[0], outline, max(aim, self._enough))
                continue
            yield Found(plan)
            if aim <= self._enough:
                return
            aim = self._level + (min(aim, sample.worst(plan).cost) - self._level) / 4

    def _widen(self, scenario: int, outline: Floats, aim: float) -> Steps[None]:
        """Replace the last policy by one that serves a shrunken copy of the set around it."""
        points = self._sample.points
        center, outline = points[scenario], np.vstack([outline, points[-_LATEST_POINTS:]])
        for shrink in _SHRINKS:
            group = Group.of(np.vstack([center, center + shrink * (outline - center)]))
            verdict = self._kind.serve(group, self._box, aim, nodes=_NODES)
            yield None
            if isinstance(verdict, Found):
                self._policies[-1] = verdict.decisions[0]
                return
