"""A plan's figures on a table, under any objective and with outliers."""

from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion
from kadapt.model.objectives import Objective
from kadapt.results.outcome import WorstCase
from kadapt.verification.objectives import formula_for, limits_each_scenario, weighted_mean
from kadapt.verification.tables.regret import Regret, Regrets
from kadapt.verification.tables.table import LossTable


class Standing(NamedTuple):
    """All in the model's own sense, outliers aside. They are infinite if a scenario is unserved.

    Attributes:
        slack: The distance within which another value counts as equal. For a largest regret it is
            that of the scenario that has this value.
        as_stated: Whether the value agrees with the stated one, if there is one.
        mean: None if all the scenarios that are kept have the weight 0.
        place: Where the value is attained; if several scenarios make it up, where `worst` is.
    """

    value: float
    slack: float
    as_stated: bool
    worst: float
    mean: float | None
    place: WorstCase


def standing(
    table: LossTable,
    objective: Objective,
    least: Floats,
    kept: Bools,
    stated: float | None,
    *,
    hint: int | None = None,
    only_a_bound: bool = False,
) -> Standing:
    """Sum up a plan's `least` loss in each scenario, and compare that with the `stated` value.

    For a regret, `hint` is where it may be largest. If the stated one is `only_a_bound`, any regret
    below it agrees with it.
    """
    costliest_first = np.flatnonzero(kept)[np.argsort(-least[kept], kind="stable")].tolist()
    costliest = costliest_first[0]
    worst = table.sign * float(least[costliest]) + 0.0
    place = _place(table, costliest)
    if least[costliest] == np.inf:
        return Standing(worst, 0.0, stated is None, worst, worst, place)

    weights = weights_of(table, kept)
    has_weight = table.scenarios.shares[kept].any()
    mean = table.sign * weighted_mean(least[kept], weights) if has_weight else None
    regrets = Regrets(table, least, objective.is_relative, table.slack)
    if not objective.is_regret:
        value = table.sign * formula_for(objective)(least[kept], weights)
        slack = slack_of(table, objective, least, kept)
        as_stated = stated is None or abs(stated - value) <= slack
    elif limits_each_scenario(objective):
        named = [hint] if hint is not None and kept[hint] else []
        regret, as_stated = _largest(regrets, named, costliest_first, stated, only_a_bound)
        value = regret.amount
        slack = regret.slack
        place = _place(table, regret.scenario)
    else:
        each = [regrets.at(s) for s in np.flatnonzero(kept).tolist()]
        value, slack = _combined(objective, each, weights)
        if value == np.inf:
            place = _place(table, max(each).scenario)
        excess = 0.0 if stated is None else value - stated
        as_stated = excess <= slack if only_a_bound else abs(excess) <= slack
    return Standing(value + 0.0, slack, as_stated, worst, mean, place)


def _place(table: LossTable, s: int) -> WorstCase:
    scenarios = table.scenarios
    point = dict(zip(scenarios.names, scenarios.points[s].tolist(), strict=True))
    return WorstCase(point, True, scenarios.labels[s], s)


def weights_of(table: LossTable, kept: Bools) -> Floats:
    """Return the weights of the kept scenarios, which sum to 1. If all are 0, they count alike."""
    shares = table.scenarios.shares[kept]
    if not shares.any():
        shares = np.ones(len(shares))
    return np.asarray(shares / shares.sum())


def slack_of(table: LossTable, objective: Objective, least: Floats, kept: Bools) -> float:
    """Return the distance within which two values of an objective of the losses count as equal.

    A value is as exact as the losses that make it up, and large ones may cancel in it. So its size
    is how far it moves while each loss moves by its own size. For the worst case that is the size
    of the largest loss, and for the mean it is the mean size.
    """
    formula = formula_for(objective)
    weights = weights_of(table, kept)
    losses = least[kept]
    step = np.abs(losses) / 2
    return table.slack(formula(losses + step, weights) - formula(losses - step, weights))


def _largest(
    regrets: Regrets, named: list[int], order: list[int], stated: float | None, only_a_bound: bool
) -> tuple[Regret, bool]:
    """Return the largest regret, and whether it is as stated.

    It is if no scenario exceeds the stated one and some scenario reaches it. Comparing only the
    largest would lend that scenario's tolerance to all others.
    """
    order = [*named, *order]
    if stated is None:
        return regrets.largest(order), True
    if excess := regrets.first_beyond(order, stated):
        return regrets.largest([excess.scenario, *order]), False
    if only_a_bound:
        return regrets.at(order[0]), True
    if there := regrets.first_reaching(named, stated):
        return there, True
    largest = regrets.largest(order)
    if there := regrets.first_reaching([largest.scenario, *order], stated):
        return largest._replace(slack=there.slack), True
    return largest, False


def _combined(objective: Objective, regrets: list[Regret], weights: Floats) -> tuple[float, float]:
    """Return the value of all scenarios' regrets, and how far their tolerances can move it."""
    amounts = np.array([regret.amount for regret in regrets])
    if amounts.max() == np.inf:
        return np.inf, 0.0
    formula = formula_for(objective)
    slacks = np.array([regret.slack for regret in regrets])
    value = formula(amounts, weights)
    return value, formula(amounts + slacks, weights) - value


def best_kept(table: LossTable, criterion: Criterion, least: Floats) -> Bools:
    """Mark the scenarios that remain once a plan's worst are left out, as far as is allowed."""
    objective = criterion.judged_by
    uses, budget = criterion.outlier_budget(table.scenarios)
    scores = least.copy()
    if budget and objective.is_regret:
        regrets = Regrets(table, least, objective.is_relative, table.slack)
        for s in np.flatnonzero(least < np.inf).tolist():
            scores[s] = regrets.at(s).amount
    # The copies that a margin makes of a row go together, and one row always stays.
    row_scores = scores.reshape(-1, len(uses)).max(axis=0)
    candidates = np.argsort(-row_scores, kind="stable")[:-1]
    affordable = np.cumsum(uses[candidates]) <= budget
    kept = np.ones(len(uses), dtype=bool)
    kept[candidates[affordable]] = False
    return np.tile(kept, table.scenarios.copies)
