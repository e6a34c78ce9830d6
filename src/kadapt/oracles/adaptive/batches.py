"""Solving groups on a set, where each goes on from the tree of the last."""

from kadapt.model.arrays import Floats
from kadapt.oracles.linear.batches import WorkerBatches
from kadapt.oracles.parts import Batches
from kadapt.oracles.questions import Group, Limits
from kadapt.oracles.verdicts import Verdict
from kadapt.runtime.work import Steps


class ResumingBatches(WorkerBatches):
    """Keeps a single group on this thread, since only its solver holds the earlier trees."""

    def solve_all(
        self, groups: list[Group], box: Floats, limits: Limits = Limits()
    ) -> Steps[list[Verdict]]:
        if len(groups) == 1:
            return Batches.solve_all(self, groups, box, limits)
        return super().solve_all(groups, box, limits)
