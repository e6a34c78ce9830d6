"""What a plan records of the table that it was made on, and how other tables differ from it."""

import logging
from collections.abc import Mapping
from typing import Any

from kadapt.model.columns import Columns
from kadapt.model.errors import InputError
from kadapt.model.names import Names, loosely
from kadapt.model.problem import Problem, marked
from kadapt.model.sets import Scenarios
from kadapt.model.text import some

_log = logging.getLogger("kadapt")


def record(problem: Problem) -> dict[str, Any]:
    """Return the `table` of a plan for this problem, which is empty for a set of its own.

    Beside `columns` and the table's `origin` it may hold the headers of its `context`, `par` if the
    columns are parameters, and `weighted` if the weights come from no column.
    """
    table = problem._around.table if problem._around else problem.uncertainty
    if not isinstance(table, Scenarios):
        return {}
    facts = {
        "context": list(table.context),
        "par": not problem._replaces,
        "weighted": table.weights is not None and "weights" not in table.origin,
    }
    said = {"columns": list(table.names), **table.origin}
    if "first_stage" in said:  # The table may have been given other stages since it was read.
        said["first_stage"] = marked(problem, problem.first_stage)
    return said | {key: fact for key, fact in facts.items() if fact}


def refuse_different(recorded: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """Refuse options for reading that contradict a plan's `table`.

    A new table may have more columns to ignore, but none of those that the plan was fitted on.
    """
    if not recorded:
        return
    remedy = "Leave the option out, since a plan records it, or solve again with this one."
    options = ["samples", "seed"] if "samples" in recorded else ["samples"]
    if isinstance(given.get("weights"), str) and not recorded.get("weighted"):
        options.append("weights")
    for name in options:
        own, value = recorded.get(name), given.get(name)
        if value is not None and (own is None or loosely(str(value)) != loosely(str(own))):
            made = f"without --{name}" if own is None else f"with --{name} {own}"
            raise InputError(f"The plan was made {made}, but --{name} {value} is given. {remedy}")
    used = [*(recorded.get("columns") or ()), *filter(None, [recorded.get("weights")])]
    fitted = Names(used, "column", "the plan")
    for name in given.get("ignore", ()):
        if fitted.matches(name) and name.strip() not in (recorded.get("ignore") or ()):
            raise InputError(
                f"The plan was made with the column {name!r}, but --ignore leaves it out. Drop "
                "that option, or solve again with it."
            )
    if "first_stage" in recorded and "first_stage" in given:
        for name in sorted(set(recorded["first_stage"]) ^ set(given["first_stage"]))[:1]:
            what = "first-stage" if name in recorded["first_stage"] else "not first-stage"
            raise InputError(
                f"In the plan {name!r} is {what}, but the options given say otherwise. {remedy}"
            )


def warn_of_missing(recorded: Mapping[str, Any], problem: Problem) -> None:
    """Warn of numbers that a plan was fitted on, and that a new table leaves as in the model."""
    names = problem.uncertainty.names
    missing = sorted(set(recorded.get("columns") or ()) - set(names))
    if not missing or not problem._replaces or recorded.get("par"):
        return
    columns = Columns(problem.model)
    cells = {cell for name in names for cell in columns.readings(name)}
    missing = [repr(name) for name in missing if cells.isdisjoint(columns.readings(name))]
    if missing:
        noun = "the columns" if len(missing) > 1 else "the column"
        _log.warning(
            "The plan was fitted on %s, which the new scenarios lack. The numbers in %s are used "
            "instead; add %s if that is not meant.",
            f"{noun} {some(missing, 5)}",
            problem.model.name,
            noun,
        )
