"""What each search is worth: every case is run with all searches, and then without each in turn.

    python benchmarks/ablation.py [--seconds S] [--cases PATTERN] [--searches PATTERN] [--jobs N]

Each run has one thread and a process of its own, and `--jobs` of them run at once. Only the
searches that did some of a case's work are switched off for it. Runs are kept in `.ablation/` until
the source changes, so a stopped benchmark goes on where it was.
"""

import argparse
import hashlib
import json
import logging
import re
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from adaptive import files as adaptive_files
from convex import files as budgeting_files
from harness import data
from manual import hard, table_files

import kadapt
from kadapt import families, min_k, solve
from kadapt.kernels import compiling
from kadapt.results.outcome import caveat
from kadapt.search.portfolio import PARTS, names

ROOT = Path(__file__).parents[1]
#: A search with less of a case's work is switched off only if it gave a plan or a bound.
LEAST_WORK = 0.01
#: The jobs after the search change no plan's value and no bound, so every run does without them.
JOBS = PARTS["finishing"]
#: Once a case is proven, a run without one search is stopped at this many times that time.
PATIENCE = 4
#: Smaller changes are noise: in the counted work of a proof, and in a plan's value or its bound.
SAME_WORK = 1.25
SAME_VALUE = 0.002


class Case(NamedTuple):
    problem: Callable[[], Any]
    question: Callable[..., kadapt.Result]
    options: dict[str, Any]


def _read(files: Callable[[], dict[str, Path]], **options: Any) -> Callable[[], kadapt.Problem]:
    return lambda: kadapt.read(**files(), **options)


def _roads() -> dict[str, Path]:
    folder = data("england_roads")
    return {"model": folder / "route_17_69.lp", "scenarios": folder / "travel_minutes.csv"}


def _roster() -> dict[str, Path]:
    folder = data("large", "roster")
    return table_files("large", "roster") | {
        "par": folder / "model.par",
        "aux": folder / "model.aux",
    }


def all_cases() -> dict[str, Case]:
    """Return the cases of docs/benchmarks.md, the large models, and some with outliers."""
    cases: dict[str, Case] = {}

    def add(name: str, problem: Any, question: Any = solve, **options: Any) -> None:
        label = ", ".join([name, *(f"{key} {value}" for key, value in options.items())])
        cases[f"{question.__name__} {label}"] = Case(problem, question, options)

    def flows(name: str) -> Callable[[], kadapt.Problem]:
        return _read(partial(adaptive_files, name), adaptive_continuous=True)

    def sites(count: int) -> Callable[[], kadapt.Problem]:
        return partial(families.facility_location, count, 2 * count, scenarios=50)

    def projects(count: int) -> Callable[[], kadapt.Problem]:
        return partial(families.capital_budgeting, count, scenarios=50)

    for k in (2, 3, 5):
        for count in (8, 15):
            add(f"facility location {count}", sites(count), k=k)
        for count in (15, 25):
            add(f"budgeting {count}", projects(count), k=k)
    add("facility location 12", sites(12), k=3)
    add("budgeting 20", projects(20), k=3)
    add("budgeting 20 on a box", _read(partial(budgeting_files, "n20_s1")), k=2)
    add("network r04_1", flows("network_r04_1"), k=2)
    add("transport 30", partial(families.location_transport, 30, 30))
    for name in ("n10_t100", "n60_t100", "n20_t1000"):
        add(f"knapsack {name}", _read(partial(table_files, "knapsack", name)), min_k)
    for name in ("mod008", "knapsack_n50_t100", "knapsack_n100_t1000", "l152lav"):
        add(name, partial(hard, name), k=3)
    add("roads", _read(_roads), min_k, regret="5%")
    add("power_hours", flows("power_hours"), min_k, regret="5%")
    for name, regret in (("nurses", "5%"), ("p0201", "1%"), ("mod008", "1%")):
        add(name, partial(hard, name), min_k, regret=regret)
    add("roads", _read(_roads), k=3, objective="mean")
    for name in ("sslp_5_25_50", "sslp_10_50_100", "dcap233_200"):
        add(name, lambda name=name: kadapt.read(data("siplib", f"{name}.cor")), objective="mean")
    add("power_days", flows("power_days"), k=5, objective="mean")
    add("nurses", partial(hard, "nurses", first_stage="core_*"), k=3, objective="mean")
    add("knapsack 20", partial(families.knapsack, 20, 100), k=3, outliers=5)
    add("facility location 8", sites(8), k=2, outliers=3)
    add("roads", _read(_roads), k=3, outliers="2%")
    for name, k in (("grid_area", 5), ("grid", 5), ("districts", 4), ("network", 3), ("roster", 4)):
        large = _read(partial(table_files, "large", name), adaptive_continuous=True)
        for objective in ("worst", "mean"):
            problem = _read(_roster) if name == "roster" else large
            add(f"large {name}", problem, k=k, objective=objective)
        add(f"large {name}", problem)
    return cases


def measure(name: str, without: str | None, seconds: float) -> dict[str, Any]:
    """Run one case. Its plan and bound are given so that less is better for the plan."""
    logging.disable(logging.WARNING)
    case = all_cases()[name]
    switched_off = [*JOBS, without] if without else JOBS
    result = case.question(
        case.problem(), **case.options, threads=1, time_limit=seconds, without=switched_off
    )
    if case.question is min_k:
        plan, bound = None if caveat(result) or not result.plan else result.k, result.k_lower
    else:
        sign = -1 if result.maximize else 1
        plan, bound = (None if end is None else sign * end for end in (result.value, result.bound))
    return {
        "proven": result.status in ("optimal", "infeasible"),
        "plan": plan,
        "bound": bound,
        "seconds": result.seconds,
        "searches": result.details["searches"],
    }


def recorded(folder: Path, name: str, without: str | None, seconds: float) -> dict[str, Any]:
    """As `measure`, unless the run is on record."""
    record = folder / (re.sub(r"\W+", "_", f"{name} without {without}") + ".json")
    if not record.exists():
        record.write_text(json.dumps(measure(name, without, seconds)))
    return dict(json.loads(record.read_text()))


def work_of(run: dict[str, Any]) -> float:
    return float(sum(search["work"] for search in run["searches"].values()))


def took_part(run: dict[str, Any]) -> list[str]:
    """Return the searches whose absence could change a run."""
    least = LEAST_WORK * work_of(run)
    return [
        name
        for name, search in run["searches"].items()
        if name in names() and (search["work"] >= least or search["plans"] or search["bounds"])
    ]


def effects(every: dict[str, Any], without: dict[str, Any]) -> list[tuple[bool, str]]:
    """Return how a run without a search differs: whether that shows it to help, and in words."""
    if every["proven"] != without["proven"]:
        return [(every["proven"], "proof lost" if every["proven"] else "proof gained")]
    if every["proven"]:
        ratio = work_of(without) / work_of(every)
        return [] if 1 / SAME_WORK < ratio < SAME_WORK else [(ratio > 1, f"work × {ratio:.2f}")]
    found = []
    for end, worse_if_higher in (("plan", True), ("bound", False)):
        before, after = every[end], without[end]
        if (before is None) != (after is None):
            found.append((after is None, f"{end} {'lost' if after is None else 'gained'}"))
        elif before is not None and abs(after - before) > SAME_VALUE * abs(before):
            change = (after - before) / (abs(before) or 1.0)
            found.append(((change > 0) == worse_if_higher, f"{end} {change:+.1%}"))
    return found


def source_digest() -> str:
    summed = hashlib.sha256()
    for path in sorted(ROOT.glob("src/**/*.py")):
        summed.update(path.read_bytes())
    return summed.hexdigest()[:12]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--cases", default="", help="a regular expression")
    parser.add_argument("--searches", default="", help="a regular expression")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    folder = ROOT / ".ablation" / f"{source_digest()}-{given.seconds:g}"
    folder.mkdir(parents=True, exist_ok=True)
    compiling.load()
    cases = [name for name in all_cases() if re.search(given.cases, name)]
    with ProcessPoolExecutor(given.jobs, get_context("spawn"), max_tasks_per_child=1) as pool:
        with_all = {
            name: pool.submit(recorded, folder, name, None, given.seconds) for name in cases
        }
        runs = {}
        for name, future in with_all.items():
            every = future.result()
            seconds = min(given.seconds, PATIENCE * every["seconds"] + 2)
            for search in filter(re.compile(given.searches).search, took_part(every)):
                runs[search, name] = pool.submit(recorded, folder, name, search, seconds)
        changes = {
            key: effects(with_all[key[1]].result(), run.result()) for key, run in runs.items()
        }
    write_table(changes)


def write_table(changes: dict[tuple[str, str], list[tuple[bool, str]]]) -> None:
    """Print for each search the cases that are worse without it, and those that are better."""
    by_search = defaultdict(list)
    for (search, case), found in sorted(changes.items()):
        by_search[search].append((case, found))
    print("| Search | Cases | Worse without it | Better without it |\n| --- | --- | --- | --- |")
    for search, cases in by_search.items():
        worse, better = (
            "; ".join(
                f"{case}: {words}" for case, found in cases for h, words in found if h == helps
            )
            for helps in (True, False)
        )
        print(f"| {search} | {len(cases)} | {worse} | {better} |")


if __name__ == "__main__":
    main()
