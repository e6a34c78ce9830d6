"""Each scenario's own optimum, for a regret: known between two bounds, and narrowed on demand.

The searches aim at the target of the upper bound. It is too lenient, so their refutations hold. A
plan counts only once it meets the target of the lower bound.
"""

from collections.abc import Callable

import numpy as np

from kadapt.kernels.walk import MAXIMAL
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError, SolverError
from kadapt.policies.interface import QUICK, Group, Kind, Lister
from kadapt.policies.verdicts import Found, Unbounded, Undecided, Verdict, proof_in
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.sample import Sample

#: The scenarios bounded between two reports of progress.
_RELAXED_AT_ONCE = 512
#: Listing takes batches of scenarios that grow between these sizes, and is given up once it needs
#: more work for each than a small MILP would.
_LISTED_FIRST, _LISTED_MOST, _LISTING = 128, 2048, 8 * MILLISECOND
#: A scenario that must be judged again and again is solved to the end at this try. Before, the
#: cutoff moves there from the least that would do.
_STEPS = 4
#: An optimum is worth sharpening if its bounds differ by this part of the regret.
_UNSURE = 0.3


class Doubted(SolverError):
    """A scenario's optimum could not be proven."""


class OwnOptima:
    """Sets the sample's shifts so that a loss of at most `target` is within the regret."""

    def __init__(
        self,
        kind: Kind,
        sample: Sample,
        regret: Allowance,
        resources: Resources,
        report: Callable[[str], None],
    ) -> None:
        self._clock, self._meter = resources.clock, resources.meter
        self._kind, self._sample, self._regret, self._report = kind, sample, regret, report
        self._lower, self._upper = sample.floor.copy(), np.full(len(sample), np.inf)
        self.target, self._tries = kind.tolerances.tie(0.0), np.zeros(len(sample), dtype=int)
        self._sharp = np.zeros(len(sample), dtype=bool)

    def _shift(self, optima: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            allowed = np.where(
                np.isinf(optima), optima, self._regret.above(optima, self._kind.unit)
            )
        return np.asarray(allowed + self._kind.tolerances.ties(allowed) - self.target)

    def _needed(self, costs: Floats) -> Floats:
        """Return the least optima with which these costs are within the regret."""
        amount, relative = self._regret
        if not relative:
            return costs - amount / abs(self._kind.unit)
        return np.asarray(costs / (1 + amount * np.sign(costs)))

    def _publish(self) -> None:
        sample = self._sample
        self._lower = np.minimum(self._lower, self._upper)
        sample.floor = self._lower
        sample.revise(self._shift(self._upper), self._shift(self._lower))

    def solve_all(self) -> Floats:
        """Solve every scenario, and return their policies."""
        kind, count = self._kind, len(self._sample)
        policies: list[Floats] = []
        while (done := len(policies)) < count:
            self._report(f"solving scenario {done + 1} of {count}")
            part = np.arange(done, min(done + (4 * kind.round_size() if done else 2), count))
            policies += self._solve(part, np.full(len(part), np.inf))
        self._publish()
        return np.unique(policies, axis=0)

    def cover(self, known: Floats) -> Floats:
        """Return policies that surely meet every target, solving as few scenarios as may be."""
        if self._regret.relative and self._regret.amount >= 1:  # The target is then not monotone.
            return self.solve_all()
        kind, sample, count, policies = self._kind, self._sample, len(self._sample), list(known)
        for start in range(0, count, _RELAXED_AT_ONCE):
            self._report(f"bounding scenario {start + 1} of {count}")
            sample.relax(range(start, min(start + _RELAXED_AT_ONCE, count)), kind.box)
        self._lower, self._upper = sample.floor.copy(), sample.cheapest(known)[1]
        if kind.lister and kind.lister.suits(kind.box):
            policies += self._by_listing(kind.lister, known)
        while len(open_ := np.flatnonzero(self._upper > self._shift(self._lower) + self.target)):
            self._report(f"solving scenarios, {len(open_)} without a policy")
            # Those tried before wait, since another's policy may serve them. Of the rest, two that
            # are far apart are unlikely to need the same policy.
            open_ = open_[self._tries[open_] == self._tries[open_].min()]
            order = open_[np.argsort(-self._lower[open_], kind="stable")]
            policies += self._serve(order[:: -(-len(order) // kind.round_size(least=True))])
        self._publish()
        sample.settle, sample.sharpen = self.settle, self.sharpen
        return np.unique(policies, axis=0)

    def _by_listing(self, lister: Lister, known: Floats) -> list[Floats]:
        """Find many optima at once: list the policies that beat the best known cost anywhere."""
        sample, policies, size = self._sample, list(known), _LISTED_FIRST
        waiting = np.random.default_rng(0).permutation(len(sample))
        while len(part := waiting[:size]):
            self._report(f"solving scenarios, {len(waiting)} to go")
            until, budget = self._meter.spent + _LISTING * (_LISTED_FIRST + size), MILLISECOND
            search, found, before = None, known[:0], self._upper[part]
            while search is None or not search.done:
                self._clock.check()
                if search is None:
                    beaten = self._upper[part] - self._kind.tolerances.ties(self._upper[part]) / 2
                    group = sample.group(part)._replace(shift=beaten)
                    search = lister.listing(group, self._kind.box, 0.0, MAXIMAL)
                if search is None or self._meter.spent > until:
                    return policies
                new, budget = search.step(budget, np.zeros((0, len(part)), bool)), 2 * budget
                if len(new):
                    costs = sample.costs(new, part, self._upper[part])
                    self._upper[part] = np.minimum(self._upper[part], costs.min(axis=0))
                    found, search, budget = np.vstack([found, new]), None, MILLISECOND
                    policies += list(new[np.unique(costs.argmin(axis=0))])
            self._lower[part] = self._upper[part]
            waiting, size = waiting[size:], min(4 * size, _LISTED_MOST)
            if len(found):
                best = sample.costs(found, part, self._upper[part]).argmin(axis=0)
                best = found[np.unique(best[self._upper[part] < before])]
                self._upper = sample.cheapest(best, self._upper)[1]
        return policies

    def settle(self, costs: Floats) -> None:
        """Narrow optima until a plan with these costs surely serves all, or surely misses one."""
        sample = self._sample
        while (costs - sample.shift <= self.target).all():
            if not len(open_ := np.flatnonzero(costs - sample.sure_shift > self.target)):
                return
            self._report(f"checking the regret in {len(open_)} scenarios")
            risk = (costs - sample.sure_shift)[open_] / (sample.shift - sample.sure_shift)[open_]
            part = open_[np.argsort(-risk, kind="stable")[: self._kind.round_size(least=True)]]
            self._narrow(part, costs[part])
            self._publish()

    def sharpen(self, scenarios: Ints) -> list[Floats] | None:
        """Give the MILP solver a few nodes on optima that leave much of the regret unsure."""
        kind, lower, upper = self._kind, self._lower[scenarios], self._upper[scenarios]
        loose = (upper - lower > _UNSURE * (self._shift(upper) - upper)) & ~self._sharp[scenarios]
        if not len(part := scenarios[loose][: kind.round_size(least=True)]):
            return None
        self._sharp[part] = True
        group = Group.of(self._sample.points[part])._replace(shift=self._upper[part])
        verdicts = kind.serve_all(group.each(), kind.box, 0.0, -np.inf, QUICK + 1)
        policies = self._share(self._note(part, group.shift, verdicts, final=False))
        self._publish()
        return policies

    def _serve(self, scenarios: Ints) -> list[Floats]:
        """Look for policies that surely serve these scenarios, quickly at first."""
        if not (tries := self._tries[scenarios].max()):
            return self._narrow(scenarios, self._upper[scenarios])
        self._tries[scenarios] += 1
        if tries > 1:
            return self._share(self._solve(scenarios, np.full(len(scenarios), np.inf)))
        sure = self._shift(self._lower[scenarios])
        sure = np.where(np.isfinite(sure), sure, 0.0)
        groups = Group.of(self._sample.points[scenarios])._replace(shift=sure).each()
        verdicts = self._kind.serve_all(groups, self._kind.box, np.inf, self.target)
        return self._share(self._note(scenarios, sure, verdicts, final=False))

    def _narrow(self, scenarios: Ints, costs: Floats) -> list[Floats]:
        """Work on these optima, in order to judge these costs. Each try goes further."""
        kind, tries = self._kind, self._tries[scenarios]
        if len(fresh := scenarios[tries == 0]):
            self._tries[fresh] += 1
            groups = Group.of(self._sample.points[fresh]).each()
            verdicts = kind.serve_all(groups, kind.box, np.inf, -np.inf, QUICK)
            return self._share(self._note(fresh, np.zeros(len(fresh)), verdicts, final=False))
        self._tries[scenarios] += 1
        upper, needed = self._upper[scenarios], self._needed(costs)
        cutoffs = np.minimum(needed + (upper - needed) * np.minimum(tries / _STEPS, 1), upper)
        return self._share(self._solve(scenarios, cutoffs))

    def _share(self, policies: list[Floats]) -> list[Floats]:
        """Let new policies lower the upper bounds of all scenarios."""
        if policies:
            self._upper = self._sample.cheapest(np.array(policies), self._upper)[1]
        return policies

    def _solve(self, scenarios: Ints, cutoffs: Floats) -> list[Floats]:
        """Solve scenarios to the end, unless their optima lie above the cutoffs."""
        kind, limited = self._kind, bool(np.isfinite(cutoffs).all())
        shift = cutoffs if limited else np.zeros(len(scenarios))
        group = Group.of(self._sample.points[scenarios])._replace(shift=shift)
        verdicts = kind.serve_all(group.each(), kind.box, 0.0 if limited else np.inf, -np.inf)
        return self._note(scenarios, shift, verdicts, final=True)

    def _note(
        self, scenarios: Ints, shift: Floats, verdicts: list[Verdict], final: bool
    ) -> list[Floats]:
        self._clock.check()  # A solve that was cut short has no optimum.
        policies = []
        for s, base, verdict in zip(scenarios, shift, verdicts, strict=True):
            self._lower[s] = max(self._lower[s], base + proof_in(verdict).target)
            doubt = (
                verdict.doubt if isinstance(verdict, Found) else getattr(verdict, "reason", None)
            )
            if isinstance(doubt, Unbounded):
                raise InputError(doubt)
            if doubt and final:
                raise Doubted(doubt)
            if isinstance(verdict, Found):
                policies.append(verdict.decisions[0])
                self._upper[s] = min(self._upper[s], base + verdict.loss)
                self._lower[s] = self._upper[s] if final else self._lower[s]
            elif self._lower[s] == np.inf or (final and isinstance(verdict, Undecided)):
                raise SolverError(
                    "A scenario that a plan serves was not solved. Rescale the model."
                )
        return policies
