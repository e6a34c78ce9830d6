"""Set cover as a question about the fewest policies (Theorem 21)."""

from collections.abc import Hashable, Iterable

import numpy as np

from kadapt.families.draws import check_counts, generator
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios


def set_cover(elements: int, sets: int, *, density: float = 0.2, seed: int = 0) -> Problem:
    """Random set cover, whose smallest cover is the fewest policies (Theorem 21).

    Args:
        elements: The number of elements, which become the scenarios.
        sets: The number of sets, which become the policies.
        density: The chance that a set holds an element. An element left over joins a random set.
        seed: The random seed.
    """
    check_counts(1, elements=elements, sets=sets)
    if not 0 <= density <= 1:
        raise InputError(f"density is {density!r}; give a number from 0 to 1.")
    rng = generator(seed, elements * sets)
    holds = rng.random((sets, elements)) < density
    left_over = np.flatnonzero(~holds.any(axis=0))
    holds[rng.integers(sets, size=len(left_over)), left_over] = True
    return set_cover_reduction([np.flatnonzero(row) for row in holds], universe=range(elements))


def set_cover_reduction(
    sets: Iterable[Iterable[Hashable]], *, universe: Iterable[Hashable] | None = None
) -> Problem:
    """Return the problem whose fewest policies are a smallest cover by `sets` (Theorem 21).

    A policy picks one set (`y{j}` for the j-th, from 0). Each element is a scenario, in which a
    set costs −1 if it holds the element and 0 if not. So v* = −1, and a plan reaches it exactly
    when its sets cover the universe.

    Args:
        sets: The sets, each a collection of elements.
        universe: The elements to cover; by default all that occur.
    """
    members = [set(group) for group in sets]
    covered = set().union(*members)
    # Sorted, because the order of a set of strings changes from run to run.
    elements = sorted(covered, key=repr) if universe is None else list(dict.fromkeys(universe))
    if not elements:
        raise InputError("There is nothing to cover; give at least one set with an element.")
    for element in elements:
        if element not in covered:
            raise InputError(f"No set holds {element!r}, so there is no cover. Add it to a set.")
    names = [f"y{j}" for j in range(len(members))]
    model = Model(
        np.zeros(len(names)),
        np.ones((1, len(names))),
        1,
        1,
        upper=1,
        integer=True,
        variables=names,
        rows=["pick_one"],
        name="set_cover",
    )
    scenarios = Scenarios(
        [[-(element in group) for group in members] for element in elements],
        names=[f"obj:{name}" for name in names],
        labels=[str(element) for element in elements],
    )
    return Problem.from_table(model, scenarios)
