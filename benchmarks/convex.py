"""`solve` on convex sets. Times are for the whole process unless a baseline shares this one."""

import re
import time
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import published
from baselines import branch_and_bound
from harness import Row, data, expected, near, report, run

import kadapt

SECONDS = {1: 5, 2: 5, 3: 30, 5: 30}


def files(name: str) -> dict[str, Path]:
    names = {"model": "model.lp", "par": "model.par", "aux": "model.aux", "unc": "set.lp"}
    return {key: data("capital_budgeting", name, file) for key, file in names.items()}


def budgeting() -> Iterator[Row]:
    for row in expected("capital_budgeting"):
        k = int(row["k"])
        found = run("solve", files(row["folder"]), "-k", k, "--time-limit", 120)
        met = abs(found["value"] - float(row["value"])) <= 0.002 and found.proven_within(SECONDS[k])
        yield (
            f"capital budgeting {row['folder']}, k = {k}",
            str(found),
            f"{row['value']}, {SECONDS[k]} s",
            met,
        )


def budgeting_hard() -> Iterator[Row]:
    for name, k, limit in (*((f"n10_s{i}", 10, 300) for i in (1, 2, 3)), ("n20_s1", 2, 600)):
        found = run("solve", files(name), "-k", k, "--time-limit", limit)
        yield (
            f"capital budgeting {name}, k = {k}",
            str(found),
            f"{limit} s",
            found.proven_within(limit),
        )


def against_branching() -> Iterator[Row]:
    """The baseline stops at 60 s or at 25 times our time, so a ratio may be a lower bound."""
    for name in ("n10_s1", "n10_s2", "n10_s3"):
        problem = kadapt.read(**files(name))
        ours, started = kadapt.solve(problem, 3), time.perf_counter()
        value, proven = branch_and_bound(problem, 3, max(60, 25 * ours.seconds))
        seconds = time.perf_counter() - started
        ratio, state = seconds / ours.seconds, "done" if proven else "still open"
        measured = f"{ours.seconds:.2f} s; baseline {state} at {seconds:.0f} s: "
        measured += f"{'' if proven else 'over '}{ratio:.0f}×"
        met = ratio >= 20 and (not proven or near(ours.value, value, 3e-4))
        yield f"capital budgeting {name}, k = 3, against branch-and-bound", measured, "20×", met


def _two_stage(sizes: dict[tuple[str, int], float], asked: bool) -> Iterator[Row]:
    def kind(row: dict[str, str]) -> tuple[str, int]:
        return row["file"].split("/")[0], int(re.findall(r"_[Nn](\d+)_", row["file"])[0])

    for (family, size), rows in groupby(expected("arslan_detienne"), kind):
        if (limit := sizes.get((family, size))) is None:
            continue
        times, gaps, right = [], [], True
        for row in rows:
            problem = getattr(published, family)(data("arslan_detienne", row["file"]))
            found = run("solve", problem, "--time-limit", limit)
            known, value = float(row["published_value"]), abs(found["value"])
            right &= value <= known * (1 + 1e-5) and abs(found["bound"]) >= known * (1 - 1e-5)
            if found.proven_within(limit):
                right &= near(value, known, 1e-4)
                times.append(found.seconds)
            else:
                gaps.append(found.gap)
        measured = f"{len(times)} of {len(times) + len(gaps)} proven"
        measured += f", slowest {max(times):.1f} s" if times else ""
        measured += "; gaps " + ", ".join(f"{gap:.2%}" for gap in gaps) if gaps else ""
        target = f"published optimum, {'all in' if asked else 'limit'} {limit} s"
        case = f"Arslan–Detienne {family.replace('_', ' ')}, {size} items"
        yield case, measured, target, right and not (asked and gaps)


def two_stage() -> Iterator[Row]:
    sizes = {("capital_budgeting", n): 60 for n in (10, 20, 30)} | {("knapsack", 20): 300}
    yield from _two_stage(sizes, asked=True)


def two_stage_large() -> Iterator[Row]:
    sizes = {("capital_budgeting", 50): 300, ("capital_budgeting", 100): 300, ("knapsack", 30): 300}
    yield from _two_stage(sizes, asked=False)


def paths() -> Iterator[Row]:
    def kind(row: dict[str, str]) -> tuple[int, int]:
        return int(row["file"][2:-4]), int(row["k"])

    for (nodes, k), rows in groupby(sorted(expected("budgeted_paths"), key=kind), kind):
        times, gaps, matched, beaten = [], [], 0, 0
        for row in rows:
            problem = published.budgeted_path(data("budgeted_paths", row["file"]))
            found = run("solve", problem, "-k", k, "--time-limit", 60)
            matched += found["value"] <= float(row["published_value"]) * (1 + 1e-4)
            beaten += found["value"] < float(row["published_value"]) * (1 - 1e-4)
            if found.proven_within(60):
                times.append(found.seconds)
            else:
                gaps.append(found.gap)
        measured = f"{matched} of 5 matched ({beaten} beaten), {len(times)} proven"
        measured += f", slowest {max(times):.1f} s" if times else ""
        measured += "; gaps " + ", ".join(f"{gap:.2%}" for gap in gaps) if gaps else ""
        asked = nodes == 20 and k <= 3
        target = "match all" + ", proven in 60 s" * asked
        yield (
            f"budgeted paths, {nodes} nodes, k = {k}",
            measured,
            target,
            matched == 5 and not (asked and gaps),
        )


if __name__ == "__main__":
    report(budgeting, budgeting_hard, against_branching, two_stage, two_stage_large, paths)
