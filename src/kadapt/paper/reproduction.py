"""From the runs to a folder of pictures and tables."""

import csv
import io
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from kadapt.backends import open_solver
from kadapt.io.atomic import check_writable, write_atomically
from kadapt.model.errors import InputError
from kadapt.paper.examples import example_tasks
from kadapt.paper.runs import Row, answers
from kadapt.paper.sweep import sweeps
from kadapt.runtime.run import Options, Run
from kadapt.runtime.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Seconds for each solve, unless the caller gives a limit.
LIMIT = 10.0
_RUNS = "kadapt-runs"


@dataclass
class Reproduction:
    """The files that were written to `folder`, and the rows of each CSV file by its stem."""

    folder: Path
    files: list[Path] = field(default_factory=list)
    tables: dict[str, list[Row]] = field(default_factory=dict)


def reproduce(
    folder: str | os.PathLike[str], *, quick: bool = False, **options: Unpack[Options]
) -> Reproduction:
    """Write the paper's Figures 1–4 and Examples 3, 4, 10, 17 and 18 to a folder.

    Each run is saved as it ends, so calling this again continues after Ctrl-C or a crash.

    Args:
        folder: A new or empty folder, or that of an earlier call.
        quick: Use small instances, which take seconds.
        **options: See `Options`. `time_limit` holds for each solve and is 10 s by default, `seed`
            draws the instances, and an `executor` is given whole runs.
    """
    from matplotlib import style

    from kadapt.paper import figures

    run = Run(options)
    run.criterion.refuse("reproduce")
    if run.start is not None:
        raise InputError("No plan fits all of the paper's problems; leave out the start.")
    Workers(run).close()  # A wrong executor or solver is refused before anything is written.
    open_solver(run.solver, run.clock)
    out = Reproduction(_prepared(folder))
    each = Options(
        time_limit=LIMIT if options.get("time_limit") is None else options["time_limit"],
        threads=options.get("threads"),
        tolerance=run.tolerance,
        solver=run.solver,
    )
    examples, experiments = example_tasks(quick, run.seed), sweeps(quick, run.seed)
    tasks = [*examples.values(), *(task for one in experiments.values() for task in one.tasks())]
    found = answers(tasks, out.folder / _RUNS, each, run)

    run.report("drawing the figures")
    with style.context("default"):
        picture, rows = figures.guarantees()
        _save(out, "figure1", rows, picture)
        picture, rows, regions = figures.hyperplanes()
        _save(out, "figure2", rows, picture)
        _save(out, "figure2_regions", regions)
        for name, sweep in experiments.items():
            rows = sweep.rows(found)
            _save(out, name, rows, figures.experiment(sweep, rows))
    for name, task in examples.items():
        _save(out, name, found[task.name])
    return out


def _prepared(given: str | os.PathLike[str]) -> Path:
    if not os.fspath(given):
        raise InputError("The folder's name is empty; name a new folder.")
    folder = Path(given)
    try:
        if not (folder / _RUNS).is_dir():
            for path in sorted([*folder.glob("figure[1-4]*.*"), *folder.glob("example*.csv")]):
                raise InputError(f"{path} could be overwritten. Choose another folder.")
        (folder / _RUNS).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Choose another path."
        ) from None
    check_writable(folder / "figure1.csv")
    check_writable(folder / _RUNS / "run.json")
    return folder


def _save(out: Reproduction, name: str, rows: list[Row], figure: "Figure | None" = None) -> None:
    writer = csv.DictWriter(text := io.StringIO(), list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    contents: dict[str, str | bytes] = {"csv": text.getvalue()}
    if figure is not None:
        figure.savefig(picture := io.BytesIO(), format="png", dpi=160)
        contents["png"] = picture.getvalue()
    for suffix, content in contents.items():
        write_atomically(path := out.folder / f"{name}.{suffix}", content)
        out.files.append(path)
    out.tables[name] = rows
