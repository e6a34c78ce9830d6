"""Adaptive variables on sets. `affine` needs RSOME: `pip install ".[bench]"`."""

import time
from collections.abc import Iterator
from statistics import geometric_mean

from adaptive import files
from harness import Row, expected, near, report, run
from transport_baselines import GAP, affine_rule, column_and_constraint

import kadapt
from kadapt.families import line_outages, location_transport

SECONDS = {"zeng_zhao": 3, "blend": 3, "transport_20x20": 30, "transport_30x30": 100}
COMPARED = [(20, 0), (20, 1), (25, 0), (25, 1), (30, 0), (30, 1)]


def known() -> Iterator[Row]:
    for row in expected("adaptive"):
        if row["options"].startswith("--first-stage") and row["two_stage_value"]:
            name, options = row["instance"], row["options"].split()
            found = run("solve", files(name), "--adaptive-continuous", *options)
            limit, right = SECONDS.get(name, 10), near(found["value"], row["two_stage_value"], GAP)
            target = f"{row['two_stage_value']}, {limit} s"
            yield name, str(found), target, right and found.proven_within(limit)


def against_textbook() -> Iterator[Row]:
    """Both run in this process. A baseline that is stopped at 60 s counts as 60 s."""
    ratios, agree = [], True
    for size, seed in COMPARED:
        problem = location_transport(size, size, seed=seed)
        ours, started = kadapt.solve(problem), time.perf_counter()
        value, proven = column_and_constraint(problem, 60)
        ratios.append((seconds := time.perf_counter() - started) / ours.seconds)
        agree &= ours.status == "optimal" and (near(value, ours.value, 2 * GAP) or not proven)
        theirs = f"{'proven in' if proven else 'still open at'} {seconds:.1f} s"
        measured = f"{ours.value:.7g} in {ours.seconds:.1f} s; textbook {theirs}"
        yield f"{size} × {size}, seed {seed}", measured, "", None
    ratio = geometric_mean(ratios)
    yield "geometric mean", f"{ratio:.1f}× faster", "3×, same values", agree and ratio >= 3


def affine() -> Iterator[Row]:
    for size, seed in [(10, 0), (10, 1), (15, 0), *COMPARED[:2]]:
        problem = location_transport(size, size, seed=seed)
        ours, started = kadapt.solve(problem), time.perf_counter()
        value, seconds = affine_rule(problem, 60), time.perf_counter() - started
        theirs = "no answer" if value is None else f"{value:.7g}"
        measured = f"{ours.value:.7g} in {ours.seconds:.1f} s; RSOME {theirs} in {seconds:.0f} s"
        yield f"{size} × {size}, seed {seed}", measured, "", None


def largest() -> Iterator[Row]:
    """In this process, until a size is not proven within 300 s."""
    for size in (40, 50, 60, 70, 80, 100):
        found = kadapt.solve(location_transport(size, size), time_limit=300)
        gap = f", gap {1 - found.bound / found.value:.2%}" if found.value else ", no plan"
        proven = found.status == "optimal"
        yield f"{size} × {size}", f"{found.seconds:.1f} s{'' if proven else gap}", "", None
        if not proven:
            return


def policies() -> Iterator[Row]:
    for seed in range(3):
        problem = location_transport(10, 15, shifts=10, seed=seed)
        for k in (2, 3):
            found = run("solve", problem, "-k", k, "--time-limit", 120)
            yield f"ten shifts, seed {seed}, k = {k}", str(found), "120 s", found.proven_within(120)


def outages() -> Iterator[Row]:
    found = run("solve", line_outages(100, 3), "--time-limit", 120)
    yield "3 outages among 100 lines", str(found), "", None


if __name__ == "__main__":
    report(known, against_textbook, affine, largest, policies, outages)
