"""One self-contained HTML page about a plan."""

from dataclasses import replace
from importlib.resources import files
from pathlib import PurePath
from typing import Any

import numpy as np
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from kadapt.model.arrays import Floats, Ints
from kadapt.model.fitting import fitted, fitted_rows
from kadapt.model.objectives import WORST_CASE
from kadapt.model.problem import Problem, marked, with_uncertainty
from kadapt.model.sets import Scenarios
from kadapt.model.text import count, number, some
from kadapt.report import chart, sections, tiles
from kadapt.report.evaluations import Evaluations
from kadapt.report.provenance import rows_of, with_credible_claims
from kadapt.results import figures, sentences
from kadapt.results.choices import Choices
from kadapt.results.holdout import holdout_of
from kadapt.results.outcome import Holdout
from kadapt.results.plan import Plan, decisions_of
from kadapt.results.result import Frontier, Result
from kadapt.verification.verify import Verification

#: The parts that a page may lack.
_OPTIONAL = "message table formulas adaptive rule later witness outliers frontier chart"


def render(
    result: Result,
    problem: Problem,
    check: Verification,
    frontier: Frontier | None = None,
    title: str | None = None,
    work: Evaluations | None = None,
) -> str:
    """Return the page for a plan that has passed `check` on `problem`."""
    work = work or Evaluations()
    plan = _marked(result, problem)
    result = replace(result, plan=plan, value=check.value, worst_case=check.worst_case)
    result = with_credible_claims(replace(result, outliers=check.outliers), problem, frontier)
    if frontier and frontier.points:
        best = frontier.two_stage_value
        # What re-optimising reaches depends on which scenarios a plan leaves out.
        known = {} if result.outliers else frontier.points[-1].reoptimized
        result = replace(result, reoptimized=known | result.reoptimized)
        result = result if best is None else replace(result, two_stage_value=best)
        if result.question == "solve" and result.status == "optimal":  # Its point has that proof.
            most = result.details.get("max_k") or result.k
            points = [result if k == most else p for k, p in enumerate(frontier.points, 1)]
            frontier = replace(frontier, points=points)
    seen = fitted(problem, result.criterion)
    if isinstance(seen.uncertainty, Scenarios):
        result = replace(result, worst=check.worst, mean=check.mean, holdout=check.holdout)
        result, view = _on_own_table(result, problem, seen, frontier, work)
    else:
        view = _on_set(result, problem, work)
    if frontier and any(point.plan for point in frontier.points):
        view["chart"] = Markup(chart.of_frontier(frontier, result))
    proven = result.status == "optimal"
    view |= {
        "headline": sentences.headline(result),
        "badge": ("good", "Proven optimal") if proven else ("open", "No proof of optimality"),
        "message": result.message,
        "tiles": tiles.of_plan(result, seen, frontier),
        "frontier": frontier,
        "new": False,
        "undone": work.undone,
    }
    return _page(view, result, problem, title)


def render_trial(
    result: Result,
    problem: Problem,
    frontier: Frontier | None,
    title: str | None,
    work: Evaluations,
) -> str | None:
    """Return the page for a plan on a table that it was not made for, and may not serve.

    There is none if the time runs out before every scenario is judged.
    """
    plan = _marked(result, problem)
    result = replace(result, plan=plan)
    choices = work.choices(plan, problem, "how the plan fared")
    if choices is None:
        return None
    later = _later(result, problem, choices, frontier, work)
    view = _on_table(plan, problem, choices, [])
    trial = later["trial"]
    if len(plan.policies) > 1 and trial.served > 1:
        view["rule"] = work.rule(plan, problem)
    served = f"The plan serves {trial.served:,} of {count(trial.count, 'new scenario')}"
    if trial.weight_served is not None:
        served += f", with {figures.weight_served(trial)} of the weight"
    view |= {
        "headline": f"{served}.",
        "badge": ("open", "Judged on new scenarios"),
        "tiles": [tiles.Tile("Policies", str(result.k), ""), *later["tiles"]],
        "later": later,
        "new": True,
        "undone": work.undone,
    }
    return _page(view, result, problem, title)


def _marked(result: Result, problem: Problem) -> Plan:
    """A plan by hand may not know its adaptive variables."""
    assert result.plan
    return replace(result.plan, adaptive=marked(problem, problem.adaptive))


def _on_own_table(
    result: Result,
    problem: Problem,
    seen: Problem,
    frontier: Frontier | None,
    work: Evaluations,
) -> tuple[Result, dict[str, Any]]:
    """Return the result with its figures recomputed on the table that was `seen`, and the view."""
    plan, table, whole = result.plan, seen.uncertainty, problem.uncertainty
    assert plan and isinstance(table, Scenarios) and isinstance(whole, Scenarios)
    choices = work.choices(plan, seen, "all that it says of single scenarios, and the rule")
    if choices is None:
        return result, {"table": table, "service": [], "hardest": []}
    aside = rows_of(result, result.details.get("left_out") or [], table)
    aside = aside or np.flatnonzero(np.isin(table.labels, result.outliers)).tolist()
    view = _on_table(plan, seen, choices, aside)
    kept = _trial(choices, table.weights, np.setdiff1d(np.arange(len(table)), aside))
    result = replace(result, worst=kept.worst, mean=kept.mean)
    view["outliers"] = sections.excerpt(choices, table, aside)
    if result.witness and result.witness.k > 1:
        rows = rows_of(result, result.witness.indices, table)
        view["witness"] = sections.excerpt(choices, table, rows)
    holdout = result.criterion.holdout
    rows = list(range(len(whole)))
    cut = fitted_rows(whole, holdout) if holdout else len(whole)
    later = with_uncertainty(problem, whole.take(rows[cut:])) if holdout else None
    picks = work.choices(plan, later, "the section on the scenarios held out") if later else None
    if later and picks:
        # Unlike the table of these rows, the weights here may all be 0.
        picks = replace(picks, weights=None if whole.weights is None else whole.weights[cut:])
        view["later"] = _later(result, later, picks, frontier, work)
        result = replace(result, holdout=view["later"]["trial"])
    if len(plan.policies) > 1:  # A margin is for the plan; the rule meets the days as they are.
        view["rule"] = work.rule(plan, with_uncertainty(problem, whole.take(rows[:cut])))
    if later and picks and view.get("rule"):
        view["later"]["rule"] = work.rule_on(view["rule"], later)
    return result, view


def _on_table(plan: Plan, problem: Problem, choices: Choices, aside: list[int]) -> dict[str, Any]:
    table = problem.uncertainty
    assert isinstance(table, Scenarios)
    ranking = sections.ranking(choices, aside)
    view: dict[str, Any] = {"table": table, "service": [], "hardest": []}
    if ranking:
        worst = ranking[0]
        view |= {
            "service": sections.service(choices, ranking, table, len(plan.policies)),
            "ties": sum(choices.values[s] == choices.values[worst] for s in ranking) - 1,
            "hardest": sections.hardest(choices, ranking),
            "unusual": sections.unusual_numbers(table, worst),
        }
        if plan.adaptive:
            view["adaptive"] = list((choices.adaptive[worst] or {}).items())
    return view


def _on_set(result: Result, problem: Problem, work: Evaluations) -> dict[str, Any]:
    assert result.plan and result.worst_case
    point = result.worst_case.point
    view: dict[str, Any] = {"point": [(n, round(x, 9)) for n, x in point.items() if round(x, 9)]}
    if not result.adaptive:
        return view | {"formulas": sections.formulas(problem, decisions_of(result.plan, problem))}
    alone = with_uncertainty(problem, Scenarios([list(point.values())], names=list(point)))
    choices = work.choices(result.plan, alone, "the adaptive decisions in the worst case")
    if choices:
        view["adaptive"] = list((choices.adaptive[0] or {}).items())
    return view


def _later(
    result: Result, problem: Problem, choices: Choices, frontier: Frontier | None, work: Evaluations
) -> dict[str, Any]:
    """How the plan, and each plan of the frontier, fares in scenarios that it was not made for."""
    rows = np.arange(len(choices.scenarios))
    trial = _trial(choices, choices.weights, rows)
    others = []
    for k, point in enumerate(frontier.points if frontier else [], 1):
        if point.plan is None:
            continue
        own = work.choices(point.plan, problem, "how some plans of the frontier fared")
        if own:
            others.append((k, point, _trial(own, choices.weights, rows)))
    planned = figures.own(result, WORST_CASE)
    return {
        "trial": trial,
        "tiles": tiles.of_trial(trial, result),
        "chart": Markup(chart.of_days(choices, planned)) if trial.served else None,
        "others": others,
        "rule": None,
    }


def _trial(choices: Choices, weights: Floats | None, rows: Ints) -> Holdout:
    labels = [choices.scenarios[s] for s in rows]
    values = np.array(choices.values, dtype=float)[rows]
    return holdout_of(labels, values, None if weights is None else weights[rows], choices.maximize)


def _page(view: dict[str, Any], result: Result, problem: Problem, title: str | None) -> str:
    assert result.plan
    folder = files("kadapt.report")
    environment = Environment(
        loader=FunctionLoader(lambda name: (folder / name).read_text("utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"number": number, "count": count, "some": some, "figures": figures}
    return environment.get_template("page.html").render(
        dict.fromkeys(_OPTIONAL.split()) | view,
        style=Markup((folder / "page.css").read_text("utf-8")),
        title=title or f"Plan for {PurePath(problem.model.name).name}",
        result=result,
        objective=result.judged_by,
        problem=problem,
        variables=sections.differences(problem, decisions_of(result.plan, problem)),
        words=sentences,
    )
