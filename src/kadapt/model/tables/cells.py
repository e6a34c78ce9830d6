"""Telling numbers, as people spell them, from text."""

import re
from collections.abc import Iterable

_SPELLING = str.maketrans("−’\xa0\u202f\u2009", "-'   ")
_GROUPED = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9][0-9]{{0,2}}([{other} '])[0-9]{{3}}(?:\1[0-9]{{3}})*|[0-9]+)"
        rf"(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_UNITS = re.compile("[$€£¥%]")
#: Settles most labels and dates quickly.
_NOT_IN_NUMBERS = re.compile(r"[a-df-zA-DF-Z:/]|[0-9]-[0-9]")
#: Meant as a number though it is none: "12 kg", "1O5", "EUR 3", a formula or a formula's error.
_BOTCHED = re.compile(
    r"[~<>+-]?[\d.,]++ ?[^\W\d_]{0,4}\d*(?:/\w+)?\??|(?:EUR|USD|GBP|CHF) ?[\d.,]+"
    r"|[+-]?inf|=.+|#[A-Z/0]+[!?]"
)
_DOTTED_DATE = re.compile(r"\d+\.\d+\.\d*")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "none", "-")


def cell_number(text: str, mark: str) -> float | None:
    """Read a table's cell with the given decimal mark; None if it is not a number then."""
    text = text.strip().translate(_SPELLING)
    if accounting := _NEGATIVE.fullmatch(text):
        text = "-" + (accounting[1] or accounting[2])
    if not (match := _GROUPED[mark].fullmatch(text)):
        return None
    return float((text.replace(match[1], "") if match[1] else text).replace(mark, "."))


def looks_numeric(cell: str) -> bool:
    """Whether a cell was meant as a number, be it with a currency or percent sign."""
    if _NOT_IN_NUMBERS.search(cell):
        return False
    return any(cell_number(_UNITS.sub("", cell), mark) is not None for mark in ".,")


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says that it has no value."""
    return cell.lower() in _MISSING


def is_text(cells: Iterable[str]) -> bool:
    """Whether a column holds text: less than half of its filled cells were meant as numbers."""
    filled = [cell for cell in cells if not is_missing(cell)]
    numeric = {cell for cell in set(filled) if looks_numeric(cell) or _is_botched(cell)}
    return 2 * sum(cell in numeric for cell in filled) < max(len(filled), 1)


def _is_botched(cell: str) -> bool:
    return bool(_BOTCHED.fullmatch(cell)) and not _DOTTED_DATE.fullmatch(cell)
