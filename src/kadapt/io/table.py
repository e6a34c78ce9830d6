"""Scenario tables in files: a header, perhaps under titles, and rows of cells."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kadapt.io import limits
from kadapt.io.delimited import open_delimited
from kadapt.io.formulas import check_computed
from kadapt.io.grid import Grid, Row, find_header, header_cells, is_blank
from kadapt.io.numerals import SEPARATOR, join_cells, parse_numbers, unspell
from kadapt.io.source import FilePath, check_decoded, decode, read_bytes, too_large
from kadapt.io.workbook import is_workbook, open_workbook
from kadapt.model.arrays import Floats
from kadapt.model.errors import InputError
from kadapt.model.names import loosely
from kadapt.model.sets import Scenarios
from kadapt.model.tables.cells import looks_numeric
from kadapt.model.tables.table import InputTable, Known

#: Columns of text are split off in so many blocks: each costs a pass, and one is kept in memory.
_BLOCKS = 8
_FENCE = re.compile(r"\s*(?:`{3,}|~{3,})\s*")
_TOTAL = re.compile(r"(?:(?:grand |sub)?totaa?l[es]?|sum(?:me|a)?|somme|gesamt):?")


class FileTable(InputTable):
    """A text table or a workbook's sheet, without its empty rows and unnamed empty columns."""

    def __init__(
        self,
        path: FilePath,
        known: Known,
        *,
        encoding: str | None,
        decimal: str | None,
        sheet: str | None,
    ) -> None:
        grid = _open(path, known, encoding, sheet)
        start = find_header(grid, known)[1]
        rows = grid.rows()
        headers = _header(grid, rows, start, known)
        self._grid, self._decimal, self._width = grid, decimal, len(headers)
        self._lines: list[int] = []
        self._rows: list[str] = []
        self._block: dict[int, Sequence[str]] = {}
        empty = {j for j, header in enumerate(headers) if not header.strip()}
        for number, cells in rows:
            if len(self._rows) * len(headers) >= limits.CELLS:
                raise too_large(grid.name, limits.CELLS, "cells")
            if len(cells) == 1 and _FENCE.fullmatch(str(cells[0])):
                raise InputError(
                    f"{grid.at(number)}: {cells[0].strip()!r} closes a Markdown code block. Delete "
                    "this fence and the one above the header, with any text outside them."
                )
            if len(cells) != len(headers):
                cells = _fit(grid, number, cells, len(headers))
            if empty:
                empty = {j for j in empty if is_blank(cells[j])}
            self._lines.append(number)
            self._rows.append(join_cells(cells))
        if not self._rows:
            raise InputError(
                f"{grid.at(start)}: no scenario follows the header. Add one row for each."
            )
        self._used = [j for j in range(len(headers)) if j not in empty]
        self.name, self.headers = grid.name, [headers[j] for j in self._used]
        self.places = [f"{grid.name}, column {j + 1}" for j in self._used]

    def at(self, i: int) -> str:
        return self._grid.at(self._lines[i])

    def text(self, j: int) -> list[str]:
        k = self._used[j]
        if k not in self._block:
            end = min(k + self._width // _BLOCKS + 1, self._width)
            cells = [cell for row in self._rows for cell in row.split(SEPARATOR, end)[k:end]]
            self._block = {k + i: cells[i :: end - k] for i in range(end - k)}
        return [unspell(cell).strip() for cell in self._block[k]]

    def numbers(self, columns: Sequence[int], rows: Sequence[int] | None = None) -> Floats:
        kept, picked = [self._used[j] for j in columns], rows or range(len(self._rows))
        joined = [self._rows[i] for i in picked]
        if kept != list(range(self._width)):
            split = (row.split(SEPARATOR) for row in joined)
            joined = [SEPARATOR.join([cells[k] for k in kept]) for cells in split]

        def where(i: int, j: int) -> str:
            header = self.headers[columns[j]].strip()
            return f"{self.at(picked[i])}, column {kept[j] + 1} ({header!r})"

        return parse_numbers(joined, where, self._decimal, commas=self._grid.commas)

    def check(self, scenarios: Scenarios, at: Callable[[int], str]) -> None:
        """A last row of totals is refused, as it would pass for a scenario."""
        points = scenarios.points
        sums = points[:-1].sum(axis=0)
        adds_up = (np.isclose(points[-1], sums, rtol=1e-2, atol=0) & (sums != 0)).any()
        for cells in (scenarios.labels, *scenarios.context.values()):
            try:
                _check_text(" ".join(cells), self.name)
            except InputError:
                for i, cell in enumerate(cells):  # This is slow, but names the row.
                    _check_text(cell, at(i))
                raise
            if len(cells) > 2 and adds_up and _TOTAL.fullmatch(loosely(cells[-1])):
                raise InputError(
                    f"{at(len(cells) - 1)}: {cells[-1]!r} looks like a row of totals. Delete it, "
                    "or give it another label if it is a scenario."
                )
        if "" in scenarios.labels:
            where = at(scenarios.labels.index(""))
            raise InputError(
                f"{where}: the label is empty. Fill it in, or delete the row. If the first column "
                "holds remarks, move it to the right."
            )


def _check_text(text: str, where: str) -> None:
    check_decoded(text, where)
    check_computed(text, where)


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
        _check_text(" ".join(headers), grid.at(number))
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
