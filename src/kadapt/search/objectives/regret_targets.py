"""The targets of `min_k` with a regret. Each scenario's own optimum is narrowed only on demand.

The searches aim at the target of an optimum's upper bound. It is too lenient, so their bounds hold.
A plan counts only once it meets the target of the lower bound.
"""

from collections.abc import Callable
from math import ceil

import numpy as np

from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import SolverError
from kadapt.oracles.parts import Enumerator, MoveState
from kadapt.oracles.questions import FEW_NODES, Effort, Group, Limits
from kadapt.oracles.verdicts import Found, Undecided, Verdict, failure_in, proof_in
from kadapt.runtime.work import MILLISECOND, Resources, Steps, finish
from kadapt.search.core.scenarios import ScenarioSet
from kadapt.search.core.steps import quick
from kadapt.search.objectives.own_optima import OwnOptima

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
_NOT_SOLVED = "A scenario that a plan serves was not solved. Rescale the model."


class UnprovenOptimum(SolverError):
    """A scenario's own optimum could not be proven."""


class RegretTargets:
    """Sets the scenarios' shifts so that a loss of at most `target` is within the regret.

    Attributes:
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
        self._optima = OwnOptima(scenarios, scenarios.oracle.box)
        self._tries = np.zeros(len(scenarios), dtype=int)
        self._sharpened = np.zeros(len(scenarios), dtype=bool)
        self.target = scenarios.tolerances.tie(0.0)
        self.lazy = False

    @property
    def policies(self) -> list[Floats]:
        """The policies met so far."""
        return self._optima.policies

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
        return np.flatnonzero(self._optima.upper > self._shift(self._optima.lower) + self.target)

    def _publish(self) -> None:
        optima = self._optima
        self._scenarios.lower_bounds = optima.lower.copy()
        self._scenarios.revise(self._shift(optima.upper), self._shift(optima.lower))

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
        self._report(f"bounding {len(scenarios)} scenarios")
        yield from self._optima.relax()
        if (self._optima.lower == -np.inf).any():  # Without a lower bound, no target is sure.
            yield from self.solve_all()
            return np.unique(self.policies, axis=0)
        self._optima.add(known)
        if (
            scenarios.costs_take_solves
            and oracle.enumerator
            and oracle.enumerator.suits(oracle.box)
        ):
            self._by_enumeration(oracle.enumerator)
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
        order = waiting[np.argsort(-self._optima.lower[waiting], kind="stable")]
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
            cutoffs = self._needed(self._optima.upper[chosen])
            lowest = np.maximum(self._optima.lower[chosen], -np.abs(cutoffs) * 2)
            nearest_zero = np.clip(0.0, lowest, cutoffs)
            gap = 0.99 * (self._shift(nearest_zero) - nearest_zero).min()
            yield from self._ask(chosen, Limits(0.0), cutoffs, gap)
        elif tries == 0:
            yield from self._narrow(chosen, self._optima.upper[chosen])
        elif tries == 1:
            self._tries[chosen] += 1
            strict = self._shift(self._optima.lower[chosen])
            strict = np.where(np.isfinite(strict), strict, 0.0)
            yield from self._ask(chosen, Limits(enough=self.target), strict)
        else:
            self._tries[chosen] += 1
            yield from self._solve(chosen, np.full(len(chosen), np.inf))

    def _by_enumeration(self, enumerator: Enumerator) -> None:
        """Find many optima at once, by enumerating the policies that beat a best known cost."""
        waiting = np.random.default_rng(0).permutation(len(self._scenarios))
        size = _ENUMERATED_FIRST
        while len(waiting):
            self._report(f"solving scenarios, {len(waiting)} to go")
            batch, waiting = waiting[:size], waiting[size:]
            if not self._enumerate(enumerator, batch, _ENUMERATION * (_ENUMERATED_FIRST + size)):
                return
            self._optima.mark_optimal(batch)
            size = min(4 * size, _ENUMERATED_MOST)

    def _enumerate(self, enumerator: Enumerator, batch: Ints, work: float) -> bool:
        """Lower these upper bounds. Returns whether they became optimal within this much work."""
        scenarios, box = self._scenarios, self._oracle.box
        until = self._meter.spent + work
        # Only the best policies are evaluated outside the batch, and only at the end.
        least = self._optima.upper[batch]
        best: dict[int, Floats] = {}
        enumeration = None
        budget = MILLISECOND
        while enumeration is None or not enumeration.done:
            self._clock.check()
            if enumeration is None:
                beaten = least - scenarios.tolerances.ties(least) / 2
                group = scenarios.group(batch)._replace(shift=beaten)
                enumeration = enumerator.maximal_sets(group, box, 0.0)
            if enumeration is None or self._meter.spent > until:
                break
            new = enumeration.step(budget, np.zeros((0, len(batch)), dtype=bool))
            budget *= 2
            if len(new):  # Start again, with lower costs to beat.
                costs = scenarios.costs(new, batch, least)
                for place in np.flatnonzero(costs.min(axis=0) < least).tolist():
                    best[place] = new[costs[:, place].argmin()]
                least = np.minimum(least, costs.min(axis=0))
                enumeration = None
                budget = MILLISECOND
        self._optima.add(np.array([*best.values()]))
        return enumeration is not None and enumeration.done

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
                verdicts = yield from self._ask(part, limits, self._optima.upper[part])
                successes = sum(isinstance(verdict, Found) for verdict in verdicts)
                dive_credit += _REWARD * successes - len(part)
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
        target = self._optima.upper[scenario] - oracle.tolerances.slack(
            self._optima.upper[scenario]
        )
        _, found = finish(moves(start, target, _MOVES, scenario, False))
        if found is None or not oracle.checks.admissible(found[0]):
            return False
        self._optima.add(found)
        return True

    # Narrowing the optima: see `LazyShifts`.

    def solve_all(self, most_work: float = np.inf) -> Steps[bool]:
        """Solve the scenarios that are open, unless that looks like more work than is allowed."""
        began = self._meter.spent
        done = 0
        while len(unsolved := np.flatnonzero(self._optima.lower < self._optima.upper)):
            spent = self._meter.spent - began
            if spent > _TRIAL * most_work and spent / done * (done + len(unsolved)) > most_work:
                return False
            self._report(f"solving scenarios, {len(unsolved)} to go")
            part = unsolved[: min(2 + 4 * done, 4 * self._batches.round_size())]
            # Where solves are quick, proving a cutoff that ties takes longer than having none.
            cutoffs = self._optima.upper[part] if self.lazy else np.full(len(part), np.inf)
            yield from self._solve(part, cutoffs)
            self._optima.mark_optimal(part)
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
        lower, upper = self._optima.lower[scenarios], self._optima.upper[scenarios]
        is_loose = upper - lower > _UNSURE * (self._shift(upper) - upper)
        part = scenarios[is_loose & ~self._sharpened[scenarios]]
        part = part[: self._batches.round_size(least=True)]
        if not len(part):
            return None
        self._sharpened[part] = True
        known = len(self.policies)
        finish(self._ask(part, Limits(0.0, nodes=FEW_NODES), self._optima.upper[part]))
        self._publish()
        return self.policies[known:]

    def _narrow(self, chosen: Ints, costs: Floats) -> Steps[None]:
        """Work on these optima, in order to judge these costs. Each try goes further."""
        tries = self._tries[chosen]
        fresh = chosen[tries == 0]
        if self._scenarios.costs_take_solves and len(fresh):
            self._tries[fresh] += 1
            yield from self._ask(fresh, quick())
            return
        self._tries[chosen] += 1
        upper, needed = self._optima.upper[chosen], self._needed(costs)
        cutoffs = np.minimum(needed + (upper - needed) * np.minimum(tries / _TRIES, 1), upper)
        yield from self._solve(chosen, cutoffs)

    def _ask(
        self, chosen: Ints, limits: Limits, shift: Floats | None = None, gap: float = 0.0
    ) -> Steps[list[Verdict]]:
        """As `OwnOptima.ask`. A scenario that a known policy serves cannot be infeasible."""
        is_served = self._optima.upper[chosen] < np.inf
        verdicts = yield from self._optima.ask(chosen, limits, shift, gap)
        is_refuted = np.array([proof_in(verdict).target == np.inf for verdict in verdicts])
        if (is_served & is_refuted).any():
            raise SolverError(_NOT_SOLVED)
        return verdicts

    def _solve(self, chosen: Ints, cutoffs: Floats) -> Steps[None]:
        """Solve scenarios to the end, unless their optima lie above the cutoffs."""
        verdicts = yield from self._optima.solve_below(chosen, cutoffs)
        self._clock.check()  # A solve that was cut short has no optimum.
        for verdict in verdicts:
            if failure_in(verdict):
                raise UnprovenOptimum(failure_in(verdict))
            if isinstance(verdict, Undecided) or proof_in(verdict).target == np.inf:
                raise SolverError(_NOT_SOLVED)
        self._optima.mark_optimal(chosen[[isinstance(verdict, Found) for verdict in verdicts]])
