"""The three answers of an oracle. A node turns a `Refuted` into a `Bound` for its box."""

from dataclasses import dataclass

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats

#: A number of policies that stands for any.
UNLIMITED = 2**30
#: How the reason for a numerical failure begins.
BADLY_SCALED = "The numbers are too badly scaled for the solver's answers to count as a proof."


@dataclass(frozen=True)
class Refuted:
    """A proof: in the box that was asked about, no plan of at most k policies beats `target`.

    An infinite target says that no such plan is feasible.
    """

    target: float
    k: int = UNLIMITED


NOTHING_PROVEN = Refuted(-np.inf)


class Unbounded(str):
    """The failure on a group whose loss has no lower bound. Other groups may yet limit it."""


@dataclass(frozen=True)
class Found:
    """Decisions that do what was asked, one row per policy.

    Attributes:
        loss: Their largest loss, where it was computed.
        bound: What is proven about doing better.
        failure: Why a bound is missing that the effort should have given; mostly bad numbers.
        worst: Their worst case over the whole set, or an upper bound on it, where that is known.
    """

    decisions: Floats
    loss: float = np.inf
    bound: Refuted = NOTHING_PROVEN
    failure: str | None = None
    worst: Worst | None = None


@dataclass(frozen=True)
class Undecided:
    """Neither found nor refuted.

    Attributes:
        reason: What the user is to be told. None if more effort, or another search, may decide.
        bound: What is proven all the same.
    """

    reason: str | None = None
    bound: Refuted = NOTHING_PROVEN


Verdict = Found | Refuted | Undecided


def proof_in(verdict: Verdict) -> Refuted:
    """Return whatever a verdict proves."""
    return verdict if isinstance(verdict, Refuted) else verdict.bound


def failure_in(verdict: Verdict) -> str | None:
    """Return why a verdict proves less than its effort should have."""
    if isinstance(verdict, Found):
        return verdict.failure
    return verdict.reason if isinstance(verdict, Undecided) else None
