"""Which columns of a table label its scenarios, and the labels that they give."""

import re

from kadapt.model.errors import InputError
from kadapt.model.indexes import counts_rows
from kadapt.model.names import loosely
from kadapt.model.tables.cells import is_missing, looks_numeric
from kadapt.model.tables.table import LABEL, InputTable, Known

_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")


def label_columns(table: InputTable, columns: list[int], known: Known) -> list[int]:
    """Return those of these columns that label the scenarios."""
    headers = table.headers
    marked = [j for j in columns if loosely(headers[j]) == LABEL and not known(headers[j])]
    for j in marked[1:]:
        raise InputError(f"{table.places[j]}: the column {headers[j]!r} is repeated. Delete one.")
    for j in columns[:1]:
        free = j not in marked and not table.labelled and not meant_for_model(headers[j], known)
        if free and _is_label(headers[j], table.text(j), alone=not marked):
            marked.insert(0, j)
    return marked


def join_labels(columns: list[list[str]]) -> list[str]:
    """Return the labels, without row numbers if there is anything else."""
    if len(columns) > 1 and counts_rows(columns[0]):
        columns = columns[1:]
    return [" ".join(parts).strip() for parts in zip(*columns, strict=True)]


def meant_for_model(header: str, known: Known) -> bool:
    """Whether a header is known, or is a `ROW:VAR` or `ROW:rhs` that is half right."""
    row, colon, column = header.partition(":")
    halves = (column, f"{row}:rhs") if colon else ()
    return loosely(column) == "rhs" or any(map(known, (header, *halves)))


def _is_label(header: str, cells: list[str], *, alone: bool) -> bool:
    """Whether a first column holds labels, and not remarks or numbers under a misspelt header."""
    if not header.strip() and counts_rows(cells):
        return True
    if alone and 2 * cells.count("") >= len(cells):
        return False
    numbers = any(looks_numeric(cell) and not _COMPACT_DATE.fullmatch(cell) for cell in cells)
    return not numbers and not all(map(is_missing, cells))
