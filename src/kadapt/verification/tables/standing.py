"""A plan's figures on a table, under any objective and with outliers."""

from typing import NamedTuple

import numpy as np

from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion
from kadapt.results.outcome import WorstCase
from kadapt.verification.tables.regret import Regret, Regrets
from kadapt.verification.tables.table import Table


class Standing(NamedTuple):
    """All in the model's own sense, outliers aside. They are infinite if a scenario is unserved.

    Attributes:
        slack: The distance within which another value counts as equal. For a regret it is that of
            the scenario that has this value.
        as_stated: Whether the value agrees with the stated one, if there is one.
        mean: None if all the scenarios that are kept have the weight 0.
        place: Where the value is attained; for a mean, where `worst` is.
    """

    value: float
    slack: float
    as_stated: bool
    worst: float
    mean: float | None
    place: WorstCase


def standing(
    table: Table,
    criterion: Criterion,
    least: Floats,
    kept: Bools,
    stated: float | None,
    *,
    hint: int | None = None,
    ceiling: bool = False,
) -> Standing:
    """Sum up a plan's `least` loss in each scenario, and compare that with the `stated` value.

    For a regret, `hint` is where it may be largest. If the stated one is only a `ceiling`, a regret
    below it is not searched for.
    """
    scenarios, order = (
        table.scenarios,
        np.flatnonzero(kept)[np.argsort(-least[kept], kind="stable")],
    )
    s, shares = int(order[0]), scenarios.shares[kept]
    worst, mean = table.sign * float(least[s]) + 0.0, None
    if shares.any():
        served = least[s] < np.inf
        mean = table.sign * float(np.average(least[kept], weights=shares)) if served else worst
    value, room = worst, table.slack(worst)
    if least[s] < np.inf and criterion.objective == "mean" and mean is not None:
        value, room = mean, mean_slack(table, least, kept)
    as_stated = stated is None or abs(stated - value) <= room
    if least[s] < np.inf and criterion.is_regret:
        named = [hint] if hint is not None and kept[hint] else []
        regrets = Regrets(table, least, criterion.objective == "relative-regret", table.slack)
        regret, as_stated = _largest(regrets, named, order.tolist(), stated, ceiling)
        value, room, s, _ = regret
    point = dict(zip(scenarios.names, scenarios.points[s].tolist(), strict=True))
    place = WorstCase(point, True, scenarios.labels[s], s)
    return Standing(value + 0.0, room, as_stated, worst, mean, place)


def _largest(
    regrets: Regrets, named: list[int], order: list[int], stated: float | None, ceiling: bool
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
    if ceiling:
        return regrets.at(order[0]), True
    if there := regrets.first_reaching(named, stated):
        return there, True
    largest = regrets.largest(order)
    if there := regrets.first_reaching([largest.scenario, *order], stated):
        return largest._replace(slack=there.slack), True
    return largest, False


def mean_slack(table: Table, least: Floats, kept: Bools) -> float:
    """The distance within which two means count as equal. Large losses may cancel in them."""
    return table.slack(float(np.average(np.abs(least[kept]), weights=table.scenarios.shares[kept])))


def best_kept(table: Table, criterion: Criterion, least: Floats) -> Bools:
    """Mark the scenarios that remain once a plan's worst are left out, as far as is allowed."""
    (uses, budget), scores = criterion.outlier_budget(table.scenarios), least
    if budget and criterion.is_regret:
        regrets = Regrets(table, least, criterion.objective == "relative-regret", table.slack)
        scores = np.array([regrets.at(s).amount if v < np.inf else v for s, v in enumerate(least)])
    order = np.argsort(-scores.reshape(-1, len(uses)).max(axis=0), kind="stable")
    kept = np.ones(len(uses), dtype=bool)
    kept[order[:-1][np.cumsum(uses[order[:-1]]) <= budget]] = False
    return np.tile(kept, table.scenarios.copies)
