"""Independent runs whose answers are saved one by one, so that a later call resumes."""

import json
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, wait
from contextlib import closing, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kadapt.backends.clock import Clock
from kadapt.io.atomic import write_atomically
from kadapt.kernels import compiling
from kadapt.model.errors import SolverError
from kadapt.runtime.leases import Lease, Unwanted
from kadapt.runtime.run import Options, Run

Row = dict[str, Any]
#: Seconds between looks for a signal. On Windows, Ctrl-C does not end a wait.
_POLL = 0.05


@dataclass(frozen=True)
class Task:
    """`function(*arguments, options)` returns rows with a `status`. `name` tells tasks apart."""

    name: str
    function: Callable[..., list[Row]]
    arguments: tuple[Any, ...] = ()


def answers(
    tasks: Sequence[Task], folder: Path, options: Options, run: Run
) -> dict[str, list[Row]]:
    """Return each task's rows by its name, running only those that `folder` does not hold.

    A saved answer counts if the same version wrote it with the same solver and tolerance and, if
    it was cut short, with at least the present time limit.
    """
    stamp = {"version": version("kadapt"), "solver": run.solver, "tolerance": run.tolerance}
    limit = float(options["time_limit"] or 0)
    saved = {task.name: _load(folder / f"{task.name}.json", stamp, limit) for task in tasks}
    done = {name: rows for name, rows in saved.items() if rows}
    missing = [task for task in dict.fromkeys(tasks) if task.name not in done]
    if done:
        run.report(f"{len(done)} of {len(saved)} runs were saved earlier")
    if missing and run.executor is None:
        with compiling.spared(run):
            compiling.load()
    with closing(_finished(missing, options, run)) as finished:
        for task, rows in finished:
            record = {"stamp": stamp, "time_limit": limit, "rows": rows}
            write_atomically(folder / f"{task.name}.json", json.dumps(record, indent=1) + "\n")
            done[task.name] = rows
            run.report(f"{len(done)} of {len(saved)} runs done, last {task.name}")
    return done


def _load(path: Path, stamp: Row, limit: float) -> list[Row] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):  # A damaged answer is run again.
        record = json.loads(path.read_bytes())
        cut_short = "time_limit" in [row["status"] for row in record["rows"]]
        if record["stamp"] == stamp and not (cut_short and record["time_limit"] < limit):
            return record["rows"]
    return None


def _finished(
    tasks: list[Task], options: Options, run: Run
) -> Generator[tuple[Task, list[Row]], None, None]:
    if run.executor is None:  # One at a time, so that no run slows another's clock.
        yield from ((task, _perform(task, options)) for task in tasks)
        return
    pool: Any = run.executor
    pool = pool.get_executor() if hasattr(pool, "get_executor") else pool  # A Dask client.
    alone = options | Options(threads=options.get("threads") or 1)
    with run.clock.postponing_termination():
        yield from _spread(tasks, alone, pool, run.clock)


def _spread(
    tasks: list[Task], options: Options, pool: Executor, clock: Clock
) -> Generator[tuple[Task, list[Row]], None, None]:
    """Yield the answers as they come. However this ends, the remaining tasks are stopped."""
    futures = {}
    with closing(Lease(pool)) as lease:
        try:
            for task in tasks:
                futures[pool.submit(_perform_while_wanted, task, options, lease)] = task
            while futures:
                for future in wait(futures, _POLL, FIRST_COMPLETED).done:
                    yield futures.pop(future), future.result()
                if clock.interrupted:
                    raise KeyboardInterrupt
        except (BrokenExecutor, CancelledError) as error:
            raise SolverError(
                f"The executor broke down ({error!r}). Finished runs are saved; start again to "
                "resume."
            ) from None
        finally:
            for future in futures:
                future.cancel()


def _perform_while_wanted(task: Task, options: Options, lease: Lease) -> list[Row]:
    try:
        return _perform(task, options | Options(progress=lease.watcher()))
    except Unwanted:  # Nobody reads the answer, and an error would only fill the worker's log.
        return []


def _perform(task: Task, options: Options) -> list[Row]:
    compiling.load()  # Loading the kernel is no part of a run's time.
    rows = task.function(*task.arguments, options)
    if any(row["status"] == "interrupted" for row in rows):
        raise KeyboardInterrupt
    return rows
