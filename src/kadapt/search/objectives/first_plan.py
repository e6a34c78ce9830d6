"""`min_k` with a regret: the searches that work on the scenarios' own optima."""

from contextlib import suppress

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Found, Undecided
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.events import Bound, Search
from kadapt.search.core.nodes import Fewest
from kadapt.search.core.rows import Question
from kadapt.search.core.state import SharedState
from kadapt.search.heuristics import probing
from kadapt.search.objectives.regret_targets import RegretTargets, UnprovenOptimum

#: Enumeration needs every optimum exactly. If solving those that are open looks like less work than
#: this, it comes before the search for k.
_EXACT_FIRST = 8000 * MILLISECOND


class FirstPlan(Fewest):
    """The node before there is a plan that meets the regret. It ends with the first one.

    Attributes:
        known: Policies to start from.
        exactly: Whether every own optimum is to be solved.
        policies: Once they are found, some that meet every target, whatever their first stages.
    """

    def __init__(
        self, state: SharedState, targets: RegretTargets, known: Floats, exactly: bool
    ) -> None:
        super().__init__(state)
        self.targets = targets
        self.known = known
        self.exactly = exactly
        self.policies: Floats | None = None

    @property
    def question(self) -> Question:
        return Question.FIRST_PLAN

    def _answer(self) -> Bound | None:
        return None if self.smallest.decisions is None else self.smallest.proof


def cover(node: FirstPlan) -> Search:
    """Give each scenario a policy that surely meets its target."""
    try:
        node.policies = yield from node.targets.cover(node.known, node.exactly)
    except UnprovenOptimum as error:
        return Undecided(str(error))
    if not node.first_stage_open:
        yield Found(node.policies, worst=node.scenarios.worst(node.policies))
    return Undecided()


def upward(node: FirstPlan) -> Search:
    """Refute small k, as soon as bounds on the optima have given the scenarios their targets."""
    while not node.targets.lazy:
        yield from node.meter.idle(10 * MILLISECOND)
    return (yield from probing.upward(node))


def solve_optima_if_quick(node: Fewest) -> Search:
    """Make all shifts final, unless that looks like much work."""
    return _solve_optima(node, _EXACT_FIRST)


def solve_optima(node: Fewest) -> Search:
    """Make all shifts final, so that enumeration can take over."""
    return _solve_optima(node, np.inf)


def _solve_optima(node: Fewest, most_work: float) -> Search:
    assert node.scenarios.lazy_shifts is not None
    with suppress(UnprovenOptimum):  # The bounds on that optimum may yet be enough.
        yield from node.scenarios.lazy_shifts.solve_all(most_work)
    return Undecided()
