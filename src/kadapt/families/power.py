"""Unit commitment: a policy says which units run when, and their output adapts."""

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator
from kadapt.model.milp import Model
from kadapt.model.problem import Problem

#: The price of buying what the units cannot make, per MWh.
IMPORT_PRICE = 200


def unit_commitment(units: int, t: int, *, periods: int = 4, seed: int = 0) -> Problem:
    """Unit commitment with uncertain load and wind; the dispatch is adaptive.

    A running unit makes between 30% and 100% of its capacity, and pays for running and starting.
    Large units are cheap per MWh. Imports and free exports make every commitment feasible.

    Args:
        units: The number of thermal units.
        t: The number of scenarios, each a day.
        periods: The periods of a day.
        seed: The random seed.
    """
    check_counts(1, units=units, t=t, periods=periods)
    rng = generator(seed, periods * max(10 * units, 2 * t))
    capacity = 10 * np.sort(rng.integers(3, 31, units))[::-1]
    price = np.sort(rng.uniform(15, 70, units)).round(1)
    running, starting = (
        np.round(capacity * rng.uniform(*ends, units)) for ends in ((3, 9), (2, 12))
    )
    shape = 1 - 0.25 * np.cos(2 * np.pi * (np.arange(periods) + 0.25) / periods)
    level = capacity.sum() * rng.uniform(0.3, 0.7, (t, 1))
    load = (level * shape * rng.normal(1, 0.04, (t, periods))).round(1)
    wind = capacity.sum() * 0.3 * rng.beta(1.5, 3, (t, 1)) * rng.uniform(0.6, 1.4, (t, periods))

    each, hours = sparse.eye_array(units * periods), sparse.eye_array(periods)
    size = sparse.diags_array(np.repeat(1.0 * capacity, periods))
    change = sparse.kron(sparse.eye_array(units), hours - sparse.eye_array(periods, k=-1))
    blocks = [
        [-size, None, each, None, None, None],
        [0.3 * size, None, -each, None, None, None],
        [change, -each, None, None, None, None],
        [None, None, None, hours, None, None],
        [None, None, sparse.hstack([hours] * units), hours, hours, -hours],
    ]

    def names(per_unit: str, per_period: str) -> list[str]:
        own = [
            f"{n}{u}_{h}" for n in per_unit.split() for u in range(units) for h in range(periods)
        ]
        return own + [f"{name}{h}" for name in per_period.split() for h in range(periods)]

    switches, limits = 2 * units * periods, 3 * units * periods + periods
    cost = np.repeat([*running, *starting, *price, 0, IMPORT_PRICE, 0], periods)
    model = Model(
        cost,
        sparse.block_array(blocks),
        np.append(np.full(limits, -np.inf), load[0]),
        np.append(np.zeros(limits), load[0]),
        upper=np.where(np.arange(len(cost)) < switches, 1, np.inf),
        integer=np.arange(len(cost)) < switches,
        variables=names("on start output", "wind import export"),
        rows=names("most least starts", "available load"),
        name="unit_commitment",
    )
    columns = [f"{name}:rhs" for name in names("", "available load")]
    table = np.hstack([wind.round(1), load])
    return Problem.from_table(model, table, columns=columns, adaptive_continuous=True)
