"""The targets of `min_k` with a regret. Each scenario's own optimum is narrowed only on demand.

The searches aim at the target of an optimum's upper bound. It is too lenient, so their bounds hold.
A plan counts only once it meets the target of the lower bound.
"""

from collections.abc import Callable
from math import ceil

import numpy as np

from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError, SolverError
from kadapt.model.tolerances import ROUNDING
from kadapt.oracles.parts import Enumerator, MoveState
from kadapt.oracles.questions import FEW_NODES, Effort, Group, Limits
from kadapt.oracles.verdicts import Found, Unbounded, Undecided, failure_in, proof_in
from kadapt.runtime.work import MILLISECOND, Resources, Steps, finish
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.steps import quick

#: The scenarios that are bounded between two reports of progress.
_RELAXED_AT_ONCE = 512
#: Enumeration takes batches of scenarios that grow between these sizes.
_ENUMERATED_FIRST = 128
_ENUMERATED_MOST = 2048
#: It is given up once it needs more work for each scenario than a small MILP would.
_ENUMERATION = 8 * MILLISECOND
#: A scenario that must be judged again and again is solved to the end at this try. Before, the
#: cutoff moves there from the least that would do.
_TRIES = 4
#: An optimum is worth sharpening if its bounds differ by this part of the regret.
_UNSURE = 0.3
#: If solving every scenario to the end looks like less work than this, that is done at once.
_AT_ONCE = 2500 * MILLISECOND
#: That is judged after this part of the work.
_TRIAL = 0.1
#: It is not even tried where one scenario of v* has taken this much work.
_SLOW = 100 * MILLISECOND
#: The work of small moves on one scenario.
_MOVES = 18 * MILLISECOND
#: Dives and moves each start with this much credit. A try costs 1, and a success earns this much.
_CREDIT = 12
_REWARD = 6


class UnprovenOptimum(SolverError):
    """A scenario's own optimum could not be proven."""


class RegretTargets:
    """Sets the scenarios' shifts so that a loss of at most `target` is within the regret.

    Attributes:
        policies: Those met so far.
        lazy: Whether the shifts have been set from bounds, and are narrowed on demand.
    """

    def __init__(
        self,
        scenarios: ScenarioSet,
        regret: Allowance,
        resources: Resources,
        report: Callable[[str], None],
    ) -> None:
        self._scenarios = scenarios
        self._oracle = scenarios.oracle
        self._batches = scenarios.oracle.batches
        self._regret = regret
        self._clock = resources.clock
        self._meter = resources.meter
        self._report = report
        self._lower = scenarios.lower_bounds.copy()
        self._upper = np.full(len(scenarios), np.inf)
        self._tries = np.zeros(len(scenarios), dtype=int)
        self._sharpened = np.zeros(len(scenarios), dtype=bool)
        self.target = scenarios.tolerances.tie(0.0)
        self.policies: list[Floats] = []
        self.lazy = False

    # From optima to targets and back.

    def _shift(self, optima: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            allowed = self._regret.above(optima, self._oracle.unit)
        allowed = np.where(np.isinf(optima), optima, allowed)
        return np.asarray(allowed + self._oracle.tolerances.ties(allowed) - self.target)

    def _needed(self, costs: Floats) -> Floats:
        """Return the least optima with which these costs are within the regret."""
        if not self._regret.relative:
            return costs - self._regret.amount / abs(self._oracle.unit)
        return np.asarray(costs / (1 + self._regret.amount * np.sign(costs)))

    def _without_policy(self) -> Ints:
        """Return the scenarios whose target no known policy surely meets."""
        return np.flatnonzero(self._upper > self._shift(self._lower) + self.target)

    def _publish(self) -> None:
        self._lower = np.minimum(self._lower, self._upper)
        self._scenarios.lower_bounds = self._lower
        self._scenarios.revise(self._shift(self._upper), self._shift(self._lower))

    # A first plan.

    def cover(self, known: Floats, exactly: bool) -> Steps[Floats]:
        """Return policies that surely meet every target, solving as few scenarios as may be.

        All are solved if that is quick, or is wanted `exactly`.
        """
        scenarios, oracle = self._scenarios, self._oracle
        # A regret of 100% or more is not monotone in the optimum, so bounds on that say nothing.
        exactly = exactly or (self._regret.relative and self._regret.amount >= 1)
        slow_solves = self._batches.usual_work() > max(_SLOW, _AT_ONCE / len(scenarios))
        worth_trying = exactly or not (slow_solves or scenarios.costs_take_solves)
        if worth_trying and (yield from self.solve_all(np.inf if exactly else _AT_ONCE)):
            return np.unique(self.policies, axis=0)
        for start in range(0, len(scenarios), _RELAXED_AT_ONCE):
            self._report(f"bounding scenario {start + 1} of {len(scenarios)}")
            scenarios.relax(range(start, min(start + _RELAXED_AT_ONCE, len(scenarios))), oracle.box)
        self._lower = np.maximum(self._lower, scenarios.lower_bounds)
        if (self._lower == -np.inf).any():  # Without a lower bound, no target is sure.
            yield from self.solve_all()
            return np.unique(self.policies, axis=0)
        self.policies += list(known)
        self._upper = scenarios.cheapest(np.array(self.policies), self._upper)[1]
        if (
            scenarios.costs_take_solves
            and oracle.enumerator
            and oracle.enumerator.suits(oracle.box)
        ):
            self.policies += self._by_enumeration(oracle.enumerator, known)
        scenarios.lazy_shifts = self
        self.lazy = True
        self._publish()
        if slow_solves and not scenarios.costs_take_solves:
            yield from self._by_dives_and_moves()
        while len(waiting := self._without_policy()):
            self._report(f"solving scenarios, {len(waiting)} without a policy")
            yield from self._serve(self._next_to_serve(waiting))
            self._publish()
            yield None
        return np.unique(self.policies, axis=0)

    def _next_to_serve(self, waiting: Ints) -> Ints:
        """Return a round of scenarios that were tried least, and are far apart.

        Those tried before wait, since another's policy may serve them. Two that are far apart are
        unlikely to need the same policy.
        """
        waiting = waiting[self._tries[waiting] == self._tries[waiting].min()]
        order = waiting[np.argsort(-self._lower[waiting], kind="stable")]
        if self._scenarios.costs_take_solves:
            size = self._batches.round_size(least=True)
        else:  # Rounds grow as the oracle learns which of its methods wins.
            size = min(self._batches.round_size(), 2 + int(np.count_nonzero(self._tries)))
        return order[:: ceil(len(order) / size)]

    def _serve(self, chosen: Ints) -> Steps[None]:
        """Look for policies that surely serve these scenarios. Each try takes more effort."""
        tries = self._tries[chosen].max()
        if tries == 0 and not self._scenarios.costs_take_solves:
            # A quick try would cost nearly as much as proving the known policy good enough.
            self._tries[chosen] = 2
            cutoffs = self._needed(self._upper[chosen])
            lowest = np.maximum(self._lower[chosen], -np.abs(cutoffs) * 2)
            nearest_zero = np.clip(0.0, lowest, cutoffs)
            gap = 0.99 * (self._shift(nearest_zero) - nearest_zero).min()
            self._add((yield from self._ask(chosen, cutoffs, Limits(0.0), gap=gap)))
        elif tries == 0:
            yield from self._narrow(chosen, self._upper[chosen])
        elif tries == 1:
            self._tries[chosen] += 1
            strict = self._shift(self._lower[chosen])
            strict = np.where(np.isfinite(strict), strict, 0.0)
            self._add((yield from self._ask(chosen, strict, Limits(enough=self.target))))
        else:
            self._tries[chosen] += 1
            self._add((yield from self._solve(chosen, np.full(len(chosen), np.inf))))

    def _by_enumeration(self, enumerator: Enumerator, known: Floats) -> list[Floats]:
        """Find many optima at once, by enumerating the policies that beat a best known cost."""
        scenarios = self._scenarios
        policies = list(known)
        waiting = np.random.default_rng(0).permutation(len(scenarios))
        size = _ENUMERATED_FIRST
        while len(waiting):
            self._report(f"solving scenarios, {len(waiting)} to go")
            batch, waiting = waiting[:size], waiting[size:]
            before = self._upper[batch]
            work = _ENUMERATION * (_ENUMERATED_FIRST + size)
            found = self._enumerate_batch(enumerator, batch, work, policies)
            if found is None:
                break
            self._lower[batch] = self._upper[batch]
            if len(found):
                best = scenarios.costs(found, batch, self._upper[batch]).argmin(axis=0)
                useful = found[np.unique(best[self._upper[batch] < before])]
                self._upper = scenarios.cheapest(useful, self._upper)[1]
            size = min(4 * size, _ENUMERATED_MOST)
        return policies

    def _enumerate_batch(
        self, enumerator: Enumerator, batch: Ints, work: float, policies: list[Floats]
    ) -> Floats | None:
        """Lower these upper bounds until they are optimal, and return the policies that did it.

        Returns None if that takes more than this work. The best ones join `policies` either way.
        """
        scenarios, box = self._scenarios, self._oracle.box
        until = self._meter.spent + work
        found = box[:0]
        enumeration = None
        budget = MILLISECOND
        while enumeration is None or not enumeration.done:
            self._clock.check()
            if enumeration is None:
                beaten = self._upper[batch] - scenarios.tolerances.ties(self._upper[batch]) / 2
                group = scenarios.group(batch)._replace(shift=beaten)
                enumeration = enumerator.maximal_sets(group, box, 0.0)
            if enumeration is None or self._meter.spent > until:
                return None
            new = enumeration.step(budget, np.zeros((0, len(batch)), dtype=bool))
            budget *= 2
            if len(new):  # Start again, with the lower bounds to beat.
                costs = scenarios.costs(new, batch, self._upper[batch])
                self._upper[batch] = np.minimum(self._upper[batch], costs.min(axis=0))
                policies += list(new[np.unique(costs.argmin(axis=0))])
                found = np.vstack([found, new])
                enumeration = None
                budget = MILLISECOND
        return found

    def _by_dives_and_moves(self) -> Steps[None]:
        """Lower the upper bounds by dives or by small moves, whichever works.

        That gives a good plan early, and a proof takes far less work once it has a good cutoff.
        """
        self._report("finding a good policy for each scenario")
        dive_credit = move_credit = _CREDIT
        size = 2 * self._batches.round_size(least=True)
        for start in range(0, len(self._scenarios), size):
            waiting = self._without_policy()
            part = waiting[(start <= waiting) & (waiting < start + size)]
            if dive_credit > 0 and len(part):
                limits = Limits(0.0, 0.0, effort=Effort.DIVE)
                found = yield from self._ask(part, self._upper[part], limits)
                self._add(found)
                dive_credit += _REWARD * len(found) - len(part)
            if move_credit > 0:
                successes = sum(self._move(scenario) for scenario in part.tolist())
                move_credit += _REWARD * successes - len(part)
            self._publish()
            yield None

    def _move(self, scenario: int) -> bool:
        """Improve a scenario's best policy by small moves, and return whether that worked."""
        oracle, scenarios = self._oracle, self._scenarios
        group = Group.of(scenarios.points[[scenario]])
        moves = oracle.moves.local_search(group, oracle.box) if oracle.moves else None
        if moves is None:
            return False
        known = np.array(self.policies)
        start = MoveState(known[[scenarios.costs(known, [scenario]).argmin()]], np.ones(1))
        target = self._upper[scenario] - oracle.tolerances.slack(self._upper[scenario])
        _, found = finish(moves(start, target, _MOVES, scenario, False))
        if found is None or not oracle.checks.admissible(found[0]):
            return False
        self._add(list(found))
        return True

    # Narrowing the optima: see `LazyShifts`.

    def solve_all(self, most_work: float = np.inf) -> Steps[bool]:
        """Solve the scenarios that are open, unless that looks like more work than is allowed."""
        began = self._meter.spent
        done = 0
        while len(unsolved := np.flatnonzero(self._lower < self._upper)):
            spent = self._meter.spent - began
            if spent > _TRIAL * most_work and spent / done * len(unsolved) > most_work:
                return False
            self._report(f"solving scenarios, {len(unsolved)} to go")
            part = unsolved[: min(2 + 4 * done, 4 * self._batches.round_size())]
            if self.lazy:
                self._add((yield from self._solve(part, self._upper[part])))
            else:
                self.policies += yield from self._solve(part, np.full(len(part), np.inf))
            self._lower[part] = self._upper[part]
            done += len(part)
            yield None
        self._publish()
        return True

    def refine(self, costs: Floats) -> None:
        """Narrow optima until a plan with these costs surely serves all, or surely misses one."""
        scenarios = self._scenarios
        while (costs - scenarios.shift <= self.target).all():
            strict_losses = costs - scenarios.strict_shift
            unsure = np.flatnonzero(strict_losses > self.target)
            if not len(unsure):
                return
            self._report(f"checking the regret in {len(unsure)} scenarios")
            risk = strict_losses[unsure] / (scenarios.shift - scenarios.strict_shift)[unsure]
            part = unsure[np.argsort(-risk, kind="stable")[: self._batches.round_size(least=True)]]
            finish(self._narrow(part, costs[part]))
            self._publish()

    def sharpen(self, scenarios: Ints) -> list[Floats] | None:
        """Give the MILP solver a few nodes on optima that leave much of the regret unsure."""
        lower, upper = self._lower[scenarios], self._upper[scenarios]
        is_loose = upper - lower > _UNSURE * (self._shift(upper) - upper)
        part = scenarios[is_loose & ~self._sharpened[scenarios]]
        part = part[: self._batches.round_size(least=True)]
        if not len(part):
            return None
        self._sharpened[part] = True
        policies = finish(self._ask(part, self._upper[part], Limits(0.0, nodes=FEW_NODES)))
        self._add(policies)
        self._publish()
        return policies

    def _narrow(self, chosen: Ints, costs: Floats) -> Steps[None]:
        """Work on these optima, in order to judge these costs. Each try goes further."""
        tries = self._tries[chosen]
        fresh = chosen[tries == 0]
        if self._scenarios.costs_take_solves and len(fresh):
            self._tries[fresh] += 1
            self._add((yield from self._ask(fresh, np.zeros(len(fresh)), quick())))
            return
        self._tries[chosen] += 1
        upper, needed = self._upper[chosen], self._needed(costs)
        cutoffs = np.minimum(needed + (upper - needed) * np.minimum(tries / _TRIES, 1), upper)
        self._add((yield from self._solve(chosen, cutoffs)))

    # Questions to the oracle.

    def _add(self, policies: list[Floats]) -> None:
        """Let new policies lower the upper bounds of all scenarios."""
        if policies:
            self._upper = self._scenarios.cheapest(np.array(policies), self._upper)[1]
            self.policies += policies

    def _solve(self, chosen: Ints, cutoffs: Floats) -> Steps[list[Floats]]:
        """Solve scenarios to the end, unless their optima lie above the cutoffs."""
        if self._oracle.tolerances.swamped(self._lower[chosen], cutoffs).any():
            return self._ask(chosen, np.zeros(len(chosen)), Limits(), final=True)
        return self._ask(chosen, cutoffs, Limits(0.0), final=True)

    def _ask(
        self, chosen: Ints, shift: Floats, limits: Limits, final: bool = False, gap: float = 0.0
    ) -> Steps[list[Floats]]:
        """Solve each scenario from its shift, narrow its bounds, and return the policies found.

        A `final` solve has no limit but its cutoff, so a policy that it finds is optimal.
        """
        group = Group.of(self._scenarios.points[chosen])._replace(shift=shift, gap=gap)
        verdicts = yield from self._batches.solve_all(group.each(), self._oracle.box, limits)
        self._clock.check()  # A solve that was cut short has no optimum.
        policies = []
        for scenario, base, verdict in zip(chosen, shift, verdicts, strict=True):
            proven = base + proof_in(verdict).target
            swamped = self._oracle.tolerances.swamped(np.minimum(proven, base), base)
            rounding = ROUNDING * abs(base) if swamped and not final else 0.0
            self._lower[scenario] = max(self._lower[scenario], proven - rounding)
            failure = failure_in(verdict)
            if isinstance(failure, Unbounded):
                raise InputError(failure)
            if failure and final:
                raise UnprovenOptimum(failure)
            if isinstance(verdict, Found):
                policies.append(verdict.decisions[0])
                self._upper[scenario] = min(self._upper[scenario], base + verdict.loss + rounding)
                is_optimal = verdict.bound.target >= verdict.loss and not (failure or rounding)
                if final or is_optimal:
                    self._lower[scenario] = self._upper[scenario]
            elif self._lower[scenario] == np.inf or (final and isinstance(verdict, Undecided)):
                raise SolverError(
                    "A scenario that a plan serves was not solved. Rescale the model."
                )
        return policies
