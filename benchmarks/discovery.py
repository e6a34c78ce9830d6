"""Information discovery with 10 observable parameters, 3 observations and 2 policies."""

import time
from collections.abc import Iterator
from itertools import combinations

import numpy as np

import kadapt
from kadapt import Box, Budget, DiscoveryProblem, Model, Problem, families


def cases(seed: int) -> Iterator[tuple[str, DiscoveryProblem]]:
    rng = np.random.default_rng(seed)
    nominal = rng.uniform(1, 2, 10)
    model = Model(nominal, [np.ones(10)], 5, 5, upper=1, integer=True)
    items = Problem(model, Budget(10, 3), cost=np.diag(nominal * rng.uniform(1, 2, 10)))
    yield "5 of 10 items, as a model", DiscoveryProblem(items, 3)
    listed = [np.isin(range(10), chosen) for chosen in combinations(range(10), 5)]
    priced = DiscoveryProblem(items, 3, policies=listed, price=0.02)
    yield "the same as a list, with priced observations", priced
    weights = rng.uniform(1, 10, 12)
    model = Model(weights, [weights], 0, weights.sum() / 2, upper=1, integer=True, maximize=True)
    factors = Problem(
        model, Box([-1] * 10, 1), cost=weights[:, None] * rng.normal(0, 0.1, (12, 10))
    )
    yield "12 projects with 10 risk factors", DiscoveryProblem(factors, 3)
    grid = families.city_grid(3, 1).model
    times = rng.uniform(1, 1.3, len(grid.cost))
    sides = (grid.matrix, grid.row_lower, grid.row_upper)
    model = Model(times, *sides, upper=1, integer=True)
    roads = Problem(model, Budget(len(times), 3), cost=np.diag(2 * times))
    observable = rng.choice(roads.uncertainty.names, 10, replace=False).tolist()
    yield f"a route over {len(times)} arcs", DiscoveryProblem(roads, 3, observable=observable)


def main() -> None:
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")
    for seed in range(3):
        for name, problem in cases(seed):
            started = time.perf_counter()
            result = kadapt.solve(problem, 2, time_limit=60)
            seconds = time.perf_counter() - started
            met = "yes" if result.status == "optimal" and seconds <= 60 else "no"
            print(f"| {name}, seed {seed} | {seconds:.1f} s | 60 s | {met} |", flush=True)


if __name__ == "__main__":
    main()
