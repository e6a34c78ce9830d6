"""A plan's figures on a table, under any objective and with outliers."""

from typing import NamedTuple

import numpy as np

from kadapt.methods.recheck.regret import Regrets
from kadapt.methods.recheck.table import Table
from kadapt.model.arrays import Bools, Floats
from kadapt.model.criterion import Criterion
from kadapt.results.outcome import WorstCase


class Standing(NamedTuple):
    """All in the model's own sense, outliers aside. They are infinite if a scenario is unserved.

    Attributes:
        slack: The distance within which another value counts as equal.
        widest: The same in the scenario where a relative regret is known least exactly.
        mean: None if all the scenarios that are kept have the weight 0.
        place: Where the value is attained; for a mean, where `worst` is.
    """

    value: float
    slack: float
    widest: float
    worst: float
    mean: float | None
    place: WorstCase


def standing(
    table: Table,
    criterion: Criterion,
    least: Floats,
    kept: Bools,
    *,
    hint: int | None = None,
    floor: float = 0.0,
) -> Standing:
    """Sum up a plan's `least` loss in each scenario.

    For a regret, `hint` is where it may be largest, and one up to `floor` is not searched for.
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
    if least[s] < np.inf and criterion.is_regret:
        first = [hint] if hint is not None and kept[hint] else []
        regrets = Regrets(table, least, criterion.objective == "relative-regret", table.slack)
        value, room, s, _ = regrets.largest([*first, *order.tolist()], floor)
    elif least[s] < np.inf and criterion.objective == "mean" and mean is not None:
        value, room = mean, mean_slack(table, least, kept)
    widest = room
    if criterion.objective == "relative-regret" and np.isfinite(value + worst):
        sizes = [size for size in np.abs(least[kept]).tolist() if size > table.slack(0.0)]
        widest = max([room, *((1 + value) ** 2 * table.slack(size) / size for size in sizes)])
    point = dict(zip(scenarios.names, scenarios.points[s].tolist(), strict=True))
    place = WorstCase(point, True, scenarios.labels[s], s)
    return Standing(value + 0.0, room, widest, worst, mean, place)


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
