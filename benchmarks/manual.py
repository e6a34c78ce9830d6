"""Measure every figure of docs/benchmarks.md, and write its tables and plots: `make bench`.

Name sections to measure only those. The figures are kept in `figures.json` beside this file, where
`anytime.py` compares them with their targets.
"""

import json
import logging
import re
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import generated
import large
import planning
from adaptive import files as adaptive_files
from baselines import extensive_textbook, textbook
from clustering import clustered
from convex import files as budgeting_files
from harness import Outcome, data, near, run
from transport_baselines import GAP, column_and_constraint

import kadapt
from kadapt import families
from kadapt.kernels import compiling
from kadapt.results.outcome import caveat

DOCS, FIGURES = Path(__file__).parents[1] / "docs", Path(__file__).with_name("figures.json")
#: A run below this many seconds is short, and counts as the median of three.
SHORT = 5
#: A baseline is stopped at this many times our time.
PATIENCE = 20
MOMENTS = (1, 10, 60)
#: The seconds of kadapt on each large model, and those that clustering gets for each MILP.
RACES = {"grid_area": 60, "grid": 60, "districts": 20, "network": 20, "roster": 5}
EACH_MILP = (3, 12)
#: Models with a weak LP, and the seconds that both sides have for their four policies.
WEAK, WEAK_SECONDS = ("lots", "depots", "leases", "routing", "assignment", "covering"), 20
RACES_PLOTTED = {
    "grid_area": "Unit commitment, 24 buses",
    "grid": "Unit commitment, 73 buses",
    "districts": "Districts, 200 customers",
}
PLOTTED = ("knapsack, 50 items, k = 3", "facility location 15 × 30, k = 2", "budgeting 25, k = 5")


def table_files(*folder: str) -> dict[str, Path]:
    return {"model": data(*folder, "model.lp"), "scenarios": data(*folder, "scenarios.csv")}


def hard(name: str, **options: Any) -> kadapt.Problem:
    return kadapt.read(**table_files("hard", name), **options)


def typical(measure: Callable[[], Any]) -> Any:
    """Return a run, or of three short ones that of the median time."""
    runs = [measure()]
    runs += [measure() for _ in range(2 * (runs[0].seconds < SHORT))]
    return next(r for r in runs if r.seconds == median(r.seconds for r in runs))


def ratios() -> dict[str, Any]:
    sites = families.facility_location(8, 16, scenarios=50)
    projects = families.capital_budgeting(15, scenarios=50)
    network = kadapt.read(**adaptive_files("network_r04_1"), adaptive_continuous=True)
    cases: list[tuple[Any, ...]] = [
        *((f"facility location 8 × 16, k = {k}", sites, k, textbook) for k in (2, 3, 5)),
        *((f"budgeting 15, k = {k}", projects, k, textbook) for k in (2, 3, 5)),
        ("network r04_1, adaptive flows, k = 2", network, 2, extensive_textbook),
        ("transport 30 × 30 on a polytope", families.location_transport(30, 30), None, None),
    ]
    figures = {}
    for name, problem, k, baseline in cases:
        ours, began = typical(lambda p=problem, k=k: kadapt.solve(p, k)), time.perf_counter()
        limit = max(10, PATIENCE * ours.seconds)
        value, proven = baseline(problem, k, limit) if k else column_and_constraint(problem, limit)
        assert ours.status == "optimal" and (not proven or near(value, ours.value, 2 * GAP)), name
        figures[name] = (ours.seconds, time.perf_counter() - began, proven)
    return figures


def proofs() -> dict[str, Any]:
    """Each case of over 10 s is also run on one thread."""
    roads = {"model": data("england_roads", "route_17_69.lp")}
    roads["scenarios"] = data("england_roads", "travel_minutes.csv")
    flows, hours = "--adaptive-continuous", adaptive_files("power_hours")
    cases: dict[str, tuple[Any, ...]] = {
        "knapsack, 10 items, 100 scenarios": ("min-k", table_files("knapsack", "n10_t100")),
        "knapsack, 60 items, 100 scenarios": ("min-k", table_files("knapsack", "n60_t100")),
        "knapsack, 20 items, 1,000 scenarios": ("min-k", table_files("knapsack", "n20_t1000")),
        "England's roads, 498 periods, regret 5%": ("min-k", roads, "--regret", "5%"),
        "mod008, 100 scenarios, k = 3": ("solve", table_files("hard", "mod008"), "-k", 3),
        "unit commitment, 8,784 hours, regret 5%": ("min-k", hours, flows, "--regret", "5%"),
        "facility location 12 × 24, k = 3": (
            *("solve", families.facility_location(12, 24, scenarios=50), "-k", 3),
        ),
        "budgeting 20, k = 3": ("solve", families.capital_budgeting(20, scenarios=50), "-k", 3),
        "budgeting 20 on a box, k = 2": ("solve", budgeting_files("n20_s1"), "-k", 2),
    }
    figures = {}
    for name, case in cases.items():
        found: Outcome = typical(lambda c=case: run(*c, "--threads", 2, "--time-limit", 120))
        alone = None
        if found.seconds > 10 and found["status"] == "optimal":
            alone = run(*case, "--threads", 1, "--time-limit", 120).seconds
        figures[name] = (str(found).rpartition(", ")[0], found.seconds, alone)
    return figures


def _trace(question: Callable[..., kadapt.Result], *arguments: Any, **options: Any) -> list[Any]:
    """Return the interval at each change and at the end, as (seconds, lower, upper)."""
    reports: list[kadapt.Progress] = []
    result = question(*arguments, **options, threads=2, progress=reports.append)
    quantity = "k" if question is kadapt.min_k else "value"
    trace = [(r.seconds, r.lower, r.upper) for r in reports if r.quantity == quantity]
    if quantity == "k":
        return [*trace, (result.seconds, result.k_lower, None if caveat(result) else result.k)]
    assert kadapt.verify(result)
    return [*trace, (result.seconds, *sorted([result.value, result.bound]))]


def races() -> dict[str, Any]:
    """Return for each large model its size, our trace, and the time and mean of clustering."""
    figures = {}
    for name, seconds in RACES.items():
        problem, k = large.problem(name), large.CASES[name].k
        trace = _trace(kadapt.solve, problem, k, objective="mean", time_limit=seconds)
        rivals = [clustered(problem, k, each, threads=2) for each in EACH_MILP]
        figures[name] = (len(problem.model.variables), k, trace, rivals)
    return figures


def weak() -> dict[str, Any]:
    """As `races`. Clustering runs once, and its four MILPs share all the time on the two cores."""
    figures = {}
    for name in WEAK:
        problem = generated.MODELS[name]()
        trace = _trace(kadapt.solve, problem, 4, objective="mean", time_limit=WEAK_SECONDS)
        rival = clustered(problem, 4, WEAK_SECONDS / 2, threads=2)
        figures[name] = (len(problem.model.variables), 4, trace, [rival])
    return figures


def gaps() -> dict[str, Any]:
    sites = families.facility_location(15, 30, scenarios=50)
    projects = families.capital_budgeting(25, scenarios=50)
    cases = {
        "knapsack, 50 items, k = 3": (hard("knapsack_n50_t100"), 3),
        "knapsack, 100 items, k = 3": (hard("knapsack_n100_t1000"), 3),
        "l152lav, k = 3": (hard("l152lav"), 3),
        **{f"facility location 15 × 30, k = {k}": (sites, k) for k in (2, 3, 5)},
        **{f"budgeting 25, k = {k}": (projects, k) for k in (2, 3, 5)},
    }
    return {name: _trace(kadapt.solve, *case, time_limit=60) for name, case in cases.items()}


def regrets() -> dict[str, Any]:
    cases = {"nurses": "5%", "p0201": "1%", "mod008": "1%"}
    return {
        f"{name}, regret {regret}": _trace(kadapt.min_k, hard(name), regret=regret, time_limit=30)
        for name, regret in cases.items()
    }


def means() -> dict[str, Any]:
    cases: dict[str, Callable[[], Outcome]] = {
        "England's roads, 498 periods, k = 3": lambda: planning.roads("17_69", 3),
        **{
            f"{name}, unlimited policies": partial(
                planning.smps, name, *planning.MEAN, "--time-limit", limit
            )
            for name, limit in planning.SECONDS.items()
        },
        "unit commitment, 366 days, k = 5": lambda: planning.power_days(120),
        "nurses with a first stage, k = 3": lambda: planning.nurses(60),
    }
    found = {name: typical(case) for name, case in cases.items()}
    return {name: (one["value"], one.gap, one.seconds) for name, one in found.items()}


def margins() -> dict[str, Any]:
    cases = ((1, 0.0), (5, 0.0), (5, 0.25), (5, 0.3), (5, 0.35), (5, 0.5))
    return {f"{k} | {margin:g}": planning.on_new_days(k, margin) for k, margin in cases}


def at(trace: list[Any], seconds: float) -> tuple[Any, Any]:
    """Return the interval at a moment. A run may end a little after its limit."""
    known = [ends for moment, *ends in trace if moment <= 1.01 * seconds]
    return tuple(known[-1]) if known else (None, None)


def gap(low: float | None, high: float | None) -> float | None:
    """Return the gap as a part of the smaller end."""
    return None if low is None or high is None else (high - low) / min(abs(low), abs(high))


def planned(trace: list[Any]) -> float | None:
    """Return when a plan first met its target."""
    return next((seconds for seconds, _, k in trace if k is not None), None)


def _race_row(name: str, variables: int, k: int, trace: list[Any], rivals: list[Any]) -> list[str]:
    """Clustering counts with the better of its runs, and with the quicker of two that tie."""
    served = [(round(mean), seconds) for seconds, mean in rivals if mean is not None]
    theirs, passed = "no feasible plan", ""
    if served:
        mean, seconds = min(served)
        theirs = f"{mean:,} in {seconds:.1f} s"
        moment = next((at for at, _, ours in trace if ours is not None and ours <= mean), None)
        passed = "never" if moment is None else f"{moment:.1f} s"
    _, bound, value = trace[-1]
    ours = f"{value:,.0f} in {RACES.get(name, WEAK_SECONDS)} s"
    return [f"`{name}`", f"{variables:,}", str(k), theirs, passed, ours, f"{gap(bound, value):.1%}"]


def _rows(section: str, name: str, figure: Any) -> list[str]:
    if section in ("races", "weak"):
        return _race_row(name, *figure)
    if section == "ratios":
        ours, theirs, proven = figure
        over = "" if proven else "over "
        return [name, f"{ours:.1f} s", f"{over}{theirs:.0f} s", f"{over}{theirs / ours:.0f}×"]
    if section == "proofs":
        answer, seconds, alone = figure
        return [name, answer, f"{seconds:.1f} s", f"{alone / seconds:.1f}×" if alone else ""]
    if section == "means":
        value, part, seconds = figure
        return [name, f"{value:.6g}", f"{part:.1%}" if part else "proven", f"{seconds:.1f} s"]
    if section == "margins":
        return [name, f"{figure[0]:.0f}", f"{figure[1]:.1%}"]
    if section == "regrets":
        first, (lower, k) = planned(figure), figure[-1][1:]
        return [name, f"{first:.0f} s" if first else "none", f"{lower} to {k or '?'}"]
    parts = [gap(*at(figure, seconds)) for seconds in MOMENTS]
    return [name, *("no plan" if p is None else f"{p:.1%}" if p else "proven" for p in parts)]


def plot(traces: dict[str, Any]) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, len(PLOTTED), figsize=(9, 2.6), layout="constrained")
    for panel, name in zip(panels, PLOTTED, strict=True):
        labels = ("plan", "bound") if "budgeting" in name else ("bound", "plan")
        for end, label in enumerate(labels, 1):
            points = [(row[0], row[end]) for row in traces[name] if row[end] is not None]
            colour = "tab:blue" if label == "plan" else "tab:orange"
            panel.step(*zip(*points, strict=True), where="post", label=label, color=colour)
        low, high = at(traces[name], 60)
        panel.set(xscale="log", xlim=(0.1, 60), ylim=(0.82 * low, 1.18 * high), xlabel="seconds")
        panel.set_title(name, fontsize=10)
    panels[0].legend(frameon=False)
    panels[0].set_ylabel("worst case")
    figure.savefig(DOCS / "images" / "gaps.png", dpi=110)


def plot_races(figures: dict[str, Any]) -> None:
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, len(RACES_PLOTTED), figsize=(9, 2.9), layout="constrained")
    for panel, (name, title) in zip(panels, RACES_PLOTTED.items(), strict=True):
        _, k, trace, rivals = figures[name]
        best = trace[-1][2]
        for end, label, style in ((2, "kadapt", "-"), (1, "kadapt's bound", ":")):
            points = [(row[0], 100 * row[end] / best) for row in trace if row[end] is not None]
            panel.step(*zip(*points, strict=True), style, where="post", label=label, color="C0")
        theirs = [(seconds, 100 * mean / best) for seconds, mean in rivals if mean is not None]
        panel.plot(*zip(*theirs, strict=True), "o", label="k-means", color="C1")
        top = max(108, *(mean + 2 for _, mean in theirs))
        panel.set(
            xlim=(0, RACES[name]), ylim=(100 * trace[-1][1] / best - 3, top), xlabel="seconds"
        )
        panel.set_title(f"{title}, k = {k}", fontsize=10)
    panels[0].set_ylabel("mean cost, % of kadapt's last")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(DOCS / "images" / "races.png", dpi=110)


def write(figures: dict[str, Any]) -> None:
    """Replace the rows of the table that follows each section's mark."""
    text = (page := DOCS / "benchmarks.md").read_text("utf-8")
    for section, cases in figures.items():
        rows = "".join(f"| {' | '.join(_rows(section, *case))} |\n" for case in cases.items())
        table = rf"(<!-- {section} -->\n\n.*\n.*\n)(\|.*\n)*"
        text = re.sub(table, lambda found, rows=rows: found[1] + rows, text)
    page.write_text(text, "utf-8")
    if "races" in figures:
        plot_races(figures["races"])
    if "gaps" in figures:
        plot(figures["gaps"])


def main() -> None:
    every = (races, weak, ratios, proofs, gaps, regrets, means, margins)
    sections = {section.__name__: section for section in every}
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"No section {unknown.pop()!r}; choose among {', '.join(sections)}.")
    logging.disable(logging.WARNING)
    compiling.load()
    figures = json.loads(FIGURES.read_text()) if FIGURES.exists() and sys.argv[1:] else {}
    for name in sys.argv[1:] or sections:
        print("Measuring", name, flush=True)
        figures[name] = sections[name]()
        FIGURES.write_text(json.dumps(figures))
        write(figures)


if __name__ == "__main__":
    main()
