"""Each search's share of the work, with the reason for it. The portfolio says where each is used.

Every search is correct alone, so nothing here can make a result wrong, only slow. A weight is
relative to that of a node's main search, which has 1. `benchmarks/ablation.py` shows what each
search is worth.
"""

import numpy as np

from kadapt.runtime.work import MILLISECOND
from kadapt.search import conditions
from kadapt.search.core.branching_rules import binary_digits
from kadapt.search.core.nodes import Fewest, Minimize, Node, Sizes
from kadapt.search.core.pool import PoolNode
from kadapt.search.core.scheduler import Share

# Among the sizes of plan in `solve`.

#: On small problems v* comes at once, and its policies give the search for k a start.
_AFTER_TWO_STAGE = Share(1, delay=10 * MILLISECOND)
#: v* gets at least a quarter of the work, for as long as it might improve the bound. So a run's
#: bound is no worse than that of a run for v* with a quarter of its time.
_QUARTER = Share(0.5)
_CATCHING_UP = Share(2)
#: The search for one policy helps early. Later it mostly proves what a larger k has no use for.
_WHILE_IT_FINDS_PLANS = Share(0.5, patience=300 * MILLISECOND)
#: With a first stage both wait for this much work, within which many runs end.
_SHORT_RUN = 2000 * MILLISECOND
#: The search for one policy finds the best plan by itself, and so does branching in most runs. The
#: heuristics beside them wait this long.
_HEURISTICS_LATER = 1200 * MILLISECOND


def asked_size(node: Sizes) -> Share:
    """The search for the k that was asked for."""
    return _AFTER_TWO_STAGE if conditions.plain_worst_case(node) else Share()


def two_stage(node: Sizes) -> Share:
    """The search for v*, beside that for k."""
    if not conditions.plain_worst_case(node):
        # With a first stage, v* is the only early bound. Without one, it comes anyway.
        return Share(0.7) if node.first_stage_open else _QUARTER
    if "two-stage" not in node.tasks:
        return _QUARTER
    # Once it cannot raise the bound, v* is only a figure to report. With slow separation it has
    # most of its bound early, and then seldom closes.
    if node.state.unlimited.cost <= node.incumbent.bound or conditions.slow_separation(node):
        return _aside(node)
    main_work = _work_of(node, "k-policies")
    if node.first_stage_open and main_work < _SHORT_RUN:
        return _aside(node)
    is_behind = node.tasks["two-stage"].work < _QUARTER.weight * main_work
    return _CATCHING_UP if is_behind else _QUARTER


def single_policy(node: Sizes) -> Share:
    """The search for one policy, beside that for k. It is the quickest way to a first plan."""
    plan = node.incumbent.decisions
    leads = plan is None or len(plan) == 1
    if "single-policy" not in node.tasks or (leads and node.meter.now < _SHORT_RUN):
        return Share(3)
    if node.first_stage_open and node.meter.now < _SHORT_RUN:
        return _aside(node)
    return _WHILE_IT_FINDS_PLANS


def _aside(node: Sizes) -> Share:
    return Share(0.04 if node.first_stage_open else 0.2)


# With an open first stage.

#: Where costs take solves, branching suits up to this many variables. With more, or with slow
#: separation, the searches that leave the first stage to the MILP solver lead.
_BRANCHABLE_WITH_SOLVES = 12


def branching(node: Node) -> Share:
    """Branching on the first stage."""
    too_slow = conditions.slow_separation(node) or node.branchable.sum() > _BRANCHABLE_WITH_SOLVES
    if conditions.costs_take_solves(node) and too_slow:
        return Share(0.05, delay=1000 * MILLISECOND)
    return Share()


def joint_assignment(node: Node) -> Share:
    """One MILP over all policies beats branching only where there are very many first stages."""
    if conditions.costs_take_solves(node) or not node.is_running("branching"):
        return Share()
    return Share(0.02, delay=300 * MILLISECOND)


def scenario_generation(node: Node) -> Share:
    """It is the only source of bounds on v* while branching lasts."""
    leads = conditions.costs_take_solves(node) or not conditions.can_branch(node)
    return Share() if leads else Share(0.2)


# Subsets of the scenarios raise the bound early, and seldom end with the proof.

#: Once there is a gap, their weight is that gap in units of this, within these limits. A wide gap
#: shows that the proof is far, and that the bound is what the user will get.
_WIDE_GAP = 0.04
_SUBSETS_WEIGHTS = (0.15, 3.0)
#: Past this k their bound seldom beats v*, and the weight falls steeply.
_SUBSETS_UP_TO = 5


def subsets(node: Node) -> Share:
    """The search over subsets, for a whole node."""
    lower, upper = node.lower_bound, node.goal.target
    size = max(abs(lower), abs(upper))
    if "subsets" not in node.tasks or not 0 < size < np.inf:
        if node.first_stage_open:
            return Share(0.3, delay=1000 * MILLISECOND)
        return Share(0.7, delay=100 * MILLISECOND)
    weight = np.clip((upper - lower) / size / _WIDE_GAP, *_SUBSETS_WEIGHTS)
    weight *= min(1.0, _SUBSETS_UP_TO / node.goal.k) ** 3
    return Share(float(weight), patience=300 * MILLISECOND)


# Heuristics for a fixed k.

#: Only the last unverified incumbent needs its proof, but a run that is stopped needs a plan.
VERIFICATION = Share(0.35)


def local_search(node: Minimize) -> Share:
    """Small moves give a good plan within milliseconds, and keep improving large ones."""
    delay = _HEURISTICS_LATER if node.goal.k == 1 else 5 * MILLISECOND
    if node.first_stage_open:  # Branching makes such moves too, at each leaf.
        return Share(0.5, delay, patience=15 * MILLISECOND)
    return Share(1.5, delay, patience=30 * MILLISECOND)


# Beside the search for v*.

#: Solving every scenario may take long, so one policy that is always feasible is sought too.
FEASIBLE_PLAN = Share(0.3, delay=300 * MILLISECOND, decays=True)

# For the fewest policies.

#: With a first stage, branching bounds k only by ending, so small k are refuted one by one.
UPWARD = Share(0.3, delay=10 * MILLISECOND)
#: The same is done until the scenarios' optima allow a first plan.
UPWARD_EARLY = Share(0.1, delay=500 * MILLISECOND, patience=500 * MILLISECOND)
#: Enumeration needs every own optimum exactly, so those that are open are solved meanwhile.
EXACT_OPTIMA = Share(0.7)
#: A regret needs no v*. It is only a figure to report.
TWO_STAGE_BESIDE_REGRET = Share(0.2)

# For a pool at a fixed first stage.

#: Up to this k, assigning scenarios to policies is as likely to give the proof as anything.
_FEW_POLICIES = 4
#: Enumeration decides most small questions within this much work, so the others wait for it.
_HEAD_START = 5 * MILLISECOND
#: Small moves find plans that the pool would take long to hold. Most nodes end before them.
MOVES_IN_POOL = Share(8, delay=1.5 * MILLISECOND, patience=20 * MILLISECOND)
#: At one of many first stages, the relaxations of a few groups are mostly enough for the proof.
SUBSETS_IN_POOL = Share(6, delay=1 * MILLISECOND, patience=100 * MILLISECOND)
#: Where each group takes seconds, a proof for many policies is far, and growing them comes first.
GROWTH = Share(80)
#: With quick groups, pricing waits for a second or so, in which enumeration mostly has the proof.
PRICING = Share(200, delay=15 * MILLISECOND, decays=True)


def help_for_selection(node: PoolNode) -> float:
    """Return the work of the pool's searches for each unit that the selection spends in vain."""
    if conditions.costs_take_solves(node) and not node.enumerable:
        return 60
    if node.first_k <= _FEW_POLICIES:
        return 16
    return 10 if node.first_k > conditions.MANY_POLICIES and node.enumerable else 4


def _head_start(node: PoolNode) -> float:
    return _HEAD_START if node.enumerable else 0.0


def enumeration(node: PoolNode) -> Share:
    """For many policies it is the only likely proof, so it gets most of the work."""
    return Share(40 if node.first_k > conditions.MANY_POLICIES else 4, decays=True)


def neighbours(node: PoolNode) -> Share:
    """Growing the pool finds plans early, and rarely late."""
    return Share(2, delay=_head_start(node), decays=True, follows_plans=True)


def assignment_in_pool(node: PoolNode) -> Share:
    """It gets little unless k is small."""
    delay = 4 * _head_start(node)
    return Share(2, delay) if node.first_k <= _FEW_POLICIES else Share(0.3, delay, decays=True)


def conflicts(node: PoolNode) -> Share:
    """It is the likely proof for a larger k without enumeration. Its many first pairs must wait."""
    leads = node.first_k > _FEW_POLICIES and not node.enumerable
    return Share(2 if leads else 0.3, delay=10 * MILLISECOND + 4 * _head_start(node))


def clique(node: PoolNode) -> Share:
    """The clique bound is usually the best bound on a large k.

    Its solves delay the heuristic that it runs beside, so its weight is low beside that one's.
    """
    if conditions.costs_take_solves(node):
        return Share(0.5)
    return Share(20, delay=15 * MILLISECOND, decays=True)


# For regrets and outliers.

#: The best plan for the present outliers is worth seeking again after each new plan.
FIXED_OUTLIERS = Share(1.3, decays=True, follows_plans=True)
#: These exact searches bound k only by ending, so small k are refuted one by one.
UPWARD_FOR_SCORES = Share(0.5)


def before_optima(node: Node) -> Share:
    """Where the scenarios' optima take long, plans are sought against their bounds meanwhile."""
    return Share(3) if conditions.is_large(node) else Share(0.7, delay=300 * MILLISECOND)


def coverage(node: Node) -> Share:
    """Where k is sought, the search for the present outliers has a head start."""
    return Share(1, delay=100 * MILLISECOND if isinstance(node, Fewest) else 0.0)


def cores(node: Node) -> Share:
    """Without a first stage, cores mostly lose to enumeration where that applies."""
    share = coverage(node)
    if "coverage" in node.tasks and not node.first_stage_open:
        return Share(0.3, delay=share.delay + 20 * MILLISECOND)
    return share


# For a large model.

#: The weight of the search for plans at first, and at the least.
_PLANS_FIRST, _PLANS_LATER = 40.0, 0.5
#: It falls to a quarter in the work that so many relaxations of every scenario would take.
_RELAXATIONS = 2


def _relaxing_all(node: Node) -> float:
    """Return the work of relaxing every scenario from scratch."""
    assert node.oracle.sensitivity is not None
    return len(node.scenarios) * node.oracle.sensitivity.work


def _work_of(node: Node, name: str) -> float:
    return node.tasks[name].work if name in node.tasks else 0.0


def regrouping_if_large(node: Minimize) -> Share:
    """Better plans come before better bounds, and the bounds take over as the work goes on."""
    return _plans_first(node, _relaxing_all(node))


def _plans_first(node: Minimize, relaxing_all: float) -> Share:
    progress = _work_of(node, "regrouping") / (_RELAXATIONS * relaxing_all)
    return Share(max(_PLANS_FIRST / (1 + progress) ** 2, _PLANS_LATER), decays=True)


# For the mean.

#: One policy is the quickest way to a feasible plan, so k of them get less.
FEASIBLE_POLICIES = Share(0.5)
#: A proof by a table of policies comes early or never.
TABLE_PROOF = Share(1, decays=True)
#: Benders cuts may stay at the LP's bound for long. They end most small runs before this delay.
OPTIMA_BESIDE_BENDERS = Share(6, delay=300 * MILLISECOND)
#: A group is slow if one of its scenarios takes this much work.
_SLOW_SCENARIO = 30 * MILLISECOND
#: Partitions prove only tables of up to this many scenarios.
_SMALL_TABLE = 16
#: A first stage of up to this many binary digits is soon decided by Benders cuts.
_FEW_DIGITS = 20


def own_optima(node: Minimize) -> Share:
    """They raise the bound and bring policies. A large model's first bounds are far too low."""
    is_rough = conditions.is_large(node) and _work_of(node, "own-optima") < _relaxing_all(node)
    return Share(5) if is_rough else Share(0.7)


def _has_few_policies_at_plan(node: Minimize) -> bool:
    plan, candidates = node.incumbent.decisions, node.oracle.candidates
    if plan is None or candidates is None:
        return False
    return candidates.few(node.oracle.fixed_at(plan[0])) is not None


def regrouping(node: Minimize) -> Share:
    """It gives the plans. The proofs of small tables come before it matters."""
    if node.shared(_has_few_policies_at_plan):  # The proof then brings the plan too.
        return Share(0.2, delay=50 * MILLISECOND)
    if conditions.is_large(node):
        return regrouping_if_large(node)
    if conditions.costs_take_solves(node) and node.oracle.batches.usual_work() > _SLOW_SCENARIO:
        # No proof is near, and plans take many groups.
        return _plans_first(node, len(node.scenarios) * _SLOW_SCENARIO)
    return Share(1.5, delay=3 * MILLISECOND, decays=True, follows_plans=True)


def _beside_table_proof(node: Node) -> bool:
    return any(map(node.is_running, ("all-policies", "gains", "boxes")))


def partitions(node: Minimize) -> Share:
    """They wait beside a likelier proof, and on a large table until the own optima are solved."""
    if _beside_table_proof(node):
        return Share(0.1, delay=100 * MILLISECOND)
    if len(node.scenarios) <= _SMALL_TABLE or not node.is_running("own-optima"):
        return Share()
    return Share(0.03, delay=_extensive_work(node))


def _extensive_work(node: Node) -> float:
    """Return about the work of a large model's LP over all scenarios; zero for a small model."""
    sensitivity = node.oracle.sensitivity
    if sensitivity is None or not sensitivity.is_large:
        return 0.0
    return float(sensitivity.work * len(node.scenarios) ** 1.5)


def extensive_form(node: Minimize) -> Share:
    """It cannot be paused at its root, so a large one waits."""
    has_copies = conditions.costs_take_solves(node) or node.goal.k > 1
    if has_copies and conditions.is_large(node):
        return Share(1, delay=_extensive_work(node))
    if not node.first_stage_open:
        waits = conditions.costs_take_solves(node) and _beside_table_proof(node)
        return Share(0.1, delay=100 * MILLISECOND) if waits else Share()
    variables = len(node.scenarios) * len(node.oracle.first) if has_copies else 0
    few_digits = binary_digits(node.oracle, node.box, node.oracle.first) <= _FEW_DIGITS
    return Share(1, delay=variables * (3.0 if few_digits else 0.02) * MILLISECOND)
