"""What each search is worth: every case is run with all searches, and then without each in turn.

    python benchmarks/ablation.py [--seconds S] [--cases PATTERN] [--searches PATTERN] [--every]

Each run has one thread and a process of its own, and `--jobs` of them run at once. A search is
switched off only in cases where it did some of the work, the quickest first. Once it has clearly
paid in two families, its other cases are left out, unless `--every` is given. Runs are kept in
`.ablation/` until the source changes, so a stopped benchmark goes on where it was.
"""

import argparse
import hashlib
import json
import logging
import math
import re
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import generated
import large
import numpy as np
import published
from adaptive import files as adaptive_files
from convex import files as budgeting_files
from harness import data, expected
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
#: Larger changes than these are clear, and so is the loss of a plan or a bound.
CLEAR_WORK = 1.6
CLEAR_VALUE = 0.02
ENOUGH_FAMILIES = 2


class Case(NamedTuple):
    family: str
    problem: Callable[[], Any]
    question: Callable[..., kadapt.Result]
    options: dict[str, Any]


class Effect(NamedTuple):
    """One way in which a run without a search differs from the run with all."""

    words: str
    is_worse: bool
    is_clear: bool = True


def _read(files: Callable[[], dict[str, Path]], **options: Any) -> Callable[[], kadapt.Problem]:
    return lambda: kadapt.read(**files(), **options)


def _roads() -> dict[str, Path]:
    folder = data("england_roads")
    return {"model": folder / "route_17_69.lp", "scenarios": folder / "travel_minutes.csv"}


def _loans(projects: int) -> kadapt.Problem:
    """Return the first instance of Arslan and Detienne's budgeting that has so many projects."""
    start = f"capital_budgeting/RC_N{projects}_"
    name = next(row["file"] for row in expected("arslan_detienne") if row["file"].startswith(start))
    return published.capital_budgeting(data("arslan_detienne", name))


def _fleet(types: int, loads: int) -> kadapt.Problem:
    """Buy any number of trucks of each type now. A policy gives each uncertain load to one type."""
    random = np.random.default_rng(0)
    capacity = random.integers(20, 60, types)
    weight = random.integers(5, 25, loads)
    cost = np.concatenate(
        [capacity * random.uniform(2, 3, types), random.uniform(1, 30, types * loads)]
    )
    each_load_once = np.hstack([np.zeros((loads, types)), np.tile(np.eye(loads), types)])

    def rows(weights: Any, certain: float) -> Any:
        carried = np.hstack([-certain * np.diag(capacity), np.kron(np.eye(types), weights)])
        return np.vstack([carried, certain * each_load_once])

    is_truck = np.arange(len(cost)) < types
    model = kadapt.Model(
        cost,
        rows(weight, 1),
        [-np.inf] * types + [1] * loads,
        [0] * types + [1] * loads,
        upper=np.where(is_truck, np.inf, 1),
        integer=True,
    )
    changes = [rows(change, 0) for change in np.diag(weight)]
    days = random.uniform(-0.5, 0.5, (30, loads)).round(2)
    return kadapt.Problem(model, days, matrix=changes, first_stage=is_truck)


def _staffing() -> kadapt.NonlinearProblem:
    """Spread staff over six depots now. A policy shares out a surge, at a concave cost."""
    random = np.random.default_rng(0)

    def cost(staff: Any, shares: Any, surge: Any) -> tuple[float, Any]:
        rate = shares / staff
        return float(rate @ np.log1p(surge)), rate / (1 + surge)

    return kadapt.NonlinearProblem(
        kadapt.Budget(6, 2),
        cost=cost,
        policies=random.dirichlet(np.full(6, 0.3), 40),
        first_stages=random.dirichlet(np.full(6, 20), 60),
    )


def _observed_paths() -> kadapt.DiscoveryProblem:
    return kadapt.DiscoveryProblem(families.shortest_path(12), 1)


def all_cases() -> dict[str, Case]:
    """Return the cases of docs/benchmarks.md, the large models, and some for other searches."""
    cases: dict[str, Case] = {}

    def add(name: str, problem: Any, question: Any = solve, **options: Any) -> None:
        label = ", ".join([name, *(f"{key} {value}" for key, value in options.items())])
        family = name.removeprefix("large ").split()[0].partition("_")[0]
        cases[f"{question.__name__} {label}"] = Case(family, problem, question, options)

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
    add("knapsack_n50_t100", partial(hard, "knapsack_n50_t100"), k=3, outliers=5)
    add("knapsack 20", partial(families.knapsack, 20, 100), min_k, outliers=5)
    add("roads", _read(_roads), min_k, objective="mean", gap="0.1%")
    add("facility location 12", sites(12), min_k)
    add("budgeting 20", projects(20), min_k, gap="5%")
    add("budgeting 25", projects(25), min_k)
    add("facility location 24", sites(24), min_k)
    add("units", partial(families.unit_commitment, 12, 120, periods=6), min_k, regret="2%")
    add("knapsack_n50_t100", partial(hard, "knapsack_n50_t100"), min_k, outliers=5)
    add("power_days", flows("power_days"), min_k, regret="10%")
    add("network r05_1", flows("network_r05_1"), min_k, regret="1%")
    add("power_days", flows("power_days"), k=3)
    add("network r05_1", flows("network_r05_1"), k=3)
    add("transport 5", partial(families.location_transport, 5, 8), k=2)
    add("transport 60", partial(families.location_transport, 60, 60))
    add("transport with shifts", partial(families.location_transport, 10, 15, shifts=10), k=2)
    add("budgeting with loans", partial(_loans, 20))
    add("budgeting with loans", partial(_loans, 20), k=2)
    add("budgeting 50 with loans", partial(_loans, 50))
    add("fleet 3", partial(_fleet, 3, 10), k=2)
    add("fleet 4", partial(_fleet, 4, 12), k=3)
    add("staffing", _staffing, k=3)
    add("observed paths", _observed_paths, k=2)
    add("set cover", partial(families.set_cover, 200, 1000, density=0.02), min_k)
    add("sparse set cover", partial(families.set_cover, 800, 1000, density=0.004), min_k)
    for units, days, periods in ((3, 200, 2), (6, 100, 2), (10, 8, 6)):
        problem = partial(families.unit_commitment, units, days, periods=periods)
        add(f"units {units}", problem, k=3, objective="mean")
    add("stock", flows("stock"), k=2, objective="mean")
    add("knapsack 60", partial(families.knapsack, 60, 8), k=2, objective="mean")
    for name, case in large.CASES.items():
        for objective in ("worst", "mean"):
            add(f"large {name}", partial(large.problem, name), k=case.k, objective=objective)
        add(f"large {name}", partial(large.problem, name))
    for name, model in generated.MODELS.items():
        add(f"large {name}", model, k=4, objective="mean")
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
        "stopped": result.status == "time_limit",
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


def took_part(search: str, run: dict[str, Any]) -> bool:
    """Whether the absence of a search could change a run."""
    tally = run["searches"].get(search)
    if tally is None:
        return False
    return bool(
        tally["total_work"] >= LEAST_WORK * work_of(run) or tally["plans"] or tally["bounds"]
    )


def effects(every: dict[str, Any], without: dict[str, Any]) -> list[Effect]:
    """Return how a run without a search differs from the run with all."""
    if every["proven"] and without["proven"]:
        ratio = work_of(without) / work_of(every)
        change = max(ratio, 1 / ratio)
        effect = Effect(f"work × {ratio:.2f}", ratio > 1, change >= CLEAR_WORK)
        return [effect] if change >= SAME_WORK else []
    if every["proven"] or without["proven"]:
        proof, other = (every, without) if every["proven"] else (without, every)
        words = "proof lost" if every["proven"] else "proof gained"
        # A run that the clock stopped says nothing, unless it had done more work than the proof.
        spent = work_of(other) / work_of(proof) if other["stopped"] else math.inf
        return [Effect(words, every["proven"], spent >= CLEAR_WORK)] if spent >= SAME_WORK else []
    found = []
    for end, worse_if_higher in (("plan", True), ("bound", False)):
        before, after = every[end], without[end]
        if (before is None) != (after is None):
            found.append(Effect(f"{end} {'lost' if after is None else 'gained'}", after is None))
        elif before is not None and abs(after - before) > SAME_VALUE * abs(before):
            change = (after - before) / (abs(before) or 1.0)
            is_worse = (change > 0) == worse_if_higher
            found.append(Effect(f"{end} {change:+.1%}", is_worse, abs(change) >= CLEAR_VALUE))
    return found


def trial(
    search: str, with_all: dict[str, Any], pool: Executor, folder: Path, given: argparse.Namespace
) -> str:
    """Switch a search off in one case after another, and return its line of the table."""
    cases = all_cases()
    relevant = [name for name, every in with_all.items() if took_part(search, every)]
    relevant.sort(key=lambda name: with_all[name]["seconds"])
    found: dict[str, list[Effect]] = {}
    paid_in = set()
    for name in relevant:
        if len(paid_in) >= ENOUGH_FAMILIES and not given.every:
            break
        seconds = min(given.seconds, PATIENCE * with_all[name]["seconds"] + 2)
        without = pool.submit(recorded, folder, name, search, seconds).result()
        found[name] = effects(with_all[name], without)
        if any(effect.is_worse and effect.is_clear for effect in found[name]):
            paid_in.add(cases[name].family)
    listed = [(f"{name}: {one.words}", one.is_worse) for name in found for one in found[name]]
    worse = "; ".join(words for words, is_worse in listed if is_worse)
    better = "; ".join(words for words, is_worse in listed if not is_worse)
    return f"| {search} | {len(found)} of {len(relevant)} | {worse} | {better} |"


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
    parser.add_argument("--every", action="store_true", help="go on after a search has paid")
    given = parser.parse_args()
    folder = ROOT / ".ablation" / f"{source_digest()}-{given.seconds:g}"
    folder.mkdir(parents=True, exist_ok=True)
    compiling.load()
    cases = [name for name in all_cases() if re.search(given.cases, name)]
    searches = [name for name in names() if name not in JOBS and re.search(given.searches, name)]
    with (
        ProcessPoolExecutor(given.jobs, get_context("spawn"), max_tasks_per_child=1) as pool,
        ThreadPoolExecutor(len(searches)) as trials,
    ):
        runs = pool.map(partial(recorded, folder, without=None, seconds=given.seconds), cases)
        with_all = dict(zip(cases, runs, strict=True))
        lines = trials.map(lambda search: trial(search, with_all, pool, folder, given), searches)
        print("| Search | Cases | Worse without it | Better without it |")
        print("| --- | --- | --- | --- |")
        for line in lines:
            print(line, flush=True)


if __name__ == "__main__":
    main()
