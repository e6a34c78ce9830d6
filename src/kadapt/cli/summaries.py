"""What the commands print for people."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from kadapt.cli.terminal import paragraph, table
from kadapt.model.objectives import objective_named
from kadapt.model.text import count, number, settings, some
from kadapt.results import figures, sentences
from kadapt.results.choices import Choices
from kadapt.results.outcome import Holdout
from kadapt.results.result import Frontier, Result
from kadapt.results.tables import policy_name

if TYPE_CHECKING:
    from kadapt.results.rule import Rule
    from kadapt.theory.answer import Bounds
    from kadapt.verification.verify import Verification

#: What fits a screen: the values that a list, and all policies together, spell out; the labels and
#: the faults in a list; the rows of a table; and the policies that get a paragraph each.
_VARIABLES, _ALL_VARIABLES, _SCENARIOS, _FAULTS, _ROWS, _POLICIES = 60, 120, 10, 20, 20, 6


def of_result(result: Result) -> str:
    """The answer, its figures, and each policy with the scenarios that use it."""
    text = paragraph(sentences.headline(result), bold=True)
    text += _message(sentences.remark(result.message)) + "\n"
    text += _facts([*sentences.facts(result), ("Time", f"{result.seconds:.1f} s")])
    if result.first_stage:
        text += "\n" + paragraph("First stage", bold=True)
        text += paragraph(settings(result.first_stage, _VARIABLES), "  set   ")
    if not result.plan:
        return text
    labels = result.scenarios or [str(s + 1) for s in range(len(result.assignment or ()))]
    groups: list[list[str]] = [[] for _ in result.policies]
    for label, i in zip(labels, result.assignment or (), strict=False):
        if i is not None:
            groups[i].append(label)
    if len(groups) > _POLICIES:
        return text + "\n" + _many_policies(result, groups)
    nothing = "no planned variable" if result.adaptive else "every variable to 0"
    room = min(_VARIABLES, _ALL_VARIABLES // len(groups))
    for i, (policy, served) in enumerate(zip(result.policies, groups, strict=True)):
        title = policy_name(i).capitalize()
        if result.assignment is not None:
            title += f" serves {count(len(served), 'scenario')}"
        text += "\n" + paragraph(title, bold=True)
        text += paragraph(settings(policy, room) or nothing, "  set   ")
        if served:
            text += paragraph(some(served, _SCENARIOS // 2), "  in    ")
    if result.adaptive:
        return (
            text
            + "\nPlanned variables left out are 0. 'choose --values' gives the adaptive ones.\n"
        )
    return text + "\nVariables left out are 0. --json and -o give every value and scenario.\n"


def _many_policies(result: Result, groups: list[list[str]]) -> str:
    """A line each for the first policies, which are the busiest."""
    shown = min(len(groups), _ROWS // 2)
    rows = [
        [str(i + 1), f"{len(served):,}", settings(policy, 3) or "nothing"]
        for i, (policy, served) in enumerate(zip(result.policies[:shown], groups, strict=False))
    ]
    if result.assignment is None:
        text = table(["policy", "sets"], [row[::2] for row in rows], (0,))
    else:
        text = table(["policy", "scenarios", "sets"], rows, (0, 1))
    if rest := groups[shown:]:
        served = f", for {count(sum(map(len, rest)), 'scenario')}" if result.assignment else ""
        text += f"and {len(rest):,} more{served}.\n"
    return text + "\n--json and -o give every value and scenario, and 'report' compares them.\n"


def of_frontier(frontier: Frontier) -> str:
    """A row per number of policies; of a long frontier, the first ones and a spread of the rest."""
    points = frontier.points
    best = frontier.two_stage_value
    text = paragraph(sentences.frontier_headline(frontier.status, best, points), bold=True)
    text += _message(sentences.remark(frontier.message))
    plans = [point for point in points if point.plan]
    if not plans:
        return text
    last = plans[-1]
    held = next((point.holdout for point in plans if point.holdout), None)
    ks = _spread(len(points), _ROWS // 2 if held else _ROWS)
    objective = last.judged_by
    columns: dict[str, Callable[[Result], str]] = {
        objective.noun: figures.value,
        "proven bound": lambda p: figures.amount(p.bound, objective, "-"),
    }
    if any(point.status != "optimal" and figures.from_best(point) for point in plans):
        columns["off by at most"] = lambda p: figures.from_best(p) or "-"
    if best is not None and not objective.is_regret:
        columns["short of v*"] = lambda p: figures.distance(p.value, best)
    columns["status"] = lambda p: p.status
    others = [figure for figure in figures.others(last) if figures.own(last, figure) is not None]
    header = ["k", *columns, *(figure.noun for figure in others)]
    rows = []
    for k in ks:
        point = points[k - 1]
        cells = [cell(point) for cell in columns.values()]
        beside = [number(figures.own(point, figure), "-") for figure in others]
        rows.append([str(k), *cells, *beside])
    text += "\n" + table(header, rows, [j for j, name in enumerate(header) if name != "status"])
    if held:
        text += "\n" + paragraph(f"In the {count(held.count, 'scenario')} held out:", bold=True)
        text += _of_holdouts({k: points[k - 1].holdout for k in ks}, held.weight_served is not None)
    if facts := sentences.frontier_facts(points):
        text += "\n" + _facts(facts)
    if len(ks) < len(points):
        text += f"\nThese are {len(ks)} of {len(points):,} points. --json and -o give them all.\n"
    return text


def _of_holdouts(trials: dict[int, Holdout | None], weighted: bool) -> str:
    """A row for each k whose plan was judged."""
    columns: dict[str, Callable[[Holdout], str]] = {
        "served": figures.served,
        "95% interval": figures.interval,
    }
    if weighted:
        columns["weight served"] = figures.weight_served
    columns["worst served"] = lambda trial: number(trial.worst, "-")
    columns["mean served"] = lambda trial: number(trial.mean, "-")
    rows = [
        [str(k), *(cell(trial) for cell in columns.values())]
        for k, trial in trials.items()
        if trial
    ]
    return table(["k", *columns], rows, range(len(columns) + 1))


def of_searches(details: dict[str, Any]) -> str:
    """A row for each search that a result's details name: its work, and what came of that."""
    searches = details.get("searches")
    if searches:
        text = _search_table(searches)
        text += "\n" + paragraph(
            "A unit of work is about a second on one core. 'In all' adds the work of the searches "
            "that a search started. Only plans and bounds that were kept count, and policies that "
            "were added to a pool."
        )
    else:
        text = paragraph("This result has no statistics of searches.")
    if details.get("without"):
        text += paragraph(", ".join(details["without"]), "Switched off: ")
    return text


def _search_table(searches: dict[str, dict[str, float]]) -> str:
    total = sum(search["work"] for search in searches.values())
    yields = ("plans", "bounds", "policies")
    rows = []
    for name, search in searches.items():
        share = f"{search['work'] / total:.1%}" if total else "-"
        effort = [f"{search['runs']:,}", f"{search['work']:,.3f}", share]
        effort.append(f"{search['total_work']:,.3f}")
        rows.append([name, *effort, *(f"{search[key]:,}" for key in yields)])
    header = ["search", "runs", "work", "% of work", "in all", *yields]
    return table(header, rows, range(1, len(header)))


def _spread(last: int, most: int) -> list[int]:
    """Return `most` of the numbers from 1 to `last`: half from the start, then even steps."""
    if last <= most:
        return list(range(1, last + 1))
    head = most // 2
    steps = range(1, most - head + 1)
    return [*range(1, head + 1), *(head + (last - head) * i // len(steps) for i in steps)]


def _facts(facts: list[tuple[str, str]]) -> str:
    width = max(len(name) for name, _ in facts)
    return "".join(paragraph(value, f"  {name:{width}}  ") for name, value in facts)


def of_bounds(answer: "Bounds", everything: bool = False) -> str:
    """The best bound, and the results that apply, least first; with `everything`, the rest too."""
    shown = [bound for bound in answer.bounds if bound.applies or everything]
    rows = []
    for bound in sorted(shown, key=lambda bound: (not bound.applies, bound.value or 0)):
        entry = bound.to_dict()
        rows.append(
            [bound.name, entry["value_text"] or "n/a", entry["paper_value_text"] or "", bound.why]
        )
    lead, stop, why = answer.reason.partition(". ")
    text = paragraph(lead + stop.strip(), bold=True) + _message(why) + _message(answer.advice)
    if answer.guarantee:
        text += paragraph(repr(answer.guarantee))
    if any(row[2] for row in rows):
        text += "\n" + table(["result", "k", "as printed", "why"], rows, (1, 2))
        text += "\n" + paragraph("'as printed' is the paper's own formula. It is no certificate.")
    elif len(rows) > 1:
        text += "\n" + table(["result", "k", "why"], [[*row[:2], row[3]] for row in rows], (1,))
    if hidden := len(answer.bounds) - len(shown):
        text += f"\n--all adds the results that do not apply ({hidden}), and says why.\n"
    return text


def of_verification(check: "Verification") -> str:
    """The verdict, the faults, and what was not checked."""
    text = paragraph(str(check), bold=True)
    text += "".join(paragraph(fault, "  - ") for fault in check.faults[:_FAULTS])
    if len(check.faults) > _FAULTS:
        text += f"  and {len(check.faults) - _FAULTS:,} more; --json lists them all.\n"
    if check.ok and check.worst_case:
        name = objective_named(check.objective).located.noun
        text += paragraph(f"The {name} is {sentences.place(check.worst_case)}.")
    text += "".join(map(paragraph, check.notes))
    if check.holdout and check.holdout.weight_served is not None:
        text += paragraph(
            f"It serves {figures.weight_served(check.holdout)} of the held-out weight."
        )
    return text


def of_choices(choices: Choices, values: bool = False, rule: "Rule | None" = None) -> str:
    """How well the plan does, and the first scenarios with their policies, or else the rule."""
    text = paragraph(str(choices), bold=True)
    if choices.unserved:
        text += paragraph(some(choices.unserved, 3 * _SCENARIOS), "No policy is feasible in: ")
    header, rows = choices._table()
    shown = [[label, name or "none", number(value, "-")] for label, name, value in rows[:_ROWS]]
    text += "\n" + (_of_rule(rule) if rule else table(header, shown, (2,)))
    if len(rows) > _ROWS and not rule:
        text += f"and {len(rows) - _ROWS:,} more; -o FILE.csv saves them all.\n"
    if not values:
        if choices.adaptive_variables:
            text += "--values adds the adaptive variables.\n"
        return text
    for label, own in zip(choices.scenarios[:_SCENARIOS], choices.adaptive, strict=False):
        if own is not None:
            text += "\n" + paragraph(f"In scenario {label}", bold=True)
            text += paragraph(
                settings(own, _VARIABLES) or "every adaptive variable to 0", "  set   "
            )
    return text + "\nAdaptive variables left out are 0. --json and -o give every scenario.\n"


def _of_rule(rule: "Rule") -> str:
    rows = [
        ["    " * line.depth + line.text, number(line.scenarios, ""), str(line.infeasible or "")]
        for line in rule._lines()
    ]
    width = 3 if rule.infeasible else 2
    header = ["which policy when", "scenarios", "infeasible"][:width]
    text = table(header, [row[:width] for row in rows], (1, 2)) + "\n" + paragraph(rule._verdict())
    if rule.infeasible:
        text += paragraph(some(rule.infeasible, _SCENARIOS), "Its pick is infeasible in: ")
    return text + paragraph("It was learned from these scenarios, and may do worse in others.")


def _message(message: str | None) -> str:
    return paragraph(message) if message else ""
