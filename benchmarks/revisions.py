"""The same questions under several git revisions, in one run: `revisions.py OLD [...] NEW`.

Each revision answers in a process of its own, with its kernels loaded. They take turns three times,
and the median counts.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median
from typing import Any

import numpy as np

ROUNDS = 3


def questions() -> Iterator[tuple[str, Callable[[], Any]]]:
    """They use only what the first release exports."""
    import published
    from discovery import cases

    import kadapt
    from kadapt import families, frontier, min_k, solve

    data = Path(os.environ["KADAPT_DATA"])
    for name in ("n20_t100", "n20_t500", "n60_t100"):
        folder = data / "knapsack" / name
        problem = kadapt.read(folder / "model.lp", scenarios=folder / "scenarios.csv")
        yield f"min-k, knapsack {name}", partial(min_k, problem)
    yield "frontier, knapsack", partial(frontier, families.knapsack(20, 100))
    yield "regret, city grid", partial(min_k, families.city_grid(8, 500), regret="5%")
    yield "v*, site failures", partial(solve, families.site_failures(10, 20, seed=1))
    sites = families.facility_location(8, 16, scenarios=50)
    yield "k = 3, facility location", partial(solve, sites, 3)
    projects = families.capital_budgeting(15, scenarios=50)
    yield "k = 2, capital budgeting, table", partial(solve, projects, 2)
    yield "k = 3, capital budgeting, box", partial(solve, families.capital_budgeting(10), 3)
    yield "k = 3, shortest path, budget", partial(solve, families.shortest_path(20), 3)
    first = min((data / "arslan_detienne" / "knapsack").glob("*_[Nn]20_*"))
    yield "v*, two-stage knapsack", partial(solve, published.knapsack(first))
    yield "k = 2, discovery", partial(solve, next(cases(0))[1], 2)

    def root(x: Any, y: Any, xi: Any) -> tuple[float, Any]:
        return float(np.sqrt(xi + 0.01) @ y), y / (2 * np.sqrt(xi + 0.01))

    shares = np.random.default_rng(0).dirichlet(np.full(6, 0.3), 40)
    curved = kadapt.NonlinearProblem(kadapt.Budget(6, 2), cost=root, policies=shares)
    yield "k = 3, nonlinear", partial(solve, curved, 3)


def answer() -> None:
    import kadapt

    kadapt.min_k(kadapt.families.knapsack(6, 5))
    results = {name: ask() for name, ask in questions()}
    assert all(result.status == "optimal" for result in results.values())
    print(json.dumps({name: result.seconds for name, result in results.items()}))


def compare(revisions: list[str]) -> None:
    times: dict[str, list[dict[str, float]]] = {revision: [] for revision in revisions}
    with tempfile.TemporaryDirectory() as folder:
        for revision in revisions:
            Path(folder, revision).mkdir()
            source = subprocess.check_output(["git", "archive", revision, "src"])
            subprocess.run(["tar", "-x", "-C", Path(folder, revision)], input=source, check=True)
        for revision in revisions * ROUNDS:
            environment = os.environ | {"PYTHONPATH": str(Path(folder, revision, "src"))}
            output = subprocess.check_output([sys.executable, __file__], env=environment)
            times[revision].append(json.loads(output))
    names = list(times[revisions[0]][0])
    table = {n: [median(run[n] for run in times[r]) for r in revisions] for n in names}
    table["geometric mean"] = [*map(geometric_mean, zip(*table.values(), strict=True))]
    print(f"| case | {' | '.join(revisions)} |\n|{' --- |' * (1 + len(revisions))}")
    for name, row in table.items():
        print(f"| {name} | {' | '.join(f'{t:.2f} s ({t / row[0]:.2f}×)' for t in row)} |")


if __name__ == "__main__":
    compare(sys.argv[1:]) if sys.argv[1:] else answer()
