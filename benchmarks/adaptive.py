"""Switches and flows, with every continuous variable adaptive. Times are for the whole process."""

import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

from baselines import extensive_textbook
from harness import Outcome, Row, data, expected, near, report, run

import kadapt
from kadapt import families

NETWORKS = ("network_r04_1", "network_r04_2", "network_r04_5", "network_r05_1")
SECONDS = {"power_hours": 10, "power_days": 30, "units_on_a_budget": 10}
SECONDS_WITH_REGRET = {"power_hours": 30, "network_r04_1": 30}
CLOSING = {("network_r04_2", "--regret 5%"), ("network_r05_1", "--regret 1%")}


def files(name: str) -> dict[str, Path]:
    names = {"model": "model.lp", "scenarios": "scenarios.csv", "par": "model.par"}
    names |= {"aux": "model.aux", "unc": "set.lp"}
    return {
        key: path for key, file in names.items() if (path := data("adaptive", name, file)).exists()
    }


def _run(command: str, name: str, *options: object) -> Outcome:
    return run(command, files(name), "--adaptive-continuous", *options)


def known() -> Iterator[Row]:
    for row in expected("adaptive"):
        name, options = row["instance"], row["options"]
        closing = (name, options) in CLOSING
        if "first-stage" in options or not (closing or row["k_lower"] == row["k_upper"]):
            continue
        limit = SECONDS_WITH_REGRET.get(name, 60) if options else SECONDS.get(name, 15)
        limit = 300 if closing else limit
        found = _run("min-k", name, *options.split(), "--time-limit", 300)
        right = int(row["k_lower"]) <= found["k"] <= int(row["k_upper"])
        right &= near(found["two_stage_value"], row["two_stage_value"])
        target = f"{'closed' if closing else 'k = ' + row['k_upper']}, {limit} s"
        yield f"{name} {options}".strip(), str(found), target, right and found.proven_within(limit)
    found = _run("solve", "fast_start", "--first-stage", "*_slow*", "-k", 3, "--time-limit", 60)
    yield "fast_start, k = 3", str(found), "gap 1%, 60 s", found.gap <= 0.01


def open_case() -> Iterator[Row]:
    found = _run("min-k", "power_days", "--regret", "10%", "--time-limit", 300)
    yield (
        "power_days --regret 10%",
        str(found),
        "k < 46, 300 s",
        found["k"] < 46 and not found["message"],
    )


def against_textbook() -> Iterator[Row]:
    """Both run in this process. The baseline stops at 12 times our time, or at 15 s if later."""
    ratios, never_worse = [], True
    for name in NETWORKS:
        problem, texts = kadapt.read(**files(name), adaptive_continuous=True), []
        for k in (2, 3, 5):
            ours, started = kadapt.solve(problem, k, time_limit=120), time.perf_counter()
            value, proven = extensive_textbook(problem, k, max(15, 12 * ours.seconds))
            ratios.append((seconds := time.perf_counter() - started) / ours.seconds)
            never_worse &= ours.status == "optimal" and (
                value is None or ours.value <= value + 1e-2
            )
            theirs = "no plan" if value is None else f"{value:.6g}{'' if proven else ' unproven'}"
            texts.append(f"k = {k}: {ours.seconds:.1f} s, textbook {theirs} in {seconds:.0f} s")
        yield f"{name}, {ours.value:.7g} proven", "; ".join(texts), "", None
    ratio = geometric_mean(ratios)
    yield (
        "geometric mean",
        f"{ratio:.0f}× faster or more",
        "10×, never worse",
        ratio >= 10 and never_worse,
    )


def scaling() -> Iterator[Row]:
    """In this process. Memory is the peak that Python and NumPy allocate, in a second run."""
    for name, family, options in (
        (
            "12 units, one period, --regret 5%",
            lambda t: families.unit_commitment(12, t, periods=1),
            {"regret": "5%"},
        ),
        ("8 units, 6 periods", lambda t: families.unit_commitment(8, t, periods=6), {}),
        ("a network of 8 nodes", lambda t: families.network_design(8, t), {}),
    ):
        figures = []
        for t in (1000, 10_000):
            result = kadapt.min_k(problem := family(t), **options, time_limit=120)
            tracemalloc.start()
            kadapt.min_k(problem, **options, time_limit=120)
            figures.append((result.seconds, tracemalloc.get_traced_memory()[1] / 2**20, result))
            tracemalloc.stop()
        (time_1, memory_1, one), (time_10, memory_10, ten) = figures
        measured = f"{time_1:.1f} s → {time_10:.1f} s, {memory_1:.0f} MB → {memory_10:.0f} MB"
        met = time_10 < 15 * time_1 and memory_10 < 15 * memory_1
        met &= one.status == ten.status == "optimal"
        yield (
            f"{name}, 1,000 → 10,000 scenarios",
            f"k = {one.k} → {ten.k}, {measured}",
            "15× each",
            met,
        )


if __name__ == "__main__":
    report(known, open_case, against_textbook, scaling)
