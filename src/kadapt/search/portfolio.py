"""The one table of all searches: for each question, which of them run, when, and with what share.

A row gives a search's name, the function that starts it, its role, the conditions under which it
applies, and its share of the work, which is 1 by default. Rows start from the top. To add a search,
write its function and give it a row. Its name is then a switch, and has a line in the statistics.
"""

from collections.abc import Iterable, Sequence

from kadapt.model.errors import InputError, did_you_mean
from kadapt.search import shares, sizes
from kadapt.search.clusters import clustering, regrouping, ways
from kadapt.search.conditions import (
    affine_costs,
    alone,
    answers_points_only,
    beside,
    both,
    can_branch,
    can_branch_on_all,
    costs_take_solves,
    counts,
    either,
    first_stage_open,
    gains_enumerable,
    has_candidates,
    has_few_policies,
    has_first_stage,
    has_moves,
    has_plan,
    has_two_stage_search,
    has_weighted_solver,
    integer_first_stage,
    is_aggregate,
    is_large,
    lp_guides,
    many_policies,
    minimizes,
    needs_plan,
    no,
    one_policy,
    plain_worst_case,
    policies_differ,
    policies_vary,
    pool_enumerable,
    seeks_fewest,
    shifts_open,
    slow_separation,
    two_stage_is_cheap,
    two_stage_known,
    two_stage_open,
    unlimited,
    wide_first_stage,
)
from kadapt.search.core.rows import Question, Role, Row
from kadapt.search.core.scheduler import Share
from kadapt.search.exact import (
    assignment,
    branching,
    clique,
    column_generation,
    conflicts,
    enumeration,
    inexact_generation,
    narrowing,
    recourse,
    scenario_generation,
    selection,
    subsets,
    unverified,
)
from kadapt.search.heuristics import growth, local_search, neighbours, pricing, probing
from kadapt.search.objectives import (
    benders,
    boxes,
    cores,
    coverage,
    first_plan,
    gains,
    largest,
    mean,
    partitions,
)

FIRST, EXACT, HELPER = Role.FIRST, Role.EXACT, Role.HELPER

several_policies = no(one_policy)
limited = no(unlimited)
first_stage_fixed = no(first_stage_open)
#: Where v* has given the first stage, its search makes the large steps that heuristics would.
wants_heuristics = both(minimizes, no(two_stage_known))
#: With slow separation, a small gain at the known points seldom holds on the whole set.
wants_small_steps = both(wants_heuristics, policies_differ, no(slow_separation))
#: Otherwise v* comes first, or its own search looks for a single policy.
wants_single_policy = both(plain_worst_case, no(two_stage_is_cheap), no(slow_separation))
#: The plans of a large model come from `clustering` and `regrouping`, once it has a first one.
regroups = both(is_large, has_plan)
exact_scores = no(largest.is_provisional)
whole_mean = both(minimizes, no(mean.is_leaf))
#: The proofs for the mean with k policies need a plan, whose value is their cutoff.
provable_mean = both(minimizes, mean.is_mean, either(unlimited, has_plan))
provable_at_stage = both(provable_mean, first_stage_fixed, limited)
provable_over_stages = both(provable_mean, first_stage_open, no(mean.is_leaf))
one_partition = either(one_policy, unlimited)
when_ready = mean.once_policies_are_known

#: Whatever is asked of a large model, a good plan comes before any bound.
FIRST_PLANS_IF_LARGE = Row(
    "clustering", clustering.search, FIRST, [needs_plan, is_large, clustering.is_due]
)

# fmt: off
TABLE: dict[Question, list[Row]] = {
    Question.SIZES: [
        Row("clustering", clustering.search, FIRST,
            [either(is_large, both(limited, is_aggregate)), clustering.is_due]),
        Row("two-stage", sizes.two_stage_first, FIRST,
            [limited, plain_worst_case, two_stage_is_cheap]),
        Row("two-stage", sizes.asked_size, EXACT, [unlimited]),
        Row("two-stage", sizes.two_stage_beside, HELPER,
            [limited, two_stage_open, either(plain_worst_case, no(regroups))], shares.two_stage),
        Row("single-policy", probing.single_policy, HELPER,
            [limited, several_policies, wants_single_policy, no(regroups)], shares.single_policy),
        Row("k-policies", sizes.asked_size, EXACT, [limited], shares.asked_size),
    ],
    Question.K_POLICIES: [
        FIRST_PLANS_IF_LARGE,
        Row("own-optima", first_plan.solve_optima_if_quick, FIRST,
            [counts, shifts_open, no(costs_take_solves)]),
        Row("inexact-generation", inexact_generation.search, FIRST, [slow_separation, one_policy]),
        Row("unverified-search", unverified.search, FIRST,
            [slow_separation, minimizes, no(unverified.is_trial)]),
        Row("single-policy", probing.single_policy, FIRST,
            [slow_separation, minimizes, several_policies, no(has_plan)]),
        # One policy is far cheaper to verify than several, and any proof must decide it anyway.
        Row("single-policy", probing.single_policy_briefly, FIRST,
            [slow_separation, counts, several_policies]),
        Row("best-first-stage", probing.two_stage_first_stage, FIRST, [minimizes, two_stage_known]),
        Row("narrowing", narrowing.search, FIRST, [wide_first_stage, several_policies]),
        Row("recourse", recourse.resume, FIRST,
            [two_stage_is_cheap, first_stage_fixed, recourse.was_evaluated]),
        Row("selection", selection.among_answers, EXACT, [first_stage_fixed, answers_points_only]),
        Row("selection", selection.search, EXACT,
            [first_stage_fixed, no(answers_points_only), either(several_policies, has_candidates)]),
        Row("branching", branching.search, EXACT, [can_branch, several_policies], shares.branching),
        Row("subsets", subsets.search, EXACT,
            [can_branch, several_policies, lp_guides, no(seeks_fewest)], shares.subsets),
        Row("row-generation", assignment.search, EXACT, [alone, one_policy]),
        Row("joint-assignment", assignment.search, EXACT,
            [several_policies, either(alone, beside("branching")), no(beside("subsets"))],
            shares.joint_assignment),
        Row("regrouping", regrouping.for_largest_loss, HELPER, [minimizes, regroups],
            shares.regrouping_if_large),
        Row("local-search", local_search.search, HELPER, [wants_small_steps, has_moves],
            shares.local_search),
        Row("subsets", subsets.search, HELPER,
            [wants_heuristics, several_policies, lp_guides, first_stage_fixed], shares.subsets),
        Row("verification", unverified.verify_meanwhile, HELPER, [unverified.is_trial],
            shares.VERIFICATION),
        Row("upward", probing.upward, HELPER, [counts, first_stage_open], shares.UPWARD),
        Row("own-optima", first_plan.solve_optima, HELPER,
            [counts, shifts_open, no(costs_take_solves)], shares.EXACT_OPTIMA),
        Row("two-stage", sizes.two_stage_beside_fewest, HELPER, [has_two_stage_search],
            shares.TWO_STAGE_BESIDE_REGRET),
    ],
    Question.TWO_STAGE: [
        FIRST_PLANS_IF_LARGE,
        Row("column-generation", column_generation.search, FIRST,
            [minimizes, affine_costs, can_branch_on_all]),
        Row("inexact-generation", inexact_generation.search, EXACT,
            [slow_separation, no(policies_vary)]),
        Row("recourse", recourse.search, EXACT, [alone, first_stage_fixed]),
        Row("scenario-generation", scenario_generation.search, EXACT, [alone, first_stage_open],
            shares.scenario_generation),
        Row("branching", branching.search, EXACT, [can_branch, no(beside("inexact-generation"))],
            shares.branching),
        Row("single-policy", probing.single_policy, HELPER,
            [minimizes, policies_differ, slow_separation]),
        Row("feasible-plan", probing.feasible_policy, HELPER,
            [needs_plan, policies_differ, no(slow_separation)], shares.FEASIBLE_PLAN),
    ],
    Question.POOL: [
        Row("enumeration", enumeration.search, EXACT, [pool_enumerable], shares.enumeration),
        Row("neighbours", neighbours.search, HELPER, [], shares.neighbours),
        Row("assignment", assignment.search, EXACT, [], shares.assignment_in_pool),
        Row("subsets", subsets.search, EXACT, [lp_guides, has_first_stage, no(many_policies)],
            shares.SUBSETS_IN_POOL),
        Row("local-search", local_search.search, HELPER,
            [lp_guides, either(has_first_stage, seeks_fewest)], shares.MOVES_IN_POOL),
        Row("growth", growth.search, HELPER,
            [many_policies, costs_take_solves, no(pool_enumerable)], shares.GROWTH),
        Row("pricing", pricing.search, HELPER,
            [many_policies, seeks_fewest, lp_guides, no(has_first_stage), pricing.suits],
            shares.PRICING),
        Row("clique", clique.search, HELPER, [either(beside("growth"), beside("pricing"))],
            shares.clique),
        Row("conflicts", conflicts.search, EXACT, [], shares.conflicts),
    ],
    Question.FIRST_PLAN: [
        Row("regret-plan", first_plan.cover, EXACT, [], Share(1)),
        Row("upward", first_plan.upward, HELPER, [first_stage_fixed], shares.UPWARD_EARLY),
    ],
    Question.LARGEST_SCORE: [
        FIRST_PLANS_IF_LARGE,
        Row("own-optima", largest.exact_scores, FIRST, [minimizes]),
        Row("fixed-outliers", largest.fixed_outliers, FIRST,
            [minimizes, either(largest.is_provisional, no(largest.has_outliers))]),
        Row("fixed-outliers", largest.fewest_for_fixed_outliers, FIRST,
            [counts, no(largest.has_outliers)]),
        Row("fixed-outliers", largest.fixed_outliers_for_ever, HELPER,
            [minimizes, exact_scores, largest.has_outliers], shares.FIXED_OUTLIERS),
        Row("fixed-outliers", largest.fewest_for_fixed_outliers, HELPER,
            [counts, largest.has_outliers], shares.FIXED_OUTLIERS),
        Row("coverage", coverage.search, EXACT,
            [exact_scores, largest.has_outliers, coverage.suits], shares.coverage),
        Row("cores", cores.search, EXACT, [exact_scores], shares.cores),
        Row("upward", probing.upward, HELPER, [counts], shares.UPWARD_FOR_SCORES),
    ],
    Question.PROVISIONAL_SCORE: [
        Row("own-optima", largest.solve_optima, EXACT),
        Row("fixed-outliers", largest.fixed_outliers_for_ever, HELPER, [], shares.before_optima),
    ],
    Question.AGGREGATE: [
        Row("clustering", clustering.search, FIRST,
            [whole_mean, either(limited, is_large), clustering.is_due]),
        Row("feasible-plan", mean.feasible_plan, FIRST,
            [whole_mean, no(has_plan), either(limited, both(first_stage_open, no(mean.is_mean)))]),
        Row("own-optima", benders.relax_scenarios, FIRST, [provable_over_stages]),
        Row("regrouping", regrouping.search, HELPER,
            [whole_mean, limited, has_plan, has_weighted_solver], shares.regrouping),
        Row("own-optima", mean.own_optima, EXACT,
            [minimizes, either(first_stage_fixed, no(mean.is_mean), is_large)], shares.own_optima),
        Row("own-optima", mean.own_optima_while_ahead, HELPER,
            [provable_over_stages, limited, no(is_large)], shares.OPTIMA_BESIDE_BENDERS),
        Row("all-policies", when_ready(mean.all_policies), EXACT,
            [provable_at_stage, has_few_policies], shares.TABLE_PROOF),
        Row("gains", when_ready(gains.search), EXACT,
            [provable_at_stage, no(has_few_policies), gains_enumerable, several_policies],
            shares.TABLE_PROOF),
        Row("boxes", when_ready(boxes.search), EXACT,
            [provable_at_stage, no(has_few_policies), no(gains_enumerable), boxes.suits],
            shares.TABLE_PROOF),
        Row("extensive-form", partitions.extensive_form, EXACT,
            [provable_at_stage, one_policy, has_weighted_solver], shares.extensive_form),
        Row("partitions", when_ready(partitions.search), EXACT,
            [provable_at_stage, several_policies, has_weighted_solver], shares.partitions),
        Row("partitions", partitions.search, EXACT,
            [mean.is_leaf, first_stage_open, has_weighted_solver]),
        Row("benders", benders.search, EXACT,
            [provable_over_stages, either(integer_first_stage, no(one_partition))]),
        Row("benders", benders.root_only, EXACT, [provable_over_stages, no(beside("benders"))]),
        Row("extensive-form", partitions.extensive_form, EXACT,
            [provable_over_stages, one_partition, has_weighted_solver], shares.extensive_form),
        Row("feasible-plan", mean.feasible_plan, HELPER,
            [whole_mean, unlimited, either(costs_take_solves, first_stage_open)],
            shares.FEASIBLE_PLAN),
        Row("k-policies", mean.meet_target, EXACT, [no(minimizes)]),
        Row("upward", probing.upward, HELPER, [counts], shares.UPWARD_FOR_SCORES),
    ],
    Question.FEASIBILITY: [
        Row("k-policies", mean.feasible_policies, EXACT, [], shares.FEASIBLE_POLICIES),
        Row("single-policy", probing.single_policy, HELPER, [several_policies]),
    ],
}
# fmt: on

#: Steps within a search, and jobs after it, that have a switch and statistics of their own.
PARTS = {
    "selection": ("cover-swaps", "cover-branching", "cover-milp"),
    "branching": ("lp-pruning", "first-stage-pruning", "delegation"),
    "regrouping": ways.NAMES,
    "finishing": ("lower-mean", "comparison", "witness"),
}


def rows_for(question: Question) -> Sequence[Row]:
    """Return the rows for a question."""
    return TABLE[question]


def names() -> list[str]:
    """Return the name of everything that can be switched off."""
    rows = {row.name for section in TABLE.values() for row in section}
    return sorted(rows.union(*PARTS.values()))


def refuse_unknown(switches: Iterable[str]) -> None:
    """Raise `InputError` if one of these is not the name of a search."""
    known = names()
    unknown = sorted(set(switches) - set(known))
    if unknown:
        raise InputError(
            f"There is no search {unknown[0]!r} to switch off; choose among {', '.join(known)}."
            + did_you_mean(unknown[0], known)
        )
