"""Ways to force one route to the proof, which small models would not all reach."""

from kadapt.oracles.adaptive.enumerator import CutEnumerator
from kadapt.oracles.linear.budgets import Rows
from kadapt.search import portfolio
from kadapt.search.branching import Branching
from kadapt.search.schedule import Share
from kadapt.search.selection import Selection
from kadapt.search.set_cover import SetCover

NEVER = Share(1, float("inf"))


def never(*shares):
    return lambda patch: [patch(portfolio, share, NEVER) for share in shares]


without_assignment = never("ASSIGNMENT", "ASSIGNMENT_FOR_FEW", "JOINT_ASSIGNMENT", "SUBSETS_IN_BOX")
without_conflicts = never("CONFLICTS", "CONFLICTS_ALONE")
without_masters = never("SCENARIO_GENERATION")


def without_kernel(patch):
    patch(Rows, "suits", lambda *_: False)


def by_milps_alone(patch):
    without_kernel(patch)
    patch("kadapt.oracles.linear.strategy._LEAST_NODES", float("inf"))


def without_pool(patch):
    never("NEARBY")(patch)
    patch(Selection, "_select", lambda *_: None)


def without_branching(patch):
    patch(portfolio, "branchable", lambda _, box: box[0] > box[0])


def with_cover_milp(patch):
    quickly = SetCover.quickly

    def by_milp(cover, limit, budget, shared=False):
        return cover.decide(limit, 10**6) if budget else quickly(cover, limit, 0)

    patch(SetCover, "quickly", by_milp)


def as_if_large(patch):
    """Pause the kernel after every few nodes, set every leaf aside, and keep all rows sparse."""
    patch("kadapt.oracles.linear.enumeration.OPERATION", 50_000)
    patch("kadapt.search.branching._STUBBORN", 0)
    patch("kadapt.oracles.linear.group_program._DENSE_CELLS", 0)
    patch("kadapt.model.form._DENSE_CELLS", 0)


PATHS = {
    "automatic": [],
    "listing": [without_assignment, without_conflicts, without_pool, without_masters],
    "sliced": [without_assignment, without_conflicts, without_pool, as_if_large],
    "cover-milp": [without_assignment, without_conflicts, without_pool, with_cover_milp],
    "partition": [by_milps_alone, without_conflicts, without_pool, without_branching],
    "conflicts": [without_kernel, without_assignment, without_pool],
    "scip": [without_kernel],
}


def without_cuts(patch):
    patch(CutEnumerator, "suits", lambda *_: False)
    patch("kadapt.oracles.adaptive.candidates._FEW_POLICIES", 1)


def without_tree(patch):
    patch("kadapt.oracles.adaptive.group_solver._TREE_FACTORS", (0, 0))


def with_growth(patch):
    """Treat every k as large, add scenarios to a group one by one, and sharpen every optimum."""
    patch(portfolio, "MANY", 0)
    patch("kadapt.oracles.adaptive.group_solver._FIRST", 1)
    patch("kadapt.search.optima._UNSURE", 0)


ADAPTIVE_PATHS = {
    "automatic": [],
    "sliced": [as_if_large, without_masters],
    "partition": [without_cuts, without_conflicts, without_pool, without_branching],
    "conflicts": [without_cuts, without_assignment, without_pool],
    "milp": [without_cuts, without_tree],
    "growth": [without_cuts, with_growth],
    "scip": [],
}


def without_delays(patch):
    """Have every search that finds plans or bounds take part from the start."""
    for name, share in vars(portfolio).copy().items():
        if isinstance(share, Share) and 0 < share.delay < float("inf"):
            patch(portfolio, name, share._replace(delay=0))
    for name in ("SHORT_RUN", "IMPROVERS_LATER", "BEFORE_REGRET"):
        patch(portfolio, name, 0)
    patch("kadapt.methods.min_k.BEFORE_REGRET", 0)
    patch("kadapt.methods.min_k.UPWARD_EARLY", Share())
    patch(portfolio, "MANY", 2)


def by_subsets(patch):
    for name in ("SUBSETS", "JOINT_SUBSETS", "SUBSETS_IN_BOX"):
        patch(portfolio, name, Share(1000))
    patch(portfolio, "SUBSETS_WEIGHTS", (1000, 1000))


def by_the_sieve(patch):
    """No LP refutes a box, and the kernel pauses after every few."""
    patch(Branching, "_lp_refutes", lambda *_: (False, None))
    patch("kadapt.search.branching._LP_HEAD_START", 0)
    patch("kadapt.search.branching._SLICE", 50_000)
    patch("kadapt.oracles.linear.pruning._ASIDE", 0)


def on_workers(patch):
    """Every leaf, solve and run of moves goes to a worker."""
    for name in ("branching._STUBBORN", "branching._FIRST_VISIT"):
        patch(f"kadapt.search.{name}", 0)
    patch(Branching, "_sifter_for", lambda *_: None)
    patch("kadapt.search.delegation._TURN", 1e6)
    patch("kadapt.oracles.linear.dispatch._LONG", 1)
    patch("kadapt.oracles.linear.moves._ASIDE", 0)


def with_slow_milps(patch):
    """Optima are found only as far as a regret needs them, and mostly by our own tree."""
    patch("kadapt.oracles.linear.experience._FIRST_MILP", 1e9)
    patch("kadapt.search.optima._AT_ONCE", 0)
    patch("kadapt.search.optima._SLOW", 0)
    patch(portfolio, "EXACT_FIRST", 0)


ANYTIME_PATHS = {
    "eager": [without_delays],
    "subsets": [by_subsets, without_pool],
    "sieve": [by_the_sieve, without_masters],
    "workers": [without_delays, on_workers],
    "lazy": [without_delays, with_slow_milps],
    "tree": [with_slow_milps, without_kernel],
}


def force(name, patch, paths=PATHS):
    """Switch the other routes off with `patch`, a `setattr`. Returns the options to solve with."""
    for change in paths[name]:
        change(patch)
    solver = "scip" if name == "scip" else "highs"
    return {"threads": 2 if name in ("sliced", "sieve", "workers") else 1, "solver": solver}
