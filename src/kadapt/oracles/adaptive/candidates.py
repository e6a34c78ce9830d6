"""All policies of a box that holds few. Their costs are small programs, unlike a group's MILP."""

from itertools import product

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.oracles.linear.budgets import Rows
from kadapt.oracles.parts import CandidateList, Candidates, Enumerator

#: Up to this many policies may each be tried in every scenario.
_FEW_POLICIES = 64


class FewPolicies(Candidates):
    """Tries every value of the planned variables."""

    def __init__(self, rows: Rows, enumerator: Enumerator) -> None:
        self._rows = rows
        self._enumerator = enumerator

    def at(self, box: Floats) -> CandidateList | None:
        """Where the enumerator suits the box, it is quicker still."""
        policies = self.few(box)
        if policies is None or self._enumerator.suits(box):
            return None
        return CandidateList(policies)

    def few(self, box: Floats) -> Floats | None:
        form = self._rows.form
        low, high = self._rows.planned(box)
        open_ = np.flatnonzero(low < high)
        if not form.integer[open_].all():
            return None
        if np.log2(1 + (high - low)[open_]).sum() > np.log2(_FEW_POLICIES):
            return None
        values = list(product(*(np.arange(low[j], high[j] + 1) for j in open_)))
        decisions = np.tile(low, (len(values), 1))
        decisions[:, open_] = values
        admissible = [form.admissible(decision, planned=True) for decision in decisions]
        return np.asarray(decisions[admissible] + 0.0)
