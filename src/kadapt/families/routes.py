"""Shortest paths with uncertain travel times."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kadapt.families.draws import check_counts, generator
from kadapt.model.arrays import Floats, Ints
from kadapt.model.errors import InputError
from kadapt.model.milp import Model
from kadapt.model.problem import Problem
from kadapt.model.sets import Budget


def shortest_path(nodes: int, *, budget: float = 3, seed: int = 0) -> Problem:
    """Shortest path in a random network with a budget of delays.

    Nodes lie in a square of side 10, and the route joins the two that are farthest apart. The
    shortest 15% of all pairs are two-way roads, as is a spanning tree that keeps the network
    connected. An arc takes (1 + ξ/2) times its length, with ξ in [0, 1] and Σξ at most `budget`.

    Args:
        nodes: The number of nodes.
        budget: The most that the delays ξ may sum to.
        seed: The random seed.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    check_counts(2, nodes=nodes)
    if not budget >= 0:
        raise InputError(f"budget is {budget!r}; give a number from 0.")
    places = generator(seed, 2 * nodes**2).uniform(0, 10, (nodes, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    road = distance <= np.quantile(distance[np.triu_indices(nodes, 1)], 0.15)
    road |= minimum_spanning_tree(distance).toarray() > 0
    np.fill_diagonal(road, False)
    tail, head = np.nonzero(road | road.T)
    length = distance[tail, head].round(4)
    ends = divmod(int(distance.argmax()), nodes)
    model = _route("shortest_path", [str(i) for i in range(nodes)], tail, head, length, ends)
    names = [f"delay{i}_{j}" for i, j in zip(tail, head, strict=True)]
    delays = Budget(len(length), budget, names=names)
    return Problem(model, delays, cost=sparse.diags_array(length / 2))


def city_grid(size: int, t: int, *, seed: int = 0) -> Problem:
    """Crossing a grid of two-way streets, with a history of congested travel times.

    The route runs from corner to corner over 4·size·(size − 1) arcs. Every third street is a fast
    avenue. Each day has its own level of traffic, three jams that slow the streets around them,
    and noise on every arc.

    Args:
        size: The number of crossings along each side.
        t: The number of scenarios (days).
        seed: The random seed.
    """
    check_counts(2, size=size)
    check_counts(1, t=t)
    rng = generator(seed, 4 * size**2 * t)
    node = np.arange(size**2).reshape(size, size)
    start = np.concatenate([node[:, :-1].ravel(), node[:-1].ravel()])
    end = np.concatenate([node[:, 1:].ravel(), node[1:].ravel()])
    tail, head = np.concatenate([start, end]), np.concatenate([end, start])
    places = np.column_stack(np.divmod(node.ravel(), size))
    middle = (places[tail] + places[head]) / 2
    avenue = (middle % 3 == 1).any(axis=1)
    free_flow = np.tile(rng.uniform(2, 4, len(start)), 2) * np.where(avenue, 0.75, 1)
    minutes = np.empty((t, len(tail)))
    for day in minutes:
        reach = ((middle - rng.uniform(0, size - 1, (3, 1, 2))) ** 2).sum(axis=2)
        jams = rng.exponential(0.4, 3) @ np.exp(-reach / (2 * (size / 6) ** 2))
        noise = rng.lognormal(0, 0.12, len(tail))
        day[:] = free_flow * (1 + rng.lognormal(0, 0.3) * (0.2 + jams)) * noise
    names = [f"r{row}c{column}" for row, column in places]
    model = _route("city_grid", names, tail, head, minutes.mean(axis=0).round(2), (0, size**2 - 1))
    return Problem.from_table(model, minutes.round(2), columns=model.variables)


def _route(
    name: str, nodes: Sequence[str], tail: Ints, head: Ints, cost: Floats, ends: tuple[int, int]
) -> Model:
    """Return the model that sends one unit of flow from the first of `ends` to the second."""
    arcs = np.arange(len(tail))
    incidence = sparse.coo_array(
        (np.repeat([1.0, -1.0], len(arcs)), (np.concatenate([tail, head]), np.tile(arcs, 2))),
        shape=(len(nodes), len(arcs)),
    )
    supply = np.zeros(len(nodes))
    supply[list(ends)] = 1, -1
    return Model(
        cost,
        incidence,
        supply,
        supply,
        upper=1,
        integer=True,
        variables=[f"arc_{nodes[i]}_{nodes[j]}" for i, j in zip(tail, head, strict=True)],
        rows=[f"node_{node}" for node in nodes],
        name=name,
    )
