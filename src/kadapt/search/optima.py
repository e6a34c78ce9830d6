"""Each scenario's own optimum, for a regret: known between two bounds, and narrowed on demand.

The searches aim at the target of the upper bound. It is too lenient, so their refutations hold. A
plan counts only once it meets the target of the lower bound.
"""

from collections.abc import Callable

import numpy as np

from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError, SolverError
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.parts import Enumerator as Lister
from kadapt.oracles.parts import MoveState as Walker
from kadapt.oracles.questions import Group
from kadapt.oracles.verdicts import Found, Unbounded, Undecided, Verdict, failure_in, proof_in
from kadapt.runtime.work import MILLISECOND, Resources, Steps, finish
from kadapt.search.kind import DIVE, QUICK, Kind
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
#: If solving every scenario to the end looks like less work than this, that is done at once. It is
#: not even tried where the scenarios of v* have been slow.
_AT_ONCE, _SLOW = 2500 * MILLISECOND, 100 * MILLISECOND
#: It is judged after this part of that work.
_TRIAL = 0.1
#: The work of small moves on one scenario.
_MOVES = 18 * MILLISECOND
#: Dives and moves are each given up once their failures lead by so many; a success offsets several.
_LEAD, _WIN = (12, 12), 6


class Doubted(SolverError):
    """A scenario's optimum could not be proven."""


class OwnOptima:
    """Sets the sample's shifts so that a loss of at most `target` is within the regret.

    Attributes:
        policies: Those met so far.
        bounded: Whether the shifts have been set, and are narrowed on demand.
    """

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
        self.policies: list[Floats] = []
        self.bounded = False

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

    def solve_all(self, most_work: float = np.inf) -> Steps[bool]:
        """Solve the scenarios that are open, unless that looks like more work than is allowed."""
        kind, began, done = self._kind, self._meter.spent, 0
        while len(open_ := np.flatnonzero(self._lower < self._upper)):
            spent = self._meter.spent - began
            if spent > _TRIAL * most_work and spent / done * len(open_) > most_work:
                return False
            self._report(f"solving scenarios, {len(open_)} to go")
            part = open_[: min(2 + 4 * done, 4 * kind.round_size())]
            cutoffs = self._upper[part] if self.bounded else np.full(len(part), np.inf)
            policies = yield from self._solve(part, cutoffs)
            if self.bounded:
                self._share(policies)
            else:
                self.policies += policies
            self._lower[part], done = self._upper[part], done + len(part)
            yield None
        self._publish()
        return True

    def cover(self, known: Floats, exactly: bool) -> Steps[Floats]:
        """Return policies that surely meet every target, solving as few scenarios as may be.

        They are all solved if that is quick, or is wanted `exactly`.
        """
        kind, sample, count = self._kind, self._sample, len(self._sample)
        exactly |= self._regret.relative and self._regret.amount >= 1  # It is then not monotone.
        slow = kind.costly or kind.usual_work() > max(_SLOW, _AT_ONCE / count)
        if (exactly or not slow) and (yield from self.solve_all(np.inf if exactly else _AT_ONCE)):
            return np.unique(self.policies, axis=0)
        for start in range(0, count, _RELAXED_AT_ONCE):
            self._report(f"bounding scenario {start + 1} of {count}")
            sample.relax(range(start, min(start + _RELAXED_AT_ONCE, count)), kind.box)
        self._lower = np.maximum(self._lower, sample.floor)
        if (self._lower == -np.inf).any():  # Without a relaxation, no target is sure before that.
            yield from self.solve_all()
            return np.unique(self.policies, axis=0)
        self.policies += list(known)
        self._upper = sample.cheapest(np.array(self.policies), self._upper)[1]
        if kind.costly and kind.lister and kind.lister.suits(kind.box):
            self.policies += self._by_listing(kind.lister, known)
        sample.settle, sample.sharpen, self.bounded = self.settle, self.sharpen, True
        self._publish()
        if slow and not kind.costly:
            yield from self._roughly()
        while len(open_ := np.flatnonzero(self._upper > self._shift(self._lower) + self.target)):
            self._report(f"solving scenarios, {len(open_)} without a policy")
            # Those tried before wait, since another's policy may serve them. Of the rest, two that
            # are far apart are unlikely to need the same policy.
            open_ = open_[self._tries[open_] == self._tries[open_].min()]
            order = open_[np.argsort(-self._lower[open_], kind="stable")]
            size = kind.round_size(least=True)
            if not kind.costly:  # Rounds grow as the oracle learns which method wins.
                size = min(kind.round_size(), 2 + int(np.count_nonzero(self._tries)))
            yield from self._serve(order[:: -(-len(order) // size)])
            self._publish()
            yield None
        return np.unique(self.policies, axis=0)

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
                    search = lister.maximal_sets(group, self._kind.box, 0.0)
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
            finish(self._narrow(part, costs[part]))
            self._publish()

    def sharpen(self, scenarios: Ints) -> list[Floats] | None:
        """Give the MILP solver a few nodes on optima that leave much of the regret unsure."""
        kind, lower, upper = self._kind, self._lower[scenarios], self._upper[scenarios]
        loose = (upper - lower > _UNSURE * (self._shift(upper) - upper)) & ~self._sharp[scenarios]
        if not len(part := scenarios[loose][: kind.round_size(least=True)]):
            return None
        self._sharp[part] = True
        group = Group.of(self._sample.points[part])._replace(shift=self._upper[part])
        verdicts = finish(kind.serve_all(group.each(), kind.box, 0.0, -np.inf, QUICK + 1))
        policies = self._share(self._note(part, group.shift, verdicts, final=False))
        self._publish()
        return policies

    def _serve(self, scenarios: Ints) -> Steps[list[Floats]]:
        """Look for policies that surely serve these scenarios, quickly at first."""
        if not self._kind.costly and not self._tries[scenarios].any():
            # A quick try would cost nearly as much as proving the known policy good enough.
            self._tries[scenarios] = 2
            cutoffs = self._needed(self._upper[scenarios])
            lowest = np.maximum(self._lower[scenarios], -np.abs(cutoffs) * 2)
            gap = (self._shift(np.clip(0.0, lowest, cutoffs)) - np.clip(0.0, lowest, cutoffs)).min()
            group = Group.of(self._sample.points[scenarios])._replace(shift=cutoffs, gap=0.99 * gap)
            verdicts = yield from self._kind.serve_all(group.each(), self._kind.box, 0.0, -np.inf)
            return self._share(self._note(scenarios, cutoffs, verdicts, final=False))
        if not (tries := self._tries[scenarios].max()):
            return (yield from self._narrow(scenarios, self._upper[scenarios]))
        self._tries[scenarios] += 1
        if tries > 1:
            return self._share((yield from self._solve(scenarios, np.full(len(scenarios), np.inf))))
        sure = self._shift(self._lower[scenarios])
        sure = np.where(np.isfinite(sure), sure, 0.0)
        groups = Group.of(self._sample.points[scenarios])._replace(shift=sure).each()
        verdicts = yield from self._kind.serve_all(groups, self._kind.box, np.inf, self.target)
        return self._share(self._note(scenarios, sure, verdicts, final=False))

    def _roughly(self) -> Steps[None]:
        """Lower the upper bounds by small moves or by dives, whichever works.

        That gives a good plan early, and a proof takes far less work once it has a good cutoff.
        """
        kind, sample, lead = self._kind, self._sample, _LEAD
        self._report("finding a good policy for each scenario")
        for start in range(0, len(sample), size := 2 * kind.round_size(least=True)):
            part = np.arange(start, min(start + size, len(sample)))
            part = part[self._upper[part] > self._shift(self._lower[part]) + self.target]
            if lead[0] > 0 and len(part):
                group = Group.of(sample.points[part])._replace(shift=self._upper[part])
                verdicts = yield from kind.serve_all(group.each(), kind.box, 0.0, 0.0, DIVE)
                found = self._share(self._note(part, group.shift, verdicts, final=False))
                lead = (lead[0] + _WIN * len(found) - len(part), lead[1])
            for s in part if lead[1] > 0 else ():
                lead = (lead[0], lead[1] + _WIN * self._move(int(s)) - 1)
            self._publish()
            yield None

    def _move(self, scenario: int) -> bool:
        kind, sample, known = self._kind, self._sample, np.array(self.policies)
        if (moves := kind.local_search(Group.of(sample.points[[scenario]]), kind.box)) is None:
            return False
        walker = Walker(known[[sample.costs(known, [scenario]).argmin()]], np.ones(1))
        target = self._upper[scenario] - kind.tolerances.slack(self._upper[scenario])
        found = finish(moves(walker, target, _MOVES, scenario, False))[1]
        return found is not None and kind.admissible(found[0]) and bool(self._share(list(found)))

    def _narrow(self, scenarios: Ints, costs: Floats) -> Steps[list[Floats]]:
        """Work on these optima, in order to judge these costs. Each try goes further."""
        kind, tries = self._kind, self._tries[scenarios]
        if kind.costly and len(fresh := scenarios[tries == 0]):
            self._tries[fresh] += 1
            groups = Group.of(self._sample.points[fresh]).each()
            verdicts = yield from kind.serve_all(groups, kind.box, np.inf, -np.inf, QUICK)
            return self._share(self._note(fresh, np.zeros(len(fresh)), verdicts, final=False))
        self._tries[scenarios] += 1
        upper, needed = self._upper[scenarios], self._needed(costs)
        cutoffs = np.minimum(needed + (upper - needed) * np.minimum(tries / _STEPS, 1), upper)
        return self._share((yield from self._solve(scenarios, cutoffs)))

    def _share(self, policies: list[Floats]) -> list[Floats]:
        """Let new policies lower the upper bounds of all scenarios."""
        if policies:
            self._upper = self._sample.cheapest(np.array(policies), self._upper)[1]
            self.policies += policies
        return policies

    def _solve(self, scenarios: Ints, cutoffs: Floats) -> Steps[list[Floats]]:
        """Solve scenarios to the end, unless their optima lie above the cutoffs."""
        kind = self._kind
        limited = not kind.tolerances.swamped(self._lower[scenarios], cutoffs).any()
        shift = cutoffs if limited else np.zeros(len(scenarios))
        group = Group.of(self._sample.points[scenarios])._replace(shift=shift)
        cutoff = 0.0 if limited else np.inf
        verdicts = yield from kind.serve_all(group.each(), kind.box, cutoff, -np.inf)
        return self._note(scenarios, shift, verdicts, final=True)

    def _note(
        self, scenarios: Ints, shift: Floats, verdicts: list[Verdict], final: bool
    ) -> list[Floats]:
        self._clock.check()  # A solve that was cut short has no optimum.
        policies = []
        for s, base, verdict in zip(scenarios, shift, verdicts, strict=True):
            floor = base + proof_in(verdict).target
            swamped = self._kind.tolerances.swamped(np.minimum(floor, base), base)
            rounding = ROUNDING * abs(base) if swamped and not final else 0.0
            self._lower[s] = max(self._lower[s], floor - rounding)
            doubt = failure_in(verdict)
            if isinstance(doubt, Unbounded):
                raise InputError(doubt)
            if doubt and final:
                raise Doubted(doubt)
            if isinstance(verdict, Found):
                policies.append(verdict.decisions[0])
                self._upper[s] = min(self._upper[s], base + verdict.loss + rounding)
                if final or (verdict.bound.target >= verdict.loss and not (doubt or rounding)):
                    self._lower[s] = self._upper[s]
            elif self._lower[s] == np.inf or (final and isinstance(verdict, Undecided)):
                raise SolverError(
                    "A scenario that a plan serves was not solved. Rescale the model."
                )
        return policies
