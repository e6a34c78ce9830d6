"""`solve` and `frontier` on scenario tables."""

import time
from collections.abc import Iterator
from statistics import geometric_mean

from baselines import textbook
from harness import Row, data, expected, near, report, run

import kadapt
from kadapt import families

LIMIT = 60


def frontiers() -> Iterator[Row]:
    for row in expected("england_roads"):
        inputs = {"model": data("england_roads", row["model"])}
        inputs["scenarios"] = data("england_roads", "travel_minutes.csv")
        found = run("frontier", inputs)
        first = found["points"][0]["value"]
        met = near(first, row["value_k1"]) and len(found["points"]) == int(row["k"])
        measured, target = f"opt(1) = {first:.2f}, {found}", f"{row['value_k1']}, 15 s"
        yield (
            f"frontier, England {row['model'][:-3]}",
            measured,
            target,
            met and found.proven_within(15),
        )
    folder = data("knapsack", "n20_t100")
    found = run("frontier", {"model": folder / "model.lp", "scenarios": folder / "scenarios.csv"})
    yield "frontier, knapsack n20_t100", str(found), "60 s", found.proven_within(60)


def against_textbook() -> Iterator[Row]:
    """Both run in this process. A baseline at its limit counts as that time, which favours it."""
    problems = {
        "facility location 6 × 12, 30 scenarios": families.facility_location(6, 12, scenarios=30),
        "capital budgeting 12, 50 scenarios": families.capital_budgeting(12, scenarios=50),
        "facility location 8 × 16, 50 scenarios": families.facility_location(8, 16, scenarios=50),
        "capital budgeting 15, 50 scenarios": families.capital_budgeting(15, scenarios=50),
    }
    for name, problem in problems.items():
        ratios, never_worse = [], True
        for k in (2, 3, 5):
            started = time.perf_counter()
            value, proven = textbook(problem, k, 90)
            seconds = time.perf_counter() - started
            ours = kadapt.solve(problem, k, time_limit=90)
            ratios.append(seconds / ours.seconds)
            sign = -1 if problem.model.maximize else 1
            never_worse &= value is None or sign * (ours.value - value) <= 1e-5 * abs(value)
            agrees = not proven or near(ours.value, value, 1e-5)
            theirs = "no plan" if value is None else f"{value:.6g}{'' if proven else ' unproven'}"
            measured = (
                f"{ours.value:.6g} in {ours.seconds:.2f} s; textbook {theirs} in {seconds:.1f} s"
            )
            yield f"{name}, k = {k}", measured, "", None if agrees else False
        ratio = geometric_mean(ratios)
        yield (
            f"{name}, geometric mean",
            f"{ratio:.1f}× faster",
            "10×, never worse",
            ratio >= 10 and never_worse,
        )


def largest() -> Iterator[Row]:
    """Climb each ladder of sizes until one is not proven within the limit."""
    ladders = {
        "facility location, 50 scenarios": {
            f"{n} × {2 * n}": families.facility_location(n, 2 * n, scenarios=50)
            for n in (10, 12, 15)
        },
        "capital budgeting, 50 scenarios": {
            f"{n} projects": families.capital_budgeting(n, scenarios=50) for n in (15, 18, 20, 25)
        },
    }
    for name, ladder in ladders.items():
        for k in (2, 3, 5):
            reached = "none"
            for size, problem in ladder.items():
                found = run("solve", problem, "-k", k, "--time-limit", LIMIT)
                if not found.proven_within(LIMIT):
                    reached += f"; {size} ends at a gap of {found.gap:.1%}"
                    break
                reached = f"{size} in {found.seconds:.1f} s"
            yield f"largest proven in 60 s, {name}, k = {k}", reached, "", None


def failures() -> Iterator[Row]:
    for seed in range(5):
        found = run("solve", families.site_failures(10, 20, seed=seed), "--time-limit", 120)
        yield (
            f"10 sites, 20 customers, 45 failures, seed {seed}",
            str(found),
            "60 s",
            found.proven_within(60),
        )


if __name__ == "__main__":
    report(frontiers, against_textbook, largest, failures)
