"""What the rows of the portfolio ask about a node, to decide whether a search applies."""

from collections.abc import Callable

from kadapt.model.arrays import Floats
from kadapt.oracles.interface import Oracle
from kadapt.oracles.parts import CandidateList
from kadapt.oracles.verdicts import UNLIMITED
from kadapt.search.core.nodes import Fewest, Minimize, Node
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.rows import Question

Condition = Callable[[Node], bool]
#: Above this k only enumeration is likely to give a proof, and the pool needs many policies.
MANY_POLICIES = 10


def no(condition: Condition) -> Condition:
    """Return the opposite condition."""
    return lambda node: not condition(node)


def either(*conditions: Condition) -> Condition:
    """Return the condition that at least one of these holds."""
    return lambda node: any(condition(node) for condition in conditions)


def both(*conditions: Condition) -> Condition:
    """Return the condition that all of these hold."""
    return lambda node: all(condition(node) for condition in conditions)


# The other searches.


def beside(name: str) -> Condition:
    """Return the condition that a row further up has started the search of this name."""
    return lambda node: node.is_running(name)


def alone(node: Node) -> bool:
    """Whether no row further up has started an exact search."""
    return node.exact_searches == 0


# The question.


def minimizes(node: Node) -> bool:
    """Whether the node has an `incumbent` to beat."""
    return isinstance(node, Minimize)


def counts(node: Node) -> bool:
    """Whether the node has a `smallest` plan to beat."""
    return isinstance(node, Fewest)


def seeks_fewest(node: Node) -> bool:
    """Whether the node, or one that it is part of, lowers k rather than the target."""
    return node.goal.enough is not None


def one_policy(node: Node) -> bool:
    """Whether k is 1."""
    return node.goal.k == 1


def unlimited(node: Node) -> bool:
    """Whether a plan may have any number of policies."""
    return node.goal.k == UNLIMITED


def many_policies(node: Node) -> bool:
    """Whether k is above `MANY_POLICIES`."""
    return node.goal.k > MANY_POLICIES


def plain_worst_case(node: Node) -> bool:
    """Whether plans are judged by their largest loss, without any outliers."""
    return node.scenarios.question(1) is Question.K_POLICIES


def is_aggregate(node: Node) -> bool:
    """Whether plans are judged by an objective of all scenarios, such as the mean."""
    return node.scenarios.question(1) is Question.AGGREGATE


def has_plan(node: Node) -> bool:
    """Whether the node has an incumbent with a plan."""
    return isinstance(node, Minimize) and node.incumbent.decisions is not None


def needs_plan(node: Node) -> bool:
    """Whether a first plan is wanted before the best one."""
    return isinstance(node, Minimize) and node.needs_plan


def two_stage_open(node: Node) -> bool:
    """Whether v* is not proven yet."""
    return not node.state.unlimited.closed


def has_two_stage_search(node: Node) -> bool:
    """Whether a search for v* waits to go on beside the node."""
    return isinstance(node, Fewest) and node.two_stage is not None


def shifts_open(node: Node) -> bool:
    """Whether some scenario's target is known only between bounds."""
    return node.scenarios.lazy_shifts is not None and not node.scenarios.shifts_are_final


# The first stage.


def first_stage_open(node: Node) -> bool:
    """Whether the node's box leaves any of the first stage open."""
    return node.first_stage_open


def has_first_stage(node: Node) -> bool:
    """Whether the whole problem has a first stage, though the node may have fixed it."""
    return bool(node.oracle.open_first_stage(node.oracle.box).any())


def can_branch(node: Node) -> bool:
    """Whether some first-stage variable can be branched on."""
    return bool(node.branchable.any())


def can_branch_on_all(node: Node) -> bool:
    """Whether branching can fix the whole first stage."""
    return bool((node.branchable == node.oracle.open_first_stage(node.box)).all())


def integer_first_stage(node: Node) -> bool:
    """Whether every open first-stage variable is an integer."""
    return bool(node.oracle.integer[node.oracle.open_first_stage(node.box)].all())


def wide_first_stage(node: Node) -> bool:
    """Whether some integer of the first stage has too wide a range to branch on."""
    if not node.first_stage_open:
        return False
    integers = node.oracle.open_first_stage(node.box) & node.oracle.integer
    return bool((integers & ~node.branchable).any())


def two_stage_known(node: Node) -> bool:
    """Whether v* was cheap and is solved, so that its first stage is the one to try first."""
    best = node.state.unlimited
    solved = best.closed and best.decisions is not None
    return node.oracle.two_stage_is_cheap and node.first_stage_open and solved


# The oracle and its parts.


def two_stage_is_cheap(node: Node) -> bool:
    """Whether v* takes little work beside a search for k policies."""
    return node.oracle.two_stage_is_cheap


def policies_differ(node: Node) -> bool:
    """Whether there can be two policies at one first stage."""
    return node.oracle.policies_differ


def costs_take_solves(node: Node) -> bool:
    """Whether each cost takes a solve over adaptive variables, and each group a far longer one."""
    return node.scenarios.costs_take_solves


def is_large(node: Node) -> bool:
    """Whether this is a table whose solves are so slow that good plans come before any proof."""
    return node.scenarios.is_large


def lp_guides(node: Node) -> bool:
    """Whether a relaxation gives a bound and a hint at far less than the cost of a solve."""
    return node.oracle.relaxation is not None and node.oracle.relaxation.guides


def has_weighted_solver(node: Node) -> bool:
    """Whether the oracle can minimise a weighted sum of costs."""
    return node.oracle.weighted is not None


def has_moves(node: Node) -> bool:
    """Whether the oracle has small moves for the plans in the node's box."""
    moves = node.oracle.moves
    return moves is not None and moves.local_search(node.scenarios.group([0]), node.box) is not None


def slow_separation(node: Node) -> bool:
    """Whether proving a plan's worst case on the set takes far longer than heuristic separation."""
    return node.oracle.separator is not None and node.oracle.separator.heuristic is not None


def policies_vary(node: Node) -> bool:
    """Whether policies may have to follow the scenario continuously."""
    return node.oracle.separator is not None and node.oracle.separator.varies


def affine_costs(node: Node) -> bool:
    """Whether only the objective is uncertain, on a convex set."""
    return node.oracle.separator is not None and node.oracle.separator.affine is not None


def listed_policies(oracle: Oracle, box: Floats) -> CandidateList | None:
    """Return the policies of a fixed first stage, if the oracle lists them."""
    return None if oracle.candidates is None else oracle.candidates.at(box)


def has_candidates(node: Node) -> bool:
    """Whether the oracle lists the policies of the node's fixed first stage."""
    return listed_policies(node.oracle, node.box) is not None


def answers_points_only(node: Node) -> bool:
    """Whether that list holds only the oracle's answers for single scenarios."""
    candidates = listed_policies(node.oracle, node.box)
    return candidates is not None and candidates.failure is not None


def few_policies(node: Node) -> Floats | None:
    """Return every policy of the node's fixed first stage, if trying all beats a search."""
    return node.oracle.candidates.few(node.box) if node.oracle.candidates else None


def has_few_policies(node: Node) -> bool:
    """Whether `few_policies` has them."""
    return node.shared(few_policies) is not None


def pool_enumerable(node: Node) -> bool:
    """Whether enumeration can complete the node's pool."""
    return isinstance(node, PoolNode) and node.enumerable


def gains_enumerable(node: Node) -> bool:
    """Whether the enumerator can search the box by exact costs."""
    enumerator = node.oracle.enumerator
    return enumerator is not None and not costs_take_solves(node) and enumerator.suits(node.box)
