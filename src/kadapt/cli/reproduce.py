"""`kadapt reproduce`: the paper's figures and examples."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import click

from kadapt.cli import interrupts, options, terminal

if TYPE_CHECKING:
    from kadapt.paper.reproduction import Reproduction


@click.command()
@click.argument("outdir")
@click.option("--quick", is_flag=True, help="Small instances, which take seconds.")
@click.option("--time-limit", metavar="S", type=options.AMOUNT, help="For each solve. Default: 10.")
@click.option("--threads", metavar="N", type=int, help="For each solve.")
@click.option("--seed", metavar="N", type=int, help="Of the first instance. Default: 0.")
@click.option("--solver", metavar="NAME", help="highs (default), scip or gurobi.")
@click.option("--scheduler", metavar="ADDRESS", help="Spread the runs over a Dask cluster.")
@click.option("--json", "as_json", is_flag=True, help="Print the files' paths as JSON.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
@click.pass_obj
def reproduce(started: float, /, **given: Any) -> int:
    """Recompute the paper's figures and examples.

    This takes some minutes. After an interruption, the same command continues where it stopped.
    """
    from kadapt import paper
    from kadapt.cli.job import Job

    # The limit is for each solve, so the job must not count it from the start of the process.
    job = Job(started, given | {"time_limit": None})
    # Tasks on a cluster would outlive a process that ends at once.
    stopping = nullcontext() if job["scheduler"] is None else interrupts.raised()
    with job.running() as settings, stopping:
        settings["time_limit"] = given["time_limit"]
        done = paper.reproduce(job["outdir"], quick=job["quick"], **settings)
    job.answer({"files": [str(path) for path in done.files]}, lambda: _summary(done))
    return 0


def _summary(done: "Reproduction") -> str:
    from kadapt.model.text import number

    text = terminal.paragraph(f"Wrote {len(done.files)} files to {done.folder}", bold=True)
    unproven = 0
    for name, rows in done.tables.items():
        if "k_opt" in rows[0]:
            unproven += (open_ := sum(row["k_opt"] is None for row in rows))
            line = f"k_opt is proven for {len(rows) - open_} of {len(rows)} instances"
        elif "quantity" in rows[0]:
            enough = min(row["value"] for row in rows if row["status"] == "bound")
            parts = [f"{enough} policies are enough"]
            for row in rows:
                if row["status"] == "optimal":
                    parts.append(f"{row['quantity']} = {number(row['value'])}")
                elif row["status"] == "infeasible":
                    parts.append(f"{row['quantity']} is infeasible")
                elif row["status"] not in ("", "bound"):
                    ends = ", ".join(number(row[end], "?") for end in ("lower", "upper"))
                    parts.append(f"{row['quantity']} in [{ends}]")
                    unproven += 1
            line = "; ".join(parts)
        else:
            continue
        text += terminal.paragraph(line, name.ljust(11))
    if unproven:
        text += terminal.paragraph("To narrow the intervals, run again with a larger --time-limit.")
    return text
