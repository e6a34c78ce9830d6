"""The best plan so far, and the proven bound beside it."""

from collections.abc import Callable

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.study import Study
from kadapt.model.arrays import Floats
from kadapt.model.errors import SolverError
from kadapt.model.tolerances import FINITE


class Incumbent:
    """A plan of least worst-case loss, and a lower bound on the loss of any plan of its kind.

    `changed(improved)` is called after each better plan (True) or bound (False). Once the run has
    doubts, `bound` still steers the search but is no longer stated.
    """

    def __init__(self, study: Study, changed: Callable[[bool], None] = lambda _: None) -> None:
        self._study, self.changed = study, changed
        self.decisions: Floats | None = None
        self.worst: Worst | None = None
        self.bound = self._trusted = -np.inf

    @property
    def cost(self) -> float:
        """The plan's worst case; infinite without a plan."""
        return np.inf if self.worst is None else self.worst.cost

    @property
    def target(self) -> float:
        """What a plan must reach to count as better. Refuting it proves this plan optimal."""
        return self.cost - self._study.slack(self.cost)

    @property
    def closed(self) -> bool:
        """Whether the bound has met the plan, or says that there is none.

        The bound may have been proven for another plan that is equal but for rounding.
        """
        return self.bound >= self.cost - 1.6 * self._study.slack(self.cost)

    @property
    def proven(self) -> bool:
        """Whether the bounds that can be trusted close it."""
        return self._trusted >= self.cost - 1.6 * self._study.slack(self.cost)

    @property
    def refuted(self) -> bool:
        """Whether `target` itself is refuted. v* is held to this, since other targets add to it."""
        return self.bound >= self.target

    def guide(self) -> Floats | None:
        """Return the plan as it is now."""
        return self.decisions

    def offer(self, decisions: Floats, worst: Worst | None = None) -> bool:
        """Keep a plan if it is better."""
        if worst is None:
            decisions = decisions[np.sort(np.unique(decisions, axis=0, return_index=True)[1])]
            worst = self._study.worst(decisions)
        if not worst.cost < self.cost:
            return False
        if not all(map(self._study.form.admissible, decisions)):
            raise SolverError("A plan broke a row when it was rechecked. Rescale the model.")
        if worst.cost < self._trusted - 2 * self._study.slack(self._trusted):
            self._study.doubt("A plan beat a bound that the solver had given.")
            self._trusted = -np.inf
        self.decisions, self.worst, self._study.has_plan = decisions, worst, True
        self.changed(True)
        return True

    def accept(self, decisions: Floats) -> None:
        """Keep a plan that a search found below `target`."""
        if not self.offer(decisions):
            self._study.dispute(self._study.worst(decisions))

    def prove(self, bound: float) -> None:
        """Record that no plan has a loss below `bound`."""
        if bound > self.bound:
            self.bound = bound
            self._trusted = self._trusted if self._study.run.doubts else bound
            self.changed(False)

    @property
    def stated_bound(self) -> float | None:
        """The bound in the model's own units. Within the finest tolerance it is the value."""
        exact = self.proven and self._study.form.tolerances.stated <= FINITE
        return self._study.form.outward(self.cost if exact else min(self._trusted, self.cost))

    def interval(self) -> tuple[float | None, float | None]:
        """Return the lower and upper end of the optimal value, in the model's own units."""
        ends = (self.stated_bound, self._study.form.outward(self.cost))
        return (ends[1], ends[0]) if self._study.problem.model.maximize else ends
