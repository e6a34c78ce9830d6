"""Dropping the policies that a plan for v* does not need, where that is quick."""

import numpy as np

from kadapt.adversary.worst import Worst
from kadapt.model.arrays import Floats
from kadapt.oracles.interface import Oracle
from kadapt.runtime.work import MILLISECOND
from kadapt.search.core.set_cover import Swaps
from kadapt.search.core.state import SharedState

#: A policy with less weight in a mixture is tried as one to drop at once.
_LIGHT = 1e-7
#: Costs this near to their caps meet them.
_ROUNDING = 1e-11


def trim(state: SharedState) -> None:
    """Exchange the plan of unlimited size for a part of it that is as good."""
    best, oracle = state.unlimited, state.oracle
    decisions, worst = best.decisions, best.worst
    if decisions is None or worst is None or len(decisions) == 1:
        return
    if oracle.separator is not None and oracle.separator.concave:
        fewer, worst = without_spares(oracle, decisions, worst)
    elif state.scenarios.complete:
        fewer = _cover(state, decisions, worst)
        worst = state.scenarios.worst(fewer)
    else:
        return
    if len(fewer) < len(decisions) and best.exchange(fewer, worst):
        state.offer(fewer, worst)  # It may now fit a smaller k.


def _cover(state: SharedState, decisions: Floats, worst: Worst) -> Floats:
    """Return few of these policies, under which no scenario spoils the plan's value."""
    scenarios = state.scenarios
    caps = scenarios.caps_for(scenarios.assignment(decisions, worst)[1]) + _ROUNDING
    capped = np.flatnonzero(caps < np.inf)
    blocks = scenarios.blocks(decisions)
    served = np.vstack([scenarios.costs(b, capped, caps[capped]) <= caps[capped] for b in blocks])
    swaps = Swaps(state.resources)
    swaps.start_from(np.arange(len(decisions)))
    budget = MILLISECOND + 20 * served.size
    chosen = swaps.search(served[:, served.any(axis=0)], 1, len(decisions), budget)
    return decisions if chosen is None else decisions[np.sort(chosen)]


def without_spares(oracle: Oracle, decisions: Floats, worst: Worst) -> tuple[Floats, Worst]:
    """Drop policies, the lightest in the worst case's mixture first, while the worst case stays.

    With concave costs of rank r on a convex set, Helly's theorem leaves at most r + 1 (Theorem 2).
    """
    assert oracle.separator is not None
    enough = worst.cost + oracle.tolerances.margin(worst.cost)
    weights = np.ones(len(decisions)) if worst.weights is None else worst.weights
    kept = np.ones(len(decisions), dtype=bool)
    for dropped in (np.flatnonzero(weights <= _LIGHT), *np.argsort(weights, kind="stable")):
        rest = kept.copy()
        rest[dropped] = False
        if 0 < rest.sum() < kept.sum():
            trial = oracle.separator.worst(decisions[rest])
            if trial.cost <= enough:
                kept, worst = rest, trial
    return decisions[kept], worst
