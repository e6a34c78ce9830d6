"""Two workers against one, on a model whose scenario solves take nearly all the time."""

import multiprocessing
import time
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from contextlib import contextmanager

import numpy as np

import kadapt

TARGET = 1.6


def knapsacks(items: int = 25, rows: int = 5, scenarios: int = 40) -> kadapt.Problem:
    """Multidimensional knapsacks with paid overflow. Under `regret`, every scenario is solved."""
    rng = np.random.default_rng(0)
    weights = rng.integers(10, 100, (rows, items))
    model = kadapt.Model(
        np.append(weights.mean(axis=0), np.full(rows, -5)),
        np.hstack([weights, -np.eye(rows)]),
        row_upper=weights.sum(axis=1) // 2,
        upper=[1] * items + [50] * rows,
        integer=[True] * items + [False] * rows,
        maximize=True,
    )
    bonuses = rng.uniform(0, 30, (scenarios, items))
    return kadapt.Problem(model, bonuses, cost=np.eye(items + rows, items))


@contextmanager
def executor_of(kind: str, count: int) -> Iterator[Executor | None]:
    """Start this many workers."""
    if kind == "threads":
        yield None
    elif kind == "processes":
        with ProcessPoolExecutor(count, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        from distributed import Client, LocalCluster

        http = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": http}
        with (
            LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster,
            Client(cluster) as client,
        ):
            yield client.get_executor()


def load_libraries(count: int, executor: Executor | None) -> None:
    """Make a small run, so that a worker's start does not count towards the next."""
    kadapt.min_k(knapsacks(10, 2, 20), regret="90%", threads=count, executor=executor)


def seconds(kind: str, count: int) -> float:
    """Time one run."""
    with executor_of(kind, count) as executor:
        load_libraries(count, executor)
        started = time.perf_counter()
        result = kadapt.min_k(knapsacks(), regret="90%", threads=count, executor=executor)
        assert result.status == "optimal"
        return time.perf_counter() - started


def main() -> None:
    """Print the table."""
    print("| case | measured | target | met |\n| --- | --- | --- | --- |")
    for kind in ("threads", "processes", "Dask"):
        one, two = seconds(kind, 1), seconds(kind, 2)
        measured = f"{one / two:.2f}× ({one:.1f} s, {two:.1f} s)"
        met = "yes" if one / two >= TARGET else "no"
        print(f"| 2 workers against 1, {kind} | {measured} | {TARGET}× | {met} |", flush=True)


if __name__ == "__main__":
    main()
