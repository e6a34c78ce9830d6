"""Checked sizes, and the random draws that several families share."""

import numpy as np

from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.sets import Box, Scenarios

#: The most numbers that one generated array may hold.
MAX_NUMBERS = 20_000_000


def check_counts(least: int, **counts: int | None) -> None:
    """Refuse counts that are not whole numbers from `least`. None stands for a default."""
    for name, count in counts.items():
        if count is not None and (not isinstance(count, int | np.integer) or count < least):
            raise InputError(f"{name} is {count!r}; give a whole number from {least}.")


def generator(seed: int, numbers: int) -> np.random.Generator:
    """Return the random source for an instance whose largest array holds this many numbers."""
    check_counts(0, seed=seed)
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"This instance would hold more than {MAX_NUMBERS:,} numbers, which is the limit. "
            "Choose smaller sizes."
        )
    return np.random.default_rng(seed)


def loadings(rng: np.random.Generator, count: int, factors: int) -> Floats:
    """Draw `count` rows uniformly from the unit simplex, to three decimals."""
    return rng.dirichlet(np.ones(factors), count).round(3)


def risk_factors(rng: np.random.Generator, factors: int, scenarios: int | None) -> Box | Scenarios:
    """Return the box [−1, 1]^factors, or so many points drawn uniformly from it."""
    if scenarios is None:
        return Box(-np.ones(factors), 1)
    return Scenarios(rng.uniform(-1, 1, (scenarios, factors)).round(3))
