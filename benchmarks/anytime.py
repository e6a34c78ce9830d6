"""Plans and bounds under a time limit, against their targets.

`measured` judges the figures of the last `make bench`. The other sections run the whole process.
"""

import json
from collections.abc import Iterator
from statistics import geometric_mean

from convex import files
from harness import Row, report, run
from manual import FIGURES, at, gap, planned, table_files

#: Half of the first release's gap after 60 s, where that was recorded.
GAPS = {"facility location 15 × 30, k = 2": 0.063, "facility location 15 × 30, k = 3": 0.0515}
GAPS |= {"facility location 15 × 30, k = 5": 0.006, "budgeting 25, k = 2": 0.1475}
GAPS |= {"l152lav, k = 3": 0.01}
BOUNDS = {"knapsack, 50 items, k = 3": 435, "knapsack, 100 items, k = 3": 800}
START_UP = 1


def measured() -> Iterator[Row]:
    figures = json.loads(FIGURES.read_text())
    for family in ("facility location", "budgeting"):
        ratios = [t / ours for name, (ours, t, _) in figures["ratios"].items() if family in name]
        mean, met = geometric_mean(ratios), geometric_mean(ratios) >= 10 and ratios[0] >= 5
        yield family, f"{mean:.1f}×, at k = 2 {ratios[0]:.1f}×", "10×, 5×", met
    for name, most in GAPS.items():
        part = gap(*at(figures["gaps"][name], 60 - START_UP))
        yield name, f"gap {part:.2%}", f"{most:.2%} in 60 s", part <= most
    for name, least in BOUNDS.items():
        bound = at(figures["gaps"][name], 60 - START_UP)[0]
        yield name, f"bound {bound:.1f}", f"{least} in 60 s", bound >= least
    for name, trace in figures["regrets"].items():
        first, k = planned(trace), at(trace, 20 - START_UP)[1]
        met = k is not None and k <= 149
        yield name, f"a plan at {first or 0:.1f} s, k = {k}", "20 s, k ≤ 149", met
    speedup = geometric_mean(one / two for _, two, one in figures["proofs"].values() if one)
    yield "2 threads against 1", f"{speedup:.2f}×", "1.5×", speedup >= 1.5


def first_plans() -> Iterator[Row]:
    for name, most, limit, *options in (
        ("knapsack_n50_t100", 498, 3),
        ("knapsack_n100_t1000", 1022, 10),
        ("facility", 6241.71, 3, "--first-stage", "open_*"),
    ):
        found = run("solve", table_files("hard", name), "-k", 3, "--time-limit", limit, *options)
        met = found["value"] is not None and found["value"] <= most
        yield f"{name}, k = 3", str(found), f"{most} in {limit} s", met


def box() -> Iterator[Row]:
    found = run("solve", files("n20_s1"), "-k", 5, "--time-limit", 300)
    yield "budgeting 20 on a box, k = 5", str(found), "5% in 300 s", found.gap <= 0.05


if __name__ == "__main__":
    report(measured, first_plans, box)
