"""v*, the worst case with unlimited policies, by decomposition."""

import numpy as np

from kadapt.cover import engine
from kadapt.cover.context import Goal
from kadapt.cover.groups import patiently
from kadapt.cover.oracle import Answer
from kadapt.cover.tree import Tree, branchable
from kadapt.cover.work import MILLISECOND, Schedule, Search
from kadapt.methods.incumbent import Incumbent
from kadapt.methods.minimax import Minimax, applies
from kadapt.methods.recourse import MOST_POLICIES, Recourse
from kadapt.methods.study import Study
from kadapt.model.arrays import Floats

_UNLIMITED = 2**30

UNREACHED = (
    f"With continuous second-stage variables, no plan of up to {MOST_POLICIES} policies reached "
    "the two-stage value, and it may be that no finite plan does. That value lies between the "
    "bound and the plan's value. Ask for a fixed number of policies, or loosen the tolerance."
)


class TwoStage:
    """Improves `best` until it is optimal. Plans with a loss above `ceiling` are not sought."""

    def __init__(self, study: Study, best: Incumbent, ceiling: float = np.inf) -> None:
        self._study, self._context, self._best = study, study.context, best
        self._goal, self._ceiling = Goal(np.inf, _UNLIMITED), ceiling
        self._doubt = np.inf

    def search(self) -> Search:
        """Yield None after each step. At the end `best` is closed, unless see `UNREACHED`."""
        study, best, root = self._study, self._best, self._context.root
        if study.start is not None:
            best.offer(study.start)
        yield from self._refuse_unbounded()
        if applies(study):
            yield from Minimax(study, best).search()
            return
        self._goal.target = min(best.target, self._ceiling)
        schedule = Schedule(study.meter)
        main = schedule.add(self._explore(root))
        if self._ceiling == np.inf:
            schedule.add(self._fall_back(), 0.3, 300 * MILLISECOND, fades=True)
        while not main.done:
            if (plan := schedule.step()[1]) is not None:
                best.offer(plan)
            if best.refuted:
                return
            yield None
            self._goal.target = min(best.target, self._ceiling)
        best.prove(min(self._goal.target, self._doubt))

    def _fall_back(self) -> Search:
        """Solving every scenario may take long, so look for one policy that is always feasible."""
        if self._best.decisions is None:
            for plan in engine.search(self._context, Goal(np.inf, 1), self._context.root):
                yield plan
                if self._best.decisions is not None:
                    return

    def _refuse_unbounded(self) -> Search:
        """Solve each scenario whose LP is unbounded, which raises an error that names it.

        The search itself would skip such a scenario once another's policy settles it.
        """
        context, sample = self._context, self._study.sample
        endless, line = np.isinf(context.root), context.form.lines[-1]
        for start in range(0, len(sample) * endless.any(), 256):
            points = sample.points[start : start + 256]
            costs = np.tile(line.base, (len(points), 1))
            costs[:, line.columns] += points[:, line.parameters] @ line.block.T
            risky = (costs[:, :-1] > 0) @ endless[0] | (costs[:, :-1] < 0) @ endless[1]
            if len(suspects := start + np.flatnonzero(risky)):
                bounds = context.relax_each(suspects.tolist(), context.root)
                for s in suspects[bounds == -np.inf]:
                    context.oracle.serve(context.group([s]), context.root)
                yield None

    def _prove(self, box: Floats, bound: float) -> None:
        if box is self._context.root:
            self._best.prove(bound)

    def _explore(self, box: Floats) -> Search:
        context = self._context
        if not context.open_first_stage(box).any():
            yield from self._evaluate(box)
        elif not branchable(context, box).any():
            yield from self._generate(box)
        else:
            context.paths.add("branching")
            schedule = Schedule(context.meter)
            schedule.add(self._generate(box), 0.2)
            schedule.add(Tree(context, self._goal, self._explore, self._best.guide).search(box))
            yield from schedule.race()

    def _evaluate(self, box: Floats, master: Answer | None = None) -> Search:
        best = self._best
        known = best.decisions if master is None else master.decisions
        if known is not None and ((known[0] < box[0]) | (known[0] > box[1])).any():
            known = None
        recourse = Recourse(self._study, box, self._goal, lambda b: self._prove(box, b), known)
        if master is not None:  # Solving its scenarios again could contradict it by rounding.
            recourse.level = master.loss
        yield from recourse.search()
        if recourse.level <= self._goal.target:  # No plan came close enough to settle this box.
            self._doubt = min(self._doubt, recourse.level)
        return recourse

    def _generate(self, box: Floats) -> Search:
        """Column-and-constraint generation: a first stage for some scenarios, then its worst."""
        context, scenarios = self._context, self._study.sample.hot[:1]
        while True:
            group = context.group(scenarios, range(len(scenarios)))
            master = yield from patiently(context, group, box, self._goal.target)
            if master.decisions is None:
                context.sample.heat(scenarios)
                return
            self._prove(box, min(master.bound, self._goal.target))
            recourse = yield from self._evaluate(context.fixed_at(master.decisions[0]), master)
            if recourse.abandoned:
                self._doubt = min(self._doubt, master.bound)
                return
            if recourse.hardest not in scenarios:
                scenarios = [*scenarios, recourse.hardest]
                context.sample.heat([recourse.hardest])
