"""Making an integer first stage without useful bounds fit for branching.

Once there is a plan, its cost bounds each variable through the rows of a few scenarios.
"""

import numpy as np

from kadapt.oracles.verdicts import Undecided
from kadapt.search.core.events import Search, until
from kadapt.search.core.nodes import Node
from kadapt.search.exact import assignment

#: The critical scenarios whose rows give the bounds.
_SCENARIOS = 8


def search(node: Node) -> Search:
    """Find a first plan if there is none, and then narrow the node's box."""
    # It has a node of its own, since what it remembers holds for the wide box only.
    wide = node.within(node.box)
    verdict = yield from until(assignment.search(wide), lambda: node.goal.target < np.inf)
    if verdict:
        return verdict
    group = node.scenarios.group(node.scenarios.critical[:_SCENARIOS])
    node.narrow(node.oracle.branching.narrowed(group, node.box, node.goal.target))
    return Undecided()
