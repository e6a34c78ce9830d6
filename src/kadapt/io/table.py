"""Scenario tables: a header, optional labels, and one row of numbers per scenario."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from kadapt.io import limits
from kadapt.io.delimited import open_delimited
from kadapt.io.formulas import check_computed
from kadapt.io.grid import LABEL, Grid, Known, Row, find_header, header_cells, is_blank
from kadapt.io.labels import join_labels, label_columns
from kadapt.io.numerals import SEPARATOR, join_cells, looks_numeric, parse_numbers, unspell
from kadapt.io.source import FilePath, check_decoded, decode, read_bytes, too_large
from kadapt.io.workbook import is_workbook, open_workbook
from kadapt.model.errors import InputError
from kadapt.model.sets import Scenarios

#: Takes headers and the place of each; returns the parameters' names or raises an error.
Resolve = Callable[[list[str], list[str]], list[str]]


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
    headers = _header(grid, rows, start, known)
    body: list[tuple[int, str]] = []
    empty = {j for j, header in enumerate(headers) if not header.strip()}
    for number, cells in rows:
        if len(body) * len(headers) >= limits.CELLS:
            raise too_large(grid.name, limits.CELLS, "cells")
        cells = _fit(grid, number, cells, len(headers))
        empty = {j for j in empty if is_blank(cells[j])}
        body.append((number, join_cells(cells)))
    if not body:
        raise InputError(f"{grid.at(start)}: no scenario follows the header. Add one row for each.")

    def column(j: int) -> list[str]:
        return [unspell(row.split(SEPARATOR, j + 1)[j]).strip() for _, row in body]

    used = [j for j in range(len(headers)) if j not in empty]
    places = [f"{grid.name}, column {j + 1}" for j in used]
    marked = label_columns([headers[j] for j in used], places, column(used[0]), known)
    kept = [j for k, j in enumerate(used) if k not in marked]
    places = [place for k, place in enumerate(places) if k not in marked]
    names = _names([headers[j] for j in kept], places, known, resolve)
    parts = [column(used[k]) for k in marked]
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
    labels = join_labels(parts, lambda i: grid.at(body[i][0]), points) if parts else None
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
        marked = label_columns(headers, _places(headers), first, known)
        labels = [" ".join(map(str, row)) for row in table.iloc[:, marked].to_numpy(dtype=object)]
        kept = [j for j in range(len(headers)) if j not in marked]
        table = Scenarios(table.iloc[:, kept], labels=labels if marked else None)
    names = _names(list(table.names), _places(table.names), known, resolve)
    return Scenarios(table.points, names=names, labels=table.labels)


def _names(headers: list[str], places: list[str], known: Known, resolve: Resolve) -> list[str]:
    try:
        return resolve(headers, places)
    except InputError as error:
        unknown = (p for h, p in zip(headers, places, strict=True) if not known(h) and ":" not in h)
        if str(error).startswith(f"{next(unknown, None)}:") and not str(error).endswith("?"):
            raise InputError(f"{error} If the column holds labels, name it {LABEL!r}.") from None
        raise


def _places(headers: Sequence[str]) -> list[str]:
    return [f"The scenarios, column {header!r}" for header in headers]


def _open(path: FilePath, known: Known, encoding: str | None, sheet: str | None) -> Grid:
    data, name = read_bytes(path, limits.TABLE_BYTES), Path(path).name
    if is_workbook(data):
        return open_workbook(data, name, sheet, known)
    if sheet is not None:
        raise InputError(f"{name} is not a workbook and has no sheets. Leave out --sheet.")
    return open_delimited(decode(data, name, encoding), known)


def _header(grid: Grid, rows: Iterator[Row], start: int, known: Known) -> list[str]:
    """Move past the titles and the header, and return the header."""
    titles = []
    for number, cells in rows:
        if number < start:
            titles.append((number, cells))
            continue
        headers = header_cells(cells, grid.commas)
        check_decoded(" ".join(headers), grid.at(number))
        check_computed(" ".join(headers), grid.at(number))
        while not headers[-1].strip():
            headers.pop()
        width = max(sum(map(known, headers)), 1) if titles else 0
        for line, title in titles:
            if sum(looks_numeric(str(cell)) for cell in title) >= width:
                raise InputError(
                    f"{grid.at(line)} holds numbers above the header in {grid.unit} {number}. "
                    "Move them below it, or delete them."
                )
            for above, header in zip(title, headers, strict=False):
                if known(f"{above}:rhs") and known(f"{above}:{header}"):
                    raise InputError(
                        f"{grid.at(line)}: {above!r} names a row and stands above {header!r}. If "
                        f"they belong together, write '{above}:{header}' in one cell; if it is a "
                        "title, delete it."
                    )
        return headers
    raise InputError(f"{grid.name} has no cells. Give a header and one row per scenario.")


def _fit(grid: Grid, number: int, cells: list[Any], width: int) -> list[Any]:
    """Return exactly one cell per header."""
    if not all(map(is_blank, cells[width:])):
        hint = " Put quotes around cells that hold a comma." if grid.commas else ""
        raise InputError(
            f"{grid.at(number)} has more cells than the header's {width}. Name every column, or "
            f"delete the extra cells.{hint}"
        )
    return cells[:width] + [""] * (width - len(cells))
