"""`min-k` on scenario tables without a first stage. Times are for the whole process."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

from harness import Row, data, expected, near, report, run

import kadapt
from kadapt import families

SECONDS = {"n20_t100": 2, "n60_t100": 60, "n20_t500": 60}


def files(*folder: str) -> dict[str, Path]:
    return {"model": data(*folder, "model.lp"), "scenarios": data(*folder, "scenarios.csv")}


def compiling() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        code = "import kadapt; kadapt.min_k(kadapt.families.knapsack(12, 30))"
        environment = os.environ | {"NUMBA_CACHE_DIR": empty}
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    seconds = time.perf_counter() - started
    yield "first compile", f"{seconds:.1f} s", "20 s", seconds < 20


def known() -> Iterator[Row]:
    for row in expected("knapsack"):
        if row["k_lower"] == row["k_upper"]:
            limit = SECONDS.get(row["folder"], 20)
            found = run("min-k", files("knapsack", row["folder"]), "--time-limit", 120)
            right = found["k"] == int(row["k_upper"]) and near(
                found["value"], row["two_stage_value"]
            )
            target = f"k = {row['k_upper']}, {limit} s"
            yield (
                f"knapsack {row['folder']}",
                str(found),
                target,
                right and found.proven_within(limit),
            )
    for row in expected("set_cover"):
        found = run("min-k", files("set_cover", row["folder"]))
        right = found["k"] == int(row["k"]) and found["status"] == "optimal"
        yield f"set cover {row['folder']}", str(found), f"k = {row['k']}", right


def roads() -> Iterator[Row]:
    questions = {"k": [], "k_regret_0": ["--regret", 0], "k_regret_5_percent": ["--regret", "5%"]}
    for row in expected("england_roads"):
        inputs = {"model": data("england_roads", row["model"])}
        inputs["scenarios"] = data("england_roads", "travel_minutes.csv")
        for column, options in questions.items():
            found = run("min-k", inputs, *options)
            right = found["k"] == int(row[column])
            right &= near(found["two_stage_value"], row["two_stage_value"])
            case = " ".join(map(str, ["England", row["model"][:-3], *options]))
            measured = f"{found} ({', '.join(found['details']['paths']) or 'no search'})"
            yield case, measured, f"k = {row[column]}, 10 s", right and found.proven_within(10)
    for regret in ("0", "5%"):
        for seed in range(3):
            found = run("min-k", families.city_grid(8, 500, seed=seed), "--regret", regret)
            case = f"city grid, 224 arcs, 500 scenarios, seed {seed}, --regret {regret}"
            yield case, str(found), "30 s", found.proven_within(30)


def seeds() -> Iterator[Row]:
    for n, t in ((30, 100), (40, 100), (50, 100), (20, 200)):
        problems = (families.knapsack(n, t, seed=seed) for seed in range(1, 9))
        runs = [run("min-k", problem, "--time-limit", 60) for problem in problems]
        slowest = max(found.seconds for found in runs)
        proven = sum(found["status"] == "optimal" for found in runs)
        met = all(found.proven_within(20) for found in runs)
        yield (
            f"knapsack n = {n}, t = {t}, seeds 1–8",
            f"{proven} proven, slowest {slowest:.1f} s",
            "20 s each",
            met,
        )


def baseline() -> Iterator[Row]:
    inputs = files("knapsack", "n20_t50")
    slow = run("min-k", inputs, "--method", "greedy-milp", "--time-limit", 900)
    yield "knapsack n20_t50, greedy-milp", str(slow), "", None
    yield "knapsack n20_t50, greedy", str(run("min-k", inputs, "--method", "greedy")), "", None
    fast = run("min-k", inputs)
    ratio = slow.seconds / fast.seconds
    met = ratio >= 200 and fast["k_lower"] == fast["k"] == 10
    yield "knapsack n20_t50, exact", f"{fast}: {ratio:.0f}× faster", "k = 10, 200×", met


def open_case() -> Iterator[Row]:
    found = run("min-k", files("knapsack", "n20_t1000"), "--time-limit", 300)
    yield (
        "knapsack n20_t1000",
        str(found),
        "improve on 19 ≤ k ≤ 22",
        found["k"] - found["k_lower"] < 3,
    )


def large() -> Iterator[Row]:
    found = run("min-k", families.knapsack(100, 1000), "--time-limit", 60)
    met = found["k"] is not None and found.megabytes < 2000 and found.seconds < 62
    yield "knapsack n = 100, t = 1,000", f"{found}, {found.megabytes:.0f} MB", "62 s, 2 GB", met
    (time_1, memory_1), (time_10, memory_10) = (_first_plan(t) for t in (1000, 10_000))
    measured = f"{time_1:.1f} s → {time_10:.1f} s, {memory_1:.0f} MB → {memory_10:.0f} MB"
    met = time_10 < 15 * time_1 and memory_10 < 15 * memory_1
    yield "first plan at v*, n = 100, t = 1,000 → 10,000", measured, "15× each", met


class _Planned(Exception):
    """Ends a run at its first plan."""


def _first_plan(t: int) -> tuple[float, float]:
    """Return the seconds to the first plan, and the peak of allocated megabytes in a second run."""
    problem, times = families.knapsack(100, t), []

    def stop(progress: kadapt.Progress) -> None:
        if progress.quantity == "k":
            times.append(progress.seconds)
            raise _Planned

    for _ in range(2):
        try:
            kadapt.min_k(problem, progress=stop)
        except _Planned:
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.start()
    tracemalloc.stop()
    return times[0], peak / 2**20


if __name__ == "__main__":
    report(compiling, known, roads, seeds, baseline, open_case, large)
