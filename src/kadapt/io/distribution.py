"""From independent discrete distributions to a table: their product, or a sample of it."""

import logging
import math
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from kadapt.io import limits
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios

#: How far from 1 probabilities may sum. Files round them, at worst as in 0.33 three times.
_ROUNDING = 0.0101
#: From here on the difference earns a warning, since a rare outcome may be missing.
_NOTABLE = 1e-4

_log = logging.getLogger(__name__)


class Sample(NamedTuple):
    """How many scenarios to draw, and by which seed."""

    size: int
    seed: int

    @classmethod
    def of(cls, size: Any, seed: Any) -> "Sample | None":
        """Check the arguments `samples` and `seed`. Without a size there is no sample."""
        if size is None:
            return None
        if isinstance(size, bool) or not isinstance(size, Integral) or int(size) < 1:
            raise InputError(f"--samples is {size!r:.40}; give a whole number from 1.")
        if not isinstance(seed, Integral | None):
            raise InputError(f"--seed is {seed!r:.40}; give a whole number.")
        return cls(int(size), int(seed or 0))


@dataclass
class Factor:
    """Numbers that vary together, and independently of all others.

    Attributes:
        subject: Its place and name, to start a message.
        probabilities: One for each outcome.
        outcomes: The values by header. A number that an outcome leaves out keeps its default.
        labels: The outcomes' names, if they have any.
    """

    subject: str
    probabilities: list[float] = field(default_factory=list)
    outcomes: list[dict[str, float]] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)


def tabulate(
    name: str, factors: list[Factor], defaults: dict[str, float], sample: Sample | None
) -> Scenarios:
    """Return every combination with its probability, or a sample of equal weight."""
    shares = [_shares(factor) for factor in factors]
    sizes = [len(share) for share in shares]
    _check_size(name, sizes, len(defaults), sample.size if sample else None)
    weights: Floats | None = None
    if sample is None:
        picks = _combinations(sizes)
        weights = math.prod((s[p] for s, p in zip(shares, picks, strict=True)), start=np.ones(1))
    else:
        picks = _draws(shares, *sample)
    column = {header: j for j, header in enumerate(defaults)}
    points = np.tile(list(defaults.values()), (len(picks[0]), 1))
    for factor, pick in zip(factors, picks, strict=True):
        for header in dict.fromkeys(header for outcome in factor.outcomes for header in outcome):
            values = [outcome.get(header, defaults[header]) for outcome in factor.outcomes]
            points[:, column[header]] = np.array(values)[pick]
    labels = [factors[0].labels[i] for i in picks[0]] if factors[0].labels else None
    table = Scenarios(points, names=list(defaults), labels=labels, weights=weights)
    table.origin = {"samples": sample.size, "seed": sample.seed} if sample else {}
    table.listed_combinations = sample is None and labels is None
    return table


def _shares(factor: Factor) -> Floats:
    total = math.fsum(factor.probabilities)
    if abs(total - 1) > _ROUNDING:
        raise InputError(
            f"{factor.subject} sum to {total:.6g}, not 1. Correct them, or add what is missing."
        )
    if abs(total - 1) > _NOTABLE:
        _log.warning("%s sum to %.6g, and are scaled to sum to 1.", factor.subject, total)
    return np.array(factor.probabilities) / total


def _check_size(name: str, sizes: list[int], columns: int, samples: int | None) -> None:
    most = limits.CELLS // columns
    if samples is not None:
        if samples > most:
            raise InputError(
                f"--samples {samples} makes a table of more than {limits.CELLS:,} cells. Draw at "
                f"most {most:,}."
            )
        return
    most = min(most, limits.PRODUCT) if len(sizes) > 1 else most
    if (size := math.prod(sizes)) > most:
        amount = f"{size:,}" if size < 10**15 else f"about 1e{math.log10(size):.0f}"
        raise InputError(
            f"{name} describes {amount} scenarios, and at most {most:,} are listed in full. Pass "
            "--samples N to draw N of them."
        )


def _combinations(sizes: list[int]) -> list[Ints]:
    """The last factor varies fastest. NumPy's own functions stop at 64 factors."""
    rest, picks = np.arange(math.prod(sizes)), []
    for size in reversed(sizes):
        rest, pick = np.divmod(rest, size)
        picks.append(pick)
    return picks[::-1]


def _draws(shares: list[Floats], samples: int, seed: int) -> list[Ints]:
    # A saved plan names its sample by the seed, and NumPy keeps only this stream the same forever.
    uniform = np.random.RandomState(seed % 2**32).random_sample((samples, len(shares)))
    ends = [np.cumsum(share) for share in shares]
    return [np.searchsorted(e / e[-1], u, "right") for e, u in zip(ends, uniform.T, strict=True)]
