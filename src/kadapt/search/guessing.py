"""opt(k) on a set where each proof of a worst case is a long search.

Most plans on the way are soon beaten, and proving each would take nearly all the time. So the
searches improve a *guess*: a plan at the cost that cheap attacks reach. Their refutations rest on
points of the set, and hold whatever becomes of the guess. A plan counts only at a proven ceiling.
"""

from collections.abc import Callable, Iterator

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.work import Meter
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind
from kadapt.search.sample import Sample
from kadapt.search.schedule import Schedule, Search, Share, Task


class Guess(Incumbent):
    """A record whose cost may be too low, so it may lie below a bound."""

    hopeful = True

    def __init__(self, kind: Kind, sample: Sample, k: int) -> None:
        super().__init__(sample, k)
        self._kind = kind

    def _evaluate(self, decisions: Floats) -> Iterator[Worst]:
        points, least = self._sample.points, self._sample.least(decisions)
        known = Worst(float(least.max()), points[least.argmax()])
        yield max(known, self._kind.estimate(decisions), key=lambda worst: worst.cost)

    def _dispute(self, decisions: Floats) -> None:
        self._sample.add(next(self._evaluate(decisions)).point)


class Guessing:
    """Improves `best` through guesses, which `improve` searches for."""

    def __init__(
        self, kind: Kind, sample: Sample, best: Incumbent, improve: Callable[[Incumbent], Search]
    ) -> None:
        self._kind, self._sample, self._best, self._improve = kind, sample, best, improve

    def search(self, meter: Meter, proving: Share) -> Search:
        """Guess until a guess holds. Meanwhile `proving` goes to them, for the sake of a plan."""
        best = self._best
        while True:
            guess, schedule = Guess(self._kind, self._sample, best.k), Schedule(meter)
            guess.learn_from(best)
            main = schedule.add(self._improve(guess))
            proofs = schedule.add(self._prove(guess, main, meter), proving)
            while not proofs.verdict and not best.closed:
                schedule.step()
                best.prove(guess.proof)
                guess.learn_from(best)
                yield None
            if best.closed or (main.verdict and not self._failed(guess)):
                return main.verdict or best.proof

    def _failed(self, guess: Guess) -> bool:
        """Whether some known point shows that the guess is worse than it was taken for."""
        if guess.decisions is None:
            return False
        worst = self._sample.least(guess.decisions).max()
        return bool(worst > guess.cost + self._kind.tolerances.tie(guess.cost))

    def _prove(self, guess: Guess, main: Task, meter: Meter) -> Search:
        """Work out the worst case of one guess after another, until the last holds or one fails."""
        best, done = self._best, None
        while not (main.verdict and done is guess.decisions):
            plan, hope, last = guess.decisions, guess.cost, bool(main.verdict)
            if plan is not None and plan is not done:
                for worst in self._kind.ceilings(plan, exactly=last):
                    if worst.cost < np.inf:
                        best.offer(plan, worst)
                    if worst.reached > hope + self._kind.tolerances.tie(hope):
                        self._sample.mark_critical([self._sample.add(worst.point)])
                        break
                    if main.verdict and not last:
                        plan = None
                        break
                    yield None
                if self._failed(guess):
                    break
            done = plan
            yield from meter.idle()
        return Undecided()
