"""The table that a search sees under a margin and a holdout, and judging plans on the rest."""

from typing import Any, TypeVar

from kadapt.model.criterion import Criterion
from kadapt.runtime.run import Run

T = TypeVar("T")


def fitted(problem: Any, criterion: Criterion) -> Any:
    """Return the problem over the rows that are not held out, moved by the margin."""
    if criterion.margin or criterion.holdout:
        raise NotImplementedError
    return problem


def judged(answer: T, problem: Any, run: Run) -> T:
    """Return a result or frontier whose plans belong to the user's own problem, with holdouts."""
    return answer
