"""The knapsack experiments of section 5.2: the data of Figures 3 and 4."""

from dataclasses import dataclass
from itertools import product
from math import ceil
from typing import Literal

from kadapt.families import knapsack
from kadapt.methods.min_k import min_k
from kadapt.paper.runs import Row, Task
from kadapt.runtime.run import Options
from kadapt.search.portfolio import PARTS

#: The paper leaves open whether costs and weights rise on the same items.
READINGS = ("independent", "shared")


@dataclass(frozen=True)
class Sweep:
    """Knapsacks that differ in `axis`, which is `n` or `t`, each drawn with every seed."""

    axis: str
    items: tuple[int, ...]
    scenarios: tuple[int, ...]
    seeds: range

    def tasks(self) -> list[Task]:
        """Return the greedy and the exact run of every instance."""
        return [task for instance in self._instances() for task in _pair(*instance)]

    def rows(self, answers: dict[str, list[Row]]) -> list[Row]:
        """Return a row per instance. `k_opt` is empty unless its two bounds meet."""
        rows = []
        for n, t, reading, seed in self._instances():
            greedy, exact = (answers[task.name][0] for task in _pair(n, t, reading, seed))
            # Without its steps, the run holds some other plan than that of Algorithm 1.
            steps = greedy["steps"]
            lower = max(run["k_lower"] or 1 for run in (greedy, exact))
            upper = min(run["k"] or t for run in (greedy, exact))
            rows.append(
                {
                    "reading": reading,
                    "n": n,
                    "t": t,
                    "seed": seed,
                    "k_lb": ceil(t / steps[0]) if steps else None,
                    "k_lb_improved": greedy["k_lower"],
                    "k_ub": len(steps) if steps else None,
                    "k_opt": upper if lower == upper else None,
                    "k_opt_lower": lower,
                    "k_opt_upper": upper,
                    "greedy_status": greedy["status"],
                    "greedy_seconds": greedy["seconds"],
                    "exact_status": exact["status"],
                    "exact_seconds": exact["seconds"],
                }
            )
        return rows

    def _instances(self) -> list[tuple[int, int, str, int]]:
        return list(product(self.items, self.scenarios, READINGS, self.seeds))


def sweeps(quick: bool, seed: int) -> dict[str, Sweep]:
    """Return the sweep behind each figure."""
    if quick:
        seeds = range(seed, seed + 1)
        return {
            "figure3": Sweep("t", (12,), (10, 20, 30), seeds),
            "figure4": Sweep("n", (8, 12, 16), (20,), seeds),
        }
    seeds = range(seed, seed + 3)
    return {
        "figure3": Sweep("t", (20,), (25, 50, 100, 150, 200, 300), seeds),
        "figure4": Sweep("n", (10, 20, 30, 40, 50, 60), (100,), seeds),
    }


def _pair(n: int, t: int, reading: str, seed: int) -> list[Task]:
    name = f"n{n}_t{t}_{reading}_seed{seed}"
    return [Task(f"{name}_{way}", _run, (n, t, reading, seed, way)) for way in ("greedy", "exact")]


def _run(
    n: int, t: int, reading: str, seed: int, method: Literal["greedy", "exact"], options: Options
) -> list[Row]:
    problem = knapsack(n, t, shared=reading == "shared", seed=seed)
    # The figures need only k, so the jobs after the search would just add to the times.
    options = options | Options(without=PARTS["finishing"])
    result = min_k(problem, method=method, **options)
    found = {"k": result.k, "k_lower": result.k_lower, "steps": result.details.get("steps")}
    return [{"status": result.status, "seconds": round(result.seconds, 4), **found}]
