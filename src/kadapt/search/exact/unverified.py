"""opt(k) on a set where each proof of a worst case is a long search.

Most plans on the way are soon beaten, and proving each would take nearly all the time. So the
searches improve an *unverified incumbent*: a plan at the cost that heuristic separation reaches.
Their bounds rest on points of the set, and hold whatever becomes of that plan. It counts only at a
proven upper bound, and if it turns out to be worse, the searches start again.
"""

from contextlib import closing

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Undecided
from kadapt.runtime.work import Steps
from kadapt.search.core.events import Bound, Candidate, Reporting, Search
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Minimize, Node
from kadapt.search.core.state import UnverifiedState


class Trial(Minimize):
    """One round of the search, on a state that takes plans unverified.

    Attributes:
        verified: Plans with a proven upper bound, which wait to be reported to the real node.
        spoiled: Whether a point has shown that an incumbent is worse than it was taken for.
    """

    def __init__(self, real: Minimize) -> None:
        super().__init__(real.state.fork(UnverifiedState), real.goal.k)
        self.state.learn_from(real.state)
        self.verified: list[Candidate] = []
        self.spoiled = False

    def verify(self, plan: Floats, exactly: bool) -> Steps[None]:
        """Prove upper bounds on the worst case of the incumbent, whose decisions these are."""
        assert self.oracle.separator is not None
        scenarios, incumbent = self.scenarios, self.incumbent
        tie = self.oracle.tolerances.tie
        hoped_for = incumbent.cost + tie(incumbent.cost)
        for worst in self.oracle.separator.upper_bounds(plan, exactly=exactly):
            if worst.cost < np.inf:
                self.verified.append(Candidate(plan, worst))
            if worst.reached > hoped_for:
                scenarios.mark_critical([scenarios.add(worst.point)])
                break
            yield None
        assert incumbent.decisions is not None
        at_known_points = scenarios.least_losses(incumbent.decisions).max()
        self.spoiled = bool(at_known_points > incumbent.cost + tie(incumbent.cost))


def is_trial(node: Node) -> bool:
    """Whether the node's incumbent is unverified."""
    return isinstance(node, Trial)


def search(node: Minimize) -> Search:
    """Run trials until the incumbent of one holds."""
    while True:
        trial = Trial(node)
        verdict = yield from _reporting(node, trial, run(trial))
        plan = trial.incumbent.decisions
        if verdict and plan is not None:
            yield from _reporting(node, trial, trial.verify(plan, exactly=True))
        if verdict and not trial.spoiled:
            return verdict


def _reporting(
    node: Minimize, trial: Trial, steps: Search | Steps[None]
) -> Reporting[Bound | Undecided | None]:
    """Pass on a trial's bounds and its verified plans. Returns None once it is spoiled."""
    with closing(steps):
        verdict, ended = None, False
        while not (ended or trial.spoiled):
            try:
                yield next(steps)
            except StopIteration as end:
                verdict, ended = end.value, True
            while trial.verified:
                yield trial.verified.pop(0)
            trial.state.learn_from(node.state)
    return verdict


def verify_meanwhile(trial: Trial) -> Search:
    """Prove loose upper bounds on one incumbent after another, so that a stopped run has a plan."""
    done = None
    while True:
        plan = trial.incumbent.decisions
        if plan is not None and plan is not done:
            yield from trial.verify(plan, exactly=False)
        done = plan
        yield from trial.meter.idle()
