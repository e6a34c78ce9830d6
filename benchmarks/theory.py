"""The speed of `bound` on large models, and of enumerating regions."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import sparse

import kadapt
from kadapt import Box, Budget, Model, Problem, theory


def large_models(n: int = 10_000, p: int = 100) -> Iterator[tuple[str, Problem]]:
    """Binary models with n variables, n / 2 sparse rows and p parameters."""
    rng, m = np.random.default_rng(0), n // 2

    def scattered(rows: int, columns: int, entries: int) -> sparse.csr_array:
        cells = rng.integers(rows, size=entries), rng.integers(columns, size=entries)
        return sparse.csr_array((rng.integers(1, 9, entries), cells), (rows, columns), float)

    model = Model(rng.uniform(1, 9, n), scattered(m, n, 5 * n), -5, 30, upper=1, integer=True)
    budget, costs = Budget(p, p / 10), rng.normal(size=(n, p))
    yield "dense uncertain costs", Problem(model, budget, cost=costs)
    yield "uncertain right-hand sides", Problem(model, budget, rhs=scattered(m, p, 3 * m))
    matrix = [scattered(m, n, n // 10) for _ in range(p)]
    yield "uncertain matrix and costs", Problem(model, budget, cost=costs, matrix=matrix)
    weights = Model(np.ones(n), [rng.uniform(1, 9, n)], row_upper=n, upper=1, integer=True)
    yield "one dense uncertain row", Problem(weights, budget, matrix=list(costs.T[:, None]))


def arrangement(count: int = 50) -> Problem:
    """Each policy is feasible on one side of a random plane; the box holds nearly all crossings."""
    rng = np.random.default_rng(0)
    rows = [np.ones(count), rng.normal(size=count)]
    model = Model(np.zeros(count), rows, [1, 0], [1, np.inf], upper=1, integer=True)
    matrix = [[np.zeros(count), rng.normal(size=count)] for _ in range(3)]
    return Problem(model, Box([-100] * 3, 100), matrix=matrix)


def main() -> None:
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")

    def row(case: str, started: float, target: int, done: bool) -> None:
        seconds = time.perf_counter() - started
        met = "yes" if done and seconds <= target else "no"
        print(f"| {case} | {seconds:.1f} s | {target} s | {met} |", flush=True)

    for name, problem in large_models():
        started = time.perf_counter()
        answer = kadapt.bound(problem, loss=1)
        row(f"`bound`, 10,000 variables, 100 parameters, {name}", started, 5, answer.k is not None)
    problem, started = arrangement(), time.perf_counter()
    found = theory.regions(problem)
    case = f"{len(found.regions):,} regions of {found.eta} hyperplanes in 3 dimensions"
    row(case, started, 30, found.complete)


if __name__ == "__main__":
    main()
