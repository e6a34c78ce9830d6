"""Hardening a grid against the loss of a few lines."""

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.model.sets import Budget

#: Lines for each bus, and buses for each station.
_MESH, _BUSES_PER_STATION = 1.7, 4
#: All stations together can make so many times the load. Load that is shed costs this per unit.
_RESERVE, _SHEDDING = 1.6, 100


def line_outages(lines: int, outages: int, *, seed: int = 0) -> Problem:
    """Harden some lines now; then up to `outages` others fail, and the flows adapt.

    A ring runs through all buses, and the other lines join the nearest. Flows obey capacities and
    balances only. Load may be shed at a price, so every first stage is feasible.

    Args:
        lines: The number of lines.
        outages: How many can fail at once.
        seed: The random seed.
    """
    check_counts(3, lines=lines)
    check_counts(1, outages=outages)
    fewest = int(np.ceil(0.5 + np.sqrt(0.25 + 2 * lines)))  # No two lines join the same buses.
    rng, buses = generator(seed, lines**2), max(round(lines / _MESH), fewest)
    places = rng.uniform(-5, 5, (buses, 2))
    places = places[np.argsort(np.arctan2(*places.T))]
    tail, head = np.triu_indices(buses, 1)
    ring = (head - tail == 1) | (head - tail == buses - 1)
    length = np.linalg.norm(places[tail] - places[head], axis=1)
    chosen = np.lexsort((length, ~ring))[:lines]
    load, stations = rng.integers(10, 60, buses), np.arange(0, buses, _BUSES_PER_STATION)
    most = np.ceil(_RESERVE * load.sum() * rng.dirichlet(np.full(len(stations), 8)))
    capacity = 10.0 * rng.integers(6, 16, lines)

    ends = (np.append(head[chosen], tail[chosen]), np.tile(np.arange(lines), 2))
    inflow = sparse.coo_array((np.repeat([1.0, -1.0], lines), ends), (buses, lines))
    each, at = sparse.eye_array(lines), sparse.eye_array(buses, format="csr")
    blocks = [
        [sparse.csr_array((lines, lines)), each, None, None],
        [None, -each, None, None],
        [None, inflow, at[:, stations], at],
    ]
    counts = {"harden": lines, "flow": lines, "make": len(stations), "shed": buses}
    rows = {"forward": lines, "backward": lines, "balance": buses}
    kind = np.repeat(range(4), list(counts.values()))
    prices = [np.ceil(200 + 150 * length[chosen]), [0] * lines, rng.integers(5, 30, len(stations))]
    model = Model(
        np.concatenate([*prices, [_SHEDDING] * buses]),
        sparse.block_array(blocks),
        np.append(np.full(2 * lines, -np.inf), load),
        np.concatenate([capacity, capacity, load]),
        lower=np.where(kind == 1, -np.inf, 0),
        upper=np.concatenate([[1] * lines, [np.inf] * lines, most, load]),
        integer=kind == 0,
        variables=[f"{name}{i}" for name, count in counts.items() for i in range(count)],
        rows=[f"{name}{i}" for name, count in rows.items() for i in range(count)],
        name="line_outages",
    )
    lost = sparse.diags_array(-capacity)
    rhs = sparse.vstack([lost, lost, sparse.csr_array((buses, lines))])
    kept = [
        sparse.coo_array(([-size] * 2, ([i, lines + i], [i, i])), model.matrix.shape)
        for i, size in enumerate(capacity)
    ]
    failed = Budget(lines, outages, integer=True)
    return Problem(model, failed, rhs=rhs, matrix=kept, first_stage="harden*", adaptive=kind > 0)
