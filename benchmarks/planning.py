"""The mean, regrets, SMPS problems and margins. Times are for the whole process."""

import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from adaptive import files as adaptive_files
from harness import Outcome, Row, data, expected, near, report, run

import kadapt

DELIVERY = Path(__file__).parents[1] / "examples" / "delivery"
SECONDS = {"sslp_5_25_50": 20, "sslp_10_50_100": 300, "dcap233_200": 120}
#: The seeded splits of the delivery history into 30 and 90 days.
SPLITS = 40
MEAN = ("--objective", "mean")


def smps(name: str, *options: object) -> Outcome:
    return run("solve", {"model": data("siplib", f"{name}.cor")}, *options)


def roads(route: str, k: int) -> Outcome:
    files = {"model": data("england_roads", f"route_{route}.lp")}
    files["scenarios"] = data("england_roads", "travel_minutes.csv")
    return run("solve", files, "-k", k, *MEAN, "--time-limit", 60)


def power_days(seconds: int) -> Outcome:
    options = ("--adaptive-continuous", "-k", 5, *MEAN, "--time-limit", seconds)
    return run("solve", adaptive_files("power_days"), *options)


def nurses(seconds: int) -> Outcome:
    files = {"model": data("hard", "nurses", "model.lp")}
    files["scenarios"] = data("hard", "nurses", "scenarios.csv")
    return run("solve", files, "--first-stage", "core_*", "-k", 3, *MEAN, "--time-limit", seconds)


def on_new_days(k: int, margin: float) -> tuple[float, float]:
    """Return the worst case and the share of new days served, as means over the splits."""
    model = DELIVERY / "model.lp"
    table = kadapt.read(model, scenarios=DELIVERY / "history.csv").uncertainty
    figures = []
    for seed in range(SPLITS):
        shuffled = table.take(np.random.default_rng(seed).permutation(len(table)))
        result = kadapt.solve(
            kadapt.read(model, scenarios=shuffled), k, margin=margin, holdout="75%"
        )
        figures.append((result.value, result.holdout.share_served))
    return tuple(np.mean(figures, axis=0).tolist())


def siplib() -> Iterator[Row]:
    for row in expected("siplib"):
        limit = SECONDS[name := row["instance"]]
        found = smps(name, *shlex.split(row["options"]), "--time-limit", limit)
        if name.startswith("dcap"):
            met, target = near(found["value"], row["value"], 0.005) and found.gap <= 0.005, "0.5%"
        else:
            met, target = (
                near(found["value"], row["value"]) and found.proven_within(limit),
                "proven",
            )
        yield f"{name} {row['options']}".strip(), str(found), f"{target}, {limit} s", met


def means() -> Iterator[Row]:
    for route in ("14_68", "17_69", "66_33"):
        for k in (2, 3, 5):
            found = roads(route, k)
            yield f"roads {route}, k = {k}", str(found), "proven, 10 s", found.proven_within(10)
    found = power_days(120)
    met = found["value"] <= 422_625 and found["bound"] >= 394_312
    yield "power_days, k = 5", f"{found}, bound {found['bound']:.0f}", "422,625 and 394,312", met
    found = nurses(10)
    yield "nurses, k = 3", str(found), "a plan, 10 s", found["value"] is not None
    yield "nurses, k = 3", str(nurses(60)), "", None


def margins() -> Iterator[Row]:
    worst, served = on_new_days(1, 0.0)
    yield "delivery, k = 1", f"{worst:.0f}, {served:.1%} served", "", None
    for margin in (0.0, 0.25, 0.3, 0.35, 0.5):
        value, share = on_new_days(5, margin)
        measured = f"{value:.0f} ({1 - value / worst:.1%} lower), {share:.1%} served"
        met = share >= served and value <= 0.85 * worst
        asked = ("as many served, 15% lower", met) if margin == 0.3 else ("", None)
        yield f"delivery, k = 5, margin {margin}", measured, *asked


if __name__ == "__main__":
    report(siplib, means, margins)
