"""One self-contained HTML page about a verified plan."""

from dataclasses import replace
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from kadapt.methods.verify import Verification
from kadapt.model.problem import Problem, marked, with_uncertainty
from kadapt.model.sets import Scenarios
from kadapt.model.text import count, number, some
from kadapt.report import sections
from kadapt.report.chart import inline_svg
from kadapt.results import figures, sentences
from kadapt.results.arithmetic import Arithmetic
from kadapt.results.outcome import WorstCase
from kadapt.results.plan import decisions_of
from kadapt.results.result import Frontier, Result


def render(
    result: Result,
    problem: Problem,
    check: Verification,
    frontier: Frontier | None = None,
    title: str | None = None,
) -> str:
    """Return the page for a plan that has passed `check` on `problem`."""
    plan = result.plan
    assert plan and check.worst_case
    plan = replace(plan, adaptive=marked(problem, problem.adaptive))  # One by hand may lack them.
    result = replace(result, plan=plan, value=check.value, worst_case=check.worst_case)
    result = _with_credible_claims(result, problem, frontier)
    decisions, scenarios = decisions_of(plan, problem), problem.uncertainty
    view: dict[str, Any] = {"choices": None, "formulas": None}
    if problem.adaptive.any():
        adaptive = plan.choose(with_uncertainty(problem, _alone(check.worst_case))).adaptive[0]
        view["adaptive"] = list((adaptive or {}).items())
    if isinstance(scenarios, Scenarios):
        choices = plan.choose(problem)
        view |= {
            "choices": choices,
            "service": sections.service(choices, len(decisions)),
            "ties": choices.values.count(choices.worst) - 1,
            "hardest": sections.hardest(choices),
            "unusual": sections.unusual_numbers(scenarios, check.worst_case),
        }
    else:
        if not problem.adaptive.any():
            view["formulas"] = sections.formulas(problem, decisions)
        point = check.worst_case.point
        view["point"] = [(name, round(x, 9)) for name, x in point.items() if round(x, 9)]
    best = result.two_stage_value
    if frontier and frontier.two_stage_value is not None:
        best = frontier.two_stage_value
    drawn = frontier is not None and any(point.plan for point in frontier.points)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    folder = files("kadapt.report")
    return environment.from_string((folder / "page.html").read_text("utf-8")).render(
        view,
        style=Markup((folder / "page.css").read_text("utf-8")),
        chart=Markup(inline_svg(frontier, result)) if frontier and drawn else None,
        title=title or f"Plan for {PurePath(problem.model.name).name}",
        result=result,
        problem=problem,
        around=problem._around,
        frontier=frontier,
        best=best,
        variables=sections.differences(problem, decisions),
        words=sentences,
        figures=figures,
        number=number,
        count=count,
        some=some,
    )


def _alone(worst: WorstCase) -> Scenarios:
    return Scenarios([list(worst.point.values())], names=list(worst.point))


def made_for(result: Result, problem: Problem) -> bool:
    """Whether the result is about the problem's scenarios, as far as their labels tell."""
    scenarios = problem.uncertainty
    labels = sorted(scenarios.labels) if isinstance(scenarios, Scenarios) else None
    return result.scenarios is None or sorted(result.scenarios) == labels


def _with_credible_claims(result: Result, problem: Problem, frontier: Frontier | None) -> Result:
    """Withdraw the file's proof if it is about other data than the page shows."""
    details, refuted = result.details, not made_for(result, problem)
    if frontier and result.status == "optimal" and result.k and result.value is not None:
        arithmetic = Arithmetic(problem, result.tolerance)
        loss = arithmetic.sign * result.value
        if result.question != "min-k":
            allowed = details.get("max_k")
            rivals = frontier.points[: allowed if isinstance(allowed, int) else result.k]
            beaten = loss - max(arithmetic.slack(loss), arithmetic.tolerances.stated * abs(loss))
        else:
            rivals = frontier.points[: result.k - 1] if details.get("regret") is None else []
            beaten = loss
        refuted |= any(p.value is not None and arithmetic.sign * p.value <= beaten for p in rivals)
    if not refuted:
        return result
    message = "The plan was made for other data, so what was proven then is not claimed here."
    return Result(
        "feasible",
        "solve",
        result.plan,
        result.value,
        worst_case=result.worst_case,
        maximize=problem.model.maximize,
        message=message,
    )
