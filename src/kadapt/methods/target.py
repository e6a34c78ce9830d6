"""The target of `min_k`, and a first plan that meets it."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.conduct import Engine
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.oracles.verdicts import Refuted, Undecided
from kadapt.search.incumbent import Incumbent
from kadapt.search.optima import OwnOptima
from kadapt.search.schedule import News, until

_BETWEEN = (
    "The two-stage value is known only to an interval, which starts at the bound. The plan is "
    "within the gap of that bound."
)


class Target(NamedTuple):
    """A loss that every scenario must meet, and a plan that does.

    Attributes:
        stated: The target without its allowance for rounding, if it is one known value.
        loose: Where v* is known only to an interval, the target of its upper end. A proof must
            hold there, and `message` says so.
    """

    loss: float
    decisions: Floats
    worst: Worst | None = None
    stated: float | None = None
    loose: float | None = None
    message: str | None = None


def by_gap(engine: Engine, unlimited: Incumbent, gap: Allowance) -> Target | None:
    """Allow a gap above v*. If that is not proven, the plan must meet the target of its bound."""
    assert unlimited.decisions is not None
    tolerances, plan = engine.kind.tolerances, (unlimited.decisions, unlimited.worst)
    unit, zero = engine.sample.unit, engine.sample.offset
    allowed = zero + float(gap.above(unlimited.cost - zero, unit))
    loose = allowed + tolerances.tie(allowed)
    engine.sample.allow_for_rounding()
    if unlimited.closed:
        return Target(loose, *plan, stated=allowed)
    if unlimited.bound == -np.inf:
        return None
    # A gap of over 100% falls with the optimum below zero, and rises above it.
    ends = np.array([unlimited.bound, np.clip(zero, unlimited.bound, unlimited.cost)]) - zero
    targets = zero + gap.above(ends[: 1 + (gap.relative and gap.amount > 1)], unit)
    strict, loose = float(targets.min()), max(loose, float(targets.max()))
    return (
        Target(strict, *plan, loose=loose, message=_BETWEEN) if unlimited.cost <= strict else None
    )


def by_regret(
    engine: Engine, optima: OwnOptima, policies: Floats
) -> Generator[News, None, Target | Refuted | Undecided]:
    """Given policies that meet each scenario's own target, find some with one first stage."""
    kind, sample, portfolio = engine[:3]
    target = optima.target
    if not kind.open_first_stage(kind.box).any():
        return Target(target, policies, sample.worst(policies))
    while True:
        plan, revision = Incumbent(sample), sample.revision
        search = until(portfolio.two_stage(plan, target), lambda: plan.cost <= target)  # noqa: B023
        verdict: Refuted | Undecided = yield from search
        if plan.decisions is None or plan.cost > 2 * target:
            return verdict
        if target < sample.least(plan.decisions).max() <= 2 * target and not sample.settled:
            yield from optima.solve_all()  # Optima are narrowed only for a plan within the target.
        if not sample.missed(plan.decisions, 2 * target) or sample.revision == revision:
            return Target(target, plan.decisions)
