"""Cutting an LP file into sections. Its keywords are not reserved, so a variable may bear one."""

import re

from kadapt.io.lp_tokens import LABEL, RELATIONS, SIGNS, TOKEN, Section
from kadapt.io.source import Source, check_decoded
from kadapt.model.errors import InputError

_LABEL = re.compile(rf"\s*+({LABEL.pattern})\s*:")
_SYMBOLS = str.maketrans({"−": "-", "≤": "<=", "≥": ">="})

_SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?![^\s:])", re.IGNORECASE)
_KEYWORDS = {
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?|lazy\s+constraints",
    "general constraints": r"general\s+constraints?|gen(?:eral)?\s*constrs?|gencons",
    "bounds": "bounds?",
    "integer": "generals?|gen|integers?",
    "binary": "binary|binaries|bin",
    "semi-continuous variables": "semi-continuous|semi-integers?|semis?",
    "SOS constraints": "sos[12]?",
    "user cuts": r"user\s+cuts",
    "piecewise-linear objectives": "pwlobj|pwl",
    "end": "end",
}
_KEYWORD = re.compile(
    r"\s*(?:" + "|".join(f"({words})" for words in _KEYWORDS.values()) + r")(?:\s*:\s*$|(?!\S))",
    re.IGNORECASE,
)
_CONTINUES = re.compile(r"\s*(?:[<>=:]|free\s*$)", re.IGNORECASE)
_SPACED_WRITERS = re.compile(r"\\ (LP format - for model browsing|SCIP STATISTICS|File written by)")


def is_keyword(name: str) -> bool:
    """Whether a name is also the title of a section."""
    return bool(_KEYWORD.fullmatch(name))


def written_by_gurobi(source: Source) -> bool:
    """Whether the file starts with Gurobi's comment."""
    return any("LP format - for model browsing" in line for line in source.lines[:5])


def split_sections(source: Source) -> list[Section]:
    """Return the sections up to `End`. The first is the objective, of kind `min` or `max`."""
    sections: list[Section] = []
    seen: set[str] = set()
    spaced = any(_SPACED_WRITERS.match(line) for line in source.lines[:5])
    margin = previous = 0
    for number, line in enumerate(source.lines, 1):
        text = _content(source, line, number)
        if not text:
            continue
        indent = len(text) - len(text.lstrip())
        if not sections:
            if not (sense := _SENSE.match(text)):
                raise source.error(
                    number,
                    f"found {text.strip()[:40]!r} where an LP file starts with Minimize or "
                    "Maximize, and an MPS file with NAME or ROWS. Give one of these formats.",
                )
            sections.append(Section(source, sense[1].lower(), number))
            margin, text = indent, text[sense.end() :].lstrip().removeprefix(":")
        elif (word := _KEYWORD.match(text)) and not _CONTINUES.match(text, word.end()):
            kind, rest = list(_KEYWORDS)[(word.lastindex or 0) - 1], text[word.end() :]
            is_variable = word[0].strip() in seen
            if is_variable and max(indent, previous) <= margin:
                raise source.error(
                    number,
                    f"{word[0].strip()!r} is both a variable and a keyword of the LP format. "
                    "Rename the variable, or use an MPS file.",
                )
            starts_row = sections[-1].kind == "rows" and rest.lstrip()[:1] in SIGNS
            if not starts_row and not (is_variable and indent > margin):
                sections.append(Section(source, kind, number))
                text = rest
        section, previous = sections[-1], indent
        label = _LABEL.match(text)
        text = text[label.end() :] if label else text
        if spaced and number > section.line and section.kind in ("min", "max", "rows"):
            _check_spacing(source, text, number)
        tokens = TOKEN.findall(text)
        seen.update(tokens)
        section.tokens += [label[1], ":", *tokens] if label else tokens
        section.lines += [number] * (len(section.tokens) - len(section.lines))
    if not sections:
        raise InputError(f"{source.name} holds only comments. Give an LP or MPS file.")
    return sections


def _content(source: Source, line: str, number: int) -> str:
    """Return a line without its comment."""
    text, _, comment = line.partition("\\")
    if comment.startswith("*") and comment.partition("*\\")[2].strip()[:1] not in ("", "\\"):
        raise source.error(
            number, "some solvers read what follows *\\ and some do not. Move it to its own line."
        )
    if not text.isascii():
        check_decoded(text, source.at(number))
        text = text.translate(_SYMBOLS)
    return text.rstrip()


def _check_spacing(source: Source, text: str, number: int) -> None:
    """Refuse `a-b` from a solver that puts spaces around operators: there it is one name."""
    for word in text.split():
        parts = [] if word.isalnum() else TOKEN.findall(word.lstrip("+-"))
        if len(parts) > 1 and not {*"[]^*:", *RELATIONS} & set(parts):
            raise source.error(
                number,
                f"{word!r} could be one name or an expression. Put spaces around operators, "
                "rename the variable, or use an MPS file.",
            )
