"""A strict reader of the CPLEX LP format, as solvers and modelling tools write it."""

import logging
import re
from math import inf

from kadapt.io.draft import Draft, ModelFile
from kadapt.io.lp_ranges import join_ranges
from kadapt.io.lp_sections import split_sections
from kadapt.io.lp_strays import check_strays
from kadapt.io.lp_titles import TYPES, similar_titles
from kadapt.io.lp_tokens import RELATIONS, SIGNS, Section, is_name, is_number
from kadapt.io.signature import written_by
from kadapt.io.source import Source
from kadapt.model.errors import InputError
from kadapt.model.names import Names

_log = logging.getLogger(__name__)

_DIVISION = re.compile(r"(.+)/[0-9.]+")
#: A terminal's escape sequence, ahead of any comment.
_COLOUR = re.compile(r"[^\\]*?(\x1b\[[0-9;]*[A-Za-z])")
_LINEAR = ("rows", "lazy", "bounds", *TYPES)
_OBJECTIVE_SETTINGS = ("priority", "weight", "abstol", "reltol")


def parse_lp(source: Source) -> ModelFile:
    """Read an LP file. Whatever is not understood is an error that names its line."""
    try:
        return _parse(source)
    except InputError:
        _refuse_colours(source)
        raise


def _refuse_colours(source: Source) -> None:
    """Name colour codes as the cause, since they read as brackets or spoil a section's title."""
    for line, text in enumerate(source.lines, 1):
        if found := _COLOUR.match(text):
            raise source.error(
                line,
                f"{found[1]!r} is a terminal's colour code. Remove these codes, or write the file "
                "again without colours.",
            ) from None


def _parse(source: Source) -> ModelFile:
    draft = Draft(source)
    if written_by(source) == "Gurobi":
        draft.placeholders.add("Constant")
    objective, *sections = every = split_sections(source)
    _check_features(draft, objective, sections)
    draft.ambiguities = check_strays(every)
    _objective(draft, objective)
    declared = False
    unnamed: set[int] = set()
    for section in sections:
        if section.kind in ("rows", "lazy"):
            if declared:
                raise source.error(section.line, "rows must come before bounds and types.")
            while section.peek():
                if section.peek(1) != ":":
                    unnamed.add(len(draft.rows))
                _row(draft, section)
        elif section.kind == "bounds":
            while section.peek():
                _bound(draft, section)
        elif section.kind in TYPES:
            _types(draft, section)
        declared |= section.kind in ("bounds", *TYPES)
    if every[-1].cut_off:
        raise InputError(
            f"{source.name} has no End line and may be cut off. If it is whole, add End."
        )
    for section in sections:
        if section.kind == "integer":
            _check_integers(draft, section)
    _check_names(draft)
    join_ranges(draft, unnamed)
    return draft.finish()


def _check_features(draft: Draft, objective: Section, sections: list[Section]) -> None:
    """Refuse what is not mixed-integer linear. Some solvers write such titles above nothing."""
    start = [token.lower() for token in objective.tokens[:4]]
    weighted = start[1::2] == [":", "="] and start[2] in _OBJECTIVE_SETTINGS
    if weighted or "".join(start[:3]) in ("multi-objective", "multi-objectives"):
        raise draft.unsupported("several objectives", objective.line)
    for section in sections:
        empty = not section.tokens and section.kind != "scenarios inside the model file"
        if section.kind not in _LINEAR and not empty:
            raise draft.unsupported(section.kind, section.line)


def _objective(draft: Draft, section: Section) -> None:
    draft.maximize = section.kind == "max"
    draft.objective = section.label() or "obj"
    draft.offset = _expression(draft, section, -1)
    if section.peek():
        raise section.expected("+, - or a line 'Subject To'")


def _expression(draft: Draft, section: Section, row: int) -> float:
    """Add the terms that come next to a row, and return the sum of their constants."""
    constant, first = 0.0, True
    while (token := section.peek()) in SIGNS or (first and token and token not in RELATIONS):
        first = False
        value = section.sign()
        if has_number := is_number(section.peek()):
            value *= float(section.take())
            if section.peek() == "*" and is_name(section.peek(1)):
                section.take()
        name = section.peek()
        if (name in draft.variables or is_name(name)) and section.peek(1) != ":":
            draft.add_entry(row, name, value, section.here())
            section.take()
        elif name == "[":
            raise draft.unsupported("quadratic terms", section.here())
        elif has_number:
            constant += value
        else:
            raise section.expected("a finite number or a variable")
    if token in ("[", "^") or (token == "*" and not is_number(section.peek(1))):
        raise draft.unsupported("quadratic terms", section.here())
    return constant


def _row(draft: Draft, section: Section) -> None:
    line, row = section.here(), len(draft.rows)
    name = section.label() or f"unnamed_{row + 1}"
    if section.peek().upper() in ("S1", "S2") and section.peek(1) == ":":
        raise draft.unsupported("SOS constraints", line)
    sides = _leading_side(section)
    constant = _expression(draft, section, row)
    if section.peek() == "=" and section.peek(1).upper() in ("S1", "S2"):
        raise draft.unsupported("SOS constraints", line)
    if not sides or section.peek() in RELATIONS:
        sides.append(_trailing_side(section, "+, -, <=, >= or ="))
    if section.peek() in ("->", "<->"):
        raise draft.unsupported("indicator constraints", line)
    if not section.starts_line() and section.peek(1) != ":":
        raise section.expected("the row to end (its right-hand side must be one number)")
    low, high = _interval(section, sides, line)
    if constant:
        draft.shifted.add(name)
    low, high = -inf if low is None else low, inf if high is None else high
    draft.add_row(name, low - constant, high - constant, line)


def _bound(draft: Draft, section: Section) -> None:
    line = section.here()
    sides = _leading_side(section)
    if not is_name(section.peek()):
        raise section.expected("a bound on one variable, such as 0 <= x <= 5,")
    name = section.take()
    if not sides and section.peek().lower() == "free":
        section.take()
        sides = [(1, -inf), (-1, inf)]
    elif not sides or section.peek() in RELATIONS:
        sides.append(_trailing_side(section, "<=, >=, = or free"))
    draft.bound(name, *_interval(section, sides, line), line)


def _leading_side(section: Section) -> list[tuple[int, float]]:
    """Take the `3 <=` of `3 <= x`, and return it as the relation and number of `x >= 3`."""
    start, value = section.position, section.number()
    if value is not None and section.peek() in RELATIONS:
        relation = RELATIONS[section.take()]
        return [(-relation, value)]
    section.position = start
    return []


def _trailing_side(section: Section, expected: str) -> tuple[int, float]:
    if section.peek() not in RELATIONS:
        raise section.expected(expected)
    relation, value = RELATIONS[section.take()], section.number()
    if value is None:
        raise section.expected("a number (variables belong on the left)")
    return relation, value


def _interval(
    section: Section, sides: list[tuple[int, float]], line: int
) -> tuple[float | None, float | None]:
    if len(sides) == 2 and sides[0][0] * sides[1][0] != -1:
        raise section.source.error(
            line, "the two relations disagree. Write a range as 1 <= x <= 5."
        )
    low = next((value for relation, value in sides if relation >= 0), None)
    return low, next((value for relation, value in sides if relation <= 0), None)


def _types(draft: Draft, section: Section) -> None:
    known = Names(draft.variables, "variable", section.source.name)
    while name := section.peek():
        if not is_name(name):
            raise section.expected("the name of a variable")
        if name not in draft.variables:
            # A slip here would silently give the variables that were meant the wrong type.
            meant = [known.names[j] for j in known.matches(re.split("[,;]", name)[0])]
            meant += similar_titles(name)
            if meant:
                raise section.source.error(
                    section.here(),
                    f"{name!r} occurs nowhere else. Did you mean {meant[0]!r}? Names are "
                    "case-sensitive and separated by spaces.",
                )
        (draft.binary if section.kind == "binary" else draft.integer).add(draft.variable(name))
        section.take()


def _check_integers(draft: Draft, section: Section) -> None:
    """Under `Integers`, CPLEX and Xpress make a variable without bounds binary. Others do not."""
    stated = draft.lower.keys() | draft.upper.keys() | draft.binary
    for name, line in zip(section.tokens, section.lines, strict=True):
        if draft.variables[name] in stated:
            continue
        cause = (
            f"{name!r} has no bounds, which under {section.title!r} makes it binary in CPLEX and "
            "Xpress and a general integer elsewhere."
        )
        if section.title.lower() == "ints" or written_by(draft.source) in ("CPLEX", "Xpress"):
            raise draft.source.error(line, f"{cause} List it under Generals or Binaries.")
        _log.warning("%s: %s It is read as a general integer.", draft.source.at(line), cause)
        return


def _check_names(draft: Draft) -> None:
    """Refuse `x/2`, which the format takes for a new variable."""
    for name in draft.variables:
        if "/" in name and (parts := _DIVISION.fullmatch(name)) and parts[1] in draft.variables:
            line = next(i for i, text in enumerate(draft.source.lines, 1) if name in text)
            raise draft.source.error(
                line, f"{name!r} would be a name, not a division. Write a coefficient, as in 0.5 x."
            )
