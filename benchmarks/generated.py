"""Large models of other kinds than those with a target, so that no rule is tuned to these alone."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

import kadapt
from kadapt import families
from kadapt.model.arrays import Floats

DAYS = 200


def _demands(random: np.random.Generator, base: Floats, regions: int) -> Floats:
    """Return a table in which all demands, those of a region, and each one by itself vary."""
    region = np.arange(len(base)) * regions // len(base)
    shared = random.normal(0, 0.25, (DAYS, 1)) + random.normal(0, 0.3, (DAYS, regions))[:, region]
    return np.round(base * np.exp(shared + random.normal(0, 0.15, (DAYS, len(base)))))


def lot_sizing(products: int = 40, periods: int = 16) -> kadapt.Problem:
    """Plan the setups of products that share a machine. Big-Ms make the LP weak."""
    random = np.random.default_rng(1)
    size, base = products * periods, random.uniform(20, 100, products)
    each, carried = sparse.eye(size), sparse.kron(sparse.eye(products), sparse.eye(periods, k=-1))
    by_period = sparse.kron(np.ones((1, products)), sparse.eye(periods))
    most = sparse.diags(np.repeat(6 * base, periods))
    # The variables are the setups, the production, the stock and the lost sales.
    rows = [
        [None, each, carried - each, each],
        [-most, each, None, None],
        [20 * by_period, by_period, None, None],
    ]
    setups = np.repeat(random.uniform(150, 600, products), periods)
    is_setup = np.arange(4 * size) < size
    model = kadapt.Model(
        np.append(setups, np.repeat([0, 1, 12], size)),
        sparse.bmat(rows, format="csr"),
        np.append(np.zeros(size), np.full(size + periods, -np.inf)),
        np.append(np.zeros(2 * size), np.full(periods, 1.5 * base.sum())),
        upper=np.where(is_setup, 1, np.inf),
        integer=is_setup,
    )
    days = _demands(random, np.repeat(base, periods), 4)
    return kadapt.Problem(model, days, rhs=sparse.eye(len(model.rows), size), adaptive=~is_setup)


def assignment(agents: int = 30, jobs: int = 150) -> kadapt.Problem:
    """Give each job to an agent with tight capacity. Eight factors move the costs."""
    random = np.random.default_rng(2)
    load = random.integers(5, 25, (agents, jobs))
    cost = 110 - 4 * load + random.integers(-10, 10, load.shape)
    once = sparse.kron(np.ones((1, agents)), sparse.eye(jobs))
    model = kadapt.Model(
        cost.ravel(),
        sparse.vstack([once, sparse.block_diag(load[:, None])], format="csr"),
        np.append(np.ones(jobs), np.full(agents, -np.inf)),
        np.append(np.ones(jobs), 0.8 * load.sum(axis=1) / agents),
        upper=1,
        integer=True,
    )
    days = random.normal(0, 1, (DAYS, 8))
    return kadapt.Problem(model, days, cost=random.normal(0, 6, (load.size, 8)))


def covering(tasks: int = 600, crews: int = 4000) -> kadapt.Problem:
    """Choose crews so that every task has one. Six factors move their wages."""
    random = np.random.default_rng(3)
    able = sparse.csr_array(random.random((tasks, crews)) < 0.012, dtype=float)
    wages = 20 + able.sum(axis=0) * random.uniform(4, 8, crews)
    model = kadapt.Model(wages, able, row_lower=1, upper=1, integer=True)
    exposure = wages[:, None] * random.normal(0, 0.08, (crews, 6))
    return kadapt.Problem(model, random.uniform(-1.5, 1.5, (DAYS, 6)), cost=exposure)


def depots(sites: int = 40, customers: int = 100, leased: int = 0) -> kadapt.Problem:
    """Open depots, from which the deliveries adapt. The first so many are `leased` in advance."""
    random = np.random.default_rng(4)
    places, base = random.random((sites + customers, 2)), random.uniform(10, 50, customers)
    distance = np.linalg.norm(places[:sites, None] - places[sites:], axis=2)
    capacity = random.uniform(0.05, 0.2, sites) * base.sum()
    rent = 30 * capacity**0.8 * random.uniform(0.8, 1.2, sites)
    rent[:leased] *= 0.75
    received = sparse.kron(np.ones((1, sites)), sparse.eye(customers))
    sent = sparse.kron(sparse.eye(sites), np.ones((1, customers)))
    rows = [[None, received, sparse.eye(customers)], [-sparse.diags(capacity), sent, None]]
    place = np.arange(sites + distance.size + customers)
    model = kadapt.Model(
        np.concatenate([rent, 60 * distance.ravel(), np.full(customers, 80)]),
        sparse.bmat(rows, format="csr"),
        np.append(np.zeros(customers), np.full(sites, -np.inf)),
        0,
        upper=np.where(place < sites, 1, np.inf),
        integer=place < sites,
    )
    days, rhs = _demands(random, base, 5), sparse.eye(customers + sites, customers)
    return kadapt.Problem(model, days, rhs=rhs, first_stage=place < leased, adaptive=place >= sites)


def routing(nodes: int = 24, arcs: int = 130, goods: int = 24) -> kadapt.Problem:
    """Open arcs with a fixed charge, over which the flows of several goods adapt."""
    random = np.random.default_rng(5)
    places = random.random((nodes, 2))
    length = np.linalg.norm(places[:, None] - places, axis=2) + np.diag(np.full(nodes, np.inf))
    ranked = np.argsort(length * random.uniform(0.5, 1.5, length.shape), axis=None)[:arcs]
    tail, head = np.unravel_index(ranked, length.shape)
    leaving = np.eye(nodes)[:, tail] - np.eye(nodes)[:, head]
    ends = [np.eye(nodes)[random.permutation(nodes)[:2]] for _ in range(goods)]
    supply = sparse.block_diag([(source - sink)[:, None] for source, sink in ends])
    load = sparse.kron(np.ones((1, goods)), sparse.eye(arcs))
    rows = [
        [None, sparse.kron(sparse.eye(goods), leaving), supply],
        [-sparse.diags(random.uniform(60, 160, arcs)), load, None],
    ]
    charges, rates = 300 + 1500 * length[tail, head], np.tile(30 * length[tail, head], goods)
    is_arc = np.arange(arcs + arcs * goods + goods) < arcs
    model = kadapt.Model(
        np.concatenate([charges, rates, np.full(goods, 150)]),
        sparse.bmat(rows, format="csr"),
        np.append(np.zeros(nodes * goods), np.full(arcs, -np.inf)),
        0,
        upper=np.where(is_arc, 1, np.inf),
        integer=is_arc,
    )
    days = _demands(random, random.uniform(10, 40, goods), 4)
    rhs = sparse.vstack([supply, sparse.csr_array((arcs, goods))])
    return kadapt.Problem(model, days, rhs=rhs, adaptive=~is_arc)


MODELS: dict[str, Callable[[], kadapt.Problem]] = {
    "lots": lot_sizing,
    "assignment": assignment,
    "covering": covering,
    "depots": depots,
    "leases": partial(depots, leased=15),
    "routing": routing,
    "sites": partial(families.facility_location, 40, 120, scenarios=DAYS),
    "units": partial(families.unit_commitment, 60, 365, periods=24),
}
