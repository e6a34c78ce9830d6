"""Algorithm 1: repeatedly take the policy that serves the most scenarios still uncovered."""

from collections.abc import Callable
from contextlib import suppress
from math import ceil

import numpy as np

from kadapt.cover.listing import HEAVIEST
from kadapt.cover.sample import serves
from kadapt.cover.work import MILLISECOND
from kadapt.methods.coverage import CoverageMilp, Step
from kadapt.methods.fewest import Fewest
from kadapt.methods.study import Study
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.run import Stopped


def greedy(state: Fewest, *, milp: bool) -> None:
    """Run the algorithm at the first stage of the plan in `state`, and put its plan there.

    Among equally good policies a step takes the first that it meets. The bound is that of Remark
    23, from proven step bounds only. If every step was solved to optimality, the plan is within
    H(m₁) of the fewest at this first stage (Theorem 22). With a first stage, only a step in which
    x is free bounds k.
    """
    study, first_plan = state.study, state.decisions
    assert first_plan is not None
    context, sample = study.context, study.sample
    box = context.fixed_at(first_plan[0])
    whole = np.array_equal(box, context.root)
    state.phase = "greedy steps"

    def stepper(box: Floats) -> Callable[[Ints, int], Step]:
        if milp:
            return CoverageMilp(study, box, state.target).step
        return _Fastest(study, box, state.target, first_plan).step

    def served(decisions: Floats, scenarios: Ints) -> np.ndarray:
        return serves(sample.losses(decisions, scenarios), state.target)

    uncovered, chosen, sizes, exact = np.arange(len(sample)), [], [], True
    step, most = stepper(box), len(sample)
    try:
        while len(uncovered):
            study.run.clock.check()
            policy, most = step(uncovered, most)
            if policy is None or not served(policy[None], uncovered).any():
                study.run.clock.check()
                policy = first_plan[served(first_plan, uncovered).sum(axis=1).argmax()]
            hit = served(policy[None], uncovered)[0]
            if not 0 < hit.sum() <= most:
                study.doubt("A greedy step and its recheck disagree.")
                hit[0], most = True, len(uncovered)
            if whole:
                state.prove(ceil(len(uncovered) / most))
            exact &= int(hit.sum()) == most
            chosen.append(policy)
            sizes.append(int(hit.sum()))
            uncovered = uncovered[~hit]
            study.run.report(f"greedy steps, {len(uncovered)} to cover", "k", state.lower, state.k)
    except Stopped:
        table = served(first_plan, uncovered)
        while table.any():
            chosen.append(first_plan[best := table.sum(axis=1).argmax()])
            table = table[:, ~table[best]]
        state.keep(np.array(chosen))
        raise
    state.decisions = None  # The algorithm's own plan is the answer, even if another is smaller.
    state.keep(np.array(chosen))
    state.details["steps"] = sizes
    if not whole:
        with suppress(InputError):  # An unbounded first stage has no big-M, and so no bound.
            most = stepper(context.root)(np.arange(len(sample)), len(sample))[1]
            state.prove(ceil(len(sample) / most))
    elif exact:
        state.details["guarantee"] = harmonic = sum(1 / i for i in range(1, sizes[0] + 1))
        state.prove(ceil(len(chosen) / harmonic - 1e-9))


class _Fastest:
    """Exact steps by the kernel, with MILP (9) taking turns where the kernel stalls."""

    def __init__(self, study: Study, box: Floats, target: float, known: Floats) -> None:
        self._study, self._box, self._target, self._known = study, box, target, known
        self._milp: CoverageMilp | None = None

    def step(self, scenarios: Ints, most: int) -> Step:
        """Return a policy that serves the most of these scenarios; none serves over `most`."""
        context, meter, most = self._study.context, self._study.meter, min(most, len(scenarios))
        policy, count = self._best_of(self._known, scenarios)
        if count >= most:
            return policy, count
        search, chosen = None, scenarios.tolist()
        if context.rows.suits(self._box):
            if stale := context.unpriced(chosen, self._box):
                context.relax_each(stale, self._box)
            search = context.listing(chosen, self._box, self._target, HEAVIEST)
        effort, nodes = 8000.0 * MILLISECOND, 200
        while True:
            until, budget = meter.spent + effort, MILLISECOND
            while search is not None and not search.done and count < most and meter.spent < until:
                if context.run.clock.left <= 0:
                    return policy, most
                search.need, budget = count + 1, min(2 * budget, 60 * MILLISECOND)
                if len(found := search.step(budget, workers=context.workers)):
                    self._known = np.vstack([self._known, found])
                    policy, count = self._best_of(np.vstack([policy, found]), scenarios)
                    context.paths.add("listing")
                    search = search if count >= search.sizes.max() else None
            if count >= most or (search is not None and search.done):
                return policy, count
            try:
                self._milp = self._milp or CoverageMilp(self._study, self._box, self._target)
            except InputError:  # Without a big-M, the best policy at hand must do.
                return policy, most
            other, bound = self._milp.step(scenarios, most, None if search is None else nodes)
            if other is not None:
                policy, count = self._best_of(np.vstack([policy, other]), scenarios)
            most, effort, nodes = max(bound, count), 4 * effort, 4 * nodes
            if search is None or count >= most:
                return policy, most

    def _best_of(self, policies: Floats, scenarios: Ints) -> tuple[Floats, int]:
        sample = self._study.sample
        parts = [
            serves(sample.losses(part, scenarios), self._target) for part in sample.blocks(policies)
        ]
        counts = np.concatenate(parts).sum(axis=1)
        return policies[counts.argmax()], int(counts.max())
