"""The commands that use a saved plan: verify, choose and report."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import kadapt
from kadapt.cli import interrupts, terminal
from kadapt.cli.options import COUNT, criterion, job_command, pick, plan

if TYPE_CHECKING:
    from kadapt.cli.job import Job
    from kadapt.model.problem import Problem
    from kadapt.report.evaluations import Evaluations
    from kadapt.results.result import Frontier, Result
    from kadapt.results.rule import Rule
    from kadapt.verification.verify import Verification

#: Without --time-limit, the seconds that a report spends on its frontier.
_FRONTIER_SECONDS = 30.0
#: With it, each search of a report gets this share of the time that the page itself can spare.
_SEARCH_SHARE = 0.5
#: The seconds that are kept back to draw a page's charts and write it.
_DRAWING_SECONDS = 1.0
#: With --time-limit, the seconds per scenario that are kept back to write the choices.
_WRITING_SECONDS = 2e-5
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
    from kadapt.backends.clock import Clock
    from kadapt.cli import summaries
    from kadapt.results.result import FORMAT
    from kadapt.results.tables import csv_text

    suffix = Path(job["output"] or "").suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods"):
        raise click.UsageError("choose writes CSV, which spreadsheets open; name the file *.csv.")
    shape = _rule_arguments(job)
    if shape and not job["rule"]:
        raise click.UsageError("--leaves and --split-on shape the rule; add --rule.")
    result = _load(job)[1]
    assert result.plan
    values = job["values"]
    if values and not job.problem.adaptive.any():
        raise click.UsageError("--values gives adaptive variables, but this plan has none.")
    left = _seconds_left(job)
    writing = min(_WRITING_SECONDS * _rows(job.problem), left / 2)
    clock = Clock(left - writing)
    choices = result.plan.choose(job.problem, time_limit=clock.left)
    data = {"format": FORMAT, "k": result.k, "plan_value": result.value} | choices.to_dict(values)
    table = choices._table(values)
    rule = None
    whole = not choices.unjudged
    if job["rule"]:
        rule = _rule(job, result, clock.left, shape)
        data["rule"] = rule.to_dict() if rule else None
        table = rule._beside(table) if rule else table
        whole = whole and rule is not None and not rule.unjudged
    content = None if suffix == ".json" else csv_text(table)
    if content and not content.isascii():
        content = "\ufeff" + content  # Without the mark, Excel reads a legacy code page.
    with interrupts.deferred():
        job.answer(data, lambda: summaries.of_choices(choices, values, rule), content)
    return 0 if whole else 1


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
    the frontier is computed, for 30 seconds at most or in a part of --time-limit.

    On a table of new scenarios, the page shows how the plan fares there, and nothing is solved.
    """
    from kadapt.cli import summaries
    from kadapt.model.problem import on_table
    from kadapt.model.sets import Scenarios
    from kadapt.report.page import render, render_trial
    from kadapt.report.provenance import made_for, silent_on_tables
    from kadapt.results.result import Frontier

    shape = _rule_arguments(job)
    saved, result = _load(job)
    problem, table = job.problem, on_table(job.problem)
    frontier = saved if isinstance(saved, Frontier) and not job["no_frontier"] else None
    listed = isinstance(table.uncertainty, Scenarios)
    new = listed and not problem._around and not made_for(result, problem)
    before = job.seconds
    check = None if new else _check(job, result)
    # The page and its rule each evaluate the plan again, which takes about as long as the check.
    kept = _DRAWING_SECONDS + 2 * (job.seconds - before)
    if check is not None and check.status in ("time_limit", "interrupted"):
        terminal.note(f"{check} No report was written; allow more time.")
        return _exit_code(check)
    # Without a worst case, the check has found a fault of the policies themselves.
    if check is None or (not check and check.worst_case and listed and silent_on_tables(result)):
        work = _evaluations(job, shape)
        page, value = render_trial(result, table, frontier, job["title"], work), None
    elif not check:
        terminal.note(click.unstyle(summaries.of_verification(check)).rstrip())
        terminal.note("No report was written. To judge the policies all the same, use choose.")
        return _exit_code(check)
    else:
        skipped: list[str] = []
        if not job["no_frontier"]:
            frontier = _frontier_to_show(job, result, frontier, kept, skipped)
            result = _compared(job, result, frontier, kept, skipped)
        work = _evaluations(job, shape)
        for part in skipped:
            work.skip(part)
        page, value = render(result, problem, check, frontier, job["title"], work), check.value
    if page is None:
        terminal.note(
            "The time limit was reached before all new scenarios were judged, so no report was "
            "written. Allow more time, or use choose, which gives those that it reaches."
        )
        return 1
    if work.undone:
        terminal.note(f"Warning: {work.undone}")
    data = {"report": job["output"], "k": result.k, "value": value, "undone": work.undone}
    with interrupts.deferred():
        job.answer(data, lambda: "", page)
    stopped = frontier is not None and frontier is not saved and frontier.status == "interrupted"
    return interrupts.EXIT_CODE if stopped else 0


def _seconds_left(job: "Job") -> float:
    limit = job["time_limit"]
    return math.inf if limit is None else max(0.0, limit - job.seconds)


def _rows(problem: "Problem") -> int:
    """Count the rows of a problem's table. A set of its own has none."""
    from kadapt.model.problem import on_table
    from kadapt.model.sets import Scenarios

    table = on_table(problem).uncertainty
    return len(table) if isinstance(table, Scenarios) else 0


def _rule_arguments(job: "Job") -> dict[str, Any]:
    """Return the options of the rule. Too many leaves are refused here, before any work."""
    from kadapt.methods.rule import checked_leaves

    given = {"leaves": job["leaves"] and checked_leaves(job["leaves"]), "columns": job["split_on"]}
    return {name: value for name, value in given.items() if value}


def _rule(job: "Job", result: "Result", seconds: float, shape: dict[str, Any]) -> "Rule | None":
    from kadapt.results.costs import OutOfTime

    try:
        return kadapt.rule(result, job.problem, time_limit=seconds, **shape)
    except OutOfTime as error:
        terminal.note(f"Warning: {error}")
        return None


def _evaluations(job: "Job", shape: dict[str, Any]) -> "Evaluations":
    from kadapt.report.evaluations import Evaluations

    left = _seconds_left(job)
    return Evaluations(max(left - _DRAWING_SECONDS, left / 2), **shape)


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


def _check(job: "Job", result: "Result | Frontier", seconds: float | None = None) -> "Verification":
    method = kadapt.verify
    with job.running() as options:
        if seconds is not None:
            options["time_limit"] = seconds
        return method(result, job.problem, optimality=bool(job["optimality"]), **options)


def _exit_code(check: "Verification") -> int:
    return {"passed": 0, "interrupted": interrupts.EXIT_CODE}.get(check.status, 1)


def _spare_seconds(job: "Job", kept: float) -> float:
    """Return the time for one search of a report, where `kept` seconds are for the page."""
    return _SEARCH_SHARE * max(0.0, _seconds_left(job) - kept)


def _search(job: "Job", method: Any, result: "Result", seconds: float, **given: Any) -> Any:
    """Run a method on the very table that a result was fitted on, by the same rule of a margin."""
    from kadapt.model.fitting import fitted

    criterion = result.criterion
    with job.running() as options, interrupts.raised():
        asked = options | {"objective": criterion.objective, "outliers": criterion.outliers}
        asked |= {"margin": None, "holdout": None}
        asked |= {"time_limit": seconds if seconds < math.inf else _FRONTIER_SECONDS}
        return method(fitted(job.problem, criterion), **(asked | given))


def _frontier_to_show(
    job: "Job", result: "Result", saved: "Frontier | None", kept: float, skipped: list[str]
) -> "Frontier | None":
    """Return the saved frontier if all its plans verify, or else a new one."""
    from kadapt.backends.clock import Clock
    from kadapt.report.provenance import made_for

    problem = job.problem
    clock = Clock(_spare_seconds(job, kept))
    plans = [point for point in saved.points if point.plan] if saved else []
    if plans and all(made_for(p, problem) and _check(job, p, clock.left) for p in plans):
        return saved
    if (problem.first_stage | problem.adaptive).all():  # All policies are alike.
        return None
    if clock.expired:
        skipped.append("the frontier")
        return None
    return _frontier(job, result, clock.left)


def _frontier(job: "Job", result: "Result", seconds: float) -> "Frontier":
    last = job["max_k"] or len(result.policies) + 3
    found: Frontier = _search(job, kadapt.frontier, result, seconds, max_k=last, start=result)
    return found


def _compared(
    job: "Job", result: "Result", frontier: "Frontier | None", kept: float, skipped: list[str]
) -> "Result":
    """Return the result with the mean of unlimited policies, if its own run left that open."""
    from dataclasses import replace

    from kadapt.model.objectives import MEAN
    from kadapt.model.sets import Scenarios

    for source in [result, *(frontier.points[-1:] if frontier else [])]:
        known = source.reoptimized.get(MEAN.name)
        if known and known.value == known.bound:
            return replace(result, reoptimized=result.reoptimized | {MEAN.name: known})
    if not isinstance(job.problem.uncertainty, Scenarios) or result.criterion.outliers:
        return result
    seconds = _spare_seconds(job, kept)
    if not seconds:
        skipped.append("the re-optimised mean")
        return result
    found = _search(job, kadapt.solve, result, seconds, start=result, objective=MEAN.name)
    best = found.reoptimized.get(MEAN.name)
    return replace(result, reoptimized=result.reoptimized | {MEAN.name: best}) if best else result
