"""The clique bound on k: scenarios that conflict in pairs each need a policy of their own."""

import numpy as np

from kadapt.oracles.verdicts import Undecided
from kadapt.search.core.events import Search
from kadapt.search.core.pool import PoolNode
from kadapt.search.exact.groups import Groups


def search(node: PoolNode) -> Search:
    """Grow one clique greedily, from the scenarios that share their policies with the fewest."""
    scenarios, pool = node.scenarios, node.pool
    groups = node.shared(Groups)
    served = pool.serving(pool.policies, list(range(len(scenarios))))
    largest_company = (served * served.sum(axis=1)[:, None]).max(axis=0, initial=0)
    first, *candidates = np.argsort(largest_company, kind="stable").tolist()
    clique = [first]
    for candidate in candidates:
        # The nearest member is the likeliest to be compatible, which ends the trial.
        distance = np.abs(scenarios.points[clique] - scenarios.points[candidate]).sum(axis=1)
        for member in np.argsort(distance, kind="stable"):
            if (yield from groups.compatible(clique[member], candidate)):
                break
        else:
            clique.append(candidate)
            scenarios.mark_critical(clique)
            yield groups.bound(len(clique) - 1, clique)
        yield None
    return Undecided()
