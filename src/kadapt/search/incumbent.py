"""The best plan so far, and the proven bound beside it."""

from collections.abc import Callable, Iterator

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.oracles.verdicts import NOTHING_PROVEN, UNLIMITED, Found, Refuted
from kadapt.runtime.work import Steps, finish
from kadapt.search.sample import Sample
from kadapt.search.schedule import News

_CONTRADICTION = "A plan beat a bound that the solver had given. Rescale the model."


class _Record:
    """`changed(improved)` is called after each better plan (True) or bound (False).

    A `hopeful` record takes a plan's cost on trust, and is never shown to the user.
    """

    hopeful = False

    def __init__(self, sample: Sample) -> None:
        self._sample, self._tolerances = sample, sample.tolerances
        self.changed: Callable[[bool], None] = lambda _: None
        self.decisions: Floats | None = None
        self.worst: Worst | None = None
        self._revision = sample.revision

    def guide(self) -> Floats | None:
        """Return the plan as it is now."""
        return self.decisions

    def exchange(self, decisions: Floats) -> bool:
        """Take a plan that is better in some other way, if it is as good within rounding."""
        worst = self._sample.worst(decisions)
        if taken := self._as_good(worst):
            self._keep(decisions, worst, False)
        return taken

    def _as_good(self, worst: Worst) -> bool:
        raise NotImplementedError

    def _keep(self, decisions: Floats, worst: Worst | None, beats_bound: bool) -> None:
        self._sample.recheck(decisions)
        self.decisions, self.worst, self._revision = decisions, worst, self._sample.revision
        if beats_bound and not self.hopeful:
            raise SolverError(_CONTRADICTION)
        self.changed(True)


class Incumbent(_Record):
    """The plan of least worst-case loss among those of at most k policies.

    Plans above the `ceiling` are kept, but not sought.
    """

    def __init__(self, sample: Sample, k: int = UNLIMITED, ceiling: float = np.inf) -> None:
        super().__init__(sample)
        self.k, self.ceiling, self._proof = k, ceiling, NOTHING_PROVEN
        self._blurred: tuple[Worst | None, float] = (None, 0.0)

    def judged(self, worst: Worst) -> Worst | None:
        """Return what another record's plan is worth here, if its costs are known."""
        return worst.cheapest and self._sample.judged(worst.cheapest)

    def rescore(self) -> None:
        """Judge the plan again, and forget all bounds but that there is none."""
        self.worst = self.worst and self.judged(self.worst)
        self._proof = self._proof if self.bound == np.inf else NOTHING_PROVEN

    def _as_good(self, worst: Worst) -> bool:
        near, gap = self.cost + self._tolerances.margin(self.cost), self._tolerances.gap(worst.cost)
        return (
            self.bound - gap <= worst.cost <= (min(near, self.bound + gap) if self.closed else near)
        )

    @property
    def proof(self) -> Refuted:
        """The strongest refutation so far."""
        return self._proof

    @property
    def bound(self) -> float:
        """No plan has a lower loss."""
        return self._proof.target

    @property
    def cost(self) -> float:
        """The plan's worst case; infinite without a plan."""
        return np.inf if self.worst is None else self.worst.cost

    @property
    def target(self) -> float:
        """What a plan must reach to count as better. Refuting it proves this plan optimal."""
        if self.cost > self.ceiling + self._tolerances.margin(self.ceiling):
            return self.ceiling
        return self.cost - self.slack

    @property
    def slack(self) -> float:
        """The distance within which another value counts as equal to the plan's."""
        return max(self._tolerances.slack(self.cost), self._blur(self.worst))

    def _blur(self, worst: Worst | None) -> float:
        """Return the rounding in a plan's value, where that is a difference of larger costs."""
        if worst is None or worst.cheapest is None or not self._sample.complete:
            return 0.0
        if self._blurred[0] is not worst:
            self._blurred = (worst, self._sample.blur(worst.cheapest[1]))
        return self._blurred[1]

    def _beats(self, worst: Worst, bound: float) -> bool:
        """Whether a plan lies below a bound by more than tolerance and rounding explain."""
        return worst.cost < bound - max(self._tolerances.gap(bound), self._blur(worst))

    @property
    def closed(self) -> bool:
        """Whether the plan is proven optimal, or it is proven that there is none."""
        return self.bound >= min(
            self.cost - self._tolerances.gap(self.cost), self.cost - self.slack
        )

    @property
    def refuted(self) -> bool:
        """Whether `target` itself is refuted. v* is held to this, since other targets add to it."""
        return self.bound >= self.target

    def offer(self, decisions: Floats, worst: Worst | None = None) -> bool:
        """Keep a plan if it is small enough and better."""
        before = self.cost
        finish(self.offer_in_steps(decisions, worst))
        return self.cost < before

    def offer_in_steps(self, decisions: Floats, worst: Worst | None = None) -> Steps[None]:
        """As `offer`, with pauses while the plan's worst case on a set is sought."""
        if worst is None:
            decisions = decisions[np.sort(np.unique(decisions, axis=0, return_index=True)[1])]
        for known in self._evaluate(decisions) if worst is None else [worst]:
            if len(decisions) > self.k or known.reached >= self.cost:
                break
            if known.cost < self.cost:
                self._keep(decisions, known, self._beats(known, self.bound))
            if known.reached < known.cost:
                yield None

    def prove(self, refuted: Refuted) -> None:
        """Raise the bound, if a refutation of the whole problem covers plans of this size."""
        if refuted.k >= self.k and refuted.target > self.bound:
            beaten = self.worst is not None and self._beats(self.worst, refuted.target)
            # Once the shifts have fallen, the plan's loss is above the one that was recorded.
            if beaten and not self.hopeful and self._revision == self._sample.revision:
                raise SolverError(_CONTRADICTION)
            self._proof = refuted
            self.changed(False)

    def learn_from(self, other: "Incumbent") -> None:
        """Take another record's plan if it is small enough, and its bound if it is large enough."""
        if other.decisions is not None:
            self.offer(other.decisions, other.worst)
        self.prove(other.proof)

    def note(self, news: News) -> None:
        """Take in what a search of the whole problem has yielded for a goal below `target`."""
        if isinstance(news, Refuted):
            self.prove(news)
        elif news and not self.offer(news.decisions, news.worst):
            self._dispute(news.decisions)

    def _evaluate(self, decisions: Floats) -> Iterator[Worst]:
        return self._sample.ceilings(decisions)

    def _dispute(self, decisions: Floats) -> None:
        self._sample.dispute(self._sample.worst(decisions))


class Smallest(_Record):
    """The plan of fewest policies among those that meet a target."""

    def __init__(self, sample: Sample, target: float) -> None:
        super().__init__(sample)
        self.target, self._proof = target, Refuted(target, 0)

    @property
    def k(self) -> int:
        """The size of the plan."""
        return UNLIMITED if self.decisions is None else len(self.decisions)

    @property
    def lower(self) -> int:
        """No plan with fewer policies meets the target."""
        return self._proof.k + 1

    @property
    def proof(self) -> Refuted:
        """The refutation behind `lower`."""
        return self._proof

    def offer(self, decisions: Floats, worst: Worst | None = None) -> None:
        """Keep a plan that meets the target, if it is smaller."""
        if len(decisions) < self.k:
            if worst is None and not self._sample.complete:
                worst = self._sample.worst(decisions)
                if worst.cost > self.target + self._tolerances.slack(self.target):
                    return self._sample.dispute(worst)
            self.replace(decisions, worst)

    def _as_good(self, worst: Worst) -> bool:
        return worst.cheapest is not None and not self._sample.misses(
            worst.cheapest[1], self.target
        )

    def replace(self, decisions: Floats, worst: Worst | None = None) -> None:
        """Keep a plan that meets the target, whatever its size."""
        if worst is None and self._sample.costly:
            worst = self._sample.worst(decisions)
        self._keep(decisions, worst, len(decisions) < self.lower)

    def prove(self, refuted: Refuted) -> None:
        """Raise the bound, if a refutation of the whole problem covers this target.

        It rises no further than the plan, which may use a margin that the refutation does not.
        """
        if refuted.target >= self.target and min(refuted.k, self.k - 1) >= self.lower:
            self._proof = Refuted(self.target, min(refuted.k, self.k - 1), refuted.scenarios)
            self.changed(False)

    def note(self, news: News) -> None:
        """Take in what a search of the whole problem has yielded."""
        if isinstance(news, Found):
            self.offer(news.decisions)
        elif news:
            self.prove(news)
