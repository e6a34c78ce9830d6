"""Making plans of the policies that a stopped search had found, but had not yet looked at."""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.search.incumbent import Incumbent
from kadapt.search.kind import Kind


def salvage(kind: Kind, best: Incumbent, policies: Floats) -> None:
    """Offer policies with one first stage: alone, beside the plan, and in place of a policy."""
    if best.closed:
        return
    best.offer(policies)
    plan = best.decisions
    if plan is None or not np.array_equal(plan[0, kind.first], policies[0, kind.first]):
        return
    if len(plan) + len(policies) <= best.k:
        best.offer(np.vstack([plan, policies]))
    elif len(policies) == 1:
        for place in range(len(plan)):
            best.offer(np.vstack([np.delete(plan, place, axis=0), policies]))
