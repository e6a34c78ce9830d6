"""Capacitated facility location: open sites now, assign each customer to one site later."""

from itertools import combinations
from math import comb

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator, loadings, risk_factors
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios

#: The share by which the risk factors can move a capacity.
CAPACITY_SWING = 0.25


def facility_location(
    sites: int,
    customers: int,
    *,
    max_open: int | None = None,
    factors: int = 3,
    scenarios: int | None = None,
    seed: int = 0,
) -> Problem:
    """Facility location with uncertain transport costs and capacities (Example 18).

    Factors in [−1, 1] move each transport cost by up to half and each capacity by up to a quarter,
    in either direction. Any `max_open` sites can just hold all demand at their lowest capacities,
    so one policy is feasible, but it must spread the load almost evenly.

    Args:
        sites: The number of candidate sites.
        customers: The number of customers.
        max_open: The most sites that may open; by default half of them, rounded up.
        factors: The number of risk factors.
        scenarios: Sample this many scenarios instead of using the whole box.
        seed: The random seed.
    """
    check_counts(1, sites=sites, customers=customers, max_open=max_open)
    check_counts(1, factors=factors, scenarios=scenarios)
    rng = generator(seed, factors * max(sites * customers, scenarios or 0))
    limit = (sites + 1) // 2 if max_open is None else min(max_open, sites)
    demand, transport = _customers(rng, sites, customers)
    lowest = _even_load(demand, limit) * rng.uniform(1.01, 1.1, sites)
    capacity = np.ceil(lowest / (1 - CAPACITY_SWING))
    model = _model("facility_location", np.zeros(sites), transport, demand, capacity, limit)

    def swings(nominal: Floats) -> Floats:
        signs = rng.choice([-1, 1], (len(nominal), factors))
        shares = loadings(rng, len(nominal), factors)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        return (nominal[:, None] * signs * shares).round(4)

    cost = swings(model.cost / 2)
    own_site = (np.arange(sites), np.arange(sites))
    matrix = [
        sparse.coo_array((swing, own_site), model.matrix.shape)
        for swing in swings(CAPACITY_SWING * capacity).T
    ]
    uncertainty = risk_factors(rng, factors, scenarios)
    return Problem(model, uncertainty, cost=cost, matrix=matrix, first_stage="open*")


def site_failures(sites: int, customers: int, *, failures: int = 2, seed: int = 0) -> Problem:
    """Facility location with opening costs, where some sites fail.

    There is one scenario for each set of `failures` sites, which lose all their capacity. About
    half of the surviving sites are needed to hold the demand, and opening all is always feasible.

    Args:
        sites: The number of candidate sites.
        customers: The number of customers.
        failures: How many sites fail at once.
        seed: The random seed.
    """
    check_counts(1, sites=sites, customers=customers, failures=failures)
    if failures >= sites:
        raise InputError(f"failures is {failures}; give fewer than the {sites} sites.")
    # Past 30 the count is far over the limit anyway, and slow to compute.
    rng = generator(seed, sites * max(customers, comb(sites, min(failures, sites - failures, 30))))
    demand, transport = _customers(rng, sites, customers)
    load = _even_load(demand, (sites - failures + 1) // 2)
    capacity = np.ceil(load * rng.uniform(1, 1.5, sites))
    opening = np.round(capacity * rng.uniform(2, 4, sites))
    model = _model("site_failures", opening, transport, demand, capacity, None)
    failed = np.array(list(combinations(range(sites), failures)))
    table = np.tile(-capacity, (len(failed), 1))
    np.put_along_axis(table, failed, 0, axis=1)
    scenarios = Scenarios(
        table,
        names=[f"capacity{i}:open{i}" for i in range(sites)],
        labels=["fail_" + "_".join(map(str, group)) for group in failed],
    )
    return Problem.from_table(model, scenarios, first_stage="open*")


def _customers(rng: np.random.Generator, sites: int, customers: int) -> tuple[Ints, Floats]:
    """Draw demands, and the cost of serving each from each site, in a square of side 10."""
    demand = rng.integers(5, 36, customers)
    offsets = rng.uniform(0, 10, (sites, 1, 2)) - rng.uniform(0, 10, (customers, 2))
    return demand, np.ceil(demand * np.linalg.norm(offsets, axis=2))


def _even_load(demand: Ints, sites: int) -> int:
    """Return a capacity with which this many sites hold all demand: largest first, evenly."""
    load = np.zeros(sites, dtype=int)
    for amount in np.sort(demand)[::-1]:
        load[load.argmin()] += amount
    return int(load.max())


def _model(
    name: str,
    opening: Floats,
    transport: Floats,
    demand: Ints,
    capacity: Floats,
    max_open: int | None,
) -> Model:
    sites, customers = transport.shape
    blocks = [
        [sparse.diags_array(-capacity), sparse.kron(sparse.eye_array(sites), demand[None, :])],
        [None, sparse.hstack([sparse.eye_array(customers)] * sites)],
    ]
    rows = [(f"capacity{i}", -np.inf, 0) for i in range(sites)]
    rows += [(f"serve{j}", 1, 1) for j in range(customers)]
    if max_open is not None:
        blocks.append([sparse.csr_array(np.ones((1, sites))), None])
        rows.append(("max_open", -np.inf, max_open))
    names, low, high = zip(*rows, strict=True)
    return Model(
        np.concatenate([opening, transport.ravel()]),
        sparse.block_array(blocks),
        low,
        high,
        upper=1,
        integer=True,
        variables=[f"open{i}" for i in range(sites)]
        + [f"assign{i}_{j}" for i in range(sites) for j in range(customers)],
        rows=names,
        name=name,
    )
