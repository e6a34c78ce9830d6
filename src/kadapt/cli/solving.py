"""The commands that answer questions about a problem: min-k, solve, frontier and bound."""

from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

import kadapt
from kadapt.cli import interrupts, terminal
from kadapt.cli.options import AMOUNT, COUNT, criterion, job_command, searches, start

if TYPE_CHECKING:
    from kadapt.cli.job import Job
    from kadapt.results.result import Frontier, Result


@job_command(
    "min-k",
    click.option(
        "--method",
        type=click.Choice(["exact", "greedy", "greedy-milp"]),
        default="exact",
        help="exact (default) proves the fewest; the greedy methods give an interval.",
    ),
    click.option("--gap", metavar="G", help="Accept a value within G of v*: 2% or 2 (units)."),
    click.option("--regret", metavar="G", help="Stay within G of each scenario's own optimum."),
    *criterion,
    start,
    *searches,
    makes_plan=True,
)
def min_k(job: "Job") -> int:
    """Find the fewest policies that do as well as re-optimising.

    v* is the worst case, or another --objective, when MODEL is solved anew in every scenario. This
    finds the fewest policies that reach v*, and proves that no fewer will do.
    """
    if job["gap"] is not None and job["regret"] is not None:
        raise click.UsageError("Give --gap or --regret, not both.")
    return _search(job, "min_k", method=job["method"], gap=job["gap"], regret=job["regret"])


@job_command(
    "solve",
    click.option("-k", type=COUNT, metavar="K", help="The most policies allowed."),
    *criterion,
    start,
    *searches,
    makes_plan=True,
)
def solve(job: "Job") -> int:
    """Find the best plan with at most K policies.

    Without -k, find a plan that does as well as re-optimising every time.
    """
    return _search(job, "solve", k=job["k"])


@job_command(
    "frontier",
    click.option("--max-k", type=COUNT, metavar="K", help="Stop at this many policies."),
    click.option("--plot", metavar="FILE", help="Draw the frontier as PNG, SVG or PDF."),
    *criterion,
    start,
    *searches,
    makes_plan=True,
)
def frontier(job: "Job") -> int:
    """Show the best worst case, or another --objective, for 1, 2, 3, ... policies."""
    if job["plot"]:
        from kadapt.report.chart import picture_format

        picture_format(job["plot"])
    return _search(job, "frontier", max_k=job["max_k"])


@job_command(
    "bound",
    click.option("--loss", type=AMOUNT, metavar="A", help="Accept a worst case A units off v*."),
    click.option("--all", is_flag=True, help="Also list the results that do not apply, and why."),
)
def bound(job: "Job") -> int:
    """Say how many policies are sure to be enough, without solving."""
    from kadapt.cli import summaries

    problem, method = job.problem, kadapt.bound
    with job.running() as options:
        answer = method(problem, loss=job["loss"], **options)
    with interrupts.deferred():
        job.answer(answer.to_dict(), lambda: summaries.of_bounds(answer, job["all"]))
    return 0


def _search(job: "Job", name: str, **arguments: Any) -> int:
    """Run a method, keep its best plan safe on the way, and deliver the result."""
    from kadapt.cli.checkpoint import Checkpoint
    from kadapt.cli.timed_reading import Unread
    from kadapt.io.plans import json_text
    from kadapt.results.result import Frontier

    try:
        problem = job.problem
    except Unread:
        if job["as_json"]:
            terminal.write(json_text(_unstarted(job, name, arguments)))
        raise
    method = getattr(kadapt, name)
    if job["start"] is not None:
        arguments["start"] = _start(job)
    if job["without"]:
        arguments["without"] = job["without"]
    checkpoint = Checkpoint(job["output"])
    with ExitStack() as until_delivered:
        try:
            with checkpoint, job.running(checkpoint.update) as options:
                until_delivered.enter_context(interrupts.deferred())
                with interrupts.raised():
                    result = method(problem, **arguments, **options)
        except KeyboardInterrupt:
            if (result := checkpoint.best()) is None:
                raise
        result = replace(result, seconds=job.seconds)
        several = isinstance(result, Frontier)
        job.answer(result.to_dict(), lambda: _summary(result, job["stats"]))
        planned = any(point.plan for point in (result.points if several else [result]))
        if job["plot"] and several and planned:
            from kadapt.report.chart import save_picture

            save_picture(result, job["plot"])
            job.tell(f"Saved {job['plot']}")
        elif job["plot"]:
            terminal.note(f"This run has no plan to draw, so {job['plot']} was not written.")
    if result.status == "interrupted":
        return interrupts.EXIT_CODE
    return 0 if planned and result.status != "infeasible" else 1


def _summary(answer: "Result | Frontier", with_statistics: bool) -> str:
    from kadapt.cli import summaries
    from kadapt.results.result import Frontier

    if isinstance(answer, Frontier):
        text = summaries.of_frontier(answer)
        details = answer.points[-1].details if answer.points else {}
    else:
        text = summaries.of_result(answer)
        details = answer.details
    if with_statistics:
        text += "\n" + summaries.of_searches(details)
    return text


def _unstarted(job: "Job", name: str, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON of a search whose time was up before even its model's sense was known."""
    from kadapt.methods.reporter import NO_PLAN, recorded
    from kadapt.results.result import Frontier, Result

    asked: dict[str, Any] = recorded(job.criterion) | {"searches": {}}
    if job["without"]:
        asked["without"] = job["without"]
    facts: Any = {"seconds": job.seconds, "objective": job.criterion.objective, "message": NO_PLAN}
    empty = Result("time_limit", "solve", details=asked, **facts)
    if name == "frontier":
        data = Frontier(empty.status, [empty], None, empty.seconds).to_dict()
    elif name == "min_k":
        data = replace(empty, question="min-k", k_lower=1, details=arguments | asked).to_dict()
    else:
        data = replace(empty, details={"max_k": arguments["k"]} | asked).to_dict()
    for result in (data, *data.get("points", ())):
        result["maximize"] = None
    return data


def _start(job: "Job") -> Any:
    """Return the result to continue from; of a frontier, the largest plan that is allowed."""
    from kadapt.io.plans import load, with_plan
    from kadapt.results.result import Frontier

    saved = load(job["start"], job.problem)
    if isinstance(saved, Frontier):
        saved = replace(saved, points=saved.points[: job["k"] or job["max_k"]])
    return with_plan(saved)
