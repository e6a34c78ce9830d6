"""Scenario tables: a header, optional labels, and one row of numbers per scenario."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kadapt.io import limits
from kadapt.io.delimited import open_delimited
from kadapt.io.grid import LABEL, Grid, Known, Row, find_header, header_cells, is_blank
from kadapt.io.numerals import SEPARATOR, cell_number, join_cells, parse_numbers
from kadapt.io.source import FilePath, check_decoded, decode, read_bytes
from kadapt.io.workbook import is_workbook, open_workbook
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.names import loosely
from kadapt.model.sets import Scenarios

#: Takes headers and the place of each; returns the parameters' names or raises an error.
Resolve = Callable[[list[str], list[str]], list[str]]

_COMPACT_DATE = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])")
_NUMBER_LIKE = re.compile(r"[-+−(]?[$€£¥]?\s?(.*?)\s?[$€£¥%)]?", re.DOTALL)
_TOTAL = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me|a)?:?|gesamt|totaa?le?")


def read_table(
    path: FilePath,
    known: Known,
    resolve: Resolve,
    *,
    encoding: str | None,
    decimal: str | None,
    sheet: str | None,
) -> Scenarios:
    """Read a text table or a workbook."""
    grid = _open(path, known, encoding, sheet)
    start = find_header(grid, known)[1]
    rows = grid.rows()
    headers = _header(grid, rows, start)
    body = [(number, join_cells(_fit(grid, number, cells, headers))) for number, cells in rows]
    if not body:
        raise InputError(f"{grid.at(start)}: no scenario follows the header. Add one row for each.")

    def column(j: int) -> list[str]:
        return [row.split(SEPARATOR, j + 1)[j].strip() for _, row in body]

    # A table may start some columns from the left.
    used = [j for j, header in enumerate(headers) if header.strip() or any(column(j))]
    places = [f"{grid.name}, column {j + 1}" for j in used]
    marked = _label_columns([headers[j] for j in used], places, column(used[0]), known)
    kept = [j for k, j in enumerate(used) if k not in marked]
    places = [place for k, place in enumerate(places) if k not in marked]
    names = resolve([headers[j] for j in kept], places)
    labels = _labels(grid, [number for number, _ in body], [column(used[k]) for k in marked])
    if len(kept) < len(headers):
        for i, (number, row) in enumerate(body):
            cells = row.split(SEPARATOR)
            body[i] = number, SEPARATOR.join([cells[j] for j in kept])
    points = parse_numbers(
        [row for _, row in body],
        lambda i, j: f"{grid.at(body[i][0])}, column {kept[j] + 1} ({names[j]!r})",
        decimal,
        commas=grid.commas,
    )
    if labels:
        _check_last_row(grid.at(body[-1][0]), labels[-1], points)
    return Scenarios(points, names=names, labels=labels)


def adopt_table(table: Any, known: Known, resolve: Resolve) -> Scenarios:
    """Take a `Scenarios`, or a DataFrame whose columns follow the rules of a table file."""
    if not isinstance(table, Scenarios):
        if not hasattr(table, "iloc") or not hasattr(table, "columns"):
            raise InputError(
                f"scenarios is a {type(table).__name__}; give a path, a DataFrame or "
                "kadapt.Scenarios(points, names=[...])."
            )
        headers = [str(header) for header in table.columns]
        first = [str(cell) for cell in table.iloc[:, 0]] if headers else []
        marked = _label_columns(headers, _places(headers), first, known)
        labels = [" ".join(map(str, row)) for row in table.iloc[:, marked].to_numpy(dtype=object)]
        kept = [j for j in range(len(headers)) if j not in marked]
        table = Scenarios(table.iloc[:, kept], labels=labels if marked else None)
    names = resolve(list(table.names), _places(table.names))
    return Scenarios(table.points, names=names, labels=table.labels)


def _places(headers: Sequence[str]) -> list[str]:
    return [f"The scenarios, column {header!r}" for header in headers]


def _open(path: FilePath, known: Known, encoding: str | None, sheet: str | None) -> Grid:
    data, name = read_bytes(path, limits.TABLE_BYTES), Path(path).name
    if is_workbook(data):
        return open_workbook(data, name, sheet, known)
    if sheet is not None:
        raise InputError(f"{name} is not a workbook and has no sheets. Leave out --sheet.")
    return open_delimited(decode(data, name, encoding), known)


def _header(grid: Grid, rows: Iterator[Row], start: int) -> list[str]:
    """Move past the titles and the header, and return the header."""
    titles = []
    for number, cells in rows:
        if number < start:
            titles.append((number, [cell for cell in cells if not is_blank(cell)]))
            continue
        headers = header_cells(cells, grid.commas)
        check_decoded(" ".join(headers), grid.at(number))
        while not headers[-1].strip():
            headers.pop()
        width = sum(1 for header in headers if header.strip())
        for line, title in titles:
            if len(title) >= width and all(_is_number(str(cell)) for cell in title[1:] or title):
                raise InputError(
                    f"{grid.at(line)} holds numbers above the header in {grid.unit} {number}. "
                    "Move them below it, or delete them."
                )
        return headers
    raise InputError(f"{grid.name} has no cells. Give a header and one row per scenario.")


def _fit(grid: Grid, number: int, cells: list[Any], headers: list[str]) -> list[Any]:
    """Return exactly one cell per header."""
    width = len(headers)
    if not all(map(is_blank, cells[width:])):
        hint = " Put quotes around cells that hold a comma." if grid.commas else ""
        raise InputError(
            f"{grid.at(number)} has more cells than the header's {width}. Name every column, or "
            f"delete the extra cells.{hint}"
        )
    return cells[:width] + [""] * (width - len(cells))


def _is_number(cell: str) -> bool:
    """Whether a cell was meant as a number, be it with a currency or percent sign."""
    core = match[1] if (match := _NUMBER_LIKE.fullmatch(cell.strip())) else cell
    return any(cell_number(core, mark) is not None for mark in ".,")


def _label_columns(
    headers: list[str], places: list[str], first: list[str], known: Known
) -> list[int]:
    """Return the columns that label the scenarios, given the cells of the first column."""
    marked = []
    for j, header in enumerate(headers):
        if header.strip() == LABEL and known(header):
            raise InputError(
                f"{places[j]}: {LABEL!r} could be the label or the model's own name. Call the "
                f"first column 'label' and fill it with text, or write 'obj:{LABEL}'."
            )
        if loosely(header) == LABEL and not known(header):
            if marked:
                raise InputError(f"{places[j]}: the column {header!r} is repeated. Delete one.")
            marked.append(j)
    if headers and 0 not in marked and not known(headers[0]):
        # pandas and R save their row numbers under an empty header.
        counts = any(first == [str(i + k) for i in range(len(first))] for k in (0, 1))
        numbers = [cell for cell in first if _is_number(cell) and not _COMPACT_DATE.fullmatch(cell)]
        text = any(cell.lower() not in ("", "nan", "na", "n/a", "#n/a", "-") for cell in first)
        if (counts and not headers[0].strip()) or (text and not numbers):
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


def _labels(grid: Grid, numbers: list[int], columns: list[list[str]]) -> list[str] | None:
    if not columns:
        return None
    labels = [" ".join(parts).strip() for parts in zip(*columns, strict=True)]
    for number, label in zip(numbers, labels, strict=True):
        check_decoded(label, grid.at(number))
        if not label:
            raise InputError(
                f"{grid.at(number)}: the label is empty. Fill it in, or delete the row."
            )
    return labels


def _check_last_row(where: str, label: str, points: Floats) -> None:
    """Refuse a row of totals, which would pass for the worst scenario."""
    sums = points[:-1].sum(axis=0)
    if _TOTAL.fullmatch(loosely(label)) and np.isclose(points[-1], sums, rtol=1e-2).any():
        raise InputError(
            f"{where}: {label!r} looks like a row of totals. Delete it, or give it another label "
            "if it is a scenario."
        )
