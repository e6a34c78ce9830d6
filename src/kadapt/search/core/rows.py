"""A row of the portfolio: a search, when it applies, and its share of the work."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from kadapt.search.core.events import Search
from kadapt.search.core.scheduler import Share


class Question(Enum):
    """What a node asks. The portfolio has a section for each."""

    #: What `solve` is asked. Its work is divided among plans of k, of one and of any size.
    SIZES = auto()
    #: Can k policies meet a target for the worst case?
    K_POLICIES = auto()
    #: Can any number of policies meet it?
    TWO_STAGE = auto()
    #: At a fixed first stage, which further policies would cover the scenarios, or can none?
    POOL = auto()
    #: Which policies bring every scenario within a regret of its own optimum?
    FIRST_PLAN = auto()
    #: Can k policies meet a target for a regret, or with outliers left out?
    LARGEST_SCORE = auto()
    #: The same, while the scenarios' own optima are not known yet.
    PROVISIONAL_SCORE = auto()
    #: Can k policies meet a target for the mean, or for another objective of all scenarios?
    AGGREGATE = auto()
    #: Are k policies feasible at all? The searches for such an objective need a plan to start from.
    FEASIBILITY = auto()


class Role(Enum):
    """How a search takes part in a node."""

    #: It runs alone and to its end, before the rows below it start.
    FIRST = auto()
    #: It can decide the node, which stays open while such a search runs.
    EXACT = auto()
    #: It runs beside the exact searches, and gives them plans, policies or bounds.
    HELPER = auto()


class Row(NamedTuple):
    """One use of a search. The three kinds of function in it are each given the node.

    Attributes:
        name: What switches and statistics call the search. Rows of one search share it.
        start: Returns the search.
        when: The conditions under which it starts; all must hold.
        share: Its share of the work, or a function that is asked again after each of its steps.
    """

    name: str
    start: Callable[[Any], Search]
    role: Role
    when: Sequence[Callable[[Any], bool]] = ()
    share: Share | Callable[[Any], Share] = Share()


#: Returns the rows for a question. It is a function so that a worker can be sent it by name.
Portfolio = Callable[[Question], Sequence[Row]]
