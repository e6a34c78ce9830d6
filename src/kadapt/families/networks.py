"""Multicommodity network design: a policy says which arcs are open, and the flows adapt."""

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator
from kadapt.model.milp import Model
from kadapt.model.problem import Problem

#: Each node has arcs to and from so many of its nearest, beside a ring through all.
_NEIGHBOURS = 2


def network_design(nodes: int, t: int, *, commodities: int = 5, seed: int = 0) -> Problem:
    """Capacitated fixed-charge network design with uncertain demands; the flows are adaptive.

    Nodes lie in a square. Each has arcs to and from its two nearest, and a ring runs through all.
    The ring's arcs can carry the whole demand, so opening every arc is always feasible.

    Args:
        nodes: The number of nodes.
        t: The number of scenarios.
        commodities: The number of pairs of an origin and a destination.
        seed: The random seed.
    """
    check_counts(2, nodes=nodes)
    check_counts(1, t=t, commodities=commodities)
    rng = generator(seed, max(nodes**2, commodities * max(t, 30 * nodes)))
    places = rng.uniform(-5, 5, (nodes, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    around = np.argsort(np.arctan2(*places.T))
    ring, linked = np.zeros((2, nodes, nodes), dtype=bool)
    ring[around, np.roll(around, 1)] = True
    np.put_along_axis(linked, np.argsort(distance, axis=1)[:, 1 : _NEIGHBOURS + 1], True, axis=1)
    tail, head = np.nonzero(linked | linked.T | ring | ring.T)
    pairs = np.array([rng.choice(nodes, 2, replace=False) for _ in range(commodities)])
    demand = (rng.uniform(20, 80, commodities) * rng.uniform(0.3, 1.7, (t, commodities))).round(1)
    most, arcs = np.ceil(demand.max(axis=0)), np.arange(len(tail))
    capacity = np.ceil(most.sum() * np.where(ring[tail, head], 1, rng.uniform(0.2, 0.6, len(arcs))))
    price = np.ceil(10 * distance[tail, head])

    ends = (np.append(head, tail), np.tile(arcs, 2))
    inflow = sparse.coo_array((np.repeat([1.0, -1.0], len(arcs)), ends), (nodes, len(arcs)))
    # A commodity's origin supplies whatever is needed, so it has no row.
    balanced = [(v, c) for v in range(nodes) for c in range(commodities) if v != pairs[c, 0]]
    balance = sparse.kron(inflow, sparse.eye_array(commodities), format="csr")
    each = sparse.eye_array(len(arcs))
    blocks = [
        [-sparse.diags_array(capacity), sparse.kron(each, np.ones((1, commodities)))],
        [-sparse.kron(each, most[:, None]), sparse.eye_array(len(arcs) * commodities)],
        [None, balance[[v * commodities + c for v, c in balanced]]],
    ]
    flows = [f"{a}_{c}" for a in arcs for c in range(commodities)]
    switch, limits = np.arange(len(arcs) + len(flows)) < len(arcs), len(arcs) + len(flows)
    model = Model(
        np.append(np.round(price * rng.uniform(20, 60, len(arcs))), np.repeat(price, commodities)),
        sparse.block_array(blocks),
        np.append(np.full(limits, -np.inf), np.zeros(len(balanced))),
        0,
        upper=np.where(switch, 1, np.inf),
        integer=switch,
        variables=[f"open{a}" for a in arcs] + [f"flow{name}" for name in flows],
        rows=[f"capacity{a}" for a in arcs]
        + [f"link{name}" for name in flows]
        + [f"node{v}_{c}" for v, c in balanced],
        name="network_design",
    )
    columns = [f"node{destination}_{c}:rhs" for c, (_, destination) in enumerate(pairs)]
    return Problem.from_table(model, demand, columns=columns, adaptive_continuous=True)
