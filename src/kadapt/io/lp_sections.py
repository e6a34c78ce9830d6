"""Cutting an LP file into sections. Its keywords are not reserved, so a variable may bear one."""

import logging
import re

from kadapt.io.lp_titles import TYPES, Title, match_title
from kadapt.io.lp_tokens import LABEL, RELATIONS, SIGNS, TOKEN, Section, is_name
from kadapt.io.signature import written_by
from kadapt.io.source import Source, check_decoded
from kadapt.model.errors import InputError

_log = logging.getLogger(__name__)

_LABEL = re.compile(rf"\s*+({LABEL.pattern})\s*:")
_SYMBOLS = str.maketrans({"−": "-", "≤": "<=", "≥": ">="})
_SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?(?![^\s:])", re.IGNORECASE)
_LEVEL = re.compile(r"\s*([+-]?\s*[0-9.]+)(?!\S)(.*)")
_LOST_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\")


def split_sections(source: Source) -> list[Section]:
    """Return the sections before `End`. The first is the objective, of kind `min` or `max`."""
    sections: list[Section] = []
    seen: set[str] = set()
    spaced = written_by(source) in ("Gurobi", "SCIP", "HiGHS")
    margin = previous = 0
    for number, line in enumerate(source.lines, 1):
        text = _content(source, line, number)
        if not text:
            continue
        indent = source.indent(number)
        if not sections:
            if not (sense := _SENSE.match(text)):
                raise source.error(
                    number,
                    f"found {text.strip()[:40]!r} where an LP file starts with Minimize or "
                    "Maximize, and an MPS file with NAME or ROWS. Give one of these formats.",
                )
            sections.append(Section(source, sense[1].lower(), number))
            margin, text = indent, text[sense.end() :].lstrip().removeprefix(":")
        elif title := match_title(text):
            opens = _opens(title, sections[-1], title.word in seen, indent > margin)
            if opens is None and indent <= margin < previous:
                # The lines above are indented, so a word at the margin is a title.
                opens = True
            if opens is None:
                raise source.error(
                    number,
                    f"{title.word!r} is both a variable's name and a keyword of the LP format. "
                    "Rename the variable, or use an MPS file. If it is a title, unindent it.",
                )
            if opens and title.kind == "end":
                _check_ending(source, number, title.rest, seen)
                return sections
            if opens:
                sections.append(Section(source, title.kind, number, title.word))
                text = _without_level(source, number, title)
        section, previous = sections[-1], indent
        label = _LABEL.match(text)
        text = text[label.end() :] if label else text
        if spaced and number > section.line and section.kind in ("min", "max", "rows", "lazy"):
            _check_spacing(source, text, number)
        tokens = TOKEN.findall(text)
        seen.update(tokens)
        section.tokens += [label[1], ":", *tokens] if label else tokens
        section.lines += [number] * (len(section.tokens) - len(section.lines))
    if not sections:
        raise InputError(f"{source.name} holds only comments. Give an LP or MPS file.")
    sections[-1].cut_off = True
    return sections


def _opens(title: Title, current: Section, is_variable: bool, indented: bool) -> bool | None:
    """Whether a keyword starts a section or is a variable; None if it could be either."""
    last = current.tokens[-1] if current.tokens else ":"
    signed = title.rest.lstrip()[:1] in SIGNS
    in_objective = current.kind in ("min", "max")
    if (
        current.kind in ("rows", "lazy")
        and signed
        and is_name(title.word)
        and " " not in title.word
    ):
        return False
    if title.dialect and " " not in title.word:
        if last in SIGNS or (in_objective and last == ":" and (title.kind != "rows" or indented)):
            return False
        if title.word.lower() != "int":
            if is_variable:
                return False
            if indented and current.kind in TYPES and title.kind in TYPES:
                return None
    if is_variable:
        return False if indented else None
    return True


def _without_level(source: Source, number: int, title: Title) -> str:
    """Return the rest of a title's line without Gurobi's level, which changes no row."""
    found = _LEVEL.fullmatch(title.rest)
    if not found or title.kind not in ("rows", "lazy"):
        return title.rest
    alone = not found[2] or _LABEL.match(found[2])
    if alone and title.kind == "lazy" and found[1] in ("1", "2", "3"):
        return found[2]
    if alone or title.kind == "lazy":
        raise source.error(
            number,
            f"the {found[1]} after {title.word!r} could be a level or a coefficient. Start the "
            "row on the next line; only Lazy Constraints takes a level, which is 1, 2 or 3.",
        )
    return title.rest


def _check_ending(source: Source, end: int, rest: str, seen: set[str]) -> None:
    """Let remarks follow `End`, but nothing that reads as part of the model."""
    lines = [text.partition("\\")[0].translate(_SYMBOLS) for text in (rest, *source.lines[end:])]
    remarks = [(number, text) for number, text in enumerate(lines, end) if text.strip()]
    for number, text in remarks:
        tokens = TOKEN.findall(text)
        known = [token in seen for token in tokens if is_name(token)]
        relates = bool(known) and any(token in RELATIONS for token in tokens)
        if match_title(text) or relates or (known and all(known)):
            raise source.error(
                number,
                "there is text after End that reads as part of the model. Delete it, or move End "
                "below it.",
            )
    if remarks:
        _log.warning("%s: the text after End is ignored.", source.at(remarks[0][0]))


def _content(source: Source, line: str, number: int) -> str:
    """Return a line without its comment."""
    text, _, comment = line.partition("\\")
    if comment.startswith("*") and comment.partition("*\\")[2].strip()[:1] not in ("", "\\"):
        raise source.error(
            number, "some solvers read what follows *\\ and some do not. Move it to its own line."
        )
    if text.endswith("*") and text != line:
        raise source.error(
            number, "a \\* comment *\\ cannot span lines. Start each of its lines with \\."
        )
    if comment and (constant := _LOST_CONSTANT.match(line)):
        _log.warning(
            "%s: the objective's constant %s is only a comment, so values leave it out. Add it to "
            "the objective to count it.",
            source.at(number),
            constant[1],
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
