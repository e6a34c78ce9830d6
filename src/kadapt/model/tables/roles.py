"""What each column of a table is for: labels, context, weights, or numbers of the model."""

import logging
import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from kadapt.model.errors import InputError, did_you_mean
from kadapt.model.names import loosely
from kadapt.model.sets import Scenarios, weighted
from kadapt.model.tables.cells import looks_numeric
from kadapt.model.tables.frames import Frame
from kadapt.model.tables.labels import join_labels, label_columns, meant_for_model
from kadapt.model.tables.long import widened
from kadapt.model.tables.table import LABEL, InputTable, Known, Resolve
from kadapt.model.text import some

_log = logging.getLogger("kadapt")


class Roles(NamedTuple):
    """What the user says of a table's columns.

    Attributes:
        weights: The header of the weights, or the weights themselves.
        ignore: The headers to leave out.
        recorded: The `table` of a plan, which says the same of any such columns that there are.
    """

    weights: Any
    ignore: list[str]
    recorded: Mapping[str, Any]

    @classmethod
    def of(
        cls, weights: Any = None, ignore: Any = (), recorded: Mapping[str, Any] | None = None
    ) -> "Roles":
        """Check the arguments `weights` and `ignore`."""
        several = isinstance(ignore, Iterable) and not isinstance(ignore, str)
        headers = ignore if several else [] if ignore is None else [ignore]
        return cls(weights, [str(header) for header in headers], recorded or {})

    def headers(self, role: str) -> list[str]:
        """Return the headers that are given or recorded as `weights`, `ignore` or `context`."""
        both = (getattr(self, role, None), self.recorded.get(role))
        if role == "weights":
            return [header for header in both if isinstance(header, str)][:1]
        return [header for headers in both for header in headers or ()]

    def sets_aside(self, header: str) -> bool:
        """Whether a header is that of the weights, or one to leave out."""
        return loosely(header) in map(loosely, self.headers("weights") + self.headers("ignore"))


def scenarios_of(table: InputTable, known: Known, resolve: Resolve, roles: Roles) -> Scenarios:
    """Read a wide or a long table. No column of numbers is left out unless `roles` says so."""
    weights = roles.headers("weights")
    table = table.with_index_columns(lambda name: name in weights or meant_for_model(name, known))
    table = widened(table, known, roles.sets_aside)
    headers = table.headers
    ignored, weight = _set_aside(table, roles)
    rest = [j for j in range(len(headers)) if j not in ignored and j not in weight]
    marked, usual = label_columns(table, rest, known), _find(table, roles, "context")
    kept, context = [], {}
    all_known = True
    for j in rest:
        header = headers[j].strip()
        if j in marked:
            # A first column such as the weekday both labels the scenarios and groups them.
            repeats = len(set(cells := table.text(j))) < len(cells)
            if header and loosely(header) != LABEL and (repeats or j in usual):
                context[header] = cells
        elif not header:
            raise InputError(
                f"{table.places[j]} has no header. Name it ({LABEL!r} if it holds labels), or "
                "delete it."
            )
        elif meant_for_model(headers[j], known) or not (j in usual or table.holds_text(j)):
            kept.append(j)
            if all_known and not known(headers[j]):
                # Refuse the first unknown header now, before thousands more are looked at.
                _names(table, kept, known, resolve)
                all_known = False
        elif header in context:
            raise InputError(f"{table.places[j]}: the column {header!r} is repeated. Delete one.")
        else:
            context[header] = _context(table, j, expected=j in usual)
    names = _names(table, kept, known, resolve)
    numbers = table.numbers(kept + weight)
    for i in np.flatnonzero(numbers[:, -1] < 0)[:1] if weight else ():
        raise InputError(
            f"{table.at(i)}: the weight in {headers[weight[0]]!r} is {numbers[i, -1]:g}. Give a "
            "number of 0 or more."
        )
    scenarios = Scenarios(
        numbers[:, : len(kept)],
        names=names,
        labels=join_labels([table.text(j) for j in marked]) if marked else table.index,
        context=context,
    )
    scenarios.frame_index = table.frame_index
    if weight or not weights:
        scenarios = weighted(scenarios, numbers[:, -1] if weight else roles.weights)
    table.check(scenarios, table.at)
    left_out = list(dict.fromkeys(headers[j].strip() for j in ignored))
    origin = {"weights": weight and headers[weight[0]].strip(), "ignore": left_out}
    scenarios.origin = {key: said for key, said in origin.items() if said}
    return scenarios


def adopted(given: Scenarios, known: Known, resolve: Resolve, roles: Roles) -> Scenarios:
    """Return `Scenarios` under resolved names, and without the columns that `roles` sets aside."""
    table = Frame(given.names, list(given.points.T), given.labels)
    ignored, weight = _set_aside(table, roles, given.context)
    kept = [j for j in range(len(given.names)) if j not in ignored and j not in weight]
    if weight or not roles.headers("weights"):
        given = weighted(given, given.points[:, weight[0]] if weight else roles.weights)
    other = given.select(kept).renamed(_names(table, kept, known, resolve) if given.names else ())
    other.context = {name: c for name, c in given.context.items() if not roles.sets_aside(name)}
    left_out = [*given.origin.get("ignore", ()), *(given.names[j] for j in ignored)]
    origin = {"weights": weight and given.names[weight[0]], "ignore": left_out}
    other.origin = given.origin | {key: said for key, said in origin.items() if said}
    return other


def without_text(frame: Any) -> tuple[Any, dict[str, list[str]]]:
    """Split a DataFrame whose columns count by position into its numbers and its context."""
    table = Frame.of(frame)
    text = [j for j in range(len(table.headers)) if not table.is_numeric(j) and table.holds_text(j)]
    kept = [j for j in range(len(table.headers)) if j not in text]
    if not text or not kept:
        return frame, {}
    return frame.iloc[:, kept], {table.headers[j]: table.text(j) for j in text}


def _find(table: InputTable, roles: Roles, role: str) -> list[int]:
    return sorted({j for header in roles.headers(role) for j in _matches(table.headers, header)})


def _matches(headers: list[str], name: str) -> list[int]:
    exact = [j for j, header in enumerate(headers) if header.strip() == name.strip()]
    return exact or [j for j, header in enumerate(headers) if loosely(header) == loosely(name)]


def _set_aside(
    table: InputTable, roles: Roles, context: Iterable[str] = ()
) -> tuple[list[int], list[int]]:
    """Return the columns to ignore, and that of the weights if there is one."""
    for role in ("weights", "ignore"):
        recorded = Roles.of(recorded=roles.recorded).headers(role)
        for name in roles.headers(role):
            more = list(context) if role == "ignore" else []
            if not _matches([*table.headers, *recorded, *more], name):
                listed = f" Its columns are: {some([repr(h.strip()) for h in table.headers], 8)}."
                raise InputError(
                    f"{table.name}: --{role} names the column {name!r}, but there is none."
                    + (did_you_mean(name, table.headers) or listed)
                )
    ignored, weight = _find(table, roles, "ignore"), _find(table, roles, "weights")
    for j in weight:
        if j in ignored:
            raise InputError(
                f"{table.places[j]} is named by both --weights and --ignore. Give one."
            )
        if j != weight[0]:
            raise InputError(f"{table.places[j]}: the weights have a second column. Delete one.")
    return ignored, weight


def _context(table: InputTable, j: int, *, expected: bool) -> list[str]:
    cells = table.text(j)
    if not expected and (number := next(filter(looks_numeric, cells), None)):
        _log.warning(
            "%s: %r names nothing in the model and holds mostly text, so numbers such as its %s "
            "are not used. If that is right, --ignore leaves the column out.",
            *(table.places[j], table.headers[j].strip(), number),
        )
    return cells


def _names(table: InputTable, kept: list[int], known: Known, resolve: Resolve) -> list[str]:
    """Resolve these columns. The error for an unknown one also says how to set it aside."""
    headers, places = [table.headers[j] for j in kept], [table.places[j] for j in kept]
    if not kept:
        raise InputError(
            f"{table.places[0] if table.places else table.name}: no header names a number of the "
            "model. Use headers such as VAR, ROW:VAR or ROW:rhs, separated by commas, semicolons "
            "or tabs."
        )
    try:
        return resolve(headers, places)
    except InputError as error:
        j = next((j for j in kept if not known(table.headers[j])), None)
        if j is None or not str(error).startswith(f"{table.places[j]}:"):
            raise
        header = table.headers[j].strip()
        typed = shlex.quote(header) if header.isprintable() and header == header[:80] else "COLUMN"
        remedy = f"To leave it out, pass --ignore {typed}."
        if any(all(map(known, set(table.text(k)))) for k in range(min(len(table.headers), 3))):
            remedy = f"If this is a long table, name its columns {LABEL}, name and value."
        elif ":" not in header and not known(f"{header}:rhs") and not str(error).endswith("?"):
            remedy += f" If it holds weights, pass --weights {typed}; if labels, name it {LABEL!r}."
        raise UnknownColumn(str(error), remedy) from None


class UnknownColumn(InputError):
    """A column of numbers names nothing. Its arguments are the cause and the usual remedy."""

    def __str__(self) -> str:
        return " ".join(self.args)
