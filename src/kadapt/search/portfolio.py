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
from kadapt.oracles.verdicts import UNLIMITED, Found, Refuted, Undecided
from kadapt.runtime.work import MILLISECOND, Resources, Steps
from kadapt.search.alternation import Alternation
from kadapt.search.assignment import Assignment
from kadapt.search.branching import Branching, Leaf, branchable
from kadapt.search.column_generation import ColumnGeneration
from kadapt.search.conflicts import ConflictCover
from kadapt.search.delegation import delegated
from kadapt.search.enumeration import Enumeration
from kadapt.search.greedy import Greedy
from kadapt.search.groups import Groups
from kadapt.search.growth import Growth, loneliest
from kadapt.search.guessing import Guessing
from kadapt.search.incumbent import Incumbent, Smallest
from kadapt.search.kind import Kind
from kadapt.search.local import Local
from kadapt.search.lower_count import downward, upward
from kadapt.search.lower_target import LowerTarget
from kadapt.search.nearby import Nearby
from kadapt.search.optima import Doubted, OwnOptima
from kadapt.search.pool import Archive
from kadapt.search.pricing import MOST_SCENARIOS, Pricing
from kadapt.search.recourse import Recourse
from kadapt.search.sample import Sample
from kadapt.search.schedule import Goal, Guide, Schedule, Search, Share, Task, plans_only, until
from kadapt.search.selection import Helpers, Selection, among_answers
from kadapt.search.speculation import Speculation
from kadapt.search.subsets import Subsets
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
#: Pairs that conflict by their LP give most of the bound that can be had, but each holds up growth.
GROWTH, CLIQUE = Share(80), Share(0.5)
#: With quicker groups it waits for a second or so, within which listing mostly has the proof.
PRICING = Share(200, 15 * MILLISECOND, fades=True)
CLIQUE_BESIDE = Share(20, 15 * MILLISECOND, fades=True)
#: The general searches get little unless they are the likely proof: assignment for few policies,
#: conflicts for more where the kernel cannot list. Conflicts begin with many pairs, so they wait.
ASSIGNMENT_FOR_FEW, ASSIGNMENT = Share(2), Share(0.3, fades=True)
CONFLICTS_ALONE, CONFLICTS = Share(2, 10 * MILLISECOND), Share(0.3, 10 * MILLISECOND)
#: Small moves find plans that the pool would take long to hold. Most searches end before them.
MOVES_IN_BOX = Share(8, 1.5 * MILLISECOND, stalls=20 * MILLISECOND)
#: At one of many first stages, relaxations of a few groups are mostly enough for the refutation.
SUBSETS_IN_BOX = Share(6, 1 * MILLISECOND, stalls=100 * MILLISECOND)
#: The helpers' work for each unit that the selection spends in vain.
HELP, HELP_FOR_FEW, HELP_FOR_MANY, HELP_IF_COSTLY = 4, 16, 10, 60
#: The MILP solver's cuts pay on large, sparse covers; on others it is a last resort.
SPARSE_COVER, PATIENCE_IF_SPARSE, PATIENCE = 30, 50 * MILLISECOND, 30_000 * MILLISECOND

# With an open first stage, beside the branching.

#: One MILP over all policies wins only when there are very many first stages to walk.
JOINT_ASSIGNMENT = Share(0.02, 300 * MILLISECOND)
#: Where relaxations bound its nodes, it gives a good bound on opt(k) early, and seldom the proof.
JOINT_SUBSETS = Share(0.3, 1000 * MILLISECOND)
#: Scenario generation is the only source of bounds on v* while the walk lasts.
SCENARIO_GENERATION = Share(0.2)
#: Where each node is costly, the walk suits up to this many variables. With more, or on a set, the
#: searches that leave the first stage to the MILP solver lead.
WALKABLE, WALK_IF_COSTLY = 12, Share(0.05, 1000 * MILLISECOND)
#: Leaves that were set aside become easy if the walk finds a better first stage.
STUBBORN_LEAVES = Share(0.5)
#: The critical scenarios that a first stage without useful bounds is narrowed by.
NARROWING = 8

# Beside the search for v*.

#: Solving every scenario may take long, so one policy that is always feasible is sought too.
ANY_PLAN = Share(0.3, 300 * MILLISECOND, fades=True)

#: Where the plan itself is asked for, plans of 1, 2, 4, … policies stand in until that of v* is
#: ready. Each size gets twice the work of the last.
SMALL_PLANS, FIRST_SIZE = Share(0.5, 300 * MILLISECOND, stalls=300 * MILLISECOND), 100 * MILLISECOND

# For a fixed k, beside the search for any better plan.

#: Small moves give a good plan within milliseconds, and keep improving large ones.
MOVES = Share(1.5, 5 * MILLISECOND, stalls=30 * MILLISECOND)
#: With a first stage, the walk makes such moves too, at each that it visits.
MOVES_ALL_STAGES = Share(0.5, 5 * MILLISECOND, stalls=15 * MILLISECOND)
#: Alternation does the same where there are no moves. Beside them it may still find a first stage.
ALTERNATION = Share(1, stalls=1000 * MILLISECOND)
ALTERNATION_BESIDE = Share(3, 100 * MILLISECOND, stalls=10 * MILLISECOND)
#: Where groups are costly or have no relaxation, or the walk makes moves at each first stage, it
#: helps right after a new plan and seldom later. Where plans are guesses it does not run: its small
#: gains on the known points seldom hold on the whole set, and each asks for a new proof.
ALTERNATION_OTHERWISE = Share(0.25, stalls=300 * MILLISECOND)
#: Its steps grow with the model, and it takes a few to succeed.
STALLS_PER_VARIABLE = 1.0 * MILLISECOND
#: Both wait where the main search mostly finds the best plan itself: for one policy. So does
#: alternation beside the walk over first stages.
IMPROVERS_LATER = 1200 * MILLISECOND
#: Without a first stage, subsets of the scenarios raise the bound, and seldom end with the proof.
SUBSETS = Share(0.7, 100 * MILLISECOND)
#: Once they have a bound their weight is the gap in units of this, within these limits. A wide gap
#: shows that the proof is far, and that the bound is what the user will get.
WIDE_GAP, SUBSETS_WEIGHTS = 0.04, (0.15, 3.0)
#: Past this k their bound seldom beats v*, and the weight falls steeply.
SUBSETS_UP_TO = 5
#: They stall unless they keep narrowing the gap by this part.
SUBSETS_STALL, NARROWER = 300 * MILLISECOND, 0.07
#: Bisection moves plan and bound in large steps. With a first stage each probe walks all of them
#: again, so polishing the best one takes over.
BISECT, BISECT_ALL_STAGES, POLISH = (
    Share(0.5, fades=True),
    Share(0.07),
    Share(0.15, 1500 * MILLISECOND, stalls=1000 * MILLISECOND),
)
#: v* and the best single policy each get a quarter of the work, for as long as they might improve
#: the bound or the plan. So a run is no worse than either of those with a quarter of its time.
QUARTER = Share(0.5)
#: Until there is a plan, one policy is the quickest way to it.
SINGLE_FIRST = Share(3)
#: Otherwise v* is only a figure to report. With a first stage it is a costly one, and so it waits
#: for this much work, within which many runs end.
TWO_STAGE_LATER, TWO_STAGE_LATER_WITH_FIRST = Share(0.2), Share(0.04)
SHORT_RUN = 2000 * MILLISECOND
#: After that it catches up with its quarter.
CATCHING_UP = Share(2)
#: On small problems v* comes at once, and its policies give the search a start.
AFTER_TWO_STAGE = Share(1, 10 * MILLISECOND)
#: Only the last guess needs its proof, but a run that is stopped needs a plan.
PROVING_GUESSES = Share(0.25)
#: If k policies are infeasible, this much more work goes into whether any number is.
EXPLAINING = 500 * MILLISECOND

# For the fewest policies, beside the search for any smaller plan.

#: With a first stage that search bounds k only by ending, so small k are refuted one by one.
UPWARD = Share(0.3, 10 * MILLISECOND)

#: A regret needs no v*. So v* gets this much work first, and the rest once a plan meets the target.
BEFORE_REGRET, TWO_STAGE_BESIDE_REGRET = 500 * MILLISECOND, Share(0.15)
#: Until the scenarios' optima allow a first plan, small k are refuted.
UPWARD_EARLY = Share(0.1, 500 * MILLISECOND, stalls=500 * MILLISECOND)
#: Listing needs every optimum exactly, so those that are open are solved beside the search for k.
#: If that looks like less than this much work, it comes first.
EXACT_OPTIMA, EXACT_FIRST = Share(0.7), 8000 * MILLISECOND

# For a frontier.

#: The work of each k, and of v*, in the first round; each later round doubles it. v* gets more
#: since it says how many points there are.
TURN, TWO_STAGE_TURN = 150 * MILLISECOND, 600 * MILLISECOND


def _weigh_by_gap(task: Task, k: int, ends: Callable[[], tuple[float, float]]) -> None:
    """Have a search's weight follow the gap between the `ends`: the known bound, and the target."""

    def weighed(search: Search) -> Search:
        bound, gap = -np.inf, np.inf
        while True:
            before = ends()[0]
            try:
                news = next(search)
            except StopIteration as end:
                verdict: Refuted | Undecided = end.value
                return verdict
            if isinstance(news, Refuted):
                bound = news.target
            elif ends()[0] > before:  # It has entered its bound in the record itself.
                bound = ends()[0]
            low, high = max(ends()[0], bound), ends()[1]
            if 0 < (size := max(abs(low), abs(high))) < np.inf:
                weight = np.clip((high - low) / size / WIDE_GAP, *SUBSETS_WEIGHTS)
                weight *= min(1.0, SUBSETS_UP_TO / k) ** 3
                task.share = Share(float(weight), stalls=SUBSETS_STALL)
                if bound == low and high - low < (1 - NARROWER) * gap:
                    task.faded, gap = 0.0, high - low
            yield news

    task.search = weighed(task.search)


def _lazily(search: Callable[[], Search]) -> Search:
    return (yield from search())


def _plans_in(
    kind: Kind, sample: Sample, resources: Resources, goal: Goal, box: Floats, guide: Guide
) -> Search:
    return Portfolio(kind, sample, resources).plans(goal, box, guide)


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
            if (every := kind.candidates(box)) and every.failure:
                select = partial(self._select, goal, box, guide)
                return (yield from among_answers(kind, self._sample, box, goal, select))
            if goal.k > 1 or every:
                return (yield from self._select(goal, box, guide))
        if goal.k == 1 or not branchable(kind, box).any():
            return (yield from self._assign(goal, box))
        schedule = self.schedule()
        walk, joint = self._shares(box, JOINT_ASSIGNMENT)
        leaf = partial(self.plans, goal, guide=guide)
        schedule.add(self._branch(goal, box, leaf, guide, self._elsewhere(goal)), walk)
        if kind.relaxes and goal.enough is None:
            self._add_subsets(schedule, box, goal, JOINT_SUBSETS)
        else:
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
        self, goal: Goal, box: Floats, leaf: Leaf, guide: Guide, elsewhere: Leaf | None = None
    ) -> Search:
        branching = Branching(*self._shared, goal, leaf, guide, elsewhere)
        return branching.search(box, STUBBORN_LEAVES)

    def _elsewhere(self, goal: Goal) -> Leaf | None:
        kind, sample, resources = self._shared
        whole = sample.settled and sample.rows is None
        if not (kind.blueprint and resources.workers.parallel and whole):
            return None
        search = partial(delegated, _plans_in, kind.blueprint, sample, resources, goal)
        return search if goal.enough is None else None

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
        ratio = HELP_FOR_FEW if few else HELP_FOR_MANY if many and listing else HELP
        ratio = HELP_IF_COSTLY if kind.costly and not listing else ratio
        helpers = Helpers(
            schedule,
            schedule.add(nearby, later(NEARBY, 1)),
            listing,
            ratio,
            lambda k: PATIENCE_IF_SPARSE if k > SPARSE_COVER else PATIENCE,
        )
        schedule.add(
            self._assign(goal, box, groups), later(ASSIGNMENT_FOR_FEW if few else ASSIGNMENT, 4)
        )
        if kind.relaxes and self._staged and not many:
            schedule.add(self._subsets(box, goal), SUBSETS_IN_BOX)
        if kind.relaxes and (self._staged or goal.enough is not None):
            moves = Local(*self._shared, box, goal, selection.within(guide)).search()
            schedule.add(moves, MOVES_IN_BOX)
        small_table = sample.complete and len(sample) <= MOST_SCENARIOS
        if many and kind.costly and not listing:
            growth = Growth(kind, sample, resources, box, pool).search(lambda: goal.k > MANY)
            schedule.add(growth, GROWTH)
            schedule.add(groups.clique(loneliest(sample, pool)), CLIQUE)
        elif many and kind.relaxes and goal.enough is not None and small_table and not self._staged:
            pricing = Pricing(*self._shared, box, pool).search(lambda: goal.k > MANY)
            schedule.add(pricing, PRICING)
            schedule.add(_lazily(lambda: groups.clique(loneliest(sample, pool))), CLIQUE_BESIDE)
        conflicts = ConflictCover(groups, sample, resources, goal).search()
        schedule.add(conflicts, later(CONFLICTS if few or listing else CONFLICTS_ALONE, 4))
        return selection.search(helpers, guide)

    def two_stage(self, best: Incumbent, ceiling: float = np.inf, any_plan: bool = True) -> Search:
        """Improve a plan of any size until it is optimal, or none is left below the ceiling."""
        kind, sample, resources = self._shared
        yield from kind.refuse_unbounded(sample.group(range(len(sample))))
        if kind.affine and (branchable(kind, kind.box) == kind.open_first_stage(kind.box)).all():
            return (yield from ColumnGeneration(kind, kind.affine, resources, best).search())
        goal, schedule = Goal(min(best.target, ceiling), UNLIMITED), self.schedule()
        main = schedule.add(self._any_size(goal, best, kind.box))
        if kind.speculative and kind.plans_differ:  # The best single policy is quick, and close.
            schedule.add(plans_only(self._speculate(goal, kind.box, single=True)))
        elif any_plan and ceiling == np.inf and kind.plans_differ:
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
        kind, schedule, searches = self._kind, self.schedule(), self._lower_target(best, unlimited)
        known = unlimited.decisions if kind.two_stage_first and self._staged else None
        main = schedule.add(searches.better(None if known is None else kind.fixed_at(known[0])))
        if known is None and kind.plans_differ and not kind.speculative:
            self._add_improvers(schedule, searches, best)
        if best.k > 1 and known is None:  # The first stage of v* gives the large step instead.
            if kind.relaxes and not self._staged:
                task = schedule.add(searches.beside(partial(self._subsets, kind.box)), SUBSETS)
                _weigh_by_gap(task, best.k, lambda: (best.bound, best.cost))
            if not (kind.relaxes and self._staged):
                schedule.add(searches.bisect(), BISECT_ALL_STAGES if self._staged else BISECT)
            if self._staged:
                schedule.add(searches.polish(), POLISH)
        return searches.until_closed(schedule, main)

    def _subsets(self, box: Floats, goal: Goal) -> Search:
        return Subsets(*self._shared, box, goal).search()

    def _add_subsets(self, schedule: Schedule, box: Floats, goal: Goal, share: Share) -> None:
        task = schedule.add(self._subsets(box, goal), share)
        _weigh_by_gap(task, goal.k, lambda: (goal.floor, goal.target))

    def _add_improvers(self, schedule: Schedule, searches: LowerTarget, best: Incumbent) -> None:
        def later(share: Share, waits: bool) -> Share:
            return share._replace(delay=IMPROVERS_LATER) if waits else share

        kind = self._kind
        if movable := kind.local_search(self._sample.group([0]), kind.box) is not None:

            def moves(goal: Goal) -> Search:
                return Local(*self._shared, kind.box, goal, searches.guide).search()

            share = MOVES_ALL_STAGES if self._staged else MOVES
            schedule.add(searches.beside(moves), later(share, best.k == 1))
        alternation = Alternation(*self._shared, best).search()
        share = ALTERNATION_BESIDE if movable else ALTERNATION
        share = share._replace(stalls=share.stalls + STALLS_PER_VARIABLE * len(kind.first))
        if not kind.relaxes or (movable and self._staged):
            share = ALTERNATION_OTHERWISE
        schedule.add(alternation, later(share, best.k == 1 or (movable and self._staged)))

    def best_of_any_size(self, best: Incumbent) -> Search:
        """As `trimmed_two_stage`, with smaller plans meanwhile."""
        kind, schedule = self._kind, self.schedule()
        main = schedule.add(self.trimmed_two_stage(best))
        if kind.plans_differ and not (kind.speculative or kind.two_stage_first):
            delay = IMPROVERS_LATER if self._staged else SMALL_PLANS.delay
            schedule.add(self._lower_target(best, best).single(), QUARTER._replace(delay=delay))
            schedule.add(self._small_plans(best), SMALL_PLANS._replace(delay=delay))
        while not main.verdict:
            before, (task, news) = best.cost, schedule.step()
            task.faded *= best.cost == before
            yield news
        return main.verdict

    def _small_plans(self, best: Incumbent) -> Search:
        meter, small = self._resources.meter, Incumbent(self._sample, 1)
        while best.decisions is None:
            yield from meter.idle()
        while True:
            smaller, small = small, Incumbent(self._sample, 2 * small.k)
            small.learn_from(best)
            if smaller.decisions is not None:
                small.offer(smaller.decisions, smaller.worst)
            schedule, until = self.schedule(), meter.spent + FIRST_SIZE * small.k
            self._add_improvers(schedule, self._lower_target(small, best), small)
            while meter.spent < until:
                schedule.step()
                if small.decisions is not None and small.cost < best.cost:
                    best.offer(small.decisions, small.worst)
                yield None

    def _lower_target(self, best: Incumbent, unlimited: Incumbent) -> LowerTarget:
        meter = self._resources.meter
        return LowerTarget(self._kind, self._sample, meter, self.plans, best, unlimited)

    def best_beside_two_stage(self, best: Incumbent, unlimited: Incumbent) -> Search:
        """As `best_of_size`, with the searches for v* and for a single policy beside it."""
        kind, meter, schedule = self._kind, self._resources.meter, self.schedule()
        if kind.two_stage_first:
            yield from self.trimmed_two_stage(unlimited)
        relaxation = single = None
        if not unlimited.closed:
            relaxation = schedule.add(self.two_stage(unlimited, any_plan=False), QUARTER)
        if best.k > 1 and not (kind.speculative or kind.two_stage_first):
            single = schedule.add(self._lower_target(best, unlimited).single(), SINGLE_FIRST)
        main = schedule.add(self.best_of_size(best, unlimited), AFTER_TWO_STAGE)
        later = TWO_STAGE_LATER_WITH_FIRST if self._staged else TWO_STAGE_LATER
        while not main.verdict and not best.closed:
            if relaxation:
                if best.decisions is not None and best.cost < unlimited.cost:
                    unlimited.offer(best.decisions, best.worst)
                # Beside guesses, v* has most of its bound early and then seldom closes.
                idle = unlimited.cost <= best.bound or kind.speculative
                share = later if idle else self._quarter(relaxation, main, later)
                schedule.reshare(relaxation, share)
            if single:
                leads = best.decisions is None or len(best.decisions) == 1
                first = leads and meter.now < SHORT_RUN
                share = SINGLE_FIRST if first else self._quarter(single, main, later)
                schedule.reshare(single, share)
            yield schedule.step()[1]
        limit = 2 * meter.spent + EXPLAINING
        while best.bound == np.inf and unlimited.decisions is None and meter.spent < limit:
            if relaxation is None or relaxation.verdict:
                break
            yield schedule.step()[1]
        return main.verdict or best.proof

    def _quarter(self, task: Task, main: Task, early: Share) -> Share:
        """Return the share that gives a search its quarter of all work."""
        if self._staged and main.own < SHORT_RUN:
            return early
        return CATCHING_UP if task.own < QUARTER.weight * main.own else QUARTER

    def make_scores_exact(self, unlimited: Incumbent) -> Steps[Undecided | None]:
        """Do what a target needs before it can be refuted. Returns why not, if that fails."""
        yield from ()
        return None

    def own_optima(self, regret: Allowance, report: Callable[[str], None]) -> OwnOptima:
        """Return the search for each scenario's own optimum."""
        return OwnOptima(self._kind, self._sample, regret, self._resources, report)

    def on(self, sample: Sample) -> "Portfolio":
        """Return the searches for the same problem with other shifts."""
        return Portfolio(self._kind, sample, self._resources)

    def refute_small(self, smallest: Smallest) -> Search:
        """Raise the bound on k, or find a plan of that size."""
        return upward(partial(self.plans, box=self._kind.box, guide=smallest.guide), smallest)

    def fewest_beside(self, smallest: Smallest, optima: OwnOptima) -> Search:
        """As `fewest`, while the scenarios' optima are solved. Then it starts again."""
        if not (self._sample.settled or self._kind.costly):
            schedule, settled = self.schedule(), list[bool]()

            def solve(most_work: float) -> Search:
                with suppress(Doubted):  # The bounds on that optimum may yet be enough.
                    if (yield from optima.solve_all(most_work)):
                        settled.append(True)
                return Undecided()

            yield from solve(EXACT_FIRST)
            main = schedule.add(self.fewest(smallest))
            schedule.add(solve(np.inf), EXACT_OPTIMA)
            while not (main.verdict or settled):
                yield schedule.step()[1]
            if main.verdict:
                return main.verdict
            schedule.drop(main)
        return (yield from self.fewest(smallest))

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
