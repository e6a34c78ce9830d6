"""Ways to force one route to the proof, which small models would not all reach."""

from kadapt.cover import selection
from kadapt.cover.budgets import Rows
from kadapt.cover.conflicts import ConflictCover
from kadapt.cover.partition import Partition
from kadapt.cover.setcover import SetCover
from kadapt.methods.two_stage import TwoStage


def idle(context):
    while True:
        context.meter.spent += 1e9
        yield None


def without_partition(patch):
    search = Partition.search
    patch(Partition, "search", lambda s: search(s) if s._goal.k == 1 else idle(s._context))


def without_conflicts(patch):
    patch(ConflictCover, "search", lambda s: idle(s._context))


def without_kernel(patch):
    patch(Rows, "suits", lambda *_: False)


def without_pool(patch):
    patch(selection.Nearby, "search", lambda s: idle(s._context))
    patch(selection.Selection, "_select", lambda *_: None)


def without_masters(patch):
    patch(TwoStage, "_generate", lambda s, _: idle(s._context))


def without_branching(patch):
    for module in ("cover.engine", "methods.two_stage"):
        patch(f"kadapt.{module}.branchable", lambda _, box: box[0] > box[0])


def with_cover_milp(patch):
    quickly = SetCover.quickly

    def by_milp(cover, limit, budget, workers=None):
        return cover.decide(limit, 10**6) if budget else quickly(cover, limit, 0)

    patch(SetCover, "quickly", by_milp)


def as_if_large(patch):
    """Pause the kernel after every few nodes, set every leaf aside, and keep all rows sparse."""
    patch("kadapt.cover.listing._OPERATION", 50_000)
    patch("kadapt.cover.tree._STUBBORN", 0)
    patch("kadapt.cover.stack._DENSE_CELLS", 0)
    patch("kadapt.model.form._DENSE_CELLS", 0)


PATHS = {
    "automatic": [],
    "listing": [without_partition, without_conflicts, without_pool, without_masters],
    "sliced": [without_partition, without_conflicts, without_pool, as_if_large],
    "cover-milp": [without_partition, without_conflicts, without_pool, with_cover_milp],
    "partition": [without_kernel, without_conflicts, without_pool, without_branching],
    "conflicts": [without_kernel, without_partition, without_pool],
    "scip": [without_kernel],
}


def force(name, patch):
    """Switch the other routes off with `patch`, a `setattr`. Returns the options to solve with."""
    for change in PATHS[name]:
        change(patch)
    solver = "scip" if name == "scip" else "highs"
    return {"threads": 2 if name == "sliced" else 1, "solver": solver}
