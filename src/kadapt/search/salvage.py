"""Making plans of the policies that a stopped search had found, but had not yet looked at."""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.search.core.state import SharedState


def salvage(state: SharedState, policies: Floats) -> None:
    """Offer policies with one first stage: alone, beside each plan, and in place of a policy."""
    first = state.oracle.first
    unproven = [record for record in state.incumbents if not record.closed]
    if unproven:
        state.offer(policies)
    for record in unproven:
        plan = record.decisions
        if plan is None or not np.array_equal(plan[0, first], policies[0, first]):
            continue
        if len(plan) + len(policies) <= record.k:
            state.offer(np.vstack([plan, policies]))
        elif len(policies) == 1:
            for place in range(len(plan)):
                state.offer(np.vstack([np.delete(plan, place, axis=0), policies]))
