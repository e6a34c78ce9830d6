"""Rows of cells, and where among them a table's header is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from kadapt.io import limits
from kadapt.model.names import loosely
from kadapt.model.tables.long import long_columns
from kadapt.model.tables.table import LABEL, Known

#: A row's number, counted from 1, and its cells: text, or a workbook's numbers.
Row = tuple[int, list[Any]]


@dataclass(frozen=True)
class Grid:
    """One reading of a file as rows of cells.

    Attributes:
        name: What messages call the file or sheet.
        unit: What they call a row: `line` or `row`.
        rows: Starts a new pass over the rows that are not empty.
        commas: Whether commas separate the cells.
    """

    name: str
    unit: str
    rows: Callable[[], Iterator[Row]]
    commas: bool = False

    def at(self, number: int) -> str:
        """Name a row."""
        return f"{self.name}, {self.unit} {number}"


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing but spaces."""
    return isinstance(cell, str) and not cell.strip()


def header_cells(cells: Sequence[Any], commas: bool) -> list[str]:
    """Return a row as headers, rejoining names such as x[1,2] that were saved without quotes."""
    groups: list[list[str]] = []
    depth = 0
    for cell in map(str, cells):
        if depth == 0:
            groups.append([])
        groups[-1].append(cell)
        if commas:
            depth = max(depth + sum(map(cell.count, "[(")) - sum(map(cell.count, "])")), 0)
    return list(map(str, cells)) if depth else [",".join(group) for group in groups]


def find_header(grid: Grid, known: Known) -> tuple[tuple[int, int], int]:
    """Return how well the likeliest header fits, and its row's number (0 if there is no row).

    That is the first row with the most known names, or a long table's header above a known name.
    If no row has any, it is the first of the widest, so that the error can name a column.
    """
    best, found, long = (0, 0), 0, None
    for number, cells in islice(grid.rows(), limits.HEADER_ROWS):
        row = header_cells(cells, grid.commas)
        if long and any(map(known, row[long[1] : long[1] + 1])):
            return (3, 0), long[0]
        if columns := long_columns(row):
            long = number, columns[0]
        headers = [cell for cell in row if cell.strip()]
        names = sum(loosely(header) == LABEL or known(header) for header in headers)
        fit = (names, 0 if names else len(headers))
        if fit > best:
            best, found = fit, number
        if names >= max(len(headers) - 1, 3):
            break
    return best, found
