"""Covering all scenarios with k policies at one first stage.

Select k policies from a pool that cover some working scenarios, and add the scenarios that they
miss. When the pool has no such selection, other searches take turns: listing, which proves the pool
complete; a neighbourhood search, which only enlarges it; and the two general searches, which need
no pool. Whichever reaches a proof first ends the search, so the model decides the path.
"""

import numpy as np

from kadapt.cover.conflicts import ConflictCover
from kadapt.cover.context import Context, Goal, Guide
from kadapt.cover.groups import Groups
from kadapt.cover.nearby import Nearby
from kadapt.cover.partition import Partition
from kadapt.cover.pool import Pool
from kadapt.cover.setcover import SetCover
from kadapt.cover.supply import list_all
from kadapt.cover.work import MILLISECOND, Schedule, Search, Steps
from kadapt.model.arrays import Floats, Ints


class Selection:
    """One search of a box whose first stage is fixed."""

    def __init__(self, context: Context, box: Floats, goal: Goal, guide: Guide) -> None:
        self._context, self._box, self._goal = context, box, goal
        self._guide, self._checks = guide, 0
        self._whole = np.array_equal(box, context.root)
        policies, scenarios = context.shelf(box)
        working = list(dict.fromkeys([*scenarios, *context.sample.hot[: 8 + 8 * goal.k]]))
        self._pool = Pool(context, goal.target, working)
        self._pool.add(policies)
        self._lower, self._core = 1, working

    def search(self) -> Search:
        """Yield each plan that meets the goal, and end when there is none."""
        context, pool, goal, meter = self._context, self._pool, self._goal, self._context.meter
        groups, schedule = Groups(context, self._box, goal, pool.add), Schedule(meter)
        partition, conflicts = Partition(groups), ConflictCover(groups)
        few, tuned = goal.k <= 4, context.rows.suits(self._box)
        if tuned:
            # When k is sought, early stages are kept small for the bounds that they give.
            stage = 64 if goal.enough is None else 16
            # For a large k only listing is likely to give a proof, so it gets most of the work.
            share = 4 if goal.k <= 10 else 40
            schedule.add(list_all(context, self._box, pool, stage, self._staged), share, fades=True)
        wait = 5 * MILLISECOND * tuned
        nearby = schedule.add(Nearby(context, self._box, pool, goal).search(), 2, wait, fades=True)
        provers = [
            nearby,
            schedule.add(partition.search(), 2 if few else 0.3, 4 * wait, fades=not few),
        ]
        schedule.add(conflicts.search(), 0.3 if few or tuned else 2, 4 * wait + 10 * MILLISECOND)
        effort = 0.0
        while not self._refuted():
            before = meter.spent
            effort = min(max(2 * effort, 2e5 + 20 * pool.served.size), 100 * MILLISECOND)
            chosen = self._select(effort)
            if chosen is None and pool.listed.all():
                chosen = yield from self._settle()
            if chosen is not None:
                effort = 0.0
                if (plan := self._check(chosen)) is not None:
                    nearby.worn = 0
                yield plan
                self._return_home()
                continue
            until = meter.spent + (10 if tuned and goal.k > 10 else 4) * (meter.spent - before)
            while not self._refuted() and not pool.listed.all() and meter.spent <= until:
                listed = pool.listed.sum()
                task, plan = schedule.step()
                task.worn *= pool.listed.sum() <= listed  # A finished stage earns a fresh start.
                ended = task.done and task in provers
                self._prove(goal.k + 1 if ended else max(partition.lower, conflicts.lower))
                if plan is not None:
                    pool.swaps.start_from(np.array(pool.add(plan)))
                    context.shelve(self._box, pool.policies, self._core)
                yield plan
        context.shelve(self._box, pool.policies, self._core)

    def _return_home(self) -> None:
        """Now and then resume from the best plan, since most better plans are near it."""
        self._checks += 1
        home = self._guide()
        if self._checks % 2 or home is None or len(home) > self._goal.k:
            return
        if ((home >= self._box[0]) & (home <= self._box[1])).all():
            self._pool.swaps.start_from(np.array(self._pool.add(home)))

    def _refuted(self) -> bool:
        """Catch up with the goal, and say whether it is out of reach."""
        self._context.run.clock.check()
        if self._lower <= self._goal.k and self._pool.target != self._goal.target:
            policies, scenarios = self._context.shelf(self._box)
            self._pool.aim(self._goal.target)
            self._pool.add(policies)
            self._pool.extend(scenarios)
        return self._lower > self._goal.k

    def _prove(self, lower: int) -> None:
        self._lower = max(self._lower, lower)
        if self._whole:
            self._goal.lower = max(self._goal.lower, self._lower)

    def _select(self, effort: float) -> Ints | None:
        pool, goal = self._pool, self._goal
        if not pool.coverage.bits[1].any(axis=1).all():
            return None
        enough = goal.k if goal.enough is None else max(goal.enough, self._lower)
        return pool.swaps.search(pool.coverage, enough, goal.k, effort)

    def _check(self, chosen: Ints) -> Floats | None:
        """Return the selection if it serves every scenario. Else work on some that it misses."""
        pool, sample = self._pool, self._context.sample
        plan = pool.policies[chosen]
        if missed := sample.missed(plan, pool.target, 1 + len(pool.working) // 4):
            pool.extend(missed)
            if not sample.complete and self._checks % 8 == 0:
                # The best reply to a plan's weak spot is a likely member of a better plan.
                group = self._context.group(missed[:1])
                reply = self._context.oracle.serve(group, self._box, pool.target, nodes=20)
                if reply.decisions is not None:
                    pool.add(reply.decisions)
            return None
        self._core = list(pool.working)
        self._context.shelve(self._box, pool.policies, self._core)
        return plan

    def _cover(self) -> SetCover | None:
        """Return the exact problem over the listed scenarios; None if one cannot be served."""
        pool, context = self._pool, self._context
        table, scenarios = pool.served[:, pool.listed], np.array(pool.working)[pool.listed]
        if len(bare := np.flatnonzero(~table.any(axis=0))):
            context.sample.heat(scenarios[bare[:1]])
            self._prove(self._goal.k + 1)
            return None
        cover = SetCover(table, context.run, context.meter)
        self._core = scenarios[cover.core].tolist()
        return cover

    def _staged(self) -> None:
        """Bound k by the scenarios listed so far."""
        if not self._pool.listed.all() and (cover := self._cover()):
            self._prove(cover.quickly(self._goal.k, MILLISECOND).lower)
            if self._lower <= self._goal.k:
                self._prove(cover.relax())

    def _settle(self) -> Steps[Ints | None]:
        """With a complete pool, find a selection or prove that there is none."""
        context, pool, goal = self._context, self._pool, self._goal
        cover, version, began = self._cover(), pool.version, context.meter.spent
        effort, nodes = 3.0 * MILLISECOND, 100
        # The MILP solver's cuts pay on large, sparse covers; on others it is a last resort.
        patience = (50.0 if goal.k > 30 else 30_000.0) * MILLISECOND
        while cover is not None:
            # Refuting the small sizes first costs little, and raises the bound as it goes.
            rising = goal.enough is not None and effort > 3 * MILLISECOND
            limit = min(goal.k, max(cover.lower, self._lower)) if rising else goal.k
            chosen, lower = cover.quickly(limit, effort, context.workers)
            if chosen is None and lower <= limit and (lower := cover.relax()) <= limit:
                self._prove(lower)
                chosen = self._select(effort / 4)
                if chosen is None and context.meter.spent - began > patience:
                    chosen, lower = cover.decide(goal.k, nodes)
                    patience, nodes = 3 * (context.meter.spent - began), min(6 * nodes, 2**30)
            self._prove(lower)
            if chosen is not None:
                pool.swaps.start_from(chosen)
                return chosen
            if lower > goal.k:
                context.sample.heat(self._core)
                break
            yield None
            if self._refuted() or pool.version != version:
                break
            effort = min(2 * effort, 200 * MILLISECOND)
        return None
