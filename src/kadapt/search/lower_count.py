"""The fewest policies: closing in on k from above and from below, at a fixed target."""

from collections.abc import Callable

from kadapt.oracles.verdicts import Refuted, Undecided
from kadapt.search.incumbent import Smallest
from kadapt.search.schedule import Goal, News, Search, follow

#: Searches the whole problem for plans that meet a goal.
Plans = Callable[[Goal], Search]


def downward(plans: Plans, smallest: Smallest) -> Search:
    """Ask for any smaller plan. Refuting that is the proof."""
    goal = Goal(smallest.target, smallest.k - 1, smallest.lower)

    def react(news: News) -> None:
        smallest.note(news)
        goal.k, goal.enough = smallest.k - 1, smallest.lower

    verdict = yield from follow(plans(goal), react)
    assert verdict is not None
    smallest.note(verdict if isinstance(verdict, Refuted) else None)
    return verdict


def upward(plans: Plans, smallest: Smallest) -> Search:
    """Refute the small k one by one, up to where `downward` is at work."""
    while (k := smallest.lower) < smallest.k - 1:

        def react(news: News, k: int = k) -> bool:
            smallest.note(news)
            return not smallest.lower == k < smallest.k - 1

        verdict = yield from follow(plans(Goal(smallest.target, k)), react)
        if isinstance(verdict, Undecided):
            break
        smallest.note(verdict)
    return Undecided()
