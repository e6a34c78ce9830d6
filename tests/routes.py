"""Ways to force one route to the proof, which small models would not all reach.

A route switches the rival searches off. Where a search would do something only on a large model, a
patch lowers the size at which it does.
"""

from typing import NamedTuple

from kadapt.oracles.adaptive.enumerator import CutEnumerator
from kadapt.oracles.linear.budgets import Rows
from kadapt.search.core.scheduler import Scheduler


class Route(NamedTuple):
    """The searches that must run, those that are switched off, patches, and further options.

    In `runs`, "a or b" stands for either search.
    """

    runs: tuple[str, ...] = ()
    without: tuple[str, ...] = ()
    patches: tuple = ()
    threads: int = 1
    solver: str = "highs"

    def force(self, patch):
        """Apply the patches with `patch`, a `setattr`, and return the options to solve with."""
        for change in self.patches:
            change(patch)
        return {"threads": self.threads, "solver": self.solver, "without": self.without}

    def missing_in(self, searches):
        """Return the searches of the route that are not among those that have run."""
        assert not set(self.without) & set(searches), "A search ran although it was switched off."
        return [name for name in self.runs if not set(name.split(" or ")) & set(searches)]


def searches_in(answer):
    """Return the names of the searches that have done work for a result or a frontier."""
    result = getattr(answer, "points", [answer])[-1]
    return {name for name, tally in result.details["searches"].items() if tally["work"] > 0}


def without_kernel(patch):
    """The oracle's own solves do without the kernel too."""
    patch(Rows, "suits", lambda *_: False)


def by_milps_alone(patch):
    without_kernel(patch)
    patch("kadapt.oracles.linear.strategy._LEAST_NODES", float("inf"))


def as_if_large(patch):
    """Pause the kernel after every few nodes, set every leaf aside, and keep all rows sparse."""
    patch("kadapt.oracles.linear.enumeration.OPERATION", 50_000)
    patch("kadapt.search.exact.branching._HARD", 0)
    patch("kadapt.oracles.linear.group_program._DENSE_CELLS", 0)
    patch("kadapt.model.form._DENSE_CELLS", 0)


def as_if_slow(patch):
    """Treat the model as large: plans first, rough bounds, lazy costs, leaps and paused solves."""
    patch("kadapt.oracles.parts.sensitivity._LARGE_WORK", 0)
    patch("kadapt.oracles.linear.sensitivity._FEW_ENTRIES", 0)
    patch("kadapt.runtime.work._SLICE", 2e6)
    patch("kadapt.backends.bunching._DENSE_CELLS", -1)
    patch("kadapt.oracles.adaptive.costs._MANY_VARIABLES", 0)
    patch("kadapt.oracles.adaptive.costs._LEAST_PAIRS", 2)
    patch("kadapt.oracles.linear.tree._PATIENCE", 1e5)
    patch("kadapt.search.clusters.regrouping._REPRESENTATIVES", 2)


def without_cuts(patch):
    patch(CutEnumerator, "suits", lambda *_: False)
    patch("kadapt.oracles.adaptive.candidates._FEW_POLICIES", 1)


def without_tree(patch):
    patch("kadapt.oracles.adaptive.group_solver._TREE_FACTORS", (0, 0))


def as_if_many_policies(patch):
    """Treat every k as large, add scenarios to a group one by one, and sharpen every optimum."""
    patch("kadapt.search.conditions.MANY_POLICIES", 0)
    patch("kadapt.oracles.adaptive.group_solver._FIRST", 1)
    patch("kadapt.search.objectives.regret_targets._UNSURE", 0)


def without_delays(patch):
    """Have every search take part from the start."""
    add = Scheduler.add
    patch(Scheduler, "add", lambda self, s, share, t: add(self, s, share._replace(delay=0), t))
    patch("kadapt.search.shares._SHORT_RUN", 0)
    patch("kadapt.search.conditions.MANY_POLICIES", 2)
    patch("kadapt.methods.target._BEFORE_REGRET", 0)


def with_short_pruning(patch):
    """The kernel pauses after every few boxes."""
    patch("kadapt.search.exact.branching._SLICE", 50_000)
    patch("kadapt.oracles.linear.pruning._ASIDE", 0)


def on_workers(patch):
    """Every leaf, solve and run of moves goes to a worker."""
    patch("kadapt.search.exact.branching._HARD", 0)
    patch("kadapt.search.exact.branching._FIRST_VISIT", 0)
    patch("kadapt.search.exact.delegation._TURN", 1e6)
    patch("kadapt.oracles.linear.dispatch._LONG", 1)
    patch("kadapt.oracles.linear.moves._ASIDE", 0)


def with_slow_milps(patch):
    """Optima are found only as far as a regret needs them, and mostly by our own tree."""
    patch("kadapt.oracles.linear.experience._FIRST_MILP", 1e9)
    patch("kadapt.search.objectives.regret_targets._AT_ONCE", 0)
    patch("kadapt.search.objectives.regret_targets._SLOW", 0)
    patch("kadapt.search.objectives.first_plan._EXACT_FIRST", 0)


POOL_HEURISTICS = ("neighbours", "cover-swaps")
TREES = ("assignment", "subsets")
BY_ENUMERATION = (*POOL_HEURISTICS, *TREES, "conflicts")
BY_ASSIGNMENT = (*POOL_HEURISTICS, "enumeration", "conflicts", "subsets", "branching")
BY_CONFLICTS = (*POOL_HEURISTICS, *TREES, "enumeration")

ROUTES = {
    "automatic": Route(("selection",)),
    "enumeration": Route(("enumeration",), BY_ENUMERATION),
    "sliced": Route(("enumeration",), BY_ENUMERATION, (as_if_large,), threads=2),
    "cover-milp": Route(("enumeration",), (*BY_ENUMERATION, "cover-branching")),
    "assignment": Route(("assignment or joint-assignment",), BY_ASSIGNMENT, (by_milps_alone,)),
    "conflicts": Route(("conflicts",), BY_CONFLICTS, (without_kernel,)),
    "scip": Route(("selection",), (), (without_kernel,), solver="scip"),
}

ADAPTIVE_ROUTES = {
    "automatic": Route(("recourse",)),
    "sliced": Route(("enumeration",), (), (as_if_large,), threads=2),
    "assignment": Route(("assignment or joint-assignment",), BY_ASSIGNMENT, (without_cuts,)),
    "conflicts": Route(("conflicts",), BY_CONFLICTS, (without_cuts,)),
    "milp": Route(("selection",), (), (without_cuts, without_tree)),
    "growth": Route(("growth", "clique"), (), (without_cuts, as_if_many_policies)),
    "scip": Route(("recourse",), solver="scip"),
}

ANYTIME_ROUTES = {
    "eager": Route(("local-search", "upward"), (), (without_delays,)),
    "subsets": Route(("subsets",), ("branching",)),
    "subsets-in-pool": Route(
        ("subsets", "branching"), (*POOL_HEURISTICS, "enumeration", "assignment", "conflicts")
    ),
    "pruning": Route(
        ("first-stage-pruning",), ("lp-pruning", "scenario-generation"), (with_short_pruning,), 2
    ),
    "workers": Route(("delegation",), ("first-stage-pruning",), (without_delays, on_workers), 2),
    "lazy": Route(("regret-plan",), (), (without_delays, with_slow_milps)),
    "tree": Route(("regret-plan",), (), (with_slow_milps, without_kernel)),
}
