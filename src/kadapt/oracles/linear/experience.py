"""What a group solver has learnt about its methods. No proof rests on it."""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.runtime.work import MILLISECOND

#: The work that a MILP is taken to need before any has been solved.
_FIRST_MILP = 8.0 * MILLISECOND
#: The shape of the records: whether the box is small, whether the solve is hasty, and whether it
#: has one scenario, several, or several policies. Each holds four tallies of two numbers.
_RECORDS = (2, 2, 3, 4, 2)


class Outcomes:
    """How often something happened, and the sum of its outcomes. It writes to a shared array."""

    def __init__(self, sums: Floats) -> None:
        self._sums = sums

    def add(self, outcome: float) -> None:
        """Count one more, whose outcome is its work, or else whether it was a success."""
        self._sums += 1, outcome

    @property
    def count(self) -> float:
        """How often it happened."""
        return float(self._sums[0])

    @property
    def success_rate(self) -> float:
        """The part of the tries that were a success, as if the first two had been."""
        return float((self._sums[1] + 2) / (self._sums[0] + 2))

    @property
    def mean_work(self) -> float:
        """The mean work, as if the first had taken that of a small MILP."""
        return float((self._sums[1] + _FIRST_MILP) / (self._sums[0] + 1))


class TrackRecord:
    """The tallies of one class of solves.

    Attributes:
        kernel: The tries of the enumeration kernel, and whether they ended the solve.
        tree: The same for our own tree.
        after_kernel: The work that was still needed when the tree or the MILP solver took over.
        after_tree: The work of the MILP solver.
    """

    def __init__(self, sums: Floats) -> None:
        self.kernel, self.tree, self.after_kernel, self.after_tree = map(Outcomes, sums)


class Experience:
    """All that was counted, as views of one array. The `sums` of several solvers may be added.

    Attributes:
        pseudo_costs: The sums and the counts of a tree's gains, down and up, for each variable.
        hard_groups: With adaptive variables: how often the tree has solved a hard group, and how
            often it has failed to.
    """

    def __init__(self, variables: int) -> None:
        self._variables = variables
        self.sums = np.zeros(4 * variables + 2 + np.prod(_RECORDS))
        gains, self.hard_groups, records = np.split(self.sums, [4 * variables, 4 * variables + 2])
        self.pseudo_costs = gains.reshape(2, 2, -1)
        self._records = records.reshape(_RECORDS)

    def record(self, *, small_box: bool, hasty: bool, scenarios: int, policies: int) -> TrackRecord:
        """Return the record of the solves that are like this one."""
        size = (scenarios > 1) + (policies > 1)
        return TrackRecord(self._records[int(small_box), int(hasty), size])

    def likely_milp_work(self, record: TrackRecord) -> float:
        """Estimate the work of a MILP: from its class, else from any class, else from its size."""
        if record.after_tree.count:
            return record.after_tree.mean_work
        tallies = [TrackRecord(sums).after_tree for sums in self._records.reshape(-1, 4, 2)]
        known = [tally.mean_work for tally in tallies if tally.count]
        return max(known, default=_FIRST_MILP * self._variables / 12)
