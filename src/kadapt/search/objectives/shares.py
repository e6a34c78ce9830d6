"""The shares of the work for the mean, regrets and outliers. See `search.portfolio`."""

from kadapt.runtime.work import MILLISECOND
from kadapt.search.schedule import Share

# For the mean.

#: New policies for groups give the plans, and the proofs of small tables come before they matter.
IMPROVING = Share(1.5, 3 * MILLISECOND, fades=True)
#: Where all policies can be tried, the proof brings the plan too.
IMPROVING_IF_FEW = Share(0.15, 50 * MILLISECOND)
#: Where each group takes seconds, no proof is near, and plans take many groups.
IMPROVING_IF_SLOW, SLOW_GROUP = Share(6), 30 * MILLISECOND
#: With a first stage, the unlimited value is the only early bound; without one it comes anyway.
UNLIMITED_BESIDE = Share(0.7)
#: The scenarios' own optima raise the bound and bring policies. A proof comes early or never.
OWN_OPTIMA, PROOF = Share(0.7), Share(1, fades=True)
#: With more binary digits than this in a policy, boxes never come down to single policies.
BOXES_DIGITS = 40
#: Partitions prove only the smallest tables, and beside a likelier proof they wait.
SMALL_TABLE, PARTITIONS, PARTITIONS_BESIDE = 16, Share(0.03), Share(0.1, 100 * MILLISECOND)
#: The extensive form cannot be paused at its root. For each of its variables it waits this long
#: where the first stage has few binary digits, and otherwise.
FEW_DIGITS, EXTENSIVE_IF_FEW, EXTENSIVE = 20, 3.0 * MILLISECOND, 0.02 * MILLISECOND
#: Once no proof is left to try, the search ends after so many groups without a better plan.
GIVING_UP = 40
#: The first stages whose scenarios' optima are remembered.
KEPT_STAGES = 32

# For regrets and outliers.

#: Where the scenarios' optima take long, plans are sought against their bounds meanwhile.
BEFORE_OPTIMA = Share(0.7, 300 * MILLISECOND)
#: With outliers: the best plan for the present ones, and a level halfway down to the bound.
SAME_OUTLIERS, HALFWAY = Share(1, fades=True), Share(0.4, 300 * MILLISECOND, fades=True)
#: Cores mostly lose to listing where that applies.
CORES_BESIDE = Share(0.3, 20 * MILLISECOND)
#: A search starts again for a plan's new outliers, or its new relative regret, after this much work
#: the first time, and twice as much each later time.
RESTART = 100 * MILLISECOND
