"""Which columns of a table label its scenarios, and the labels that they give."""

import re
from collections.abc import Callable

import numpy as np

from kadapt.io.formulas import check_computed
from kadapt.io.grid import LABEL, Known
from kadapt.io.numerals import looks_numeric
from kadapt.io.source import check_decoded
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.names import loosely

_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "none", "-")
_TOTAL = re.compile(r"(?:(?:grand |sub)?totaa?l[es]?|sum(?:me|a)?|somme|gesamt):?")


def label_columns(
    headers: list[str], places: list[str], first: list[str], known: Known
) -> list[int]:
    """Return the columns that label the scenarios, given the cells of the first column."""
    marked: list[int] = []
    for j, header in enumerate(headers):
        if header.strip() == LABEL and known(header):
            raise InputError(
                f"{places[j]}: {LABEL!r} could be the label or the model's own name. For labels, "
                f"use a first column of text named 'label'; for a cost, write 'obj:{LABEL}'."
            )
        if loosely(header) == LABEL and not known(header):
            if marked:
                raise InputError(f"{places[j]}: the column {header!r} is repeated. Delete one.")
            marked.append(j)
    if headers and 0 not in marked and _is_label(headers[0], first, known):
        marked.insert(0, 0)
    for j, header in enumerate(headers):
        if not header.strip() and j not in marked:
            raise InputError(
                f"{places[j]} has no header. Name it ({LABEL!r} if it holds labels), or delete it."
            )
    if len(marked) == len(headers):
        raise InputError(
            f"{places[0] if places else 'The scenarios'}: no header names a number of the model. "
            "Use headers such as VAR, ROW:VAR or ROW:rhs, separated by commas, semicolons or tabs."
        )
    return marked


def join_labels(columns: list[list[str]], where: Callable[[int], str], points: Floats) -> list[str]:
    """Return the labels. A last row of totals is refused, as it would pass for a scenario."""
    if len(columns) > 1 and _counts_rows(columns[0]):
        columns = columns[1:]
    labels = [" ".join(parts).strip() for parts in zip(*columns, strict=True)]
    for i, label in enumerate(labels):
        check_decoded(label, where(i))
        check_computed(label, where(i))
        if not label:
            raise InputError(f"{where(i)}: the label is empty. Fill it in, or delete the row.")
    sums = points[:-1].sum(axis=0)
    adds_up = np.isclose(points[-1], sums, rtol=1e-2, atol=0) & (sums != 0)
    if len(labels) > 2 and _TOTAL.fullmatch(loosely(labels[-1])) and adds_up.any():
        raise InputError(
            f"{where(len(labels) - 1)}: {labels[-1]!r} looks like a row of totals. Delete it, or "
            "give it another label if it is a scenario."
        )
    return labels


def _is_label(header: str, cells: list[str], known: Known) -> bool:
    """Whether a first column holds labels, and not numbers under a misspelt header."""
    row, colon, column = header.partition(":")
    if known(header) or (colon and (known(column) or known(f"{row}:rhs"))):
        return False
    # pandas and R save their row numbers under an empty header.
    if not header.strip() and _counts_rows(cells):
        return True
    numbers = any(looks_numeric(cell) and not _COMPACT_DATE.fullmatch(cell) for cell in cells)
    return not numbers and any(cell.lower() not in _MISSING for cell in cells)


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(i + start) for i in range(len(cells))] for start in (0, 1))
