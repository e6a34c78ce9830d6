"""Which searches run, and with what shares of the work.

Each search is correct alone, so nothing here can make a result wrong, only slow. A weight is
relative to the first search of its schedule, which has 1. The numbers come from `benchmarks/`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.policies.interface import Kind
from kadapt.policies.verdicts import UNLIMITED, Found, Refuted
from kadapt.runtime.work import MILLISECOND, Resources
from kadapt.search.assignment import Assignment
from kadapt.search.branching import Branching, branchable
from kadapt.search.column_generation import ColumnGeneration
from kadapt.search.conflicts import ConflictCover
from kadapt.search.enumeration import Enumeration
from kadapt.search.greedy import Greedy
from kadapt.search.groups import Groups
from kadapt.search.growth import Growth, loneliest
from kadapt.search.guessing import Guessing
from kadapt.search.incumbent import Incumbent, Smallest
from kadapt.search.lower_count import downward, upward
from kadapt.search.lower_target import LowerTarget
from kadapt.search.nearby import Nearby
from kadapt.search.optima import OwnOptima
from kadapt.search.pool import Archive
from kadapt.search.recourse import Recourse
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, Schedule, Search, Share, plans_only, until
from kadapt.search.selection import Helpers, Selection, among_answers
from kadapt.search.speculation import Speculation
from kadapt.search.two_stage import generate_scenarios, lower_two_stage, trim

# At a fixed first stage, beside the selection.

#: Up to this k, assigning scenarios to policies is as likely to give the proof as anything.
FEW = 4
#: Above this k only listing is, so it gets most of the work.
MANY = 10
LISTING, LISTING_FOR_MANY = Share(4, fades=True), Share(40, fades=True)
#: The scenarios listed first. When k is sought, small rounds pay through the bounds that they give.
FIRST_ROUND, FIRST_ROUND_FOR_COUNT = 64, 16
#: Listing settles most small questions within this work, so the others wait for it.
HEAD_START = 5 * MILLISECOND
#: Growing the pool finds plans early, and rarely late.
NEARBY = Share(2, fades=True)
#: Where each group takes seconds, a proof for many policies is far, and growing them comes first.
#: Pairs that conflict by their LP give most of the bound that can be had.
GROWTH, CLIQUE = Share(80), Share(5)
#: The general searches get little unless they are the likely proof: assignment for few policies,
#: conflicts for more where the kernel cannot list. Conflicts begin with many pairs, so they wait.
ASSIGNMENT_FOR_FEW, ASSIGNMENT = Share(2), Share(0.3, fades=True)
CONFLICTS_ALONE, CONFLICTS = Share(2, 10 * MILLISECOND), Share(0.3, 10 * MILLISECOND)
#: The helpers' work for each unit that the selection spends in vain.
HELP, HELP_FOR_MANY, HELP_IF_COSTLY = 4, 10, 60
#: The MILP solver's cuts pay on large, sparse covers; on others it is a last resort.
SPARSE_COVER, PATIENCE_IF_SPARSE, PATIENCE = 30, 50 * MILLISECOND, 30_000 * MILLISECOND

# With an open first stage, beside the branching.

#: One MILP over all policies wins only when there are very many first stages to walk.
JOINT_ASSIGNMENT = Share(0.02, 300 * MILLISECOND)
#: Scenario generation is the only source of bounds on v* while the walk lasts.
SCENARIO_GENERATION = Share(0.2)
#: Where each node is costly, the walk suits up to this many variables. With more, or on a set, the
#: searches that leave the first stage to the MILP solver lead.
WALKABLE, WALK_IF_COSTLY = 12, Share(0.05, 1000 * MILLISECOND)
#: Leaves that were set aside become easy if the walk finds a better first stage.
STUBBORN_LEAVES = Share(0.3)
#: The critical scenarios that a first stage without useful bounds is narrowed by.
NARROWING = 8

# Beside the search for v*.

#: Solving every scenario may take long, so one policy that is always feasible is sought too.
ANY_PLAN = Share(0.3, 300 * MILLISECOND, fades=True)

# For a fixed k, beside the search for any better plan.

#: Rebalancing is cheap, and helps right after a new plan.
REBALANCE = Share(0.3, fades=True)
#: Bisection moves plan and bound in large steps. With a first stage each probe walks all of them
#: again, so polishing the best one takes over.
BISECT, BISECT_ALL_STAGES, POLISH = Share(0.5, fades=True), Share(0.07), Share(0.2, fades=True)
#: v* bounds opt(k). With a first stage it is costly, and seldom close for a few policies.
TWO_STAGE, TWO_STAGE_WITH_FIRST = Share(0.3), Share(0.06)
#: On small problems v* comes at once, and its policies give the search a start.
AFTER_TWO_STAGE = Share(1, 10 * MILLISECOND)
#: Only the last guess needs its proof, but a run that is stopped needs a plan.
PROVING_GUESSES = Share(0.25)
#: If k policies are infeasible, this much more work goes into whether any number is.
EXPLAINING = 500 * MILLISECOND

# For the fewest policies, beside the search for any smaller plan.

#: With a first stage that search bounds k only by ending, so small k are refuted one by one.
UPWARD = Share(0.3, 10 * MILLISECOND)

# For a frontier.

#: The work of each k, and of v*, in the first round; each later round doubles it. v* gets more
#: since it says how many points there are.
TURN, TWO_STAGE_TURN = 150 * MILLISECOND, 600 * MILLISECOND


class Portfolio:
    """Puts the searches together for one problem, and gives each what it needs."""

    def __init__(self, kind: Kind, sample: Sample, resources: Resources) -> None:
        self._kind, self._sample, self._resources = kind, sample, resources
        self._shared, self._archive = (kind, sample, resources), Archive()
        self._staged = bool(kind.open_first_stage(kind.box).any())
        self._recourses: dict[bytes, Recourse] = {}

    def schedule(self) -> Schedule:
        """Return an empty schedule."""
        return Schedule(self._resources.meter)

    def plans(self, goal: Goal, box: Floats, guide: Guide = lambda: None) -> Search:
        """Can k policies serve every scenario at the target, with a first stage from the box?"""
        kind = self._kind
        if goal.k < 1:
            return goal.refuted()
        if kind.speculative and goal.k == 1:
            return (yield from self._speculate(goal, box, single=True))
        open_ = kind.open_first_stage(box)
        if goal.k > 1 and (open_ & kind.integer & ~branchable(kind, box)).any():
            if verdict := (yield from until(self._assign(goal, box), lambda: goal.target < np.inf)):
                return verdict
            box = kind.narrowed(
                self._sample.group(self._sample.critical[:NARROWING]), box, goal.target
            )
        if not kind.open_first_stage(box).any():
            if recourse := self._recourses.get(box.tobytes()):
                # The first stage's own v* refutes most of them for every k.
                if (yield from recourse.resume(goal)).target >= goal.target:
                    return Refuted(goal.target)  # The box may have been narrowed to this target.
                self._sample.mark_critical(recourse.solved)
            if (every := kind.candidates(box)) and every.doubt:
                select = partial(self._select, goal, box, guide)
                return (yield from among_answers(kind, self._sample, box, goal, select))
            if goal.k > 1 or every:
                return (yield from self._select(goal, box, guide))
        if goal.k == 1 or not branchable(kind, box).any():
            return (yield from self._assign(goal, box))
        schedule = self.schedule()
        walk, joint = self._shares(box, JOINT_ASSIGNMENT)
        schedule.add(self._branch(goal, box, partial(self.plans, goal, guide=guide), guide), walk)
        schedule.add(self._assign(goal, box), joint)
        return (yield from schedule.race())

    def _shares(self, box: Floats, beside: Share) -> tuple[Share, Share]:
        """Return the shares of the walk over first stages, and of the search beside it."""
        if not self._kind.costly:
            return Share(), beside
        behind = self._kind.speculative or branchable(self._kind, box).sum() > WALKABLE
        return WALK_IF_COSTLY if behind else Share(), Share()

    def _assign(self, goal: Goal, box: Floats, groups: Groups | None = None) -> Search:
        groups = groups or Groups(*self._shared, box, goal)
        return Assignment(groups, self._sample, goal, self._resources.paths).search()

    def _speculate(self, goal: Goal, box: Floats, single: bool) -> Search:
        meter = self._resources.meter
        return Speculation(self._kind, self._sample, meter, box, goal, single).search()

    def _branch(
        self, goal: Goal, box: Floats, leaf: Callable[[Floats], Search], guide: Guide
    ) -> Search:
        return Branching(*self._shared, goal, leaf, guide).search(box, STUBBORN_LEAVES)

    def _select(self, goal: Goal, box: Floats, guide: Guide) -> Search:
        kind, sample, resources = self._shared
        selection, schedule = Selection(*self._shared, self._archive, box, goal), self.schedule()
        few, many, pool = goal.k <= FEW, goal.k > MANY, selection.pool
        enumeration = listing = None
        if kind.lister and sample.settled and kind.lister.suits(box):
            enumeration = Enumeration(kind.lister, sample, resources, box, pool)
            search = enumeration.search(
                FIRST_ROUND if goal.enough is None else FIRST_ROUND_FOR_COUNT
            )
            listing = schedule.add(search, LISTING_FOR_MANY if many else LISTING)

        def later(share: Share, turns: int) -> Share:
            return share._replace(delay=share.delay + turns * HEAD_START * bool(listing))

        groups = Groups(*self._shared, box, goal, pool)
        nearby = Nearby(*self._shared, box, goal, pool, enumeration).search()
        helpers = Helpers(
            schedule,
            schedule.add(nearby, later(NEARBY, 1)),
            listing,
            (HELP_FOR_MANY if many else HELP)
            if listing
            else HELP_IF_COSTLY
            if kind.costly
            else HELP,
            lambda k: PATIENCE_IF_SPARSE if k > SPARSE_COVER else PATIENCE,
        )
        schedule.add(
            self._assign(goal, box, groups), later(ASSIGNMENT_FOR_FEW if few else ASSIGNMENT, 4)
        )
        if many and kind.costly and not listing:
            growth = Growth(kind, sample, resources, box, pool).search(lambda: goal.k > MANY)
            schedule.add(growth, GROWTH)
            schedule.add(groups.clique(loneliest(sample, pool)), CLIQUE)
        conflicts = ConflictCover(groups, sample, resources, goal).search()
        schedule.add(conflicts, later(CONFLICTS if few or listing else CONFLICTS_ALONE, 4))
        return selection.search(helpers, guide)

    def two_stage(self, best: Incumbent, ceiling: float = np.inf) -> Search:
        """Improve a plan of any size until it is optimal, or none is left below the ceiling."""
        kind, sample, resources = self._shared
        yield from kind.refuse_unbounded(sample.group(range(len(sample))))
        if kind.affine and (branchable(kind, kind.box) == kind.open_first_stage(kind.box)).all():
            return (yield from ColumnGeneration(kind, kind.affine, resources, best).search())
        goal, schedule = Goal(min(best.target, ceiling), UNLIMITED), self.schedule()
        main = schedule.add(self._any_size(goal, best, kind.box))
        if kind.speculative and kind.plans_differ:  # The best single policy is quick, and close.
            schedule.add(plans_only(self._speculate(goal, kind.box, single=True)))
        elif ceiling == np.inf and kind.plans_differ:
            feasible = self.plans(Goal(np.inf, 1), kind.box)
            schedule.add(until(feasible, lambda: best.decisions is not None), ANY_PLAN)
        return (yield from lower_two_stage(best, goal, schedule, main))

    def _any_size(self, goal: Goal, best: Incumbent, box: Floats) -> Search:
        kind, sample = self._kind, self._sample
        if kind.speculative and not kind.varies:
            return (yield from self._speculate(goal, box, single=False))
        if not kind.open_first_stage(box).any():
            known = None if best.decisions is None else Found(best.decisions)
            recourse = Recourse(kind, sample, box, goal, known)
            if kind.two_stage_first and kind.concave and self._staged:
                self._recourses[box.tobytes()] = recourse
            return (yield from recourse.search())
        if not branchable(kind, box).any():
            return (yield from generate_scenarios(kind, sample, box, goal))
        schedule = self.schedule()
        walk, masters = self._shares(box, SCENARIO_GENERATION)
        schedule.add(generate_scenarios(kind, sample, box, goal), masters)
        schedule.add(self._branch(goal, box, partial(self._any_size, goal, best), best.guide), walk)
        return (yield from schedule.race())

    def trimmed_two_stage(self, best: Incumbent) -> Search:
        """As `two_stage`, and then drop the policies that are plainly spare."""
        verdict = yield from self.two_stage(best)
        trim(*self._shared, best)
        return verdict

    def best_of_size(self, best: Incumbent, unlimited: Incumbent) -> Search:
        """Improve a plan of limited size until it is optimal, using what is known of v*."""
        if self._kind.speculative and best.k > 1 and not best.hopeful:
            improve = partial(self.best_of_size, unlimited=unlimited)
            guessing = Guessing(self._kind, self._sample, best, improve)
            return guessing.search(self._resources.meter, PROVING_GUESSES)
        kind, meter, schedule = self._kind, self._resources.meter, self.schedule()
        searches = LowerTarget(kind, self._sample, meter, self.plans, best, unlimited)
        known = unlimited.decisions if kind.two_stage_first and self._staged else None
        main = schedule.add(searches.better(None if known is None else kind.fixed_at(known[0])))
        if best.k > 1 and known is None:  # The first stage of v* gives the large step instead.
            schedule.add(searches.rebalance(), REBALANCE)
            schedule.add(searches.bisect(), BISECT_ALL_STAGES if self._staged else BISECT)
            if self._staged:
                schedule.add(searches.polish(), POLISH)
        return searches.until_closed(schedule, main)

    def best_beside_two_stage(self, best: Incumbent, unlimited: Incumbent) -> Search:
        """As `best_of_size`, with the search for v* beside it."""
        meter, schedule = self._resources.meter, self.schedule()
        if self._kind.two_stage_first:
            yield from self.trimmed_two_stage(unlimited)
        share = TWO_STAGE_WITH_FIRST if self._kind.first.any() else TWO_STAGE
        relaxation = (
            schedule.add(self.two_stage(unlimited), share) if not unlimited.closed else None
        )
        main = schedule.add(self.best_of_size(best, unlimited), AFTER_TWO_STAGE)
        while not main.verdict and not best.closed:
            yield schedule.step()[1]
        limit = 2 * meter.spent + EXPLAINING
        while best.bound == np.inf and unlimited.decisions is None and meter.spent < limit:
            if relaxation is None or relaxation.verdict:
                break
            yield schedule.step()[1]
        return main.verdict or best.proof

    def own_optima(self, regret: Allowance, report: Callable[[str], None]) -> OwnOptima:
        """Return the search for each scenario's own optimum."""
        return OwnOptima(self._kind, self._sample, regret, self._resources, report)

    def fewest(self, smallest: Smallest) -> Search:
        """Shrink a plan that meets its target, and raise the bound, until they meet."""
        assert smallest.decisions is not None
        self._archive.add(self._kind.fixed_at(smallest.decisions[0]), smallest.decisions)
        plans, schedule = (
            partial(self.plans, box=self._kind.box, guide=smallest.guide),
            self.schedule(),
        )
        main = schedule.add(downward(plans, smallest))
        if self._staged:
            schedule.add(upward(plans, smallest), UPWARD)
        while smallest.lower < smallest.k and not main.verdict:
            yield schedule.step()[1]
        return main.verdict or Refuted(smallest.target, smallest.lower - 1)

    def greedy(
        self, smallest: Smallest, milp: bool, report: Callable[[str], None]
    ) -> dict[str, Any]:
        """Run Algorithm 1 at the first stage of the plan, and return the details of its steps."""
        kind, sample, resources = self._shared
        assert smallest.decisions is not None
        within = partial(Greedy, kind, sample, resources, smallest=smallest, milp=milp)
        details = within(kind.fixed_at(smallest.decisions[0])).cover(
            sample.settled and not self._staged, report
        )
        if self._staged and sample.settled:
            with suppress(InputError):  # An unbounded first stage has no big-M, and so no bound.
                within(kind.box).bound()
        return details
