"""The searches of `solve`, each of which minimises the objective for one size of plan.

They work on one shared state. So a small plan counts for a larger k at once, and a bound on v*
counts for every k.
"""

from kadapt.oracles.verdicts import UNLIMITED, Undecided
from kadapt.search.core.events import Search
from kadapt.search.core.loop import run
from kadapt.search.core.nodes import Fewest, Minimize, Sizes
from kadapt.search.core.state import SharedState
from kadapt.search.trimming import trim


def best_plan(state: SharedState, k: int) -> Search:
    """Find the best plan of at most k policies, with v* beside it."""
    verdict = yield from run(Sizes(state, k))
    if k == UNLIMITED:
        trim(state)
    return verdict


def trimmed_two_stage(state: SharedState) -> Search:
    """Find v*, and then drop the policies of its plan that are plainly spare."""
    verdict = yield from run(Minimize(state))
    trim(state)
    return verdict


def asked_size(node: Sizes) -> Search:
    """Minimise the objective for the k that was asked for."""
    return run(Minimize(node.state, node.goal.k))


def two_stage_first(node: Sizes) -> Search:
    """Find v* before anything else."""
    yield from trimmed_two_stage(node.state)
    return Undecided()


def two_stage_beside(node: Sizes) -> Search:
    """Find v*, which bounds every k. The searches for k give the first plan."""
    return run(Minimize(node.state, needs_plan=False))


def two_stage_beside_fewest(node: Fewest) -> Search:
    """Go on with a search for v* that a regret does not need. It is not ended with the node."""
    assert node.two_stage is not None
    for _ in node.two_stage:
        yield None
    return Undecided()
