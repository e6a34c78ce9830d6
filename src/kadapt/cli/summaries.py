"""What the commands print for people."""

from typing import TYPE_CHECKING

from kadapt.cli.terminal import paragraph, table
from kadapt.model.text import count, number, settings, some
from kadapt.results import sentences
from kadapt.results.choices import Choices
from kadapt.results.result import Frontier, Result
from kadapt.results.tables import policy_name

if TYPE_CHECKING:
    from kadapt.methods.verify import Verification
    from kadapt.theory.answer import Bounds

_VARIABLES, _SCENARIOS, _FAULTS, _ROWS = 60, 10, 20, 40


def of_result(result: Result) -> str:
    """The answer, its figures, and each policy with the scenarios that use it."""
    facts = [*sentences.facts(result), ("Time", f"{result.seconds:.1f} s")]
    width = max(len(name) for name, _ in facts)
    text = paragraph(sentences.headline(result), bold=True) + _message(result.message) + "\n"
    text += "".join(paragraph(value, f"  {name:{width}}  ") for name, value in facts)
    if result.first_stage:
        text += "\n" + paragraph("First stage", bold=True)
        text += paragraph(settings(result.first_stage, _VARIABLES), "  set   ")
    labels = result.scenarios or [str(s + 1) for s in range(len(result.assignment or ()))]
    nothing = "no planned variable" if result.adaptive else "every variable to 0"
    for i, policy in enumerate(result.policies):
        served = [s for s, used in zip(labels, result.assignment or (), strict=False) if used == i]
        title = policy_name(i).capitalize()
        if result.assignment is not None:
            title += f" serves {count(len(served), 'scenario')}"
        text += "\n" + paragraph(title, bold=True)
        text += paragraph(settings(policy, _VARIABLES) or nothing, "  set   ")
        if served:
            text += paragraph(some(served, _SCENARIOS), "  in    ")
    if result.plan and result.adaptive:
        text += "\nPlanned variables left out are 0. 'choose --values' gives the adaptive ones.\n"
    elif result.plan:
        text += "\nVariables left out are 0. --json and -o give every value and scenario.\n"
    return text


def of_frontier(frontier: Frontier) -> str:
    """A row per number of policies."""
    best = frontier.two_stage_value
    rows = [
        [
            str(k),
            sentences.point_value(point),
            number(point.bound, "-"),
            sentences.distance(point.value, best),
            point.status,
        ]
        for k, point in enumerate(frontier.points, 1)
    ]
    text = paragraph(sentences.frontier_headline(frontier.status, best), bold=True) + _message(
        frontier.message
    )
    header = ["k", "worst case", "proven bound", "short of v*", "status"]
    return text + ("\n" + table(header, rows, range(4)) if rows else "")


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
        text += paragraph(f"The worst case is {sentences.place(check.worst_case)}.")
    return text + "".join(map(paragraph, check.notes))


def of_choices(choices: Choices, values: bool = False) -> str:
    """How well the plan does, and the first scenarios with their policies."""
    text = paragraph(str(choices), bold=True)
    if choices.unserved:
        text += paragraph(some(choices.unserved, 3 * _SCENARIOS), "No policy is feasible in: ")
    header, rows = choices._table()
    shown = [[label, name or "none", number(value, "-")] for label, name, value in rows[:_ROWS]]
    text += "\n" + table(header, shown, (2,))
    if len(rows) > _ROWS:
        text += f"and {len(rows) - _ROWS:,} more; -o FILE.csv saves them all.\n"
    if not values:
        return text + "--values adds the adaptive variables.\n" * bool(choices.adaptive_variables)
    for label, own in zip(choices.scenarios[:_SCENARIOS], choices.adaptive, strict=False):
        if own is not None:
            text += "\n" + paragraph(f"In scenario {label}", bold=True)
            text += paragraph(
                settings(own, _VARIABLES) or "every adaptive variable to 0", "  set   "
            )
    return text + "\nAdaptive variables left out are 0. --json and -o give every scenario.\n"


def _message(message: str | None) -> str:
    return paragraph(message) if message else ""
