"""The figures at the top of the report."""

from typing import NamedTuple

from kadapt.model.objectives import TABLE_FIGURES
from kadapt.model.problem import Problem
from kadapt.model.sets import Scenarios
from kadapt.model.text import count, number
from kadapt.results import figures
from kadapt.results.outcome import Holdout
from kadapt.results.result import Frontier, Result
from kadapt.results.shares import percent


class Tile(NamedTuple):
    """A figure with its name above and a note below."""

    name: str
    figure: str
    note: str


def of_plan(result: Result, problem: Problem, frontier: Frontier | None) -> list[Tile]:
    """The plan on the data that it was made for, against re-optimising and a single policy."""
    shape = problem.uncertainty
    objective = result.judged_by
    best = result.two_stage_value
    if isinstance(shape, Scenarios):
        scope = count(len(shape) // shape.copies, "scenario")
    else:
        scope = str(problem._around or f"a set of {count(len(shape.names), 'parameter')}")
    proven = result.status == "optimal"
    note = f"for {scope}"
    if not proven and (result.k_lower or 0) > 1:
        note += f"; at least {result.k_lower} needed"
    tiles = [Tile("Policies", str(result.k), note)]
    for figure in (objective, *figures.others(result)):
        value = figures.own(result, figure)
        if figure.is_regret:
            note = f"unlimited policies: {figures.amount(best, objective, 'not known')}"
        elif value is None:
            continue
        else:
            note = f"re-optimised: {figures.reoptimized(result, figure) or 'not known'}"
        text = figures.value(result) if figure is objective else number(value)
        tiles.append(Tile(figure.title, text, note))
    if result.question == "solve" and not proven and result.bound not in (None, best):
        bound = figures.amount(result.bound, objective)
        tiles.append(Tile("Proven bound", bound, "the most to hope for"))
    if trial := result.holdout:
        note = f"{trial.served:,} of {count(trial.count, 'scenario')}"
        if trial.weight_served is not None:
            note += f", with {percent(trial.weight_served)} of the weight"
        tiles.append(Tile("Held out and served", percent(trial.share_served), note))
    single = frontier.points[0] if frontier and frontier.points and result.k != 1 else None
    if single and (single.plan or single.status == "infeasible"):
        note = "the best possible" if single.status == "optimal" else "the best found"
        note = note if single.plan else "none suits every case"
        tiles.append(Tile("With a single policy", figures.value(single), note))
    return tiles


def of_trial(trial: Holdout, result: Result) -> list[Tile]:
    """The plan on scenarios that it was not made for, against what its file states."""
    note = f"{trial.served:,} of {trial.count:,}; {figures.interval(trial)} with 95% confidence"
    tiles = [Tile("Served", percent(trial.share_served), note)]
    if trial.weight_served is not None:
        tiles.append(Tile("Weight served", percent(trial.weight_served), "by the table's weights"))
    for figure in TABLE_FIGURES:
        value = getattr(trial, figure.name)
        if value is not None:
            stated = figures.own(result, figure)
            note = "" if stated is None else f"planned for: {number(stated)}"
            name = f"{figure.title}, where served" if trial.unserved else figure.title
            tiles.append(Tile(name, number(value), note))
    return tiles
