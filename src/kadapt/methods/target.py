"""The target of `min_k`, and a first plan that meets it."""

from typing import NamedTuple

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.methods.conduct import Engine
from kadapt.model.allowance import Allowance
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError, SolverError
from kadapt.policies.verdicts import Found, Refuted, Unbounded, Undecided
from kadapt.search.incumbent import Incumbent
from kadapt.search.schedule import finish, until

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
    allowed = float(gap.above(unlimited.cost, engine.kind.unit))
    loose = allowed + tolerances.tie(allowed)
    if unlimited.closed:
        return Target(loose, *plan, stated=allowed)
    if unlimited.bound == -np.inf:
        return None
    strict = float(gap.above(unlimited.bound, engine.kind.unit))
    return (
        Target(strict, *plan, loose=loose, message=_BETWEEN) if unlimited.cost <= strict else None
    )


def by_regret(engine: Engine, regret: Allowance) -> Target | Refuted | Undecided:
    """Give each scenario a target of its own, through its shift."""
    kind, sample, portfolio, reporter, _ = engine
    optima: list[Found] = []
    while len(optima) < len(sample):
        reporter.report(f"solving scenario {len(optima) + 1} of {len(sample)}")
        end = min(len(optima) + (4 * kind.round_size() if optima else 2), len(sample))
        verdicts = kind.serve_each(sample.group(range(len(optima), end)), kind.box, np.inf, -np.inf)
        reporter.clock.check()  # A solve that was cut short has no optimum.
        for verdict in verdicts:
            if not isinstance(verdict, Found):
                raise SolverError(
                    "A scenario that a plan serves was not solved. Rescale the model."
                )
            if verdict.doubt:
                if isinstance(verdict.doubt, Unbounded):
                    raise InputError(verdict.doubt)
                return Undecided(verdict.doubt)
            optima.append(verdict)
    sample.floor = np.array([optimum.loss for optimum in optima])
    allowed, target = regret.above(sample.floor, kind.unit), kind.tolerances.tie(0.0)
    sample.shift = allowed + np.array([kind.tolerances.tie(a) for a in allowed]) - target
    if not kind.open_first_stage(kind.box).any():
        decisions = np.unique(np.vstack([optimum.decisions for optimum in optima]), axis=0)
        return Target(target, decisions, sample.worst(decisions))
    plan = Incumbent(sample)
    verdict = finish(until(portfolio.two_stage(plan, target), lambda: plan.cost <= target))
    if plan.decisions is not None and plan.cost <= 2 * target:
        return Target(target, plan.decisions)
    return verdict
