"""The three answers to "can this be done?". A bound rises only by being given a `Refuted`."""

from dataclasses import dataclass, field

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats

#: A number of policies that stands for any.
UNLIMITED = 2**30


@dataclass(frozen=True)
class Refuted:
    """A proof: in the box that was asked about, no plan of at most k policies beats `target`.

    An infinite target says that no such plan is feasible. If `scenarios` are given, the proof holds
    for those alone.
    """

    target: float
    k: int = UNLIMITED
    scenarios: tuple[int, ...] = field(default=(), compare=False)


NOTHING_PROVEN = Refuted(-np.inf)


class Unbounded(str):
    """The doubt about a group whose loss has no lower bound. Other groups may yet limit it."""


@dataclass(frozen=True)
class Found:
    """Decisions that do what was asked, one row per policy.

    Attributes:
        loss: Their largest loss, where it was computed.
        floor: What is proven about doing better.
        doubt: Why a floor is missing that the effort should have given.
        worst: Their worst case over the whole set, or a ceiling on it, where that is known.
    """

    decisions: Floats
    loss: float = np.inf
    floor: Refuted = NOTHING_PROVEN
    doubt: str | None = None
    worst: Worst | None = None


@dataclass(frozen=True)
class Undecided:
    """Neither found nor refuted.

    Attributes:
        reason: What the user is to be told. None if more effort, or another search, may decide.
        floor: What is proven all the same.
    """

    reason: str | None = None
    floor: Refuted = NOTHING_PROVEN


Verdict = Found | Refuted | Undecided


def proof_in(verdict: Verdict) -> Refuted:
    """Return whatever a verdict proves."""
    return verdict if isinstance(verdict, Refuted) else verdict.floor


def doubt_in(verdict: Verdict) -> str | None:
    """Return why a verdict proves less than its effort should have."""
    return verdict.doubt if isinstance(verdict, Found) else getattr(verdict, "reason", None)
