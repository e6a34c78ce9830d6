"""Words that stand where a title may. The format would take an unknown title for a variable."""

import re
from collections import Counter
from collections.abc import Iterator

from kadapt.io.lp_titles import TYPES
from kadapt.io.lp_tokens import RELATIONS, SIGNS, Section, is_name, is_number
from kadapt.io.signature import written_by
from kadapt.model.errors import InputError

_WORD = re.compile(r"(?:[._]*+[^\W\d_]){2,}+[._]*\d?")
_DIGITS = "0123456789"


def check_strays(sections: list[Section]) -> dict[str, InputError]:
    """Refuse unknown titles among rows and bounds, and return those that lists of types may hold.

    A list may well name a variable that only the uncertainty uses, so each of these errors stands
    only if the uncertainty does not use that name either.
    """
    lines = [(section, list(_lines(section))) for section in sections]
    # A word alone on its line proves nothing: a title may be repeated.
    used = Counter(
        token
        for section, spans in lines
        if section.kind not in TYPES
        for start, end in spans
        if end - start > 1 or (start and section.tokens[start - 1] in SIGNS)
        for token in section.tokens[start:end]
    )
    stems = {token.rstrip(_DIGITS) for token in used if token[-1] in _DIGITS}
    listed = {token for section in sections if section.kind in TYPES for token in section.tokens}
    ambiguities: dict[str, InputError] = {}
    for section, spans in lines:
        if section.kind in TYPES:
            for k in _ambiguous_entries(section, spans, used):
                word = section.tokens[k]
                if word[-1] not in _DIGITS or word.rstrip(_DIGITS) not in stems:
                    ambiguities.setdefault(word, _unknown(section, k, k + 1))
        elif section.kind in ("min", "max", "rows", "lazy", "bounds"):
            for start, end in spans:
                if _is_stray(section, start, end, used, listed):
                    raise _unknown(section, start, end)
    # A variable of the rows is never ambiguous, however its lines are broken.
    for section in sections:
        if ambiguities and section.kind not in TYPES:
            for token in section.tokens:
                ambiguities.pop(token, None)
    return ambiguities


def _lines(section: Section) -> Iterator[tuple[int, int]]:
    """Yield the positions at which each line's tokens start and end."""
    start = 0
    for k, line in enumerate(section.lines):
        if line != section.lines[start]:
            yield start, k
            start = k
    if section.lines:
        yield start, len(section.lines)


def _indented(section: Section, k: int) -> bool:
    return section.source.indent(section.lines[k]) > section.source.indent(section.line)


def _is_stray(section: Section, start: int, end: int, used: Counter[str], listed: set[str]) -> bool:
    """Whether a line of the objective, rows or bounds holds only words that are no variables."""
    words = section.tokens[start:end]
    if not all(_WORD.fullmatch(word) and is_name(word) for word in words):
        return False
    before = section.tokens[max(start - 3, 0) : start]
    if before and (before[-1] in SIGNS or before[-1] in RELATIONS):
        return False
    if len(words) > 1:
        return used[words[0]] == 1 and words[-1].lower() != "free"
    if used[words[0]] or words[0] in listed or words[0].lower() == "free":
        return False
    if section.kind in ("min", "max"):
        return section.lines[start] > section.line and not _indented(section, start)
    # Here the word follows a label or a coefficient, so it is within a row.
    inside = before and (before[-1] == ":" or is_number(before[-1]))
    return not inside or any(token in RELATIONS for token in before[-3:-1])


def _ambiguous_entries(
    section: Section, spans: list[tuple[int, int]], used: Counter[str]
) -> Iterator[int]:
    """Yield the positions in a list of types at which an unused word could be a title."""
    tokens = section.tokens
    last_used = max((k for k, token in enumerate(tokens) if used[token]), default=-1)
    by_hand = written_by(section.source) is None
    for start, end in spans:
        if used[tokens[start]] or not _WORD.fullmatch(tokens[start]):
            continue
        alone = not any(used[token] for token in tokens[start:end])
        # Solvers indent their lists. A person may indent a title too, which would then give the
        # variables below it the wrong type.
        if not _indented(section, start) or (by_hand and alone and start < last_used):
            yield start


def _unknown(section: Section, start: int, end: int) -> InputError:
    words = " ".join(section.tokens[start:end])[:60]
    return section.source.error(
        section.lines[start],
        f"{words!r} is neither a known section title nor a variable that is used elsewhere. For a "
        "title, write Subject To, Bounds, Generals or Binaries; for a variable, add it to the "
        "objective, with coefficient 0 if it has no cost.",
    )
