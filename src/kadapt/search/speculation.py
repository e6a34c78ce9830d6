"""Column-and-constraint generation on a set where each proof of a worst case is a long search.

The best plan that cheap attacks cannot fault is taken at its word, as a *guess*, and the next
master must beat it. Only a guess that no master beats gets its proof. Refutations are always valid,
since they rest on points of the set, and a plan is offered only at a proven ceiling.
"""

from collections.abc import Generator

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Undecided, proof_in
from kadapt.runtime.work import Meter, Steps
from kadapt.search.groups import patiently
from kadapt.search.kind import QUICK, Kind
from kadapt.search.sample import Sample, serves
from kadapt.search.schedule import Goal, News, Search

#: The search does this much other work for each unit that it spends on ceilings of mere guesses.
_BETWEEN_OFFERS = 5
#: Where each point gets a policy of its own, a first stage may creep on through many, and the bound
#: rests meanwhile. So an exact master follows once the points have doubled, from this many on.
_POINTS_FOR_BOUND = 4
_STALLED = "The search stalls within rounding. Rescale the model, or loosen the tolerance."


class Speculation:
    """Seeks a `single` policy, or else a plan of any size."""

    def __init__(
        self, kind: Kind, sample: Sample, meter: Meter, box: Floats, goal: Goal, single: bool
    ) -> None:
        self._meter, self._next_offer = meter, 0.0
        self._kind, self._sample, self._box, self._goal = kind, sample, box, goal
        self._single, self._tolerances = single, kind.tolerances
        self._scenarios, self._latest = sample.critical[:1], box[:0]
        self._bound_at = _POINTS_FOR_BOUND if kind.plans_differ and not single else np.inf

    def _group(self, box: Floats) -> Group:
        if self._single:
            return self._sample.group(self._scenarios)
        # At a fixed first stage the scenarios are independent, and the latest is the hardest.
        own = self._scenarios if self._kind.open_first_stage(box).any() else self._scenarios[-1:]
        return self._sample.group(own, range(len(own)))

    def search(self) -> Search:
        """Yield the plans that meet the goal, and bounds, until there is no better plan."""
        kind, goal, guess, quick = self._kind, self._goal, None, True
        while True:
            state = (len(self._scenarios), goal.target, guess and guess.loss, quick)
            # A refutation this near the guess closes the gap if the guess turns out a little worse.
            beaten = (
                np.inf if guess is None else guess.loss - 1.5 * self._tolerances.margin(guess.loss)
            )
            cutoff = min(goal.target, beaten)
            if len(self._scenarios) >= self._bound_at:
                quick, self._bound_at = False, 2 * len(self._scenarios)
            if quick:  # Rough masters find the first plan, and most of the points that matter.
                master = kind.serve(self._group(self._box), self._box, cutoff, np.inf, QUICK)
            else:
                master = yield from patiently(kind, self._group(self._box), self._box, cutoff)
            yield (floor := proof_in(master))
            if goal.is_refuted_by(floor):
                self._sample.mark_critical(self._scenarios)
                return floor
            if isinstance(master, Found):
                if better := (yield from self._polish(master, cutoff)):
                    guess, quick = better, False
                    yield from self._offer_roughly(guess)
            elif quick:
                quick = False
            elif guess:
                yield from self._prove(guess)
                guess = None
            else:
                return master
            if state == (len(self._scenarios), goal.target, guess and guess.loss, quick):
                return Undecided(getattr(master, "failure", None) or _STALLED, floor)

    def _polish(self, master: Found, cutoff: float) -> Steps[Found | None]:
        """Keep the master's whole numbers, and add points until none is found that it misses."""
        kind = self._kind
        held = kind.integer & (kind.first | self._single)
        box = np.where(held, master.decisions[0], self._box)
        while True:
            level = min(master.loss + self._tolerances.margin(master.loss), cutoff)
            plan, known = self._with_earlier(master.decisions), len(self._scenarios)
            while len(self._scenarios) == known and (points := self._missed(plan, level)):
                # Either kind of point alone may move the master by ever smaller steps.
                point = points[0 if self._single else -(known % 2)]
                if (larger := (yield from self._answer(plan, point, level))) is None:
                    return None
                self._latest = plan = larger
            if len(self._scenarios) == known:
                return Found(plan, max(master.loss, float(self._sample.least(plan).max())))
            if len(self._scenarios) >= self._bound_at:
                return None
            verdict = yield from patiently(kind, self._group(box), box, cutoff)
            if not isinstance(verdict, Found):
                return None
            master = verdict

    def _missed(self, plan: Floats, level: float) -> list[Floats]:
        """Other searches may know a missed point that climbing does not reach."""
        if points := self._kind.suspects(plan, level):
            return points
        least = self._sample.least(plan)
        least[self._scenarios] = -np.inf  # The master has judged these, whatever the rounding.
        return [] if serves(least.max(), level) else [self._sample.points[least.argmax()]]

    def _with_earlier(self, plan: Floats) -> Floats:
        """Add the latest plan's policies, if they have the same first stage."""
        same = (self._latest == plan[0])[:, self._kind.first].all(axis=1) & (not self._single)
        return _distinct(np.vstack([self._latest[same], plan]))

    def _answer(self, plan: Floats, point: Floats, level: float) -> Steps[Floats | None]:
        """Give a missed point its own policy, or else give it to the master; None if it has it."""
        kind, sample = self._kind, self._sample
        if not self._single and kind.plans_differ:
            verdict = yield from patiently(
                kind, Group.of(point[None]), kind.fixed_at(plan[0]), level
            )
            if isinstance(verdict, Found) and len(
                more := _distinct(np.vstack([plan, verdict.decisions]))
            ) > len(plan):
                return more
        if (sample.points[self._scenarios] == point).all(axis=1).any():
            return None
        self._scenarios = [*self._scenarios, sample.add(point)]
        sample.mark_critical(self._scenarios[-1:])
        return plan

    def _offer_roughly(self, guess: Found) -> Generator[News, None, None]:
        """Now and then prove a first ceiling on a guess, so that there is a plan at any time."""
        meter, before = self._meter, self._meter.spent
        if before < self._next_offer and self._goal.target < np.inf:
            return
        for worst in self._kind.ceilings(guess.decisions, exactly=False):
            if worst.cost < np.inf or worst.reached > self._goal.target:
                break
        self._next_offer = meter.spent + _BETWEEN_OFFERS * (meter.spent - before)
        if serves(worst.cost, self._goal.target):
            yield Found(guess.decisions, worst=worst)

    def _prove(self, guess: Found) -> Generator[News, None, None]:
        """Offer the guess at its worst case, unless a point turns up that needs another master."""
        plan: Floats | None = guess.decisions
        known, size = len(self._scenarios), 0
        while plan is not None and len(plan) > size and len(self._scenarios) == known:
            level = min(guess.loss + self._tolerances.tie(guess.loss), self._goal.target)
            size = len(plan)
            for worst in self._kind.ceilings(plan):
                yield Found(plan, worst=worst) if serves(worst.cost, self._goal.target) else None
                if not serves(worst.reached, level):
                    plan = yield from self._answer(plan, worst.point, level)
                    break


def _distinct(decisions: Floats) -> Floats:
    return decisions[np.sort(np.unique(decisions, axis=0, return_index=True)[1])]
