"""The one question behind all methods: can k policies serve every scenario?"""

from kadapt.cover.context import Context, Goal, Guide
from kadapt.cover.groups import Groups
from kadapt.cover.partition import Partition
from kadapt.cover.selection import Selection
from kadapt.cover.tree import Tree, branchable
from kadapt.cover.work import MILLISECOND, Schedule, Search
from kadapt.model.arrays import Floats


def search(context: Context, goal: Goal, box: Floats, guide: Guide = lambda: None) -> Search:
    """Yield plans within `box` that meet the goal; ending proves that there is none.

    After each plan the caller must make the goal harder than that plan, or stop.
    """
    if goal.k < 1:
        return
    if goal.k > 1 and not context.open_first_stage(box).any():
        yield from Selection(context, box, goal, guide).search()
    elif goal.k == 1 or not branchable(context, box).any():
        yield from Partition(Groups(context, box, goal)).search()
    else:
        context.paths.add("branching")
        tree = Tree(context, goal, lambda leaf: search(context, goal, leaf, guide), guide)
        schedule = Schedule(context.meter)
        schedule.add(tree.search(box))
        schedule.add(Partition(Groups(context, box, goal)).search(), 0.02, 300 * MILLISECOND)
        yield from schedule.race()
