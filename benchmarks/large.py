"""Models of a planner's size against their targets. Times are for the whole command, on 2 cores."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from adaptive import files as adaptive_files
from clustering import DEFAULT_GAP, one_by_one
from harness import Outcome, Row, data, report, run
from scale_out import executor_of, load_libraries

import kadapt
from kadapt.model.problem import with_uncertainty

FLOWS = "--adaptive-continuous"
MEAN = ("--objective", "mean")
#: A command is given this part of its target time as its limit, which leaves it time to end.
LIMIT = 0.95
SPEEDUP = 1.6


class Case(NamedTuple):
    """The policies, the mean that is to be reached by each time, and the time for any plan."""

    k: int
    means: dict[float, float]
    first_plan: float = 15


CASES = {
    "grid_area": Case(5, {15: 436_400, 60: 430_000}),
    "grid": Case(5, {45: 1_403_000, 180: 1_388_000}, first_plan=30),
    "districts": Case(4, {3: 24_550, 20: 24_100}),
    "network": Case(3, {20: 622_200}),
    "roster": Case(4, {5: 11_433}),
}


def files(name: str) -> dict[str, Path]:
    folder = data("large", name)
    found = {"model": folder / "model.lp", "scenarios": folder / "scenarios.csv"}
    return found | {kind: path for kind in ("par", "aux") for path in folder.glob(f"*.{kind}")}


def problem(name: str) -> kadapt.Problem:
    return kadapt.read(**files(name), adaptive_continuous=name != "roster")


def command(question: str, name: str, seconds: float, *options: object) -> Outcome:
    flows = [] if name == "roster" else [FLOWS]
    limits = ("--threads", 2, "--time-limit", LIMIT * seconds)
    return run(question, files(name), *flows, *limits, *options)


def means() -> Iterator[Row]:
    for name, case in CASES.items():
        for seconds, target in case.means.items():
            found = command("solve", name, seconds, "-k", case.k, *MEAN)
            met = (found["value"] or np.inf) <= target and found.seconds <= seconds
            measured = f"{found}, {found.megabytes:.0f} MB"
            yield f"{name}, k = {case.k}", measured, f"{target:,} in {seconds} s", met
            if name == "grid":
                yield "its memory", f"{found.megabytes:.0f} MB", "1 GB", found.megabytes < 1000


def first_plans() -> Iterator[Row]:
    for name, case in CASES.items():
        questions = {
            "worst case": ("solve", "-k", case.k),
            "regret": ("solve", "-k", case.k, "--objective", "regret"),
            "mean": ("solve", "-k", case.k, *MEAN),
            "min-k": ("min-k",),
        }
        for label, (question, *options) in questions.items():
            found = command(question, name, case.first_plan, *options)
            met = None not in (found["value"], found["bound"]) and found.seconds <= case.first_plan
            yield f"{name}, {label}", str(found), f"a plan and a bound in {case.first_plan} s", met


def frontier() -> Iterator[Row]:
    days, options = adaptive_files("power_days"), (FLOWS, *MEAN, "--time-limit", 60)
    points = run("frontier", days, *options)["points"]
    for k in sorted({1, 2, 5, min(20, len(points)), len(points)}):
        excess = points[k - 1]["value"] / run("solve", days, "-k", k, *options)["value"] - 1
        yield f"power_days, point {k} against solve", f"{excess:+.2%}", "1%", excess <= 0.01


def own_optima() -> Iterator[Row]:
    """The rival solves each scenario with HiGHS to its default gap, on the same two cores."""
    days = kadapt.read(**adaptive_files("power_days"), adaptive_continuous=True)
    cases = {"roster": (problem("roster"), 4), "24 of power_days": (_thinned(days, 24), 5)}
    for name, (case, k) in cases.items():
        rival = one_by_one(case, threads=2)
        bound = rival.mean * (1 - DEFAULT_GAP)
        seconds = _seconds_to(case, k, bound=bound, threads=2, time_limit=4 * rival.seconds)
        label = f"{name}, a bound of {rival.mean:,.0f}"
        yield label, f"{seconds:.1f} s", f"{rival.seconds:.1f} s", seconds <= rival.seconds


def _thinned(case: kadapt.Problem, count: int) -> kadapt.Problem:
    """Return the problem on a few evenly spaced scenarios, since all would take an hour."""
    table = case.uncertainty
    points = table.points[np.linspace(0, len(table) - 1, count).astype(int)]
    return with_uncertainty(case, kadapt.Scenarios(points, names=table.names))


class _Reached(Exception):
    """Ends a run, and holds its seconds."""


def _seconds_to(
    *arguments: Any, value: float = -np.inf, bound: float = np.inf, **options: Any
) -> float:
    """Return when a run for the mean reaches this value or bound; infinite if it never does."""
    began = time.perf_counter()

    def note(now: kadapt.Progress) -> None:
        if (now.upper or np.inf) <= value or (now.lower or -np.inf) >= bound:
            raise _Reached(time.perf_counter() - began)

    try:
        kadapt.solve(*arguments, objective="mean", progress=note, **options)
    except _Reached as reached:
        return float(reached.args[0])
    return np.inf


def workers() -> Iterator[Row]:
    grid, case = problem("grid"), CASES["grid"]
    value = min(case.means.values())
    for kind in ("threads", "processes", "Dask"):
        times = []
        for count in (1, 2):
            with executor_of(kind, count) as executor:
                load_libraries(count, executor)
                options = {"threads": count, "executor": executor, "time_limit": 60 / count}
                times.append(_seconds_to(grid, case.k, value=value, **options))
        one, two = times
        measured = f"{one / two:.2f}× ({one:.1f} s, {two:.1f} s)"
        yield (
            f"grid to {value:,}, 2 {kind} against 1",
            measured,
            f"{SPEEDUP}×",
            SPEEDUP * two <= one < np.inf,
        )


def scenarios() -> Iterator[Row]:
    """Each column of the longer table is drawn from the values of the shorter."""
    network, case = problem("network"), CASES["network"]
    table, random = network.uncertainty, np.random.default_rng(0)
    drawn = np.array([random.choice(column, 10 * len(table)) for column in table.points.T]).T
    longer = with_uncertainty(network, kadapt.Scenarios(drawn, names=table.names))
    ((seconds, target),) = case.means.items()
    short = _seconds_to(network, case.k, value=target, threads=2, time_limit=seconds)
    options = (FLOWS, "-k", case.k, *MEAN, "--threads", 2, "--time-limit")
    few, many = run("solve", network, *options, seconds), run("solve", longer, *options, 10 * short)
    met = (many["value"] or np.inf) <= target
    yield "network, ten times the scenarios", str(many), f"{target:,} in {10 * short:.0f} s", met
    growth = many.megabytes / few.megabytes
    yield "its memory", f"{growth:.1f}× ({many.megabytes:.0f} MB)", "10×", growth <= 10


if __name__ == "__main__":
    report(means, first_plans, own_optima, frontier, workers, scenarios)
