"""The commands that use a saved plan: verify, choose and report."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import kadapt
from kadapt.cli import interrupts, terminal
from kadapt.cli.options import COUNT, criterion, job_command, pick, plan

if TYPE_CHECKING:
    from kadapt.cli.job import Job
    from kadapt.methods.verify import Verification
    from kadapt.results.result import Frontier, Result

#: Without --time-limit, the seconds that a report spends on its frontier.
_FRONTIER_SECONDS = 30.0
_rule_options = [
    click.option("--leaves", type=COUNT, metavar="N", help="The rule's most cases. Default: 8."),
    click.option(
        "--split-on",
        metavar="PATTERN",
        multiple=True,
        help="The columns that the rule may ask for, such as weekday. Repeatable. Default: all.",
    ),
]


@job_command(
    "verify",
    plan,
    pick,
    *criterion,
    click.option("--optimality", is_flag=True, help="Also prove again that no fewer policies do."),
    output="Save the findings as JSON.",
)
def verify(job: "Job") -> int:
    """Check a saved plan's feasibility and what it states.

    The check shares no code with the search. It rechecks optimality only with --optimality. Of a
    frontier, all points are checked unless -k picks one.
    """
    from kadapt.cli import summaries

    saved, result = _load(job)
    check = _check(job, result if job["k"] else saved)
    if around := job.problem._around:
        check.notes.append(f"The uncertainty set is {around}.")
    with interrupts.deferred():
        job.answer(check.to_dict(), lambda: summaries.of_verification(check))
    return _exit_code(check)


@job_command(
    "choose",
    plan,
    pick,
    *criterion,
    click.option("--values", is_flag=True, help="Also give the adaptive variables' values."),
    click.option(
        "--rule", is_flag=True, help="Also give a short decision tree that picks a policy."
    ),
    *_rule_options,
    output="Save the choices as CSV, or as JSON if FILE is *.json.",
)
def choose(job: "Job") -> int:
    """Pick a plan's policy for each new scenario, and judge the plan.

    Give the new scenarios with --scenarios. For a plan made with --par, give that too, and name the
    table's columns after the parameters. The table's own rows are used, with or without --around.
    """
    from kadapt.cli import summaries
    from kadapt.results.result import FORMAT
    from kadapt.results.tables import csv_text

    suffix = Path(job["output"] or "").suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise click.UsageError("choose writes CSV, which spreadsheets open; name the file *.csv.")
    if not job["rule"] and _rule_arguments(job):
        raise click.UsageError("--leaves and --split-on shape the rule; add --rule.")
    result = _load(job)[1]
    assert result.plan
    if (values := job["values"]) and not job.problem.adaptive.any():
        raise click.UsageError("--values gives adaptive variables, but this plan has none.")
    choices = result.plan.choose(job.problem)
    data = {"format": FORMAT, "k": result.k, "plan_value": result.value} | choices.to_dict(values)
    table, rule = choices._table(values), None
    if job["rule"]:
        rule = kadapt.rule(result.plan, job.problem, **_rule_arguments(job))
        data, table = data | {"rule": rule.to_dict()}, rule._beside(table)
    content = None if suffix == ".json" else csv_text(table)
    if content and not content.isascii():
        content = "\ufeff" + content  # Without the mark, Excel reads a legacy code page.
    with interrupts.deferred():
        job.answer(data, lambda: summaries.of_choices(choices, values, rule), content)
    return 0


@job_command(
    "report",
    plan,
    pick,
    *criterion,
    click.option("--title", metavar="TEXT", help="The page's title. Default: the model's name."),
    click.option(
        "--max-k",
        type=COUNT,
        metavar="K",
        help="Where the frontier ends. Default: 3 policies past the plan.",
    ),
    click.option("--no-frontier", is_flag=True, help="Leave the frontier out, and solve nothing."),
    *_rule_options,
    output="The HTML file to write.",
    required=True,
)
def report(job: "Job") -> int:
    """Write one self-contained HTML page about a saved plan.

    On its own data the plan is verified first. Unless PLAN is a saved frontier that verifies too,
    the frontier is computed, for 30 seconds at most or until --time-limit.

    On a table of new scenarios, the page shows how the plan fares there, and nothing is solved.
    """
    from kadapt.cli import summaries
    from kadapt.model.problem import on_table
    from kadapt.model.sets import Scenarios
    from kadapt.report.page import render, render_trial
    from kadapt.report.provenance import made_for, silent_on_tables
    from kadapt.results.result import Frontier

    saved, result = _load(job)
    problem, table, rule = job.problem, on_table(job.problem), _rule_arguments(job)
    frontier = saved if isinstance(saved, Frontier) and not job["no_frontier"] else None
    listed = isinstance(table.uncertainty, Scenarios)
    new = listed and not problem._around and not made_for(result, problem)
    check = None if new else _check(job, result, timed=False)
    # Without a worst case, the check has found a fault of the policies themselves.
    if check is None or (not check and check.worst_case and listed and silent_on_tables(result)):
        page, value = render_trial(result, table, frontier, job["title"], **rule), None
    elif not check:
        terminal.note(click.unstyle(summaries.of_verification(check)).rstrip())
        terminal.note("No report was written. To judge the policies all the same, use choose.")
        return _exit_code(check)
    else:
        plans = [point for point in frontier.points if point.plan] if frontier else []
        holds = plans and all(made_for(p, problem) and _check(job, p, timed=False) for p in plans)
        planned = not (problem.first_stage | problem.adaptive).all()  # Else all policies are alike.
        if not holds:
            frontier = _frontier(job, result) if planned and not job["no_frontier"] else None
        result = result if job["no_frontier"] else _compared(job, result, frontier)
        page, value = render(result, problem, check, frontier, job["title"], **rule), check.value
    with interrupts.deferred():
        job.answer({"report": job["output"], "k": result.k, "value": value}, lambda: "", page)
    stopped = frontier is not None and frontier is not saved and frontier.status == "interrupted"
    return interrupts.EXIT_CODE if stopped else 0


def _rule_arguments(job: "Job") -> dict[str, Any]:
    given = {"leaves": job["leaves"], "columns": job["split_on"]}
    return {name: value for name, value in given.items() if value}


def _load(job: "Job") -> tuple["Result | Frontier", "Result"]:
    from kadapt.io.plans import load, with_plan
    from kadapt.model.errors import InputError
    from kadapt.results.claims import adopting
    from kadapt.results.plan import problem_for

    saved = load(job["plan"], job.problem)
    try:
        result = with_plan(saved, job["k"])
        if result is saved:
            saved = result = adopting(result, job.criterion)
        assert result.plan
        result.criterion.refuse_different({name: job[name] for name in job.criterion._fields})
        job.criterion = result.criterion
        job.problem = problem_for(result.plan, job.problem)
        return saved, result
    except InputError as error:
        raise InputError(f"{job['plan']}: {error}") from None


def _check(job: "Job", result: "Result | Frontier", *, timed: bool = True) -> "Verification":
    method = kadapt.verify
    with job.running() as options:
        if not timed:
            options["time_limit"] = None
        return method(result, job.problem, optimality=bool(job["optimality"]), **options)


def _exit_code(check: "Verification") -> int:
    return {"passed": 0, "interrupted": interrupts.EXIT_CODE}.get(check.status, 1)


def _frontier(job: "Job", result: "Result") -> "Frontier":
    from kadapt.model.sets import Scenarios

    method = kadapt.frontier
    with job.running() as options, interrupts.raised():
        options.setdefault("time_limit", _FRONTIER_SECONDS)
        # On a set, a start can keep the search busy with v* until the time is up.
        start = result if isinstance(job.problem.uncertainty, Scenarios) else None
        asked: Any = {**result.criterion.asked, **options, "start": start}
        return method(job.problem, max_k=job["max_k"] or len(result.policies) + 3, **asked)


def _compared(job: "Job", result: "Result", frontier: "Frontier | None") -> "Result":
    """Return the result with the mean of unlimited policies, if its own run left that open."""
    from dataclasses import replace

    from kadapt.model.sets import Scenarios

    known = [
        r.reoptimized.get("mean") for r in [result, *(frontier.points[-1:] if frontier else [])]
    ]
    if closed := [figure for figure in known if figure and figure.value == figure.bound]:
        return replace(result, reoptimized=result.reoptimized | {"mean": closed[0]})
    if not isinstance(job.problem.uncertainty, Scenarios) or result.criterion.outliers:
        return result
    method = kadapt.solve
    with job.running() as options, interrupts.raised():
        options.setdefault("time_limit", _FRONTIER_SECONDS)
        asked: Any = {**result.criterion.asked, **options, "start": result, "objective": "mean"}
        best = method(job.problem, **asked).reoptimized.get("mean")
    return replace(result, reoptimized=result.reoptimized | ({"mean": best} if best else {}))
